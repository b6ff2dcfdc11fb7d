from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from analysis.stats.anova import repeated_measures
from analysis.stats.arrays import Observations, ThresholdCube
from analysis.stats.posthoc import tukey_p
from analysis.stats.surfaces import fit_surface
from analysis.stats.thesis_tests import two_way_anova
from tests.analysis.tables import analysed, long_table, outcome_of, published_hz

FACTORS = ["speed_deg_s", "exposure_ms"]


@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.slow), pytest.param(2, marks=pytest.mark.slow)])
def test_anovas_match_scipy_and_statsmodels(tmp_path, seed):
    from statsmodels.stats.anova import AnovaRM

    table = long_table(seed=seed)
    results = analysed(tmp_path, table.drop(index=[0]))
    groups = [own.threshold_hz for _, own in table.drop(index=[0]).query("exposure_ms == 5").groupby("speed_deg_s")]
    outcome, pairs = outcome_of(results, "ANOVA of speed at 5 ms")
    assert (outcome.result.F, outcome.result.p) == pytest.approx(tuple(stats.f_oneway(*groups)), rel=1e-9)
    tukey, upper = stats.tukey_hsd(*groups), np.triu_indices(3, 1)
    assert [pair.p for pair in pairs] == pytest.approx(tukey.pvalue[upper], abs=1e-9)
    assert [pair.difference for pair in pairs] == pytest.approx(tukey.statistic[upper])

    complete = table.query("participant != 'P00'")
    expected = AnovaRM(complete, "threshold_hz", "participant", FACTORS).fit().anova_table
    for effect, row in zip(("speed", "exposure", "speed × exposure"), expected.to_numpy(), strict=True):
        outcome, _ = outcome_of(results, f"Two-way RANOVA of {effect}")
        assert (outcome.result.F, outcome.result.df1, outcome.result.df2, outcome.result.p) == pytest.approx(tuple(row))
        assert outcome.dropped == ["P00"]
    assert outcome_of(results, "RANOVA of exposure at 6 deg/s")[0].dropped == []


@pytest.mark.parametrize("labels", [pytest.param("ABC", marks=pytest.mark.slow), "AOBPC"])
def test_sphericity_and_effect_sizes_follow_the_textbook_formulas(tmp_path, labels):
    table = long_table(people=9, labels=labels, noise_hz=3)
    result = outcome_of(analysed(tmp_path, table), "RANOVA of exposure at 48.3 deg/s")[0].result
    values = table.pivot(index="participant", columns="exposure_ms", values="threshold_hz").to_numpy()
    n, k = values.shape
    d, df2, grand = k - 1, (k - 1) * (n - 1), values.mean()
    levels_ss, people_ss = n * ((values.mean(0) - grand) ** 2).sum(), k * ((values.mean(1) - grand) ** 2).sum()
    error_ss = ((values - grand) ** 2).sum() - levels_ss - people_ss
    f = levels_ss / d / (error_ss / df2)
    assert (result.F, result.df1, result.df2, result.p) == pytest.approx((f, d, df2, stats.f.sf(f, d, df2)))
    assert result.partial_eta_squared == pytest.approx(levels_ss / (levels_ss + error_ss))
    assert result.generalized_eta_squared == pytest.approx(levels_ss / (levels_ss + people_ss + error_ss))

    eigenvalues = np.linalg.eigvalsh(np.cov((values - values.mean(1, keepdims=True)).T))[1:]
    epsilon, w = eigenvalues.sum() ** 2 / (d * (eigenvalues**2).sum()), eigenvalues.prod() / eigenvalues.mean() ** d
    assert (result.epsilon_gg, result.mauchly_w) == pytest.approx((epsilon, w))
    assert result.p_gg == pytest.approx(stats.f.sf(f, epsilon * d, epsilon * df2))
    # Box's series to its second term, with R's 3k. For three levels its first term is exact.
    scale = n - 1 - (2 * d**2 + d + 2) / (6 * d)
    first, second = stats.chi2.sf(-scale * np.log(w), d * (d + 1) / 2 - 1 + np.array([0, 4]))
    weight = (d + 2) * (d - 1) * (d - 2) * (2 * d**3 + 6 * d**2 + 3 * k + 2) / (288 * (d * scale) ** 2)
    assert result.mauchly_p == pytest.approx(first + weight * (second - first), rel=1e-9)


def test_the_interactions_epsilon_follows_from_its_eigenvalues():
    values = np.random.default_rng(0).normal(size=(12, 3, 4)) * np.arange(1, 13).reshape(3, 4)
    interaction = (
        values - values.mean(1, keepdims=True) - values.mean(2, keepdims=True) + values.mean((1, 2), keepdims=True)
    )
    eigenvalues = np.linalg.eigvalsh(np.cov(interaction.reshape(12, -1).T))[-6:]
    result = repeated_measures(values)[0, 1]
    assert result.epsilon_gg == pytest.approx(eigenvalues.sum() ** 2 / (6 * (eigenvalues**2).sum()))
    assert result.mauchly_w == pytest.approx(eigenvalues.prod() / eigenvalues.mean() ** 6)


