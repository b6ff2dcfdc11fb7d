"""Interlaced video, series of images, and pipes."""

import contextlib
import gc
import io
import queue
import signal
import subprocess
import sys
import threading
import tracemalloc

import av
import cv2
import numpy as np
import pytest

from critfps.video import plot
from tests.critfps.skipper import scenes
from tests.critfps.video.files import SMALL, decode, ffmpeg, median_speed, pattern, read_log, sound
from tests.critfps.video.live import COMMAND

Y4M_HEADER = b"YUV4MPEG2 W192 H108 F100:1 Cmono\n"


def y4m(frames):
    return b"".join(b"FRAME\n" + frame.tobytes() for frame in frames)


def test_interlaced_video_gives_a_clean_frame_for_each_field(skip, tmp_path):
    fields = scenes.pan(6, size=(192, 112), grain_px=3)
    (tmp_path / "fields.y4m").write_bytes(b"YUV4MPEG2 W192 H112 F50:1 Cmono\n" + y4m(fields))
    arguments = "-vf interlace -flags +ilme+ildct -c:v mpeg2video -q:v 2 -pix_fmt yuv420p"
    video = ffmpeg(tmp_path / "in.ts", arguments, source=tmp_path / "fields.y4m")
    result = skip(video, "--offset-hz", 20, "--out", tmp_path / "out.mp4", "--log", tmp_path / "log.csv")
    assert "deinterlaced" in result.stdout
    assert median_speed(tmp_path / "log.csv") == pytest.approx(6 * 50 / 339, rel=0.05)
    for index, (frame, field) in enumerate(zip(decode(tmp_path / "out.mp4"), fields, strict=True)):
        assert (frame.time, frame.interlaced_frame) == (pytest.approx(index / 50), False)
        assert np.abs(frame.to_ndarray(format="gray") - field.astype(int)).mean() < 5  # combed frames give 16


def test_video_that_turns_interlaced_is_refused(skip, tmp_path):
    parts = [
        ffmpeg(tmp_path / f"{index}.ts", f"{pattern(25)} -c:v mpeg2video {extra}")
        for index, extra in enumerate(("", "-vf setfield=tff -flags +ilme+ildct"))
    ]
    (tmp_path / "in.ts").write_bytes(b"".join(part.read_bytes() for part in parts))
    result = skip(tmp_path / "in.ts")
    assert (result.status, "-vf bwdif" in result.stderr) == (2, True)


@pytest.fixture
def images(tmp_path):
    """The numbers have no leading zeros, so their order is not that of the names."""
    (folder := tmp_path / "take [1]").mkdir()
    for index, frame in enumerate(scenes.pan(3, size=SMALL, count=24), 95):
        (folder / f"shot{index}.png").write_bytes(cv2.imencode(".png", frame)[1].tobytes())
    (folder / "notes.txt").write_text("not an image")
    return folder


@pytest.mark.parametrize("name", ["", "shot%d.png", "*.png"])
def test_a_series_of_images_is_read_in_the_order_of_its_numbers(skip, images, tmp_path, name):
    skip(images / name, "--capture-hz", 339, "--log", tmp_path / "log.csv", "--out", tmp_path / "out.mp4")
    assert [float(row["speed_deg_s"]) for row in read_log(tmp_path / "log.csv")[4:]] == pytest.approx([3] * 20, 0.05)
    assert decode(tmp_path / "out.mp4")[3].time == pytest.approx(3 / 339)


def test_faults_in_a_series_of_images_are_named(skip, images):
    assert "--capture-hz" in skip(images).stderr
    assert "is an input (the clip)" in skip(images, "--capture-hz", 99, "--plot", images / "shot99.png").stderr
    (images / "shot99.png").unlink()
    assert "numbers are missing" in skip(images, "--capture-hz", 99).stderr
    (images / "shot99.png").write_bytes(b"no picture")
    assert "shot99.png" in skip(images, "--capture-hz", 99).stderr
    (images / "other1.png").write_bytes(b"")
    assert "more than one series" in skip(images, "--capture-hz", 99).stderr


