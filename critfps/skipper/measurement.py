"""One measurement of the peak motion: choose the earlier picture and the channel for motion compensation."""

import math
from collections.abc import Sequence

import cv2
import numpy as np

from critfps.skipper.compensation import compensate_motion
from critfps.skipper.differences import FrameDifference, FrameDifferencer
from critfps.skipper.history import HistoryEntry, PicturePair
from critfps.skipper.peak_motion import NO_MOTION, PeakMotion
from critfps.skipper.pyramid import NEIGHBOURHOOD
from critfps.skipper.tuning import SkipperTuning


class MotionMeter:
    """Measures the newest picture of a history that its owner keeps up to date.

    Each method returns a peak motion, or NO_MOTION if it finds nothing to track, or None if the motion is unknown.
    """

    def __init__(self, history: Sequence[HistoryEntry], differencer: FrameDifferencer, tuning: SkipperTuning) -> None:
        self._history, self._differencer, self._tuning = history, differencer, tuning

    def measure(self, *, is_gradual: bool) -> PeakMotion | None:
        """Try significant changes first, and then faint ones. If the motion is unknown, try again at half size."""
        peak = self._significant_motion()
        if peak is NO_MOTION:
            peak = self._gradual_motion() if is_gradual else self._faint_global_motion()
        return self._half_size_motion() if peak is None else peak

    def _significant_motion(self) -> PeakMotion | None:
        """Try ever older pictures, until one gives a result. A clear or lasting change without one is unknown."""
        history, tuning = self._history, self._tuning.measurement
        clear_strength = self._tuning.difference.clear_strength
        step, has_unexplained_change = history[-1].step, False
        assert step is not None
        may_be_artefact = step.strength < tuning.weak_strength and len(history) > tuning.lags[1]
        lags = tuning.lags[1:] if may_be_artefact else tuning.lags
        for lag in sorted({min(lag, len(history) - 1) for lag in lags}):
            if not step.is_significant and self._has_clear_step_within(lag):
                break  # an event that is over is no motion, although older pictures still differ
            pair = PicturePair(history, lag)
            difference = pair.difference(self._differencer)
            if (peak := self._faster_of_luma_and_chroma(pair, difference)) is not NO_MOTION:
                return peak
            if step.strength > clear_strength:
                return None
            has_unexplained_change |= difference.strength > clear_strength
        return None if has_unexplained_change or self._is_change_lasting() else NO_MOTION

    def _has_clear_step_within(self, lag: int) -> bool:
        clear_strength = self._tuning.difference.clear_strength
        return any(each.step and each.step.strength > clear_strength for each in list(self._history)[-lag:])

    def _is_change_lasting(self) -> bool:
        entries = list(self._history)[-self._tuning.measurement.lasting_steps :]
        return all(each.step and (each.step.is_significant or each.is_abrupt) for each in entries)

    def _gradual_motion(self) -> PeakMotion | None:
        """A faint, slow object shows best against the oldest picture."""
        pair = PicturePair(self._history, len(self._history) - 1)
        difference = pair.difference(self._differencer).luma
        return compensate_motion(pair, difference.cells, self._tuning, floor_levels=difference.peak_levels / 2)

    def _faint_global_motion(self) -> PeakMotion | None:
        """A pan over a faint texture changes the picture evenly, as noise does. Only a global motion proves it."""
        pair, tuning = PicturePair(self._history, 1), self._tuning.measurement
        difference = pair.difference(self._differencer).luma
        if difference.mean_levels <= tuning.faint_mean_levels:
            return NO_MOTION
        peak = compensate_motion(pair, difference.cells, self._tuning, floor_levels=tuning.faint_floor_levels)
        return peak if peak is None or peak.global_motion else NO_MOTION

    def _half_size_motion(self) -> PeakMotion | None:
        """A large, plain or blurred object has no texture within a patch, but it may have some at half size."""
        tuning = self._tuning.measurement
        if min(self._history[-1].picture.half.shape) < tuning.min_side_px:
            return None
        peak = self._motion(PicturePair(self._history, 1, "half-size luma"))
        if peak is None or 2 * peak.shift_px < tuning.min_coarse_shift_px * peak.lag:
            return None
        return PeakMotion(2 * peak.shift_px, peak.lag)

    def _faster_of_luma_and_chroma(self, pair: PicturePair, difference: FrameDifference) -> PeakMotion | None:
        in_luma = self._motion(pair, difference)
        if in_luma is None or not (self._tuning.measurement.tracks_colour and _has_chroma_only_change(difference)):
            return in_luma
        if (in_chroma := self._chroma_motion(pair)) is None:
            return None
        return max(in_luma, in_chroma, key=lambda peak: peak.shift_px / pair.with_lag(peak.lag).pictures_apart)

    def _chroma_motion(self, luma_pair: PicturePair) -> PeakMotion | None:
        """Track the component that changed more. A short shift is measured again over a longer lag."""
        assert luma_pair.now.chroma is not None and luma_pair.earlier.chroma is not None
        cb, cr = np.split(cv2.absdiff(luma_pair.now.chroma, luma_pair.earlier.chroma), 2)
        pair = PicturePair(self._history, luma_pair.lag, "cr" if cr.max() > cb.max() else "cb")
        peak, exact_px = self._motion(pair), self._tuning.measurement.exact_colour_px
        if peak is None or not 0 < peak.shift_px < exact_px:
            return peak
        longer_peak = self._motion(pair.with_lag(min(pair.max_lag, math.ceil(peak.lag * 2 * exact_px / peak.shift_px))))
        return longer_peak if longer_peak and longer_peak.shift_px else peak

    def _motion(self, pair: PicturePair, difference: FrameDifference | None = None) -> PeakMotion | None:
        """Compensate the pair's channel if it differs significantly. Give its `difference` if that is at hand."""
        channel = (difference or pair.difference(self._differencer)).luma
        if not channel.is_significant:
            return NO_MOTION
        floor_levels = self._tuning.measurement.floor_share * channel.threshold_levels
        return compensate_motion(pair, channel.cells, self._tuning, floor_levels=floor_levels)


def _has_chroma_only_change(difference: FrameDifference) -> bool:
    """Whether the chroma changed at a place where the luma nearby does not show it. Mostly both change together."""
    luma, chroma = difference.luma, difference.chroma
    if chroma is None or not chroma.is_significant:
        return False
    luma_nearby = cv2.dilate(luma.cells, np.ones(NEIGHBOURHOOD, np.uint8), iterations=2)
    excess = cv2.addWeighted(chroma.cells, 1, luma_nearby, -2, 0)
    return not luma.is_significant or excess.max() > luma.threshold_levels
