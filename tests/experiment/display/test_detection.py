import contextlib
import io

import pytest

from experiment.display import detection, window
from experiment.display.diagnosis import diagnose
from experiment.display.probing import probe_display
from experiment.study.file import load_study
from experiment.study.rates import require_measurable, sample_rates_hz
from tests.experiment.helpers import FakePanel


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def init_on(cli, tmp_path, monkeypatch):
    def init(panel, typed=None):
        monkeypatch.setattr(window, "open_window", lambda _study: contextlib.nullcontext(panel))
        monkeypatch.setattr(detection.detect, "__defaults__", (panel.clock,))
        monkeypatch.setattr("sys.stdin", io.StringIO() if typed is None else Terminal(typed))
        outcome = cli("init", tmp_path / "lab.toml", "--detect")
        assert outcome.status == 0
        return load_study(tmp_path / "lab.toml"), outcome

    return init


@pytest.mark.parametrize(
    ("panel", "refresh", "method"),
    [
        (FakePanel(144, 48, size_px=(2560, 1440), noise_s=0.00035), "variable", "staircase"),
        (FakePanel(164.8, 40, reports=True, noise_s=0.00035), "variable", "staircase"),
        (FakePanel(240, 66), "variable", "staircase"),
        (FakePanel(119.88, noise_s=0.00035), "fixed", "bayesian"),
        (FakePanel(143.86, queue=2, noise_s=0.00035), "fixed", "bayesian"),
        (FakePanel(144, 48, queue=1), "fixed", "bayesian"),
    ],
)
def test_the_detected_study_is_fit_for_its_screen(init_on, panel, refresh, method):
    study, outcome = init_on(panel)
    display = study.display
    assert (display.width_px, display.height_px) == panel.size_px
    assert (display.refresh, study.procedure.method) == (refresh, method)
    assert display.max_hz == pytest.approx(panel.refresh_hz, abs=0.011) and study.procedure.max_hz == 90
    require_measurable(study)
    rates_hz = sample_rates_hz(study, 12)
    assert diagnose(probe_display(panel, study, rates_hz, seconds_per_rate=0.5, clock=panel.clock), study).fit
    assert "(width_cm)" in outcome.stdout and "(distance_cm)" in outcome.stdout
    assert ("queues flips" in outcome.stderr) == bool(panel.queue and panel.floor_hz)


@pytest.mark.parametrize(
    ("panel", "warning"),
    [(FakePanel(59.94), "cannot measure"), (FakePanel(75, 48), "every rate"), (FakePanel(sync=False), "sync is off")],
)
def test_a_screen_that_cannot_serve_is_named(init_on, panel, warning):
    assert warning in init_on(panel)[1].stderr


def test_at_a_terminal_the_width_and_distance_are_asked_for(init_on, tmp_path):
    study, outcome = init_on(FakePanel(144), typed="wide\n0\n53,1 cm\n\n")
    assert (study.display.width_cm, outcome.stderr.count("not a usable length")) == (53.1, 2)
    assert "(width_cm)" not in outcome.stdout and "(distance_cm)" in outcome.stdout
    assert (tmp_path / "lab.toml").read_text("utf-8").count("MEASURE THIS") == 1
