"""Auto mode loses nothing visible: colour, fine detail, faint changes, and the last picture before a silence."""

import math

import av
import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import critfps
from tests.critfps.model.examples import plane
from tests.critfps.skipper import change_scenes, photo_scenes, scenes
from tests.critfps.skipper.test_auto import PHOTO, SIZE, decide, sent

pytestmark = pytest.mark.filterwarnings("ignore::critfps.ModelWarning")
TINY = (192, 108)


def as_pyav(frames, name="yuv420p"):
    return [av.VideoFrame.from_ndarray(each, format="bgr24").reformat(format=name) for each in frames]


@pytest.mark.parametrize("name", [None, "yuv420p", "nv12", "yuv444p"])
@pytest.mark.parametrize("noise", [0, 3])
def test_a_light_that_turns_from_red_to_green_and_back_is_sent_on_both_frames(noise, name):
    lamp = change_scenes.disc(TINY, 90 + 40j, 12)
    red, green = (
        change_scenes.from_luma(np.full_like(lamp, 110), 128 + lamp * (cr - 128), 128 + lamp * (cb - 128))
        for cr, cb in (change_scenes.RED_CR_CB, change_scenes.GREEN_CR_CB)
    )
    frames = scenes.as_frames([red] * 30 + [green] * 48 + [red] * 12, noise)
    assert np.ptp(cv2.cvtColor(np.vstack(scenes.as_frames([red, green])), cv2.COLOR_BGR2GRAY)) <= 1
    decisions = decide(as_pyav(frames, name) if name else frames)
    assert [(each.frame, each.kind) for each in decisions if each.send] == [(0, "key"), (30, "key"), (78, "key")]


@pytest.mark.parametrize("start", [29, 30, 31, 32])
def test_a_coloured_light_during_a_pan_goes_out_on_that_frame(start):
    plain, lit = (change_scenes.red_ball(side, 0, pan_px=2, count=start + 1, size=TINY)[0] for side in (-2, 16))
    assert decide([*plain[:start], lit[start]])[start].kind == "key"


@pytest.mark.parametrize("mode", ["auto", pytest.param("perceptual", marks=pytest.mark.slow)])
@pytest.mark.parametrize(("speed_px", "pan_px"), [(0.5, 0), (5, 0), (9, 1)])
def test_a_red_ball_on_green_of_the_same_brightness_has_its_speed(speed_px, pan_px, mode):
    frames, _ = change_scenes.red_ball(28, speed_px, pan_px=pan_px, count=30, size=SIZE)
    found = [each.speed_deg_s for each in decide(frames, pixels_per_degree=240, mode=mode)[24:]]
    assert found == pytest.approx([speed_px] * 6, rel=0.25)


@pytest.mark.parametrize(
    "look",
    [
        pytest.param({"noise": 10}, marks=pytest.mark.slow),
        {"noise": 2, "blotches": 4},
        pytest.param({"flicker": 0.06}, marks=pytest.mark.slow),
        {"flicker": 0.06, "noise": 3},
    ],
    ids=str,
)
def test_colour_noise_and_flicker_are_no_change(look):
    frames = change_scenes.colour_still(count=120, size=TINY, **look)[0]
    assert sent(frames) == sent(as_pyav(frames)) == [0, 101]


def test_the_artefacts_that_an_encoder_leaves_of_noise_do_not_make_a_clean_source(tmp_path):
    frames = photo_scenes.still(PHOTO, noise=2, count=240, size=SIZE)[0]
    with av.open(str(scenes.write_video(tmp_path / "still.mp4", frames, "x264 default", rate_hz=60))) as container:
        assert len(sent(list(container.decode(video=0)), capture_hz=60)) <= 3 * 4


@pytest.mark.parametrize("size", [(1920, 1080), (3840, 2160)], ids=str)
def test_a_typed_full_stop_or_digit_is_sent_on_that_frame(size):
    pages = [change_scenes.screen(text, size, at=(901, 502)) for text in ("10", "10.", "18.")]
    assert sent([page for page in pages for _ in range(8)], capture_hz=60) == [0, 8, 16]


