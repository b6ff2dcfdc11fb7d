"""Frames are prepared once, in bounded memory, and a session knows its clips by their content."""

import shutil
import time
from types import SimpleNamespace

import pytest

from critfps import InputError
from experiment.clips.footage import Footage
from experiment.storage.record import read_record
from tests.experiment.clips.made import SIZE_PX, loaded, number_of, pan, write_clip, write_study
from tests.experiment.helpers import Participant, quits_at, sit_once

OFFSETS = {"variable": "offset_hz", "levels": [-20, -5, 20], "practice_trials": 0, "catch_fraction": 0}


def test_a_second_study_of_the_same_content_decodes_nothing(clips, tmp_path, monkeypatch):
    first = loaded(write_study(tmp_path, {"a": clips / "steady.mp4"}, procedure=OFFSETS), with_frames=True)
    shutil.copy(clips / "steady.mp4", tmp_path / "renamed.mp4")
    monkeypatch.delattr(Footage, "timed_frames")
    second = loaded(write_study(tmp_path, {"b": "renamed.mp4"}, procedure=OFFSETS), with_frames=True)
    assert (second.clip, second.prepared("b")) == (first.clip, first.prepared("a"))


def test_a_cache_that_was_cut_short_is_made_again(clips, tmp_path):
    first = loaded(path := write_study(tmp_path, {"a": clips / "steady.mp4"}, procedure=OFFSETS), with_frames=True)
    for file in (tmp_path / "critfps_cache").iterdir():
        file.write_bytes(file.read_bytes()[:-2])
    with pytest.raises(OSError, match="cut short"), first.prepared("a").reading([143]) as pictures:
        next(pictures)
    with (again := loaded(path, with_frames=True)).prepared("a").reading([143]) as pictures:
        assert number_of(next(pictures)) == 143 and again.clip.versions == first.clip.versions


def test_a_cache_that_does_not_fit_is_refused_before_any_work(cli, clips, tmp_path, monkeypatch):
    monkeypatch.setenv("CRITFPS_CACHE", str(tmp_path / "elsewhere"))
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=201_000_000))
    done = cli("run", write_study(tmp_path, {"a": clips / "steady.mp4"}), "--participant", "1", "--pilot")
    assert done.status == 2 and "need 0.205 GB" in done.stderr and "elsewhere" in done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["study.toml"]


def test_reading_ahead_is_bounded_by_its_bytes(clips, tmp_path, monkeypatch):
    prepared, read = loaded(write_study(tmp_path, {"a": clips / "steady.mp4"}), with_frames=True).prepared("a"), []
    monkeypatch.setattr("stimuli.clip._READ_AHEAD_BYTES", 10 * 4 * SIZE_PX[0] * SIZE_PX[1])
    with prepared.reading([*range(144)] * 1000, read.append) as pictures:
        numbers = [number_of(next(pictures)) for _ in range(300)]
        time.sleep(0.2)  # the reader may run as far as it likes
    assert numbers == ([*range(144)] * 3)[:300] and len(read) <= 310


def test_a_session_resumes_with_a_moved_clip_but_not_with_a_changed_one(clips, tmp_path):
    shutil.copy(clips / "steady.mp4", tmp_path / "a.mp4")
    files, _ = sit_once(
        tmp_path / "data", loaded(write_study(tmp_path, {"a": "a.mp4"}, procedure=OFFSETS)), quits_at(3)
    )
    write_clip(tmp_path / "a.mp4", pan(seed=9))
    for own, change in (
        ("a.mp4", "sets.a.clip's SHA-256"),
        ({"clip": clips / "steady.mp4", "start_s": 0.1}, "start_s"),
    ):
        with pytest.raises(InputError, match=change):
            sit_once(tmp_path / "data", loaded(write_study(tmp_path, {"a": own}, procedure=OFFSETS)))
    moved = loaded(write_study(tmp_path, {"a": clips / "steady.mp4"}, procedure=OFFSETS))
    assert sit_once(tmp_path / "data", moved, Participant(threshold_hz=0))[1].finished
    assert str(clips) not in files.record.read_text()


def test_a_resumed_session_keeps_its_frames_if_the_skipper_now_chooses_others(clips, tmp_path):
    study = loaded(write_study(tmp_path, {"a": clips / "steady.mp4"}, procedure=OFFSETS))
    files, _ = sit_once(tmp_path / "data", study, quits_at(3))
    other = [each.model_copy(update={"frames": each.frames[::2]}) for each in study.clip.versions]
    later = study.model_copy(update={"measured_clips": {"a": study.clip.model_copy(update={"versions": other})}})
    sit_once(tmp_path / "data", later, person := Participant(threshold_hz=0))
    assert [each.test for each in person.trials] == [each.trial.test for each in read_record(files.record).trials[2:]]
