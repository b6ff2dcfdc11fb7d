"""Thresholds as an array of participants by speeds by exposures, with NaN where there is none."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Cube:
    values_hz: Floats
    participants: list[str]
    speeds_deg_s: Floats
    exposures_ms: Floats

    @classmethod
    def of(cls, thresholds: pd.DataFrame, column: str) -> "Cube":
        axes = [pd.factorize(thresholds[name], sort=True) for name in ("participant", "speed_deg_s", "exposure_ms")]
        values_hz = np.full([len(levels) for _, levels in axes], np.nan)
        values_hz[tuple(codes for codes, _ in axes)] = thresholds[column].to_numpy(float)
        return cls(values_hz, list(axes[0][1]), np.array(axes[1][1], float), np.array(axes[2][1], float))

    def observations(self) -> tuple[NDArray[np.intp], Floats, Floats, Floats]:
        """For each threshold: its participant's index, speed (deg/s), exposure (s) and value (Hz)."""
        person, speed, exposure = np.nonzero(~np.isnan(self.values_hz))
        values_hz = self.values_hz[person, speed, exposure]
        return person, self.speeds_deg_s[speed], self.exposures_ms[exposure] / 1000, values_hz
