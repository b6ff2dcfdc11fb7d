"""The order of a session's trials: practice, then the procedure's trials with catch trials among them."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from random import Random
from typing import Literal

from critfps.model.tasks import Response
from experiment.procedures.conditions import EachCondition
from experiment.procedures.counterbalancing import session_conditions
from experiment.study.pursuit import draw_start_s, is_cued
from experiment.study.rates import obvious_rates_hz
from experiment.study.settings import Study
from experiment.trials import AnsweredTrial, Kind, Trial, seeded
from stimuli.motion import Motion


class Schedule:
    """The next trial follows from the seed and the answered trials alone."""

    def __init__(
        self,
        study: Study,
        blocks: list[list[str]],
        seed: str,
        answered: Iterable[AnsweredTrial] = (),
        *,
        order: int = 0,
    ) -> None:
        self.study = study
        self._conditions = session_conditions(study, order)
        self.procedure = EachCondition(study, blocks, self._conditions)
        self.answered: list[AnsweredTrial] = []
        self._seed = seed
        self._valid_counts: Counter[Kind] = Counter()
        self._catch_due_at = self._next_catch_place()
        for trial in answered:
            self.record(trial)

    @property
    def practice_done(self) -> int:
        return self._valid_counts["practice"]

    def next_trial(self) -> Trial | None:
        trial, reference_hz = self._next_showing(), self.study.procedure.reference_hz
        if trial is None:
            return None
        random = seeded(self._seed, f"pair {len(self.answered) + 1}")
        if reference_hz is None:
            is_placed = is_cued(self.study, trial.condition)
            return replace(trial, starts_s=[self._start_s(trial, random)]) if is_placed else trial
        reference_is: Literal["first", "second"] = "first" if random.random() < 0.5 else "second"
        starts_s = [self._start_s(trial, random) for _ in range(2)]
        expected = reference_is if trial.expected else None
        return replace(
            trial, reference_hz=reference_hz, reference_is=reference_is, starts_s=starts_s, expected=expected
        )

    def _start_s(self, trial: Trial, random: Random) -> float:
        """Each showing starts anywhere on its way across the screen, so where it starts or ends tells nothing."""
        cell = trial.speed_deg_s, trial.exposure_ms
        if is_cued(self.study, trial.condition):
            return round(draw_start_s(self.study, trial.condition, cell, trial.frame_rate_hz, random), 4)
        motion = Motion(self.study.display.geometry, *cell, self.study.stimulus_of(trial.condition).direction)
        return round(random.uniform(0, motion.length_px / motion.speed_px_s), 4)

    def _next_showing(self) -> Trial | None:
        if self.practice_done < self.study.procedure.practice_trials:
            return self._practice_trial()
        random = seeded(self._seed, len(self.answered) + 1)
        trial = self.procedure.propose(random)
        if trial is None or self._valid_counts["test"] + self._valid_counts["catch"] < self._catch_due_at:
            return trial
        # A catch trial borrows the proposal's speed and exposure, so that only its rate sets it apart.
        return self._made_obvious(trial, "catch")

    def record(self, answered: AnsweredTrial) -> None:
        self.answered.append(answered)
        if not answered.valid:
            return
        self._valid_counts[answered.trial.kind] += 1
        if answered.trial.kind == "test":
            self.procedure.record(answered.trial, answered.detected)
        elif answered.trial.kind == "catch":
            self._catch_due_at = self._next_catch_place()

    def _next_catch_place(self) -> float:
        """One catch trial falls at a random place in each stretch of 1 / catch_fraction trials."""
        fraction, done = self.study.procedure.catch_fraction, self._valid_counts["catch"]
        return (done + seeded(self._seed, f"catch {done}").random()) / fraction if fraction else float("inf")

    def _paired_response(self, kind: Kind) -> Response:
        """Each pair of obvious trials holds one of either answer, in random order."""
        if self.study.task.has_reference:  # only a low rate makes a comparison obvious
            return "jerky"
        pair, place = divmod(self._valid_counts[kind], 2)
        swapped = (kind, pair) != ("practice", 0) and seeded(self._seed, f"{kind} pair {pair}").random() < 0.5
        return "jerky" if place == swapped else "smooth"

    def _practice_trial(self) -> Trial:
        sets = sorted(self.study.used_sets, key=lambda used: used.speed_deg_s)
        middling = Trial.of(sets[len(sets) // 2], block=0, frame_rate_hz=0)
        return self._made_obvious(replace(middling, condition=self._conditions[0]), "practice")

    def _made_obvious(self, trial: Trial, kind: Kind) -> Trial:
        expected = self._paired_response(kind)
        jerky_hz, smooth_hz = obvious_rates_hz(self.study)
        rate_hz = jerky_hz if expected == "jerky" else smooth_hz
        return replace(trial, kind=kind, expected=expected, frame_rate_hz=rate_hz)
