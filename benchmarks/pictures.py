"""The cost of a 1080p picture's frame beside a plain filter, and the highest rate that a virtual screen holds.

Run from the project's root: python -m benchmarks.pictures
"""

import io
import os
import time
from collections.abc import Callable

import cv2
import numpy as np
from PIL import Image

from critfps_cli.console import print_table
from experiment.display.pacing import Cadence, play
from experiment.display.window import Window, open_window
from experiment.study.scenes import scene_of
from experiment.study.settings import Study
from stimuli.scene import Scene
from tests.stimuli.literal import texture
from tests.virtual_screen import virtual_screen

SPEED_DEG_S, EXPOSURE_MS = 48.3, 25


def median_ms(work: Callable[[int], object], repeats: int) -> float:
    seconds = []
    for number in range(repeats):
        start_s = time.perf_counter()
        work(number)
        seconds.append(time.perf_counter() - start_s)
    return 1000 * float(np.median(seconds))


def highest_rate_hz(window: Window, scene: Scene) -> int:
    """In steps of 5 Hz: the mean rate over two seconds is within 1% of its target."""

    def holds(rate_hz: int) -> bool:
        log = play(
            window,
            Cadence(rate_hz, 1, counted=False, tolerance_ms=1),
            lambda frame: scene.frame(frame / rate_hz),
            lambda log: len(log.returned_s) > 2 * rate_hz,
            lead_in_s=0.1,
        )
        return np.diff(log.returned_s).mean() * rate_hz < 1.01

    return next((rate_hz for rate_hz in range(90, 0, -5) if holds(rate_hz)), 0)


def measure(window: Window, picture: np.ndarray, gamma: float | None) -> list[str]:
    Image.fromarray(picture).save(file := io.BytesIO(), "BMP")
    settings = {"display": {"gamma": gamma}, "stimulus": {"pattern": "image", "image": "texture"}}
    study = Study.model_validate(settings).with_pictures({"texture": file.getvalue()})
    scene, light = scene_of(study, "", SPEED_DEG_S, EXPOSURE_MS), picture.astype(np.float32)
    blur = np.ones((1, round(np.ptp(scene.motion.travelled_px(0)))), np.float32)
    figures = (
        median_ms(lambda _: scene_of(study, "", SPEED_DEG_S, EXPOSURE_MS), 7),
        median_ms(lambda frame: scene.frame(frame / 47), 100),
        median_ms(lambda frame: cv2.filter2D(np.roll(light, frame, 1), -1, blur), 15),
    )
    name = f"{'colour' if picture.ndim == 3 else 'grey'}{f', gamma {gamma}' if gamma else ''}"
    return [name, *(f"{ms:.1f}" for ms in figures), str(highest_rate_hz(window, scene))]


def main() -> None:
    colour = texture(1920, 1080)
    with virtual_screen(1920, 1080) as screen:
        os.environ.update(screen)
        with open_window(Study()) as window:
            rows = [measure(window, picture, gamma) for picture in (colour[:, :, 0], colour) for gamma in (None, 2.2)]
    print_table(["picture", "preparing (ms)", "a frame (ms)", "shift and filter (ms)", "highest rate (Hz)"], rows)


if __name__ == "__main__":
    main()
