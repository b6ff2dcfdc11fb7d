"""Post hoc pairwise comparisons with Tukey's adjustment. The libraries' versions all assume independent groups."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import combinations

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, special

from analysis.stats.anova import FTest
from stimuli.luminance import Floats

_Z = np.linspace(-8.5, 8.5, 86)  # the grid for integrating over a standard normal


@dataclass(frozen=True)
class Levels:
    """The data behind an effect with one factor."""

    names: Sequence[float | str]
    values: Floats
    """Participants by levels. Each is a mean over the other factors, or NaN."""
    cells: int = 1
    """How many thresholds each of those means is of."""
    group: NDArray[np.intp] | None = None
    """Each participant's group, where the groups count equally whatever their size."""


@dataclass(frozen=True)
class PairwiseComparison:
    level_a: float | str
    level_b: float | str
    difference: float
    """The mean at level a minus the mean at level b."""
    t: float
    df: float
    p: float
    """Tukey's test on the ANOVA's error, which all pairs share."""
    p_paired: float
    """Tukey's test on this pair's own error, which needs no sphericity. Between groups it is Games and Howell's."""
    low: float
    high: float
    """With `low`, the interval that goes with `p_paired`. All pairs' intervals hold together in 95% of studies."""


def tukey_p(t: float, levels: int, df: float) -> float:
    """The tail of the studentized range. SciPy's takes 10 ms a value, and a report needs hundreds."""
    # One pair's p and the Bonferroni p bound the result, which matters where the tail is too small to integrate.
    single_p = 2 * float(special.stdtr(df, -abs(t)))
    bonferroni_p = min(1.0, math.comb(levels, 2) * single_p)
    if levels == 2 or bonferroni_p < 1e-9:
        return bonferroni_p
    # Both integrands are smooth and vanish at their ends, so even steps converge very quickly.
    lowest, highest = 2 * special.gammaincinv(df / 2, [1e-15, 1 - 1e-15])
    chi_squared = np.geomspace(lowest, highest, 300)
    weights = special.softmax(df / 2 * np.log(chi_squared) - chi_squared / 2)
    widths = abs(t) * np.sqrt(2 * chi_squared / df)
    inside = (special.ndtr(_Z) - special.ndtr(_Z - widths[:, None])) ** (levels - 1)
    p = float(weights @ (1 - levels * inside @ special.softmax(-(_Z**2) / 2)))
    return min(max(p, single_p), bonferroni_p)


@cache
def critical_t(levels: int, df: float) -> float:
    single, bonferroni = (float(special.stdtrit(df, 1 - 0.025 / pairs)) for pairs in (1, math.comb(levels, 2)))
    return (
        single if levels == 2 else float(optimize.brentq(lambda t: tukey_p(t, levels, df) - 0.05, single, bonferroni))
    )


def _unweighted_mean(values: Floats, group: NDArray[np.intp] | None) -> tuple[float, float, float, int]:
    """The mean of the groups' means, the ratio of its variance to the error variance, the error variance and its df."""
    present = ~np.isnan(values)
    values, group = values[present], np.zeros(present.sum(), int) if group is None else group[present]
    sizes = np.bincount(group)
    means, df = np.bincount(group, values) / sizes, len(values) - len(sizes)
    variance = float(((values - means[group]) ** 2).sum()) / df if df > 0 else math.nan
    return float(means.mean()), float((1 / sizes).sum()) / len(sizes) ** 2, variance, df


def _pair_difference(a: Floats, b: Floats, group: NDArray[np.intp] | None) -> tuple[float, float, float]:
    """The difference, its standard error and its df, from this pair alone: paired if possible, or else Welch's."""
    if (~np.isnan(a - b)).any():
        difference, weight, variance, df = _unweighted_mean(a - b, group)
        return difference, math.sqrt(weight * variance), df
    (mean_a, *rest_a), (mean_b, *rest_b) = _unweighted_mean(a, None), _unweighted_mean(b, None)
    parts = [(weight * variance, df) for weight, variance, df in (rest_a, rest_b)]
    if not (total := sum(part for part, _ in parts)) > 0:
        return mean_a - mean_b, math.nan, math.nan
    return mean_a - mean_b, math.sqrt(total), total**2 / sum(part**2 / df for part, df in parts)


def compare_pairs(levels: Levels, test: FTest) -> Iterator[PairwiseComparison]:
    count, columns = len(levels.names), levels.values.T
    for a, b in combinations(range(count), 2):
        (mean_a, weight_a, *_), (mean_b, weight_b, *_) = (
            _unweighted_mean(columns[level], levels.group) for level in (a, b)
        )
        t = (mean_a - mean_b) / math.sqrt(test.error_mean_square * (weight_a + weight_b) / levels.cells)
        own_difference, error, df = _pair_difference(columns[a], columns[b], levels.group)
        has_error = error > 1e-9
        half = critical_t(count, df) * error if has_error else math.nan
        yield PairwiseComparison(
            level_a=levels.names[a],
            level_b=levels.names[b],
            difference=mean_a - mean_b,
            t=t,
            df=test.df2,
            p=tukey_p(t, count, test.df2),
            p_paired=tukey_p(own_difference / error, count, df) if has_error else math.nan,
            low=own_difference - half,
            high=own_difference + half,
        )
