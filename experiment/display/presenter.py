"""Show trials and texts in a window, and read the participant's keys."""

import time
from collections.abc import Callable, Collection
from functools import lru_cache, partial

from critfps.model.tasks import Response
from experiment.display.keyboard import FOCUS_LOST
from experiment.display.pacing import Clock, FlipLog, Panel, cadence_for, play
from experiment.display.timing import MIN_FRAMES, FlipTraits, judge_timing
from experiment.session.trials import Answer, Timing, Trial
from experiment.study.scenes import has_mean_gaps, scene_of
from experiment.study.settings import Study
from experiment.study.wording import Action, fill
from stimuli.scene import Frame, Scene

# Nobody reads or judges faster, so an earlier press is the tail of a doubled one.
_MIN_REACTION_S = 0.15
_TEXT_POLL_S = 0.01

IsOver = Callable[[list[str], int, float], bool]
"""Takes the keys that were just pressed, the number of whole frames shown, and the time of the first."""


class _Paused(Exception):
    pass


class WindowPresenter:
    def __init__(self, window: Panel, study: Study, traits: FlipTraits, *, clock: Clock = time) -> None:
        self._window = window
        self._study = study
        self._traits = traits
        self._clock = clock
        self._condition = study.condition_names[0]
        self._responses = study.task.answers
        self._scene_of = lru_cache(maxsize=1)(partial(scene_of, study, size_px=window.size_px))

    def begin_condition(self, condition: str) -> None:
        self._condition = condition
        scene = self._scene_of(condition, 0, 0)
        self._window.set_blank(scene.blank, scene.surround)

    def let_adapt(self, seconds: float) -> bool:
        field, transfer = None, self._study.display.transfer
        if not has_mean_gaps(self._study, self._condition):
            pixels = self._scene_of(self._condition, 0, 0).pattern.pixels(0)
            field = Frame.of_level(transfer.encode(transfer.light_of(pixels).mean(keepdims=True)).item())
        end_s = self._clock.perf_counter() + seconds
        while self._clock.perf_counter() < end_s:
            self._window.draw(field)
            self._window.flip()
            if self._asks_for_pause(self._window.key_presses()):
                return False
            self._clock.sleep(_TEXT_POLL_S)
        return True

    def show_trial(self, trial: Trial) -> Answer | None:
        self._window.draw(None)  # a picture takes a moment to prepare
        self._window.flip()
        scene = self._scene_of(trial.condition, trial.speed_deg_s, trial.exposure_ms)
        try:
            if (duration_s := self._study.procedure.duration_s) is None:
                return self._show_until_answered(scene, trial)
            return self._show_then_ask(scene, trial, duration_s)
        except _Paused:
            return None

    def _show_until_answered(self, scene: Scene, trial: Trial) -> Answer:
        min_view_s = max(self._study.procedure.min_view_s, _MIN_REACTION_S)
        answers: list[tuple[Response, float]] = []

        def is_answered(pressed: list[str], frames: int, onset_s: float) -> bool:
            responses = [response for response in self._responses if getattr(self._study.keys, response) in pressed]
            if (
                len(responses) == 1
                and frames >= MIN_FRAMES
                and (viewed_s := self._clock.perf_counter() - onset_s) >= min_view_s
            ):
                answers.append((responses[0], viewed_s))
            return bool(answers)

        timing, _ = self._show(scene, trial.frame_rate_hz, 0, is_answered)
        return Answer(response=answers[0][0], response_time_s=round(answers[0][1], 4), timing=timing)

    def _show_then_ask(self, scene: Scene, trial: Trial, duration_s: float) -> Answer:
        # Both showings last a whole number of test frames, so that their lengths agree to half a reference frame.
        duration_s = max(MIN_FRAMES, round(duration_s * trial.frame_rate_hz)) / trial.frame_rate_hz
        rates_hz = [trial.frame_rate_hz, *filter(None, [trial.reference_hz])]
        order = -1 if trial.reference_is == "first" else 1
        shown = [
            self._show(scene, rate_hz, start_s, partial(_has_lasted, round(duration_s * rate_hz)))
            for rate_hz, start_s in zip(rates_hz[::order], trial.starts_s or [0], strict=True)
        ]
        question = fill(self._study.wording.question, self._study.keys)
        response = self.show_text(question, (*self._responses, "pause"))
        if response not in self._responses:
            raise _Paused
        timings = [timing for timing, _ in shown[::order]]
        return Answer(
            response=response,
            response_time_s=round(self._clock.perf_counter() - shown[0][1], 4),
            timing=timings[0],
            reference_timing=timings[1] if trial.reference_hz else None,
        )

    def _show(self, scene: Scene, rate_hz: float, start_s: float, is_over: IsOver) -> tuple[Timing, float]:
        """Return the showing's timing, and the time of its first frame."""
        study, paused = self._study, False
        cadence = cadence_for(study, rate_hz, refresh_verified=self._traits.refresh_verified)

        def stop(log: FlipLog) -> bool:
            nonlocal paused
            paused = self._asks_for_pause(pressed := self._window.key_presses())
            frames = len(log.returned_s) // cadence.flips_per_frame
            return paused or (frames > 0 and is_over(pressed, frames, log.returned_s[0]))

        log = play(
            self._window,
            cadence,
            lambda frame: scene.frame(start_s + frame / rate_hz),
            stop,
            lead_in_s=study.procedure.gap_s,
            clock=self._clock,
        )
        if paused:
            raise _Paused
        return judge_timing(log, cadence, study.timing, self._traits), log.returned_s[0]

    def _asks_for_pause(self, pressed: list[str]) -> bool:
        return self._study.keys.pause in pressed or FOCUS_LOST in pressed

    def show_text(self, text: str, actions: Collection[Action]) -> Action:
        action_of = {getattr(self._study.keys, action): action for action in actions}
        self._window.show_text(text)
        self._clock.sleep(_MIN_REACTION_S)
        self._window.key_presses()
        while True:
            self._clock.sleep(_TEXT_POLL_S)
            chosen = {action_of[key] for key in self._window.key_presses() if key in action_of}
            if len(chosen) == 1:
                return chosen.pop()


def _has_lasted(wanted_frames: int, _pressed: list[str], frames: int, _onset_s: float) -> bool:
    return frames >= wanted_frames
