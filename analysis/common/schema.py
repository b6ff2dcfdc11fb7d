"""The columns of the two DataFrames that the analysis works on: trials (`TrialRow`) and thresholds (`ThresholdRow`).

A *set* is one speed with one exposure. A *bound* is a censored threshold, such as "at least 50 Hz". NaN means unknown.
Levels and thresholds carry no unit in their names, because they are in that of the row's `variable`. Files add it.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, fields, replace
from math import isnan, nan
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from critfps.common.notes import Note
from critfps.model.tasks import frame_time_gap_ms, step_below_hz
from experiment.sets import UNKNOWN_SPEED, Cell
from experiment.variables.frame_rate import FRAME_RATE
from experiment.variables.variable import Variable

Bools = NDArray[np.bool_]
Integers = NDArray[np.intp]
SetTrials = dict[str, NDArray[Any]]
"""One set's trials, by column. Plain arrays are much faster than a DataFrame for thousands of small sets."""
SetKey = tuple[float, float, float, str]
"""The values of `SET_KEY`."""
StaircaseRule = Literal["1-up 1-down", "short staircases", "another rule", "no staircase"]

SPEED_AND_EXPOSURE = ["speed_deg_s", "exposure_ms"]
CELL = [*SPEED_AND_EXPOSURE, "shutter_deg"]
"""The columns that identify a set. One with a shutter angle has an `exposure_ms` of 0, except in files."""
EXPOSURE = CELL[1:]
SET_KEY = [*CELL, "clip"]
"""The columns that identify any set. Clips need their names, since their speeds may be unknown or equal."""
FACTORS = ("condition", "group")
"""The optional factors: one within participants, and one between them."""
SESSION_KEY = ["participant", "session", "condition"]
"""The columns that identify the trials whose thresholds are estimated together."""
VALUE_COLUMNS = ("threshold", "unpooled", "at_least", "at_most")
"""The columns that fits and tests read."""
UNKNOWN = UNKNOWN_SPEED
"""The speed or exposure of a staircase whose file does not state it."""
CLIP_PATTERN = "clip"
"""The `pattern` of a study of clips."""
BETWEEN_LEVELS = "between levels"
"""The `support` of a threshold that lies far from every listed level."""
_MAX_EXTRAPOLATED_SHARE = 0.4  # above this, the slopes mostly reflect the prior
_ESTIMATOR_RESULT = (
    *("estimator", "threshold", "low", "high", "reason", "at_least", "at_most"),
    *("support", "measured_from_deg_s", "measured_to_deg_s"),
)


@dataclass(frozen=True)
class StaircaseRun:
    """One staircase, as indices into the set's trials."""

    trials: Integers
    reversals: Integers


@dataclass(frozen=True)
class Staircases:
    rule: StaircaseRule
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
    variable: str = FRAME_RATE.name
    stimulus: str = ""
    pattern: str = ""
    setup: str = ""
    """The stimulus without its luminance and contrast. Only conditions with one setup share a term for those."""
    luminance_cd_m2: float = nan
    contrast: float = nan
    file: str = ""
    origin: str = ""
    """The file, and in a workbook the sheet."""
    is_ours: bool = False
    """Whether critfps wrote the table."""


@dataclass(frozen=True, kw_only=True)
class SetRow(SessionColumns):
    """What a trial and a threshold both have."""

    line: int = 0
    set: str = ""
    clip: str = ""
    """The name of a clip, or of any set that was rated. It is empty for any other."""
    speed_deg_s: float = UNKNOWN
    exposure_ms: float = UNKNOWN
    shutter_deg: float = 0.0
    block: str = ""
    frame_rate_hz: float = nan
    """As it was shown, whatever the variable. A threshold has it only if another variable was moved."""
    reference_hz: float = nan
    """Only for a comparison of rates."""
    shown_contrast: float = nan
    """The Michelson contrast that was left after blur and rounding."""

    @property
    def cell(self) -> Cell:
        return self.speed_deg_s, self.exposure_ms, self.shutter_deg

    @property
    def key(self) -> SetKey:
        return *self.cell, self.clip


