"""What a sender needs: forced key frames, the deadline of a skipped change, and PyAV's frames."""

import queue
import re
import time
from pathlib import Path

import av
import numpy as np
import pytest

import critfps
from tests.critfps.model.examples import plane
from tests.critfps.skipper import scenes

pytestmark = pytest.mark.filterwarnings("ignore::critfps.ModelWarning")
SIZE = (160, 96)
PAN = scenes.pan(2, size=SIZE, count=40)


def make(**options):
    settings = {"capture_hz": 240, "exposure_ms": 4, "pixels_per_degree": 30, "mode": "auto", **options}
    return critfps.FrameSkipper(plane(), **settings)


@pytest.mark.parametrize("mode", ["auto", "greedy", "perceptual", "merged"])
def test_a_forced_frame_is_a_key_frame_once_even_within_min_gap(mode):
    skipper = make(mode=mode, min_gap_ms=500, assumed_speed_deg_s=1)
    skipper.push(PAN[0])
    skipper.force()
    with pytest.raises(critfps.InputError):
        skipper.push(None)
    assert [skipper.push(PAN[0]).kind for _ in range(2)] == ["key", "skip"]


@pytest.mark.parametrize("start_s", [None, -0.1, 1.7e9])
@pytest.mark.parametrize("count", range(20, 25))
def test_the_last_picture_is_sent_when_it_is_pushed_again_at_its_deadline(count, start_s):
    skipper = make()
    times_s = [None if start_s is None else start_s + index / 240 for index in range(count)]
    decisions = [skipper.push(frame, time_s=time_s) for frame, time_s in zip(PAN, times_s, strict=False)]
    last, sent_s = decisions[-1], max(each.time_s for each in decisions if each.send)
    assert (last.send_by_s is None) == last.send
    if not last.send:
        assert last.send_by_s == pytest.approx(sent_s + 1 / last.quantized_hz, abs=1e-6, rel=0)
        again = skipper.push(PAN[count - 1], time_s=last.send_by_s)
        assert again.send and again.send_by_s is None
        later = skipper.push(PAN[count], time_s=None if start_s is None else last.send_by_s + 1)
        assert later.time_s > again.time_s


def test_a_frame_that_was_on_its_way_at_the_deadline_is_taken():
    skipper, index = make(), 0
    while (decision := skipper.push(PAN[index], time_s=index / 240)).send or index < 20 or not decision.send_by_s:
        index += 1
    assert skipper.push(PAN[index], time_s=decision.send_by_s).send
    assert skipper.push(PAN[index + 1], time_s=(index + 1) / 240).time_s == (index + 1) / 240
    with pytest.raises(critfps.InputError, match="must rise"):
        skipper.push(PAN[index + 2], time_s=index / 240)


def test_an_event_that_min_gap_holds_back_is_due_when_the_gap_ends():
    skipper = make(min_gap_ms=12, assumed_speed_deg_s=10)
    decisions = [skipper.push(frame) for frame in (PAN[0], PAN[0], 255 - PAN[0])]
    assert [each.send_by_s for each in decisions] == [None, None, pytest.approx(0.012)]


@pytest.mark.parametrize("mode", ["greedy", "perceptual", "merged"])
def test_the_thesis_modes_set_no_deadline(mode):
    skipper = make(mode=mode)
    assert {skipper.push(frame).send_by_s for frame in PAN} == {None}


@pytest.mark.parametrize(
    "name",
    ["yuv420p", "yuvj420p", "yuv444p", "nv12", "nv21", "yuyv422", "yuv420p10le", "gray", "gray16le", "rgb24", "bgra"],
)
def test_pyav_frames_of_any_format_give_the_decisions_of_their_pixels(name):
    by_array, by_pyav = make(), make()
    for grey in [PAN[0]] * 9 + PAN:
        frame = av.VideoFrame.from_ndarray(np.dstack([grey] * 3), format="bgr24").reformat(format=name)
        expected, found = by_array.push(grey), by_pyav.push(frame)
        assert found.kind == expected.kind
    assert found.speed_deg_s == pytest.approx(16, rel=0.03)


def test_a_pyav_frame_that_is_stored_from_the_bottom_up_is_the_same_picture():
    upright, flipped = (av.VideoFrame.from_ndarray(each.copy(), format="gray") for each in (PAN[0], PAN[0][::-1]))
    graph = av.filter.Graph()
    source = graph.add_buffer(width=SIZE[0], height=SIZE[1], format="gray", time_base=1)
    graph.link_nodes(source, graph.add("vflip"), graph.add("buffersink")).configure()
    graph.vpush(flipped)
    bottom_up, skipper = graph.vpull(), make()
    assert bottom_up.planes[0].line_size < 0
    assert [skipper.push(frame).kind for frame in (upright, bottom_up, flipped)] == ["key", "skip", "key"]


def test_a_frame_that_was_on_its_way_while_the_last_one_was_forced_again_is_taken():
    skipper = make()
    skipper.push(PAN[0], time_s=0)
    skipper.force()
    assert skipper.push(PAN[0], time_s=5).kind == "key"
    assert skipper.push(255 - PAN[0], time_s=4.999).send


class SilentSource:
    """An inbox on which a wait with a time limit runs out wherever the script has a silence."""

    def __init__(self, script):
        self._script = iter(script)

    def get(self, timeout):
        while (message := next(self._script)) == "silence":
            if timeout is not None:
                raise queue.Empty
        return message


def test_the_manuals_sender_shows_the_last_picture_and_recovers_from_a_loss():
    manual, names = Path(__file__).parents[3].joinpath("docs", "skipper.md").read_text("utf-8"), {}
    exec(re.search(r"## A whole sender.*?```python\n(.*?)```", manual, re.S)[1], names)
    pan, start_s = scenes.pan(3, size=(640, 360), count=13, grain_px=3), time.perf_counter() - 1

    def is_last_picture(packets):
        decoder = av.CodecContext.create("h264", "r")
        shown = [frame for packet in [*map(av.Packet, packets), None] for frame in decoder.decode(packet)]
        return np.abs(shown[-1].to_ndarray(format="gray") - pan[-1].astype(int)).mean() < 3

    def sent_after(*ending):
        frames = (av.VideoFrame.from_ndarray(each, format="gray") for each in pan)
        frames, packets = [each.reformat(format="yuv420p", dst_color_range="MPEG") for each in frames], []
        script = [*((start_s + index / 120, frame) for index, frame in enumerate(frames)), *ending, "end"]
        names["send"](SilentSource(script), packets.append)
        return packets

    assert not is_last_picture(sent_after())
    assert is_last_picture(sent_after("silence"))
    assert is_last_picture(sent_after("silence", "lost")[-1:])
    names["send"](SilentSource(["lost", "end"]), pytest.fail)  # a viewer joins before the first frame
