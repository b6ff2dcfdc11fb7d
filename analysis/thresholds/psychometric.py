"""Fit a cumulative normal with lapses to one set's answers, on a grid.

The prior on the threshold is flat. Those on the spread and the lapse rate are broad, and keep a set of
thirty answers from being fitted by a step.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtr

SWAPPED = "higher rates were called jerky more than lower ones; are the answers swapped?"
_MARGIN_HZ = 10.0
_THRESHOLD_STEPS = 201
_SPREADS_HZ = np.geomspace(0.6, 20, 12)
_LOG_SPREAD_PRIOR = -0.5 * (np.log(_SPREADS_HZ / 3) / 0.7) ** 2
_LAPSES = np.array([0.005, 0.025, 0.08])
_LOG_LAPSE_PRIOR = np.log([0.4, 0.45, 0.15])


@dataclass(frozen=True, kw_only=True)
class PsychometricFit:
    threshold_hz: float
    """The posterior median of the rate that looks jerky half the time."""
    low_hz: float
    high_hz: float
    """With `low_hz`, a 95% credible interval."""
    spread_hz: float
    lapse_rate: float
    failure: str | None
    """Why the answers do not locate the threshold, if they do not."""


def p_jerky(
    rates_hz: ArrayLike, threshold_hz: ArrayLike, spread_hz: ArrayLike, lapse: ArrayLike
) -> NDArray[np.float64]:
    z = (np.asarray(threshold_hz) - np.asarray(rates_hz)) / np.asarray(spread_hz)
    return np.asarray(lapse + (1 - 2 * np.asarray(lapse)) * ndtr(z))


def fit_psychometric(rates_hz: ArrayLike, jerky: ArrayLike) -> PsychometricFit:
    levels_hz, level = np.unique(np.asarray(rates_hz, float), return_inverse=True)
    jerky_counts, counts = np.bincount(level, np.asarray(jerky, float)), np.bincount(level)
    thresholds_hz = np.linspace(levels_hz[0] - _MARGIN_HZ, levels_hz[-1] + _MARGIN_HZ, _THRESHOLD_STEPS)
    p = p_jerky(levels_hz, thresholds_hz[:, None], _SPREADS_HZ[:, None, None], _LAPSES[:, None, None, None])
    log_posterior = np.log(p) @ jerky_counts + np.log1p(-p) @ (counts - jerky_counts)
    log_posterior += _LOG_LAPSE_PRIOR[:, None, None] + _LOG_SPREAD_PRIOR[:, None]
    posterior = np.exp(log_posterior - log_posterior.max())
    posterior /= posterior.sum()
    marginal = posterior.sum(axis=(0, 1))
    low_hz, threshold_hz, high_hz = np.interp([0.025, 0.5, 0.975], marginal.cumsum() - marginal / 2, thresholds_hz)
    return PsychometricFit(
        threshold_hz=float(threshold_hz),
        low_hz=float(low_hz),
        high_hz=float(high_hz),
        spread_hz=float(posterior.sum(axis=(0, 2)) @ _SPREADS_HZ),
        lapse_rate=float(posterior.sum(axis=(1, 2)) @ _LAPSES),
        failure=_failure(levels_hz, jerky_counts, counts - jerky_counts, float(threshold_hz)),
    )


def _failure(
    levels_hz: NDArray[np.float64], jerky: NDArray[np.generic], smooth: NDArray[np.generic], threshold_hz: float
) -> str | None:
    if not jerky.any() or not smooth.any():
        return f"every answer was {'jerky' if jerky.any() else 'smooth'}"
    if np.average(levels_hz, weights=jerky) > np.average(levels_hz, weights=smooth):
        return SWAPPED
    if not levels_hz[0] <= threshold_hz <= levels_hz[-1]:
        return f"beyond the rates shown, {levels_hz[0]:.4g} to {levels_hz[-1]:.4g} Hz"
    return None
