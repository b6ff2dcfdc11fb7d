"""Each write, rename and delete of each command fails in turn. The results are then all old or all new."""

import dataclasses
import itertools
import pkgutil
import random
import shutil
import subprocess
import sys
import tempfile
import time
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest
import typer
from matplotlib.figure import Figure
from scipy.io import wavfile

import critfps
from critfps_cli import calibrate, check_display, demo
from critfps_cli.main import app
from experiment.calibration.readings import LEVELS, ReadingsFile
from experiment.session.saving import run_session
from experiment.simulation.sessions import simulate_dataset
from experiment.storage.dataset import SessionFiles
from tests.analysis.sensors.chains import recording
from tests.analysis.sensors.traces import even, synthetic
from tests.analysis.tables import long_table
from tests.critfps.link.clips import pan, write_clip
from tests.critfps_cli.faults import KINDS, failing
from tests.experiment.helpers import Participant
from tests.processes import kill_with_children

NOW = datetime(2030, 1, 2, tzinfo=UTC)
SKIP = "skip clip.mkv --pixels-per-degree 20 --no-measure-bits --out out/v.mkv --log logs/l.csv --plot out/p.png"
LINK = "link clip.mkv --pixels-per-degree 20 --events 2 --out out"
RENDER = "render s.toml --speed-deg-s 9 --exposure-ms 5 --rate-hz 30"
TRACE = "check-display s.toml --trace flash.wav --out out"
# What made the old results, if there are any, and the command that fails.
CASES = {
    "analyze": ("analyze groups.csv --out out", "analyze table.csv --out out"),
    "calibrate": ("", "calibrate s.toml"),
    "check-display": (f"{TRACE} --rate-hz 30.2", f"{TRACE} --rate-hz 30"),
    "demo": ("simulate s.toml --participants 3 --out out/simulated_dataset", "demo --out out"),
    "init": ("", "init studies/lab.toml"),
    "link": (LINK, f"{LINK} --scenario narrow"),
    "measure-delay": ("measure-delay delay.wav --out d.csv", "measure-delay other.wav --out d.csv"),
    "plan": ("", "plan s.toml --pool 10 --studies 10 --participants 3"),
    "predict": ("predict --c-header m.h", "predict model.json --c-header m.h"),
    "render": (f"{RENDER} --frames 2 --out v.mp4", f"{RENDER} --frames 3 --out v.mp4"),
    "render PNG": ("", f"{RENDER} --frames 3 --out out"),
    "simulate": ("simulate s.toml --observers observer.csv --out out", "simulate s.toml --participants 2 --out out"),
    "skip": (f"{SKIP} --mode greedy", SKIP),
    "status": ("simulate s.toml --participants 2 --out out", "status out --rebuild"),
}
# These only compute, and need not do so again for each failure.
SLOW_STEPS = [
    "analysis.pipeline.analyse",
    "analysis.planning.outputs.plot_plans",
    "analysis.planning.power.make_plans",
    "analysis.reading.inputs.read_inputs",
    "analysis.report.outputs.csv_tables",
    "analysis.report.outputs.draw_figures",
    "analysis.report.outputs.render_report",
    "analysis.sensors.delay.measure_delays",
    "analysis.sensors.delay_outputs.plot_delays",
    "analysis.sensors.frame_periods.plot_bursts",
    "critfps.link.report.page.report_html",
    "critfps.link.simulation.comparison.MotionProfile",
    "critfps.link.simulation.comparison.map_in_processes",
    "critfps.video.plot.RatePlot.figure",
    "experiment.calibration.drawing.plot_readings",
]


@pytest.fixture
def lab(tmp_path, monkeypatch):
    (folder := tmp_path / "lab").mkdir()
    monkeypatch.chdir(folder)
    (tmp_path / "temp").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temp"))
    Path("s.toml").write_text(
        'blocks = [["A"]]\n[display]\nwidth_px = 160\nheight_px = 90\n[procedure]\npractice_trials = 0\n'
        "start_hz = 40\ncoarse_reversals = 1\nfine_reversals = 1\n"
    )
    Path("observer.csv").write_text("participant,speed_deg_s,exposure_ms,threshold_hz,spread_hz\n1,48.3,5,50,3")
    (table := long_table(people=4, labels="AG")).to_csv("table.csv", index=False)
    table.assign(group=table.participant.rank(method="dense") % 2).to_csv("groups.csv", index=False)
    write_clip(Path("clip.mkv"), pan(8, 1))
    for name, count in (("delay.wav", 4), ("other.wav", 5)):
        wavfile.write(name, 2000, np.column_stack(recording(count=count)[:2]))
    wavfile.write("flash.wav", 8000, synthetic(even([30])))
    dataclasses.replace(critfps.load_model(), intercept_hz=50).save("model.json")
    readings = {level: 0.2 + level / 2 for level in LEVELS}
    ReadingsFile(begun=NOW, screen=0, readings_cd_m2=readings).save(Path("s_calibration/unfinished.json"))
    monkeypatch.setattr(calibrate, "_take_readings", lambda *_: True)
    monkeypatch.setattr(check_display, "datetime", type("Stopped", (), {"now": lambda _: NOW}))
    return folder


