"""From a track's timestamps, which may stick, jump or start again, to times that always rise."""

import itertools
from collections import deque
from collections.abc import Sequence

WILD_RUN = 4
"""So many stamps in a row can be found wild. As many frames must be kept to know it in advance."""
_JUMP_STEPS = 2.5  # a stamp nearer than this to its expected time is jitter, or has changed places with a neighbour
_SQUEEZE = 0.5  # the share of a step taken while ahead of the source; motion then reads fast, which is the safe side


class TimestampCorrector:
    """Keeps to the source's clock wherever it can, since the other tracks do.

    A stamp becomes a time by adding `shift_s`. `restarts` counts the new clocks that the source has begun, and
    `has_mended` says whether any stamp was unusable. A step back of less than `least_jump_s` begins no new clock.
    """

    def __init__(self, *, least_jump_s: float = 0) -> None:
        self.shift_s, self.restarts, self.has_mended = 0.0, 0, False
        self._least_jump_s = least_jump_s
        self._stamps_s: deque[float] = deque(maxlen=WILD_RUN + 1)
        self._last_s: float | None = None
        self._old_shift_s: float | None = None
        self._has_run = False  # whether the stamps have risen since the last restart

    def leaps(self, stamp_s: float | None, step_s: float) -> bool:
        """Whether the stamp follows a silence or else is wild, which only later stamps can tell. The first may be."""
        return stamp_s is not None and (not self._stamps_s or stamp_s - self._stamps_s[-1] > _JUMP_STEPS * step_s)

    def tamed_s(self, stamp_s: float | None, step_s: float, later_s: Sequence[float | None]) -> float | None:
        """The stamp, or a better one if it leaps and one of the stamps after it comes back."""
        if stamp_s is None or not self.leaps(stamp_s, step_s):
            return stamp_s
        if not self._stamps_s and any(each is not None and each > stamp_s for each in later_s):
            return stamp_s  # the first stamp has none before it, so all the later ones must speak against it
        for steps, back_s in enumerate(later_s, 1):
            if back_s is not None and back_s < stamp_s - step_s and all(back_s > each for each in self._stamps_s):
                self.has_mended = True
                return max([back_s - steps * step_s, *self._stamps_s])
        return stamp_s

    def time_s(self, stamp_s: float | None, step_s: float) -> float:
        """The time of the next frame or packet, which is expected `step_s` after the last."""
        last_s = self._last_s
        expected_s = 0.0 if last_s is None else last_s + step_s
        time_s = expected_s
        if stamp_s is not None:
            is_stuck = bool(self._stamps_s) and stamp_s == self._stamps_s[-1]
            if self._stamps_s and not is_stuck:
                self._follow_jump(stamp_s, step_s, expected_s)
            self._stamps_s.append(stamp_s)
            time_s = stamp_s + self.shift_s
            if last_s is not None and (is_stuck or time_s <= last_s):
                time_s, self.has_mended = expected_s if is_stuck else last_s + _SQUEEZE * step_s, True
        self._last_s = time_s
        return time_s

    def keep_with(self, other: "TimestampCorrector") -> None:
        """Two tracks that have started again equally often share a clock, and so must share its shift."""
        if self.restarts == other.restarts:
            self.shift_s = other.shift_s

    def _follow_jump(self, stamp_s: float, step_s: float, expected_s: float) -> None:
        jump_s, slack_s = stamp_s - self._stamps_s[-1] - step_s, max(_JUMP_STEPS * step_s, self._least_jump_s)
        if jump_s < -slack_s:
            # A stamp inside a recent leap shows, too late, that the leap was wild. The source's clock is the same.
            leaps = (pair for pair in itertools.pairwise(self._stamps_s) if pair[1] - pair[0] > slack_s)
            if not any(before_s < stamp_s < after_s for before_s, after_s in leaps):
                self._old_shift_s, self._has_run = self.shift_s, False
                self.restarts += 1
            self.shift_s, self.has_mended = expected_s - stamp_s, True
            return
        if jump_s > slack_s and self._old_shift_s is not None:
            # Once a new clock has run, a leap is a silence unless it lands just where the old clock would be.
            lead_s = stamp_s + self._old_shift_s - expected_s
            if lead_s >= -slack_s and (lead_s <= slack_s or not self._has_run):
                self.shift_s, self._old_shift_s = self._old_shift_s, None
                self.restarts -= 1
        self._has_run = True
