"""A linear mixed model for a factorial design in which people lack cells, and some cells are empty.

    value = the cell's mean + the participant's own intercept + noise

People also differ in their effects, which this model lacks. So its errors are cluster-robust: they come from each
participant's *influence* on the means. An effect is tested by the ANOVA-type statistic (Brunner, Dette and Munk 1997),
with type II sums of squares. On a complete table that is exactly the F of a repeated-measures ANOVA.

`mixed_model` and statsmodels hold a dense design, which for thousands of cells takes gigabytes and minutes.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import optimize, sparse, special
from scipy.sparse.linalg import splu

from analysis.common.notes import Untestable
from analysis.common.schema import Integers
from analysis.stats.anova import FTest, NotTestable
from analysis.stats.effects import Factor
from analysis.stats.mixed_model import Coefficients
from stimuli.luminance import Floats

_MAX_CLUSTERS = 200  # with more participants, every two-hundredth joins one cluster, which limits the memory
_LOG_RATIO_RANGE = (-12, 12)  # of the noise's variance to that of the intercepts
_RIDGE = 1e-10  # it lets the equations be solved where some columns follow from the others
_LEAST_PIVOT = 1e-4  # such a column leaves a pivot near the ridge, and any other one far above this
_MIN_RELATIVE_ERROR = 1e-7  # an error below this share of the largest mean is only rounding


@dataclass(frozen=True)
class CellMeans:
    cells: pd.DataFrame
    """A column of labels for each factor."""
    present: sparse.csr_array
    """Cells by participants, with 1 where there is a value."""
    means: Floats
    influences: Floats
    """Cells by clusters. Their cross products are the covariance of the means."""

    @property
    def counts(self) -> Floats:
        return np.asarray(self.present.sum(axis=1), float)

    def test(self, effect: Sequence[str]) -> FTest:
        both = np.column_stack([self.means, self.influences])
        others = self._terms_without(effect)
        (without, rank_without), (fitted, rank) = (self._fitted(terms, both) for terms in (others, [*others, effect]))
        if not (contrasts := rank - rank_without):
            raise NotTestable(Untestable.NOT_CROSSED())
        added = np.sqrt(self.counts)[:, None] * (fitted - without)
        products = added[:, 1:].T @ added[:, 1:]
        if (error_ss := float(products.trace())) <= (_MIN_RELATIVE_ERROR * np.abs(self.means).max()) ** 2:
            raise NotTestable(Untestable.NO_ERROR())
        df1 = min(_effective_contrasts(products), contrasts)
        f, df2 = float((added[:, 0] ** 2).sum()) / error_ss, df1 * self._df_per_contrast(effect)
        p, eta_squared = float(special.fdtrc(df1, df2, f)), df1 * f / (df1 * f + df2)
        return FTest(F=f, df1=round(df1, 2), df2=round(df2, 2), p=p, partial_eta_squared=eta_squared)

    def coefficients(self, factor: Factor) -> Coefficients | None:
        """Of a main effect, beside the other factors. None unless the design identifies them all."""
        columns, roots = factor.columns(self.cells[factor.name].to_numpy(str)), np.sqrt(self.counts)[:, None]
        columns = roots * (columns - self._fitted(self._terms_without([factor.name]), columns)[0])
        if np.linalg.matrix_rank(columns, tol=_LEAST_PIVOT) < columns.shape[1]:
            return None
        solved = np.linalg.lstsq(columns, roots * np.column_stack([self.means, self.influences]))[0]
        df = max(1, round(self._df_per_contrast([factor.name])))
        return Coefficients(np.asarray(solved[:, 0], float), np.asarray(solved[:, 1:] @ solved[:, 1:].T, float), df)

    def _terms_without(self, effect: Sequence[str]) -> list[Sequence[str]]:
        """The highest interactions that do not contain the effect."""
        return [[name for name in self.cells.columns if name != lacking] for lacking in effect]

    def _dummies(self, term: Sequence[str]) -> sparse.csr_array:
        size = len(self.cells)
        codes = self.cells.groupby(list(term)).ngroup().to_numpy() if term else np.zeros(size, int)
        return sparse.csr_array((np.ones(size), (np.arange(size), codes)))

    def _fitted(self, terms: Sequence[Sequence[str]], columns: Floats) -> tuple[Floats, int]:
        """The least-squares fit of the terms to each column, with the cells weighted by their counts, and its rank."""
        design = sparse.hstack([self._dummies(term) for term in terms], format="csr")
        weighted = design.T @ sparse.diags_array(self.counts / self.counts.mean())
        normal = weighted @ design + _RIDGE * sparse.eye_array(design.shape[1])
        factors = splu(sparse.csc_array(normal), diag_pivot_thresh=0)
        return design @ factors.solve(weighted @ columns), int((factors.U.diagonal() > _LEAST_PIVOT).sum())

    def _df_per_contrast(self, effect: Sequence[str]) -> float:
        """Satterthwaite's, from the number of people at each level of the effect. For the same n, it is n - 1."""
        people = ((self._dummies(effect).T @ self.present) > 0).sum(axis=1)
        is_between_people = people.sum() == self.present.shape[1]  # each level then adds its own error
        return float(
            (1 / people).sum() ** 2 / (1 / (people**2 * (people - 1.0))).sum() / (len(people) - is_between_people)
        )


