"""Psychometric functions for the forced choice, and the lapse prior and the deviance test that both tasks share.

The forced choice has two families. Both have a guess rate of 50%, and reach 75% at the threshold, before lapses
and without a bias for one showing.

- A *gentle* function rises from the reference on, with the difference in frame time x: Φ(0.6745 (x / JND) ** exponent).
  With an exponent of 1, it describes the choices published by Denes, Jindal, Mikhailiuk and Mantiuk (2020).
- A *steep* function is a cumulative normal over the rate: 0.5 + 0.5 Φ((threshold - rate) / spread).

Where jitter is moved, x is the jitter, and the steep function rises with it.

A *shape* is one family with one value of its second parameter. Fitting the wrong family biases the threshold, so
`forced_choice` averages over all shapes.
"""

from dataclasses import dataclass, replace
from functools import cache, lru_cache
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from scipy import special

from analysis.common.schema import Integers
from critfps.model.tasks import USUAL_JND_MS, Z_AT_JND, frame_time_gap_ms, step_below_hz
from experiment.sets import NOMINAL_RATE_HZ
from experiment.study.rates import CLEARLY_JERKY_HZ
from experiment.variables.jitter import JITTER
from stimuli.luminance import Floats

# A lapse is a wrong key press, so a lapse rate λ turns a probability p into λ + (1 - 2λ) p.
LAPSE_RATES = np.array([0.005, 0.025, 0.08])
LAPSE_PRIOR = np.array([0.4, 0.45, 0.15])

# The order bias is a z score that is added where the right answer is "second", and else subtracted. At its ends, nine
# in ten choices between equal showings go one way.
BIASES = np.linspace(-1.25, 1.25, 11)


def _normal_mixture(departures: Floats, weight_of_sd: dict[float, float]) -> Floats:
    parts = (weight * special.softmax(-0.5 * (departures / sd) ** 2, axis=-1) for sd, weight in weight_of_sd.items())
    return np.asarray(sum(parts))


# Many people have next to no bias, and most have the same one in every set.
USUAL_BIAS_PRIOR = _normal_mixture(BIASES, {0.1: 0.4, 0.6: 0.6})
SET_BIAS_GIVEN_USUAL = _normal_mixture(BIASES - BIASES[:, None], {0.1: 0.75, 0.6: 0.25})

FLAG_ALPHA = 5e-4  # small, because a study tests hundreds of sets
MIN_ANSWERS_TO_FLAG = 25  # fewer cannot show that a session was guessed
_MIN_ANSWERS_PER_BIN = 5  # for the chi-squared approximation
_TARGET_BINS = 12
_MIN_MISFIT = 0.1  # as a proportion. With thousands of answers, the grid's own coarseness would be significant.

LOG_JND_PRIOR_SD = 2.0  # so wide that forty answers outweigh this prior twenty times or more
_JND_RANGE_MS = (0.05, 400.0)
_GRID_POINTS = 450  # 2% apart, where forty answers give a JND to 12% at best
# Rounding the levels to these steps limits the work for a track with thousands of different ones.
_RATE_STEP_HZ = 0.1
_JITTER_STEP_MS = 0.01
_PRIOR_SHARE_STEEP = 0.35  # of the observers. No published function is steep, but simulated ones are.
_EXPONENT_PRIOR = {0.5: 0.02, 0.7: 0.06, 1.0: 0.84, 1.5: 0.08}
_SPREAD_PRIOR_HZ = {1.2: 0.06, 2.2: 0.12, 3.6: 0.16, 5.5: 0.18, 8.0: 0.2, 11.5: 0.16, 16.5: 0.1, 24.0: 0.02}
_SPREADS_SCALE_ABOVE_HZ = 150  # above this reference, the spreads grow in proportion

# With no known reference, the gentle shapes differ in their JND, and the prior is log-normal about the rates shown.
_JND_PRIOR_MS = {1.0: 0.15, 2.2: 0.35, 4.0: 0.35, 7.0: 0.15}
_USUAL_RATE_HZ = 80
_LOG_JND_PER_LOG_RATE = 1000 / _USUAL_RATE_HZ / USUAL_JND_MS  # at the usual rate and JND
_MIN_LOG_RATE_PRIOR_SD = 0.6
_GRID_HALF_WIDTH_SDS = 3.5

STEEP = np.s_[len(_EXPONENT_PRIOR) :]  # that family's place on the axis of shapes


