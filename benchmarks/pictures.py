"""The time that a picture's frame takes us, on the processor's path and on the graphics card's.

Run from the project's root: python -m benchmarks.pictures

It runs on a virtual screen, whose software renderer stands in for a card. Drawing is clipped to one pixel on both
paths, so the times are those of computing, uploading and issuing a frame, and not of the renderer's filling it.
"""

import multiprocessing
import os
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from critfps_cli.console import print_table
from experiment.display.drawing.card import Card
from experiment.display.drawing.painter import Painter
from experiment.display.window import import_psychopy, open_window
from experiment.study.scenes import scene_of
from experiment.study.settings import Study
from tests.experiment.display.pictures import picture_study
from tests.stimuli.literal import texture
from tests.virtual_screen import virtual_screen

SPEED_DEG_S, EXPOSURE_MS, RATE_HZ = 48.3, 25, 47
CASES = [
    ("grey", None, "free"),
    ("grey", 2.2, "free"),
    ("colour", None, "free"),
    ("colour", 2.2, "free"),
    ("colour", 2.2, "fixation"),
    ("colour", 2.2, "pursuit"),
]


def median_ms(work: Callable[[int], object], repeats: int, finish: Callable[[], object]) -> float:
    seconds = []
    for number in range(repeats):
        start_s = time.perf_counter()
        work(number)
        seconds.append(time.perf_counter() - start_s)
        finish()
    return 1000 * float(np.median(seconds))


def measure(gl, processor: Painter, card: Painter, size_px: tuple[int, int], case: tuple) -> list[str]:
    kind, gamma, gaze = case
    picture = texture(*size_px)
    study = picture_study(picture if kind == "colour" else picture[:, :, 0], {"gaze": gaze}, display={"gamma": gamma})

    def new_scene():
        return scene_of(study, "", SPEED_DEG_S, EXPOSURE_MS, size_px)

    scene = new_scene()
    preparing_ms = median_ms(lambda _: card.prepare(new_scene().frame(0), 1), 5, gl.glFinish)
    processor_ms = median_ms(lambda frame: processor.frame(scene.frame(frame / RATE_HZ)), 60, gl.glFinish)
    card_ms = median_ms(lambda frame: card.frame(scene.frame(frame / RATE_HZ)), 300, gl.glFinish)
    name = f"{size_px[1]}p {kind}{', gamma' if gamma else ''}{'' if gaze == 'free' else f', {gaze}'}"
    return [name, f"{preparing_ms:.0f}", f"{processor_ms:.1f}", f"{card_ms:.3f}", f"{processor_ms / card_ms:.0f}"]


def measure_at(size_px: tuple[int, int]) -> list[list[str]]:
    with open_window(Study()):
        gl = import_psychopy().gl
        painters = Painter(gl, size_px), Painter(gl, size_px, Card(gl, size_px))
        gl.glEnable(gl.GL_SCISSOR_TEST)
        gl.glScissor(0, 0, 1, 1)
        return [measure(gl, *painters, size_px, case) for case in CASES]


def main() -> None:
    rows = []
    for size_px in ((1920, 1080), (2560, 1440)):
        with virtual_screen(*size_px) as screen:
            os.environ.update(screen)
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:  # pyglet keeps to one screen
                rows += process.submit(measure_at, size_px).result()
    print_table(["picture", "before a trial (ms)", "processor (ms)", "card (ms)", "ratio"], rows)


if __name__ == "__main__":
    main()
