from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import critfps
from analysis.planning.observer_pool import MeasuredObserver, measure_many
from analysis.planning.power import estimate_power, usable_methods
from experiment.simulation.population import Population
from experiment.simulation.sessions import draw_observers, simulate_dataset
from tests.analysis.awkward_people import measured
from tests.analysis.tables import analysed, csv_rows, results_of
from tests.experiment.helpers import study_of


@pytest.fixture(scope="module")
def two_sets():
    study = study_of(blocks=[["A", "B"]])
    population = Population(study=study, set_scatter=1)
    return study, population, measure_many(study, population, range(300))


@pytest.mark.slow
def test_power_and_error_match_the_formula_for_a_paired_t_test(two_sets):
    study, population, pool = two_sets
    found = estimate_power(study, population, pool, participants=8, studies=400)
    se_hz = np.std([each.estimated[0] - each.estimated[1] for each in pool]) / 8**0.5
    assert found.power[1] == pytest.approx(stats.nct.sf(stats.t.ppf(0.975, 7), 7, 1.532 / se_hz), abs=0.08)
    assert found.coefficient_rms["exposure"] == pytest.approx(100 * se_hz, rel=0.12)
    assert np.isnan(found.power[0]) and np.isnan(found.coefficient_rms["speed"])


@pytest.mark.slow
def test_power_grows_with_the_number_of_participants(two_sets):
    few, some, many = (estimate_power(*two_sets, participants=count, studies=50).power[1] for count in (3, 9, 30))
    assert few + 0.2 < some < many - 0.2


def test_a_method_that_the_display_cannot_serve_is_left_out():
    studies, refusals = usable_methods(study_of(display={"refresh": "fixed", "max_hz": 100}))
    assert [study.procedure.method for study in studies] == ["bayesian"] and set(refusals) == {"staircase", "constant"}


def test_the_command_writes_a_table_and_a_plot(cli, tmp_path):
    outcome = cli("plan", "--out", tmp_path, "--pool", 20, "--studies", 20, "--participants", 4, "--participants", 12)
    assert outcome.status == 0 and outcome.stdout.startswith("Simulated") and (tmp_path / "plan.png").exists()
    rows = {(row["method"], row["participants"]): row for row in csv_rows(tmp_path / "plan.csv")}
    assert len(rows) == 6 and {row["source"] for row in rows.values()} == {"simulated"}
    assert float(rows["staircase", "4"]["minutes_per_participant"]) == pytest.approx(44, abs=2)  # as in the thesis
    assert float(rows["bayesian", "12"]["intercept_rms_hz"]) < float(rows["bayesian", "4"]["intercept_rms_hz"])
    assert float(rows["bayesian", "4"]["power_2"]) < 0.7 and float(rows["bayesian", "12"]["power_2"]) > 0.9


@pytest.mark.slow
@pytest.mark.parametrize("refresh", ["variable", "fixed"])
def test_a_comparisons_planned_error_is_what_simulating_and_analysing_give(tmp_path, refresh):
    procedure = {"task": "compare", "method": "bayesian", "trials_per_set": 25}
    study = study_of(blocks=[list("ACGI")], display={"refresh": refresh, "max_hz": 165}, procedure=procedure)
    population = Population(study=study)
    planned = measure_many(study, population, range(24))
    planned_hz = np.sqrt(np.nanmean([(each.estimated - each.truths) ** 2 for each in planned]))
    people = {each.participant: each for each in draw_observers(population, 24)}
    simulate_dataset(study, list(people.values()), tmp_path)
    errors_hz = [
        row.threshold - people[row.participant].threshold(row.speed_deg_s, row.exposure_ms)
        for row in results_of(tmp_path).thresholds.itertuples()
    ]
    assert planned_hz == pytest.approx(np.sqrt(np.nanmean(np.square(errors_hz))), rel=0.2)


@pytest.mark.slow
def test_a_pilots_own_slopes_set_the_planned_error(tmp_path):
    pilot = analysed(tmp_path, measured(3, 10, lost_share=0)).model
    study = study_of(blocks=[list("ACGI")])
    population = Population(study=study, model=pilot, set_scatter=1)
    planned = estimate_power(
        study, population, measure_many(study, population, range(100)), participants=10, studies=200
    )
    assert planned.coefficient_rms["speed"] == pytest.approx(pilot.covariance[2][2] ** 0.5, rel=0.2)
    assert planned.coefficient_rms["speed"] > 0.02


def test_a_comparison_is_planned_on_the_log_jnd():
    """In Hz, JNDs that speed and exposure each multiply would show an interaction in every study."""
    study = study_of(blocks=[list("ACGI")], display={"max_hz": 480}, procedure={"task": "compare"})
    jnds_ms = np.array([1 + 3 * (used.speed_deg_s > 9) for used in study.used_sets]) * [
        1 + (used.exposure_ms > 9) for used in study.used_sets
    ]

    class Multiplying(Population):
        def threshold(self, *cell):
            return 1000 / (1000 / 480 + jnds_ms[[used.cell for used in study.used_sets].index(cell)])

    true_hz, draw = 1000 / (1000 / 480 + jnds_ms), np.random.default_rng(0)
    found = (1000 / (1000 / 480 + jnds_ms * draw.lognormal(0, 0.1, 4)) for _ in range(60))
    pool = [MeasuredObserver(true_hz, hz, hz, None, 0, 0) for hz in found]
    power = estimate_power(study, Multiplying(study=study), pool, participants=12, studies=60).power
    assert power[:2] == [1, 1] and power[2] + power[3] < 0.25


def test_a_model_is_moved_to_the_studys_luminance_and_the_conditions_add_no_error():
    study = study_of(
        blocks=[["A", "G"]], display={"gamma": 2.2, "peak_cd_m2": 200}, conditions={"a": {}, "b": {"bar_level": 90}}
    )
    term = critfps.LogTerm(hz_per_decade=9, reference=2, measured_range=(2, 200))
    population = Population(study=study, model=replace(critfps.load_model(), luminance=term))
    assert list(population.condition_shifts().values()) == pytest.approx([18, 9], abs=0.15)
    found = estimate_power(study, population, measure_many(study, population, range(20)), participants=40, studies=20)
    assert found.coefficient_rms["intercept"] < 1.2  # 4 Hz between people alone give 0.63
