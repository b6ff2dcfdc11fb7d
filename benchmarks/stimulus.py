"""The cost of a 1080p frame, beside the thesis's queue of full images.

Run from the project's root: python -m benchmarks.stimulus
"""

import os
import time
from collections import deque
from unittest import mock

import numpy as np

from critfps_cli.console import print_table
from experiment.display.window import open_window
from experiment.study.scenes import scene_of
from experiment.study.settings import Study
from stimuli.bar import Bar
from stimuli.geometry import Screen
from stimuli.grating import Grating
from stimuli.luminance import transfer_from_gamma
from stimuli.marks import PursuitTarget
from stimuli.motion import SIMULATION_HZ, Motion, Pattern
from stimuli.scene import Scene
from tests.virtual_screen import virtual_screen

SCREEN = Screen()
RATE_HZ, SPEED_DEG_S = 50, 48.3


def ours_ms(pattern: Pattern, motion: Motion, first_frame: int = 0, gaze: str = "free") -> float:
    marks = {"fixation": {"cross_levels": (0, 255)}, "pursuit": {"target": PursuitTarget(motion, (0, 255))}}
    scene, seconds = Scene(pattern, motion, **marks.get(gaze, {})), []
    for frame in range(first_frame, first_frame + 2000):
        start_s = time.perf_counter()
        scene.frame(frame / RATE_HZ)
        seconds.append(time.perf_counter() - start_s)
    return 1000 * float(np.median(seconds))


def queue_ms(motion: Motion, frames: int = 3) -> float:
    """Every 20 kHz step pushes a whole grey image, and every frame is the mean of the queue."""
    queue: deque[np.ndarray] = deque(maxlen=round(SIMULATION_HZ * motion.exposure_ms / 1000))
    sharp = Bar(Motion(SCREEN, motion.speed_deg_s, 0))
    steps_a_frame, seconds = SIMULATION_HZ // RATE_HZ, []
    for frame in range(frames + 1):
        steps = range((frame - 1) * steps_a_frame + 1, frame * steps_a_frame + 1)
        rows = [sharp.pixels(step / SIMULATION_HZ) for step in steps]  # not charged to the baseline
        start_s = time.perf_counter()
        queue.extend(np.tile(row, (SCREEN.height_px, 1)) for row in rows)
        total = np.zeros((SCREEN.height_px, SCREEN.width_px), np.uint32)
        for image in queue:
            total += image
        mean = np.rint(total / len(queue))
        seconds.append(time.perf_counter() - start_s)
    assert np.abs(mean - Bar(motion).pixels(frames / RATE_HZ)).max() <= 1
    return 1000 * float(np.median(seconds[1:]))


SMALL_BARS = {
    "the default bar": {},
    "a line of one pixel": {"width_deg": 0.025},
    "a dot of 0.5°": {"width_deg": 0.5, "height_deg": 0.5},
    "a line of one pixel, 4° long": {"width_deg": 0.025, "height_deg": 4},
    "9° by 20°": {"width_deg": 9, "height_deg": 20},
    "1° by 1°, edges blurred by 0.05°": {"width_deg": 1, "height_deg": 1, "edge_blur_deg": 0.05},
    "4° by 4°, edges blurred by 0.5°": {"width_deg": 4, "height_deg": 4, "edge_blur_deg": 0.5},
}


def small_bars() -> None:
    """Computing a frame, and computing and drawing it on a virtual screen."""
    costs_ms = {}
    with virtual_screen(*SCREEN.size_px) as screen, mock.patch.dict(os.environ, screen), open_window(Study()) as window:
        for name, stimulus in SMALL_BARS.items():
            study = Study.model_validate({"display": {"gamma": 2.2}, "stimulus": stimulus})
            scene, seconds = scene_of(study, "", SPEED_DEG_S, 15), []
            for frame in range(300):
                start_s = time.perf_counter()
                window.draw(scene.frame(frame / RATE_HZ))
                seconds.append(time.perf_counter() - start_s)
            costs_ms[name] = np.array([ours_ms(scene.pattern, scene.motion), 1000 * np.median(seconds)])
    bar_ms = costs_ms["the default bar"]
    rows = [[name, *(f"{each:.3f}" for each in (*own_ms, *own_ms / bar_ms))] for name, own_ms in costs_ms.items()]
    print_table(["", "computed (ms)", "and drawn (ms)", "computed / bar", "and drawn / bar"], rows)


def main() -> None:
    rows, gamma = [], transfer_from_gamma(2.2)
    for exposure_ms in (5, 15, 25):
        motion = Motion(SCREEN, SPEED_DEG_S, exposure_ms)
        costs_ms = [
            ours_ms(Bar(motion), motion),
            ours_ms(Bar(motion), motion, 3600 * RATE_HZ),
            ours_ms(Bar(motion, gamma, 200, 30, edge_blur_deg=0.5), motion),
            ours_ms(Grating(motion, 1, gamma), motion),
            ours_ms(Bar(motion), motion, gaze="pursuit"),
        ]
        baseline_ms = queue_ms(motion)
        rows.append(
            [
                str(exposure_ms),
                *(f"{ms:.3f}" for ms in costs_ms),
                f"{baseline_ms:.0f}",
                f"{baseline_ms / costs_ms[0]:.0f}",
            ]
        )
    print("Milliseconds for each frame. The soft bar and the grating have a gamma of 2.2.")
    print_table(
        ["exposure", "bar", "an hour in", "soft bar", "grating", "bar and target", "queue", "queue / bar"], rows
    )


if __name__ == "__main__":
    main()
    small_bars()
