"""No command's output takes the place of a file that the command reads, whatever name or link leads to it."""

import contextlib
import io
import os
import shutil
import subprocess
import sys
from datetime import UTC, datetime
from pathlib import Path

import cv2
import numpy as np
import pytest
import typer
from scipy.io import wavfile

import critfps
from critfps_cli import check_display
from critfps_cli.main import app
from tests.analysis.sensors.chains import recording
from tests.analysis.sensors.traces import even, synthetic
from tests.analysis.tables import long_table
from tests.critfps.link.clips import pan, write_clip
from tests.experiment.helpers import short_study, sit_once

SEEN = "--pixels-per-degree 20 --exposure-ms 4"
RENDER = "--speed-deg-s 9 --exposure-ms 5 --rate-hz 30 --frames 2"
NOW = datetime(2030, 1, 2, tzinfo=UTC)
RECORD, CSV = "set/records/subject-007_session-1_record.jsonl", "set/data/subject-007_session-1_data.csv"
# The command, a file that it reads, and a file that it writes or deletes.
CASES = [
    ("analyze lab --out out", "lab/table.csv", "out/thresholds.csv"),
    ("analyze lab --out out", "lab/notes.txt", "out/report.html"),
    ("analyze lab/table.csv --out out", "lab/table.csv", "out/figures/timing.svg"),
    ("analyze lab/table.csv --study study.toml --out out", "study.toml", "out/model.json"),
    ("analyze lab/table.csv --people people.csv --out out", "people.csv", "out/tests.csv"),
    ("analyze set --out out", RECORD, "out/tests.csv"),
    ("analyze set --out out", CSV, "out/sessions.csv"),
    (f"skip clip.mkv {SEEN} --out out/o.mkv", "clip.mkv", "out/o.mkv"),
    (f"skip list.ffconcat {SEEN} --out out/o.mkv", "clip.mkv", "out/o.mkv"),
    (f"skip clip.mkv {SEEN} --model model.json --log out/l.csv", "model.json", "out/l.csv"),
    (f"skip images --capture-hz 99 {SEEN} --plot out/p.png", "images/1.png", "out/p.png"),
    (f"link clip.mkv {SEEN} --out out", "clip.mkv", "out/link.csv"),
    (f"link images --capture-hz 99 {SEEN} --out out", "images/1.png", "out/link.csv"),
    (f"link clip.mkv {SEEN} --model model.json --out out", "model.json", "out/report.html"),
    (f"link clip.mkv {SEEN} --scenario link.toml --out out", "link.toml", "out/report.html"),
    (f"link clip.mkv {SEEN} --scenario link.toml --out out", "rates.csv", "out/link.csv"),
    ("measure-delay delay.wav --out out/d.csv", "delay.wav", "out/d.png"),
    ("plan study.toml --out out", "study.toml", "out/plan.csv"),
    ("plan --model model.json --out out", "model.json", "out/plan.png"),
    ("predict model.json --c-header out/m.h", "model.json", "out/m.h"),
    (f"render picture.toml {RENDER} --out out/o.mp4", "picture.toml", "out/o.mp4"),
    (f"render picture.toml {RENDER} --out out/o.mp4", "images/1.png", "out/o.mp4"),
    ("simulate study.toml --participants 1 --out out", "study.toml", "out/dataset_description.json"),
    ("status set --rebuild", RECORD, "set/dataset_description.json"),
    ("calibrate study.toml", "study.toml", "study_calibration/unfinished.json"),
    ("init out/s.toml", "study.toml", "out/s.toml"),
    (
        "check-display study.toml --trace flash.wav --rate-hz 30 --out out",
        "flash.wav",
        f"out/light_check_{NOW:%Y-%m-%dT%H%M%SZ}.png",
    ),
]


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    for name in ("lab", "images"):
        (folder / name).mkdir()
    long_table(people=2, labels="A").to_csv(folder / "lab" / "table.csv", index=False)
    for name, text in {
        "lab/notes.txt": "Nobody was tired.",
        "people.csv": "participant,age\nP00,30\nP01,40",
        "study.toml": 'blocks = [["A"]]',
        "picture.toml": '[stimulus]\npattern = "image"\nimage = "images/1.png"',
        "link.toml": '[link]\ntrace = "rates.csv"',
        "rates.csv": "time_s,rate_kbit_s\n0,900",
        "list.ffconcat": "ffconcat version 1.0\nfile 'clip.mkv'\n",
    }.items():
        (folder / name).write_text(text)
    write_clip(folder / "clip.mkv", frames := pan(8, 1))
    for number in range(3):
        cv2.imwrite(str(folder / "images" / f"{number}.png"), frames[number])
    critfps.load_model().save(folder / "model.json")
    wavfile.write(folder / "delay.wav", 2000, np.column_stack(recording(count=4)[:2]))
    wavfile.write(folder / "flash.wav", 8000, synthetic(even([30])))
    sit_once(folder / "set", short_study(blocks=[["A"]]))
    return folder


