"""What Windows does differently, simulated."""

import contextlib
import errno
import io
import os
import sys
from types import SimpleNamespace

import cv2
import pytest
import typer.core

from critfps.video import containers, pipes
from critfps_cli import main, windows_paths
from tests.critfps.skipper import scenes
from tests.critfps.video.files import SMALL
from tests.critfps.video.live import LiveSource
from tests.experiment.calibration.monitors import monitor_folder

pytestmark = pytest.mark.filterwarnings("ignore::critfps.ModelWarning")


class OnWindows:
    """Stands in for `sys` or `os` in one module, since libraries must not be misled."""

    platform, name = "win32", "nt"

    def __init__(self, module):
        vars(self)["_module"] = module

    def __getattr__(self, name):
        return getattr(self._module, name)

    def __setattr__(self, name, value):
        setattr(self._module, name, value)


@pytest.fixture(autouse=True)
def windows(monkeypatch, tmp_path):
    for module in (main, windows_paths, pipes, containers):
        monkeypatch.setattr(module, "sys", OnWindows(sys))
    monkeypatch.setattr(typer.core, "os", OnWindows(os))
    monkeypatch.chdir(tmp_path)


class ClosedPipe(io.RawIOBase):
    def writable(self):
        return True

    def write(self, data):
        raise OSError(errno.EINVAL, "Invalid argument")


def status_with_closed_stdout(monkeypatch, *arguments):
    stdout = io.TextIOWrapper(io.BufferedWriter(ClosedPipe()), line_buffering=True)
    monkeypatch.setattr(sys, "argv", ["critfps", *map(str, arguments)])
    with contextlib.redirect_stdout(stdout), pytest.raises(SystemExit) as stop:
        main.run_command()
    with contextlib.suppress(OSError):
        stdout.close()
    return stop.value.code


def test_a_closed_player_ends_the_run_and_keeps_its_log(monkeypatch, pan, tmp_path, capsys):
    options = ("--pixels-per-degree", 30, "--out", "-", "--log", "log.csv")
    assert status_with_closed_stdout(monkeypatch, "skip", pan, *options) == 0
    assert "read the output stopped" in capsys.readouterr().err and (tmp_path / "log.csv").exists()


def test_a_closed_reader_of_the_summary_is_no_bad_input(monkeypatch, pan):
    assert status_with_closed_stdout(monkeypatch, "skip", pan, "--pixels-per-degree", 30, "--no-measure-bits") == 1


def test_a_closed_source_is_the_end(skip, monkeypatch):
    class Closing(io.BytesIO):
        def read(self, size):
            return super().read(size) or ClosedPipe().write(b"")

    data = LiveSource().add(scenes.pan(0, size=SMALL, count=30)).take()
    monkeypatch.setattr(sys, "stdin", SimpleNamespace(buffer=Closing(data), isatty=lambda: False))
    assert "30 in 0.300 s" in skip("-").stdout


def test_a_pipe_that_powershell_has_spoiled_is_explained(skip, monkeypatch):
    data = LiveSource().add(scenes.pan(0, size=SMALL, count=3)).take()
    spoiled = data.decode("cp437").replace("\n", "\r\n").encode("ascii", "replace")
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(spoiled)))
    result = skip("-")
    assert (result.status, "PowerShell before 7.4" in result.stderr) == (2, True)


def test_a_pattern_of_images_is_not_expanded(cli, skip, tmp_path):
    for index, frame in enumerate(scenes.pan(3, size=SMALL, count=6)):
        (tmp_path / f"shot{index}.png").write_bytes(cv2.imencode(".png", frame)[1].tobytes())
    assert "6 in 0.060 s" in skip("*.png", "--capture-hz", 100).stdout
    assert "series of images" in cli("link", "*.png", "--pixels-per-degree", 30, "--out", "link").stderr


def test_the_home_folder_and_a_pattern_for_one_video_are_still_expanded(skip, pan, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(pan.parent))
    assert skip("~/p*.mp4", "--no-measure-bits").status == 0


def test_analyze_still_gets_its_patterns_expanded(cli, tmp_path):
    for name in ("a.csv", "b.csv"):
        (tmp_path / name).write_text("")
    assert "*" not in cli("analyze", "*.csv", "--out", "results").stderr


def test_brackets_are_part_of_a_name(skip, pan, tmp_path):
    for name in ("in1.mp4", "shot2.mp4", "log3.csv"):
        (tmp_path / name).write_text("precious")
    pan.rename("in[1].mp4")
    assert skip("in[1].m*", "--out", "shot[2].mp4", "--log", "log[0-9].csv", "--no-measure-bits").status == 0
    assert {path.name for path in tmp_path.iterdir() if path.read_bytes() != b"precious"} == {
        *("in[1].mp4", "shot[2].mp4", "log[0-9].csv")
    }


def test_an_output_and_a_text_are_never_patterns(cli, skip, pan, tmp_path, monkeypatch):
    (tmp_path / "log1.csv").write_text("precious")
    skip(pan, "--log", "log?.csv", "--no-measure-bits")
    assert (tmp_path / "log1.csv").read_text() == "precious"
    assert skip(pan, "--log", "~root", "--no-measure-bits").status == 0 and (tmp_path / "~root").exists()
    monitor_folder(tmp_path, monkeypatch)
    for text in ("*", "~", "%APPDATA%"):
        assert f"no monitor {text!r}" in cli("init", "new.toml", "--monitor", text).stderr
