"""People who favour one showing, and people whose functions are steep."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from experiment.simulation.observers import Habits, Observer
from experiment.simulation.sessions import simulate_dataset
from tests.analysis.awkward_people import choices
from tests.analysis.tables import analysed, fit_psychometric, results_of
from tests.analysis.thresholds.test_forced_choice import choice_study, counts, errors_and_coverage, fitted
from tests.experiment.helpers import study_of
from tests.experiment.strangers import noticer


@pytest.mark.usefixtures("no_figures")
def test_a_bias_in_the_fast_sets_makes_no_effect_of_speed_and_is_reported(cli, tmp_path):
    table = choices(1, 3, people=10, trials=150, order_bias=lambda speed: 0.85 if speed > 20 else 0.5)
    table.to_csv(tmp_path / "input.csv", index=False)
    said = cli("analyze", tmp_path / "input.csv", "--out", tmp_path).stdout
    means = pd.read_csv(tmp_path / "means.csv")
    assert (
        means.jnd_ms.tolist() == pytest.approx([3, 3], rel=0.1)
        and "1. Speed changes the threshold: not supported" in said
    )
    assert means.order_bias.tolist() == pytest.approx([0.5, 0.85], abs=0.04)
    assert means.second_share.tolist() == pytest.approx((table.key == "j").groupby(table.speed_deg_s).mean().tolist())
    assert "Order bias" in said and "Order bias" in (tmp_path / "report.html").read_text("utf-8")
    unordered = analysed(tmp_path, table.drop(columns="reference_is"))
    assert unordered.verdicts[0].ruling == "supported" and any("reference_is" in str(note) for note in unordered.notes)


def test_the_bias_is_for_a_place_and_not_for_the_reference(tmp_path):
    table = choices(2, 3, people=1, trials=800, order_bias=lambda _: 0.75)
    swapped = table.rename(columns={"frame_rate_hz": "reference_hz", "reference_hz": "frame_rate_hz"})
    swapped["reference_is"] = table.reference_is.map({"first": "Second", "second": "First"})
    one, other = fitted(tmp_path, table), fitted(tmp_path, swapped)
    assert one.order_bias.tolist() == pytest.approx([0.75] * 2, abs=0.07)
    assert other[["order_bias", "jnd_ms"]].to_numpy() == pytest.approx(
        one[["order_bias", "jnd_ms"]].to_numpy(), rel=0.03
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "refresh"), [("bayesian", "variable"), ("staircase", "variable"), ("bayesian", "fixed")]
)
def test_our_own_procedures_measure_biased_people(method, refresh):
    study = choice_study(method, refresh=refresh)
    people = [replace(noticer(n, study, [6, 2, 3, 4.5]), habits=Habits(order_bias=0.75)) for n in range(20)]
    true_hz, found_hz, coverage = errors_and_coverage(study, people)
    assert abs(np.nanmean(np.log((1 / found_hz - 1 / 144) / (1 / true_hz - 1 / 144)))) < 0.1 and coverage > 0.9


@pytest.mark.slow
def test_where_the_speed_is_varied_each_set_reports_the_sessions_bias(tmp_path):
    study = choice_study("bayesian", refresh="fixed", max_hz=240)
    people = [replace(noticer(n, study, [3] * 4), habits=Habits(order_bias=0.75)) for n in range(6)]
    simulate_dataset(study, people, tmp_path)
    found = results_of(tmp_path).thresholds
    assert found.order_bias.mean() == pytest.approx(0.75, abs=0.06) and found.second_share.between(0.5, 0.75).all()


@pytest.mark.parametrize(("labels", "max_hz"), [("ACGI", 240), pytest.param("ABCDEFGHI", 144, marks=pytest.mark.slow)])
def test_steep_observers_are_not_taken_for_gentle_ones(labels, max_hz):
    procedure = {"task": "compare", "method": "bayesian", "trials_per_set": 40}
    study = study_of(blocks=[list(labels)], display={"max_hz": max_hz}, procedure=procedure)
    people = [
        Observer(str(hz), lambda v, t, *_, hz=hz: hz + 0.4 * v - 0.2 * t, lambda *_: 7) for hz in range(66, 82, 2)
    ]
    true_hz, found_hz, _ = errors_and_coverage(study, people)
    assert abs(np.mean(found_hz - true_hz)) < 2


def test_the_fits_equal_psignifits(tmp_path):
    """psignifit 4.3 gave these posterior means and 95% intervals, with fixed_parameters={"eta": 0}.

    For yes/no it had experiment_type="equal asymptote" and sigmoid="neg_gauss". For the choices it had "2AFC" and
    "gauss", over 200 Hz minus the rate. Its width is 3.29 spreads.
    """
    jerky = np.concatenate([np.arange(30) < count for count in (30, 29, 27, 24, 17, 9, 4, 1, 1)])
    fit = fit_psychometric(np.arange(34, 60, 3).repeat(30), jerky)
    assert (fit.threshold, fit.low, fit.high, 3.29 * fit.spread) == pytest.approx(
        (46.68, 45.52, 47.69, 14.98), abs=0.15
    )
    right = np.array([59, 59, 57, 54, 47, 40, 33, 31, 29])
    fit = fitted(tmp_path, counts(np.arange(60, 110, 6), 144, right / 60, 60)).iloc[0]
    assert (fit.threshold, fit.low, fit.high) == pytest.approx((86.19, 83.34, 89.73), abs=0.7)


def test_a_shallow_function_is_not_called_guessing(tmp_path):
    table = pd.DataFrame(
        {"frame_rate_hz": np.arange(20, 100, 13), "n_jerky": [43, 39, 30, 25, 16, 10, 6], "n_trials": 50}
    )
    assert analysed(tmp_path, table.assign(participant="a", set="E")).flags == []
    flags = analysed(tmp_path, table.assign(participant="a", set="E", n_jerky=[27, 24, 28, 25, 23, 26, 22])).flags
    assert "do not depend" in str(flags[0].reason)
