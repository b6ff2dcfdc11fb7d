"""The study file's [stimulus] section, which each condition may vary."""

from typing import Annotated, Literal

from pydantic import Field

from critfps.common.settings_file import Section
from stimuli.motion import Direction
from stimuli.scene import Gaze

CodeValue = Annotated[int, Field(ge=0, le=255)]


class Stimulus(Section):
    direction: Direction = "right"
    pattern: Literal["bar", "grating", "image"] = "bar"
    bar_level: CodeValue = 255
    """Also a grating's other extreme."""
    background_level: CodeValue = 0
    width_deg: float | None = Field(default=None, gt=0, le=180)
    """A bar's size along its motion, in any direction."""
    height_deg: float | None = Field(default=None, gt=0, le=180)
    """Its size across the motion."""
    edge_blur_deg: float = Field(default=0, ge=0, le=20)
    cycles_per_deg: float = Field(default=1, ge=0.001, le=1000)
    image: str | None = Field(default=None, min_length=1)
    gaze: Gaze = "free"
    path: Literal["wrapping", "centred"] = "wrapping"
    gap_level: CodeValue | None = None

    @property
    def levels(self) -> tuple[int, int]:
        """The darker and the lighter one."""
        return min(self.bar_level, self.background_level), max(self.bar_level, self.background_level)
