"""How two pictures differ in brightness and in colour, apart from noise and light. Levels run from 0 to 255."""

from collections.abc import Iterator
from dataclasses import dataclass

import cv2
import numpy as np

from critfps.skipper.change.frames import MID_LEVEL, Image
from critfps.skipper.change.lighting import STEADY_GAIN
from critfps.skipper.change.pictures import Picture, halved, larger_component

CLEAR_STRENGTH = 3
"""No encoder's error is this strong."""
SCATTERED_TILES = 6
"""A change in a quarter of the tiles is scattered, as noise is and an event is not."""

_TILE_ROWS, _TILE_COLUMNS = 4, 6
_UNIT_GAIN = 200  # gains are held in 8 bits, because OpenCV multiplies those fastest
_GAIN_STRETCH = 1.5  # burnt-out areas hide a part of a gain, so it is overstated
_FLICKER_SLACK_LEVELS = MID_LEVEL  # for each unit of gain: flicker falls unevenly, and cameras and encoders bend it

# What compression alone changes a cell and a patch by, and how many SDs of noise come on top of that.
_CELL_FLOOR_LEVELS, _CELL_SDS = 7, 3
_PATCH_FLOOR_LEVELS, _PATCH_SDS = 3.5, 1.4
_COLOUR_SDS = 6  # colour noise comes in blotches, which do not average out within a cell

_NOISE_ROWS, _NOISE_LAG = 12, 4  # a sample is enough; neighbours this far apart do not share their noise
_NOISE_QUANTILE, _QUANTILE_SDS = 0.85, 2.04  # high enough to miss black borders, and its value for Gaussian noise
_NOISE_CEILING_LEVELS, _COLOUR_CEILING_LEVELS = 6, 7  # motion looks like noise too; white noise of SD 15 gives 6

# The specks that compression strews over a noisy picture keep the mean change below these levels.
_SPECK_MEAN_LEVELS, _SPECK_MEAN_SDS = 1, 1.2
_SPECK_STRENGTH_PER_GAIN = 2.5  # flicker makes the specks stronger
_SPECK_RATIO = 2.2  # the strongest speck is less than this many times a scattered one


@dataclass(frozen=True)
class Change:
    cells: Image
    """The mean difference in each square of CELL_PX."""
    peak: float
    mean: float
    noise: float
    strength: float
    """The change as a multiple of the most that noise could cause."""

    @property
    def is_real(self) -> bool:
        return self.strength > 1

    def stands_out(self, gain_limit: float) -> bool:
        """Whether the change is real, and also unlike the faint specks that compression strews over a noisy picture."""
        most_mean = _SPECK_MEAN_LEVELS + _SPECK_MEAN_SDS * self.noise
        if not 1 < self.strength < CLEAR_STRENGTH or self.mean > most_mean:
            return self.is_real
        if self.strength < 1 + _SPECK_STRENGTH_PER_GAIN * (gain_limit - STEADY_GAIN):
            return False
        peaks = sorted(int(tile.max(initial=0)) for tile in tiles(self.cells))
        return self.peak > _SPECK_RATIO * peaks[-SCATTERED_TILES]


@dataclass(frozen=True)
class Difference:
    """`colour` is None if the colours differ by no more than their noise."""

    grey: Change
    colour: Change | None

    @property
    def peak(self) -> float:
        return max(self.grey.peak, self.colour.peak if self.colour else 0)

    @property
    def strength(self) -> float:
        return max(self.grey.strength, self.colour.strength if self.colour else 0)

    @property
    def is_real(self) -> bool:
        return self.strength > 1

    def stands_out(self, gain_limit: float) -> bool:
        return any(each.stands_out(gain_limit) for each in (self.grey, self.colour) if each)


