"""The thesis's two-phase, 1-up 1-down staircases, interleaved at random within blocks.

In a comparison, a wrong answer moves three times as far as a right one, so that the staircase settles where 75% of the
answers are right (Kaernbach's weighted up-down method).
"""

from collections.abc import Sequence
from random import Random
from statistics import fmean

from critfps.common.notes import Note
from critfps.model.tasks import TASKS
from experiment.procedures.failures import Failure
from experiment.study.rates import offered_rates_hz
from experiment.study.settings import ProcedureSettings, Study
from experiment.trials import Trial


class Staircase:
    """One set's staircase. Given `levels_hz`, it moves along those rates only."""

    def __init__(self, settings: ProcedureSettings, levels_hz: Sequence[float] | None = None) -> None:
        self._settings = settings
        self._levels_hz = levels_hz
        self._last_detected: bool | None = None
        self._trials = 0
        self._trials_at_bound = 0
        self._wrong_at_lowest = 0
        self.rate_hz = min(levels_hz or [settings.start_hz], key=lambda level: abs(level - settings.start_hz))
        self.reversals_hz: list[float] = []
        self.failure: Note | None = None

    @property
    def share_done(self) -> float:
        needed = self._settings.coarse_reversals + self._settings.fine_reversals
        return 1.0 if self.failure else min(1.0, len(self.reversals_hz) / needed)

    @property
    def finished(self) -> bool:
        return self.share_done == 1

    def record(self, shown_hz: float, detected: bool) -> None:
        settings, task = self._settings, TASKS[self._settings.task]
        self._trials += 1
        if self._last_detected not in (None, detected):
            self.reversals_hz.append(shown_hz)
        self._last_detected = detected
        coarse = len(self.reversals_hz) < settings.coarse_reversals
        step_hz = settings.coarse_step_hz if coarse else settings.fine_step_hz
        self.rate_hz = self._moved(shown_hz, step_hz * (1 if detected else task.criterion / (task.criterion - 1)))
        # Someone who guesses is right half of the time, and so never stays at the lowest rate for long.
        self._wrong_at_lowest += task.chance > 0 and not detected and self.rate_hz == shown_hz
        self._trials_at_bound = self._trials_at_bound + 1 if self.rate_hz == shown_hz else 0
        if self.finished:
            return
        if max(self._trials_at_bound, self._wrong_at_lowest) >= settings.max_trials_at_bound:
            outcome = "guessing" if task.chance and not detected else task.outcomes[detected]
            self.failure = (Failure.STUCK_HIGH if detected else Failure.STUCK_LOW)(outcome=outcome, rate_hz=shown_hz)
        elif self._trials >= settings.max_trials_per_set:
            self.failure = Failure.OUT_OF_TRIALS(reversals=len(self.reversals_hz), trials=self._trials)

    def _moved(self, from_hz: float, step_hz: float) -> float:
        target_hz = round(from_hz + step_hz, 6)
        if self._levels_hz is None:
            return min(max(target_hz, self._settings.min_hz), self._settings.max_hz)
        onward_hz = [level for level in self._levels_hz if (level - from_hz) * step_hz > 0]
        return min(onward_hz, key=lambda level: abs(level - target_hz), default=from_hz)


def new_staircase(study: Study) -> Staircase:
    return Staircase(study.procedure, offered_rates_hz(study) if study.display.refresh == "fixed" else None)


class InterleavedStaircases:
    def __init__(self, study: Study, blocks: list[list[str]]) -> None:
        self._study = study
        self._blocks = blocks
        self._staircases = {label: new_staircase(study) for block in blocks for label in block}

    def propose(self, random: Random) -> Trial | None:
        for number, labels in enumerate(self._blocks, start=1):
            draw = [label for label in labels if not self._staircases[label].finished]
            if not draw:
                continue
            if self._study.design.finished_sets == "stay":
                draw = [label for label in labels if not self._staircases[label].failure]
            chosen = self._study.set_of(random.choice(draw))
            return Trial.of(chosen, block=number, frame_rate_hz=self._staircases[chosen.label].rate_hz)
        return None

    def record(self, trial: Trial, detected: bool) -> None:
        self._staircases[trial.set].record(trial.frame_rate_hz, detected)

    def share_done(self) -> float:
        return fmean(staircase.share_done for staircase in self._staircases.values())

    def failures(self) -> dict[str, Note]:
        return {label: stairs.failure for label, stairs in self._staircases.items() if stairs.failure}
