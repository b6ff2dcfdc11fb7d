import contextlib
import io
import json
from types import SimpleNamespace

import pytest

from experiment.checks.measurable import require_measurable
from experiment.display import detection, window
from experiment.display.check_rates import sample_rates_hz
from experiment.display.diagnosis import diagnose
from experiment.display.probing import probe_display
from experiment.study.file import load_study
from tests.experiment.calibration.monitors import monitor_folder
from tests.experiment.helpers import FakePanel


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def init_on(cli, tmp_path, monkeypatch):
    def init(panel, typed=None, *options, platform="linux", environment=None):
        monkeypatch.setattr(detection, "sys", SimpleNamespace(platform=platform))
        monkeypatch.setattr(detection, "os", SimpleNamespace(environ=environment or {}))
        monkeypatch.setattr(window, "open_window", lambda _study: contextlib.nullcontext(panel))
        monkeypatch.setattr(detection.detect, "__defaults__", (panel.clock,))
        monkeypatch.setattr("sys.stdin", io.StringIO() if typed is None else Terminal(typed))
        outcome = cli("init", tmp_path / "lab.toml", "--detect", *options)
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


@pytest.mark.parametrize(
    ("desktop", "doubtful"),
    [
        ({"platform": "darwin"}, True),
        ({"environment": {"WAYLAND_DISPLAY": "wayland-0"}}, True),
        ({"environment": {"XDG_SESSION_TYPE": "wayland"}}, True),
        ({"environment": {"XDG_SESSION_TYPE": "x11", "WAYLAND_DISPLAY": ""}}, False),
        ({"platform": "win32"}, False),
    ],
)
def test_with_nobody_to_ask_a_size_that_may_be_scaled_is_marked(init_on, tmp_path, desktop, doubtful):
    _, outcome = init_on(FakePanel(144), **desktop)
    assert ("may be scaled" in outcome.stderr) == doubtful
    assert (tmp_path / "lab.toml").read_text("utf-8").count("CONFIRM THIS") == 2 * doubtful


@pytest.mark.parametrize(
    ("typed", "size_px", "marks"),
    [("Y", (1280, 720), 0), ("no\n2560\n1 x 1\n2560 × 1440", (2560, 1440), 0), ("", (1280, 720), 2)],
)
def test_at_a_terminal_a_size_that_may_be_scaled_is_asked_for(init_on, tmp_path, typed, size_px, marks):
    study, outcome = init_on(FakePanel(144, size_px=(1280, 720)), f"{typed}\n53\n60\n", platform="darwin")
    assert (study.display.geometry.size_px, study.display.width_cm, study.display.distance_cm) == (size_px, 53, 60)
    assert ("with no scaling" in outcome.stderr) == (size_px != (1280, 720))
    assert (tmp_path / "lab.toml").read_text("utf-8").count("CONFIRM THIS") == marks


@pytest.mark.parametrize(("stored_px", "marks"), [([1280, 720], 0), ([1024, 768], 2)])
def test_detection_adds_to_a_psychopy_monitor(init_on, tmp_path, monkeypatch, stored_px, marks):
    folder = monitor_folder(tmp_path, monkeypatch)
    (folder / "lab.json").write_text(json.dumps({"May": {"width": 53, "sizePix": stored_px, "gamma": 2.1}}))
    typed = "\n" * bool(marks) + "64\n"
    study, outcome = init_on(FakePanel(120, size_px=(1280, 720)), typed, "--monitor", "lab")
    display, text = study.display, (tmp_path / "lab.toml").read_text("utf-8")
    assert (display.width_cm, display.distance_cm, display.gamma, display.width_px) == (53, 64, 2.1, 1280)
    assert display.max_hz == 120 and text.count("CONFIRM THIS") == marks
    assert ("1024 x 768" in outcome.stderr) == bool(marks)
