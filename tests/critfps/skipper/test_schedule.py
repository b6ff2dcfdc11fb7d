"""Deciding first and measuring afterwards. Work is counted here, and timed in the benchmarks."""

import subprocess
import sys

import pytest

import critfps
from critfps.skipper.measurement import MotionMeter
from tests.critfps.model.examples import plane
from tests.critfps.skipper import photo_scenes, scenes
from tests.critfps.skipper.test_auto import PHOTO, SIZE, decide, with_square

pytestmark = pytest.mark.filterwarnings("ignore::critfps.ModelWarning")


@pytest.fixture
def measured(monkeypatch):
    """Push frames, and return their decisions with the numbers of those that waited for a measurement."""
    calls, measure = [], MotionMeter.measure
    monkeypatch.setattr(MotionMeter, "measure", lambda *a, **k: calls.append(1) or measure(*a, **k))

    def run(frames, *, forced=(), **options):
        settings = {"capture_hz": 240, "exposure_ms": 4, "pixels_per_degree": 30, "mode": "auto", **options}
        skipper, decisions, waited = critfps.FrameSkipper(plane(), **settings), [], []
        for index, frame in enumerate(frames):
            calls.clear()
            if index in forced:
                skipper.force()
            decisions.append(skipper.push(frame))
            waited += [index] * len(calls)
        return decisions, waited

    return run


@pytest.mark.parametrize("mode", ["auto", "perceptual", "merged"])
@pytest.mark.parametrize("start", [20, 21, *(pytest.param(each, marks=pytest.mark.slow) for each in range(22, 28))])
def test_an_event_does_not_wait_for_a_measurement(measured, start, mode):
    frames = photo_scenes.still(PHOTO, noise=2, count=start + 3, size=SIZE)[0]
    decisions, waited = measured(frames[:start] + [with_square(each, 40, 255) for each in frames[start:]], mode=mode)
    assert decisions[start].send and waited and start not in waited


@pytest.mark.parametrize("mode", ["auto", "perceptual"])
@pytest.mark.parametrize("speed_px", [1, 5])
def test_in_steady_motion_only_skipped_frames_are_measured(measured, speed_px, mode):
    decisions, waited = measured(scenes.moving_object(32, speed_px, count=50, size=SIZE), mode=mode)
    assert len(waited) >= 5 and not any(decisions[index].send for index in waited[1:])


def test_where_every_frame_is_sent_the_speed_is_still_measured_but_not_in_a_forced_frame(measured):
    decisions, waited = measured(scenes.pan(2, count=12, size=SIZE), forced=[8], capture_hz=30)
    assert waited == [4, 5, 6, 7, 9, 10, 11] and decisions[-1].speed_deg_s == pytest.approx(2, rel=0.05)


@pytest.mark.parametrize("start", range(30, 35))
def test_an_event_beside_a_moving_object_is_a_key_frame_even_if_that_frame_was_due(start):
    frames = scenes.moving_object(32, 1, count=start + 1, size=SIZE)
    assert decide([*frames[:start], with_square(frames[start], 8, 255, left=20)])[start].kind == "key"


def test_the_same_frames_give_the_same_decisions():
    frames = photo_scenes.ball(0.6 * PHOTO, 20, 14, pan_px=1, count=40, size=SIZE)[0]
    assert decide(frames) == decide(frames)


def test_nothing_is_imported_in_mid_stream():
    program = """
import sys, warnings
import av, numpy as np
import critfps
warnings.simplefilter("ignore")
skipper = critfps.FrameSkipper(critfps.load_model(), capture_hz=240, exposure_ms=4, pixels_per_degree=30, mode="auto")
noise = np.random.default_rng(0).integers(0, 256, (135, 240, 3), np.uint8)
tiles = np.tile(noise[:9, :8].repeat(2, 0).repeat(2, 1), (8, 15, 1))[:135]
frames = [np.roll(each, step * index, 1) for each, step in ((noise, 0), (noise, 30), (tiles, 3)) for index in range(30)]
frames += [av.VideoFrame.from_ndarray(each, format="bgr24").reformat(format="yuyv422") for each in frames[30:40]]
loaded = set(sys.modules)
assert len({skipper.push(frame).speed_deg_s for frame in frames}) > 2
skipper.push(noise, motion_vectors_px=np.ones((4, 4, 2)))
print(set(sys.modules) - loaded)
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "set()"
