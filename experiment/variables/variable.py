"""All that the rest of the code may ask about the quantity that a procedure moves. Its values are called *levels*."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Protocol

import critfps
from experiment.frame_plans import EvenFrames, FramePlan
from experiment.study.settings import Study
from stimuli.luminance import Floats


class FlawScale(NamedTuple):
    """Between levels and the *flaw* in ms, along which ratings fall in a straight line. Both take arrays too."""

    flaw_ms: Callable[[Any], Any]
    level: Callable[[Any], Any]


@dataclass(frozen=True, kw_only=True)
class LevelRange:
    """What a study's test trials may show, in the variable's unit."""

    lowest: float
    highest: float
    start: float
    coarse_step: float
    fine_step: float
    offered: Sequence[float]
    """Ascending. In a continuous range, they lie one fine step apart."""
    is_discrete: bool = False
    """Whether nothing can be shown between the offered levels."""
    is_listed: bool = False
    """Whether the study file lists them. Steps then count places in that list."""

    @classmethod
    def of_list(cls, levels: Sequence[float], start: float) -> "LevelRange":
        ends = {"lowest": levels[0], "highest": levels[-1], "start": min(levels, key=lambda level: abs(level - start))}
        return cls(**ends, coarse_step=1, fine_step=1, offered=levels, is_discrete=True, is_listed=True)


class AssumedViewers(Protocol):
    """The thresholds that simulated observers have, unless a file gives them."""

    @property
    def spread(self) -> float | None:
        """The SD of a cumulative normal psychometric function. None gives the gentle one of a forced choice."""

    def threshold(self, speed_deg_s: float, exposure_ms: float, viewer_sds: float, shift: float) -> float:
        """Of a viewer who lies so many SDs from the middle one, with `shift` added."""

    def assumptions(self) -> list[str]:
        """Sentences that say what is assumed, and on what grounds."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Variable(ABC):
    """It holds no settings, so that the analysis can use it on a table that has no study.

    Two are equal if they have the same name, as the frame rates of a pattern and of a clip do.
    """

    name: str
    """The column of its levels, in records and in tables of trials."""
    threshold_column: str
    label: str
    """For axes and titles."""
    noun: str
    """For messages, as in "the highest rate"."""
    unit: str
    flaw_label: str
    """What `flaw_scale` gives."""
    detected_at: Literal["low", "high"]
    """The end of the levels at which people notice the flaw."""
    limits: tuple[float, float]
    """A table's level outside these is refused."""
    scale: float = 1.0
    """How many of its units are as noticeable as 1 Hz. The analysis multiplies its priors and limits by this."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Variable) and other.name == self.name

    def __hash__(self) -> int:
        return hash(self.name)

    @property
    def harder_sign(self) -> int:
        """The direction in which the level moves after a detected trial."""
        return 1 if self.detected_at == "low" else -1

    @property
    def is_signed(self) -> bool:
        """Whether a level can be negative. Then 0 is a level like any other, and ratios of levels mean nothing."""
        return self.limits[0] < 0

    @property
    def sides(self) -> tuple[str, str]:
        """The words for the levels that are harder to detect, and for those that are easier."""
        return ("higher", "lower") if self.detected_at == "low" else ("lower", "higher")

    @abstractmethod
    def levels(self, study: Study) -> LevelRange: ...

    @abstractmethod
    def obvious_level(self, study: Study, *, detected: bool) -> float:
        """For practice and catch trials: a level that everyone detects, or one that nobody does."""

    def more_obvious_levels(self, study: Study) -> list[float]:
        """Others that everyone detects, the nearest first, for where a pattern stands still at the usual one."""
        return []

    @abstractmethod
    def frame_plan(self, study: Study, level: float, seed: str) -> FramePlan:
        """The test showing's frames. Whatever is random must follow from `seed`, so that a session can resume."""

    def reference_plan(self, study: Study) -> FramePlan:
        """In a comparison, the other showing's frames."""
        assert study.procedure.reference_hz, "a comparison has one"
        return EvenFrames(study.procedure.reference_hz)

    @abstractmethod
    def difference_ms(self, level: float, reference_hz: float) -> float:
        """What sets the test showing apart from the reference. People's choices rise gently with it."""

    @abstractmethod
    def flaw_scale(self, levels: Floats, rates_hz: Floats) -> FlawScale:
        """It takes one set's levels, with the best first, and their frame rates."""

    @abstractmethod
    def require_measurable(self, study: Study) -> None:
        """Refuse a study whose display cannot show the levels, or cannot locate a threshold with them."""

    @abstractmethod
    def assumed_viewers(self, study: Study, model: critfps.Model | None) -> AssumedViewers:
        """`model` is the one that the user gave, if any."""

    def describe_levels(self, study: Study) -> str:
        """A sentence for the experimenter."""
        if (levels := self.levels(study)).is_listed:
            return f"The {self.label} is one of {', '.join(f'{level:g}' for level in levels.offered)} {self.unit}."
        return f"The {self.label} runs from {levels.lowest:g} to {levels.highest:g} {self.unit}."

    def cautions(self, study: Study) -> list[str]:
        """What the experimenter should know before moving it."""
        return []

    def methods_sentence(self, study: Study) -> str:
        """For the report: what a level means, if that needs saying."""
        return ""

    def description(self, study: Study) -> dict[str, object]:
        """Its settings that stay fixed and change what is seen. Data are pooled only where these agree."""
        return {}
