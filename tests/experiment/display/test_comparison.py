import itertools
import re
from datetime import UTC, datetime, timedelta
from itertools import groupby

import numpy as np
import pytest
from scipy import stats

from experiment.display import wall_clock
from experiment.display.presenter import WindowPresenter
from experiment.display.timing import FlipTraits
from tests.experiment.helpers import FakePanel, is_moving, sit_once, starts_s, study_of, trial_at

SHORT_COMPARISON = {"task": "compare", "duration_s": 1}


def compare(panel, study, rate_hz, reference_is):
    panel.press_at((1, "j"), (7, "f"))  # the first comes too early to count
    presenter = WindowPresenter(panel, study, FlipTraits(refresh_verified=True), clock=panel.clock)
    answer = presenter.show_trial(trial_at(study, rate_hz, reference_is=reference_is, starts_s=[0.3, 0.1]))
    showings = [
        ([at_s for at_s, *_ in flips])
        for is_shown, flips in groupby(panel.lit, lambda flip: is_moving(flip[1]))
        if is_shown
    ]
    ends_s = [next(at_s for at_s, *_ in panel.lit if at_s > flips_s[-1]) for flips_s in showings]
    return answer, [end_s - flips_s[0] for flips_s, end_s in zip(showings, ends_s, strict=True)], showings


@pytest.mark.parametrize("reference_is", ["first", "second"])
@pytest.mark.parametrize(("floor_hz", "rate_hz"), [(48, 11.3), (48, 47), (48, 100), (None, 48), (None, 144 / 7)])
def test_both_showings_last_equally_long_and_are_timed(floor_hz, rate_hz, reference_is):
    display = {"min_hz": floor_hz} if floor_hz else {"refresh": "fixed"}
    study = study_of(display=display, procedure={"task": "compare"})
    answer, lengths_s, flips_s = compare(FakePanel(144, floor_hz), study, rate_hz, reference_is)
    assert abs(np.diff(lengths_s)) < 0.51 / 144 and lengths_s[0] == pytest.approx(2, abs=0.05)
    assert [timing.achieved_rate_hz for timing in answer.timings] == pytest.approx([rate_hz, 144], abs=0.01)
    assert (answer.response, answer.mistimed) == ("first", False)
    paces_hz = [1 / np.diff(each).mean() for each in flips_s]
    assert abs(np.diff(paces_hz)) < (rate_hz if floor_hz else 0.01)


def test_a_stall_in_the_reference_voids_the_trial():
    panel = FakePanel(144, 48)
    panel.draw_stalls_s[150] = 0.06
    study = study_of(display={"min_hz": 48}, procedure={"task": "compare"})
    answer, *_ = compare(panel, study, 72, "first")
    assert answer.mistimed and not answer.timing.mistimed


@pytest.mark.slow
def test_order_and_start_say_nothing_about_the_reference(tmp_path):
    study = study_of(procedure={"task": "compare", "method": "constant", "trials_per_set": 40})
    trials = [each.trial for each in sit_once(tmp_path, study)[1].trials]
    is_first = np.array([trial.reference_is == "first" for trial in trials])
    laps = np.array([np.array(starts_s(trial)) * trial.test.speed_deg_s / 46.4 for trial in trials])
    for cue in (True, np.roll(is_first, 1), laps[:, 0] < laps[:, 1], laps[:, 0] < 0.5):
        assert stats.binomtest(int((is_first == cue).sum()), len(trials)).pvalue > 0.01
    assert stats.kstest(laps.ravel(), "uniform").pvalue > 0.01


def present(*timed_keys, **settings):
    """Each showing is led in for 0.5 s and lasts 1 s, so the question comes after about 3.06 s."""
    panel, study = FakePanel(144, 48), study_of(display={"min_hz": 48}, procedure=SHORT_COMPARISON, **settings)
    presenter = WindowPresenter(panel, study, FlipTraits(refresh_verified=True), clock=panel.clock)
    trial = trial_at(study, 72, reference_is="second", starts_s=[0.3, 0.1])
    panel.press_at(*timed_keys)
    return panel, lambda: presenter.show_trial(trial)


