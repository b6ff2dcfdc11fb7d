"""Show trials and texts in a window, and read the participant's keys.

For each showing of a trial, `scene_of` builds the scene that computes its frames, and `cadence_for` turns its frame
plan into flips. `play` has the window draw and flip them, and `judge_passes` then says whether they were on time.
"""

import math
import time
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import lru_cache, partial

from experiment.display.keyboard import FOCUS_LOST
from experiment.display.pacing import Clock, FlipLog, Panel, cadence_for, play
from experiment.display.playback import frames_of
from experiment.display.timing import FlipTraits, judge_passes
from experiment.display.wall_clock import utc_of
from experiment.frame_plans import ClipFrames, FramePlan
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

IsOver = Callable[[list[str], FlipLog], bool]
"""Takes the keys that were just pressed, and the flips so far."""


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


def _frame_count(plan: FramePlan, if_endless: float) -> float:
    return len(plan.indices) if isinstance(plan, ClipFrames) else if_endless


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
        """A pattern goes on without end. A clip starts again, so it may have several passes."""
        min_view_s = max(self._study.procedure.min_view_s, _MIN_REACTION_S)
        answers: list[tuple[Action, float]] = []
        passes: list[FlipLog] = []
        length = _frame_count(trial.test.plan, math.inf)

        def is_over(pressed: list[str], log: FlipLog) -> bool:
            action, first = self._chosen(pressed, self._actions), passes[0] if passes else log
            has_seen_enough = first.whole_frames >= MIN_FRAMES
            if action and has_seen_enough and (now_s := self._clock.perf_counter()) - first.returned_s[0] >= min_view_s:
                answers.append((action, now_s))
            return bool(answers) or log.whole_frames >= length

        while not answers:
            passes.append(self._play(trial.test, is_over, is_repeat=bool(passes)))
        return _Presentation(answers[0][0], passes[0].returned_s[0], answers[0][1], self._timing(trial.test, passes))

    def _show_then_ask(self, trial: Trial) -> _Presentation:
        duration_s = showing_s(self._study.procedure.duration_s or 0, trial.test.plan.rate_hz)
        early: set[str] = set()

        def has_lasted(wanted_frames: float, pressed: list[str], log: FlipLog) -> bool:
            early.update(pressed)
            return log.whole_frames >= wanted_frames

        timings, onsets_s = {}, []
        for number, showing in enumerate(trial.showings, start=1):
            length = _frame_count(showing.plan, round(duration_s * showing.plan.rate_hz))
            log = self._play(showing, partial(has_lasted, length), number if trial.reference else None)
            timings["timing" if showing is trial.test else "reference_timing"] = self._timing(showing, [log])
            onsets_s.append(log.returned_s[0])
        wording = self._study.wording
        was_early = any(self._study.keys.key_of(answer) in early for answer in self._answers)
        self._window.show_text(fill(f"{wording.too_early}\n\n" * was_early + wording.question, self._study.keys))
        # Presses during a showing were discarded. One after the last frame counts, even before the question is drawn.
        if (action := self._wait_for((*self._actions, "pause"))) == "pause":
            raise _Paused
        return _Presentation(action, onsets_s[0], self._clock.perf_counter(), **timings)

    def _play(
        self, showing: Showing, is_over: IsOver, number: int | None = None, *, is_repeat: bool = False
    ) -> FlipLog:
        """`number` is the showing's place in a comparison."""
        study, paused = self._study, False
        scene = self._scene_of(showing.condition, showing.speed_deg_s, showing.exposure_ms)
        cadence = cadence_for(study, showing.plan, refresh_verified=self._traits.refresh_verified)
        cue = scene.cue(showing.start_s or 0, number) if study.session_rules.announces_showings else None
        least_lead_in_s = _LEAST_CUE_S if is_cued(study, showing.condition) else _LEAST_NUMERAL_S if cue else 0
        lead_in_s = max(study.procedure.gap_s, least_lead_in_s, _LEAST_REPEAT_GAP_S * is_repeat)

        def stop(log: FlipLog) -> bool:
            nonlocal paused
            paused = self._asks_for_pause(pressed := self._window.key_presses())
            # An earlier press belongs to the last trial's answer.
            is_in_trial = log.whole_frames > 0 or number == 2 or is_repeat
            return paused or (is_in_trial and is_over(pressed, log))

        with frames_of(study, scene, showing) as frame_of:
            log = play(self._window, cadence, frame_of, stop, lead_in_s=lead_in_s, cue=cue, clock=self._clock)
        if paused:
            raise _Paused
        return log

    def _timing(self, showing: Showing, passes: list[FlipLog]) -> Timing:
        cadence = cadence_for(self._study, showing.plan, refresh_verified=self._traits.refresh_verified)
        judged = [log for log in passes if log.whole_frames >= MIN_FRAMES]  # an answer may cut the last one short
        onset_utc = utc_of((passes[0].driver_times_s or passes[0].returned_s)[0], self._clock)
        return replace(judge_passes(judged, cadence, self._study.timing, self._traits), onset_utc=onset_utc)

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