def test_tukey_after_a_ranova_uses_the_within_participant_error(tmp_path):
    from statsmodels.formula.api import ols

    table = long_table(noise_hz=0.7)
    results = analysed(tmp_path, table)
    for title, rows in (
        ("RANOVA of exposure at 6 deg/s", table.query("speed_deg_s == 6")),
        ("Two-way RANOVA of exposure", table.groupby(["participant", "exposure_ms"], as_index=False).mean()),
    ):
        fit = ols("threshold_hz ~ C(exposure_ms) + participant", rows).fit()
        t, pair = fit.tvalues["C(exposure_ms)[T.15.0]"], outcome_of(results, title)[1][0]
        assert (pair.level_a, pair.level_b, pair.t) == pytest.approx((5, 15, -t))
        assert pair.p == pytest.approx(stats.studentized_range.sf(abs(t) * 2**0.5, 3, fit.df_resid), rel=1e-6)
        assert pair.p < 0.01


@pytest.mark.slow
def test_with_no_effect_tests_reject_5_percent_and_intervals_cover_95():
    draw, rejections, covered = np.random.default_rng(0), [], []
    speeds, exposures = np.array([6, 24.2, 48.3]), np.array([5.0, 15, 25])
    for _ in range(1200):
        flat = draw.normal(45, 4, (10, 1, 1)) + draw.normal(0, 1.2, (10, 3, 3))
        outcomes = two_way_anova(ThresholdCube(flat, list("0123456789"), speeds, exposures), quick=True)
        rejections.append([outcome.result.p < 0.05 for outcome in outcomes])
        sloped = flat + draw.normal(0.3, 0.08, (10, 1, 1)) * speeds[:, None]  # people differ in slope too
        sloped[draw.random(sloped.shape) < 0.05] = np.nan
        plane = fit_surface(
            Observations.of_array(np.array(list(product(speeds, exposures, [0]))), sloped.reshape(10, 9))
        )
        covered.append(
            [
                low < true < high
                for (low, high), true in zip(map(plane.interval, plane.terms), (45, 0.3, 0), strict=True)
            ]
        )
    assert np.mean(rejections, axis=0) == pytest.approx([0.05] * 3, abs=0.025)
    assert np.mean(covered, axis=0) == pytest.approx(0.95, abs=0.025)


def test_on_complete_data_intervals_are_those_of_each_persons_own_plane(tmp_path):
    table = long_table()
    own = np.array(
        [
            np.linalg.lstsq(np.c_[np.ones(9), rows.exposure_ms / 1000, rows.speed_deg_s], rows.threshold_hz)[0]
            for _, rows in table.groupby("participant")
        ]
    )
    model = analysed(tmp_path, table).model
    expected = np.transpose(stats.ttest_1samp(own, 0).confidence_interval())
    assert np.array(list(model.intervals_95.values())) == pytest.approx(expected)
    assert np.array(model.covariance) == pytest.approx(np.cov(own.T) / len(own))


def test_an_exact_plane_is_recovered_and_its_tests_are_skipped(tmp_path):
    table = long_table(noise_hz=0)
    levels_hz = np.arange(8.0) - 3.5
    table["threshold_hz"] = published_hz(table.speed_deg_s, table.exposure_ms) + levels_hz.repeat(9)
    results = analysed(tmp_path, table)
    model = results.model
    assert (model.intercept_hz, model.exposure_hz_per_s, model.speed_hz_per_deg_s) == pytest.approx(
        (40.44, -153.2, 0.323)
    )
    assert model.between_viewer_sd_hz == pytest.approx(levels_hz.std(ddof=1))
    assert str(outcome_of(results, "Two-way RANOVA of speed")[0].skipped_because) == "the data have no error variance"


def test_leaving_out_matches_literal_refits_and_finds_a_curve(tmp_path):
    table = long_table(surface=lambda v, t: 40 + 0.01 * v * v, labels="JLNABCDEFGHI")
    plane, _, quadratic = analysed(tmp_path, table).surfaces
    design, values = np.c_[np.ones(len(table)), table[FACTORS]], table.threshold_hz.to_numpy()
    errors = [
        values[out] - design[out] @ np.linalg.lstsq(design[~out], values[~out])[0]
        for out in ((table.participant == name).to_numpy() for name in set(table.participant))
    ]
    assert plane.participant_out_rms == pytest.approx(np.sqrt(np.mean(np.square(errors))))
    assert quadratic.speed_out_rms < plane.speed_out_rms / 2
    assert np.isnan(analysed(tmp_path, long_table()).surfaces[2].speed_out_rms)