@dataclass(frozen=True, kw_only=True)
class TrialRow(SetRow):
    level: float = nan
    """Of the variable."""
    detected: bool = False
    """Whether the motion was called jerky, or the choice was correct."""
    weight: int = 1
    """How many trials the row stands for. It is more than one only for a table of counts."""
    detected_at: Literal["low", "high"] = "low"
    """The end of the levels at which trials are detected. For rates it is low, unless no reference is known."""
    expected_response: str = ""
    """For a catch trial, "jerky" if it should be detected and "smooth" if it should not."""
    trial: float = nan
    run: str = ""
    """The label of the staircase, where a set has several."""
    kind: str = "test"
    valid: bool = True
    response_time_s: float = nan
    achieved_rate_hz: float = nan
    mistimed: bool = False
    median_period_error_ms: float = nan
    clock: str = ""
    method: str = ""
    """The procedure, or "counts" for rows from a table of counts, which have no order."""
    refresh: str = ""
    has_listed_levels: bool = False
    reference_is: str = ""
    """The interval that showed the reference: "first" or "second"."""
    coarse_reversals: float = nan
    fine_reversals: float = nan


@dataclass(frozen=True, kw_only=True)
class RatingRow(TrialRow):
    rating: float = nan
    scale_min: float = nan
    scale_max: float = nan
    """NaN unless the scale was stated."""


@dataclass(frozen=True, kw_only=True)
class ThresholdRow(SetRow):
    """The result for one set of one session."""

    # From the estimator that was chosen. There is a threshold, or else a reason and perhaps a bound.
    threshold: float = nan
    estimator: str = ""
    reason: Note | None = None
    at_least: float = nan
    at_most: float = nan
    firm_bound: bool = True
    """Whether a fit may use the bound. It may not use a guesser's, or a forced choice's from format version 2."""
    unpooled: float = nan
    """The threshold without pooling across sets. The ANOVAs use it, because they need independent errors."""
    low: float = nan
    high: float = nan
    """With `low`, the 95% credible interval."""
    # From the Bayesian method.
    support: str = ""
    """Whether the set is "measured", "interpolated" or "extrapolated" from the trials near the threshold."""
    measured_from_deg_s: float = nan
    measured_to_deg_s: float = nan
    # From the staircase, if the trials are one.
    reversal_mean: float = nan
    reversals: float = nan
    reversals_averaged: float = nan
    rule: str = ""
    runs: float = nan
    staircases: Staircases | None = None
    # From the psychometric function, which is fitted whatever the estimator.
    psychometric: float = nan
    psychometric_low: float = nan
    psychometric_high: float = nan
    spread: float = nan
    """The SD of the cumulative normal. For a gentle function, that of the one with the same slope at the threshold."""
    lapse_rate: float = nan
    p_steep: float = nan
    """For a forced choice, the posterior probability that the function is of the steep family."""
    order_bias: float = nan
    """For a forced choice, how often the second of two equal showings would be chosen."""
    second_share: float = nan
    """Of the answers as they were given."""
    curve: Callable[[Any], Any] | None = None
    """The fitted psychometric function: from levels to the probability of detection."""
    # For the tests of effort, and for screening.
    answers: float = nan
    mean_response_time_s: float = nan
    fit_flags: tuple[Note, ...] = ()
    session_flag: Note | None = None

    def with_result(self, other: "ThresholdRow") -> "ThresholdRow":
        """This row, with the threshold, or the reason and the bound, that another estimator found."""
        return replace(self, **{name: getattr(other, name) for name in _ESTIMATOR_RESULT})


SESSION_COLUMNS = [field.name for field in fields(SessionColumns)]
# The columns of thresholds.csv and sessions.csv. Add new ones to WRITTEN_LAST, so that the others keep their places.
WRITTEN_FIRST = (
    *(*SPEED_AND_EXPOSURE, "threshold", "set", "estimator", "reason", "low", "high", "unpooled", "support"),
    *("reversal_mean", "reversals", "psychometric", "psychometric_low", "psychometric_high", "spread"),
    *("lapse_rate", "answers", "mean_response_time_s", "measured_from_deg_s", "measured_to_deg_s"),
)
WRITTEN_LAST = (
    *(*FACTORS, "at_least", "at_most", "runs", "task", "luminance_cd_m2", "contrast", "stimulus"),
    *(
        "reference_hz",
        "jnd_ms",
        "jnd_low_ms",
        "jnd_high_ms",
        "firm_bound",
        "shown_contrast",
        "order_bias",
        "second_share",
        "shutter_deg",
    ),
)
WRITTEN_ONLY = ("sessions", "beyond_camera", "flags", "participant_text")
_IN_VARIABLES_UNIT = (
    *("low", "high", "at_least", "at_most", "unpooled", "reversal_mean", "spread", "difference", "mean", "sd"),
    *("psychometric", "psychometric_low", "psychometric_high", "by_scores", "by_equal_weights", "against"),
)


