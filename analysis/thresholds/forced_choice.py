"""Fit psychometric functions to two-interval forced choices (2IFC): a hierarchical Bayesian model on a grid.

Before this module, `reading.choice_direction` has settled which answers are correct, and `references` has restated
each pair of rates as one rate below a common reference, with the same difference in frame time. `estimators` then
passes all sessions to `fit_choices`, which takes these steps:

1. For each set, compute the binomial likelihood on a grid of lapse rate × shape × threshold. `psychometric` defines
   the grid, its priors, and the two families of shapes, gentle and steep.
2. Pool the shape within a session: a participant has a usual shape, and few sets depart from it (`_fit_session`).
3. Pool the family across sessions: all of them together estimate the share of steep observers, which gives each
   session its probability of being steep (`partial_pooling.mixture_membership`).
4. Average over families, shapes and lapse rates. That leaves each set's *unpooled* posterior of the threshold.
5. Only for the Bayesian method, also pool the thresholds of a session's sets, by shrinking their log JNDs towards a
   plane over speed and exposure (`partial_pooling.shrink_towards_plane`).
6. The threshold is the posterior median of the 75% point, with a 95% credible interval. If an end of the grid explains
   the answers about as well as the best threshold, the set gets a bound instead (`_threshold_or_bound`).

Afterwards `references.with_jnds` converts each threshold into a just-noticeable difference (JND) in frame time.
Where the Bayesian method varied the speed, or never tried some set, `bayesian_surface` replaces step 5. It takes the
thresholds from the procedure's own posterior, and this fit only tells it whether there are any.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np
from numpy.typing import NDArray
from scipy import special

from analysis.common.notes import FlagReason, NoThreshold
from analysis.common.schema import Bools, Integers, ThresholdRow
from analysis.thresholds.partial_pooling import mixture_membership, shrink_towards_plane
from analysis.thresholds.psychometric import (
    FLAG_ALPHA,
    GENTLE,
    LAPSE_PRIOR,
    LAPSE_RATES,
    MIN_ANSWERS_TO_FLAG,
    STEEP,
    ChoiceGrid,
    fails_deviance_test,
    grid_below_reference,
    grid_without_reference,
)
from critfps.common.notes import Note
from experiment.responses.forced_choice import FORCED_CHOICE
from experiment.study.rates import SAME_RATE_HZ
from experiment.variables.frame_rate import FRAME_RATE
from stimuli.luminance import Floats

_PRIOR_SHARE_STEEP = 0.35  # of the observers. No published function is steep, but simulated ones are.
_SHARE_OF_ATYPICAL_SETS = 0.03  # whose shape is drawn from the prior, and is not their participant's usual one
_RATE_STEP_HZ = 0.1  # rounding to this limits the work for a track with thousands of different rates
# A set is censored if the likelihood at an end of the grid exceeds this share of its maximum. The share is high,
# because censoring every set that is in doubt would bias the remaining ones.
_CENSORING_RATIO = 1 / 2
# The same for the geometric mean over a session's sets, at the sensitive end and at the guessing end. The second is
# lower, because someone who guesses throughout is lucky in one set now and then.
_SESSION_CENSORING_RATIOS = np.array([1 / 2, 1 / 7])
_BOUND_QUANTILES = (0.005, 0.995)  # further out than an interval, because only extreme answers lead to a bound
_TINY = 1e-300  # keeps logarithms finite


@dataclass(frozen=True)
class ChoiceSet:
    """One set's trials."""

    rates_hz: Floats
    """Restated to lie below the reference, where that is known."""
    correct: Bools
    faster_hz: Floats
    """The higher rate of each pair as it was shown. Only the test of fit uses it."""
    weights: Integers


@dataclass(frozen=True)
class ChoiceSession:
    sets: Sequence[ChoiceSet]
    reference_hz: float
    """NaN if it is not known."""
    correct_at_high_rates: bool = False
    design: Floats | None = None
    """To pool the thresholds, each set's row in the design matrix of the Bayesian method's surface."""


