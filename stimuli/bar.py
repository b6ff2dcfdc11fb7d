"""A bar that moves over a background and wraps round, as a camera would record it."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from stimuli.luminance import LINEAR, Floats, Transfer
from stimuli.motion import Motion, Pixels, coverage

BAR_SHARE = 1 / 5
_REACH_SDS = 7
# From this SD on, it no longer matters where in its pixel an edge lies, and the pixels themselves can be blurred.
_WIDE_SD_PX = 8
_PHASES = 64


def soft_ramp(z: Floats) -> Floats:
    """The integral of the cumulative normal."""
    return np.asarray(z * np.vectorize(math.erfc)(-z / math.sqrt(2)) / 2 + np.exp(-z * z / 2) / math.sqrt(2 * math.pi))


@dataclass(frozen=True)
class Bar:
    """The bar spans the screen across its motion. By default it covers a fifth of the screen along it."""

    motion: Motion
    transfer: Transfer = LINEAR
    level: int = 255
    background_level: int = 0
    edge_blur_deg: float = 0
    """The SD of a Gaussian."""
    length_share: float = BAR_SHARE
    opacity: float = 1

    def pixels(self, time_s: float) -> Pixels:
        covered = self.covered(self.motion.travelled_px(time_s))
        return self.motion.on_screen(self.transfer.encode(self.light(self.opacity * covered)))

    def covered(self, starts_px: Floats) -> Floats:
        """The mean share of each pixel that the bar covers, counted from where it enters."""
        length_px = self.motion.length_px
        width_px = self.length_share * length_px
        if 0 < self.sd_px < _WIDE_SD_PX:
            covered = (self._soft_slopes(starts_px) - self._soft_slopes(starts_px + width_px)).cumsum()
            return np.asarray(covered + (self.length_share - covered.mean()))
        covered = coverage(starts_px, width_px, length_px)
        return np.fft.irfft(np.fft.rfft(covered) * self._spectrum, length_px) if self.sd_px else covered

    def light(self, covered: Floats) -> Floats:
        background, bar = self._lights
        return np.asarray(background + (bar - background) * covered)

    @cached_property
    def reach_px(self) -> int:
        """How far beyond an edge its blur can change a pixel."""
        return math.ceil(_REACH_SDS * self.sd_px) + 2

    def _soft_slopes(self, edges_px: Floats) -> Floats:
        """The pixel-to-pixel rise of the mean image of soft edges."""
        offsets, slopes = self._edge_shapes
        first = math.floor(edges_px.min())
        places = (edges_px - first) * _PHASES
        below = places.astype(np.intp)
        rows, part = int(below.max() + 1) // _PHASES + 1, places - below
        counts = np.bincount(below, 1 - part, rows * _PHASES) + np.bincount(below + 1, part, rows * _PHASES)
        pixels = np.add.outer(np.arange(first, first + rows), offsets) % self.motion.length_px
        rises = counts.reshape(rows, _PHASES) @ slopes / len(edges_px)
        return np.asarray(np.bincount(pixels.ravel(), rises.ravel(), self.motion.length_px), np.float64)

    @cached_property
    def _edge_shapes(self) -> tuple[NDArray[np.intp], Floats]:
        """The pixels round an edge, and their rises for each place of the edge within its pixel."""
        reach = self.reach_px
        z = np.add.outer(-np.arange(_PHASES) / _PHASES, np.arange(-reach - 1, reach + 2)) / self.sd_px
        return np.arange(-reach, reach + 1), np.diff(self.sd_px * soft_ramp(z), 2)

    @cached_property
    def _spectrum(self) -> Floats:
        return np.asarray(np.exp(-2 * (np.pi * self.sd_px * np.fft.rfftfreq(self.motion.length_px)) ** 2))

    @cached_property
    def sd_px(self) -> float:
        return round(self.edge_blur_deg * self.motion.screen.pixels_per_degree, 6)

    @cached_property
    def _lights(self) -> Floats:
        return self.transfer.light_of([self.background_level, self.level])
