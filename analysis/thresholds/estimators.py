"""From one session's trials to its thresholds, by the estimator that suits them."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from analysis.reading.factors import CELL
from analysis.thresholds.pooled import pooled_estimates
from analysis.thresholds.psychometric import (
    FORCED_CHOICES,
    GUESSING,
    SWAPPED,
    YES_OR_NO,
    PsychometricFit,
    Shape,
    fit_session,
    narrow_threshold_hz,
)
from analysis.thresholds.reversals import Staircases, find_staircases, own_staircase
from critfps import InputError
from experiment.study.file import study_from_settings
from experiment.study.settings import ProcedureSettings, Study

_MANY_SETS, _FEW_ANSWERS = 12, 3
_MAX_RUN_GAP_HZ = 8.0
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


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """One set of one session. NaN stands for a figure that does not exist."""

    set: str = ""
    speed_deg_s: float
    exposure_ms: float
    threshold_hz: float = math.nan
    estimator: str = ""
    reason: str = ""
    """Why there is no threshold."""
    at_least_hz: float = math.nan
    at_most_hz: float = math.nan
    """With `at_least_hz`, what is known of a threshold that lies beyond the rates shown."""
    unpooled_hz: float = math.nan
    """From this set's answers alone: what the ANOVAs use."""
    low_hz: float = math.nan
    high_hz: float = math.nan
    support: str = ""
    measured_from_deg_s: float = math.nan
    measured_to_deg_s: float = math.nan
    reversal_mean_hz: float = math.nan
    reversals: float = math.nan
    reversals_averaged: float = math.nan
    rule: str = ""
    runs: float = math.nan
    staircases: Staircases | None = None
    psychometric_hz: float = math.nan
    psychometric_low_hz: float = math.nan
    psychometric_high_hz: float = math.nan
    spread_hz: float = math.nan
    lapse_rate: float = math.nan
    answers: float = math.nan
    mean_response_time_s: float = math.nan
    block: str = ""
    doubts: tuple[str, ...] = ()
    session_doubt: str = ""


def split_by_set(trials: pd.DataFrame) -> dict[Cell, Columns]:
    names = (*CELL, "set", "block", "run", "frame_rate_hz", "jerky", "response_time_s")
    columns = {name: trials[name].to_numpy() for name in names}
    cells, which = np.unique(np.column_stack([columns[name] for name in CELL]), axis=0, return_inverse=True)
    return {
        (speed, exposure): {name: values[which.ravel() == index] for name, values in columns.items()}
        for index, (speed, exposure) in enumerate(cells.tolist())
    }


def shape_of(trials: pd.DataFrame) -> Shape:
    return FORCED_CHOICES[int(trials.is_chance_below.iloc[0])] if trials.task.iloc[0] == "compare" else YES_OR_NO


def estimate_session(trials: pd.DataFrame, study: Study | None, options: ThresholdOptions) -> list[Estimate]:
    """`trials` are one session's counted trials under one condition."""
    first = trials.iloc[0]
    method = first.method or (study.procedure.method if study else "")
    if method == "bayesian":
        return list(_bayesian_estimates(trials, study or _study_from_trials(trials), options))
    settings = _staircase_settings(first, study, options)
    fixed = (first.refresh or (study.display.refresh if study else "")) == "fixed"
    sets, shape = split_by_set(trials), shape_of(trials)
    if (
        not method
        and len(sets) > _MANY_SETS
        and np.median([len(own["jerky"]) for own in sets.values()]) <= _FEW_ANSWERS
    ):
        raise InputError(
            f"{first.origin} has {len(sets)} pairs of speed and exposure in one session, most with only a few trials. "
            "If the Bayesian method varied the speed, give its study file with --study."
        )
    estimates = []
    for own, (estimate, fit) in zip(sets.values(), _fitted(sets, shape).values(), strict=True):
        if method not in ("constant", "counts"):
            # A fixed display's steps are uneven, which would otherwise look like restarts or weighted steps.
            is_single = fixed and own_staircase(own["frame_rate_hz"], own["jerky"]).rule == "1-up 1-down"
            estimate = _with_reversals(estimate, own, settings, is_single=first.is_ours or is_single)
        if shape != YES_OR_NO:  # its steps are weighted, and its lower reversals are guesses
            estimate = replace(estimate, rule="another rule") if estimate.rule == "1-up 1-down" else estimate
        elif fixed and estimate.rule not in ("", "no staircase") and not fit.failure:
            estimate = replace(estimate, psychometric_hz=narrow_threshold_hz(own["frame_rate_hz"], own["jerky"]))
        by_default = estimate.rule == "1-up 1-down" and not fixed
        if options.estimator == "reversals" or (options.estimator == "auto" and by_default):
            estimate = _by_reversals(estimate, own, settings, settings_known=bool(method))
        else:
            estimate = _by_fit(estimate, fit)
        estimates.append(replace(estimate, unpooled_hz=estimate.threshold_hz))
    return estimates


