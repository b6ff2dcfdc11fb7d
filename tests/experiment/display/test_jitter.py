"""Uneven frames on a fake panel, judged by when they became light."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import stats

from critfps import InputError
from experiment.checks.cautions import pattern_cautions
from experiment.checks.measurable import require_measurable
from experiment.display.check_plot import plot_check
from experiment.display.diagnosis import diagnose
from experiment.display.pacing import cadence_for
from experiment.display.presenter import WindowPresenter
from experiment.display.probing import probe_display
from experiment.frame_plans import JitteredFrames
from experiment.procedures.schedule import Schedule
from experiment.study.file import study_from_settings
from experiment.study.scenes import scene_of
from experiment.study.settings import Study
from experiment.variables.jitter import JITTER
from tests.experiment.helpers import DRIVERS, FakePanel, frames_lit, quits_at, sit_once, traits_of


def jitter_study(display=(), **procedure):
    procedure = {"variable": "jitter_ms", "rate_hz": 60, "practice_trials": 0, "catch_fraction": 0, **procedure}
    return study_from_settings({"blocks": [["D"]], "display": dict(display), "procedure": procedure}, "study")


def show_first_trial(study, panel, stalls_s=()):
    presenter = WindowPresenter(panel, study, traits_of(panel, study), clock=panel.clock)
    panel.draw_stalls_s.update(stalls_s)
    panel.press_at((6, "j"))
    trial = Schedule(study, study.blocks, "seed").next_trial()
    return trial, presenter.show_trial(trial)


@given(
    rate_hz=st.sampled_from([12, 24, 30, 48, 60]) | st.floats(10, 120),
    panel_hz=st.sampled_from([(144, 48), (144, 30), (240, 48), (165, 55), (75, 48), (100, 60)]),
    driver=st.sampled_from(["blocking", "reporting"]),
)
def test_the_light_keeps_to_the_recorded_deadlines_at_the_highest_level_that_is_accepted(rate_hz, panel_hz, driver):
    study = jitter_study({"max_hz": panel_hz[0], "min_hz": panel_hz[1]}, rate_hz=rate_hz, fine_step_ms=0.1)
    try:
        require_measurable(study)
    except InputError:
        assume(False)
    trial, answer = show_first_trial(study, panel := FakePanel(*panel_hz, **DRIVERS[driver]))
    lit_s, due_s = np.array([at_s for at_s, *_ in frames_lit(panel)]), np.array(answer.timing.due_us) / 1e6
    late_ms = 1000 * (due_s - np.arange(len(due_s)) / rate_hz)
    assert np.ptp(lit_s - due_s) < 0.0005 and not answer.mistimed and len(due_s) > 40
    assert stats.kstest(late_ms, "uniform", (0, trial.level)).pvalue > 0.001
    assert answer.timing.achieved_rate_hz == pytest.approx(rate_hz, abs=0.01)
    assert np.diff(answer.timing.onsets_us) == pytest.approx(1e6 * np.diff(lit_s), abs=100)


def test_a_late_frame_shows_the_moment_at_which_it_was_due_and_the_reference_is_even():
    study = jitter_study({"min_hz": 48}, task="compare", duration_s=1)
    trial, answer = show_first_trial(study, panel := FakePanel(144, 48))
    lit = [entry for entry in frames_lit(panel) if entry[1].pixels.size > 1]
    test, reference = (lit[60:], lit[:60]) if trial.reference_is == "first" else (lit[:60], lit[60:])
    assert np.diff([at_s for at_s, *_ in reference]) == pytest.approx([1 / 60] * 59, abs=5e-5)
    assert np.ptp(np.diff([at_s for at_s, *_ in test])) > 0.012 and not any(panel.doubled[-100:])
    scene = scene_of(study, "", 24.2, 5)
    for index, (_, frame, _) in enumerate(test):
        assert np.array_equal(frame.pixels, scene.frame(trial.test.start_s + index / 60).pixels)
    assert answer.reference_timing.due_us is None and answer.timing.flips_per_frame is None


def test_a_stall_voids_a_jittered_trial_and_so_does_a_panel_that_cannot_follow():
    assert show_first_trial(jitter_study(), FakePanel(144, 30), {100: 0.06})[1].mistimed
    assert show_first_trial(jitter_study(), FakePanel(144))[1].mistimed


def test_a_resumed_session_has_the_deadlines_of_an_unbroken_one_and_no_two_trials_share_them(tmp_path):
    study = jitter_study(levels=[3, 6], method="constant")
    sit_once(tmp_path / "broken", study, quits_at(4))
    resumed, unbroken = (sit_once(tmp_path / name, study)[1].trials for name in ("broken", "unbroken"))
    deadlines_s = [[tuple(map(each.trial.test.plan.due_s, range(9))) for each in own] for own in (resumed, unbroken)]
    assert deadlines_s[0] == deadlines_s[1] and len(set(deadlines_s[0])) == 16


def test_the_display_check_tries_the_most_uneven_frames():
    study, panel = jitter_study({"min_hz": 48}), FakePanel(144, 48)
    check = diagnose(probe_display(panel, study, [60], seconds_per_rate=1, clock=panel.clock), study)
    assert check.fit and np.ptp(np.diff(check.measurements.sweep[60].due_us)) > 12_000
    assert np.abs(plot_check(check, study.timing).axes[1].lines[0].get_ydata()).max() < 0.1


@pytest.mark.parametrize(
    ("display", "procedure", "message"),
    [
        ({"refresh": "fixed", "max_hz": 240}, {}, "only every 4.17 ms"),
        ({}, {"levels": [2, 10]}, "up to 9.5 ms, and the study needs 10 ms"),
        ({}, {"max_ms": 12}, "up to 9.5 ms"),
        ({}, {"rate_hz": 140}, "up to 0 ms"),
        ({}, {"rate_hz": 150, "task": "compare"}, "cannot show 150 Hz"),
        ({"min_hz": 48, "max_hz": 75}, {"rate_hz": 50, "max_ms": 2}, "up to 0.8 ms"),
        ({}, {"max_ms": 0.5}, "at least 2 times"),
        ({}, {"method": "bayesian"}, "for frame rates only"),
        ({}, {"rate_hz": None}, "needs rate_hz"),
        ({}, {"variable": "frame_rate_hz"}, 'needs variable = "jitter_ms"'),
        ({}, {"task": "compare", "reference_hz": 120}, "leave out reference_hz"),
    ],
)
def test_what_cannot_be_shown_is_refused(display, procedure, message):
    with pytest.raises(InputError, match=message):
        require_measurable(jitter_study(display, **procedure))


def test_a_rate_that_looks_jerky_by_itself_gets_a_warning():
    assert "30 Hz looks jerky without any jitter in set D" in " ".join(pattern_cautions(jitter_study(rate_hz=30)))
    assert not JITTER.cautions(jitter_study()) and not JITTER.cautions(jitter_study(rate_hz=30, task="compare"))


def test_a_jittered_frame_has_as_many_flips_in_a_comparison_as_alone():
    counts = []
    for task in ("jerky", "compare"):
        procedure = {"variable": "jitter_ms", "rate_hz": 30, "task": task}
        study = Study.model_validate({"display": {"min_hz": 48}, "procedure": procedure})
        cadence = cadence_for(study, JitteredFrames(30, 12, "seed"), refresh_verified=True)
        counts.append([len(cadence.flips_due_s(frame)) for frame in range(50)])
    assert counts[0] == counts[1] and len({*counts[0]}) > 1
