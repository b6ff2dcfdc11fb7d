"""The whole command: with a fake window, and once with a real one."""

import contextlib
import json
import shutil
import subprocess
import sys
import threading
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from PIL import Image

from experiment.calibration import dialog
from experiment.calibration.drawing import patch_screen, with_text
from experiment.calibration.readings import LEVELS
from experiment.display import window
from experiment.study.file import load_study
from tests import virtual_screen

STUDY = "# Room 2\n[display]\ngamma = 2.2 # a guess\n"
UNFINISHED = Path("lab_calibration", "unfinished.json")
STORED = Path(__file__).parents[2] / "fixtures" / "v3" / "unfinished.json"


def photometer(level):
    return round(0.2 + 200 * (int(level) / 255) ** 2.2, 2)


TABLE = [[level, photometer(level)] for level in LEVELS]


class FakeWindow:
    """Each step is a string of keys, an exception, or "read" to type what a photometer in the middle reads."""

    size_px = (160, 90)

    def __init__(self, steps):
        self._steps = iter(steps)

    def draw(self, frame):
        self._drawn = frame.image(self.size_px)

    def flip(self):
        self._shown = self._drawn

    def key_presses(self):
        if not isinstance(step := next(self._steps), str):
            raise step
        if step == "read":
            return [*(key.replace(".", "period") for key in str(photometer(self._shown[45, 80]))), "return"]
        return step.split()


@pytest.fixture
def calibrate(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("lab.toml").write_text(STUDY)
    monkeypatch.setattr(dialog, "with_text", lambda picture, *_texts: picture)  # setting text is slow
    monkeypatch.setattr(dialog, "_SETTLE_S", 0)

    def run(*steps):
        monkeypatch.setattr(window, "open_window", lambda _study, **_: contextlib.nullcontext(FakeWindow(steps)))
        return cli("calibrate", "lab.toml")

    return run


@pytest.mark.parametrize(("stop", "status"), [("escape", 0), ("lctrl c", 0), (KeyboardInterrupt(), 130)])
def test_stopping_keeps_the_readings_and_leaves_the_study(calibrate, stop, status):
    outcome = calibrate("read", "read", "7", stop)
    assert outcome.status == status and "resume" in outcome.stderr and Path("lab.toml").read_text() == STUDY
    assert json.loads(UNFINISHED.read_text())["readings_cd_m2"] == {"0": 0.2, "16": 0.65}
    assert "Level 32 (3 of 17)" in calibrate("escape").stderr


def test_a_stored_calibration_resumes_and_a_finished_one_does_not(calibrate):
    UNFINISHED.parent.mkdir()
    shutil.copy(STORED, UNFINISHED)
    outcome = calibrate(*["read"] * 9, "return")
    assert outcome.status == 0 and load_study(Path("lab.toml")).display.luminance_table == TABLE
    assert "Resuming" in outcome.stderr and "will not resume" in outcome.stderr and "200.2" in outcome.stdout
    record, plot = sorted(UNFINISHED.parent.iterdir())
    assert len(json.loads(record.read_text())["readings_cd_m2"]) == 17 and Image.open(plot).width > 500
    assert "Level 0 (1 of 17)" in calibrate("escape").stderr


def test_readings_that_do_not_rise_are_named_and_never_written(calibrate):
    outcome = calibrate(*["read"] * 16, "2 0 return", "return", "escape")
    assert "level 240 (175.23 cd/m²) to level 255 (20 cd/m²)" in outcome.stderr
    assert Path("lab.toml").read_text() == STUDY and len(list(UNFINISHED.parent.glob("*.png"))) == 1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 2}, "newer critfps"),
        ({"screen": 1}, "readings of screen 1"),
        ({"readings_cd_m2": {"0": -1}}, "damaged"),
        ({"readings_cd_m2": {"5": 1}}, "level 5"),
    ],
)
def test_readings_that_cannot_be_resumed_stay(calibrate, change, message):
    UNFINISHED.parent.mkdir()
    UNFINISHED.write_text(text := json.dumps(json.loads(STORED.read_text()) | change))
    outcome = calibrate()
    assert outcome.status == 2 and message in outcome.stderr and UNFINISHED.read_text() == text


