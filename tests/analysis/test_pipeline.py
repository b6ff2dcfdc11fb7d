import base64
import json
import re
import shutil
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import critfps
from analysis.pipeline import AnalysisOptions, analyse
from analysis.reading.inputs import read_inputs
from analysis.reading.options import ReadOptions
from analysis.report.published import window_of_visibility_hz
from analysis.stats.order_effects import block_effects
from critfps import InputError
from experiment.simulation.observers import Observer
from experiment.simulation.sessions import simulate_dataset
from tests.analysis.tables import (
    analysed,
    csv_rows,
    fit_psychometric,
    long_table,
    of_set_e,
    outcome_of,
    results_of,
    staircase,
)
from tests.experiment.helpers import Participant, quits_at, short_study, sit_once, study_of

FILES = ("thresholds.csv", "tests.csv", "posthoc.csv", "model.json", "report.html")
HOSTILE = "<script>alert(1)</script>$^{"


def figures_in(report):
    return [base64.b64decode(data).decode() for data in re.findall(r'base64,([^"]+)"', report)]


@pytest.fixture(scope="module")
def study(cli, tmp_path_factory):
    """Twenty observers on a plane that is not the published one, simulated and analysed."""
    folder = tmp_path_factory.mktemp("study")
    truth = long_table(people=20, surface=lambda v, t, *_: 35 - 0.25 * t + 0.45 * v, noise_hz=0).assign(spread_hz=3)
    truth["participant"] = truth.participant.replace("P00", HOSTILE)
    truth.to_csv(folder / "observers.csv", index=False)
    assert cli("simulate", "--observers", folder / "observers.csv", "--out", folder / "dataset").status == 0
    assert cli("analyze", folder / "dataset", "--out", folder / "results").status == 0
    return folder, truth


def test_known_thresholds_and_a_known_plane_are_recovered(study):
    folder, truth = study
    found = pd.read_csv(folder / "results" / "thresholds.csv").merge(truth, on=list(truth)[:3], suffixes=("", "_true"))
    assert len(found) == 180 and found.answers.mean() == pytest.approx(30, abs=2)
    for column in ("threshold_hz", "psychometric_hz"):
        assert np.sqrt(((found[column] - found.threshold_hz_true) ** 2).mean()) == pytest.approx(1.0, abs=0.2)
    assert 0.9 <= found.threshold_hz_true.between(found.psychometric_low_hz, found.psychometric_high_hz).mean() <= 0.99
    model = critfps.load_model(folder / "results" / "model.json")
    assert model.speed_hz_per_deg_s == pytest.approx(0.45, abs=0.015) and model.exposure_hz_per_s == pytest.approx(
        -250, abs=25
    )
    assert model.between_viewer_sd_hz == pytest.approx(truth.groupby("participant").threshold_hz.mean().std(), rel=0.1)


def test_every_output_says_simulated_and_hostile_text_stays_text(study):
    results = study[0] / "results"
    for path in results.rglob("*.*"):
        assert "simulated" in path.read_text("utf-8").lower(), path.name
    report = (results / "report.html").read_text("utf-8")
    assert "<script" not in report and not re.search(r'(src|href)="(?!data:|#)', report)
    texts = [text for svg in figures_in(report) for text in ElementTree.fromstring(svg).itertext()]
    assert any(text.startswith(HOSTILE[:24]) for text in texts) and len(figures_in(report)) == 9
    assert re.search(r"<i>F</i>\(\d\.\d\d, \d+\.\d\d\) = [\d.]+, <i>p</i> &lt; \.001", report)
    assert report.index("Findings") < report.index("<img") and "steps of 10 Hz for 4 reversals" in report


@pytest.mark.slow
def test_the_same_input_gives_the_same_bytes_and_row_order_changes_nothing(cli, study, tmp_path):
    folder = study[0]
    assert cli("analyze", folder / "dataset", "--out", tmp_path / "again").status == 0
    for name in FILES:
        assert (tmp_path / "again" / name).read_bytes() == (folder / "results" / name).read_bytes()
    trials = pd.concat(pd.read_csv(path, dtype=str) for path in (folder / "dataset" / "data").iterdir())
    trials.sample(frac=1, random_state=0).to_csv(tmp_path / "shuffled.csv", index=False)
    assert cli("analyze", tmp_path / "shuffled.csv", "--out", tmp_path / "shuffled").status == 0
    for name in FILES[:3]:
        assert (tmp_path / "shuffled" / name).read_bytes() == (folder / "results" / name).read_bytes()


