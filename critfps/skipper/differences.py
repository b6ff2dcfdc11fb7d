"""Frame differencing in luma and chroma, with a noise-adaptive threshold and compensation for flicker."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import cv2
import numpy as np

from critfps.skipper.frames import MID_LEVEL, ImageArray
from critfps.skipper.pyramid import CellMap, Pyramid, halved, larger_component
from critfps.skipper.tuning import FlickerTuning, SkipperTuning, TileTuning

_UNIT_GAIN = 200  # gains are 8-bit fixed-point numbers, because OpenCV multiplies those fastest


@dataclass(frozen=True)
class ChannelDifference:
    """The difference between two pictures in luma, or in chroma."""

    cells: CellMap
    """The mean absolute difference in each cell."""
    peak_levels: float
    mean_levels: float
    noise_sd_levels: float
    threshold_levels: float
    """The most by which noise and compression change one cell."""
    strength: float
    """The strongest cell or patch, as a multiple of its threshold."""

    @property
    def is_significant(self) -> bool:
        return self.strength > 1


@dataclass(frozen=True)
class FrameDifference:
    """`chroma` is None if the colours differ by no more than their noise."""

    luma: ChannelDifference
    chroma: ChannelDifference | None

    @property
    def peak_levels(self) -> float:
        return max(self.luma.peak_levels, self.chroma.peak_levels if self.chroma else 0)

    @property
    def strength(self) -> float:
        return max(self.luma.strength, self.chroma.strength if self.chroma else 0)

    @property
    def is_significant(self) -> bool:
        return self.strength > 1


class FrameDifferencer:
    """Compares pictures of one stream. A smooth change of the light within the gain tolerance does not count."""

    def __init__(self, tuning: SkipperTuning) -> None:
        self._tuning, self._tiles, self._steady_gain = tuning.difference, tuning.tiles, tuning.flicker.steady_gain
        self._flicker = _FlickerEstimator(tuning.flicker)
        self._gain_tolerance = self._steady_gain

    def update_flicker(self, now: Pyramid, previous: Pyramid) -> None:
        """Call this once for each new picture, before comparing it."""
        self._gain_tolerance = self._flicker.update(now, previous)

    def difference(self, now: Pyramid, earlier: Pyramid) -> FrameDifference:
        noise_sd = self._noise_sd_levels(now.half, earlier.half, self._tuning.max_noise_levels)
        light_levels = quantile(cv2.absdiff(now.illumination, earlier.illumination), 0.5)
        slack_levels = min(light_levels, self._tuning.flicker_slack_levels * self._flicker_gain)
        chroma_cells = self._chroma_cells(now, earlier)
        return FrameDifference(
            luma=self._thresholded(self._luma_cells(now, earlier), noise_sd, slack_levels),
            chroma=None if chroma_cells is None else self._thresholded(chroma_cells, noise_sd, slack_levels),
        )

    def exceeds_artefacts(self, difference: FrameDifference) -> bool:
        """Whether it is significant, and also unlike the weak, scattered artefacts of compressed noise."""
        return any(self._exceeds_artefacts(each) for each in (difference.luma, difference.chroma) if each)

    def _exceeds_artefacts(self, channel: ChannelDifference) -> bool:
        tuning = self._tuning
        max_mean_levels = tuning.artefact_mean_levels + tuning.artefact_mean_sds * channel.noise_sd_levels
        if not 1 < channel.strength < tuning.clear_strength or channel.mean_levels > max_mean_levels:
            return channel.is_significant
        if channel.strength < 1 + tuning.artefact_strength_per_gain * self._flicker_gain:
            return False
        tile_peaks = sorted(int(tile.max(initial=0)) for tile in tiles(channel.cells, self._tiles))
        return channel.peak_levels > tuning.artefact_peak_ratio * tile_peaks[-self._tiles.scattered_count]

    @property
    def _flicker_gain(self) -> float:
        """The part of the gain tolerance that is due to flicker."""
        return self._gain_tolerance - self._steady_gain

    def _thresholded(self, cells: CellMap, noise_sd: float, slack_levels: float) -> ChannelDifference:
        tuning = self._tuning
        cell_peak, patch_peak = float(cells.max()), float(halved(halved(cells)).max())
        cell_threshold = tuning.cell_floor_levels + tuning.cell_noise_sds * noise_sd
        patch_threshold = tuning.patch_floor_levels + tuning.patch_noise_sds * noise_sd
        strength = max(cell_peak / (cell_threshold + slack_levels), patch_peak / (patch_threshold + slack_levels))
        return ChannelDifference(cells, cell_peak, cv2.mean(cells)[0], noise_sd, cell_threshold, strength)

    def _luma_cells(self, now: Pyramid, earlier: Pyramid) -> CellMap:
        """The difference after illumination compensation: the earlier picture is relit by the local gain."""
        stretch, max_gain = self._tuning.gain_stretch, 1 + self._gain_tolerance
        ratios: ImageArray = cv2.divide(now.illumination, earlier.illumination, scale=stretch * _UNIT_GAIN)
        ratios -= (stretch - 1) * _UNIT_GAIN
        gains = cv2.convertScaleAbs(np.minimum(np.maximum(ratios, _UNIT_GAIN / max_gain), _UNIT_GAIN * max_gain))
        relit = cv2.multiply(earlier.half, cv2.resize(gains, now.half.shape[::-1]), scale=1 / _UNIT_GAIN)
        # Screens, captions and clipped highlights ignore the light, so any level between old and relit is no change.
        nearest = cv2.min(cv2.max(now.half, cv2.min(earlier.half, relit)), cv2.max(earlier.half, relit))
        return halved(cv2.absdiff(now.half, nearest))

    def _chroma_cells(self, now: Pyramid, earlier: Pyramid) -> CellMap | None:
        """The difference beyond what noise and the light can cause, or None if noise can cause it all."""
        if now.chroma is None or earlier.chroma is None:
            return None
        tuning, gain = self._tuning, self._gain_tolerance
        cells = cv2.absdiff(now.chroma, earlier.chroma)
        noise_sd = self._noise_sd_levels(now.chroma, earlier.chroma, tuning.max_colour_noise_levels)
        noise_levels = tuning.colour_noise_sds * noise_sd
        if cells.max() <= noise_levels:
            return None
        light_levels = cv2.convertScaleAbs(earlier.chroma, alpha=gain, beta=-MID_LEVEL * gain)
        return larger_component(cv2.subtract(cells, cv2.convertScaleAbs(light_levels, beta=noise_levels)))

    def _noise_sd_levels(self, now: ImageArray, earlier: ImageArray, max_levels: float) -> float:
        """A robust SD of the high-pass filtered difference, from a sample of rows."""
        tuning = self._tuning
        stride, lag = max(1, len(now) // tuning.noise_rows), tuning.noise_lag
        rows = cv2.subtract(now[stride // 2 :: stride], earlier[stride // 2 :: stride], dtype=cv2.CV_16S)
        high_pass = np.abs(rows[:, lag - 1 :: lag] - rows[:, : 1 - lag : lag])
        return min(max_levels, quantile(high_pass, tuning.noise_quantile) / tuning.noise_quantile_sds)


class _FlickerEstimator:
    """Follows the recent rises and falls of the brightness. Flicker has both, whereas a fade or a flash has one."""

    def __init__(self, tuning: FlickerTuning) -> None:
        self._tuning = tuning
        self._last_s = 0.0
        self._rises = self._falls = np.zeros(1, np.float32)

    def update(self, now: Pyramid, previous: Pyramid) -> float:
        """Return the gain tolerance: the share by which the brightness may vary without being a change."""
        tuning = self._tuning
        last_s, self._last_s = self._last_s, now.time_s
        swings = np.minimum(self._rises, self._falls)  # before this step, so that a flash does not excuse itself
        # Row by row, because a rolling shutter turns flicker into bands.
        steps = cv2.reduce(now.illumination / previous.illumination, 1, cv2.REDUCE_AVG) - 1
        decay = math.exp((last_s - now.time_s) / tuning.memory_s)
        self._rises, self._falls = np.maximum(decay * self._rises, steps), np.maximum(decay * self._falls, -steps)
        if last_s < tuning.learning_s:
            swings = np.maximum(self._rises, self._falls)
        return min(tuning.max_gain, tuning.steady_gain + tuning.gain_per_swing * float(swings.sum()) / len(swings))


def tiles(image: ImageArray, grid: TileTuning) -> Iterator[ImageArray]:
    (height, width), rows, columns = image.shape[:2], grid.rows, grid.columns
    for row in range(rows):
        band = image[row * height // rows : (row + 1) * height // rows]
        for column in range(columns):
            yield band[:, column * width // columns : (column + 1) * width // columns]


def quantile(values: ImageArray, share: float) -> float:
    """NumPy's own is slower, and imports a module when it is first called."""
    rank = int(share * values.size)
    return float(np.partition(values, rank, axis=None)[rank]) if values.size else 0
