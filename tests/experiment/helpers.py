"""Stand-ins for a participant, a clock and displays."""

import contextlib
import math
import random
from dataclasses import replace

import numpy as np

from experiment.display.probing import probe_display
from experiment.frame_plans import EvenFrames
from experiment.procedures.schedule import build_trial
from experiment.session.saving import run_session
from experiment.storage.enrolment import enrol
from experiment.storage.record import read_record
from experiment.study.settings import Study
from experiment.trials import Answer, Proposal, Timing


def study_of(**settings):
    return Study.model_validate(settings)


def short_study(**settings):
    procedure = {"coarse_reversals": 2, "fine_reversals": 2, "practice_trials": 2, "catch_fraction": 0.1}
    return study_of(
        **{"blocks": [["A", "D"], ["I"]], **settings, "procedure": procedure | settings.get("procedure", {})}
    )


def rating_study(blocks=(("A", "D", "G"),), **procedure):
    procedure = {"task": "rating", "levels": [24, 40, 120], "trials_per_set": 3} | procedure
    return study_of(blocks=[*map(list, blocks)], procedure=procedure)


def trial_at(study, rate_hz, **drawn):
    """Set A at that rate."""
    return build_trial(
        study, Proposal(block=1, stimulus_set=study.set_of("A"), level=rate_hz), EvenFrames(rate_hz), **drawn
    )


def starts_s(trial):
    return [showing.start_s for showing in trial.showings]


def timing(mistimed):
    errors = {"median_period_error_ms": 0.1, "max_period_error_ms": 0.2, "mistimed_fraction": float(mistimed)}
    return Timing(
        achieved_rate_hz=20.0, mistimed=mistimed, flips_per_frame=1, submitted_us=[0], returned_us=[9], **errors
    )


class Participant:
    """Calls rates below 45 Hz jerky. `events` maps the number of a showing to what happens in its place."""

    def __init__(self, events=(), choices=(), threshold_hz=45):
        self.events, self.choices, self.threshold_hz = dict(events), list(choices), threshold_hz
        self.trials, self.texts = [], []

    def show_trial(self, trial):
        self.trials.append(trial)
        event = self.events.get(len(self.trials))
        if callable(event):
            event()
        if isinstance(event, BaseException):
            raise event
        if event == "pause":
            return None
        jerky = (trial.level < self.threshold_hz) != (event == "wrong")
        answers = {None: ("smooth", "jerky"), "first": ("second", "first"), "second": ("first", "second")}
        return Answer(
            response=answers[trial.reference_is][jerky], response_time_s=1.5, timing=timing(event == "mistimed")
        )

    def show_text(self, text, actions):
        self.texts.append(text)
        return self.choices.pop(0) if self.choices else "proceed"

    def show_briefly(self, text):
        self.texts.append(text)

    def begin_condition(self, condition):
        if condition:
            self.texts.append(f"<{condition}>")

    def let_adapt(self, seconds):
        self.texts.append(f"<{seconds:g} s>")
        return True


class Rater(Participant):
    """Gives one point for each 24 Hz."""

    def __init__(self, events=(), *, backwards=False):
        super().__init__(events)
        self.backwards = backwards

    def show_trial(self, trial):
        answer, points = super().show_trial(trial), min(max(round(trial.test.plan.rate_hz / 24), 1), 5)
        return answer and replace(answer, response=str(6 - points if self.backwards else points))


def sit_once(folder, study, person=None, participant="007", source="human", session=None):
    """Return the session's files and its record."""
    with enrol(folder, study, participant, source, session) as enrolment:
        run_session(enrolment, study, person or Participant(), {})
    return enrolment.files, read_record(enrolment.files.record)


def quits_at(showing):
    """Needs a study with no practice, in which the instructions are the only text before that showing."""
    return Participant({showing: "pause"}, ["proceed", "pause", "quit"])


class FakeClock:
    """Time passes when it is read, and sleep overshoots."""

    def __init__(self):
        self.now_s = 100.0

    def perf_counter(self):
        self.now_s += 2e-5
        return self.now_s

    def sleep(self, seconds):
        self.now_s += seconds + 0.0015