@dataclass(frozen=True)
class _SessionPosterior:
    """A session's marginal posteriors, given each family. The first axis is the family: gentle, then steep."""

    grid: ChoiceGrid
    log_evidence: Floats
    """The log marginal likelihood of each family."""
    by_threshold: Floats
    """Family × set × threshold."""
    by_shape: Floats
    """Family × set × shape."""
    mean_lapse_rates: Floats
    """Family × set."""
    misfits: list[bool]
    """For each set."""


def fit_choices(sessions: Sequence[ChoiceSession]) -> Iterator[tuple[list[ThresholdRow], list[ThresholdRow]]]:
    """Yield each session's unpooled fits and its pooled fits, one for each set. Without a design, none is pooled."""
    sessions = [_without_equal_pairs(session) for session in sessions]
    posteriors = list(map(_fit_session, sessions))
    p_steep = mixture_membership(np.array([each.log_evidence for each in posteriors]), _PRIOR_SHARE_STEEP)
    p_family = np.column_stack([1 - p_steep, p_steep])
    unpooled = [np.tensordot(p, each.by_threshold, 1) for p, each in zip(p_family, posteriors, strict=True)]
    pooled = shrink_towards_plane(unpooled, [each.grid for each in posteriors], [each.design for each in sessions])
    yield from map(_summarise_session, sessions, posteriors, p_family, unpooled, pooled)


def _without_equal_pairs(session: ChoiceSession) -> ChoiceSession:
    """A choice between two equal rates has no correct answer."""
    sets = []
    for trials in session.sets:
        kept = ~(trials.rates_hz > session.reference_hz - SAME_RATE_HZ)  # all of them, if the reference is NaN
        sets.append(
            ChoiceSet(trials.rates_hz[kept], trials.correct[kept], trials.faster_hz[kept], trials.weights[kept])
        )
    return replace(session, sets=sets)


def _fit_session(session: ChoiceSession) -> _SessionPosterior:
    """Steps 1 and 2. Forty choices say little about a shape, and a threshold depends on the shape that is assumed."""
    if math.isnan(session.reference_hz):
        rates_hz = np.concatenate([trials.rates_hz for trials in session.sets])
        weights = np.concatenate([trials.weights for trials in session.sets])
        grid = grid_without_reference(rates_hz, weights, correct_at_high_rates=session.correct_at_high_rates)
    else:
        grid = grid_below_reference(session.reference_hz)
    shape_by_threshold, lapse_by_shape, misfits = [], [], []
    for trials in session.sets:
        log_likelihood = _set_log_likelihood(trials, grid)
        likelihood = np.exp(log_likelihood - log_likelihood.max())
        joint = likelihood * LAPSE_PRIOR[:, None, None] * grid.threshold_prior + _TINY
        shape_by_threshold.append(joint.sum(axis=0))
        lapse_by_shape.append(joint.sum(axis=2))
        misfits.append(_best_function_misfits(trials, grid, log_likelihood))
    shape_evidence = np.sum(lapse_by_shape, axis=1)
    shape_weights, log_evidence = _pool_shapes(shape_evidence, grid.shape_prior)
    # The subscripts are f for the family, c for the set, s for the shape, t for the threshold and l for the lapse rate.
    return _SessionPosterior(
        grid=grid,
        log_evidence=log_evidence,
        by_threshold=np.einsum("fcs,cst->fct", shape_weights, shape_by_threshold),
        by_shape=shape_weights * shape_evidence,
        mean_lapse_rates=np.einsum("fcs,cls,l->fc", shape_weights, lapse_by_shape, LAPSE_RATES),
        misfits=misfits,
    )


