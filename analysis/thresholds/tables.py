"""Build the tables of thresholds: one row for each session and set, and one with repeat sessions averaged."""

import math
from typing import Any

import numpy as np
import pandas as pd

from analysis.common.notes import NoThreshold
from analysis.common.schema import (
    CELL,
    SESSION_COLUMNS,
    SESSION_KEY,
    SET_KEY,
    VALUE_COLUMNS,
    ThresholdRow,
    cell_of,
    from_log_sensitivity,
    to_log_sensitivity,
    with_censoring,
)
from analysis.reading.inputs import Inputs
from analysis.thresholds.estimators import SessionTrials, ThresholdOptions, estimate_sessions
from analysis.thresholds.references import highest_reference_hz, restate_thresholds, restate_trials, with_jnds
from critfps import InputError
from critfps.common.notes import Note
from critfps.common.progress import Advance, no_advance
from critfps.model.plane import LOG_TERMS
from experiment.responses import response_of
from experiment.sets import THESIS_LABELS, StimulusSet
from experiment.study.file import study_from_settings
from experiment.study.settings import Study
from experiment.variables import VARIABLES
from experiment.variables.frame_rate import FRAME_RATE

_LIGHT = list(LOG_TERMS.values())


def counted_trials(trials: pd.DataFrame, reference_hz: float) -> pd.DataFrame:
    """The valid test trials, in the order shown. Forced choices are stated against the reference."""
    counted = restate_trials(trials[trials.valid & (trials.kind == "test")], reference_hz)
    # Some programs number the trials afresh in each block or each run.
    restarts = bool(counted.trial.notna().all() and counted.duplicated([*SESSION_KEY, *SET_KEY, "trial"]).any())
    # On the sheets of a workbook, the lines are numbered afresh too.
    is_on_sheets = counted.duplicated([*SESSION_KEY, *SET_KEY, "file", "line"]).any()
    sort_keys = {
        "block_number": pd.to_numeric(counted.block, errors="coerce") if restarts else 0,
        "block_name": counted.block if restarts else "",
        "run_name": counted.run if restarts or is_on_sheets else "",
    }
    return (
        counted.assign(**sort_keys)
        .sort_values([*SESSION_KEY, *sort_keys, "trial", "line"])
        .drop(columns=list(sort_keys))
    )


def session_thresholds(inputs: Inputs, options: ThresholdOptions, advance: Advance = no_advance) -> pd.DataFrame:
    """One row for each participant, session, condition and set, with the fields of `ThresholdRow`."""
    rows: list[dict[Any, Any]] = []
    reference_hz = highest_reference_hz(inputs.tables)
    grouped = counted_trials(inputs.trials, reference_hz).groupby(SESSION_KEY) if len(inputs.trials) else ()
    sessions = [_session_of(trials.assign(task=inputs.response.name), inputs, options) for _, trials in grouped]
    for done, (session, estimates) in enumerate(zip(sessions, estimate_sessions(sessions, options), strict=True), 1):
        shared = {name: session.trials[name].iloc[0] for name in SESSION_COLUMNS}
        shared |= {} if session.variable == FRAME_RATE else {"frame_rate_hz": session.trials.frame_rate_hz.iloc[0]}
        contrasts = session.trials.groupby(CELL).shown_contrast.mean().round(4)
        light = _light_by_set(session.trials)
        for estimate in estimates:
            cell = estimate.cell
            rows.append(
                vars(estimate) | shared | light.get(cell, {}) | {"shown_contrast": contrasts.get(cell, math.nan)}
            )
        advance(done, len(sessions))
    for row in restate_thresholds(inputs.given, reference_hz).to_dict("records"):
        if row["estimator"] == "given" or math.isnan(row["threshold"]):
            row["unpooled"] = row["threshold"]
        rows.append(row | {"reason": _reason_from_bounds(row, NoThreshold.NOT_GIVEN())})
    if not rows:
        raise InputError("The input holds no valid test trial, only practice, catch or mistimed ones. Collect more.")
    rows += [vars(ThresholdRow(**row)) for row in _sets_with_no_valid_trial(inputs.trials, reference_hz)]
    table = pd.DataFrame(rows)
    table["set"] = [row["set"] or THESIS_LABELS.get(cell_of(row), "") for row in rows]
    return with_jnds(table).sort_values(["participant", "condition", *SET_KEY, "session"], ignore_index=True)


def _light_by_set(trials: pd.DataFrame) -> dict[Any, dict[Any, Any]]:
    """Each set's luminance and contrast, where those vary within the session."""
    if trials[_LIGHT].nunique().max() < 2:
        return {}
    return trials.groupby(CELL)[_LIGHT].agg(_geometric_mean).to_dict("index")


def _geometric_mean(values: "pd.Series[float]") -> float:
    """The model's terms are linear in the logarithm of the light."""
    return float(values.max() if values.nunique() < 2 else np.exp(np.log(values.where(values > 0)).mean()))


def _session_of(trials: pd.DataFrame, inputs: Inputs, options: ThresholdOptions) -> SessionTrials:
    first = trials.iloc[0]
    study = inputs.studies.get((first.participant, first.session), options.study)
    if study is None and first.method == "bayesian":
        whole_file = inputs.trials[inputs.trials.file == first.file]
        return SessionTrials(trials, _study_from_trials(trials, whole_file), knows_rate_range=False)
    return SessionTrials(trials, study)