def test_our_thresholds_can_be_analysed_again_but_not_overwritten(cli, study):
    results = study[0] / "results"
    again = results_of(results / "thresholds.csv")
    assert again.source == "simulated"
    assert [o.result.F for o, _ in again.tests] == pytest.approx(
        [float(row["F"]) for row in csv_rows(results / "tests.csv")]
    )
    refused = cli("analyze", results / "thresholds.csv", "--out", results)
    assert refused.status == 2 and "would overwrite it" in refused.stderr


def test_invalid_practice_and_catch_trials_are_left_out_and_the_csv_alone_suffices(tmp_path):
    study = short_study(blocks=[["A"]], procedure={"catch_fraction": 0.3})
    files, _ = sit_once(tmp_path, study, Participant({4: "mistimed", 9: "mistimed"}))
    shutil.copy(files.csv, tmp_path / "alone.csv")
    for path in (tmp_path, tmp_path / "alone.csv"):
        row = results_of(path).thresholds.iloc[0]
        assert (row.threshold, row.answers) == (45, 9)  # 20 30 40 50 40 42 44 46 44


@pytest.mark.parametrize(
    ("procedure", "prior_moves_hz"),
    [
        pytest.param({"max_hz": 130}, 1e-6, marks=pytest.mark.slow),
        ({"task": "compare"}, 1e-6),
        pytest.param({"min_hz": 60, "max_hz": 130}, 0.1, marks=pytest.mark.slow),
        ({"max_hz": 70}, 0),
    ],
)
def test_a_bayesian_sessions_csv_gives_what_its_dataset_gives_or_says_what_it_lacks(
    tmp_path, procedure, prior_moves_hz
):
    study = study_of(blocks=[["A", "G"]], procedure={"method": "bayesian", "trials_per_set": 30, **procedure})
    true_hz = 105 if prior_moves_hz else 76
    simulate_dataset(study, [Observer("1", lambda *_: true_hz, lambda *_: 3)], tmp_path / "data")
    shutil.copy(next((tmp_path / "data" / "data").iterdir()), tmp_path / "alone.csv")
    whole, alone = results_of(tmp_path / "data"), results_of(tmp_path / "alone.csv")
    expected, found = (each.thresholds[["threshold", "at_least"]].to_numpy() for each in (whole, alone))
    assert found == pytest.approx(expected, abs=prior_moves_hz, nan_ok=True) and "range of rates" in str(alone.notes[0])
    assert found[0] == pytest.approx([105, np.nan] if prior_moves_hz else [np.nan, 70], abs=6, nan_ok=True)


def test_sets_without_a_threshold_stay_empty_with_a_reason(cli, tmp_path):
    study = short_study(blocks=[["A"]], procedure={"practice_trials": 0})
    sit_once(tmp_path, study, Participant(threshold_hz=200), participant="STUCK")
    sit_once(tmp_path, study, quits_at(4), participant="LEFT")
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "model.json").write_text("from an earlier analysis")
    assert cli("analyze", tmp_path, "--out", tmp_path / "out").status == 0
    left, stuck = csv_rows(tmp_path / "out" / "thresholds.csv")
    assert (left["threshold_hz"], stuck["threshold_hz"]) == ("", "")
    assert "0 of 4 reversals" in left["reason"] and "unfinished" in left["flags"] and "highest rate" in stuck["reason"]
    assert not (tmp_path / "out" / "model.json").exists() and (tmp_path / "out" / "report.html").exists()


def test_sources_and_stimuli_are_never_mixed_silently(tmp_path):
    sit_once(tmp_path / "a", study := short_study(display={"measured": True}), participant="1")
    sit_once(tmp_path / "b", study, participant="2", source="pilot")
    sit_once(tmp_path / "c", short_study(display={"gamma": 2.2}), participant="3")
    with pytest.raises(InputError, match=r"(?s)mixes sources.*--mix sources"):
        results_of(tmp_path / "a", tmp_path / "b")
    with pytest.raises(InputError, match=r"(?s)mixes stimuli.*gamma 2\.2"):
        results_of(tmp_path / "a", tmp_path / "c")
    mixed = results_of(tmp_path / "a", tmp_path / "b", mix=["sources"])
    assert mixed.model.source == "pilot" and "pooled on request" in str(mixed.notes[0])
    shutil.copytree(tmp_path / "a", tmp_path / "copy")
    with pytest.raises(InputError, match="hold the same trial"):
        results_of(tmp_path / "a", tmp_path / "copy")


