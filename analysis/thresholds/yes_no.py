"""Fit psychometric functions to yes/no answers ("jerky" or "smooth"), by Bayesian inference on a grid.

The function is a cumulative normal over the level, with lapses. Its SD is called the *spread*. Thirty answers say
little about the spread, and the interval depends on it, so a session's spreads are partially pooled. The thresholds are
not: each has a flat prior. The estimate is the posterior median of the 50% point, with a 95% credible interval.

The fit is of the answers that make a staircase step up, so that the function always falls with the level. For the frame
rate, those are the "jerky" ones. The sizes below are for the frame rate, and `Variable.scale` converts them.
"""

import math
from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from analysis.common.notes import FlagReason, NoThreshold
from analysis.common.schema import Bools, Integers, ThresholdRow
from analysis.thresholds.partial_pooling import pooled_priors
from analysis.thresholds.psychometric import (
    LAPSE_PRIOR,
    LAPSE_RATES,
    MIN_ANSWERS_TO_FLAG,
    fails_deviance_test,
    weighted_median,
)
from critfps.common.notes import Note
from experiment.procedures.failures import Failure
from experiment.responses.forced_choice import FORCED_CHOICE
from experiment.responses.yes_no import YES_NO
from experiment.variables.variable import Variable
from stimuli.luminance import Floats

SetAnswers = tuple[Floats, Bools, Integers]
"""For each row of a set: its level, whether its answer steps up, and its weight."""

_NARROW_SPREADS = 12  # from 0.6 to 20 Hz. The grid has two wider ones, which reveal flat answers.
_SPREADS_HZ = 0.6 * (20 / 0.6) ** (np.arange(_NARROW_SPREADS + 2) / (_NARROW_SPREADS - 1))
_GRID_SCALES_ABOVE_HZ = 100  # above this median rate, the spreads and the margin grow in proportion
_MARGIN_HZ = 20  # how far the grid of thresholds extends beyond the rates shown
_GRID_POINTS = 181
_LEVELS_PER_CHUNK = 500  # limits the memory for a track with thousands of different rates
_MIN_ANSWERS_EACH_WAY = 5  # to accept a threshold outside the rates shown
_MAX_P_WIDEST_SPREAD = 0.8  # with more of the posterior there, the spread is at the limit of the grid
# Fits below both of these are plainly yes/no functions, so no other account of the answers is tried.
_CLEAN_SPREAD_HZ = 5
_CLEAN_LAPSE_RATE = 0.05
_LOG_BAYES_FACTOR_FOR_GUESSING = math.log(5)
_LOG_BAYES_FACTOR_FOR_FORCED_CHOICE = math.log(30)


def _lognormal_over_spreads(median_hz: ArrayLike, log_sd: float) -> Floats:
    weights = np.exp(-0.5 * (np.log(_SPREADS_HZ / np.asarray(median_hz)) / log_sd) ** 2)
    return np.asarray(weights / weights.sum(axis=-1, keepdims=True))


_PARTICIPANT_SPREAD_PRIOR = _lognormal_over_spreads(7, 1.2)
# Rows are the participant's spread, and columns a set's. In 97% of the sets the two are close.
_SET_GIVEN_PARTICIPANT = 0.97 * _lognormal_over_spreads(_SPREADS_HZ[:, None], 0.4) + 0.03 * _PARTICIPANT_SPREAD_PRIOR