@dataclass(frozen=True, eq=False)
class ChoiceGrid:
    """The candidate functions: a row for each shape, the gentle ones first, and a column for each threshold."""

    thresholds: Floats
    """From the most sensitive observer's to the least sensitive one's."""
    log_axis: Floats
    """Evenly spaced: the log JND, or what is typical of it where there is no reference. The prior is normal about 0."""
    threshold_prior: Floats
    jnds_ms: Floats
    """Of the gentle shapes, by threshold. These and the spreads are negative if choices are correct at high rates."""
    exponents: Floats
    spreads: Floats
    shape_prior: Floats
    log_origin: float = 0.0
    """Added to `log_axis`, it gives a scale that all sessions share."""
    level_step: float = _RATE_STEP_HZ
    lowest_step: ClassVar[float] = 1
    """A level is rounded to whole steps, and to no fewer than these."""

    @property
    def family_priors(self) -> Floats:
        """The joint prior of family × shape."""
        is_steep = np.arange(len(self.shape_prior)) >= STEEP.start
        return np.asarray(self.shape_prior * [~is_steep, is_steep], float)

    def p_correct(self, levels: float | Floats, column: slice = np.s_[:]) -> Floats:
        """Before lapses, with a row for each shape. Give either one level, or a single column."""
        thresholds = self.thresholds[column]
        gap_in_jnds = 1 + self._gaps_ms(levels, thresholds) / self.jnds_ms[:, column]
        gentle = special.ndtr(Z_AT_JND * gap_in_jnds.clip(0) ** self.exponents[:, None])
        steep = 0.5 + 0.5 * special.ndtr((thresholds - levels) / self.spreads[:, None])
        return np.vstack([gentle, steep])

    def equivalent_spreads(self, column: int) -> Floats:
        """For each shape, the spread of the steep function that has the same slope at the threshold."""
        jnds = self.jnds_ms[:, column] * self._levels_per_ms(self.thresholds[column])
        return np.abs([*jnds * np.exp(Z_AT_JND**2 / 2) / (2 * Z_AT_JND * self.exponents), *self.spreads])

    def _gaps_ms(self, levels: float | Floats, thresholds: Floats) -> Floats:
        return np.asarray(frame_time_gap_ms(levels, thresholds))

    def _levels_per_ms(self, threshold: float) -> float:
        return threshold**2 / 1000


class _JitterGrid(ChoiceGrid):
    """A level is the difference x itself, so a threshold is its own JND."""

    def _gaps_ms(self, levels: float | Floats, thresholds: Floats) -> Floats:
        return levels - thresholds

    def _levels_per_ms(self, threshold: float) -> float:
        return 1


@cache
def grid_of_jitter() -> ChoiceGrid:
    """It has the JNDs, the shapes and the priors of rates. Its spreads are negative, as high levels are noticed."""
    of_rates = grid_below_reference(_USUAL_RATE_HZ)  # any reference up to 150 Hz gives the same ones
    own = {
        "thresholds": of_rates.jnds_ms[0],
        "spreads": -JITTER.scale * of_rates.spreads,
        "level_step": _JITTER_STEP_MS,
    }
    return _JitterGrid(**vars(of_rates) | own)


@lru_cache(maxsize=4)
def grid_below_reference(reference_hz: float) -> ChoiceGrid:
    """The grid is even in the log JND, and the prior is log-normal about the usual JND."""
    jnds_ms = np.geomspace(*_JND_RANGE_MS, _GRID_POINTS)
    log_axis = np.log(jnds_ms / USUAL_JND_MS)
    return ChoiceGrid(
        thresholds=step_below_hz(reference_hz, jnds_ms),
        log_axis=log_axis,
        threshold_prior=special.softmax(-0.5 * (log_axis / LOG_JND_PRIOR_SD) ** 2),
        jnds_ms=np.tile(jnds_ms, (len(_EXPONENT_PRIOR), 1)),
        exponents=np.array(list(_EXPONENT_PRIOR)),
        spreads=_spreads_hz(reference_hz),
        shape_prior=_shape_prior(_EXPONENT_PRIOR),
    )


