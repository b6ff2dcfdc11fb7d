"""Fit psychometric functions to two-interval forced choices (2IFC): a hierarchical Bayesian model on a grid.

Before this module, `reading.choice_direction` has settled which answers are correct, and `references` has restated
each pair of rates as one rate below a common reference, with the same difference in frame time. Levels of jitter
stay as they are. `estimators` then passes all sessions to `fit_choices`, which takes these steps:

1. For each set, compute the binomial likelihood on a grid of shape × threshold × lapse rate × order bias.
   `psychometric` defines the grid, its priors, and the two families of shapes, gentle and steep.
2. Average over the biases. A participant has a usual one, from which a set may depart (`_fit_session`).
3. A participant also has a usual shape. Find each shape's evidence, under a prior that ties the thresholds of the
   sets and of the sessions together (`jnd_surface`).
4. Pool the family across sessions (`partial_pooling.class_posteriors`), and average over shapes and lapse rates. The
   shape within a family is not pooled, because its weak evidence has small biases that would add up. With a wide
   prior, this leaves each set's *unpooled* posterior of the threshold.
5. Only for the Bayesian method, also give the *pooled* one, whose prior is what the plane predicts from the other sets.
6. The threshold is the posterior median of the 75% point, with a 95% credible interval. If an end of the grid explains
   the answers about as well as the best threshold, the set gets a bound instead (`_threshold_or_bound`).

Afterwards `references.with_jnds` converts each threshold into a just-noticeable difference (JND) in frame time.
Where the Bayesian method varied the speed, or never tried some set, `bayesian_surface` replaces step 5. It takes the
thresholds from the procedure's own posterior, and this fit only tells it whether there are any.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, lru_cache, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from analysis.common.notes import FlagReason, NoThreshold
from analysis.common.schema import Bools, Integers, ThresholdRow
from analysis.thresholds.jnd_surface import ROUGHNESS_PRIOR, JndSurface, log_evidence_in_study
from analysis.thresholds.partial_pooling import class_posteriors, pooled_priors
from analysis.thresholds.psychometric import (
    BIASES,
    FLAG_ALPHA,
    LAPSE_PRIOR,
    LAPSE_RATES,
    MIN_ANSWERS_TO_FLAG,
    SET_BIAS_GIVEN_USUAL,
    STEEP,
    USUAL_BIAS_PRIOR,
    ChoiceGrid,
    fails_deviance_test,
    grid_below_reference,
    grid_of_jitter,
    grid_of_offsets,
    grid_without_reference,
    with_bias_and_lapses,
)
from critfps.common.notes import Note
from experiment.responses.forced_choice import FORCED_CHOICE
from experiment.study.rates import SAME_RATE_HZ
from experiment.variables.jitter import JITTER
from experiment.variables.offset import OFFSET
from experiment.variables.variable import Variable
from stimuli.luminance import Floats

_SHARE_OF_ATYPICAL_SETS = 0.03  # whose shape is drawn from the prior, and is not their participant's usual one
# A set is censored if the likelihood at an end of the grid exceeds this share of its maximum. The share is high,
# because censoring every set that is in doubt would bias the remaining ones.
_CENSORING_RATIO = 1 / 2
# The same for the geometric mean over a session's sets, at the sensitive end and at the guessing end. The second is
# lower, because someone who guesses throughout is lucky in one set now and then.
_SESSION_CENSORING_RATIOS = np.array([1 / 2, 1 / 7])
_BOUND_QUANTILES = (0.005, 0.995)  # further out than an interval, because only extreme answers lead to a bound
_Z_STEP = 0.002
_Z = np.arange(3001) * _Z_STEP  # the z scores of the share right, for which likelihoods are tabulated
_LEAST_LOG = -70  # below this, single precision turns slow
_TINY = 1e-300  # keeps logarithms finite


class ChoiceSet(NamedTuple):
    """One set's trials."""

    levels: Floats
    """Rates are restated to lie below the reference, where that is known."""
    correct: Bools
    faster_hz: Floats
    """The higher rate of each pair as it was shown. Only the test of fit uses it."""
    weights: Integers
    orders: Integers
    """1 where the right answer is "second", -1 where it is "first", and 0 where that is not known."""


@dataclass(frozen=True)
class ChoiceSession:
    sets: Sequence[ChoiceSet]
    reference_hz: float
    """NaN if it is not known."""
    correct_at_high_rates: bool
    cells: Floats
    """Each set's speed and exposure."""
    is_pooled: bool
    variable: Variable


