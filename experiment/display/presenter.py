"""Show trials and texts in a window, and read the participant's keys.

For each showing of a trial, `scene_of` builds the scene that computes its frames, and `cadence_for` turns its frame
plan into flips. `play` has the window draw and flip them, and `judge_timing` then says whether they were on time.
"""

import math
import time
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import lru_cache, partial

from experiment.display.keyboard import FOCUS_LOST
from experiment.display.pacing import Clock, FlipLog, Panel, cadence_for, play
from experiment.display.playback import frames_of
from experiment.display.timing import FlipTraits, judge_timing
from experiment.display.wall_clock import utc_of
from experiment.frame_plans import ClipFrames
from experiment.study.pursuit import is_cued
from experiment.study.rates import MIN_FRAMES, showing_s
from experiment.study.scenes import has_mean_gaps, scene_of
from experiment.study.settings import Study
from experiment.study.wording import Action, fill
from experiment.trials import Answer, Showing, Timing, Trial
from stimuli.scene import Frame

# Nobody reads or judges faster, so an earlier press is an accidental second one.
_MIN_REACTION_S = 0.15
_TEXT_POLL_S = 0.01
_BRIEF_TEXT_S = 0.6
_LEAST_CUE_S = 0.6  # to notice the cue, make a saccade across the screen, and correct it
_LEAST_NUMERAL_S = 0.3
_LEAST_REPEAT_GAP_S = 0.3  # without one, the cut from a clip's end to its start would look like a jerk

IsOver = Callable[[list[str], int, float], bool]
"""Takes the keys that were just pressed, the number of whole frames shown, and the time of the first."""


class _Paused(Exception):
    pass


@dataclass(frozen=True)
class _Presentation:
    """A trial, seen once."""

    action: Action
    onset_s: float
    answered_s: float
    timing: Timing
    reference_timing: Timing | None = None

    @property
    def is_mistimed(self) -> bool:
        return any(timing.mistimed for timing in (self.timing, self.reference_timing) if timing)

    @property
    def onset_utc(self) -> str:
        return min(timing.onset_utc or "" for timing in (self.timing, self.reference_timing) if timing)


