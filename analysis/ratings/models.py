"""Fit the plane through the rates at which the sets lose the stated points."""

import statistics
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import astuple, dataclass, replace
from itertools import product

import numpy as np
import pandas as pd
from scipy import special

from analysis.common.schema import CELL, UNKNOWN
from analysis.models import COEFFICIENT_OF_TERM, in_model_order, missing_term_notes, model_notes
from analysis.ratings.notes import RatingModelCaution
from analysis.ratings.rated_sets import Criterion, RatedSet
from analysis.stats.arrays import Observations, design_matrix
from analysis.stats.jackknife import jackknife_departures
from analysis.stats.surfaces import SurfaceFit, fit_surface
from critfps import MeasuredRange, Model
from critfps.common.notes import Note
from critfps.model.plane import DataSource
from experiment.sets import exposure_at_ms
from experiment.study.rates import SAME_RATE_HZ
from stimuli.luminance import Floats

_FIT = "least squares through the sets' thresholds, and jackknife intervals over raters"
_UNCERTAIN_SHARE = 0.5  # of the mean threshold. An error of that size changes which frames a skipper sends.


@dataclass(frozen=True)
class RatingModel:
    condition: str
    group: str
    points: pd.DataFrame
    """For each set in the fit: its `name`, its cell, its `threshold` and `half` of that one's 95% interval."""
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
    if not (sets := _comparable(rated)):
        return None
    cells, rates_hz = np.array([each.cell for each in sets]).clip(0), np.array([each.best_estimate for each in sets])
    plane, errors_hz = fit_surface(Observations.of_array(cells, rates_hz[None])), _errors_hz(sets, criterion.loss)
    t = float(special.stdtrit(min(each.curve.df for each in sets if each.curve), 0.975))
    points = pd.DataFrame(cells, columns=CELL).assign(
        name=[each.name for each in sets], threshold=rates_hz, half=t * np.linalg.norm(errors_hz, axis=0)
    )
    condition, group = sets[0].condition, sets[0].group
    named = {key: name for key, name in (("condition", condition), ("group", group)) if name}
    exposures_ms = exposure_at_ms(rates_hz, cells[:, 1], cells[:, 2])
    model = Model(
        intercept_hz=plane.coefficient("intercept"),
        exposure_hz_per_s=plane.coefficient("exposure"),
        speed_hz_per_deg_s=plane.coefficient("speed"),
        source=source,
        measured_range=MeasuredRange(
            speed_deg_s=(cells[:, 0].min(), cells[:, 0].max()), exposure_ms=(exposures_ms.min(), exposures_ms.max())
        ),
        task="rating",
        reference_hz=sets[0].best_level,
        rating_loss=criterion.loss,
        rating_scale=criterion.rating_scale,
        participants=len({person for each in sets for person in each.people}),
        provenance={"fit": _FIT, "thresholds": len(sets), "fitted_by": "critfps", **provenance, **named},
    )
    cautions = [*_cautions_on_sets(rated, sets, criterion.loss), *_cautions_on_plane(plane, points, sets[0])]
    if not np.isnan(errors_hz).any():
        errors = np.asarray(np.linalg.lstsq(plane.data.design(plane.terms), errors_hz.T)[0].T, float)
        model = _with_errors(model, plane, errors, t)
        cautions += _uncertain_corner(model, plane.terms, t * errors, rates_hz.mean())
    return RatingModel(condition, group, points, plane, replace(model, notes=model_notes(cautions, named)), cautions)


def _comparable(rated: Sequence[RatedSet]) -> list[RatedSet]:
    """Those with a threshold, a speed, an exposure if any has one, and the most usual highest rate."""
    with_speed = [each for each in rated if each.best_estimate > 0 and each.cell[0] != UNKNOWN]
    usable = [each for each in with_speed if each.cell[1] != UNKNOWN] or with_speed
    reference_hz = max(statistics.multimode(each.best_level for each in usable), default=None)
    return [each for each in usable if each.best_level == reference_hz]


def _errors_hz(sets: Sequence[RatedSet], loss: float) -> Floats:
    """The jackknife's departures of the sets' rates, with a column for each set."""
    refits_ms = [
        [np.fmin(curve.flaw_by_scores_ms(loss, scores), curve.flaws_ms[-1]) for scores in curve.refits]
        if each.misfits
        else [curve.flaw_at_ms(loss, cost) for cost in curve.refit_costs]
        for each in sets
        if (curve := each.curve)
    ]
    return jackknife_departures(1000 / np.array(refits_ms).T)


def _with_errors(model: Model, plane: SurfaceFit, errors: Floats, t: float) -> Model:
    """They are over raters, and hold for these sets. `errors` are the departures of the plane's coefficients."""
    intervals = {
        COEFFICIENT_OF_TERM[term]: (plane.coefficient(term) - half, plane.coefficient(term) + half)
        for term, half in zip(plane.terms, t * np.linalg.norm(errors, axis=0), strict=True)
    }
    return replace(model, covariance=in_model_order(errors.T @ errors, plane.terms), intervals_95=intervals)


def _uncertain_corner(model: Model, terms: Sequence[str], errors: Floats, typical_hz: float) -> Iterator[Note]:
    """Sets that lie nearly on one line, as those with close shutter angles do, leave the rest of the range open."""
    half_hz, speed_deg_s, exposure_ms = max(
        (float(np.linalg.norm(errors @ design_matrix(terms, speed, exposure / 1000))), speed, exposure)
        for speed, exposure in product(*astuple(model.measured_range))
    )
    if half_hz > _UNCERTAIN_SHARE * typical_hz:
        yield RatingModelCaution.UNCERTAIN(speed_deg_s=speed_deg_s, exposure_ms=exposure_ms, half_hz=half_hz)


def _cautions_on_sets(rated: Sequence[RatedSet], sets: Sequence[RatedSet], loss: float) -> Iterator[Note]:
    with_rate = sum(each.best_estimate > 0 for each in rated)
    if bounds := sum(each.curve is not None for each in rated) - with_rate:
        yield RatingModelCaution.BOUNDS(count=bounds, total=len(rated), loss=loss)
    if left_out := with_rate - len(sets):
        yield RatingModelCaution.LEFT_OUT(count=left_out, rate_hz=sets[0].best_level)
    if misfits := sum(each.misfits for each in sets):
        yield RatingModelCaution.MISFITS(count=misfits, total=len(sets))


def _cautions_on_plane(plane: SurfaceFit, points: pd.DataFrame, any_set: RatedSet) -> Iterator[Note]:
    if not (knows_exposure := any_set.cell[1] != UNKNOWN):
        yield RatingModelCaution.NO_EXPOSURE()
    yield from missing_term_notes(plane, points, ["speed", *["exposure"] * knows_exposure])
    misses_hz = (points.threshold - plane.thresholds_hz(*points[CELL].to_numpy().T)).abs()
    if len(misses_hz := misses_hz[misses_hz > points.half + SAME_RATE_HZ]):
        yield RatingModelCaution.PLANE_MISFIT(
            miss_hz=misses_hz.max(), name=points.name[misses_hz.nlargest(1).index].item()
        )
