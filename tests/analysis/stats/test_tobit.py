"""Thresholds that are only bounds count as bounds."""

import math

import numpy as np
import pandas as pd
import pytest

from analysis.stats.arrays import Observations
from analysis.stats.mixed_model import RandomEffects, fit_mixed_model
from analysis.stats.surfaces import INTERACTION, PLANE, fit_surface
from experiment.simulation.observers import Observer
from experiment.simulation.sessions import simulate_dataset
from tests.analysis.tables import (
    analysed,
    censored,
    long_table,
    of_set_e,
    published_hz,
    results_of,
    staircase,
    with_signs,
)
from tests.experiment.helpers import study_of


def test_the_fit_equals_rs_censreg_and_survreg():
    """censReg 0.5-36 with 200 quadrature points, and survreg of survival 3.5-3, gave these on the same table."""
    table = censored(0, 50)
    table = table.assign(at_most=np.where(table.threshold < 38, 38, np.nan))
    table = table.assign(threshold=table.threshold.where(table.at_most.isna()))
    data = Observations.of(table)
    design = data.design(PLANE)
    mixed, plain = (
        fit_mixed_model(
            design, RandomEffects(design[:, :n], design[:, :0]), data.values, data.sides, data.person, reml=False
        )
        for n in (1, 0)
    )
    assert mixed.bounds == 34 and mixed.coefficients == pytest.approx([41.493823, 0.28407649, -145.48937], rel=1e-4)
    assert (math.sqrt(mixed.between_covariance.item()), mixed.residual_sd) == pytest.approx(
        (2.63556, 1.04603), rel=1e-3
    )
    assert (*plain.coefficients, plain.residual_sd) == pytest.approx(
        (41.46405, 0.2828848, -142.2524, 2.889314), rel=1e-4
    )


@pytest.mark.slow
def test_slopes_are_unbiased_and_intervals_cover():
    truth = {"speed": 0.323, "exposure": -153.2}
    planes = [fit_surface(Observations.of(censored(n, 50))) for n in range(60)]
    assert [np.mean([plane.coefficient(term) for plane in planes]) for term in truth] == pytest.approx(
        list(truth.values()), rel=0.03
    )
    assert np.mean([(ends := each.interval(t))[0] < truth[t] < ends[1] for each in planes for t in truth]) >= 0.9


@pytest.mark.slow
def test_a_large_study_has_the_error_that_its_size_implies():
    small, large = (fit_surface(Observations.of(censored(1, 50, people=n))).regression for n in (30, 120))
    assert large.participants == 120 and 0.15 < large.covariance[1, 1] / small.covariance[1, 1] < 0.45


def test_where_the_anova_loses_people_the_fit_decides_and_the_outputs_say_so(cli, tmp_path):
    table = long_table(people=10, surface=lambda v, t, *_: 42 + 0.4 * v - 0.008 * v * t)
    whole, results = analysed(tmp_path, table), analysed(tmp_path, with_signs(table, 58))
    assert {each.evidence.test for each in whole.verdicts} == {"rm_anova_2way"}
    assert {(each.evidence.test, each.evidence.participants, each.ruling) for each in results.verdicts} == {
        ("slope", 10, "supported")
    }
    bounds, facts = (table.threshold_hz > 58).sum(), results.model.provenance
    assert (facts["thresholds"], facts["bounds"], facts["fitted_by"]) == (90 - bounds, bounds, "critfps")
    assert cli("analyze", tmp_path / "input.csv", "--out", tmp_path / "out").status == 0
    report = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert f"rests on {90 - bounds} thresholds and {bounds} bounds from 10" in report and "censored (Tobit)" in report
    assert "This was not tested, because some thresholds are only bounds" in report and "<td>≥ " in report
    again = results_of(tmp_path / "out" / "thresholds.csv")
    assert again.model.speed_hz_per_deg_s == results.model.speed_hz_per_deg_s


@pytest.mark.slow
def test_conditions_and_their_luminance_keep_their_effect(tmp_path):
    table = pd.concat(
        long_table(12, noise_hz=0).assign(condition=f"L{light}", luminance_cd_m2=light) for light in (1, 10, 100)
    )
    table["threshold_hz"] += 6 * np.log10(table.luminance_cd_m2) + np.random.default_rng(0).normal(0, 1.2, len(table))
    results = analysed(tmp_path, with_signs(table.round(2), 56))
    outcome, pairs = next(each for each in results.tests if each[0].effect == "condition")
    assert (outcome.test, outcome.participants) == ("mixed_model", 12) and outcome.result.p < 1e-6
    assert [pair.difference for pair in pairs] == pytest.approx([-6, -12, -6], abs=0.5)
    assert results.model.luminance.hz_per_decade == pytest.approx(6, abs=0.3)


