"""Facts about each participant: the table of --people, and the columns that --covariate names."""

import difflib
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from shlex import quote
from typing import Any

import pandas as pd

from analysis.reading import parse
from analysis.reading.factors import normalised_label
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
_FAR_MADS = 9  # from the median. That is six robust SDs, as for a flag on a threshold.
_FAR_RATIO = 3  # to the next farthest value. Ages have a long tail, but a code such as 999 stands alone.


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
        rows = rows[~_is_missing(rows.text) | rows.text.isin(options.keep)]
        if rows.empty:
            raise InputError(
                f"--covariate names {name!r}, but no table has values under that header. Check it, or give "
                "a table with --people."
            )
        parse_values = _numbers if any(map(_is_plain_number, rows.text)) else _labels
        values = _one_for_each(rows.assign(value=parse_values(rows, name, options)), name)
        table = table.join(values.rename(name), how="outer")
        notes += _doubts_about_numbers(values, rows, name) if parse_values is _numbers else []
    return table, notes


def _is_plain_number(text: str) -> bool:
    return is_number(text.replace("−", "-")) and abs(to_number(text)) < _MAX_MAGNITUDE


def _is_missing(texts: "pd.Series[str]") -> "pd.Series[bool]":
    """Among labels, "none" is one too, as for glasses."""
    missing = parse.MISSING if any(map(_is_plain_number, texts)) else parse.MISSING - {"none"}
    return texts.map(lambda text: text.casefold() in missing).astype(bool)


def _recode(name: str, old: str, new: str = "") -> str:
    return f"--recode {quote(f'{name}:{old[:60]}={new}')}"


def _numbers(rows: pd.DataFrame, name: str, options: ReadOptions) -> list[float]:
    if len(others := rows[~rows.text.map(_is_plain_number)]):
        odd, people = others.iloc[0], options.people
        place = f"{odd.origin}, line {odd.line}"
        if people and any(column.get(odd.participant) == odd.text for column in people.columns.values()):
            place = people.origin
        raise InputError(
            f"{place}: {name} is {odd.text[:60]!r} for participant {odd.participant}, but others have numbers. "
            f"Replace it with {_recode(name, odd.text, 'NUMBER')}, or with nothing after the = if it is not known. "
            "If all are labels, give the numbers names in the same way."
        )
    commas, points = (rows.text[rows.text.str.contains(mark, regex=False)] for mark in ",.")
    may_be_thousands = commas.str.fullmatch(r"[-−+]?[1-9]\d{0,2},\d{3}").all() and name not in options.keep
    if len(commas) and (len(points) or may_be_thousands):
        raise InputError(
            f"Does the comma in the {name} {commas.iloc[0]!r} mark thousands or decimals? Use one decimal mark and no "
            f"thousands separator. If all commas mark decimals and there are no points, add --keep {quote(name)}."
        )
    return list(map(to_number, rows.text))


def _doubts_about_numbers(values: "pd.Series[Any]", rows: pd.DataFrame, name: str) -> list[Note]:
    texts = rows.groupby("participant").text.first()
    if 2 < values.nunique() <= _MAX_CODES and values.isin(range(_MAX_CODES + 1)).all():
        return [ReadNote.NUMBERS_OR_CODES(name=name, option=_recode(name, texts.iloc[0], "NAME"))]
    distances = (values - values.median()).abs()
    next_farthest = distances[distances < distances.max()].max()
    if distances.max() > _FAR_MADS * distances.median() > 0 and distances.max() > _FAR_RATIO * next_farthest:
        who = distances.idxmax()
        return [ReadNote.FAR_COVARIATE(name=name, value=texts[who], who=who, option=_recode(name, texts[who]))]
    return []


def _labels(rows: pd.DataFrame, name: str, options: ReadOptions) -> list[str]:
    counts = rows.text.value_counts()
    if (counts == 1).sum() > max(len(rows) / 2, 2):
        raise InputError(
            f"Most participants have a {name} of their own, such as {counts.index[-1][:60]!r}, so there are no groups "
            "to compare. If these are numbers or dates, write them as plain numbers, with no unit."
        )
    spellings: dict[str | float, str] = {}
    for label in counts.index.difference([*options.keep], sort=False):
        if (usual := spellings.setdefault(normalised_label(label, name), label)) != label:
            raise InputError(
                f"Is the {name} {label!r} the same as {usual!r}? If it is, add {_recode(name, label, usual)}. If it is "
                f"not, add --keep {quote(label)}."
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
