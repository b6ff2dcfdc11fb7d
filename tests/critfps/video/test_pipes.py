"""Pipes that stall, and runs that are stopped."""

import io
import os
import signal
import subprocess
import sys
import threading
from pathlib import Path
from types import SimpleNamespace

import av
import numpy as np
import pytest

import critfps
from critfps.video import pipes
from critfps.video.clip import inspect_clip, timed_frames
from critfps.video.signals import Aborted, handle_stop_signals
from tests.critfps.video.files import SMALL, decode, ffmpeg, flash_and_beep_s, pattern, read_log
from tests.critfps.video.live import COMMAND, TIMEOUT_S, LiveSource, running

DARK = np.full(SMALL[::-1], 40, np.uint8)
WHITE = np.full(SMALL[::-1], 255, np.uint8)
STOPS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGBREAK") if hasattr(signal, name)]
posix = pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send these signals to one process.")


@pytest.mark.parametrize("audio", [pytest.param("pcm_s16le", marks=pytest.mark.slow), "aac"])
@pytest.mark.parametrize(
    "sounding",
    [pytest.param(70, marks=pytest.mark.slow), 30, pytest.param(0, marks=pytest.mark.slow)],
    ids=["steady", "stalls", "never begins"],
)
def test_audio_holds_back_no_picture(tmp_path, audio, sounding):
    source = LiveSource("matroska", "libx264", audio=audio)
    source.add([DARK] * sounding, has_sound=True).add([DARK] * (70 - sounding))
    with running("--out", "-") as run:
        run.feed(source.add([WHITE], has_sound=sounding == 70).take())
        run.await_picture(0.7)
        run.feed(source.add([WHITE] * 20, has_sound=True).take())
        run.process.stdin.close()
        run.await_end()
    assert b"nudge" not in run.received
    if audio != "aac":
        (out := tmp_path / "out.mkv").write_bytes(run.received)
        assert flash_and_beep_s(out) == pytest.approx((0.7, 0.7 if sounding == 70 else 0.71))


@pytest.mark.parametrize(
    ("file_format", "codec", "count"),
    [
        ("nut", "rawvideo", 1),
        pytest.param("nut", "rawvideo", 3, marks=pytest.mark.slow),
        ("matroska", "libx264", 1),
        ("mpegts", "libx264", 12),
    ],
)
def test_an_early_silence_does_not_hold_the_first_pictures(tmp_path, file_format, codec, count):
    source = LiveSource(file_format, codec)
    with running("--out", "-", "--log", tmp_path / "log.csv") as run:
        run.feed(source.add([DARK] * count).take())
        run.await_picture(0)
        run.feed(source.add([WHITE] * 30, after=200 - count).take())
        run.await_picture(2)
        run.process.stdin.close()
        assert "captured at 100 Hz" in run.await_end()
    assert len(read_log(tmp_path / "log.csv")) == count + 30


@posix
@pytest.mark.parametrize("number", STOPS)
def test_a_signal_finishes_the_files_while_the_source_stalls(tmp_path, number):
    data = LiveSource().add([DARK] * 40 + [WHITE] * 2).take()
    with running("--out", "-", "--log", tmp_path / "log.csv") as run:
        run.feed(data[:-5000])  # the last frame is cut in two
        run.await_picture(0.4)
        run.process.send_signal(number)
        run.await_end()
    assert [path.name for path in tmp_path.iterdir()] == ["log.csv"]
    assert len(read_log(tmp_path / "log.csv")) == 41


@pytest.fixture
def stalling(monkeypatch):
    """Standard input gives some bytes and then stalls. Once they are all taken, the signals come."""
    over = threading.Event()

    def give(data, *numbers):
        is_drained, left = threading.Event(), list(numbers)

        class Pipe(io.RawIOBase):
            def read(self, size):
                if chunk := unread.read(size):
                    return chunk
                is_drained.set()
                over.wait(TIMEOUT_S)
                return b""

        def next_chunk(self, *, real=pipes.PipeReader._next_chunk, **options):
            while left and self._chunks.empty():
                if is_drained.wait(0.01) and self._chunks.empty():
                    signal.raise_signal(left.pop(0))
            return real(self, **options)

        unread = io.BytesIO(data)
        monkeypatch.setattr(sys, "stdin", SimpleNamespace(buffer=Pipe(), isatty=lambda: False))
        monkeypatch.setattr(pipes.PipeReader, "_next_chunk", next_chunk)

    yield give
    over.set()