def test_on_a_source_with_no_noise_one_level_of_one_pixel_counts_again_and_again():
    rng, frames = np.random.default_rng(0), change_scenes.colour_still(count=1, size=TINY)[0] * 10
    for _ in range(30):
        changed = frames[-1].copy()
        changed[rng.integers(TINY[1]), rng.integers(TINY[0]), rng.integers(3)] ^= 1
        frames += [changed] * 10
    assert sent(frames, capture_hz=60) == list(range(0, len(frames), 10))


def test_a_few_small_things_in_many_places_are_not_taken_for_noise():
    page = np.full((1440, 2560), 128, np.uint8)
    dotted = page.copy()
    dotted[100::360, 100::420] = 255
    assert sent([page] * 3 + [dotted] * 8 + [page] * 8 + [dotted], capture_hz=60) == [0, 3, 11, 19]


def test_a_change_just_after_long_motion_is_not_lost():
    frames = photo_scenes.pan(PHOTO, 3, noise=0, count=21, size=TINY)[0]
    last = frames[-1].copy()
    last[50, 50] ^= 1
    assert sent(frames + [last] * 8)[-1] >= len(frames)


def test_a_tiny_fast_ball_in_a_large_frame_is_sent_at_the_rate_of_its_speed():
    ground = np.full((2160, 3840), 150, np.uint8)
    frames = (cv2.circle(ground.copy(), (500 + 25 * index, 901), 2, 255, -1) for index in range(24))
    skipper = critfps.FrameSkipper(plane(), capture_hz=240, exposure_ms=4, pixels_per_degree=83, mode="auto")
    decisions = [skipper.push(frame) for frame in frames]
    assert np.diff([each.frame for each in decisions if each.send]).max() <= 3
    assert all(each.speed_deg_s is None or each.speed_deg_s > 60 for each in decisions)


def test_a_faint_figure_that_creeps_through_noise_goes_at_the_critical_rate():
    decisions = decide(change_scenes.faint_figure(0.25, count=200, size=TINY)[0], pixels_per_degree=240)[60:]
    assert np.diff([each.frame for each in decisions if each.send]).max() == 6
    assert np.median([each.speed_deg_s or 0 for each in decisions]) == pytest.approx(0.25, rel=0.2)


def test_a_faint_pan_is_not_taken_for_repeats_of_a_strong_event():
    frames = scenes.pan(2, size=TINY, count=50, grain_px=4, contrast=6)
    for frame in frames[20:]:
        frame[40:46, 40:46] = 255
    decisions = decide(frames, pixels_per_degree=240)
    assert np.diff([each.frame for each in decisions[8:] if each.send]).max() <= 5
    assert [each.speed_deg_s or 2 for each in decisions[8:]] == pytest.approx([2] * 42, rel=0.1)


def test_a_noisy_still_scene_rests_although_the_caller_does_not_know_its_speed():
    decisions = decide(photo_scenes.still(PHOTO, noise=3, count=60, size=TINY)[0], [math.inf] * 60)
    assert sum(each.send for each in decisions) == 1


def test_a_slow_drift_of_the_light_is_no_motion():
    still = photo_scenes.view(PHOTO, (96, 54))
    frames = scenes.as_frames((gain * still for gain in np.linspace(1, 0.85, 300)), noise=2)
    assert len(sent(frames, capture_hz=60)) <= 3 * 5


