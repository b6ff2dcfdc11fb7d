"""Fit the models that video code loads: one for each condition, and one for each group."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from analysis.common.notes import ModelCaution
from analysis.common.schema import is_dominated_by_prior, with_censoring
from analysis.stats.arrays import Observations
from analysis.stats.log_terms import LogTerms, log_terms
from analysis.stats.surfaces import SurfaceFit, fit_surface
from analysis.thresholds.references import stated_reference_hz
from critfps import MeasuredRange, Model
from critfps.common.notes import Note
from critfps.model.plane import DataSource
from experiment.responses.response import Response

# In the order of the model's covariance matrix.
COEFFICIENT_OF_TERM = {"intercept": "intercept_hz", "exposure": "exposure_hz_per_s", "speed": "speed_hz_per_deg_s"}
_FIT = "random-intercept regression, with jackknife intervals over participants"
_MIN_PEOPLE_FOR_SD = 3  # between viewers
_MAX_SHARE_ONLY_BOUNDS = 0.25  # of the participants. With more, the intercept depends on the assumed distribution.


@dataclass(frozen=True)
class ModelFit:
    """The model of one condition, for everyone or for one group. The only condition, and everyone, have no name."""

    condition: str
    group: str
    thresholds: pd.DataFrame
    plane: SurfaceFit
    model: Model
    terms: LogTerms
    cautions: list[Note]

    @property
    def name(self) -> str:
        return ", ".join(name for name in (self.condition, self.group) if name)


def fit_models(
    thresholds: pd.DataFrame,
    conditions: Sequence[str],
    source: DataSource,
    response: Response,
    provenance: Mapping[str, object],
) -> Iterator[ModelFit]:
    groups = sorted(set(thresholds.group))
    for group in ["", *groups] if len(groups) > 1 else [""]:
        members = thresholds[(thresholds.group == group) | (not group)]
        for condition in conditions:
            if not (own := members[members.condition == condition]).threshold.count():
                continue
            named = {key: name for key, name in (("condition", condition), ("group", group)) if name}
            plane, terms = fit_surface(Observations.of(own)), log_terms(members, condition)
            model, cautions = _build_model(plane, own, source, {**provenance, **named})
            cautions = [*_bound_notes(own, plane.regression.bounds), *cautions, *terms.cautions]
            notes = (*map(str, cautions), *(f"This model is for the {key} {name}." for key, name in named.items()))
            model = replace(
                model,
                task=response.model_task,
                reference_hz=stated_reference_hz(own),
                luminance=terms.luminance,
                contrast=terms.contrast,
                notes=notes,
            )
            yield ModelFit(condition if len(conditions) > 1 else "", group, own, plane, model, terms, cautions)


def _bound_notes(thresholds: pd.DataFrame, used: int) -> Iterator[Note]:
    known = with_censoring(thresholds.assign(firm_bound=True))
    unused = (known.side != 0).sum() - used
    for side, word in ((1, "above"), (-1, "below")):
        if len(bounds_hz := known.value[known.side == side]):
            values = {"count": len(bounds_hz), "total": len(thresholds), "bound_hz": bounds_hz.quantile(0.5, "lower")}
            yield ModelCaution.BOUNDS(**values, side=word, fate=None if unused else ModelCaution.BOUNDS_USED())
    firm = (with_censoring(thresholds).side != 0).sum()
    if firm > used:
        yield ModelCaution.BOUNDS_UNUSED(count=firm - used)
    if not_firm := (known.side != 0).sum() - firm:
        yield ModelCaution.BOUNDS_NOT_FIRM(count=not_firm)


def _build_model(
    plane: SurfaceFit, thresholds: pd.DataFrame, source: DataSource, provenance: Mapping[str, object]
) -> tuple[Model, list[Note]]:
    found = thresholds[thresholds.threshold.notna()]
    regression = plane.regression
    intervals = {name: interval for term, name in COEFFICIENT_OF_TERM.items() if (interval := plane.interval(term))}
    covariance = None
    if regression.covariance is not None:
        picks = np.array([[term == fitted for fitted in plane.terms] for term in COEFFICIENT_OF_TERM], float)
        covariance = tuple(map(tuple, (picks @ regression.covariance @ picks.T).tolist()))
    cautions = []
    if is_dominated_by_prior(found.support):
        intervals, covariance = {}, None
        cautions.append(ModelCaution.ON_PRIOR())
    elif covariance is None and regression.participants > 1:
        cautions.append(ModelCaution.ON_ONE_PERSON())
    beyond = regression.participants - found.participant.nunique()
    if beyond > _MAX_SHARE_ONLY_BOUNDS * regression.participants:
        intervals.pop("intercept_hz", None)
        covariance = None
        cautions.append(ModelCaution.MANY_FULLY_CENSORED(count=beyond, total=regression.participants))
    enough_people = regression.participants >= _MIN_PEOPLE_FOR_SD
    speeds_deg_s, speed_notes = _measured_speeds_deg_s(found)
    model = Model(
        intercept_hz=plane.coefficient("intercept"),
        exposure_hz_per_s=plane.coefficient("exposure"),
        speed_hz_per_deg_s=plane.coefficient("speed"),
        source=source,
        measured_range=MeasuredRange(
            speed_deg_s=speeds_deg_s, exposure_ms=(found.exposure_ms.min(), found.exposure_ms.max())
        ),
        participants=regression.participants,
        between_viewer_sd_hz=regression.between_sd if enough_people else None,
        intervals_95=intervals or None,
        covariance=covariance,
        provenance={
            "fit": "censored " * bool(regression.bounds) + _FIT,
            "thresholds": len(found),
            "bounds": regression.bounds,
            "fitted_by": regression.library or "critfps",
            "estimators": sorted(set(found.estimator)),
            **provenance,
        },
    )
    return model, [*_missing_term_notes(plane, found), *speed_notes, *cautions]


def _measured_speeds_deg_s(found: pd.DataFrame) -> tuple[tuple[float, float], list[Note]]:
    """Where speed was varied, the sets count only as far as informative trials typically reach."""
    slowest, fastest = found.speed_deg_s.min(), found.speed_deg_s.max()
    if found.measured_from_deg_s.isna().all():
        return (slowest, fastest), []
    low, high = found.measured_from_deg_s.median(), found.measured_to_deg_s.median()
    note = ModelCaution.VARIED_SPEED(low=low, high=high)
    return (float(np.clip(low, slowest, fastest)), float(np.clip(high, slowest, fastest))), [note]


def _missing_term_notes(plane: SurfaceFit, found: pd.DataFrame) -> list[Note]:
    return [
        ModelCaution.ONE_LEVEL(term=term) if found[column].nunique() == 1 else ModelCaution.SETS_CONFOUNDED()
        for term, column in (("speed", "speed_deg_s"), ("exposure", "exposure_ms"))
        if term not in plane.terms
    ]
