"""Motion compensation of one pair of pictures: explain their difference by global motion, and then by local motion."""

from dataclasses import replace
from typing import NamedTuple

import cv2
import numpy as np

from critfps.skipper.block_matching import ObjectCandidate, check_ambiguity, largest_displacement_px, match_candidates
from critfps.skipper.differences import quantile
from critfps.skipper.global_motion import GlobalMotion, is_local, is_widespread, ransac_fit
from critfps.skipper.history import PicturePair
from critfps.skipper.peak_motion import NO_MOTION, PeakMotion, peak_motion
from critfps.skipper.points import blurred, grid_points, peak_points, values_at
from critfps.skipper.pyramid import PATCH_PX, CellMap, halved
from critfps.skipper.tracking import PerTrack, Points, Shifts, Tracks, refine, rough_relative_errors, rough_shifts_px
from critfps.skipper.tuning import CompensationTuning, SkipperTuning, VerificationTuning


class _RoughTracks(NamedTuple):
    points: Points
    shifts_px: Shifts


class _MotionResidual(NamedTuple):
    """The difference that is left after compensating the global motion."""

    global_motion: GlobalMotion | None
    cells: CellMap
    background_levels: float
    """Most cells stay below this."""
    floor_levels: float
    """Cells above this need a local motion."""


def compensate_motion(
    pair: PicturePair,
    difference: CellMap,
    tuning: SkipperTuning,
    *,
    floor_levels: float,
    scroll_px: complex | None = None,
) -> PeakMotion | None:
    """Return the peak of the motion that explains the cells of `difference` above the floor.

    The result is NO_MOTION if nothing could be tracked. It is None, for unknown, if an object was lost or the matches
    are ambiguous. `scroll_px` is for the second pass over a periodic texture, whose shift is then known.
    """
    grid = _track_grid(pair, difference, floor_levels, scroll_px, tuning)
    residual = _residual(pair, difference, _global_motion(pair, grid, tuning), floor_levels, tuning.compensation)
    peaks = _track_residual_peaks(pair, residual, tuning)
    candidates = _match_strong_peaks(pair, residual, peaks.points, tuning)

    points = np.concatenate([grid.points, peaks.points, [each.point for each in candidates]])
    if not len(points):
        return NO_MOTION
    rough_px = np.concatenate([grid.shifts_px, peaks.shifts_px, [each.match.shift_px for each in candidates]])
    refined = refine(pair.now, pair.earlier, points, rough_px, tuning.tracking)
    tracks = _verified(pair, refined, residual, tuning)

    if len(tracks) and scroll_px is None:
        ambiguity = check_ambiguity(pair, tracks, tuning)
        if ambiguity.scroll_px is not None:
            return compensate_motion(pair, difference, tuning, floor_levels=floor_levels, scroll_px=ambiguity.scroll_px)
        if ambiguity.is_everywhere:
            return None

    untracked_px = _untracked_displacement_px(pair, candidates, refined, tracks, residual, tuning)
    if untracked_px is None:  # over a long lag, a change with no track at all may be a thing that appeared
        return None if len(tracks) or pair.lag == 1 else NO_MOTION
    return _faster_of(pair, tracks, untracked_px, tuning)


def _track_grid(
    pair: PicturePair, difference: CellMap, floor_levels: float, scroll_px: complex | None, tuning: SkipperTuning
) -> _RoughTracks:
    """Track changed points that are spread over the whole picture."""
    points = grid_points(blurred(difference), tuning.compensation.grid_points, floor_levels)
    shifts_px = np.full(len(points), scroll_px or 0j)
    if scroll_px is None:
        levels = tuning.compensation.grid_levels
        shifts_px = rough_shifts_px(pair.now, pair.earlier, points, shifts_px, tuning.tracking, levels=levels)
    return _RoughTracks(points, shifts_px)


