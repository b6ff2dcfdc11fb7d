"""Whole sessions in a real window, watched by a light meter that sees nothing but the screen."""

import itertools
import time

import numpy as np
import pytest
from PIL import Image

from experiment.display.text_image import text_image
from experiment.study.file import load_study
from experiment.study.scenes import surround_of
from experiment.study.wording import fill
from tests import virtual_screen
from tests.experiment.display.test_window import pilot, record_in
from tests.stimuli.literal import texture

pytestmark = [pytest.mark.window, virtual_screen.required]

SIZE_PX = (480, 270)
LIGHT = (np.arange(256) / 255) ** 2.2
PICTURE = (texture(*SIZE_PX) * [0.5, 0.3, 0.15]).astype(np.uint8)
STUDY = """
blocks = [["E"]]
display = { width_px = 480, height_px = 270, gamma = 2.2 }
design = { adapt_s = 0.5, break_every_trials = 2 }
[procedure]
method = "bayesian"
trials_per_set = 3
practice_trials = 1
min_view_s = 0.2
gap_s = 0.2
"""
SESSIONS = {
    "grating": (
        'task = "compare"\nduration_s = 0.3\nfeedback = true\n'
        '[stimulus]\npattern = "grating"\ncycles_per_deg = 0.3\ngaze = "pursuit"',
        0.5,
    ),
    "picture": ('[stimulus]\npattern = "image"\nimage = "p.png"\ngaze = "fixation"', LIGHT[PICTURE].mean((0, 1))),
}


def luminance(light):
    return np.broadcast_to(light, 3) @ [0.2126, 0.7152, 0.0722]


def mean_light_of(colours):
    counts = np.array([np.bincount(channel, minlength=256) for channel in colours.reshape(-1, 3).T])
    return counts @ LIGHT / counts.sum(axis=1)


def screens_of(study, text):
    inks = (text_image(fill(text, study.keys, tenths / 10), SIZE_PX, ("DejaVu Sans",)) for tenths in range(10))
    return [np.atleast_3d(surround_of(study, "").with_text(ink)) for ink in inks]


@pytest.mark.parametrize(("settings", "mean_light"), SESSIONS.values(), ids=SESSIONS)
@pytest.mark.slow
def test_the_mean_light_stays_the_patterns_through_a_pause_and_a_break(tmp_path, settings, mean_light):
    Image.fromarray(PICTURE).save(tmp_path / "p.png")
    keys, lights, seen, next_press_s = itertools.cycle(["space", "f"]), [], set(), 0
    with virtual_screen.virtual_screen(*SIZE_PX) as screen, pilot(screen, tmp_path, STUDY + settings) as process:
        study, watcher = load_study(tmp_path / "study.toml"), virtual_screen.Watcher(screen)
        texts = {name: screens_of(study, getattr(study.wording, name)) for name in ("paused", "block_break", "closing")}
        deadline_s = time.monotonic() + 180
        while process.poll() is None and time.monotonic() < deadline_s:
            colours = watcher.colours()
            lights.append(luminance(mean_light_of(colours)))
            if time.monotonic() > next_press_s:
                seen |= {name for name, screens in texts.items() if any((colours == each).all() for each in screens)}
                watcher.keys("key", "Escape" if seen == {"block_break"} else next(keys))
                next_press_s = time.monotonic() + 0.4
            time.sleep(0.005)
    assert record_in(tmp_path).finished and seen >= {"paused", "block_break"}
    while_open = np.trim_zeros(np.array(lights))
    assert len(while_open) > 200 and np.abs(while_open / luminance(mean_light) - 1).max() < 0.1
