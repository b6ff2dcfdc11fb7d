"""Whole sessions and single trials behind each kind of driver, with noisy timestamps."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from experiment.display.check_rates import sample_rates_hz
from experiment.display.diagnosis import diagnose
from experiment.display.presenter import WindowPresenter
from experiment.display.probing import probe_display
from experiment.display.timing import refreshes_missed
from experiment.study.rates import offered_rates_hz
from tests.experiment.helpers import (
    DRIVERS,
    FakePanel,
    frames_lit,
    short_study,
    sit_once,
    study_of,
    traits_of,
    trial_at,
)

NOISE_S = 0.00035


class Viewer:
    """Sits at a fake panel, and judges by its light alone."""

    def __init__(self, panel, study):
        check = diagnose(
            probe_display(panel, study, sample_rates_hz(study, 3), seconds_per_rate=0.6, clock=panel.clock), study
        )
        assert check.fit, check.faults
        self.panel, self.light_hz, self.doubled = panel, [], False
        self._presenter = WindowPresenter(panel, study, check.measurements.traits, clock=panel.clock)
        panel.key_presses = self._keys

    def _keys(self):
        if not self.panel.lit[-1:] or self.panel.lit[-1][1] is None or len(self.panel.lit) % 20:
            return []
        onsets_s = [at_s for at_s, *_ in frames_lit(self.panel)]
        if onsets_s[-1] - onsets_s[0] < 1.1:
            return []
        self.light_hz.append(1 / np.diff(onsets_s).mean())
        self.doubled |= any(self.panel.doubled[-sum(frame is not None for _, frame, _ in self.panel.lit) :])
        return ["j" if self.light_hz[-1] < 45 else "f"]

    def show_trial(self, trial):
        self.panel.lit[:] = [(at_s, None, False) for at_s, *_ in self.panel.lit[-4:]]
        self.panel.clock.sleep(0.1)  # saving an answer is a pause, which starts the driver's doubling
        return self._presenter.show_trial(trial)

    def show_text(self, text, actions):
        return "proceed"

    def begin_condition(self, condition):
        self._presenter.begin_condition(condition)


def sit_and_analyse(cli, folder, panel, study):
    viewer = Viewer(panel, study)
    _, record = sit_once(folder, study, viewer)
    assert record.finished and all(each.valid for each in record.trials) and not viewer.doubled
    assert viewer.light_hz == pytest.approx([each.answer.timing.achieved_rate_hz for each in record.trials], abs=0.05)
    assert viewer.light_hz == pytest.approx([each.trial.level for each in record.trials], rel=0.0011)
    assert cli("analyze", folder, "--out", folder / "out").status == 0
    return {each.answer.timing.clock for each in record.trials}, pd.read_csv(folder / "out" / "thresholds.csv")


@pytest.mark.parametrize(("floor_hz", "top_hz"), [(48, 144), (40, 165), (48, 240)])
@pytest.mark.parametrize(("driver", "clock"), [("blocking", "software"), ("reporting", "driver")])
def test_a_session_on_a_variable_panel(cli, tmp_path, driver, clock, floor_hz, top_hz):
    study = short_study(blocks=[["A"]], display={"min_hz": floor_hz, "max_hz": top_hz})
    panel = FakePanel(top_hz, floor_hz, noise_s=NOISE_S, **DRIVERS[driver])
    clocks, thresholds = sit_and_analyse(cli, tmp_path, panel, study)
    assert clocks == {clock} and thresholds.threshold_hz.tolist() == [45]
    assert "queued" not in cli("status", tmp_path).stdout + (tmp_path / "out" / "report.html").read_text("utf-8")


@pytest.mark.parametrize("refresh_hz", [119.88, 143.86])
@pytest.mark.parametrize(("driver", "clock"), [("blocking", "software"), ("reporting", "driver"), ("deep", "queued")])
def test_a_session_on_a_fixed_panel(cli, tmp_path, driver, clock, refresh_hz):
    study = short_study(
        blocks=[["E"]], display={"refresh": "fixed", "max_hz": round(refresh_hz)}, procedure={"method": "bayesian"}
    )
    panel = FakePanel(refresh_hz, noise_s=NOISE_S, **DRIVERS[driver])
    clocks, thresholds = sit_and_analyse(cli, tmp_path, panel, study)
    offered_hz = np.array(offered_rates_hz(study))
    assert clocks == {clock}
    assert offered_hz[offered_hz < 45].max() < thresholds.threshold_hz[0] < offered_hz[offered_hz > 45].min()


def test_behind_a_queue_the_record_the_status_and_the_report_say_that_timing_is_unverified(cli, tmp_path):
    study = short_study(blocks=[["A"]], display={"min_hz": 48, "confirmed_by_sensor": True})
    clocks, _ = sit_and_analyse(cli, tmp_path, FakePanel(144, 48, queue=1), study)
    assert clocks == {"queued"}
    for text in (cli("status", tmp_path).stdout, (tmp_path / "out" / "report.html").read_text("utf-8")):
        assert "the timing of each frame is not verified" in text


def one_trial(panel, study, rate_hz, **stalls_s):
    presenter = WindowPresenter(panel, study, traits_of(panel, study), clock=panel.clock)
    for name, by_flip in stalls_s.items():
        setattr(panel, name, by_flip)
    panel.press_at((2.5, "j"))
    timing = presenter.show_trial(trial_at(study, rate_hz)).timing
    return timing, 1000 * np.abs(np.diff([at_s for at_s, *_ in frames_lit(panel)]) - 1 / rate_hz)


@pytest.mark.parametrize("driver", DRIVERS)
@pytest.mark.parametrize("drops", [1, 4])
def test_dropped_refreshes_are_counted_through_the_noise(driver, drops):
    panel = FakePanel(143.86, noise_s=NOISE_S, **DRIVERS[driver])
    stalls_s = {110 + 50 * drop: (1.3 + (0 if panel.reports else panel.queue)) / 144 for drop in range(drops)}
    timing, light_errors_ms = one_trial(panel, study_of(display={"refresh": "fixed"}), 48, draw_stalls_s=stalls_s)
    assert timing.missed_refreshes == (light_errors_ms > 6).sum() == drops
    assert timing.max_period_error_ms == pytest.approx(1000 / 143.86, abs=0.01) and timing.mistimed == (drops == 4)


def test_a_late_timestamp_on_a_fixed_panel_is_no_missed_refresh():
    late_s = dict.fromkeys(range(100, 300, 7), 0.005)
    timing, light_errors_ms = one_trial(
        FakePanel(144), study_of(display={"refresh": "fixed"}), 48, wake_stalls_s=late_s
    )
    assert light_errors_ms.max() < 0.01 and (timing.missed_refreshes, timing.mistimed) == (0, False)


@given(
    missed=st.dictionaries(st.integers(1, 290), st.integers(1, 5), max_size=30),
    drift=st.floats(-0.005, 0.005),
    seed=st.integers(0, 99),
)
def test_missed_refreshes_are_recovered(missed, drift, seed):
    truth = np.cumsum([missed.get(flip, 0) for flip in range(300)])
    times_s = (np.arange(300) + truth) * (1 + drift) / 144 + np.random.default_rng(seed).normal(0, NOISE_S, 300)
    assert refreshes_missed(times_s.tolist(), 1 / 144).tolist() == truth.tolist()


@pytest.mark.parametrize("where", ["draw_stalls_s", "flip_stalls_s"])
@pytest.mark.parametrize("driver", ["blocking", "reporting"])
def test_uneven_light_on_a_variable_panel_is_caught_through_the_noise(driver, where):
    panel = FakePanel(144, 48, noise_s=NOISE_S, **DRIVERS[driver])
    stalls_s = dict.fromkeys(range(60, 200, 12), 0.003 if where == "flip_stalls_s" else 0.015)
    timing, light_errors_ms = one_trial(panel, study_of(display={"min_hz": 48}), 70, **{where: stalls_s})
    assert (light_errors_ms > 1).mean() > 0.05 and timing.mistimed


@pytest.mark.parametrize("stamp", [lambda shown_s: 0.0, lambda shown_s: shown_s + 1.7e9, lambda shown_s: shown_s - 0.1])
def test_a_drivers_times_are_not_used_when_they_cannot_be_true(stamp):
    panel = FakePanel(144, 48, reports=True)
    flip = panel.flip
    panel.flip = lambda: stamp(flip())
    timing, _ = one_trial(panel, study_of(display={"min_hz": 48}), 70)
    assert (timing.clock, timing.shown_us, timing.mistimed) == ("software", None, False)


@pytest.mark.parametrize("rate_hz", [54, 56, 58])
def test_a_panel_too_narrow_to_repeat_a_rate_is_still_kept_from_doubling(rate_hz):
    panel = FakePanel(100, 48)
    panel.clock.sleep(1)
    one_trial(panel, study_of(display={"min_hz": 48, "max_hz": 100}), rate_hz)
    assert not any(panel.doubled[-100:])