class WindowPresenter:
    def __init__(self, window: Panel, study: Study, traits: FlipTraits, *, clock: Clock = time) -> None:
        self._window = window
        self._study = study
        self._traits = traits
        self._clock = clock
        self._condition = study.condition_names[0]
        self._answers = study.response.answers
        # With a shutter angle, the two showings of a comparison have a scene each.
        self._scene_of = lru_cache(maxsize=2)(partial(scene_of, study, size_px=window.size_px))
        self._actions: tuple[Action, ...] = (*self._answers, "replay") if study.keys.replay else self._answers
        self._replayed: tuple[Trial | None, int] = None, 0

    def begin_condition(self, condition: str) -> None:
        self._condition = condition
        scene = self._scene_of(condition, 0, 0)
        self._window.set_blank(scene.blank, scene.surround)

    def let_adapt(self, seconds: float) -> bool:
        """On an even field of the pattern's mean light. The blank is that already, if the gaps keep the mean."""
        field, transfer = None, self._study.display.transfer
        if not has_mean_gaps(self._study, self._condition):
            pixels = self._scene_of(self._condition, 0, 0).pattern.pixels(0)
            field = Frame.of_code_value(transfer.encode(transfer.light_of(pixels).mean(keepdims=True)).item())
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
        for showing in trial.showings:  # both now, so that the gap between them is always as long
            self._scene_of(showing.condition, showing.speed_deg_s, showing.exposure_ms)
        present = self._show_then_ask if self._study.asks_afterwards else self._show_until_answered
        replays = self._replayed[1] if self._replayed[0] is trial else 0  # a pause does not undo them
        try:
            presentations = [present(trial)]
            while (action := presentations[-1].action) not in self._answers:
                self._replayed = trial, (replays := replays + 1)
                presentations.append(present(trial))
        except _Paused:
            return None
        # The answer rests on every presentation, so one that was mistimed spoils it.
        judged = next((each for each in presentations if each.is_mistimed), presentations[-1])
        return Answer(
            response=action,
            response_time_s=round(presentations[-1].answered_s - presentations[0].onset_s, 4),
            timing=judged.timing,
            reference_timing=judged.reference_timing,
            replays=replays,
            onset_utc=presentations[0].onset_utc,
        )

    def _show_until_answered(self, trial: Trial) -> _Presentation:
        min_view_s = max(self._study.procedure.min_view_s, _MIN_REACTION_S)
        answers: list[tuple[Action, float]] = []
        passes: list[tuple[Timing, float]] = []
        plan = trial.test.plan
        length = len(plan.indices) if isinstance(plan, ClipFrames) else math.inf

        def is_over(pressed: list[str], frames: int, onset_s: float) -> bool:
            action, onset_s = self._chosen(pressed, self._actions), passes[0][1] if passes else onset_s
            has_seen_enough = passes or frames >= MIN_FRAMES
            if action and has_seen_enough and (now_s := self._clock.perf_counter()) - onset_s >= min_view_s:
                answers.append((action, now_s))
            return bool(answers) or frames >= length

        while not answers:  # only a clip ends before the answer, and it then starts again
            passes += filter(None, [self._play(trial.test, is_over, is_repeat=bool(passes))])
        timing = next((timing for timing, _ in passes if timing.mistimed), passes[0][0])
        return _Presentation(
            answers[0][0], passes[0][1], answers[0][1], replace(timing, onset_utc=passes[0][0].onset_utc)
        )

    def _show_then_ask(self, trial: Trial) -> _Presentation:
        duration_s = showing_s(self._study.procedure.duration_s or 0, trial.test.plan.rate_hz)
        early: set[str] = set()

        def has_lasted(wanted_frames: int, pressed: list[str], frames: int, _onset_s: float) -> bool:
            early.update(pressed)
            return frames >= wanted_frames

        timings, onsets_s = {}, []
        for number, showing in enumerate(trial.showings, start=1):
            plan = showing.plan
            length = len(plan.indices) if isinstance(plan, ClipFrames) else round(duration_s * plan.rate_hz)
            played = self._play(showing, partial(has_lasted, length), number if trial.reference else None)
            assert played, "it has its whole length"
            timings["timing" if showing is trial.test else "reference_timing"] = played[0]
            onsets_s.append(played[1])
        wording = self._study.wording
        was_early = any(self._study.keys.key_of(answer) in early for answer in self._answers)
        self._window.show_text(fill(f"{wording.too_early}\n\n" * was_early + wording.question, self._study.keys))
        # Presses during a showing were discarded. One after the last frame counts, even before the question is drawn.
        if (action := self._wait_for((*self._actions, "pause"))) == "pause":
            raise _Paused
        return _Presentation(action, onsets_s[0], self._clock.perf_counter(), **timings)

    def _play(
        self, showing: Showing, is_over: IsOver, number: int | None = None, *, is_repeat: bool = False
    ) -> tuple[Timing, float] | None:
        """Return the showing's timing, and the time of its first frame. `number` is its place in a comparison.

        None means that a repeat was answered before it had frames enough to judge.
        """
        study, paused = self._study, False
        scene = self._scene_of(showing.condition, showing.speed_deg_s, showing.exposure_ms)
        cadence = cadence_for(study, showing.plan, refresh_verified=self._traits.refresh_verified)
        cue = scene.cue(showing.start_s or 0, number) if study.session_rules.announces_showings else None
        least_lead_in_s = _LEAST_CUE_S if is_cued(study, showing.condition) else _LEAST_NUMERAL_S if cue else 0
        lead_in_s = max(study.procedure.gap_s, least_lead_in_s, _LEAST_REPEAT_GAP_S * is_repeat)

        def stop(log: FlipLog) -> bool:
            nonlocal paused
            paused = self._asks_for_pause(pressed := self._window.key_presses())
            frames = log.whole_frames
            is_in_trial = frames > 0 or number == 2 or is_repeat  # an earlier press belongs to the last trial's answer
            return paused or (is_in_trial and is_over(pressed, frames, log.returned_s[0] if frames else 0))

        with frames_of(study, scene, showing) as frame_of:
            log = play(self._window, cadence, frame_of, stop, lead_in_s=lead_in_s, cue=cue, clock=self._clock)
        if paused:
            raise _Paused
        if is_repeat and log.whole_frames < MIN_FRAMES:
            return None
        onset_utc = utc_of((log.driver_times_s or log.returned_s)[0], self._clock)
        return replace(judge_timing(log, cadence, study.timing, self._traits), onset_utc=onset_utc), log.returned_s[0]

    def _asks_for_pause(self, pressed: list[str]) -> bool:
        return self._study.keys.pause in pressed or FOCUS_LOST in pressed

    def show_briefly(self, text: str) -> None:
        self._window.show_text(text)
        self._clock.sleep(_BRIEF_TEXT_S)

    def show_text(self, text: str, actions: Collection[Action]) -> Action:
        self._window.show_text(text)
        self._clock.sleep(_MIN_REACTION_S)
        self._window.key_presses()
        return self._wait_for(actions)

    def _wait_for(self, actions: Collection[Action]) -> Action:
        while not (action := self._chosen(self._window.key_presses(), actions)):
            self._clock.sleep(_TEXT_POLL_S)
        return action

    def _chosen(self, pressed: list[str], actions: Collection[Action]) -> Action | None:
        """Two keys at once choose nothing."""
        chosen = [action for action in actions if self._study.keys.key_of(action) in pressed]
        return chosen[0] if len(chosen) == 1 else None
