"""A picture that moves and wraps round, as a camera would record it.

A frame is a weighted sum of the picture at every shift that the exposure passes. All weights but those at the two ends
are equal, so that part is a box filter, applied once for the trial. A frame then costs the same however
long its blur is.
"""

import math
import os
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import cv2
import numpy as np
from numpy.typing import NDArray

from stimuli.luminance import LINEAR, Floats, Transfer
from stimuli.motion import SIMULATION_HZ, Motion, Pixels

Light = NDArray[np.float32]

_STRIP_VALUES = 150_000  # a strip stays in the processor's cache while it is summed and encoded
_MAX_EVEN_STEP_PX = 0.35  # with longer steps, the weights in the middle are no longer equal
_ROUNDING_WEIGHT = 1e-9  # less is what rounding leaves of a zero, and would cost a term
# Light is encoded by a table over its fourth root, which is fine enough near black for any gamma.
TABLE_STEPS = 8191


@cache
def _workers() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(min(8, os.cpu_count() or 1))


class Pan:
    """`picture` has the screen's size. Making a pan prepares it, so do that before the trial."""

    def __init__(self, motion: Motion, picture: Pixels, transfer: Transfer = LINEAR) -> None:
        self.motion, self.picture, self.transfer = motion, picture, transfer
        self.codes = transfer.encode(((np.arange(TABLE_STEPS + 1) + 0.5) / TABLE_STEPS) ** 4)
        self.white = 255.0 if transfer is LINEAR else float(TABLE_STEPS) ** 4
        """The layers' value for white. This scale saves the processor a multiplication."""
        self._axis = 0 if motion.is_vertical else 1
        lights = (self.white * transfer.light_of(np.arange(256))).astype(np.float32)
        self.layers = [np.asarray(cv2.LUT(np.concatenate([picture, picture], self._axis), lights), np.float32)]
        """The picture's light, and perhaps the sum of its even shifts. Each twice, so that every shift is a view."""
        steps_px = np.sort(motion.travelled_px(0) * (-1 if motion.is_reversed else 1))
        self._first_px, span_px = float(steps_px[0]), float(steps_px[-1] - steps_px[0])
        self._knots_px, self._weights = _blur_kernel(steps_px - steps_px[0])
        is_even = motion.speed_px_s / SIMULATION_HZ <= _MAX_EVEN_STEP_PX and span_px < motion.length_px
        self._even_count = max(0, math.floor(span_px) - 2) if is_even else 0
        self._single_shifts_px = np.delete(np.arange(math.floor(span_px) + 3), np.s_[2 : 2 + self._even_count])
        if self._even_count:
            self.layers.append(self._sum_of_shifts(self._even_count))

    def _sum_of_shifts(self, count: int) -> Light:
        """Of the picture moved by 0, 1 … count - 1 pixels."""
        length, size, anchor = self.motion.length_px, [1, 1], [0, 0]
        size[1 - self._axis], anchor[1 - self._axis] = count, count - 1
        summed = cv2.boxFilter(self.layers[0], -1, size, anchor=anchor, normalize=False)
        whole = np.maximum(summed[length:] if self._axis == 0 else summed[:, length:], 0)
        return np.asarray(np.concatenate([whole, whole], self._axis), np.float32)

    def pixels(self, time_s: float) -> Pixels:
        return self.frame(time_s).pixels()

    def frame(self, time_s: float) -> "PanFrame":
        motion, length_px, shifts_px = self.motion, self.motion.length_px, self._single_shifts_px
        moved_px = motion.speed_px_s * round(SIMULATION_HZ * time_s) / SIMULATION_HZ
        first, phase = divmod(self._first_px + (-moved_px if motion.is_reversed else moved_px), 1)
        weights = np.interp(shifts_px - phase, self._knots_px, self._weights)
        if not self._even_count and len(shifts_px) > length_px:  # a blur that laps the screen passes a shift again
            shifts_px, weights = shifts_px[:length_px], np.bincount(shifts_px % length_px, weights).astype(float)
        singles = zip(shifts_px.tolist(), weights.tolist(), strict=True)
        terms = [(0, (int(first) + shift) % length_px, weight) for shift, weight in singles if weight]
        if self._even_count:
            rest = 1 - sum(weight for _, _, weight in terms)
            terms.insert(0, (1, (int(first) + 2) % length_px, rest / self._even_count))
        return PanFrame(self, terms)


def _blur_kernel(offsets_px: Floats) -> tuple[Floats, Floats]:
    """The blur kernel, as the knots and values of a piecewise linear function of the distance from the first step.

    Linear interpolation shares each step's weight between its two neighbouring pixels. So the kernel is a sum of
    triangles, one for each step, and a triangle is the second difference of a ramp.
    """
    knots_px = np.unique(offsets_px[:, None] + [-1, 0, 1])
    places_px = knots_px[:, None] + [-1, 0, 1]
    passed = np.searchsorted(offsets_px, places_px)
    ramps = passed * places_px - np.concatenate([[0], offsets_px.cumsum()])[passed]
    weights = ramps @ [1, -2, 1] / len(offsets_px)
    return knots_px, np.where(weights > _ROUNDING_WEIGHT, weights, 0)


class PanFrame:
    """One frame of a pan, as a weighted sum of shifted layers that the CPU or the GPU has yet to compute."""

    def __init__(self, pan: Pan, terms: list[tuple[int, int, float]]) -> None:
        self.pan = pan
        self.terms = terms
        """Which of the pan's layers, its shift to the right or down in pixels, and its weight."""
        self._pixels: Pixels | None = None
        self._rows_done = 0

    def pixels(self, share: float = 1) -> Pixels:
        """Compute what is missing of this share of the rows, so that the work can be done in parts."""
        if self._pixels is None:
            self._pixels = np.empty_like(self.pan.picture, order="C")
        frame, end = self._pixels, round(share * len(self._pixels))
        rows = max(1, _STRIP_VALUES // frame[0].size)
        tops = range(self._rows_done, end, rows)
        list(_workers().map(lambda top: self._sum(top, 0, frame[top : min(top + rows, end)]), tops))
        self._rows_done = max(self._rows_done, end)
        return frame

    def patch(self, top_px: int, left_px: int, height_px: int, width_px: int) -> Pixels:
        """A small part, at a small cost. It may wrap round along the motion, but not across it."""
        patch = np.empty((height_px, width_px, *self.pan.picture.shape[2:]), np.uint8)
        self._sum(top_px, left_px, patch)
        return patch

    def _sum(self, top_px: int, left_px: int, out: Pixels) -> None:
        pan, (height_px, width_px) = self.pan, out.shape[:2]
        is_vertical, length_px = pan.motion.is_vertical, pan.motion.length_px

        def moved(layer: int, shift_px: int) -> Light:
            top = (top_px - shift_px) % length_px if is_vertical else top_px
            left = left_px if is_vertical else (left_px - shift_px) % length_px
            return pan.layers[layer][top : top + height_px, left : left + width_px]

        (layer, shift_px, weight), *others = self.terms
        light = moved(layer, shift_px) * np.float32(weight)
        for layer, shift_px, weight in others:
            cv2.scaleAdd(moved(layer, shift_px), weight, light, light)
        if pan.transfer is LINEAR:
            cv2.convertScaleAbs(light, out)
        else:
            np.sqrt(np.sqrt(light, out=light), out=light)
            np.take(pan.codes, light.astype(np.int32), out=out, mode="clip")
