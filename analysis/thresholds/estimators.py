"""From one session's trials to its thresholds, by the estimator that suits them."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import fmean
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from analysis.common.notes import Doubt, Reason
from analysis.common.schema import CELL, ThresholdRow
from analysis.thresholds.bayesian_surface import pooled_choices, pooled_estimates
from analysis.thresholds.forced_choice import Choices, ChoiceSession, fit_choices
from analysis.thresholds.reversals import find_staircases, own_staircase
from analysis.thresholds.yes_no import fit_session, is_swapped, narrow_threshold_hz
from critfps import InputError
from critfps.model.tasks import FORCED_CHOICE
from experiment.procedures.bayesian import surface_of
from experiment.procedures.failures import Failure
from experiment.study.settings import ProcedureSettings, Study

_MANY_SETS, _FEW_ANSWERS = 12, 3
_MAX_RUN_GAP_HZ = 8.0
_RESULT = (
    *("estimator", "threshold_hz", "low_hz", "high_hz", "reason", "at_least_hz", "at_most_hz"),
    *("support", "measured_from_deg_s", "measured_to_deg_s"),
)
Estimator = Literal["auto", "reversals", "psychometric"]
Cell = tuple[float, float]
Columns = dict[str, NDArray[Any]]
"""One set's trials. Plain arrays are much quicker than a table for thousands of small sets."""


@dataclass(frozen=True, kw_only=True)
class ThresholdOptions:
    estimator: Estimator = "auto"
    coarse_reversals: int | None = None
    fine_reversals: int | None = None
    study: Study | None = None


def split_by_set(trials: pd.DataFrame) -> dict[Cell, Columns]:
    names = (*CELL, "set", "block", "run", "frame_rate_hz", "detected", "response_time_s")
    columns = {name: trials[name].to_numpy() for name in (*names, "faster_hz") if name in trials}
    columns["calls_up"] = columns["detected"] != (trials.correct_at.iloc[0] == "high")
    cells, which = np.unique(np.column_stack([columns[name] for name in CELL]), axis=0, return_inverse=True)
    return {
        (speed, exposure): {name: values[which.ravel() == index] for name, values in columns.items()}
        for index, (speed, exposure) in enumerate(cells.tolist())
    }


@dataclass(frozen=True)
class SessionTrials:
    trials: pd.DataFrame
    """The counted trials under one condition, with forced choices stated against one reference."""
    study: Study | None
    knows_range: bool = True

    @property
    def method(self) -> str:
        return str(self.trials.method.iloc[0] or (self.study.procedure.method if self.study else ""))

    @property
    def bayesian_study(self) -> Study | None:
        return self.study if self.method == "bayesian" else None

    @cached_property
    def sets(self) -> dict[Cell, Columns]:
        """Where the speed was varied, the sets have no trials of their own."""
        sets = {} if (study := self.bayesian_study) and study.varies_speed else split_by_set(self.trials)
        if study and not sets.keys() <= {used.cell for used in study.used_sets}:
            raise InputError(
                f"{self.trials.origin.iloc[0]} has sets that its Bayesian study lacks. Check --study and --recode."
            )
        answers = [len(own["detected"]) for own in sets.values()]
        if not self.method and len(sets) > _MANY_SETS and np.median(answers) <= _FEW_ANSWERS:
            raise InputError(
                f"{self.trials.origin.iloc[0]} has {len(sets)} pairs of speed and exposure in one session, most with "
                "only a few trials. If the Bayesian method varied the speed, give its study file with --study."
            )
        return sets


def estimate_sessions(sessions: Sequence[SessionTrials], options: ThresholdOptions) -> Iterator[list[ThresholdRow]]:
    """The sessions share a task. In a forced choice they also inform each other about the shape of the curve."""
    is_choice = any(each.trials.task.iloc[0] == FORCED_CHOICE.name for each in sessions)
    fits = fit_choices(list(map(_as_choices, sessions))) if is_choice else map(_fit_yes_or_no, sessions)
    for session, (alone, pooled) in zip(sessions, fits, strict=True):
        by_cell = dict(zip(session.sets, map(_described, alone, session.sets.values()), strict=True))
        if (study := session.bayesian_study) is None:
            estimates = _set_estimates(session, by_cell, options, is_choice=is_choice)
        elif options.estimator == "reversals":
            raise InputError("The Bayesian method has no reversals. Leave out --estimator reversals.")
        elif pooled:
            results = (replace(fit, estimator="bayesian", support="" if fit.reason else "measured") for fit in pooled)
            estimates = _bayesian_estimates(map(_with_result, by_cell.values(), results), by_cell, options)
        elif is_choice:
            estimates = _bayesian_estimates(pooled_choices(study, session.trials, alone), by_cell, options)
        else:
            surface = pooled_estimates(study, session.trials, knows_range=session.knows_range)
            estimates = _bayesian_estimates(surface, by_cell, options)
        yield [replace(each, reference_hz=session.trials.reference_hz.iloc[0]) for each in estimates]


