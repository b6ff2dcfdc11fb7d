"""Which frames are sent, given the speed."""

import math
import tracemalloc
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import critfps
from tests.critfps.model.examples import plane
from tests.critfps.skipper import scenes
from tests.critfps.skipper.literal import algorithm_3, algorithm_4_magnitude

pytestmark = pytest.mark.filterwarnings("ignore:The critical rate")
STILL = np.zeros((20, 20), np.uint8)
SPEEDS = st.lists(st.floats(0, 1500) | st.just(math.inf), min_size=2, max_size=80)
# Each step brightens some of 400 pixels; 3 of them are above the key threshold.
CHANGES = st.lists(st.tuples(st.integers(0, 5), st.sampled_from([0, 5, 10, 11, 200])), min_size=2, max_size=60)


def make(model=None, **options):
    settings = {"capture_hz": 339, "exposure_ms": 2.5, "pixels_per_degree": 41.4, **options}
    return critfps.FrameSkipper(model or plane(), **settings)


def gaps(decisions):
    return [b - a for a, b in pairwise(each.frame for each in decisions if each.send)]


def changing(changes):
    frames = [STILL.copy() for _ in changes]
    for frame, (count, level) in zip(frames, changes, strict=True):
        frame[0, :count] = level
    return frames


@pytest.mark.parametrize(("critical_hz", "rounded_hz", "gap"), [(90, 113, 3), (120, 169.5, 2), (113, 113, 3)])
def test_the_worked_examples_send_at_n_not_n_plus_1(critical_hz, rounded_hz, gap):
    skipper = make(plane(critical_hz - 20, 0, 0), offset_hz=20)
    decisions = [skipper.push(STILL, speed_deg_s=10) for _ in range(30)]
    assert {each.quantized_hz for each in decisions} == {rounded_hz}
    assert set(gaps(decisions)) == {gap}
    assert [each.kind for each in decisions[: gap + 1]] == ["key", *["skip"] * (gap - 1), "regular"]


@given(SPEEDS, st.floats(20, 1000), st.sampled_from(["perceptual", "merged"]), st.none() | st.floats(30, 240))
def test_no_gap_exceeds_what_the_rounded_rate_allows(speeds, capture_hz, mode, display_hz):
    skipper = make(capture_hz=capture_hz, mode=mode, display_hz=display_hz, min_gap_ms=500)
    sent = 0
    for speed in speeds:
        decision = skipper.push(STILL, speed_deg_s=speed)
        sent = decision.frame if decision.send else sent
        assert (decision.frame + 1 - sent) / capture_hz <= 1 / decision.quantized_hz + 1e-9
        reachable_hz = min(
            40.44 - 0.383 + 0.323 * speed, capture_hz, 0.9988 * (display_hz or math.inf)
        )  # 59.94 Hz will do
        assert decision.quantized_hz >= reachable_hz - 1e-6


@given(st.floats(0, 500), st.floats(20, 1000), st.floats(-100, 1e6), st.integers(0, 99))
def test_steady_motion_has_exactly_the_allowed_gap_despite_jitter(speed, capture_hz, start_s, seed):
    skipper = make(capture_hz=capture_hz)
    times_s = start_s + (np.arange(80) + np.random.default_rng(seed).uniform(-0.12, 0.12, 80)) / capture_hz
    decisions = [skipper.push(STILL, time_s=time_s, speed_deg_s=speed) for time_s in times_s]
    assert set(gaps(decisions)) == {round(capture_hz / decisions[0].quantized_hz)}


@given(st.lists(st.sampled_from([1, 1, 1, 2, 3, 9]), min_size=2, max_size=60))
def test_after_dropped_frames_time_counts_and_not_frames(steps):
    skipper, sent = make(plane(339 / 6, 0, 0)), None
    for tick in np.cumsum(steps):
        if skipper.push(STILL, time_s=tick / 339, speed_deg_s=0).send:
            sent = tick
        assert tick - sent < 6


def test_a_stretch_at_half_the_capture_rate_keeps_above_the_rounded_rate():
    skipper = make(plane(113, 0, 0))
    assert all(skipper.push(STILL, time_s=2 * index / 339, speed_deg_s=0).send for index in range(9))


@given(CHANGES)
def test_merged_mode_sends_a_change_in_the_frame_where_it_appears(changes):
    skipper, sent = make(), None
    for frame in changing(changes):
        decision = skipper.push(frame)
        has_changed = sent is None or 255 * np.mean(abs(frame - sent) > 10) > 1.4
        assert (decision.kind == "key") == has_changed
        sent = frame.astype(int) if decision.send else sent


@given(CHANGES, st.sampled_from([0, 10, 25]), st.sampled_from([30, 45, 420]))
def test_greedy_mode_is_algorithm_3_even_from_one_reused_buffer(changes, min_gap_ms, max_gap_ms):
    skipper = make(mode="greedy", capture_hz=100, min_gap_ms=min_gap_ms, max_gap_ms=max_gap_ms)
    frames, buffer, kinds = changing(changes), STILL.copy(), []
    for frame in frames:
        buffer[:] = frame
        kinds.append(skipper.push(buffer).kind)
    assert kinds == algorithm_3(frames, period_ms=10, t_min_ms=min_gap_ms, t_max_ms=max_gap_ms)


