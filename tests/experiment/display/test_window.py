"""Real PsychoPy windows, real pixels and real key events, on a virtual screen."""

import contextlib
import csv
import itertools
import json
import os
import re
import signal
import subprocess
import sys
import time
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import critfps
from experiment.storage.dataset import SessionFiles
from experiment.storage.record import read_record
from experiment.study.file import load_study
from tests import virtual_screen
from tests.experiment.helpers import Rater, sit_once
from tests.stimuli.literal import texture

pytestmark = [pytest.mark.window, virtual_screen.required, pytest.mark.filterwarnings("ignore::UserWarning")]

COMMAND = Path(sys.executable).with_name("critfps")
SPEED_PX_S = 48.3 * 640 / 46.397
STUDY = """
blocks = [["A", "C"]]
[display]
width_px = 640
height_px = 360
[procedure]
start_hz = 40
min_hz = 20
coarse_reversals = 1
fine_reversals = 2
trials_per_set = 4
practice_trials = 2
catch_fraction = 0.1
min_view_s = 0.2
gap_s = 0.2
"""


@pytest.fixture
def screen():
    with virtual_screen.virtual_screen(640, 360) as environment:
        yield environment


@contextlib.contextmanager
def running(screen, tmp_path, *arguments, study=STUDY):
    (tmp_path / "study.toml").write_text(study)
    with subprocess.Popen(
        [COMMAND, *arguments],
        cwd=tmp_path,
        env=screen,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def pilot(screen, tmp_path, study=STUDY):
    return running(screen, tmp_path, "run", "study.toml", "--participant", "007", "--pilot", study=study)


def record_in(tmp_path):
    return read_record(SessionFiles.of(tmp_path / "study_pilot", "007", 1).record)


def test_what_is_on_screen_is_what_is_recorded_and_analysis_recovers_the_threshold(screen, tmp_path, cli):
    begun = datetime.now(UTC)
    with pilot(screen, tmp_path) as process:
        seen = virtual_screen.Watcher(screen).run_session(process, SPEED_PX_S, threshold_hz=45)
        stdout, stderr = process.communicate()
    assert process.returncode == 0 and "done" in stdout and "unfit for real data" in stderr
    record = record_in(tmp_path)
    assert record.sittings[0]["display_check"]["fit"] is False
    for sighting, answered in zip(seen, record.trials, strict=True):
        assert sighting.step_px == pytest.approx(SPEED_PX_S / answered.trial.level, rel=0.005)
        assert sighting.blur_px == pytest.approx(SPEED_PX_S * answered.trial.test.exposure_ms / 1000 + 0.5, abs=1)
        assert len(answered.answer.timing.returned_us) > 9
    table = csv.DictReader(next(tmp_path.rglob("*_data.csv")).read_text().splitlines())
    times = [begun, *(datetime.fromisoformat(row["onset_utc"]) for row in table), datetime.now(UTC)]
    assert times == sorted({*times}) and len(times) == len(seen) + 2
    # Only the typical trial is held to the clock, and loosely: a shared computer may stall any one.
    ratios = [s.period_s * a.trial.level for s, a in zip(seen, record.trials, strict=True)]
    assert np.median(ratios) == pytest.approx(1, rel=0.1)
    assert cli("analyze", tmp_path / "study_pilot", "--out", tmp_path / "results").status == 0
    rows = csv.DictReader((tmp_path / "results" / "thresholds.csv").read_text().splitlines())
    assert [(row["threshold_hz"], row["source"]) for row in rows] == [("45", "pilot")] * 2


@pytest.mark.slow
def test_a_picture_session_judged_by_its_pixels_gives_its_threshold(screen, tmp_path):
    picture = texture(640, 360)
    picture[0] = 255 * (np.arange(640) < 128)[:, None]  # the row that the watcher knows
    Image.fromarray(picture).save(tmp_path / "picture.png")
    with pilot(screen, tmp_path, f'{STUDY}[stimulus]\npattern = "image"\nimage = "picture.png"') as process:
        virtual_screen.Watcher(screen).run_session(process, SPEED_PX_S, threshold_hz=45)
    assert critfps.analyze(tmp_path / "study_pilot").thresholds.threshold_hz.tolist() == [45, 45]
    assert record_in(tmp_path).sittings[0]["display_check"]["pictures"]["drawn_by"] == "processor"


@pytest.mark.slow
def test_a_comparison_judged_by_its_pixels_gives_its_threshold(screen, tmp_path):
    study = STUDY.replace('["A", "C"]', '["A"]').replace("trials_per_set = 4", "trials_per_set = 30")
    study += 'task = "compare"\nmethod = "bayesian"\nreference_hz = 80\nduration_s = 0.4'
    watcher, coin, by_start = virtual_screen.Watcher(screen), itertools.cycle([False, True]), []
    with pilot(screen, tmp_path, study) as process:
        while first := watcher.watch_to_the_end(process):
            second = watcher.watch_to_the_end(process)
            can_tell = SPEED_PX_S / max(first[0], second[0]) < 45
            watcher.answer_question("f" if (first[0] < second[0]) == (can_tell or next(coin)) else "j")
            by_start.append("first" if first[1] < second[1] else "second")
    trials = record_in(tmp_path).trials
    assert {len(each.answer.timings) for each in trials} == {2}
    assert critfps.analyze(tmp_path / "study_pilot").thresholds.threshold_hz[0] == pytest.approx(45, abs=8)
    right = [choice == each.trial.reference_is for choice, each in zip(by_start, trials, strict=True)]
    assert np.mean(right) == pytest.approx(0.5, abs=0.2)


@pytest.mark.parametrize("method", ["staircase", "bayesian"])
@pytest.mark.slow
def test_a_session_killed_twice_gives_the_trials_of_an_unbroken_one(screen, tmp_path, method):
    study, watcher = f'{STUDY}method = "{method}"', virtual_screen.Watcher(screen)
    for answers in (3, 4, None):
        with pilot(screen, tmp_path, study) as process:
            watcher.run_session(process, SPEED_PX_S, threshold_hz=45, answers=answers)
    _, unbroken = sit_once(tmp_path / "unbroken", load_study(tmp_path / "study.toml"), source="pilot")
    record = record_in(tmp_path)
    assert record.finished and len(record.sittings) == 3
    assert [(a.trial, a.answer.response) for a in record.trials] == [
        (a.trial, a.answer.response) for a in unbroken.trials
    ]


RATING_STUDY = f"""{STUDY.split("[procedure]")[0]}[procedure]
task = "rating"
levels = [24, 48, 72]
trials_per_set = 3
practice_trials = 2
duration_s = 0.5
gap_s = 0.2
"""


def rate_by_pixels(watcher, process, answers):
    """One point for each 24 Hz that the bar's steps show, on the number pad and the top row in turn."""
    for number in range(answers):
        step_px, _ = watcher.watch_to_the_end(process)
        while not watcher.pixels().any():
            time.sleep(0.01)
        scale = watcher.pixels()
        watcher.keys("key", "0", "6", "j", "space")
        time.sleep(0.2)
        assert np.array_equal(watcher.pixels(), scale), "a key outside the scale was taken for an answer"
        watcher.answer_question(f"{'KP_' * (number % 2)}{round(SPEED_PX_S / step_px / 24)}")


def test_a_session_of_ratings_is_killed_and_resumed(screen, tmp_path):
    watcher = virtual_screen.Watcher(screen)
    for _ in range(2):
        with pilot(screen, tmp_path, RATING_STUDY) as process:
            rate_by_pixels(watcher, process, answers=4)
            watcher.await_bar(process)  # so the last answer is saved, and the kill comes during a showing
    _, unbroken = sit_once(tmp_path / "unbroken", load_study(tmp_path / "study.toml"), Rater(), source="pilot")
    record = record_in(tmp_path)
    assert record.finished and len(record.sittings) == 2
    assert [(a.trial, a.answer.response) for a in record.trials] == [
        (a.trial, a.answer.response) for a in unbroken.trials
    ]


@pytest.mark.slow
def test_a_held_key_answers_once_and_quitting_asks_first(screen, tmp_path):
    watcher = virtual_screen.Watcher(screen)
    with pilot(screen, tmp_path, STUDY.replace("practice_trials = 2", "practice_trials = 0")) as process:
        watcher.await_bar(process)
        watcher.watch()
        watcher.keys("keydown", "j")
        time.sleep(2.5)  # long enough for auto-repeat and several trials
        watcher.keys("keyup", "j")
        watcher.press_until_bar_leaves("Escape")
        for key in ("y", "Escape"):  # the first is not asked for yet
            time.sleep(1.5)
            watcher.keys("key", key)
        time.sleep(1.5)
        assert process.poll() is None
        watcher.keys("key", "y")
        stdout, stderr = process.communicate(timeout=30)
    assert process.returncode == 0 and "part way" in stdout and "Run the same command to resume" in stderr
    assert len(record_in(tmp_path).trials) == 1


@pytest.fixture
def interruptible():
    """A shell's background job ignores SIGINT. Children inherit that, but not a handler."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.usefixtures("interruptible")
@pytest.mark.slow
def test_ctrl_c_says_how_to_resume(screen, tmp_path):
    with pilot(screen, tmp_path) as process:
        virtual_screen.Watcher(screen).run_session(process, SPEED_PX_S, threshold_hz=45, answers=1)
        process.send_signal(signal.SIGINT)
        _, stderr = process.communicate(timeout=30)
    assert process.returncode == 130 and "Every answer given is saved" in stderr and "Traceback" not in stderr
    assert len(record_in(tmp_path).trials) == 1


@pytest.mark.slow
def test_a_virtual_screen_is_unfit_for_real_data(screen, tmp_path):
    with running(screen, tmp_path, "run", "study.toml", "--participant", "007") as process:
        _, stderr = process.communicate(timeout=120)
    assert process.returncode == 2 and "software or virtual" in stderr and "--pilot" in stderr
    assert not list(tmp_path.rglob("*.jsonl"))
    with running(screen, tmp_path, "check-display", "study.toml", "--rate-hz", "20", "--rate-hz", "50") as process:
        stdout, _ = process.communicate(timeout=120)
    assert process.returncode == 1 and "Verdict: unfit" in stdout and "Pictures: none in this study" in stdout
    (saved,) = (tmp_path / "study_display").glob("*.json")
    record = json.loads(saved.read_text())
    assert record["size_px"] == [640, 360] and record["pixels_exact"] and not record["variable_refresh_works"]
    assert saved.with_suffix(".png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_a_screen_saver_does_not_blank_the_adapting_field(screen, tmp_path):
    watcher, server = virtual_screen.Watcher(screen), virtual_screen.connect(screen)
    study = f"{STUDY}[stimulus]\nbackground_level = 90\n[design]\nadapt_s = 8"

    def await_screen(is_wanted, key=None):
        deadline_s = time.monotonic() + 120
        while not is_wanted(pixels := watcher.pixels()):
            assert time.monotonic() < deadline_s
            if key:
                watcher.keys("key", key)
            time.sleep(0.4)
        return pixels

    with pilot(screen, tmp_path, study) as process:
        await_screen(lambda pixels: pixels[0, 0] == 90 and np.ptp(pixels))
        field = await_screen(lambda pixels: pixels[0, 0] > 90 and not np.ptp(pixels), "space")
        server.set_screen_saver(2, 0, 0, 1)  # after 2 s, by a window that covers the screen
        server.sync()
        for _ in range(10):
            time.sleep(0.5)
            assert np.array_equal(watcher.pixels(), field) and not server.screen().root.screensaver_query_info().state
        process.kill()
    await_screen(lambda _pixels: server.screen().root.screensaver_query_info().state)  # so the saver was real


def test_a_wrong_screen_number_is_not_replaced_by_the_first(screen, tmp_path):
    with pilot(screen, tmp_path, "[display]\nscreen = 1") as process:
        _, stderr = process.communicate(timeout=120)
    assert process.returncode == 2 and "has 1 screen" in stderr


def draw_and_compare():
    """Runs in a process of its own, on the virtual screen."""
    import gc

    from critfps_cli.main import app
    from experiment.display.window import open_window
    from experiment.study.scenes import scene_of

    watcher = virtual_screen.Watcher(os.environ)
    size = f"width_px = {watcher.width_px}\nheight_px = {watcher.height_px}"
    folder = Path(sys.argv[1])
    Image.fromarray(texture(400, 300)).save(folder / "picture.png")
    for number, (display, stimulus) in enumerate(
        [
            ("", ""),
            (
                "gamma = 2.2",
                'direction = "left"\nbar_level = 60\nbackground_level = 170\nedge_blur_deg = 0.3\ngaze = "pursuit"',
            ),
            ('photodiode_corner = "top-right"', 'direction = "down"'),
            ("", 'direction = "up"\npattern = "grating"\ncycles_per_deg = 0.05\ngaze = "fixation"'),
            ("gamma = 2.2", 'direction = "up"\npattern = "image"\nimage = "picture.png"\ngaze = "pursuit"'),
            ("gamma = 2.2", 'direction = "left"\nwidth_deg = 5\nheight_deg = 3.3\ngaze = "fixation"'),
            ("", 'direction = "up"\nwidth_deg = 1\nheight_deg = 9\nedge_blur_deg = 0.1\nbackground_level = 50'),
        ]
    ):
        path = folder / "study.toml"
        path.write_text(f"[display]\n{size}\n{display}\n[stimulus]\n{stimulus}")
        study = load_study(path)
        with open_window(study) as window:
            window.show_text("Text must leave no trace.")
            for speed_deg_s, exposure_ms, rate_hz in ((48.3, 25, 1.28), (6, 5, 1), (72.5, 300, 2)):
                out = folder / f"{number}_{speed_deg_s}"
                flags = {"speed-deg-s": speed_deg_s, "exposure-ms": exposure_ms, "rate-hz": rate_hz, "frames": 2}
                arguments = [f"--{name}={value}" for name, value in flags.items()]
                app(["render", str(path), *arguments, f"--out={out}"], standalone_mode=False)
                for index, png in zip(range(2), sorted(out.iterdir()), strict=True):
                    expected = np.array(Image.open(png).convert("RGB"))
                    if "photodiode" in display:
                        expected[:60, -60:] = 255
                    with window.undisturbed():
                        assert not gc.isenabled()
                        window.draw(
                            scene_of(study, "", speed_deg_s, exposure_ms).frame(index / rate_hz), patch_lit=True
                        )
                    assert np.array_equal(window.read_back(), expected)
                    window.flip()
                    time.sleep(0.1)
                    assert np.array_equal(watcher.pixels(), expected[:, :, 1])
    assert gc.isenabled()


@pytest.mark.parametrize("size_px", [(1920, 1080), (683, 385)])
@pytest.mark.slow
def test_the_pixels_on_screen_equal_the_rendered_frames(size_px, tmp_path):
    script = "from tests.experiment.display.test_window import draw_and_compare; draw_and_compare()"
    with virtual_screen.virtual_screen(*size_px) as screen:
        done = subprocess.run(
            [sys.executable, "-c", script, tmp_path],
            env=screen,
            cwd=Path(__file__).parents[3],
            capture_output=True,
            text=True,
        )
    assert done.returncode == 0, done.stderr


def on_emulated_driver(screen, floor_hz, *arguments):
    command = [sys.executable, "-m", "tests.experiment.display.emulated_driver", str(floor_hz), *map(str, arguments)]
    return subprocess.run(
        command, env=screen, cwd=Path(__file__).parents[3], input="", capture_output=True, text=True, timeout=300
    )


@pytest.mark.slow
def test_a_detected_study_runs_without_pilot_on_a_driver_that_reports_its_flips(screen, tmp_path, cli):
    study = tmp_path / "lab.toml"
    detected = on_emulated_driver(screen, 48, "init", study, "--detect")
    assert detected.returncode == 0 and "Measure the width" in detected.stdout, detected.stderr
    display = load_study(study).display
    assert (display.width_px, display.height_px, display.refresh, display.max_hz) == (640, 360, "variable", 144)
    short = (
        study.read_text()
        .replace("fine_reversals = 12", "fine_reversals = 2")
        .replace("_reversals = 4", "_reversals = 1")
    )
    study.write_text(
        re.sub(r"(?s)blocks = \[.*?\n\]", 'blocks = [["A"]]', short).replace("min_view_s = 1.0", "min_view_s = 0")
    )

    done = on_emulated_driver(screen, 48, "run", study, "--participant", "007")
    assert done.returncode == 0, done.stderr
    record = read_record(SessionFiles.of(tmp_path / "lab_data", "007", 1).record)
    assert record.finished and record.header.source == "human"
    assert {(each.valid, each.answer.timing.clock) for each in record.trials} == {(True, "driver")}
    light_hz = [float(line.split()[1]) for line in done.stdout.splitlines() if line.startswith("light")]
    assert light_hz == pytest.approx([each.trial.level for each in record.trials], abs=0.01)
    assert cli("analyze", tmp_path / "lab_data", "--out", tmp_path / "out").status == 0
    assert next(csv.DictReader((tmp_path / "out" / "thresholds.csv").read_text().splitlines()))["threshold_hz"] == "45"

    study.write_text(study.read_text().replace("[display]", "[display]\nconfirmed_by_sensor = true #"))
    refused = on_emulated_driver(screen, 0, "run", study, "--participant", "008")
    assert refused.returncode == 2 and "Variable refresh is not working" in refused.stderr


@pytest.mark.slow
def test_a_second_x_screen_is_used_when_the_study_names_it(tmp_path):
    with virtual_screen.virtual_screen(640, 360, "-screen", "1", "320x200x24") as screen:
        second = screen | {"DISPLAY": screen["DISPLAY"] + ".1"}
        with running(second, tmp_path, "init", "first.toml", "--detect") as process:
            assert "Set screen = 1" in process.communicate(timeout=120)[1] and process.returncode == 2
        with running(second, tmp_path, "init", "second.toml", "--detect", "--screen", "1") as process:
            assert "Vertical sync is off" in process.communicate(timeout=120)[1] and process.returncode == 0
    display = load_study(tmp_path / "second.toml").display
    assert (display.screen, display.width_px, display.height_px) == (1, 320, 200)