@dataclass(frozen=True)
class _SessionFit:
    """What a session's own answers say. The first axis is a set's shape, and the second the set."""

    grid: ChoiceGrid
    likelihoods: NDArray[np.float32]
    """By threshold."""
    mean_lapse_rates: Floats
    biases: Floats
    """Each set's, as a z score. They are not pooled, so that they can be averaged over people."""
    misfits: Sequence[bool]

    def surface(self, session: ChoiceSession) -> JndSurface:
        """Its shapes are the participant's usual ones."""
        return JndSurface(
            np.tensordot(_set_given_usual(self.grid), self.likelihoods.astype(float), 1), self.grid, session.cells
        )


def fit_choices(sessions: Sequence[ChoiceSession]) -> Iterator[tuple[list[ThresholdRow], list[ThresholdRow]]]:
    """Yield each session's unpooled fits and, if it has any, its pooled fits. There is one for each set."""
    sessions = [_without_equal_pairs(session) for session in sessions]
    fits = list(map(_fit_session, sessions))
    log_evidence = log_evidence_in_study(map(_SessionFit.surface, fits, sessions))
    roughness_priors = np.diag(ROUGHNESS_PRIOR)  # each roughness is a kind of its own
    classes = class_posteriors(log_evidence, fits[0].grid.family_priors, roughness_priors)
    yield from map(_summarise_session, sessions, fits, classes)


def _without_equal_pairs(session: ChoiceSession) -> ChoiceSession:
    """A choice between two equal showings has no correct answer."""
    sets = []
    for trials in session.sets:
        is_reference_rate = trials.levels > session.reference_hz - SAME_RATE_HZ  # never, if the reference is NaN
        has_no_jitter = (trials.levels == 0) & (session.variable == JITTER)
        kept = ~(is_reference_rate | has_no_jitter)
        sets.append(ChoiceSet._make([column[kept] for column in trials]))
    return replace(session, sets=sets)


def _fit_session(session: ChoiceSession) -> _SessionFit:
    """Steps 1 and 2."""
    if session.variable == JITTER:
        grid = grid_of_jitter()
    elif math.isnan(session.reference_hz):
        levels = np.concatenate([trials.levels for trials in session.sets])
        weights = np.concatenate([trials.weights for trials in session.sets])
        if session.variable == OFFSET:
            grid = grid_of_offsets(levels, weights)
        else:
            grid = grid_without_reference(levels, weights, correct_at_high_rates=session.correct_at_high_rates)
    else:
        grid = grid_below_reference(session.reference_hz)
    has_order = any(trials.orders.any() for trials in session.sets)
    likelihoods, misfits = zip(*(_set_likelihood(trials, grid, has_order) for trials in session.sets), strict=True)
    point_prior = np.outer(grid.shape_prior, grid.threshold_prior).astype(np.float32)
    bias_evidence = np.array([LAPSE_PRIOR @ np.tensordot(point_prior, each, 2) for each in likelihoods]) + _TINY
    bias_priors, biases = np.ones_like(bias_evidence), np.zeros(len(bias_evidence))
    if has_order:
        bias_priors, _ = pooled_priors(bias_evidence, SET_BIAS_GIVEN_USUAL, USUAL_BIAS_PRIOR)
        biases = bias_evidence @ BIASES / bias_evidence.sum(axis=1)
    joint = np.stack(
        [np.tensordot(each, prior, 1) for each, prior in zip(likelihoods, bias_priors, strict=True)], axis=1
    )
    by_point = joint @ LAPSE_PRIOR
    mean_lapse_rates = joint @ (LAPSE_PRIOR * LAPSE_RATES) @ grid.threshold_prior / (by_point @ grid.threshold_prior)
    by_point = (by_point / by_point.max(axis=(0, 2), keepdims=True)).astype(np.float32)
    return _SessionFit(grid, by_point, mean_lapse_rates, biases, misfits)


def _set_given_usual(grid: ChoiceGrid) -> Floats:
    """The prior of a set's shape, with a row for each usual shape of its participant."""
    return (1 - _SHARE_OF_ATYPICAL_SETS) * np.eye(len(grid.shape_prior)) + _SHARE_OF_ATYPICAL_SETS * grid.shape_prior


