"""Each set's mean over the participants, with its 95% interval, where some thresholds may be only bounds."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from analysis.common.schema import CELL, FACTORS, SET_KEY, Integers, with_censoring
from analysis.stats.scales import LogJnd
from stimuli.luminance import Floats

BY_SET = [*FACTORS, *SET_KEY]
_MIN_VALUES_BESIDE_BOUNDS = 3  # with fewer, or with more bounds than values, the mean would rest on its normal shape
# The grid of `censored_mean`, in sample SDs. It is finest in the middle, where a large sample needs it.
_MEANS_IN_SDS = np.sinh(np.linspace(-6, 6, 601)) / 5
_SD_FACTORS = np.geomspace(0.1, 50, 150)


def set_means(thresholds: pd.DataFrame, by: Sequence[str] = CELL) -> pd.DataFrame:
    """Each set's mean (`threshold`), its interval (`low`, `high`), `sd`, `side`, and numbers of values and `bounds`.

    A mean that includes bounds is a bound itself, and has no interval. With bounds on both sides, there is no mean.
    """
    groups = with_censoring(thresholds).groupby(list(by))
    bounds, sides = groups.side.agg(lambda sides: sides.abs().sum()), groups.side.sum()
    mean, sd = groups.value.mean().where(sides.abs() == bounds), groups.value.std().where(bounds == 0)
    half = sd / np.sqrt(groups.size()) * special.stdtrit(groups.size() - 1, 0.975)
    means = {
        "threshold": mean,
        "low": mean - half,
        "high": mean + half,
        "sd": sd,
        "side": np.sign(sides) * mean.notna(),
    }
    return pd.DataFrame(means | {"n": groups.size() - bounds, "bounds": bounds}).reset_index()


def censored_set_means(thresholds: pd.DataFrame) -> pd.DataFrame:
    """As `set_means` for each condition and group, but a few bounds count as censored values."""
    means = set_means(thresholds, BY_SET)
    for row, (_, known) in enumerate(with_censoring(thresholds).groupby(BY_SET)):
        values, sides = known.value.to_numpy(float), known.side.to_numpy(int)
        if sides.any() and can_fit_normal(values, sides):
            means.loc[row, ["threshold", "low", "high", "side"]] = [*censored_mean(values, sides), 0]
    return means


def can_fit_normal(values: Floats, sides: Integers) -> bool:
    found = values[sides == 0]
    return len(set(found)) >= _MIN_VALUES_BESIDE_BOUNDS and len(values) <= 2 * len(found)


def jnd_means(thresholds: pd.DataFrame) -> pd.DataFrame:
    """As `censored_set_means`, with the geometric mean `jnd_ms`.

    `low` and `high` are in ms, but `side` is still the threshold's. One participant has their own interval.
    """
    rows = thresholds[thresholds.reference_hz.notna()]
    logs = LogJnd("Hz", rows.reference_hz.max(), 0).of(rows)
    means = censored_set_means(logs)
    own = rows.groupby(BY_SET).agg(
        asked=("jnd_ms", "size"), own_low=("jnd_low_ms", "max"), own_high=("jnd_high_ms", "max")
    )
    means = means.join(own, on=BY_SET)
    is_alone = means.n + means.bounds == 1
    return means.assign(
        jnd_ms=np.exp(-means.threshold),
        low=means.own_low.where(is_alone, np.exp(-means.high)),
        high=means.own_high.where(is_alone, np.exp(-means.low)),
    )


def mean_order_bias(biases: "pd.Series[float]") -> list[float]:
    """The mean and the ends of its 95% interval. Biases are averaged as z scores."""
    z_scores = biases.transform(special.ndtri)
    half = z_scores.std() / np.sqrt(len(z_scores)) * special.stdtrit(len(z_scores) - 1, 0.975)
    return list(special.ndtr(z_scores.mean() + np.array([0, -half, half])))


def order_bias_means(thresholds: pd.DataFrame) -> pd.DataFrame:
    """By set, for those in which the order is known."""
    sets = thresholds.dropna(subset="order_bias").groupby(BY_SET)
    rows = [(*place, *mean_order_bias(own.order_bias), own.second_share.mean()) for place, own in sets]
    columns = [*BY_SET, "order_bias", "order_bias_low", "order_bias_high", "second_share"]
    return pd.DataFrame(rows, columns=columns).set_index(BY_SET)


def censored_posterior(values: Floats, sides: Integers) -> tuple[Floats, Floats, Floats]:
    """Of a censored normal sample: a column of means, a row of SDs, and the posterior on that grid.

    It needs two or more different values that are not bounds.
    """
    found, scale = values[sides == 0], values.std()
    means = values.mean() + scale * _MEANS_IN_SDS[:, None]
    sds = scale * _SD_FACTORS
    log = -(len(found) * (found.var() + (found.mean() - means) ** 2)) / (2 * sds**2) - len(found) * np.log(sds)
    bounds = np.column_stack([(values / scale).round(2) * scale, sides])[sides != 0]  # rounding limits the work
    for (bound, side), count in zip(*np.unique(bounds, axis=0, return_counts=True), strict=True):
        log += count * special.log_ndtr(side * (means - bound) / sds)
    return means, sds, special.softmax(log + np.log(np.gradient(_MEANS_IN_SDS))[:, None])


def censored_mean(values: Floats, sides: Integers) -> tuple[float, float, float]:
    """The posterior median of the mean, and its 95% interval. With no bound, that is Student's."""
    means, _, joint = censored_posterior(values, sides)
    posterior = joint.sum(axis=1)
    mean, low, high = np.interp([0.5, 0.025, 0.975], posterior.cumsum() - posterior / 2, means[:, 0]).tolist()
    return mean, low, high
