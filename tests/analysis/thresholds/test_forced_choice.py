"""Forced choices from literal observers give back their JNDs, and bounds only where the answers show them."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import critfps
from analysis.planning.observer_pool import measure
from analysis.reading.inputs import read_inputs
from analysis.reading.options import ReadOptions
from analysis.thresholds.estimators import ThresholdOptions
from analysis.thresholds.partial_pooling import class_posteriors
from analysis.thresholds.tables import session_thresholds
from experiment.simulation.observers import Observer
from tests.analysis.tables import analysed, csv_rows, read_table
from tests.experiment.helpers import study_of
from tests.experiment.strangers import comparer, noticer

SET = {"participant": "a", "speed_deg_s": 20, "exposure_ms": 5}


def p_right(rate_hz, reference_hz, jnd_ms, power=1):
    return 0.02 + 0.96 * stats.norm.cdf(0.6745 * (np.abs(1000 / rate_hz - 1000 / reference_hz) / jnd_ms) ** power)


def counts(rates_hz, references_hz, shares, trials=400):
    table = pd.DataFrame({"frame_rate_hz": rates_hz, "reference_hz": references_hz, "n_trials": trials})
    return table.assign(n_correct=np.rint(trials * shares), **SET)


def fitted(tmp_path, table, **options):
    return session_thresholds(read_table(tmp_path, table, **options), ThresholdOptions())


def all_pairs(step_hz=15):
    return np.array([(low, high) for low in range(45, 181, step_hz) for high in range(low + step_hz, 181, step_hz)]).T


def test_any_pair_counts_in_either_order_and_agrees_with_maximum_likelihood(tmp_path):
    lows_hz, highs_hz = all_pairs()
    right = np.random.default_rng(0).binomial(40, p_right(lows_hz, highs_hz, 3.1))
    best_ms = optimize.minimize_scalar(
        lambda jnd_ms: -stats.binom.logpmf(right, 40, p_right(lows_hz, highs_hz, jnd_ms)).sum(), bounds=(1, 9)
    ).x
    row = fitted(tmp_path, counts(lows_hz, highs_hz, right / 40, 40)).iloc[0]
    assert (
        row.jnd_ms == pytest.approx(best_ms, rel=0.05) and row.jnd_low_ms < 3.1 < row.jnd_high_ms and not row.fit_flags
    )
    assert row.reference_hz == 180 and row.jnd_ms == pytest.approx(1000 / row.threshold - 1000 / 180)
    assert fitted(tmp_path, counts(highs_hz, lows_hz, right / 40, 40)).jnd_ms[0] == pytest.approx(row.jnd_ms, rel=0.02)


def test_two_monitors_give_one_jnd_and_one_model(tmp_path):
    tables = [
        counts(rates_hz := np.linspace(50, 0.9 * top_hz, 8), top_hz, p_right(rates_hz, top_hz, 3.3)).assign(
            participant=top_hz
        )
        for top_hz in (144, 360)
    ]
    results = analysed(tmp_path, pd.concat(tables))
    assert results.thresholds.jnd_ms.tolist() == pytest.approx([3.3, 3.3], rel=0.04)
    assert results.model.reference_hz == 360 and results.model.intercept_hz == pytest.approx(164.5, abs=3)
    assert any("varies from 144 to 360 Hz" in str(note) for note in results.notes)


def test_a_slow_reference_gives_the_jnd_and_names_the_step_above_it(tmp_path):
    rates_hz = np.arange(63, 120, 6)
    results = analysed(tmp_path, counts(rates_hz, 60, p_right(rates_hz, 60, 3)))
    assert results.thresholds.jnd_ms[0] == pytest.approx(3, rel=0.03)
    assert any("above it lies 73." in str(note) for note in results.notes)  # 1000 / (1000 / 60 - 3)


@pytest.mark.parametrize("flaw", ["a dip", "another JND at high rates", None])
def test_a_misfit_is_flagged(tmp_path, flaw):
    lows_hz, highs_hz = all_pairs()
    jnds_ms = np.where(highs_hz > 130, 7, 1.5) if flaw == "another JND at high rates" else 3
    shares = p_right(lows_hz, highs_hz, jnds_ms, power=1 if flaw else 0.8)
    shares[np.abs(1000 / lows_hz - 1000 / highs_hz - 8) < 2] -= 0.4 * (flaw == "a dip")
    assert bool(fitted(tmp_path, counts(lows_hz, highs_hz, shares, 60)).fit_flags[0]) == bool(flaw)


def three_down(draw, reference_hz, jnd_ms, rate_hz, step_hz):
    """A step towards the reference after three right answers, and one away from it after a wrong one."""
    rows, run = [], 0
    for _ in range(60):
        rows.append((rate_hz, is_right := int(draw.random() < p_right(rate_hz, reference_hz, jnd_ms))))
        run = (run + 1) % 3 if is_right else 0
        rate_hz += 0 if run else step_hz if is_right else -step_hz
    return pd.DataFrame(rows, columns=["frame_rate_hz", "correct"]).assign(**SET)


@pytest.mark.parametrize(
    ("reference_hz", "true_hz", "start_hz", "step_hz"),
    [pytest.param(165, 105, 85, 4, marks=pytest.mark.slow), (50, 62, 75, -2)],
)
def test_ordinary_tracks_with_no_reference_get_intervals_and_no_false_bound(
    tmp_path, reference_hz, true_hz, start_hz, step_hz
):
    draw, jnd_ms = np.random.default_rng(1), abs(1000 / true_hz - 1000 / reference_hz)
    tracks = [three_down(draw, reference_hz, jnd_ms, start_hz, step_hz).assign(participant=n) for n in range(30)]
    found = fitted(tmp_path, pd.concat(tracks))
    assert found.threshold.count() >= 29 and not ((found.at_least > true_hz) | (found.at_most < true_hz)).any()
    assert ((found.low < true_hz) & (true_hz < found.high)).sum() >= 27
    assert found.threshold.median() == pytest.approx(true_hz, rel=0.06) and found.jnd_ms.isna().all()


@pytest.mark.slow
def test_a_tracks_own_moves_show_its_direction(tmp_path):
    for seed in range(12):
        draw = np.random.default_rng(seed)
        for end, track in (("low", three_down(draw, 144, 4, 80, 4)), ("high", three_down(draw, 50, 4, 70, -2))):
            assert set(read_table(tmp_path, track).trials.detected_at) == {end}


def test_an_unclear_direction_is_asked_for_and_each_answer_works(cli, tmp_path):
    rates_hz = np.repeat([60, 70, 80, 90], 10)
    table = pd.DataFrame({"frame_rate_hz": rates_hz, "correct": [1] * 8 + [0] * 2 + ([1] * 7 + [0] * 3) * 3})
    table.assign(**SET).to_csv(path := tmp_path / "sorted.csv", index=False)
    refused = cli("analyze", path, "--out", tmp_path / "out")
    assert refused.status == 2 and "--correct-at low" in refused.stderr and "reference_hz=RATE" in refused.stderr
    for end in ("low", "high"):
        assert set(read_inputs([path], ReadOptions(correct_at=end)).trials.detected_at) == {end}
    assert set(read_inputs([path], ReadOptions(defaults={"reference_hz": "144"})).trials.reference_hz) == {144}
    with pytest.raises(critfps.InputError, match="--correct-at does not apply"):
        read_inputs([path], ReadOptions(correct_at="high", defaults={"reference_hz": "144"}))


def test_the_more_common_answer_counts_as_right_only_if_it_is_clearly_so(tmp_path):
    def read(smooth):
        table = pd.DataFrame({"frame_rate_hz": 70, "response": ["smooth"] * smooth + ["jerky"] * (100 - smooth)})
        return read_table(tmp_path, table.assign(**SET, task="compare", reference_hz=144)).trials

    assert read(80).detected.sum() == 80
    with pytest.raises(critfps.InputError, match="--column correct=response"):
        read(45)


def test_a_half_filled_reference_is_refused(tmp_path):
    with pytest.raises(critfps.InputError, match="line 3 names no reference_hz"):
        read_table(tmp_path, counts([60, 80], [144, None], np.array([0.9, 0.8])))


def choice_study(method, **display):
    procedure = {"task": "compare", "method": method, "trials_per_set": 40}
    return study_of(blocks=[list("ACGI")], display=display, procedure=procedure)


def errors_and_coverage(study, people):
    pool = measure(study, dict(enumerate(people)))
    true_hz, found_hz = (np.array([getattr(each, name) for each in pool]) for name in ("truths", "estimated"))
    low_hz, high_hz = np.array([each.interval for each in pool]).swapaxes(0, 1)
    return true_hz, found_hz, np.mean((low_hz < true_hz) & (true_hz < high_hz))


@pytest.mark.parametrize(
    ("method", "max_hz", "scatter"),
    [pytest.param("bayesian", 360, 0.35, marks=pytest.mark.slow), ("staircase", 240, 0.35)],
)
def test_gentle_observers_are_measured_without_bias(method, max_hz, scatter):
    study = choice_study(method, max_hz=max_hz)
    true_hz, found_hz, coverage = errors_and_coverage(study, [noticer(n, study, [6, 2, 3, 4.5]) for n in range(20)])
    errors = np.log((1 / found_hz - 1 / max_hz) / (1 / true_hz - 1 / max_hz))
    assert abs(np.nanmean(errors)) < 0.1 and np.nanstd(errors) < scatter and coverage > 0.9


@pytest.mark.slow
def test_steep_observers_keep_their_accuracy():
    study = choice_study("bayesian")
    true_hz, found_hz, coverage = errors_and_coverage(study, [comparer(n, study) for n in range(20)])
    assert np.sqrt(np.mean((found_hz - true_hz) ** 2)) < 4 and coverage > 0.9


def test_a_fixed_display_gives_steep_observers_bounds_and_no_common_number():
    study = choice_study("bayesian", refresh="fixed")
    people = [Observer(str(hz), lambda *_, hz=hz: hz, lambda *_: 8) for hz in (95, 110, 125)]
    assert np.isnan(errors_and_coverage(study, people)[1]).all()


def test_sessions_inform_each_other_as_far_as_they_agree():
    def membership(log_evidence):
        return class_posteriors(log_evidence, np.diag([0.65, 0.35]))[:, 1]

    weak = np.log([[1, 2]])
    assert membership(weak) == pytest.approx([0.7 / 1.35], abs=0.002)  # alone, that is Bayes's rule
    assert membership(weak.repeat(20, axis=0)).min() > 0.9
    mixed = membership(np.log([[1, 30]] * 10 + [[30, 1]] * 10))
    assert mixed[:10].min() > 0.9 and mixed[10:].max() < 0.1


def test_the_outputs_give_the_jnd_and_nothing_of_the_thesis(cli, tmp_path):
    rates_hz = np.arange(50, 140, 10)
    tables = [
        counts(rates_hz, 144, p_right(rates_hz, 144, person * speed / 10), 50).assign(
            participant=person, speed_deg_s=speed
        )
        for person in (1, 1.25, 1.5625)
        for speed in (24.2, 48.3)
    ]
    pd.concat(tables).to_csv(tmp_path / "counts.csv", index=False)
    outcome = cli("analyze", tmp_path / "counts.csv", "--out", tmp_path / "out")
    report, rows = (tmp_path / "out" / "report.html").read_text("utf-8"), csv_rows(tmp_path / "out" / "thresholds.csv")
    mean_ms = stats.gmean([float(row["jnd_ms"]) for row in rows[::2]])
    assert mean_ms == pytest.approx(1.25 * 2.42, rel=0.06) and f"{mean_ms:.2f}" in outcome.stdout
    assert f"<bdi>{mean_ms:.2f}</bdi>" in report and "figures/jnd.svg" in report
    assert "one noticeable step below 144 Hz" in report and "criterion was 75% right choices" in report
    assert not any(text in report + outcome.stdout for text in ("published", "40.44", "37.24"))

    assert "not used" not in cli("analyze", tmp_path / "out" / "thresholds.csv", "--out", tmp_path / "again").stderr
    first, again = (critfps.load_model(tmp_path / name / "model.json") for name in ("out", "again"))
    assert again.reference_hz == 144 and again.intercept_hz == pytest.approx(first.intercept_hz)


def test_a_version_2_table_of_thresholds_has_its_reference_and_no_firm_bounds(tmp_path):
    table = pd.DataFrame({"participant": ["a", "b"], "threshold_hz": [100, None], "at_least_hz": [None, 120]})
    stimulus = "right / 1920x1080 px / 46.4 deg wide / code values / shown for 2.0 s / against 143.98 Hz"
    table = table.assign(speed_deg_s=6, exposure_ms=5, task="compare", stimulus=stimulus, format_version=2)
    results = analysed(tmp_path, table.assign(participant_text="id:" + table.participant))
    assert results.thresholds.jnd_ms[0] == pytest.approx(10 - 1000 / 143.98) and results.model.provenance["bounds"] == 0
