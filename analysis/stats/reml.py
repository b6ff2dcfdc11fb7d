"""Solve a linear mixed model by restricted maximum likelihood (REML), where some rows may be only bounds.

    value = fixed @ coefficients + random @ the participant's own effects + noise

No Python library fits this model to censored data. Each iteration takes three steps:

1. Given the variances, generalised least squares gives the coefficients and each participant's effects.
2. Expectation propagation (Minka 2001) turns each bound into a value with a weight, so that it counts with the
   probability that the threshold lies beyond it. Without bounds, this step does nothing.
3. Parameter-expanded EM (Liu, Rubin and Wu 1998) updates the variances. Unlike plain EM, it stays fast where one is 0.

The jackknife needs many fits, so they run side by side. The axes of an array are: fit, participant, row, column.
"""

import math
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy import special

from stimuli.luminance import Floats

_MAX_ITERATIONS = 400  # a variance that creeps towards 0 may use them all, while the fit hardly changes
_MAX_NOISE_STEP = 4  # as a factor. With many bounds, whole steps would overshoot.
_DAMPING = 0.6  # all bounds are updated at once, which would oscillate with whole steps
_MIN_NOISE_VARIANCE = 1e-6  # for values with an SD of 1. With less, the sums lose too many digits.


@dataclass(frozen=True)
class PaddedRows:
    """Participant × row × column, with zeros where someone has fewer rows. Values and columns have an SD near 1."""

    fixed: Floats
    random: Floats
    correlated: int
    """So many of the first random effects have a full covariance. The others are independent, with one variance."""
    values: Floats
    sides: Floats
    is_value: Floats
    """1 for a row that is neither a bound nor padding."""


@dataclass(frozen=True)
class Solution:
    """One for each fit. A row counts as the value `weighted_values / weights`, with the variance `1 / weights`."""

    factor: Floats
    """The random effects are `factor @ standard_effects`, so their covariance is `factor @ factor.T`."""
    noise_variance: Floats
    weights: Floats
    weighted_values: Floats

    @classmethod
    def first_guess(cls, rows: PaddedRows) -> "Solution":
        """Half of the variance is noise, and the bounds are taken for values."""
        count, weights = rows.random.shape[-1], 2 * (rows.is_value + np.abs(rows.sides))[None]
        factor = np.eye(count)[None] / math.sqrt(2 * max(count, 1))
        return cls(factor, np.full((1, 1, 1), 0.5), weights, weights * rows.values)


class LeastSquares:
    """Step 1, by Henderson's equations. `included` is fit × participant, and is 0 for whoever a fit leaves out."""

    def __init__(self, rows: PaddedRows, solution: Solution, included: Floats) -> None:
        self.loadings = rows.random @ solution.factor[:, None]
        weighted_loadings = solution.weights[..., None] * self.loadings
        self.effect_covariances = np.linalg.inv(np.eye(rows.random.shape[-1]) + self.loadings.mT @ weighted_loadings)
        # How a participant's standard effects follow from their values, and from the coefficients.
        from_values = self.effect_covariances @ (self.loadings.mT @ solution.weighted_values[..., None])
        self.from_coefficients = self.effect_covariances @ (weighted_loadings.mT @ rows.fixed)
        self.adjusted_fixed = rows.fixed - self.loadings @ self.from_coefficients
        # With the effects as further rows, this is ordinary least squares. That stays accurate with next to no noise.
        self.whitened = np.concatenate(
            [np.sqrt(solution.weights)[..., None] * self.adjusted_fixed, self.from_coefficients], axis=-2
        )
        self.scores = self.adjusted_fixed.mT @ (solution.weighted_values[..., None] - weighted_loadings @ from_values)
        self.scores += self.from_coefficients.mT @ from_values
        kept = (self.whitened * included[..., None, None]).reshape(len(included), -1, rows.fixed.shape[-1])
        self.covariance = np.linalg.inv(kept.mT @ kept)
        self.coefficients = self.covariance @ (self.scores * included[..., None, None]).sum(axis=1)
        self.standard_effects = from_values - self.from_coefficients @ self.coefficients[:, None]
        self.fitted = (rows.fixed @ self.coefficients[:, None] + self.loadings @ self.standard_effects)[..., 0]


def solve(
    rows: PaddedRows, start: Solution, included: Floats, tolerance: float, *, needs_variances: bool, reml: bool = True
) -> tuple[Solution, LeastSquares]:
    """Iterate until no coefficient moves by `tolerance`, nor a variance if those are needed."""
    solution, before = start, None
    factor_basis = _factor_basis(rows.random.shape[-1], rows.correlated)
    for _ in range(_MAX_ITERATIONS):
        fit = LeastSquares(rows, solution, included)
        now = [fit.coefficients, solution.factor @ solution.factor.mT, np.sqrt(solution.noise_variance)]
        now = now if needs_variances else now[:1]
        if before and all(np.abs(a - b).max(initial=0) < tolerance for a, b in zip(now, before, strict=True)):
            break
        before = now
        fitted_variances = ((fit.loadings @ fit.effect_covariances) * fit.loadings).sum(axis=-1)
        # REML differs from maximum likelihood in that it allows for the uncertainty of the coefficients.
        covariance = fit.covariance[:, None] if reml else np.zeros_like(fit.covariance[:, None])
        noise_variance = _next_noise_variance(solution, fit, fitted_variances, covariance, included)
        factor = _next_factor(rows, solution, fit, covariance, included, factor_basis)
        solution = replace(solution, factor=factor, noise_variance=noise_variance)
        solution = _reweighted(rows, solution, fit, fitted_variances)
    return solution, fit