def test_a_slower_fixed_display_takes_the_cameras_place_in_the_rounding():
    skipper = make(plane(50, 0, 0), capture_hz=360, display_hz=120)
    decisions = [skipper.push(STILL, speed_deg_s=0) for _ in range(30)]
    assert (decisions[-1].quantized_hz, set(gaps(decisions))) == (60, {6})


@pytest.mark.parametrize(("critical_hz", "rounded_hz"), [(50, 60), (61, 120), (200, 120)])
def test_a_camera_a_little_above_a_multiple_of_the_display_gets_only_the_displays_rates(critical_hz, rounded_hz):
    skipper = make(plane(critical_hz, 0, 0), capture_hz=250, display_hz=120)
    assert skipper.push(STILL, speed_deg_s=0).quantized_hz == rounded_hz


def test_a_camera_that_is_too_slow_sends_everything_and_says_so_once():
    skipper = make(capture_hz=25)
    with pytest.warns(critfps.ModelWarning, match="above the capture rate") as caught:
        assert all(skipper.push(STILL, speed_deg_s=0).send for _ in range(9))
    assert len(caught) == 1


def test_a_fit_that_falls_with_speed_does_not_starve_fast_motion():
    assert make(plane(50, 0, -0.1)).push(STILL, speed_deg_s=900).critical_hz == 50


def test_a_callers_vectors_go_through_algorithm_4():
    fields = np.random.default_rng(0).normal((3, -1), 4, (10, 6, 9, 2))
    skipper = make()
    speeds = [skipper.push(STILL, motion_vectors_px=field).speed_deg_s for field in fields]
    expected = [algorithm_4_magnitude(fields[end - 7 : end]) * 339 / 41.4 for end in range(7, 11)]
    assert speeds[6:] == pytest.approx(expected, rel=1e-5)


def test_vectors_that_miss_a_plain_bar_are_overruled_by_the_pixels():
    skipper = make(pixels_per_degree=339)
    decisions = [skipper.push(frame, motion_vectors_px=np.zeros((3, 3, 2))) for frame in scenes.bar(5, count=12)]
    assert decisions[-1].speed_deg_s == pytest.approx(5, rel=0.1)


@pytest.mark.parametrize(
    "options",
    [
        *({name: bad} for name in ("capture_hz", "pixels_per_degree", "display_hz") for bad in (0, math.nan)),
        *({name: -1} for name in ("exposure_ms", "min_gap_ms", "max_gap_ms", "key_threshold")),
        {"offset_hz": -100},
        {"model": "thesis"},
        {"mode": "fast"},
        {"coverage": 0.9},
        {"exposure_ms": 2500},
    ],
)
def test_bad_settings_are_refused_at_once(options):
    with pytest.raises(critfps.InputError):
        make(**options)


@pytest.mark.parametrize(
    "arguments",
    [
        *({"frame": bad} for bad in (None, STILL / 255, STILL[0], STILL[:9], np.zeros((20, 20, 2), np.uint8))),
        *({"time_s": bad} for bad in (None, 1.0, 0.5, math.nan)),
        *({"speed_deg_s": bad} for bad in (-1, math.nan)),
        *({"motion_vectors_px": bad} for bad in (np.ones((4, 2)), np.full((2, 2, 2), np.nan), "none")),
        {"speed_deg_s": 1, "motion_vectors_px": np.ones((2, 2, 2))},
    ],
)
def test_a_refused_frame_leaves_the_skipper_usable(arguments):
    skipper = make()
    skipper.push(STILL, time_s=1.0)
    with pytest.raises(critfps.InputError):
        skipper.push(**{"frame": STILL, "time_s": 2.0, **arguments})
    assert skipper.push(STILL, time_s=1.003).frame == 1


@given(st.integers(1, 40), st.integers(1, 40), st.sampled_from([(), (1,), (3,), (4,)]))
def test_frames_of_any_size_and_layout_are_taken(height, width, channels):
    frames = np.random.default_rng(0).integers(0, 256, (9, height, width, *channels), np.uint8)
    frames[5:] = frames[4]
    skipper = make()
    assert [skipper.push(frame[::-1, ::-1]).frame for frame in frames] == list(range(9))


def test_memory_does_not_grow():
    frames, skipper = scenes.pan(4, size=(96, 64), count=24), make()
    tracemalloc.start()
    try:
        held = []
        for _ in range(20):
            for frame in frames:
                skipper.push(frame)
            held.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert held[-1] < 1.2 * held[1]


def test_an_assumed_speed_sets_the_rate_while_the_motion_is_unknown():
    decision = make(assumed_speed_deg_s=100).push(STILL, speed_deg_s=math.inf)
    assert (decision.speed_deg_s, decision.critical_hz, decision.quantized_hz) == (None, None, 339 / 4)


@pytest.mark.parametrize(
    ("capture_hz", "gap"), [(120_000 / 1001, 2), (240_000 / 1001, 4), (60_000 / 1001, 1), (119, 1)]
)
def test_rates_of_the_59_94_family_fit_a_60_hz_display(capture_hz, gap):
    skipper = make(capture_hz=capture_hz, display_hz=60)
    assert set(gaps([skipper.push(STILL, speed_deg_s=10) for _ in range(30)])) == {gap}
