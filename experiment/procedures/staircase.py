"""The thesis's two-phase, 1-up 1-down staircases, interleaved at random within blocks.

In a comparison, a wrong answer moves three times as far as a right one, so that the staircase settles where 75% of the
answers are right (Kaernbach's weighted up-down method).
"""

from random import Random
from statistics import fmean

from critfps.common.notes import Note
from experiment.procedures.failures import Failure
from experiment.study.settings import Study
from experiment.trials import Proposal
from experiment.variables import variable_of


class Staircase:
    """One set's staircase. Where the levels are discrete, it moves along those only."""

    def __init__(self, study: Study) -> None:
        self._settings, self._response = study.procedure, study.response
        self._variable = variable_of(study)
        self._levels = levels = self._variable.levels(study)
        self._last_detected: bool | None = None
        self._trials = 0
        self._trials_at_bound = 0
        self._misses_at_bound = 0
        candidates = levels.offered if levels.is_discrete else [levels.start]
        self.level = min(candidates, key=lambda level: abs(level - levels.start))
        self.reversals: list[float] = []
        self.failure: Note | None = None

    @property
    def share_done(self) -> float:
        needed = self._settings.coarse_reversals + self._settings.fine_reversals
        return 1.0 if self.failure else min(1.0, len(self.reversals) / needed)

    @property
    def finished(self) -> bool:
        return self.share_done == 1

    def record(self, shown: float, detected: bool) -> None:
        settings, response = self._settings, self._response
        self._trials += 1
        if self._last_detected not in (None, detected):
            self.reversals.append(shown)
        self._last_detected = detected
        step = self._step(detected)
        self.level = self._moved(shown, step)
        # With no jitter, the two showings of a comparison are the same, so a right answer there is only luck.
        is_flawless = shown == 0 and not self._variable.is_signed
        is_at_bound = self.level == shown and not (response.guess_rate and is_flawless)
        self._trials_at_bound = self._trials_at_bound + 1 if is_at_bound else 0
        # Someone who guesses is right half of the time, and so never stays at the easiest level for long.
        self._misses_at_bound += response.guess_rate > 0 and not detected and is_at_bound
        if self.finished:
            return
        if max(self._trials_at_bound, self._misses_at_bound) >= settings.max_trials_at_bound:
            outcome = "guessing" if response.guess_rate and not detected else response.outcomes[detected]
            stuck = Failure.STUCK_HIGH if step > 0 else Failure.STUCK_LOW
            self.failure = stuck(outcome=outcome, level=shown, variable=self._variable)
        elif self._trials >= settings.max_trials_per_set:
            self.failure = Failure.OUT_OF_TRIALS(reversals=len(self.reversals), trials=self._trials)

    def _step(self, detected: bool) -> float:
        """With its sign. At the threshold, the steps in the two directions balance."""
        is_coarse, p = len(self.reversals) < self._settings.coarse_reversals, self._response.p_at_threshold
        harder = self._variable.harder_sign * (self._levels.coarse_step if is_coarse else self._levels.fine_step)
        return harder if detected else harder * (p / (p - 1))

    def _moved(self, level: float, step: float) -> float:
        if self._levels.is_listed:
            offered = self._levels.offered
            return offered[min(max(offered.index(level) + round(step), 0), len(offered) - 1)]
        target = round(level + step, 6)
        if not self._levels.is_discrete:
            return min(max(target, self._levels.lowest), self._levels.highest)
        onward = [each for each in self._levels.offered if (each - level) * step > 0]
        return min(onward, key=lambda each: abs(each - target), default=level)


class InterleavedStaircases:
    def __init__(self, study: Study, blocks: list[list[str]]) -> None:
        self._study = study
        self._blocks = blocks
        self._staircases = {label: Staircase(study.only(label)) for block in blocks for label in block}

    def propose(self, random: Random, last_set: str = "") -> Proposal | None:
        for number, labels in enumerate(self._blocks, start=1):
            draw = [label for label in labels if not self._staircases[label].finished]
            if not draw:
                continue
            if self._study.design.finished_sets == "stay":
                draw = [label for label in labels if not self._staircases[label].failure]
            chosen = self._study.set_of(random.choice(draw))
            return Proposal(block=number, stimulus_set=chosen, level=self._staircases[chosen.label].level)
        return None

    def record(self, proposal: Proposal, detected: bool) -> None:
        self._staircases[proposal.stimulus_set.label].record(proposal.level, detected)

    def share_done(self) -> float:
        return fmean(staircase.share_done for staircase in self._staircases.values())

    def failures(self, *, has_ended: bool) -> dict[str, Note]:
        return {label: stairs.failure for label, stairs in self._staircases.items() if stairs.failure}
