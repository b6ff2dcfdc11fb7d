"""The linear mixed model behind every fit, in which each participant has their own intercept and slopes.

`reml` solves it, with or without bounds. This module adds the intervals and the tests. Most come from a jackknife over
participants, which holds even if people differ in ways that the model lacks. On complete data it gives exactly the t
interval of the participants' own coefficients.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, special

from analysis.common.schema import Integers
from analysis.stats.anova import FTest
from analysis.stats.jackknife import jackknife_departures
from analysis.stats.reml import LeastSquares, PaddedRows, Solution, solve
from stimuli.luminance import Floats

# As shares of the values' SD. A refit needs less, because it only gives an error.
_TOLERANCE = 1e-6
_REFIT_TOLERANCE = 2e-4
RANK_TOLERANCE = 1e-7  # for columns of size 1. Speeds that differ only by rounding stay below it.
_MIN_RELATIVE_SE = 1e-7  # a standard error below this share of the largest coefficient is only rounding
_MIN_EIGENVALUE = 1e-10  # of an orthonormal design's cross products without someone, below which they are singular
_MAX_REFITS = 30  # in a larger study with bounds, the jackknife leaves out every thirtieth participant together
_MAX_REFIT_CELLS = 5_000_000  # in the designs of the refits that run side by side, which limits the memory


class RandomEffects(NamedTuple):
    """The columns in which participants differ."""

    correlated: Floats
    """The intercept and the slopes, which have a full covariance matrix."""
    independent: Floats
    """These share one variance."""


@dataclass(frozen=True)
class Coefficients:
    """Some of a fit's coefficients, with their error."""

    values: Floats
    covariance: Floats
    df: int
    is_jackknife: bool = True

    def combined(self, weights: Floats) -> tuple[float, float]:
        """A weighted sum of them, and its standard error."""
        return float(weights @ self.values), math.sqrt(max(float(weights @ self.covariance @ weights), 0))

    def test(self) -> FTest | None:
        """Whether all are zero: by Hotelling's T² on a jackknife, and else by Wald's F. For one of them, F = t²."""
        count = len(self.values)
        df = self.df + 1 - count if self.is_jackknife else self.df
        if df < 1 or np.linalg.eigvalsh(self.covariance)[0] <= 0:
            return None
        f = float(self.values @ np.linalg.solve(self.covariance, self.values)) / count
        f *= df / self.df if self.is_jackknife else 1
        p = float(special.fdtrc(count, df, f))
        return FTest(F=f, df1=count, df2=df, p=p, partial_eta_squared=count * f / (count * f + df))


@dataclass(frozen=True, kw_only=True)
class MixedModelFit:
    coefficients: Floats
    model_covariance: Floats
    """Of the coefficients, if people differ only as the model says."""
    jackknife_coefficients: Floats | None
    """The coefficients with each participant left out. None if they are not identified without someone."""
    effective_sample_sizes: Floats
    """For each coefficient, how many participants it rests on in effect. In a balanced design that is all of them."""
    random_effects: Floats
    """Participant × correlated random effect: the best linear unbiased predictions (BLUPs)."""
    between_covariance: Floats
    """Of the correlated random effects."""
    residual_sd: float
    bounds: int
    """How many of the rows were only bounds."""

    @property
    def participants(self) -> int:
        return len(self.random_effects)

    @property
    def covariance(self) -> Floats | None:
        """By the jackknife."""
        if self.jackknife_coefficients is None:
            return None
        departures = jackknife_departures(self.jackknife_coefficients)
        return departures.T @ departures

    def with_jackknife_errors(self, terms: Sequence[int]) -> Coefficients | None:
        """A difference that only two people measured has one degree of freedom, however many others there are."""
        if (covariance := self.covariance) is None or self.jackknife_coefficients is None:
            return None
        people = min(len(self.jackknife_coefficients), round(self.effective_sample_sizes[list(terms)].min()))
        return Coefficients(self.coefficients[list(terms)], self._subset(covariance, terms), max(1, people - 1))

    def with_model_errors(self, terms: Sequence[int], df: int) -> Coefficients:
        """These errors assume that the model is true."""
        covariance = self._subset(self.model_covariance, terms)
        if self.covariance is not None and not self._subset(self.covariance, terms).any():
            covariance = np.zeros_like(covariance)  # the data are exact, but the solver keeps the noise above 0
        return Coefficients(self.coefficients[list(terms)], covariance, df, is_jackknife=False)

    def _subset(self, covariance: Floats, terms: Sequence[int]) -> Floats:
        """An error that is only rounding becomes 0."""
        covariance = covariance[np.ix_(terms, terms)]
        is_rounding = covariance.diagonal() <= (_MIN_RELATIVE_SE * np.abs(self.coefficients).max()) ** 2
        return np.where(is_rounding, 0, covariance)

    def interval(self, term: int) -> tuple[float, float] | None:
        """The 95% interval of a coefficient."""
        if (chosen := self.with_jackknife_errors([term])) is None:
            return None
        value, error = chosen.combined(np.ones(1))
        half = float(special.stdtrit(chosen.df, 0.975)) * error
        return value - half, value + half

    def test(self, *terms: int) -> FTest | None:
        return chosen.test() if (chosen := self.with_jackknife_errors(terms)) else None