def test_typing_is_echoed_in_a_pause_and_never_between_quick_keys(monkeypatch):
    """Drawing takes time, and the keyboard would lose the second of two equal keys that came meanwhile."""
    drawn, clock = [], SimpleNamespace(now_s=0)
    clock.perf_counter = lambda: clock.now_s
    clock.sleep = lambda _seconds: setattr(clock, "now_s", clock.now_s + 0.05)
    monkeypatch.setattr(dialog, "with_text", lambda picture, _above, below: drawn.append(below) or picture)
    steps = ["1", "", "0", "", "0", *[""] * 9, "escape"]
    dialog.run_dialog(FakeWindow(steps), dialog.PhotometerDialog({}, print), print, clock)
    assert [text.split()[1] for text in drawn] == ["_", "100_"]


@pytest.mark.parametrize("size_px", [(640, 360), (361, 641)])
def test_no_text_comes_near_the_patch(size_px):
    patch, long = patch_screen(1, size_px), "Level 128 does not rise. " * 30
    text = with_text(patch, long, long) != patch
    rows = np.flatnonzero(patch.any(axis=1))
    assert text[: rows[0]].any() and text[rows[-1] :].any() and not text[rows[0] - 10 : rows[-1] + 10].any()


@contextlib.contextmanager
def running(screen, folder):
    command = [Path(sys.executable).with_name("critfps"), "calibrate", "lab.toml"]
    with subprocess.Popen(command, cwd=folder, env=screen, stderr=subprocess.PIPE, encoding="utf-8") as process:
        (watchdog := threading.Timer(120, process.kill)).start()  # else a lost key would hang the test
        try:
            yield process
        finally:
            watchdog.cancel()
            process.kill()


def await_line(process, start):
    assert any(line.startswith(start) for line in process.stderr), f"the command ended without {start!r}"


@pytest.mark.slow
@pytest.mark.window
@virtual_screen.required
def test_readings_typed_in_a_real_window_are_saved_at_once_and_become_the_table(tmp_path):
    (tmp_path / "lab.toml").write_text(STUDY)
    (tmp_path / UNFINISHED).parent.mkdir()
    shutil.copy(STORED, tmp_path / UNFINISHED)  # the darker half, which saves time
    typed = [
        (128, "9 Return"),
        (144, "Up"),
        (128, "Num_Lock KP_Left KP_Right KP_Delete KP_Begin KP_Enter"),  # 46.5 on the keypad
        (144, "--delay 0 5 5 comma 5 5 Return"),
        (160, "7 x BackSpace 2 period 1 Return"),
        *((level, f"{' '.join(str(level - 68))} Return") for level in (176, 192, 208, 224, 240, 255)),
    ]
    table = [*TABLE[:8], [128, 46.5], [144, 55.55], [160, 72.1], *([level, level - 68] for level in LEVELS[11:])]
    with virtual_screen.virtual_screen(640, 360) as screen, running(screen, tmp_path) as process:
        watcher = virtual_screen.Watcher(screen)
        for level, keys in typed:
            await_line(process, f"Level {level} ({LEVELS.index(level) + 1} of 17)")
            assert set(watcher.pixels(170, 20)[:, 260:380].ravel()) == {level}
            watcher.keys("key", *keys.split())
        await_line(process, "Check the curve")
        stored = json.loads((tmp_path / UNFINISHED).read_text())  # what a kill would leave
        assert list(stored["readings_cd_m2"].values()) == [reading for _, reading in table]
        watcher.keys("key", "Return")
        assert process.wait(60) == 0
    assert load_study(tmp_path / "lab.toml").display.luminance_table == table
    assert "# Room 2" in (text := (tmp_path / "lab.toml").read_text("utf-8")) and "# gamma = 2.2 # a guess" in text
