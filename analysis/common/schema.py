"""The columns of the two tables that the analysis works on: trials, and thresholds. NaN means "not known"."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, fields
from math import nan
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from critfps.common.notes import Note

CELL = ["speed_deg_s", "exposure_ms"]
FACTORS = ("condition", "group")
SESSION = ["participant", "session", "condition"]
"""What is estimated together."""
UNKNOWN = -1.0
"""The speed or exposure of a staircase whose file does not say it."""
_MAX_EXTRAPOLATED_SHARE = 0.4

Rule = Literal["1-up 1-down", "short staircases", "another rule", "no staircase"]
Floats = NDArray[np.float64]
Bools = NDArray[np.bool_]
Integers = NDArray[np.intp]


@dataclass(frozen=True)
class StaircaseRun:
    """One staircase, as indices into the set's trials."""

    trials: Integers
    reversals: Integers


@dataclass(frozen=True)
class Staircases:
    rule: Rule
    """Only under "1-up 1-down", with equal steps up and down, is the mean of the reversals the 50% point."""
    runs: list[StaircaseRun]


@dataclass(frozen=True, kw_only=True)
class SessionColumns:
    """What all rows of one session under one condition share."""

    participant: str = ""
    session: str = "1"
    condition: str = ""
    group: str = ""
    source: str = "unknown"
    task: str = ""
    stimulus: str = ""
    setup: str = ""
    """The stimulus without its two levels."""
    luminance_cd_m2: float = nan
    contrast: float = nan
    file: str = ""
    origin: str = ""
    """The file, and in a workbook the sheet."""
    is_ours: bool = False
    """Whether critfps wrote the table."""


@dataclass(frozen=True, kw_only=True)
class SetRow(SessionColumns):
    line: int = 0
    set: str = ""
    speed_deg_s: float = UNKNOWN
    exposure_ms: float = UNKNOWN
    block: str = ""
    reference_hz: float = nan
    shown_contrast: float = nan


@dataclass(frozen=True, kw_only=True)
class TrialRow(SetRow):
    frame_rate_hz: float = nan
    detected: bool = False
    """Whether the motion was called jerky, or the choice was right."""
    correct_at: Literal["low", "high"] = "low"
    """The end of the rates at which trials are detected. It can be the high one only where no reference is known."""
    expected_response: str = ""
    """For a catch trial, "jerky" if it should be detected and "smooth" if it should not."""
    trial: float = nan
    run: str = ""
    kind: str = "test"
    valid: bool = True
    response_time_s: float = nan
    achieved_rate_hz: float = nan
    mistimed: bool = False
    median_period_error_ms: float = nan
    clock: str = ""
    method: str = ""
    """The method "counts" says that the order of the trials means nothing."""
    refresh: str = ""
    reference_is: str = ""
    coarse_reversals: float = nan
    fine_reversals: float = nan


@dataclass(frozen=True, kw_only=True)
class ThresholdRow(SetRow):
    """One set of one session."""

    threshold_hz: float = nan
    estimator: str = ""
    reason: Note | None = None
    """Why there is no threshold."""
    at_least_hz: float = nan
    at_most_hz: float = nan
    """With `at_least_hz`, what is known of a threshold that lies beyond the rates shown."""
    firm_bound: bool = True
    """Whether a fit may rely on that bound. It may not on a guesser's, nor on a forced choice's from version 2."""
    unpooled_hz: float = nan
    """From this set's answers alone: what the ANOVAs use."""
    low_hz: float = nan
    high_hz: float = nan
    support: str = ""
    measured_from_deg_s: float = nan
    measured_to_deg_s: float = nan
    reversal_mean_hz: float = nan
    reversals: float = nan
    reversals_averaged: float = nan
    rule: str = ""
    runs: float = nan
    staircases: Staircases | None = None
    psychometric_hz: float = nan
    psychometric_low_hz: float = nan
    psychometric_high_hz: float = nan
    spread_hz: float = nan
    lapse_rate: float = nan
    p_steep: float = nan
    """For a forced choice, how likely it is that the curve is a steep one."""
    curve: Callable[[Any], Any] | None = None
    """The fitted share of detected trials at some rates."""
    answers: float = nan
    mean_response_time_s: float = nan
    doubts: tuple[Note, ...] = ()
    session_doubt: Note | None = None


WHOSE = [field.name for field in fields(SessionColumns)]
# In thresholds.csv and sessions.csv. Later versions add their columns at the end, so that the others keep their places.
WRITTEN_FIRST = (
    *(*CELL, "threshold_hz", "set", "estimator", "reason", "low_hz", "high_hz", "unpooled_hz", "support"),
    *("reversal_mean_hz", "reversals", "psychometric_hz", "psychometric_low_hz", "psychometric_high_hz", "spread_hz"),
    *("lapse_rate", "answers", "mean_response_time_s", "measured_from_deg_s", "measured_to_deg_s"),
)
WRITTEN_LAST = (
    *(*FACTORS, "at_least_hz", "at_most_hz", "runs", "task", "luminance_cd_m2", "contrast", "stimulus"),
    *("reference_hz", "jnd_ms", "jnd_low_ms", "jnd_high_ms", "firm_bound", "shown_contrast"),
)
WRITTEN_ONLY = ("sessions", "beyond_camera", "flags", "participant_text")


def table_of(schema: type[SetRow], length: int, columns: Mapping[str, Any]) -> pd.DataFrame:
    """A table with every column of the schema. Each of `columns` is a list, or one value for all rows."""
    values = vars(schema(**columns))  # refuses a name that the schema lacks
    return pd.DataFrame({name: each if isinstance(each, list) else [each] * length for name, each in values.items()})


def with_bounds(rows: pd.DataFrame, column: str = "threshold_hz") -> pd.DataFrame:
    """The rows that have a value or a bound, as `value_hz`. `side` is 1 for "at least", -1 for "at most", or else 0."""
    side = (rows.at_least_hz.notna().astype(int) - rows.at_most_hz.notna()) * rows.threshold_hz.isna()
    side *= rows.get("firm_bound", True)
    value_hz = rows[column].mask(side > 0, rows.at_least_hz).mask(side < 0, rows.at_most_hz)
    return rows.assign(value_hz=value_hz, side=side)[value_hz.notna()]


def placeable(known: pd.DataFrame) -> pd.DataFrame:
    """`known` comes from `with_bounds`. A condition that has nothing but bounds could lie anywhere, and is left out."""
    return known[known.condition.isin(known.condition[known.side == 0])]


def describe_set(speed_deg_s: float, exposure_ms: float) -> str:
    known = [f"{value:g} {unit}" for value, unit in ((speed_deg_s, "deg/s"), (exposure_ms, "ms")) if value >= 0]
    return ", ".join(known)


def rests_on_prior(supports: Iterable[str]) -> bool:
    """The prior pulls everyone's extrapolations the same way, and no test across people can see that."""
    extrapolated = [support == "extrapolated" for support in supports]
    return sum(extrapolated) > _MAX_EXTRAPOLATED_SHARE * len(extrapolated)
