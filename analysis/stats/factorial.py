"""One ANOVA over speed, exposure, condition and group, for studies that have a condition or a group."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from analysis.common.notes import Untestable
from analysis.common.schema import (
    FACTORS,
    SPEED_AND_EXPOSURE,
    exposure_levels,
    with_censoring,
    without_fully_censored_conditions,
)
from analysis.stats.anova import mixed_design, repeated_measures
from analysis.stats.arrays import ThresholdCube
from analysis.stats.effects import SET_FACTORS, EffectTest, Factor
from analysis.stats.posthoc import Levels
from analysis.stats.thesis_tests import without_sparse_levels
from stimuli.luminance import Floats

_STRAY_SHARE = 0.1  # of the thresholds of the largest condition
_EFFECT_OF_COLUMN = {"speed_deg_s": "speed", "exposure_ms": "exposure", "condition": "condition"}


def stray_conditions(thresholds: pd.DataFrame) -> list[str]:
    """Those with so few thresholds that they would leave nobody for a test. Most are typing errors."""
    rows = with_censoring(thresholds).groupby("condition").participant
    is_stray = (rows.size() < _STRAY_SHARE * rows.size().max()) | (rows.nunique() < min(2, rows.nunique().max()))
    return list(is_stray.index[is_stray])


def factorial_anovas(thresholds: pd.DataFrame, column: str) -> dict[str, EffectTest]:
    """Test the values in `column`, by effect. There is no test unless a condition or a group has thresholds."""
    thresholds = thresholds.assign(exposure_ms=exposure_levels(thresholds))
    usual = thresholds[~thresholds.condition.isin(stray_conditions(thresholds))]
    rows = without_fully_censored_conditions(with_censoring(usual, column))
    if all(rows[name].nunique() < 2 for name in FACTORS):
        return {}
    return _anovas_on_shared_sets(thresholds, rows, column)


def _anovas_on_shared_sets(thresholds: pd.DataFrame, rows: pd.DataFrame, column: str) -> dict[str, EffectTest]:
    """The tests by effect, on the sets that most participants have under every condition in `rows`."""
    people = rows.groupby([*SPEED_AND_EXPOSURE, "condition"]).size().unstack(fill_value=0)
    shared, conditions = people.index[(people > people.max() / 2).all(axis=1)], people.columns
    remark = "" if len(shared) == len(people) else f"It uses the {len(shared)} of {len(people)} sets that all share."
    groups = thresholds.groupby("participant").group.first()
    wide = thresholds.pivot(index="participant", columns=[*SPEED_AND_EXPOSURE, "condition"], values=column)
    wide = wide.reindex(columns=_crossed(shared, conditions))

    # The effects of speed and exposure need a full grid, which may hold fewer sets.
    one_row_per_set = rows[pd.MultiIndex.from_frame(rows[SPEED_AND_EXPOSURE]).isin(shared)].drop_duplicates(
        SPEED_AND_EXPOSURE
    )
    grid, grid_remark = without_sparse_levels(ThresholdCube.of(one_row_per_set.assign(participant=""), "value"))
    in_grid = _crossed(pd.MultiIndex.from_product([grid.speeds_deg_s, grid.exposures]), conditions)
    tests = grid_anova(
        wide.reindex(columns=in_grid), groups, grid_remark or remark, lacks_sets=len(in_grid) < people.size
    )
    if len(in_grid) < wide.shape[1]:  # the condition and the group need no grid, so they get the means of all sets
        means = wide.dropna().T.groupby("condition").mean().T.reindex(wide.index)
        tests += grid_anova(means, groups, remark, lacks_sets=len(shared) < len(people))
    return {each.effect: each for each in tests}


def _crossed(sets: Iterable[Any], conditions: Collection[str]) -> pd.MultiIndex:
    return pd.MultiIndex.from_tuples(
        [(*cell, name) for cell in sets for name in conditions], names=list(_EFFECT_OF_COLUMN)
    )


def grid_anova(wide: pd.DataFrame, groups: "pd.Series[str]", remark: str, *, lacks_sets: bool) -> list[EffectTest]:
    """`wide` is participants by a full grid of one or more factors."""
    columns = [str(name) for name in wide.columns.names if wide.columns.unique(name).size > 1]
    factors = [_EFFECT_OF_COLUMN.get(name, name) for name in columns]
    names = [wide.columns.unique(name).tolist() for name in columns]
    complete = wide.dropna() if wide.shape[1] else wide.iloc[:0]
    outcome = EffectTest(
        test="factorial",
        effect="group" if groups.nunique() > 1 else "condition",
        participants=len(complete),
        dropped=list(wide.index.difference(complete.index)),
        lacks_sets=lacks_sets,
        remark=remark,
    )
    group, group_names = pd.factorize(groups[complete.index], sort=True)
    if complete.empty or (len(group_names) < 2 and {*factors} <= {*SET_FACTORS}):
        return [replace(outcome, skipped_because=Untestable.FEW_COMPLETE())]
    values = complete.to_numpy(float).reshape(len(complete), *map(len, names))
    if len(group_names) == 1 and len(factors) <= 2:
        results = {(effect, False): result for effect, result in repeated_measures(values).items()}
    else:
        results = mixed_design(values, group)
    levels = {"group": _group_levels(values, group, list(group_names))}
    for axis, name in enumerate(factors):
        means = np.moveaxis(values, axis + 1, 1).reshape(len(complete), len(names[axis]), -1).mean(axis=2)
        levels[name] = Levels(names[axis], means, complete.size // means.size, group)
    outcomes, within = [], [Factor(name, own) for name, own in zip(factors, names, strict=True)]
    for (axes, by_group), result in results.items():
        effect = ":".join([*(factors[axis] for axis in axes), *["group"] * by_group])
        tested = replace(outcome, effect=effect, levels=levels.get(effect)).with_result(result)
        outcomes.append(tested.with_anova_estimates(values, within, groups[complete.index].tolist()))
    return outcomes


def _group_levels(values: Floats, group: np.typing.NDArray[np.intp], names: Sequence[str]) -> Levels:
    means = values.reshape(len(values), -1).mean(axis=1)
    by_group = np.where(group[:, None] == np.arange(len(names)), means[:, None], np.nan)
    return Levels(names, by_group, values[0].size)
