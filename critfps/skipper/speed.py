"""The speed of a stream of frames: what to remember of them, and when to measure again."""

import math
from collections import deque

import cv2

from critfps.skipper.motion import HISTORY_FRAMES, MIN_HISTORY_FRAMES, fastest_speed_px_s
from critfps.skipper.patch import PATCH_PX, Image, Snapshot

_MEASUREMENTS_HZ = 85
_LARGEST_AREA_PX = 1280 * 720  # larger frames are halved until they fit


class SpeedEstimator:
    """Causal, with a fixed number of frames in memory."""

    def __init__(self, capture_hz: float) -> None:
        self._capture_hz = capture_hz
        self._frames_per_measurement = min(4, math.ceil(capture_hz / _MEASUREMENTS_HZ))
        self._history: deque[Snapshot] = deque(maxlen=HISTORY_FRAMES)
        self._recent_px_s: deque[float] = deque(maxlen=2)
        self._frames_to_wait = 0
        self._measured_change = (0.0, 0.0)

    def update(self, grey: Image, time_s: float, hints_px: Image | None = None) -> float | None:
        """Take the next frame, and return the fastest speed in pixels a second, or None if it is unknown."""
        shrink = self._append(grey, time_s)
        image = self._history[-1].image
        if len(self._history) < MIN_HISTORY_FRAMES or min(image.shape) < PATCH_PX:
            return None
        previous = self._history[-2].image
        change = cv2.norm(image, previous, cv2.NORM_INF), cv2.norm(image, previous, cv2.NORM_L1) / image.size
        peak, mean = self._measured_change
        is_sudden = change[0] > 1.5 * peak + 3 or change[1] > 1.5 * mean + 0.3
        self._frames_to_wait -= 1
        if self._frames_to_wait <= 0 or (is_sudden and self._recent_px_s):
            self._frames_to_wait, self._measured_change = self._frames_per_measurement, change
            speed_px_s = fastest_speed_px_s(self._history, None if hints_px is None else hints_px / shrink)
            if speed_px_s is None:
                self._recent_px_s.clear()
            else:
                self._recent_px_s.append(speed_px_s * shrink)
        # The higher of two measurements bridges one that missed the fastest object.
        return max(self._recent_px_s, default=None)

    def remember(self, grey: Image, time_s: float) -> None:
        """Take the next frame without measuring. The next `update` measures afresh."""
        self._append(grey, time_s)
        self._forget_speed()

    def _forget_speed(self) -> None:
        self._recent_px_s.clear()
        self._frames_to_wait = 0

    def _append(self, grey: Image, time_s: float) -> int:
        """Returns the factor by which the frame was shrunk."""
        shrink = 1
        while grey.size > _LARGEST_AREA_PX and min(grey.shape) >= 2 * PATCH_PX:
            even = grey[: grey.shape[0] // 2 * 2, : grey.shape[1] // 2 * 2]
            grey = cv2.resize(even, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
            shrink *= 2
        tick = 0
        if self._history:
            last = self._history[-1]
            periods = (time_s - last.time_s) * self._capture_hz
            if periods > HISTORY_FRAMES:  # anything may have happened in so long a pause
                self._history.clear()
                self._forget_speed()
            else:
                tick = last.tick + max(1, round(periods))
        # Smoothing lowers noise, and makes a copy: the caller may reuse its buffer.
        smooth = cv2.GaussianBlur(grey, (5, 5), 0, borderType=cv2.BORDER_REPLICATE)
        self._history.append(Snapshot(smooth, time_s, tick))
        return shrink
