"""What is said of conditions rests on what they share, and on nothing that was not tested."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import critfps
from analysis.reading.options import ReadOptions
from critfps import InputError
from experiment.simulation.observers import Observer
from experiment.simulation.sessions import simulate_dataset
from tests.analysis.tables import analysed, long_table, published_hz, results_of
from tests.experiment.helpers import study_of


def study(shifts_hz, labels="ACGI", **columns):
    """Each of `columns` has a value for each condition."""
    exact, draw = long_table(noise_hz=0, labels=labels), np.random.default_rng(1)
    return pd.concat(
        exact.assign(
            condition=name,
            threshold_hz=(exact.threshold_hz + shift_hz + draw.normal(0, 1.2, len(exact))).round(2),
            **{column: values[index] for column, values in columns.items()},
        )
        for index, (name, shift_hz) in enumerate(shifts_hz.items())
    ).reset_index(drop=True)


def effect_of_condition(results):
    return next(each for each in results.tests if each[0].effect == "condition")


def test_a_condition_that_lacks_a_set_is_tested_on_all_the_sets_that_they_share(tmp_path):
    table = study({"a": 0, "b": 1}, labels="ABCDEFGHI")
    is_shared = (table.speed_deg_s != 24.2) | (table.exposure_ms != 15)
    results = analysed(tmp_path, table[is_shared | (table.condition == "a")])
    means_hz = table[is_shared].pivot_table("threshold_hz", "participant", "condition")
    outcome, (pair,) = effect_of_condition(results)
    assert (outcome.result.F, pair.difference) == pytest.approx(
        (stats.ttest_rel(means_hz.a, means_hz.b).statistic ** 2, (means_hz.a - means_hz.b).mean())
    )
    assert "8 of 9 sets" in outcome.remark and [each.ruling for each in results.verdicts[:2]] == ["supported"] * 2


def test_conditions_that_share_no_set_are_not_tested(tmp_path):
    table = study({"a": 0, "b": 5}).query("(condition == 'a') == (speed_deg_s == 6)")
    results = analysed(tmp_path, table, ReadOptions(keep=["condition"]))
    assert effect_of_condition(results)[0].result is None and results.verdicts[0].ruling == "not testable"


def test_a_stray_condition_is_named_and_is_neither_the_main_one_nor_in_the_tests(tmp_path):
    table = study({"dim": 0, "day": 5})
    table.loc[0, "condition"] = "dmi"
    results = analysed(tmp_path, table)
    facts = results.model.provenance
    assert (facts["condition"], facts["thresholds"], results.model.participants) == ("day", 32, 8)
    assert effect_of_condition(results)[0].result.p < 0.001 and "--recode condition:dmi=" in str(results.notes[-1])


@pytest.mark.usefixtures("no_report")
@pytest.mark.slow
def test_the_main_condition_can_be_named_and_the_order_of_rows_changes_no_number(cli, tmp_path):
    table = study({"c": 0, "a": 4, "b": 8}, luminance_cd_m2=[1, 10, 100]).astype({"threshold_hz": object})
    table.loc[[64, 68], "threshold_hz"] = ">60"
    for name, rows in (("sorted", table), ("shuffled", table.sample(frac=1, random_state=0))):
        rows.to_csv(tmp_path / "input.csv", index=False)
        assert cli("analyze", tmp_path / "input.csv", "--main-condition", "b", "--out", tmp_path / name).status == 0
    first, second = (vars(critfps.load_model(tmp_path / name / "model.json")) for name in ("sorted", "shuffled"))
    assert first.pop("provenance")["condition"] == second.pop("provenance")["condition"] == "b" and first == second
    for name in ("thresholds.csv", "tests.csv", "posthoc.csv", "verdicts.csv"):
        assert (
            len({str(sorted((tmp_path / each / name).read_text().split("\n"))) for each in ("sorted", "shuffled")}) == 1
        )
    with pytest.raises(InputError, match="are: c, a, b"):
        analysed(tmp_path, table, main_condition="B")


@pytest.mark.parametrize(
    ("shifts_hz", "columns", "slope_hz", "caution"),
    [
        ([0, 5, 10], {}, 5, None),
        ([0, 8, 8], {}, None, "does not explain"),
        pytest.param([0, 0, 6], {"luminance_cd_m2": [1, 100, 100]}, None, "does not explain", marks=pytest.mark.slow),
        pytest.param([0, 0, 0], {}, 0, "includes zero", marks=pytest.mark.slow),
        ([0, 5], {}, 5, "too few conditions to check"),
        ([0, 5, 10], {"contrast": [5, 20, 80]}, None, "change together"),
        ([0, 5, 10], {"contrast": ["low", "medium", "high"]}, None, None),
    ],
)
def test_a_term_is_given_only_if_it_explains_the_differences(tmp_path, shifts_hz, columns, slope_hz, caution):
    table = study(dict(zip("abc", shifts_hz, strict=False)), **{"luminance_cd_m2": [1, 10, 100]} | columns)
    model = analysed(tmp_path, table).model
    assert (model.luminance and model.luminance.hz_per_decade) == pytest.approx(slope_hz, abs=0.6)
    assert caution in model.notes[0] if caution else model.notes == ("This model is for the condition a.",)


@pytest.mark.slow
def test_contrast_in_percent_is_converted_only_if_its_header_says_so(tmp_path):
    table = study({"a": 0, "b": 3, "c": 6}, contrast=[1, 10, 100])
    unstated = analysed(tmp_path, table).model
    stated = analysed(tmp_path, table.rename(columns={"contrast": "Contrast (%)"})).model.contrast
    assert unstated.contrast is None and "(%)" in unstated.notes[0]
    assert (stated.reference, stated.hz_per_decade) == (0.01, pytest.approx(3, abs=0.4))


def test_the_report_announces_no_effect_that_may_be_zero_and_answers_only_what_it_tested(cli, tmp_path):
    study({"a": 0, "b": 0, "c": 0}, luminance_cd_m2=[1, 10, 100]).to_csv(tmp_path / "input.csv", index=False)
    assert cli("analyze", tmp_path / "input.csv", "--out", tmp_path / "out").status == 0
    report = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert (tmp_path / "out" / "figures" / "luminance.svg").exists()
    assert "A tenfold luminance" not in report and "do not show whether luminance has an effect" in report
    assert "No. None predicts" not in report and "a curve over speed (three speeds)" in report


@pytest.mark.parametrize("order", ["counterbalanced", pytest.param("fixed", marks=pytest.mark.slow)])
def test_an_effect_of_the_order_of_conditions_is_recovered_if_the_design_allows(tmp_path, order):
    """Whichever condition comes second is 4 Hz higher."""
    design = study_of(blocks=[["A"], ["G"]], conditions={"x": {}, "y": {}}, design={"block_order": order})

    def observer(number):
        second = "x" if order == "counterbalanced" and number % 2 else "y"
        under = {
            name: Observer("", lambda v, t, *_, hz=4 * (name == second): published_hz(v, t) + hz, lambda *_: 2)
            for name in "xy"
        }
        return Observer(str(number), published_hz, lambda *_: 2, under)

    simulate_dataset(design, list(map(observer, range(8))), tmp_path)
    blocks, _, conditions = results_of(tmp_path).order_effects
    if order == "fixed":
        assert "conditions in the same order" in str(conditions.inseparable_because)
    else:
        assert 2 < conditions.interval[0] < 4 < conditions.interval[1] < 6 and abs(blocks.effect) < 1


@pytest.mark.slow
def test_conditions_in_sessions_of_their_own_have_the_sessions_order(tmp_path):
    table = study({"a": 0, "b": 2})
    assert "does not say" in str(analysed(tmp_path, table).order_effects[-1].inseparable_because)
    table["session"] = 1 + ((table.participant < "P04") == (table.condition == "a"))
    table["threshold_hz"] -= 3 * table.session
    assert analysed(tmp_path, table).order_effects[-1].effect == pytest.approx(-3, abs=0.6)


def test_a_difference_that_two_people_measured_has_one_degree_of_freedom(tmp_path):
    table = study({"a": 0, "b": 2}, luminance_cd_m2=[1, 10])
    results = analysed(tmp_path, table[(table.condition == "a") | (table.participant < "P02")])
    outcome, (pair,) = effect_of_condition(results)
    means_hz = table[table.participant < "P02"].pivot_table("threshold_hz", "participant", "condition")
    assert (outcome.test, outcome.result.df2, pair.df) == ("mixed_model", 1, 1)
    paired_hz = np.ptp(stats.ttest_rel(means_hz.b, means_hz.a).confidence_interval())
    assert paired_hz < np.ptp(results.model.luminance.interval_95) < 2 * paired_hz
