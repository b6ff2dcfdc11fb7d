"""A linear mixed model with a random intercept for each participant, and jackknife intervals over participants.

The estimate is statsmodels' random-intercept model, fitted by REML. That model's own intervals assume that everyone
shares the slopes, and a bootstrap's are too narrow for ten people. The jackknife with Student's t has neither fault:
on complete data it is exactly the t interval of the participants' own coefficients. It needs one fit per participant,
and `plan` needs thousands, so the same model is also solved directly here. The two are tested equal.
"""

import math
import warnings
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, special

from analysis.common.schema import Integers
from analysis.stats.anova import FTest
from stimuli.luminance import Floats

_LOG_RATIO_BOUNDS = (-14.0, 14.0)  # of the variance between participants to the residual one
_MIN_RELATIVE_SE = 1e-10  # a standard error below this share of the largest coefficient is only rounding
_MIN_RESIDUAL_SD_HZ = 0.01  # statsmodels cannot fit data with less noise
_MAX_DISAGREEMENT_HZ = 0.05  # between its predictions and the direct ones, before it is taken to have failed
_MIN_EIGENVALUE = 1e-13  # of the scaled design's cross products, below which they are singular


@dataclass(frozen=True, kw_only=True)
class MixedModelFit:
    coefficients: Floats
    participants: int
    between_sd: float | None
    residual_sd: float | None
    jackknife_coefficients: Floats | None
    """The coefficients with each participant left out. None if they are not identified without someone."""
    effective_sample_sizes: Floats
    """For each coefficient, how many participants it rests on in effect. In a balanced design that is all of them."""
    library: str = ""
    """Empty where the model was only solved directly."""
    bounds: int = 0
    """How many of the rows were only bounds."""

    def df(self, *terms: int) -> int:
        """A difference that only two people measured has one degree of freedom, however many others there are."""
        refits = 0 if self.jackknife_coefficients is None else len(self.jackknife_coefficients)
        return max(1, min(refits, round(self.effective_sample_sizes[list(terms)].min())) - 1)

    @property
    def covariance(self) -> Floats | None:
        if self.jackknife_coefficients is None:
            return None
        departures = self.jackknife_coefficients - self.jackknife_coefficients.mean(axis=0)
        return np.asarray(departures.T @ departures * (len(departures) - 1) / len(departures))

    def interval(self, term: int) -> tuple[float, float] | None:
        """The 95% interval of a coefficient."""
        if (covariance := self.covariance) is None:
            return None
        half = float(special.stdtrit(self.df(term), 0.975)) * math.sqrt(covariance[term, term])
        return float(self.coefficients[term]) - half, float(self.coefficients[term]) + half

    def test(self, *terms: int) -> FTest | None:
        """Whether these coefficients are all zero, by Hotelling's T² test. For one coefficient, F = t²."""
        count, values = len(terms), self.coefficients[list(terms)]
        if (covariance := self.covariance) is None or (df := self.df(*terms) + 1 - count) < 1:
            return None
        covariance = covariance[np.ix_(terms, terms)]
        if np.linalg.eigvalsh(covariance)[0] <= (_MIN_RELATIVE_SE * np.abs(self.coefficients).max()) ** 2:
            return None
        f = float(values @ np.linalg.solve(covariance, values)) * df / (count * self.df(*terms))
        p = float(special.fdtrc(count, df, f))
        return FTest(F=f, df1=count, df2=df, p=p, partial_eta_squared=count * f / (count * f + df))


def is_identified(design: Floats) -> bool:
    norms = np.linalg.norm(design, axis=0)
    return bool(norms.all() and np.linalg.matrix_rank(design / norms, tol=1e-7) == design.shape[1])


def fit_random_intercept(design: Floats, values: Floats, person: Integers, *, quick: bool = False) -> MixedModelFit:
    """`design` has full rank and an intercept. `person` says whose each row is. `quick` does without statsmodels."""
    direct = _solve_directly(design, values, person)
    if quick or direct.between_sd is None or (direct.residual_sd or 0) < _MIN_RESIDUAL_SD_HZ:
        return direct
    from statsmodels.regression.mixed_linear_model import MixedLM, MixedLMParams

    scales = np.linalg.norm(design, axis=0)
    ratio = max(direct.between_sd / (direct.residual_sd or 1), 1e-3) ** 2
    start = MixedLMParams.from_components(direct.coefficients * scales, cov_re=np.array([[ratio]]))
    try:
        with warnings.catch_warnings(action="ignore"):  # a variance of zero between people is an answer too
            fit = MixedLM(values, design / scales, person).fit(start, method="powell", xtol=1e-3, ftol=1e-7)
    except np.linalg.LinAlgError:
        return direct
    fitted = replace(
        direct,
        coefficients=np.asarray(fit.fe_params) / scales,
        between_sd=math.sqrt(np.asarray(fit.cov_re)[0, 0]),
        residual_sd=math.sqrt(fit.scale),
        library="statsmodels",
    )
    # At the edge of its range statsmodels can fail without saying so.
    agrees = np.abs(design @ (fitted.coefficients - direct.coefficients)).max() < _MAX_DISAGREEMENT_HZ
    return fitted if fit.converged and agrees else direct


