"""From one session's trials to its thresholds, by the estimator that suits them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from analysis.notes import Doubt, Reason
from analysis.schema import CELL, Threshold
from analysis.thresholds.pooled import pooled_estimates
from analysis.thresholds.psychometric import YES_OR_NO, Shape, fit_session, is_swapped, narrow_threshold_hz
from analysis.thresholds.reversals import find_staircases, own_staircase
from critfps import InputError
from critfps.model.tasks import JERKY, TASKS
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
    columns = {name: trials[name].to_numpy() for name in names}
    columns["calls_up"] = columns["detected"] != shape_of(trials).rises
    cells, which = np.unique(np.column_stack([columns[name] for name in CELL]), axis=0, return_inverse=True)
    return {
        (speed, exposure): {name: values[which.ravel() == index] for name, values in columns.items()}
        for index, (speed, exposure) in enumerate(cells.tolist())
    }


def shape_of(trials: pd.DataFrame) -> Shape:
    return Shape(TASKS.get(trials.task.iloc[0], JERKY).chance, rises=trials.correct_at.iloc[0] == "high")


def estimate_session(
    trials: pd.DataFrame, study: Study | None, options: ThresholdOptions, *, knows_range: bool = True
) -> list[Threshold]:
    """`trials` are one session's counted trials under one condition."""
    first = trials.iloc[0]
    method = first.method or (study.procedure.method if study else "")
    if method == "bayesian" and study:
        return list(_bayesian_estimates(trials, study, options, knows_range))
    settings = _staircase_settings(first, study, options)
    fixed = (first.refresh or (study.display.refresh if study else "")) == "fixed"
    sets, shape = split_by_set(trials), shape_of(trials)
    if (
        not method
        and len(sets) > _MANY_SETS
        and np.median([len(own["detected"]) for own in sets.values()]) <= _FEW_ANSWERS
    ):
        raise InputError(
            f"{first.origin} has {len(sets)} pairs of speed and exposure in one session, most with only a few trials. "
            "If the Bayesian method varied the speed, give its study file with --study."
        )
    estimates = []
    for own, fit in zip(sets.values(), _fitted(sets, shape).values(), strict=True):
        estimate = fit
        if method not in ("constant", "counts"):
            # A fixed display's steps are uneven, which would otherwise look like restarts or weighted steps.
            is_single = fixed and own_staircase(own["frame_rate_hz"], own["calls_up"]).rule == "1-up 1-down"
            estimate = _with_reversals(estimate, own, settings, is_single=first.is_ours or is_single)
        if shape != YES_OR_NO:  # its steps are weighted, and its lower reversals are guesses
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
        estimates.append(replace(estimate, unpooled_hz=estimate.threshold_hz))
    return estimates


def _fitted(sets: dict[Cell, Columns], shape: Shape) -> dict[Cell, Threshold]:
    fits = fit_session([(own["frame_rate_hz"], own["detected"]) for own in sets.values()], shape)
    fitted = {}
    for (cell, own), fit in zip(sets.items(), fits, strict=True):
        times_s = own["response_time_s"][~np.isnan(own["response_time_s"])]
        fitted[cell] = replace(
            fit,
            **{name: own[name][0] for name in ("set", *CELL)},
            answers=len(own["detected"]),
            mean_response_time_s=float(times_s.mean()) if len(times_s) else math.nan,
            block=own["block"][0] if len(set(own["block"])) == 1 else "",
        )
    return fitted


def _with_result(estimate: Threshold, result: Threshold) -> Threshold:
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


def _with_reversals(estimate: Threshold, own: Columns, settings: ProcedureSettings, *, is_single: bool) -> Threshold:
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


def _by_reversals(estimate: Threshold, own: Columns, settings: ProcedureSettings, *, settings_known: bool) -> Threshold:
    estimate = _with_result(estimate, Threshold(estimator="reversals", threshold_hz=estimate.reversal_mean_hz))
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


def _near_bound(estimate: Threshold, fit: Threshold) -> Threshold:
    """A staircase that pushes against a bound has its reversals cut off on that side, so their mean is biased."""
    is_stuck = estimate.at_least_hz > 0 or estimate.at_most_hz > 0
    if (is_stuck and not fit.reason) or (Doubt.MET_BOUND() in estimate.doubts and not is_swapped(fit)):
        return replace(_with_result(estimate, fit), doubts=fit.doubts)
    return estimate


def _bayesian_estimates(
    trials: pd.DataFrame, study: Study, options: ThresholdOptions, knows_range: bool
) -> Iterator[Threshold]:
    if options.estimator == "reversals":
        raise InputError("The Bayesian method has no reversals. Leave out --estimator reversals.")
    by_cell = {} if study.varies_speed else _fitted(split_by_set(trials), shape_of(trials))
    if not by_cell.keys() <= {used.cell for used in study.used_sets}:
        raise InputError(f"{trials.origin.iloc[0]} has sets that its Bayesian study lacks. Check --study and --recode.")
    swapped = 2 * sum(map(is_swapped, by_cell.values())) > len(by_cell)
    for pooled in pooled_estimates(study, trials, knows_range=knows_range):
        untried = _with_result(pooled, Threshold(estimator="psychometric", reason=Reason.NO_OWN_TRIALS()))
        alone = by_cell.get((pooled.speed_deg_s, pooled.exposure_ms), untried)
        # Trials that all lie at the threshold look like guesses until the sets are pooled.
        doubt = (alone.session_doubt if alone.session_doubt != Doubt.GUESSING() else None) or pooled.session_doubt
        alone = replace(alone, set=pooled.set, block="", session_doubt=doubt)
        if options.estimator == "psychometric":
            yield replace(alone, unpooled_hz=alone.threshold_hz)
        else:
            result = Threshold(estimator="bayesian", reason=Reason.SWAPPED(hint=None)) if swapped else pooled
            yield replace(_with_result(alone, result), unpooled_hz=math.nan if result.reason else alone.unpooled_hz)
