"""Run a procedure once under each condition, one condition after the other."""

from dataclasses import replace
from random import Random
from statistics import fmean

from critfps.common.notes import Note
from experiment.procedures import PROCEDURES
from experiment.study.settings import Study
from experiment.trials import Proposal


class EachCondition:
    """Blocks are numbered through the whole session."""

    def __init__(self, study: Study, blocks: list[list[str]], conditions: list[str]) -> None:
        self._procedures = {name: PROCEDURES[study.procedure.method](study, blocks) for name in conditions}
        self._blocks_before = {name: place * len(blocks) for place, name in enumerate(conditions)}
        self._blocks_left_behind = 0

    def propose(self, random: Random, last_set: str = "") -> Proposal | None:
        for name, procedure in self._procedures.items():
            if proposal := procedure.propose(random, last_set):
                block = proposal.block + self._blocks_before[name]
                return replace(proposal, condition=name, block=block) if name else proposal
        return None

    def record(self, proposal: Proposal, detected: bool) -> None:
        if before := self._blocks_before[proposal.condition]:
            proposal = replace(proposal, block=proposal.block - before)
        self._blocks_left_behind = before
        self._procedures[proposal.condition].record(proposal, detected)

    def share_done(self) -> float:
        return fmean(procedure.share_done() for procedure in self._procedures.values())

    def failures(self, *, has_ended: bool) -> dict[str, Note]:
        """A condition has also ended once a later one has begun."""
        return {
            f"{label}/{name}" if name else label: reason
            for name, procedure in self._procedures.items()
            for label, reason in procedure.failures(
                has_ended=has_ended or self._blocks_before[name] < self._blocks_left_behind
            ).items()
        }
