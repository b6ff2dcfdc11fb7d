"""Changes that show only at the frame's full size: a full stop on a screen, or one level on a source with no noise."""

import enum

import cv2
import numpy as np

from critfps.skipper.change.differences import SCATTERED_TILES, tiles
from critfps.skipper.change.frames import Frame, Image

_FLOOR_LEVELS = 22  # an encoder moves single pixels by up to about this much
_NOISE_RATIO = 2  # noise and flicker change no pixel by twice as much as the most changed one of a typical tile
# Noise changes many pixels. So a few strong ones in many tiles are not noise, unless the mean change is high too.
_SPARSE_LEVELS, _PEAK_PER_MEAN, _SAMPLE_STRIDE = 16, 24, 16
_LEARNING_S = 0.1  # an encoder goes on refining its first picture, and may not show its noise before this time
_NOISE_MEMORY_S = 5  # an encoder can repeat a noisy picture exactly for seconds
_SPECK_LEVELS = 3  # an encoder may shift a block by less, all in one direction
_CALM_S = 0.1  # neither noise nor flicker leaves a picture exactly as it is for so long


class Detail(enum.IntEnum):
    SAME = 0
    NOISE = 1
    FAINT = 2
    """The change could be noise, but this source has shown none."""
    CLEAR = 3


class DetailWatch:
    """Compares frames with one that it keeps, pixel for pixel, and learns whether the source has noise."""

    def __init__(self, first: Frame) -> None:
        self._kept: list[Image] = []
        self.keep(first)
        self._noise_seen_s = np.full(len(list(tiles(first.planes[0]))), -np.inf)
        self._was_same = False
        self._changed_s, self._calm_s = 0.0, -np.inf

    def keep(self, frame: Frame | None) -> None:
        """With None, the next frame counts as changed."""
        self._fingerprint: list[float] = []
        if frame is None or not self._is_like_kept(frame):
            self._kept = [plane.copy() for plane in frame.planes] if frame else []
            return
        for kept, plane in zip(self._kept, frame.planes, strict=True):
            np.copyto(kept, plane)  # fresh memory would take twice as long

    def compare(self, frame: Frame, time_s: float, *, shows_noise: bool) -> Detail:
        """`time_s` counts from the first frame. `shows_noise` is False in motion, which may look just like noise."""
        if not self._is_like_kept(frame):
            return Detail.FAINT
        pairs = list(zip(frame.planes, self._kept, strict=True))
        peaks = np.max([_tile_peaks(*pair) for pair in pairs], axis=0)
        mean = max(_mean_difference(*pair) for pair in pairs) if peaks.any() else 0
        if self._has_come_to_rest([*peaks, mean], time_s) and peaks.any():
            self.keep(frame)  # the difference was taken for noise, and must not hide the next change
            peaks[:] = 0
        was_same, self._was_same = self._was_same, not peaks.any()
        if self._was_same:
            return Detail.SAME
        usual_peak = min(float(np.sort(peaks)[-SCATTERED_TILES]), _SPARSE_LEVELS + _PEAK_PER_MEAN * mean)
        threshold = _FLOOR_LEVELS + _NOISE_RATIO * usual_peak
        was_clean = was_same and not self._is_noisy(time_s)
        # Noise and flicker do not stop. An encoder's specks do, but unlike a fade they go both up and down.
        was_calm = time_s - self._calm_s < _NOISE_MEMORY_S
        is_one_way = (was_same or was_calm) and not _goes_both_ways(*pairs[0])
        if may_be_noise := shows_noise and not is_one_way:
            self._noise_seen_s[(peaks > 0) & (peaks <= threshold)] = time_s
        if peaks.max() > threshold:
            return Detail.CLEAR
        if was_calm and is_one_way and peaks.max() >= _SPECK_LEVELS:
            return Detail.FAINT
        is_noise = (may_be_noise and time_s < _LEARNING_S) or (self._is_noisy(time_s) and not was_clean)
        return Detail.NOISE if is_noise else Detail.FAINT

    def _has_come_to_rest(self, fingerprint: list[float], time_s: float) -> bool:
        """Frames that differ from the kept one in exactly the same way are the same picture."""
        if fingerprint != self._fingerprint:
            self._fingerprint, self._changed_s = fingerprint, time_s
        elif time_s - self._changed_s >= _CALM_S:
            self._calm_s = time_s
        return self._calm_s == time_s

    def _is_like_kept(self, frame: Frame) -> bool:
        return [each.shape for each in frame.planes] == [each.shape for each in self._kept]

    def _is_noisy(self, time_s: float) -> bool:
        return int(np.count_nonzero(self._noise_seen_s > time_s - _NOISE_MEMORY_S)) >= SCATTERED_TILES


def _tile_peaks(now: Image, kept: Image) -> list[float]:
    return [cv2.norm(a, b, cv2.NORM_INF) if a.size else 0 for a, b in zip(tiles(now), tiles(kept), strict=True)]


def _mean_difference(now: Image, kept: Image) -> float:
    sample = now[::_SAMPLE_STRIDE]
    return cv2.norm(sample, kept[::_SAMPLE_STRIDE], cv2.NORM_L1) / sample.size


def _goes_both_ways(now: Image, kept: Image) -> bool:
    return bool((now > kept).any() and (now < kept).any())
