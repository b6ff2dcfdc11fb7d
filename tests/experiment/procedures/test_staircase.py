import random
import sys
from collections import Counter

import numpy as np
import pytest

from analysis.thresholds.reversals import single_staircase
from experiment.procedures.staircase import Staircase
from experiment.simulation.observers import Observer
from experiment.simulation.sessions import simulate_session
from experiment.study.settings import Study
from tests.experiment.helpers import study_of


def answer_until_finished(staircase, respond):
    levels_hz = []
    while not staircase.finished:
        levels_hz.append(staircase.level)
        staircase.record(staircase.level, respond(staircase.level) == "jerky")
    return levels_hz


@pytest.mark.skipif(sys.version_info >= (3, 13), reason="PsychoPy needs an older Python")
def test_levels_and_reversals_equal_psychopys(monkeypatch):
    monkeypatch.setattr(sys, "argv", ["test"])
    from psychopy import data

    unlimited = study_of(procedure={"max_trials_per_set": 1000, "max_trials_at_bound": 1000})
    for seed in range(300):
        draw = random.Random(seed)
        p_jerky, answers, ours = draw.uniform(0.15, 0.85), [], Staircase(unlimited)
        theirs = data.StairHandler(
            20, stepSizes=[10, 10, 10, 10, 2], nReversals=16, nTrials=0, nUp=1, nDown=1, stepType="lin",
            minVal=10, maxVal=90, autoLog=False, originPath=-1,
        )  # fmt: skip
        for level_hz in theirs:
            assert not ours.finished and ours.level == level_hz
            answers.append(draw.random() < p_jerky)
            theirs.addResponse(0 if answers[-1] else 1)
            ours.record(level_hz, answers[-1])
        assert ours.finished and ours.reversals == theirs.reversalIntensities
        assert (
            single_staircase(np.array(theirs.intensities), np.array(answers)).runs[0].reversals.tolist()
            == theirs.reversalPoints
        )


@pytest.mark.parametrize(
    ("response", "reason"),
    [("jerky", "still jerky at the highest rate, 90 Hz"), ("smooth", "still smooth at the lowest rate, 10 Hz")],
)
def test_a_constant_answer_ends_with_a_reason(response, reason):
    staircase = Staircase(Study())
    assert len(answer_until_finished(staircase, lambda _: response)) <= 13
    assert str(staircase.failure) == reason


def test_in_a_forced_choice_a_wrong_answer_moves_three_times_as_far_as_a_right_one():
    staircase, levels_hz = Staircase(study_of(procedure={"task": "compare", "start_hz": 60})), []
    for is_right in (True, False):
        staircase.record(staircase.level, is_right)
        levels_hz.append(staircase.level)
    assert levels_hz == [70, 40]


def test_the_trial_cap_ends_a_set():
    staircase = Staircase(study_of(procedure={"max_trials_per_set": 17}))
    answer_until_finished(staircase, lambda rate_hz: "jerky" if rate_hz < 65 else "smooth")
    assert str(staircase.failure).endswith("reversals in 17 trials")


def test_on_a_fixed_display_it_moves_along_the_levels():
    staircase = Staircase(study_of(display={"refresh": "fixed", "max_hz": 240}))
    levels_hz = answer_until_finished(staircase, lambda rate_hz: "jerky" if rate_hz < 45 else "smooth")
    assert levels_hz[:6] == [20, 30, 40, 48, 40, 48]


@pytest.mark.parametrize("finished_sets", ["leave", "stay"])
def test_finished_sets_leave_or_stay(finished_sets):
    study = study_of(design={"finished_sets": finished_sets})
    tests = [
        each
        for each in simulate_session(study, Observer("x", lambda *_: 45, lambda *_: 3)).answered
        if each.trial.kind == "test"
    ]
    last, reversals = {}, Counter()
    for each in tests:
        reversals[each.trial.stimulus_set.label] += (
            last.get(each.trial.stimulus_set.label, each.answer.response) != each.answer.response
        )
        last[each.trial.stimulus_set.label] = each.answer.response
    assert min(reversals.values()) == 16
    assert (max(reversals.values()) == 16) == (finished_sets == "leave")
    assert [each.trial.block for each in tests] == sorted(each.trial.block for each in tests)
    assert len({each.trial.stimulus_set.label for each in tests[:12]}) > 2
