"""Fit the curves of a forced choice to each set, on a grid.

Forty choices say little about a curve's shape, and a threshold is only as right as the shape that it assumes. So the
sets of a session inform each other's shapes, and all sessions together say how common steep curves are.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np
from numpy.typing import NDArray
from scipy import special

from analysis.common.notes import Doubt, Reason
from analysis.common.schema import Floats, ThresholdRow
from analysis.thresholds.partial_pooling import chances_of_kind, pooled_posteriors
from analysis.thresholds.psychometric import (
    GENTLE,
    LAPSE_PRIOR,
    LAPSES,
    MIN_ANSWERS_TO_JUDGE,
    MISFIT_P,
    STEEP,
    Curves,
    curves_below,
    curves_without_reference,
    misfits,
)
from critfps.common.notes import Note
from critfps.model.tasks import FORCED_CHOICE
from experiment.study.rates import SAME_RATE_HZ

_SHARE_OF_STEEP_PEOPLE = 0.35  # before any data. No published curve is steep, but simulated ones are.
_SHARE_OF_ODD_SETS = 0.03  # whose shape is not their participant's usual one
_RATE_STEP_HZ = 0.1  # rounding to this bounds the work for a track with thousands of different rates
# A set has no threshold where an end of the grid, always right or always guessing, is this likely against the best
# threshold. It must be nearly the best, since dropping every set that is in doubt would bias the others.
_OPEN_SET = 1 / 2
# The same for the geometric mean over a session. Whoever guesses throughout is lucky in one set now and then.
_OPEN_SESSION = np.array([1 / 2, 1 / 7])
_BOUND_SHARES = (0.005, 0.995)  # further out than an interval, because only extreme answers lead to a bound


@dataclass(frozen=True)
class Choices:
    """One set's trials. Where the reference is known, the rates are below it."""

    rates_hz: Floats
    right: NDArray[np.bool_]
    faster_hz: Floats
    """The higher rate of each pair that was really shown."""


@dataclass(frozen=True)
class ChoiceSession:
    sets: Sequence[Choices]
    reference_hz: float
    """NaN if it is not known."""
    rises: bool = False
    features: Floats | None = None
    """To pool the sets, their rows of the Bayesian method's surface."""


@dataclass(frozen=True)
class _Weighed:
    """Arrays begin with an axis for the participant's kind, gentle or steep, and then one for the set."""

    curves: Curves
    log_evidence: Floats
    by_threshold: Floats
    by_shape: Floats
    lapse_rates: Floats
    misfits: list[bool]


def fit_choices(sessions: Sequence[ChoiceSession]) -> Iterator[tuple[list[ThresholdRow], list[ThresholdRow]]]:
    """For each session, the sets' own fits, and their pooled ones if it has features.

    A threshold is the posterior median of the rate at which 75% are right, with a 95% credible interval.
    """
    sessions = [replace(each, sets=[_without_equal_pairs(own, each) for own in each.sets]) for each in sessions]
    weighed = list(map(_weigh, sessions))
    p_steep = chances_of_kind(np.array([each.log_evidence for each in weighed]), _SHARE_OF_STEEP_PEOPLE)
    kinds = np.column_stack([1 - p_steep, p_steep])
    alone = [np.tensordot(kind, each.by_threshold, 1) for kind, each in zip(kinds, weighed, strict=True)]
    pooled = pooled_posteriors(alone, [each.curves for each in weighed], [each.features for each in sessions])
    for session, each, kind, own, together in zip(sessions, weighed, kinds, alone, pooled, strict=True):
        likelihoods = own / each.curves.prior
        ends = likelihoods[:, [0, -1]] / likelihoods.max(axis=1, keepdims=True)
        is_keen, is_guessed = is_session_open = np.log(ends + 1e-300).mean(axis=0) > np.log(_OPEN_SESSION)
        is_open = (ends > _OPEN_SET) | is_session_open
        doubt = _session_doubt(session, is_guessed=is_guessed and not is_keen)
        results = partial(map, partial(_located, each.curves, doubt), session.sets, is_open)
        fits = [_with_curve(fit, each, kind, index) for index, fit in enumerate(results(own))]
        yield fits, [] if together is None else list(results(together))


def _without_equal_pairs(own: Choices, session: ChoiceSession) -> Choices:
    """The choice between two equal rates says nothing."""
    kept = ~(own.rates_hz > session.reference_hz - SAME_RATE_HZ)
    return Choices(own.rates_hz[kept], own.right[kept], own.faster_hz[kept])


@lru_cache(maxsize=1000)
def _log_likelihood(curves: Curves, rate_hz: float, is_right: bool) -> NDArray[np.float32]:
    """By lapse rate, shape and threshold. Sets and sessions mostly share their rates."""
    p, lapses = curves.p_right(rate_hz), LAPSES[:, None, None]
    return np.asarray(np.log(lapses + (1 - 2 * lapses) * (p if is_right else 1 - p)), np.float32)


