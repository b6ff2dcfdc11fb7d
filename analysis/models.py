"""Fit the models that video code loads: one for each condition, and one for each group."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from analysis.common.notes import ModelCaution
from analysis.common.schema import BETWEEN_LEVELS, EXPOSURE, is_dominated_by_prior, with_censoring
from analysis.stats.arrays import Observations
from analysis.stats.log_terms import LogTerms, log_terms
from analysis.stats.surfaces import PLANE, SurfaceFit, fit_surface
from analysis.thresholds.references import stated_reference_hz
from critfps import MeasuredRange, Model
from critfps.common.notes import Note
from critfps.model.plane import DataSource
from experiment.responses.response import Response
from experiment.sets import exposure_at_ms
from stimuli.luminance import Floats

# In the order of the model's covariance matrix.
COEFFICIENT_OF_TERM = {"intercept": "intercept_hz", "exposure": "exposure_hz_per_s", "speed": "speed_hz_per_deg_s"}
_FIT = "mixed model with random effects of participants, and jackknife intervals over them"
_MIN_PEOPLE_FOR_SD = 3  # between viewers
_MIN_NOISE_DF = 3  # with fewer left by people's own planes, their differences cannot be told from noise

Matrix = tuple[tuple[float, ...], ...]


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

    def own_coefficients(self) -> pd.DataFrame:
        """Each participant's, as the mixed model predicts them, and their numbers of thresholds and bounds."""
        data, typical = self.plane.data, [self.plane.coefficient(term) for term in COEFFICIENT_OF_TERM]
        own = typical + self.plane.regression.random_effects @ _picks(data.random_terms()).T
        counts = pd.DataFrame({"thresholds": data.sides == 0, "bounds": data.sides != 0}).groupby(data.person).sum()
        table = pd.DataFrame(own, index=np.unique(data.person), columns=list(COEFFICIENT_OF_TERM.values()))
        return table.join(counts).rename_axis("participant").reset_index()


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
            terms = log_terms(members, condition)
            plane = fit_surface(Observations.of(terms.at_reference(own)), needs_variances=True)
            model, cautions = _build_model(plane, own, source, {**provenance, **named})
            cautions = [*_bound_notes(own, plane.regression.bounds), *cautions, *terms.cautions]
            model = replace(
                model,
                task=response.model_task,
                reference_hz=stated_reference_hz(own),
                luminance=terms.luminance,
                contrast=terms.contrast,
                notes=model_notes(cautions, named),
            )
            yield ModelFit(condition if len(conditions) > 1 else "", group, own, plane, model, terms, cautions)


def model_notes(cautions: Sequence[Note], level_by_factor: Mapping[str, str]) -> tuple[str, ...]:
    return *map(str, cautions), *(f"This model is for the {key} {name}." for key, name in level_by_factor.items())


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
        covariance = in_model_order(regression.covariance, plane.terms)
    cautions = []
    if is_dominated_by_prior(found.support):
        intervals, covariance = {}, None
        cautions.append(ModelCaution.ON_PRIOR())
    elif covariance is None and regression.participants > 1:
        cautions.append(ModelCaution.ON_ONE_PERSON())
    if in_gaps := (found.support == BETWEEN_LEVELS).sum():
        cautions.append(ModelCaution.BETWEEN_LEVELS(count=in_gaps, total=len(found)))
    if plane.data.many_have_only_bounds():
        beyond = regression.participants - found.participant.nunique()
        intervals.pop("intercept_hz", None)
        covariance = None
        cautions.append(ModelCaution.MANY_FULLY_CENSORED(count=beyond, total=regression.participants))
    between_sd_hz, between_covariance, between_notes = _between_viewers(plane)
    speeds_deg_s, speed_notes = _measured_speeds_deg_s(found)
    exposures_ms = exposure_at_ms(found.threshold, found.exposure_ms, found.shutter_deg)
    model = Model(
        intercept_hz=plane.coefficient("intercept"),
        exposure_hz_per_s=plane.coefficient("exposure"),
        speed_hz_per_deg_s=plane.coefficient("speed"),
        source=source,
        measured_range=MeasuredRange(speed_deg_s=speeds_deg_s, exposure_ms=(exposures_ms.min(), exposures_ms.max())),
        participants=regression.participants,
        between_viewer_sd_hz=between_sd_hz,
        between_viewer_covariance=between_covariance,
        intervals_95=intervals or None,
        covariance=covariance,
        provenance={
            "fit": "censored " * bool(regression.bounds) + _FIT,
            "random_terms": plane.data.random_terms(),
            "thresholds": len(found),
            "bounds": regression.bounds,
            "fitted_by": "critfps",
            "estimators": sorted(set(found.estimator)),
            **provenance,
        },
    )
    return model, [*missing_term_notes(plane, found), *speed_notes, *cautions, *between_notes]


def _picks(terms: Sequence[str]) -> Floats:
    """What puts these terms in the model's order, with 0 for those that are missing."""
    return np.array([[term == fitted for fitted in terms] for term in COEFFICIENT_OF_TERM], float)


def in_model_order(covariance: Floats, terms: Sequence[str]) -> Matrix:
    ordered = _picks(terms) @ covariance @ _picks(terms).T
    return tuple(map(tuple, ((ordered + ordered.T) / 2).tolist()))


def _between_viewers(plane: SurfaceFit) -> tuple[float | None, Matrix | None, list[Note]]:
    """The SD between viewers in the middle of the sets, and the covariance of their own coefficients."""
    regression, terms = plane.regression, plane.data.random_terms()
    if regression.participants < _MIN_PEOPLE_FOR_SD or len(plane.data.values) < 2 * regression.participants:
        return None, None, []
    design, covariance = plane.data.design(terms), regression.between_covariance
    notes = []
    if plane.data.residual_df() < _MIN_NOISE_DF:  # the data then give only the sum of the two
        covariance = covariance + regression.residual_sd**2 * regression.participants * np.linalg.inv(design.T @ design)
        notes.append(ModelCaution.SD_WITH_NOISE())
    middle = design.mean(axis=0)
    return math.sqrt(max(middle @ covariance @ middle, 0)), in_model_order(covariance, terms), notes


def _measured_speeds_deg_s(found: pd.DataFrame) -> tuple[tuple[float, float], list[Note]]:
    """Where speed was varied, the sets count only as far as informative trials typically reach."""
    slowest, fastest = found.speed_deg_s.min(), found.speed_deg_s.max()
    if found.measured_from_deg_s.isna().all():
        return (slowest, fastest), []
    low, high = found.measured_from_deg_s.median(), found.measured_to_deg_s.median()
    note = ModelCaution.VARIED_SPEED(low=low, high=high)
    return (float(np.clip(low, slowest, fastest)), float(np.clip(high, slowest, fastest))), [note]


def missing_term_notes(plane: SurfaceFit, found: pd.DataFrame, wanted: Sequence[str] = PLANE) -> Iterator[Note]:
    for term, columns in (("speed", ["speed_deg_s"]), ("exposure", EXPOSURE)):
        if term in plane.terms or term not in wanted:
            continue
        if len(found.drop_duplicates(columns)) > 1:
            yield ModelCaution.SETS_CONFOUNDED()
        elif term == "exposure" and (shutter_deg := found.shutter_deg.iloc[0]):
            yield ModelCaution.ONE_ANGLE(shutter_deg=shutter_deg)
        else:
            yield ModelCaution.ONE_LEVEL(term=term)