def _set_likelihood(trials: ChoiceSet, grid: ChoiceGrid, has_order: bool) -> tuple[NDArray[np.float32], bool]:
    """Shape × threshold × lapse rate × bias, scaled to a maximum of 1. Also whether the best function misfits."""
    steps = np.rint(trials.levels / grid.level_step).clip(grid.lowest_step)
    kinds, which = np.unique([steps, trials.correct, trials.orders], axis=1, return_inverse=True)
    biases = BIASES if has_order else np.zeros(1)
    log = np.zeros((len(grid.shape_prior), len(grid.threshold_prior), len(LAPSE_RATES), len(biases)), np.float32)
    for (step, is_correct, order), count in zip(kinds.T, np.bincount(which.ravel(), trials.weights), strict=True):
        by_z = np.float32(count) * _log_p_by_z(bool(is_correct), order, has_order)
        log += by_z.take(_z_steps(grid, step * grid.level_step), axis=0)
    shape, column, lapse, bias = map(int, np.unravel_index(log.argmax(), log.shape))
    unbiased = _p_correct(grid, column, np.eye(len(grid.shape_prior))[shape], 0, trials.levels)
    best = with_bias_and_lapses(special.ndtri(unbiased), biases[bias] * trials.orders, LAPSE_RATES[lapse])
    return np.exp((log - log.max()).clip(_LEAST_LOG)), _misfits(trials, best)


@lru_cache(maxsize=2000)  # sets and sessions mostly share their rates
def _z_steps(grid: ChoiceGrid, level: float) -> NDArray[np.int16]:
    """For each shape and threshold, the place in `_Z` of the z score of the share right."""
    return np.asarray(np.rint(special.ndtri(grid.p_correct(level)).clip(0, _Z[-1]) / _Z_STEP), np.int16)


@cache
def _log_p_by_z(is_correct: bool, order: float, has_order: bool) -> NDArray[np.float32]:
    """Z × lapse rate × bias. Looking this up is many times faster than computing it on the whole grid."""
    p = with_bias_and_lapses(_Z[:, None, None], order * (BIASES if has_order else np.zeros(1)), LAPSE_RATES[:, None])
    return np.asarray(np.log(p if is_correct else 1 - p), np.float32)


def _misfits(trials: ChoiceSet, p_correct: Floats) -> bool:
    """Whether a function fails a deviance test, along the rates or along the references."""
    groupings = (np.unique(hz, return_inverse=True)[1] for hz in (trials.levels, trials.faster_hz) if len(hz))
    return any(
        fails_deviance_test(*(np.bincount(level, trials.weights * share) for share in (1, trials.correct, p_correct)))
        for level in groupings
    )


def _p_correct(grid: ChoiceGrid, column: int, shape_weights: Floats, lapse_rate: float, levels: Floats) -> Floats:
    """The psychometric function at one threshold of the grid, averaged over the shapes."""
    p = shape_weights @ grid.p_correct(levels, np.s_[column : column + 1])
    return np.asarray(lapse_rate + (1 - 2 * lapse_rate) * p)


def _summarise_session(
    session: ChoiceSession, fit: _SessionFit, classes: Floats
) -> tuple[list[ThresholdRow], list[ThresholdRow]]:
    """Steps 4 to 6. `classes` is the posterior of shape × roughness. The unpooled fits decide what is censored."""
    grid, given_usual = fit.grid, _set_given_usual(fit.grid)
    evidence = fit.likelihoods @ grid.threshold_prior
    # The prior of each set's shape given the other sets, scaled so that its product with the evidence is the posterior.
    shape_weights = given_usual.T @ (classes.sum(axis=1)[:, None] / (given_usual @ evidence))
    likelihoods = (shape_weights[..., None] * fit.likelihoods).sum(axis=0)
    end_ratios = likelihoods[:, [0, -1]] / likelihoods.max(axis=1, keepdims=True)
    session_ends = np.log(end_ratios + _TINY).mean(axis=0) > np.log(_SESSION_CENSORING_RATIOS)
    plausible_ends = (end_ratios > _CENSORING_RATIO) | session_ends
    may_be_at_ceiling, may_be_at_chance = session_ends
    flag = _session_flag(session, is_at_chance=may_be_at_chance and not may_be_at_ceiling)

    def results(by_threshold: Floats) -> list[ThresholdRow]:
        rows = map(partial(_threshold_or_bound, grid), session.sets, plausible_ends, by_threshold)
        rows = map(_within_levels_shown, rows, session.sets) if session.variable == JITTER else rows
        rows = map(_between_offsets_shown, rows, session.sets) if session.variable == OFFSET else rows
        return [replace(row, session_flag=flag) for row in rows]

    rows, shapes = results(likelihoods * grid.threshold_prior), (shape_weights * evidence).T
    rows = list(map(_with_order_bias, rows, session.sets, fit.biases))
    unpooled = [_with_other_parameters(row, fit, shapes[index], index) for index, row in enumerate(rows)]
    if not session.is_pooled:
        return unpooled, []
    return unpooled, results(fit.surface(session).posteriors(classes))