@st.composite
def stories(draw):
    """A scene, and the times and kinds of its events. A source that falls silent gives frames only for changes."""
    pan_px = draw(st.sampled_from([0, 0, 0, 2]))
    event = st.fixed_dictionaries(
        {
            "wait": st.sampled_from([1, 1, 2, 3, 5, 9, 45, 70]),
            "side_px": st.sampled_from([8, 16, 40, 200] + ([] if pan_px else [4, 5])),  # motion masks the smallest
            "channel": st.sampled_from([0, 1, 2]),
            "levels": st.integers(45, 60),
            "place": st.tuples(st.integers(0, TINY[0] - 8), st.integers(0, TINY[1] - 8)),
        }
    )
    return {
        "capture_hz": draw(st.sampled_from([60, 120, 240, 339])),
        "noise": draw(st.sampled_from([0, 0, 1, 3])),
        "pan_px": pan_px,
        "falls_silent": draw(st.booleans()),
        "events": draw(st.lists(event, min_size=1, max_size=6)),
        "seed": draw(st.integers(0, 99)),
    }


def told(story):
    """Yield each frame's tick, its picture, and whether an event happened in it."""
    rng, tick = np.random.default_rng(story["seed"]), 0
    ground = np.dstack([scenes.texture(TINY, seed=story["seed"] + each, grain_px=4, contrast=6) for each in range(3)])
    paint = np.zeros_like(ground)

    def picture():
        image = change_scenes.from_luma(*np.moveaxis(np.roll(ground, story["pan_px"] * tick, axis=1) + paint, 2, 0))
        return np.rint(image + rng.normal(0, story["noise"], image.shape)).clip(0, 255).astype(np.uint8)

    yield tick, picture(), False
    for event in story["events"]:
        for _ in range(event["wait"] - 1):
            tick += 1
            if not story["falls_silent"]:
                yield tick, picture(), False
        (left, top), side_px, tick = event["place"], event["side_px"], tick + 1
        area = paint[top : top + side_px, left : left + side_px, event["channel"]]
        area += -event["levels"] if area.mean() > 0 else event["levels"]
        yield tick, picture(), True


@pytest.mark.slow
@settings(max_examples=60)
@given(stories())
def test_every_visible_change_reaches_the_viewer_in_time(story):
    """The sender follows the manual: it pushes its last frame again if no newer one comes by `send_by_s`."""
    capture_hz = story["capture_hz"]
    skipper = critfps.FrameSkipper(plane(), capture_hz=capture_hz, exposure_ms=2, pixels_per_degree=30, mode="auto")
    sent_s, events_s, decision, last = [], [], None, None
    for tick, frame, is_event in [*told(story), (math.inf, None, False)]:
        if decision and decision.send_by_s is not None and tick / capture_hz > decision.send_by_s + 1e-6:
            assert skipper.push(last, time_s=decision.send_by_s).send
            sent_s.append(decision.send_by_s)
        if frame is not None:
            decision, last = skipper.push(frame, time_s=tick / capture_hz), frame
            sent_s += [decision.time_s] * decision.send
            events_s += [decision.time_s] * is_event
    longest_period_s = 1 / (40.44 - 0.1532 * 2)
    for before_s, event_s in zip([0, *events_s], events_s, strict=False):
        follows_stillness = event_s - before_s > 0.15 and not story["pan_px"]
        wait_s = min((each - event_s for each in sent_s if each >= event_s), default=math.inf)
        assert wait_s <= (0 if follows_stillness else longest_period_s)


@pytest.mark.parametrize("animation", ["fading panel", "rows in turn", "cross-fade"])
def test_a_faint_animation_on_a_screen_is_not_learned_as_noise(animation):
    page, other = (scenes.as_frames([scenes.texture(TINY, seed=seed)])[0] // 2 + 60 for seed in (1, 2))
    frames = [page] * 60
    for step in range(1, 41):
        frames.append(frames[-1].copy())
        if animation == "cross-fade":
            frames[-1] = cv2.addWeighted(page, 1 - step / 40, other, step / 40, 0)
        else:
            frames[-1][np.s_[20:80, 30:170] if animation == "fading panel" else np.s_[2 * step : 2 * step + 2]] -= 1
    frames += [frames[-1]] * 60 + [frames[-1].copy()]
    frames[-1][90:100, 50:120] -= 4
    decisions = decide(frames)
    assert decisions[-1].kind == "key"
    assert animation == "cross-fade" or any(each.send for each in decisions[99:106])
