"""The last picture before a silence goes out when it is due."""

import math
import re
from fractions import Fraction
from types import SimpleNamespace

import av
import numpy as np
import pytest

import critfps
from critfps.video.clip import inspect_clip, timed_frames, to_square_pixels
from critfps.video.skipping import FrameDispatcher
from tests.critfps.skipper import scenes
from tests.critfps.video.files import SMALL, decode, read_log
from tests.critfps.video.live import LiveSource, running

pytestmark = pytest.mark.filterwarnings("ignore::critfps.ModelWarning")
LENGTHS = range(40, 46)  # of the runs of motion, so that they end at every phase of the cadence


def test_every_last_picture_is_in_the_output_and_the_log_says_so(skip, tmp_path):
    ticks = [1000 * run + index for run, length in enumerate(LENGTHS) for index in range(length)]
    video = scenes.write_video(tmp_path / "in.mp4", scenes.pan(1, size=SMALL, count=len(ticks)), ticks=ticks)
    printed = skip(video, "--mode", "auto", "--log", tmp_path / "log.csv", "--out", tmp_path / "out.mp4").stdout
    rows = read_log(tmp_path / "log.csv")
    assert [int(row["frame"]) for row in rows] == list(range(len(ticks)))
    assert [round(339 * float(row["time_s"])) for row in rows] == ticks
    sent = [tick for tick, row in zip(ticks, rows, strict=True) if row["decision"] != "skip"]
    assert [round(339 * frame.time) for frame in decode(tmp_path / "out.mp4")] == sent
    assert {1000 * run + length - 1 for run, length in enumerate(LENGTHS)} <= set(sent)
    assert int(re.search(r"Sent frames +(\d+)", printed)[1]) == len(sent) < len(ticks) / 2


def dispatched(ticks, *, stalls):
    """Dispatch a pan, with a stall of a minute after each frame in `stalls`."""
    now_s, sent, decisions = [0.0], [], []
    options = {"capture_hz": 339, "exposure_ms": 2.5, "pixels_per_degree": 339, "mode": "auto"}
    dispatcher = FrameDispatcher(
        SimpleNamespace(capture_hz=339, sample_aspect_ratio=1),
        critfps.FrameSkipper(critfps.load_model(), **options),
        lambda _, time_s: sent.append(round(339 * time_s)),
        [decisions.append],
        wall_clock_s=lambda: now_s[0],
    )
    for tick, grey in zip(ticks, scenes.pan(1, size=SMALL, count=len(ticks)), strict=True):
        dispatcher.dispatch(av.VideoFrame.from_ndarray(grey, format="gray"), tick / 339)
        count, wait_s = len(sent), dispatcher.send_if_due()
        assert len(sent) == count
        if tick in stalls:
            assert wait_s < 1 / 20 or sent[-1] == tick
            now_s[0] += 60
            assert (dispatcher.send_if_due(), dispatcher.send_if_due(), sent[-1]) == (math.inf, math.inf, tick)
    dispatcher.finish()
    return decisions, sent, dispatcher.extra_frame_count


@pytest.mark.parametrize("silence", [0, 1000], ids=["late", "silent"])
def test_the_wall_clock_sends_a_picture_once_and_changes_no_decision(silence):
    ticks = [tick + silence * (tick // 43) for tick in range(129)]
    decisions, sent, extra_frame_count = dispatched(ticks, stalls=ticks[42::43])
    assert decisions == dispatched(ticks, stalls=())[0]
    assert sent == sorted(set(sent))
    assert len(sent) == sum(each.send for each in decisions) + extra_frame_count
    assert bool(extra_frame_count) == (not silence)


def test_a_live_picture_leaves_although_no_further_byte_arrives(tmp_path):
    source, frames = LiveSource(), scenes.pan(1, size=SMALL, count=43)
    with running("--out", "-", "--offset-hz", -20, "--log", tmp_path / "log.csv") as run:
        run.feed(source.add(frames[:40]).take())
        for index in (40, 41, 42):  # they cannot all be due when they come
            run.feed(source.add([frames[index]]).take())
            run.await_picture(index / 100)
        run.process.stdin.close()
        assert "Also sent" in run.await_end()
    assert len(read_log(tmp_path / "log.csv")) == 43


def test_a_frame_keeps_its_colour_in_square_pixels(tmp_path):
    def prepare(stream):
        stream.codec_context.sample_aspect_ratio = Fraction(3, 2)

    red = np.full((48, 62, 3), (20, 30, 220), np.uint8)
    clip = inspect_clip(scenes.write_video(tmp_path / "in.mp4", [red] * 2, prepare=prepare), None)
    square = to_square_pixels(clip, next(timed_frames(clip))[1]).to_ndarray(format="bgr24")
    assert square.shape == (48, 93, 3) and square[20, 40] == pytest.approx(red[0, 0], abs=6)