def _threshold_or_bound(grid: ChoiceGrid, trials: ChoiceSet, plausible_ends: Bools, posterior: Floats) -> ThresholdRow:
    """`plausible_ends` says whether the answers may be at ceiling, and whether they may be at chance.

    A bound is the end of the rates shown, or the extreme quantile of the posterior if that claims less.
    """
    quantiles = [0.025, 0.5, 0.975, *_BOUND_QUANTILES]
    at_quantiles = np.interp(quantiles, posterior.cumsum() - posterior / 2, grid.thresholds)
    lower_bound, low, median, high, upper_bound = sorted(at_quantiles.tolist())
    fit = ThresholdRow(estimator="psychometric")
    if plausible_ends.all() or not len(trials.levels):
        return replace(fit, reason=NoThreshold.FEW_ANSWERS())
    if not plausible_ends.any():
        return replace(fit, threshold=median, low=low, high=high)
    is_at_ceiling, sensitive_is_high = plausible_ends[0], grid.thresholds[0] > grid.thresholds[-1]
    fit = replace(fit, reason=NoThreshold.ALWAYS_RIGHT() if is_at_ceiling else NoThreshold.LIKE_GUESSES())
    if is_at_ceiling == sensitive_is_high:
        return replace(fit, at_least=min(lower_bound, float(trials.levels.max())))
    return replace(fit, at_most=max(upper_bound, float(trials.levels.min())))


def _within_levels_shown(row: ThresholdRow, trials: ChoiceSet) -> ThresholdRow:
    """Jitter is averaged in ms, where estimates or upper bounds beyond the levels shown would drag a mean up."""
    if row.at_most > (highest := float(trials.levels.max(initial=0))):
        return ThresholdRow(estimator=row.estimator, reason=NoThreshold.FEW_ANSWERS())
    if not row.threshold > highest:
        return row
    reason = NoThreshold.BEYOND(lowest=float(trials.levels.min()), highest=highest, variable=JITTER)
    return ThresholdRow(estimator=row.estimator, reason=reason, at_least=highest)


def _between_offsets_shown(row: ThresholdRow, trials: ChoiceSet) -> ThresholdRow:
    """Beyond them the frames may not change at all, so no curve says what happens there."""
    lowest, highest = float(trials.levels.min()), float(trials.levels.max())
    if not (row.threshold > highest or row.threshold < lowest):
        return row
    bound = {"at_least": highest} if row.threshold > highest else {"at_most": lowest}
    reason = NoThreshold.BEYOND(lowest=lowest, highest=highest, variable=OFFSET)
    return replace(ThresholdRow(estimator=row.estimator, reason=reason), **bound)  # type: ignore[arg-type]


def _with_order_bias(row: ThresholdRow, trials: ChoiceSet, bias: float) -> ThresholdRow:
    if not trials.orders.any():
        return row
    second_share = np.average(trials.correct == (trials.orders > 0), weights=trials.weights * np.abs(trials.orders))
    return replace(row, order_bias=float(special.ndtr(bias)), second_share=float(second_share))


def _with_other_parameters(row: ThresholdRow, fit: _SessionFit, shape_weights: Floats, index: int) -> ThresholdRow:
    """Add the posterior means of the function's other parameters to the unpooled fit of the set at `index`."""
    if row.reason:
        return row
    grid = fit.grid
    column = int(np.abs(grid.thresholds - row.threshold).argmin())
    lapse_rate = float(shape_weights @ fit.mean_lapse_rates[:, index])
    return replace(
        row,
        unpooled=row.threshold,
        psychometric=row.threshold,
        psychometric_low=row.low,
        psychometric_high=row.high,
        spread=float(shape_weights @ grid.equivalent_spreads(column)),
        lapse_rate=lapse_rate,
        p_steep=float(shape_weights[STEEP].sum()),
        curve=partial(_p_correct, grid, column, shape_weights, lapse_rate),
        fit_flags=(FlagReason.MISFIT(),) if fit.misfits[index] else (),
    )


def _session_flag(session: ChoiceSession, *, is_at_chance: bool) -> Note | None:
    total = sum(int(trials.weights.sum()) for trials in session.sets)
    correct = sum(int(trials.weights @ trials.correct) for trials in session.sets)
    if special.bdtr(correct, total, FORCED_CHOICE.guess_rate) < FLAG_ALPHA:  # a one-sided binomial test
        return FlagReason.BELOW_CHANCE()
    return FlagReason.GUESSING(variable=session.variable) if is_at_chance and total >= MIN_ANSWERS_TO_FLAG else None
