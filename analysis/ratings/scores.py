"""Scores by annex E of ITU-T P.910: a rating is the stimulus's score, plus the rater's bias, plus the rater's noise.

The SD of that noise is the rater's *inconsistency*. Nobody is rejected, but an inconsistent rater weighs less.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse, special

from analysis.common.schema import Integers
from analysis.ratings.notes import OnlyMeans
from critfps.common.notes import Note
from stimuli.luminance import Floats

MIN_OWN_RATINGS = 5  # with fewer, a rater's inconsistency is mostly chance
_MIN_TYPICAL_RATINGS = 8  # with fewer, chance weights lose more than true ones gain
MIN_RATERS = 3  # two only mirror each other, so neither can be the less consistent one
_COLLAPSED_SHARE = 0.2  # of the median inconsistency. Such a rater weighs as much as 25 typical ones.
# These three are shares of the ratings' SD. A refit needs less precision, because it only gives an error.
_LEAST_INCONSISTENCY = 1e-4
_TOLERANCE, _REFIT_TOLERANCE = 1e-9, 1e-5
_MAX_STEPS = 1000
_MAX_REFITS = 100  # with more raters, the jackknife leaves out every hundredth together


def mean_by(index: Integers, values: Floats, size: int, weights: Floats | None = None) -> Floats:
    """NaN where an index has no value."""
    totals = np.bincount(index, weights, size)
    sums = np.bincount(index, values if weights is None else weights * values, size)
    return np.asarray(np.divide(sums, totals, out=np.full(size, np.nan), where=totals > 0))


@dataclass(frozen=True)
class Ratings:
    """One entry for each rating. Raters and stimuli are counted from 0."""

    rater: Integers
    stimulus: Integers
    values: Floats
    raters: int
    stimuli: int

    @classmethod
    def of(cls, rater: NDArray[Any], stimulus: NDArray[Any], values: NDArray[Any]) -> "Ratings":
        return cls(rater, stimulus, values.astype(float), int(rater.max()) + 1, int(stimulus.max()) + 1)

    def sums(self, values: Floats) -> sparse.csr_array:
        """Stimuli by raters, with a rater's repeats added up."""
        return sparse.csr_array((values, (self.stimulus, self.rater)), shape=(self.stimuli, self.raters))

    @property
    def counts(self) -> sparse.csr_array:
        return self.sums(np.ones(len(self.values)))

    @property
    def raters_of_stimuli(self) -> Integers:
        return np.asarray(np.diff(self.counts.indptr), np.intp)

    def linked_parts(self) -> tuple[Integers, Integers]:
        """A number for each stimulus and for each rater. Parts with different numbers share no stimulus or rater."""
        size = self.stimuli + self.raters
        links = sparse.csr_array((np.ones(len(self.values)), (self.stimulus, self.stimuli + self.rater)), (size, size))
        labels = np.asarray(sparse.csgraph.connected_components(links, directed=False)[1], np.intp)
        return labels[: self.stimuli], labels[self.stimuli :]


@dataclass(frozen=True)
class Scores:
    score: Floats
    bias: Floats
    inconsistency: Floats
    """NaN for a rater with too few ratings."""
    only_means_because: Note | None = None


def fit_scores(ratings: Ratings) -> Scores:
    """By annex E, or the plain means where the ratings are too few for it."""
    means, typical = _means(ratings), float(np.median(np.bincount(ratings.rater)))
    if ratings.raters < MIN_RATERS:
        reason = OnlyMeans.FEW_RATERS(needed=MIN_RATERS, count=ratings.raters)
    elif typical < _MIN_TYPICAL_RATINGS:
        reason = OnlyMeans.FEW_RATINGS(needed=_MIN_TYPICAL_RATINGS, count=typical)
    elif (scores := _annex_e(ratings, means, _TOLERANCE)) is None:
        reason = OnlyMeans.COLLAPSED()
    else:
        return Scores(scores, *_raters(ratings, scores))
    return Scores(means, *_raters(ratings, means), reason)


