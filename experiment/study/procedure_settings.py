"""The study file's [procedure] section."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from critfps.common.settings_file import Section
from experiment.responses import RESPONSES
from experiment.responses.forced_choice import FORCED_CHOICE
from experiment.responses.rating import RATING, USUAL_SCALE

Method = Literal["staircase", "bayesian", "constant"]
Hertz = Annotated[float, Field(ge=1, le=1000)]
StepHertz = Annotated[float, Field(ge=0.1, le=1000)]
Milliseconds = Annotated[float, Field(ge=0.05, le=1000)]
MAX_SPEED_DEG_S = 1000
Speed = Annotated[float, Field(gt=0, le=MAX_SPEED_DEG_S)]

USUAL_OFFSETS_HZ = tuple(map(float, range(-28, 33, 4)))
"""From about 15 Hz on the screen, to well beyond the 20 Hz more that the thesis's most sensitive viewer needed."""


class ProcedureSettings(Section):
    variable: Literal["frame_rate_hz", "jitter_ms", "offset_hz"] = "frame_rate_hz"
    rate_hz: Hertz | None = None
    """Where the jitter is moved."""
    task: Literal["jerky", "compare", "rating"] = "jerky"
    scale: list[Annotated[int, Field(ge=0, le=9)]] = Field(default=[*USUAL_SCALE], min_length=2, max_length=2)
    reference_hz: Hertz | None = None
    duration_s: float | None = Field(default=None, ge=0.2, le=60)
    method: Method = "staircase"
    levels: list[Annotated[float, Field(ge=-1000, le=1000)]] | None = Field(default=None, min_length=2, max_length=1000)
    start_hz: Hertz = 20.0
    min_hz: Hertz = 10.0
    max_hz: Hertz = 90.0
    coarse_step_hz: StepHertz = 10.0
    fine_step_hz: StepHertz = 2.0
    max_ms: Milliseconds | None = None
    coarse_step_ms: Milliseconds = 2.0
    fine_step_ms: Milliseconds = 0.5
    coarse_reversals: int = Field(default=4, ge=0, le=100)
    fine_reversals: int = Field(default=12, ge=1, le=100)
    max_trials_per_set: int = Field(default=100, ge=2, le=1000)
    max_trials_at_bound: int = Field(default=6, ge=1, le=1000)
    trials_per_set: int = Field(default=15, ge=1, le=1000)
    constant_levels: int | None = Field(default=None, ge=2, le=1000)
    target_sd_hz: float | None = Field(default=None, gt=0)
    vary_speed: bool | None = None
    min_speed_deg_s: Speed = 6.0
    max_speed_deg_s: Speed = 72.5
    practice_trials: int = Field(default=4, ge=0, le=100)
    catch_fraction: float = Field(default=0.05, ge=0, le=0.5)
    min_view_s: float = Field(default=1.0, ge=0, le=60)
    gap_s: float = Field(default=0.5, ge=0, le=60)
    feedback: bool = False

    @property
    def moves_rate(self) -> bool:
        return self.variable == "frame_rate_hz"

    @model_validator(mode="after")
    def _check_variable(self) -> Self:
        if self.variable != "jitter_ms":
            for key in ("rate_hz", "max_ms", "coarse_step_ms", "fine_step_ms"):
                if getattr(self, key) != ProcedureSettings.model_fields[key].default:
                    raise ValueError(f'{key} needs variable = "jitter_ms"')
        elif self.rate_hz is None:
            raise ValueError(f'variable = "{self.variable}" needs rate_hz, the rate at which the frames run')
        elif self.reference_hz not in (None, self.rate_hz):
            raise ValueError("the reference runs evenly at rate_hz, so leave out reference_hz")
        return self

    @model_validator(mode="after")
    def _check_reference(self) -> Self:
        if self.reference_hz is not None and not RESPONSES[self.task].needs_reference:
            raise ValueError(f'reference_hz needs task = "{FORCED_CHOICE.name}"')
        return self

    @model_validator(mode="after")
    def _check_rating(self) -> Self:
        if self.task != RATING.name:
            if tuple(self.scale) != USUAL_SCALE:
                raise ValueError(f'scale needs task = "{RATING.name}"')
        elif self.scale[0] >= self.scale[1]:
            raise ValueError("scale must have its lower end first, as in [1, 5]. A higher rating is better")
        elif self.levels is None:
            raise ValueError(f'task = "{RATING.name}" needs levels, the list of the values that are to be rated')
        elif self.method != "constant":
            raise ValueError(f'task = "{RATING.name}" shows each level equally often, so it needs method = "constant"')
        elif self.practice_trials == 1:
            raise ValueError("the practice of ratings shows both ends of the range, so practice_trials cannot be 1")
        return self

    @model_validator(mode="after")
    def _check_levels(self) -> Self:
        if self.levels is None:
            return self
        if len(set(self.levels)) < len(self.levels):
            raise ValueError("levels holds a value twice; keep one")
        if self.constant_levels or self.max_ms:
            raise ValueError(f"give levels or {'max_ms' if self.max_ms else 'constant_levels'}, not both")
        if self.moves_rate and min(self.levels) < 1:
            raise ValueError("levels are frame rates, and must be 1 Hz or more")
        if self.variable == "jitter_ms" and min(self.levels) < 0:
            raise ValueError("levels of jitter must be 0 ms or more")
        if self.moves_rate and self.reference_hz is not None and max(self.levels) > self.reference_hz:
            raise ValueError(f"levels must not be above reference_hz ({self.reference_hz:g})")
        return self

    @model_validator(mode="after")
    def _check_range(self) -> Self:
        if self.levels or not self.moves_rate:
            return self
        if self.min_hz >= self.max_hz:
            raise ValueError(f"min_hz ({self.min_hz:g}) must be below max_hz ({self.max_hz:g})")
        if self.method == "staircase" and not self.min_hz <= self.start_hz <= self.max_hz:
            raise ValueError(
                f"start_hz ({self.start_hz:g}) must lie between min_hz ({self.min_hz:g}) and max_hz ({self.max_hz:g})"
            )
        if self.reference_hz is not None and self.max_hz > self.reference_hz:
            raise ValueError(f"max_hz ({self.max_hz:g}) must not be above reference_hz ({self.reference_hz:g})")
        return self

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.max_trials_per_set <= self.coarse_reversals + self.fine_reversals:
            raise ValueError("max_trials_per_set must exceed coarse_reversals + fine_reversals; raise it")
        if self.constant_levels and self.trials_per_set % self.constant_levels:
            raise ValueError("trials_per_set must be a multiple of constant_levels, to show each equally often")
        if self.min_speed_deg_s >= self.max_speed_deg_s:
            raise ValueError("min_speed_deg_s must be below max_speed_deg_s")
        if self.feedback and not RESPONSES[self.task].is_forced_choice:
            raise ValueError(f'feedback needs task = "{FORCED_CHOICE.name}", since only there an answer can be right')
        if self.vary_speed and self.method != "bayesian":
            raise ValueError('vary_speed needs method = "bayesian"')
        return self

    def following_levels(self) -> Self:
        """Listed levels are sorted, and replace the range of rates. The default number of trials is made to fit."""
        if self.levels is None:
            return self
        levels = sorted(self.levels)
        changes: dict[str, object] = {"levels": levels}
        if self.moves_rate:
            changes |= {"min_hz": levels[0], "max_hz": levels[-1]}
        if self.task == RATING.name:  # no rating is obviously right
            changes["catch_fraction"] = 0.0
        if self.method == "constant" and "trials_per_set" not in self.model_fields_set:
            changes["trials_per_set"] = len(levels) * math.ceil(self.trials_per_set / len(levels))
        return self.model_construct(self.model_fields_set, **dict(self) | changes)
