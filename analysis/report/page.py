"""Fill the report's template."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, TypeVar

import pandas as pd

import critfps
from analysis.clips.pipeline import ClipFindings
from analysis.common.schema import CELL, FACTORS, with_censoring
from analysis.models import COEFFICIENT_OF_TERM, ModelFit
from analysis.pipeline import AnalysisResults
from analysis.ratings.models import RatingModel
from analysis.reading.inputs import Inputs
from analysis.report import apa, clip_findings, findings
from analysis.report.methods import basis, methods_paragraphs
from analysis.report.published import F_VALUES, MEAN_THRESHOLDS_HZ
from analysis.report.study_methods import counted
from analysis.stats.anova import FTest
from analysis.stats.effects import ALPHA, MAX_PAIR_LEVELS, EffectTest, describe_level
from analysis.stats.means import BY_SET, set_means
from analysis.stats.scales import LogJnd
from analysis.stats.surfaces import threshold_with_angle_hz
from analysis.thresholds.screening import catch_results
from analysis.thresholds.tables import is_beyond_camera
from critfps.common.pages import render_page
from critfps.model.plane import LOG_TERMS, plane_hz, rate_is, viewer_sd_hz
from experiment.sets import THESIS_SETS, describe_set, exposure_at_ms
from experiment.study.settings import Study
from experiment.variables.frame_rate import FRAME_RATE

_DECIMALS = {"intercept_hz": 2, "exposure_hz_per_s": 1, "speed_hz_per_deg_s": 4}
_RICHER_TERMS = {
    "speed:exposure": "an interaction (two speeds with two exposures each)",
    "speed²": "a curve over speed (three speeds)",
    "exposure²": "a curve over exposure (three exposures)",
}
_MIN_EPSILON = 0.75  # the usual limit for Greenhouse-Geisser's epsilon
_SURFACE_TIE_RATIO = 1.02  # errors this close count as equal, so that the simpler surface wins
_MAX_JND_ROWS = 500
Fit = TypeVar("Fit", ModelFit, RatingModel)
FILTERS = {
    "number": apa.number,
    "bounded": apa.bounded,
    "p": apa.p_value,
    "interval": apa.interval,
    "apa": apa.f_statement,
    "counted": counted,
    "g": lambda value: value if isinstance(value, str) else f"{value:g}" if value >= 0 else "–",
}


def with_main_model(fits: Sequence[Fit], model_files: dict[str, Fit]) -> dict[str, Fit]:
    """By file. The first fit is in model.json, which is listed only if that fit has no file of its own."""
    return model_files if not fits or fits[0].name else {"model.json": fits[0], **model_files}


def values_for_parts(inputs: Inputs, clips: ClipFindings | None = None) -> dict[str, object]:
    """What parts.html.j2 needs, beside the results."""
    return {
        "findings": findings,
        "clips": clips,
        "on_clips": clip_findings,
        "rate_is": rate_is,
        "variable": inputs.variable,
        "trial_counts": _trial_counts(inputs.trials),
    }


def render_report(results: AnalysisResults, figures: dict[str, str], model_files: dict[str, ModelFit]) -> str:
    thresholds = results.thresholds
    pooled = results.by_session[results.by_session.estimator == "bayesian"]
    return render_page(
        "analysis.report",
        figures,
        FILTERS,
        **values_for_parts(results.inputs),
        r=results,
        basis=basis(results, results.fits[0]) if results.fits else "",
        has_bounds=bool(with_censoring(thresholds).side.any()),
        viewer_sds_hz=_viewer_sds_hz(results.fits[0]) if results.fits else (),
        has_residual=results.plane and results.plane.data.residual_df() > len(results.plane.terms),
        coefficients=coefficient_rows(results.model) if results.model else [],
        models=[(file, fit, coefficient_rows(fit.model)) for file, fit in model_files.items()],
        effects=findings.factor_effects(results),
        is_log_jnd=isinstance(results.scale, LogJnd),
        doubts_sphericity=doubts_sphericity,
        describe_set=describe_set,
        describe_level=describe_level,
        has_angles=bool(thresholds.shutter_deg.any()),
        max_pair_levels=MAX_PAIR_LEVELS,
        sets=_set_rows(results),
        has_contrast=bool(thresholds.shown_contrast.notna().any()),
        is_thesis_task=results.inputs.variable == FRAME_RATE and not results.inputs.response.is_forced_choice,
        is_frame_rate=results.inputs.variable == FRAME_RATE,
        leading_table=findings.leading_table(results),
        each_jnd=thresholds[thresholds.jnd_ms.notna()].head(_MAX_JND_ROWS).to_dict("records"),
        steep_share=results.by_session.p_steep.mean(),
        missing=thresholds[thresholds.threshold.isna()].to_dict("records"),
        found=int(thresholds.threshold.count()),
        beyond_camera=int(thresholds.beyond_camera.sum()),
        pooled=not pooled.empty,
        has_unpooled=bool(pooled.unpooled.notna().any()),
        lacks_unpooled=bool((pooled.unpooled.isna() & pooled.threshold.notna()).any()),
        varied_speed=bool(thresholds.measured_from_deg_s.notna().any()),
        published_f=_published_f if _is_thesis_design(results) else None,
        best_surface=_best_surface(results),
        untested=[words for term, words in _RICHER_TERMS.items() if term not in _tested_terms(results)],
        methods=methods_paragraphs(results),
    )


def doubts_sphericity(test: FTest) -> bool:
    """Mauchly's test has little power with few people, so a low epsilon counts too, and so does having no test."""
    return (test.df1 > 1 and test.epsilon_gg > 0 and not test.mauchly_p >= ALPHA) or test.epsilon_gg < _MIN_EPSILON


