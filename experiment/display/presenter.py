"""Show trials and texts in a window, and read the participant's keys."""

import time
from collections.abc import Collection
from typing import Protocol

from experiment.display.keyboard import FOCUS_LOST
from experiment.display.pacing import Clock, FlipLog, Panel, cadence_for, play
from experiment.display.timing import MIN_FRAMES, FlipTraits, judge_timing
from experiment.session.loop import Action
from experiment.session.trials import Answer, Response, Trial
from experiment.study.settings import Study

# Nobody reads or judges faster, so an earlier press is the tail of a doubled one.
_MIN_REACTION_S = 0.15
_TEXT_POLL_S = 0.01
_RESPONSES: tuple[Response, ...] = ("jerky", "smooth")


class InteractivePanel(Panel, Protocol):
    def show_text(self, text: str) -> None: ...


class WindowPresenter:
    def __init__(self, window: InteractivePanel, study: Study, traits: FlipTraits, *, clock: Clock = time) -> None:
        self._window = window
        self._study = study
        self._traits = traits
        self._clock = clock

    def show_trial(self, trial: Trial) -> Answer | None:
        study, keys = self._study, self._study.keys
        bar = study.bar(trial.speed_deg_s, trial.exposure_ms, self._window.size_px)
        cadence = cadence_for(study, trial.frame_rate_hz, refresh_verified=self._traits.refresh_verified)
        min_view_s = max(study.procedure.min_view_s, _MIN_REACTION_S)
        answers: list[tuple[Response, float]] = []

        def answered_or_paused(log: FlipLog) -> bool:
            pressed = self._window.key_presses()
            if keys.pause in pressed or FOCUS_LOST in pressed:
                return True
            responses = [response for response in _RESPONSES if getattr(keys, response) in pressed]
            if len(responses) != 1 or len(log.returned_s) <= (MIN_FRAMES - 1) * cadence.flips_per_frame:
                return False
            viewed_s = self._clock.perf_counter() - log.returned_s[0]
            if viewed_s >= min_view_s:
                answers.append((responses[0], viewed_s))
            return bool(answers)

        log = play(
            self._window,
            cadence,
            lambda frame: bar.profile(frame / trial.frame_rate_hz),
            answered_or_paused,
            lead_in_s=study.procedure.gap_s,
            tolerance_s=study.timing.tolerance_ms / 1000,
            clock=self._clock,
        )
        if not answers:
            return None
        response, response_time_s = answers[0]
        timing = judge_timing(log, cadence, study.timing, self._traits)
        return Answer(response=response, response_time_s=round(response_time_s, 4), timing=timing)

    def show_text(self, text: str, actions: Collection[Action]) -> Action:
        action_of = {getattr(self._study.keys, action): action for action in actions}
        self._window.show_text(text)
        self._clock.sleep(_MIN_REACTION_S)
        self._window.key_presses()
        while True:
            self._clock.sleep(_TEXT_POLL_S)
            for key in self._window.key_presses():
                if key in action_of:
                    return action_of[key]
