import contextlib
import csv
import errno
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from critfps import InputError
from experiment.storage import journal
from experiment.storage.dataset import SessionFiles
from experiment.storage.enrolment import enrol
from experiment.storage.record import read_record
from tests.experiment.helpers import Participant, quits_at, short_study, sit_once, study_of

STUDY = short_study()
PLAIN = short_study(blocks=[["A", "D"]], procedure={"practice_trials": 0})


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    files, record = sit_once(tmp_path_factory.mktemp("unbroken"), STUDY)
    return files.record.read_bytes(), record, files.csv.read_bytes()


def rows_of(files):
    with files.csv.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def with_record(folder, data):
    files = SessionFiles.of(Path(folder), "007", 1)
    files.record.parent.mkdir()
    files.record.write_bytes(data)
    return files


def test_each_answer_is_synced_and_in_both_files_before_the_next_trial(tmp_path, monkeypatch):
    files, synced_sizes, seen = SessionFiles.of(tmp_path, "007", 1), [], []
    real_fsync = os.fsync
    monkeypatch.setattr(os, "fsync", lambda fd: (real_fsync(fd), synced_sizes.append(os.fstat(fd).st_size)))

    def look():
        seen.append(
            (len(read_record(files.record).trials), len(rows_of(files)), files.record.stat().st_size in synced_sizes)
        )

    sit_once(tmp_path, STUDY, Participant(dict.fromkeys(range(2, 12), look)))
    assert seen == [(count, count, True) for count in range(1, 11)]


@pytest.mark.slow
def test_a_cut_at_every_byte_keeps_every_complete_answer(tmp_path, unbroken):
    data, whole, _ = unbroken
    ends = [place for place, byte in enumerate(data) if byte == ord("\n")]
    files = with_record(tmp_path, b"")
    for cut in range(ends[1], ends[5]):
        files.record.write_bytes(data[:cut])
        assert read_record(files.record).trials == whole.trials[: sum(end <= cut for end in ends[2:])]


@settings(max_examples=40, suppress_health_check=[HealthCheck.too_slow])
@given(share=st.floats(0, 1), near_line_end=st.sampled_from([None, -1, 0, 1]), zeros=st.sampled_from([0, 0, 300]))
def test_a_record_cut_anywhere_resumes_to_the_unbroken_session(unbroken, share, near_line_end, zeros):
    data, whole, whole_csv = unbroken
    last_trial_end = data.rindex(b"\n", 0, -1)
    cut = int(share * last_trial_end)
    cut = cut if near_line_end is None else data.index(b"\n", cut) + near_line_end
    with tempfile.TemporaryDirectory() as folder:
        files, person = with_record(folder, data[:cut] + b"\0" * zeros), Participant()
        _, record = sit_once(Path(folder), STUDY, person)
        assert record.finished and record.trials == whole.trials and files.csv.read_bytes() == whole_csv
        complete = sum(b'"type":"trial"' in line for line in data[: cut + 1].split(b"\n")[:-1])
        assert len(person.trials) == len(whole.trials) - complete


def test_a_torn_line_is_set_aside_not_thrown_away(tmp_path, unbroken):
    kept = unbroken[0][: unbroken[0].index(b'{"line":6')]
    files = with_record(tmp_path, kept + b'{"line":6,"ty')
    sit_once(tmp_path, STUDY)
    assert files.record.read_bytes().startswith(kept)
    assert [path.read_bytes() for path in files.record.parent.glob("*.torn")] == [b'{"line":6,"ty']


@given(share=st.floats(0, 1), flip=st.integers(1, 255))
def test_any_damaged_byte_before_the_last_line_is_reported(unbroken, share, flip):
    data = bytearray(unbroken[0])
    place = int(share * (data.rindex(b"\n", 0, -1)))
    data[place] ^= flip
    if unbroken[0][place] == ord("\n") and data[place] == ord("\r"):
        return  # still a line end
    with tempfile.TemporaryDirectory() as folder:
        files = with_record(folder, data)
        with pytest.raises(InputError, match=r"line \d+ is damaged"):
            sit_once(Path(folder), STUDY)
        assert files.record.read_bytes() == data


def test_a_missing_line_is_reported_by_status_which_still_lists_the_others(cli, tmp_path, unbroken):
    lines = unbroken[0].splitlines(keepends=True)
    with_record(tmp_path, b"".join(lines[:5] + lines[6:]))
    sit_once(tmp_path, STUDY, participant="008")
    outcome = cli("status", tmp_path)
    assert outcome.status == 2 and "line 6 is damaged: a line before it is missing" in outcome.stderr
    assert "008" in outcome.stdout


def test_a_record_that_git_or_notepad_saved_again_still_opens(tmp_path, unbroken):
    files = with_record(tmp_path, b"\xef\xbb\xbf" + unbroken[0].replace(b"\n", b"\r\n"))
    assert read_record(files.record) == unbroken[1]