def _effective_contrasts(products: Floats) -> float:
    """From the products of the clusters' influences. In d dimensions, two of them have a mean squared cosine of 1 / d.

    Greenhouse and Geisser's estimate also counts each cluster with itself, so it is far too low where those differ.
    """
    own = products.diagonal()
    squared_cosine = ((products**2).sum() - own @ own) / (own.sum() ** 2 - own @ own)
    from_centring = (len(products) - 1) ** -2  # the influences add up to 0
    return max(1.0, float((1 - from_centring) / max(squared_cosine - from_centring, 1e-12)))


class _RandomIntercepts:
    """The fit, by REML. Cells and people are counted from 0."""

    def __init__(self, cell: Integers, person: Integers, values: Floats) -> None:
        self.present, self.counts = sparse.csr_array((np.ones(len(values)), (cell, person))), np.bincount(cell)
        self.shares = sparse.diags_array(1 / self.counts) @ self.present
        plain_means = np.bincount(cell, values) / self.counts
        centred = values - plain_means[cell]
        # With the cells' means absorbed, Henderson's equations are only as large as the number of people.
        sizes, axes = np.linalg.eigh(np.diag(np.bincount(person)) - (self.present.T @ self.shares).toarray())
        sizes, totals = sizes.clip(0), axes.T @ np.bincount(person, centred)

        def deviance(log_ratio: float) -> float:
            residual_ss = max(centred @ centred - (totals**2 / (sizes + np.exp(log_ratio))).sum(), 1e-300)
            df = len(values) - len(plain_means)
            return float(df * np.log(residual_ss) + np.log1p(sizes / np.exp(log_ratio)).sum())

        ratio = np.exp(optimize.minimize_scalar(deviance, bounds=_LOG_RATIO_RANGE, method="bounded").x)
        self.inverse_root = axes / np.sqrt(sizes + ratio)
        self.intercepts = axes @ (totals / (sizes + ratio))
        self.means: Floats = plain_means - self.shares @ self.intercepts


def adjusted_means(cell: Integers, person: Integers, values: Floats) -> Floats:
    """Each cell's mean, without the intercepts of those who happen to be in it."""
    return _RandomIntercepts(cell, person, values).means


def fit_cell_means(cells: pd.DataFrame, cell: Integers, person: Integers, values: Floats) -> CellMeans:
    """There is one value for each person in a cell, and every cell has two or more people."""
    fit = _RandomIntercepts(cell, person, values)
    # A residual is too small by its own share in its cell's mean (Bell and McCaffrey 2002).
    residuals = (values - fit.means[cell] - fit.intercepts[person]) * np.sqrt(fit.counts / (fit.counts - 1))[cell]
    by_cluster = sparse.csr_array((residuals, (cell, person % _MAX_CLUSTERS))).toarray()
    through_intercepts = fit.shares @ (fit.inverse_root @ (fit.inverse_root.T @ (fit.shares.T @ by_cluster)))
    return CellMeans(cells, fit.present, fit.means, by_cluster / fit.counts[:, None] + through_intercepts)
