"""The prior that ties forced-choice thresholds together: each session has a plane in the log JND, with departures.

It matters most for the evidence of a function's shape. A wide prior penalises a narrow likelihood (the Occam factor),
once for each set. That favours gentle shapes, and adaptive trials lie too close together to outweigh it. So a session's
sets share a plane, and a study's planes share a distribution. The SDs below span the plausible range in even ratios,
and `benchmarks.choices` checks the result.

Each set's departure is integrated out by smoothing its likelihood, and the plane by importance sampling. So the
likelihoods stay exact, which matters because that of a forced choice is far from normal.
"""

from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

from analysis.common.schema import Integers
from analysis.thresholds.partial_pooling import pooled_priors
from analysis.thresholds.psychometric import LOG_JND_PRIOR_SD, ChoiceGrid
from stimuli.luminance import Floats

# Prior SDs of the log JND for the intercept, the speed and the exposure. They are wide, so that no slope is shrunk.
_PLANE_PRIOR_SDS = np.array([LOG_JND_PRIOR_SD, 0.8, 0.6])
# A surface's roughness is the SD of its sets' departures. The largest leaves them nearly unpooled.
_ROUGHNESS_SDS = (0.06, 0.2, 0.6)
ROUGHNESS_PRIOR = np.array([0.35, 0.3, 0.35])
# Across sessions, a coefficient is normal with one of these SDs, but for a few outliers.
_BETWEEN_SESSION_SDS = np.array([0.04, 0.1, 0.25, 0.6])
_OUTLIER_SHARE = 0.03
_COEFFICIENT_BINS = np.linspace(-4.5, 4.5, 181)

_SAMPLE_SIZE = 2000
# The planes are sampled about a normal approximation, which is matched to these quantiles so as to ignore long tails.
_MATCHED_QUANTILES = (0.1, 0.5, 0.9)
_MATCHED_WIDTH_SDS = 2 * float(special.ndtri(0.9))
_MIN_SAMPLING_SD = 0.3  # of a set's log JND. The shapes' own estimates may differ by that much.


class _Sample(NamedTuple):
    planes: Floats
    """Plane × coefficient."""
    places: Integers
    """Set × plane: where each plane passes through the grid of thresholds."""
    smoothed: Floats
    """The likelihoods, with the departures integrated out."""
    log_weights: Floats
    """Shape × plane."""


