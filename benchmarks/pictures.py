"""The time that a picture's frame takes us, on the processor's path and on the graphics card's.

Run from the project's root: python -m benchmarks.pictures [--rates]

It runs on a virtual screen, whose software renderer stands in for a card. Drawing is clipped to one pixel on both
paths, so the times are those of computing, uploading and issuing a frame, and not of the renderer's filling it.
--rates also finds the highest rate that the virtual screen holds on the processor's path, which takes minutes.
"""

import multiprocessing
import os
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor

import cv2
import numpy as np

from critfps_cli.console import print_table
from experiment.display.drawing.painter import Painter
from experiment.display.drawing.pan_shader import PanShader
from experiment.display.pacing import Cadence, play
from experiment.display.window import Window, import_psychopy, open_window
from experiment.frame_plans import EvenFrames
from experiment.study.scenes import scene_of
from experiment.study.settings import Study
from stimuli.scene import Scene
from tests.experiment.display.pictures import picture_study
from tests.stimuli.literal import texture
from tests.virtual_screen import virtual_screen

SPEED_DEG_S, EXPOSURE_MS, RATE_HZ = 48.3, 25, 47
ROUNDS = 9
CASES = [
    ("grey", None, "free"),
    ("grey", 2.2, "free"),
    ("colour", None, "free"),
    ("colour", 2.2, "free"),
    ("grey", None, "fixation"),
    ("grey", None, "pursuit"),
    ("colour", 2.2, "fixation"),
    ("colour", 2.2, "pursuit"),
]


def medians_ms(jobs: list[tuple[Callable[[int], object], int]], finish: Callable[[], object]) -> list[float]:
    """Each job is some work and its repeats in a round. They take turns, since a computer's speed drifts."""
    seconds: list[list[float]] = [[] for _ in jobs]
    for _ in range(ROUNDS):
        for (work, repeats), own in zip(jobs, seconds, strict=True):
            for _ in range(repeats):
                start_s = time.perf_counter()
                work(len(own))
                own.append(time.perf_counter() - start_s)
                finish()
    return [1000 * float(np.median(own)) for own in seconds]


def highest_rate_hz(window: Window, scene: Scene) -> int:
    """In steps of 5 Hz: the mean rate over two seconds is within 1% of its target."""

    def holds(rate_hz: int) -> bool:
        log = play(
            window,
            Cadence(EvenFrames(rate_hz), 1, is_vsync_paced=False, tolerance_ms=1),
            lambda frame: scene.frame(frame / rate_hz),
            lambda log: len(log.returned_s) > 2 * rate_hz,
            lead_in_s=0.1,
        )
        return np.diff(log.returned_s).mean() * rate_hz < 1.01

    return next((rate_hz for rate_hz in range(90, 0, -5) if holds(rate_hz)), 0)


def measure(window: Window, gl, card: Painter, kind: str, gamma: float | None, gaze: str) -> list[str]:
    picture = texture(*window.size_px) if kind == "colour" else texture(*window.size_px)[:, :, 0]
    study, processor = picture_study(picture, {"gaze": gaze}, display={"gamma": gamma}), Painter(gl, window.size_px)

    def new_scene() -> Scene:
        return scene_of(study, "", SPEED_DEG_S, EXPOSURE_MS, window.size_px)

    scene, light = new_scene(), picture.astype(np.float32)
    blur = np.ones((1, round(np.ptp(scene.motion.travelled_px(0)))), np.float32)
    gl.glEnable(gl.GL_SCISSOR_TEST)
    gl.glScissor(0, 0, 1, 1)
    preparing_ms, baseline_ms, processor_ms, card_ms = medians_ms(
        [
            (lambda _: card.prepare(new_scene().frame(0), 1), 1),
            (lambda frame: cv2.filter2D(np.roll(light, frame, 1), -1, blur), 3),
            (lambda frame: processor.frame(scene.frame(frame / RATE_HZ)), 12),
            (lambda frame: card.frame(scene.frame(frame / RATE_HZ)), 60),
        ],
        gl.glFinish,
    )
    gl.glDisable(gl.GL_SCISSOR_TEST)
    return [
        f"{window.size_px[1]}p {kind}{', gamma' if gamma else ''}{'' if gaze == 'free' else f', {gaze}'}",
        *(f"{ms:.3g}" for ms in (preparing_ms, baseline_ms, processor_ms, card_ms)),
        f"{processor_ms / card_ms:.0f}",
        str(highest_rate_hz(window, scene)) if "--rates" in sys.argv else "",
    ]


def measure_all() -> list[list[str]]:
    with open_window(Study()) as window:
        gl = import_psychopy().gl
        card = Painter(gl, window.size_px, PanShader(gl, window.size_px))
        return [measure(window, gl, card, *case) for case in CASES]


def main() -> None:
    rows = []
    for size_px in ((1920, 1080), (2560, 1440)):
        with virtual_screen(*size_px) as screen:
            os.environ.update(screen)
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:  # pyglet keeps to one screen
                rows += process.submit(measure_all).result()
    print_table(
        ["picture", *(f"{name} (ms)" for name in ("preparing", "baseline", "processor", "card")), "ratio", "rate (Hz)"],
        rows,
    )


if __name__ == "__main__":
    main()
