"""Annex E, the flags on raters, and the rate for a loss."""

import types

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from analysis.ratings.notes import NoLevel, OnlyMeans, RaterFlag, RatingNote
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
    assert RatingNote.PANELS in kinds(together) - kinds(alone)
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


def test_the_unit_and_the_direction_of_the_scale_change_no_threshold(tmp_path):
    table = panel(12, share=0.8, repeats=2)
    plain, turned = (
        analysed(table, tmp_path),
        analysed(table.assign(rating=70 - 25 * table.rating), tmp_path, better="low"),
    )
    for name in ("threshold", "low", "high", "by_scores"):
        expected = [getattr(each, name) for each in plain.sets]
        assert [getattr(each, name) for each in turned.sets] == pytest.approx(expected, rel=1e-4)