class _YesNoSet:
    """One set's answers, counted at each level, and its grid of spreads and thresholds."""

    def __init__(self, answers: SetAnswers, scale: float, margin: float, points: int) -> None:
        levels, steps_up, weights = answers
        self.levels, level = np.unique(levels.astype(float), return_inverse=True)
        self.trials = np.bincount(level, weights)
        self.ups = np.bincount(level, weights * steps_up)
        self.downs = self.trials - self.ups
        self.spreads = scale * _SPREADS_HZ
        self.thresholds = np.linspace(self.levels[0] - margin, self.levels[-1] + margin, points)

    @property
    def has_both_answers(self) -> bool:
        return bool(self.ups.any() and self.downs.any())

    def with_answers_swapped(self) -> "_YesNoSet":
        other = copy(self)
        other.ups, other.downs = self.downs, self.ups
        return other

    def likelihood(self, guess_rate: float = 0, *, rises: bool = False) -> tuple[Floats, float]:
        """The likelihood (lapse rate × spread × threshold) times all priors but the spread's, and its log normaliser.

        The array is scaled to avoid underflow: the true values are `array * exp(log normaliser)`. The function falls
        to `guess_rate` at high levels, or at low ones if it `rises`.
        """
        spreads = self.spreads[:, None, None] * (-1 if rises else 1)
        lapse_rates = LAPSE_RATES[:, None, None, None]
        log = np.zeros((len(LAPSE_RATES), len(self.spreads), len(self.thresholds)))
        for chunk in np.array_split(np.arange(len(self.levels)), 1 + len(self.levels) // _LEVELS_PER_CHUNK):
            p_yes = guess_rate + (1 - guess_rate) * _p_step_up(self.thresholds[:, None], spreads, 0, self.levels[chunk])
            for counts, p in ((self.ups[chunk], p_yes), (self.downs[chunk], 1 - p_yes)):
                log += np.log(lapse_rates + (1 - 2 * lapse_rates) * p[..., counts > 0]) @ counts[counts > 0]
        return np.exp(log - log.max()) * LAPSE_PRIOR[:, None, None], float(log.max()) - math.log(log.shape[2])


def fit_yes_no(answers: Sequence[SetAnswers], variable: Variable) -> list[ThresholdRow]:
    """Fit the sets of one session."""
    levels, _, weights = map(np.concatenate, zip(*answers, strict=True))
    median = weighted_median(levels, weights)
    scale = max(variable.scale, median / _GRID_SCALES_ABOVE_HZ)
    sets = [_YesNoSet(each, scale, _MARGIN_HZ * scale, _GRID_POINTS) for each in answers]
    likelihoods, log_normalisers = zip(*(data.likelihood() for data in sets), strict=True)
    priors, log_evidence = _pool_spreads(likelihoods)
    posteriors = [likelihood * prior[:, None] for likelihood, prior in zip(likelihoods, priors, strict=True)]
    fits = [
        _summarise(data, posterior / posterior.sum(), variable)
        for data, posterior in zip(sets, posteriors, strict=True)
    ]
    flag = _session_flag(sets, fits, log_evidence + sum(log_normalisers), variable)
    fits = [replace(fit, spread=math.nan, lapse_rate=math.nan) if fit.reason else fit for fit in fits]
    return [replace(fit, session_flag=flag) for fit in fits]


def rate_with_narrow_prior_hz(answers: SetAnswers) -> float:
    """The threshold under a fixed prior on the spread, of about 3 Hz.

    A staircase on a fixed display alternates between two distant rates, which do not identify the spread.
    """
    data = _YesNoSet(answers, scale=1, margin=10, points=201)
    prior = _lognormal_over_spreads(3, 0.7) * (np.arange(len(_SPREADS_HZ)) < _NARROW_SPREADS)
    return _threshold_quantiles(data, data.likelihood()[0] * prior[:, None])[1]


def is_swapped(fit: ThresholdRow) -> bool:
    """Whether the set has no threshold because its answers run the wrong way."""
    return fit.reason is not None and fit.reason.kind is NoThreshold.SWAPPED


def _p_step_up(threshold: ArrayLike, spread: ArrayLike, lapse_rate: float, levels: ArrayLike) -> Floats:
    return np.asarray(lapse_rate + (1 - 2 * lapse_rate) * special.ndtr((np.asarray(threshold) - levels) / spread))


def _pool_spreads(likelihoods: Sequence[Floats]) -> tuple[Floats, float]:
    """Each set's prior of the spread, given the other sets, and the log evidence of all sets."""
    evidence = np.array([each.sum(axis=(0, 2)) for each in likelihoods])
    return pooled_priors(evidence, _SET_GIVEN_PARTICIPANT, _PARTICIPANT_SPREAD_PRIOR)


def _threshold_quantiles(data: _YesNoSet, posterior: Floats) -> list[float]:
    """The low end of the 95% interval, the median, and the high end."""
    marginal = posterior.sum(axis=(0, 1)) / posterior.sum()
    return list(map(float, np.interp([0.025, 0.5, 0.975], marginal.cumsum() - marginal / 2, data.thresholds)))


def _summarise(data: _YesNoSet, posterior: Floats, variable: Variable) -> ThresholdRow:
    low, threshold, high = _threshold_quantiles(data, posterior)
    low = low if variable.is_signed else max(low, 0)  # the grid reaches below 0
    by_spread = posterior.sum(axis=(0, 2))
    spread, lapse_rate = float(by_spread @ data.spreads), float(posterior.sum(axis=(1, 2)) @ LAPSE_RATES)
    fit = ThresholdRow(estimator="psychometric", unpooled=threshold, spread=spread, lapse_rate=lapse_rate)
    reason, side = _why_no_threshold(data, (low, threshold, high), variable)
    if reason:
        return replace(
            fit,
            reason=reason,
            at_least=data.levels[-1] if side > 0 else math.nan,
            at_most=data.levels[0] if side < 0 else math.nan,
        )
    if by_spread[-1] > _MAX_P_WIDEST_SPREAD:
        fit = replace(fit, fit_flags=(FlagReason.WIDE_SPREAD(limit=data.spreads[-1], variable=variable),))
    elif fails_deviance_test(data.trials, data.ups, data.trials * _p_step_up_at_mode(data, posterior)):
        fit = replace(fit, fit_flags=(FlagReason.MISFIT(),))
    fit = replace(fit, psychometric=threshold, psychometric_low=low, psychometric_high=high)
    curve = partial(_p_step_up, threshold, variable.harder_sign * spread, lapse_rate)  # that of detection
    return replace(fit, threshold=threshold, low=low, high=high, curve=curve)


def _why_no_threshold(data: _YesNoSet, quantiles: Sequence[float], variable: Variable) -> tuple[Note | None, int]:
    """The reason, if any, and the side of the bound: 1 above the levels shown, -1 below them, and 0 for no bound."""
    low, threshold, high = quantiles
    lowest, highest = data.levels[[0, -1]].tolist()
    if not data.has_both_answers:
        side = 1 if data.ups.any() else -1
        return Failure.ONE_SIDED(outcome=YES_NO.outcomes[side == variable.harder_sign]), side
    if lowest == highest:
        return NoThreshold.ONE_LEVEL(level=lowest, variable=variable), 0
    if np.average(data.levels, weights=data.ups) > np.average(data.levels, weights=data.downs):
        return NoThreshold.SWAPPED(hint=None, variable=variable), 0
    has_enough = min(data.ups.sum(), data.downs.sum()) >= _MIN_ANSWERS_EACH_WAY
    if has_enough and low < highest and high > lowest and (threshold > 0 or variable.is_signed):
        return None, 0  # a QUEST track that aims at 82% stays on one side of the threshold, and still finds it
    side = (threshold > highest) - (threshold < lowest)
    return NoThreshold.BEYOND(lowest=lowest, highest=highest, variable=variable) if side else None, side


def _p_step_up_at_mode(data: _YesNoSet, posterior: Floats) -> Floats:
    lapse, spread, threshold = np.unravel_index(posterior.argmax(), posterior.shape)
    return _p_step_up(data.thresholds[threshold], data.spreads[spread], LAPSE_RATES[lapse], data.levels)


def _session_flag(
    sets: list[_YesNoSet], fits: list[ThresholdRow], log_evidence: float, variable: Variable
) -> Note | None:
    """Compare the fit with two other models by Bayes factors, which are valid for adaptive trials too.

    The answers may be guesses, or they may come from a forced choice that was read as yes/no.
    """
    ups, downs = sum(data.ups.sum() for data in sets), sum(data.downs.sum() for data in sets)
    is_clean = all(
        fit.spread < _CLEAN_SPREAD_HZ * variable.scale and fit.lapse_rate < _CLEAN_LAPSE_RATE for fit in fits
    )
    is_informative = any(data.has_both_answers and not is_swapped(fit) for data, fit in zip(sets, fits, strict=True))
    if is_clean or not is_informative or ups + downs < MIN_ANSWERS_TO_FLAG:
        return None
    fair_coin, biased_coin = (ups + downs) * math.log(0.5), special.betaln(ups + 1, downs + 1)
    log_evidence_of_guessing = float(np.logaddexp(fair_coin, biased_coin)) - math.log(2)
    needed = max(log_evidence, log_evidence_of_guessing) + _LOG_BAYES_FACTOR_FOR_FORCED_CHOICE
    for rises in (False, True):  # "jerky" may stand for the correct choice, or for the wrong one
        choices = (data.with_answers_swapped() if rises else data for data in sets)
        likelihoods, log_normalisers = zip(
            *(each.likelihood(FORCED_CHOICE.guess_rate, rises=rises) for each in choices), strict=True
        )
        if _pool_spreads(likelihoods)[1] + sum(log_normalisers) > needed:
            return FlagReason.LOOKS_LIKE_FORCED_CHOICE(task=FORCED_CHOICE.name)
    # A very shallow function explains guesses nearly as well as a coin does. So it must beat the coin clearly.
    is_shallow = all(fit.spread > data.spreads[_NARROW_SPREADS] for data, fit in zip(sets, fits, strict=True))
    is_guessed = log_evidence_of_guessing - log_evidence > _LOG_BAYES_FACTOR_FOR_GUESSING * (-1 if is_shallow else 1)
    return FlagReason.GUESSING(variable=variable) if is_guessed else None
