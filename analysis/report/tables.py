"""The analysis's CSV files."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict
from functools import partial
from typing import Any

import pandas as pd

from analysis.common.schema import (
    CELL,
    FACTORS,
    UNKNOWN,
    WRITTEN_FIRST,
    WRITTEN_LAST,
    WRITTEN_ONLY,
    column_in_files,
    is_bound,
)
from analysis.models import COEFFICIENT_OF_TERM
from analysis.pipeline import AnalysisResults
from analysis.report.findings import contrast_name
from analysis.stats.effects import EffectTest, TestsWithPairs
from analysis.stats.means import BY_SET, jnd_means, order_bias_means, set_means
from analysis.stats.scales import LogJnd, Scale
from analysis.thresholds.screening import flags_by_row
from critfps.common.tables.writing import csv_text
from critfps.model.plane import DataSource
from experiment.sets import exposure_at_ms
from experiment.storage.identifiers import TEXT_ID_PREFIX
from experiment.variables.frame_rate import FRAME_RATE
from experiment.variables.jitter import JITTER
from experiment.variables.variable import Variable

ADDED_TABLES = {
    "means.csv": "bounds",
    "coefficients.csv": "intercept_hz",
    "reliability.csv": "icc",
    "ratings.csv": "score_low",
    "raters.csv": "inconsistency",
    "rating_thresholds.csv": "rating_loss",
    "clips.csv": "predicted_hz",
    "offsets.csv": "use_offset_hz",
}
"""Those of format version 4, each with a column by which it is known."""
TABLE_NAMES = (
    "thresholds.csv",
    "sessions.csv",
    "tests.csv",
    "posthoc.csv",
    "effort.csv",
    "verdicts.csv",
    *ADDED_TABLES,
)
_TABLES_FORMAT_VERSION = 4
_TEST_KEY = ("test", "effect", "speed_deg_s", "exposure_ms")
_TEST_COLUMNS = (
    *(*_TEST_KEY, "F", "df1", "df2", "p", "epsilon_gg", "p_gg", "mauchly_w", "mauchly_p"),
    *("partial_eta_squared", "generalized_eta_squared", "participants", "dropped"),
)
_POSTHOC_COLUMNS = (*_TEST_KEY, "level_a", "level_b", "difference", "p", "t", "df")
_PAIR_COLUMNS = ("p_paired", "low", "high", "condition", "scale", "jnd_ratio", "jnd_ratio_low", "jnd_ratio_high")
_VERDICT_COLUMNS = ("number", "hypothesis", "verdict", "explanation", "test", "effect", "F", "df1", "df2", "p")
_ESTIMATE_COLUMNS = ("scale", "contrast", "estimate", "estimate_low", "estimate_high", "estimate_unit")
_ANGLE_COLUMNS = ("shutter_deg", "exposure_by")
_MEAN_COLUMNS = (
    *(*FACTORS, *CELL, "set", "n", "bounds", "mean", "low", "high", "sd", "at_least", "at_most"),
    *("jnd_ms", "jnd_low_ms", "jnd_high_ms", "jnd_at_least_ms", "jnd_at_most_ms"),
    *("order_bias", "order_bias_low", "order_bias_high", "second_share"),
)
_COEFFICIENT_COLUMNS = (
    "participant",
    *FACTORS,
    *COEFFICIENT_OF_TERM.values(),
    "thresholds",
    "bounds",
    "participant_text",
)
_RELIABILITY_COLUMNS = (
    *("condition", *CELL, "sets", "participants", "left_out", "sessions", "icc", "icc_low", "icc_high"),
    *("consistency", "consistency_low", "consistency_high", *_ESTIMATE_COLUMNS),
)

Row = Mapping[Any, object]
TableWriter = Callable[[Sequence[str], Sequence[str], Iterable[Row]], str]
"""`table_text`, with its first two arguments given."""


def table_text(
    source: DataSource,
    header_of: Callable[[str], str],
    columns: Sequence[str],
    added: Sequence[str],
    rows: Iterable[Row],
) -> str:
    """The columns that later format versions `added` come last, so that the others keep their places."""
    stamp = {"source": source, "format_version": _TABLES_FORMAT_VERSION}
    columns = [*columns, *stamp, *added]
    cells = ([row.get(name, stamp.get(name)) for name in columns] for row in map(_with_written_cell, rows))
    return csv_text([*map(header_of, columns)], cells)


def tables_of_tests(
    table: TableWriter, tests: TestsWithPairs, scale: Scale, added: Sequence[str] = ()
) -> dict[str, str]:
    outcomes = _tests((outcome for outcome, _ in tests), scale)
    return {
        "tests.csv": table(
            _TEST_COLUMNS, ("condition", "library", *_ESTIMATE_COLUMNS, *_ANGLE_COLUMNS, *added), outcomes
        ),
        "posthoc.csv": table(_POSTHOC_COLUMNS, (*_PAIR_COLUMNS, *_ANGLE_COLUMNS), _pairs(tests, scale)),
    }


def csv_tables(results: AnalysisResults) -> dict[str, str]:
    """By name. reliability.csv is there only if there are repeat sessions."""
    table = partial(table_text, results.source, partial(column_in_files, variable=results.inputs.variable))
    scale = results.scale
    clip = ["clip"] * results.inputs.shows_clips
    last = (*WRITTEN_LAST, *["frame_rate_hz"] * (results.inputs.variable == JITTER), *clip)
    tables = {
        "thresholds.csv": table(
            ("participant", *WRITTEN_FIRST, *WRITTEN_ONLY), last, _thresholds(results, results.thresholds)
        ),
        "sessions.csv": table(
            ("participant", "session", *WRITTEN_FIRST, "flags", "participant_text"),
            last,
            _thresholds(results, results.by_session),
        ),
        **tables_of_tests(table, results.tests, scale),
        "effort.csv": table(_TEST_COLUMNS, ("condition", "library"), _tests(results.effort, scale)),
        "verdicts.csv": table((*_VERDICT_COLUMNS, "epsilon_gg", "participants"), _ESTIMATE_COLUMNS, _verdicts(results)),
        "means.csv": table(_MEAN_COLUMNS, (), _means(results.thresholds, results.inputs.variable)),
        "coefficients.csv": table(_COEFFICIENT_COLUMNS, (), _coefficients(results)),
    }
    if results.reliabilities:
        tables["reliability.csv"] = table(_RELIABILITY_COLUMNS, clip, _reliabilities(results))
    return tables


def _with_written_cell(row: Row) -> Row:
    """What is unknown or absent is left empty. So is a shutter angle's exposure, unless the row's rate gave it one."""
    row = {**row, **{name: None for name in CELL if row.get(name) == UNKNOWN}}
    return (
        {**row, "exposure_ms": row.get("exposure_ms") or None}
        if row.get("shutter_deg")
        else {**row, "shutter_deg": None}
    )


def _with_exposures_at(rows: pd.DataFrame, column: str, variable: Variable) -> pd.DataFrame:
    """With each shutter angle's exposure at the rate in that column, or else at the one fixed rate."""
    at_rate_ms = exposure_at_ms(rows[column if variable == FRAME_RATE else "frame_rate_hz"], 0, rows.shutter_deg)
    return rows.assign(exposure_ms=at_rate_ms.where(rows.shutter_deg > 0, rows.exposure_ms))


