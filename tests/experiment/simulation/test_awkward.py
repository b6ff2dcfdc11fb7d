import hashlib
from random import Random

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from experiment.simulation.observers import Habits, Observer
from experiment.simulation.population import Population
from experiment.simulation.sessions import draw_observers, simulate_session
from experiment.variables.frame_rate import FRAME_RATE
from tests.critfps.model.test_coverage import COVARIANCE, MODEL
from tests.experiment.helpers import study_of


def thresholds_hz(people, cells):
    return np.array([[each.threshold(*cell) for cell in cells] for each in people])


def test_awkward_people_differ_in_their_slopes_and_change_between_sessions():
    people = draw_observers(Population(study=study_of(), is_awkward=True), 500, sessions=2)
    first, second = (thresholds_hz(people[start::2], [(0, 15), (1, 15), (0, 25)]) for start in (0, 1))
    assert (first[:, 1:] - first[:, :1]).std(axis=0) == pytest.approx([0.1, 0.5], rel=0.1)
    assert np.ptp(second - first, axis=1).max() < 1e-9 and (second - first).std() == pytest.approx(1.6, rel=0.1)
    assert people[0].habits == people[1].habits != people[2].habits


def test_people_are_drawn_from_a_models_own_covariance():
    population = Population(study=study_of(), model=MODEL)
    values_hz = thresholds_hz((population.draw("", Random(n)) for n in range(2000)), [(0, 5), (0, 25), (1, 5)])
    own = np.linalg.solve([[1, 0.005, 0], [1, 0.025, 0], [1, 0.005, 1]], values_hz.T).T
    assert own.var(axis=0) == pytest.approx(np.diagonal(COVARIANCE), rel=0.1)
    assert np.corrcoef(own.T)[1, 2] == pytest.approx(-0.2, abs=0.06) and "0.1 Hz per deg/s" in str(
        population.assumptions()
    )


def test_habits_give_the_choices_of_signal_detection_theory():
    study = study_of(blocks=[["A"]], procedure={"task": "compare", "method": "constant", "trials_per_set": 15})
    observer = Observer("", lambda *_: 100, None, habits=Habits(exponent=1.3, order_bias=0.75, miss_rate=0.1))
    for each in simulate_session(study, observer).answered:
        trial, sign = each.trial, 1 if each.trial.reference_is == "second" else -1
        z = 0.67449 * ((1 / trial.level - 1 / 144) / (1 / 100 - 1 / 144)) ** 1.3
        expected = 0.9 * stats.norm.cdf(z + sign * 0.67449) + 0.1 * (0.5 + 0.25 * sign)
        assert observer.p_detected(trial, FRAME_RATE, 0.5) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(("task", "digest"), [("jerky", "488ed9c42acc"), ("compare", "f87cdbde5b25")])
def test_without_the_new_options_a_seed_gives_the_released_answers(cli, tmp_path, task, digest):
    """Release 9f00b8c gave these digests."""
    (tmp_path / "study.toml").write_text(
        f'blocks = [["A", "I"]]\n[procedure]\ntask = "{task}"\n[conditions.a]\n[conditions.b]'
    )
    assert (
        cli("simulate", tmp_path / "study.toml", "--participants", 2, "--seed", 5, "--out", tmp_path / "data").status
        == 0
    )
    answers = pd.concat(map(pd.read_csv, sorted((tmp_path / "data" / "data").iterdir()))).response
    assert hashlib.sha256("".join(answers).encode()).hexdigest()[:12] == digest
