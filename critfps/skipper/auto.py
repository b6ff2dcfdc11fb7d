"""The rule of auto mode: send what is new, at once if it is sudden and otherwise at the critical rate."""

import math
from collections import deque
from typing import Literal

from critfps.model.rounding import TIME_ROUNDING_S, is_due, whole_frames
from critfps.skipper.change.pictures import Change, Picture, change_between
from critfps.skipper.motion.speed import STILL_S, Sight

Kind = Literal["key", "regular", "skip"]

HOLD_S = 0.25
_BUDGET = 0.05  # the share of extra frames that holding may cost
_MOST_CREDIT_FRAMES = 30


class AutoRule:
    """`sent_count` is the number of frames that the rule has chosen so far."""

    def __init__(self, *, capture_hz: float, min_gap_s: float, max_gap_s: float) -> None:
        self._capture_hz, self._min_gap_s, self._max_gap_s = capture_hz, min_gap_s, max_gap_s
        self.sent_count = 0
        self._peaks: deque[tuple[float, float]] = deque()
        self._sent: Picture | None = None
        self._send_by_s: float | None = None
        self._time_s = self._change_sent_s = -math.inf
        self._has_changed = self._is_urgent = False
        self._credit_frames, self._unheld_sent_s = 0.0, -math.inf

    def decide(
        self, sight: Sight, speed_deg_s: float | None, rounded_hz: float, *, is_given: bool, is_forced: bool
    ) -> tuple[Kind, float, float | None]:
        """Return the frame's kind, the rate in force and `send_by_s`. `is_given` says the speed is the caller's."""
        now_s = sight.picture.time_s
        step_s, self._time_s = now_s - self._time_s, now_s
        # Each frame that perceptual mode would send earns a little more than one frame.
        since_s = now_s - self._unheld_sent_s
        if is_due(elapsed_s=since_s, step_s=step_s, rate_hz=rounded_hz, capture_hz=self._capture_hz):
            self._unheld_sent_s = now_s
            self._credit_frames = min(_MOST_CREDIT_FRAMES, self._credit_frames + 1 + _BUDGET)
        # The rate for unknown motion is not held: it is no measurement, and one failure would cost many frames.
        # An estimate is held only while there is credit, since the estimator already bridges short dips.
        hold_s = HOLD_S if is_given or self._credit_frames >= 0 else 0
        rate_hz = max(rounded_hz, self._held_hz(now_s, 0 if speed_deg_s is None else rounded_hz, hold_s))
        kind = "key" if is_forced else self._kind(sight, speed_deg_s, step_s, rate_hz)
        if kind == "skip" and self._has_changed and self._sent:
            wait_s = min(whole_frames(self._capture_hz, rate_hz) / self._capture_hz, self._max_gap_s)
            wait_s = min(wait_s, self._min_gap_s) if self._is_urgent else wait_s
            self._send_by_s = min(self._send_by_s or math.inf, self._sent.time_s + wait_s)
        if kind != "skip":
            if self._has_changed:
                self._change_sent_s = now_s
            self._sent, self._has_changed, self._is_urgent = sight.picture, False, False
            self._send_by_s = None
            self.sent_count += 1
            self._credit_frames = max(-_MOST_CREDIT_FRAMES, self._credit_frames - 1)
        return kind, rate_hz, self._send_by_s

    def _kind(self, sight: Sight, speed_deg_s: float | None, step_s: float, rate_hz: float) -> Kind:
        if self._sent is None or sight.step is None:
            return "key"
        now_s = sight.picture.time_s
        # Where the estimator has looked and found no motion, a faint change must stand out to count.
        is_still = speed_deg_s == 0 or (speed_deg_s is None and sight.is_early)

        def counts(change: Change) -> bool:
            return change.stands_out(sight.gain_limit) if is_still else change.is_real

        self._has_changed = (
            self._has_changed
            or counts(sight.step)
            or (bool(speed_deg_s) and not sight.is_repeat and sight.step.peak > 0)
            or counts(change_between(sight.picture, self._sent, sight.gain_limit))  # slow changes add up
        )
        elapsed_s = now_s - self._sent.time_s + TIME_ROUNDING_S
        if self._has_changed:
            waited_s = now_s - self._change_sent_s
            self._is_urgent |= sight.is_event or waited_s > STILL_S + 1 / rate_hz
            if self._is_urgent and elapsed_s >= self._min_gap_s:
                return "key"
            if self._send_by_s is not None and now_s >= self._send_by_s - TIME_ROUNDING_S:
                return "regular"
            since_s = now_s - self._sent.time_s
            if is_due(elapsed_s=since_s, step_s=step_s, rate_hz=rate_hz, capture_hz=self._capture_hz):
                return "regular"
        return "regular" if elapsed_s >= self._max_gap_s else "skip"

    def _held_hz(self, now_s: float, rate_hz: float, hold_s: float) -> float:
        """The highest rate of the last `hold_s`."""
        while self._peaks and self._peaks[-1][1] <= rate_hz:
            self._peaks.pop()
        self._peaks.append((now_s, rate_hz))
        while self._peaks[0][0] < now_s - hold_s:
            self._peaks.popleft()
        return self._peaks[0][1]
