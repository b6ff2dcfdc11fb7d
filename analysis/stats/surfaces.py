"""Fit the plane (Bachhuber 2019, equation 5.28), and compare it with richer surfaces by cross-validation."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from analysis.common.schema import Integers
from analysis.stats.arrays import TERM_POWERS, Observations, design_matrix
from analysis.stats.mixed_model import MixedModelFit, is_identified
from stimuli.luminance import Floats

PLANE = ("intercept", "speed", "exposure")
INTERACTION = (*PLANE, "speed:exposure")
SURFACES = {"plane": PLANE, "interaction": INTERACTION, "quadratic": tuple(TERM_POWERS)}


@dataclass(frozen=True)
class SurfaceFit:
    terms: list[str]
    """Those of the requested terms that the sets identify."""
    regression: MixedModelFit
    data: Observations
    """What it was fitted to."""

    def coefficient(self, term: str) -> float:
        return float(self.regression.coefficients[self.terms.index(term)]) if term in self.terms else 0.0

    def interval(self, term: str) -> tuple[float, float] | None:
        return self.regression.interval(self.terms.index(term)) if term in self.terms else None

    def predict(self, speed_deg_s: ArrayLike, exposure_s: ArrayLike) -> Floats:
        return design_matrix(self.terms, speed_deg_s, exposure_s) @ self.regression.coefficients

    def thresholds_hz(self, speed_deg_s: ArrayLike, exposure_ms: ArrayLike, shutter_deg: ArrayLike) -> Floats:
        """A plane's, for sets of either kind."""
        at_time_hz = self.predict(speed_deg_s, np.divide(exposure_ms, 1000))
        return threshold_with_angle_hz(at_time_hz, self.coefficient("exposure"), shutter_deg)


def threshold_with_angle_hz(without_hz: ArrayLike, exposure_hz_per_s: float, shutter_deg: ArrayLike) -> Floats:
    """Solve f = without + slope × (angle / 360) / f. Where no rate does, give the one that comes nearest."""
    half_hz, shares = np.divide(without_hz, 2), np.divide(shutter_deg, 360)
    return np.where(shares > 0, half_hz + np.sqrt((half_hz**2 + exposure_hz_per_s * shares).clip(0)), 2 * half_hz)


def _identified_terms(terms: Sequence[str], data: Observations) -> list[str]:
    kept: list[str] = []
    for term in terms:
        if is_identified(data.design([*kept, term])):
            kept.append(term)
    return kept


def fit_surface(data: Observations, terms: Sequence[str] = PLANE, *, needs_variances: bool = False) -> SurfaceFit:
    """`data` hold at least one threshold. A term that only bounds identify has no finite estimate, and is left out."""
    data = data.at_rates(float(np.median(data.values))) if data.by_angle else data
    kept = _identified_terms(terms, data.where(data.sides == 0))
    if data.sides.any() and kept != _identified_terms(terms, data):
        data = data.where(np.isin(data.sets, data.sets[data.sides == 0]))
    data = data.where(data.usable_rows(len(kept)))
    if data.by_angle and "exposure" in kept:
        data = _with_instrumented_exposures(data, kept)
    return SurfaceFit(kept, data.fit(data.design(kept), needs_variances=needs_variances), data)


def _with_instrumented_exposures(data: Observations, terms: Sequence[str]) -> Observations:
    """The first stage of two-stage least squares, in which `data` have every angle's exposure at one common rate.

    The exposure at a threshold shares that threshold's error, and would make the slope over exposure too steep. So only
    the part of it that the design predicts is used. The slope then rests on the sets' angles and times alone.
    """
    design, at_thresholds_ms = data.design(terms), data.at_rates(data.values).exposures_ms
    return data._replace(exposures_ms=design @ np.linalg.lstsq(design, at_thresholds_ms)[0])


@dataclass(frozen=True, kw_only=True)
class SurfaceScore:
    """RMS errors: of the fit, and leaving out one participant or one speed. NaN if the rest cannot fit the surface."""

    surface: str
    terms: list[str]
    fit_rms: float = math.nan
    participant_out_rms: float = math.nan
    participant_out_shape_rms: float = math.nan
    """After removing the left-out person's own intercept, which no surface can predict."""
    speed_out_rms: float = math.nan
    """Of the left-out speed's thresholds, after removing each person's intercept as the other speeds give it."""


def compare_surfaces(data: Observations) -> list[SurfaceScore]:
    """The first score is the plane's. A surface that adds no identified term gets NaN errors.

    `data` hold no bounds, because a prediction's error cannot be measured against one.
    """
    values, person = data.values, np.unique(data.person, return_inverse=True)[1]
    scores: list[SurfaceScore] = []
    for name, terms in SURFACES.items():
        fit = fit_surface(data, terms)
        if scores and fit.terms == scores[-1].terms:
            scores.append(SurfaceScore(surface=name, terms=fit.terms))
            continue
        design = data.design(fit.terms)
        errors = np.full(len(values), np.nan)
        if (jackknife_coefficients := fit.regression.jackknife_coefficients) is not None:
            errors = values - (design * jackknife_coefficients[person]).sum(axis=1)
        scores.append(
            SurfaceScore(
                surface=name,
                terms=fit.terms,
                fit_rms=_rms(values - design @ fit.regression.coefficients),
                participant_out_rms=_rms(errors),
                participant_out_shape_rms=_rms(errors - _mean_residuals(errors, person, person)),
                speed_out_rms=_speed_out_rms(design, data, person),
            )
        )
    return scores


def _speed_out_rms(design: Floats, data: Observations, person: Integers) -> float:
    errors = np.empty(len(design))
    for speed_deg_s in np.unique(data.speeds_deg_s):
        kept = data.speeds_deg_s != speed_deg_s
        if not kept.any() or not is_identified(design[kept]):
            return math.nan
        residuals = data.values - design @ data.where(kept).fit(design[kept]).coefficients
        errors[~kept] = residuals[~kept] - _mean_residuals(residuals[kept], person[kept], person[~kept])
    return _rms(errors)


def _mean_residuals(residuals: Floats, whose: Integers, wanted: Integers) -> Floats:
    """The mean residual of each wanted person, or 0 for one who has none."""
    size = max(whose.max(), wanted.max()) + 1
    return np.asarray(np.bincount(whose, residuals, size) / np.bincount(whose, None, size).clip(1))[wanted]


def _rms(errors: Floats) -> float:
    return float(np.sqrt(np.mean(errors**2)))
