"""A virtual X screen, and a participant who knows only its pixels and its keyboard."""

import contextlib
import importlib.util
import os
import shutil
import subprocess
import time
from dataclasses import dataclass

import numpy as np
import pytest

_ALL_PLANES = 0xFFFFFFFF
_Z_PIXMAP = 2


_AVAILABLE = shutil.which("Xvfb") and shutil.which("xdotool") and importlib.util.find_spec("psychopy")
required = pytest.mark.skipif(not (_AVAILABLE or os.environ.get("CI")), reason="needs Xvfb, xdotool and PsychoPy")


@contextlib.contextmanager
def virtual_screen(width_px, height_px, *options):
    """Yield the environment of a process that is to use the screen."""
    arguments = ["-displayfd", "1", "-nolisten", "tcp", "-noreset", "-screen", "0", f"{width_px}x{height_px}x24"]
    with subprocess.Popen(
        ["Xvfb", *arguments, *options], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
    ) as server:
        try:
            yield os.environ | {"DISPLAY": f":{int(server.stdout.readline())}"}
        finally:
            server.terminate()


def connect(environment):
    from Xlib.display import Display

    return Display(environment["DISPLAY"])


@dataclass
class Seen:
    step_px: float
    period_s: float
    blur_px: float


class Watcher:
    def __init__(self, environment):
        self._environment = environment
        self._root = connect(environment).screen().root
        self.width_px, self.height_px = (geometry := self._root.get_geometry()).width, geometry.height

    def pixels(self, top_px=0, rows=None):
        return self.colours(top_px, rows)[:, :, 1]

    def colours(self, top_px=0, rows=None):
        data = self._root.get_image(0, top_px, self.width_px, rows or self.height_px, _Z_PIXMAP, _ALL_PLANES).data
        raw = data.encode() if isinstance(data, str) else data
        return np.frombuffer(raw, np.uint8).reshape(-1, self.width_px, 4)[:, :, 2::-1]

    def keys(self, *arguments):
        subprocess.run(["xdotool", *arguments], env=self._environment, check=True)

    def bar(self):
        """The top row if it shows the bar, which always holds a fifth of a white row's light. No text is that high."""
        row = self.pixels(rows=1)[0]
        return row if abs(row.mean() - 51) < 0.5 else None

    def await_bar(self, process):
        """Leave text screens until a trial starts. False means that the session ended first."""
        deadline_s, pressed_s = time.monotonic() + 120, time.monotonic()
        while process.poll() is None and self.bar() is None:
            assert time.monotonic() < deadline_s, "no trial came"
            if time.monotonic() - pressed_s > 0.3:
                self.keys("key", "space")
                pressed_s = time.monotonic()
            time.sleep(0.005)
        return process.poll() is None

    def watch(self, frames=9):
        rows, times_s = [self.bar()], [0]
        while len(rows) <= frames or time.monotonic() - times_s[1] < 0.3:
            if (row := self.bar()) is not None and not np.array_equal(row, rows[-1]):
                rows.append(row)
                times_s.append(time.monotonic())
            time.sleep(0.0005)
        steps_px = np.diff(self._places_px(rows[1:])) % self.width_px
        single = steps_px < 1.5 * steps_px.min()  # a busy computer may make us miss a frame
        blur_px = np.median([np.count_nonzero((row > 0) & (row < 255)) for row in rows]) / 2
        return Seen(steps_px[single].mean(), np.median(np.diff(times_s[1:])[single]), blur_px)

    def _places_px(self, rows):
        return -np.angle(np.fft.rfft(np.array(rows, float))[:, 1]) * self.width_px / (2 * np.pi) % self.width_px

    def watch_to_the_end(self, process):
        """A showing that ends by itself: its step, and where it began."""
        if not self.await_bar(process):
            return None
        rows = []
        while (row := self.bar()) is not None:
            if not rows or not np.array_equal(row, rows[-1]):
                rows.append(row)
            time.sleep(0.0005)
        places_px = self._places_px(rows)
        return min(np.diff(places_px) % self.width_px), places_px[0]

    def answer_question(self, key):
        """Press until the text goes."""
        while not self.pixels().any():
            time.sleep(0.01)
        question = self.pixels()
        while np.array_equal(self.pixels(), question):
            self.keys("key", key)
            time.sleep(0.05)

    def press_until_bar_leaves(self, key):
        deadline_s = time.monotonic() + 30
        while time.monotonic() < deadline_s:
            self.keys("key", key)
            for _ in range(200):
                if self.bar() is None:
                    return
                time.sleep(0.002)
        raise AssertionError(f"{key} did not end the trial")

    def run_session(self, process, speed_px_s, threshold_hz, answers=None):
        """Answer trials, all at one known speed, to the end or until `answers` are given."""
        seen = []
        while self.await_bar(process) and len(seen) != answers:
            seen.append(self.watch())
            self.press_until_bar_leaves("j" if speed_px_s / seen[-1].step_px < threshold_hz else "f")
        return seen
