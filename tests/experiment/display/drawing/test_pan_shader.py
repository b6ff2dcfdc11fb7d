"""The shader in a real window. The software renderer runs it, under the name of a graphics card."""

import itertools
import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor
from unittest import mock

import numpy as np
import pytest

from experiment.display.drawing import pan_shader
from experiment.display.presenter import WindowPresenter
from experiment.display.timing import FlipTraits
from experiment.display.window import import_psychopy, open_window
from experiment.frame_plans import EvenFrames
from experiment.procedures.schedule import build_trial
from experiment.study.scenes import scene_of
from experiment.trials import Proposal
from stimuli.luminance import transfer_from_gamma
from stimuli.pan import PanFrame
from stimuli.scene import Frame
from tests import virtual_screen
from tests.experiment.display.pictures import picture_study
from tests.experiment.helpers import FakeClock
from tests.stimuli import literal

pytestmark = [pytest.mark.window, virtual_screen.required]

SIZE_PX = 131, 47
DISPLAY = {"width_px": 131, "height_px": 47, "width_cm": 4}  # 40 pixels in a degree, as in the thesis
SPEED_PX_S_PER_DEG_S = 131 / np.degrees(2 * np.arctan(2 / 70))
DIRECTIONS = {"right": (1, 1), "left": (1, -1), "down": (0, 1), "up": (0, -1)}
# Each with the gamma that it amounts to.
TRANSFERS = [
    ({}, 1),
    ({"gamma": 2.8}, 2.8),
    ({"luminance_table": [[code, 0.3 + 100 * (code / 255) ** 2.2] for code in (0, 40, 130, 255)]}, 2.2),
]
# The thesis's, a still, steps too long for even weights, and a blur that laps the screen.
MOTIONS = [(48.3, 5), (6, 0), (400, 3), (300, 12)]
COLOUR = literal.texture(*SIZE_PX)
NO_WHOLE_FRAMES = mock.patch.object(PanFrame, "pixels", side_effect=AssertionError("the processor computed a frame"))

window = gl = None  # in the window's process


def _open(environment):
    global window, gl, opened
    os.environ.update(environment)
    gl = import_psychopy().gl
    gl.gl_info.get_renderer = lambda: "Fake graphics card"
    window = (opened := open_window(picture_study(display=DISPLAY))).__enter__()


@pytest.fixture(scope="module")
def in_window():
    """Call a function in the process that has the one window of all these tests."""
    with (
        virtual_screen.virtual_screen(*SIZE_PX) as screen,
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _open, (screen,)) as process,
    ):
        yield lambda function, *arguments: process.submit(function, *arguments).result()


def drawn(study, speed_deg_s, exposure_ms, time_s):
    with NO_WHOLE_FRAMES:
        window.draw(scene_of(study, "", speed_deg_s, exposure_ms).frame(time_s))
    return window.read_back()


def simulated(picture, direction, speed_deg_s, exposure_ms, time_s, gamma):
    light_at = literal.pan((picture / 255) ** gamma, *DIRECTIONS[direction])
    return np.atleast_3d(literal.recorded(light_at, speed_deg_s * SPEED_PX_S_PER_DEG_S, exposure_ms, time_s, gamma))


@pytest.mark.parametrize("direction", DIRECTIONS)
@pytest.mark.parametrize("picture", [COLOUR, COLOUR[:, :, 0]], ids=["colour", "grey"])
def test_the_cards_frames_match_a_literal_simulation(in_window, picture, direction):
    turn = list(DIRECTIONS).index(direction)  # over the directions, each motion meets each transfer
    for number, motion in enumerate(MOTIONS):
        display, gamma = TRANSFERS[(number + turn) % len(TRANSFERS)]
        study, time_s = picture_study(picture, {"direction": direction}, display=DISPLAY | display), 61.237 * number
        expected = simulated(picture, direction, *motion, time_s, gamma)
        assert np.abs(in_window(drawn, study, *motion, time_s) - expected).max() <= 2


