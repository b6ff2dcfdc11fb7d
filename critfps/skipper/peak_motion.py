"""Peak motion: reduce verified tracks to the shift of the fastest thing in view."""

import math
from dataclasses import dataclass

import numpy as np

from critfps.skipper.global_motion import GlobalMotion, is_local, is_widespread, least_squares_fit, ransac_fit
from critfps.skipper.history import PicturePair
from critfps.skipper.tracking import PerTrack, Tracks, refine, rough_shifts_px
from critfps.skipper.tuning import PeakMotionTuning, SkipperTuning

_MIN_SHIFT_PX = 0.01  # keeps a ratio finite


@dataclass(frozen=True)
class PeakMotion:
    """The fastest thing moved by `shift_px` since the picture `lag` entries back in the history."""

    shift_px: float
    lag: int
    global_motion: GlobalMotion | None = None
    """The camera's motion over the same lag, if it has one."""


NO_MOTION = PeakMotion(0, 1)
"""Nothing was found to track. It is compared by identity, since a measured shift may be 0 too."""


def peak_motion(pair: PicturePair, tracks: Tracks, tuning: SkipperTuning) -> PeakMotion:
    """A short shift is measured again over a longer lag. That is more exact, but only while the speed is steady."""
    limits, peak = tuning.peak_motion, _peak_of_tracks(pair, tracks, tuning)
    for max_lag in limits.longer_lags:
        wanted_lag = math.ceil(limits.wanted_px * pair.lag / max(peak.shift_px, _MIN_SHIFT_PX))
        lag = min(max_lag, pair.max_lag, wanted_lag)
        is_exact = peak.shift_px >= (limits.exact_global_px if peak.global_motion else limits.exact_local_px)
        if is_exact or lag < 2 * pair.lag:
            continue
        if peak.global_motion is None:  # much slower tracks cannot become the peak
            tracks = tracks[abs(tracks.shifts_px) > peak.shift_px / 2 - 1]
        longer = pair.with_lag(lag)
        factor = longer.pictures_apart / pair.pictures_apart
        if not len(tracks := _extended(longer, tracks, factor, tuning)):
            break
        longer_peak = _peak_of_tracks(longer, tracks, tuning)
        disagreement_px = abs(longer_peak.shift_px / factor - peak.shift_px)
        if disagreement_px > limits.unsteady_px + limits.unsteady_share * peak.shift_px:
            break
        pair, peak = longer, longer_peak
    return peak


def _extended(longer: PicturePair, tracks: Tracks, factor: float, tuning: SkipperTuning) -> Tracks:
    """The good tracks from the same points to an older picture, starting from `factor` times their shifts."""
    now, earlier, points, tracking = longer.now, longer.earlier, tracks.points, tuning.tracking
    rough_px = rough_shifts_px(
        now, earlier, points, factor * tracks.shifts_px, tracking, levels=tracking.prediction_levels
    )
    extended = refine(now, earlier, points, rough_px, tracking)
    return extended[extended.is_good]


def _peak_of_tracks(pair: PicturePair, tracks: Tracks, tuning: SkipperTuning) -> PeakMotion:
    """The larger of two shifts: the dominant motion's where that is fastest, and the fastest outliers'."""
    fitting, lengths_px = tuning.global_motion, abs(tracks.shifts_px)
    dominant_px, global_motion = 0.0, None
    dominant = ransac_fit(tracks.points, tracks.shifts_px, fitting)
    if dominant and len(inliers := tracks[~is_local(tracks, dominant, fitting)]):
        dominant, points = least_squares_fit(inliers, fitting), inliers.points
        lengths_px = lengths_px[is_local(tracks, dominant, fitting)]
        # Edges leave the fit free to slide along them, so it is capped by what was seen.
        cap_px = float(abs(inliers.shifts_px).max())
        if is_widespread(points, pair.now.base.shape, fitting):  # a zoom or a rotation is fastest in a corner
            height_px, width_px = pair.now.base.shape
            points = np.array([0, width_px, 1j * height_px, width_px + 1j * height_px])
            global_motion, cap_px = dominant, cap_px * tuning.peak_motion.corner_ratio
        dominant_px = min(float(abs(dominant.shifts_px(points)).max()), cap_px)
    return PeakMotion(max(dominant_px, _robust_maximum_px(lengths_px, tuning.peak_motion)), pair.lag, global_motion)


def _robust_maximum_px(lengths_px: PerTrack, tuning: PeakMotionTuning) -> float:
    """The median of the fastest group, or 0. The plain maximum would pick up every error."""
    is_in_group = lengths_px >= tuning.group_share * lengths_px.max(initial=0) - tuning.group_px
    group_px: list[float] = sorted(lengths_px[is_in_group].tolist())
    return group_px[len(group_px) // 2] if group_px else 0.0
