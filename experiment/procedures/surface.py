"""The shape of, and the prior over, one participant's threshold surface.

    threshold = plane + interaction + curvature + each set's own departure

Every term is linear in its coefficients. The prior has no slope in either direction, so it cannot hand
back the published model. The surface's *height* is the rate, or for a forced choice a
logarithm of the difference in frame time.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from critfps.model.tasks import USUAL_JND_MS, frame_time_gap_ms, step_below_hz
from experiment.sets import StimulusSet, exposure_at_ms
from stimuli.luminance import Floats

LAPSE_RATE = 0.02
# Prior SDs in Hz, with speed and exposure scaled to run from -1 to 1.
_PRIOR_SDS_HZ = {"intercept": 20.0, "speed": 15.0, "exposure": 8.0, "interaction": 2.0}
# Discrete hyperpriors, as {value: weight}. The roughness is the SD of the curvature and of the sets' departures, and
# the spread is the SD of the psychometric function.
_ROUGHNESS_WEIGHTS = {0.7: 0.5, 1.6: 0.4, 4.5: 0.1}
SPREAD_WEIGHTS = {1.2: 0.08, 1.9: 0.22, 2.8: 0.32, 4.1: 0.23, 6.0: 0.1, 9.5: 0.05}

# The same for a forced choice, in natural logarithms of the JND. The published JNDs double from 15 to 45 deg/s.
_CHOICE_PLANE_SDS = [1.0, 0.5, 0.35]
_CHOICE_ROUGHNESS_WEIGHTS = {0.04: 0.4, 0.15: 0.4, 0.5: 0.2}
# On this scale, people's gentle curve is close to a cumulative normal with an SD of 0.75. The others are steeper.
_CHOICE_SPREAD_WEIGHTS = {0.06: 0.06, 0.11: 0.12, 0.18: 0.16, 0.28: 0.16, 0.45: 0.1, 0.75: 0.4}


@dataclass(frozen=True)
class Surface:
    sets: Sequence[StimulusSet]
    speed_range_deg_s: tuple[float, float]
    centre_hz: float
    guess_rate: float = 0.0
    """The task's share of detected trials far above the threshold."""
    scale: float = 1.0
    """How much wider than the thesis's the range of likely thresholds is."""
    spread_weights: Mapping[float, float] = field(default_factory=SPREAD_WEIGHTS.copy)
    order_bias_weights: Mapping[float, float] = field(default_factory=lambda: {0.0: 1.0})

    def features(self, speed_deg_s: ArrayLike, exposure_ms: ArrayLike, shutter_deg: ArrayLike) -> Floats:
        """One row a point: its height is the row times the coefficients.

        A shutter angle counts as its exposure in the middle of the rates. Each set's departure takes up the rest.
        """
        speeds, exposures, angles = np.atleast_1d(*np.array([speed_deg_s, exposure_ms, shutter_deg], float))
        set_speeds, set_exposures, set_angles = np.transpose([used.cell for used in self.sets])
        at_sets_ms = exposure_at_ms(self.centre_hz, set_exposures, set_angles)
        x = _scaled(speeds, *self.speed_range_deg_s)
        y = _scaled(exposure_at_ms(self.centre_hz, exposures, angles), at_sets_ms.min(), at_sets_ms.max())
        departures = np.zeros((len(speeds), len(self.sets)))
        for exposure, angle in set(zip(set_exposures, set_angles, strict=True)):
            rows = (exposures == exposure) & (angles == angle)
            columns = np.flatnonzero((set_exposures == exposure) & (set_angles == angle))
            columns = columns[np.argsort(set_speeds[columns])]
            for column in columns:  # between two sets, a point shares their departures
                departures[rows, column] = np.interp(speeds[rows], set_speeds[columns], 1.0 * (columns == column))
        return np.column_stack([np.ones_like(x), x, y, x * y, x * x - 0.5, y * y - 0.5, departures])

    def height_of(self, rates_hz: Floats) -> Floats:
        return rates_hz - self.centre_hz

    def rate_hz_of(self, heights: Floats) -> Floats:
        return self.centre_hz + heights

    @cached_property
    def set_features(self) -> Floats:
        return self.features(*np.transpose([used.cell for used in self.sets]))

    def prior(self) -> tuple[Floats, ...]:
        """A mixture of zero-mean normals: for each, its weight, spread and order bias, and the coefficients' SDs."""
        return self._mixture(list(_PRIOR_SDS_HZ.values()), _ROUGHNESS_WEIGHTS)

    def _mixture(self, first_sds: list[float], roughness_weights: Mapping[float, float]) -> tuple[Floats, ...]:
        """The roughness is the SD of every coefficient but the first ones."""
        priors = (roughness_weights, self.spread_weights, self.order_bias_weights)
        roughnesses, spreads, biases = np.array(list(product(*priors))).T
        weights = np.prod(list(product(*(prior.values() for prior in priors))), axis=1)
        sds = [first_sds + [each] * (self.set_features.shape[1] - len(first_sds)) for each in roughnesses]
        return weights, self.scale * spreads, biases, self.scale * np.array(sds)


@dataclass(frozen=True, kw_only=True)
class ChoiceSurface(Surface):
    """The height is 0 at the usual JND, and rises with the rate. The reference itself has no height."""

    reference_hz: float
    spread_weights: Mapping[float, float] = field(default_factory=_CHOICE_SPREAD_WEIGHTS.copy)

    def height_of(self, rates_hz: Floats) -> Floats:
        return np.asarray(-np.log(frame_time_gap_ms(rates_hz, self.reference_hz) / USUAL_JND_MS))

    def rate_hz_of(self, heights: Floats) -> Floats:
        return np.asarray(step_below_hz(self.reference_hz, USUAL_JND_MS * np.exp(-heights)))

    def prior(self) -> tuple[Floats, ...]:
        return self._mixture(_CHOICE_PLANE_SDS, _CHOICE_ROUGHNESS_WEIGHTS)


def _scaled(values: Floats, low: float, high: float) -> Floats:
    return (2 * values - low - high) / (high - low) if high > low else np.zeros_like(values)
