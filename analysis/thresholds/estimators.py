"""From one session's trials to its thresholds, by the estimator that suits them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from analysis.thresholds.pooled import pooled_estimates
from analysis.thresholds.psychometric import SWAPPED, fit_psychometric
from analysis.thresholds.reversals import read_track
from critfps import InputError
from experiment.study.file import study_from_settings
from experiment.study.settings import ProcedureSettings, Study

CELL = ["speed_deg_s", "exposure_ms"]
_MANY_SETS, _FEW_ANSWERS = 12, 3
Estimator = Literal["auto", "reversals", "psychometric"]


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
    reversal_at_bound: bool = False
    psychometric_hz: float = math.nan
    psychometric_low_hz: float = math.nan
    psychometric_high_hz: float = math.nan
    spread_hz: float = math.nan
    lapse_rate: float = math.nan
    answers: float = math.nan
    mean_response_time_s: float = math.nan
    block: str = ""


def estimate_session(trials: pd.DataFrame, study: Study | None, options: ThresholdOptions) -> list[Estimate]:
    """`trials` are one session's counted trials."""
    method = trials.method.iloc[0] or (study.procedure.method if study else "")
    if method == "bayesian":
        return list(_bayesian_estimates(trials, study or _study_from_trials(trials), options))
    settings = _staircase_settings(trials, study, options)
    fixed = (trials.refresh.iloc[0] or (study.display.refresh if study else "")) == "fixed"
    sizes = trials.groupby(CELL).size()
    if not method and len(sizes) > _MANY_SETS and sizes.median() <= _FEW_ANSWERS:
        raise InputError(
            f"{trials.origin.iloc[0]} has {len(sizes)} pairs of speed and exposure in one session, most with only a "
            "few trials. If the Bayesian method varied speed, give its study file with --study."
        )
    estimates = []
    for _, own in trials.groupby(CELL):
        estimate, failure = _psychometric_estimate(own)
        if method != "constant":
            estimate = _with_reversals(estimate, own, settings)
        by_default = estimate.rule == "1-up 1-down" and not fixed
        if options.estimator == "reversals" or (options.estimator == "auto" and by_default):
            estimate = replace(estimate, estimator="reversals", threshold_hz=estimate.reversal_mean_hz)
            failure = _why_no_reversal_mean(estimate, own, settings, settings_known=bool(method))
        else:
            low_hz, high_hz = estimate.psychometric_low_hz, estimate.psychometric_high_hz
            estimate = replace(
                estimate,
                estimator="psychometric",
                threshold_hz=estimate.psychometric_hz,
                low_hz=low_hz,
                high_hz=high_hz,
            )
            if estimate.rule == "another rule":
                failure += f" (not 1-up 1-down; --estimator reversals would use its {estimate.reversals:g} reversals)"
        reason = failure if math.isnan(estimate.threshold_hz) else ""
        estimates.append(replace(estimate, unpooled_hz=estimate.threshold_hz, reason=reason))
    return estimates


def _psychometric_estimate(own: pd.DataFrame) -> tuple[Estimate, str]:
    fit = fit_psychometric(own["frame_rate_hz"].to_numpy(), own["jerky"].to_numpy())
    estimate = Estimate(
        set=own["set"].iloc[0],
        speed_deg_s=own["speed_deg_s"].iloc[0],
        exposure_ms=own["exposure_ms"].iloc[0],
        unpooled_hz=fit.threshold_hz,
        answers=len(own),
        mean_response_time_s=own["response_time_s"].mean(),
        block=own["block"].iloc[0] if len(set(own["block"])) == 1 else "",
    )
    if fit.failure:
        return estimate, fit.failure
    located = replace(
        estimate,
        psychometric_hz=fit.threshold_hz,
        psychometric_low_hz=fit.low_hz,
        psychometric_high_hz=fit.high_hz,
        spread_hz=fit.spread_hz,
        lapse_rate=fit.lapse_rate,
    )
    return located, ""


