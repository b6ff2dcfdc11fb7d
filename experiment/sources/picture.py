"""A user's picture, panned across the screen."""

import math
import warnings
from functools import lru_cache

import numpy as np

from experiment.sources.source import STILL_CYCLES, Source
from stimuli.luminance import Floats
from stimuli.marks import PursuitTarget
from stimuli.motion import Motion, Pattern, Pixels
from stimuli.picture import fitted_picture

# A seam is an edge that is this much stronger than any other line across the picture, and strong enough to see.
_SEAM_RATIO = 1.5
_LEAST_SEAM_CODES = 10
_SHARES_OF_STEP = (0.29, 0.47, 0.61)  # no small number of cycles makes all of these whole
_SAMPLED_LINES = 64


class PictureSource(Source):
    has_levels = False
    shows_file = True

    def pattern(self, motion: Motion) -> Pattern:
        return self._pan(motion, self._picture)

    def pattern_with_target(self, motion: Motion, target: PursuitTarget) -> Pattern:
        return self._pan(motion, target.painted_on(self._picture))

    def methods_phrase(self, levels: str) -> str:
        return f"A picture (SHA-256 {self.file_sha256[:12] or 'unknown'}…{levels and f', {levels}'})"

    def check(self) -> None:
        """Where the picture wraps round, its two ends meet."""
        if not self.is_loaded:
            return
        *inner, seam = np.abs(np.roll(self._lines, -1, axis=1) - self._lines).mean(axis=(0, 2))
        if seam > max(_LEAST_SEAM_CODES, _SEAM_RATIO * max(inner)):
            warnings.warn(
                f"The two ends of the picture {self.stimulus.image} differ by {seam:.0f} code values on average, so a "
                "sharp edge (a seam) will move with it, and people may judge that edge. Use a picture whose ends match "
                f"and which has the screen's size, {self.screen.width_px} x {self.screen.height_px}, since any other "
                "is scaled and cropped.",
                stacklevel=2,
            )

    def stands_still(self, speed_deg_s: float, rate_hz: float) -> bool:
        """A picture may repeat itself, as stripes do. It is then more like itself after a step than within one."""
        if not self.is_loaded:
            return False
        lines, step_px = self._lines, speed_deg_s * self.screen.pixels_per_degree / rate_hz
        shifts_px = (round(share * step_px) for share in (1, *_SHARES_OF_STEP))
        after, *within = (np.abs(np.roll(lines, shift_px, axis=1) - lines).mean() for shift_px in shifts_px)
        return bool(after < math.sin(math.pi * STILL_CYCLES) * max(within))  # for a sine, this is the grating's rule

    def description(self) -> dict[str, object]:
        return {"image_sha256": self.file_sha256}

    @property
    def drawing_cost(self) -> float:
        return 2 + self._picture.ndim  # colour costs more than grey

    def mean_light(self) -> Floats:
        return _histograms(self.file_bytes, self.screen.size_px) @ self.transfer.light_of(np.arange(256))

    @property
    def _picture(self) -> Pixels:
        assert self.file_bytes is not None, "the study was loaded without its pictures"
        return fitted_picture(self.file_bytes, self.screen.size_px)

    @property
    def _lines(self) -> Floats:
        return _lines_along(self.file_bytes, self.screen.size_px, self.motion(0, 0).is_vertical)

    def _pan(self, motion: Motion, picture: Pixels) -> Pattern:
        from stimuli.pan import Pan  # it loads OpenCV, which no other pattern needs

        return Pan(motion, picture, self.transfer)


@lru_cache(maxsize=8)
def _histograms(file_bytes: bytes, size_px: tuple[int, int]) -> Floats:
    """For each channel, the share of the pixels at each code value."""
    channels = np.atleast_3d(fitted_picture(file_bytes, size_px)).T
    return np.array([np.bincount(channel.ravel(), minlength=256) / channel.size for channel in channels])


@lru_cache(maxsize=8)
def _lines_along(file_bytes: bytes, size_px: tuple[int, int], is_vertical: bool) -> Floats:
    """An even sample of the lines that run along the motion: line by place by channel, in code values."""
    picture = np.atleast_3d(fitted_picture(file_bytes, size_px))
    lines = picture.swapaxes(0, 1) if is_vertical else picture
    return lines[:: max(1, len(lines) // _SAMPLED_LINES)].astype(float)
