"""Exhaustive block matching by the sum of squared differences (SSD), for two cases that mislead Lucas-Kanade.

One is a small object with a large displacement, which vanishes at the pyramid's coarse levels. The other is a periodic
texture, such as tiles or lines of text, whose matches are ambiguous. Searches run at half size; lengths are full size.
"""

from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from critfps.skipper.frames import ImageArray
from critfps.skipper.history import PicturePair
from critfps.skipper.points import blurred, far_apart, values_at
from critfps.skipper.pyramid import PATCH_PX, CellMap
from critfps.skipper.tracking import Points, Shifts, Tracks, refine, smoothed
from critfps.skipper.tuning import AmbiguityTuning, BlockMatchingTuning, SkipperTuning, TrackingTuning


class BlockMatch(NamedTuple):
    shift_px: complex
    is_good: bool


@dataclass(frozen=True)
class ObjectCandidate:
    """A strong peak of the residual, which may be a small fast object, and its best match."""

    point: complex
    residual_levels: float
    is_new: bool
    """The place was calm a picture earlier. A fast object arrives like that, and one that deforms does not."""
    match: BlockMatch

    def is_explained(self, verified: Tracks, background: Tracks, tuning: BlockMatchingTuning) -> bool:
        """Whether a track at this point halves the residual, or is verified and agrees with the match."""
        agrees = abs(verified.shifts_px - self.match.shift_px) < tuning.same_shift_px
        by_verified = (verified.points == self.point) & (
            (verified.max_error_levels < self.residual_levels / 2) | agrees
        )
        by_background = (background.points == self.point) & (background.max_error_levels < self.residual_levels / 2)
        return bool(by_verified.any() or by_background.any())


def match_candidates(
    pair: PicturePair, residual: CellMap, peaks: Points, tuning: BlockMatchingTuning
) -> list[ObjectCandidate]:
    """Search the earlier picture for the strongest few of the residual's `peaks`."""
    points, previous = far_apart(peaks, tuning.candidates), pair.previous_step_cells
    previous_levels = np.zeros(len(points)) if previous is None else values_at(blurred(previous), points)
    candidates: list[ObjectCandidate] = []
    for point, levels, levels_before in zip(points, values_at(residual, points), previous_levels, strict=True):
        is_new = bool(levels_before <= levels / 2)
        reach_px = tuning.long_reach_px if is_new and not candidates else tuning.reach_px
        match = _match_block(pair, point, PATCH_PX, tuning, reach_px=reach_px)
        candidates.append(ObjectCandidate(point, float(levels), is_new, match))
    return candidates


def largest_displacement_px(
    pair: PicturePair, untracked: list[ObjectCandidate], tracked_levels: float, tuning: BlockMatchingTuning
) -> float | None:
    """The longest confirmed match of candidates that no track explains, or 0. None means that an object was lost.

    `tracked_levels` is the strongest residual that a local track explains. An object is lost if its candidate has no
    confirmed match, and is far stronger than all that is tracked or matched.
    """
    results = [
        (_confirmed_displacement_px(pair, each, tuning), each.residual_levels)
        for each in untracked
        if each.is_new or not tracked_levels
    ]
    explained_levels = max([tracked_levels, *(levels for length_px, levels in results if length_px)])
    if any(not length_px and levels > tuning.lost_ratio * explained_levels for length_px, levels in results):
        return None
    return max((length_px for length_px, _ in results), default=0)