class JndSurface:
    """One session's. `likelihoods` is shape × set × threshold, and `cells` has each set's speed and exposure."""

    def __init__(self, likelihoods: Floats, grid: ChoiceGrid, cells: Floats) -> None:
        self._likelihoods, self._grid, self._step = likelihoods, grid, grid.log_axis[1] - grid.log_axis[0]
        centred = cells - (cells.max(axis=0) + cells.min(axis=0)) / 2
        self._design = np.column_stack([np.ones(len(cells)), centred / np.abs(centred).max(axis=0).clip(1e-9)])
        cumulative = (np.tensordot(grid.shape_prior, likelihoods, 1) * grid.threshold_prior).cumsum(axis=1)
        quantiles = [np.interp(_MATCHED_QUANTILES, each / each[-1], grid.log_axis) for each in cumulative]
        lows, self._medians, highs = np.transpose(quantiles)
        self._sds = ((highs - lows) / _MATCHED_WIDTH_SDS).clip(_MIN_SAMPLING_SD)

    def evidence(self) -> tuple[Floats, Floats]:
        """The log evidence (shape × roughness), and each coefficient's likelihood (coefficient × bin) given those."""
        log_evidence, by_coefficient = [], []
        for sample in map(self._sample, _ROUGHNESS_SDS):
            log_evidence.append(special.logsumexp(sample.log_weights, axis=1))
            priors = np.exp(-0.5 * (sample.planes / _PLANE_PRIOR_SDS).T ** 2)
            weights = special.softmax(sample.log_weights, axis=1)[:, None] / priors  # which leaves the likelihood
            bins = _nearest(_COEFFICIENT_BINS, sample.planes + np.array([self._grid.log_origin, 0, 0])).T
            by_coefficient.append(
                [
                    [np.bincount(*pair, len(_COEFFICIENT_BINS)) for pair in zip(bins, own, strict=True)]
                    for own in weights
                ]
            )
        likelihoods = np.swapaxes(by_coefficient, 0, 1)
        likelihoods[:, :, ~self._design.any(axis=0)] = 1  # flat if the sets do not vary it, which no sample would show
        return np.column_stack(log_evidence), likelihoods

    def posteriors(self, classes: Floats) -> Floats:
        """Set × threshold, from this session alone. `classes` is the posterior of shape × roughness."""
        total: Floats = np.zeros(self._likelihoods.shape[1:])
        for sd, shape_weights in zip(_ROUGHNESS_SDS, classes.T, strict=True):
            sample = self._sample(sd)
            weights = shape_weights[:, None] * special.softmax(sample.log_weights, axis=1)
            histograms = np.array([[np.bincount(at, each, total.shape[1]) for at in sample.places] for each in weights])
            # Dividing by a set's own part leaves what the other sets say about it.
            total += (self._smoothed(histograms / sample.smoothed, sd) * self._likelihoods).sum(axis=0)
        return np.asarray(total / total.sum(axis=1, keepdims=True))

    def _smoothed(self, by_threshold: Floats, sd: float) -> Floats:
        return np.asarray(ndimage.gaussian_filter1d(by_threshold, sd / self._step, mode="reflect"))

    def _sample(self, roughness_sd: float) -> _Sample:
        weighted = self._design.T / (self._sds**2 + roughness_sd**2)
        covariance = np.linalg.inv(weighted @ self._design + np.diag(_PLANE_PRIOR_SDS**-2))
        factor, points = np.linalg.cholesky(covariance), _standard_normal_points()
        planes = covariance @ weighted @ self._medians + points @ factor.T
        log_ratios = (points**2 - (planes / _PLANE_PRIOR_SDS) ** 2).sum(axis=1) / 2 + np.log(factor.diagonal()).sum()
        places, smoothed = (
            _nearest(self._grid.log_axis, self._design @ planes.T),
            self._smoothed(self._likelihoods, roughness_sd),
        )
        by_set = (own.take(place, axis=1) for own, place in zip(np.log(smoothed).swapaxes(0, 1), places, strict=True))
        return _Sample(planes, places, smoothed, sum(by_set, log_ratios))


def log_evidence_in_study(surfaces: Iterable[JndSurface]) -> Floats:
    """Session × shape × roughness. For the shapes, each coefficient's prior is what the other sessions suggest.

    The roughness is judged on each session alone. If all people depart from a plane in the same way, their planes agree
    better than random departures allow, and that would wrongly rule out a rough surface.
    """
    alone, likelihoods = map(np.array, zip(*(surface.evidence() for surface in surfaces), strict=True))
    log_evidence = alone.copy()
    departures = (_COEFFICIENT_BINS - _COEFFICIENT_BINS[:, None]) / _BETWEEN_SESSION_SDS[:, None, None]
    about_mean = np.vstack(special.softmax((-0.5 * departures**2).clip(-100), axis=-1))  # tinier numbers are slow
    for coefficient, sd in enumerate(_PLANE_PRIOR_SDS):
        wide = special.softmax(-0.5 * (_COEFFICIENT_BINS / sd) ** 2)
        given_usual = (1 - _OUTLIER_SHARE) * about_mean + _OUTLIER_SHARE * wide
        for shape, roughness in np.ndindex(log_evidence.shape[1:]):
            own = likelihoods[:, shape, roughness, coefficient]
            priors, _ = pooled_priors(own, given_usual, np.tile(wide, len(_BETWEEN_SESSION_SDS)))
            log_evidence[:, shape, roughness] += np.log((own * priors).sum(axis=1))
    by_shape, by_shape_alone = (
        special.logsumexp(each, axis=2, b=ROUGHNESS_PRIOR, keepdims=True) for each in (log_evidence, alone)
    )
    return np.asarray(alone + by_shape - by_shape_alone)


def _nearest(axis: Floats, values: Floats) -> Integers:
    return np.asarray(np.rint((values - axis[0]) / (axis[1] - axis[0])).clip(0, len(axis) - 1), np.intp)


@cache
def _standard_normal_points() -> Floats:
    """Hammersley's points, which cover the space more evenly than random ones."""
    from scipy.stats import qmc

    others = qmc.Halton(2, scramble=False).random(_SAMPLE_SIZE + 1)[1:]
    return np.asarray(special.ndtri(np.column_stack([(np.arange(_SAMPLE_SIZE) + 0.5) / _SAMPLE_SIZE, others])))
