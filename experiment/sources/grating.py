"""A drifting sine grating."""

import warnings

import numpy as np

from critfps import InputError
from experiment.sources.source import Source
from stimuli.grating import Grating
from stimuli.luminance import Floats
from stimuli.motion import Motion


class GratingSource(Source):
    own_keys = ("cycles_per_deg",)
    luminance_is_mean = True
    has_blur_nulls = True

    def pattern(self, motion: Motion) -> Grating:
        stimulus = self.stimulus
        return Grating(motion, stimulus.cycles_per_deg, self.transfer, stimulus.bar_level, stimulus.background_level)

    def methods_phrase(self, levels: str) -> str:
        return f"A sine grating of {self.stimulus.cycles_per_deg:g} cycles/deg ({levels})"

    def check(self) -> None:
        """Above the pixels' Nyquist frequency, a grating aliases."""
        cycles_per_deg = self.stimulus.cycles_per_deg
        if cycles_per_deg >= (nyquist_per_deg := self.screen.pixels_per_degree / 2):
            raise InputError(
                f"This screen cannot show {cycles_per_deg:g} cycles per degree. Its pixels allow fewer than "
                f"{nyquist_per_deg:.3g}. Lower cycles_per_deg, or move the participant further away."
            )

    def check_showing(self, speed_deg_s: float, rate_hz: float) -> None:
        """A grating also aliases if it drifts at more than half of the frame rate."""
        drift_hz = self.stimulus.cycles_per_deg * speed_deg_s
        if 2 * drift_hz > rate_hz:
            warnings.warn(
                f"The grating passes at up to {drift_hz:.3g} cycles per second. Below {2 * drift_hz:.3g} Hz it "
                "can seem to stand still or to move backwards. To avoid that, lower cycles_per_deg or the speeds.",
                stacklevel=2,
            )

    @property
    def cycle_deg(self) -> float:
        return 1 / self.stimulus.cycles_per_deg

    def mean_light(self) -> Floats:
        """Over whole cycles, wherever the screen cuts them."""
        return np.atleast_1d(self.transfer.light_of(self.stimulus.levels).mean())