def _set_log_likelihood(trials: ChoiceSet, grid: ChoiceGrid) -> Floats:
    """Lapse rate × shape × threshold."""
    steps = np.rint(trials.rates_hz / _RATE_STEP_HZ).clip(1)
    signed_steps = np.where(trials.correct, steps, -steps)  # one number for the rate and the answer
    total = np.zeros((len(LAPSE_RATES), len(grid.shape_prior), len(grid.threshold_prior)))
    distinct_steps, which = np.unique(signed_steps, return_inverse=True)
    for step, count in zip(distinct_steps, np.bincount(which, trials.weights), strict=True):
        total += count * _trial_log_likelihood(grid, abs(step) * _RATE_STEP_HZ, step > 0)
    return total


@lru_cache(maxsize=1000)  # sets and sessions mostly share their rates
def _trial_log_likelihood(grid: ChoiceGrid, rate_hz: float, is_correct: bool) -> NDArray[np.float32]:
    p, lapse_rates = grid.p_correct(rate_hz), LAPSE_RATES[:, None, None]
    return np.asarray(np.log(lapse_rates + (1 - 2 * lapse_rates) * (p if is_correct else 1 - p)), np.float32)


def _pool_shapes(shape_evidence: Floats, shape_prior: Floats) -> tuple[Floats, Floats]:
    """Marginalise over the participant's usual shape, within each family. `shape_evidence` is set × shape.

    Returns the weights (family × set × shape) and each family's log evidence. A set's weights are the prior of its
    shape given the other sets, scaled so that their product with its own evidence is its posterior.
    """
    atypical = _SHARE_OF_ATYPICAL_SETS * shape_prior / 2  # over both families, the prior sums to 2
    # Rows are the usual shape, and columns a set's.
    set_given_usual = (1 - _SHARE_OF_ATYPICAL_SETS) * np.eye(len(shape_prior)) + atypical
    usual_evidence = shape_evidence @ set_given_usual.T
    log_joint = np.log(shape_prior) + np.log(usual_evidence).sum(axis=0)
    weights = [
        special.softmax(log_joint[family]) / usual_evidence[:, family] @ set_given_usual[family]
        for family in (GENTLE, STEEP)
    ]
    return np.array(weights), np.array([special.logsumexp(log_joint[family]) for family in (GENTLE, STEEP)])


def _best_function_misfits(trials: ChoiceSet, grid: ChoiceGrid, log_likelihood: Floats) -> bool:
    """Whether the maximum-likelihood function fails a deviance test, along the rates or along the references."""
    lapse, shape, column = map(int, np.unravel_index(log_likelihood.argmax(), log_likelihood.shape))
    p = _p_correct(grid, column, np.eye(len(grid.shape_prior))[shape], LAPSE_RATES[lapse], trials.rates_hz)
    groupings = (np.unique(hz, return_inverse=True)[1] for hz in (trials.rates_hz, trials.faster_hz) if len(hz))
    return any(
        fails_deviance_test(*(np.bincount(level, trials.weights * share) for share in (1, trials.correct, p)))
        for level in groupings
    )


def _p_correct(grid: ChoiceGrid, column: int, shape_weights: Floats, lapse_rate: float, rates_hz: Floats) -> Floats:
    """The psychometric function at one threshold of the grid, averaged over the shapes."""
    p = shape_weights @ grid.p_correct(rates_hz, np.s_[column : column + 1])
    return np.asarray(lapse_rate + (1 - 2 * lapse_rate) * p)


