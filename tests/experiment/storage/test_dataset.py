import csv
import getpass
import json
import re
import socket
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from analysis.reading.inputs import read_inputs
from analysis.reading.options import ReadOptions
from critfps import InputError
from critfps.common.tables.writing import guard_cell, unguard_cell
from experiment.storage.identifiers import checked_id, file_label
from experiment.storage.record import read_record
from experiment.storage.trial_csv import COLUMNS
from tests.experiment.helpers import Participant, quits_at, short_study, sit_once, timing

AWKWARD_IDS = [
    "007",
    "7",
    "NA",
    "P_01",
    "P01",
    "Zoë",
    "a/b",
    "../..",
    "=1+1",
    "'=1+1",
    "P1",
    "p1",
    "CON",
    "Mean",
    'a,"b"',
]


def test_the_dataset_is_psych_ds_and_names_no_user_or_host(cli, tmp_path):
    assert cli("simulate", "--out", tmp_path, "--participants", 2).status == 0
    description = json.loads((tmp_path / "dataset_description.json").read_text("utf-8"))
    assert (description["@context"], description["@type"]) == ("https://schema.org/", "Dataset")
    assert description["name"] and "simulated" in description["description"]
    variables = {variable["name"]: variable for variable in description["variableMeasured"]}
    assert all("unitText" in variable for name, variable in variables.items() if name.endswith(("_hz", "_s", "_ms")))
    tables = list((tmp_path / "data").iterdir())
    assert len(tables) == 2
    for path in tables:
        assert re.fullmatch(r"([a-z]+-[a-zA-Z0-9]+_)+data\.csv", path.name)
        rows = list(csv.DictReader(path.read_text("utf-8").splitlines()))
        assert list(rows[0]) == list(variables) and {row["source"] for row in rows} == {"simulated"}
    record = read_record(next((tmp_path / "records").glob("*.jsonl")))
    assert record.header.study.timing.repeat_mistimed is True and "numpy" in record.sittings[0]["versions"]
    everything = "".join(path.read_text("utf-8") for path in tmp_path.rglob("*") if path.is_file())
    for private in (getpass.getuser(), socket.gethostname(), str(tmp_path)):
        assert not re.search(rf"\b{re.escape(private)}\b", everything)


def test_a_description_that_is_no_object_is_explained(cli, tmp_path):
    (tmp_path / "dataset_description.json").write_text('["abc"]')
    assert "is not a JSON object" in cli("simulate", "--out", tmp_path, "--participants", 1).stderr


def test_the_labs_additions_to_the_description_survive(tmp_path):
    (tmp_path / "dataset_description.json").write_text('{"license": "CC0", "name": "Ours"}')
    sit_once(tmp_path, short_study())
    description = json.loads((tmp_path / "dataset_description.json").read_text("utf-8"))
    assert (description["license"], description["name"], description["@type"]) == ("CC0", "Ours", "Dataset")


@pytest.mark.parametrize("theirs", [["age", {"name": "handedness", "unitText": "side"}], "age"])
def test_the_labs_own_variables_survive_and_are_not_repeated(tmp_path, theirs):
    annotated = [{"name": "response", "description": "Our words.", "levels": 2}] if isinstance(theirs, list) else []
    path = tmp_path / "dataset_description.json"
    path.write_text(json.dumps({"variableMeasured": theirs + annotated if annotated else theirs}))
    for participant in ("1", "2"):
        sit_once(tmp_path, short_study(), participant=participant)
    listed = json.loads(path.read_text("utf-8"))["variableMeasured"]
    assert listed[len(COLUMNS) :] == (theirs if annotated else [theirs])
    assert [entry["name"] for entry in listed[: len(COLUMNS)]] == list(COLUMNS)
    assert all(entry.items() <= listed[list(COLUMNS).index("response")].items() for entry in annotated)


def test_a_byte_order_mark_from_an_earlier_release_is_reported_and_rebuilt_away(cli, tmp_path):
    files, _ = sit_once(tmp_path, short_study(), participant="Zoë")
    clean = files.csv.read_bytes()
    files.csv.write_bytes(b"\xef\xbb\xbf" + clean)
    assert "byte-order mark" in cli("status", tmp_path).stderr
    assert cli("status", tmp_path, "--rebuild").stderr == ""
    assert files.csv.read_bytes() == clean and not list(tmp_path.rglob("*.bak"))