@pytest.fixture
def lab(inputs, tmp_path, monkeypatch):
    shutil.copytree(inputs, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(check_display, "datetime", type("Stopped", (), {"now": lambda _: NOW}))
    return tmp_path


@pytest.mark.parametrize("link", ["hard", "symbolic"])
@pytest.mark.parametrize(("line", "read", "written"), CASES)
def test_an_output_that_is_an_input_is_refused(cli, lab, line, read, written, link):
    """The data stand under the output's name, and the input's name is a link to them."""
    content = Path(read).read_bytes()
    Path(written).parent.mkdir(parents=True, exist_ok=True)
    Path(read).replace(written)
    try:
        (os.link if link == "hard" else os.symlink)(lab / written, read)
    except OSError:
        pytest.skip("this account may not make such links")
    if not os.path.lexists(read):
        pytest.skip("the system said that it made the link, but made none, as Wine does")
    outcome = cli(*line.split())
    assert outcome.status == 2 and Path(written).name in outcome.stderr
    assert Path(read).read_bytes() == Path(written).read_bytes() == content


@pytest.mark.parametrize(
    ("line", "read"),
    [
        (f"skip clip.mkv {SEEN} --log new/../clip.mkv", "clip.mkv"),
        ("analyze thresholds.csv --out new/..", "thresholds.csv"),
    ],
)
def test_a_path_through_a_folder_that_does_not_exist_yet_is_followed(cli, lab, line, read):
    shutil.copy("lab/table.csv", "thresholds.csv")
    content = Path(read).read_bytes()
    assert "would overwrite it" in cli(*line.split()).stderr and Path(read).read_bytes() == content


def test_every_command_has_a_case():
    """demo reads only what it has just written, and run writes by the same code as simulate."""
    assert {line.split()[0] for line, *_ in CASES} | {"demo", "run"} == set(typer.main.get_command(app).commands)


@pytest.mark.parametrize("folder", ["lab", "set"])
def test_a_labs_own_table_in_the_analysed_folder_stays(cli, lab, folder):
    own = Path("lab/table.csv").replace(f"{folder}/thresholds.csv")
    content = own.read_bytes()
    outcome = cli("analyze", folder, "--out", folder)
    assert outcome.status == 2 and "would overwrite it" in outcome.stderr
    assert own.read_bytes() == content and not Path(folder, "report.html").exists()


def test_earlier_results_are_replaced_and_a_program_may_save_the_model_that_it_loaded(cli, lab):
    assert [cli("analyze", "set", "--out", "set").status for _ in range(2)] == [0, 0]
    critfps.load_model("model.json").save("model.json")


@pytest.mark.parametrize(("line", "stream"), [("- --out clip.mkv", "stdin"), ("clip.mkv --out -", "stdout")])
def test_a_file_that_the_shell_opens_stays(lab, line, stream):
    command = [Path(sys.executable).with_name("critfps"), "skip", *line.split(), *SEEN.split()]
    with Path("clip.mkv").open("rb" if stream == "stdin" else "ab") as clip:
        done = subprocess.run(command, stderr=subprocess.PIPE, text=True, **{stream: clip})
    assert done.returncode == 2 and "would overwrite it" in done.stderr


def test_standard_output_may_be_a_stream_in_memory(lab):
    with contextlib.redirect_stdout(io.TextIOWrapper(video := io.BytesIO())) as stream:
        app(["skip", "clip.mkv", "--out", "-", *SEEN.split()], standalone_mode=False)
        stream.detach()
    assert video.getvalue().startswith(b"\x1a\x45\xdf\xa3")  # Matroska's signature
