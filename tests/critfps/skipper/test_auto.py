"""Auto mode: what it sends of still scenes, events and lasting motion."""

import math
from itertools import pairwise

import cv2
import numpy as np
import pytest

import critfps
from tests.critfps.model.examples import plane
from tests.critfps.skipper import photo_scenes, scenes

pytestmark = pytest.mark.filterwarnings("ignore::critfps.ModelWarning")
PHOTO = photo_scenes.photograph()
SIZE = (320, 180)


def decide(frames, speeds=None, **options):
    settings = {"capture_hz": 240, "exposure_ms": 4, "pixels_per_degree": 30, "mode": "auto", **options}
    skipper = critfps.FrameSkipper(plane(), **settings)
    return [skipper.push(f, speed_deg_s=speed) for f, speed in zip(frames, speeds or [None] * len(frames), strict=True)]


def sent(frames, **options):
    return [each.frame for each in decide(frames, **options) if each.send]


def with_square(frame, side_px, level, left=150, top=20):
    return cv2.rectangle(frame.copy(), (left, top), (left + side_px - 1, top + side_px - 1), level, -1)


@pytest.mark.parametrize(
    "look", [{}, {"noise": 12}, {"flicker": 0.06}, {"flicker": 0.06, "banded": True, "noise": 4}], ids=str
)
def test_a_still_scene_sends_one_frame_every_max_gap(look):
    assert sent(photo_scenes.still(PHOTO, count=240, size=SIZE, **look)[0]) == [0, 101, 202]


@pytest.mark.parametrize("start", [1, 60, pytest.param(102, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    "event",
    [lambda frame: with_square(frame, 4, 255), lambda frame: frame[::-1], lambda frame: cv2.add(frame, 40)],
    ids=["lamp", "cut", "flash"],
)
def test_a_change_after_stillness_goes_out_on_that_frame_and_only_once(event, start):
    frames = photo_scenes.still(PHOTO, noise=3, count=start + 60, size=SIZE)[0]
    decisions = decide(frames[:start] + [event(frame) for frame in frames[start:]])
    assert [(each.frame, each.kind) for each in decisions[start:] if each.send] == [(start, "key")]


def test_a_small_step_in_steady_light_is_an_event_and_a_slow_fade_is_followed():
    still = photo_scenes.view(PHOTO, SIZE)
    assert sent(scenes.as_frames([still] * 40 + [0.88 * still] * 9)) == [0, 40]
    gains = np.linspace(1, 0.5, 240)
    assert np.abs(np.diff(gains[sent(scenes.as_frames(gain * still for gain in gains))])).max() < 0.08


@pytest.mark.parametrize("start", [30, 31, 32, 33])
@pytest.mark.parametrize("event", [lambda frame: with_square(frame, 12, 255), lambda frame: frame[::-1]])
def test_an_event_during_a_pan_goes_out_on_that_frame(event, start):
    frames = photo_scenes.pan(PHOTO, 2, count=start + 1, size=SIZE)[0]
    assert decide([*frames[:start], event(frames[start])])[start].kind == "key"


@pytest.mark.parametrize("speed_px", [0.1, 2, 9])
def test_a_pan_goes_at_the_critical_rate(speed_px):
    decisions = decide(photo_scenes.pan(PHOTO, speed_px, count=80, size=SIZE)[0])
    gap = math.floor(240 / (40.44 - 0.1532 * 4 + 0.323 * speed_px * 8))
    assert set(np.diff([each.frame for each in decisions[20:] if each.send])) == {gap}


def test_a_cursor_on_a_large_screen_goes_at_the_critical_rate():
    screen, arrow = np.full((1080, 1920), 235, np.uint8), np.array([[0, 0], [0, 16], [5, 12], [11, 12]])
    frames = [cv2.fillPoly(screen.copy(), [arrow + np.array([400 + 2 * index, 300])], 0) for index in range(50)]
    assert set(np.diff(sent(frames, pixels_per_degree=41)[-6:])) == {5}


@pytest.mark.parametrize("source_hz", [24, 60, 100])
def test_no_picture_of_a_slow_source_is_sent_twice(source_hz):
    pictures = photo_scenes.pan(PHOTO, 12, count=source_hz // 2, size=SIZE)[0]
    shown = [index * source_hz // 240 for index in range(120)]
    chosen = [shown[index] for index in sent([pictures[index] for index in shown], offset_hz=100)]
    assert len(set(chosen)) == len(chosen) >= 0.95 * len(pictures)


def test_the_rate_rises_at_once_and_falls_after_a_hold():
    speeds = [10] * 20 + [100, 10, 10] * 10 + [10] * 90
    rates_hz = [each.quantized_hz for each in decide(scenes.pan(1, size=(48, 32), count=len(speeds)), speeds)]
    assert [(index, b) for index, (a, b) in enumerate(pairwise(rates_hz), 1) if a != b] == [(20, 80), (107, 48)]


def test_holding_an_estimate_costs_less_than_a_tenth_more_frames_than_perceptual_mode():
    lefts_px = np.cumsum(([12] * 12 + [1] * 48) * 5)
    frames = scenes.as_frames(photo_scenes.view(PHOTO, SIZE, shift_px=complex(left)) for left in lefts_px)
    by_perceptual = len(sent(frames, mode="perceptual"))
    assert by_perceptual < len(sent(frames)) <= 1.1 * by_perceptual


def test_min_gap_delays_an_event_but_does_not_lose_it():
    still = scenes.pan(0, size=SIZE, count=1)[0]
    assert sent([still] * 2 + [255 - still] * 30, min_gap_ms=12, assumed_speed_deg_s=10) == [0, 3]


def test_perceptual_mode_repeats_no_picture_of_a_60_hz_source_after_its_first_four_frames():
    pictures = photo_scenes.pan(PHOTO, 6, count=20, size=SIZE)[0]
    chosen = [index // 4 for index in sent([pictures[index // 4] for index in range(80)], mode="perceptual")]
    assert len(set(chosen[3:])) == len(chosen[3:]) >= 15