def difference(now: Picture, earlier: Picture, gain_limit: float) -> Difference:
    """A change of light that is smooth across the picture and within `gain_limit` does not count."""
    noise = _noise(now.half, earlier.half, _NOISE_CEILING_LEVELS)
    light_levels = quantile(cv2.absdiff(now.brightness, earlier.brightness), 0.5)
    slack = min(light_levels, _FLICKER_SLACK_LEVELS * (gain_limit - STEADY_GAIN))

    def judged(cells: Image) -> Change:
        peak, patch_peak = float(cells.max()), float(halved(halved(cells)).max())
        patch_threshold = _PATCH_FLOOR_LEVELS + _PATCH_SDS * noise
        strength = max(peak / (cell_threshold(noise) + slack), patch_peak / (patch_threshold + slack))
        return Change(cells, peak, cv2.mean(cells)[0], noise, strength)

    colour_cells = _colour_cells(now, earlier, gain_limit)
    colour = None if colour_cells is None else judged(colour_cells)
    return Difference(judged(_grey_cells(now, earlier, gain_limit)), colour)


def cell_threshold(noise: float) -> float:
    """The most that noise and compression change one cell."""
    return _CELL_FLOOR_LEVELS + _CELL_SDS * noise


def tiles(image: Image) -> Iterator[Image]:
    height, width = image.shape[:2]
    for row in range(_TILE_ROWS):
        band = image[row * height // _TILE_ROWS : (row + 1) * height // _TILE_ROWS]
        for column in range(_TILE_COLUMNS):
            yield band[:, column * width // _TILE_COLUMNS : (column + 1) * width // _TILE_COLUMNS]


def quantile(values: Image, share: float) -> float:
    """NumPy's own is slower, and imports a module when it is first called."""
    rank = int(share * values.size)
    return float(np.partition(values, rank, axis=None)[rank]) if values.size else 0


def _grey_cells(now: Picture, earlier: Picture, gain_limit: float) -> Image:
    ratios: Image = cv2.divide(now.brightness, earlier.brightness, scale=_GAIN_STRETCH * _UNIT_GAIN)
    ratios -= (_GAIN_STRETCH - 1) * _UNIT_GAIN
    most = 1 + gain_limit
    gains = cv2.convertScaleAbs(np.minimum(np.maximum(ratios, _UNIT_GAIN / most), _UNIT_GAIN * most))
    relit = cv2.multiply(earlier.half, cv2.resize(gains, now.half.shape[::-1]), scale=1 / _UNIT_GAIN)
    # Screens, captions and burnt-out areas do not follow the light, so anything between old and relit is no change.
    nearest = cv2.min(cv2.max(now.half, cv2.min(earlier.half, relit)), cv2.max(earlier.half, relit))
    return halved(cv2.absdiff(now.half, nearest))


def _colour_cells(now: Picture, earlier: Picture, gain_limit: float) -> Image | None:
    if now.chroma is None or earlier.chroma is None:
        return None
    cells = cv2.absdiff(now.chroma, earlier.chroma)
    noise_levels = _COLOUR_SDS * _noise(now.chroma, earlier.chroma, _COLOUR_CEILING_LEVELS)
    if cells.max() <= noise_levels:
        return None
    by_light = cv2.convertScaleAbs(earlier.chroma, alpha=gain_limit, beta=-MID_LEVEL * gain_limit)
    return larger_component(cv2.subtract(cells, cv2.convertScaleAbs(by_light, beta=noise_levels)))


def _noise(now: Image, earlier: Image, ceiling_levels: float) -> float:
    """The SD of the difference's fine grain."""
    step = max(1, len(now) // _NOISE_ROWS)
    rows = cv2.subtract(now[step // 2 :: step], earlier[step // 2 :: step], dtype=cv2.CV_16S)
    grain = np.abs(rows[:, _NOISE_LAG - 1 :: _NOISE_LAG] - rows[:, : 1 - _NOISE_LAG : _NOISE_LAG])
    return min(ceiling_levels, quantile(grain, _NOISE_QUANTILE) / _QUANTILE_SDS)