@pytest.mark.parametrize("pressed_s", [1, 1.8, *np.arange(2.9, 3.3, 0.02)])
def test_an_answer_near_the_question_either_counts_or_is_asked_for_again(pressed_s):
    panel, show = present((pressed_s, "j"), (9, "f"))
    start_s = panel.clock.now_s
    counted = show().response == "second"
    last_frame_s = max(at_s for at_s, frame, _ in panel.lit if is_moving(frame)) - start_s
    assert counted != ("answer again" in panel.texts[-1])
    assert counted == (pressed_s > last_frame_s) or abs(pressed_s - last_frame_s) < 1 / 144


def test_a_doubled_press_from_the_trial_before_is_no_early_answer():
    panel, show = present((0.1, "j"), (4, "f"))
    assert show().response == "first" and "answer again" not in panel.texts[-1]


def test_each_showing_is_announced_by_its_own_number_unless_the_first_rules_hold():
    def announcements(**settings):
        panel, show = present((4, "f"), **settings)
        show()
        stills = (frame for _, frame, _ in panel.lit if frame and not is_moving(frame))
        return [frame.image(panel.size_px) for frame in {id(frame): frame for frame in stills}.values()]

    first, second = announcements()
    assert 0 < np.count_nonzero(first) < np.count_nonzero(second) < 0.001 * first.size
    assert announcements(rules="first") == []


def test_replays_are_counted_across_a_pause_and_a_mistimed_viewing_is_not_forgotten():
    panel, show = present((4, "r"), (5, "escape"), (9, "r"), (13, "j"), keys={"replay": "r"})
    assert show() is None and "Press R to see a trial again" in panel.texts[-1]
    panel.draw_stalls_s[len(panel.lit) + 150] = 0.06
    answer = show()
    assert (answer.response, answer.replays, answer.mistimed) == ("second", 2, True)
    assert answer.response_time_s == pytest.approx(7.5, abs=0.1)
    panel, show = present((4, "r"), (5, "j"))
    assert show().replays == 0 and "again" not in panel.texts[-1]


@pytest.mark.parametrize("reference_is", ["first", "second"])
def test_onsets_are_the_times_of_day_at_which_the_first_frames_became_light(monkeypatch, reference_is):
    panel, midnight = FakePanel(144, 48, queue=1, reports=True, noise_s=0.0004), datetime(2031, 5, 6, tzinfo=UTC)
    interruptions_s = itertools.cycle([0.02, 0, 0])

    def now_utc():
        panel.clock.now_s += next(interruptions_s)
        return midnight + timedelta(seconds=panel.clock.now_s)

    monkeypatch.setattr(wall_clock, "now_utc", now_utc)
    study = study_of(display={"min_hz": 48}, procedure={"task": "compare"})
    answer, _, flips_s = compare(panel, study, 72, reference_is)
    onsets = [timing.onset_utc for timing in answer.timings[:: -1 if reference_is == "first" else 1]]
    assert answer.onset_utc == onsets[0] and re.fullmatch(r"2031-05-06T00:01:4\d\.\d{6}\+00:00", onsets[0])
    onsets_s = [(datetime.fromisoformat(each) - midnight).total_seconds() for each in onsets]
    assert onsets_s == pytest.approx([each[0] for each in flips_s], abs=2e-5)


def test_the_time_of_day_is_the_systems_and_has_fine_steps():
    readings = [wall_clock.now_utc() for _ in range(1000)]
    assert abs(readings[-1] - datetime.now(UTC)) < timedelta(seconds=10)
    assert min(later - earlier for earlier, later in itertools.pairwise(sorted({*readings}))) < timedelta(
        milliseconds=1
    )