class FakePanel:
    """Fixed at `refresh_hz`, or variable from `floor_hz` up. `lit` logs when each flip became light.

    A flip returns once the one `queue` places before it is shown, and then up to a few `noise_s` late.
    With `reports`, the driver waits for the flip itself and says when it was shown.
    """

    renderer = "Fake graphics card"
    system_refresh_hz = None
    pictures = None
    wayland = False

    def __init__(
        self,
        refresh_hz=144,
        floor_hz=None,
        *,
        sync=True,
        size_px=(1920, 1080),
        flip_cost_s=0.0002,
        queue=0,
        reports=False,
        noise_s=0,
    ):
        self.clock = FakeClock()
        self.refresh_hz, self.floor_hz, self.sync, self.size_px = refresh_hz, floor_hz, sync, size_px
        self.flip_cost_s, self.queue, self.reports, self.noise_s = flip_cost_s, queue, reports, noise_s
        self.draw_stalls_s, self.flip_stalls_s, self.wake_stalls_s, self.keys_at_s = {}, {}, {}, []
        self.lit, self.doubled, self.texts = [], [], []
        self._back, self._scanned_s, self._random = (None, False), 0.0, random.Random(1)

    def set_blank(self, blank, surround):
        self.blank = blank

    def prepare(self, frame, share):
        pass

    def draw(self, frame, *, patch_lit=False):
        self._back = frame, patch_lit
        self.clock.now_s += 0.0005 + self.draw_stalls_s.pop(len(self.lit), 0)

    def flip(self):
        flip, period_s = len(self.lit), 1 / self.refresh_hz
        now_s = lit_s = self.clock.now_s + self.flip_cost_s + self.flip_stalls_s.pop(flip, 0)
        if self.sync and self.floor_hz is None:
            lit_s = max(math.ceil(now_s / period_s) * period_s, self._scanned_s + period_s)
        elif self.sync:
            was_doubling = self.doubled[-1:] == [True]
            self.doubled.append(now_s - self._scanned_s > 1 / self.floor_hz - (0.00375 if was_doubling else 0.00125))
            while now_s - self._scanned_s > 1 / self.floor_hz:  # the driver repeats the old frame
                self._scanned_s += 1 / self.floor_hz
            lit_s = max(now_s, self._scanned_s + period_s)
        self._scanned_s = lit_s
        self.lit.append((lit_s, *self._back))
        freed_s = self.lit[max(0, flip - (0 if self.reports else self.queue))][0]
        late_s = abs(self._random.gauss(2 * self.noise_s, self.noise_s)) + self.wake_stalls_s.pop(flip, 0)
        self.clock.now_s = max(now_s, freed_s) + late_s
        return lit_s if self.reports else None

    def shows_exactly(self, frame):
        return True

    @contextlib.contextmanager
    def undisturbed(self):
        yield

    def show_text(self, text):
        self.texts.append(text)

    def press_at(self, *timed_keys):
        self.keys_at_s = [(self.clock.now_s + after_s, key) for after_s, key in timed_keys]

    def key_presses(self):
        assert self.clock.now_s < 3000, "no key that counts was pressed"
        due = [key for at_s, key in self.keys_at_s if at_s <= self.clock.now_s]
        self.keys_at_s = self.keys_at_s[len(due) :]
        return due


DRIVERS = {"blocking": {}, "reporting": {"queue": 1, "reports": True}, "queueing": {"queue": 1}, "deep": {"queue": 3}}


def traits_of(panel, study):
    """Probe the panel as a session does, and forget the probe's flips."""
    traits = probe_display(panel, study, [], seconds_per_rate=0, clock=panel.clock).traits
    del panel.lit[:-4], panel.doubled[:-4]
    return traits


def is_moving(frame):
    """As opposed to the blank, with or without a cue on it."""
    return frame is not None and (not isinstance(frame.content, np.ndarray) or frame.content.shape[:2] != (1, 1))


def frames_lit(panel):
    """When each new picture of the bar became light, and what it was."""
    lit = [entry for entry in panel.lit if entry[1] is not None]
    return [
        entry for before, entry in zip([None, *lit], lit, strict=False) if before is None or entry[1] is not before[1]
    ]
