"""Censored (Tobit) regression with a random intercept for each participant, for data that hold bounds.

Leaving bounds out, or taking them for values, flattens every slope. Here a bound counts with the probability that the
threshold lies beyond it. A participant's intercept is integrated out: exactly over their values, and on a grid over
their bounds. No Python library has this model, so it is fitted by maximum likelihood here.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, special

from analysis.common.schema import Integers
from analysis.stats.mixed_model import MixedModelFit, fit_random_intercept
from stimuli.luminance import Floats

# In SDs of a participant's intercept, given their values. Even steps suit the sharp edge that a bound makes.
_GRID = np.linspace(-7, 7, 101)
_LOG_WEIGHTS = special.log_softmax(-(_GRID**2) / 2)
_LOG_SD_BOUNDS = (math.log(0.01), math.log(1000.0))  # of an SD in Hz
# In a larger study, the jackknife leaves out every thirtieth participant together.
_MAX_REFITS = 30
# The grid of `censored_mean`, in sample SDs. It is finest in the middle, where a large sample needs it.
_MEANS_IN_SDS = np.sinh(np.linspace(-6, 6, 601)) / 5
_SD_FACTORS = np.geomspace(0.1, 50, 150)


def fit_tobit(
    design: Floats, values: Floats, sides: Integers, person: Integers, *, quick: bool = False
) -> MixedModelFit:
    """As `fit_random_intercept`, which does the work where there is no bound.

    A side of 1 means "at least", and -1 "at most". The uncensored rows alone must identify the design.
    """
    found = sides == 0
    uncensored = fit_random_intercept(design[found], values[found], person[found], quick=quick or not found.all())
    if found.all() or uncensored.residual_sd is None:  # a bound's probability needs a residual SD
        return uncensored
    person = np.unique(person, return_inverse=True)[1]
    people = int(person.max()) + 1
    naive = fit_random_intercept(design, values, person, quick=True)  # takes bounds for values, to start from
    # On orthonormal columns every coefficient has the same scale, which the optimiser needs.
    basis, triangle = np.linalg.qr(design / math.sqrt(len(design)))
    basis *= math.sqrt(len(design))
    has_between_variance = naive.between_sd is not None
    between_bounds = _LOG_SD_BOUNDS if has_between_variance else (_LOG_SD_BOUNDS[0], _LOG_SD_BOUNDS[0])
    ranges = [*[(None, None)] * len(triangle), _LOG_SD_BOUNDS, between_bounds]

    def fit(start: Floats, rows: NDArray[np.bool_]) -> Floats:
        data = basis[rows], values[rows], sides[rows], np.unique(person[rows], return_inverse=True)[1]
        return optimize.minimize(
            _negative_log_likelihood, start, data, "L-BFGS-B", jac=True, bounds=ranges, tol=1e-10
        ).x

    sds = np.maximum([naive.residual_sd or 0, naive.between_sd or 0], 1)
    best = fit(np.append(triangle @ naive.coefficients, np.log(sds)), person >= 0)
    result = MixedModelFit(
        coefficients=np.asarray(np.linalg.solve(triangle, best[:-2]), float),
        participants=people,
        # Maximum likelihood divides by n where the sample variance, and REML, divide by n - 1.
        between_sd=math.exp(best[-1]) * math.sqrt(people / (people - 1)) if has_between_variance else None,
        residual_sd=math.exp(best[-2]),
        jackknife_coefficients=None,
        # A bound tells less than a value, so it counts half. Not counting it makes the tests much too strict.
        effective_sample_sizes=(uncensored.effective_sample_sizes + naive.effective_sample_sizes) / 2,
        bounds=int((~found).sum()),
    )
    if uncensored.jackknife_coefficients is None:
        return result
    refits = np.array([fit(best, person % _MAX_REFITS != part)[:-2] for part in range(min(people, _MAX_REFITS))])
    return replace(result, jackknife_coefficients=np.asarray(np.linalg.solve(triangle, refits.T).T, float))


def _negative_log_likelihood(
    parameters: Floats, design: Floats, values: Floats, sides: Integers, person: Integers
) -> tuple[float, Floats]:
    """Its mean over the rows, and the gradient. The parameters are the coefficients and the logs of the two SDs."""
    noise, between = np.exp(parameters[-2:])
    found, residuals = sides == 0, values - design @ parameters[:-2]
    counts, sums, squares = (np.bincount(person, found * residuals**power) for power in range(3))
    shrinkage = between**2 / (noise**2 + counts * between**2)
    log_p_values = (squares - shrinkage * sums**2) / noise**2 + np.log1p(counts * (between / noise) ** 2)
    log_p_values = -log_p_values / 2 - counts * math.log(noise)

    intercepts = (shrinkage * sums)[:, None] + (noise * np.sqrt(shrinkage))[:, None] * _GRID
    whose = person[~found]
    z = sides[~found, None] * (intercepts[whose] - residuals[~found, None]) / noise
    log_joint = np.tile(_LOG_WEIGHTS, (len(counts), 1))
    np.add.at(log_joint, whose, special.log_ndtr(z))
    log_p_bounds = special.logsumexp(log_joint, axis=1)

    # The gradient is the mean, over each participant's possible intercepts, of the gradient with it known.
    # A bound's part of it is the inverse Mills ratio, which is the density divided by the tail.
    weights = np.exp(log_joint - log_p_bounds[:, None])
    mean, mean_square = ((weights * intercepts**power).sum(axis=1) for power in (1, 2))
    mills_ratios = weights[whose] * math.sqrt(2 / math.pi) / special.erfcx(-z / math.sqrt(2))
    by_row = (residuals - mean[person]) / noise**2
    by_row[~found] = sides[~found] * mills_ratios.sum(axis=1) / noise
    expected_squares = squares - 2 * sums * mean + counts * mean_square
    by_noise = (expected_squares / noise**2 - counts).sum() - (mills_ratios * z).sum()
    gradient = np.append(by_row @ design, [by_noise, (mean_square / between**2 - 1).sum()])
    return -float((log_p_values + log_p_bounds).sum()) / len(design), -gradient / len(design)


def censored_mean(values: Floats, sides: Integers) -> tuple[float, float, float]:
    """The posterior median of a censored normal sample's mean, and its 95% interval: with no bound, Student's.

    It needs two or more different values that are not bounds.
    """
    found, scale = values[sides == 0], values.std()
    means = values.mean() + scale * _MEANS_IN_SDS[:, None]
    sds = scale * _SD_FACTORS
    log = -(len(found) * (found.var() + (found.mean() - means) ** 2)) / (2 * sds**2) - len(found) * np.log(sds)
    bounds = np.column_stack([(values / scale).round(2) * scale, sides])[sides != 0]  # rounding limits the work
    for (bound, side), count in zip(*np.unique(bounds, axis=0, return_counts=True), strict=True):
        log += count * special.log_ndtr(side * (means - bound) / sds)
    posterior = special.softmax(log + np.log(np.gradient(_MEANS_IN_SDS))[:, None]).sum(axis=1)
    mean, low, high = np.interp([0.5, 0.025, 0.975], posterior.cumsum() - posterior / 2, means[:, 0]).tolist()
    return mean, low, high
