"""Fit the plane through the rates at which the sets lose the stated points."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from analysis.common.schema import CELL, UNKNOWN
from analysis.models import COEFFICIENT_OF_TERM, in_model_order, missing_term_notes, model_notes
from analysis.ratings.notes import RatingModelCaution
from analysis.ratings.panel import Criterion, RatedSet
from analysis.ratings.scores import jackknife_departures
from analysis.stats.arrays import Observations
from analysis.stats.surfaces import SurfaceFit, fit_surface
from critfps import MeasuredRange, Model
from critfps.common.notes import Note
from critfps.model.plane import DataSource
from experiment.sets import exposure_at_ms
from experiment.study.rates import SAME_RATE_HZ

_FIT = "least squares through the sets' thresholds, and jackknife intervals over raters"


@dataclass(frozen=True)
class RatingModel:
    condition: str
    group: str
    sets: list[RatedSet]
    """Those in the fit."""
    plane: SurfaceFit
    model: Model
    cautions: list[Note]

    @property
    def name(self) -> str:
        return ", ".join(filter(None, [self.condition, self.group]))


def fit_rating_model(
    rated: Sequence[RatedSet], criterion: Criterion, source: DataSource, provenance: Mapping[str, object]
) -> RatingModel | None:
    """`rated` are one panel's sets under one condition. None if no set has both a threshold and a speed."""
    with_speed = [each for each in rated if each.threshold > 0 and each.cell[0] != UNKNOWN]
    if not with_speed:
        return None
    knows_exposure = any(each.cell[1] != UNKNOWN for each in with_speed)
    usable = [each for each in with_speed if each.cell[1] != UNKNOWN or not knows_exposure]
    reference_hz = max(each.best_level for each in usable)
    sets = [each for each in usable if each.best_level == reference_hz]
    cells, thresholds_hz = np.array([each.cell for each in sets]).clip(0), np.array([each.threshold for each in sets])
    plane = fit_surface(Observations.of_array(cells, thresholds_hz[None]))
    cautions = [
        *([] if knows_exposure else [RatingModelCaution.NO_EXPOSURE()]),
        *missing_term_notes(plane, pd.DataFrame(cells, columns=CELL), ["speed", *["exposure"] * knows_exposure]),
        *_cautions(rated, sets, plane.thresholds_hz(*cells.T).tolist()),
    ]
    condition, group = sets[0].condition, sets[0].group
    named = {key: name for key, name in (("condition", condition), ("group", group)) if name}
    exposures_ms = exposure_at_ms(thresholds_hz, cells[:, 1], cells[:, 2])
    model = Model(
        intercept_hz=plane.coefficient("intercept"),
        exposure_hz_per_s=plane.coefficient("exposure"),
        speed_hz_per_deg_s=plane.coefficient("speed"),
        source=source,
        measured_range=MeasuredRange(
            speed_deg_s=(cells[:, 0].min(), cells[:, 0].max()), exposure_ms=(exposures_ms.min(), exposures_ms.max())
        ),
        task="rating",
        reference_hz=reference_hz,
        rating_loss=criterion.loss,
        rating_scale=criterion.scale,
        participants=len({person for each in sets for person in each.raters}),
        provenance={"fit": _FIT, "thresholds": len(sets), "fitted_by": "critfps", **provenance, **named},
        notes=model_notes(cautions, named),
        **_errors(plane, sets, criterion.loss),
    )
    return RatingModel(condition, group, sets, plane, model, cautions)


def _errors(plane: SurfaceFit, sets: Sequence[RatedSet], loss: float) -> dict[str, Any]:
    """The model's `covariance` and `intervals_95`. They are over raters, and hold for these sets."""
    curves = [each.curve for each in sets if each.curve]
    refits_hz = np.array([[1000 / curve.flaw_at_ms(loss, cost) for cost in curve.refit_costs] for curve in curves])
    if np.isnan(refits_hz).any():
        return {}
    departures = jackknife_departures(np.linalg.lstsq(plane.data.design(plane.terms), refits_hz)[0].T)
    halves = special.stdtrit(min(curve.df for curve in curves), 0.975) * np.linalg.norm(departures, axis=0)
    intervals = {
        COEFFICIENT_OF_TERM[term]: (plane.coefficient(term) - half, plane.coefficient(term) + half)
        for term, half in zip(plane.terms, halves, strict=True)
    }
    return {"covariance": in_model_order(departures.T @ departures, plane.terms), "intervals_95": intervals}


def _cautions(rated: Sequence[RatedSet], sets: Sequence[RatedSet], fitted_hz: Sequence[float]) -> Iterator[Note]:
    if bounds := sum(each.bound > 0 for each in rated):
        yield RatingModelCaution.BOUNDS(count=bounds, total=len(rated))
    if left_out := sum(each.threshold > 0 for each in rated) - len(sets):
        yield RatingModelCaution.LEFT_OUT(count=left_out, rate_hz=sets[0].best_level)
    if misfits := sum(each.misfits for each in sets):
        yield RatingModelCaution.MISFITS(count=misfits, total=len(sets))
    misses = [
        (abs(hz - each.threshold), each.name)
        for each, hz in zip(sets, fitted_hz, strict=True)
        if hz < each.low - SAME_RATE_HZ or hz > each.high + SAME_RATE_HZ
    ]
    if misses:
        yield RatingModelCaution.PLANE_MISFIT(miss_hz=max(misses)[0], name=max(misses)[1])
