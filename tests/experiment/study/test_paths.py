import json

import numpy as np
import pandas as pd
import pytest
from PIL import Image

from experiment.display.presenter import WindowPresenter
from experiment.procedures.schedule import Schedule
from experiment.storage.record import derived_fields
from experiment.study.file import load_study, study_from_settings
from experiment.study.scenes import scene_of
from tests.experiment.helpers import FakePanel, is_moving, sit_once, study_of, traits_of
from tests.stimuli.literal import texture

DISPLAY = {"width_px": 320, "height_px": 180}
DIRECTIONS = ("right", "left", "down", "up")


@pytest.mark.parametrize("direction", DIRECTIONS)
@pytest.mark.parametrize("look", [{}, {"width_deg": 0.15}, {"width_deg": 2, "height_deg": 3, "gaze": "pursuit"}])
def test_a_centred_bar_is_in_the_middle_at_half_time(direction, look):
    stimulus = {"direction": direction, "path": "centred", **look}
    study = study_of(display=DISPLAY, stimulus=stimulus, procedure={"duration_s": 1.3})
    for speed_deg_s in (0.7, 11, 80):
        image = scene_of(study, "", speed_deg_s, 0).frame(0.65).image((320, 180)).astype(float)
        along = image.sum(axis=int(direction in ("down", "up")))
        assert np.average(np.arange(len(along)) + 0.5, weights=along) == pytest.approx(len(along) / 2, abs=0.02)


@pytest.mark.parametrize("direction", DIRECTIONS)
@pytest.mark.parametrize("look", ['pattern = "grating"', 'pattern = "image"\nimage = "p.png"'])
@pytest.mark.parametrize("gaze", ["free", "pursuit"])
def test_a_centred_grating_or_picture_is_unshifted_at_half_time(tmp_path, direction, look, gaze):
    Image.fromarray(texture(320, 180)).save(tmp_path / "p.png")
    images = []
    for path, time_s in (("wrapping", 0), ("centred", 0.4)):
        (tmp_path / "s.toml").write_text(
            f"display = {{width_px = 320, height_px = 180}}\nprocedure.duration_s = 0.8\n[stimulus]\n{look}\n"
            f'path = "{path}"\ndirection = "{direction}"\ngaze = "{gaze}"'
        )
        images.append(scene_of(load_study(tmp_path / "s.toml"), "", 17, 9).frame(time_s).image((320, 180)).astype(int))
    assert np.abs(images[0] - images[1]).max() <= 1


def test_a_centred_path_needs_a_duration():
    with pytest.raises(Exception, match=r"needs procedure\.duration_s"):
        study_from_settings({"stimulus": {"path": "centred"}}, "s")


@pytest.mark.parametrize("direction", ["left", "down"])
@pytest.mark.parametrize("path", ["wrapping", "centred"])
@pytest.mark.parametrize("procedure", [{"duration_s": 0.5}, {"duration_s": 0.5, "task": "compare"}])
def test_the_recorded_approach_is_that_of_the_pixels_shown(direction, path, procedure):
    stimulus = {"direction": direction, "path": path, "width_deg": 1, "height_deg": 2}
    study = study_of(blocks=[["G", "I", "F"]], display=DISPLAY, stimulus=stimulus, procedure=procedure)
    panel, schedule = FakePanel(144, 30, size_px=(320, 180)), Schedule(study, study.blocks, "seed")
    presenter, found = WindowPresenter(panel, study, traits_of(panel, study), clock=panel.clock), []
    for _ in range(8):
        panel.lit.clear()
        panel.press_at((4, "j"))
        trial = schedule.next_trial()
        schedule.record(answered := schedule.with_answer(trial, presenter.show_trial(trial)))
        moving = np.array([is_moving(frame) for _, frame, _ in panel.lit])
        showing_of, recorded = np.cumsum(np.diff(moving, prepend=False) & moving), derived_fields(answered, study)
        for number, showing in enumerate(trial.showings, start=1):
            frames = [panel.lit[flip][1] for flip in np.flatnonzero(moving & (showing_of == number))]
            swept = np.max([frame.pixels.max(axis=int(direction == "down")) for frame in frames], axis=0)
            seen_deg = np.abs(np.flatnonzero(swept) + 0.5 - len(swept) / 2).min() / (320 / 46.4)
            found.append(recorded["reference_" * (showing is not trial.test) + "nearest_to_cross_deg"])
            # Between two frames, a narrow bar can jump over the cross.
            step_deg = showing.speed_deg_s / showing.plan.rate_hz * (found[-1] == 0)
            assert found[-1] == pytest.approx(seen_deg, abs=0.15 + step_deg / 2)
    assert (max(found) == 0) == (path == "centred")


def test_the_record_and_the_table_hold_the_approach(cli, tmp_path):
    (study := tmp_path / "s.toml").write_text('blocks = [["A", "G"]]\nprocedure.duration_s = 1')
    assert cli("simulate", study, "--participants", 1, "--out", tmp_path).status == 0
    table = pd.read_csv(next(tmp_path.glob("data/*.csv")))
    entries = map(json.loads, next(tmp_path.glob("records/*.jsonl")).read_text().splitlines())
    assert [each["nearest_to_cross_deg"] for each in entries if "valid" in each] == table.nearest_to_cross_deg.tolist()
    wanted_deg = (46.4 / 2 - 46.4 / 5 - table.speed_deg_s * (1 - 1 / table.frame_rate_hz)).clip(0)
    assert table.nearest_to_cross_deg.tolist() == pytest.approx(wanted_deg.tolist(), abs=0.01)


def test_centred_sessions_are_not_pooled_with_others(cli, tmp_path):
    for path in ("wrapping", "centred"):
        study = study_of(blocks=[["G"]], stimulus={"path": path}, procedure={"duration_s": 1})
        sit_once(tmp_path, study, participant=path)
    assert "/ centred /" in cli("analyze", tmp_path, "--out", tmp_path / "out").stderr
