"""Frame timing beside stock PsychoPy, by software timestamps.

Run from the project's root: python -m benchmarks.timing
It uses a virtual 1920 x 1080 screen, or with --real-display the one in front of you.
"""

import contextlib
import os
import sys
import time
from typing import Any

import numpy as np

from critfps_cli.console import print_table
from experiment.display.pacing import FlipLog, cadence_for, play
from experiment.display.window import Window, import_psychopy, open_window
from experiment.frame_plans import EvenFrames
from experiment.study.scenes import scene_of
from experiment.study.settings import Study
from tests.virtual_screen import virtual_screen

RATES_HZ = (10, 20, 30, 40, 50, 60, 70, 80, 90)
SECONDS_A_RATE = 8
STUDY = Study()
BAR = scene_of(STUDY, "", 48.3, 25)


def ours(window: Window, rate_hz: float) -> FlipLog:
    cadence = cadence_for(STUDY, EvenFrames(rate_hz), refresh_verified=False)
    flips = SECONDS_A_RATE * rate_hz * cadence.flips_per_frame
    log = play(
        window,
        cadence,
        lambda frame: BAR.frame(frame / rate_hz),
        lambda log: STUDY.keys.pause in window.key_presses() or len(log.returned_s) >= flips,
        lead_in_s=STUDY.procedure.gap_s,
    )
    return FlipLog(log.submitted_s[:: cadence.flips_per_frame], log.returned_s[:: cadence.flips_per_frame])


def stock(psychopy: Any, window: Any, rate_hz: float) -> FlipLog:
    """The usual recipe: draw an ImageStim, wait out the rest of the period since the last flip, flip."""
    image, log = psychopy.visual.ImageStim(window, size=window.size, units="pix"), FlipLog()
    window.flip()
    last_flip_s = time.perf_counter()
    for frame in range(round(SECONDS_A_RATE * rate_hz / 2)):
        image.image = np.tile(BAR.frame(frame / rate_hz).pixels / 127.5 - 1, (2, 1))
        image.draw()
        psychopy.core.wait(1 / rate_hz - (time.perf_counter() - last_flip_s))
        log.submitted_s.append(time.perf_counter())
        window.flip()
        log.returned_s.append(last_flip_s := time.perf_counter())
    return log


def errors_us(logs: dict[int, FlipLog], stamp: str) -> np.ndarray:
    return 1e6 * np.concatenate([np.abs(np.diff(getattr(log, stamp)) - 1 / rate) for rate, log in logs.items()])


def mean_rate_hz(log: FlipLog) -> float:
    return (len(log.returned_s) - 1) / (log.returned_s[-1] - log.returned_s[0])


def main() -> None:
    with open_window(STUDY) as window:
        logs = {"critfps": {rate_hz: ours(window, rate_hz) for rate_hz in RATES_HZ}}
        print(f"Renderer: {window.renderer}. Software timestamps.\n")
    psychopy = import_psychopy()
    with contextlib.closing(psychopy.visual.Window((1920, 1080), fullscr=True, checkTiming=False)) as plain:
        logs["stock"] = {rate_hz: stock(psychopy, plain, rate_hz) for rate_hz in RATES_HZ}
    print_table(
        ["target (Hz)", *logs],
        [[str(rate), *(f"{mean_rate_hz(own[rate]):.3f}" for own in logs.values())] for rate in RATES_HZ],
    )
    print()
    print_table(
        ["period error (µs)", "median", "95%", "99%"],
        [
            [
                f"{name}, {stamp.removesuffix('_s')}",
                *(f"{q:.1f}" for q in np.percentile(errors_us(own, stamp), [50, 95, 99])),
            ]
            for stamp in ("submitted_s", "returned_s")
            for name, own in logs.items()
        ],
    )
    for stamp in ("submitted_s", "returned_s"):
        ours_us, stock_us = (np.median(errors_us(own, stamp)) for own in logs.values())
        print(f"Stock's median over ours, {stamp.removesuffix('_s')}: {stock_us / ours_us:.0f}")


if __name__ == "__main__":
    with contextlib.ExitStack() as stack:
        if "--real-display" not in sys.argv:
            os.environ.update(stack.enter_context(virtual_screen(1920, 1080)))
        main()
