"""The method of constant stimuli: the same levels for every set, equally often, in random order."""

import math
from collections import Counter, defaultdict
from random import Random

from critfps import InputError
from critfps.common.notes import Note
from experiment.procedures.failures import Failure
from experiment.study.settings import Study
from experiment.trials import Proposal
from experiment.variables import variable_of


def constant_levels(study: Study) -> list[float]:
    """The listed ones, or as many as divide a set's trials: equally spaced, or the hardest discrete ones."""
    settings, variable = study.procedure, variable_of(study)
    levels = variable.levels(study)
    if levels.is_listed:
        # Each clip has its own number of levels, so its trials are rounded up instead.
        if settings.trials_per_set % len(levels.offered) and not study.shows_clips:
            raise InputError(
                f"procedure.trials_per_set ({settings.trials_per_set}) must be a multiple of the number of levels "
                f"({len(levels.offered)}), to show each equally often."
            )
        return list(levels.offered)
    most = settings.constant_levels or len(levels.offered)
    most = min(most, len(levels.offered)) if levels.is_discrete else most
    count = max((n for n in range(2, most + 1) if settings.trials_per_set % n == 0), default=None)
    if count is None:
        raise InputError(
            f"procedure.trials_per_set ({settings.trials_per_set}) cannot be shared equally among 2 to {most} "
            f"{variable.noun}s. Choose a number that one of those divides."
        )
    if levels.is_discrete:
        return list(levels.offered[-count:] if variable.harder_sign > 0 else levels.offered[:count])
    spacing = (levels.highest - levels.lowest) / (count - 1)
    return [round(levels.lowest + step * spacing, 3) for step in range(count)]


def _of_other_sets(remaining: list[tuple[str, float]], last_set: str) -> list[tuple[str, float]]:
    """The trials that may come next, so that no set comes twice in a row, now or later, unless it must.

    A rating would otherwise be anchored on the one before it.
    """
    counts = Counter(label for label, _ in remaining)
    others = counts.keys() - {last_set} or {last_set}
    overdue = {label for label in others if 2 * counts[label] > len(remaining)}
    return [trial for trial in remaining if trial[0] in (overdue or others)]


class ConstantStimuli:
    def __init__(self, study: Study, blocks: list[list[str]]) -> None:
        self._study = study
        levels = {label: constant_levels(study.only(label)) for block in blocks for label in block}
        rounds = {label: math.ceil(study.procedure.trials_per_set / len(own)) for label, own in levels.items()}
        self._remaining = [
            [
                (label, level)
                for done in range(max(rounds.values()))
                for label in block
                if done < rounds[label]
                for level in levels[label]
            ]
            for block in blocks
        ]
        self._budgets = Counter(label for remaining in self._remaining for label, _ in remaining)
        self._detections: defaultdict[str, list[bool]] = defaultdict(list)

    def propose(self, random: Random, last_set: str = "") -> Proposal | None:
        for number, remaining in enumerate(self._remaining, start=1):
            if remaining:
                is_rating = self._study.response.is_rating
                label, level = random.choice(_of_other_sets(remaining, last_set) if is_rating else remaining)
                return Proposal(block=number, stimulus_set=self._study.set_of(label), level=level)
        return None

    def record(self, proposal: Proposal, detected: bool) -> None:
        label = proposal.stimulus_set.label
        self._remaining[proposal.block - 1].remove((label, proposal.level))
        self._detections[label].append(detected)

    def share_done(self) -> float:
        return 1 - sum(map(len, self._remaining)) / self._budgets.total()

    def failures(self, *, has_ended: bool) -> dict[str, Note]:
        if self._study.response.is_rating:
            return {}
        return {
            label: Failure.ONE_SIDED(outcome=self._study.response.outcomes[detections[0]])
            for label, detections in self._detections.items()
            if len(detections) == self._budgets[label] and len(set(detections)) == 1
        }
