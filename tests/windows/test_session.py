"""A pilot session in a real window on Windows. Its screen cannot be read under Wine, so the record is watched."""

import csv
import subprocess
import time
from datetime import UTC, datetime

import pytest

from experiment.storage.dataset import SessionFiles
from experiment.study.file import load_study
from tests.experiment.helpers import Participant, sit_once
from tests.processes import kill_with_children
from tests.windows import win32

pytestmark = [win32.required, pytest.mark.window]
STUDY = """
blocks = [["A", "C"]]
[procedure]
method = "constant"
min_hz = 20
trials_per_set = 4
practice_trials = 0
catch_fraction = 0
min_view_s = 0.2
gap_s = 0.2
"""


def test_a_pilot_session_that_is_killed_resumes(tmp_path):
    (study := tmp_path / "Übung.toml").write_text(STUDY)
    files, begun = SessionFiles.of(tmp_path / "Übung_pilot", "Zoë", 1), datetime.now(UTC)

    def trials():
        return record.trials if (record := files.read()) else []

    for answers in (3, None):
        command, deadline_s = [win32.COMMAND, "run", study, "--participant", "Zoë", "--pilot"], time.monotonic() + 300
        with (tmp_path / "log").open("w") as log:
            process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
        try:
            while process.poll() is None and not (answers and len(trials()) >= answers):
                assert time.monotonic() < deadline_s, (tmp_path / "log").read_text(errors="replace")
                for key in " J":
                    win32.press(key)
                time.sleep(0.1)
        finally:
            kill_with_children(process)
        assert (process.returncode == 0) == (answers is None), (tmp_path / "log").read_text(errors="replace")
    _, unbroken = sit_once(tmp_path / "unbroken", load_study(study), Participant(threshold_hz=999), "Zoë", "pilot")
    record = files.read()
    assert record.finished and [each["versions"]["system"] for each in record.sittings] == ["Windows"] * 2
    assert [(a.trial, a.answer.response) for a in record.trials] == [(a.trial, "jerky") for a in unbroken.trials]
    onsets = [
        datetime.fromisoformat(row["onset_utc"]) for row in csv.DictReader(files.csv.read_text("utf-8").splitlines())
    ]
    assert [begun, *onsets] == sorted({begun, *onsets}) and onsets[-1] < datetime.now(UTC) and len(onsets) == 8
    assert "keep the screen awake" not in (tmp_path / "log").read_text(errors="replace")
