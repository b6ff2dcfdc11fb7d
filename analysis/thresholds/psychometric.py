"""How the share of right choices can depend on the two frame rates.

A *gentle* curve starts from 50% at the reference, and rises with the difference in frame time, x:

    Φ(0.6745 (x / JND) ** power)

With a power of 1, that describes the choices published by Denes, Jindal, Mikhailiuk and Mantiuk (2020). A *steep* curve
stays at 50% until near its threshold, and then rises as a cumulative normal over the rate. Both pass 75% at the
threshold, before wrong keys. Neither can stand in for the other without bias, so the answers weigh them.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from analysis.common.schema import Floats
from critfps.model.tasks import Z_AT_JND, frame_time_gap_ms, step_below_hz
from experiment.procedures.surface import USUAL_JND_MS

LAPSES, LAPSE_PRIOR = np.array([0.005, 0.025, 0.08]), np.array([0.4, 0.45, 0.15])
_MIN_ANSWERS_A_RATE, MISFIT_P = 5, 5e-4
MIN_ANSWERS_TO_JUDGE = 25

JND_LOG_SD = 2.0  # so wide that forty answers outweigh this prior twenty times or more
_JND_RANGE_MS = (0.05, 400.0)
_STEPS = 450  # 2% apart, where forty answers give a JND to 12% at best
_POWER_WEIGHTS = {0.5: 0.02, 0.7: 0.06, 1.0: 0.84, 1.5: 0.08}
# Where no reference is known, each gentle curve has its own, which lies one of these JNDs from its threshold.
_JND_WEIGHTS_MS = {1.0: 0.15, 2.2: 0.35, 4.0: 0.35, 7.0: 0.15}
_SPREAD_WEIGHTS_HZ = {1.2: 0.06, 2.2: 0.12, 3.6: 0.16, 5.5: 0.18, 8.0: 0.2, 11.5: 0.16, 16.5: 0.1, 24.0: 0.02}
_USUAL_TOP_HZ = 150  # the spreads grow with rates above this
_LEAST_RATE_LOG_SD, _REACH_SDS = 0.6, 3.5  # the prior about the rates shown, where no reference is known

GENTLE, STEEP = np.s_[: len(_POWER_WEIGHTS)], np.s_[len(_POWER_WEIGHTS) :]


@dataclass(frozen=True, eq=False)
class Curves:
    """A grid with a row for each shape, the gentle ones first, and a column for each threshold."""

    thresholds_hz: Floats
    """From the keenest observer's to the least keen one's."""
    places: Floats
    """The same on the even scale on which the prior is normal."""
    prior: Floats
    jnds_ms: Floats
    """Of the gentle curves. These and the spreads are negative where the choices are right at high rates."""
    powers: Floats
    spreads_hz: Floats
    weights: Floats
    """The prior over the gentle shapes, and then that over the steep ones. Each sums to 1."""

    def p_right(self, rates_hz: float | Floats, column: slice = np.s_[:]) -> Floats:
        """Before wrong keys. Give one rate, or a single column."""
        thresholds_hz = self.thresholds_hz[column]
        jnds = 1 + frame_time_gap_ms(rates_hz, thresholds_hz) / self.jnds_ms[:, column]
        gentle = special.ndtr(Z_AT_JND * jnds.clip(0) ** self.powers[:, None])
        return np.vstack([gentle, 0.5 + 0.5 * special.ndtr((thresholds_hz - rates_hz) / self.spreads_hz[:, None])])

    def like_spreads_hz(self, column: int) -> Floats:
        """For each shape, the spread of the steep curve that has the same slope at the threshold."""
        jnd_hz = self.jnds_ms[:, column] * self.thresholds_hz[column] ** 2 / 1000  # by the tangent there
        return np.abs([*jnd_hz * np.exp(Z_AT_JND**2 / 2) / (2 * Z_AT_JND * self.powers), *self.spreads_hz])


@lru_cache(maxsize=4)
def curves_below(reference_hz: float) -> Curves:
    """The places are the logarithms of the JND, with the usual JND at 0."""
    jnds_ms = np.geomspace(*_JND_RANGE_MS, _STEPS)
    places = np.log(jnds_ms / USUAL_JND_MS)
    return Curves(
        thresholds_hz=step_below_hz(reference_hz, jnds_ms),
        places=places,
        prior=special.softmax(-0.5 * (places / JND_LOG_SD) ** 2),
        jnds_ms=np.tile(jnds_ms, (len(_POWER_WEIGHTS), 1)),
        powers=np.array(list(_POWER_WEIGHTS)),
        spreads_hz=_spreads_hz(reference_hz),
        weights=np.array([*_POWER_WEIGHTS.values(), *_SPREAD_WEIGHTS_HZ.values()]),
    )


def curves_without_reference(rates_hz: Floats, *, rises: bool) -> Curves:
    """`rises` says that the choices are right at high rates, as against a slow reference."""
    sign, log_rates = -1 if rises else 1, np.log(rates_hz)
    log_sd = max(_LEAST_RATE_LOG_SD, float(np.ptp(log_rates)) / 2)
    places = np.linspace(-_REACH_SDS, _REACH_SDS, _STEPS) * log_sd
    return Curves(
        thresholds_hz=np.exp(np.median(log_rates) - sign * places),
        places=places,
        prior=special.softmax(-0.5 * (places / log_sd) ** 2),
        jnds_ms=sign * np.outer(list(_JND_WEIGHTS_MS), np.ones(_STEPS)),
        powers=np.ones(len(_JND_WEIGHTS_MS)),
        spreads_hz=sign * _spreads_hz(float(rates_hz.max())),
        weights=np.array([*_JND_WEIGHTS_MS.values(), *_SPREAD_WEIGHTS_HZ.values()]),
    )


def _spreads_hz(top_hz: float) -> Floats:
    return np.array([spread_hz * max(1, top_hz / _USUAL_TOP_HZ) for spread_hz in _SPREAD_WEIGHTS_HZ])


def misfits(counts: NDArray[Any], detected: NDArray[Any], predicted: NDArray[Any]) -> bool:
    """A deviance test, on bins of neighbouring levels that hold enough answers for it. Each array counts answers."""
    size = max(_MIN_ANSWERS_A_RATE, counts.sum() // 12)
    bins = np.unique((counts.cumsum() - counts) // size, return_inverse=True)[1]
    if bins[-1] < 2:
        return False
    seen, expected = (np.array([np.bincount(bins, n) for n in (each, counts - each)]) for each in (detected, predicted))
    # With thousands of answers, the grid's own coarseness would count as misfit.
    is_large = np.abs((seen - expected) / seen.sum(axis=0)).max() > 0.1
    return bool(is_large and special.chdtrc(bins[-1], 2 * special.rel_entr(seen, expected).sum()) < MISFIT_P)
