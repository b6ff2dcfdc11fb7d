"""A user's picture, panned across the screen."""

from functools import lru_cache

import numpy as np

from experiment.sources.source import Source
from stimuli.luminance import Floats
from stimuli.marks import PursuitTarget
from stimuli.motion import Motion, Pattern, Pixels
from stimuli.picture import fitted_picture


class PictureSource(Source):
    has_levels = False
    shows_file = True

    def pattern(self, motion: Motion) -> Pattern:
        return self._pan(motion, self._picture)

    def pattern_with_target(self, motion: Motion, target: PursuitTarget) -> Pattern:
        return self._pan(motion, target.painted_on(self._picture))

    def methods_phrase(self, levels: str) -> str:
        return f"A picture (SHA-256 {self.file_sha256[:12] or 'unknown'}…)"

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

    def _pan(self, motion: Motion, picture: Pixels) -> Pattern:
        from stimuli.pan import Pan  # it loads OpenCV, which no other pattern needs

        return Pan(motion, picture, self.transfer)


@lru_cache(maxsize=8)
def _histograms(file_bytes: bytes, size_px: tuple[int, int]) -> Floats:
    """For each channel, the share of the pixels at each code value."""
    channels = np.atleast_3d(fitted_picture(file_bytes, size_px)).T
    return np.array([np.bincount(channel.ravel(), minlength=256) / channel.size for channel in channels])