def test_repeat_sessions_are_averaged_openly(tmp_path):
    sit_once(tmp_path, study := short_study(display={"measured": True}), Participant(threshold_hz=45))
    sit_once(tmp_path, study, Participant(threshold_hz=55), session=2)
    results = results_of(tmp_path)
    assert results.thresholds[["threshold", "sessions"]].to_numpy().tolist() == [[50, 2]] * 3
    assert "averaged for 007" in str(results.notes[0]) and "differ by 10.0 Hz" in str(results.flags[0].reason)


def test_doubtful_people_are_flagged_and_excluded_only_on_request(tmp_path):
    table = long_table()
    table.loc[table.participant == "P03", "threshold_hz"] += 35
    kept, cleaned = analysed(tmp_path, table), analysed(tmp_path, table, exclude_flagged=True)
    assert [flag.participant for flag in kept.flags] == ["P03"] and kept.model.participants == 8
    assert cleaned.exclusions == kept.flags and cleaned.model.participants == 7
    assert analysed(tmp_path, table, exclude=["P03"]).model.intercept_hz == cleaned.model.intercept_hz
    with pytest.raises(InputError, match="'p03', who is not in the data"):
        analysed(tmp_path, table, exclude=["p03"])


def test_mistimed_trials_that_count_raise_a_flag(tmp_path):
    track = of_set_e(staircase(45, np.random.default_rng(0))[0])
    (flag,) = analysed(tmp_path, track.assign(mistimed=track.index < 6)).flags
    assert str(flag.reason) == f"6 of {len(track)} counted trials were mistimed"
    assert analysed(tmp_path, track.assign(mistimed=track.index < 1)).flags == []


@pytest.mark.usefixtures("no_figures")
def test_a_verdict_rests_on_the_corrected_p_and_the_table_gives_it(cli, tmp_path):
    """People differ in their slope over speed and in little else, which is far from spherical."""
    table = long_table(people=6, labels="ABCDEFGHI", surface=lambda *_: 45, noise_hz=0.1)
    table["threshold_hz"] += np.repeat([0.22, 0.2, 0.02, -0.03, 0.13, 0.06], 9) * table.speed_deg_s
    verdict = analysed(tmp_path, table).verdicts[0]
    assert verdict.evidence.result.p < 0.05 < verdict.evidence.result.p_gg and verdict.ruling == "not supported"
    assert cli("analyze", tmp_path / "input.csv", "--out", tmp_path / "out").status == 0
    assert float(csv_rows(tmp_path / "out" / "verdicts.csv")[0]["p"]) == pytest.approx(verdict.evidence.result.p_gg)
    low_hz, high_hz = stats.ttest_1samp(table.threshold_hz[::9], 0).confidence_interval()
    assert f"[{low_hz:.2f}, {high_hz:.2f}]" in (tmp_path / "out" / "report.html").read_text("utf-8")


def test_failed_catch_trials_raise_a_flag(tmp_path):
    sit_once(tmp_path, short_study(procedure={"catch_fraction": 0.3}), Participant(threshold_hz=200))
    assert any(re.fullmatch(r"failed \d+ of \d+ catch trials", str(flag.reason)) for flag in results_of(tmp_path).flags)


@pytest.mark.parametrize(
    ("people", "labels", "tests"),
    [
        (1, "ABCDEFGHI", 0),
        pytest.param(2, "ABCDEFGHI", 9, marks=pytest.mark.slow),
        pytest.param(5, "E", 0, marks=pytest.mark.slow),
    ],
)
def test_too_little_data_skips_tests_and_still_writes_the_rest(cli, tmp_path, people, labels, tests):
    long_table(people=people, labels=labels).to_csv(tmp_path / "few.csv", index=False)
    outcome = cli("analyze", tmp_path / "few.csv", "--out", tmp_path / "out")
    assert outcome.status == 0 and all((tmp_path / "out" / name).exists() for name in FILES)
    assert len(csv_rows(tmp_path / "out" / "tests.csv")) == tests and ("were skipped" in outcome.stderr) == (not tests)
    assert (json.loads((tmp_path / "out" / "model.json").read_text())["between_viewer_sd_hz"] is None) == (
        people < 3 or len(labels) < 2
    )
    assert not re.search(
        r"\bnan\b", re.sub(r"base64,[^\"]+", "", (tmp_path / "out" / "report.html").read_text("utf-8"))
    )