def coefficient_rows(model: critfps.Model) -> list[tuple[str, ...]]:
    """Name, fitted value and 95% interval. Then the published value, if that answers the same question."""
    published = critfps.load_model("thesis")
    terms = [
        (f"{name}_hz_per_decade", apa.number(term.hz_per_decade), apa.interval(term.interval_95), "–")
        for name in LOG_TERMS
        if (term := getattr(model, name))
    ]
    plane = [
        (
            name,
            apa.number(getattr(model, name), _DECIMALS[name]),
            apa.interval((model.intervals_95 or {}).get(name), _DECIMALS[name]),
            apa.number(getattr(published, name), _DECIMALS[name]),
        )
        for name in COEFFICIENT_OF_TERM.values()
    ]
    return [row if model.task == published.task else row[:-1] for row in plane + terms]


def _viewer_sds_hz(fit: ModelFit) -> tuple[float, ...]:
    """The least and the greatest SD between viewers at the measured sets."""
    if fit.model.between_viewer_sd_hz is None:
        return ()
    speeds_deg_s, *exposures = cells = fit.thresholds[CELL].drop_duplicates().to_numpy().T
    exposures_ms = exposure_at_ms(fit.plane.thresholds_hz(*cells), *exposures)
    sds_hz = list(map(partial(viewer_sd_hz, fit.model), speeds_deg_s, exposures_ms))
    return min(sds_hz), max(sds_hz)


def _set_rows(results: AnalysisResults) -> list[dict[str, Any]]:
    published = critfps.load_model("thesis")
    published_means = {THESIS_SETS[label].cell: stated for label, stated in MEAN_THRESHOLDS_HZ.items()}
    rows = []
    planes = {(fit.condition, fit.group): fit.plane for fit in results.fits}
    means = set_means(results.thresholds, BY_SET).set_index(BY_SET)[
        ["threshold", "low", "high", "sd", "side", "bounds"]
    ]
    means_by_set = dict(zip(means.index, means.to_numpy().tolist(), strict=True))
    varied = {name: results.thresholds[name].nunique() > 1 for name in FACTORS}
    for place, own in results.thresholds.groupby(BY_SET):
        speed, exposure, angle = cell = tuple(own[CELL].iloc[0])
        mean, low, high, sd, side, bounds = means_by_set.get(place, (*[math.nan] * 4, 0, 0))
        condition, group = (own[name].iloc[0] if varied[name] else "" for name in FACTORS)
        plane = planes.get((condition, group))
        published_hz = threshold_with_angle_hz(plane_hz(published, speed, exposure), published.exposure_hz_per_s, angle)
        rows.append(
            {
                "label": ", ".join(name for name in (own["set"].iloc[0], condition, group) if name),
                "speed": speed,
                "exposure": exposure,
                "angle": angle,
                "n": f"{own.threshold.count()}{f' + {bounds:g}' if bounds else ''}",
                "sign": apa.BOUND_SIGNS[int(side)],
                "mean": mean,
                "interval": None if math.isnan(low) else (low, high),
                "sd": sd,
                "beyond_camera": results.inputs.variable == FRAME_RATE and is_beyond_camera(mean, exposure),
                "psychometric": own.psychometric.mean(),
                "plane": float(plane.thresholds_hz(*cell)) if plane else math.nan,
                "published_plane": float(published_hz) if min(cell) >= 0 else math.nan,
                "published_mean": published_means.get((speed, exposure, angle)),
                "shown_contrast": own.shown_contrast.mean(),
                "answers": own.answers.mean(),
                "time": own.mean_response_time_s.mean(),
                "support": own.support.value_counts().to_dict(),
            }
        )
    return rows


def _trial_counts(trials: pd.DataFrame) -> dict[str, int]:
    if trials.empty:
        return {}
    tests = trials[trials.valid & (trials.kind == "test")]
    catches = trials[trials.valid & (trials.kind == "catch")]
    return {
        "all": int(trials.weight.sum()),
        "counted": int(tests.weight.sum()),
        "invalid": int(trials.weight[~trials.valid].sum()),
        "practice": int(trials.weight[trials.valid & (trials.kind == "practice")].sum()),
        "catch": int(catches.weight.sum()),
        "failed_catch": catch_results(trials)[0],
        "mistimed_but_counted": int(tests.weight[tests.mistimed].sum()),
    }


def _is_thesis_design(results: AnalysisResults) -> bool:
    """An F value says nothing beside one from other sets, factors or patterns."""
    thresholds, nine_sets = results.thresholds, {used.cell for used in Study().used_sets}
    return bool(
        results.inputs.variable == FRAME_RATE
        and not results.inputs.response.is_forced_choice
        and {*map(tuple, thresholds[CELL].to_numpy())} == nine_sets
        and thresholds[list(FACTORS)].nunique().max() == 1
        and thresholds.pattern.isin(["", Study().stimulus.pattern]).all()
    )


def _published_f(outcome: EffectTest) -> str:
    known = F_VALUES.get((outcome.test, outcome.exposure_ms if outcome.test == "anova" else outcome.speed_deg_s))
    return "{} ({}, {})".format(*known) if known else ""


def _best_surface(results: AnalysisResults) -> str | None:
    """The simplest surface whose error on a left-out participant is about the least."""
    errors = {score.surface: score.participant_out_shape_rms for score in results.surfaces}
    errors = {name: error for name, error in errors.items() if not math.isnan(error)}
    if len(errors) < 2:
        return None
    limit = _SURFACE_TIE_RATIO * min(errors.values()) + 1e-9
    return next(name for name, error in errors.items() if error <= limit)


def _tested_terms(results: AnalysisResults) -> set[str]:
    return {term for each in results.surfaces if each.participant_out_shape_rms >= 0 for term in each.terms}