def _staircase_settings(trials: pd.DataFrame, study: Study | None, options: ThresholdOptions) -> ProcedureSettings:
    """An option outranks the table's own columns, and those the study."""
    settings = (study or Study()).procedure
    for name in ("coarse_reversals", "fine_reversals"):
        for value in (trials[name].iloc[0], getattr(options, name)):
            if pd.notna(value):
                settings = settings.model_copy(update={name: int(value)})
    return settings


def _with_reversals(estimate: Estimate, own: pd.DataFrame, settings: ProcedureSettings) -> Estimate:
    rates_hz = own["frame_rate_hz"].to_numpy()
    track = read_track(rates_hz, own["jerky"].to_numpy())
    estimate = replace(estimate, rule=track.rule, reversals=len(track.reversal_trials))
    if len(track.reversal_trials) < settings.coarse_reversals + settings.fine_reversals:
        return estimate
    used = track.reversal_trials[-settings.fine_reversals :]
    held = track.rule == "1-up 1-down" and bool(np.any(np.diff(rates_hz[used[0] :]) == 0))
    return replace(
        estimate, reversal_mean_hz=float(rates_hz[used].mean()), reversals_averaged=len(used), reversal_at_bound=held
    )


def _why_no_reversal_mean(
    estimate: Estimate, own: pd.DataFrame, settings: ProcedureSettings, *, settings_known: bool
) -> str:
    if estimate.rule in ("", "no staircase"):
        return "the trials are no staircase, so they have no reversals"
    last_hz = own["frame_rate_hz"].to_numpy()[-3:]
    if len(last_hz) == 3 and np.ptp(last_hz) == 0 and estimate.rule == "1-up 1-down":
        answer, bound = ("jerky", "highest") if own["jerky"].iloc[-1] else ("smooth", "lowest")
        return f"still {answer} at the {bound} rate, {last_hz[0]:.4g} Hz"
    needed = settings.coarse_reversals + settings.fine_reversals
    hint = "" if settings_known else " (see --coarse-reversals and --fine-reversals)"
    return f"only {estimate.reversals:g} of {needed} reversals in {len(own)} trials{hint}"


def _bayesian_estimates(trials: pd.DataFrame, study: Study, options: ThresholdOptions) -> Iterator[Estimate]:
    if options.estimator == "reversals":
        raise InputError("The Bayesian method has no reversals. Drop --estimator reversals.")
    by_cell = {} if study.varies_speed else {cell: _psychometric_estimate(own) for cell, own in trials.groupby(CELL)}
    if not by_cell.keys() <= {used.cell for used in study.used_sets}:
        raise InputError(f"{trials.origin.iloc[0]} has sets that its Bayesian study lacks. Check --study and --recode.")
    swapped = 2 * sum(failure == SWAPPED for _, failure in by_cell.values()) > len(by_cell)
    columns = (trials[name].to_numpy() for name in (*CELL, "frame_rate_hz", "jerky"))
    for pooled in pooled_estimates(study, *columns):
        cell = pooled.set.cell
        untried = Estimate(speed_deg_s=cell[0], exposure_ms=cell[1]), "no trials of this set alone"
        alone, failure = by_cell.get(cell, untried)
        alone = replace(alone, set=pooled.set.label, block="")
        if options.estimator == "psychometric":
            own_hz = alone.psychometric_hz
            yield replace(alone, estimator="psychometric", threshold_hz=own_hz, unpooled_hz=own_hz, reason=failure)
        elif pooled.failure or swapped:
            yield replace(alone, estimator="bayesian", unpooled_hz=math.nan, reason=pooled.failure or SWAPPED)
        else:
            yield replace(
                alone,
                estimator="bayesian",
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
            f"{trials.origin.iloc[0]} varies speed between sets, and has no record beside it. "
            "Give its study file with --study."
        )
    firsts = trials.drop_duplicates("set").sort_values(CELL)
    sets = firsts.set_index("set")[CELL].to_dict("index")
    return study_from_settings({"blocks": [list(sets)], "sets": sets}, trials.origin.iloc[0])