def simulated(folder, study, people=6):
    observers = [
        Observer(str(n), lambda v, t, *_, n=n: 38 + n - 0.15 * t + 0.32 * v, lambda *_: 3) for n in range(people)
    ]
    simulate_dataset(study, observers, folder)
    return results_of(folder)


@pytest.mark.parametrize(
    "settings",
    [
        {"procedure": {"method": "constant"}},
        pytest.param({"display": {"refresh": "fixed", "max_hz": 240}}, marks=pytest.mark.slow),
    ],
)
def test_where_reversals_do_not_apply_the_psychometric_fit_is_the_default(tmp_path, settings):
    results = simulated(tmp_path, study_of(**settings))
    assert set(results.thresholds.estimator) == {"psychometric"}
    assert results.model.speed_hz_per_deg_s == pytest.approx(0.32, abs=0.07)


def test_bayesian_thresholds_are_pooled_but_its_anovas_are_not(tmp_path):
    results = simulated(tmp_path, study_of(procedure={"method": "bayesian"}))
    at_5_ms = results.thresholds.query("exposure_ms == 5").groupby("speed_deg_s")
    assert (
        pytest.approx(stats.f_oneway(*(own.unpooled for _, own in at_5_ms)).statistic)
        == outcome_of(results, "ANOVA of speed at 5 ms")[0].result.F
    )
    assert (
        set(results.thresholds.estimator) == {"bayesian"}
        and (results.thresholds.threshold != results.thresholds.unpooled).all()
    )
    assert all(block.inseparable_because for block in results.order_effects)


def test_with_speed_varied_slopes_are_tested_and_extrapolation_is_marked(cli, tmp_path):
    results = simulated(
        tmp_path,
        study_of(display={"refresh": "fixed", "max_hz": 240}, procedure={"method": "bayesian", "min_speed_deg_s": 11}),
    )
    assert [outcome.test for outcome, _ in results.tests if outcome.result] == ["slope"] * 3
    assert set(results.thresholds.query("speed_deg_s == 6").support) == {"extrapolated"}
    assert "measured" in set(results.thresholds.support) and results.model.measured_range.speed_deg_s[0] >= 11
    assert results.verdicts[0].ruling == "supported"
    assert cli("analyze", tmp_path, "--out", tmp_path / "out").status == 0
    assert (tmp_path / "out" / "figures" / "speeds.svg").exists()


@pytest.mark.slow
def test_an_order_effect_is_recovered_only_where_the_design_separates_it(tmp_path):
    results = simulated(tmp_path / "turns", study_of(), people=12)
    rows = results.by_session.assign(unpooled=lambda t: t.unpooled + 3 * (t.block == "2"))
    order, context = block_effects(rows)
    assert order.interval[0] < 3 < order.interval[1] < 4 and "mix_speeds" in str(context.inseparable_because)
    assert block_effects(rows.drop(index=[0, 9]))[1].inseparable_because  # missing rows must not look like mixed blocks
    rows = simulated(tmp_path / "mixed", study_of(design={"block_order": "fixed", "mix_speeds": True})).by_session
    pull_hz = 0.2 * rows.groupby(["participant", "block"]).speed_deg_s.transform("mean")
    plain, pulled = (block_effects(rows.assign(unpooled=rows.unpooled + hz))[1] for hz in (0, pull_hz))
    assert plain.interval is not None and pulled.effect - plain.effect == pytest.approx(2, abs=0.01)
    assert "counterbalance" in str(
        simulated(tmp_path / "same", study_of(design={"block_order": "fixed"})).order_effects[0].inseparable_because
    )


@pytest.mark.usefixtures("no_report")
@pytest.mark.slow
def test_slopes_that_lean_on_the_prior_get_no_verdict_and_no_interval(cli, tmp_path):
    study = study_of(display={"refresh": "fixed", "max_hz": 120}, procedure={"method": "bayesian"})
    simulate_dataset(
        study, [Observer(str(n), lambda v, t, *_, n=n: 60 + n + 0.32 * v, lambda *_: 3) for n in range(4)], tmp_path
    )
    assert cli("analyze", tmp_path, "--out", tmp_path / "out").status == 0
    first, again = results_of(tmp_path), results_of(tmp_path / "out" / "thresholds.csv")
    for results in (first, again):
        assert {verdict.ruling for verdict in results.verdicts} == {"not testable"}
        assert results.model.intervals_95 is None and "depend on the prior" in results.model.notes[-1]
    assert again.model.measured_range == first.model.measured_range


