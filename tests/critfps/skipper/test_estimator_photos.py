"""The motion estimate on scenes made from a photograph: light, noise, fast and uneven motion."""

from functools import partial

import av
import cv2
import numpy as np
import pytest

import critfps
from tests.critfps.model.examples import plane
from tests.critfps.skipper import change_scenes, photo_scenes, scenes
from tests.critfps.skipper.test_estimator import assert_never_slow, speeds

PHOTO = photo_scenes.photograph()
MOVING = {
    "pan of 80 px": partial(photo_scenes.pan, speed_px=80, angle_deg=10),
    "pan of 45 px, upwards": partial(photo_scenes.pan, speed_px=45, angle_deg=260),
    "blurred pan": partial(photo_scenes.pan, speed_px=30, blur=0.8),
    "pan in flicker": partial(photo_scenes.pan, speed_px=6, flicker=0.06),
    "pan in noise": partial(photo_scenes.pan, speed_px=1, noise=12),
    "slow zoom": partial(photo_scenes.spiral, zoom=0.003),
    "fast zoom out": partial(photo_scenes.spiral, zoom=-0.03),
    "rotation": partial(photo_scenes.spiral, turn_deg=2),
    "ball": lambda photo: photo_scenes.ball(0.5 * photo, diameter_px=24, speed_px=18),
}


@pytest.mark.parametrize("look", [{"noise": 12}, {"flicker": 0.06}, {"flicker": 0.06, "banded": True}], ids=str)
def test_noise_and_flicker_are_no_motion(look):
    assert speeds(photo_scenes.still(PHOTO, count=40, **look)[0])[4:] == [0] * 36


@pytest.mark.parametrize("scene", MOVING)
def test_motion_is_within_10_percent(scene):
    frames, true_px = MOVING[scene](PHOTO)
    known = [speed for speed in speeds(frames)[4:] if speed is not None]
    assert len(known) >= 17 and known == pytest.approx([true_px] * len(known), rel=0.1)


def test_in_forward_travel_the_near_ground_counts():
    """The camera drives over a plane. Its nearest part, at the bottom corners, moves fastest."""
    y, x = np.indices((270, 480), np.float32)
    x, depth = x - 240, 20_000 / np.maximum(y - 90, 12)
    ground = scenes.texture((512, 512), grain_px=3).astype(np.float32)
    views = (
        cv2.remap(ground, x * depth / 100, 3 * (depth + 4 * index), cv2.INTER_LINEAR, borderMode=cv2.BORDER_WRAP)
        for index in range(24)
    )
    found = speeds(scenes.as_frames((np.where(y > 130, view, 180) for view in views), noise=2))[4:]
    assert found == pytest.approx([np.hypot(240, 179) * 4 / (depth[-1, 0] + 4)] * 20, rel=0.25)


@pytest.mark.parametrize("pan_px", [pytest.param(0, marks=pytest.mark.slow), 2])
@pytest.mark.parametrize(("diameter_px", "speed_px"), [(6, 25), (12, 60), (24, 40), (20, 120)])
def test_a_small_fast_ball_never_reads_slow(diameter_px, speed_px, pan_px):
    frames, _ = photo_scenes.ball(0.7 * PHOTO, diameter_px, speed_px, pan_px=pan_px)
    assert_never_slow(speeds(frames), speed_px, least_known=3 if diameter_px == 6 else 15)


def test_a_faint_fast_ball_against_the_sky_is_not_hidden_by_a_pan():
    landscape = PHOTO.copy()
    landscape[:310] = 225
    frames, _ = photo_scenes.ball(landscape, 24, 70, pan_px=1, level=242)
    assert_never_slow(speeds(frames), 70, least_known=15)


@pytest.mark.parametrize("repeats", [2, 2.5, 4, 10])
def test_pictures_that_repeat_give_the_speed_of_their_source(repeats):
    pictures = photo_scenes.pan(PHOTO, 6, noise=0, count=16)[0]
    frames = scenes.as_frames((pictures[int(index / repeats)] for index in range(int(16 * repeats))), noise=1)
    found = speeds(frames)[int(8 * repeats) :]
    assert found == pytest.approx([6 / repeats] * len(found), rel=0.1)


def test_motion_that_starts_again_after_a_short_stop_does_not_read_slow():
    pictures = photo_scenes.pan(PHOTO, 6, noise=0, count=30)[0]
    found = speeds(pictures[:15] + [pictures[14]] * 12 + pictures[15:])[4:]
    assert_never_slow(found, 6, least_known=30)
    assert found[-10:] == pytest.approx([6] * 10, rel=0.1)


def test_motion_that_stops_reads_0_within_an_eighth_of_a_second():
    pictures = photo_scenes.pan(PHOTO, 6, noise=0, count=15)[0]
    assert speeds(pictures + [pictures[-1]] * 60)[15 + 42 :] == [0] * 18


@pytest.mark.parametrize(("speed_px", "line_px"), [(1, 14), (3, 18), (5, 30), (12, 18)])
def test_nearly_identical_lines_that_scroll_have_their_speed(speed_px, line_px):
    found = speeds(change_scenes.scrolling_log(speed_px, line_px=line_px, count=24)[0])[4:]
    assert found == pytest.approx([speed_px] * 20, rel=0.05)


@pytest.mark.parametrize("noise", [0, 3])
@pytest.mark.parametrize(("side_px", "level"), [(10, 255), (40, 30), (90, 200)])
def test_a_plain_patch_that_appears_is_no_motion(side_px, level, noise):
    frames = photo_scenes.still(PHOTO, noise=noise, count=50)[0]
    for frame in frames[20:]:
        frame[100 : 100 + side_px, 200 : 200 + side_px] = level
    assert speeds(frames)[4:] == [0] * 16 + [None] + [0] * 29


def test_a_large_blurred_ball_that_falls_is_followed():
    heights_px = [30 + 1.5 * index**2 for index in np.arange(0, 20, 0.1)]
    covers = np.array([change_scenes.disc((160, 640), complex(80, y), 60) for y in heights_px], np.float32)
    frames = scenes.as_frames((60 + 130 * covers[start : start + 9].mean(axis=0) for start in range(0, 190, 10)), 2)
    found = speeds(frames)
    assert found[4:].count(None) <= 2 and max(each or 0 for each in found) == pytest.approx(45, rel=0.3)


def test_no_stray_match_outruns_a_fast_encoded_pan(tmp_path):
    video = scenes.write_video(tmp_path / "pan.mp4", photo_scenes.pan(PHOTO, 80, count=40)[0], "x264 ultrafast")
    skipper = critfps.FrameSkipper(plane(), capture_hz=339, exposure_ms=2.5, pixels_per_degree=339)
    with av.open(str(video)) as container:
        found = [skipper.push(frame).speed_deg_s for frame in container.decode(video=0)]
    assert found[16:] == pytest.approx([80] * 24, rel=0.02)
