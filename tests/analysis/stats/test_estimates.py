"""Each effect is given with its interval, from the same estimate and on the same scale as its test."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from tests.analysis.awkward_people import measured
from tests.analysis.tables import analysed, long_table


def test_a_test_with_one_degree_of_freedom_is_its_estimates_t_test(tmp_path):
    table = measured(2, 11, shifts_hz=(0, 2), cells=[(6, 5), (6, 25), (48, 5), (48, 25)], lost_share=0.01)
    tests = analysed(tmp_path, table.assign(group=table.participant < "P0004")).tests
    single = [each for each, _ in tests if each.test != "anova"]
    assert len(single) == 25 and any(each.dropped for each in single)
    for each in single:
        (estimate,) = each.estimates
        assert ((estimate.value / estimate.error) ** 2, estimate.df) == pytest.approx((each.result.F, each.result.df2))


def test_a_verdicts_slope_is_that_of_the_people_in_its_anova(tmp_path):
    table = long_table(people=9).drop(index=0)
    (estimate,) = analysed(tmp_path, table).verdicts[0].evidence.estimates
    kept = table[table.participant != "P00"].groupby("participant")
    slopes = kept.apply(lambda own: 10 * np.polyfit(own.speed_deg_s, own.threshold_hz, 1)[0])
    assert estimate.interval == pytest.approx(tuple(stats.ttest_1samp(slopes, 0).confidence_interval()))


@pytest.mark.usefixtures("no_figures")
@pytest.mark.parametrize(("labels", "is_thesis_design"), [("ABCDEFGHI", True), ("ABCDEF", False)])
def test_the_report_gives_intervals_and_the_thesiss_f_only_beside_its_design(cli, tmp_path, labels, is_thesis_design):
    long_table(labels=labels).to_csv(tmp_path / "input.csv", index=False)
    assert cli("analyze", tmp_path / "input.csv", "--out", tmp_path).status == 0
    report, verdicts = (tmp_path / "report.html").read_text("utf-8"), pd.read_csv(tmp_path / "verdicts.csv")
    for verb, numbers in zip(
        ("raises", "lowers"), verdicts.filter(regex="estimate(_low|_high)?$").values, strict=False
    ):
        low, middle, high = sorted(abs(numbers))
        assert f"{verb} the threshold by {middle:.2f} Hz, 95% interval [{low:.2f}, {high:.2f}]" in report
    assert ("29.69 (2, 18)" in report) == is_thesis_design


def jnd_table():
    """Speed, exposure and the condition each multiply the JND, in two sessions."""
    table = measured(0, 12, lambda v, t: 0.3 * v + 0.4 * t, shifts_hz=(0, 4), sessions=2, lost_share=0)
    return table.assign(jnd_ms=np.exp(table.pop("threshold_hz") / 15).round(4)).drop(columns="age")


@pytest.mark.usefixtures("no_report")
def test_the_same_jnds_give_the_same_tests_on_any_monitor(cli, tmp_path):
    table = jnd_table()
    as_rates = table.assign(reference_hz=90, threshold_hz=1000 / (1000 / 90 + table.jnd_ms)).drop(columns="jnd_ms")
    for name, rows in (("slow", as_rates), ("fast", table.assign(reference_hz=500))):
        rows.to_csv(tmp_path / "input.csv", index=False)
        assert cli("analyze", tmp_path / "input.csv", "--out", tmp_path / name).status == 0
    for name, columns in {"tests": ["F", "estimate"], "posthoc": ["p", "jnd_ratio"], "reliability": ["icc"]}.items():
        slow, fast = (pd.read_csv(tmp_path / each / f"{name}.csv") for each in ("slow", "fast"))
        pd.testing.assert_frame_equal(slow[columns], fast[columns], rtol=1e-6)
    logs = np.log(table.jnd_ms).groupby([table.participant, table.condition]).mean().unstack()
    pair = pd.read_csv(tmp_path / "slow" / "posthoc.csv").query("effect == 'condition'").iloc[0]
    assert (pair.jnd_ratio, pair.p) == pytest.approx(
        (np.exp((logs.c0 - logs.c1).mean()), stats.ttest_rel(logs.c0, logs.c1).pvalue)
    )
    assert pair.scale == "log_jnd" and pair.jnd_ratio_high < 1 and 0 < pair.low_hz < pair.difference_hz < pair.high_hz
    assert pd.read_csv(tmp_path / "fast" / "verdicts.csv").verdict.tolist() == ["supported"] * 2 + ["not supported"] * 2


@pytest.mark.slow
def test_the_plots_of_the_tested_effects_show_the_jnd(cli, tmp_path):
    jnd_table().query("session == 1").assign(reference_hz=144).to_csv(tmp_path / "input.csv", index=False)
    assert cli("analyze", tmp_path / "input.csv", "--out", tmp_path).status == 0
    for name, label in {"conditions": "JND in frame", "box_plots": "JND in frame", "means": "threshold (Hz)"}.items():
        assert label in (tmp_path / "figures" / f"{name}.svg").read_text("utf-8")


def test_a_bound_on_a_jnd_changes_its_side(tmp_path):
    table = pd.DataFrame({"participant": list("abc"), "set": "A", "JND (ms)": [">8", "<1", 3], "reference_hz": 125})
    found = analysed(tmp_path, table).thresholds
    assert (found.at_most[0], found.at_least[1], found.jnd_ms[2]) == pytest.approx((62.5, 1000 / 9, 3))


def test_jnds_with_no_reference_are_asked_about(cli, tmp_path):
    jnd_table().to_csv(tmp_path / "input.csv", index=False)
    outcome = cli("analyze", tmp_path / "input.csv", "--out", tmp_path)
    assert outcome.status == 2 and "line 2" in outcome.stderr and "--default reference_hz=RATE" in outcome.stderr


def test_thresholds_that_come_with_jnds_give_no_model_of_jerkiness(tmp_path):
    assert analysed(tmp_path, long_table().assign(jnd_ms=3)).model.task == "compare"
