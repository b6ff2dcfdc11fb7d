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


@dataclass(frozen=True)
class Bar:
    """The bar spans the screen across its motion, and a fifth of the screen along it."""

    motion: Motion
    transfer: Transfer = LINEAR
    level: int = 255
    background_level: int = 0
    edge_blur_deg: float = 0
    """The SD of a Gaussian."""

    def pixels(self, time_s: float) -> Pixels:
        starts_px, length_px = self.motion.travelled_px(time_s), self.motion.length_px
        if 0 < self._sd_px < _WIDE_SD_PX:
            covered = (self._soft_slopes(starts_px) - self._soft_slopes(starts_px + BAR_SHARE * length_px)).cumsum()
            covered += BAR_SHARE - covered.mean()
        else:
            covered = coverage(starts_px, BAR_SHARE * length_px, length_px)
            if self._sd_px:
                covered = np.fft.irfft(np.fft.rfft(covered) * self._spectrum, length_px)
        background, bar = self._lights
        return self.motion.on_screen(self.transfer.encode(background + (bar - background) * covered))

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
        reach = math.ceil(_REACH_SDS * self._sd_px) + 2
        z = np.add.outer(-np.arange(_PHASES) / _PHASES, np.arange(-reach - 1, reach + 2)) / self._sd_px
        integral = z * np.vectorize(math.erfc)(-z / math.sqrt(2)) / 2 + np.exp(-z * z / 2) / math.sqrt(2 * math.pi)
        return np.arange(-reach, reach + 1), np.diff(self._sd_px * integral, 2)

    @cached_property
    def _spectrum(self) -> Floats:
        return np.asarray(np.exp(-2 * (np.pi * self._sd_px * np.fft.rfftfreq(self.motion.length_px)) ** 2))

    @cached_property
    def _sd_px(self) -> float:
        return round(self.edge_blur_deg * self.motion.screen.pixels_per_degree, 6)

    @cached_property
    def _lights(self) -> Floats:
        return self.transfer.light_of([self.background_level, self.level])
