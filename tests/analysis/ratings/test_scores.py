"""Annex E, the flags on raters, and the rate for a loss."""

import types

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from analysis.ratings.notes import NoLevel, OnlyMeans, RaterFlag, RatingNote
from analysis.stats.jackknife import jackknife_error
from tests.analysis.ratings.panels import RATES_HZ, analysed, panel, true_thresholds_hz

SIX_CLIPS = {f"clip {number}": 0.03 + 0.007 * number for number in range(6)}
STIMULUS = ["clip", "frame_rate_hz"]


def kinds(results):
    return {note.kind for note in results.notes}


def by_sureal(table):
    from sureal.dataset_reader import RawDatasetReader
    from sureal.subjective_model import SubjectMLEModelProjectionSolver2

    people = sorted({*table.participant})
    repeats = table.groupby([*STIMULUS, "participant"]).size().max()
    videos = [
        {"content_id": 0, "asset_id": number, "path": str(number), "os": [*map(padded, people)]}
        for number, (_, own) in enumerate(table.groupby(STIMULUS))
        for padded in [lambda who, own=own: [*own.rating[own.participant == who], *[np.nan] * repeats][:repeats]]
    ]
    source = {"content_id": 0, "content_name": "all", "path": "all"}
    dataset = types.SimpleNamespace(ref_videos=[source], dis_videos=videos)
    return SubjectMLEModelProjectionSolver2(RawDatasetReader(dataset)).run_modeling()


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("repeats", [1, 2])
def test_scores_biases_and_intervals_are_sureals_on_an_incomplete_table(tmp_path, repeats):
    table = panel(1, 24, costs=SIX_CLIPS, share=0.65, repeats=repeats)
    ours, theirs = analysed(table.sample(frac=1, random_state=0), tmp_path).panels[0], by_sureal(table)
    assert ours.stimuli.score.tolist() == pytest.approx(theirs["quality_scores"], abs=1e-6)
    assert ours.fit.bias == pytest.approx(theirs["observer_bias"], abs=1e-6)
    assert ours.fit.inconsistency == pytest.approx(theirs["observer_inconsistency"], abs=1e-6)
    assert ours.stimuli["mean"].tolist() == pytest.approx(table.groupby(STIMULUS).rating.mean().tolist())
    if repeats == 1:
        halves = ours.stimuli.score_high - ours.stimuli.score
        assert halves.tolist() == pytest.approx(theirs["quality_scores_ci95"][0], abs=1e-5)


def test_giving_every_rating_twice_makes_no_interval_narrower(tmp_path):
    table = panel(2, 20, costs=SIX_CLIPS)
    once, twice = (analysed(each, tmp_path) for each in (table, pd.concat([table, table])))
    assert twice.panels[0].stimuli.score_low.tolist() == pytest.approx(once.panels[0].stimuli.score_low.tolist())
    assert [each.low for each in twice.sets] == pytest.approx([each.low for each in once.sets])


def test_too_few_ratings_give_the_means_with_students_intervals_and_the_reason(tmp_path):
    table = panel(3, 12, costs={"only": 0.05})
    results = analysed(table, tmp_path)
    assert results.panels[0].fit.only_means_because.kind == OnlyMeans.FEW_RATINGS and RatingNote.MEANS in kinds(results)
    for (_, own), row in zip(table.groupby("frame_rate_hz"), results.panels[0].stimuli.itertuples(), strict=True):
        assert row.score == pytest.approx(own.rating.mean())
        assert (row.score_low, row.score_high) == pytest.approx(stats.ttest_1samp(own.rating, 0).confidence_interval())


def test_no_rater_takes_all_the_weight(tmp_path):
    fits = [analysed(panel(seed, 4), tmp_path, {"scale": (1, 5)}).panels[0].fit for seed in range(8)]
    collapsed = [fit for fit in fits if fit.only_means_because]
    assert collapsed and {fit.only_means_because.kind for fit in collapsed} == {OnlyMeans.COLLAPSED}
    assert all(fit.inconsistency.min() > 0.2 * np.median(fit.inconsistency) for fit in fits)