def _weigh(session: ChoiceSession) -> _Weighed:
    if math.isnan(session.reference_hz):
        curves = curves_without_reference(np.concatenate([own.rates_hz for own in session.sets]), rises=session.rises)
    else:
        curves = curves_below(session.reference_hz)
    joints, by_lapse, misfitting = [], [], []
    for own in session.sets:
        steps = np.rint(own.rates_hz / _RATE_STEP_HZ).clip(1)
        log = np.zeros((len(LAPSES), len(curves.weights), len(curves.prior)))
        for code, count in zip(*np.unique(np.where(own.right, steps, -steps), return_counts=True), strict=True):
            log += count * _log_likelihood(curves, abs(code) * _RATE_STEP_HZ, code > 0)
        joint = np.exp(log - log.max()) * LAPSE_PRIOR[:, None, None] * curves.prior + 1e-300
        joints.append(joint.sum(axis=0))
        by_lapse.append(joint.sum(axis=2))
        misfitting.append(_misfits(own, curves, *map(int, np.unravel_index(log.argmax(), log.shape))))
    evidence = np.sum(by_lapse, axis=1)
    # Rows are the participant's usual shape, and columns a set's own.
    own_given_usual = (1 - _SHARE_OF_ODD_SETS) * np.eye(len(curves.weights)) + _SHARE_OF_ODD_SETS * curves.weights / 2
    by_usual = evidence @ own_given_usual.T
    log_usual = np.log(curves.weights) + np.log(by_usual).sum(axis=0)
    scales = np.array(
        [special.softmax(log_usual[kind]) / by_usual[:, kind] @ own_given_usual[kind] for kind in (GENTLE, STEEP)]
    )
    return _Weighed(
        curves=curves,
        log_evidence=np.array([special.logsumexp(log_usual[kind]) for kind in (GENTLE, STEEP)]),
        by_threshold=np.einsum("kcs,cst->kct", scales, joints),
        by_shape=scales * evidence,
        lapse_rates=np.einsum("kcs,cls,l->kc", scales, by_lapse, LAPSES),
        misfits=misfitting,
    )


def _misfits(own: Choices, curves: Curves, lapse: int, shape: int, column: int) -> bool:
    """Whether even the best curve fails, along the rates or along the references."""
    p = _p_right(curves, column, np.eye(len(curves.weights))[shape], LAPSES[lapse], own.rates_hz)
    levels = (np.unique(key, return_inverse=True)[1] for key in (own.rates_hz, own.faster_hz) if len(key))
    return any(misfits(*(np.bincount(level, each) for each in (None, own.right, p))) for level in levels)


def _p_right(curves: Curves, column: int, shape_weights: Floats, lapse_rate: float, rates_hz: Floats) -> Floats:
    p = shape_weights @ curves.p_right(rates_hz, np.s_[column : column + 1])
    return np.asarray(lapse_rate + (1 - 2 * lapse_rate) * p)


def _located(
    curves: Curves, doubt: Note | None, own: Choices, is_open: NDArray[np.bool_], posterior: Floats
) -> ThresholdRow:
    """A bound is the end of the rates shown, or the far end of the posterior if that says less."""
    shares = [0.025, 0.5, 0.975, *_BOUND_SHARES]
    quantiles_hz = np.interp(shares, posterior.cumsum() - posterior / 2, curves.thresholds_hz)
    least_hz, low_hz, threshold_hz, high_hz, most_hz = sorted(quantiles_hz.tolist())
    fit = ThresholdRow(estimator="psychometric", session_doubt=doubt)
    if is_open.all() or not len(own.rates_hz):
        return replace(fit, reason=Reason.FEW_ANSWERS())
    if not is_open.any():
        return replace(fit, threshold_hz=threshold_hz, low_hz=low_hz, high_hz=high_hz)
    fit = replace(fit, reason=Reason.ALWAYS_RIGHT() if is_open[0] else Reason.LIKE_GUESSES())
    if is_open[0] == (curves.thresholds_hz[0] > curves.thresholds_hz[-1]):
        return replace(fit, at_least_hz=min(least_hz, float(own.rates_hz.max())))
    return replace(fit, at_most_hz=max(most_hz, float(own.rates_hz.min())))


def _with_curve(fit: ThresholdRow, weighed: _Weighed, kind: Floats, index: int) -> ThresholdRow:
    if fit.reason:
        return fit
    curves, shape_weights = weighed.curves, kind @ weighed.by_shape[:, index]
    column = int(np.abs(curves.thresholds_hz - fit.threshold_hz).argmin())
    lapse_rate = float(kind @ weighed.lapse_rates[:, index])
    return replace(
        fit,
        unpooled_hz=fit.threshold_hz,
        psychometric_hz=fit.threshold_hz,
        psychometric_low_hz=fit.low_hz,
        psychometric_high_hz=fit.high_hz,
        spread_hz=float(shape_weights @ curves.like_spreads_hz(column)),
        lapse_rate=lapse_rate,
        p_steep=float(shape_weights[STEEP].sum()),
        curve=partial(_p_right, curves, column, shape_weights, lapse_rate),
        doubts=(Doubt.MISFIT(),) * weighed.misfits[index],
    )


def _session_doubt(session: ChoiceSession, *, is_guessed: bool) -> Note | None:
    right = np.concatenate([own.right for own in session.sets])
    if special.bdtr(right.sum(), len(right), FORCED_CHOICE.chance) < MISFIT_P:
        return Doubt.BELOW_CHANCE()
    return Doubt.GUESSING() if is_guessed and len(right) >= MIN_ANSWERS_TO_JUDGE else None
