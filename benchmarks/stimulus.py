"""The cost of a 1080p frame, beside the thesis's queue of full images.

Run from the project's root: python -m benchmarks.stimulus
"""

import time
from collections import deque

import numpy as np

from critfps_cli.console import print_table
from stimuli.bar import SIMULATION_HZ, MovingBar
from stimuli.geometry import Screen

SCREEN = Screen()
RATE_HZ, SPEED_DEG_S = 50, 48.3


def ours_ms(bar: MovingBar, first_frame: int) -> float:
    seconds = []
    for frame in range(first_frame, first_frame + 2000):
        start_s = time.perf_counter()
        bar.profile(frame / RATE_HZ)
        seconds.append(time.perf_counter() - start_s)
    return 1000 * float(np.median(seconds))


def queue_ms(bar: MovingBar, frames: int = 3) -> float:
    """Every 20 kHz step pushes a whole grey image, and every frame is the mean of the queue."""
    queue: deque[np.ndarray] = deque(maxlen=round(SIMULATION_HZ * bar.exposure_ms / 1000))
    sharp = MovingBar(SCREEN, bar.speed_deg_s, 0)
    steps_a_frame, seconds = SIMULATION_HZ // RATE_HZ, []
    for frame in range(frames + 1):
        steps = range((frame - 1) * steps_a_frame + 1, frame * steps_a_frame + 1)
        rows = [sharp.profile(step / SIMULATION_HZ) for step in steps]  # not charged to the baseline
        start_s = time.perf_counter()
        queue.extend(np.tile(row, (SCREEN.height_px, 1)) for row in rows)
        total = np.zeros((SCREEN.height_px, SCREEN.width_px), np.uint32)
        for image in queue:
            total += image
        mean = np.rint(total / len(queue))
        seconds.append(time.perf_counter() - start_s)
    assert np.abs(mean - bar.image(frames / RATE_HZ)).max() <= 1
    return 1000 * float(np.median(seconds[1:]))


def main() -> None:
    rows = []
    for exposure_ms in (5, 15, 25):
        bar = MovingBar(SCREEN, SPEED_DEG_S, exposure_ms)
        early_ms, late_ms, baseline_ms = ours_ms(bar, 0), ours_ms(bar, 3600 * RATE_HZ), queue_ms(bar)
        rows.append(
            [
                str(exposure_ms),
                f"{early_ms:.3f}",
                f"{late_ms:.3f}",
                f"{baseline_ms:.0f}",
                f"{baseline_ms / early_ms:.0f}",
            ]
        )
    print_table(["exposure (ms)", "ours (ms)", "an hour in (ms)", "queue (ms)", "ratio"], rows)


if __name__ == "__main__":
    main()
