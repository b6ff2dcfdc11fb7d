"""A picture that moves and wraps round, as a camera would record it.

A frame is a weighted sum of the picture at every shift that the exposure passes. All weights but those at the two ends
are equal, so that part is summed once for the trial, and a frame costs the same however long its blur is.
"""

import math
import os
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import cv2
import numpy as np
from numpy.typing import NDArray

from stimuli.luminance import LINEAR, Transfer
from stimuli.motion import SIMULATION_HZ, Motion, Pixels

Light = NDArray[np.float32]

_STRIP_VALUES = 150_000  # a strip stays in the processor's cache while it is summed and encoded
_MAX_EVEN_STEP_PX = 0.35  # with longer steps, the weights in the middle are no longer equal
# Light is encoded by a table over its fourth root, which is fine enough near black for any gamma.
_TABLE_STEPS = 8191


@cache
def _workers() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(min(8, os.cpu_count() or 1))


class Pan:
    """`picture` has the screen's size. Making a pan prepares it, so do that before the trial."""

    def __init__(self, motion: Motion, picture: Pixels, transfer: Transfer = LINEAR) -> None:
        self._motion, self._shape = motion, picture.shape
        self._axis = 0 if motion.is_vertical else 1
        self._table, scale = None, 255.0
        if transfer is not LINEAR:
            self._table = transfer.encode(((np.arange(_TABLE_STEPS + 2) + 0.5) / _TABLE_STEPS) ** 4)
            scale = float(_TABLE_STEPS) ** 4
        # Twice the picture, so that every shift of it is a view.
        lights = (scale * transfer.light_of(np.arange(256))).astype(np.float32)
        self._light: Light = np.asarray(cv2.LUT(np.concatenate([picture, picture], self._axis), lights), np.float32)
        span_px = float(np.ptp(motion.travelled_px(0)))
        is_even = motion.speed_px_s / SIMULATION_HZ <= _MAX_EVEN_STEP_PX and span_px < motion.length_px
        self._even_count = max(0, math.floor(span_px) - 2) if is_even else 0
        self._even_sum = self._sum_of_shifts(self._even_count) if self._even_count else None

    def _sum_of_shifts(self, count: int) -> Light:
        """Of the picture moved by 0, 1 … count - 1 pixels."""
        length, size, anchor = self._motion.length_px, [1, 1], [0, 0]
        size[1 - self._axis], anchor[1 - self._axis] = count, count - 1
        summed = cv2.boxFilter(self._light, -1, size, anchor=anchor, normalize=False)
        whole = np.maximum(summed[length:] if self._axis == 0 else summed[:, length:], 0)
        return np.asarray(np.concatenate([whole, whole], self._axis), np.float32)

    def pixels(self, time_s: float) -> Pixels:
        frame, terms = np.empty(self._shape, np.uint8), self._terms(time_s)
        rows = max(1, _STRIP_VALUES // frame[0].size)

        def draw_strip(top: int) -> None:
            strip = np.s_[top : top + rows]
            light = terms[0][0][strip] * np.float32(terms[0][1])
            for view, weight in terms[1:]:
                cv2.scaleAdd(view[strip], weight, light, light)
            if self._table is None:
                cv2.convertScaleAbs(light, frame[strip])
            else:
                np.sqrt(np.sqrt(light, out=light), out=light)
                np.take(self._table, light.astype(np.int32), out=frame[strip], mode="clip")

        list(_workers().map(draw_strip, range(0, len(frame), rows)))
        return frame

    def _terms(self, time_s: float) -> list[tuple[Light, float]]:
        """The views whose weighted sum is the frame. Each step lies between two whole shifts."""
        shifts_px = self._motion.travelled_px(time_s) * (-1 if self._motion.is_reversed else 1)
        first = math.floor(shifts_px.min())
        whole, part = np.divmod(shifts_px - first, 1)
        below, size = whole.astype(np.intp), int(whole.max()) + 2
        weights = (np.bincount(below, 1 - part, size) + np.bincount(below + 1, part, size)) / len(shifts_px)
        terms = []
        if self._even_sum is not None:
            even = weights[2 : 2 + self._even_count]
            terms.append((self._moved(self._even_sum, first + 2), float(even.mean())))
            even[:] = 0
        return terms + [(self._moved(self._light, first + int(n)), float(weights[n])) for n in np.flatnonzero(weights)]

    def _moved(self, doubled: Light, shift_px: int) -> Light:
        start = -shift_px % self._motion.length_px
        window = np.s_[start : start + self._motion.length_px]
        return doubled[window] if self._axis == 0 else doubled[:, window]