def _solve_directly(design: Floats, values: Floats, person: Integers) -> MixedModelFit:
    """Generalised least squares, at the ratio of the two variances that minimises the profiled REML deviance."""
    _, person = np.unique(person, return_inverse=True)
    counts = np.bincount(person)
    people, terms = len(counts), design.shape[1]
    df = len(values) - terms
    scales = np.linalg.norm(design, axis=0)
    # The rest fits a correction to the ordinary least-squares fit, which keeps digits when that is nearly exact.
    ordinary = np.linalg.lstsq(design / scales, values)[0]
    joined = np.column_stack([design / scales, values - design / scales @ ordinary])
    means = np.stack([np.bincount(person, column) for column in joined.T], axis=1) / counts[:, None]
    centred = joined - means[person]
    within = np.zeros((people, terms + 1, terms + 1))
    np.add.at(within, person, centred[:, :, None] * centred[:, None, :])
    between = means[:, :, None] * means[:, None, :]

    def cross_products(ratio: float) -> Floats:
        """Each participant's weighted cross products of the design, with the values in the last row and column."""
        return np.asarray(within + between * (counts / (1 + counts * ratio))[:, None, None])

    def reml_deviance(log_ratio: float) -> float:
        total = cross_products(math.exp(log_ratio)).sum(axis=0)
        penalty = np.log1p(counts * math.exp(log_ratio)).sum() + np.linalg.slogdet(total[:-1, :-1])[1]
        return float(df * math.log(_solve_normal_equations(total)[1]) + penalty)

    has_between_variance = people > 1 and df >= people  # with fewer rows, people cannot be told from noise
    ratio = 0.0
    if has_between_variance:
        ratio = math.exp(optimize.minimize_scalar(reml_deviance, bounds=_LOG_RATIO_BOUNDS, method="bounded").x)
    products = cross_products(ratio)
    correction, residual_ss = _solve_normal_equations(products.sum(axis=0))
    residual_variance = residual_ss / df if df else math.nan
    between_variance = ratio * residual_variance
    if has_between_variance and math.log(ratio) > _LOG_RATIO_BOUNDS[1] - 1:  # no residual to take a ratio to
        between_variance = float(np.var(means[:, -1] - means[:, :-1] @ correction, ddof=1))

    jackknife_coefficients, effective_sample_sizes = None, np.ones(terms)
    unweighted = cross_products(0)[:, :-1, :-1]
    if people > 1 and np.linalg.eigvalsh(unweighted.sum(axis=0) - unweighted)[:, 0].min() > _MIN_EIGENVALUE:
        corrections, effective_sample_sizes = _jackknife(products)
        jackknife_coefficients = (ordinary + corrections) / scales
    return MixedModelFit(
        coefficients=(ordinary + correction) / scales,
        participants=people,
        between_sd=math.sqrt(between_variance) if has_between_variance else None,
        residual_sd=math.sqrt(residual_variance) if df else None,
        jackknife_coefficients=jackknife_coefficients,
        effective_sample_sizes=effective_sample_sizes,
    )


def _solve_normal_equations(products: Floats) -> tuple[Floats, float]:
    """The coefficients, and the residual sum of squares."""
    solution = np.linalg.solve(products[:-1, :-1], products[:-1, -1])
    return np.asarray(solution, float), max(float(products[-1, -1] - products[:-1, -1] @ solution), 1e-300)


def _jackknife(products: Floats) -> tuple[Floats, Floats]:
    """The coefficients without each participant in turn, and each coefficient's effective sample size.

    That size is Satterthwaite's, with each person weighted by how much the coefficient's variance grows without them.
    """
    total = products.sum(axis=0)
    others = total - products
    solutions = np.linalg.solve(others[:, :-1, :-1], others[:, :-1, -1:])[:, :, 0]
    growth = np.diagonal(np.linalg.inv(others[:, :-1, :-1]) - np.linalg.inv(total[:-1, :-1]), axis1=1, axis2=2)
    return np.asarray(solutions, float), growth.sum(axis=0) ** 2 / (growth**2).sum(axis=0)