def is_identified(design: Floats) -> bool:
    norms = np.linalg.norm(design, axis=0)
    return bool(norms.all() and np.linalg.matrix_rank(design / norms, tol=RANK_TOLERANCE) == design.shape[1])


def is_identified_without_anyone(design: Floats, person: NDArray[Any]) -> bool:
    """Whether the jackknife can leave out each participant."""
    if not len(design) or not is_identified(design):
        return False
    basis = by_participant(np.linalg.qr(design).Q, person)
    leverages = basis @ basis.mT if basis.shape[1] < basis.shape[2] else basis.mT @ basis  # the smaller one
    return bool(1 - np.linalg.eigvalsh(leverages).max() > _MIN_EIGENVALUE)


def by_participant(rows: NDArray[Any], person: NDArray[Any]) -> Floats:
    """Split the first axis into participant × row, and pad with zeros. The participants are in sorted order."""
    _, person, counts = np.unique(person, return_inverse=True, return_counts=True)
    order = person.argsort(kind="stable")
    padded = np.zeros((len(counts), counts.max(), *rows.shape[1:]))
    padded[person[order], np.arange(len(person)) - (counts.cumsum() - counts).repeat(counts)] = rows[order]
    return padded


def fit_mixed_model(
    fixed: Floats,
    random: RandomEffects,
    values: Floats,
    sides: Integers,
    person: NDArray[Any],
    *,
    needs_variances: bool = True,
    reml: bool = True,
) -> MixedModelFit:
    """`person` says whose each row is. A side of 1 means "at least", and -1 "at most".

    The uncensored rows alone must identify `fixed`, with a residual. If the variances are not needed, only the
    coefficients and their jackknife are reliable, and complete data are fitted at once. Without `reml`, the fit is by
    maximum likelihood, as R's censReg is.
    """
    is_value, has_bounds = sides == 0, bool(sides.any())
    has_jackknife = is_identified_without_anyone(fixed[is_value], person[is_value])
    if has_bounds and not has_jackknife:  # with all others only bounds, REML's variance between people is infinite
        reml = False
    # The solver gets orthonormal columns, and only what least squares leaves of the values. That keeps its digits.
    basis, from_basis = _orthonormal(fixed)
    random_basis, from_random_basis = _orthonormal(random.correlated)
    ordinary = basis.T @ values / len(values)
    residuals = values - basis @ ordinary
    scale = max(float(residuals.std()), 1e-12 * float(np.abs(values).max()), 1e-100)  # exact data leave none
    rows = PaddedRows(
        fixed=by_participant(basis, person),
        random=by_participant(np.hstack([random_basis, random.independent]), person),
        correlated=random_basis.shape[1],
        values=by_participant(residuals / scale, person),
        sides=by_participant(sides, person),
        is_value=by_participant(is_value, person),
    )
    everyone, start = np.ones((1, len(rows.fixed))), Solution.first_guess(rows)
    solution, fit = solve(rows, start, everyone, _TOLERANCE, needs_variances=needs_variances or has_bounds, reml=reml)
    jackknife_coefficients, effective_sample_sizes = None, np.ones(len(ordinary))
    if has_jackknife:
        refits, effective_sample_sizes = _jackknife(rows, solution, fit, from_basis)
        jackknife_coefficients = (ordinary + scale * refits) @ from_basis.T
    factor = scale * from_random_basis @ solution.factor[0, : rows.correlated]
    return MixedModelFit(
        coefficients=from_basis @ (ordinary + scale * fit.coefficients[0, :, 0]),
        model_covariance=scale**2 * from_basis @ fit.covariance[0] @ from_basis.T,
        jackknife_coefficients=jackknife_coefficients,
        effective_sample_sizes=effective_sample_sizes,
        random_effects=fit.standard_effects[0, :, :, 0] @ factor.T,
        between_covariance=factor @ factor.T,
        residual_sd=scale * math.sqrt(solution.noise_variance.item()),
        bounds=int((~is_value).sum()),
    )


