"""The rule of auto mode: send what is new, at once if it is sudden and otherwise at the critical rate."""

import copy
import math
from typing import Literal, NamedTuple

from critfps.model.rounding import TIME_ROUNDING_S, is_due, whole_frames
from critfps.skipper.motion.speed import STILL_S, Sight

Kind = Literal["key", "regular", "skip"]

_HOLD_S = 0.25  # a rate that falls sooner follows every dip of the speed
_HOLD_BUDGET = 0.05  # the share of extra frames that holding may cost
_MOST_CREDIT_FRAMES = 30  # so that neither a saving nor a debt lasts for long


class Verdict(NamedTuple):
    kind: Kind
    rate_hz: float
    send_by_s: float | None = None


class Motion(NamedTuple):
    """A frame's speed and its rounded critical rate. `is_given` says that the speed is the caller's."""

    speed_deg_s: float | None
    critical_hz: float | None
    rounded_hz: float
    is_given: bool


class AutoRule:
    """`sent_count` is the number of frames that the rule has chosen so far."""

    def __init__(self, *, capture_hz: float, min_gap_s: float, max_gap_s: float) -> None:
        self._capture_hz, self._min_gap_s, self._max_gap_s = capture_hz, min_gap_s, max_gap_s
        self.sent_count = self._waited_frames = 0
        self._peaks: tuple[tuple[float, float], ...] = ()  # times and rates, the highest rate first
        self._time_s = self._sent_s = self._change_sent_s = self._unheld_sent_s = -math.inf
        self._send_by_s = math.inf
        self._has_changed = self._is_urgent = False
        self._credit_frames = 0.0

    def would_send(self, sight: Sight, motion: Motion, now_s: float) -> bool:
        return copy.copy(self).decide(sight, motion, now_s, is_forced=False).kind != "skip"

    def decide(self, sight: Sight, motion: Motion, now_s: float, *, is_forced: bool) -> Verdict:
        step_s, self._time_s = now_s - self._time_s, now_s
        rate_hz = self._held_hz(motion, step_s)
        self._waited_frames += 1
        self._has_changed |= sight.news.is_new or (
            sight.may_move and bool(motion.speed_deg_s or sight.news.is_creeping)
        )
        if self._has_changed:
            self._is_urgent |= sight.is_event or now_s - self._change_sent_s > STILL_S + 1 / rate_hz
        kind = "key" if is_forced or not self.sent_count else self._kind(step_s, rate_hz)
        if kind == "skip" and self._has_changed:
            wait_s = min(whole_frames(self._capture_hz, rate_hz) / self._capture_hz, self._max_gap_s)
            wait_s = min(wait_s, self._min_gap_s) if self._is_urgent else wait_s
            self._send_by_s = min(self._send_by_s, self._sent_s + wait_s)  # a falling rate does not undo a promise
            return Verdict(kind, rate_hz, self._send_by_s)
        if kind != "skip":
            self._note_sent()
        return Verdict(kind, rate_hz)

    def _kind(self, step_s: float, rate_hz: float) -> Kind:
        elapsed_s = self._time_s - self._sent_s
        if self._is_urgent and elapsed_s >= self._min_gap_s - TIME_ROUNDING_S:
            return "key"
        is_change_due = (
            is_due(elapsed_s=elapsed_s, step_s=step_s, rate_hz=rate_hz, capture_hz=self._capture_hz)
            or self._waited_frames >= whole_frames(self._capture_hz, rate_hz)  # their stamps may have come in a burst
            or self._time_s >= self._send_by_s - TIME_ROUNDING_S
        )
        is_overdue = elapsed_s >= self._max_gap_s - TIME_ROUNDING_S
        return "regular" if is_overdue or (self._has_changed and is_change_due) else "skip"

    def _note_sent(self) -> None:
        if self._has_changed:
            self._change_sent_s = self._time_s
        self._sent_s, self._send_by_s, self._waited_frames = self._time_s, math.inf, 0
        self._has_changed = self._is_urgent = False
        self.sent_count += 1
        self._credit_frames = max(-_MOST_CREDIT_FRAMES, self._credit_frames - 1)

    def _held_hz(self, motion: Motion, step_s: float) -> float:
        """The highest recent rate."""
        now_s, since_s = self._time_s, self._time_s - self._unheld_sent_s
        # Each frame that perceptual mode would send earns a little more than one frame.
        if is_due(elapsed_s=since_s, step_s=step_s, rate_hz=motion.rounded_hz, capture_hz=self._capture_hz):
            self._unheld_sent_s = now_s
            self._credit_frames = min(_MOST_CREDIT_FRAMES, self._credit_frames + 1 + _HOLD_BUDGET)
        # An estimate is held only while there is credit, since the estimator already bridges short dips.
        hold_s = _HOLD_S if motion.is_given or self._credit_frames >= 0 else 0
        # The rate for unknown motion is not held: it is no measurement, and one failure would cost many frames.
        known_hz = 0 if motion.speed_deg_s is None else motion.rounded_hz
        higher = ((time_s, hz) for time_s, hz in self._peaks if hz > known_hz and time_s >= now_s - hold_s)
        self._peaks = (*higher, (now_s, known_hz))
        return max(motion.rounded_hz, self._peaks[0][1])
