"""Small fast objects, which a coarse-to-fine tracker mistakes for the background behind them."""

from dataclasses import dataclass

import numpy as np

from critfps.skipper.change.frames import Image
from critfps.skipper.change.pictures import PATCH_PX
from critfps.skipper.motion import probes, search
from critfps.skipper.motion.history import Span
from critfps.skipper.motion.patch import Tracks

_REACH_PX, _LONG_REACH_PX = 88, 144  # a search's time grows with the square of its reach, so few reach far
_SUSPECTS = 3  # each costs a search
_SAME_SHIFT_PX = 4  # a search at half size is no more exact
_LOST_RATIO = 1.8  # an object that changes its shape leaves weaker changes than that beside those that were followed
_SHORTEST_LEAP_PX = 6  # the tracker finds shorter shifts
_SECOND_REACH_PX = 24  # about the place where a steady motion puts the object a picture earlier
_IN_LINE_PX, _IN_LINE_SHARE = 3, 1 / 8  # the search's error, and the bend of a thrown ball's path


@dataclass(frozen=True)
class Suspect:
    """A strong change that the camera's motion does not explain, and the best match for it far and wide."""

    point: complex
    strength: float
    is_new: bool
    """The place was calm a picture earlier. A fast object arrives without warning, unlike one that changes shape."""
    match: search.Match

    def is_explained(self, trusted: Tracks, background: Tracks) -> bool:
        """By a trusted track, or by the camera's motion once that is measured at this very place."""
        is_close = (trusted.worst < self.strength / 2) | (abs(trusted.shifts_px - self.match.shift_px) < _SAME_SHIFT_PX)
        is_background = (background.points == self.point) & (background.worst < self.strength / 2)
        return bool((is_close & (trusted.points == self.point)).any() or is_background.any())


def find_suspects(span: Span, left: Image, peaks: Image) -> list[Suspect]:
    """`left` is the map of unexplained change, and `peaks` are its highest places."""
    points, cells = probes.far_apart(peaks, _SUSPECTS), span.cells_before
    before = np.zeros(len(points)) if cells is None else probes.values_at(probes.ranked(cells), points)
    suspects: list[Suspect] = []
    for point, strength, change_before in zip(points, probes.values_at(left, points), before, strict=True):
        is_new = bool(change_before <= strength / 2)
        reach_px = _LONG_REACH_PX if is_new and not suspects else _REACH_PX
        match = search.find(span.now.half, span.earlier.half, point, PATCH_PX, reach_px=reach_px)
        suspects.append(Suspect(point, float(strength), is_new, match))
    return suspects


def fastest_leap_px(span: Span, suspects: list[Suspect], followed: float) -> float | None:
    """The shift of the fastest of these unexplained suspects, or 0. It is None if an object seems to have been lost.

    `followed` is the strongest change that an object's track explains. A suspect must far exceed that to be lost.
    """
    leaps = [(_leap_px(span, each), each.strength) for each in suspects if each.is_new or not followed]
    followed = max([followed, *(strength for leap_px, strength in leaps if leap_px)])
    if any(not leap_px and strength > _LOST_RATIO * followed for leap_px, strength in leaps):
        return None
    return max((leap_px for leap_px, _ in leaps), default=0)


def _leap_px(span: Span, suspect: Suspect) -> float:
    """The shift of an object that fills too little of a patch to make a good track, or 0 if it is not found.

    A loose match is enough here, provided that the object lay on the same line a picture earlier.
    """
    far, match, side_px = span.doubled, suspect.match, PATCH_PX
    if far is None:
        return 0
    if not match.is_good:  # the patch may lie inside a plain object
        side_px *= 2
        match = search.find(span.now.half, span.earlier.half, suspect.point, side_px, reach_px=_LONG_REACH_PX)
    if not match.is_good or abs(match.shift_px) < _SHORTEST_LEAP_PX:
        return 0
    expected_px = match.shift_px * far.ticks / span.ticks
    second = search.find(
        far.now.half, far.earlier.half, suspect.point, side_px, around_px=expected_px, reach_px=_SECOND_REACH_PX
    )
    is_in_line = second.is_good and abs(second.shift_px - expected_px) < _IN_LINE_PX + _IN_LINE_SHARE * abs(expected_px)
    return abs(second.shift_px) * span.ticks / far.ticks if is_in_line else 0
