import importlib.util
import sys

import pytest

from experiment.display import window
from tests.experiment.helpers import short_study, sit_once


@pytest.fixture
def lab(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("DISPLAY", raising=False)
    (tmp_path / "study.toml").write_text("")
    (tmp_path / "typo.toml").write_text("[procedure]\nstrat_hz = 20")
    (tmp_path / "office.toml").write_text('[display]\nrefresh = "fixed"\nmax_hz = 60')
    (tmp_path / "people.csv").write_text("participant,speed_deg_s,exposure_ms,threshold_hz,spread_hz\n1,48.3,5,50,3")
    (tmp_path / "empty").mkdir()
    return tmp_path


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run missing.toml --participant 1", "missing.toml: no such study file"),
        ("run typo.toml --participant 1", "Did you mean start_hz"),
        ("run office.toml --participant 1 --pilot", "cannot measure this study"),
        ("check-display study.toml --rate-hz 200", "cannot show 200 Hz"),
        ("check-display study.toml --trace missing.wav", "no such sensor trace"),
        ("plan office.toml", "cannot measure this study"),
        ("simulate --out study.toml", "study.toml"),
        ("simulate --out d --participants 0", "give a number from 1"),
        ("simulate --out d --participants 2 --observers people.csv", "not both"),
        ("simulate study.toml --out d --observers people.csv", "no threshold for set B"),
        ("analyze missing.csv --out r", "no such table"),
        ("analyze empty --out r", "holds no data"),
        ("analyze study.toml --out r", "no header row"),
        ("analyze people.csv --out r --column speed=x", "Did you mean speed_deg_s"),
        ("analyze people.csv --out r --where oops", "needs a name before"),
    ],
)
def test_bad_input_exits_with_2_and_a_cure(cli, lab, line, message):
    outcome = cli(*line.split())
    assert outcome.status == 2 and message in outcome.stderr and not outcome.stdout
    assert len(list(lab.iterdir())) == 5


@pytest.mark.skipif(
    sys.platform != "linux" or not importlib.util.find_spec("psychopy"), reason="needs X11 and PsychoPy"
)
@pytest.mark.parametrize("line", ["run study.toml --participant 1", "check-display study.toml"])
def test_no_display(cli, lab, line):
    outcome = cli(*line.split())
    assert outcome.status == 2 and "no display" in outcome.stderr and "critfps simulate" in outcome.stderr


def test_on_a_python_without_psychopy_run_says_why(cli, lab, monkeypatch):
    monkeypatch.setattr(window.importlib.util, "find_spec", lambda name: None)
    monkeypatch.setattr(window, "_NEWEST_PYTHON", (3, 10))
    outcome = cli("run", "study.toml", "--participant", 1)
    assert outcome.status == 2 and "does not support Python 3." in outcome.stderr


def test_simulations_overwrite_nothing(cli, lab):
    assert cli("simulate", "--out", "d", "--observers", "people.csv").status == 0
    assert "already holds participant 1" in cli("simulate", "--out", "d", "--observers", "people.csv").stderr
    files, _ = sit_once(lab / "critfps-demo" / "simulated_dataset", short_study())
    assert "holds human data" in cli("demo").stderr and files.record.exists()
