"""One ANOVA over speed, exposure, condition and group, for studies that have a condition or a group."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from analysis.common.notes import Untestable
from analysis.common.schema import CELL, FACTORS, Floats, with_censoring, without_fully_censored_conditions
from analysis.stats.anova import mixed_design, repeated_measures
from analysis.stats.arrays import ThresholdCube, dummies
from analysis.stats.posthoc import Levels, compare_fitted
from analysis.stats.surfaces import fit_with_set_means
from analysis.stats.thesis_tests import MAX_PAIR_LEVELS, EffectTest, without_sparse_levels

_STRAY_SHARE = 0.1  # of the thresholds of the largest condition
_NAMES = {"speed_deg_s": "speed", "exposure_ms": "exposure", "condition": "condition"}


def stray_conditions(thresholds: pd.DataFrame) -> list[str]:
    """Those with so few thresholds that they would leave nobody for a test. Most are typing errors."""
    rows = with_censoring(thresholds).groupby("condition").participant
    is_stray = (rows.size() < _STRAY_SHARE * rows.size().max()) | (rows.nunique() < min(2, rows.nunique().max()))
    return list(is_stray.index[is_stray])


def factorial_tests(thresholds: pd.DataFrame, column: str) -> list[EffectTest]:
    """`column` holds the values to test. Conditions and groups are tested on all the sets that they share."""
    rows = without_fully_censored_conditions(
        with_censoring(thresholds[~thresholds.condition.isin(stray_conditions(thresholds))], column)
    )
    if rows.group.nunique() < 2 and rows.condition.nunique() < 2:
        factor = next((name for name in FACTORS if thresholds[name].nunique() > 1), None)
        return (
            [EffectTest(test="factorial", effect=factor, skipped_because=Untestable.FEW_UNCENSORED())] if factor else []
        )
    people = rows.groupby([*CELL, "condition"]).size().unstack(fill_value=0)
    shared = people.index[(people > people.max() / 2).all(axis=1)]
    own = rows[pd.MultiIndex.from_frame(rows[CELL]).isin(shared)]
    wide = thresholds.pivot(index="participant", columns=[*CELL, "condition"], values=column)
    wide, groups = (
        wide.reindex(columns=_crossed(shared, people.columns)),
        thresholds.groupby("participant").group.first(),
    )
    remark = "" if len(shared) == len(people) else f"It uses the {len(shared)} of {len(people)} sets that all share."
    # The effects of speed and exposure need a full grid, which may be smaller.
    grid, grid_remark = without_sparse_levels(
        ThresholdCube.of(own.drop_duplicates(CELL).assign(participant=""), "value_hz")
    )
    in_grid = _crossed(pd.MultiIndex.from_product([grid.speeds_deg_s, grid.exposures_ms]), people.columns)
    outcomes = {each.effect: each for each in _anova(wide.reindex(columns=in_grid), groups, grid_remark or remark)}
    if len(in_grid) < wide.shape[1]:
        means_hz = wide.dropna().T.groupby("condition").mean().T.reindex(wide.index)
        outcomes |= {each.effect: each for each in _anova(means_hz, groups, remark)}
    count, has_bounds = rows.participant.nunique(), bool(rows.side.any())
    varied = [name for name in FACTORS if rows[name].nunique() > 1]
    if lost := [
        name
        for name in varied
        if name not in outcomes or not outcomes[name].is_representative(count, has_bounds=has_bounds)
    ]:
        outcomes |= {each.effect: each for each in _from_fit(rows, varied) if each.effect in lost}
    return sorted(outcomes.values(), key=lambda each: each.effect.count(":"))


def _crossed(sets: Iterable[Any], conditions: Collection[str]) -> pd.MultiIndex:
    return pd.MultiIndex.from_tuples([(*cell, name) for cell in sets for name in conditions], names=list(_NAMES))


def _anova(wide: pd.DataFrame, groups: "pd.Series[str]", remark: str) -> list[EffectTest]:
    """`wide` is participants by a full grid of one or more factors."""
    factors = [name for name in _NAMES if name in wide.columns.names and wide.columns.unique(name).size > 1]
    names = [wide.columns.unique(name).tolist() for name in factors]
    complete = wide.dropna() if wide.shape[1] else wide.iloc[:0]
    outcome = EffectTest(
        test="factorial",
        effect="group" if groups.nunique() > 1 else "condition",
        participants=len(complete),
        dropped=list(wide.index.difference(complete.index)),
        remark=remark,
    )
    group, group_names = pd.factorize(groups[complete.index], sort=True)
    if complete.empty or (len(group_names) < 2 and "condition" not in factors):
        return [replace(outcome, skipped_because=Untestable.FEW_COMPLETE())]
    values_hz = complete.to_numpy(float).reshape(len(complete), *map(len, names))
    if len(group_names) == 1 and len(factors) <= 2:
        results = {(effect, False): result for effect, result in repeated_measures(values_hz).items()}
    else:
        results = mixed_design(values_hz, group)
    levels = {"group": _group_levels(values_hz, group, list(group_names))}
    for axis, name in enumerate(factors):
        means_hz = np.moveaxis(values_hz, axis + 1, 1).reshape(len(complete), len(names[axis]), -1).mean(axis=2)
        levels[_NAMES[name]] = Levels(names[axis], means_hz, complete.size // means_hz.size, group)
    outcomes = []
    for (axes, by_group), result in results.items():
        effect = ":".join([*(_NAMES[factors[axis]] for axis in axes), *["group"] * by_group])
        outcomes.append(replace(outcome, effect=effect, levels=levels.get(effect)).given(result))
    return outcomes


def _group_levels(values_hz: Floats, group: np.typing.NDArray[np.intp], names: Sequence[str]) -> Levels:
    means_hz = values_hz.reshape(len(values_hz), -1).mean(axis=1)
    by_group_hz = np.where(group[:, None] == np.arange(len(names)), means_hz[:, None], np.nan)
    return Levels(names, by_group_hz, values_hz[0].size)


def _from_fit(rows: pd.DataFrame, factors: list[str]) -> Iterator[EffectTest]:
    """The main effects, from a fit that keeps everyone and takes bounds as bounds."""
    columns = [dummies(rows[name])[:, 1:] for name in factors]
    fit, start = fit_with_set_means(rows, np.column_stack(columns), quick=True), 0
    for name, own in zip(factors, columns, strict=True):
        terms = range(start, start := start + own.shape[1])
        outcome = EffectTest(test="mixed_model", effect=name, skipped_because=Untestable.FEW_UNCENSORED())
        if fit and (result := fit.test(*terms)):
            pairs = compare_fitted(sorted(set(rows[name])), fit, terms) if len(terms) < MAX_PAIR_LEVELS else ()
            outcome = replace(outcome, result=result, skipped_because=None, fitted_pairs=tuple(pairs))
        yield replace(outcome, participants=fit.participants if fit else 0)
