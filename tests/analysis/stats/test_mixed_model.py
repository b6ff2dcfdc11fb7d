"""Each participant has their own slopes, with or without bounds."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import critfps
from analysis.stats.arrays import Observations
from analysis.stats.mixed_model import RandomEffects, fit_mixed_model
from analysis.stats.model_tests import model_tests
from analysis.stats.surfaces import fit_surface
from tests.analysis.awkward_people import NINE_SETS, as_analysed, measured, true_thresholds
from tests.analysis.tables import analysed, csv_rows, long_table, published_hz, with_signs


def plane_of(table, ceiling_hz=np.inf):
    return fit_surface(Observations.of(as_analysed(table, ceiling_hz)), needs_variances=True)


def test_the_fit_equals_rs_lme4():
    """lme4 1.1-31 in R 4.2.2 gave these on the same table, with s = speed_deg_s / 10 and e = exposure_ms / 10:

    control = lmerControl("bobyqa", optCtrl = list(rhoend = 1e-10))
    lmer(threshold_hz ~ s + e + (s + e | participant), d, control = control)
    """
    fit, units = plane_of(measured(7, 12, lost_share=0.2)).regression, np.array([1, 10, 0.01])
    covariance = [[14.105500, -0.551181, -0.836354], [-0.551181, 0.894158, 0.192511], [-0.836354, 0.192511, 0.204661]]
    assert fit.coefficients * units == pytest.approx([39.867255, 2.602274, -1.435791], rel=1e-5)
    assert np.sqrt(fit.model_covariance.diagonal()) * units == pytest.approx([1.136070, 0.284884, 0.207714], rel=1e-4)
    assert fit.between_covariance * np.outer(units, units) == pytest.approx(np.array(covariance), rel=1e-3)
    assert fit.residual_sd == pytest.approx(1.225029, rel=1e-4)
    assert (fit.coefficients + fit.random_effects[1]) * units == pytest.approx(
        [40.225338, 1.850845, -1.666498], rel=1e-4
    )


def test_on_ragged_data_no_literal_reml_fit_is_better():
    """These people share their slopes, so the best covariance is singular, where optimisers tend to stall."""
    table = long_table(people=12).assign(condition="").sample(frac=0.75, random_state=1)
    fit, units = plane_of(table).regression, np.array([1, 10, 0.01])
    design = np.c_[np.ones(len(table)), table.speed_deg_s / 10, table.exposure_ms / 10]
    values, people = table.threshold_hz.to_numpy(), table.participant.to_numpy()

    def literal(between, noise_hz):
        covariance = noise_hz**2 * np.eye(len(values)) + design @ between @ design.T * (people[:, None] == people)
        weights = np.linalg.inv(covariance)
        information = design.T @ weights @ design
        coefficients = np.linalg.solve(information, design.T @ weights @ values)
        errors = values - design @ coefficients
        return errors @ weights @ errors + np.linalg.slogdet(covariance)[1] + np.linalg.slogdet(information)[
            1
        ], coefficients

    def by_factor(parameters):
        return literal((factor := parameters[1:].reshape(3, 3)) @ factor.T, parameters[0])

    deviance, coefficients = by_factor(optimize.minimize(lambda x: by_factor(x)[0], [1, *np.eye(3).flat]).x)
    assert literal(fit.between_covariance * np.outer(units, units), fit.residual_sd)[0] < deviance + 1e-3
    assert fit.coefficients * units == pytest.approx(coefficients, rel=1e-4)


@pytest.mark.slow
def test_with_bounds_and_slopes_it_equals_a_literal_integral():
    data = Observations.of(as_analysed(measured(3, 12, lost_share=0), 50))
    design = np.c_[np.ones(108), (data.speeds_deg_s - 26) / 10]
    fit = fit_mixed_model(
        design, RandomEffects(design, design[:, :0]), data.values, data.sides, data.person, reml=False
    )
    nodes = np.stack(np.meshgrid(*[np.linspace(-5, 5, 81)] * 2)).reshape(2, -1)

    def deviance(x):
        means = design @ (x[:2, None] + np.array([[x[2], 0], [x[3], x[4]]]) @ nodes)
        z = (data.values[:, None] - means) / x[5]
        rows = np.where(data.sides[:, None], stats.norm.logsf(z), -(z**2) / 2 - np.log(x[5]))
        return -np.log(np.exp(rows.reshape(12, 9, -1).sum(axis=1) - (nodes**2).sum(axis=0) / 2).sum(axis=1)).sum()

    ours = np.r_[fit.coefficients, np.linalg.cholesky(fit.between_covariance)[[0, 1, 1], [0, 0, 1]], fit.residual_sd]
    assert fit.bounds > 20 and ours == pytest.approx(optimize.minimize(deviance, ours + 0.05, tol=1e-2).x, abs=0.02)


def test_a_ceiling_does_not_flatten_slopes_that_differ():
    whole, capped = (plane_of(measured(0, 100), ceiling_hz).regression for ceiling_hz in (np.inf, 50))
    assert capped.bounds > 250 and capped.coefficients[1] == pytest.approx(whole.coefficients[1], rel=0.03)
    assert capped.between_covariance[1, 1] ** 0.5 == pytest.approx(0.1, rel=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("ceiling_hz", [np.inf, 50])
def test_ten_awkward_people_give_unbiased_slopes_and_honest_intervals(ceiling_hz):
    truth, planes = {"speed": 0.323, "exposure": -153.2}, [plane_of(measured(n), ceiling_hz) for n in range(100)]
    means = [np.mean([plane.coefficient(term) for plane in planes]) for term in truth]
    assert means == pytest.approx(list(truth.values()), rel=0.04)
    assert np.mean([(ends := each.interval(t))[0] < truth[t] < ends[1] for each in planes for t in truth]) >= 0.92


@pytest.mark.parametrize("ceiling_hz", [np.inf, pytest.param(50, marks=pytest.mark.slow)])
def test_a_coverage_holds_at_every_set(tmp_path, ceiling_hz):
    model = analysed(tmp_path, with_signs(measured(1, 300), ceiling_hz).assign(source="human")).model
    others = true_thresholds(2, 2000).groupby(["speed_deg_s", "exposure_ms"]).threshold_hz
    rates_hz = {(v, t): model.critical_rate_hz(speed_deg_s=v, exposure_ms=t, coverage=0.9) for v, t in NINE_SETS}
    assert [(others.get_group(cell) < hz).mean() for cell, hz in rates_hz.items()] == pytest.approx([0.9] * 9, abs=0.03)


def test_with_two_sets_the_spread_is_that_of_the_thresholds_and_the_model_says_so(tmp_path):
    table = measured(0, 20, cells=[(6, 5), (48, 5)], lost_share=0).assign(source="human")
    model, sds_hz = analysed(tmp_path, table).model, table.groupby("speed_deg_s").threshold_hz.std()
    rates_hz = (
        model.critical_rate_hz(speed_deg_s=np.array([6, 48]), exposure_ms=5, coverage=p) for p in (0.5, 0.8413447)
    )
    assert np.diff(list(rates_hz), axis=0)[0] == pytest.approx(sds_hz, rel=1e-3) and "includes that noise" in " ".join(
        model.notes
    )


@pytest.mark.usefixtures("no_report")
def test_each_persons_coefficients_and_the_means_are_written(cli, tmp_path):
    table = measured(4, 12, lost_share=0)
    table.to_csv(tmp_path / "input.csv", index=False)
    assert cli("analyze", tmp_path / "input.csv", "--out", tmp_path).status == 0
    own, model = pd.read_csv(tmp_path / "coefficients.csv"), critfps.load_model(tmp_path / "model.json")
    true = (
        true_thresholds(4, 12).groupby("participant").apply(lambda t: np.polyfit(t.speed_deg_s, t.threshold_hz, 1)[0])
    )
    assert own.speed_hz_per_deg_s.tolist() == pytest.approx(true.tolist(), abs=0.05) and np.ptp(true) > 0.2
    assert own.intercept_hz.mean() == pytest.approx(model.intercept_hz) and set(own.thresholds) == {9}
    first, sample = (
        csv_rows(tmp_path / "means.csv")[0],
        table.query("speed_deg_s == 6 and exposure_ms == 5").threshold_hz,
    )
    expected = (sample.mean(), *stats.ttest_1samp(sample, 0).confidence_interval(), sample.std())
    assert [float(first[name]) for name in ("mean_hz", "low_hz", "high_hz", "sd_hz")] == pytest.approx(expected)


@pytest.mark.usefixtures("no_report")
def test_a_mean_with_bounds_is_a_bound_and_with_both_sides_is_none(cli, tmp_path):
    cells = {"participant": list("abc"), "A": [">60", 50, 52], "D": [">60", "<30", 46], "G": [40, 41, 45]}
    pd.DataFrame(cells).to_csv(tmp_path / "input.csv", index=False)
    assert cli("analyze", tmp_path / "input.csv", "--out", tmp_path).status == 0
    means = pd.read_csv(tmp_path / "means.csv", index_col="set")[["mean_hz", "at_least_hz", "at_most_hz"]]
    assert means.stack().dropna().to_dict() == {("G", "mean_hz"): 42, ("A", "at_least_hz"): 54}


def test_no_test_vanishes_where_there_are_bounds(tmp_path):
    table = measured(5, 12, shifts_hz=(0, 0), lost_share=0).assign(group=lambda rows: rows.participant < "P0006")
    table["threshold_hz"] += 0.15 * table.speed_deg_s * (table.condition == "c1")
    whole, capped = (
        {
            each.effect: each
            for each, _ in analysed(tmp_path, rows).tests
            if "condition" in each.effect or "group" in each.effect
        }
        for rows in (table, with_signs(table, 60))
    )
    assert whole.keys() == capped.keys() and len(whole) == 12 and all(each.result for each in capped.values())
    test, (estimate,) = capped["speed:condition"], capped["speed:condition"].estimates
    assert (test.test, test.participants) == ("mixed_model", 12) and test.result.p < 1e-3
    assert estimate.value == pytest.approx(whole["speed:condition"].estimates[0].value, abs=0.2)


@pytest.mark.usefixtures("no_figures")
def test_an_interaction_that_bounds_hide_is_listed(cli, tmp_path):
    table = measured(5, shifts_hz=(0, 0), lost_share=0).astype({"threshold_hz": object})
    table.loc[(table.condition == "c1") & (table.speed_deg_s > 6), "threshold_hz"] = ">45"
    table.to_csv(tmp_path / "input.csv", index=False)
    said = cli("analyze", tmp_path / "input.csv", "--out", tmp_path).stdout
    assert "Effect of speed x condition: not testable (too few participants have comparable thresholds" in said
    assert "Mixed-model test of speed × condition was skipped" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.slow
def test_a_curve_under_a_ceiling_is_not_taken_for_an_interaction():
    """The brighter condition loses its fast sets, so its own plane would follow the steep part of the curve."""
    table = measured(0, 40, lambda v, t: published_hz(0, t) + 3.5 * v**0.5, shifts_hz=(0, 8), lost_share=0)
    (estimate,) = model_tests(Observations.of(as_analysed(table, 64)))["speed:condition"].estimates
    assert abs(estimate.value) < 0.2


@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(n, marks=pytest.mark.slow) for n in range(2, 12))])
@pytest.mark.usefixtures("no_figures")
def test_a_few_thresholds_among_bounds_are_analysed(cli, tmp_path, seed):
    table = measured(seed, 3 + seed % 2, cells=NINE_SETS[: 2 + seed % 4], lost_share=0).astype({"threshold_hz": object})
    table.loc[table.sample(len(table) - 2 - seed // 4, random_state=seed).index, "threshold_hz"] = ">60"
    table.to_csv(tmp_path / "input.csv", index=False)
    assert cli("analyze", tmp_path / "input.csv", "--out", tmp_path).status == 0
    own, model = pd.read_csv(tmp_path / "coefficients.csv"), critfps.load_model(tmp_path / "model.json")
    assert (len(own), own.bounds.sum()) == (model.participants, model.provenance["bounds"])


@pytest.mark.parametrize("seed", [*range(6), *(pytest.param(n, marks=pytest.mark.slow) for n in range(6, 30))])
def test_tiny_ragged_exact_and_repeated_data_give_finite_numbers(seed):
    draw = np.random.default_rng(seed)
    make = true_thresholds if seed % 3 == 0 else measured
    table = make(seed, draw.integers(1, 6), shifts_hz=(0, 3)[: draw.integers(1, 3)]).sample(
        frac=draw.uniform(0.3, 1), random_state=seed
    )
    if seed % 2:  # as `plan` draws people
        table = pd.concat([table, table.assign(participant=table.participant.str.replace("P0", "P1"))])
    data = Observations.of(
        as_analysed(table, table.threshold_hz.quantile(draw.choice([0.4, 0.7, 1])), draw.integers(1, 3))
    )
    fit = fit_surface(data, needs_variances=True).regression
    assert np.isfinite([*fit.coefficients, *fit.between_covariance.flat]).all() and fit.residual_sd < 30
    assert all(each.skipped_because or 0 <= each.result.p <= 1 for each in model_tests(data).values())


def test_a_slope_that_only_cleared_bounds_measure_does_not_stop_the_fit():
    """With no noise left, such bounds have no weight. The jackknife then loses the only other witness of exposure."""
    person, speeds = np.array(list("aabbccdddeee")), np.array([6, 48.3] * 4 + [48.3, 6, 48.3, 48.3])
    exposures = np.array([5, 15, 5, 25, 5, 25, 5, 15, 25, 5, 5, 15])
    values = np.array([58.54, 72.83, 35.98, 43.16, 38.05, 47.17, 69.07, 72.83, 72.83, 46.55, 64.21, 64.37])
    data = Observations(person, speeds, exposures, 0 * speeds, values, 1 * (values == 72.83), *[np.full(12, "")] * 2)
    low, high = data.fit(data.design(["intercept", "speed"])).interval(1)
    assert low < 0.323 < high < 10  # the table is simulated from that slope


@pytest.mark.parametrize("beyond", [3, 8])
def test_a_group_with_only_bounds_does_not_bend_the_others_slopes(tmp_path, beyond):
    """People's slopes go with their levels, but that says nothing about a group that lies far above them."""
    table = measured(1, 16, lost_share=0).assign(group=lambda rows: rows.participant < f"P{beyond:04d}")
    table["threshold_hz"] += 70 * table.group
    results, others = analysed(tmp_path, with_signs(table, 80)), table[~table.group]
    slope = np.polyfit(others.speed_deg_s, others.threshold_hz, 1)[0]
    assert results.model.speed_hz_per_deg_s == pytest.approx(slope, rel=0.01)
    assert results.verdicts[0].evidence.estimates[0].value == pytest.approx(10 * slope, rel=0.01)
    assert "everyone has the same ones" in " ".join(results.model.notes)
    assert list(results.model.provenance["random_terms"]) == ["intercept"]
