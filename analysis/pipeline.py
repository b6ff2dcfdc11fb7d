"""The whole analysis: `reading` comes before `analyse`, which runs `thresholds` and `stats`, and `report` after it."""

import difflib
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise
from shlex import quote
from typing import Any, Literal

import numpy as np
import pandas as pd

from analysis.common.notes import DataNote, FlagReason
from analysis.common.schema import BETWEEN_LEVELS, CELL, UNKNOWN, exposure_families, with_censoring
from analysis.models import ModelFit, fit_models
from analysis.reading.inputs import Inputs
from analysis.stats.arrays import Observations
from analysis.stats.battery import run_tests
from analysis.stats.effects import EffectTest, TestsWithPairs, describe_family
from analysis.stats.factorial import stray_conditions
from analysis.stats.hypotheses import HypothesisVerdict
from analysis.stats.order_effects import OrderEffect, block_effects, condition_order_effect
from analysis.stats.reliability import Reliability, reliabilities
from analysis.stats.scales import Scale, scale_of
from analysis.stats.surfaces import SurfaceFit, SurfaceScore, compare_surfaces
from analysis.stats.thesis_tests import effort_tests
from analysis.thresholds.estimators import ThresholdOptions
from analysis.thresholds.mixtures import check_pooling
from analysis.thresholds.references import highest_reference_hz, reference_notes
from analysis.thresholds.screening import Flag, find_flags, flags_by_row, without_spurious_bounds
from analysis.thresholds.tables import average_sessions, session_thresholds
from critfps import InputError, Model
from critfps.common.notes import Note
from critfps.common.progress import Advance, no_advance
from critfps.model.plane import DataSource
from experiment.checks.visibility import LEAST_KEPT_SHARE
from experiment.sets import describe_set
from experiment.storage.record import software_versions
from experiment.trials import queue_caution
from experiment.variables.frame_rate import FRAME_RATE

_PLAUSIBLE_HZ = (5, 250)  # thresholds outside this range are probably in another unit
_CLOSE_LEVELS_RATIO = 1.01  # two speeds or exposures this close may be one, rounded in two ways


@dataclass(frozen=True, kw_only=True)
class AnalysisOptions:
    thresholds: ThresholdOptions = field(default_factory=ThresholdOptions)
    mix: Collection[str] = ()
    """Which of "sources" and "stimuli" may be pooled."""
    exclude: Collection[str] = ()
    exclude_flagged: bool = False
    keep: Collection[str] = ()
    main_condition: str | None = None
    better: Literal["high", "low"] | None = None
    rating_loss: float | None = None
    as_typed: tuple[str, ...] = ()
    """The options that bear on the numbers, for the record."""


@dataclass(frozen=True, kw_only=True)
class AnalysisResults:
    inputs: Inputs
    options: AnalysisOptions
    source: DataSource
    versions: dict[str, str]
    notes: list[Note]
    flags: list[Flag]
    exclusions: list[Flag]
    by_session: pd.DataFrame
    thresholds: pd.DataFrame
    """As `by_session`, with repeat sessions averaged."""
    scale: Scale
    """That of the tests, the reliabilities and the order effects."""
    reliabilities: list[Reliability]
    tests: TestsWithPairs = field(default_factory=list)
    effort: list[EffectTest] = field(default_factory=list)
    order_effects: list[OrderEffect] = field(default_factory=list)
    verdicts: list[HypothesisVerdict] = field(default_factory=list)
    fits: list[ModelFit] = field(default_factory=list)
    """The first is what model.json holds: everyone, under the main condition."""
    surfaces: list[SurfaceScore] = field(default_factory=list)

    @property
    def plane(self) -> SurfaceFit | None:
        return self.fits[0].plane if self.fits else None

    @property
    def model(self) -> Model | None:
        return self.fits[0].model if self.fits else None

    def describe_flag(self, flag: Flag) -> str:
        return flag.describe(with_session=self.by_session.session.nunique() > 1)


def analyse(inputs: Inputs, options: AnalysisOptions, advance: Advance = no_advance) -> AnalysisResults:
    """Estimate and screen the thresholds, fit the models, and test the effects and the hypotheses."""
    results = screened_thresholds(inputs, options, advance)
    inputs, thresholds, scale = results.inputs, results.thresholds, results.scale
    knows_sets = not (thresholds[CELL] == UNKNOWN).any(axis=None)
    fits = models_of(results, thresholds) if knows_sets and inputs.variable == FRAME_RATE else []
    tests, verdicts = run_tests(
        scale.of(thresholds), inputs.conditions, inputs.covariates, scale, knows_sets=knows_sets
    )
    order_effects = block_effects(sessions_on_scale := scale.of(results.by_session))
    if len(inputs.conditions) > 1:
        order_effects.append(condition_order_effect(sessions_on_scale, inputs.trials))
    return replace(
        results,
        notes=[*results.notes, *_notes_on_design(thresholds, results.by_session)],
        tests=[(outcome, outcome.comparisons()) for outcome in tests],
        effort=list(effort_tests(thresholds)) if thresholds.answers.notna().any() else [],
        order_effects=order_effects,
        verdicts=verdicts if inputs.variable == FRAME_RATE else verdicts[:1],  # only the first suits any variable
        fits=fits,
        surfaces=_surface_scores(fits[0]) if fits else [],
    )


