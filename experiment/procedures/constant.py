"""Constant stimuli: the same rates for every set, equally often, in random order."""

from collections import defaultdict
from random import Random

from critfps import InputError
from critfps.common.notes import Note
from experiment.procedures.failures import Failure
from experiment.study.rates import offered_rates_hz
from experiment.study.settings import Study
from experiment.trials import Trial


def constant_rates_hz(study: Study) -> list[float]:
    """Equally spaced rates, or a fixed display's highest ones: as many as divide the set's trials."""
    settings, offered_hz = study.procedure, offered_rates_hz(study)
    fixed = study.display.refresh == "fixed"
    most = settings.constant_levels or len(offered_hz)
    most = min(most, len(offered_hz)) if fixed else most
    count = max((n for n in range(2, most + 1) if settings.trials_per_set % n == 0), default=None)
    if count is None:
        raise InputError(
            f"procedure.trials_per_set ({settings.trials_per_set}) cannot be shared equally among 2 to {most} "
            "rates. Choose a number that one of those divides."
        )
    if fixed:
        return offered_hz[-count:]
    spacing_hz = (settings.max_hz - settings.min_hz) / (count - 1)
    return [round(settings.min_hz + level * spacing_hz, 3) for level in range(count)]


class ConstantStimuli:
    def __init__(self, study: Study, blocks: list[list[str]]) -> None:
        rates_hz = constant_rates_hz(study)
        self._study = study
        self._remaining = [
            [(label, rate_hz) for label in block for rate_hz in rates_hz]
            * (study.procedure.trials_per_set // len(rates_hz))
            for block in blocks
        ]
        self._budget = sum(map(len, self._remaining))
        self._responses: defaultdict[str, list[bool]] = defaultdict(list)

    def propose(self, random: Random) -> Trial | None:
        for number, remaining in enumerate(self._remaining, start=1):
            if remaining:
                label, rate_hz = random.choice(remaining)
                return Trial.of(self._study.set_of(label), block=number, frame_rate_hz=rate_hz)
        return None

    def record(self, trial: Trial, detected: bool) -> None:
        self._remaining[trial.block - 1].remove((trial.set, trial.frame_rate_hz))
        self._responses[trial.set].append(detected)

    def share_done(self) -> float:
        return 1 - sum(map(len, self._remaining)) / self._budget

    def failures(self) -> dict[str, Note]:
        return {
            label: Failure.ONE_SIDED(outcome=self._study.task.outcomes[responses[0]])
            for label, responses in self._responses.items()
            if len(responses) == self._study.procedure.trials_per_set and len(set(responses)) == 1
        }