def test_a_speed_with_nothing_but_bounds_gives_no_slope(tmp_path):
    table = long_table(labels="AG")
    model = analysed(tmp_path, with_signs(table.assign(threshold_hz=table.threshold_hz + table.speed_deg_s), 80)).model
    assert (model.speed_hz_per_deg_s, model.measured_range.speed_deg_s) == (0, (6, 6))
    assert "8 bound(s) are not in the fit, because too few thresholds" in " ".join(model.notes)


@pytest.mark.slow
def test_staircases_that_push_against_the_highest_rate_do_not_flatten_the_slope(tmp_path):
    draw, study = np.random.default_rng(0), study_of(blocks=[list("ADG")], procedure={"max_hz": 50})
    levels_hz = draw.normal(0, 4, 40)
    people = [
        Observer(str(n), lambda v, t, *_, hz=hz: published_hz(v, t) + hz, lambda *_: 3)
        for n, hz in enumerate(levels_hz)
    ]
    simulate_dataset(study, people, tmp_path)
    results = results_of(tmp_path)
    assert results.model.speed_hz_per_deg_s == pytest.approx(0.323, rel=0.06) and results.model.participants == 40
    assert results.model.between_viewer_sd_hz == pytest.approx(levels_hz.std(ddof=1), rel=0.1)


def test_bounds_after_swapped_keys_are_used_only_on_request(tmp_path):
    draw = np.random.default_rng(0)
    table = pd.concat(of_set_e(staircase(45, draw, swapped=n == 4)[0], participant=str(n)) for n in range(5))
    doubted, kept = analysed(tmp_path, table), analysed(tmp_path, table, keep=["4"])
    assert (doubted.model.participants, kept.model.participants) == (4, 5)
    assert doubted.model.intercept_hz == pytest.approx(45, abs=1) and doubted.thresholds.at_most.isna().all()
    assert any("Bounds of 4 were not used" in str(note) for note in doubted.notes)


@pytest.mark.slow
def test_a_wild_bound_is_flagged_and_plausible_ones_are_not(tmp_path):
    table = with_signs(long_table(people=10), 50)
    assert analysed(tmp_path, table).flags == []
    table.loc[8, "threshold_hz"] = "<10"
    assert [(flag.participant, flag.key) for flag in analysed(tmp_path, table).flags] == [("P00", (6, 25, 0, ""))]


@pytest.mark.slow
def test_one_staircase_that_wrong_keys_drove_to_a_bound_does_not_tilt_the_plane(tmp_path):
    draw = np.random.default_rng(0)
    table = pd.concat(
        staircase(published_hz(speed, 5), draw, swapped=(who, speed) == (0, 48))[0].assign(participant=who, speed=speed)
        for who in range(5)
        for speed in (6, 24, 36, 48)
    )
    model = analysed(tmp_path, table.assign(exposure_ms=5)).model
    assert model.speed_hz_per_deg_s == pytest.approx(0.323, abs=0.03) and model.provenance["thresholds"] == 19


@pytest.mark.slow
def test_people_who_have_only_bounds_far_from_the_rest_are_flagged_or_cost_the_intercept_its_interval(tmp_path):
    table = long_table(people=10).astype({"threshold_hz": object})
    table.loc[table.participant == "P03", "threshold_hz"] = ">90"
    assert [(flag.participant, flag.key) for flag in analysed(tmp_path, table).flags] == [("P03", None)]
    table.loc[table.participant < "P05", "threshold_hz"] = ">90"
    model = analysed(tmp_path, table).model
    assert "intercept_hz" not in model.intervals_95 and "5 of 10 participants have only bounds" in model.notes[1]


def test_a_condition_with_only_bounds_is_named_and_the_others_are_still_tested(tmp_path):
    table = pd.concat(long_table(seed=n, labels="AG").assign(condition=name) for n, name in enumerate("abc"))
    results = analysed(
        tmp_path, table.assign(threshold_hz=table.threshold_hz.astype(object).mask(table.condition == "c", ">72"))
    )
    assert next(each.result for each, _ in results.tests if each.effect == "condition").df1 == 1
    assert any("no model and no test: c" in str(note) for note in results.notes)


def test_the_mean_of_two_sessions_bounds_says_what_it_is(tmp_path):
    cells = {"participant": list("aabbcc"), "session": [1, 2] * 3, "E": [">50", ">60", ">60", "<30", 44, 46]}
    reasons = analysed(tmp_path, pd.DataFrame(cells)).thresholds.reason
    assert [str(reasons[0]), str(reasons[1])[-25:], reasons[2]] == ["above 55 Hz", "and below them in another", None]


@pytest.mark.slow
def test_people_whose_fastest_sets_are_bounds_still_count_in_the_degrees_of_freedom():
    tables = [censored(seed, 50) for seed in range(5)]
    fitted, without = (
        np.mean(
            [
                fit_surface(Observations.of(each), INTERACTION).regression.with_jackknife_errors([3]).df
                for each in chosen
            ]
        )
        for chosen in (tables, [each.dropna(subset="threshold") for each in tables])
    )
    assert without + 1 < fitted < 9
