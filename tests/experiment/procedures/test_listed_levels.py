import json
import shutil
from collections import Counter

import numpy as np
import pandas as pd
import pytest

from analysis.planning.observer_pool import measure_many
from critfps import InputError
from experiment.checks.measurable import require_measurable
from experiment.simulation.observers import Observer
from experiment.simulation.population import Population
from experiment.simulation.sessions import simulate_session
from experiment.study.file import study_from_settings
from experiment.variables.frame_rate import FRAME_RATE
from tests.experiment.helpers import study_of

LEVELS = [24, 30, 40, 48, 60, 80]
FIXED = {"refresh": "fixed", "max_hz": 240}


def shown(display=FIXED, **procedure):
    study = study_of(blocks=[["A"]], display=display, procedure={"levels": LEVELS[::-1], **procedure})
    require_measurable(study)
    answered = simulate_session(study, Observer("x", lambda *_: 45, lambda *_: 9)).answered
    return [(each.trial.level, each.detected) for each in answered if each.trial.kind == "test"]


@pytest.mark.parametrize(("trials", "each"), [({}, 3), ({"trials_per_set": 12}, 2)])
def test_constant_stimuli_show_each_listed_level_equally_often(trials, each):
    assert Counter(level for level, _ in shown(method="constant", **trials)) == dict.fromkeys(LEVELS, each)


@pytest.mark.parametrize("display", [FIXED, {}])
@pytest.mark.parametrize(("task", "places_back"), [("jerky", 1), ("compare", 3)])
def test_a_staircase_walks_along_the_list(display, task, places_back):
    levels, detected = zip(*shown(display, task=task), strict=True)
    places = np.array([LEVELS.index(level) for level in levels])
    assert places[0] == 0 and len(places) > 16
    assert places[1:].tolist() == (places + np.where(detected, 1, -places_back)).clip(0, 5)[:-1].tolist()


def test_the_bayesian_method_keeps_to_the_list():
    assert {level for level, _ in shown(method="bayesian")} <= set(LEVELS)


@pytest.mark.parametrize(
    ("display", "message"),
    [
        ({"refresh": "fixed", "max_hz": 144}, r"30 Hz evenly.*show 20.571, 24, 28.8, 36, 48, 72, 144 Hz"),
        ({"min_hz": 48, "max_hz": 75}, r"40 Hz evenly.*up to 75 Hz, except between 37.5 and 48 Hz\."),
        ({"max_hz": 75}, r"80 Hz evenly.*up to 75 Hz\."),
    ],
)
def test_a_level_that_cannot_be_shown_evenly_is_refused_with_those_that_can(display, message):
    with pytest.raises(InputError, match=message):
        shown(display)


@pytest.mark.parametrize(
    ("procedure", "message"),
    [
        ({"levels": [30]}, "at least 2"),
        ({"levels": [30, 60, 30.0]}, "twice"),
        ({"levels": [0, 60]}, "1 Hz or more"),
        ({"levels": [30, 60], "constant_levels": 3}, "not both"),
        ({"levels": [30, 90], "task": "compare", "reference_hz": 60}, "above reference_hz"),
    ],
)
def test_a_list_that_makes_no_sense_is_refused(procedure, message):
    with pytest.raises(InputError, match=message):
        study_from_settings({"procedure": procedure}, "study")
    with pytest.raises(InputError, match=r"multiple of the number of levels \(6\)"):
        shown(method="constant", trials_per_set=10)


@pytest.mark.parametrize("method", ["staircase", "constant"])
def test_thresholds_are_recovered_from_listed_rates(method):
    study = study_of(display=FIXED, procedure={"levels": LEVELS, "method": method})
    pool = measure_many(study, Population(study=study), range(30))
    truths, found, (low, high) = (
        np.stack([getattr(each, name) for each in pool], axis=-1) for name in ("truths", "estimated", "interval")
    )
    assert np.abs((found / truths).mean(axis=1) - 1).max() < 0.05 and ((low < truths) & (truths < high)).mean() >= 0.93


@pytest.mark.parametrize(("levels", "is_coarse"), [([24, 30, 60], True), ([24, 30, 40, 48, 60, 72], False)])
def test_a_wide_gap_is_named_and_a_table_needs_no_record(cli, tmp_path, levels, is_coarse):
    (study := tmp_path / "s.toml").write_text(f"procedure.levels = {levels}")
    assert cli("simulate", study, "--participants", 3, "--out", tmp_path / "data").status == 0
    assert ("in a wide gap" in cli("analyze", tmp_path / "data", "--out", tmp_path / "a").stderr) == is_coarse
    assert ("far-apart" in str(json.loads((tmp_path / "a/model.json").read_text())["notes"])) == is_coarse
    shutil.rmtree(tmp_path / "data" / "records")
    assert cli("analyze", tmp_path / "data", "--out", tmp_path / "b").status == 0
    with_record, without = (pd.read_csv(tmp_path / name / "thresholds.csv") for name in "ab")
    assert with_record.equals(without) and set(without.estimator) == {"psychometric"}


def test_the_obvious_rates_of_a_list_can_be_shown_on_a_narrow_display():
    study = study_of(display={"min_hz": 110, "max_hz": 120}, procedure={"levels": [24, 30, 60]})
    require_measurable(study)
    assert [FRAME_RATE.obvious_level(study, detected=each) for each in (True, False)] == [15, 120]
