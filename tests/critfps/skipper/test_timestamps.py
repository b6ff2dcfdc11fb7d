"""Timestamps that were given on arrival, and others that only look like them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import critfps
from tests.critfps.model.examples import plane
from tests.critfps.skipper import change_scenes, scenes

pytestmark = pytest.mark.filterwarnings("ignore::critfps.ModelWarning")
PANS = {speed_px: scenes.pan(speed_px, count=90, size=(160, 96), grain_px=2) for speed_px in (0.5, 5)}


def decide(speed_px, times_s, mode="auto"):
    """Speeds read as pixels in a period of 240 Hz."""
    skipper = critfps.FrameSkipper(plane(), capture_hz=240, exposure_ms=4, pixels_per_degree=240, mode=mode)
    return [skipper.push(frame, time_s=time_s) for frame, time_s in zip(PANS[speed_px], times_s, strict=False)]


def assert_right_or_unknown(decisions, speed_px):
    known = [each.speed_deg_s for each in decisions if each.speed_deg_s is not None]
    assert len(known) > len(decisions) / 2 and known == pytest.approx([speed_px] * len(known), rel=0.15)


@pytest.mark.parametrize("mode", ["auto", pytest.param("perceptual", marks=pytest.mark.slow)])
@pytest.mark.parametrize("speed_px", PANS)
@pytest.mark.parametrize(("burst", "spacing_s", "lost"), [(8, 2e-5, 0), (8, 2e-3, 5), (2, 1e-3, 1), (24, 1e-4, 23)])
def test_regular_bursts_give_the_true_speed(burst, spacing_s, lost, speed_px, mode):
    times_s = change_scenes.burst_times_s(70, burst, spacing_s=spacing_s, lost=lost)
    assert_right_or_unknown(decide(speed_px, times_s, mode), speed_px)


@pytest.mark.slow
@settings(max_examples=20)
@given(st.lists(st.tuples(st.integers(0, 80), st.integers(2, 20)), min_size=1, max_size=8), st.sampled_from([0.5, 5]))
def test_stalls_of_a_driver_never_make_the_speed_read_low(stalls, speed_px):
    ticks = np.arange(90.0)
    for start, length in stalls:
        ticks[start : start + length] = np.maximum(ticks[start : start + length], start + length - 1)
    decisions = decide(speed_px, ticks / 240 + 1e-5 * np.arange(90))
    known = [each.speed_deg_s for each in decisions if each.speed_deg_s is not None]
    assert len(known) > 45 and min(known) > 0.85 * speed_px


def test_frames_that_come_in_bursts_are_still_sent_at_the_critical_rate():
    decisions = decide(5, change_scenes.burst_times_s(90, 16))
    assert np.diff([each.frame for each in decisions if each.send]).max() <= 5


def test_a_camera_that_is_faster_than_it_was_said_to_be_is_timed_by_its_stamps():
    found = [each.speed_deg_s for each in decide(5, np.arange(90) / 720)]
    assert all(speed is None or speed == pytest.approx(15, rel=0.1) for speed in found) and None not in found[60:]
