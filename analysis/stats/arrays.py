"""Thresholds as arrays: a cube for the ANOVAs, and a list of observations for the fits."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy import linalg

from analysis.common.schema import (
    CELL,
    FACTORS,
    UNKNOWN,
    Bools,
    Integers,
    exposure_levels,
    with_censoring,
    without_fully_censored_conditions,
)
from analysis.stats.mixed_model import (
    RANK_TOLERANCE,
    MixedModelFit,
    RandomEffects,
    by_participant,
    fit_mixed_model,
    is_identified_without_anyone,
)
from experiment.sets import NOMINAL_RATE_HZ, exposure_at_ms
from stimuli.luminance import Floats

_MAX_SHARE_ONLY_BOUNDS = 0.25  # of the participants. With more, the fit depends on the assumed distribution.
# Each term's powers of speed (deg/s) and exposure (s).
TERM_POWERS = {
    "intercept": (0, 0),
    "speed": (1, 0),
    "exposure": (0, 1),
    "speed:exposure": (1, 1),
    "speed²": (2, 0),
    "exposure²": (0, 2),
}


def design_matrix(terms: Sequence[str], speed_deg_s: ArrayLike, exposure_s: ArrayLike) -> Floats:
    speed, exposure = np.asarray(speed_deg_s, float), np.asarray(exposure_s, float)
    return np.stack([speed ** TERM_POWERS[term][0] * exposure ** TERM_POWERS[term][1] for term in terms], axis=-1)


class Observations(NamedTuple):
    """One entry for each threshold or bound."""

    person: NDArray[Any]
    speeds_deg_s: Floats
    exposures_ms: Floats
    """For a shutter angle, its exposure at the nominal rate. `fit_surface` replaces that with a better one."""
    shutters_deg: Floats
    values: Floats
    sides: Integers
    """The side of censoring: 1 for "at least", -1 for "at most", and 0 for a threshold."""
    conditions: NDArray[np.str_]
    groups: NDArray[np.str_]

    @classmethod
    def of(cls, thresholds: pd.DataFrame, column: str = "threshold") -> "Observations":
        return cls.of_known(without_fully_censored_conditions(with_censoring(thresholds, column)))

    @classmethod
    def of_known(cls, rows: pd.DataFrame) -> "Observations":
        """`rows` come from `with_censoring`."""
        person, conditions, groups = (rows[name].to_numpy(str) for name in ("participant", *FACTORS))
        numbers = (rows[name].to_numpy(float) for name in (*CELL, "value"))
        return cls._make([person, *numbers, rows.side.to_numpy(int), conditions, groups]).at_rates(NOMINAL_RATE_HZ)

    @classmethod
    def of_array(cls, cells: Floats, values: Floats) -> "Observations":
        """`values` is participants by sets, with NaN where there is none. `cells` has a row for each set."""
        person, place = np.nonzero(~np.isnan(values))
        unnamed, sides = np.full(len(person), ""), np.zeros_like(person)
        return cls._make([person, *cells[place].T, values[person, place], sides, unnamed, unnamed]).at_rates(
            NOMINAL_RATE_HZ
        )

    def at_rates(self, rates_hz: float | Floats) -> "Observations":
        """With the exposures that the shutter angles give at these rates."""
        at_rates_ms = exposure_at_ms(rates_hz, 0, self.shutters_deg)
        return self._replace(exposures_ms=np.where(self.shutters_deg > 0, at_rates_ms, self.exposures_ms))

    @property
    def by_angle(self) -> bool:
        return bool(self.shutters_deg.any())

    def where(self, chosen: Bools) -> "Observations":
        return Observations._make([each[chosen] for each in self])

    @property
    def sets(self) -> Integers:
        """A number for each pair of speed and exposure."""
        # Angles become negative numbers, so that none can be taken for an exposure time.
        exposures = np.where(self.shutters_deg > 0, UNKNOWN - self.shutters_deg, self.exposures_ms)
        pairs = self.speeds_deg_s + 1j * exposures  # these sort many times faster than rows do
        return np.unique(pairs, return_inverse=True)[1]

    def is_measured(self, cells: NDArray[Any]) -> Bools:
        """Whether the row's cell has two people's thresholds. Its mean then stays finite when one is left out."""
        person = np.unique(self.person, return_inverse=True)[1]
        measured_cells, _ = np.unique([cells[self.sides == 0], person[self.sides == 0]], axis=1)
        return np.asarray(np.bincount(measured_cells, minlength=cells.max() + 1)[cells] > 1)

    def can_test(self, design: Floats) -> bool:
        """Whether the thresholds identify it without the bounds, and without any one participant."""
        return is_identified_without_anyone(design[self.sides == 0], self.person[self.sides == 0])

    def design(self, terms: Sequence[str]) -> Floats:
        return design_matrix(terms, self.speeds_deg_s, self.exposures_ms / 1000)

    def many_have_only_bounds(self) -> bool:
        """In any one group, or in a study with no groups."""
        if not self.sides.any():
            return False
        has_only_bounds = pd.Series(self.sides != 0).groupby([self.groups, self.person]).all()
        return bool(has_only_bounds.groupby(level=0).mean().max() > _MAX_SHARE_ONLY_BOUNDS)

    def random_terms(self) -> list[str]:
        """The plane's terms that two or more people's own rows identify.

        People who have only bounds would get their slopes by extrapolating from the others' levels to theirs. So where
        there are many, all share their slopes.
        """
        terms, ranks = list[str](), self._ranks([])
        for term in ("intercept",) if self.many_have_only_bounds() else ("intercept", "speed", "exposure"):
            if ((larger := self._ranks([*terms, term])) > ranks).sum() > 1:
                terms, ranks = [*terms, term], larger
        return terms

    def residual_df(self) -> int:
        """What is left if each person gets a plane of their own."""
        return len(self.values) - int(self._ranks(self.random_terms()).sum())

    def _ranks(self, terms: Sequence[str]) -> Integers:
        """Of each person's own design."""
        if not terms:
            return np.zeros(1, int)
        design = self.design(terms)
        scaled = design / np.abs(design).max(axis=0).clip(1e-300)
        return np.asarray(np.linalg.matrix_rank(by_participant(scaled, self.person), tol=RANK_TOLERANCE))

    def usable_rows(self, coefficients: int) -> Bools:
        """A bound's probability needs a residual SD, so bounds count only beside more thresholds than coefficients."""
        return np.asarray((self.sides == 0) | ((self.sides == 0).sum() > coefficients))

    def fit(self, design: Floats, *, needs_variances: bool = False) -> MixedModelFit:
        """Each participant has their own intercept, slopes and differences between the conditions."""
        if not (is_usable := self.usable_rows(design.shape[1])).all():
            return self.where(is_usable).fit(design[is_usable], needs_variances=needs_variances)
        random = RandomEffects(design[:, :0], design[:, :0])
        if terms := self.random_terms():
            conditions = dummies(self.conditions)
            random = RandomEffects(self.design(terms), conditions @ linalg.helmert(conditions.shape[1]).T)
        return fit_mixed_model(design, random, self.values, self.sides, self.person, needs_variances=needs_variances)


