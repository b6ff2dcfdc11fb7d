"""Turn presentation timestamps (PTS) that repeat, jump or restart into strictly increasing times."""

import itertools
from collections import deque
from collections.abc import Sequence

LOOKAHEAD = 4
"""The longest run of outliers that is recognised. A caller must buffer so many later timestamps."""
_JUMP_STEPS = 2.5  # a PTS closer than this to its expected time is jitter, or has changed places with a neighbour
_CATCH_UP_STEP = 0.5  # the share of a step taken while ahead of the source; speeds then read high, which is safe


class TimestampCorrector:
    """Corrects one track. It follows the source's clock wherever it can, to stay in sync with the other tracks.

    A time is a PTS plus `offset_s`. `discontinuities` counts how often the source's clock has restarted, and
    `has_corrected` says whether any PTS was unusable. `step_s` is always the expected time since the previous PTS.
    """

    def __init__(self, *, min_discontinuity_s: float = 0) -> None:
        self.offset_s, self.discontinuities, self.has_corrected = 0.0, 0, False
        self._min_discontinuity_s = min_discontinuity_s
        self._recent_pts_s: deque[float] = deque(maxlen=LOOKAHEAD + 1)
        self._last_time_s: float | None = None
        self._previous_offset_s: float | None = None  # from before the last discontinuity
        self._has_advanced = False  # whether the PTS has risen since then

    def jumps_ahead(self, pts_s: float | None, step_s: float) -> bool:
        """Whether the PTS is the first or jumps ahead. Only later ones can tell a real gap from an outlier."""
        return pts_s is not None and (not self._recent_pts_s or pts_s - self._recent_pts_s[-1] > _JUMP_STEPS * step_s)

    def without_outlier_s(
        self, pts_s: float | None, step_s: float, later_pts_s: Sequence[float | None]
    ) -> float | None:
        """The PTS, or an interpolated one if it jumps ahead and a later PTS returns to the earlier timeline."""
        if pts_s is None or not self.jumps_ahead(pts_s, step_s):
            return pts_s
        if not self._recent_pts_s and any(each is not None and each > pts_s for each in later_pts_s):
            return pts_s  # the first PTS is an outlier only if no later one lies beyond it
        for steps, later_s in enumerate(later_pts_s, 1):
            if later_s is not None and later_s < pts_s - step_s and all(later_s > each for each in self._recent_pts_s):
                self.has_corrected = True
                return max([later_s - steps * step_s, *self._recent_pts_s])
        return pts_s

    def next_time_s(self, pts_s: float | None, step_s: float) -> float:
        """Take the PTS of the next frame or packet, and return its corrected time."""
        last_s = self._last_time_s
        expected_s = 0.0 if last_s is None else last_s + step_s
        time_s = expected_s
        if pts_s is not None:
            is_repeated = bool(self._recent_pts_s) and pts_s == self._recent_pts_s[-1]
            if self._recent_pts_s and not is_repeated:
                self._update_offset(pts_s, step_s, expected_s)
            self._recent_pts_s.append(pts_s)
            time_s = pts_s + self.offset_s
            if last_s is not None and (is_repeated or time_s <= last_s):
                time_s, self.has_corrected = expected_s if is_repeated else last_s + _CATCH_UP_STEP * step_s, True
        self._last_time_s = time_s
        return time_s

    def sync_with(self, other: "TimestampCorrector") -> None:
        """Two tracks with equally many discontinuities are on the same clock, and so must share its offset."""
        if self.discontinuities == other.discontinuities:
            self.offset_s = other.offset_s

    def _update_offset(self, pts_s: float, step_s: float, expected_s: float) -> None:
        """Absorb a jump backwards into the offset, and undo that if the source returns to its previous clock."""
        jump_s = pts_s - self._recent_pts_s[-1] - step_s
        tolerance_s = max(_JUMP_STEPS * step_s, self._min_discontinuity_s)
        if jump_s < -tolerance_s:
            # A PTS inside a recent gap shows that the jump across that gap was an outlier. The clock has not restarted.
            gaps = (pair for pair in itertools.pairwise(self._recent_pts_s) if pair[1] - pair[0] > tolerance_s)
            if not any(before_s < pts_s < after_s for before_s, after_s in gaps):
                self._previous_offset_s, self._has_advanced = self.offset_s, False
                self.discontinuities += 1
            self.offset_s, self.has_corrected = expected_s - pts_s, True
            return
        if jump_s > tolerance_s and self._previous_offset_s is not None:
            # Once the new clock has advanced, a jump ahead is a real gap unless it lands on the previous clock.
            lead_s = pts_s + self._previous_offset_s - expected_s
            if lead_s >= -tolerance_s and (lead_s <= tolerance_s or not self._has_advanced):
                self.offset_s, self._previous_offset_s = self._previous_offset_s, None
                self.discontinuities -= 1
        self._has_advanced = True
