"""Fit a cumulative normal with lapses to each set of a session, on a grid, and check the fits.

Thirty answers say little about the spread, and an interval is only as right as the spread that it assumes. So the
sets of a session inform each other's spreads. Their thresholds stay independent, with a flat prior.
"""

import math
from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from analysis.common.notes import Doubt, Reason
from analysis.common.schema import Floats, ThresholdRow
from analysis.thresholds.psychometric import LAPSE_PRIOR, LAPSES, MIN_ANSWERS_TO_JUDGE, misfits
from critfps.common.notes import Note
from critfps.model.tasks import FORCED_CHOICE, JERKY
from experiment.procedures.failures import Failure

_MIN_ANSWERS_A_RATE = 5

_NARROW_SPREADS = 12  # from 0.6 to 20 Hz
_SPREADS_HZ = 0.6 * (20 / 0.6) ** (np.arange(_NARROW_SPREADS + 2) / (_NARROW_SPREADS - 1))
_USUAL_RATE_HZ = 100  # the spreads and margins grow with rates above this
_SOME_EVIDENCE, _STRONG_EVIDENCE = math.log(5), math.log(30)


def _lognormal(centre_hz: ArrayLike, log_sd: float) -> Floats:
    weights = np.exp(-0.5 * (np.log(_SPREADS_HZ / np.asarray(centre_hz)) / log_sd) ** 2)
    return np.asarray(weights / weights.sum(axis=-1, keepdims=True))


_PERSON_PRIOR = _lognormal(7, 1.2)
# Rows are the person's spread and columns a set's, which is usually close to it.
_SET_GIVEN_PERSON = 0.97 * _lognormal(_SPREADS_HZ[:, None], 0.4) + 0.03 * _PERSON_PRIOR


def is_swapped(fit: ThresholdRow) -> bool:
    return fit.reason is not None and fit.reason.kind is Reason.SWAPPED


def _p_jerky(threshold_hz: ArrayLike, spread_hz: ArrayLike, lapse: float, rates_hz: ArrayLike) -> Floats:
    return np.asarray(lapse + (1 - 2 * lapse) * special.ndtr((np.asarray(threshold_hz) - rates_hz) / spread_hz))