def models_of(results: AnalysisResults, thresholds: pd.DataFrame) -> list[ModelFit]:
    """The models of `thresholds`, which may be only some rows of the results' table."""
    inputs, options = results.inputs, results.options
    conditions = _conditions_with_main_first(inputs, thresholds, options.main_condition)
    return list(fit_models(thresholds, conditions, results.source, inputs.response, provenance_of(inputs, options)))


def screened_thresholds(inputs: Inputs, options: AnalysisOptions, advance: Advance) -> AnalysisResults:
    """The results as far as they are the same for patterns and for clips: with no tests and no models."""
    exclusions = named_exclusions(inputs, options.exclude)
    inputs = without_flagged(inputs, exclusions)
    source, mixing_notes = check_pooling(inputs, options.mix)
    by_session = session_thresholds(inputs, options.thresholds, advance)
    flags = find_flags(inputs, by_session)
    if options.exclude_flagged:
        exclusions += flags
        reference_hz, inputs = highest_reference_hz(inputs.tables), without_flagged(inputs, flags)
        if highest_reference_hz(inputs.tables) < reference_hz:  # it was that of someone who is now left out
            by_session = session_thresholds(inputs, options.thresholds, advance)
        by_session = _rows_without(by_session, flags)
    usable, by_session = with_censoring(by_session), without_spurious_bounds(by_session, flags, options.keep)
    lost_bounds = sorted(set(usable.participant.drop(with_censoring(by_session).index)))
    thresholds = average_sessions(by_session)
    _require_usable(options.main_condition, _usable_conditions(inputs, thresholds))
    scale = scale_of(thresholds, inputs.variable)
    notes = [
        *inputs.notes,
        *mixing_notes,
        *clock_notes(inputs.trials),
        *([DataNote.SPURIOUS_BOUNDS(names=lost_bounds)] if lost_bounds else []),
        *(reference_notes(inputs.tables, thresholds) if inputs.response.is_forced_choice else ()),
        *_threshold_notes(thresholds, by_session, inputs),
    ]
    return AnalysisResults(
        inputs=inputs,
        options=options,
        source=source,
        versions=provenance_of(inputs, options)["versions"],
        notes=list(dict.fromkeys(notes)),
        flags=flags,
        exclusions=exclusions,
        by_session=by_session,
        thresholds=thresholds,
        scale=scale,
        reliabilities=list(reliabilities(scale.of(by_session))),
    )


def provenance_of(inputs: Inputs, options: AnalysisOptions) -> dict[str, Any]:
    return {
        "inputs": [{"name": name, "sha256": sha256} for name, sha256 in inputs.files],
        "options": list(options.as_typed),
        "versions": software_versions(["numpy", "scipy", "pandas", "pingouin", "statsmodels"]),
    }


def named_exclusions(inputs: Inputs, names: Collection[str]) -> list[Flag]:
    everyone = {name for frame in inputs.tables for name in frame.participant.unique()}
    if unknown := sorted(set(names) - everyone - inputs.summaries):
        nearest = ", ".join(difflib.get_close_matches(unknown[0], sorted(everyone), cutoff=0.4))
        hint = f" The nearest are: {nearest}." if nearest else ""
        raise InputError(f"--exclude names {unknown[0]!r}, who is not in the data. IDs must match exactly.{hint}")
    return [Flag(participant, None, FlagReason.EXCLUDED()) for participant in sorted(everyone & set(names))]


def _usable_conditions(inputs: Inputs, thresholds: pd.DataFrame) -> list[str]:
    return [name for name in inputs.conditions if thresholds.threshold[thresholds.condition == name].count()]


def _require_usable(wanted: str | None, usable: list[str]) -> None:
    if wanted is not None and wanted not in usable:
        raise InputError(
            f"--main-condition names {wanted!r}, but the conditions with thresholds are: {', '.join(usable) or 'none'}."
        )


def _conditions_with_main_first(inputs: Inputs, thresholds: pd.DataFrame, wanted: str | None) -> list[str]:
    """The main condition is the wanted one, or the study file's first, or else the first with the most thresholds."""
    usable = _usable_conditions(inputs, thresholds)
    counts = with_censoring(thresholds).condition.value_counts().to_dict()
    planned = [name for name in inputs.planned_conditions if name in usable]
    main = wanted or (planned[0] if planned else max(usable, key=counts.__getitem__, default=None))
    return sorted(inputs.conditions, key=lambda name: name != main)


