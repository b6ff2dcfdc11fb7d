"""What surrounds a study's clips. Each set has a clip of its own, whose frames `experiment.clips` prepares."""

from dataclasses import dataclass

import numpy as np

from experiment.sources.source import Source
from stimuli.luminance import Floats
from stimuli.motion import Motion, Pattern, Pixels


@dataclass(frozen=True)
class _EvenField:
    level: int

    def pixels(self, time_s: float) -> Pixels:
        return np.full((1, 1), self.level, np.uint8)


@dataclass(frozen=True)
class ClipSource(Source):
    """`file_sha256` is a hash over all of the study's clips."""

    mean_level: int = 0
    """The grey that has the clips' mean light."""

    has_levels = False

    def pattern(self, motion: Motion) -> Pattern:
        return _EvenField(self.mean_level)

    def motion(self, speed_deg_s: float, exposure_ms: float) -> Motion:
        return Motion(self.screen, 0, 0)

    def mean_light(self) -> Floats:
        return self.transfer.light_of([self.mean_level])

    def stands_still(self, speed_deg_s: float, rate_hz: float) -> bool:
        return False

    def methods_phrase(self, levels: str) -> str:
        return "Each clip"

    def description(self) -> dict[str, object]:
        return {"pattern": "clip", "direction": None, "clips_sha256": self.file_sha256}

    @property
    def sight(self) -> str:
        return "a video"
