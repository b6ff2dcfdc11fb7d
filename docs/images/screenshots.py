"""Makes trial.png and report.png with the installed `critfps` command.

Run on Linux, with Xvfb, xdotool and Chromium installed: python docs/images/screenshots.py
"""

import contextlib
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from PIL import Image, ImageGrab

CRITFPS = Path(sys.executable).with_name("critfps")
HERE = Path(__file__).resolve().parent
WIDTH_PX = 720
HEIGHT_PX = 405
GAP_PX = 12
REPORT_SIZE_PX = (1000, 1290)
TIMEOUT_S = 180
STUDY = f"""
blocks = [["F"]]

[display]
width_px = {WIDTH_PX}
height_px = {HEIGHT_PX}

[procedure]
duration_s = 4
practice_trials = 0
"""


@contextlib.contextmanager
def running(*command: str | Path, **options) -> Iterator[subprocess.Popen]:
    with subprocess.Popen(command, **options) as process:
        try:
            yield process
        finally:
            process.terminate()


def await_screen(display: str, is_wanted: Callable[[np.ndarray], bool], key: str | None = None) -> Image.Image:
    """The first screen that is wanted. Until then, `key` is pressed again and again."""
    deadline_s = time.monotonic() + TIMEOUT_S
    while not is_wanted(np.array(screen := ImageGrab.grab(xdisplay=display).convert("L"))):
        if time.monotonic() > deadline_s:
            sys.exit("The session did not reach the wanted screen.")
        if key:
            subprocess.run(["xdotool", "key", key], env=os.environ | {"DISPLAY": display}, check=True)
        time.sleep(0.1)
    return screen


def shows_bar_in_middle(pixels: np.ndarray) -> bool:
    return pixels[0, WIDTH_PX // 2] == 255


def shows_text(pixels: np.ndarray) -> bool:
    """Text never reaches the top row, and the bar always does."""
    return pixels.any() and not pixels[0].any()


def capture_trial(folder: Path) -> Image.Image:
    """A showing, and beside it the question that follows."""
    (folder / "lab.toml").write_text(STUDY)
    xvfb = ("Xvfb", "-displayfd", "1", "-nolisten", "tcp", "-noreset", "-screen", "0", f"{WIDTH_PX}x{HEIGHT_PX}x24")
    with running(*xvfb, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as server:
        display = f":{int(server.stdout.readline())}"
        session = ("run", "lab.toml", "--participant", "1", "--pilot")  # a virtual screen is unfit for real data
        with running(CRITFPS, *session, cwd=folder, env=os.environ | {"DISPLAY": display}):
            showing = await_screen(display, shows_bar_in_middle, key="space")
            question = await_screen(display, shows_text)
    both = Image.new("L", (2 * WIDTH_PX + GAP_PX, HEIGHT_PX), "white")
    both.paste(showing, (0, 0))
    both.paste(question, (WIDTH_PX + GAP_PX, 0))
    return both


def capture_report(folder: Path) -> Image.Image:
    """The top of the report on six simulated observers."""
    for arguments in (("simulate", "--participants", "6", "--out", "data"), ("analyze", "data", "--out", "results")):
        subprocess.run([CRITFPS, *arguments], cwd=folder, check=True)
    options = [
        "--headless",
        "--hide-scrollbars",
        "--disable-background-networking",
        f"--user-data-dir={folder / 'web'}",
    ]
    if os.geteuid() == 0:  # Chromium has no sandbox for root, as in a container
        options.append("--no-sandbox")
    options += ["--window-size={},{}".format(*REPORT_SIZE_PX), f"--screenshot={folder / 'page.png'}"]
    page = (folder / "results" / "report.html").as_uri()
    subprocess.run(["chromium", *options, page], check=True, stderr=subprocess.DEVNULL, timeout=TIMEOUT_S)
    with Image.open(folder / "page.png") as screenshot:
        return screenshot.convert("RGB").quantize(128)  # a palette makes the file much smaller


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        capture_trial(Path(scratch)).save(HERE / "trial.png", optimize=True)
        capture_report(Path(scratch)).save(HERE / "report.png", optimize=True)
