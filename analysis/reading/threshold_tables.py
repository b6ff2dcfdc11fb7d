"""Long and wide tables of thresholds."""

import math
import warnings

import numpy as np
import pandas as pd

from analysis.common.schema import SET_KEY, ThresholdRow, column_in_files, table_of
from analysis.reading import parse
from analysis.reading.factors import MAX_LEVELS
from analysis.reading.headers import set_label
from analysis.reading.notes import ReadNote
from analysis.reading.shared_columns import (
    columns_of_sets,
    holds_clips,
    identity_columns,
    known_sets,
    references_hz,
    require_unambiguous_case,
    set_columns,
    task_of,
    variable_in,
)
from analysis.reading.summaries import find_summaries, has_summary_words, named_in_full, named_in_short
from analysis.reading.table import Summary, TextTable
from analysis.reading.unused_columns import unused_columns
from critfps import InputError
from critfps.common.tables.cells import is_number, to_number
from critfps.model.tasks import frame_time_gap_ms, step_below_hz
from experiment.responses import response_of
from experiment.responses.forced_choice import FORCED_CHOICE
from experiment.study.settings import Study
from experiment.variables.frame_rate import FRAME_RATE

_WHOLE_KEY = ["participant", "session", "condition", *SET_KEY]
_NOUNS = {"participant": "a participant", "set": "a set", "condition": "a condition", "session": "a session"}

_MAX_SUMMARY = 1e9  # a sum may be far above any rate, so the rates' own limit is checked later
_JND_ROUNDING = 0.06  # as a share, or in ms for a small JND: another lab may give one decimal, and whole rates


def _has_only_jnds(table: TextTable) -> bool:
    return "jnd_ms" in table and variable_in(table).threshold_column not in table


def _choice_columns(table: TextTable, study: Study | None) -> dict[str, object]:
    """Only a forced choice has a reference."""
    unstated = (
        FORCED_CHOICE.name
        if any(map(is_number, table.peek("reference_hz") | table.peek("jnd_ms"))) or _has_only_jnds(table)
        else ""
    )
    task = task_of(table) or (study.procedure.task if study else unstated)
    if not response_of(task).is_forced_choice:
        return {}
    # Version 2 stated a forced choice's bound as soon as it was possible, and has no such column.
    firm = parse.choices(table, "firm_bound", parse.YES_AND_NO | {"": True}, absent="false" if table.is_ours else "")
    return {"task": task, "reference_hz": references_hz(table, study), "firm_bound": firm}


def _thresholds(table: TextTable, name: str) -> dict[str, list[float]]:
    """A cell such as ">90" is a bound."""
    signs = parse.signs(table, name)
    values = parse.numbers(
        table, name, -_MAX_SUMMARY * variable_in(table).is_signed, _MAX_SUMMARY, optional=True, signed=True
    )
    return {
        column: [value if sign[:1] in wanted else math.nan for sign, value in zip(signs, values, strict=True)]
        for column, wanted in (("threshold", ("",)), ("at_least", (">", "≥")), ("at_most", ("<", "≤")))
    }


def long_thresholds(table: TextTable, study: Study | None) -> pd.DataFrame:
    variable, has_only_jnds = variable_in(table), _has_only_jnds(table)
    columns, highest = _thresholds(table, "jnd_ms" if has_only_jnds else variable.threshold_column), variable.limits[1]
    for name in ("at_least", "at_most"):
        if (column := column_in_files(name, variable)) in table and not has_only_jnds:
            columns[name] = parse.numbers(table, column, *variable.limits, optional=True)
    rows = table_of(
        ThresholdRow,
        len(table),
        {
            **identity_columns(table, may_lack_id=True),
            **set_columns(table, study),
            **columns,
            **_choice_columns(table, study),
            # Our own thresholds.csv says which of its estimates are pooled, and keeps that when read again.
            "estimator": ["bayesian" if "bayesian" in cell else "given" for cell in table.texts("estimator")],
            "unpooled": parse.numbers(table, column_in_files("unpooled", variable), -highest, highest, optional=True),
            "frame_rate_hz": math.nan
            if variable == FRAME_RATE
            else parse.numbers(table, "frame_rate_hz", *FRAME_RATE.limits, optional=True),
            "support": table.texts("support"),
            "measured_from_deg_s": parse.numbers(table, "measured_from_deg_s", 0, 1000, optional=True),
            "measured_to_deg_s": parse.numbers(table, "measured_to_deg_s", 0, 1000, optional=True),
        },
    )
    if has_only_jnds:
        return _as_rates(_checked(rows.assign(**unused_columns(table)), table), table)
    if rows.reference_hz.notna().any():
        _note_other_jnd(rows, table)
    return _checked(rows.assign(**unused_columns(table)), table)


def _as_rates(jnds: pd.DataFrame, table: TextTable) -> pd.DataFrame:
    """A JND of at least so much is a threshold of at most so much."""
    if (unknown := jnds.reference_hz.isna()).any():
        table.fail(
            table.lines.index(jnds.line[unknown].min()),
            "a JND needs the rate that it was measured against, and the task compare. Give that rate with --default "
            "reference_hz=RATE. The tests of JNDs do not depend on it, but the model does.",
        )
    sources = {"threshold": "threshold", "at_least": "at_most", "at_most": "at_least"}
    return jnds.assign(**{name: step_below_hz(jnds.reference_hz, jnds[source]) for name, source in sources.items()})