def _fitted(sets: dict[Cell, Columns], shape: Shape) -> dict[Cell, tuple[Estimate, PsychometricFit]]:
    session = fit_session([(own["frame_rate_hz"], own["jerky"]) for own in sets.values()], shape)
    fitted = {}
    for (cell, own), fit in zip(sets.items(), session.sets, strict=True):
        times_s = own["response_time_s"][~np.isnan(own["response_time_s"])]
        estimate = Estimate(
            set=own["set"][0],
            speed_deg_s=cell[0],
            exposure_ms=cell[1],
            unpooled_hz=fit.threshold_hz,
            answers=len(own["jerky"]),
            mean_response_time_s=float(times_s.mean()) if len(times_s) else math.nan,
            block=own["block"][0] if len(set(own["block"])) == 1 else "",
            doubts=(fit.doubt,) if fit.doubt else (),
            session_doubt=session.doubt,
        )
        if not fit.failure:
            estimate = replace(
                estimate,
                psychometric_hz=fit.threshold_hz,
                psychometric_low_hz=fit.low_hz,
                psychometric_high_hz=fit.high_hz,
                spread_hz=fit.spread_hz,
                lapse_rate=fit.lapse_rate,
            )
        fitted[cell] = estimate, fit
    return fitted


def _by_fit(estimate: Estimate, fit: PsychometricFit) -> Estimate:
    reason = fit.failure or ""
    if reason == SWAPPED and estimate.rule == "another rule":
        reason += f" (not 1-up 1-down; --estimator reversals would use its {estimate.reversals:g} reversals)"
    return replace(
        estimate,
        estimator="psychometric",
        threshold_hz=estimate.psychometric_hz,
        low_hz=estimate.psychometric_low_hz,
        high_hz=estimate.psychometric_high_hz,
        reason=reason,
        doubts=(fit.doubt,) if fit.doubt else (),  # those about its reversals no longer matter
        at_least_hz=fit.at_least_hz,
        at_most_hz=fit.at_most_hz,
    )


def _staircase_settings(first: "pd.Series[Any]", study: Study | None, options: ThresholdOptions) -> ProcedureSettings:
    """An option outranks the table's own columns, and those the study."""
    settings = (study or Study()).procedure
    for name in ("coarse_reversals", "fine_reversals"):
        for value in (first[name], getattr(options, name)):
            if pd.notna(value):
                settings = settings.model_copy(update={name: int(value)})
    return settings


def _with_reversals(estimate: Estimate, own: Columns, settings: ProcedureSettings, *, is_single: bool) -> Estimate:
    rates_hz, needed = own["frame_rate_hz"], settings.coarse_reversals + settings.fine_reversals
    if is_single:
        found = own_staircase(rates_hz, own["jerky"])
    else:
        found = find_staircases(rates_hz, own["jerky"], [own["run"], own["block"]], needed)
    reversals = sum(len(run.reversals) for run in found.runs)
    estimate = replace(
        estimate, rule=found.rule, staircases=found, runs=len(found.runs) or math.nan, reversals=reversals
    )
    if not (complete := [run for run in found.runs if len(run.reversals) >= needed]):
        return estimate
    means_hz = [float(rates_hz[run.reversals[-settings.fine_reversals :]].mean()) for run in complete]
    fine_phases_hz = [rates_hz[run.trials[run.trials >= run.reversals[-settings.fine_reversals]]] for run in complete]
    doubts = {
        "the staircase ran into a bound in its fine phase": any((np.diff(each) == 0).any() for each in fine_phases_hz),
        f"only {len(complete)} of its {len(found.runs)} staircases have {needed} reversals; the others are not in "
        "the mean of reversals": len(complete) < len(found.runs),
        f"its staircases differ by {np.ptp(means_hz):.1f} Hz": np.ptp(means_hz) > _MAX_RUN_GAP_HZ,
    }
    applying = (doubt for doubt, applies in doubts.items() if applies and found.rule == "1-up 1-down")
    return replace(
        estimate,
        reversal_mean_hz=fmean(means_hz),
        reversals_averaged=settings.fine_reversals,
        doubts=(*estimate.doubts, *applying),
    )


