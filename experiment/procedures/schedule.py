"""The order of a session's trials: practice, then the procedure's trials with catch trials among them."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from random import Random

from experiment.frame_plans import FramePlan
from experiment.procedures.conditions import EachCondition
from experiment.procedures.counterbalancing import session_conditions
from experiment.sets import StimulusSet
from experiment.study.pursuit import draw_start_s, is_cued
from experiment.study.settings import Study
from experiment.trials import Answer, AnsweredTrial, Interval, Proposal, Showing, Trial, TrialKind, seeded
from experiment.variables import variable_of
from experiment.variables.showings import obvious_level


def plan_frames(study: Study, proposal: Proposal, seed: str, number: int) -> FramePlan:
    """For the test showing of the session's trial with that number."""
    return variable_of(study).frame_plan(
        study.only(proposal.stimulus_set.label), proposal.level, f"{seed}/frames {number}"
    )


def build_trial(
    study: Study,
    proposal: Proposal,
    plan: FramePlan,
    *,
    kind: TrialKind = "test",
    expected: str | None = None,
    reference_is: Interval | None = None,
    starts_s: Sequence[float] | None = None,
) -> Trial:
    """Turn a proposal into its showings. `starts_s` are in the order shown. Records are read back through this too."""

    def showing(plan: FramePlan, is_second: bool) -> Showing:
        return Showing(
            condition=proposal.condition,
            speed_deg_s=proposal.stimulus_set.speed_deg_s,
            exposure_ms=proposal.stimulus_set.exposure_at_ms(plan.rate_hz),
            plan=plan,
            start_s=starts_s[is_second] if starts_s else None,
            clip=label if study.shows_clips else "",
        )

    label = proposal.stimulus_set.label
    reference = variable_of(study).reference_plan(study.only(label)) if study.procedure.reference_hz else None
    return Trial(
        block=proposal.block,
        stimulus_set=proposal.stimulus_set,
        level=proposal.level,
        condition=proposal.condition,
        test=showing(plan, reference_is == "first"),
        reference=showing(reference, reference_is == "second") if reference else None,
        reference_is=reference_is,
        kind=kind,
        expected=expected,
    )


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
        self._sources = dict(zip(study.condition_names, study.sources, strict=True))
        self._valid_counts: Counter[TrialKind] = Counter()
        self._catch_due_at = self._next_catch_place()
        for trial in answered:
            self.record(trial)

    @property
    def practice_done(self) -> int:
        return self._valid_counts["practice"]

    @property
    def _number(self) -> int:
        """Of the next trial."""
        return len(self.answered) + 1

    def next_trial(self) -> Trial | None:
        if self.practice_done < self.study.procedure.practice_trials:
            proposal = Proposal(block=0, stimulus_set=self._practice_set(), level=0, condition=self._conditions[0])
            return self._trial_of(proposal, "practice")
        last_set = self.answered[-1].trial.stimulus_set.label if self.answered else ""
        if (test := self.procedure.propose(seeded(self._seed, self._number), last_set)) is None:
            return None
        # A catch trial borrows the proposal's speed and exposure, so that only its level sets it apart.
        is_catch = self._valid_counts["test"] + self._valid_counts["catch"] >= self._catch_due_at
        return self._trial_of(test, "catch" if is_catch else "test")

    def with_answer(self, trial: Trial, answer: Answer) -> AnsweredTrial:
        """The next trial as it is to be saved, and then recorded."""
        return AnsweredTrial(
            number=self._number,
            trial=trial,
            answer=answer,
            detected=self.study.response.is_detected(answer.response, trial.reference_is),
            valid=not (answer.mistimed and self.study.timing.repeat_mistimed),
        )

    def record(self, answered: AnsweredTrial) -> None:
        self.answered.append(answered)
        if not answered.valid:
            return
        self._valid_counts[answered.trial.kind] += 1
        if answered.trial.kind == "test":
            self.procedure.record(answered.trial, answered.detected)
        elif answered.trial.kind == "catch":
            self._catch_due_at = self._next_catch_place()

    def _practice_set(self) -> StimulusSet:
        """One of middling speed. Raters must see the whole range, and a flaw shows most in the fastest motion."""
        sets = sorted(self.study.used_sets, key=lambda used: used.speed_deg_s)
        if self.study.response.is_rating:
            return sets[-1 if self._is_next_obviously_detected("practice") else 0]
        return sets[len(sets) // 2]

    def _trial_of(self, proposal: Proposal, kind: TrialKind) -> Trial:
        study, detected = self.study, None
        if kind != "test":
            detected = self._is_next_obviously_detected(kind)
            used = proposal.stimulus_set
            level = obvious_level(study.only(used.label), proposal.condition, used.speed_deg_s, detected=detected)
            proposal = replace(proposal, level=level)
        plan = plan_frames(study, proposal, self._seed, self._number)
        reference_is, starts_s = self._draw_order_and_starts(proposal, plan)
        expected = (
            None if detected is None or study.response.is_rating else study.response.answer_for(detected, reference_is)
        )
        return build_trial(
            study, proposal, plan, kind=kind, expected=expected, reference_is=reference_is, starts_s=starts_s
        )

    def _draw_order_and_starts(self, proposal: Proposal, plan: FramePlan) -> tuple[Interval | None, list[float]]:
        """Which showing is the reference, and where each starts. A single showing starts at 0, unless it is cued.

        In a clip or on a centred path, every showing starts at 0.
        """
        is_pair = self.study.response.needs_reference
        if not (is_pair or is_cued(self.study, proposal.condition)):
            return None, []
        random = seeded(self._seed, f"pair {self._number}")
        reference_is: Interval | None = ("first" if random.random() < 0.5 else "second") if is_pair else None
        if self.study.shows_clips or self.study.stimulus_of(proposal.condition).path == "centred":
            return reference_is, []
        return reference_is, [round(self._draw_start_s(proposal, plan, random), 4) for _ in range(1 + is_pair)]

    def _draw_start_s(self, proposal: Proposal, plan: FramePlan, random: Random) -> float:
        """A showing starts anywhere on its way across the screen, so that where it starts or ends tells nothing."""
        speed_deg_s, exposure_ms = proposal.stimulus_set.speed_deg_s, proposal.stimulus_set.exposure_at_ms(plan.rate_hz)
        if is_cued(self.study, proposal.condition):
            return draw_start_s(self.study, proposal.condition, speed_deg_s, exposure_ms, plan.rate_hz, random)
        motion = self._sources[proposal.condition].motion(speed_deg_s, exposure_ms)
        return random.uniform(0, motion.length_px / motion.speed_px_s)

    def _next_catch_place(self) -> float:
        """One catch trial falls at a random place in each stretch of 1 / catch_fraction trials."""
        fraction, done = self.study.procedure.catch_fraction, self._valid_counts["catch"]
        return (done + seeded(self._seed, f"catch {done}").random()) / fraction if fraction else float("inf")

    def _is_next_obviously_detected(self, kind: TrialKind) -> bool:
        """Obvious trials come in pairs, with one from each end in random order. Practice begins with a jerky one."""
        if self.study.response.is_forced_choice:  # no choice is obviously wrong, since even a guess may be right
            return True
        pair, place = divmod(self._valid_counts[kind], 2)
        if self.study.response.is_rating:  # in turn, so that the sets of the two ends take turns too
            return place == 0
        swapped = (kind, pair) != ("practice", 0) and seeded(self._seed, f"{kind} pair {pair}").random() < 0.5
        return (place == 0) != swapped
