"""The swap of results, also when the program is killed in it."""

import errno
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest

from critfps import InputError
from critfps.common import files
from critfps.common.outputs import write_text, writing
from critfps.common.scratch import clear_abandoned

OLD = {"a.csv": "old a", "b.csv": "old b", "stale.svg": "old"}
NEW = {"a.csv": "new a", "b.csv": "new b", "c.csv": "new c"}
KILLED_AT_A_RENAME = f"""
import os, pathlib, sys
from critfps.common.outputs import writing
left, real = [int(sys.argv[1])], os.replace
def replace(source, destination):
    left[0] -= source != destination
    os._exit(9) if left[0] < 0 else real(source, destination)
os.replace = replace
with writing() as outputs:
    outputs.remove(pathlib.Path("stale.svg"))
    for name, text in {NEW}.items():
        outputs.write_text(pathlib.Path(name), text)
"""


def contents(folder):
    return {path.name: path.is_dir() or path.read_text() for path in folder.iterdir()}


@pytest.fixture
def folder(tmp_path):
    for name, text in OLD.items():
        (tmp_path / name).write_text(text)
    return tmp_path


@pytest.mark.parametrize("renames", range(7))
def test_a_kill_in_the_swap_mixes_nothing_and_the_next_write_settles_it(folder, renames):
    assert subprocess.run([sys.executable, "-c", KILLED_AT_A_RENAME, str(renames)], cwd=folder).returncode == 9
    visible = {name: text for name, text in contents(folder).items() if name[0] != "."}
    assert visible.items() <= OLD.items() or visible.items() <= NEW.items()
    write_text(folder / "other.txt", "x")
    assert contents(folder) == (OLD if renames < 4 else NEW) | {"other.txt": "x"}


def test_the_files_that_another_program_is_making_are_left_alone(folder):
    with writing() as slow:
        slow.write_text(folder / "a.csv", "slow")
        write_text(folder / "b.csv", "quick")
    assert contents(folder) == OLD | {"a.csv": "slow", "b.csv": "quick"}


def test_a_scratch_folder_with_no_lock_goes_only_once_it_is_old(folder):
    (young := folder / ".critfps-0123abcd").mkdir()
    (own := folder / ".critfps-notes").mkdir()
    write_text(folder / "a.csv", "1")
    assert young.exists()
    for each in (young, own):
        os.utime(each, (time.time() - 100,) * 2)
    write_text(folder / "a.csv", "2")
    assert not young.exists() and own.exists()


def test_ctrl_c_in_the_swap_puts_everything_back(folder, monkeypatch):
    real = os.replace

    def interrupted(source, destination):
        real(source, destination)
        if Path(source).parent.name == "new" and Path(source).name == "b.csv":
            raise KeyboardInterrupt

    monkeypatch.setattr(os, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt), writing() as outputs:
        for name, text in NEW.items():
            outputs.write_text(folder / name, text)
    assert contents(folder) == OLD


def test_a_failure_leaves_no_new_folder_and_names_the_users_file(tmp_path):
    with pytest.raises(OSError) as failure, writing() as outputs:
        outputs.aside(tmp_path / "new" / "deep" / "clip.mp4")
        raise OSError(errno.ENOSPC, "No space left on device")  # as a library raises it, with no name
    assert failure.value.filename == str(tmp_path / "new" / "deep" / "clip.mp4") and not contents(tmp_path)


def test_a_file_that_is_held_for_a_moment_is_waited_for(folder, monkeypatch):
    real, waits_s = os.replace, []

    def held_for_a_second(source, destination):
        if sum(waits_s) < 1:
            raise PermissionError(errno.EACCES, "Access is denied")
        real(source, destination)

    monkeypatch.setattr(os, "replace", held_for_a_second)
    monkeypatch.setattr(files.time, "sleep", waits_s.append)
    write_text(folder / "a.csv", "new")
    assert contents(folder) == OLD | {"a.csv": "new"} and sum(waits_s) < 1.1


def test_a_name_of_the_greatest_length_works(tmp_path):
    if sys.platform == "win32":
        pytest.skip("Windows limits the whole path")
    write_text(path := tmp_path / ("x" * 255), "text")
    assert path.read_text() == "text"


@pytest.mark.parametrize(("name", "cause"), [(os.devnull, "a device"), ("a\0b", "NUL character"), (".", "a folder")])
def test_what_cannot_be_a_file_is_refused(name, cause):
    with pytest.raises(InputError, match=cause), writing(Path(name)):
        pass


@pytest.mark.parametrize("renames", range(5))
def test_a_swap_over_two_folders_is_settled_as_one_from_either_even_after_a_move(tmp_path, renames):
    moved, tmp_path = tmp_path / "moved", tmp_path / "first"
    script = KILLED_AT_A_RENAME.replace(str(NEW), "{'one/a': 'new', 'two/b': 'new'}")
    for name in ("one/a", "two/b"):
        write_text(tmp_path / name, "old")
    assert subprocess.run([sys.executable, "-c", script, str(renames)], cwd=tmp_path).returncode == 9
    tmp_path = tmp_path.rename(moved)
    clear_abandoned(tmp_path / ("one", "two")[renames % 2])
    assert contents(tmp_path / "one") | contents(tmp_path / "two") == dict.fromkeys(
        "ab", "old" if renames < 3 else "new"
    )


@pytest.mark.skipif(sys.platform == "win32", reason="needs links")
def test_links_in_a_scratch_folder_lead_to_no_change(folder):
    (left := folder / "in" / ".critfps-00000000").mkdir(parents=True)
    (left / "lock").symlink_to(folder / "a.csv")
    (left / "old").symlink_to(folder)
    (left / "swap").touch()
    clear_abandoned(folder / "in")
    assert contents(folder) == OLD | {"in": True}
