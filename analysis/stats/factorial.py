"""One ANOVA over speed, exposure, condition and group, for studies that have a condition or a group."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from analysis.notes import Untestable
from analysis.schema import CELL
from analysis.stats.anova import mixed_design, repeated_measures
from analysis.stats.battery import Outcome, well_covered
from analysis.stats.cube import Cube, Floats
from analysis.stats.pairs import Levels

_NAMES = {"speed_deg_s": "speed", "exposure_ms": "exposure", "condition": "condition"}


def factorial_tests(thresholds: pd.DataFrame, column: str) -> list[Outcome]:
    """`column` holds the values to test."""
    has_groups = thresholds.group.nunique() > 1
    if not has_groups and thresholds.condition.nunique() < 2:
        return []
    wide, remark = _full_grid(thresholds, column)
    factors = [name for name in _NAMES if wide.columns.unique(name).size > 1]
    names = [wide.columns.unique(name).tolist() for name in factors]
    complete = wide.dropna() if wide.shape[1] else wide.iloc[:0]
    outcome = Outcome(
        test="factorial",
        effect="group" if has_groups else "condition",
        participants=len(complete),
        dropped=list(wide.index.difference(complete.index)),
        remark=remark,
    )
    group, group_names = pd.factorize(thresholds.groupby("participant").group.first()[complete.index], sort=True)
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
    return sorted(outcomes, key=lambda each: each.effect.count(":"))


def _group_levels(values_hz: Floats, group: np.typing.NDArray[np.intp], names: Sequence[str]) -> Levels:
    means_hz = values_hz.reshape(len(values_hz), -1).mean(axis=1)
    by_group_hz = np.where(group[:, None] == np.arange(len(names)), means_hz[:, None], np.nan)
    return Levels(names, by_group_hz, values_hz[0].size)


def _full_grid(thresholds: pd.DataFrame, column: str) -> tuple[pd.DataFrame, str]:
    """Participants by speed, exposure and condition, over the levels that most people have."""
    rows = thresholds.assign(participant=thresholds.participant + "\n" + thresholds.condition)
    cube, remark = well_covered(Cube.of(rows, column))
    axes: list[Any] = [cube.speeds_deg_s, cube.exposures_ms, sorted(set(thresholds.condition))]
    grid: pd.MultiIndex = pd.MultiIndex.from_product(axes, names=list(_NAMES))
    wide = thresholds.pivot(index="participant", columns=[*CELL, "condition"], values=column)
    return wide.reindex(columns=grid), remark
