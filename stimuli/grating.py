"""A sine grating that drifts, as a camera would record it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from stimuli.luminance import LINEAR, Transfer
from stimuli.motion import Motion, Pixels


@dataclass(frozen=True)
class Grating:
    """Its light runs between the two levels. At time 0 it is half way, and rising, at the edge where it enters."""

    motion: Motion
    cycles_per_deg: float
    transfer: Transfer = LINEAR
    level: int = 255
    background_level: int = 0

    def pixels(self, time_s: float) -> Pixels:
        # A mean of shifted sines is one sine, whose amplitude and phase are those of the shifts' mean phasor.
        phasor = np.exp(-1j * self._radians_per_px * self.motion.travelled_px(time_s)).mean()
        low, high = self.transfer.light_of([self.background_level, self.level])
        light = (low + high) / 2 + (high - low) / 2 * (phasor * self._wave).imag
        return self.motion.on_screen(self.transfer.encode(light))

    @property
    def _radians_per_px(self) -> float:
        return 2 * np.pi * self.cycles_per_deg / self.motion.screen.pixels_per_degree

    @cached_property
    def _wave(self) -> NDArray[np.complex128]:
        """Averaged over each pixel."""
        centres_px = np.arange(self.motion.length_px) + 0.5
        return np.asarray(np.exp(1j * self._radians_per_px * centres_px) * np.sinc(self._radians_per_px / 2 / np.pi))