@pytest.mark.parametrize(("direction", "gaze"), list(itertools.product(DIRECTIONS, ["fixation", "pursuit"])))
def test_a_gaze_mark_lies_over_the_cards_frame(in_window, direction, gaze):
    study = picture_study(COLOUR, {"direction": direction, "gaze": gaze}, display=DISPLAY | {"gamma": 2.2})
    scene = scene_of(study, "", 48.3, 3)
    time_s = 1.5 * scene.motion.length_px / scene.motion.speed_px_s  # the target is half way over the edge
    bare = simulated(COLOUR, direction, 48.3, 3, time_s, 2.2)
    if gaze == "pursuit":  # the target is a part of the picture, so the literal simulation blurs it too
        expected = simulated(scene.target.painted_on(COLOUR), direction, 48.3, 3, time_s, 2.2)
    else:
        expected = Frame(np.rint(bare).astype(np.uint8), scene.blank.marks).image(SIZE_PX).astype(int)
    assert np.abs(in_window(drawn, study, 48.3, 3, time_s) - expected).max() <= 2 < np.abs(expected - bare).max()


def uploads_of_a_comparison():
    """In order: the pixels of each upload, and None for each flip of a moving frame. The question is left out."""
    procedure = {"task": "compare", "duration_s": 0.2, "gap_s": 0}
    study, events = picture_study(COLOUR, {"gaze": "pursuit"}, display=DISPLAY, procedure=procedure), []

    def watched(name, width_at):
        real = getattr(gl, name)

        def upload(*arguments):
            events.append(arguments[width_at] * arguments[width_at + 1])
            real(*arguments)

        return mock.patch.object(gl, name, upload)

    def draw(frame, real=window.draw, **options):
        real(frame, **options)
        events.extend([None] if frame and isinstance(frame.content, PanFrame) else [])

    stand_ins = {"draw": draw, "key_presses": lambda: ["f"], "show_text": lambda _text: None}
    proposal = Proposal(block=1, stimulus_set=study.set_of("V"), level=10)
    trial = build_trial(study, proposal, EvenFrames(10), reference_is="first", starts_s=[0.3, 0.1])
    with (
        watched("glTexImage2D", 3),
        watched("glTexSubImage2D", 4),
        mock.patch.multiple(window, **stand_ins),
        NO_WHOLE_FRAMES,
    ):
        assert WindowPresenter(window, study, FlipTraits(), clock=FakeClock()).show_trial(trial).reference_timing
    return events


def test_a_picture_is_uploaded_once_before_both_showings_of_a_comparison(in_window):
    events = in_window(uploads_of_a_comparison)
    assert events[: events.index(None)].count(131 * 47) == 2  # its light, and the sum of its shifts
    later = [size for size in events[events.index(None) :] if size]
    assert events.count(None) > 40 and [size for size in later if size > 22] == [47 * 47, 21 * 21]  # the "2", its cue


def path_of_a_card_with(fault):
    def with_source(old, new):
        return mock.patch.object(pan_shader, "_FRAGMENT_SHADER", pan_shader._FRAGMENT_SHADER.replace(old, new))

    def small_limit(_name, value):
        value._obj.value = 4096

    faults = {
        "software": mock.patch.object(gl.gl_info, "get_renderer", lambda: "llvmpipe"),
        "no floats": mock.patch.object(gl.gl_info, "have_extension", lambda name: "float" not in name),
        "small textures": mock.patch.object(gl, "glGetIntegerv", small_limit),
        "no shaders": mock.patch.object(gl, "glCreateProgram", gl.lib.missing_function("glCreateProgram", "2.0")),
        "compiler": with_source("#version 120", "#version 999"),
        "linker": with_source("main()", "other()"),
        "a pixel's shift": with_source("gl_FragCoord.x", "gl_FragCoord.x + 1.0"),
        "short loops": with_source("n < term_count", "n < min(term_count, 32.0)"),
        "coarse darks": with_source("max(sum, 0.0)", "floor(sum * 4096.0) / 4096.0"),
    }
    with faults[fault]:
        usable, path = pan_shader.verified_pan_shader(gl, SIZE_PX, transfer_from_gamma(2.2))
    return usable is not None, str(path)


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("software", "software or virtual"),
        ("no floats", "no float textures"),
        ("small textures", "end at 4096 px"),
        ("no shaders", "glCreateProgram"),
        ("compiler", "does not compile (0:"),
        ("linker", "does not link"),
        ("a pixel's shift", "levels wrong"),
        ("short loops", "levels wrong"),
        ("coarse darks", "levels wrong"),
    ],
)
def test_a_faulty_card_leaves_pictures_to_the_processor(in_window, fault, words):
    is_usable, path = in_window(path_of_a_card_with, fault)
    assert not is_usable and path.startswith("drawn by the processor") and words in path
