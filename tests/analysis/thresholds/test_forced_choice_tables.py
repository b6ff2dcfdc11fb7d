"""Ordinary tables of forced choices that invite a plausible wrong result."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from analysis.report.jnds import jnd_rows
from analysis.stats.means import censored_mean, jnd_means
from analysis.thresholds.references import with_jnds
from analysis.thresholds.screening import catch_results
from tests.analysis.tables import read_table
from tests.analysis.thresholds.test_forced_choice import counts, p_right

pytestmark = pytest.mark.usefixtures("no_report")

RATES_HZ = np.array([40, 60, 75, 90, 105, 120, 132])


def analyze(cli, tmp_path, table, *options):
    table.assign(source="simulated").to_csv(tmp_path / "table.csv", index=False)
    return cli("analyze", tmp_path / "table.csv", "--out", tmp_path / "out", *options)


def test_a_mean_with_bounds_equals_students_without_them_and_scipys_with_them():
    values = np.random.default_rng(2).normal(3, 0.5, 200)
    few = values[:4]
    interval = stats.t.interval(0.95, 3, few.mean(), stats.sem(few))
    assert censored_mean(few, np.zeros(4, int)) == pytest.approx((few.mean(), *interval), abs=0.01)
    peer, _ = stats.norm.fit(stats.CensoredData.right_censored(values.clip(max=3.2), values > 3.2))
    assert censored_mean(values.clip(max=3.2), 1 * (values > 3.2))[0] == pytest.approx(peer, abs=0.005)


@pytest.mark.slow
def test_a_few_bounds_leave_the_mean_jnd_an_honest_interval():
    covered, random = [], np.random.default_rng(0)
    for _ in range(40):
        rates_hz = 1000 / (1000 / 144 + 2 * random.lognormal(0, 0.4, 12))
        is_bound = rates_hz > 120
        columns = {"threshold": np.where(is_bound, np.nan, rates_hz), "at_least": np.where(is_bound, 120, np.nan)}
        shared = {
            "condition": "",
            "group": "",
            "speed_deg_s": 6,
            "exposure_ms": 5,
            "shutter_deg": 0,
            "clip": "",
            "reference_hz": 144,
        }
        table = with_jnds(
            pd.DataFrame(
                columns
                | shared
                | dict.fromkeys(["at_most", "low", "high", "unpooled", "order_bias", "second_share"], np.nan)
            )
        )
        covered += [row.low < 2 < row.high for row in jnd_means(table).itertuples() if row.bounds]
    assert len(covered) > 30 and np.mean(covered) >= 0.9
    table.loc[0, ["threshold", "at_least", "jnd_ms"]] = np.nan
    assert jnd_rows(table)[0][1].endswith(", of 12")


@pytest.mark.parametrize(
    ("cell", "is_flagged"),
    [
        (">55", False),
        ("<55", True),
        pytest.param("55", True, marks=pytest.mark.slow),
        pytest.param("<200", False, marks=pytest.mark.slow),
    ],
)
def test_a_bound_is_an_outlier_only_on_the_side_that_it_rules_out(cli, tmp_path, cell, is_flagged):
    rates = {"participant": list("abcdef"), "threshold_hz": [98, 99, 100, 101, 102, cell], "reference_hz": 240}
    outcome = analyze(cli, tmp_path, pd.DataFrame(rates).assign(speed_deg_s=6, exposure_ms=5))
    assert outcome.status == 0 and ("from the typical participant" in outcome.stderr) == is_flagged


def test_an_unused_pair_or_person_does_not_set_the_reference(cli, tmp_path):
    rates_hz = np.array([30, 40, 45, 50, 55])
    people = [counts(rates_hz, 60, p_right(rates_hz, 60, 3)).assign(participant=name) for name in "ab"]
    control, swapped = counts([240], 240, np.array([0.5])), counts(RATES_HZ, 144, 1 - p_right(RATES_HZ, 144, 3))
    table = pd.concat([*people, control, swapped.assign(participant="c")])
    outcome = analyze(cli, tmp_path, table, "--exclude-flagged")
    assert "one noticeable step below 60 Hz" in outcome.stdout and "reference varies" not in outcome.stderr
    assert pd.read_csv(tmp_path / "out" / "thresholds.csv").threshold_hz.tolist() == pytest.approx([50.85] * 2, abs=0.5)


@pytest.mark.parametrize("is_steep", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_restating_steep_curves_or_confounded_groups_gets_a_warning(cli, tmp_path, is_steep):
    def person(number, reference_hz):
        rates_hz = np.arange(44, 90, 4)
        shares = 0.5 + 0.48 * stats.norm.cdf((60 - rates_hz) / 4) if is_steep else p_right(rates_hz, reference_hz, 5)
        return counts(rates_hz, reference_hz, shares).assign(participant=f"p{number}", group=f"at {reference_hz}")

    table = pd.concat(person(*each) for each in enumerate([90, 90, 240, 240]))
    warned = analyze(cli, tmp_path, table).stderr
    assert ("follow steep curves" in warned) == is_steep and "groups had different references" in warned
    alone = analyze(cli, tmp_path, table, "--where", "reference_hz=90")
    assert alone.status == 0 and "steep" not in alone.stderr and "different references" not in alone.stderr


def test_counts_of_how_often_the_test_was_chosen_are_not_taken_for_guesses(cli, tmp_path):
    rates_hz = np.array([50, 60, 70, 90, 110, 140])
    right = p_right(rates_hz, 80, 3)
    outcome = analyze(cli, tmp_path, counts(rates_hz, 80, np.where(rates_hz > 80, right, 1 - right)))
    assert outcome.status == 2 and "how often the test" in outcome.stderr
    assert analyze(cli, tmp_path, counts(rates_hz, 80, right)).status == 0


@pytest.mark.parametrize(
    ("header", "options"),
    [
        ("response", ()),
        pytest.param("response", ("--default", "task=compare"), marks=pytest.mark.slow),
        pytest.param("correct", (), marks=pytest.mark.slow),
    ],
)
def test_the_advice_for_coded_choices_works(cli, tmp_path, header, options):
    rows = counts(RATES_HZ, 144, p_right(RATES_HZ, 144, 3), trials=100)
    trials = rows.loc[rows.index.repeat(100)]
    codes = np.where(trials.groupby(level=0).cumcount() < trials.n_correct, 1, 2)
    table = trials.drop(columns=["n_correct", "n_trials"]).assign(**{header: codes})
    asked = analyze(cli, tmp_path, table, *options).stderr
    advice = ["--column", "correct=response"] * ("--column correct=response" in asked)
    assert "--recode correct:VALUE=right" in asked
    analyze(cli, tmp_path, table, *options, *advice, "--recode", "correct:1=right", "--recode", "correct:2=wrong")
    assert pd.read_csv(tmp_path / "out" / "thresholds.csv").jnd_ms.item() == pytest.approx(3, rel=0.05)


def test_a_default_reference_fills_the_cells_that_are_empty(cli, tmp_path):
    known = counts(RATES_HZ, 144, p_right(RATES_HZ, 144, 3))
    table = pd.concat([known, known.assign(participant="b", reference_hz=np.nan)])
    assert "--default reference_hz=RATE" in analyze(cli, tmp_path, table).stderr
    analyze(cli, tmp_path, table, "--default", "reference_hz=144")
    assert pd.read_csv(tmp_path / "out" / "thresholds.csv").jnd_ms.tolist() == pytest.approx([3, 3], rel=0.05)


@pytest.mark.slow
def test_an_edited_jnd_is_not_ignored_in_silence(cli, tmp_path):
    people = (counts(RATES_HZ, 144, p_right(RATES_HZ, 144, ms)).assign(participant=f"p{ms}") for ms in (2, 3, 5))
    analyze(cli, tmp_path, pd.concat(people))
    written = pd.read_csv(tmp_path / "out" / "thresholds.csv")
    assert "does not agree" not in analyze(cli, tmp_path, written).stderr
    written.loc[1, "jnd_ms"] = 4
    assert "line 3, jnd_ms does not agree" in analyze(cli, tmp_path, written).stderr


@pytest.mark.parametrize(("right", "wrong"), [("jerky", "smooth"), ("smooth", "jerky")])
def test_catch_trials_are_judged_by_the_word_that_means_right(tmp_path, right, wrong):
    tests = pd.DataFrame({"kind": "test", "response": [right, right, right, wrong] * 20, "frame_rate_hz": 80})
    catches = pd.DataFrame(
        {"kind": "catch", "response": [right] * 4 + [wrong], "expected_response": right, "frame_rate_hz": 10}
    )
    shared = {"participant": "a", "set": "A", "task": "compare", "reference_hz": 144}
    assert catch_results(read_table(tmp_path, pd.concat([tests, catches]).assign(**shared)).trials) == (1, 5)
