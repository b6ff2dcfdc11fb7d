"""The fixed set of scenes on which the skipper is scored. Each is generated, so its truth is known."""

import itertools
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import av
import cv2
import numpy as np

from tests.critfps.skipper import change_scenes, photo_scenes, scenes

CAPTURE_HZ = 240
WARM_UP_FRAMES = 8
PHOTO = photo_scenes.photograph()


@dataclass(frozen=True)
class ScoredScene:
    """`speeds_px` has the true speed of each frame that is scored. Each of `events` must be sent at once."""

    name: str
    frames: Sequence[Any]
    speeds_px: Mapping[int, float]
    events: Sequence[int] = ()
    times_s: Sequence[float] | None = None
    repeats: float = 1
    """For how many frames the source shows each picture."""
    is_exact: bool = True
    """If not, the speeds are a second opinion that may be too low."""


def steady(
    name: str, frames: Sequence[Any], speed_px: float, *, start: int = WARM_UP_FRAMES, **more: Any
) -> ScoredScene:
    return ScoredScene(name, frames, dict.fromkeys(range(start, len(frames)), speed_px), **more)


def encoded(scene: ScoredScene, encoder: str = "x264 default", **x264: str) -> ScoredScene:
    with tempfile.TemporaryDirectory() as folder:
        path = scenes.write_video(Path(folder, "clip.mp4"), scene.frames, encoder, rate_hz=60, x264=x264)
        with av.open(str(path)) as container:
            return replace(scene, name=f"{scene.name}, {encoder}", frames=list(container.decode(video=0)))


def with_square(frame: Any, side_px: int, level: Any) -> Any:
    return cv2.rectangle(frame.copy(), (250, 40), (249 + side_px, 39 + side_px), level, -1)


def stills() -> Iterator[ScoredScene]:
    looks = [{"noise": 2}, {"noise": 5}, {"noise": 12}, {"flicker": 0.06}, {"flicker": 0.1, "noise": 3}]
    looks.append({"flicker": 0.06, "banded": True, "noise": 4})
    found = [steady(f"still {look}", *photo_scenes.still(PHOTO, count=150, **look)) for look in looks]
    looks = [{"noise": 8}, {"noise": 2, "blotches": 4}, {"noise": 2, "flicker": 0.06}]
    found += [steady(f"colour still {look}", *change_scenes.colour_still(count=150, **look)) for look in looks]
    found.append(steady("burnt-out still", *photo_scenes.still(1.7 * PHOTO, flicker=0.06, noise=2, count=150)))
    boxed = [cv2.copyMakeBorder(each[:, :160], 0, 0, 160, 160, cv2.BORDER_CONSTANT) for each in found[2].frames]
    found.append(steady("still between black bars", boxed, 0))
    for scene in found:
        yield from (scene, encoded(scene), encoded(scene, "x264 ultrafast", g="60"))