def test_someone_who_left_after_two_ratings_neither_dominates_nor_ends_annex_e(tmp_path):
    table = panel(4, 20, costs=SIX_CLIPS)
    joined = pd.concat([table, table.head(2).assign(participant="left", rating=[5, 1])])
    without, with_them = (analysed(each, tmp_path) for each in (table, joined))
    assert RatingNote.FEW_OWN in kinds(with_them) and not with_them.panels[0].fit.only_means_because
    assert with_them.panels[0].stimuli.score.tolist() == pytest.approx(
        without.panels[0].stimuli.score.tolist(), abs=0.2
    )


def test_panels_that_share_no_stimulus_are_each_centred_and_named(tmp_path):
    first, second = panel(5, 20, repeats=2), panel(6, 20, repeats=2)
    second = second.assign(participant="other " + second.participant, clip="z " + second["clip"])
    together, alone = analysed(pd.concat([first, second]), tmp_path), analysed(first, tmp_path)
    assert RatingNote.UNLINKED in kinds(together) - kinds(alone)
    assert together.panels[0].stimuli.score[:15].tolist() == pytest.approx(alone.panels[0].stimuli.score.tolist())


ODD_RATERS = {
    "backwards": (lambda own, _: 6 - own, {RaterFlag.BACKWARDS}),
    "random": (lambda own, random: random.integers(1, 6, len(own)), {RaterFlag.INCONSISTENT, RaterFlag.UNRELATED}),
    "only the ends": (lambda own, random: random.choice([1, 5], len(own)), {RaterFlag.INCONSISTENT}),
    "constant": (lambda own, _: 3 + 0 * own, {RaterFlag.CONSTANT}),
}


@pytest.mark.parametrize("name", ODD_RATERS)
def test_an_odd_rater_is_flagged_and_left_out_only_on_request(tmp_path, name):
    table, (change, reasons) = panel(7, costs=SIX_CLIPS, repeats=2), ODD_RATERS[name]
    is_odd = table.participant == "R03"
    table.loc[is_odd, "rating"] = change(table.rating[is_odd], np.random.default_rng(0))
    kept, left_out = analysed(table, tmp_path), analysed(table, tmp_path, exclude_flagged=True)
    assert [flag.participant for flag in kept.flags] == ["R03"] and kept.flags[0].reason.kind in reasons
    assert "R03" in kept.panels[0].people
    pd.testing.assert_frame_equal(left_out.panels[0].stimuli, analysed(table[~is_odd], tmp_path).panels[0].stimuli)


@pytest.mark.parametrize("costs", [SIX_CLIPS, dict.fromkeys(SIX_CLIPS, 0)], ids=["effect", "no effect"])
def test_hardly_any_honest_rater_is_flagged(tmp_path, costs):
    flags = analysed(panel(8, 300, costs=costs, share=0.8), tmp_path).flags
    assert len(flags) <= 9 and RaterFlag.BACKWARDS not in {flag.reason.kind for flag in flags}


def test_the_threshold_is_where_a_literal_line_in_frame_time_has_lost_the_points(tmp_path):
    results = analysed(panel(9, share=0.8, repeats=2), tmp_path, rating_loss=0.7)
    for each in results.sets:
        slope, _ = np.polyfit(1000 / each.stimuli.level, each.stimuli.score, 1)
        assert (
            each.threshold == pytest.approx(1000 / (1000 / 120 - 0.7 / slope)) and each.low < each.threshold < each.high
        )