def _global_motion(pair: PicturePair, grid: _RoughTracks, tuning: SkipperTuning) -> GlobalMotion | None:
    """The grid's dominant motion, if it is slow or widespread. Otherwise it may be one object's."""
    if (motion := ransac_fit(grid.points, grid.shifts_px, tuning.global_motion)) is None:
        return None
    inliers = grid.points[abs(motion.shifts_px(grid.points) - grid.shifts_px) < tuning.compensation.inlier_px]
    is_slow = abs(motion.shifts_px(inliers)).max(initial=0) <= tuning.compensation.slow_pan_px
    return motion if is_slow or is_widespread(inliers, pair.now.base.shape, tuning.global_motion) else None


def _residual(
    pair: PicturePair, cells: CellMap, motion: GlobalMotion | None, floor_levels: float, tuning: CompensationTuning
) -> _MotionResidual:
    """Take the global motion out of the difference `cells`, and weaken the background that objects have uncovered."""
    now = pair.now.half
    if motion is not None:
        cells = cv2.min(cells, halved(motion.residual(now, pair.earlier.half)))
    stride = tuning.background_stride
    background_levels = quantile(cells[::stride, ::stride], tuning.background_quantile)
    # Three-frame differencing: an object differs from both earlier pictures, and uncovered background from only one.
    if longer := pair.with_double_lag:
        if motion is None:
            older = cv2.absdiff(now, longer.earlier.half)
        else:
            older = motion.scaled(longer.pictures_apart / pair.pictures_apart).residual(now, longer.earlier.half)
        in_both = cv2.min(cells, halved(older))
        cells = cv2.addWeighted(in_both, 1 - tuning.uncovered_weight, cells, tuning.uncovered_weight, 0)
    floor_levels = min(floor_levels, tuning.residual_floor_levels + background_levels)
    return _MotionResidual(motion, blurred(cells), background_levels, floor_levels)


def _track_residual_peaks(pair: PicturePair, residual: _MotionResidual, tuning: SkipperTuning) -> _RoughTracks:
    """Track the places where objects may move, the strongest first, starting from the global motion."""
    points = peak_points(residual.cells, tuning.compensation.peak_points, residual.floor_levels)
    guesses_px = residual.global_motion.shifts_px(points) if residual.global_motion else 0 * points
    levels = tuning.compensation.peak_levels
    shifts_px = rough_shifts_px(pair.now, pair.earlier, points, guesses_px, tuning.tracking, levels=levels)
    return _RoughTracks(points, shifts_px)


def _match_strong_peaks(
    pair: PicturePair, residual: _MotionResidual, peaks: Points, tuning: SkipperTuning
) -> list[ObjectCandidate]:
    """Block match the strongest peaks, in case they are objects too fast for the tracker."""
    is_strong = values_at(residual.cells, peaks) > tuning.compensation.candidate_floor_ratio * residual.floor_levels
    return match_candidates(pair, residual.cells, peaks[is_strong], tuning.block_matching)


def _verified(pair: PicturePair, refined: Tracks, residual: _MotionResidual, tuning: SkipperTuning) -> Tracks:
    """The tracks that are believed. A long local shift needs support, a close match, or temporal consistency."""
    limits, motion = tuning.verification, residual.global_motion
    # Where the global motion leaves no residual, another shift fits only by chance.
    has_residual = values_at(residual.cells, refined.points) > residual.floor_levels
    is_global = ~is_local(refined, motion, tuning.global_motion)
    is_plausible = refined.is_good & (is_global | has_residual)
    tracks, is_global = refined[is_plausible], is_global[is_plausible]

    lengths_px = abs(tracks.shifts_px)
    has_slid = tracks.distances_px(0 * lengths_px) < limits.min_observable_share * lengths_px
    has_evidence = (_has_support(tracks, limits) | _is_close_match(tracks, limits)) & ~has_slid
    is_verified = (lengths_px < limits.short_shift_px) | is_global | has_evidence

    # The last test costs more tracking, so it is only for shifts that are long enough to matter.
    matters = lengths_px > lengths_px[is_verified].max(initial=0) / 2
    rows = np.flatnonzero(~is_verified & ~has_slid & (tracks.variance > limits.faint_variance) & matters)
    if len(rows) and (longer := pair.with_double_lag):
        factor = longer.pictures_apart / pair.pictures_apart
        is_verified[rows] = _is_temporally_consistent(longer, tracks[rows], factor, tuning)
    return tracks[is_verified]