def test_an_early_silence_among_b_frames_does_not_spoil_the_rate(monkeypatch, tmp_path):
    video = ffmpeg(tmp_path / "in.nut", f"{pattern(100)} -c:v libx264 -x264-params b-adapt=0:scenecut=0")
    with av.open(str(video)) as container:
        cut = [packet.pos + packet.size for packet in container.demux() if packet.size][2]
    parts, awaited = [video.read_bytes()[:cut], video.read_bytes()[cut:], b""], threading.Event()

    def read(_):
        assert len(parts) == 3 or awaited.wait(TIMEOUT_S)
        return parts.pop(0)

    def wait_for_data(self, real=pipes.PipeReader.wait_for_data):
        awaited.set()
        real(self)

    pipe = SimpleNamespace(read=read, seekable=lambda: False, fileno=io.BytesIO().fileno)
    monkeypatch.setattr(sys, "stdin", SimpleNamespace(buffer=pipe, isatty=lambda: False))
    monkeypatch.setattr(pipes.PipeReader, "wait_for_data", wait_for_data)
    clip = inspect_clip(Path("-"), None, is_live=True)
    assert (clip.stored_hz, len(list(timed_frames(clip)))) == (100, 50)


@pytest.mark.parametrize(
    "count", [1, pytest.param(2, marks=pytest.mark.slow), pytest.param(10, marks=pytest.mark.slow)]
)
@pytest.mark.parametrize("kind", [("nut", "rawvideo"), ("matroska", "libx264")], ids=["nut", "matroska"])
def test_a_signal_during_the_read_ahead_keeps_the_frames_that_came(skip, stalling, tmp_path, kind, count):
    stalling(LiveSource(*kind).add([DARK] * count).take(), STOPS[-1])
    result = skip("-", "--log", tmp_path / "log.csv", "--out", tmp_path / "out.mp4", "--plot", tmp_path / "rates.svg")
    assert result.status == 0, result.stderr
    assert len(read_log(tmp_path / "log.csv")) == count
    assert decode(tmp_path / "out.mp4")


@pytest.mark.parametrize(("count", "signals"), [(0, 1), (40, 2)], ids=["before any frame", "a second signal"])
def test_a_run_with_nothing_to_keep_or_a_second_signal_aborts(skip, stalling, tmp_path, count, signals):
    stalling(LiveSource().add([DARK] * count).take(), *[signal.SIGINT] * signals)
    result = skip("-", "--log", tmp_path / "log.csv", "--out", tmp_path / "out.mp4")
    assert (result.status, "Error" in result.stderr, list(tmp_path.iterdir())) == (130, False, [])


@posix
def test_signals_end_a_run_whose_player_has_stalled(tmp_path):
    noise = np.random.default_rng(0).integers(0, 256, (60, *SMALL[::-1]), np.uint8)
    (video := tmp_path / "in.nut").write_bytes(LiveSource().add(noise).take())
    arguments = [*COMMAND, video, "--qp", "1", "--out", "-", "--log", tmp_path / "log.csv"]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.read(1)
        process.terminate()
        assert (process.wait(TIMEOUT_S), b"Traceback" in process.stderr.read()) == (128 + signal.SIGTERM, False)
    assert list(tmp_path.iterdir()) == [video]


def test_an_abort_that_ffmpeg_turns_into_another_error_still_exits_as_an_abort():
    with pytest.raises(SystemExit) as ending, handle_stop_signals(is_graceful=False):
        try:
            signal.raise_signal(signal.SIGTERM)
        except Aborted:
            raise ValueError("the input is damaged") from None
    assert ending.value.code == 128 + signal.SIGTERM


@posix
def test_a_named_pipe_is_read(skip, tmp_path):
    os.mkfifo(path := tmp_path / "camera")
    threading.Thread(target=path.write_bytes, args=(LiveSource().add([DARK] * 30).take(),), daemon=True).start()
    assert "30 in 0.300 s" in skip(path).stdout


@pytest.mark.parametrize("number", STOPS)
def test_a_signal_leaves_no_scratch_file_of_a_file_run(skip, pan, tmp_path, monkeypatch, number):
    monkeypatch.setattr(critfps.FrameSkipper, "push", lambda *_, **__: signal.raise_signal(number))
    usual = signal.signal(number, signal.default_int_handler)  # the tests may run where it is ignored
    status = skip(pan, "--out", tmp_path / "out.mp4", "--log", tmp_path / "log.csv").status
    assert signal.signal(number, usual) is signal.default_int_handler
    assert (status, list(tmp_path.iterdir())) == (128 + number, [pan])


def test_a_file_run_in_the_background_still_ignores_ctrl_c():
    usual = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        with handle_stop_signals(is_graceful=False) as stop:
            signal.raise_signal(signal.SIGINT)
    finally:
        signal.signal(signal.SIGINT, usual)
    assert not stop.is_requested