def _thresholds(results: AnalysisResults, frame: pd.DataFrame) -> Iterator[Row]:
    written = _with_exposures_at(frame, "threshold", results.inputs.variable)
    for row, flags in zip(written.to_dict("records"), flags_by_row(frame, results.flags), strict=True):
        yield row | {
            "flags": "; ".join(dict.fromkeys(str(flag.reason) for flag in flags)),
            "firm_bound": row["firm_bound"] if is_bound(row) else None,
            "task": results.inputs.response.name,
            "participant_text": TEXT_ID_PREFIX + row["participant"],
            "source": results.source if "+" in row["source"] else row["source"],
        }


def _key(outcome: EffectTest, scale: Scale) -> dict[str, object]:
    key = {name: getattr(outcome, name) for name in (*_TEST_KEY, "shutter_deg", "condition", "participants")}
    return key | {"scale": scale.name, "exposure_by": "shutter_deg" if outcome.by_angle else "exposure_ms"}


def _estimate(contrast: str, value: float, interval: tuple[float, float], scale: Scale) -> dict[str, object]:
    unit = "JND ratio" if isinstance(scale, LogJnd) else scale.unit
    values = scale.name, contrast, scale.shown(value), *scale.shown_interval(*interval), unit
    return dict(zip(_ESTIMATE_COLUMNS, values, strict=True))