def _fit_yes_or_no(session: SessionTrials) -> tuple[list[ThresholdRow], list[ThresholdRow]]:
    answers = [(own["frame_rate_hz"], own["detected"]) for own in session.sets.values()]
    return fit_session(answers) if answers else [], []


def _as_choices(session: SessionTrials) -> ChoiceSession:
    """Trials whose speed was varied count as one set here, which can show that none of them found a threshold."""
    trials, study, features = session.trials, session.bayesian_study, None
    if study and len(session.sets) == len(study.used_sets):
        features = surface_of(study).features(*zip(*session.sets, strict=True))
    parts: list[Any] = list(session.sets.values()) or [trials]
    sets = [Choices(*(np.asarray(own[name]) for name in ("frame_rate_hz", "detected", "faster_hz"))) for own in parts]
    return ChoiceSession(sets, trials.reference_hz.iloc[0], trials.correct_at.iloc[0] == "high", features)


def _set_estimates(
    session: SessionTrials, fits: dict[Cell, ThresholdRow], options: ThresholdOptions, *, is_choice: bool
) -> Iterator[ThresholdRow]:
    first, study, method = session.trials.iloc[0], session.study, session.method
    settings = _staircase_settings(first, study, options)
    fixed = (first.refresh or (study.display.refresh if study else "")) == "fixed"
    for own, fit in zip(session.sets.values(), fits.values(), strict=True):
        estimate = fit
        if method not in ("constant", "counts"):
            # A fixed display's steps are uneven, which would otherwise look like restarts or weighted steps.
            is_single = fixed and own_staircase(own["frame_rate_hz"], own["calls_up"]).rule == "1-up 1-down"
            estimate = _with_reversals(estimate, own, settings, is_single=first.is_ours or is_single)
        if is_choice:  # its steps are weighted, and its lower reversals are guesses
            estimate = replace(estimate, rule="another rule") if estimate.rule == "1-up 1-down" else estimate
        elif fixed and estimate.rule not in ("", "no staircase") and not fit.reason:
            narrow_hz = narrow_threshold_hz(own["frame_rate_hz"], own["detected"])
            estimate = replace(estimate, threshold_hz=narrow_hz, psychometric_hz=narrow_hz)
        by_default = estimate.rule == "1-up 1-down" and not fixed
        if options.estimator == "reversals" or (options.estimator == "auto" and by_default):
            estimate = _by_reversals(estimate, own, settings, settings_known=bool(method))
            estimate = _near_bound(estimate, fit) if options.estimator == "auto" else estimate
        elif is_swapped(fit) and estimate.rule == "another rule":
            estimate = replace(
                estimate, reason=Reason.SWAPPED(hint=Reason.OTHER_RULE_HINT(reversals=estimate.reversals))
            )
        else:
            estimate = replace(estimate, doubts=fit.doubts)  # those about its reversals no longer matter
        yield replace(estimate, unpooled_hz=estimate.threshold_hz)


def _described(fit: ThresholdRow, own: Columns) -> ThresholdRow:
    times_s = own["response_time_s"][~np.isnan(own["response_time_s"])]
    return replace(
        fit,
        **{name: own[name][0] for name in ("set", *CELL)},
        answers=len(own["detected"]),
        mean_response_time_s=float(times_s.mean()) if len(times_s) else math.nan,
        block=own["block"][0] if len(set(own["block"])) == 1 else "",
    )


def _with_result(estimate: ThresholdRow, result: ThresholdRow) -> ThresholdRow:
    """What another estimator found, in place of what the psychometric fit did."""
    return replace(estimate, **{name: getattr(result, name) for name in _RESULT})


def _staircase_settings(first: "pd.Series[Any]", study: Study | None, options: ThresholdOptions) -> ProcedureSettings:
    """An option outranks the table's own columns, and those the study."""
    settings = (study or Study()).procedure
    for name in ("coarse_reversals", "fine_reversals"):
        for value in (first[name], getattr(options, name)):
            if pd.notna(value):
                settings = settings.model_copy(update={name: int(value)})
    return settings


