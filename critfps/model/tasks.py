"""The questions that a study can ask. Whatever differs between them is looked up here.

In every task, a trial is *detected* if the answer shows that the test rate was too low: the motion was called jerky,
or the choice was right. The threshold is the rate at which the share of detected trials is the task's criterion.
"""

from dataclasses import dataclass
from statistics import NormalDist
from typing import Any, Literal

TaskName = Literal["jerky", "compare"]
Response = Literal["jerky", "smooth", "first", "second"]
Z_AT_JND = NormalDist().inv_cdf(0.75)
"""A just-noticeable difference (JND) in frame time is told apart in 75% of choices."""


@dataclass(frozen=True, kw_only=True)
class Task:
    name: TaskName
    """As it stands in study files, tables and models."""
    showings: int
    """A second showing is of the reference rate."""
    answers: tuple[Response, Response]
    chance: float
    """The share of detected trials at rates far above the threshold."""
    outcomes: tuple[str, str]
    """The words for a trial that was not detected, and for one that was."""

    @property
    def criterion(self) -> float:
        return (1 + self.chance) / 2

    @property
    def has_reference(self) -> bool:
        return self.showings > 1

    def threshold_is(self, reference_hz: float | None) -> str:
        if not self.has_reference:
            return "the rate at which motion stops looking jerky"
        place = "from a reference that is not known" if reference_hz is None else f"below {reference_hz:.5g} Hz"
        return f"the rate that is one noticeable step {place} ({self.criterion:.0%} of choices right)"


JERKY = Task(
    name="jerky",
    showings=1,
    answers=("jerky", "smooth"),
    chance=0.0,
    outcomes=("smooth", "jerky"),
)
FORCED_CHOICE = Task(
    name="compare",
    showings=2,
    answers=("first", "second"),
    chance=0.5,
    outcomes=("wrong", "right"),
)
TASKS: dict[str, Task] = {task.name: task for task in (JERKY, FORCED_CHOICE)}


def step_below_hz(reference_hz: Any, jnd_ms: Any) -> Any:
    """The rate whose frames last `jnd_ms` longer than the reference's. Takes numbers or arrays."""
    return 1000 / (1000 / reference_hz + jnd_ms)


def frame_time_gap_ms(rate_hz: Any, reference_hz: Any) -> Any:
    """How much longer a frame lasts at the rate than at the reference. Takes numbers or arrays."""
    return 1000 / rate_hz - 1000 / reference_hz
