"""A frame at the sizes that the skipper works with, and what changed between two of them."""

import math
from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from critfps.skipper.change.frames import Image as Image

CELL_PX = 4
PATCH_PX = 16
_LARGEST_AREA_PX = 1280 * 720  # larger frames are halved until they fit
_UNIT_GAIN = 200  # gains are held in 8 bits, because OpenCV multiplies those fastest
_STEADY_GAIN, _LARGEST_GAIN = 0.04, 0.27
_NOISE_CEILING = 6.0  # in grey levels after smoothing; white noise of SD 15 gives about this much


def halved(image: Image) -> Image:
    rows, columns = (size // 2 for size in image.shape)
    if not rows or not columns:
        return image
    return cv2.resize(image[: 2 * rows, : 2 * columns], (columns, rows), interpolation=cv2.INTER_AREA)


class Picture:
    """A copy of one grey frame. Lengths in this package are in pixels of `sharp`, which is `shrink` times smaller."""

    def __init__(self, grey: Image, time_s: float) -> None:
        self.time_s, self.shrink = time_s, 1
        while grey.size > _LARGEST_AREA_PX and min(grey.shape) >= 2 * PATCH_PX:
            grey, self.shrink = halved(grey), 2 * self.shrink
        self.sharp = grey.copy() if self.shrink == 1 else grey
        self.half: Image = cv2.pyrDown(self.sharp)
        self.eighth = halved(halved(self.half))
        # The constant keeps the ratio of two black pictures at 1.
        self.brightness: Image = cv2.boxFilter(halved(self.eighth), cv2.CV_32F, (3, 3)) + np.float32(1)

    @cached_property
    def smooth(self) -> Image:
        return cv2.GaussianBlur(self.sharp, (5, 5), 0, borderType=cv2.BORDER_REPLICATE)


@dataclass(frozen=True)
class Change:
    """How two pictures differ, apart from the lighting. All values are in grey levels."""

    cells: Image
    """The mean difference in each square of CELL_PX."""
    peak: float
    mean: float
    noise: float
    glow: float
    """How much the brightness of a typical area changed, lighting included."""
    strength: float
    """The change as a multiple of the most that noise could cause."""

    @property
    def is_real(self) -> bool:
        return self.strength > 1

    def stands_out(self, gain_limit: float) -> bool:
        """Whether the change is real, and also unlike the faint specks that compression strews over a noisy picture."""
        flicker = gain_limit - _STEADY_GAIN
        if not 1 < self.strength < 3 or self.mean > 1 + 1.2 * self.noise + 12 * flicker:
            return self.is_real
        if self.strength < 1 + 2.5 * flicker:  # flicker makes the specks stronger
            return False
        peaks = sorted(
            int(tile.max(initial=0)) for band in np.array_split(self.cells, 4) for tile in np.array_split(band, 6, 1)
        )
        return self.peak > 2.2 * peaks[-6]


def change_between(now: Picture, earlier: Picture, gain_limit: float) -> Change:
    """A change of brightness that is smooth across the picture and within `gain_limit` does not count."""
    # The gain is overstated by half, because burnt-out areas hide a part of it.
    ratio = cv2.divide(now.brightness, earlier.brightness, scale=1.5 * _UNIT_GAIN) - _UNIT_GAIN / 2
    most = 1 + gain_limit
    gains = cv2.convertScaleAbs(np.minimum(np.maximum(ratio, _UNIT_GAIN / most), _UNIT_GAIN * most))
    relit = cv2.multiply(earlier.half, cv2.resize(gains, now.half.shape[::-1]), scale=1 / _UNIT_GAIN)
    # Screens, captions and burnt-out areas do not follow the light, so anything between old and relit is no change.
    nearest = cv2.min(cv2.max(now.half, cv2.min(earlier.half, relit)), cv2.max(earlier.half, relit))
    cells = halved(cv2.absdiff(now.half, nearest))
    noise, peak = _noise(now.half, earlier.half), float(cells.max())
    glows = cv2.absdiff(now.brightness, earlier.brightness).ravel()
    glows.partition(len(glows) // 2)
    glow = float(glows[len(glows) // 2])
    # Flicker is never quite a gain: it falls unevenly, and cameras and encoders bend it.
    slack = min(glow, 128 * (gain_limit - _STEADY_GAIN))
    patch_peak = float(halved(halved(cells)).max())
    strength = max(peak / (cell_threshold(noise) + slack), patch_peak / (_patch_threshold(noise) + slack))
    return Change(cells, peak, cv2.mean(cells)[0], noise, glow, strength)


def cell_threshold(noise: float) -> float:
    """The most that noise and compression change one cell."""
    return 7 + 3 * noise


def _patch_threshold(noise: float) -> float:
    return 3.5 + 1.4 * noise


def _noise(now: Image, earlier: Image) -> float:
    """The SD of the difference's fine grain. Motion raises it too, so it has a ceiling."""
    step = max(1, now.shape[0] // 12)
    rows = cv2.subtract(now[step // 2 :: step], earlier[step // 2 :: step], dtype=cv2.CV_16S)
    grain = np.abs(rows[:, 3::4] - rows[:, :-3:4]).ravel()
    if not grain.size:
        return 0.0
    # A high quantile still finds the noise when black borders fill much of the picture.
    rank = int(0.85 * grain.size)
    grain.partition(rank)
    return min(_NOISE_CEILING, float(grain[rank]) / 2.04)  # the ratio for Gaussian noise


class Lighting:
    """Learns whether the light flickers. Flicker goes both up and down, whereas a fade or a flash does not."""

    _MEMORY_S = 0.3
    _LEARNING_S = 0.06

    def __init__(self) -> None:
        self._start_s = math.inf
        self._rise = self._fall = np.zeros(1, np.float32)

    def gain_limit(self, now: Picture, previous: Picture) -> float:
        """Take the next pair of pictures, and return the share by which brightness may vary unnoticed."""
        self._start_s = min(self._start_s, previous.time_s)
        swing = float(np.minimum(self._rise, self._fall).sum()) / len(self._rise)
        # Row by row, because a rolling shutter turns flicker into bands.
        steps = cv2.reduce(now.brightness / previous.brightness, 1, cv2.REDUCE_AVG) - 1
        decay = math.exp((previous.time_s - now.time_s) / self._MEMORY_S)
        self._rise, self._fall = np.maximum(decay * self._rise, steps), np.maximum(decay * self._fall, -steps)
        if previous.time_s - self._start_s < self._LEARNING_S:
            return _LARGEST_GAIN
        return min(_LARGEST_GAIN, _STEADY_GAIN + 4 * swing)
