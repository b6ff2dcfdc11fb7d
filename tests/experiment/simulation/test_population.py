"""The people whom simulate and plan assume, and what a display is said to do to a comparison."""

from random import Random

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from analysis.reading.observers import read_observers
from critfps import InputError
from experiment.checks.measurable import require_measurable
from experiment.simulation.comparison_cautions import comparison_cautions
from experiment.simulation.population import Population
from experiment.study.file import load_study
from experiment.study.presets import study_template
from experiment.variables.frame_rate import FRAME_RATE
from tests.critfps.model.examples import plane
from tests.experiment.helpers import study_of, trial_at


def comparison(max_hz=144, refresh="variable", **procedure):
    procedure = {"task": "compare", "method": "bayesian", "trials_per_set": 20} | procedure
    return study_of(blocks=[["A", "G"]], display={"max_hz": max_hz, "refresh": refresh}, procedure=procedure)


def test_the_same_people_have_the_same_jnd_on_every_monitor():
    for options in ({}, {"model": plane(task="compare", reference_hz=165)}):
        slow, fast = (
            1000 / Population(study=comparison(hz), **options).draw("a", Random(1)).threshold(30, 5) - 1000 / hz
            for hz in (144, 360)
        )
        assert slow == pytest.approx(fast)
    assert Population(study=comparison()).threshold(30, 5) == pytest.approx(1000 / (1000 / 144 + 3.82))


def test_a_given_spread_or_effect_keeps_its_meaning(tmp_path):
    assert Population(study=comparison(), spread=8).draw("a", Random(1)).spread(6, 5) == 8
    (tmp_path / "study.toml").write_text(study_template("luminance"), "utf-8")
    study = load_study(tmp_path / "study.toml")
    assert list(Population(study=study, condition_effect=4).condition_shifts().values()) == [-2, 0, 2]
    by_default = Population(study=study)
    assert list(by_default.condition_shifts().values()) == pytest.approx([0, -5, -10], abs=0.1)
    assert "adds 10 Hz, as Chapiro" in by_default.assumptions()[-1]


def test_a_table_of_jnds_gives_the_frame_time_law(tmp_path):
    (path := tmp_path / "people.csv").write_text("participant,speed_deg_s,exposure_ms,jnd_ms\na,6,5,2\na,48.3,5,5")
    for given in (comparison(240), None):
        study, (observer,) = read_observers(path, given)
        top_hz = study.procedure.reference_hz
        trial = trial_at(study, 80, reference_is="first")
        expected = stats.norm.cdf(0.6745 * (12.5 - 1000 / top_hz) / 5)
        assert observer.p_detected(trial, FRAME_RATE, 0.5) == pytest.approx(expected, abs=1e-5)
    with pytest.raises(InputError, match="needs a study with task"):
        read_observers(path, study_of())


@pytest.mark.parametrize(
    ("study", "said"),
    [
        (comparison(refresh="fixed"), "no rate between 72 Hz and the reference, 144 Hz. So it cannot measure"),
        (comparison(360, "fixed"), "no rate between 180 Hz and the reference, 360 Hz"),
        (study_of(procedure={"task": "compare", "max_hz": 80}), "Raise procedure.max_hz"),
    ],
)
def test_a_gap_below_the_reference_is_named(study, said):
    assert said in next(comparison_cautions(study)) and not list(comparison_cautions(study_of()))


def test_the_share_at_another_pace_is_that_of_the_trials():
    """Of 48, 72, 96, 120 and 144 Hz, only 96 and 120 have no multiple at 144."""
    (caution,) = comparison_cautions(comparison(method="constant", min_hz=48, constant_levels=5))
    assert "About 40% of the trials will flip at another pace" in caution


def test_every_command_speaks_before_any_data_are_collected(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("experiment.display.window.require_window_support", lambda: None)
    monkeypatch.setattr("experiment.session.live.run_live", lambda *_: None)
    path = tmp_path / "study.toml"
    assert "another pace" in cli("init", path, "--preset", "forced-choice").stderr
    simulated = cli("simulate", path, "--participants", 4, "--out", tmp_path / "data")
    trials = pd.concat(map(pd.read_csv, (tmp_path / "data" / "data").iterdir())).query("kind == 'test'")
    assert "Denes" in simulated.stdout and 0.75 < np.mean(trials.correct) < 0.92
    path.write_text(path.read_text("utf-8").replace('refresh = "variable"', 'refresh = "fixed"'), "utf-8")
    assert "cannot measure" in cli("run", path, "--participant", 1).stderr
    planned = cli("plan", path, "--pool", 10, "--studies", 10, "--participants", 4)
    assert "cannot measure" in planned.stderr and "Denes" in planned.stdout


def test_a_caution_names_the_rates_and_the_limit_that_are_really_at_fault():
    slow = study_of(display={"max_hz": 240}, procedure={"task": "compare", "reference_hz": 60})
    assert "no rate between 48 and 60 Hz" in list(comparison_cautions(slow))[-1]
    capped = study_of(display={"refresh": "fixed"}, procedure={"task": "compare", "max_hz": 50})
    assert "Raise procedure.max_hz" in next(comparison_cautions(capped))
    with pytest.raises(InputError, match=r"16\.7 ms apart"):
        require_measurable(study_of(display={"refresh": "fixed", "max_hz": 60}, procedure={"task": "compare"}))