def _note_other_jnd(rows: pd.DataFrame, table: TextTable) -> None:
    """The JND is always derived, so someone who edited it must be told."""
    derived_ms = frame_time_gap_ms(rows.threshold, rows.reference_hz).abs()
    for line, cell, jnd_ms in zip(table.lines, table.texts("jnd_ms"), derived_ms, strict=True):
        if is_number(cell) and abs(to_number(cell) - jnd_ms) > _JND_ROUNDING * max(1, jnd_ms):
            table.notes.append(ReadNote.OTHER_JND(line=line))
            return


def wide_places(table: TextTable, study: Study | None) -> list[tuple[str, int]]:
    labelled = ((set_label(table.headers[place]), place) for place in table.unnamed_places())
    return [(label, place) for label, place in labelled if label in known_sets(study)]


def wide_thresholds(table: TextTable, study: Study | None) -> pd.DataFrame:
    places = wide_places(table, study)
    labels = [label for label, _ in places]
    if twice := next((label for label in labels if labels.count(label) > 1), None):
        raise InputError(f"{table.origin} has two columns for set {twice}. Labels are case-sensitive; keep one each.")
    require_unambiguous_case(table, labels, [""] * len(labels))
    parts = []
    for label, place in places:
        table.name_column(f"set {label}", place)
        parts.append(_thresholds(table, f"set {label}"))
    whose = identity_columns(table, may_lack_id=True) | _choice_columns(table, study)
    people = table_of(ThresholdRow, len(table), whose | {"estimator": "given"})
    rows = pd.concat([people.assign(**unused_columns(table))] * len(labels), ignore_index=True)
    values = {name: [value for part in parts for value in part[name]] for name in parts[0]}
    return _checked(
        rows.assign(**values, **columns_of_sets([label for label in labels for _ in table.lines], study)), table
    )


def _checked(rows: pd.DataFrame, table: TextTable) -> pd.DataFrame:
    """A summary row may have no ID and any value, so these checks wait until the summaries are gone."""
    rows = _without_summaries(rows, table)
    # The thesis's nine sets are A to I. Beside those alone, M and N are more often a mean and a count.
    others = set(rows["set"]) - set("MN")
    if (
        table.options.study is None
        and "speed_deg_s" not in table
        and not holds_clips(table)
        and len(others) > 2
        and others <= set("ABCDEFGHI")
    ):
        labels = sorted(set(rows["set"]) - others - {*table.options.keep})
        table.leave_out([Summary(label, rows.line[rows["set"] == label].min()) for label in labels], "a set")
        rows = rows[~rows["set"].isin(labels)]
    variable, values = variable_in(table), rows[["threshold", "at_least", "at_most"]]
    impossible = ((values < variable.limits[0]) | (values > variable.limits[1])).any(axis=1)
    if (nameless := rows.participant == "").any():
        table.fail_for_empty_id(table.lines.index(rows.line[nameless].min()))
    if impossible.any():
        unit = "ms" if _has_only_jnds(table) else variable.unit
        table.fail(
            table.lines.index(rows.line[impossible].min()),
            f"a threshold must be above {min(0, variable.limits[0])} and at most {variable.limits[1]} {unit}. "
            "Leave a missing value empty.",
        )
    return rows


def _without_summaries(rows: pd.DataFrame, table: TextTable) -> pd.DataFrame:
    """`rows` has one threshold per row."""
    for axis in () if table.is_ours else _NOUNS:
        if rows[axis].nunique() > 1:
            with warnings.catch_warnings(action="ignore"):  # about empty cells
                rows = _without_on_axis(rows, axis, table)
                if axis == "participant" and 1 < rows.group.nunique() <= MAX_LEVELS:  # a row may summarise its group
                    groups = (own for _, own in rows.groupby("group"))
                    kept = (_without_on_axis(own, axis, table) if own[axis].nunique() > 1 else own for own in groups)
                    rows = pd.concat(kept).sort_index()
    return rows


def _without_on_axis(rows: pd.DataFrame, axis: str, table: TextTable) -> pd.DataFrame:
    """Drop the summaries among the participants, the sets, the conditions or the sessions, as `axis` says."""
    # A summary may have no ID, or the same ID in each group.
    own = rows.groupby([rows[axis], rows.groupby(_WHOLE_KEY).cumcount()], sort=False).ngroup()
    other = rows.groupby(
        [name for name in _WHOLE_KEY if name != axis and (axis != "set" or name not in SET_KEY)]
    ).ngroup()
    values = np.full((own.max() + 1, other.max() + 1), np.nan)
    values[own, other] = rows.threshold
    firsts = rows.groupby(own)[[axis, "line"]].first()
    labels, kept = firsts[axis].tolist(), set(firsts.index[firsts[axis].isin(list(table.options.keep))])
    # An ID may be empty in a summary. A condition may well be called "25%" or "mean luminance".
    is_id = axis == "participant"
    named = {
        n for n, each in enumerate(labels) if named_in_full(each) or (is_id and (not each or has_summary_words(each)))
    }
    found = find_summaries(values, labels, named - kept, kept)
    table.leave_out([Summary(labels[n], firsts.line[n], *found[n]) for n in sorted(found)], _NOUNS[axis])
    for index, label in enumerate(labels):
        if is_id and named_in_short(label) and index not in {*found, *kept} and label not in table.options.exclude:
            table.notes.append(ReadNote.DOUBTFUL_ROW(name=label, line=firsts.line[index]))
    return rows[~own.isin(list(found))]