def test_where_people_lie_on_lines_the_interval_is_students_over_their_own_slopes(tmp_path):
    costs = np.array([0.3, 0.45, 0.38, 0.52, 0.29, 0.41])
    rows = [(who, "a", hz, 60 + who - cost * 1000 / hz) for who, cost in enumerate(costs) for hz in RATES_HZ]
    (found,) = analysed(pd.DataFrame(rows, columns=["participant", *STIMULUS, "rating"]), tmp_path, rating_loss=4).sets
    ends = np.array(stats.ttest_1samp(costs, 0).confidence_interval())
    assert (found.low, found.high) == pytest.approx(1000 / (1000 / 120 + 4 / ends))
    assert found.by_scores == pytest.approx(found.threshold) and not found.misfits


@pytest.mark.slow
def test_the_rate_for_a_loss_is_recovered_from_fifteen_awkward_raters(tmp_path):
    truths_hz = true_thresholds_hz(panel(0, 30_000), 0.4)
    found = [each for seed in range(1, 151) for each in analysed(panel(seed, repeats=2), tmp_path).sets]
    assert abs(np.mean([each.threshold / truths_hz[each.name] - 1 for each in found])) < 0.05
    assert np.mean([each.low <= truths_hz[each.name] <= each.high for each in found]) >= 0.93
    assert np.mean([each.misfits for each in found]) < 0.05


def test_a_curve_that_is_no_line_is_flagged_and_the_scores_give_their_own_answer(tmp_path):
    results = analysed(panel(10, 30, repeats=2, curve=lambda gap_ms: 30 * (gap_ms > 0)), tmp_path)
    assert all(each.misfits and each.by_scores > 85 > each.high for each in results.sets)
    assert RatingNote.MISFIT in kinds(results)


def test_a_set_that_loses_too_little_gets_a_bound_and_one_at_a_single_rate_only_its_score(tmp_path):
    table = panel(11, 30, costs={"still": 0.0, "pan": 0.06, "once": 0.05}, repeats=2)
    results = analysed(table[(table["clip"] != "once") | (table.frame_rate_hz == 30)], tmp_path)
    once, pan, still = results.sets
    assert (once.reason.kind, still.reason.kind, pan.reason) == (NoLevel.ONE_LEVEL, NoLevel.BEYOND, None)
    assert np.isnan([once.threshold, once.bound, still.threshold]).all() and (still.bound, still.high) == (24, 24)
    assert len(results.panels[0].stimuli) == 11


def test_scores_that_press_against_the_end_of_the_scale_are_reported(tmp_path):
    table = panel(18, 40, repeats=2)
    plain, lenient = analysed(table, tmp_path), analysed(table.assign(rating=(table.rating + 1).clip(1, 5)), tmp_path)
    assert RatingNote.AT_ENDS in kinds(lenient) - kinds(plain)


def test_the_unit_and_the_direction_of_the_scale_change_no_threshold(tmp_path):
    table = panel(12, share=0.8, repeats=2)
    plain, turned = (
        analysed(table, tmp_path),
        analysed(table.assign(rating=70 - 25 * table.rating), tmp_path, better="low"),
    )
    for name in ("threshold", "low", "high", "by_scores"):
        expected = [getattr(each, name) for each in plain.sets]
        assert [getattr(each, name) for each in turned.sets] == pytest.approx(expected, rel=1e-4)


def test_where_each_rate_has_its_own_raters_their_biases_are_in_the_interval(tmp_path):
    table = panel(13, 30, costs={f"clip {number}": 0.05 for number in range(20)}, rates_hz=(30, 120))
    table = table[(table.participant < "R15") == (table.frame_rate_hz == 30)]
    biases = dict(zip(table.participant.unique(), np.random.default_rng(0).normal(0, 2, 30), strict=True))
    table["rating"] += table.participant.map(biases)
    own_means = table.groupby(["frame_rate_hz", "participant"]).rating.mean()
    wanted = np.hypot(own_means[30].sem(), own_means[120].sem())
    results = analysed(table, tmp_path, {"scale": (-20, 20)}, better="high")
    assert not results.panels[0].fit.only_means_because
    errors = [25 * jackknife_error(each.curve.refit_costs) for each in results.sets]
    assert np.mean(errors) == pytest.approx(wanted, rel=0.2) and results.tests[0][0].result.df2 == 28


