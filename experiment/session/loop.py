"""The one session loop, for people and for simulated observers.

It takes each trial from the `Schedule`, hands it to a `Presenter`, saves the answer, and only then tells the schedule.
For people the presenter is `display.presenter.WindowPresenter`.
"""

import contextlib
import time
from collections import deque
from collections.abc import Callable, Collection
from typing import Protocol

from experiment.procedures.schedule import Schedule
from experiment.study.rates import until_question_s
from experiment.study.scenes import needs_adapting
from experiment.study.wording import Action, fill
from experiment.trials import Answer, AnsweredTrial, Trial

_RECENT_TRIALS = 10
_LONG_PAUSE_S = 60  # by then the participant has probably looked away, or left the chair


class Presenter(Protocol):
    def show_trial(self, trial: Trial) -> Answer | None:
        """Show a trial until it is answered. None means that the participant asked for a pause."""

    def show_text(self, text: str, actions: Collection[Action]) -> Action:
        """Show a text until one of `actions` is chosen."""

    def show_briefly(self, text: str) -> None:
        """Show a word that needs no answer."""

    def begin_condition(self, condition: str) -> None:
        """From now on, texts and gaps have this condition's background."""

    def let_adapt(self, seconds: float) -> bool:
        """Show the condition's mean brightness for a while. False means that the participant asked for a pause."""


class _Quit(Exception):
    pass


class Session:
    """`save` must have put an answer on disk by the time it returns, or raise OSError."""

    def __init__(
        self,
        schedule: Schedule,
        presenter: Presenter,
        save: Callable[[AnsweredTrial], None],
        now_s: Callable[[], float] = time.time,  # unlike a monotonic clock, it goes on while a laptop sleeps
    ) -> None:
        self._now_s = now_s
        self._schedule = schedule
        self._presenter = presenter
        self._save = save
        self._study = schedule.study
        self._text = schedule.study.wording
        self._condition: str | None = None
        self._recent: deque[AnsweredTrial] = deque(maxlen=_RECENT_TRIALS)
        self._trials_since_break = 0
        self._paused_long = False

    def run(self) -> bool:
        """Run the remaining trials. False means that the participant quit first."""
        with contextlib.suppress(_Quit):
            if first := self._schedule.next_trial():
                self._presenter.begin_condition(first.condition)
            self._tell(self._text.instructions)
            while trial := self._schedule.next_trial():
                self._introduce(trial)
                self._run_trial(trial)
            return True
        return False

    def say_goodbye(self) -> None:
        self._show(self._text.closing)

    def _introduce(self, trial: Trial) -> None:
        answered = self._schedule.answered
        if trial.kind != "practice" and answered and answered[-1].trial.block != trial.block:
            after_practice = answered[-1].trial.kind == "practice"
            self._tell(self._text.practice_done if after_practice else self._text.block_break)
            self._trials_since_break = 0
        elif self._trials_since_break == self._study.design.break_every_trials:
            self._tell(self._text.block_break)
            self._trials_since_break = 0
        if trial.condition != self._condition:
            self._change_condition(trial.condition)
        texts, done = self._study.response.practice_texts, self._schedule.practice_done
        if trial.kind == "practice" and done < len(texts):
            self._tell(getattr(self._text, texts[done]))

    def _change_condition(self, condition: str) -> None:
        before, self._condition = self._condition, condition
        self._presenter.begin_condition(condition)
        if needs_adapting(self._study, before, condition):
            self._adapt()
        gaze = self._study.stimulus_of(condition).gaze
        if gaze != "free":
            self._tell(getattr(self._text, gaze))
        elif before is not None and self._study.stimulus_of(before).gaze != "free":
            self._tell(self._text.free_gaze)

    def _adapt(self) -> None:
        self._tell(self._text.adapting)
        while not self._presenter.let_adapt(self._study.adapt_s):
            self._offer_to_quit(self._text.paused)
        self._paused_long = False
        self._tell(self._text.adapted)

    def _answer(self, trial: Trial) -> Answer:
        while True:
            while self._paused_long and self._study.adapt_s and self._study.session_rules.adapts_after_pause:
                self._adapt()
            if answer := self._presenter.show_trial(trial):
                if self._study.asks_afterwards:  # a long wait at the question counts as a pause too
                    shown_s = (1 + answer.replays) * until_question_s(self._study, trial)
                    self._paused_long |= answer.response_time_s - shown_s > _LONG_PAUSE_S
                return answer
            self._offer_to_quit(self._text.paused)

    def _run_trial(self, trial: Trial) -> None:
        answered = self._schedule.with_answer(trial, self._answer(trial))
        self._save_or_wait(answered)
        self._schedule.record(answered)
        self._recent.append(answered)
        self._trials_since_break += trial.kind != "practice"
        if self._study.procedure.feedback:
            feedback = self._text.feedback_right if answered.detected else self._text.feedback_wrong
            self._presenter.show_briefly(self._filled(feedback))
        mistimed_hz = sorted(each.trial.test.plan.rate_hz for each in self._recent if not each.valid)
        if len(mistimed_hz) >= self._study.timing.pause_after_mistimed:
            self._recent.clear()
            self._offer_to_quit(f"{self._text.timing_trouble}\n\n({', '.join(f'{hz:.4g}' for hz in mistimed_hz)} Hz)")
        elif answered.valid and trial.kind == "practice" and trial.expected not in (None, answered.answer.response):
            self._tell(self._text.practice_reminder)

    def _save_or_wait(self, answered: AnsweredTrial) -> None:
        while True:
            try:
                return self._save(answered)
            except OSError as error:
                try:
                    self._offer_to_quit(f"{self._text.saving_trouble}\n\n({error.strerror})")
                except _Quit:
                    raise error from None

    def _tell(self, text: str) -> None:
        while self._show(text) == "pause":
            self._offer_to_quit(self._text.paused)

    def _offer_to_quit(self, text: str) -> None:
        leaving = self._show(text) == "pause"
        if leaving and self._show(self._text.confirm_quit, ("proceed", "quit")) == "quit":
            raise _Quit

    def _show(self, text: str, actions: Collection[Action] = ("proceed", "pause")) -> Action:
        start_s = self._now_s()
        action = self._presenter.show_text(self._filled(text), actions)
        self._paused_long |= self._now_s() - start_s > _LONG_PAUSE_S
        return action

    def _filled(self, text: str) -> str:
        return fill(text, self._study.keys, self._schedule.procedure.share_done())
