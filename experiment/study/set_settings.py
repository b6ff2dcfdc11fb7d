"""The study file's [sets] and [skipper] sections, and what is measured in the clips that they name."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from critfps.common.settings_file import Section
from experiment.study.procedure_settings import Speed
from stimuli.luminance import TYPICAL_DISPLAY

MAX_CAPTURE_HZ = 20_000
HIDDEN_FOLDER = "FOLDER/"
"""In a record, it replaces the folder of an absolute path, which may hold a user's name."""
_CLIP_KEYS = ("capture_hz", "start_s", "end_s")


class OwnSet(Section):
    speed_deg_s: Speed | None = None
    """A clip's is measured, unless it is given."""
    exposure_ms: float | None = Field(default=None, ge=0, le=1000)
    shutter_deg: float | None = Field(default=None, ge=0, le=360)
    clip: str | None = Field(default=None, min_length=1)
    capture_hz: float | None = Field(default=None, ge=1, le=MAX_CAPTURE_HZ)
    start_s: float | None = Field(default=None, ge=0, le=86_400)
    end_s: float | None = Field(default=None, gt=0, le=86_400)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.clip:
            if self.exposure_ms is None or self.shutter_deg is not None:
                raise ValueError("a clip needs exposure_ms, the camera's exposure time, and has no shutter_deg")
            if self.end_s is not None and self.end_s <= (self.start_s or 0):
                raise ValueError("end_s must be later than start_s")
        elif given := [key for key in _CLIP_KEYS if getattr(self, key) is not None]:
            raise ValueError(f'{given[0]} needs clip = "FILE"')
        elif self.speed_deg_s is None:
            raise ValueError("speed_deg_s is missing. Add it, or name a clip")
        elif (self.exposure_ms is None) == (self.shutter_deg is None):
            raise ValueError("give either exposure_ms or shutter_deg")
        return self


class SkipperSettings(Section):
    model: str = Field(default="thesis", min_length=1)
    mode: Literal["greedy", "perceptual", "merged", "auto"] = "perceptual"


class ClipVersion(Section):
    """A choice of a clip's frames."""

    levels: list[float]
    """Ascending: all that give these frames."""
    frames: list[int]
    """Counted from the clip's `first_frame`."""
    bits: int | None = None

    @property
    def level(self) -> float:
        """Rates are rounded up, so the frames are only just enough for the highest offset. It stands for the rest."""
        return self.levels[-1]


class ClipContent(Section):
    """Of the part of a clip that is shown."""

    frame_count: int
    median_speed_deg_s: float | None
    high_speed_deg_s: float | None
    """At `SPEED_PERCENTILE`. Both speeds are None if the motion of every frame is unknown."""
    unknown_share: float
    repeated_share: float
    flashes_per_s: float
    mean_light: float
    """From 0 for black to 1 for white, on a typical display."""


SPEED_PERCENTILE = 90
"""People call a clip jerky if a part of it is, so its faster moments count. Its very fastest may be a misreading."""


class MeasuredClip(Section):
    """It is filled in when the clip is read, and the record keeps it. So a record needs no clip to be understood."""

    capture_hz: float
    first_frame: int
    is_whole_file: bool = True
    size_px: list[int]
    """As it is shown."""
    scale: float
    """Below 1 if it was made smaller to fit the screen."""
    content: ClipContent
    model_source: str
    predicted_hz: float | None
    """The critical rate that [skipper]'s model gives for the set's speed and exposure."""
    is_extrapolated: bool
    skip_options: dict[str, float]
    """The numbers with which `skip` decides as the study's skipper does, by the names of its options."""
    full_rate_bits: int | None = None
    versions: list[ClipVersion] = Field(default_factory=list)
    """Ascending. Constant rates have them only if they are rated, for the sake of their bits."""
    examples: list[ClipVersion] = Field(default_factory=list)
    """Through the skipper, a clearly jerky one and one at the full rate, for practice and catch trials."""

    def version_at(self, level: float) -> ClipVersion:
        return next(each for each in (*self.versions, *self.examples) if level in each.levels)


def joint_sha256(clips: Mapping[str, MeasuredClip], file_sha256: Mapping[str, str]) -> str:
    """It differs between two studies unless they show the same parts of the same files, under the same labels."""
    parts = [
        (label, file_sha256[f"sets.{label}.clip"], each.first_frame, each.content.frame_count, each.capture_hz)
        for label, each in sorted(clips.items())
    ]
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()


def mean_code_value(clips: Iterable[MeasuredClip]) -> int:
    """The grey that has the clips' mean light."""
    return int(TYPICAL_DISPLAY.encode(np.array(np.mean([each.content.mean_light for each in clips] or 0))))