def grid_without_reference(rates_hz: Floats, weights: Integers, *, correct_at_high_rates: bool) -> ChoiceGrid:
    """The grid is even in the log rate, about the median of the rates shown."""
    sign, log_rates = -1 if correct_at_high_rates else 1, np.log(rates_hz)
    prior_sd = max(_MIN_LOG_RATE_PRIOR_SD, float(np.ptp(log_rates)) / 2)
    log_axis = np.linspace(-_GRID_HALF_WIDTH_SDS, _GRID_HALF_WIDTH_SDS, _GRID_POINTS) * prior_sd
    return ChoiceGrid(
        thresholds=np.exp(weighted_median(log_rates, weights) - sign * log_axis),
        log_axis=_LOG_JND_PER_LOG_RATE * log_axis,
        threshold_prior=special.softmax(-0.5 * (log_axis / prior_sd) ** 2),
        jnds_ms=sign * np.outer(list(_JND_PRIOR_MS), np.ones(_GRID_POINTS)),
        exponents=np.ones(len(_JND_PRIOR_MS)),
        spreads=sign * _spreads_hz(float(rates_hz.max())),
        shape_prior=_shape_prior(_JND_PRIOR_MS),
        log_origin=sign * _LOG_JND_PER_LOG_RATE * (np.log(_USUAL_RATE_HZ) - weighted_median(log_rates, weights)),
    )


@dataclass(frozen=True, eq=False)
class _OffsetGrid(ChoiceGrid):
    """An offset counts as the rate that it gives where the critical rate is `base_hz`."""

    base_hz: float = 0.0
    lowest_step = -np.inf

    def _gaps_ms(self, levels: float | Floats, thresholds: Floats) -> Floats:
        return super()._gaps_ms(np.maximum(levels + self.base_hz, _RATE_STEP_HZ), thresholds + self.base_hz)

    def _levels_per_ms(self, threshold: float) -> float:
        return super()._levels_per_ms(threshold + self.base_hz)


def grid_of_offsets(offsets_hz: Floats, weights: Integers) -> ChoiceGrid:
    """That of rates without a reference. The base is a usual critical rate, or more if the offsets need that."""
    base_hz = max(NOMINAL_RATE_HZ, CLEARLY_JERKY_HZ - float(offsets_hz.min()))
    of_rates = grid_without_reference(offsets_hz + base_hz, weights, correct_at_high_rates=False)
    return _OffsetGrid(**vars(replace(of_rates, thresholds=of_rates.thresholds - base_hz)), base_hz=base_hz)


def with_bias_and_lapses(z: Floats, bias: Floats, lapse_rate: Floats) -> Floats:
    """The share right, from its z score without either."""
    return np.asarray(lapse_rate + (1 - 2 * lapse_rate) * special.ndtr(z + bias))


def _shape_prior(gentle: dict[float, float]) -> Floats:
    return np.append(
        (1 - _PRIOR_SHARE_STEEP) * np.array([*gentle.values()]),
        _PRIOR_SHARE_STEEP * np.array([*_SPREAD_PRIOR_HZ.values()]),
    )


def _spreads_hz(highest_hz: float) -> Floats:
    return np.array([spread_hz * max(1, highest_hz / _SPREADS_SCALE_ABOVE_HZ) for spread_hz in _SPREAD_PRIOR_HZ])


def weighted_median(values: Floats, weights: Integers) -> float:
    """The median of each value repeated so many times. NumPy's weighted quantile does not average the middle two."""
    order = values.argsort()
    ends = weights[order].cumsum()
    return float(values[order][ends.searchsorted([(ends[-1] - 1) // 2, ends[-1] // 2], "right")].mean())


def fails_deviance_test(trials: NDArray[Any], detected: NDArray[Any], predicted: NDArray[Any]) -> bool:
    """Whether the misfit is both large and significant. Each array has a count for each level, in their order.

    Neighbouring levels are binned until each bin has enough answers.
    """
    bin_size = max(_MIN_ANSWERS_PER_BIN, trials.sum() // _TARGET_BINS)
    bins = np.unique((trials.cumsum() - trials) // bin_size, return_inverse=True)[1]
    if (df := bins[-1]) < 2:
        return False
    observed, expected = (
        np.array([np.bincount(bins, count) for count in (yes, trials - yes)]) for yes in (detected, predicted)
    )
    is_large = np.abs((observed - expected) / observed.sum(axis=0)).max() > _MIN_MISFIT
    return bool(is_large and special.chdtrc(df, 2 * special.rel_entr(observed, expected).sum()) < FLAG_ALPHA)