def shorten_demo(monkeypatch):
    def simulate_briefly(study, *arguments, **options):
        brief = {"coarse_reversals": 1, "fine_reversals": 2, "start_hz": 40}
        study = study.model_copy(update={"procedure": study.procedure.model_copy(update=brief)})
        simulate_dataset(study, *arguments, **options)

    monkeypatch.setattr(demo, "DEFAULT_PARTICIPANTS", 2)
    monkeypatch.setattr("experiment.simulation.sessions.simulate_dataset", simulate_briefly)
    monkeypatch.setattr("critfps.video.sample._FRAME_COUNT", 12)


def snapshot(*, hidden=False):
    files = (path for path in Path().rglob("*") if path.is_file() and path.suffix != ".lock")
    return {path: path.read_bytes() for path in files if any(part[0] == "." for part in path.parts) == hidden}


def restore(files):
    for path in Path().iterdir():
        shutil.rmtree(path) if path.is_dir() else path.unlink()
    for path, content in files.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)


def comparable(files):
    """A Matroska file has random IDs, so its size stands for it. A copy of an edited table may come early."""
    return {path: len(data) if path.suffix == ".mkv" else data for path, data in files.items() if path.suffix != ".bak"}


def compute_once(monkeypatch):
    def first_result(function):
        results = []

        def remembering(*arguments, **options):
            if not results:
                results.append(function(*arguments, **options))
            return results[0]

        return remembering

    for name in SLOW_STEPS:
        monkeypatch.setattr(name, first_result(pkgutil.resolve_name(name)))
    real_save = Figure.savefig
    monkeypatch.setattr(Figure, "savefig", lambda _, path, **options: real_save(Figure((1, 1)), path, **options))


def check_each_failure(cli, monkeypatch, name, choose_faults):
    before, line = CASES[name]
    assert not before or cli(*before.split()).status in (0, 1)
    if name == "status":
        edited, short = sorted(Path("out/data").iterdir())
        edited.write_text("my notes")
        short.write_bytes(short.read_bytes()[:-200])
        Path("out/dataset_description.json").write_text("{}")
    if name == "demo":
        shorten_demo(monkeypatch)
    old = snapshot()
    compute_once(monkeypatch)
    with failing() as counter:
        assert (outcome := cli(*line.split())).status == 0, outcome.stderr
    new = snapshot()
    assert comparable(new) != comparable(old) and counter.operations > 5 and not snapshot(hidden=True)
    for at, kind in choose_faults(counter.operations):
        restore(old)
        with failing(at, kind):
            outcome = cli(*line.split())
        now, where = snapshot(), (at, kind, outcome.stderr)
        assert outcome.status in (0, 2), where
        assert name != "status" or b"my notes" in (now | snapshot(hidden=True)).values(), where
        if outcome.status == 0:
            assert comparable(now) == comparable(new), where
            continue
        error = outcome.stderr.partition("Error: ")[2]
        changed = {path for path, _ in comparable(now).items() ^ comparable(old).items()}
        named = {Path(each).absolute() for each in error.partition(": ")[0].split(" or ")}
        users_own = {each.absolute() for path in old | new for each in (path, path.parent)}
        assert named <= users_own or all(path.is_relative_to(tempfile.tempdir) for path in named), where
        if changed and "could not all be put back" not in error:
            assert name == "demo" and "written anew" in error, where
        for path in changed:
            check_is_accounted_for(path, error, old, new, now)
        if "put back" in error:
            assert cli(*line.split()).status in (0, 2) and comparable(snapshot()) == comparable(new), where
            assert not snapshot(hidden=True), where