def test_a_bare_trial_table_from_a_fixed_display_is_recognised(tmp_path):
    fitted = simulated(tmp_path, study_of(display={"refresh": "fixed", "max_hz": 144}), people=2).thresholds
    trials = pd.concat(pd.read_csv(path) for path in (tmp_path / "data").iterdir())
    trials[["participant", "trial", "kind", "speed_deg_s", "exposure_ms", "frame_rate_hz", "response"]].to_csv(
        tmp_path / "bare.csv"
    )
    bare = results_of(tmp_path / "bare.csv")
    assert bare.thresholds.threshold.equals(fitted.threshold) and "taken to be fixed" in str(bare.notes[-1])


def test_a_session_removed_by_where_leaves_no_trace(tmp_path):
    sit_once(tmp_path / "real", short_study())
    sit_once(
        tmp_path / "pilot",
        short_study(procedure={"practice_trials": 0, "fine_step_hz": 1}),
        quits_at(3),
        source="pilot",
    )
    inputs = read_inputs([tmp_path / "real", tmp_path / "pilot"], ReadOptions(where=[("source", "human")]))
    assert inputs.studies["007", "1"].procedure.fine_step_hz == 2 and not inputs.unfinished


def test_options_apply_to_our_own_tables_and_a_wrong_study_is_refused(study):
    path = study[0] / "results" / "thresholds.csv"
    given = read_inputs(
        [path], ReadOptions(columns={"threshold_hz": "psychometric_hz"}, recode=[("exposure_ms", "5", "6")])
    ).given
    assert (
        given.threshold.tolist() == pytest.approx(pd.read_csv(path).psychometric_hz.tolist())
        and given.exposure_ms.min() == 6
    )
    with pytest.raises(InputError, match="method is staircase, but --study says constant"):
        read_inputs(
            [next((study[0] / "dataset" / "data").iterdir())],
            ReadOptions(study=study_of(procedure={"method": "constant"})),
        )


def test_a_set_with_only_invalid_trials_has_an_empty_row(tmp_path):
    files, _ = sit_once(tmp_path, short_study())
    trials = pd.read_csv(files.csv)
    trials.assign(valid=trials["set"] != "D").to_csv(tmp_path / "edited.csv", index=False)
    lost = results_of(tmp_path / "edited.csv").thresholds.set_index("set").loc["D"]
    assert np.isnan(lost.threshold) and str(lost.reason) == "every trial was invalid"


@pytest.mark.slow
def test_swapped_answers_give_no_bayesian_thresholds(tmp_path):
    simulated(tmp_path, study_of(procedure={"method": "bayesian"}), people=3)
    swap = [("response", "jerky", "smooth"), ("response", "smooth", "jerky")]
    results = analyse(read_inputs([tmp_path], ReadOptions(recode=swap)), AnalysisOptions())
    assert results.model is None and "swapped" in results.thresholds.reason.map(str).mode()[0]


def test_the_psychometric_fit_matches_probit_regression_and_knows_when_it_knows_nothing():
    import statsmodels.api as sm

    draw = np.random.default_rng(0)
    rates_hz = draw.integers(38, 53, 3000).astype(float)
    jerky = rates_hz + draw.normal(0, 4, 3000) < 44
    level, slope = sm.Probit(jerky, sm.add_constant(rates_hz)).fit(disp=0).params
    fit = fit_psychometric(rates_hz, jerky)
    assert fit.threshold == pytest.approx(-level / slope, abs=0.1) and fit.spread == pytest.approx(-1 / slope, rel=0.15)
    gap = fit_psychometric([40] * 10 + [60] * 10, [True] * 10 + [False] * 10)
    assert gap.low < 44 and gap.high > 56
    assert fit_psychometric(rates_hz, ~jerky).reason and fit_psychometric([20, 30], [True, True]).reason


def test_the_window_of_visibility():
    assert window_of_visibility_hz([1, 5, 20], 30, 6).tolist() == [30, 30, 120]
    assert window_of_visibility_hz(20, 30, 6, stimulus_cpd=2) == 60
