"""Facts about each participant: the table of --people, and the columns that --covariate names."""

import difflib
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from shlex import quote

import pandas as pd

from analysis.reading import parse
from analysis.reading.headers import column_name
from analysis.reading.notes import ReadNote
from analysis.reading.options import People, ReadOptions
from analysis.reading.table import TextTable
from analysis.reading.unused_columns import COVARIATE_PREFIX
from critfps import InputError
from critfps.common.notes import Note
from critfps.common.tables.cells import TableSearch, header_key, is_number, to_number
from critfps.common.tables.reading import read_grid

_MAX_CODES = 6  # so few whole numbers, counted from 0 or 1, may be codes for labels
_MAX_MAGNITUDE = 1e12


def read_people(path: Path, options: ReadOptions) -> People:
    """Of the options for the data, only the encoding and the header of the IDs apply."""
    id_header = options.columns.get("participant", "participant")

    def is_id_header(cell: str) -> bool:
        return header_key(cell) == header_key(id_header) or column_name(cell) == "participant"

    grid = read_grid(path, TableSearch(lambda cells: any(map(is_id_header, cells)), encoding=options.encoding))
    if not grid.rows:
        raise InputError(f"{path} has no column called participant, which --people needs. Give the IDs that header.")
    has_own_header = header_key(id_header) in map(header_key, grid.header)
    table = TextTable(grid, ReadOptions(columns={"participant": id_header} if has_own_header else {}))
    ids = parse.participants(table)
    if (is_repeat := pd.Index(ids).duplicated()).any():
        table.fail(row := int(is_repeat.argmax()), f"participant {ids[row]} has a row already. Keep one.")
    columns = {header: dict(zip(ids, cells, strict=True)) for header, cells in table.unused_columns().items()}
    return People(
        str(path), grid.sha256, ids, columns, [ReadNote.ON_FILES(names=[path.name], note=note) for note in table.notes]
    )


def check_people(people: People, participants: Collection[str], options: ReadOptions) -> Iterator[Note]:
    """A missing row is more often another spelling of the ID than someone of whom nothing is known."""
    spare = sorted({*people.ids} - {*participants})
    if missing := sorted({*participants} - {*people.ids} - {*options.exclude}):
        nearest = difflib.get_close_matches(missing[0], spare, n=1, cutoff=0.4)
        hint = f", and the nearest is {nearest[0]!r}" if nearest else ""
        raise InputError(
            f"{people.origin} has no row for {', '.join(map(repr, missing[:10]))}. IDs must match exactly{hint}. "
            "Add a row, whose other cells may be empty, or leave them out with --exclude."
        )
    if spare and not options.where:
        yield ReadNote.SPARE_PEOPLE(names=spare)


def covariates_of(frames: Sequence[pd.DataFrame], options: ReadOptions) -> tuple[pd.DataFrame, list[Note]]:
    """A row for each participant. A value may stand on one of their rows only, and a missing one is NaN."""
    table, notes = pd.DataFrame(), []
    for name in options.covariates:
        columns = ["participant", "origin", "line", COVARIATE_PREFIX + name]
        rows = (
            pd.concat(frame.reindex(columns=columns) for frame in frames).rename(columns={columns[-1]: "text"}).dropna()
        )
        rows = rows[~rows.participant.isin(options.exclude)].drop_duplicates(["participant", "text"])
        rows = rows[[text.casefold() not in parse.MISSING or text in options.keep for text in rows.text]]
        if rows.empty:
            raise InputError(
                f"--covariate names {name!r}, but no table has values under that header. Check it, or give "
                "a table with --people."
            )
        values = _one_for_each(rows.assign(value=_numbers_or_labels(rows, name, options.people)), name)
        table = table.join(values.rename(name), how="outer")
        if values.dtype.kind == "f" and 2 < values.nunique() <= _MAX_CODES and values.isin(range(_MAX_CODES + 1)).all():
            notes.append(ReadNote.NUMBERS_OR_CODES(name=name, option=quote(f"{name}:{rows.text.iloc[0]}")))
    return table, notes


def _numbers_or_labels(rows: pd.DataFrame, name: str, people: People | None) -> list[float] | list[str]:
    texts = [text.replace("−", "-") for text in rows.text]
    is_numeric = [is_number(text) and abs(to_number(text)) < _MAX_MAGNITUDE for text in texts]
    if all(is_numeric):
        return list(map(to_number, texts))
    if any(is_numeric):
        odd, number = rows.iloc[is_numeric.index(False)], texts[is_numeric.index(True)]
        place = f"{odd.origin}, line {odd.line}"
        if people and any(column.get(odd.participant) == odd.text for column in people.columns.values()):
            place = people.origin
        raise InputError(
            f"{place}: {name} is {odd.text[:60]!r} for participant {odd.participant}, but others "
            f"have numbers, such as {number}. Replace it with --recode {quote(f'{name}:{odd.text[:60]}')}=NUMBER, or "
            "with nothing after the = if it is not known. If all are labels, give the numbers names in the same way."
        )
    return rows.text.tolist()


def _one_for_each(rows: pd.DataFrame, name: str) -> "pd.Series[float] | pd.Series[str]":
    rows = rows.drop_duplicates(["participant", "value"])
    if len(twice := rows[rows.duplicated("participant", keep=False)].sort_values("participant", kind="stable")):
        first, second = twice.iloc[0], twice.iloc[1]
        raise InputError(
            f"Participant {first.participant} has the {name} {first.text!r} ({first.origin}, line {first.line}) and "
            f"also {second.text!r} (line {second.line}). A covariate has one value for each person. If the same people "
            f"did both, use --column {quote(f'condition={name}')}."
        )
    return rows.set_index("participant").value
