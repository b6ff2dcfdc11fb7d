from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from stimuli.bar import Bar
from stimuli.geometry import Screen
from stimuli.grating import Grating
from stimuli.luminance import LINEAR, transfer_from_gamma
from stimuli.marks import PursuitTarget
from stimuli.motion import Motion
from stimuli.pan import Pan, PanFrame
from stimuli.scene import Scene
from tests.stimuli import literal

SCREEN = Screen(131, 48, width_cm=4)  # 40 pixels in a degree, as in the thesis
MOTIONS = st.builds(
    Motion,
    st.just(SCREEN),
    speed_deg_s=st.floats(0, 80) | st.floats(80, 1000),
    exposure_ms=st.floats(0, 25),
    direction=st.sampled_from(["right", "left", "down", "up"]),
)
CASES = {"motion": MOTIONS, "gamma": st.sampled_from([1, 2.2, 2.8]), "time_s": st.floats(0, 100)}
LEVELS = st.tuples(st.integers(0, 255), st.integers(0, 255)) | st.just((0, 255))


def transfer_of(gamma):
    return LINEAR if gamma == 1 else transfer_from_gamma(gamma)


def error_along(pattern, light_at, motion, time_s, gamma):
    expected = literal.recorded(light_at, motion.speed_px_s, motion.exposure_ms, time_s, gamma)
    pixels = pattern.pixels(time_s)
    assert pixels.shape == ((48, 1) if motion.direction in ("up", "down") else (1, 131))
    return np.abs(pixels.ravel() - expected[:: -1 if motion.direction in ("left", "up") else 1]).max()


@settings(max_examples=25)
@given(levels=LEVELS, blur_deg=st.just(0) | st.floats(0.002, 0.2) | st.floats(0.2, 2), **CASES)
@example(levels=(0, 255), blur_deg=0.02, motion=Motion(SCREEN, 6, 0), gamma=2.2, time_s=0.31)
@example(levels=(0, 255), blur_deg=0.05, motion=Motion(SCREEN, 6, 5), gamma=2.2, time_s=0.37)
@example(levels=(0, 255), blur_deg=0.201, motion=Motion(SCREEN, 6, 0), gamma=2.2, time_s=0.31)
@example(levels=(0, 255), blur_deg=0.005, motion=Motion(SCREEN, 6, 0), gamma=2.8, time_s=0.33)
def test_a_bar_of_any_levels_and_edge_matches_a_literal_simulation(levels, blur_deg, motion, gamma, time_s):
    dark, bright = (np.array(levels) / 255) ** gamma
    light_at = literal.soft_bar(motion.length_px, dark, bright, blur_deg * SCREEN.pixels_per_degree)
    bar = Bar(motion, transfer_of(gamma), levels[1], levels[0], blur_deg)
    assert error_along(bar, light_at, motion, time_s, gamma) <= 1


@settings(max_examples=40)
@given(levels=LEVELS, cycles_per_deg=st.floats(0.01, 19), **CASES)
def test_a_grating_matches_a_literal_simulation(levels, cycles_per_deg, motion, gamma, time_s):
    dark, bright = (np.array(levels) / 255) ** gamma
    light_at = literal.grating(motion.length_px, dark, bright, cycles_per_deg / SCREEN.pixels_per_degree)
    grating = Grating(motion, cycles_per_deg, transfer_of(gamma), levels[1], levels[0])
    assert error_along(grating, light_at, motion, time_s, gamma) <= 1


@settings(max_examples=30)
@given(is_grey=st.booleans(), **CASES)
@example(is_grey=True, motion=Motion(SCREEN, 72.5, 25), gamma=2.2, time_s=0.4)
@example(is_grey=True, motion=Motion(SCREEN, 170, 2, "left"), gamma=2.8, time_s=0.7)  # the longest even step
def test_a_pan_matches_a_literal_simulation(is_grey, motion, gamma, time_s):
    picture = literal.texture(*SCREEN.size_px)
    picture = picture[:, :, 0].copy() if is_grey else picture
    axis, sign = {"right": (1, 1), "left": (1, -1), "down": (0, 1), "up": (0, -1)}[motion.direction]
    light_at = literal.pan((picture / 255) ** gamma, axis, sign)
    expected = literal.recorded(light_at, motion.speed_px_s, motion.exposure_ms, time_s, gamma)
    assert np.abs(Pan(motion, picture, transfer_of(gamma)).pixels(time_s) - expected).max() <= 2


def marked(pattern, motion, gaze, levels=(0, 255), **target):
    if gaze == "fixation":
        return Scene(pattern, motion, cross_levels=levels)
    return Scene(pattern, motion, target=PursuitTarget(motion, levels, **target))


@pytest.mark.parametrize("direction", ["right", "left", "down", "up"])
def test_the_target_moves_with_the_pattern_and_the_cross_stays(direction):
    screen = Screen(400, 300, width_cm=12)
    motion, axis = Motion(screen, 3, 15, direction), int(direction in ("right", "left"))

    def mark_and_bar_px(gaze, time_s):
        scene = marked(Bar(motion, level=100), motion, gaze, (100, 255), place=0.1)
        image = scene.frame(time_s).image(screen.size_px).astype(float)
        parts = ((image - 100).clip(0), image.clip(0, 100))
        return [np.average(np.arange(image.shape[axis]), weights=part.sum(1 - axis)) for part in parts]

    for time_s in (0.2, 0.513):
        target_px, bar_px = mark_and_bar_px("pursuit", time_s)
        assert target_px == pytest.approx(bar_px, abs=0.05)
        assert mark_and_bar_px("fixation", time_s)[0] == pytest.approx(screen.size_px[1 - axis] / 2, abs=1)


@settings(max_examples=25)
@given(gaze=st.sampled_from(["fixation", "pursuit"]), **CASES)
def test_a_mark_on_a_picture_needs_only_the_pixels_under_it(gaze, motion, gamma, time_s):
    pan = Pan(motion, literal.texture(*SCREEN.size_px), transfer_of(gamma))
    whole = SimpleNamespace(pixels=pan.pixels)
    expected = marked(whole, motion, gaze, transfer=pan.transfer).frame(time_s).image(SCREEN.size_px)
    with mock.patch.object(PanFrame, "pixels", side_effect=AssertionError("the whole frame was computed")):
        frame = marked(pan, motion, gaze, transfer=pan.transfer).frame(time_s)
    assert np.abs(frame.image(SCREEN.size_px).astype(int) - expected).max() <= 1


@given(MOTIONS, st.floats(0, 10))
def test_a_frame_has_no_term_that_no_step_of_the_exposure_asks_for(motion, time_s):
    """Each term costs a pass over the picture."""
    terms = Pan(motion, np.zeros((48, 131), np.uint8)).frame(time_s).terms
    assert len(terms) <= min(motion.length_px, 2 * len(motion.travelled_px(time_s)) + 1)
    assert all(weight > 0 for _, _, weight in terms)