def _summarise_session(
    session: ChoiceSession, posterior: _SessionPosterior, p_family: Floats, unpooled: Floats, pooled: Floats | None
) -> tuple[list[ThresholdRow], list[ThresholdRow]]:
    """Step 6, for the unpooled posteriors and the pooled ones. The unpooled ones decide which sets are censored."""
    likelihoods = unpooled / posterior.grid.threshold_prior
    end_ratios = likelihoods[:, [0, -1]] / likelihoods.max(axis=1, keepdims=True)
    session_ends = np.log(end_ratios + _TINY).mean(axis=0) > np.log(_SESSION_CENSORING_RATIOS)
    plausible_ends = (end_ratios > _CENSORING_RATIO) | session_ends
    may_be_at_ceiling, may_be_at_chance = session_ends
    flag = _session_flag(session, is_at_chance=may_be_at_chance and not may_be_at_ceiling)

    def results(by_threshold: Floats) -> list[ThresholdRow]:
        return [
            replace(_threshold_or_bound(posterior.grid, trials, ends, probabilities), session_flag=flag)
            for trials, ends, probabilities in zip(session.sets, plausible_ends, by_threshold, strict=True)
        ]

    fits = [_with_other_parameters(fit, posterior, p_family, index) for index, fit in enumerate(results(unpooled))]
    return fits, [] if pooled is None else results(pooled)


def _threshold_or_bound(grid: ChoiceGrid, trials: ChoiceSet, plausible_ends: Bools, posterior: Floats) -> ThresholdRow:
    """`plausible_ends` says whether the answers may be at ceiling, and whether they may be at chance.

    A bound is the end of the rates shown, or the extreme quantile of the posterior if that claims less.
    """
    quantiles = [0.025, 0.5, 0.975, *_BOUND_QUANTILES]
    quantiles_hz = np.interp(quantiles, posterior.cumsum() - posterior / 2, grid.thresholds_hz)
    lower_bound_hz, low_hz, median_hz, high_hz, upper_bound_hz = sorted(quantiles_hz.tolist())
    fit = ThresholdRow(estimator="psychometric")
    if plausible_ends.all() or not len(trials.rates_hz):
        return replace(fit, reason=NoThreshold.FEW_ANSWERS())
    if not plausible_ends.any():
        return replace(fit, threshold=median_hz, low=low_hz, high=high_hz)
    is_at_ceiling, sensitive_is_high = plausible_ends[0], grid.thresholds_hz[0] > grid.thresholds_hz[-1]
    fit = replace(fit, reason=NoThreshold.ALWAYS_RIGHT() if is_at_ceiling else NoThreshold.LIKE_GUESSES())
    if is_at_ceiling == sensitive_is_high:
        return replace(fit, at_least=min(lower_bound_hz, float(trials.rates_hz.max())))
    return replace(fit, at_most=max(upper_bound_hz, float(trials.rates_hz.min())))


def _with_other_parameters(
    fit: ThresholdRow, posterior: _SessionPosterior, p_family: Floats, index: int
) -> ThresholdRow:
    """Add the posterior means of the function's other parameters to the unpooled fit of the set at `index`."""
    if fit.reason:
        return fit
    grid, shape_weights = posterior.grid, p_family @ posterior.by_shape[:, index]
    column = int(np.abs(grid.thresholds_hz - fit.threshold).argmin())
    lapse_rate = float(p_family @ posterior.mean_lapse_rates[:, index])
    return replace(
        fit,
        unpooled=fit.threshold,
        psychometric=fit.threshold,
        psychometric_low=fit.low,
        psychometric_high=fit.high,
        spread=float(shape_weights @ grid.equivalent_spreads_hz(column)),
        lapse_rate=lapse_rate,
        p_steep=float(shape_weights[STEEP].sum()),
        curve=partial(_p_correct, grid, column, shape_weights, lapse_rate),
        fit_flags=(FlagReason.MISFIT(),) if posterior.misfits[index] else (),
    )


def _session_flag(session: ChoiceSession, *, is_at_chance: bool) -> Note | None:
    total = sum(int(trials.weights.sum()) for trials in session.sets)
    correct = sum(int(trials.weights @ trials.correct) for trials in session.sets)
    if special.bdtr(correct, total, FORCED_CHOICE.guess_rate) < FLAG_ALPHA:  # a one-sided binomial test
        return FlagReason.BELOW_CHANCE()
    return FlagReason.GUESSING(variable=FRAME_RATE) if is_at_chance and total >= MIN_ANSWERS_TO_FLAG else None
