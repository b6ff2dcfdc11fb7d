"""The posterior over a threshold surface, by expectation propagation.

An answer is detected with probability lapse + (1 - 2 lapse) Φ((threshold - rate) / spread), with both rates as the
surface's heights. In a comparison, it starts from a half. Within each component of the prior, every answer is
approximated by a normal factor (a site), and the sites are refitted as answers arrive. So an early wrong key, which a
one-pass filter would keep believing, is revised away. Arrays have the components on their first axis.

A bias for one showing adds a z score to the share right, with the sign of the trial's order. That is matched exactly at
the guess rate and at the threshold, which keeps the function's form.
"""

import math

import numpy as np
from scipy.special import ndtr, ndtri

from experiment.procedures.surface import LAPSE_RATE, Surface
from stimuli.luminance import Floats

_DAMPING = 0.6  # undamped parallel updates of the sites can oscillate
_SETTLED = 1e-5
_MAX_SWEEPS = 300
_ATTENTIVE = 1 - 2 * LAPSE_RATE  # the share of the psychometric function's range that lapses leave


def _density(z: Floats) -> Floats:
    return np.asarray(np.exp(-0.5 * z * z) / math.sqrt(math.tau))


def _floor_and_rise(guess_rates: Floats) -> tuple[Floats, Floats]:
    return LAPSE_RATE + _ATTENTIVE * guess_rates, _ATTENTIVE * (1 - guess_rates)


