"""`run`, `status` and `analyze` share one account of a dataset, however a sync or a person has left it."""

import json
import random
import shutil
import sys
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest

from critfps import InputError
from experiment.simulation import sessions
from experiment.storage.enrolment import enrol
from experiment.storage.inventory import take_inventory
from tests.critfps_cli.faults import failing
from tests.experiment.helpers import Participant, quits_at, short_study, sit_once

STUDY_TEXT = """blocks = [["A", "D"], ["I"]]
[procedure]
coarse_reversals = 2
fine_reversals = 2
practice_trials = 0
catch_fraction = 0.1
"""
STUDY = short_study(procedure={"practice_trials": 0})
COPY_NAMES = [
    "{stem} (Lab PC's conflicted copy 2031-02-03){suffix}",
    "{stem}.sync-conflict-20310203-101500-ABCDEFG{suffix}",
    "{stem}-DESKTOP-7Q2{suffix}",
    "Copy of {stem}{suffix}",
]


@pytest.fixture
def lab(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("study.toml").write_text(STUDY_TEXT)
    sit_once(Path("set"), STUDY, participant="OTHER")
    return sit_once(Path("set"), STUDY, participant="P1")[0]


def snapshot():
    return {path: path.read_bytes() for path in Path("set").rglob("[!.]*") if path.is_file()}


def copy_of(path, name=COPY_NAMES[0]):
    return Path(shutil.copy(path, path.with_name(name.format(stem=path.stem, suffix=path.suffix))))


def cut(path, share):
    path.write_bytes((data := path.read_bytes())[: int(share * len(data))])


def refusals(cli):
    """What each command says. None of them may change a file."""
    before = snapshot()
    lines = ("status set", "status set --rebuild", "analyze set --out r", "run study.toml --participant P1 --out set")
    outcomes = [cli(*line.split()) for line in lines]
    assert [each.status for each in outcomes] == [2] * 4 and snapshot() == before and not Path("r").exists()
    assert "P1" in outcomes[0].stdout and "OTHER" in outcomes[0].stdout
    assert all("disagree" in each.stderr for each in outcomes)
    return [each.stderr for each in outcomes]


@pytest.mark.parametrize(("share", "name"), list(zip([0, 0.1, 0.6, 0.9], COPY_NAMES, strict=True)))
def test_a_short_record_beside_its_table_and_a_copy(cli, lab, share, name):
    copy = copy_of(lab.record, name)
    cut(lab.record, share)
    assert all(copy.name in message and lab.csv.name in message for message in refusals(cli))
    copy.replace(lab.record)
    assert cli("status", "set").status == 0


@pytest.mark.parametrize("saving", [{}, {"sep": ";", "decimal": ","}, {"sep": "\t", "encoding": "utf-16"}])
def test_a_short_record_beside_a_table_that_was_saved_again(cli, lab, saving):
    pd.read_csv(lab.csv, dtype={"trial": float}).iloc[::-1].rename(columns=str.title).to_csv(
        lab.csv, index=False, **saving
    )
    cut(lab.record, 0.7)
    assert all(lab.csv.name in message for message in refusals(cli))
    lab.record.unlink()
    assert set(take_inventory(Path("set")).account(lab).rows()[0]) > {"trial", "response"}


@pytest.mark.parametrize("longer", ["record", "csv"])
def test_only_a_copy_is_longer(cli, lab, longer):
    copy = copy_of(getattr(lab, longer))
    cut(lab.record, 0.7)
    lab.csv.unlink()
    assert all(copy.name in message for message in refusals(cli))


def test_only_a_copy_is_left(cli, lab):
    copy = copy_of(lab.record)
    for path in (lab.record, lab.csv):
        path.unlink()
    assert all(copy.name in message for message in refusals(cli))


def test_two_computers_went_on_from_the_same_trial(cli, lab):
    files, _ = sit_once(Path("away"), STUDY, Participant({3: "wrong", 6: "pause"}, ["proceed", "pause", "quit"]), "P1")
    shutil.copy(files.record, lab.record.with_stem(f"{lab.record.stem} (2)"))
    assert all("(2).jsonl" in message for message in refusals(cli))


@pytest.mark.slow
def test_a_hundred_honest_datasets_are_left_alone(tmp_path):
    """Older copies, tables that lag behind or have a person's additions, and a last line that a crash has torn."""
    files, _ = sit_once(tmp_path, STUDY)
    record, table, chance = files.record.read_bytes(), files.csv.read_bytes().splitlines(True), random.Random(1)
    for _ in range(100):
        rows = table[: chance.randint(0, len(table))] + chance.choices(
            [b"\n", b"Total,,,9,999,,,99\n", b"tired\n"], k=2
        )
        files.csv.write_bytes(b"".join(rows).replace(b",", chance.choice([b",", b";"])))
        files.record.write_bytes(record + chance.choice([b"", b'{"line":99,"ty', b"\0" * 9]))
        for path in (files.record, files.csv):
            cut(copy_of(path), chance.random())
        assert take_inventory(tmp_path).account(files).record.finished


def test_every_file_is_used_or_named(cli, lab):
    sit_once(Path("set/munich"), STUDY, participant="P1")
    older = copy_of(lab.record)
    cut(older, 0.5)
    Path("set/data/deep/er").mkdir(parents=True)
    strays = ["notes.docx", "data/subject-P1_session-1_recording-eye.edf", "records/x.jsonl", ".hidden.csv"]
    for name in (*strays, ".DS_Store", "data/Thumbs.db"):
        Path("set", name).write_text("?")
    for line in ("status set", "analyze set --out r", "run study.toml --participant P1 --out set --session 2"):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("experiment.display.window.require_window_support", lambda: sys.exit(0))
            outcome = cli(*line.split())
        assert outcome.status == 0 and "DS_Store" not in outcome.stderr and ".lock" not in outcome.stderr
        assert all(name in outcome.stderr for name in (*strays, older.name, "munich/ (another dataset)", "data/deep/"))
    assert "munich/" in Path("r/report.html").read_text("utf-8")


def test_a_subfolder_that_is_given_too_is_not_called_unread(cli, lab):
    sit_once(Path("set/munich"), STUDY, participant="M1")
    outcome = cli("analyze", "set", "set/munich", "--out", "r")
    assert "3 participants" in outcome.stdout and "not read" not in outcome.stderr
    assert "set/ (another dataset)" in cli("analyze", ".", "--out", "r").stderr


@pytest.mark.parametrize("with_records", [True, False])
def test_simulated_observers_do_not_join_people(cli, lab, with_records):
    if not with_records:
        shutil.rmtree("set/records")
    before = snapshot()
    outcome = cli("simulate", "study.toml", "--out", "set", "--participants", 1)
    assert outcome.status == 2 and "holds human data" in outcome.stderr and snapshot() == before


def test_a_renamed_record_is_named_and_neither_resumed_nor_begun_again(cli, lab):
    for path in (lab.record, lab.csv):
        path.rename(path.with_name(path.name.replace("P1", "P7")))
    for participant in ("P1", "P7"):
        with pytest.raises(InputError, match="another session's record"):
            sit_once(Path("set"), STUDY, participant=participant)
    for line in ("status set --rebuild", "analyze set --out r"):
        assert "another session's record" in cli(*line.split()).stderr


def test_a_table_from_another_computers_session_is_no_edit(cli, tmp_path, monkeypatch):
    class AtHour(Participant):
        def show_trial(self, trial):
            onset = f"2031-02-03T{self.threshold_hz % 24:02}:{len(self.trials):02}:07.250000+00:00"
            return replace(super().show_trial(trial), onset_utc=onset)

    ours = sit_once(tmp_path / "ours", STUDY, AtHour(threshold_hz=65))[0]
    theirs = sit_once(tmp_path / "theirs", STUDY, AtHour(threshold_hz=35))[0]
    table = pd.read_csv(ours.csv, parse_dates=["onset_utc"])
    table.assign(response="smooth", onset_utc=table.onset_utc.dt.round("s")).to_csv(ours.csv, index=False)
    assert "is edited" in cli("status", ours.folder).stderr
    assert len(pd.read_csv(shutil.copy(theirs.csv, ours.csv))) < len(table)
    assert (
        "disagree" in cli("status", ours.folder, "--rebuild").stderr
        and ours.csv.read_bytes() == theirs.csv.read_bytes()
    )


def test_a_short_record_beside_a_table_with_no_trial_numbers(cli, lab):
    pd.read_csv(lab.csv).drop(columns="trial").to_csv(lab.csv, index=False)
    cut(lab.record, 0.7)
    assert all(lab.csv.name in message for message in refusals(cli))


def test_sessions_that_start_together_get_different_orders(tmp_path):
    study = short_study(blocks=[["A"], ["D"], ["G"], ["I"]])
    sit_once(tmp_path, study, participant="DONE")
    with enrol(tmp_path, study, "1", "human") as first, enrol(tmp_path, study, "2", "human") as second:
        third = sit_once(tmp_path, study, participant="3")[1]
        assert [each.header.block_order for each in (first.record, second.record, third)] == [1, 2, 3]
    assert sit_once(tmp_path, study, participant="4")[1].header.block_order == 1  # those two never began


def table_with(peak, gamma=2.2, black=0.2):
    return {"luminance_table": [[level, black + peak * (level / 255) ** gamma] for level in (0, 32, 64, 128, 192, 255)]}


def lit(peak, gamma=2.2):
    return {"gamma": gamma, "peak_cd_m2": peak}


@pytest.mark.parametrize(
    ("first", "second", "remedy"),
    [
        ({"display": lit(300)}, {"display": lit(45)}, "--mix stimuli"),
        ({"display": lit(300)}, {"display": lit(288, 2.22)}, None),
        ({"display": table_with(120)}, {"display": table_with(124, 2.18)}, None),
        ({"display": table_with(120)}, {"display": table_with(120, 1.8)}, "--mix stimuli"),
        ({"display": lit(300)}, {"display": lit(300) | {"black_cd_m2": 40}}, "--mix stimuli"),
        ({"display": table_with(120)}, {"display": table_with(115, black=5)}, "--mix stimuli"),
        ({}, {"display": lit(300)}, "--mix stimuli"),
        ({}, {"display": {"distance_cm": 57}}, "--mix stimuli"),
        ({}, {"source": "pilot"}, "--mix sources"),
        ({}, {"procedure": {"task": "compare"}}, "cannot be pooled"),
        ({}, {"seed": 5, "blocks": [["G"]], "procedure": {"method": "bayesian"}}, None),
    ],
)
@pytest.mark.slow
def test_run_warns_of_just_what_analyze_refuses_to_pool(cli, tmp_path, first, second, remedy):
    source = second.get("source", "human")
    study = short_study(**{"blocks": [["A"]]} | {key: value for key, value in second.items() if key != "source"})
    sit_once(folder := tmp_path / "set", short_study(blocks=[["A"]], **first), participant="1")
    with enrol(folder, study, "2", source) as enrolment:
        assert [remedy in caution for caution in enrolment.cautions()] == [True] * bool(remedy)
    sit_once(folder, study, participant="2", source=source)
    assert cli("analyze", folder, "--out", tmp_path / "r").status == (2 if remedy else 0)
    if remedy and remedy.startswith("--"):
        assert "pooled on request" in cli("analyze", folder, "--out", tmp_path / "r", *remedy.split()).stderr


def test_tables_without_records_still_tell_of_another_luminance(cli, tmp_path):
    for participant, peak in (("1", 250), ("2", 60)):
        sit_once(tmp_path, short_study(blocks=[["A"]], display=lit(peak)), participant=participant)
    shutil.rmtree(tmp_path / "records")
    assert "luminance 60 cd/m²" in cli("analyze", tmp_path, "--out", tmp_path / "r").stderr
    with enrol(tmp_path, short_study(display=lit(255)), "3", "human") as enrolment:
        assert ["luminance 60 cd/m²" in caution for caution in enrolment.cautions()] == [True]


def test_at_a_terminal_the_warning_is_read_before_the_window_covers_it(cli, lab, monkeypatch):
    events = []
    monkeypatch.setattr("critfps_cli.console.is_terminal", lambda _stream: True)
    monkeypatch.setattr(sys, "stdin", SimpleNamespace(readline=lambda: events.append("asked") or ""))
    monkeypatch.setattr("experiment.display.window.require_window_support", lambda: None)
    monkeypatch.setattr("experiment.session.live.run_live", lambda *_: events.append("window"))
    for flags in ([], ["--pilot"]):
        outcome = cli("run", "study.toml", "--participant", "P2", "--out", "set", *flags)
    assert events == ["window", "asked", "window"] and "--mix sources" in outcome.stderr


def test_an_equal_copy_and_a_withdrawn_participants_backup_stop_nothing(cli, lab):
    copy = copy_of(lab.csv, "Copy of {stem}{suffix}")
    shutil.copy(lab.csv, "set/records/subject-GONE_session-1_data.csv.1.bak")
    outcome = cli("analyze", "set", "--out", "r")
    assert "2 participants" in outcome.stdout and copy.name in outcome.stderr and "GONE" in outcome.stderr


def test_another_persons_unreadable_table_stops_no_session(lab, monkeypatch):
    lab.csv.unlink()
    lab.csv.mkdir()
    with enrol(Path("set"), STUDY, "NEW", "human") as enrolment:
        assert [lab.csv.name in caution for caution in enrolment.cautions()] == [True]


def test_a_swap_that_was_cut_off_is_settled_before_any_other_command_reads_the_dataset(cli, lab):
    description = Path("set/dataset_description.json")
    description.write_text('{"license": "ours"}')
    lab.csv.write_text("")
    shutil.copytree("set", "before")
    with failing() as counter:
        cli("status", "set", "--rebuild")
    for at in range(counter.operations):
        shutil.rmtree("set")
        shutil.copytree("before", "set")
        with failing(at, "from then on"):
            cli("status", "set", "--rebuild")
        sit_once(Path("set"), STUDY, quits_at(1), participant="NEW")
        assert json.loads(description.read_text("utf-8"))["license"] == "ours" and lab.csv.exists()


@pytest.mark.parametrize(("rival", "message"), [("simulate", "Another simulation"), ("run", "has begun")])
def test_a_simulation_shares_its_folder_with_nothing_that_starts_meanwhile(tmp_path, rival, message):
    observers = sessions.draw_observers(sessions.Population(study=STUDY), 1)

    def meanwhile(*_progress):
        sessions.simulate_dataset(STUDY, observers, tmp_path) if rival == "simulate" else sit_once(tmp_path, STUDY)

    with pytest.raises(InputError, match=message):
        sessions.simulate_dataset(STUDY, observers, tmp_path, meanwhile)
    assert not list(tmp_path.rglob("*SIM*"))