def _orthonormal(design: Floats) -> tuple[Floats, Floats]:
    """Orthogonal columns with a mean square of 1, and the matrix that turns their coefficients into the design's."""
    basis, triangle = np.linalg.qr(design / math.sqrt(len(design)))
    return basis * math.sqrt(len(design)), linalg.solve_triangular(triangle, np.eye(len(triangle)))


def _jackknife(rows: PaddedRows, solution: Solution, fit: LeastSquares, from_basis: Floats) -> tuple[Floats, Floats]:
    """The solver's coefficients without each participant, and the effective sample sizes of the design's."""
    refits, sizes = _leave_each_out(fit, from_basis)
    if not rows.sides.any():
        return refits, sizes
    # Counting a bound by its weight alone makes the tests too strict, and counting it as a value too lax.
    as_values = replace(solution, weights=(rows.is_value + np.abs(rows.sides)) / solution.noise_variance)
    _, sizes_as_values = _leave_each_out(LeastSquares(rows, as_values, np.ones((1, len(rows.fixed)))), from_basis)
    return _refits(rows, solution), (sizes + sizes_as_values) / 2


def _leave_each_out(fit: LeastSquares, from_basis: Floats) -> tuple[Floats, Floats]:
    """With the variances held: the coefficients without each participant, and their effective sample sizes.

    Such a size is Satterthwaite's, with each person weighted by how much the coefficient's variance grows without them.
    """
    information, scores = (fit.whitened.mT @ fit.whitened)[0], fit.scores[0]
    covariances = np.linalg.inv(information.sum(axis=0) - information)
    growth = ((from_basis @ (covariances - fit.covariance)) * from_basis).sum(axis=-1)
    return (covariances @ (scores.sum(axis=0) - scores))[..., 0], growth.sum(axis=0) ** 2 / (growth**2).sum(axis=0)


def _refits(rows: PaddedRows, solution: Solution) -> Floats:
    """With bounds, the coefficients depend on the variances, so the jackknife must estimate those again."""
    folds = np.arange(len(rows.fixed)) % _MAX_REFITS
    included = np.asarray(folds != np.unique(folds)[:, None], float)
    parts = min(len(included), math.ceil(len(included) * rows.fixed.size / _MAX_REFIT_CELLS))
    refits = []
    for part in np.array_split(included, parts):
        start = Solution(*(each.repeat(len(part), axis=0) for each in vars(solution).values()))
        refits.append(solve(rows, start, part, _REFIT_TOLERANCE, needs_variances=True)[1].coefficients[..., 0])
    return np.vstack(refits)