def _means(ratings: Ratings) -> Floats:
    return mean_by(ratings.stimulus, ratings.values, ratings.stimuli)


def _raters(ratings: Ratings, scores: Floats) -> tuple[Floats, Floats]:
    """Each one's bias and inconsistency, given the scores."""
    residuals = ratings.values - scores[ratings.stimulus]
    bias = mean_by(ratings.rater, residuals, ratings.raters)
    variance = mean_by(ratings.rater, (residuals - bias[ratings.rater]) ** 2, ratings.raters)
    return bias, np.where(np.bincount(ratings.rater, None, ratings.raters) < MIN_OWN_RATINGS, np.nan, np.sqrt(variance))


def _annex_e(ratings: Ratings, scores: Floats, tolerance: float, held: Floats | None = None) -> Floats | None:
    """From a first guess at the scores. None if a rater takes nearly all the weight, which `held` prevents.

    `held` are inconsistencies that stand in for the estimated ones.
    """
    spread = float(ratings.values.std()) or 1.0
    for _ in range(_MAX_STEPS):
        bias, estimated = _raters(ratings, scores)
        sds = np.maximum((estimated if held is None else held) / spread, _LEAST_INCONSISTENCY)
        typical = np.median(sds[~np.isnan(sds)])
        weights, unbiased = np.nan_to_num(sds, nan=typical) ** -2.0, ratings.values - bias[ratings.rater]
        before, scores = scores, mean_by(ratings.stimulus, unbiased, ratings.stimuli, weights[ratings.rater])
        if np.nanmax(np.abs(scores - before)) < tolerance * spread:
            break
    if held is None and np.nanmin(sds) < _COLLAPSED_SHARE * typical:
        return None
    # Only differences within a linked part are known, so each part's biases are centred on their own.
    of_stimulus, of_rater = ratings.linked_parts()
    bias, parts = _raters(ratings, scores)[0], ratings.stimuli + ratings.raters
    return scores + mean_by(of_rater, bias, parts)[of_stimulus]


def half_intervals(ratings: Ratings, fit: Scores) -> Floats:
    """Half of each score's 95% interval: annex E's, or Student's for a mean. NaN where only one person rated.

    A person's repeats share that person's taste, so their residuals are added up before they are squared.
    """
    residuals = ratings.values - (0 if fit.only_means_because else fit.bias[ratings.rater])
    residuals = residuals - mean_by(ratings.stimulus, residuals, ratings.stimuli)[ratings.stimulus]
    errors = np.sqrt(ratings.sums(residuals).power(2).sum(axis=1)) / np.bincount(ratings.stimulus)
    df = np.where((raters := ratings.raters_of_stimuli) > 1, raters - 1, np.nan)
    factors = special.stdtrit(df, 0.975) * np.sqrt(raters / df) if fit.only_means_because else special.ndtri(0.975)
    return np.asarray(np.where(raters > 1, factors * errors, np.nan))


def jackknife_scores(ratings: Ratings, fit: Scores) -> Floats:
    """The scores again, with raters left out. Row `rater % rows` lacks that rater. NaN where nobody is left."""
    refits = []
    for fold in range(min(ratings.raters, _MAX_REFITS)):
        kept = ratings.rater % _MAX_REFITS != fold
        rest = replace(ratings, rater=ratings.rater[kept], stimulus=ratings.stimulus[kept], values=ratings.values[kept])
        refit = _means(rest) if fit.only_means_because else _annex_e(rest, fit.score, _REFIT_TOLERANCE)
        # Without one rater, a small panel's weights may collapse. That says nothing about the fit to them all.
        refits.append(_annex_e(rest, fit.score, _REFIT_TOLERANCE, fit.inconsistency) if refit is None else refit)
    return np.array(refits)
