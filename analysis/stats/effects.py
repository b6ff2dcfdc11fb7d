"""Effects from a regression in which each set has a mean of its own, so that no surface is assumed."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from analysis.schema import CELL
from analysis.stats.censored import regress_with_bounds
from analysis.stats.cube import Floats, dummies
from analysis.stats.regression import Regression, is_identified


def fit_effects(
    rows: pd.DataFrame, columns: Floats, by: Sequence[str] = CELL, *, quick: bool = False
) -> Regression | None:
    """`rows` come from `with_bounds`. The first coefficients are those of `columns`. None if they cannot be told."""
    if rows.side.any():  # the mean of a set with hardly a threshold has no limit, and so the set says nothing
        people = rows.assign(who=rows.participant.where(rows.side == 0)).groupby(list(by)).who.transform("nunique")
        rows, columns = rows[people > 1], columns[people > 1]
    design, sides = np.column_stack([columns, dummies(rows.groupby(list(by)).ngroup())]), rows.side.to_numpy()
    if rows.empty or not is_identified(design[sides == 0]):
        return None
    return regress_with_bounds(
        design, rows.value_hz.to_numpy(float), sides, pd.factorize(rows.participant)[0], quick=quick
    )
