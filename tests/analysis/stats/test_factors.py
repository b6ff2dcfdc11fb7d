"""Conditions within participants, and groups between them."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import critfps
from analysis.reading.options import ReadOptions
from analysis.stats.anova import mixed_design
from tests.analysis.tables import analysed, csv_rows, long_table
from tests.experiment.helpers import Participant, short_study, sit_once


def with_factors(people=9, labels="ACGI", conditions=("dim", "bright")):
    """Bright is 6 Hz higher, and the first four people are 10 Hz higher."""
    draw, base = np.random.default_rng(1), long_table(people=people, labels=labels, noise_hz=0)
    table = pd.concat([base.assign(condition=name) for name in conditions], ignore_index=True)
    table["group"] = np.where(table.participant < "P04", "gamer", "other")
    shift_hz = 6 * (table.condition == "bright") + 10 * (table.group == "gamer") + draw.normal(0, 1, len(table))
    return table.assign(threshold_hz=(table.threshold_hz + shift_hz).round(4))


def factorial(results):
    return {outcome.effect: (outcome.result, pairs) for outcome, pairs in results.tests if outcome.test == "factorial"}


def test_three_factors_within_participants_equal_statsmodels_anova(tmp_path):
    from statsmodels.stats.anova import AnovaRM

    table = with_factors().drop(columns="group").rename(columns={"speed_deg_s": "speed", "exposure_ms": "exposure"})
    expected = AnovaRM(table, "threshold_hz", "participant", ["speed", "exposure", "condition"]).fit().anova_table
    found = factorial(analysed(tmp_path, table))
    assert {effect: (t.F, t.df1, t.df2, t.p) for effect, (t, _) in found.items()} == {
        effect: pytest.approx(tuple(row)) for effect, row in expected.iterrows()
    }


@pytest.mark.filterwarnings("ignore:The inplace keyword")
def test_a_group_and_a_condition_equal_pingouins_mixed_anova(tmp_path):
    import pingouin

    table = with_factors(people=8, labels="E", conditions=("dim", "bright", "dark"))
    rows = pingouin.mixed_anova(table, "threshold_hz", "condition", "participant", "group", correction=True)
    found = factorial(analysed(tmp_path, table))
    for effect, (_, row) in zip(("group", "condition", "condition:group"), rows.iterrows(), strict=True):
        test = found[effect][0]
        assert (test.F, test.p, test.epsilon_gg, test.p_gg, test.mauchly_p) == pytest.approx(
            tuple(row[["F", "p_unc", "eps", "p_GG_corr", "p_spher"]]), nan_ok=True
        )


def test_unequal_groups_count_equally_and_pairs_equal_their_t_tests(tmp_path):
    from statsmodels.formula.api import ols
    from statsmodels.stats.anova import anova_lm

    table = with_factors(people=13)
    found = factorial(analysed(tmp_path, table))
    means = table.pivot_table("threshold_hz", ["participant", "group"], "condition").reset_index()
    type_3 = anova_lm(ols("I(bright - dim) ~ C(group, Sum)", means).fit(), typ=3).F
    (condition, (pair,)), (_, (groups,)) = found["condition"], found["group"]
    assert pytest.approx(tuple(type_3[:2])) == (condition.F, found["condition:group"][0].F)
    assert pair.t**2 == pytest.approx(condition.F) and pair.p_paired == pytest.approx(condition.p)
    samples = [(own.bright + own.dim) / 2 for _, own in means.groupby("group")]
    welch = stats.ttest_ind(*samples, equal_var=False)
    assert (groups.p, groups.p_paired) == pytest.approx((stats.ttest_ind(*samples).pvalue, welch.pvalue))
    assert (groups.low, groups.high) == pytest.approx(tuple(welch.confidence_interval()))


@pytest.mark.slow
def test_with_no_effect_each_test_rejects_5_percent():
    draw, group = np.random.default_rng(0), np.repeat([0, 1], [4, 7])
    studies = (draw.normal(45, 4, (11, 1, 1)) + draw.normal(0, 1.2, (11, 3, 2)) for _ in range(800))
    rejections = [[test.p < 0.05 for test in mixed_design(values, group).values()] for values in studies]
    assert np.mean(rejections, axis=0) == pytest.approx([0.05] * 7, abs=0.022)


def test_each_condition_and_group_gets_its_rows_its_figure_and_its_model(cli, tmp_path):
    with_factors().replace({"other": "../=Other"}).to_csv(tmp_path / "input.csv", index=False)
    out = tmp_path / "out"
    outcome = cli("analyze", tmp_path / "input.csv", "--out", out)
    assert outcome.status == 0 and "Effect of condition: F(1, 7)" in outcome.stdout
    models = {path.stem: critfps.load_model(path) for path in (out / "models").iterdir()}
    assert len(models) == 6 and models["dim"] == critfps.load_model(out / "model.json")
    assert models["bright"].intercept_hz - models["dim"].intercept_hz == pytest.approx(6, abs=1.2)
    assert models["dim_gamer"].participants == 4 and (out / "figures" / "conditions.svg").exists()
    assert {(row["condition"], row["group"]) for row in csv_rows(out / "sessions.csv")} == {
        (condition, group) for condition in ("dim", "bright") for group in ("gamer", "../=Other")
    }
    assert [(row["verdict"], row["test"]) for row in csv_rows(out / "verdicts.csv")][:2] == [
        ("supported", "factorial")
    ] * 2

    (out / "models" / "ours.json").write_text("{}")
    long_table().to_csv(tmp_path / "input.csv", index=False)
    assert cli("analyze", tmp_path / "input.csv", "--out", out).status == 0
    assert [path.name for path in (out / "models").iterdir()] == ["ours.json"]


@pytest.mark.usefixtures("no_figures")
@pytest.mark.slow
def test_sessions_and_stimuli_of_our_own_datasets_can_be_the_condition(cli, tmp_path):
    for person in range(3):
        for session, (direction, threshold_hz) in enumerate((("right", 45), ("down", 35 + 2 * person)), start=1):
            study = short_study(blocks=[["E"]], stimulus={"direction": direction})
            sit_once(tmp_path / "data", study, Participant(threshold_hz=threshold_hz), str(person), session=session)
    assert "--column condition=stimulus" in cli("analyze", tmp_path / "data", "--out", tmp_path).stderr
    for header in ("session", "stimulus"):
        assert cli("analyze", tmp_path / "data", "--out", tmp_path, "--column", f"condition={header}").status == 0
        (pair,) = csv_rows(tmp_path / "posthoc.csv")
        assert abs(float(pair["difference_hz"])) == 8 and "1-up 1-down" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.slow
def test_a_verdict_that_cannot_be_reached_says_why_and_the_plot_is_flat(cli, tmp_path):
    results = analysed(tmp_path, long_table(labels="ADG"), ReadOptions())
    assert str(results.verdicts[1].explanation) == "only one exposure was measured"
    assert cli("analyze", tmp_path / "input.csv", "--out", tmp_path).status == 0
    assert "not testable</b>, because only one exposure" in (tmp_path / "report.html").read_text("utf-8")
    assert "exposure (ms)" not in (tmp_path / "figures" / "surface.svg").read_text("utf-8")
