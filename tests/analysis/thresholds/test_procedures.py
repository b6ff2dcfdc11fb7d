"""Other labs' procedures are recognised, and their fits are checked."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr

from analysis.planning.observer_pool import counted_trials_of
from analysis.reading.inputs import read_inputs
from analysis.reading.options import ReadOptions
from analysis.thresholds.estimators import SessionTrials, ThresholdOptions, estimate_sessions
from analysis.thresholds.reversals import find_staircases
from analysis.thresholds.screening import find_flags
from analysis.thresholds.tables import session_thresholds
from experiment.simulation.observers import Observer
from experiment.simulation.sessions import simulate_dataset, simulate_session
from experiment.study.settings import Study
from tests.analysis.tables import (
    analysed,
    csv_rows,
    fit_psychometric,
    long_table,
    of_set_e,
    published_hz,
    results_of,
    staircase,
)
from tests.experiment.helpers import study_of
from tests.experiment.strangers import stranger


def rule_and_runs(track):
    found = find_staircases(track.frame_rate_hz.to_numpy(), (track.response == "jerky").to_numpy(), [], 16)
    return found.rule, len(found.runs)


@given(seed=st.integers(0, 9999), threshold_hz=st.floats(14, 86), spread_hz=st.floats(1, 12), ratio=st.booleans())
def test_one_even_staircase_is_one_staircase(seed, threshold_hz, spread_hz, ratio):
    track, _ = staircase(threshold_hz, np.random.default_rng(seed), spread_hz=spread_hz, ratio=ratio)
    assert rule_and_runs(track) == ("1-up 1-down", 1)


@given(seed=st.integers(0, 9999), up=st.sampled_from([1 / 3, 0.75, 1.2, 2, 3]))
def test_weighted_steps_are_another_rule(seed, up):
    assert rule_and_runs(staircase(45, np.random.default_rng(seed), up=up)[0])[0] == "another rule"


@pytest.mark.parametrize("layout", ["one after the other", "numbered afresh", "interleaved"])
def test_several_staircases_each_count(tmp_path, layout):
    draw = np.random.default_rng(0)
    tracks, means_hz = zip(*(staircase(45, draw, start_hz=start_hz) for start_hz in (20, 80, 44)), strict=True)
    if layout != "one after the other":
        tracks = [
            track.assign(staircase=name, trial=track.index + 1) for name, track in zip("abc", tracks, strict=True)
        ]
    table = of_set_e(*tracks)
    if layout == "interleaved":
        table = table.sort_values("trial").drop(columns="trial")
    row = analysed(tmp_path, table).thresholds.iloc[0]
    assert (row.estimator, row.runs) == ("reversals", 3) and row.threshold == pytest.approx(np.mean(means_hz))


def test_a_broken_off_staircase_is_named(tmp_path):
    draw = np.random.default_rng(0)
    whole, mean_hz = staircase(45, draw, start_hz=80)
    results = analysed(tmp_path, of_set_e(staircase(45, draw, reversals=6)[0], whole))
    assert results.thresholds.threshold[0] == mean_hz and "only 1 of its 2 staircases" in str(results.flags[0].reason)


@pytest.mark.parametrize("target", [pytest.param(0.5, marks=pytest.mark.slow), 0.82])
def test_a_bayesian_track_gets_the_fit_and_not_its_reversals(tmp_path, target):
    """A literal QUEST: each trial is placed where the posterior mean says that `target` of the answers are smooth."""
    draw, grid_hz, tables = np.random.default_rng(0), np.linspace(20, 80, 600), []
    for person in range(8):
        belief, rows = np.ones(600), []
        for _ in range(60):
            rate_hz = round(np.average(grid_hz, weights=belief) + 4 * (0.915 if target > 0.5 else 0), 4)
            jerky = rate_hz + draw.normal(0, 4) < 45
            belief *= 0.02 + 0.96 * ndtr((grid_hz - rate_hz) / 4 * (1 if jerky else -1))
            rows.append((rate_hz, "jerky" if jerky else "smooth"))
        tables.append(of_set_e(pd.DataFrame(rows, columns=["frame_rate_hz", "response"]), participant=person))
    found = analysed(tmp_path, pd.concat(tables)).thresholds
    assert set(found.estimator) == {"psychometric"} and found.threshold.mean() == pytest.approx(45, abs=1.3)


@pytest.mark.parametrize(("levels_hz", "estimator"), [([10, 20, 30, 40], "reversals"), ([36, 48, 72], "psychometric")])
def test_only_uneven_rates_make_a_display_fixed(tmp_path, levels_hz, estimator):
    top = len(levels_hz) - 1
    levels = [*range(top), *[top, top - 1] * 10, top]
    answers = ["smooth" if level == top else "jerky" for level in levels]
    track = pd.DataFrame({"frame_rate_hz": np.take(levels_hz, levels), "response": answers})
    assert analysed(tmp_path, of_set_e(track)).thresholds.estimator[0] == estimator


def study_with(draw, **odd):
    return pd.concat(
        staircase(published_hz(speed, 15), draw, **(odd if person == "odd" else {}))[0].assign(
            participant=person, speed_deg_s=speed, exposure_ms=15
        )
        for person in ("a", "b", "c", "odd")
        for speed in (6, 12.1, 18.1, 24.2, 36.3, 48.3)
    )


@pytest.mark.usefixtures("no_report")
@pytest.mark.parametrize(
    ("odd", "doubt"),
    [({"spread_hz": 1e6}, "do not depend on"), pytest.param({"swapped": True}, "swapped", marks=pytest.mark.slow)],
)
def test_a_guesser_and_swapped_keys_are_flagged(cli, tmp_path, odd, doubt):
    results = analysed(tmp_path, study_with(np.random.default_rng(0), **odd))
    assert [(flag.participant, flag.key) for flag in results.flags if doubt in str(flag.reason)] == [("odd", None)]
    assert {flag.participant for flag in results.flags} == {"odd"} and results.model.provenance["bounds"] == 0
    outcome = cli("analyze", tmp_path / "input.csv", "--out", tmp_path / "out")
    assert doubt in outcome.stderr and f"from {3 if 'swapped' in odd else 4} participants" in outcome.stdout


@pytest.mark.parametrize(
    ("shares", "doubt"),
    [
        ([1, 1, 0.95, 0.7, 0.5, 0.5, 0.5], "level off at 50%"),
        ([0.5, 0.5, 0.45, 0.3, 0.05, 0, 0], "level off at 50%"),
        ([1, 0.95, 0.2, 0.05, 0.6, 0.1, 0], "does not fit"),
        ([0.68, 0.62, 0.56, 0.5, 0.44, 0.38, 0.32], "at the limit|do not depend"),
    ],
)
def test_a_fit_that_does_not_hold_is_flagged(tmp_path, shares, doubt):
    counts = pd.DataFrame(
        {"frame_rate_hz": range(20, 90, 10), "n_jerky": np.round(np.array(shares) * 40), "n_trials": 40}
    )
    assert (
        pd.Series([str(flag.reason) for flag in analysed(tmp_path, of_set_e(counts)).flags]).str.contains(doubt).any()
    )


@pytest.mark.parametrize(("people", "labels"), [(8, "ABCDEFGHI"), (1, "ABCDEFGHI"), (4, "E")])
@pytest.mark.parametrize("factor", [pytest.param(0.1, marks=pytest.mark.slow), 3])
def test_one_wild_threshold_is_flagged_and_nothing_else(tmp_path, people, labels, factor):
    table = long_table(people=people, labels=labels)
    table.loc[2, "threshold_hz"] *= factor
    (flag,) = analysed(tmp_path, table).flags
    assert (flag.participant, *flag.key[:2]) == tuple(table.loc[2, ["participant", "speed_deg_s", "exposure_ms"]])


@pytest.mark.usefixtures("no_report")
def test_a_session_with_a_bound_is_named_in_its_own_row_and_makes_the_mean_a_bound(cli, tmp_path):
    draw = np.random.default_rng(0)
    sessions = [staircase(threshold_hz, draw)[0].assign(session=n) for n, threshold_hz in ((1, 80), (2, 130))]
    mean = analysed(tmp_path, of_set_e(*sessions)).thresholds.iloc[0]
    assert np.isnan(mean.threshold) and mean.at_least == pytest.approx(85, abs=1)
    assert "session 2" in cli("analyze", tmp_path / "input.csv", "--out", tmp_path).stderr
    first, second = csv_rows(tmp_path / "sessions.csv")
    assert (first["flags"], second["threshold_hz"], second["at_least_hz"]) == ("", "", "90")
    assert "session 2" in second["flags"] == csv_rows(tmp_path / "thresholds.csv")[0]["flags"]


@pytest.mark.usefixtures("no_report")
@pytest.mark.slow
def test_bounds_in_a_table_stay_bounds_when_our_output_is_read_again(cli, tmp_path):
    table = long_table().astype({"threshold_hz": object})
    table.loc[[0, 9], "threshold_hz"] = [">90", "≥ 90"]
    assert "2 of 72 thresholds lie above" in analysed(tmp_path, table).model.notes[0]
    assert cli("analyze", tmp_path / "input.csv", "--out", tmp_path / "out").status == 0
    again = cli("analyze", tmp_path / "out" / "thresholds.csv", "--out", tmp_path / "again")
    assert "2 of 72 thresholds lie above" in again.stderr and "not used" not in again.stderr


@pytest.mark.slow
@pytest.mark.parametrize("spread_hz", [3, 10, 15])
def test_intervals_cover_whatever_the_spread_and_clean_sessions_raise_no_doubt(spread_hz):
    covered, doubted = [], 0
    for number in range(40):
        schedule = simulate_session(Study(), Observer(f"{spread_hz} {number}", published_hz, lambda *_: spread_hz))
        (estimates,) = estimate_sessions([SessionTrials(counted_trials_of(schedule), Study())], ThresholdOptions())
        covered += [
            e.psychometric_low < published_hz(e.speed_deg_s, e.exposure_ms) < e.psychometric_high for e in estimates
        ]
        doubted += any(each.fit_flags or each.session_flag for each in estimates)
    assert 0.93 <= np.mean(covered) <= 0.99 and doubted <= 2


def test_high_rates_get_a_wider_range_of_spreads():
    draw = np.random.default_rng(0)
    rates_hz = draw.uniform(200, 600, 800).round(-1)
    fit = fit_psychometric(rates_hz, rates_hz + draw.normal(0, 60, 800) < 400)
    assert fit.low < 400 < fit.high and fit.spread == pytest.approx(60, rel=0.2) and not fit.fit_flags


@pytest.mark.slow
def test_bayesian_trials_at_the_threshold_are_not_taken_for_guesses(tmp_path):
    study = study_of(procedure={"method": "bayesian"})
    simulate_dataset(study, [stranger(3000 + number, study) for number in range(10)], tmp_path)
    reasons = [str(flag.reason) for flag in results_of(tmp_path).flags]
    assert "failed 2 of 7 catch trials" in reasons  # by chance, one of them does
    assert not any("guessed" in reason for reason in reasons)


@pytest.mark.slow
def test_a_threshold_with_a_wide_interval_is_not_called_wild(tmp_path):
    study, fit_flags = study_of(procedure={"method": "constant"}), []
    for first in (3000, 3010, 3020, 3030):
        people = [replace(stranger(first + n, study), spread=lambda *_: 3) for n in range(10)]
        simulate_dataset(study, people, tmp_path / str(first))
        inputs = read_inputs([tmp_path / str(first)], ReadOptions())
        fit_flags += [str(flag.reason) for flag in find_flags(inputs, session_thresholds(inputs, ThresholdOptions()))]
    assert not [doubt for doubt in fit_flags if "far from" in doubt]
