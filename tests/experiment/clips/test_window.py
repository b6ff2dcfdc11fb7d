"""Clips in a real window, on a virtual screen."""

import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from experiment.storage.dataset import SessionFiles
from experiment.storage.record import read_record
from tests import virtual_screen
from tests.experiment.clips.made import ffmpeg, pan, rows_of, write_clip, write_study
from tests.experiment.display.test_window import on_emulated_driver

pytestmark = [pytest.mark.window, virtual_screen.required, pytest.mark.filterwarnings("ignore::UserWarning")]

DISPLAY = {"width_px": 640, "height_px": 360, "width_cm": 60, "max_hz": 144}


@pytest.fixture
def screen():
    with virtual_screen.virtual_screen(640, 360) as environment:
        yield environment


@pytest.mark.slow
def test_a_clip_of_the_bar_gives_the_bars_threshold(screen, tmp_path, cli):
    (bar := tmp_path / "bar.toml").write_text("[display]\nwidth_px = 640\nheight_px = 360")
    motion = "--speed-deg-s", 24.2, "--exposure-ms", 1, "--rate-hz", 700, "--frames", 1400
    assert cli("render", bar, *motion, "--out", tmp_path / "bar.mp4").status == 0
    procedure = {"coarse_reversals": 2, "fine_reversals": 6, "min_view_s": 0, "practice_trials": 2, "min_hz": 20}
    study = write_study(tmp_path, {"bar": {"clip": "bar.mp4", "exposure_ms": 1}}, DISPLAY, procedure=procedure)
    done = on_emulated_driver(screen, 48, "run", study, "--participant", "007")
    assert done.returncode == 0, done.stderr
    record = read_record(SessionFiles.of(tmp_path / "study_data", "007", 1).record)
    light_hz = [float(line.split()[1]) for line in done.stdout.splitlines() if line.startswith("light")]
    assert light_hz == pytest.approx([each.trial.level for each in record.trials], abs=0.01)
    assert cli("analyze", tmp_path / "study_data", "--out", tmp_path).status == 0
    [row] = rows_of(tmp_path / "thresholds.csv")
    assert 700 / 16 < float(row["threshold_hz"]) < 700 / 15 and float(row["speed_deg_s"]) == pytest.approx(
        24.2, rel=0.02
    )


def test_the_screen_shows_ffmpegs_pixels_for_each_range_and_matrix(screen, tmp_path):
    """Each clip is a still picture, so that it does not matter when the screen is read."""
    write_clip(tmp_path / "still.mp4", [next(pan())] * 120, pixel_format="yuv444p")
    wanted, sets = {}, {}
    for number, (matrix, levels) in enumerate((m, r) for m in ("bt709", "smpte170m") for r in ("tv", "pc")):
        conversion = (
            f"format=rgb24,scroll=hpos={number / 4},scale=out_color_matrix={matrix}:out_range={levels},format=yuv420p"
        )
        tags, sets[f"{matrix} {levels}"] = ("-colorspace", matrix, "-color_range", levels), tmp_path / f"{number}.mp4"
        ffmpeg("-i", tmp_path / "still.mp4", "-vf", conversion, *tags, "-qp", 0, tmp_path / f"{number}.mp4")
        pixels = ffmpeg("-i", tmp_path / f"{number}.mp4", "-frames:v", 1, "-f", "rawvideo", "-pix_fmt", "rgb24", "-")
        wanted[f"{matrix} {levels}"] = np.frombuffer(pixels, np.uint8).reshape(112, 192, 3).astype(int)
    procedure = {"method": "constant", "levels": [30, 60], "trials_per_set": 2, "practice_trials": 0, "min_view_s": 0}
    study = write_study(tmp_path, sets, DISPLAY, procedure=procedure | {"catch_fraction": 0, "gap_s": 0.1})
    command, seen = [Path(sys.executable).with_name("critfps"), "run", study, "--participant", "1", "--pilot"], set()
    watcher, deadline_s = virtual_screen.Watcher(screen), time.monotonic() + 200
    with subprocess.Popen(command, env=screen, stdin=subprocess.DEVNULL) as process:
        try:
            while process.poll() is None and time.monotonic() < deadline_s:
                colours = watcher.colours().copy()
                shown = [name for name, own in wanted.items() if np.abs(colours[124:236, 224:416] - own).max() <= 2]
                colours[124:236, 224:416] = colours[0, 0]
                seen |= {(name, int(np.ptp(colours))) for name in shown}
                watcher.keys("key", "j" if shown else "space")
                time.sleep(0.05)
        finally:
            process.kill()
    assert seen == {(name, 0) for name in wanted}
    assert read_record(SessionFiles.of(tmp_path / "study_pilot", "1", 1).record).finished