def column_in_files(name: str, variable: Variable) -> str:
    """The name with its unit, such as low_hz for low."""
    if name == "threshold":
        return variable.threshold_column
    return f"{name}_{variable.unit.lower()}" if name in _IN_VARIABLES_UNIT else name


def cell_of(row: Mapping[Any, Any]) -> Cell:
    return row["speed_deg_s"], row["exposure_ms"], row["shutter_deg"]


def key_of(row: Mapping[Any, Any]) -> SetKey:
    return *cell_of(row), row["clip"]


def is_bound(row: Mapping[Any, Any]) -> bool:
    return not (isnan(row["at_least"]) and isnan(row["at_most"]))


def table_of(schema: type[SetRow], length: int, columns: Mapping[str, Any]) -> pd.DataFrame:
    """A table with every column of the schema. Each of `columns` is a list, or one value for all rows."""
    values = vars(schema(**columns))  # refuses a name that the schema lacks
    return pd.DataFrame({name: each if isinstance(each, list) else [each] * length for name, each in values.items()})


def with_censoring(rows: pd.DataFrame, column: str = "threshold") -> pd.DataFrame:
    """The rows that have a value or a firm bound, with two more columns.

    `value` is the value or the bound. `side` is 1 for "at least" (right-censored), -1 for "at most", and else 0.
    """
    side = (rows.at_least.notna().astype(int) - rows.at_most.notna()) * rows.threshold.isna()
    side *= rows.get("firm_bound", True)
    value = rows[column].mask(side > 0, rows.at_least).mask(side < 0, rows.at_most)
    return rows.assign(value=value, side=side)[value.notna()]


def without_fully_censored_conditions(known: pd.DataFrame) -> pd.DataFrame:
    """`known` comes from `with_censoring`. A condition that has only bounds has no finite estimate of its mean."""
    return known[known.condition.isin(known.condition[known.side == 0])]


def to_log_sensitivity(rates_hz: "pd.Series[float]", reference_hz: Any) -> "pd.Series[float]":
    """Minus the logarithm of the JND in ms, which rises with the rate. NaN from the reference up."""
    jnds_ms = frame_time_gap_ms(rates_hz, reference_hz)
    return -pd.Series(np.log(jnds_ms.where(jnds_ms > 0)))


def from_log_sensitivity(values: Any, reference_hz: Any) -> Any:
    with np.errstate(over="ignore"):
        return step_below_hz(reference_hz, np.exp(-values))


def exposure_families(rows: pd.DataFrame) -> list[pd.DataFrame]:
    """The rows with an exposure time and those with a shutter angle, which cannot be levels of one factor.

    The family with more sets comes first. An exposure of 0 belongs to both.
    """
    timed, angled = rows[rows.shutter_deg == 0], rows[rows.exposure_ms == 0]
    if not (timed.exposure_ms.any() and angled.shutter_deg.any()):
        return [rows]
    return sorted([timed, angled], key=lambda family: -len(family.drop_duplicates(CELL)))


def exposure_levels(rows: pd.DataFrame) -> "pd.Series[float]":
    """Within one family: each row's time or angle."""
    return rows.shutter_deg.where(rows.shutter_deg > 0, rows.exposure_ms)


def is_dominated_by_prior(supports: Iterable[str]) -> bool:
    """Whether too many thresholds are extrapolated to test their slopes.

    The prior biases everyone's extrapolations in the same direction, which no test across participants can detect.
    """
    extrapolated = [support == "extrapolated" for support in supports]
    return sum(extrapolated) > _MAX_EXTRAPOLATED_SHARE * len(extrapolated)
