"""The built-in motion estimate, on raw frames whose speed is known."""

import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import critfps
from tests.critfps.model.examples import plane
from tests.critfps.skipper import scenes

SMALL = (240, 136)


def decide(frames, ticks=None):
    """With as many pixels to the degree as frames to the second, speeds read as pixels a frame."""
    skipper = critfps.FrameSkipper(plane(), capture_hz=339, exposure_ms=2.5, pixels_per_degree=339, mode="perceptual")
    buffer, decisions = np.empty_like(frames[0]), []
    for index, frame in enumerate(frames):
        buffer[:] = frame
        decisions.append(skipper.push(buffer, time_s=None if ticks is None else ticks[index] / 339))
    return decisions


def speeds(frames, ticks=None):
    return [each.speed_deg_s for each in decide(frames, ticks)]


def assert_never_slow(found, true_px, *, least_known):
    """Unknown is a safe answer, but an estimator that gives no other must not pass."""
    known = [speed for speed in found if speed is not None]
    assert len(known) >= least_known and min(known) > 0.9 * true_px


def assert_not_slow_until_it_stops(frames, true_px):
    """For motion that may stay unknown throughout. The stop shows that the estimator was awake."""
    found = speeds(frames + [frames[-1]] * 48)
    assert all(speed is None or speed > 0.9 * true_px for speed in found[: len(frames)]) and found[-1] == 0


@settings(max_examples=25)
@given(st.floats(0.1, 15), st.floats(0, 360), st.sampled_from([1, 2, 4]))
def test_pans_are_within_5_percent(speed_px, angle_deg, grain_px):
    frames = scenes.pan(speed_px, angle_deg, size=SMALL, count=28, grain_px=grain_px)
    assert speeds(frames)[20:] == pytest.approx([speed_px] * 8, rel=0.05)


@pytest.mark.parametrize(
    ("side_px", "speed_px", "plain"), [(16, 3, False), (32, 0.5, False), (24, 12, False), (16, 4, True)]
)
def test_a_small_object_on_a_noisy_background_is_within_10_percent(side_px, speed_px, plain):
    frames = scenes.moving_object(side_px, speed_px, 20, count=24, plain=plain)
    assert speeds(frames)[16:] == pytest.approx([speed_px] * 8, rel=0.1)


def test_a_small_fast_object_counts_more_than_a_slow_pan():
    assert speeds(scenes.moving_object(32, 9, 10, pan_px=1, count=16))[8:] == pytest.approx([9] * 8, rel=0.1)


@settings(max_examples=20)
@given(st.floats(0.5, 15), st.floats(1, 25), st.sampled_from(["right", "left", "down", "up"]))
def test_the_plain_bar_is_within_10_percent_as_it_wraps(speed_px, exposure_ms, direction):
    found = speeds(scenes.bar(speed_px, exposure_ms, direction, size=(640, 360), count=30))[8:]
    assert found == pytest.approx([speed_px] * 22, rel=0.1)


def test_large_colour_frames_are_measured_at_their_own_scale():
    image = scenes.as_frames([cv2.resize(scenes.texture((600, 270)), None, fx=4, fy=4)])[0]
    frames = [cv2.cvtColor(image[:1079, 30 * i : 30 * i + 1921], cv2.COLOR_GRAY2BGR) for i in range(8)]
    assert speeds(frames)[-1] == pytest.approx(30, rel=0.05)


@pytest.mark.parametrize(("contrast", "noise"), [(0, 0), (0, 5), (40, 0), (40, 5)])
def test_stillness_is_zero_once_it_is_proven(contrast, noise):
    decisions = decide(scenes.pan(0, size=SMALL, count=30, contrast=contrast, noise=noise))
    assert all(each.send and each.speed_deg_s is None for each in decisions[:4])
    assert [each.speed_deg_s for each in decisions[4:]] == [0] * 26


def test_a_faint_pan_is_not_taken_for_noise():
    assert speeds(scenes.pan(4, size=SMALL, count=24, contrast=3, noise=1))[-1] == pytest.approx(4, rel=0.05)


