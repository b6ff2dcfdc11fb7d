"""The installed command, on Windows."""

import shutil
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest

from critfps.video.sample import write_sample_clip
from tests.analysis.tables import long_table
from tests.experiment.helpers import Participant, short_study, sit_once
from tests.windows import win32
from tests.windows.win32 import critfps, held

pytestmark = win32.required
SEEN = ("--pixels-per-degree", 20, "--exposure-ms", 5)


@pytest.fixture(autouse=True)
def lab(tmp_path, monkeypatch):
    (folder := tmp_path / "Zoë's lab 実験").mkdir()
    monkeypatch.chdir(folder)


def snapshot():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def test_the_demo():
    done = critfps("demo")
    assert done.returncode == 0 and "report.html" in done.stdout, done.stderr
    assert {"model.json", "report.html", "clip_skipped.mp4"} <= {path.name for path in snapshot()}


@pytest.mark.parametrize(
    ("name", "sharing"),
    [("tests.csv", win32.SHARE_READING), ("figures/surface.svg", win32.SHARE_ALL_BUT_DELETING)],
)
def test_a_file_that_is_open_elsewhere_stops_an_analysis_before_its_work(cli, name, sharing):
    long_table(people=4, labels="ACGI").to_csv("t.csv", index=False)
    assert cli("analyze", "t.csv", "--out", "r").status == 0
    long_table(people=5, labels="ACGI").to_csv("t.csv", index=False)
    before = snapshot()
    with held(Path("r", name), sharing):
        outcome = cli("analyze", "t.csv", "--out", "r")
    assert outcome.status == 2 and f"Error: {Path('r', name)}" in outcome.stderr and "Estimating" not in outcome.stderr
    assert snapshot() == before


def test_a_record_that_a_backup_holds_disturbs_nobody():
    def back_up():
        with held(next(Path("set/records").glob("*.jsonl")), win32.SHARE_NOTHING):
            has_begun.set()
            time.sleep(0.7)

    has_begun = threading.Event()
    person = Participant({4: lambda: (threading.Thread(target=back_up).start(), has_begun.wait())})
    assert sit_once(Path("set"), short_study(), person)[1].finished
    assert not any("could not be saved" in text for text in person.texts)


def test_brackets_in_a_name_are_no_pattern():
    write_sample_clip(Path("take1.mp4"))
    shutil.copy("take1.mp4", "clip.mp4")
    assert critfps("skip", "cl?p.mp4", *SEEN, "--no-measure-bits", "--out", "take[1].mp4").returncode == 0
    assert Path("take1.mp4").read_bytes() == Path("clip.mp4").read_bytes() != Path("take[1].mp4").read_bytes()


def test_nul_is_no_terminal_and_a_redirected_file_is_no_pipe():
    write_sample_clip(Path("clip.mp4"))  # its index is at its end, so a pipe could not carry it
    with Path("clip.mp4").open("rb") as clip:
        done = critfps("skip", "-", *SEEN, "--out", "-", stdin=clip, stdout=subprocess.DEVNULL)
    assert done.returncode == 0 and "180 in 0.900 s" in done.stderr, done.stderr
    script = "from critfps_cli.console import ask; ask('Anybody there?')"
    assert not subprocess.run([sys.executable, "-c", script], stdin=subprocess.DEVNULL, capture_output=True).stderr