class _Set:
    """One set's answers, and their likelihood by lapse rate, spread and threshold."""

    def __init__(self, rates_hz: ArrayLike, detected: ArrayLike, scale: float, margin_hz: float, steps: int) -> None:
        self.levels_hz, level = np.unique(np.asarray(rates_hz, float), return_inverse=True)
        self.counts = np.bincount(level)
        self.detected = np.bincount(level, np.asarray(detected, float))
        self.missed = self.counts - self.detected
        self.spreads_hz = scale * _SPREADS_HZ
        self.thresholds_hz = np.linspace(self.levels_hz[0] - margin_hz, self.levels_hz[-1] + margin_hz, steps)

    def opposite(self) -> "_Set":
        other = copy(self)
        other.detected, other.missed = self.missed, self.detected
        return other

    def likelihood(self, floor: float = 0, *, rises: bool = False) -> tuple[Floats, float]:
        """Times the prior of the lapse rate and the threshold, and divided by the exponential of the second value.

        The curve starts from `floor` at high rates, or at low ones if it `rises`.
        """
        spreads_hz = self.spreads_hz[:, None, None] * (-1 if rises else 1)
        log = np.zeros((len(LAPSES), len(self.spreads_hz), len(self.thresholds_hz)))
        for part in np.array_split(np.arange(len(self.levels_hz)), 1 + len(self.levels_hz) // 500):  # bounds memory
            curves = floor + (1 - floor) * _p_jerky(self.thresholds_hz[:, None], spreads_hz, 0, self.levels_hz[part])
            lapses = LAPSES[:, None, None, None]
            for counts, share in ((self.detected[part], curves), (self.missed[part], 1 - curves)):
                log += np.log(lapses + (1 - 2 * lapses) * share[..., counts > 0]) @ counts[counts > 0]
        return np.exp(log - log.max()) * LAPSE_PRIOR[:, None, None], float(log.max()) - math.log(log.shape[2])


def narrow_threshold_hz(rates_hz: ArrayLike, detected: ArrayLike) -> float:
    """The threshold under a fixed prior on the spread, of about 3 Hz.

    A staircase on a fixed display swings between two far-apart rates, which cannot tell the spread.
    """
    own = _Set(rates_hz, detected, scale=1, margin_hz=10, steps=201)
    prior = _lognormal(3, 0.7) * (np.arange(len(_SPREADS_HZ)) < _NARROW_SPREADS)
    return _quantiles_hz(own, own.likelihood()[0] * prior[:, None])[1]


def fit_session(answers: Sequence[tuple[ArrayLike, ArrayLike]]) -> list[ThresholdRow]:
    """Each of `answers` is a set's rates, and whether each trial was detected.

    A threshold is the posterior median of the rate at which the curve is half way, with a 95% credible interval.
    """
    scale = max(1.0, float(np.median(np.concatenate([np.ravel(rates) for rates, _ in answers]))) / _USUAL_RATE_HZ)
    sets = [_Set(rates_hz, detected, scale, margin_hz=20 * scale, steps=181) for rates_hz, detected in answers]
    likelihoods, offsets = zip(*(own.likelihood() for own in sets), strict=True)
    priors, log_evidence = _spread_priors(likelihoods)
    posteriors = [likelihood * prior[:, None] for likelihood, prior in zip(likelihoods, priors, strict=True)]
    fits = [_summary(own, posterior / posterior.sum()) for own, posterior in zip(sets, posteriors, strict=True)]
    doubt = _session_doubt(sets, fits, log_evidence + sum(offsets))
    unlocated: dict[str, Any] = {"spread_hz": math.nan, "lapse_rate": math.nan}
    return [replace(fit, session_doubt=doubt, **(unlocated if fit.reason else {})) for fit in fits]


def _spread_priors(likelihoods: Sequence[Floats]) -> tuple[Floats, float]:
    """For each set, the prior of its spread given the other sets. And the log evidence of them all."""
    by_person = np.log(np.array([each.sum(axis=(0, 2)) for each in likelihoods]) @ _SET_GIVEN_PERSON.T)
    joint = np.log(_PERSON_PRIOR) + by_person.sum(axis=0)
    return special.softmax(joint - by_person, axis=1) @ _SET_GIVEN_PERSON, float(special.logsumexp(joint))


def _quantiles_hz(own: _Set, posterior: Floats) -> list[float]:
    marginal = posterior.sum(axis=(0, 1)) / posterior.sum()
    return list(map(float, np.interp([0.025, 0.5, 0.975], marginal.cumsum() - marginal / 2, own.thresholds_hz)))


def _summary(own: _Set, posterior: Floats) -> ThresholdRow:
    low_hz, threshold_hz, high_hz = quantiles_hz = _quantiles_hz(own, posterior)
    by_spread = posterior.sum(axis=(0, 2))
    spread_hz, lapse_rate = float(by_spread @ own.spreads_hz), float(posterior.sum(axis=(1, 2)) @ LAPSES)
    fit = ThresholdRow(estimator="psychometric", unpooled_hz=threshold_hz, spread_hz=spread_hz, lapse_rate=lapse_rate)
    reason, side = _why_not_located(own, *quantiles_hz)
    if reason:
        at_least_hz, at_most_hz = (
            own.levels_hz[-1] if side > 0 else math.nan,
            own.levels_hz[0] if side < 0 else math.nan,
        )
        return replace(fit, reason=reason, at_least_hz=at_least_hz, at_most_hz=at_most_hz)
    if by_spread[-2:].sum() > 0.9:
        fit = replace(fit, doubts=(Doubt.WIDE_SPREAD(limit_hz=own.spreads_hz[-1]),))
    elif misfits(own.counts, own.detected, own.counts * _best_curve(own, posterior)):
        fit = replace(fit, doubts=(Doubt.MISFIT(),))
    fit = replace(fit, psychometric_hz=threshold_hz, psychometric_low_hz=low_hz, psychometric_high_hz=high_hz)
    curve = partial(_p_jerky, threshold_hz, spread_hz, lapse_rate)
    return replace(fit, threshold_hz=threshold_hz, low_hz=low_hz, high_hz=high_hz, curve=curve)


def _why_not_located(own: _Set, low_hz: float, threshold_hz: float, high_hz: float) -> tuple[Note | None, int]:
    """The reason, and 1 if the threshold lies above the rates shown, or -1 if below."""
    lowest_hz, highest_hz = own.levels_hz[[0, -1]].tolist()
    if not (own.detected.any() and own.missed.any()):
        return Failure.ONE_SIDED(outcome=JERKY.outcomes[bool(own.detected.any())]), 1 if own.detected.any() else -1
    if np.average(own.levels_hz, weights=own.detected) > np.average(own.levels_hz, weights=own.missed):
        return Reason.SWAPPED(hint=None), 0
    if min(own.detected.sum(), own.missed.sum()) >= _MIN_ANSWERS_A_RATE and low_hz < highest_hz and high_hz > lowest_hz:
        return None, 0  # a track that aims at 82% stays on one side of the threshold, and still finds it
    side = (threshold_hz > highest_hz) - (threshold_hz < lowest_hz)
    return Reason.BEYOND(lowest_hz=lowest_hz, highest_hz=highest_hz) if side else None, side


def _best_curve(own: _Set, posterior: Floats) -> Floats:
    lapse, spread, threshold = np.unravel_index(posterior.argmax(), posterior.shape)
    return _p_jerky(own.thresholds_hz[threshold], own.spreads_hz[spread], LAPSES[lapse], own.levels_hz)


def _session_doubt(sets: list[_Set], fits: list[ThresholdRow], log_evidence: float) -> Note | None:
    """Weigh the evidence against that of other accounts of the answers. That holds for adaptive trials too."""
    detected, missed = sum(own.detected.sum() for own in sets), sum(own.missed.sum() for own in sets)
    is_sharp = all(fit.spread_hz < 5 and fit.lapse_rate < 0.05 for fit in fits)
    is_located = any(
        own.detected.any() and own.missed.any() and not is_swapped(fit) for own, fit in zip(sets, fits, strict=True)
    )
    if is_sharp or not is_located or detected + missed < MIN_ANSWERS_TO_JUDGE:
        return None
    fair, biased = (detected + missed) * math.log(0.5), special.betaln(detected + 1, missed + 1)
    log_evidence_of_coins = float(np.logaddexp(fair, biased)) - math.log(2)
    for rises in (False, True):  # "jerky" may stand for the right choice, or for the wrong one
        others = (own.opposite() if rises else own for own in sets)
        likelihoods, offsets = zip(*(own.likelihood(FORCED_CHOICE.chance, rises=rises) for own in others), strict=True)
        if _spread_priors(likelihoods)[1] + sum(offsets) > max(log_evidence, log_evidence_of_coins) + _STRONG_EVIDENCE:
            return Doubt.LEVELS_OFF(task=FORCED_CHOICE.name)
    is_flat = all(fit.spread_hz > own.spreads_hz[-2] for own, fit in zip(sets, fits, strict=True))
    return Doubt.GUESSING() if is_flat or log_evidence_of_coins > log_evidence + _SOME_EVIDENCE else None
