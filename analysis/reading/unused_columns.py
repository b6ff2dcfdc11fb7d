"""Account for the columns that the analysis does not read, and warn where one of them looks like a factor."""

from collections.abc import Iterator, Sequence
from shlex import quote
from typing import Any

import pandas as pd

from analysis.common.schema import SET_KEY, WRITTEN_FIRST, WRITTEN_LAST, WRITTEN_ONLY, column_in_files
from analysis.reading.notes import ReadNote
from analysis.reading.table import TextTable
from critfps.common.notes import Note
from critfps.model.plane import LOG_TERMS
from experiment.storage.trial_csv import CLIP_COLUMNS, COLUMNS
from experiment.variables import VARIABLES

_PREFIX = "unused "
COVARIATE_PREFIX = "covariate "
_MAX_NAMED = 40  # in a note
_MAX_LEVELS = 12  # a column with more values is not taken for a factor
# What critfps derives in its own tables is not the lab's information.
_WRITTEN = (*WRITTEN_FIRST, *WRITTEN_LAST, *WRITTEN_ONLY)
_DERIVED = {
    *COLUMNS,
    *CLIP_COLUMNS,
    *(column_in_files(name, variable) for name in _WRITTEN for variable in VARIABLES.values()),
}


def unused_columns(table: TextTable) -> dict[str, list[str]]:
    """Call this after reading all else. These and the covariates travel with the rows until every file is read."""
    covariates = {COVARIATE_PREFIX + name: table.texts(name) for name in table.options.covariates}
    columns = table.unused_columns()
    if table.is_ours:
        columns = {header: cells for header, cells in columns.items() if header not in _DERIVED}
    if columns:
        headers, more = list(columns)[:_MAX_NAMED], len(columns) - _MAX_NAMED
        table.notes.append((ReadNote.MANY_UNUSED if more > 0 else ReadNote.UNUSED)(headers=headers, more=more))
    return {_PREFIX + header: cells for header, cells in columns.items()} | covariates


def without_unused(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.drop(columns=[name for name in rows.columns if name.startswith((_PREFIX, COVARIATE_PREFIX))])


def columns_that_differ(first: "pd.Series[Any]", second: "pd.Series[Any]") -> list[str]:
    names = [str(name) for name in first.index if str(name).startswith(_PREFIX)]
    return [name.removeprefix(_PREFIX) for name in names if str(first[name]) != str(second[name])]


def _names(rows: pd.DataFrame) -> list[str]:
    return [name for name in rows.columns if name.startswith(_PREFIX)]


def split_warnings(frames: Sequence[pd.DataFrame]) -> Iterator[Note]:
    """On each unused column that varies within a participant's set, between participants, or between conditions."""
    for frame in frames:
        for name in _names(frame):
            rows = frame[frame[name].fillna("") != ""]
            levels = list(rows[name].unique())
            if not 1 < len(levels) <= _MAX_LEVELS:
                continue
            header, shown = name.removeprefix(_PREFIX), levels[:4] + ["…"] * (len(levels) > 4)
            if rows.groupby(["participant", "condition", *SET_KEY])[name].nunique().max() > 1:
                if not _follows_from_the_trial(rows, name):
                    runs = ReadNote.MAY_BE_RUNS() if "detected" in rows and "rating" not in rows else None
                    yield ReadNote.SPLITS_SET(
                        header=header, levels=shown, option=quote(f"condition={header}"), runs=runs
                    )
            elif rows.groupby("participant")[name].nunique().max() == 1 and len(levels) < rows.participant.nunique():
                yield ReadNote.SPLITS_PEOPLE(
                    header=header, levels=shown, option=quote(f"group={header}"), name=quote(header)
                )
            elif (
                rows[list(LOG_TERMS.values())].notna().any(axis=None)
                and rows.groupby("condition")[name].nunique().max() == 1
            ):
                yield ReadNote.SPLITS_CONDITIONS(header=header, levels=shown)


def _follows_from_the_trial(rows: pd.DataFrame, name: str) -> bool:
    """Whether the answer or the rate determines the column, as for the key that was pressed or the frame period."""
    keys = [key for key in ("detected", "rating", "level") if key in rows]
    # Where no rate comes twice, every column follows from the rate.
    return any(
        rows.groupby(key)[name].nunique().max() == 1 and rows[key].nunique() <= rows.weight.sum() / 4 for key in keys
    )