def _reweighted(rows: PaddedRows, solution: Solution, fit: LeastSquares, fitted_variances: Floats) -> Solution:
    """Step 2."""
    weights = rows.is_value / solution.noise_variance
    weighted_values = weights * rows.values
    if (is_bound := rows.sides != 0).any():
        old_weights, old_values, variances, fitted = (
            each[:, is_bound] for each in (solution.weights, solution.weighted_values, fitted_variances, fit.fitted)
        )
        # The cavity is what the participant's other rows say about this one.
        others_share = 1 - old_weights * variances
        cavity_means, cavity_variances = (fitted - variances * old_values) / others_share, variances / others_share
        sds, sides = np.sqrt(cavity_variances + solution.noise_variance[:, 0]), rows.sides[is_bound]
        z = sides * (cavity_means - rows.values[is_bound]) / sds
        mills_ratios = math.sqrt(2 / math.pi) / special.erfcx(-z / math.sqrt(2))
        slopes, curvatures = sides * mills_ratios / sds, (mills_ratios * (z + mills_ratios)).clip(0, 1) / sds**2
        shrinkage = 1 - cavity_variances * curvatures
        weights[:, is_bound] = old_weights + _DAMPING * (curvatures / shrinkage - old_weights)
        new_values = (slopes + cavity_means * curvatures) / shrinkage
        weighted_values[:, is_bound] = old_values + _DAMPING * (new_values - old_values)
    return replace(solution, weights=weights, weighted_values=weighted_values)


def _next_noise_variance(
    solution: Solution, fit: LeastSquares, fitted_variances: Floats, covariance: Floats, included: Floats
) -> Floats:
    """Without bounds, this is the residual sum of squares divided by its degrees of freedom."""
    variances = fitted_variances + ((fit.adjusted_fixed @ covariance) * fit.adjusted_fixed).sum(axis=-1)
    observed = (solution.weighted_values - solution.weights * fit.fitted) ** 2
    expected = solution.weights * (1 - solution.weights * variances)
    total_observed, total_expected = ((each.sum(axis=-1) * included).sum(axis=-1) for each in (observed, expected))
    ratios = (total_observed / total_expected.clip(1e-12)).clip(1 / _MAX_NOISE_STEP, _MAX_NOISE_STEP)
    return np.asarray((solution.noise_variance * ratios[:, None, None]).clip(_MIN_NOISE_VARIANCE))


def _next_factor(
    rows: PaddedRows, solution: Solution, fit: LeastSquares, covariance: Floats, included: Floats, basis: Floats
) -> Floats:
    """Step 3: regress the values on the standard effects u, and then give those their unit covariance back.

    With Z for the random columns, W for the weights and r for the residuals, the factor's step S solves

        Σ Z'WZ S E[uu'] = Σ Z'W E[ru']

    among the matrices that `basis` spans. The sums run over the participants.
    """
    if not len(basis):
        return solution.factor

    def coordinates(matrices: Floats) -> Floats:
        return np.asarray(np.einsum("fij,kij->fk", matrices, basis))

    def matrices(coordinates: Floats) -> Floats:
        return np.asarray(np.einsum("fk,kij->fij", coordinates, basis))

    shares = (included / included.sum(axis=1, keepdims=True))[..., None, None]
    # Under REML, the coefficients' error adds to both expectations.
    shared_error = covariance @ fit.from_coefficients.mT
    e_uu = fit.standard_effects @ fit.standard_effects.mT + fit.effect_covariances
    e_uu = shares * (e_uu + fit.from_coefficients @ shared_error)
    wz = solution.weights[..., None] * rows.random
    wr = (solution.weighted_values - solution.weights * fit.fitted)[..., None]
    gradient = rows.random.mT @ wr @ fit.standard_effects.mT
    gradient += wz.mT @ (fit.adjusted_fixed @ shared_error - fit.loadings @ fit.effect_covariances)
    by_zwz, by_e_uu = (wz.mT @ rows.random)[:, None] @ basis[:, None], basis[:, None] @ e_uu[:, None]
    information = by_zwz.reshape(*by_zwz.shape[:2], -1) @ by_e_uu.reshape(*by_e_uu.shape[:2], -1).mT
    # A bound that the fit clears by far has no weight, so some directions may have no information. They stay put.
    inverse = np.linalg.pinv(information, hermitian=True, rtol=1e-12)
    steps = (inverse @ coordinates((shares * gradient).sum(axis=1))[..., None])[..., 0]
    effect_covariance = matrices(coordinates(e_uu.sum(axis=1)))
    return np.asarray((solution.factor + matrices(steps)) @ np.linalg.cholesky(effect_covariance))


def _factor_basis(count: int, correlated: int) -> Floats:
    """An orthonormal basis of the matrices that the factor may be."""
    units = np.eye(count)
    basis = [np.outer(units[row], units[column]) for row, column in product(range(correlated), repeat=2)]
    if count > correlated:
        basis.append(np.diag(np.arange(count) >= correlated) / math.sqrt(count - correlated))
    return np.array(basis).reshape(len(basis), count, count)
