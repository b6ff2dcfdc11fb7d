"""The questions that a study can ask. Whatever differs between them is looked up here.

In every task, a trial is *detected* if the answer shows that the test rate was too low: the motion was called jerky,
or the choice was right. The threshold is the rate at which the share of detected trials is the task's criterion.
"""

from dataclasses import dataclass
from typing import Literal

TaskName = Literal["jerky", "compare"]
Response = Literal["jerky", "smooth", "first", "second"]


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
    threshold_is: str

    @property
    def criterion(self) -> float:
        return (1 + self.chance) / 2

    @property
    def has_reference(self) -> bool:
        return self.showings > 1


JERKY = Task(
    name="jerky",
    showings=1,
    answers=("jerky", "smooth"),
    chance=0.0,
    outcomes=("smooth", "jerky"),
    threshold_is="the rate at which motion stops looking jerky",
)
FORCED_CHOICE = Task(
    name="compare",
    showings=2,
    answers=("first", "second"),
    chance=0.5,
    outcomes=("wrong", "right"),
    threshold_is="the rate at which viewers stop telling motion from a faster reference (75% of choices right)",
)
TASKS: dict[str, Task] = {task.name: task for task in (JERKY, FORCED_CHOICE)}