def _test(outcome: EffectTest, scale: Scale) -> dict[str, object]:
    row = (
        _key(outcome, scale)
        | (asdict(outcome.result) if outcome.result else {})
        | {"dropped": "; ".join(outcome.dropped)}
    )
    if len(outcome.estimates) == 1:
        only = outcome.estimates[0]
        row |= _estimate(contrast_name(outcome, only, scale), only.value, only.interval, scale)
    return row


def _tests(outcomes: Iterable[EffectTest], scale: Scale) -> Iterator[Row]:
    return (_test(each, scale) for each in outcomes if each.result)


def _pairs(tests: TestsWithPairs, scale: Scale) -> Iterator[Row]:
    for outcome, pairs in tests:
        for pair in pairs:
            row = _key(outcome, scale) | asdict(pair)
            if isinstance(scale, LogJnd):
                low, high = scale.shown_interval(pair.low, pair.high)
                row |= {"jnd_ratio": scale.shown(pair.difference), "jnd_ratio_low": low, "jnd_ratio_high": high}
            yield row | {name: scale.in_unit(getattr(pair, name)) for name in ("difference", "low", "high")}


def _verdicts(results: AnalysisResults) -> Iterator[Row]:
    for number, verdict in enumerate(results.verdicts, start=1):
        row = {"number": number, "verdict": verdict.ruling, **vars(verdict)}
        if verdict.evidence and (test := verdict.evidence.result):
            row |= _test(verdict.evidence, results.scale) | {"p": test.corrected_p}
        yield row


def _means(thresholds: pd.DataFrame, variable: Variable) -> Iterator[Row]:
    """A mean that is only a bound stands in a column of its own, as a threshold does."""
    means = set_means(thresholds, BY_SET).set_index(BY_SET)
    for name, side in (("at_least", 1), ("at_most", -1), ("mean", 0)):
        means[name] = means.threshold.where(means.side == side)
    if thresholds.reference_hz.count():
        jnds = jnd_means(thresholds).set_index(BY_SET)
        for name, side in (("jnd_at_most_ms", 1), ("jnd_at_least_ms", -1), ("jnd_ms", 0)):
            means[name] = jnds.jnd_ms.where(jnds.side == side)
        means = means.assign(jnd_low_ms=jnds.low, jnd_high_ms=jnds.high)
    firsts = thresholds.groupby(BY_SET)[["set", "frame_rate_hz"]].first()
    means = means.join(order_bias_means(thresholds)).join(firsts)
    yield from _with_exposures_at(means.reset_index(), "mean", variable).to_dict("records")


def _coefficients(results: AnalysisResults) -> Iterator[Row]:
    groups = results.thresholds.groupby("participant").group.first()
    for fit in (each for each in results.fits if not each.group):
        for row in fit.own_coefficients().to_dict("records"):
            who = row["participant"]
            yield row | {
                "condition": fit.thresholds.condition.iloc[0],
                "group": groups[who],
                "participant_text": TEXT_ID_PREFIX + who,
            }


def _reliabilities(results: AnalysisResults) -> Iterator[Row]:
    for each in results.reliabilities:
        names = ("icc_low", "icc_high", "consistency_low", "consistency_high")
        ends = dict(zip(names, (*each.icc_interval, *each.consistency_interval), strict=True))
        yield vars(each) | ends | _estimate(each.change_is, each.change, each.change_interval, results.scale)