def check_is_accounted_for(path, error, old, new, now):
    if path not in now and path in old and f"{path} is missing" in error:
        kept = error.partition(f"{path} is missing. The earlier one is ")[2].partition(".\n")[0].removesuffix(".")
        assert Path(kept.strip()).read_bytes() == old[path]
    else:
        assert comparable(now).get(path) == comparable(new).get(path)
        done = error.partition("written anew before that: ")[2].strip().removesuffix(".").split(", ")
        assert f"{path} is the new file" in error or {*done} & {str(path), *map(str, path.parents)}


@pytest.mark.parametrize("name", sorted(CASES.keys() - {"demo"}))
def test_some_failures(cli, lab, monkeypatch, name):
    chance = random.Random(name)
    check_each_failure(cli, monkeypatch, name, lambda count: [(chance.randrange(count), kind) for kind in KINDS])


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_every_failure(cli, lab, monkeypatch, name):
    # The demo's steps are other commands', so there each operation fails in only one of the ways.
    def faults(count):
        return zip(range(count), itertools.cycle(KINDS)) if name == "demo" else itertools.product(range(count), KINDS)

    check_each_failure(cli, monkeypatch, name, faults)


def test_every_command_has_a_case():
    assert {name.split()[0] for name in CASES} | {"run"} == set(typer.main.get_command(app).commands)


class CallsTheExperimenter(Participant):
    """Tries once more to save an answer, and then quits."""

    def show_text(self, text, actions):
        self.texts.append(text)
        is_hopeless = sum("could not be saved" in each for each in self.texts) > 1
        return ("quit" if "quit" in actions else "pause") if is_hopeless else "proceed"


@pytest.mark.parametrize("kind", [KINDS[0], *(pytest.param(kind, marks=pytest.mark.slow) for kind in KINDS[1:])])
def test_no_failure_of_a_session_loses_an_answer(cli, lab, monkeypatch, kind):
    people, files = [], SessionFiles.of(Path("s_data"), "1", 1)

    def sit(enrolment, study):
        people.append(CallsTheExperimenter())
        run_session(enrolment, study, people[-1], {})

    monkeypatch.setattr("experiment.display.window.require_window_support", lambda: None)
    monkeypatch.setattr("experiment.session.live.run_live", sit)
    line, start = ("run", "s.toml", "--participant", "1"), snapshot()
    with failing() as counter:
        cli(*line)
    unbroken, table = files.read().trials, files.csv.read_bytes()
    for at in range(counter.operations):
        restore(start)
        people.clear()
        with failing(at, kind):
            outcome = cli(*line)
        saved = record.trials if (record := files.read()) else []
        given = sum(len(person.trials) for person in people)
        told = any("could not be saved" in text for person in people for text in person.texts)
        assert outcome.status in (0, 2) and saved == unbroken[: len(saved)] and given - told <= len(saved), at
        assert outcome.status == 2 or record.finished, at
        if files.csv.exists():
            assert table.startswith(files.csv.read_bytes()) and files.csv.read_bytes().endswith(b"\n"), at
        if not (record and record.finished):
            assert cli(*line).status == 0, at
        assert cli("status", "s_data", "--rebuild").status == 0 and files.csv.read_bytes() == table, at


@pytest.mark.parametrize("command", ["skip", "link"])
def test_the_next_run_clears_away_what_a_killed_one_left(cli, lab, command):
    """Its standard input stays open, so it waits with its files half made."""
    options = f"--pixels-per-degree 20 {'--log out/l.csv --out out/v.mkv' if command == 'skip' else '--out out'}"
    write_clip(Path("long.mkv"), pan(300, 1))
    script = f"import tempfile; tempfile.tempdir = {tempfile.tempdir!r}; from critfps_cli.main import main; main()"
    endless = ["-"] if command == "skip" else ["long.mkv", "--events", "100000"]
    places = [lab / "out", *[Path(tempfile.tempdir)] * (command == "link")]

    def leftovers():
        return [list(place.glob(".*/new")) for place in places]

    with subprocess.Popen(
        [sys.executable, "-c", script, command, *endless, *options.split()], stdin=subprocess.PIPE
    ) as process:
        try:
            if command == "skip":
                process.stdin.write(Path("long.mkv").read_bytes())
                process.stdin.flush()
            while not all(leftovers()):
                assert process.poll() is None
                time.sleep(0.05)
        finally:
            kill_with_children(process)
    assert all(leftovers())
    assert cli(command, "clip.mkv", *options.split(), *["--events", 2] * (command == "link")).status == 0
    assert not any(list(place.glob(".*")) for place in places)