@pytest.mark.parametrize(
    ("surface", "rulings"),
    [
        pytest.param(lambda v, t: 40 + 0.4 * v - 0.01 * v * t, "SSSS", marks=pytest.mark.slow),
        (lambda v, t: 40 + 0.4 * v + 0.01 * v * t, "SCSC"),
        pytest.param(lambda v, t: 60 + 0.1 * v - 0.6 * t + 0.01 * v * t, "SSCC", marks=pytest.mark.slow),
        pytest.param(lambda v, t: 60 - 0.3 * v, "SNNN", marks=pytest.mark.slow),
        (lambda v, t: 45 + 4 * (t == 15), "NNNN"),
    ],
)
def test_verdicts_follow_the_data_in_either_direction(tmp_path, surface, rulings):
    verdicts = analysed(tmp_path, long_table(surface=surface, people=10, seed=2)).verdicts
    words = {"S": "supported", "C": "contradicted", "N": "not supported"}
    assert [verdict.ruling for verdict in verdicts] == [words[letter] for letter in rulings]
    assert ("lowers" in str(verdicts[0].explanation)) == (surface(48, 15) < surface(6, 15)) or rulings[0] == "N"


def test_a_ranova_that_has_lost_most_people_does_not_decide(tmp_path):
    table = long_table(people=11).drop(index=[10 * person for person in range(9)])
    evidence = analysed(tmp_path, table).verdicts[1].evidence
    assert (evidence.test, evidence.participants) == ("slope", 11)


def test_a_stray_row_that_alone_gives_a_coefficient_is_named(tmp_path):
    table = pd.concat([long_table(labels="BEH"), long_table(people=1, labels="A")])
    assert "rests on one participant" in analysed(tmp_path, table).model.notes[0]


@pytest.mark.slow
def test_two_people_with_more_sets_do_not_oust_those_with_nine(tmp_path):
    table = pd.concat([long_table(people=10), long_table(people=2, labels="JKLMNOPQRSTUVWXYZabcdefghi")])
    outcome, _ = outcome_of(analysed(tmp_path, table), "Two-way RANOVA of speed")
    assert (outcome.participants, outcome.result.df1, outcome.dropped) == (10, 2, [])
    assert "72.5 deg/s" in outcome.remark and "10 ms" in outcome.remark


@pytest.mark.parametrize(
    ("labels", "terms", "note"),
    [
        ("ADG", ["intercept", "speed"], "Only one exposure"),
        ("ABC", ["intercept", "exposure"], "Only one speed"),
        ("AI", ["intercept", "speed"], "cannot be told apart"),
    ],
)
def test_a_term_that_the_sets_cannot_give_is_left_out_and_named(tmp_path, labels, terms, note):
    results = analysed(tmp_path, long_table(labels=labels))
    assert results.plane.terms == terms and note in results.model.notes[0]
    assert [verdict.ruling == "not testable" for verdict in results.verdicts] == [
        labels != "ADG",
        labels != "ABC",
        True,
        True,
    ]


@pytest.mark.parametrize("df", [1, 2.5, 9, 198, 20_000])
@pytest.mark.parametrize(
    "levels", [3, pytest.param(7, marks=pytest.mark.slow), pytest.param(12, marks=pytest.mark.slow)]
)
def test_tukeys_p_equals_scipys(levels, df):
    ts = np.array([0.3, 2.4, 5.0])
    assert [tukey_p(t, levels, df) for t in ts] == pytest.approx(
        stats.studentized_range.sf(ts * 2**0.5, levels, df), abs=1e-9
    )


@pytest.mark.usefixtures("no_figures")
def test_each_pair_has_its_own_test_and_the_report_leads_with_it_where_sphericity_fails(cli, tmp_path):
    table = long_table(people=10, labels="DVEWF", noise_hz=0.4)
    table.loc[table.exposure_ms == 5, "threshold_hz"] += np.random.default_rng(1).normal(0, 7, 10)
    wide = table.pivot(index="participant", columns="exposure_ms", values="threshold_hz")
    pair = outcome_of(analysed(tmp_path, table), "RANOVA of exposure at 24.2 deg/s")[1][6]
    paired = stats.ttest_rel(wide[10], wide[25])
    assert (pair.level_a, pair.level_b) == (10, 25) and pair.p > 0.05
    assert pair.p_paired == pytest.approx(stats.studentized_range.sf(abs(paired.statistic) * 2**0.5, 5, 9), rel=1e-4)
    half_hz = stats.studentized_range.ppf(0.95, 5, 9) / 2**0.5 * (wide[10] - wide[25]).sem()
    mean_hz = (wide[10] - wide[25]).mean()
    assert (pair.low, pair.difference, pair.high) == pytest.approx((mean_hz - half_hz, mean_hz, mean_hz + half_hz))
    assert cli("analyze", tmp_path / "input.csv", "--out", tmp_path).status == 0
    assert "<details open><summary>Where sphericity is in doubt" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize("shape", [(6, 2), (9, 5), (3, 3, 3), (10, 2, 3), (14, 4, 3)])
def test_the_quick_anova_equals_pingouins(shape):
    values = np.random.default_rng(0).normal(size=shape) * np.arange(1, shape[-1] + 1)
    quick = repeated_measures(values, quick=True)
    for effect, test in repeated_measures(values).items():
        assert vars(test) == pytest.approx(vars(quick[effect]) | {"library": "pingouin"}, nan_ok=True)