def _with_reversals(
    estimate: ThresholdRow, own: Columns, settings: ProcedureSettings, *, is_single: bool
) -> ThresholdRow:
    rates_hz, needed = own["frame_rate_hz"], settings.coarse_reversals + settings.fine_reversals
    if is_single:
        found = own_staircase(rates_hz, own["calls_up"])
    else:
        found = find_staircases(rates_hz, own["calls_up"], [own["run"], own["block"]], needed)
    reversals = sum(len(run.reversals) for run in found.runs)
    estimate = replace(
        estimate, rule=found.rule, staircases=found, runs=len(found.runs) or math.nan, reversals=reversals
    )
    if not (complete := [run for run in found.runs if len(run.reversals) >= needed]):
        return estimate
    means_hz = [float(rates_hz[run.reversals[-settings.fine_reversals :]].mean()) for run in complete]
    fine_phases_hz = [rates_hz[run.trials[run.trials >= run.reversals[-settings.fine_reversals]]] for run in complete]
    doubts = {
        Doubt.MET_BOUND(): any((np.diff(each) == 0).any() for each in fine_phases_hz),
        Doubt.SHORT_RUNS(complete=len(complete), runs=len(found.runs), needed=needed): len(complete) < len(found.runs),
        Doubt.RUNS_DIFFER(gap_hz=np.ptp(means_hz)): np.ptp(means_hz) > _MAX_RUN_GAP_HZ,
    }
    applying = (doubt for doubt, applies in doubts.items() if applies and found.rule == "1-up 1-down")
    return replace(
        estimate,
        reversal_mean_hz=fmean(means_hz),
        reversals_averaged=settings.fine_reversals,
        doubts=(*estimate.doubts, *applying),
    )


def _by_reversals(
    estimate: ThresholdRow, own: Columns, settings: ProcedureSettings, *, settings_known: bool
) -> ThresholdRow:
    estimate = _with_result(estimate, ThresholdRow(estimator="reversals", threshold_hz=estimate.reversal_mean_hz))
    if not math.isnan(estimate.threshold_hz):
        return replace(estimate, doubts=estimate.doubts + (Doubt.OTHER_RULE(),) * (estimate.rule == "another rule"))
    if estimate.rule in ("", "no staircase"):
        return replace(estimate, reason=Reason.NO_STAIRCASE())
    # Such a staircase stays at a rate only where it pushes against a bound.
    last_hz = own["frame_rate_hz"][-4:]
    if estimate.rule == "1-up 1-down" and len(held := np.flatnonzero(np.diff(last_hz) == 0)):
        bound_hz = float(last_hz[held[-1]])
        if own["calls_up"][-4:][held[-1]]:
            return replace(estimate, reason=Failure.STUCK_HIGH(outcome="jerky", rate_hz=bound_hz), at_least_hz=bound_hz)
        return replace(estimate, reason=Failure.STUCK_LOW(outcome="smooth", rate_hz=bound_hz), at_most_hz=bound_hz)
    needed = settings.coarse_reversals + settings.fine_reversals
    most = max(len(run.reversals) for run in estimate.staircases.runs) if estimate.staircases else 0
    hint = None if settings_known else Reason.REVERSALS_HINT()
    return replace(estimate, reason=Reason.FEW_REVERSALS(found=most, needed=needed, trials=len(own["run"]), hint=hint))


def _near_bound(estimate: ThresholdRow, fit: ThresholdRow) -> ThresholdRow:
    """A staircase that pushes against a bound has its reversals cut off on that side, so their mean is biased."""
    is_stuck = estimate.at_least_hz > 0 or estimate.at_most_hz > 0
    if (is_stuck and not fit.reason) or (Doubt.MET_BOUND() in estimate.doubts and not is_swapped(fit)):
        return replace(_with_result(estimate, fit), doubts=fit.doubts)
    return estimate


def _bayesian_estimates(
    results: Iterable[ThresholdRow], by_cell: dict[Cell, ThresholdRow], options: ThresholdOptions
) -> Iterator[ThresholdRow]:
    swapped = 2 * sum(map(is_swapped, by_cell.values())) > len(by_cell)
    for pooled in results:
        untried = _with_result(pooled, ThresholdRow(estimator="psychometric", reason=Reason.NO_OWN_TRIALS()))
        alone = by_cell.get((pooled.speed_deg_s, pooled.exposure_ms), untried)
        # Trials that all lie at the threshold look like guesses until the sets are pooled.
        doubt = (alone.session_doubt if alone.session_doubt != Doubt.GUESSING() else None) or pooled.session_doubt
        alone = replace(alone, set=pooled.set, block="", session_doubt=doubt)
        if options.estimator == "psychometric":
            yield replace(alone, unpooled_hz=alone.threshold_hz)
        else:
            result = ThresholdRow(estimator="bayesian", reason=Reason.SWAPPED(hint=None)) if swapped else pooled
            yield replace(_with_result(alone, result), unpooled_hz=math.nan if result.reason else alone.unpooled_hz)
