"""Nothing that was never measured passes for a measurement."""

import json
import re
import sys
from pathlib import Path

import pandas as pd
import pytest

from experiment.study.file import load_study
from tests.experiment.calibration.monitors import monitor_folder
from tests.experiment.helpers import quits_at, sit_once

SHORT = 'blocks = [["A", "G"]]\n[procedure]\ncoarse_reversals = 1\nfine_reversals = 2\npractice_trials = 0\n'


@pytest.fixture
def study_with(tmp_path, monkeypatch):
    """Writes s.toml. A command ends where it would open the window."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("experiment.display.window.require_window_support", lambda: sys.exit(7))

    def write(display):
        Path("s.toml").write_text(f"{SHORT}[display]\n{display}")
        return load_study(Path("s.toml"), may_have_begun=True)

    return write


@pytest.mark.parametrize(
    ("display", "is_confirmed"),
    [("", False), ("width_cm = 60\ndistance_cm = 70.0", False), ("measured = true", True), ("width_cm = 52", True)],
)
def test_the_default_width_and_distance_are_unconfirmed(cli, study_with, display, is_confirmed):
    sit_once(Path("set"), study_with(display))
    for line in ("check-display s.toml", "run s.toml --participant 1", "analyze set --out r"):
        stderr = cli(*line.split()).stderr
        assert ("width_cm" in stderr) == ("distance_cm" in stderr) == (not is_confirmed)
    report = Path("r/report.html").read_text("utf-8")
    assert ("unconfirmed" in report, "was seen from 70 cm" in report) == (not is_confirmed, is_confirmed)


def test_they_can_be_confirmed_during_a_session_or_after_it(cli, study_with):
    sit_once(Path("during"), study_with(""), quits_at(3))
    sit_once(Path("after"), study_with(""))
    assert sit_once(Path("during"), study_with("measured = true"))[1].finished
    for line in ("during", "after --study s.toml"):
        assert "unconfirmed" not in cli("analyze", *line.split(), "--out", "r").stderr
    study_with("measured = true\ndistance_cm = 90")
    assert "unconfirmed" in cli("analyze", "after", "--study", "s.toml", "--out", "r").stderr


@pytest.mark.parametrize(("peak", "is_example"), [("200", True), ("198.6", False)])
def test_the_luminance_presets_examples_are_no_calibration(cli, study_with, peak, is_example):
    assert cli("init", "preset.toml", "--preset", "luminance").status == 0
    keys = re.findall(r"(?m)^(?:gamma|peak_cd_m2|black_cd_m2) = .*", Path("preset.toml").read_text("utf-8"))
    sit_once(Path("set"), study_with("\n".join(keys).replace("200", peak)))
    for line in ("check-display s.toml", "run s.toml --participant 1", "analyze set --out r"):
        assert ("the examples that init writes" in cli(*line.split()).stderr) == is_example
    assert ("the examples that init writes" in Path("r/report.html").read_text("utf-8")) == is_example


@pytest.mark.parametrize("black", [-0.004, -3])
def test_a_negative_reading_starts_no_session_but_stored_ones_open_and_resume(cli, study_with, black):
    conditions = "".join(f"[conditions.l{level}]\nbar_level = {level}\n" for level in (255, 150, 90))
    study = study_with(f"luminance_table = [[0, {black}], [100, 21], [255, 160]]\n{conditions}")
    for line in ("run s.toml --participant 1", "simulate s.toml --out d", "check-display s.toml", "plan s.toml"):
        outcome = cli(*line.split())
        assert outcome.status == 2 and "negative reading" in outcome.stderr
    tables = [sit_once(Path("set"), study, participant=name)[0].csv for name in "AB"]
    for data in (["set"], tables):
        assert "negative reading" in cli("analyze", *data, "--out", "r").stderr
        thresholds = pd.read_csv("r/thresholds.csv")
        assert thresholds.threshold_hz.count() == 12 and {*thresholds.shown_contrast, *thresholds.contrast} == {1}
    sit_once(Path("s_data"), study.model_copy(update={"conditions": {}}), quits_at(3))
    study_with(f"luminance_table = [[0, {black}], [100, 21], [255, 160]]")
    assert cli("run", "s.toml", "--participant", "007").status == 7


@pytest.mark.parametrize(
    ("date", "width", "distance", "taken"),
    [
        (17, 50, 55, (60, 70)),
        (1, "59.7", "55", (59.7, 70)),
        (31, "50.0", 80, (60, 80)),
        (1_900_000_000, 50, 55, (60, 70)),  # saved again by PsychoPy's library
        (1_900_000_000, 50, 57, (50, 57)),
        (9, 52, 57, (52, 57)),
    ],
)
def test_psychopy_studios_defaults_are_not_taken(cli, tmp_path, monkeypatch, date, width, distance, taken):
    grid = "[[0. 1. 1.]\n [0. 1. 1.]\n [0. 1. 1.]\n [0. 1. 1.]]"
    stored = {"calibDate": date, "width": width, "distance": distance, "sizePix": [], "gammaGrid": grid}
    (monitor_folder(tmp_path, monkeypatch) / "new.json").write_text(json.dumps({"calibration": stored}))
    outcome = cli("init", tmp_path / "s.toml", "--monitor", "new")
    display = load_study(tmp_path / "s.toml").display
    assert (display.width_cm, display.distance_cm) == taken and not display.is_calibrated
    has_default = bool({60, 70} & {*taken})
    assert (display.measured, "PsychoPy's default" in outcome.stderr) == (not has_default, has_default)
    assert "1970" not in outcome.stdout and ("with no date" in outcome.stdout) == (date < 32)
