"""ANOVA, repeated-measures ANOVA and Tukey's test on complete arrays.

The repeated-measures tests work on orthonormal contrasts. That gives an interaction its own sphericity
estimate, and Tukey's test the within-participant error, neither of which pingouin or statsmodels offers.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import combinations

import numpy as np
from scipy import linalg, special, stats

from analysis.stats.cube import Floats

# Below this share of the data's size, what is left of the error is rounding.
_NO_ERROR = 1e-11


class NotTestable(Exception):
    """The message says why."""


@dataclass(frozen=True, kw_only=True)
class FTest:
    F: float
    df1: int
    df2: int
    p: float
    partial_eta_squared: float
    generalized_eta_squared: float = math.nan
    error_mean_square: float = math.nan
    epsilon_gg: float = math.nan
    p_gg: float = math.nan
    mauchly_w: float = math.nan
    mauchly_p: float = math.nan

    @property
    def safest_p(self) -> float:
        """Corrected for sphericity where that applies."""
        return self.p if math.isnan(self.p_gg) else self.p_gg


def _f_ratio(effect_ss: float, df1: int, error_ss: float, df2: int, scale: float) -> float:
    if math.sqrt(error_ss / df2) <= _NO_ERROR * scale:
        raise NotTestable("the data have no error variance")
    return effect_ss / df1 / (error_ss / df2)


def one_way(groups: Sequence[Floats]) -> FTest:
    everything = np.concatenate(groups)
    df1, df2 = len(groups) - 1, len(everything) - len(groups)
    if df2 < 1:
        raise NotTestable("it needs two or more participants at some level")
    centred = [group - everything.mean() for group in groups]  # keeps digits when values are large and close
    effect_ss = float(sum(len(group) * group.mean() ** 2 for group in centred))
    error_ss = float(sum(((group - group.mean()) ** 2).sum() for group in centred))
    f = _f_ratio(effect_ss, df1, error_ss, df2, float(np.abs(everything).max()))
    eta_squared = effect_ss / (effect_ss + error_ss)
    return FTest(
        F=f,
        df1=df1,
        df2=df2,
        p=float(special.fdtrc(df1, df2, f)),
        partial_eta_squared=eta_squared,
        generalized_eta_squared=eta_squared,
        error_mean_square=error_ss / df2,
    )


@cache
def _contrasts(levels: int, tested: bool) -> Floats:
    return np.asarray(linalg.helmert(levels) if tested else np.full((1, levels), levels**-0.5), float)


def repeated_measures(values: Floats, *, first: bool, second: bool) -> FTest:
    """Test one factor, or with both flags their interaction. `values` is participants by first by second."""
    people, first_levels, second_levels = values.shape
    if people < 2:
        raise NotTestable(f"it needs two or more participants with every cell, and has {people}")
    cells = values.reshape(people, -1)
    scores = cells @ np.kron(_contrasts(first_levels, first), _contrasts(second_levels, second)).T
    residuals = scores - scores.mean(axis=0)
    products = residuals.T @ residuals
    df1, df2 = scores.shape[1], scores.shape[1] * (people - 1)
    effect_ss, error_ss = float(people * (scores.mean(axis=0) ** 2).sum()), float(np.trace(products))
    f = _f_ratio(effect_ss, df1, error_ss, df2, float(np.abs(cells).max()))
    epsilon = float(error_ss**2 / (df1 * (products**2).sum()))
    mauchly_w, mauchly_p = _mauchly(products, people)
    return FTest(
        F=f,
        df1=df1,
        df2=df2,
        p=float(special.fdtrc(df1, df2, f)),
        partial_eta_squared=effect_ss / (effect_ss + error_ss),
        generalized_eta_squared=effect_ss / (effect_ss + float(((cells - cells.mean(axis=0)) ** 2).sum())),
        error_mean_square=error_ss / df2,
        epsilon_gg=epsilon,
        p_gg=float(special.fdtrc(epsilon * df1, epsilon * df2, f)),
        mauchly_w=mauchly_w,
        mauchly_p=mauchly_p,
    )


def _mauchly(products: Floats, people: int) -> tuple[float, float]:
    """W and its p, by Box's second-order approximation. Two levels are always spherical, and have neither."""
    d, df = len(products), people - 1
    if d < 2 or df < d:
        return math.nan, math.nan
    w = float(np.linalg.det(products / (np.trace(products) / d)))
    if w <= 0:
        return 0.0, 0.0
    rho = 1 - (2 * d * d + d + 2) / (6 * d * df)
    omega = (d + 2) * (d - 1) * (d - 2) * (2 * d**3 + 6 * d * d + 3 * d + 2) / (288 * (df * d * rho) ** 2)
    chi_squared, chi_df = max(0.0, -df * rho * math.log(w)), d * (d + 1) / 2 - 1
    first, second = special.chdtrc(chi_df, chi_squared), special.chdtrc(chi_df + 4, chi_squared)
    return w, min(1.0, float(first + omega * (second - first)))


@dataclass(frozen=True, kw_only=True)
class Comparison:
    level_a: float
    level_b: float
    difference_hz: float
    """The mean at level a minus the mean at level b."""
    t: float
    df: int
    p: float


def tukey(levels: Floats, means_hz: Floats, counts: Floats, test: FTest) -> Iterator[Comparison]:
    """Compare every pair against the error term of `test`. `counts` are the values behind each mean."""
    for a, b in combinations(range(len(levels)), 2):
        difference_hz = float(means_hz[a] - means_hz[b])
        t = difference_hz / math.sqrt(test.error_mean_square * (1 / counts[a] + 1 / counts[b]))
        # The range's tail is integrated to about 1e-10. These exact bounds hold it right beyond that.
        single_p = 2 * float(special.stdtr(test.df2, -abs(t)))
        union_p = min(1.0, math.comb(len(levels), 2) * single_p)
        p = union_p if union_p < 1e-9 else float(stats.studentized_range.sf(abs(t) * 2**0.5, len(levels), test.df2))
        yield Comparison(
            level_a=float(levels[a]),
            level_b=float(levels[b]),
            difference_hz=difference_hz,
            t=t,
            df=test.df2,
            p=min(max(p, single_p), union_p),
        )