def test_awkward_ids_stay_distinct_intact_inside_the_folder_and_inert(tmp_path):
    folder = tmp_path / "one" / "two"
    for participant in AWKWARD_IDS:
        sit_once(folder, short_study(blocks=[["A"]]), participant=participant)
    tables = list(tmp_path.rglob("*.csv"))
    assert {path.parent for path in tables} == {folder / "data"}
    assert len({path.name.casefold() for path in tables}) == len(AWKWARD_IDS)
    assert (folder / "data" / "subject-007_session-1_data.csv") in tables
    for path in tables:
        assert path.read_bytes().startswith(b"participant,")
        cells = [cell for row in csv.reader(path.read_text("utf-8-sig").splitlines()) for cell in row]
        assert not any(cell.startswith(("=", "+", "-", "@")) for cell in cells)
    for inputs in ([folder], tables):
        assert set(read_inputs(inputs, ReadOptions()).trials.participant) == set(AWKWARD_IDS)


def test_an_id_that_excel_turned_into_a_number_is_restored(tmp_path):
    files, _ = sit_once(tmp_path, short_study())
    (tmp_path / "resaved.csv").write_text(files.csv.read_text().replace("\n007,", "\n7,"))
    assert set(read_inputs([tmp_path / "resaved.csv"], ReadOptions()).trials.participant) == {"007"}


@given(st.lists(st.text("aA1_/'=é ", min_size=1, max_size=4), unique=True, min_size=2))
def test_labels_never_collide_and_guards_come_off_again(ids):
    assert len({file_label(each).casefold() for each in ids}) == len(ids)
    assert [unguard_cell(guard_cell(each)) for each in ids] == ids


def test_ids_are_checked_and_composed():
    assert checked_id("Zoe\u0308") == "Zoë"
    for bad in ("", " 7", "a\nb", "x" * 65):
        with pytest.raises(InputError, match="visible characters"):
            checked_id(bad)


def test_status_shows_progress_and_faults(cli, tmp_path):
    study = short_study(blocks=[["A"]], procedure={"practice_trials": 0, "catch_fraction": 0.5})
    sit_once(tmp_path, study, Participant({2: "mistimed"}), participant="DONE")
    sit_once(tmp_path, study, quits_at(3), participant="HALF")
    sit_once(tmp_path, study, Participant(threshold_hz=200), participant="STUCK")
    lines = [re.split(r"\s{2,}", line) for line in cli("status", tmp_path).stdout.splitlines()]
    done, half, stuck = (dict(zip(lines[0], line, strict=True)) for line in lines[1:4])
    assert (done["state"], done["mistimed"], done["invalid"], done["no threshold"]) == ("done", "1", "1", "-")
    assert half["state"].startswith("part way") and half["trials"] == "2"
    assert stuck["no threshold"] == "A" and re.fullmatch(r"[5-7] of 1[1-3]", stuck["failed catch"])
    assert "still jerky at the highest rate" in lines[4][0]
    assert cli("status", tmp_path / "nowhere").status == 2


def test_status_leaves_out_a_catch_trial_that_was_mistimed(cli, tmp_path):
    class Unlucky(Participant):
        """Fails the first two catch trials, and the first of them is mistimed."""

        def show_trial(self, trial):
            answer = super().show_trial(trial)
            catches = sum(each.kind == "catch" for each in self.trials)
            if trial.kind != "catch" or catches > 2:
                return answer
            wrong = "smooth" if trial.expected == "jerky" else "jerky"
            return replace(answer, response=wrong, timing=timing(mistimed=catches == 1))

    person = Unlucky()
    sit_once(tmp_path, short_study(blocks=[["A"]], procedure={"practice_trials": 0, "catch_fraction": 0.5}), person)
    shown = sum(trial.kind == "catch" for trial in person.trials)
    assert re.findall(r"\d+ of \d+", cli("status", tmp_path).stdout) == [f"1 of {shown - 1}"]


@pytest.mark.parametrize("showing", ["timing", "reference_timing"])
def test_a_comparisons_row_has_the_timing_of_its_worse_showing(tmp_path, showing):
    class Stalled(Participant):
        def show_trial(self, trial):
            answer = replace(super().show_trial(trial), reference_timing=timing(mistimed=False))
            stalled = replace(timing(mistimed=True), max_period_error_ms=40.0)
            return replace(answer, **{showing: stalled}) if len(self.trials) == 1 else answer

    study = short_study(blocks=[["A"]], procedure={"task": "compare", "practice_trials": 0})
    files, _ = sit_once(tmp_path, study, Stalled())
    rows = list(csv.DictReader(files.csv.read_text("utf-8").splitlines()))
    columns = ("valid", "mistimed", "mistimed_fraction", "max_period_error_ms")
    assert [rows[0][name] for name in columns] == ["false", "true", "1", "40"]
    assert [rows[1][name] for name in columns] == ["true", "false", "0", "0.2"]