def _has_support(tracks: Tracks, tuning: VerificationTuning) -> PerTrack:
    """Which tracks share their shift with enough tracks at other places."""
    shifts_px, points = tracks.shifts_px, tracks.points
    is_similar = abs(shifts_px[:, None] - shifts_px) < tuning.support_share * abs(shifts_px)[:, None]
    is_elsewhere = abs(points[:, None] - points) > PATCH_PX / 2
    return np.asarray((is_similar & is_elsewhere).sum(axis=1) >= tuning.min_support)


def _is_close_match(tracks: Tracks, tuning: VerificationTuning) -> PerTrack:
    """Which tracks lie on a textured corner, and match almost exactly not far away."""
    is_textured_corner = (tracks.axes[:, 1] != 0) & (tracks.variance > tuning.close_variance)
    is_exact = np.maximum(tracks.relative_error, tracks.unexplained_share) < tuning.close_error
    return np.asarray(is_textured_corner & is_exact & (abs(tracks.shifts_px) < tuning.close_shift_px))


def _is_temporally_consistent(longer: PicturePair, tracks: Tracks, factor: float, tuning: SkipperTuning) -> PerTrack:
    """Which tracks are found again in an older picture, at `factor` times their shift."""
    now, earlier, points, tracking = longer.now, longer.earlier, tracks.points, tuning.tracking
    found_px = rough_shifts_px(
        now, earlier, points, factor * tracks.shifts_px, tracking, levels=tracking.prediction_levels
    )
    is_steady = tracks.distances_px(found_px / factor) < tuning.verification.consistent_share * abs(tracks.shifts_px)
    errors = rough_relative_errors(now, earlier, points, found_px, tracking)
    return np.asarray(is_steady & (errors < tuning.verification.consistent_error))


def _untracked_displacement_px(
    pair: PicturePair,
    candidates: list[ObjectCandidate],
    refined: Tracks,
    verified: Tracks,
    residual: _MotionResidual,
    tuning: SkipperTuning,
) -> float | None:
    """The largest displacement of strong candidates that no track explains, or 0. None means that one was lost."""
    limits, motion = tuning.compensation, residual.global_motion
    min_new_levels = limits.new_candidate_levels + limits.new_candidate_ratio * residual.background_levels
    min_old_levels = limits.old_candidate_levels + limits.old_candidate_ratio * residual.background_levels
    background = refined[~is_local(refined, motion, tuning.global_motion)]
    untracked = [
        each
        for each in candidates
        if each.residual_levels >= (min_new_levels if each.is_new else min_old_levels)
        and not each.is_explained(verified, background, tuning.block_matching)
    ]
    local_points = verified.points[is_local(verified, motion, tuning.global_motion)]
    tracked_levels = float(values_at(residual.cells, local_points).max(initial=0))
    return largest_displacement_px(pair, untracked, tracked_levels, tuning.block_matching)


def _faster_of(pair: PicturePair, tracks: Tracks, untracked_px: float, tuning: SkipperTuning) -> PeakMotion:
    """The tracks' peak motion, raised to the displacement that only block matching found."""
    if not len(tracks):
        return PeakMotion(untracked_px, pair.lag) if untracked_px else NO_MOTION
    peak = peak_motion(pair, tracks, tuning)
    over_same_lag_px = untracked_px * pair.with_lag(peak.lag).pictures_apart / pair.pictures_apart
    return replace(peak, shift_px=max(peak.shift_px, over_same_lag_px))
