"""Monitors that PsychoPy itself has saved."""

import importlib.util
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from experiment.study.file import load_study
from tests.experiment.calibration.monitors import monitor_folder

LIGHT = {"gamma", "peak_cd_m2", "black_cd_m2"}
GEOMETRY = {"width_cm", "distance_cm", "width_px", "height_px"}


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """The home folder, and PsychoPy's curves."""
    if not (importlib.util.find_spec("psychopy") or os.environ.get("CI")):
        pytest.skip("needs PsychoPy")
    home = tmp_path_factory.mktemp("home")
    environment = os.environ | {"HOME": str(home), "APPDATA": str(home), "USERPROFILE": str(home)}
    script = Path(__file__).with_name("save_monitors.py")
    printed = subprocess.check_output([sys.executable, script], env=environment, text=True)
    return home, json.loads(next(line for line in printed.splitlines() if line.startswith("{")))


@pytest.fixture
def init(cli, saved, tmp_path, monkeypatch):
    """Gives the display, the keys that are marked as still to be measured, and the outcome."""
    monitor_folder(saved[0], monkeypatch)
    monkeypatch.delenv("DISPLAY", raising=False)

    def run(name, preset="luminance"):
        outcome = cli("init", path := tmp_path / "lab.toml", "--monitor", name, "--preset", preset)
        assert outcome.status == 0, outcome.stderr
        marked = re.findall(r"(?m)^(?:# )?(\w+).*MEASURE THIS", path.read_text("utf-8"))
        assert all(key in outcome.stderr for key in marked)
        return load_study(path).display, set(marked), outcome

    return run


@pytest.mark.parametrize("preset", ["thesis", "thesis-full", "luminance", "forced-choice"])
def test_the_latest_calibration_is_imported_with_every_preset(init, preset):
    display, marked, outcome = init("lab", preset)
    assert (display.width_cm, display.distance_cm, display.geometry.size_px) == (53.1, 65, (2560, 1440))
    assert len(display.luminance_table) == 9 and display.luminance_table[::8] == [[0, 0.5], [255, 120.5]]
    assert "dated 2024-05-1" in outcome.stdout and not marked
    cautions = outcome.stderr.splitlines()
    assert ["flip at another pace" in line for line in cautions] == [True] * (preset == "forced-choice")


@pytest.mark.parametrize("name", ["lab", "interpolated", "fractions", "thirty levels"])
def test_readings_of_grey_become_the_table(init, name):
    levels, readings = zip(*init(name)[0].luminance_table, strict=True)
    assert readings == pytest.approx([0.5 + 120 * (level / 255) ** 2.3 for level in levels], rel=0.01)


def test_dark_levels_that_read_the_same_are_left_out(init):
    display, _, outcome = init("coarse photometer")
    assert display.luminance_table[:2] == [[0, 0], [30, 1]] and "level below: 15." in outcome.stderr


@pytest.mark.parametrize("name", ["method 2", "method 4"])
def test_a_fit_with_an_offset_becomes_a_table_of_psychopys_own_curve(init, saved, name):
    levels, readings = zip(*init(name)[0].luminance_table, strict=True)
    assert readings == pytest.approx([saved[1][name][int(level)] for level in levels], rel=1e-4)


@pytest.mark.parametrize(
    ("name", "values", "said"),
    [
        ("grid", (2.3, 120.5, 0.5), ""),
        ("printed grid", (2.3, 120.5, 0.5), ""),
        ("retyped", (2.1, 300, 0.2), "disagree"),
        ("no black", (2.1, 90, None), "lacks black_cd_m2"),
        ("guns", (2.15, None, None), "lacks peak_cd_m2"),
        ("lone", (2.4, None, None), "lacks peak_cd_m2"),
        ("no gamma", (None,) * 3, "still PsychoPy's default"),
        ("unlike guns", (None,) * 3, "gammas differ"),
        ("falling", (None,) * 3, "do not rise from level 95"),
        ("half", (None,) * 3, "from level 0 to 127"),
        ("relative", (None,) * 3, "not in cd/m²"),
        ("only guns read", (None,) * 3, "luminance of grey"),
        ("method 3 unread", (None,) * 3, "method 3"),
        ("method 4 unfitted", (None,) * 3, "method 4"),
    ],
)
def test_only_what_was_measured_is_written_and_the_rest_is_marked(init, name, values, said):
    display, marked, outcome = init(name)
    assert (display.gamma, display.peak_cd_m2, display.black_cd_m2, display.luminance_table) == (*values, None)
    assert marked == {key for key in LIGHT if getattr(display, key) is None} and said in outcome.stderr


@pytest.mark.parametrize(("name", "known"), [("new", set()), ("testMonitor", set()), ("impossible", {"distance_cm"})])
def test_defaults_and_impossible_values_are_no_measurements(init, name, known):
    display, marked, _ = init(name)
    assert marked == (LIGHT | GEOMETRY) - known and display.gamma is None


def test_a_newer_calibration_than_the_one_that_psychopy_uses_is_named(init):
    display, _, outcome = init("renamed")
    assert display.width_cm == 40 and "newer one: '20" in outcome.stderr


@pytest.mark.parametrize("name", ["Lab", "", "../monitors/lab", "*"])
def test_an_unknown_name_is_refused_with_the_known_ones(cli, saved, tmp_path, monkeypatch, name):
    before = sorted((folder := monitor_folder(saved[0], monkeypatch)).iterdir())
    outcome = cli("init", tmp_path / "lab.toml", "--monitor", name, "--detect")
    assert outcome.status == 2 and all(repr(path.stem) in outcome.stderr for path in before)
    assert sorted(folder.iterdir()) == before and not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("file", "content", "message"),
    [
        ("other.txt", "", "no usable monitor"),
        ("lab.calib", "(dp0\n.", "old .calib file"),
        *(("lab.json", text, "not a monitor") for text in ("", "{}", "[1]", '{"a": 1}', '{"a": {"gammaGrid": [1]}}')),
    ],
)
def test_a_file_that_cannot_be_used_is_named(cli, tmp_path, monkeypatch, file, content, message):
    ((folder := monitor_folder(tmp_path, monkeypatch)) / file).write_text(content)
    outcome = cli("init", tmp_path / "lab.toml", "--monitor", "lab")
    assert outcome.status == 2 and message in outcome.stderr
    assert not (tmp_path / "lab.toml").exists() and len(list(folder.iterdir())) == 1