def test_ctrl_c_loses_nothing(tmp_path, unbroken):
    with pytest.raises(KeyboardInterrupt):
        sit_once(tmp_path, STUDY, Participant({7: KeyboardInterrupt()}))
    assert len(rows_of(SessionFiles.of(tmp_path, "007", 1))) == 6
    assert sit_once(tmp_path, STUDY)[1].trials == unbroken[1].trials


class Disk:
    """When full, a write stops part way and fails."""

    def __init__(self, monkeypatch):
        self.failures, real_fsync = 0, os.fsync

        def fsync(descriptor):
            if self.failures:
                self.failures -= 1
                os.ftruncate(descriptor, max(0, os.fstat(descriptor).st_size - 40))
                raise OSError(errno.ENOSPC, "No space left on device")
            real_fsync(descriptor)

        monkeypatch.setattr(os, "fsync", fsync)

    def fill(self, failures):
        return lambda: setattr(self, "failures", failures)


def test_on_a_full_disk_the_answer_waits_until_there_is_room(tmp_path, monkeypatch, unbroken):
    person = Participant({5: Disk(monkeypatch).fill(2)})
    _, record = sit_once(tmp_path, STUDY, person)
    assert sum("could not be saved yet" in text and "No space left" in text for text in person.texts) == 2
    assert record.trials == unbroken[1].trials and len(person.trials) == len(record.trials)


def test_quitting_on_a_full_disk_says_what_is_safe_and_resumes(tmp_path, monkeypatch):
    person = Participant({5: Disk(monkeypatch).fill(1)}, ["proceed", "pause", "quit"])
    with pytest.raises(InputError, match=r"No space left on device\. 4 answers are safe.*resume"):
        sit_once(tmp_path / "cut", PLAIN, person)
    assert sit_once(tmp_path / "cut", PLAIN)[1].trials == sit_once(tmp_path / "whole", PLAIN)[1].trials


def test_a_csv_held_open_by_excel_stops_nothing(cli, tmp_path, monkeypatch, unbroken):
    real_replace, waits_s = os.replace, []

    def locked(source, target):
        if Path(target).suffix == ".csv" and Path(target).exists() and Path(target).read_text().count("\n") > 3:
            raise PermissionError(errno.EACCES, "Permission denied")
        real_replace(source, target)

    with monkeypatch.context() as patch, pytest.warns(UserWarning, match="Every answer is safe.*--rebuild"):
        patch.setattr(os, "replace", locked)
        patch.setattr(time, "sleep", waits_s.append)
        files, record = sit_once(tmp_path, STUDY)
    assert record.finished and len(rows_of(files)) == 3
    assert sum(waits_s) == pytest.approx(3)  # once at the end, and never between two trials
    assert "out of date" in cli("status", tmp_path).stderr
    assert cli("status", tmp_path, "--rebuild").status == 0
    assert files.csv.read_bytes() == unbroken[2]


def test_an_edited_csv_is_kept_when_it_is_derived_again(cli, tmp_path):
    files, _ = sit_once(tmp_path, STUDY)
    files.csv.write_text("my notes")
    assert "old file is kept" in cli("status", tmp_path, "--rebuild").stderr
    assert [path.read_text() for path in files.record.parent.glob("*.bak")] == ["my notes"]


def test_a_second_run_on_one_participant_is_refused(tmp_path):
    second = (
        "import sys, pathlib, tests.experiment.helpers as h; h.sit_once(pathlib.Path(sys.argv[1]), h.short_study())"
    )
    with enrol(tmp_path, STUDY, "007", "human"):
        refused = subprocess.run(
            [sys.executable, "-c", second, tmp_path], capture_output=True, text=True, cwd=Path(__file__).parents[3]
        )
        assert "being run in" in refused.stderr and not SessionFiles.of(tmp_path, "007", 1).record.exists()
        assert sit_once(tmp_path, STUDY, participant="008")[1].finished
    assert sit_once(tmp_path, STUDY)[1].finished


def test_a_resume_under_changed_settings_names_the_change(tmp_path):
    files, _ = sit_once(tmp_path, PLAIN, quits_at(4))
    before = files.record.read_bytes()
    changed = short_study(blocks=[["A", "D"]], procedure={"practice_trials": 0, "fine_step_hz": 1})
    with pytest.raises(InputError, match=r"procedure\.fine_step_hz was 2\.0 and is now 1\.0"):
        sit_once(tmp_path, changed)
    with pytest.raises(InputError, match="holds human data and cannot go on as pilot"):
        sit_once(tmp_path, PLAIN, source="pilot")
    assert files.record.read_bytes() == before
    person = Participant()
    _, record = sit_once(
        tmp_path, short_study(blocks=[["A", "D"]], procedure={"practice_trials": 0}, text={"closing": "Danke"}), person
    )
    assert person.texts[-1] == record.sittings[-1]["study"]["text"]["closing"] == "Danke"


