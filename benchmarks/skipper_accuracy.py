"""How close the skipper's speed comes to the truth, on generated scenes, raw and encoded.

Run from the project's root: python -m benchmarks.skipper_accuracy
"""

import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

import critfps
from critfps.video.clip import inspect_clip, timed_frames
from critfps_cli.console import print_table
from tests.critfps.skipper import photo_scenes, scenes

Frames = list[NDArray[np.uint8]]
SOURCES = ("raw", *scenes.ENCODERS)
FRAMES = 64
WARM_UP_FRAMES = 16
PANS = ((0.05, 20), (0.1, 0), (0.25, 30), (0.5, 90), (1.3, 200), (2.5, 45), (7, 135), (15, 0), (15, 300))
OBJECTS = ((32, 0.5, False), (32, 3, False), (32, 10, False), (32, 4, True))
BARS = ((0.7, 2.5, "right"), (3, 2.5, "left"), (6, 25, "right"), (15, 5, "down"))


def speeds_px(frames: Frames, source: str) -> NDArray[np.float64]:
    """Pixels a frame, NaN where unknown."""
    rate_hz = scenes.CAPTURE_HZ
    skipper = critfps.FrameSkipper(critfps.load_model(), capture_hz=rate_hz, exposure_ms=2.5, pixels_per_degree=rate_hz)
    if source != "raw":
        with tempfile.TemporaryDirectory() as folder:
            clip = inspect_clip(scenes.write_video(Path(folder, "clip.mp4"), frames, source), None)
            frames = [frame for _, frame in timed_frames(clip)]
    return np.array([skipper.push(frame).speed_deg_s for frame in frames], float)[WARM_UP_FRAMES:]


def describe_error(found_px: NDArray[np.float64], true_px: float) -> str:
    known_px = found_px[~np.isnan(found_px)]
    if not len(known_px):
        return "unknown"
    unknown = f" {1 - len(known_px) / len(found_px):.0%} unknown" if len(known_px) < len(found_px) else ""
    if true_px == 0:
        return f"{known_px.max():.2f} px{unknown}"
    errors = 100 * (known_px / true_px - 1)
    return f"{np.median(errors):+.1f} ({errors[np.abs(errors).argmax()]:+.0f}){unknown}"


def cases() -> Iterator[tuple[str, float, Frames]]:
    yield "still", 0, scenes.pan(0)
    for speed_px, angle_deg in PANS:
        yield f"pan at {angle_deg} deg", speed_px, scenes.pan(speed_px, angle_deg, count=FRAMES)
    for side_px, speed_px, plain in OBJECTS:
        name = f"{'plain' if plain else 'textured'} {side_px} px object"
        yield name, speed_px, scenes.moving_object(side_px, speed_px, 10, plain=plain)
    for speed_px, exposure_ms, direction in BARS:
        yield f"bar, {exposure_ms} ms, {direction}", speed_px, scenes.bar(speed_px, exposure_ms, direction)
    photo = photo_scenes.photograph()
    for name, (frames, true_px) in (
        ("photograph, 6% flicker", photo_scenes.still(photo, flicker=0.06, noise=2, count=40)),
        ("photograph, noise of SD 12", photo_scenes.still(photo, noise=12, count=40)),
        ("photograph, pan", photo_scenes.pan(photo, 40, count=40)),
        ("photograph, pan", photo_scenes.pan(photo, 80, count=40)),
        ("photograph, zoom", photo_scenes.spiral(photo, zoom=0.01, count=40)),
        ("photograph, rotation", photo_scenes.spiral(photo, turn_deg=2, count=40)),
        ("photograph, 24 px ball", photo_scenes.ball(photo, 24, 40, count=40)),
    ):
        yield name, true_px, frames


def smallest_object_px(source: str, *, plain: bool) -> str:
    """The last side, going down, at which 9 frames in 10 are known, with a median within 10%."""
    smallest = "none"
    for side_px in (24, 20, 16, 14, 12, 10, 8, 6, 4):
        for speed_px in (2, 7):
            frames = scenes.moving_object(side_px, speed_px, 10, plain=plain)
            ratios = speeds_px(frames, source) / speed_px
            if np.isnan(ratios).mean() > 0.1 or abs(np.nanmedian(ratios) - 1) > 0.1:
                return smallest
        smallest = f"{side_px} px"
    return smallest


def main() -> None:
    warnings.simplefilter("ignore", critfps.ModelWarning)
    print("Generated 480 x 270 scenes. Each cell has the median error in %, and the worst frame's in brackets.")
    rows = [
        (name, f"{true_px:.3g}", *(describe_error(speeds_px(frames, source), true_px) for source in SOURCES))
        for name, true_px, frames in cases()
    ]
    for name, plain in (("textured", False), ("plain", True)):
        rows.append((f"smallest {name} object", "2, 7", *(smallest_object_px(s, plain=plain) for s in SOURCES)))
    print_table(("scene", "px/frame", *SOURCES), rows)


if __name__ == "__main__":
    main()
