"""The whole analysis, from clean inputs to everything that the outputs show."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np
import pandas as pd

from analysis.model_export import build_model
from analysis.reading.inputs import Inputs
from analysis.stats.anova import Comparison
from analysis.stats.battery import Outcome, effort_tests, run_battery
from analysis.stats.blocks import BlockEffect, block_effects
from analysis.stats.cube import Cube
from analysis.stats.hypotheses import HYPOTHESES, Verdict, judge_hypotheses
from analysis.stats.surfaces import SurfaceFit, SurfaceScore, compare_surfaces, fit_surface
from analysis.thresholds.estimators import CELL, ThresholdOptions
from analysis.thresholds.pooled import rests_on_prior
from analysis.thresholds.screening import Flag, common_source, find_flags
from analysis.thresholds.tables import average_sessions, session_thresholds
from critfps import InputError, Model
from critfps.model.plane import Source
from critfps.progress import Advance, unwatched
from experiment.session.trials import queue_caution
from experiment.storage.record import software_versions
from experiment.study.settings import MAX_SETS

MAX_PARTICIPANTS = 2000
_PLAUSIBLE_HZ = (5, 250)


@dataclass(frozen=True, kw_only=True)
class AnalysisOptions:
    thresholds: ThresholdOptions = field(default_factory=ThresholdOptions)
    mix: Collection[str] = ()
    """Which of "sources" and "stimuli" may be pooled."""
    exclude: Collection[str] = ()
    exclude_flagged: bool = False
    as_typed: tuple[str, ...] = ()
    """The options that bear on the numbers, for the record."""


@dataclass(frozen=True, kw_only=True)
class Results:
    inputs: Inputs
    options: AnalysisOptions
    source: Source
    versions: dict[str, str]
    notes: list[str]
    flags: list[Flag]
    exclusions: list[Flag]
    by_session: pd.DataFrame
    thresholds: pd.DataFrame
    tests: list[tuple[Outcome, list[Comparison]]]
    effort: list[Outcome]
    blocks: list[BlockEffect]
    verdicts: list[Verdict]
    plane: SurfaceFit | None
    surfaces: list[SurfaceScore]
    model: Model | None


def analyse(inputs: Inputs, options: AnalysisOptions, advance: Advance = unwatched) -> Results:
    _require_within_limits(inputs)
    everyone = {name for frame in (inputs.trials, inputs.given) if len(frame) for name in frame.participant}
    if unknown := sorted(set(options.exclude) - everyone):
        raise InputError(f"--exclude names {unknown[0]!r}, who is not in the data. IDs must match exactly.")
    exclusions = [Flag(participant, None, "named by --exclude") for participant in sorted(set(options.exclude))]
    inputs = _without(inputs, exclusions)
    source, mixing_notes = common_source(inputs, options.mix)
    by_session = session_thresholds(inputs, options.thresholds, advance)
    flags = find_flags(inputs, by_session)
    if options.exclude_flagged:
        exclusions += flags
        inputs = _without(inputs, flags)
        by_session = _rows_without(by_session, flags)
    thresholds = average_sessions(by_session)

    cube = Cube.of(thresholds, "threshold_hz")
    # Pooled estimates share their errors, which would make the ANOVAs' error terms too small.
    unpooled = Cube.of(thresholds, "unpooled_hz")
    only_pooled = np.isnan(unpooled.values_hz).all() and not np.isnan(cube.values_hz).all()
    outcomes = run_battery(unpooled)
    if only_pooled:
        reason = "speed was varied, so no set has an estimate of its own"
        outcomes = [replace(outcome, skipped_because=reason, dropped=[]) for outcome in outcomes]
    plane, surfaces, model = None, [], None
    verdicts = [Verdict(hypothesis, "not testable", "", None) for hypothesis in HYPOTHESES]
    versions = software_versions(["numpy", "scipy", "pandas"])
    if thresholds.threshold_hz.notna().any():
        plane = fit_surface(cube)
        if not rests_on_prior(thresholds.support[thresholds.threshold_hz.notna()]):
            judged = judge_hypotheses(cube, plane, [each for each in outcomes if each.test == "rm_anova_2way"])
            verdicts, outcomes = judged.verdicts, outcomes + judged.slope_tests
        surfaces = compare_surfaces(cube if only_pooled else unpooled)
        provenance = {
            "inputs": [{"name": name, "sha256": sha256} for name, sha256 in inputs.files],
            "options": list(options.as_typed),
            "versions": versions,
        }
        model = build_model(plane, thresholds, source, provenance)
    notes = [*inputs.notes, *mixing_notes, *_clock_notes(inputs.trials)]
    return Results(
        inputs=inputs,
        options=options,
        source=source,
        versions=versions,
        notes=[*dict.fromkeys(notes), *_threshold_notes(thresholds)],
        flags=flags,
        exclusions=exclusions,
        by_session=by_session,
        thresholds=thresholds,
        tests=[(outcome, outcome.comparisons()) for outcome in outcomes],
        effort=list(effort_tests(thresholds)) if thresholds.answers.notna().any() else [],
        blocks=block_effects(by_session),
        verdicts=verdicts,
        plane=plane,
        surfaces=surfaces,
        model=model,
    )


def _require_within_limits(inputs: Inputs) -> None:
    frames = [frame for frame in (inputs.trials, inputs.given) if len(frame)]
    rows = pd.concat([frame[frame.method != "bayesian"] if "method" in frame else frame for frame in frames])
    if (people := pd.concat([frame.participant for frame in frames]).nunique()) > MAX_PARTICIPANTS:
        raise InputError(
            f"The input has {people} participants; the limit is {MAX_PARTICIPANTS}. Is the right column the ID?"
        )
    if (sets := len(rows.drop_duplicates(CELL))) > MAX_SETS:
        raise InputError(
            f"The input has {sets} pairs of speed and exposure, and the limit is {MAX_SETS}. "
            "Give each set's nominal values, or if the Bayesian method varied speed, its study file with --study."
        )


def _without(inputs: Inputs, flags: list[Flag]) -> Inputs:
    kept = replace(inputs, trials=_rows_without(inputs.trials, flags), given=_rows_without(inputs.given, flags))
    if kept.trials.empty and kept.given.empty:
        raise InputError("The exclusions leave no data. Exclude less.")
    return kept


def _rows_without(rows: pd.DataFrame, flags: list[Flag]) -> pd.DataFrame:
    if rows.empty or not flags:
        return rows
    gone = {(flag.participant, flag.cell) for flag in flags}
    keys = zip(rows.participant, zip(rows.speed_deg_s, rows.exposure_ms, strict=True), strict=True)
    return rows[[(who, None) not in gone and (who, cell) not in gone for who, cell in keys]]


def _clock_notes(trials: pd.DataFrame) -> list[str]:
    if trials.empty:
        return []
    return [
        f"{len(own)} of {len(trials)} trials have the clock 'queued'. {queue_caution(str(refresh))}"
        for refresh, own in trials[trials.clock == "queued"].groupby("refresh")
    ]


def _threshold_notes(thresholds: pd.DataFrame) -> list[str]:
    found = thresholds[thresholds.threshold_hz.notna()]
    notes = []
    if missing := len(thresholds) - len(found):
        notes.append(f"{missing} of {len(thresholds)} sets have no threshold; thresholds.csv gives the reasons.")
    if odd := int((~found.threshold_hz.between(*_PLAUSIBLE_HZ)).sum()):
        notes.append("{} thresholds lie outside {} to {} Hz. Are they frame rates?".format(odd, *_PLAUSIBLE_HZ))
    if repeaters := sorted(set(found.participant[found.sessions > 1])):
        notes.append(f"Repeat sessions were averaged for {', '.join(repeaters)}; sessions.csv has each one.")
    if (fitted := (found.estimator == "psychometric") & found.rule.isin(["another rule", "no staircase"])).any():
        notes.append(
            f"{fitted.sum()} sets do not follow a 1-up 1-down staircase in the order of their trials, "
            "so a psychometric fit gives their thresholds (--estimator)."
        )
    if found.estimator.nunique() > 1:
        notes.append(f"The thresholds come from more than one estimator: {', '.join(sorted(set(found.estimator)))}.")
    if extrapolated := int((found.support == "extrapolated").sum()):
        notes.append(f"{extrapolated} of {len(found)} thresholds are extrapolated; see the support column.")
    notes += [
        f"{low:g} and {high:g} {unit} count as two levels. If they are one, join them with --recode {name}:OLD=NEW."
        for name, unit in zip(CELL, ("deg/s", "ms"), strict=True)
        for low, high in pairwise(np.unique(thresholds[name]))
        if high < 1.01 * low
    ]
    return notes
