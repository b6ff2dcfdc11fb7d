"""All that the rest of the code may ask about a task and its answers.

A trial is *detected* if the answer shows that the participant noticed the flaw in the test showing: they called it
jerky, or they chose the reference. Procedures and the fits of thresholds see only that, and never the answer itself.
A rating steers no procedure, and is analysed as the number that it is.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from random import Random
from typing import Literal

from critfps.model.tasks import TaskName
from experiment.trials import Interval

ResponseEstimator = Literal["yes/no", "forced choice", "rating"]


@dataclass(frozen=True, kw_only=True, eq=False)
class Response(ABC):
    """A task, as the kind of response that it asks for. One trial's response is an `Answer`."""

    name: str
    """As it stands in study files and tables."""
    answers: tuple[str, ...]
    """As they are recorded. Each is also the name of its setting under [keys], or else the key itself."""
    needs_reference: bool
    """Whether each trial has a second showing, at the reference rate."""
    outcomes: tuple[str, str]
    """The words for a trial that was not detected, and for one that was."""
    estimator: ResponseEstimator
    """Which fit the analysis applies. It also settles the guess rate, and whether an answer can be right."""
    model_task: TaskName
    """What the rates of a model from these answers mean."""
    texts: Mapping[str, str]
    """The default `instructions`, `jerky_example` and `question`, and a `key_reminder` for other screens."""
    practice_texts: tuple[str, ...]
    """The texts that come before the first practice trials, by their names under [text]."""
    question: str
    """Completes "It asks", for messages."""
    methods_phrase: str
    """Completes "The task was to" in the report's methods."""
    procedure_defaults: Mapping[str, object] = field(default_factory=dict)
    """The keys of [procedure] whose usual defaults do not suit it."""

    @property
    def guess_rate(self) -> float:
        """The share of detected trials where there is nothing to see. A forced choice has two alternatives."""
        return 0.5 if self.is_forced_choice else 0.0

    @property
    def p_at_threshold(self) -> float:
        """The share of detected trials at the threshold."""
        return (1 + self.guess_rate) / 2

    @property
    def is_forced_choice(self) -> bool:
        return self.estimator == "forced choice"

    @property
    def is_rating(self) -> bool:
        return self.estimator == "rating"

    @abstractmethod
    def answer_for(self, detected: bool, reference_is: Interval | None) -> str:
        """The answer of someone who is sure."""

    def is_detected(self, answer: str, reference_is: Interval | None) -> bool:
        return answer == self.answer_for(True, reference_is)

    def simulate(self, p_detected: float, reference_is: Interval | None, random: Random) -> str:
        """A simulated observer's answer."""
        return self.answer_for(random.random() < p_detected, reference_is)