@pytest.mark.parametrize("name", ["in.ts", pytest.param("in.mkv", marks=pytest.mark.slow)])
def test_a_pipe_gives_what_the_file_gives(cli, tmp_path, name):
    video = ffmpeg(tmp_path / name, f"{pattern(240)} -f lavfi -i sine=d=0.5 -c:v libx264 -c:a aac")
    options = ["--mode", "auto", "--log"]
    cli("skip", video, *COMMAND[-2:], *options, tmp_path / "file.csv", "--no-measure-bits")
    arguments = [*COMMAND, "-", *options, tmp_path / "pipe.csv", "--out", "-"]
    done = subprocess.run(arguments, input=video.read_bytes(), capture_output=True, check=True)
    rows = read_log(tmp_path / "pipe.csv")
    assert rows == read_log(tmp_path / "file.csv")
    assert b"captured at 240 Hz" in done.stderr
    (out := tmp_path / "out.mkv").write_bytes(done.stdout)
    sent_s = [float(row["time_s"]) for row in rows if row["decision"] != "skip"]
    assert np.diff([frame.time for frame in decode(out)]) == pytest.approx(np.diff(sent_s), abs=0.0011)
    assert sound(out)[0] == sound(video)[0]


def test_a_live_event_comes_out_before_any_later_frame_goes_in(tmp_path):
    still = scenes.pan(0, size=SMALL, count=1)[0]
    arguments = [*COMMAND, "-", "--mode", "auto", "--out", "-", "--log", tmp_path / "log.csv"]
    with subprocess.Popen(arguments, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as process:
        chunks, received = queue.Queue(), b""
        reader = threading.Thread(target=lambda: [chunks.put(c) for c in iter(lambda: process.stdout.read(9999), b"")])
        reader.start()

        def times_s():
            try:
                with av.open(io.BytesIO(received)) as container:
                    return [frame.time for frame in container.decode(video=0)]
            except av.FFmpegError:
                return []

        try:
            with open(process.stdin.fileno(), "wb", closefd=False) as feed:
                feed.write(Y4M_HEADER + y4m([still] * 60 + [255 - still]))
                feed.flush()
                while times_s() != [0, 0.42, 0.6]:
                    received += chunks.get(timeout=60)
                feed.write(y4m([255 - still] * 30))
        finally:
            process.stdin.close()
            reader.join()
    while not chunks.empty():
        received += chunks.get()
    assert times_s() == [0, 0.42, 0.6, 0.9]  # a closing frame gives the stream its length


@pytest.mark.parametrize("ending", ["player", "Ctrl-C"])
def test_a_live_run_that_is_stopped_keeps_its_log(tmp_path, ending):
    if sys.platform == "win32" and ending == "Ctrl-C":
        pytest.skip("Windows cannot send SIGINT to one process.")
    frames, pipes = y4m(scenes.pan(3, size=SMALL)), dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    arguments = [*COMMAND, "-", "--out", "-", "--log", tmp_path / "log.csv"]
    with subprocess.Popen(arguments, bufsize=0, **pipes) as process:
        with contextlib.suppress(OSError):  # a closed pipe, whose error differs between systems
            process.stdin.write(Y4M_HEADER + frames[: len(frames) // 4 * 3])
            process.stdout.read(1)
            process.stdout.close() if ending == "player" else process.send_signal(signal.SIGINT)
            for _ in range(50):
                process.stdin.write(frames)
                if ending != "player":
                    process.stdout.read(1 << 20)
        process.stdin.close()
        assert (process.wait(60), b"Traceback" in process.stderr.read()) == (0, False)
    assert 1 <= len(read_log(tmp_path / "log.csv")) < 1000


@pytest.mark.parametrize("data", [b"", b"some notes\n" * 999], ids=["nothing", "text"])
def test_a_pipe_without_a_video_is_explained(skip, monkeypatch, data):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))
    result = skip("-")
    assert (result.status, "Standard input is not a video" in result.stderr) == (2, True)


@pytest.mark.slow
def test_memory_does_not_grow_with_the_length_of_a_stream(skip, monkeypatch, tmp_path):
    monkeypatch.setattr(plot, "_MAX_POINTS", 64)
    held, add = [], plot.RatePlot.add

    def watched(self, decision):
        add(self, decision)
        if decision.frame in (0, 300, 900):
            gc.collect()
            held.append(tracemalloc.get_traced_memory()[0])
            tracemalloc.start() if decision.frame < 900 else tracemalloc.stop()

    monkeypatch.setattr(plot.RatePlot, "add", watched)
    data = b"YUV4MPEG2 W8 H8 F100:1 Cmono\n" + y4m([np.zeros((8, 8), np.uint8)] * 901)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))
    outputs = ("--out", tmp_path / "out.mkv", "--log", tmp_path / "log.csv", "--plot", tmp_path / "rates.png")
    assert skip("-", *outputs).status == 0
    assert held[2] - held[1] < 40_000  # keeping the decisions would add over 100 kB