def _by_reversals(estimate: Estimate, own: Columns, settings: ProcedureSettings, *, settings_known: bool) -> Estimate:
    estimate = replace(estimate, estimator="reversals", threshold_hz=estimate.reversal_mean_hz)
    if not math.isnan(estimate.threshold_hz):
        doubt = "the staircase is not 1-up 1-down with equal steps, so its reversals are not the 50% point"
        return replace(estimate, doubts=(*estimate.doubts, doubt)) if estimate.rule == "another rule" else estimate
    if estimate.rule in ("", "no staircase"):
        return replace(estimate, reason="the trials are not a staircase, so they have no reversals")
    # Such a staircase stays at a rate only where it pushes against a bound.
    last_hz = own["frame_rate_hz"][-4:]
    if estimate.rule == "1-up 1-down" and len(held := np.flatnonzero(np.diff(last_hz) == 0)):
        bound_hz = float(last_hz[held[-1]])
        if own["jerky"][-4:][held[-1]]:
            return replace(estimate, reason=f"still jerky at the highest rate, {bound_hz:.4g} Hz", at_least_hz=bound_hz)
        return replace(estimate, reason=f"still smooth at the lowest rate, {bound_hz:.4g} Hz", at_most_hz=bound_hz)
    needed = settings.coarse_reversals + settings.fine_reversals
    most = max(len(run.reversals) for run in estimate.staircases.runs) if estimate.staircases else 0
    hint = "" if settings_known else " (see --coarse-reversals and --fine-reversals)"
    return replace(estimate, reason=f"only {most} of {needed} reversals in {len(own['jerky'])} trials{hint}")


def _bayesian_estimates(trials: pd.DataFrame, study: Study, options: ThresholdOptions) -> Iterator[Estimate]:
    if options.estimator == "reversals":
        raise InputError("The Bayesian method has no reversals. Leave out --estimator reversals.")
    by_cell = {} if study.varies_speed else _fitted(split_by_set(trials), shape_of(trials))
    if not by_cell.keys() <= {used.cell for used in study.used_sets}:
        raise InputError(f"{trials.origin.iloc[0]} has sets that its Bayesian study lacks. Check --study and --recode.")
    swapped = 2 * sum(fit.failure == SWAPPED for _, fit in by_cell.values()) > len(by_cell)
    columns = (trials[name].to_numpy() for name in (*CELL, "frame_rate_hz", "jerky"))
    for pooled in pooled_estimates(study, *columns):
        cell = pooled.set.cell
        alone, fit = by_cell.get(cell, (Estimate(speed_deg_s=cell[0], exposure_ms=cell[1]), None))
        alone = replace(alone, set=pooled.set.label, block="", estimator="bayesian")
        # Trials that all lie at the threshold look like guesses until the sets are pooled.
        own_doubt = "" if alone.session_doubt == GUESSING else alone.session_doubt
        alone = replace(alone, session_doubt=own_doubt or pooled.doubt)
        if options.estimator == "psychometric":
            untried = replace(alone, estimator="psychometric", reason="no trials of this set alone")
            yield replace(_by_fit(alone, fit) if fit else untried, unpooled_hz=alone.psychometric_hz)
        elif swapped:
            yield replace(alone, unpooled_hz=math.nan, reason=SWAPPED)
        elif pooled.failure:
            lost = replace(alone, unpooled_hz=math.nan, reason=pooled.failure)
            yield replace(lost, at_least_hz=pooled.at_least_hz, at_most_hz=pooled.at_most_hz)
        else:
            yield replace(
                alone,
                threshold_hz=pooled.threshold_hz,
                low_hz=pooled.low_hz,
                high_hz=pooled.high_hz,
                support=pooled.support,
                measured_from_deg_s=pooled.measured_speeds_deg_s[0] if study.varies_speed else math.nan,
                measured_to_deg_s=pooled.measured_speeds_deg_s[1] if study.varies_speed else math.nan,
            )


def _study_from_trials(trials: pd.DataFrame) -> Study:
    """A Bayesian session's CSV file without its record still names its sets, unless speed was varied."""
    if (trials["set"] == "").any():
        raise InputError(
            f"{trials.origin.iloc[0]} varies the speed between sets, and has no record beside it. "
            "Give its study file with --study."
        )
    firsts = trials.drop_duplicates("set").sort_values(CELL)
    sets = firsts.set_index("set")[CELL].to_dict("index")
    settings: dict[str, object] = {"blocks": [list(sets)], "sets": sets}
    if trials.task.iloc[0] == "compare":
        reference = re.search(r"against ([\d.]+) Hz", trials.stimulus.iloc[0])
        reference_hz = float(reference[1] if reference else trials.frame_rate_hz.max())
        settings["procedure"] = {"task": "compare", "reference_hz": reference_hz}
    return study_from_settings(settings, trials.origin.iloc[0])
