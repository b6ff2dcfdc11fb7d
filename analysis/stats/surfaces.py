"""Fit the plane of equation 5.28, and compare it with richer surfaces."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from analysis.stats.cube import Cube, Floats
from analysis.stats.regression import Regression, is_identified, regress

# Each term's powers of speed (deg/s) and exposure (s).
_POWERS = {
    "intercept": (0, 0),
    "speed": (1, 0),
    "exposure": (0, 1),
    "speed:exposure": (1, 1),
    "speed²": (2, 0),
    "exposure²": (0, 2),
}
PLANE = ("intercept", "speed", "exposure")
INTERACTION = (*PLANE, "speed:exposure")
SURFACES = {"plane": PLANE, "interaction": INTERACTION, "quadratic": tuple(_POWERS)}


def design_matrix(terms: Sequence[str], speed_deg_s: ArrayLike, exposure_s: ArrayLike) -> Floats:
    speed, exposure = np.asarray(speed_deg_s, float), np.asarray(exposure_s, float)
    return np.stack([speed ** _POWERS[term][0] * exposure ** _POWERS[term][1] for term in terms], axis=-1)


@dataclass(frozen=True)
class SurfaceFit:
    terms: list[str]
    """Those of the terms asked for that the sets can tell apart."""
    regression: Regression

    def coefficient(self, term: str) -> float:
        return float(self.regression.coefficients[self.terms.index(term)]) if term in self.terms else 0.0

    def interval(self, term: str) -> tuple[float, float] | None:
        return self.regression.interval(self.terms.index(term)) if term in self.terms else None

    def predict_hz(self, speed_deg_s: ArrayLike, exposure_s: ArrayLike) -> Floats:
        return design_matrix(self.terms, speed_deg_s, exposure_s) @ self.regression.coefficients


def _identified_terms(terms: Sequence[str], speeds_deg_s: Floats, exposures_s: Floats) -> list[str]:
    kept: list[str] = []
    for term in terms:
        if is_identified(design_matrix([*kept, term], speeds_deg_s, exposures_s)):
            kept.append(term)
    return kept


def fit_surface(cube: Cube, terms: Sequence[str] = PLANE, *, quick: bool = False) -> SurfaceFit:
    """`cube` holds at least one threshold."""
    person, speeds_deg_s, exposures_s, values_hz = cube.observations()
    kept = _identified_terms(terms, speeds_deg_s, exposures_s)
    return SurfaceFit(kept, regress(design_matrix(kept, speeds_deg_s, exposures_s), values_hz, person, quick=quick))


@dataclass(frozen=True, kw_only=True)
class SurfaceScore:
    """RMS errors in Hz. NaN means that what is left of the design cannot fit the surface."""

    surface: str
    terms: list[str]
    fit_rms_hz: float = math.nan
    participant_out_rms_hz: float = math.nan
    participant_out_shape_rms_hz: float = math.nan
    """After removing the left-out person's own level, which no surface can predict."""
    speed_out_rms_hz: float = math.nan
    """Of the left-out speed's thresholds, after removing each person's level as the other speeds give it."""


def compare_surfaces(cube: Cube) -> list[SurfaceScore]:
    """The first score is the plane's. A surface that adds nothing which the sets can tell apart has no errors."""
    index, speeds_deg_s, exposures_s, values_hz = cube.observations()
    _, person = np.unique(index, return_inverse=True)
    scores: list[SurfaceScore] = []
    for name, terms in SURFACES.items():
        fit = fit_surface(cube, terms, quick=True)
        if scores and fit.terms == scores[-1].terms:
            scores.append(SurfaceScore(surface=name, terms=fit.terms))
            continue
        design = design_matrix(fit.terms, speeds_deg_s, exposures_s)
        errors_hz = np.full(len(values_hz), np.nan)
        if (without_each := fit.regression.without_each) is not None:
            errors_hz = values_hz - (design * without_each[person]).sum(axis=1)
        scores.append(
            SurfaceScore(
                surface=name,
                terms=fit.terms,
                fit_rms_hz=_rms(values_hz - design @ fit.regression.coefficients),
                participant_out_rms_hz=_rms(errors_hz),
                participant_out_shape_rms_hz=_rms(errors_hz - _levels_hz(errors_hz, person, person)),
                speed_out_rms_hz=_speed_out_rms_hz(design, values_hz, person, speeds_deg_s),
            )
        )
    return scores


def _speed_out_rms_hz(design: Floats, values_hz: Floats, person: NDArray[np.intp], speeds_deg_s: Floats) -> float:
    errors_hz = np.empty(len(values_hz))
    for speed_deg_s in np.unique(speeds_deg_s):
        kept = speeds_deg_s != speed_deg_s
        if not kept.any() or not is_identified(design[kept]):
            return math.nan
        residuals_hz = (
            values_hz - design @ regress(design[kept], values_hz[kept], person[kept], quick=True).coefficients
        )
        errors_hz[~kept] = residuals_hz[~kept] - _levels_hz(residuals_hz[kept], person[kept], person[~kept])
    return _rms(errors_hz)


def _levels_hz(residuals_hz: Floats, whose: NDArray[np.intp], wanted: NDArray[np.intp]) -> Floats:
    """The mean residual of each wanted person, or 0 for one who has none."""
    size = max(whose.max(), wanted.max()) + 1
    return np.asarray(np.bincount(whose, residuals_hz, size) / np.bincount(whose, None, size).clip(1))[wanted]


def _rms(errors_hz: Floats) -> float:
    return float(np.sqrt(np.mean(errors_hz**2)))
