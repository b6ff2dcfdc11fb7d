"""Restate forced choices against one reference rate, and convert their thresholds into JNDs.

Two pairs of rates count as equally hard if their frame times differ equally. So any pair can be replaced by the
reference and one rate below it, and data from several monitors share one scale.
"""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pandas as pd

from analysis.common.notes import DataNote
from analysis.common.schema import FACTORS, VALUE_COLUMNS
from critfps.common.notes import Note
from critfps.model.tasks import frame_time_gap_ms, step_below_hz
from experiment.study.rates import SAME_RATE_HZ
from experiment.variables.frame_rate import FRAME_RATE


def _rows_with_references(frames: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """The factors and the two rates of all rows, except control pairs of equal rates, which are not fitted."""
    rows = pd.concat(frame.reindex(columns=[*FACTORS, "reference_hz", "level"]) for frame in frames)
    is_control = (rows.level - rows.reference_hz).abs() < SAME_RATE_HZ
    return rows if is_control.all() else rows[~is_control]


def highest_reference_hz(frames: Iterable[pd.DataFrame]) -> float:
    """NaN if no row names a reference."""
    return float(_rows_with_references(frames).reference_hz.max())


def _restated(rows: pd.DataFrame, column: str, reference_hz: float) -> "pd.Series[float]":
    """The rate whose frame time differs as much from the common reference's as the column's does from its own."""
    is_as_shown = rows.reference_hz.isna() | ((rows.reference_hz == reference_hz) & (rows[column] <= reference_hz))
    gaps_ms = np.abs(frame_time_gap_ms(rows[column], rows.reference_hz))
    return rows[column].where(is_as_shown, step_below_hz(reference_hz, gaps_ms))


def _with_reference(rows: pd.DataFrame, reference_hz: float) -> pd.DataFrame:
    return rows.assign(reference_hz=rows.reference_hz.where(rows.reference_hz.isna(), reference_hz))


def restate_trials(trials: pd.DataFrame, reference_hz: float) -> pd.DataFrame:
    """Restate `level` against the reference. `faster_hz` keeps the higher rate of the pair that was shown.

    `order` is 1 where the smoother showing came second, -1 where it came first, and 0 where that is not known.
    """
    is_right_at_high_rates = (trials.variable == FRAME_RATE.name) & (trials.detected_at == "high")
    is_test_faster = (trials.level > trials.reference_hz) | (trials.reference_hz.isna() & is_right_at_high_rates)
    order = trials.reference_is.map({"first": -1, "second": 1, "": 0}) * np.where(is_test_faster, -1, 1)
    trials = trials.assign(faster_hz=np.maximum(trials.level, trials.reference_hz), order=order)
    if math.isnan(reference_hz):
        return trials
    return _with_reference(trials.assign(level=_restated(trials, "level", reference_hz)), reference_hz)


def restate_thresholds(given: pd.DataFrame, reference_hz: float) -> pd.DataFrame:
    """A bound above its own reference is mirrored to below the common one, so it changes its side."""
    if given.empty or math.isnan(reference_hz):
        return given
    rows = given.assign(**{name: _restated(given, name, reference_hz) for name in VALUE_COLUMNS})
    is_mirrored = given.at_least.fillna(given.at_most) > given.reference_hz
    bounds = ["at_least", "at_most"]
    rows.loc[is_mirrored, bounds] = rows.loc[is_mirrored, bounds[::-1]].to_numpy()
    return _with_reference(rows, reference_hz)


def with_jnds(thresholds: pd.DataFrame) -> pd.DataFrame:
    """Add each just-noticeable difference in frame time, and its interval. A higher threshold is a smaller JND."""
    sources = {"jnd_ms": "threshold", "jnd_low_ms": "high", "jnd_high_ms": "low"}
    return thresholds.assign(
        **{name: frame_time_gap_ms(thresholds[source], thresholds.reference_hz) for name, source in sources.items()}
    )


def stated_reference_hz(thresholds: pd.DataFrame) -> float | None:
    """The common reference, or None unless all rows have it."""
    return float(thresholds.reference_hz.iloc[0]) if thresholds.reference_hz.notna().all() and len(thresholds) else None


def reference_notes(frames: Sequence[pd.DataFrame], thresholds: pd.DataFrame) -> Iterator[Note]:
    """`frames` are the trials and the given thresholds, as they were read."""
    if unknown := (thresholds.reference_hz.isna() & (thresholds.variable == FRAME_RATE.name)).sum():
        yield DataNote.NO_REFERENCE(count=unknown)
    reference_hz, rows = thresholds.reference_hz.max(), _rows_with_references(frames)
    if (lowest_hz := rows.reference_hz.min()) < reference_hz:
        yield DataNote.RESTATED(low=lowest_hz, high=reference_hz)
        if thresholds.p_steep.mean() > 0.5:
            yield DataNote.STEEP_RESTATED()
        for factor in FACTORS:
            if rows.groupby(factor).reference_hz.agg(["min", "max"]).nunique().max() > 1:
                yield DataNote.REFERENCE_CONFOUNDED(factor=factor)
    for frame in frames:
        rates_hz = frame["level" if "level" in frame else "threshold"]
        if (rates_hz > frame.reference_hz + SAME_RATE_HZ).any():
            jnd_ms = thresholds.jnd_ms.median()
            has_step = jnd_ms < 1000 / reference_hz
            above = DataNote.STEP_ABOVE(rate_hz=step_below_hz(reference_hz, -jnd_ms)) if has_step else None
            yield DataNote.SLOW_REFERENCE(reference_hz=reference_hz, above=above)
        if "level" in frame and (frame.reference_is == "").any():
            yield DataNote.NO_ORDER()
        if "level" in frame:
            rates_hz = _restated(frame, "level", reference_hz)
            nearest_hz = rates_hz[rates_hz < reference_hz - SAME_RATE_HZ].groupby(frame.participant).max()
            if beyond := (thresholds.threshold > thresholds.participant.map(nearest_hz)).sum():
                yield DataNote.BEYOND_SHOWN(count=beyond, total=thresholds.threshold.count())