def _surface_scores(fit: ModelFit) -> list[SurfaceScore]:
    thresholds = fit.terms.at_reference(fit.thresholds)
    data = Observations.of(thresholds, "unpooled" if thresholds.unpooled.count() else "threshold")
    return [] if data.sides.any() or data.by_angle else compare_surfaces(data)


def without_flagged(inputs: Inputs, flags: list[Flag]) -> Inputs:
    kept = replace(inputs, trials=_rows_without(inputs.trials, flags), given=_rows_without(inputs.given, flags))
    if not kept.tables:
        raise InputError("The exclusions leave no data. Exclude less.")
    return kept


def _rows_without(rows: pd.DataFrame, flags: list[Flag]) -> pd.DataFrame:
    if rows.empty or not flags:
        return rows
    return rows[[not own for own in flags_by_row(rows, flags)]]


def clock_notes(trials: pd.DataFrame) -> list[Note]:
    if trials.empty:
        return []
    return [
        DataNote.QUEUED(count=len(own), total=len(trials), caution=queue_caution(str(refresh)))
        for refresh, own in trials[trials.clock == "queued"].groupby("refresh")
    ]


def _threshold_notes(thresholds: pd.DataFrame, by_session: pd.DataFrame, inputs: Inputs) -> Iterator[Note]:
    found, is_yes_no = thresholds[thresholds.threshold.notna()], not inputs.response.is_forced_choice
    if missing := len(thresholds) - len(found):
        yield DataNote.MISSING(count=missing, total=len(thresholds))
    if inputs.variable == FRAME_RATE and is_yes_no and len(inputs.trials) and inputs.trials.level.nunique() == 1:
        yield DataNote.ONE_RATE()
    if bounds := len(known := with_censoring(thresholds)) - len(found):
        yield (DataNote.BOUNDS_OF_CLIPS if inputs.shows_clips else DataNote.BOUNDS)(count=bounds)
    if absent := sorted(set(thresholds.participant) - set(known.participant)):
        yield DataNote.ABSENT(names=absent)
    if len(found) and (lost := sorted(set(thresholds.condition) - set(found.condition))):
        yield DataNote.NO_MODEL(names=lost)
    sizes = thresholds.groupby("group").participant.nunique()
    for name in sizes.index[(sizes == 1) & (sizes.max() > 2)]:
        yield DataNote.LONE_GROUP(name=name, option=quote(f"group:{name}"))
    for name in stray_conditions(thresholds):
        yield DataNote.STRAY_CONDITION(
            name=name, count=(known.condition == name).sum(), option=quote(f"condition:{name}")
        )
    if repeated := (by_session.runs > 1).sum():
        yield DataNote.SEVERAL_RUNS(count=repeated)
    if (odd := (~found.threshold.between(*_PLAUSIBLE_HZ)).sum()) and is_yes_no and inputs.variable == FRAME_RATE:
        yield DataNote.IMPLAUSIBLE(count=odd, low=_PLAUSIBLE_HZ[0], high=_PLAUSIBLE_HZ[1])
    if repeaters := sorted(set(found.participant[found.sessions > 1])):
        yield DataNote.REPEATS(names=repeaters)
    for kind, rules in (
        (DataNote.OTHER_RULE, ["another rule", "no staircase"]),
        (DataNote.SHORT_RUNS, ["short staircases"]),
    ):
        if (count := found.rule[found.estimator == "psychometric"].isin(rules).sum()) and is_yes_no:
            yield kind(count=count)
    if found.estimator.nunique() > 1:
        yield DataNote.ESTIMATORS(names=sorted(set(found.estimator)))
    if extrapolated := (found.support == "extrapolated").sum():
        yield DataNote.EXTRAPOLATED(count=extrapolated, total=len(found))
    if in_gaps := (found.support == BETWEEN_LEVELS).sum():
        yield DataNote.BETWEEN_LEVELS(count=in_gaps, total=len(found))


def _notes_on_design(thresholds: pd.DataFrame, by_session: pd.DataFrame) -> Iterator[Note]:
    if len(families := exposure_families(thresholds)) > 1:
        yield DataNote.TWO_FAMILIES(kind=describe_family(by_angle=bool(families[0].shutter_deg.any())))
    faint = by_session[by_session.shown_contrast <= LEAST_KEPT_SHARE * by_session.contrast.fillna(0)]
    if len(faint):
        yield DataNote.FAINT(sets=[f"({describe_set(*cell)})" for cell in faint[CELL].drop_duplicates().to_numpy()])
    for name, unit in zip(CELL, ("deg/s", "ms", "degrees"), strict=True):
        yield from close_level_notes(thresholds[name], unit, name)


def close_level_notes(values: "pd.Series[float]", unit: str, name: str) -> Iterator[Note]:
    for low, high in pairwise(np.unique(values)):
        if 0 <= high < _CLOSE_LEVELS_RATIO * low:
            yield DataNote.CLOSE_LEVELS(low=low, high=high, unit=unit, name=name)
