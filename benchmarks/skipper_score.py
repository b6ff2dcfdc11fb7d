"""Auto mode's faults on a fixed set of scenes and on real clips, with each special case switched off in turn.

Run from the project's root: python -m benchmarks.skipper_score [--cases] [CLIP ...]

Without --cases it lists the scenes that have faults. Every clip is read as if it had been captured at 240 Hz.
"""

import argparse
import itertools
import math
import warnings
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import av
import cv2
import numpy as np

import critfps
from benchmarks.skipper_cases import SPECIAL_CASES, switched_off
from benchmarks.skipper_scenes import CAPTURE_HZ, WARM_UP_FRAMES, ScoredScene, all_scenes
from critfps.skipper.decisions import ExtendedSkipper
from critfps.skipper.frames import ImageArray
from critfps.skipper.tuning import SkipperTuning
from critfps_cli.console import print_table

FAULTS = ("low", "high", "unknown", "inexact", "late", "needless")
EXPOSURE_MS = 4
VIEW_DEG = 46.4  # the width of the thesis's screen
MAX_GAP_FRAMES = 101  # the default max_gap_ms at 240 Hz
LOW_SHARE = 0.8  # a speed below this share of the truth is low
HIGH_SHARE = 1.25  # a speed above this share of the truth is high
SLACK_PX = 0.3  # keeps tiny speeds from counting as high, or as low beside dense flow
EXACT_SHARE = 0.04  # a larger error is inexact
CLIP_FRAMES = 200
CLIP_STRIDE = 3  # dense flow is slow, so one frame in so many is scored
FLOW_SIDE_PX = 960  # larger clips are scaled down for it


def faults(scene: ScoredScene, tuning: SkipperTuning) -> Counter[str]:
    """Count frames. One is late if an event or the true speed calls for it, and needless if nothing does."""
    first, model = scene.frames[0], critfps.load_model()
    pixels_per_degree = (first.width if isinstance(first, av.VideoFrame) else first.shape[1]) / VIEW_DEG
    skipper = ExtendedSkipper(
        model,
        tuning=tuning,
        capture_hz=CAPTURE_HZ,
        exposure_ms=EXPOSURE_MS,
        pixels_per_degree=pixels_per_degree,
        mode="auto",
    )
    found: Counter[str] = Counter()
    waited = 0
    for index, frame in enumerate(scene.frames):
        decision, waited = skipper.push(frame, time_s=scene.times_s and scene.times_s[index]), waited + 1
        true_px, is_event = scene.speeds_px.get(index), index in scene.events
        is_scored = true_px is not None
        if decision.speed_deg_s is None:
            found["unknown"] += (is_scored and not is_event) or (not scene.is_exact and index >= WARM_UP_FRAMES)
        elif is_scored:
            speed_px = decision.speed_deg_s * pixels_per_degree / CAPTURE_HZ
            found["low"] += speed_px < LOW_SHARE * true_px - (0 if scene.is_exact else SLACK_PX)
            found["high"] += speed_px > (HIGH_SHARE * true_px + SLACK_PX if scene.is_exact else 2 * true_px + 10)
            found["inexact"] += scene.is_exact and true_px > 0 and abs(speed_px / true_px - 1) > EXACT_SHARE
        if is_event:
            found["late"] += not decision.send
        elif scene.is_exact and true_px == 0:
            found["needless"] += decision.send and waited < MAX_GAP_FRAMES
        elif scene.is_exact and true_px:
            speed_deg_s = LOW_SHARE * true_px * CAPTURE_HZ / pixels_per_degree
            gap = math.floor(CAPTURE_HZ / model.critical_rate_hz(speed_deg_s=speed_deg_s, exposure_ms=EXPOSURE_MS))
            found["late"] += waited > max(1, gap) + math.ceil(scene.repeats) - 1
            found["needless"] += decision.kind == "key" and waited < gap
        waited = 0 if decision.send else waited
    return found


def dense_flow_px(now: ImageArray, before: ImageArray, earlier: ImageArray) -> float:
    """A second opinion: the fastest area whose dense flow explains its change, and also held a picture earlier."""
    flow_of = cv2.DISOpticalFlow_create(cv2.DISOPTICAL_FLOW_PRESET_MEDIUM)
    flow = flow_of.calc(now, before, None)
    sources = flow + np.indices(now.shape, np.float32)[::-1].transpose(1, 2, 0)
    moved, older = (
        cv2.remap(each, sources, None, cv2.INTER_LINEAR) for each in (before, flow_of.calc(before, earlier, None))
    )
    change, left = (cv2.boxFilter(cv2.absdiff(now, each), cv2.CV_32F, (13, 13)) for each in (before, moved))
    lengths_px = np.linalg.norm(flow, axis=-1)
    is_steady = np.linalg.norm(flow - older, axis=-1) < 0.5 + lengths_px / 4
    is_trusted = is_steady & (change > 3) & (2 * left < change) & (cv2.cornerMinEigenVal(now, 13) > 5e-5)
    return float(cv2.erode(lengths_px * is_trusted, np.ones((7, 7), np.uint8))[13:-13, 13:-13].max())


def clip_scene(path: Path) -> ScoredScene:
    with av.open(str(path)) as container:
        frames = list(itertools.islice(container.decode(video=0), CLIP_FRAMES))
    scale = min(1, FLOW_SIDE_PX / max(frames[0].width, frames[0].height))
    greys = [
        cv2.resize(each.to_ndarray(format="gray"), None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
        for each in frames
    ]
    places = range(WARM_UP_FRAMES, len(frames), CLIP_STRIDE)
    speeds_px = {at: dense_flow_px(greys[at], greys[at - 1], greys[at - 2]) / scale for at in places}
    return ScoredScene(path.name, frames, speeds_px, is_exact=False)


def total_cells(scenes: Sequence[ScoredScene], tuning: SkipperTuning) -> list[str]:
    made, real = (sum((faults(s, tuning) for s in scenes if s.is_exact == kind), Counter()) for kind in (True, False))
    return [*(str(made[name]) for name in FAULTS), *(str(real[name]) for name in FAULTS[:3])]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", action="store_true", help="Switch each special case off in turn.")
    parser.add_argument("clips", nargs="*", type=Path)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", critfps.ModelWarning)
    scenes = [*all_scenes(), *map(clip_scene, arguments.clips)]
    print(f"{len(scenes)} scenes and clips, {sum(len(each.frames) for each in scenes)} frames")
    if not arguments.cases:
        found = [(each.name, faults(each, SkipperTuning())) for each in scenes]
        found.append(("all", sum((counts for _, counts in found), Counter())))
        rows = [(name, *(str(counts[each]) for each in FAULTS)) for name, counts in found if counts.total()]
        print_table(("scene", *FAULTS), rows)
        return
    rows = [("none", *total_cells(scenes, SkipperTuning()))]
    rows += [(name, *total_cells(scenes, switched_off(name))) for name in SPECIAL_CASES]
    print_table(("switched off", *FAULTS, *(f"clips: {name}" for name in FAULTS[:3])), rows)


if __name__ == "__main__":
    main()