@pytest.mark.parametrize("start", [20, 21, 22, 23])
def test_sudden_motion_is_noticed_in_its_first_frame(start):
    moving = scenes.moving_object(32, 8, count=10, size=SMALL, noise=0)
    found = speeds([moving[0]] * start + moving)[start + 1 :]
    assert all(speed is None or speed > 7 for speed in found)
    assert found[-1] == pytest.approx(8, rel=0.1)


def test_a_faint_block_that_an_encoder_misplaces_once_is_not_fast_motion():
    still = scenes.pan(0, size=SMALL, count=1, contrast=5)[0]
    misplaced = still.copy()
    misplaced[48:80, 96:128] = still[56:88, 96:128]
    # Averaged over several frames the jump is a real, slow shift; it must not read as 8 px a frame.
    found = speeds([still] * 12 + [misplaced] * 3)
    assert all(speed is None or speed < 2 for speed in found) and found[-1] is not None


def test_a_scene_cut_is_unknown_and_sent_and_the_estimate_recovers():
    decisions = decide(scenes.pan(2, size=SMALL, count=22) + scenes.pan(6, size=SMALL, count=14, seed=9))
    assert decisions[22].send
    assert decisions[22].speed_deg_s is None
    assert decisions[-1].speed_deg_s == pytest.approx(6, rel=0.05)


def test_a_pan_that_fades_is_not_read_as_slower():
    frames = scenes.pan(6, size=SMALL, count=24)
    fading = scenes.as_frames(frame * (1 - i / 30) for i, frame in enumerate(frames))
    assert_never_slow(speeds(fading), 6, least_known=16)


@pytest.mark.parametrize("grain_px", [1, 3, 8])
@pytest.mark.parametrize("speed_px", [28, 45, 90])
def test_a_pan_beyond_the_search_is_not_read_as_slower(speed_px, grain_px):
    assert_never_slow(speeds(scenes.pan(speed_px, 10, count=16, grain_px=grain_px)), speed_px, least_known=8)


def test_an_object_beyond_the_search_is_not_hidden_by_a_slow_pan():
    assert_never_slow(speeds(scenes.moving_object(40, 30, pan_px=1, size=(720, 128), count=16)), 30, least_known=8)


@pytest.mark.parametrize("side_px", [3, 6, 10])
def test_an_object_too_small_to_follow_is_not_stillness(side_px):
    assert_not_slow_until_it_stops(scenes.moving_object(side_px, 5, size=SMALL, count=24, plain=True), 5)


@pytest.mark.parametrize(("period_px", "speed_px"), [(8, 7), (12.5, 10), (20, 15), (32, 20)])
@pytest.mark.parametrize("is_checked", [False, True])
def test_a_periodic_texture_is_not_read_as_its_slower_alias(period_px, speed_px, is_checked):
    y, x = np.indices(SMALL[::-1]) * 2 * np.pi / period_px
    across = np.cos(y) if is_checked else 1
    images = (128 + 90 * across * np.sin(x - 2 * np.pi * speed_px * i / period_px) for i in range(16))
    assert_not_slow_until_it_stops(scenes.as_frames(images, noise=2), speed_px)


def test_dropped_frames_do_not_change_the_speed():
    frames, ticks = scenes.pan(5, size=SMALL), [tick for tick in range(40) if tick % 5 not in (2, 3)]
    assert speeds([frames[tick] for tick in ticks], ticks)[4:] == pytest.approx([5] * 20, rel=0.05)


def test_jittered_timestamps_barely_change_the_speed():
    ticks = np.arange(40) + np.random.default_rng(0).uniform(-0.15, 0.15, 40)
    assert speeds(scenes.pan(10, size=SMALL), ticks)[4:] == pytest.approx([10] * 36, rel=0.09)


def test_after_a_long_pause_the_motion_is_unknown_again():
    assert speeds(scenes.pan(0, size=SMALL, count=10), [*range(9), 500])[-2:] == [0, None]


@pytest.mark.parametrize("period_px", [120, 240])
def test_a_pan_over_tiles_is_not_read_a_whole_tile_too_fast(period_px):
    tiles = np.tile(scenes.texture((period_px, 270)), (1, 960 // period_px))
    frames = scenes.as_frames((np.roll(tiles, 4 * index, axis=1) for index in range(30)), noise=2)
    assert speeds(frames)[4:] == pytest.approx([4] * 26, rel=0.05)
