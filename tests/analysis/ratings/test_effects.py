"""The tests of effects on ratings, against pingouin, statsmodels and known truths."""

import numpy as np
import pandas as pd
import pingouin
import pytest
from statsmodels.formula.api import mixedlm, ols
from statsmodels.stats.anova import AnovaRM

from analysis.ratings import effects
from analysis.stats.cell_means import fit_cell_means
from tests.analysis.ratings.panels import COSTS, analysed, by_effect, panel

FACTORS = ["frame_rate_hz", "clip"]
NO_COSTS = dict.fromkeys(COSTS, 0)


def with_conditions(seed, drop=0.5, **design):
    dim = panel(seed + 1000, **design)
    return pd.concat(
        [panel(seed, **design).assign(condition="bright"), dim.assign(condition="dim", rating=dim.rating - drop)]
    )


def test_a_complete_table_gets_pingouins_ranova_with_its_huynh_feldt_epsilon(tmp_path):
    table = panel(1, repeats=2)
    tests = by_effect(analysed(table, tmp_path))
    wanted = pingouin.rm_anova(table, "rating", FACTORS, "participant")
    assert [test.result.F for test in tests.values()] == pytest.approx(wanted.F.tolist())
    assert {test.test for test in tests.values()} == {"rm_anova"}
    by_rate = table.pivot_table("rating", "participant", "frame_rate_hz")
    assert tests["frame_rate_hz"].result.epsilon_hf == pytest.approx(pingouin.epsilon(by_rate, correction="hf"))
    assert tests["frame_rate_hz"].result.epsilon_hf < 1


@pytest.mark.parametrize("max_anova_cells", [600, 0], ids=["RANOVA", "mixed model"])
def test_three_factors_give_statsmodels_f_values_by_either_way(tmp_path, monkeypatch, max_anova_cells):
    monkeypatch.setattr(effects, "_MAX_ANOVA_CELLS", max_anova_cells)
    tests = by_effect(analysed(table := with_conditions(2), tmp_path))
    wanted = AnovaRM(table, "rating", "participant", [*FACTORS, "condition"]).fit().anova_table["F Value"]
    assert {name.replace("set", "clip"): test.result.F for name, test in tests.items()} == pytest.approx(dict(wanted))
    (estimate,) = tests["condition"].estimates
    paired = pingouin.ttest(*table.pivot_table("rating", "condition", "participant").to_numpy(), paired=True)
    assert estimate.value / estimate.error == pytest.approx(paired["T"].item())


def cell_means(table):
    table = table.sort_values(FACTORS)
    cell, person = table.groupby(FACTORS).ngroup().to_numpy(), pd.factorize(table.participant)[0]
    return fit_cell_means(table[FACTORS].drop_duplicates(), cell, person, table.rating.to_numpy(float))


def test_the_means_of_an_incomplete_table_are_those_of_statsmodels_mixed_model():
    table = panel(3, 20, share=0.6)
    table["cell"] = table.groupby(FACTORS).ngroup()
    wanted = mixedlm("rating ~ 0 + C(cell)", table, groups=table.participant).fit()
    assert cell_means(table).means == pytest.approx(wanted.fe_params.to_numpy(), abs=1e-4)


def test_with_empty_cells_the_fit_of_the_main_effects_is_that_of_least_squares():
    table = panel(4, 20, share=0.7)
    fit = cell_means(table[(table["clip"] != "pan") | (table.frame_rate_hz > 30)])
    fitted, rank = fit._fitted([["frame_rate_hz"], ["clip"]], fit.means[:, None])
    by_person = fit.cells.assign(mean=fit.means).iloc[np.repeat(range(13), fit.counts.astype(int))]
    wanted = ols("mean ~ C(frame_rate_hz) + clip", by_person.reset_index()).fit()
    assert fitted[:, 0] == pytest.approx(wanted.predict(fit.cells).to_numpy()) and rank == 7


def test_an_incomplete_table_loses_nobody_and_its_pairs_hold_the_true_difference(tmp_path):
    results = analysed(panel(5, 40, share=0.4), tmp_path)
    assert {(test.test, test.participants, *test.dropped) for test, _ in results.tests} == {("mixed_model", 40)}
    truths = panel(0, 5000).groupby("frame_rate_hz").rating.mean()
    pairs = results.tests[0][1]
    assert len(pairs) == 10
    assert all(pair.low < truths[int(pair.level_a)] - truths[int(pair.level_b)] < pair.high for pair in pairs)


def test_a_pair_on_which_everyone_agrees_exactly_is_not_tested(tmp_path):
    table = panel(8, 4, costs={"a": 0.05}, rates_hz=(24, 60, 120)).iloc[1:]
    table = table.assign(rating=table.rating.where(table.frame_rate_hz == 24, 5))
    assert [pair.level_a for pair in analysed(table, tmp_path).tests[0][1]] == ["24", "24"]


def test_rates_that_each_belong_to_one_clip_cannot_be_tested(tmp_path):
    table = panel(6)
    table = table[table.frame_rate_hz == table["clip"].map({"slow": 24, "walk": 60, "pan": 120})]
    assert [test.result for test, _ in analysed(table, tmp_path).tests] == [None] * 3


@pytest.mark.parametrize("share", [1, 0.6])
def test_a_group_and_a_covariate_are_found_with_their_sizes(tmp_path, share):
    table, random = panel(7, 60, costs=NO_COSTS, share=share), np.random.default_rng(1)
    table["age"] = table.participant.map(
        dict(zip(table.participant.unique(), random.integers(20, 70, 60), strict=True))
    )
    table["group"] = np.where(table.participant < "R25", "gamers", "others")
    extra_cost = 0.04 * (table.group == "gamers") * (1000 / table.frame_rate_hz - 25)
    table["rating"] += 0.03 * table.age - extra_cost - 1000 / table.frame_rate_hz / 30
    results = analysed(table, tmp_path, {"covariates": ["age"]})
    tests = by_effect(results)
    for effect, truth in (("age", 0.03), ("frame_rate_hz:age", 0), ("frame_rate_hz:group", -0.04)):
        (estimate,) = tests[effect].estimates
        assert abs(estimate.value - truth) < 3 * estimate.error
        assert (tests[effect].result.corrected_p < 0.001) == bool(truth)
    by_group = {each.group: each.threshold for each in results.sets if each.name == "pan"}
    assert by_group["gamers"] > by_group[""] > by_group["others"]


@pytest.mark.slow
@pytest.mark.parametrize("share", [1, 0.7])
def test_effects_that_are_not_there_are_found_in_about_one_study_of_twenty(tmp_path, share):
    tables = (panel(seed, costs=NO_COSTS, share=share, repeats=2) for seed in range(200))
    p_values = [
        test.result.corrected_p for table in tables for test, _ in analysed(table, tmp_path, better="high").tests
    ]
    assert len(p_values) == 600 and 0.03 <= np.mean(np.array(p_values) < 0.05) <= 0.07
