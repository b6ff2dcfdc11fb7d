"""Ways to choose test trials. A procedure's state follows from the answers alone, so resuming is replaying."""

from collections.abc import Callable
from random import Random
from typing import Protocol

from critfps.common.notes import Note
from experiment.procedures.bayesian import BayesianSurface
from experiment.procedures.constant import ConstantStimuli
from experiment.procedures.staircase import InterleavedStaircases
from experiment.study.procedure_settings import Method
from experiment.study.settings import Study
from experiment.trials import Proposal


class Procedure(Protocol):
    def propose(self, random: Random, last_set: str = "") -> Proposal | None:
        """The next test trial, or None at the end. Changes no state, and draws only from `random`.

        `last_set` is the label of the set that was just shown, in any kind of trial.
        """

    def record(self, proposal: Proposal, detected: bool) -> None:
        """Take a valid answer."""

    def share_done(self) -> float:
        """Rough progress, from 0 to 1."""

    def failures(self, *, has_ended: bool) -> dict[str, Note]:
        """For each set that has ended with no threshold, the reason. `has_ended` says that they all have."""


PROCEDURES: dict[Method, Callable[[Study, list[list[str]]], Procedure]] = {
    "staircase": InterleavedStaircases,
    "bayesian": BayesianSurface,
    "constant": ConstantStimuli,
}