def _study_from_trials(counted: pd.DataFrame, table: pd.DataFrame) -> Study:
    """Reconstruct a Bayesian session's study from its table, where there is no record.

    The range of rates comes from all of its trials, because practice and catch trials lie at or beyond the ends.
    """
    origin, response = counted.origin.iloc[0], response_of(counted.task.iloc[0])
    if (counted["set"] == "").any():
        raise InputError(
            f"{origin} varies the speed between sets, and has no record beside it. Give its study file with --study."
        )
    session_trials = table.merge(counted[["participant", "session"]].head(1))
    rates_hz = session_trials[["frame_rate_hz", "reference_hz"]]
    procedure: dict[str, object] = {
        "task": response.name,
        "min_hz": float(rates_hz.min().min()),
        "max_hz": float(rates_hz.max().max()),
    }
    procedure |= {"method": "bayesian"} | ({"reference_hz": procedure["max_hz"]} if response.needs_reference else {})
    cells = counted.drop_duplicates("set").sort_values(CELL)[["set", *CELL]].itertuples(index=False)
    sets = {label: StimulusSet(label, *cell).settings() for label, *cell in cells}
    return study_from_settings({"blocks": [list(sets)], "sets": sets, "procedure": procedure}, origin)


def _reason_from_bounds(row: dict[Any, Any], otherwise: Note) -> Note | None:
    if not math.isnan(row["threshold"]):
        return None
    for name, reason in (("at_least", NoThreshold.GIVEN_ABOVE), ("at_most", NoThreshold.GIVEN_BELOW)):
        if not math.isnan(row[name]):
            return reason(level=row[name], variable=VARIABLES[row["variable"]])
    return otherwise


def _sets_with_no_valid_trial(trials: pd.DataFrame, reference_hz: float) -> list[dict[Any, Any]]:
    if trials.empty or trials.valid.all():
        return []
    key = [*SESSION_KEY, *SET_KEY]
    tests = trials[(trials.kind == "test") & (trials.method != "bayesian")]
    lost = restate_trials(tests[~tests.groupby(key).valid.transform("any")].drop_duplicates(key), reference_hz)
    rows = lost[[*SESSION_COLUMNS, *SET_KEY, "set", "reference_hz"]].to_dict("records")
    return [row | {"reason": NoThreshold.ALL_INVALID()} for row in rows]


def is_beyond_camera(rate_hz: Any, exposure_ms: Any) -> Any:
    """Whether the rate is above 1 / exposure, which no real camera reaches. Takes numbers or columns."""
    return rate_hz * exposure_ms > 1000


def average_sessions(by_session: pd.DataFrame) -> pd.DataFrame:
    """One row for each participant, condition and set. Repeats are averaged, and `sessions` says over how many."""
    key = ["participant", "condition", *SET_KEY]
    # A session with neither a threshold nor a bound is left out if another has one. Screening flags it.
    known = with_censoring(by_session)
    is_known = by_session.index.to_series().isin(known.index)
    useful = by_session.join(known[["value", "side"]])
    useful = useful[is_known | ~is_known.groupby([by_session[name] for name in key]).transform("any")]
    groups = useful.drop(columns=["session", "staircases", "curve", "fit_flags", "session_flag"]).groupby(key)
    averaged = groups.first(skipna=False)
    numeric = averaged.select_dtypes("number").columns
    averaged[numeric] = groups[list(numeric)].mean().assign(reference_hz=averaged.reference_hz)
    if groups.size().max() > 1:
        averaged[_LIGHT] = groups[_LIGHT].agg(_geometric_mean)
        for name in (*VALUE_COLUMNS, "value"):  # JNDs are averaged on the scale on which they are tested
            logs = to_log_sensitivity(useful[name], useful.reference_hz).groupby([useful[each] for each in key]).mean()
            averaged[name] = (
                from_log_sensitivity(logs, averaged.reference_hz).where(groups.size() > 1).fillna(averaged[name])
            )
    # The mean of a threshold and a bound is a bound.
    is_above, is_below = groups.side.max() > 0, groups.side.min() < 0
    for name, is_bound in (("at_least", is_above & ~is_below), ("at_most", is_below & ~is_above)):
        averaged[name] = averaged[name].mask(averaged.value.notna(), averaged.value.where(is_bound))
    averaged.loc[is_above | is_below, ["threshold", "unpooled", "low", "high"]] = math.nan
    averaged["sessions"] = groups.value.count().where(groups.threshold.count() > 0, 0)
    repeated = averaged.sessions > 1
    averaged.loc[repeated, ["low", "high", "psychometric_low", "psychometric_high"]] = math.nan
    if (is_mixed := (is_above | is_below) & (groups.value.count() > 1)).any():
        reasons = (
            _reason_from_bounds(row, NoThreshold.BOUNDS_DISAGREE()) for row in averaged[is_mixed].to_dict("records")
        )
        averaged.loc[is_mixed, "reason"] = np.array(list(reasons))
    if repeated.any():
        for name in ("source", "estimator"):
            averaged[name] = groups[name].agg(lambda values: "+".join(sorted(set(values))))
    averaged = with_jnds(averaged.drop(columns=["value", "side"]).reset_index())
    rates_hz = averaged.threshold.where(averaged.variable == FRAME_RATE.name)
    return averaged.assign(beyond_camera=is_beyond_camera(rates_hz, averaged.exposure_ms))