class SurfacePosterior:
    def __init__(self, surface: Surface) -> None:
        self._surface = surface
        self._prior_weights, spreads, self._order_biases, self._prior_sds = surface.prior()
        self._spread_variances = spreads[:, None] ** 2
        components, size = self._prior_sds.shape
        self._prior_precision = np.eye(size) / self._prior_sds[:, None] ** 2
        self._features = np.empty((0, size))
        self._heights = np.empty((components, 0))
        self._guess_rates = np.empty((components, 0))
        self._signs = np.empty(0)
        self._site_precisions = np.empty((components, 0))
        self._site_shifts = np.empty((components, 0))
        self._solve()
        self._weights = self._prior_weights

    def add(self, features: Floats, rates_hz: Floats, detected: Floats, orders: Floats | float = 0) -> None:
        """Take answers (1 where detected, else 0), and make one pass over the sites.

        An order is 1 where the right answer is "second", and -1 where it is "first".
        """
        blank, guess_rate = np.zeros((len(self._weights), len(rates_hz))), self._surface.guess_rate
        biases = blank + self._order_biases[:, None] * orders
        guess_rates, at_threshold = (ndtr(ndtri(share) + biases) for share in (guess_rate, (1 + guess_rate) / 2))
        shifts = np.sqrt(self._spread_variances) * ndtri((at_threshold - guess_rates) / (1 - guess_rates))
        self._features = np.vstack([self._features, features])
        self._heights = np.hstack([self._heights, self._surface.height_of(rates_hz) - shifts])
        self._guess_rates = np.hstack([self._guess_rates, guess_rates])
        self._signs = np.append(self._signs, 2 * detected - 1)
        self._site_precisions = np.hstack([self._site_precisions, blank])
        self._site_shifts = np.hstack([self._site_shifts, blank])
        steps = np.full(len(self._signs), _DAMPING)
        steps[-1] = 1
        self._sweep(steps)

    def settle(self) -> None:
        """Refit the sites until the estimate stops moving. Choosing trials can do without."""
        for sweep in range(_MAX_SWEEPS):
            before = self._weights @ self._means
            self._sweep(np.array(_DAMPING / (1 + sweep / 20)))  # shrinking steps end any oscillation
            if np.abs(self._weights @ self._means - before).max() < _SETTLED:
                break

    def _solve(self) -> None:
        weighted = self._features.T * self._site_precisions[:, None, :]
        self._precisions = self._prior_precision + weighted @ self._features
        self._covariances = np.linalg.inv(self._precisions)
        self._shifts = self._site_shifts @ self._features
        self._means = np.einsum("cij,cj->ci", self._covariances, self._shifts)

    def _marginals(self, features: Floats) -> tuple[Floats, Floats]:
        variances = np.einsum("cpi,pi->cp", features @ self._covariances, features)
        return self._means @ features.T, variances

    def _sweep(self, steps: Floats) -> None:
        means, variances = self._marginals(self._features)
        # The cavity is the belief about an answer's threshold without that answer.
        cavity_variances = 1 / (1 / variances - self._site_precisions)
        cavity_means = cavity_variances * (means / variances - self._site_shifts)
        scales = np.sqrt(cavity_variances + self._spread_variances)
        z = self._signs * (cavity_means - self._heights) / scales
        floors, rises = _floor_and_rise(self._guess_rates)
        likelihoods = np.where(self._signs > 0, floors, LAPSE_RATE) + rises * ndtr(z)

        per_answer = (
            2 * np.log(likelihoods)
            + cavity_means**2 / cavity_variances
            - means**2 / variances
            + np.log(cavity_variances / variances)
        )
        log_evidence = 0.5 * (
            per_answer.sum(axis=1) + (self._shifts * self._means).sum(axis=1) - np.linalg.slogdet(self._precisions)[1]
        ) - np.log(self._prior_sds).sum(axis=1)
        weights = self._prior_weights * np.exp(log_evidence - log_evidence.max())
        self._weights = weights / weights.sum()

        ratio = rises * _density(z) / likelihoods
        slopes = self._signs * ratio / scales
        # A likely lapse would widen the belief. Holding it at zero keeps every covariance valid.
        curvatures = np.maximum(ratio * (z + ratio), 0) / scales**2
        shrink = 1 - cavity_variances * curvatures
        self._site_precisions += steps * (curvatures / shrink - self._site_precisions)
        self._site_shifts += steps * ((slopes + cavity_means * curvatures) / shrink - self._site_shifts)
        self._solve()

    def mean_and_sd_hz(self, features: Floats) -> tuple[Floats, Floats]:
        means, variances = self._marginals(features)
        mean = self._weights @ means
        sd, rate_hz_of = np.sqrt(self._weights @ (variances + (means - mean) ** 2)), self._surface.rate_hz_of
        return rate_hz_of(mean), (rate_hz_of(mean + sd) - rate_hz_of(mean - sd)) / 2

    def quantile_hz(self, features: Floats, probability: float) -> Floats:
        means, variances = self._marginals(features)
        sds = np.sqrt(variances)
        low, high = (means - 8 * sds).min(axis=0), (means + 8 * sds).max(axis=0)
        for _ in range(40):
            middle = (low + high) / 2
            below = self._weights @ ndtr((middle - means) / sds) < probability
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        return self._surface.rate_hz_of(low)

    @property
    def spread(self) -> float:
        return float(self._weights @ np.sqrt(self._spread_variances[:, 0]))

    def expected_gains(self, points: Floats, rates_hz: Floats, targets: Floats) -> Floats:
        """For each point and rate, by how much an answer is expected to cut the targets' summed variance.

        That is |Cov(targets, answer)|² / Var(answer), which a mixture of normals gives in closed form.
        """
        means, variances = self._marginals(points)
        scales = np.sqrt(variances + self._spread_variances)[:, :, None]
        z = (means[:, :, None] - self._surface.height_of(rates_hz)) / scales
        weights = self._weights[:, None, None]
        floor, rise = _floor_and_rise(np.array(self._surface.guess_rate))
        p_detected = weights * (floor + rise * ndtr(z))
        sensitivity = weights * rise * _density(z) / scales
        within = (points @ self._covariances @ targets.T).transpose(1, 2, 0) @ sensitivity.transpose(1, 0, 2)
        between = targets @ (self._means - self._weights @ self._means).T @ p_detected.transpose(1, 0, 2)
        p = p_detected.sum(axis=0)
        return np.asarray(((within + between) ** 2).sum(axis=1) / (p * (1 - p)))