def dummies(labels: NDArray[Any]) -> Floats:
    """A column of ones and zeros for each label, in sorted order."""
    return np.asarray(labels[:, None] == np.unique(labels), float)


@dataclass(frozen=True)
class ThresholdCube:
    """Participants by speeds by exposures, with NaN where there is no threshold."""

    values: Floats
    participants: list[str]
    speeds_deg_s: Floats
    exposures: Floats
    """In ms, or else shutter angles."""
    by_angle: bool = False

    @classmethod
    def of(cls, thresholds: pd.DataFrame, column: str) -> "ThresholdCube":
        """The thresholds are one of the `exposure_families`."""
        factors = thresholds.participant, thresholds.speed_deg_s, exposure_levels(thresholds)
        axes = [pd.factorize(factor, sort=True) for factor in factors]
        values = np.full([len(levels) for _, levels in axes], np.nan)
        values[tuple(codes for codes, _ in axes)] = thresholds[column].to_numpy(float)
        people, speeds_deg_s, exposures = (levels for _, levels in axes)
        by_angle = bool(thresholds.shutter_deg.any())
        return cls(values, list(people), np.array(speeds_deg_s, float), np.array(exposures, float), by_angle)

    def exposure_at(self, column: int) -> tuple[float, float]:
        """Its time and its angle."""
        return (0.0, float(self.exposures[column])) if self.by_angle else (float(self.exposures[column]), 0.0)
