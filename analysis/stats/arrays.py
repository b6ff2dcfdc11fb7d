"""Thresholds as arrays: a cube for the ANOVAs, and a list of observations for the fits."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from analysis.common.schema import Integers, with_censoring, without_fully_censored_conditions
from stimuli.luminance import Floats


class Observations(NamedTuple):
    """One entry for each threshold or bound."""

    person: Integers
    speeds_deg_s: Floats
    exposures_s: Floats
    values: Floats
    sides: Integers
    """The side of censoring: 1 for "at least", -1 for "at most", and 0 for a threshold."""
    condition_dummies: Floats
    """A column of ones and zeros for each condition but the first."""

    @classmethod
    def of(cls, thresholds: pd.DataFrame, column: str = "threshold") -> "Observations":
        rows = without_fully_censored_conditions(with_censoring(thresholds, column))
        numbers = (each.to_numpy(float) for each in (rows.speed_deg_s, rows.exposure_ms / 1000, rows.value))
        return cls._make(
            [pd.factorize(rows.participant)[0], *numbers, rows.side.to_numpy(), dummies(rows.condition)[:, 1:]]
        )

    def where(self, chosen: NDArray[np.bool_]) -> "Observations":
        return Observations._make([each[chosen] for each in self])


def dummies(labels: "pd.Series[Any]") -> Floats:
    """A column of ones and zeros for each label, in sorted order."""
    return pd.get_dummies(labels).to_numpy(float)


@dataclass(frozen=True)
class ThresholdCube:
    """Participants by speeds by exposures, with NaN where there is no threshold."""

    values: Floats
    participants: list[str]
    speeds_deg_s: Floats
    exposures_ms: Floats

    @classmethod
    def of(cls, thresholds: pd.DataFrame, column: str) -> "ThresholdCube":
        axes = [pd.factorize(thresholds[name], sort=True) for name in ("participant", "speed_deg_s", "exposure_ms")]
        values = np.full([len(levels) for _, levels in axes], np.nan)
        values[tuple(codes for codes, _ in axes)] = thresholds[column].to_numpy(float)
        return cls(values, list(axes[0][1]), np.array(axes[1][1], float), np.array(axes[2][1], float))

    def observations(self) -> Observations:
        person, speed, exposure = places = np.nonzero(~np.isnan(self.values))
        numbers = self.speeds_deg_s[speed], self.exposures_ms[exposure] / 1000, self.values[places]
        return Observations(person, *numbers, np.zeros_like(person), np.empty((len(person), 0)))
