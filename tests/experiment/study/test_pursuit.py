import re
from dataclasses import replace

import numpy as np
import pytest

from experiment.checks.cautions import pursuit_cautions
from experiment.display.presenter import WindowPresenter
from experiment.display.timing import FlipTraits
from experiment.frame_plans import EvenFrames
from experiment.procedures.schedule import Schedule
from experiment.sets import THESIS_SETS
from experiment.study.scenes import scene_of
from tests.experiment.helpers import FakePanel, is_moving, starts_s, study_of
from tests.stimuli.test_surround import SIZE_PX, noise_study, small_study

DIM = {"bar_level": 20, "background_level": 10, "gap_level": 15, "gaze": "pursuit"}
"""Only the target's core is brighter than 100."""


def followed(pattern, direction="right", **settings):
    stimulus = DIM | {"direction": direction, "cycles_per_deg": 0.1}
    if pattern == "image":
        return noise_study([20], stimulus=stimulus, **settings)
    return small_study(stimulus=stimulus | {"pattern": pattern}, **settings)


def core_px(frame, axis):
    return np.flatnonzero((frame.image(SIZE_PX) > 100).any(axis))


@pytest.mark.parametrize("pattern", ["bar", "grating", "image"])
def test_the_targets_core_keeps_its_level_at_every_set(pattern):
    study = followed(pattern)
    for used in THESIS_SETS.values():
        image = scene_of(study, "", *used.cell[:2]).frame(0.123).image(SIZE_PX)
        assert np.count_nonzero(image >= 15 + 128 - 1) >= 3 * 5  # a core of 5 by 5 px, whose two ends lie within pixels


@pytest.mark.parametrize("task", ["jerky", "compare"])
@pytest.mark.parametrize("direction", ["right", "left", "down", "up"])
@pytest.mark.parametrize("pattern", ["bar", "grating", "image"])
def test_the_target_starts_on_a_still_cue_and_the_advised_duration_fits(pattern, direction, task):
    settings = {"blocks": [["C"]], "procedure": {"task": task, "duration_s": 3, "gap_s": 0.1}}
    (caution,) = pursuit_cautions(followed(pattern, direction, **settings))
    settings["procedure"]["duration_s"] = duration_s = float(re.search(r"duration_s = ([\d.]+)", caution)[1])
    study, axis = followed(pattern, direction, **settings), int(direction in ("down", "up"))
    assert not list(pursuit_cautions(study)) and duration_s * 48.3 > 0.7 * 46.4 * SIZE_PX[axis] / 640
    panel = FakePanel(144, 30, size_px=SIZE_PX)
    panel.press_at((9, "f"))
    trial = Schedule(study, study.blocks, f"{pattern} {direction}").next_trial()
    trial = replace(
        trial, reference=trial.reference and replace(trial.reference, plan=EvenFrames(30))
    )  # fewer frames to look at
    presenter = WindowPresenter(panel, study, FlipTraits(), clock=panel.clock)
    presenter.show_trial(trial)
    shown = {id(frame): (at_s, frame) for at_s, frame, _ in panel.lit[::-1] if frame}
    times_s, frames = zip(*sorted(shown.values(), key=lambda each: each[0]), strict=True)
    cues = [index for index, frame in enumerate(frames) if not is_moving(frame)]
    assert len(cues) == len(trial.showings) == 1 + (task == "compare")
    for cue, end in zip(cues, [*cues[1:], None], strict=True):
        cores_px = [core_px(frame, axis) for frame in frames[cue:end]]
        steps_px = np.diff([each.mean() for each in cores_px]) * (-1 if direction in ("left", "up") else 1)
        assert times_s[cue + 1] - times_s[cue] >= 0.6 and abs(steps_px[0]) <= 1
        assert steps_px[1:].min() > 0 and max(map(np.ptp, cores_px)) < 40


def test_starts_still_scatter_where_there_is_room_and_an_endless_showing_is_named():
    study = followed("grating", blocks=[["G"]], procedure={"task": "compare"})
    drawn_s = [starts_s(Schedule(study, [["G"]], str(seed)).next_trial()) for seed in range(50)]
    assert 6 * np.ptp(drawn_s) > 0.9 * (46.4 - 2 * 6)
    assert "set G" in next(pursuit_cautions(followed("bar", blocks=[["G"]])))
    assert not list(pursuit_cautions(study_of())) + list(pursuit_cautions(followed("bar", rules="first")))
