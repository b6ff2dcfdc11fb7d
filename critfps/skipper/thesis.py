"""The rules of the thesis's three modes: key frames on change, and regular frames by the clock or the critical rate."""

import math

import cv2

from critfps.model.rounding import TIME_ROUNDING_S, is_due
from critfps.skipper.auto import Kind
from critfps.skipper.change.frames import WHITE_LEVEL, Frame, Image

_CHANGED_LEVELS = 10  # in the thesis, a pixel has changed if its luminance differs by more
_STRIP_PX = 100_000  # a strip of this size stays in the processor's cache


class ThesisRule:
    """Without `key_threshold` no change makes a key frame. With `max_gap_s`, that replaces the critical rate."""

    def __init__(
        self, *, capture_hz: float, key_threshold: float | None, min_gap_s: float, max_gap_s: float | None
    ) -> None:
        self._capture_hz, self._key_threshold = capture_hz, key_threshold
        self._min_gap_s, self._max_gap_s = min_gap_s, max_gap_s
        self._sent: Image | None = None
        self._time_s = self._sent_s = self._step_s = -math.inf
        self._is_key = False

    def look(self, frame: Frame, now_s: float) -> None:
        """Call this first for each frame."""
        self._step_s, self._time_s = now_s - self._time_s, now_s
        self._is_key = self._sent_s == -math.inf
        may_be_key = now_s - self._sent_s >= self._min_gap_s - TIME_ROUNDING_S
        if may_be_key and self._sent is not None and self._key_threshold is not None:
            self._is_key = _differs(frame.grey, self._sent, self._key_threshold)

    def kind(self, rate_hz: float) -> Kind:
        if self._is_key:
            return "key"
        elapsed_s = self._time_s - self._sent_s
        if self._max_gap_s is not None:
            due = elapsed_s >= self._max_gap_s - TIME_ROUNDING_S
        else:
            due = is_due(elapsed_s=elapsed_s, step_s=self._step_s, rate_hz=rate_hz, capture_hz=self._capture_hz)
        return "regular" if due else "skip"

    def decide(self, frame: Frame, rate_hz: float, *, is_forced: bool) -> Kind:
        kind = "key" if is_forced else self.kind(rate_hz)
        if kind != "skip":
            self._sent, self._sent_s = None if self._key_threshold is None else frame.grey.copy(), self._time_s
        return kind


def _differs(grey: Image, sent: Image, key_threshold: float) -> bool:
    """The thesis's test. It goes strip by strip, and so can stop early."""
    count, rows = 0, max(1, _STRIP_PX // grey.shape[1])
    for top in range(0, len(grey), rows):
        difference = cv2.absdiff(grey[top : top + rows], sent[top : top + rows])
        count += cv2.countNonZero(cv2.threshold(difference, _CHANGED_LEVELS, 1, cv2.THRESH_BINARY, difference)[1])
        if WHITE_LEVEL * count / grey.size > key_threshold:
            return True
    return False