def test_the_cures_for_trouble_do_not_block_a_resume(tmp_path):
    sit_once(tmp_path, PLAIN, quits_at(4))
    cured = PLAIN.model_dump()
    cured["display"]["min_hz"], cured["keys"]["jerky"] = 48, "left"
    _, record = sit_once(tmp_path, study_of(**cured))
    assert record.finished and record.sittings[-1]["study"]["display"]["min_hz"] == 48


def test_a_session_with_no_answer_starts_anew_under_corrected_settings(tmp_path):
    files, _ = sit_once(tmp_path, PLAIN, quits_at(1))
    _, record = sit_once(tmp_path, short_study(display={"distance_cm": 57}))
    assert (record.header.study.display.distance_cm, record.header.session, record.header.block_order) == (57, 1, 0)
    assert len(list(files.record.parent.glob("*.unused"))) == 1


def test_a_disk_that_is_pulled_out_is_named(tmp_path):
    person = Participant({5: lambda: (tmp_path / "stick").rename(tmp_path / "away")}, ["proceed", "pause", "quit"])
    with pytest.raises(InputError, match=r"4 answers are safe.*reconnect"):
        sit_once(tmp_path / "stick", PLAIN, person)
    assert sit_once(tmp_path / "away", PLAIN)[1].finished


def test_a_finished_participant_is_never_overwritten(tmp_path):
    files, first = sit_once(tmp_path, STUDY)
    before = files.csv.read_bytes()
    with pytest.raises(InputError, match=r"is finished.*--session 2"):
        sit_once(tmp_path, STUDY)
    second_files, second = sit_once(tmp_path, STUDY, session=2)
    assert second_files.csv.name == "subject-007_session-2_data.csv" and second.trials != first.trials
    shutil.rmtree(files.record.parent)
    with pytest.raises(InputError, match="CSV file but no record"):
        sit_once(tmp_path, STUDY, session=1)
    assert files.csv.read_bytes() == before


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no fcntl")
@pytest.mark.parametrize("refusal", [None, errno.ENOTSUP, errno.EIO])
def test_where_the_system_has_a_full_sync_every_answer_gets_one(tmp_path, monkeypatch, refusal):
    import fcntl

    path, calls = tmp_path / "record.jsonl", []
    writer = journal.Journal(path)

    def full_sync(descriptor, command):
        calls.append((command, os.fstat(descriptor).st_size))
        if refusal:
            raise OSError(refusal, os.strerror(refusal))

    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", full_sync)
    monkeypatch.setattr(os, "fsync", lambda _descriptor: calls.append("fsync"))
    with pytest.raises(OSError) if refusal == errno.EIO else contextlib.nullcontext():
        writer.append({"answer": 1})
    assert calls == [(51, path.stat().st_size), *["fsync"] * (refusal == errno.ENOTSUP)]


def test_a_record_that_a_backup_holds_for_a_moment_disturbs_nobody(tmp_path, monkeypatch, unbroken):
    real_open, held_s = Path.open, [0]

    def open_unless_held(path, *arguments, **options):
        if path.suffix == ".jsonl" and held_s[0] > 0:
            raise PermissionError(errno.EACCES, "Permission denied")
        return real_open(path, *arguments, **options)

    def hold(seconds):
        return lambda: held_s.__setitem__(0, seconds)

    monkeypatch.setattr(Path, "open", open_unless_held)
    monkeypatch.setattr(time, "sleep", lambda seconds: hold(held_s[0] - seconds)())
    person = Participant({4: hold(2), 7: hold(5)})
    assert sit_once(tmp_path, STUDY, person)[1].trials == unbroken[1].trials
    assert ["backup" in text for text in person.texts if "could not be saved" in text] == [True]


@pytest.mark.parametrize("change", [lambda data: data[: len(data) // 2], lambda data: data + data[-500:]])
def test_a_record_that_a_sync_changes_during_the_session_is_not_written_over(tmp_path, change):
    files, changed = SessionFiles.of(tmp_path, "007", 1), []

    def sync():
        changed.append(change(files.record.read_bytes()))
        files.record.write_bytes(changed[0])

    with pytest.raises(InputError, match="Another program has changed the record"), pytest.warns(UserWarning):
        sit_once(tmp_path, PLAIN, Participant({9: sync}, ["proceed", "pause", "quit"]))
    assert files.record.read_bytes() == changed[0] and len(rows_of(files)) == 8
    next(files.record.parent.glob("*.bak")).replace(files.record)
    assert len(files.read().trials) == 9 and sit_once(tmp_path, PLAIN)[1].finished