def test_a_small_panels_intervals_are_as_wide_as_its_errors(tmp_path):
    fits = [analysed(panel(seed, 9), tmp_path) for seed in range(40)]
    curves = [each.sets[0].curve for each in fits if not each.panels[0].fit.only_means_because]
    errors = np.array([jackknife_error(curve.refit_costs) for curve in curves])
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(np.std([curve.cost for curve in curves]), rel=0.5)


def test_one_stray_row_changes_neither_the_reference_nor_the_model(tmp_path):
    table = panel(14, repeats=2).assign(speed_deg_s=lambda rows: rows["clip"].map({"slow": 5, "walk": 15, "pan": 30}))
    stray = table.head(1).assign(frame_rate_hz=144, rating=2, speed_deg_s=np.nan)
    clean, spoilt = (analysed(each, tmp_path) for each in (table, pd.concat([table, stray])))
    assert {each.best_level for each in spoilt.sets} == {120} and RatingNote.LONE_STIMULI in kinds(spoilt)
    assert spoilt.fits[0].model.intercept_hz == pytest.approx(clean.fits[0].model.intercept_hz, abs=0.5)


def two_kinds():
    """A third of the people lose far more than the rest, and all are about equally noisy."""
    tolerant = panel(15, 20, costs=dict.fromkeys(SIX_CLIPS, 0.02), repeats=2).assign(group="tolerant")
    sensitive = tolerant[tolerant.participant < "R10"].assign(
        group="sensitive", participant=lambda rows: "S" + rows.participant
    )
    return pd.concat([tolerant, sensitive.assign(rating=sensitive.rating - 150 / sensitive.frame_rate_hz + 4)])


def test_a_minority_that_annex_e_weighs_down_is_reported_and_not_flagged_if_it_is_a_group(tmp_path):
    pooled, grouped = analysed(two_kinds().drop(columns="group"), tmp_path), analysed(two_kinds(), tmp_path)
    assert RatingNote.WEIGHTS_MATTER in kinds(pooled) and any(each.by_equal_weights > each.high for each in pooled.sets)
    flagged = [{flag.participant for flag in each.flags if flag.participant[0] == "S"} for each in (pooled, grouped)]
    assert len(flagged[0]) > 3 and len(flagged[1]) == 0


def test_means_that_hold_the_bias_of_who_saw_what_are_reported(tmp_path):
    table = panel(16, 60, costs={"a": 0.06, "b": 0.06})
    is_lenient = table.participant < "R30"
    table = table.assign(rating=table.rating + 2 * is_lenient)[
        np.where(is_lenient, table.frame_rate_hz <= 40, table.frame_rate_hz >= 40)
    ]
    results = analysed(table, tmp_path, {"scale": (1, 7)}, rating_loss=0.4, better="high")
    truths_hz = true_thresholds_hz(panel(0, 5000, costs={"a": 0.06, "b": 0.06}), 0.4)
    assert all(not each.threshold > 40 and 45 < each.by_equal_weights < truths_hz[each.name] for each in results.sets)
    assert not any(RatingNote.WEIGHTS_MATTER in kinds(analysed(panel(seed, share=0.6), tmp_path)) for seed in range(30))


def test_a_bound_that_the_scores_contradict_is_not_given(tmp_path):
    table = panel(17, 30, costs={"a": 0.06}, repeats=2, curve=lambda gap_ms: 30 * (abs(gap_ms - 16.7) < 1))
    (found,) = analysed(table, tmp_path).sets
    assert found.reason.kind == NoLevel.MISFIT and np.isnan(found.bound) and 40 < found.by_scores < 60