def _confirmed_displacement_px(pair: PicturePair, candidate: ObjectCandidate, tuning: BlockMatchingTuning) -> float:
    """The length of the candidate's match, or 0 unless the object is also found in line with it at twice the lag.

    That test allows a loose match, as for an object that fills too little of a patch to make a good track.
    """
    longer, match, side_px = pair.with_double_lag, candidate.match, PATCH_PX
    if longer is None:
        return 0
    if not match.is_good:  # the block may lie inside a plain object
        side_px *= 2
        match = _match_block(pair, candidate.point, side_px, tuning, reach_px=tuning.long_reach_px)
    if not match.is_good or abs(match.shift_px) < tuning.min_displacement_px:
        return 0
    expected_px = match.shift_px * longer.pictures_apart / pair.pictures_apart
    second = _match_block(
        longer, candidate.point, side_px, tuning, around_px=expected_px, reach_px=tuning.second_reach_px
    )
    tolerance_px = tuning.collinear_px + tuning.collinear_share * abs(expected_px)
    is_collinear = second.is_good and abs(second.shift_px - expected_px) < tolerance_px
    return abs(second.shift_px) * pair.pictures_apart / longer.pictures_apart if is_collinear else 0


def _match_block(
    pair: PicturePair,
    point: complex,
    side_px: int,
    tuning: BlockMatchingTuning,
    *,
    around_px: complex = 0,
    reach_px: int,
) -> BlockMatch:
    """Try every shift within `reach_px` of `around_px` for the block about `point`."""
    earlier = pair.earlier.half
    block = _square(pair.now.half, point / 2, side_px // 2)
    window = _square(earlier, (point + around_px) / 2, side_px // 2 + 2 * round(reach_px / 2))
    costs = cv2.matchTemplate(window.pixels, block.pixels, cv2.TM_SQDIFF)
    lowest, variation = max(0.0, cv2.minMaxLoc(costs)[0]), _variance(block.pixels) * block.pixels.size
    # Along an edge many shifts tie (the aperture problem), and the shortest is all that a viewer sees.
    is_tie = costs <= tuning.tie_ratio * lowest + tuning.tie_variance_share * variation + tuning.tie_cost
    rows, columns = np.divmod(np.flatnonzero(is_tie), costs.shape[1])
    shifts = window.corner - block.corner + columns + 1j * rows
    unshifted = cv2.norm(block.pixels, _square(earlier, point / 2, side_px // 2).pixels, cv2.NORM_L2SQR)
    is_good = lowest < tuning.good_error * variation and lowest < tuning.good_unexplained_share * unshifted
    return BlockMatch(2 * complex(shifts[np.abs(shifts).argmin()]), is_good)


class MatchAmbiguity(NamedTuple):
    scroll_px: complex | None
    """The one shift that fits the whole of a nearly periodic area, if there is such an area and such a shift."""
    is_everywhere: bool
    """Every tested track lies on a periodic texture."""


def check_ambiguity(pair: PicturePair, tracks: Tracks, tuning: SkipperTuning) -> MatchAmbiguity:
    """Test a few tracks for a periodic texture, on which a shift may be wrong by whole periods."""
    rows = range(0, len(tracks), len(tracks) // tuning.ambiguity.checked_tracks + 1)
    offsets_px = {row: _repetition_offsets_px(pair.now.half, tracks.points[row], tuning.ambiguity) for row in rows}
    ambiguous = [row for row in rows if len(offsets_px[row])]
    scroll_px = _best_scroll_px(pair, tracks, ambiguous[0], offsets_px[ambiguous[0]], tuning) if ambiguous else None
    return MatchAmbiguity(scroll_px, is_everywhere=len(ambiguous) == len(rows))


def _repetition_offsets_px(half: ImageArray, point: complex, tuning: AmbiguityTuning) -> Shifts:
    """Where the block about `point` recurs nearby in its own picture. It is empty if the texture is not periodic."""
    block = _square(half, point / 2, tuning.block_px // 2)
    window = _square(half, point / 2, tuning.block_px // 2 + tuning.reach_px)
    costs = cv2.matchTemplate(window.pixels, block.pixels, cv2.TM_SQDIFF)
    variation = _variance(block.pixels) * block.pixels.size
    # Repetitions lie in separate basins of the cost, whereas an edge or a plain area makes one long basin.
    _, basins = cv2.connectedComponents((costs < variation).view(np.uint8))
    labels = set(basins[costs < tuning.repeat_error * variation].tolist())
    if len(labels) <= 2:  # the block itself and one likeness make no period
        return np.empty(0, complex)
    minima = [complex(*cv2.minMaxLoc(costs, (basins == label).view(np.uint8))[2]) for label in sorted(labels)]
    return np.asarray(2 * (np.array(minima) + window.corner - block.corner))


def _best_scroll_px(
    pair: PicturePair, tracks: Tracks, row: int, offsets_px: Shifts, tuning: SkipperTuning
) -> complex | None:
    """The shift that fits the whole tracked area best, or None if another fits about as well.

    The hypotheses are all the tracks' shifts, and that of the track in `row` plus each of its repetitions' offsets.
    """
    ambiguity, points = tuning.ambiguity, np.full(len(offsets_px), tracks.points[row])
    aliases = refine(pair.now, pair.earlier, points, tracks.shifts_px[row] + offsets_px, tuning.tracking)
    hypotheses_px: list[complex] = []
    for shift_px in sorted([*aliases.shifts_px[aliases.is_good].tolist(), *tracks.shifts_px.tolist()], key=abs):
        is_distinct = all(abs(shift_px - each) > ambiguity.same_shift_px for each in hypotheses_px)
        if is_distinct and len(hypotheses_px) < ambiguity.max_hypotheses:
            hypotheses_px.append(shift_px)
    if len(hypotheses_px) < 2:
        return None
    errors, variance = _area_errors(pair, tracks.points, hypotheses_px, tuning.tracking)
    best, runner_up = sorted(errors)[:2]
    is_unique = runner_up > ambiguity.runner_up_ratio * best + ambiguity.runner_up_variance_share * variance
    return hypotheses_px[errors.index(best)] if is_unique else None


class _AreaErrors(NamedTuple):
    mean_squared_errors: list[float]
    variance: float


def _area_errors(pair: PicturePair, points: Points, shifts_px: list[complex], tuning: TrackingTuning) -> _AreaErrors:
    """Each shift's error over the points' bounding box, and that box's variance."""
    left, top, width, height = cv2.boundingRect(np.array([points.real, points.imag], np.float32).T.copy())
    rows, columns = pair.now.base.shape
    now, earlier = smoothed(pair.now.base, tuning), smoothed(pair.earlier.base, tuning)
    errors, variance = [], 0.0
    for shift_px in shifts_px:
        x, y = _overlap(left, width, columns, shift_px.real), _overlap(top, height, rows, shift_px.imag)
        area = now[y, x]
        if not area.size:
            errors.append(np.inf)
            continue
        centre = ((x.start + x.stop - 1) / 2 + shift_px.real, (y.start + y.stop - 1) / 2 + shift_px.imag)
        errors.append(cv2.norm(area, cv2.getRectSubPix(earlier, area.shape[::-1], centre), cv2.NORM_L2SQR) / area.size)
        variance = max(variance, _variance(area))
    return _AreaErrors(errors, variance)


def _overlap(start: int, length: int, size: int, shift_px: float) -> slice:
    """One side of the box, widened by a patch, and cut to the part that was in view in the earlier picture."""
    margin = PATCH_PX // 2  # smoothing makes the border differ
    first = max(start - PATCH_PX, margin + max(0, -round(shift_px)))
    return slice(first, max(first, min(start + length + PATCH_PX, size - margin - max(0, round(shift_px)))))


class _Square(NamedTuple):
    pixels: ImageArray
    corner: complex
    """The top left one."""


def _square(image: ImageArray, centre: complex, side: int) -> _Square:
    """At the picture's border, the square moves inwards and keeps its size."""
    left = max(0, min(round(centre.real - side / 2), image.shape[1] - side))
    top = max(0, min(round(centre.imag - side / 2), image.shape[0] - side))
    return _Square(image[top : top + side, left : left + side], complex(left, top))


def _variance(image: ImageArray) -> float:
    return float(cv2.meanStdDev(image)[1][0, 0]) ** 2