def events() -> Iterator[ScoredScene]:
    changes = {
        "lamp": lambda frame: with_square(frame, 4, 255),
        "patch": lambda frame: with_square(frame, 60, 200),
        "faint patch": lambda frame: np.maximum(frame, with_square(0 * frame, 40, 1) * cv2.add(frame, 14)),
        "cut": lambda frame: frame[::-1],
        "dimming": lambda frame: cv2.convertScaleAbs(frame, alpha=0.88),
        "flash": lambda frame: cv2.add(frame, 40),
    }
    for (name, change), noise in itertools.product(changes.items(), (0, 3)):
        frames = photo_scenes.still(PHOTO, noise=noise, count=70)[0]
        scene = steady(f"{name}, noise {noise}", frames[:30] + [change(each) for each in frames[30:]], 0, events=[30])
        yield from (scene, encoded(scene))
    changes["lamp"] = lambda frame: with_square(frame, 12, 255)
    for name, start, speed_px in itertools.product(("lamp", "patch", "cut", "flash"), (29, 30, 31), (2, 6)):
        frames = photo_scenes.pan(PHOTO, speed_px, count=48)[0]
        frames[start:] = map(changes[name], frames[start:])
        yield steady(f"{name} at {start} in a pan of {speed_px}", frames, speed_px, events=[start])
    for start, pan_px in itertools.product((29, 30, 31), (0, 2)):
        frames, reds = (change_scenes.red_ball(size_px, 0, pan_px=pan_px, count=40)[0] for size_px in (-2, 16))
        yield steady(f"red light at {start}, pan {pan_px}", frames[:start] + reds[start:], pan_px, events=[start])
    page = np.full((1440, 2560), 128, np.uint8)
    dotted = page.copy()
    dotted[100::360, 100::420] = 255
    yield steady("dots on a large screen", scenes.as_frames([page] * 9 + [dotted] * 3, 1), 0, events=[9])
    for start in (29, 30, 31):
        slow, fast = photo_scenes.pan(PHOTO, 1, count=start)[0], photo_scenes.pan(PHOTO[::-1], 12, count=16)[0]
        speeds_px = dict.fromkeys(range(start, start + 16), 12)
        yield ScoredScene(f"cut at {start} to a faster pan", slow + fast, speeds_px, events=[start])
    for start in (20, 22):
        frames = scenes.pan(2, count=50, grain_px=4, contrast=6)
        frames[start:] = (with_square(each, 6, 255) for each in frames[start:])
        yield steady(f"lamp at {start} in a faint pan", frames, 2, events=[start])
    for ink, size in ((20, (1920, 1080)), (241, scenes.SIZE)):
        pages = [change_scenes.screen(text, size, ink=ink) for text in ("10", "10.", "18.")]
        yield steady(f"typing, ink {ink}", [pages[index // 40] for index in range(90)], 0, events=[40, 80])


def camera_motion() -> Iterator[ScoredScene]:
    for speed_px, angle_deg, grain_px in ((0.1, 0, 2), (0.5, 90, 1), (1.3, 200, 4), (7, 135, 1.5), (28, 10, 1)):
        yield steady(f"texture at {speed_px}", scenes.pan(speed_px, angle_deg, grain_px=grain_px), speed_px, start=20)
    yield steady("fine texture at 90", scenes.pan(90, 10, grain_px=1, count=24), 90)
    yield steady("faint texture", scenes.pan(4, count=24, contrast=3, noise=1), 4)
    looks = [{"speed_px": 0.3}, {"speed_px": 3}, {"speed_px": 80}, {"speed_px": 30, "blur": 0.8}]
    for look in [*looks, {"speed_px": 6, "flicker": 0.1}, {"speed_px": 1, "noise": 12}]:
        yield steady(f"pan {look}", *photo_scenes.pan(PHOTO, count=32, **look))
    fading = (each * (1 - index / 40) for index, each in enumerate(scenes.pan(6, count=32)))
    yield steady("fading pan", scenes.as_frames(fading), 6)
    for grain_px, speed_px in ((1, 45), (3, 90)):
        yield steady(f"small texture at {speed_px}", scenes.pan(speed_px, 10, grain_px=grain_px, count=20), speed_px)
    for look in ({"zoom": 0.003}, {"zoom": -0.03}, {"turn_deg": 2}):
        yield steady(f"spiral {look}", *photo_scenes.spiral(PHOTO, **look))
    for speed_px in (0.25, 4):
        yield steady(f"colour pan at {speed_px}", *change_scenes.colour_pan(speed_px, count=48), start=24)
    for speed_px, line_px in ((1, 14), (2, 22), (3, 18), (5, 30), (12, 18)):
        yield steady(f"log at {speed_px}", *change_scenes.scrolling_log(speed_px, line_px=line_px))
    tiles = np.tile(scenes.texture((120, 270)), (1, 8))
    yield steady("tiles", scenes.as_frames((np.roll(tiles, 4 * index, axis=1) for index in range(30)), noise=2), 4)
    for period_px, speed_px in ((8, 7), (20, 15), (32, 20)):
        y, x = np.indices(scenes.SIZE[::-1]) * 2 * np.pi / period_px
        images = (128 + 90 * np.cos(y) * np.sin(x - 2 * np.pi * speed_px * i / period_px) for i in range(20))
        yield steady(f"checks of {period_px}", scenes.as_frames(images, noise=2), speed_px)


def object_motion() -> Iterator[ScoredScene]:
    for side_px, speed_px, plain in ((32, 0.5, False), (16, 3, False), (24, 12, False), (16, 4, True), (64, 6, True)):
        frames = scenes.moving_object(side_px, speed_px, 20, plain=plain, count=32)
        yield steady(f"object of {side_px} at {speed_px}", frames, speed_px, start=16)
    yield steady("object in a pan", scenes.moving_object(32, 9, 10, pan_px=1, count=32), 9)
    for speed_px, exposure_ms, direction in ((0.7, 2.5, "right"), (6, 25, "left"), (15, 5, "down")):
        yield steady(f"bar at {speed_px}", scenes.bar(speed_px, exposure_ms, direction), speed_px)
    balls = ((6, 25, 0), (12, 60, 0), (24, 40, 0), (20, 120, 0), (16, 10, 0.5), (30, 30, 0.8), (60, 45, 0.5))
    for (size_px, speed_px, blur), pan_px in itertools.product(balls, (0, 2)):
        frames = photo_scenes.ball(0.7 * PHOTO, size_px, speed_px, pan_px=pan_px, blur=blur, count=32)
        yield steady(f"ball of {size_px} at {speed_px}, pan {pan_px}", *frames)
    for size_px, speed_px in ((4, 30), (5, 200), (8, 170), (14, 22)):
        slow = scenes.moving_object(40, 1, count=32, noise=2)
        balls = photo_scenes.ball(0 * PHOTO, size_px, speed_px, noise=0, count=32)[0]
        yield steady(f"ball of {size_px} beside a slow object", list(map(cv2.max, slow, balls)), speed_px)
    ground = np.full((1440, 2560), 150, np.uint8)
    yield steady(
        "speck in a large frame", [cv2.circle(ground.copy(), (99 + 25 * i, 901), 1, 215, -1) for i in range(20)], 25
    )
    sky = np.where(np.indices(PHOTO.shape)[0] < 310, 225, PHOTO).astype(np.float32)
    yield steady("faint ball in the sky", *photo_scenes.ball(sky, 24, 70, pan_px=1, level=242))
    for size_px, speed_px, pan_px in ((24, 6, 0), (40, 0.5, 0), (24, 12, 1)):
        frames = change_scenes.red_ball(size_px, speed_px, pan_px=pan_px, count=32)
        yield steady(f"red ball at {speed_px}", *frames, start=16)
    yield steady("tall faint figure", *change_scenes.faint_figure(0.25, size=(192, 108)), start=60)
    for speed_px, levels in ((0.25, 10), (0.1, 14), (1, 10)):
        yield steady(f"faint figure at {speed_px}", *change_scenes.faint_figure(speed_px, levels=levels), start=60)


def uneven_motion() -> Iterator[ScoredScene]:
    pictures = photo_scenes.pan(PHOTO, 6, noise=0, count=48)[0]
    for repeats in (2, 2.5, 4, 10):
        frames = scenes.as_frames((pictures[int(index / repeats)] for index in range(int(16 * repeats))), noise=1)
        yield steady(f"each picture {repeats} times", frames, 6 / repeats, start=int(4 * repeats), repeats=repeats)
    halting = pictures[:15] + [pictures[14]] * 12 + pictures[15:]
    yield ScoredScene("a short stop", halting, dict.fromkeys(range(27, len(halting)), 6))
    yield ScoredScene("a start", [pictures[0]] * 30 + pictures, dict.fromkeys(range(31, 78), 6), events=[31])
    yield ScoredScene("a stop", pictures[:20] + [pictures[19]] * 60, dict.fromkeys(range(50, 80), 0))
    for name, steps_px in (("surge", [1] * 21 + [12] * 19), ("ramp", np.linspace(0.5, 16, 60))):
        views = (photo_scenes.view(PHOTO, scenes.SIZE, shift_px=complex(left)) for left in np.cumsum(steps_px))
        yield ScoredScene(name, scenes.as_frames(views, 2), dict(list(enumerate(steps_px))[WARM_UP_FRAMES:]))
    for speed_px in (0.5, 6):
        frames = photo_scenes.pan(PHOTO, speed_px, count=64)[0]
        for burst, spacing_s, lost in ((8, 2e-5, 0), (8, 2e-3, 5), (2, 1e-3, 1)):
            times_s = change_scenes.burst_times_s(64, burst, spacing_s=spacing_s, lost=lost)
            yield steady(f"bursts of {burst} at {speed_px}, {spacing_s}", frames, speed_px, times_s=times_s)
        kept = [index for index in range(64) if index % 5 not in (2, 3)]
        times_s = [index / CAPTURE_HZ for index in kept]
        yield steady(f"drops at {speed_px}", [frames[index] for index in kept], speed_px, times_s=times_s)
        times_s = list((np.arange(64) + np.random.default_rng(0).uniform(-0.3, 0.3, 64)) / CAPTURE_HZ)
        yield steady(f"jitter at {speed_px}", frames, speed_px, times_s=times_s)


def all_scenes() -> Iterator[ScoredScene]:
    yield from itertools.chain(stills(), events(), uneven_motion())
    for scene in itertools.chain(camera_motion(), object_motion()):
        yield from (scene, encoded(scene))
