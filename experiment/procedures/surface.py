"""The shape of, and the prior over, one participant's threshold surface.

    threshold = plane + interaction + curvature + each set's own departure

Every term is linear in its coefficients. The prior has no slope in either direction, so it cannot hand
back the published model.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

from experiment.study.sets import StimulusSet

Floats = NDArray[np.float64]

LAPSE_RATE = 0.02
# Prior SDs in Hz, with speed and exposure scaled to run from -1 to 1.
_LEVEL_SD_HZ, _SPEED_SD_HZ, _EXPOSURE_SD_HZ, _INTERACTION_SD_HZ = 20.0, 15.0, 8.0, 2.0
# How far the surface bends and its sets stray, and how noisy the answers are, is weighed from the data.
_ROUGHNESS_WEIGHTS = {0.7: 0.5, 1.6: 0.4, 4.5: 0.1}
SPREAD_WEIGHTS = {1.2: 0.08, 1.9: 0.22, 2.8: 0.32, 4.1: 0.23, 6.0: 0.1, 9.5: 0.05}


@dataclass(frozen=True)
class Surface:
    sets: Sequence[StimulusSet]
    speed_range_deg_s: tuple[float, float]
    centre_hz: float
    chance: float = 0.0
    """The task's share of detected trials far above the threshold."""
    scale: float = 1.0
    """How much wider than the thesis's the range of likely thresholds is."""
    spread_weights: Mapping[float, float] = field(default_factory=SPREAD_WEIGHTS.copy)

    def features(self, speed_deg_s: ArrayLike, exposure_ms: ArrayLike) -> Floats:
        """One row a point: its threshold is `centre_hz` plus the row times the coefficients."""
        speeds, exposures = np.atleast_1d(np.asarray(speed_deg_s, float), np.asarray(exposure_ms, float))
        set_speeds = np.array([used.speed_deg_s for used in self.sets])
        set_exposures = np.array([used.exposure_ms for used in self.sets])
        x = _scaled(speeds, *self.speed_range_deg_s)
        y = _scaled(exposures, set_exposures.min(), set_exposures.max())
        departures = np.zeros((len(speeds), len(self.sets)))
        for exposure in np.intersect1d(exposures, set_exposures):
            rows, columns = exposures == exposure, np.flatnonzero(set_exposures == exposure)
            columns = columns[np.argsort(set_speeds[columns])]
            for column in columns:  # between two sets, a point shares their departures
                departures[rows, column] = np.interp(speeds[rows], set_speeds[columns], 1.0 * (columns == column))
        return np.column_stack([np.ones_like(x), x, y, x * y, x * x - 0.5, y * y - 0.5, departures])

    @property
    def set_features(self) -> Floats:
        return self.features([used.speed_deg_s for used in self.sets], [used.exposure_ms for used in self.sets])

    def prior(self) -> tuple[Floats, Floats, Floats]:
        """A mixture of zero-mean normals: for each, its weight, the answers' spread and the coefficients' SDs."""
        plane_sds_hz = [_LEVEL_SD_HZ, _SPEED_SD_HZ, _EXPOSURE_SD_HZ, _INTERACTION_SD_HZ]
        weights, spreads_hz, sds_hz = [], [], []
        for roughness_hz, roughness_weight in _ROUGHNESS_WEIGHTS.items():
            for spread_hz, spread_weight in self.spread_weights.items():
                weights.append(roughness_weight * spread_weight)
                spreads_hz.append(spread_hz)
                sds_hz.append(plane_sds_hz + [roughness_hz] * (2 + len(self.sets)))
        return np.array(weights), self.scale * np.array(spreads_hz), self.scale * np.array(sds_hz)


def _scaled(values: Floats, low: float, high: float) -> Floats:
    return (2 * values - low - high) / (high - low) if high > low else np.zeros_like(values)
