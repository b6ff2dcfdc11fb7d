"""Split an export into rows of cells, and find which columns hold the samples."""

import csv
import math
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from critfps import InputError
from critfps.common.files import read_bytes
from critfps.common.tables.cells import LIMIT_BYTES, Row, TableSearch, to_number
from critfps.common.tables.reading import decode_text, read_grids, split_rows

TOP_ROWS = 1000
"""The layout is judged from these, so the samples must outweigh the preamble in them."""
_MAX_ROWS = 20_000_000
_MAX_LINE_CHARACTERS = 5000  # several hundred channels fit
_MAX_LINES_PER_CELL = 20  # a quoted remark is shorter
_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_DELIMITERS = "\t;| ,"  # the comma is last, because in a tie it is a decimal mark
_TIME_OF_DAY = r"(?:(\d+):)?(\d\d?):(\d\d(?(1)(?:[.,]\d+)?|[.,]\d+))"
STAMP = re.compile(rf"\[?(?:\d+[-/.]\w+[-/.]\d+[ T])?{_TIME_OF_DAY}(?:Z|[+-]\d\d:?\d\d)?\]?")
_STAMPED_LINE = re.compile(rf"(?m)^(\[?{_TIME_OF_DAY}\]?) -> ")
_LABEL = re.compile(r"\b([^\W\d]\w*) ?[:=] ?(?=[-+]?\.?\d)")
_INFINITE = {"∞": math.inf, "+∞": math.inf, "-∞": -math.inf, "[-inf]": -math.inf}


@dataclass(frozen=True)
class Rows:
    rows: Iterator[Row]
    delimiter: str = "\t"
    labels: tuple[str, ...] = ()
    """The names in a log that writes them beside each value, as in `led:0,light:512`."""


def value_of(cell: str) -> float:
    """A time of day is in seconds. Text is NaN."""
    try:
        return to_number(cell)
    except ValueError:
        if stamp := STAMP.fullmatch(cell):
            return 3600 * int(stamp[1] or 0) + 60 * int(stamp[2]) + to_number(stamp[3])
        return _INFINITE.get(cell, math.nan)


def is_value(cell: str) -> bool:
    return not cell.endswith(",") and (not math.isnan(value_of(cell)) or cell.lower() == "nan")


def numeric_columns(rows: list[Row]) -> tuple[tuple[int, ...], int]:
    """The set of columns that accounts for the most numbers, and how many numbers those are."""
    numbers: Counter[tuple[int, ...]] = Counter({(): 0})
    for _, cells in rows:
        places = tuple(place for place, cell in enumerate(cells) if is_value(cell))
        numbers[places] += len(places)
    return numbers.most_common(1)[0]


def read_rows(path: Path) -> Rows:
    """A workbook's sheet of samples, or a text split at the delimiter that yields the most numbers."""
    data = read_bytes(path, what="sensor trace", limit_bytes=LIMIT_BYTES)
    if data.startswith(_WORKBOOK_MARKS):
        return Rows(iter(_sheet(path)))
    # Latin-1 reads any code page's numbers, and its micro sign is that of Windows.
    text = decode_text(data, path, "latin-1")[0]
    if text.count("\n") > _MAX_ROWS:
        raise InputError(f"{path} has more than {_MAX_ROWS:,} lines, which is the limit. Export it at a lower rate.")
    lines = [match[0] for match in islice(re.finditer(".+", text), TOP_ROWS)]
    if sum(len(line) for line in lines if len(line) > _MAX_LINE_CHARACTERS) > sum(map(len, lines)) / 2:
        raise InputError(
            f"{path} has lines of more than {_MAX_LINE_CHARACTERS} characters. Export it with one column for each "
            "channel and one row for each sample."
        )
    labels = Counter(tuple(_LABEL.findall(line)) for line in lines or [""]).most_common(1)[0][0]

    def split(text: str, delimiter: str) -> Iterator[Row]:
        if any(map(_STAMPED_LINE.match, lines)):  # a serial monitor's own stamps
            text = _STAMPED_LINE.sub(rf"\1{delimiter}", text)
        if labels:
            text = re.sub(rf"\b(?:{'|'.join(labels)}) ?[:=] ?", "", text)
        return split_rows(text, delimiter)

    def numbers(delimiter: str) -> int:
        try:
            return numeric_columns(list(split("\n".join(lines), delimiter)))[1]
        except csv.Error:
            return 0

    # Where a semicolon or a tab stands between the digits, commas only split numbers.
    has_other_marks = sum(bool(re.search(r"\d[;\t][-+]?\d", line)) for line in lines) > len(lines) / 2
    delimiters = _DELIMITERS.replace(",", "") if has_other_marks else _DELIMITERS
    delimiter = "\t" if _is_one_column_with_commas(lines) else max(delimiters, key=numbers)
    return Rows(_well_formed(split(text, delimiter), path), delimiter, labels)


def _is_one_column_with_commas(lines: list[str]) -> bool:
    """0,05 is a decimal fraction: a second column would not be padded with zeros while the first is not."""
    late = lines[len(lines) // 2 :]
    is_pair = all(re.fullmatch(r"-?(0|[1-9]\d*),\d+([eE][-+]?\d+)?", line) for line in late)
    return is_pair and any(re.match(r"-0,|-?\d,0\d", line) for line in late)


def _well_formed(rows: Iterator[Row], path: Path) -> Iterator[Row]:
    line = 0
    try:
        for line, cells in rows:
            if cells[-1].count("\n") > _MAX_LINES_PER_CELL:
                raise csv.Error
            yield line, cells
    except csv.Error:
        raise InputError(f"{path} has an unclosed quote, on line {line} or just after it. Delete the quote.") from None


def _sheet(path: Path) -> list[Row]:
    grids = read_grids(path, TableSearch(lambda _cells: 1, "sensor trace"))
    sizes = [numeric_columns(grid.rows[:TOP_ROWS])[1] for grid in grids]
    # A sheet of settings holds far fewer numbers than one of samples.
    full = [grid for grid, size in zip(grids, sizes, strict=True) if size >= max(sizes) / 4]
    if len(full) > 1:
        names = ", ".join(grid.sheet for grid in full)
        raise InputError(f"{path} has numbers on each of the sheets {names}. Save the one with the trace as CSV.")
    return full[0].rows
