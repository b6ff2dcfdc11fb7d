"""Find the block of samples in an export, the names above it, and the settings above and beside it.

`places` are the indices of the cells in a row that hold the samples.
"""

import math
import re
import warnings
from array import array
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from analysis.sensors.exports.columns import TIME_UNITS_S, Column, names_a_time
from analysis.sensors.exports.preamble import Preamble, Stacking, read_preamble
from analysis.sensors.exports.rows import STAMP, TOP_ROWS, is_value, numeric_columns, read_rows, value_of
from critfps import InputError
from critfps.common.tables.cells import Row
from stimuli.luminance import Floats

Lines = NDArray[np.int64]

_RUN_ROWS = 5  # a preamble has rows of numbers too, but not so many in a row
_SIDE_ROWS = 40  # how far settings reach down beside the samples
_UNIT = re.compile(r"\(.*\)|\[.*\]|[mµμu]?v|volts?|sequence|" + "|".join(TIME_UNITS_S), re.I)
_PROSE = re.compile(r"[:=]\s*[-+]?\d|\w{4}\.$|=$")
_NO_WORD = re.compile(r"|n/?a|null|#\S*[!?]|#n/a|\W+|.*\d\.\d.*", re.I)
_TITLES_KEY = re.compile(r"(channel ?)?(title|name)s? ?=", re.I)


@dataclass(frozen=True)
class ExportTable:
    path: Path
    columns: list[Column]
    lines: Lines
    """The line of each sample."""
    preamble: Preamble
    repeated_header_line: int | None
    unread_time: str
    """A cell of a column that is named as a time, but holds no plain numbers."""

    def describe(self, column: Column) -> str:
        return f"the column {column.name!r}" if column.name else f"column {self.columns.index(column) + 1}"

    def require_numbers(self, column: Column) -> None:
        if len(bad := np.flatnonzero(~np.isfinite(column.values))):
            place = f"{self.path}, line {self.lines[bad[0]]}"
            if np.isinf(column.values[bad[0]]):
                raise InputError(
                    f"{place} holds infinity in {self.describe(column)}. Record within the instrument's range and "
                    "export on a linear scale, or replace each infinity with the limit of the range."
                )
            raise InputError(
                f"{place} holds NaN, text or nothing in {self.describe(column)}. Correct the row, or delete it."
            )


def read_export(path: Path) -> ExportTable:
    source = read_rows(path)
    top = list(islice(source.rows, TOP_ROWS))
    places = numeric_columns(top)[0]
    if not places:
        raise InputError(f"{path} holds no rows of numbers. Export the samples as CSV or WAV.")
    start, first = _find_first_sample(top, places)
    above = [cells for _, cells in top[:start]]
    beside = [_without_samples(cells, places) for _, cells in top[start : start + _SIDE_ROWS]]
    preamble = read_preamble(above + beside, " " if source.delimiter == " " else "\t")

    is_stamp = [bool(STAMP.fullmatch(first[place])) for place in places]
    if source.delimiter == " ":
        above = [_rejoined(cells) for cells in above]
    names, units = _names_and_units(above, places, is_stamp[0])
    if len(source.labels) == is_stamp.count(False):
        names, units = [""] * is_stamp.count(True) + list(source.labels), [""] * len(places)
    if above and not any(names):
        _refuse_split_numbers(above[-1], top[start], path)

    keys = {cells[0] for cells in above if not is_value(cells[0])} - {"", first[0]}
    width = max(len(first), len(above[-1]) if above else 0)
    values, lines, repeated_line = _parse_samples(chain(top[start:], source.rows), places, width, keys, path)
    copies = 1
    if preamble.stacking and len(places) <= 2:
        values, lines, copies = *_unstack(values, lines, preamble.stacking, path), 2
        names = units = [""] * len(places)
    described = list(zip(names, units, is_stamp, strict=True)) * copies
    columns = [Column(own, *description) for own, description in zip(values.T, described, strict=True)]
    later_row = top[min(start + TOP_ROWS // 2, len(top) - 1)][1]
    return ExportTable(
        path, columns, lines, preamble, repeated_line, _unread_time(above[-1] if above else [], later_row)
    )


def _without_samples(cells: list[str], places: tuple[int, ...]) -> list[str]:
    return ["" if place in places else cell for place, cell in enumerate(cells)]


def _unread_time(header: list[str], cells: list[str]) -> str:
    named = zip(header, cells, strict=False)
    return next((cell for name, cell in named if names_a_time(name) and not is_value(cell)), "")


def _is_full(cells: list[str], places: tuple[int, ...]) -> bool:
    return len(cells) > places[-1] and all(is_value(cells[place]) for place in places)


def _find_first_sample(top: list[Row], places: tuple[int, ...]) -> tuple[int, list[str]]:
    """The index of the first row of samples, and a row of them that is whole."""
    is_full = [_is_full(cells, places) for _, cells in top]
    start = next((at for at in range(len(top)) if all(is_full[at : at + _RUN_ROWS])), is_full.index(True))
    whole = top[start][1]
    lead = next((place for place in places if not STAMP.fullmatch(whole[place])), places[0])
    while start and _is_broken_sample(top[start - 1][1], lead, places):
        start -= 1
    return start, whole


def _is_broken_sample(cells: list[str], lead: int, places: tuple[int, ...]) -> bool:
    """Whether a row is an incomplete sample. A header or a setting has a word in the `lead` place instead."""
    cell = cells[lead] if lead < len(cells) else None
    if cell is None or is_value(cell):
        return cell is not None
    others = tuple(place for place in places if place != lead)
    return bool(others and _is_full(cells, others) and _NO_WORD.fullmatch(cell))


def _rejoined(cells: list[str]) -> list[str]:
    """Where spaces part the cells, a comment's mark is no cell, and a bracket belongs to the name before it."""
    return re.findall(r"[^\s(\[]+(?: ?[(\[].*?[)\]])?|\S+", " ".join(cells).lstrip("#%; ")) or [""]


def _names_and_units(above: list[list[str]], places: tuple[int, ...], is_stamped: bool) -> tuple[list[str], list[str]]:
    """The names and the units of the columns. Each is empty where the file gives none."""
    nothing = [""] * len(places)

    def labels(cells: list[str]) -> list[str]:
        if is_stamped and len(cells) == places[-1]:  # the stamps have no name
            cells = ["", *cells]
        found = [cells[place].lstrip("#% ") if place < len(cells) else "" for place in places]
        found = ["" if STAMP.fullmatch(label) else label for label in found]
        is_wide = len(cells) > places[-1] and 2 * sum(map(bool, found)) > len(places) - bool(found[-1])
        return found if is_wide and not any(map(_PROSE.search, found)) else nothing

    for cells in above:
        if _TITLES_KEY.fullmatch(cells[0]) and 0 <= len(places) - len(titles := list(filter(None, cells[1:]))) <= 1:
            return (nothing + titles)[-len(places) :], nothing
    upper, last = (labels(cells) for cells in [[], [], *above][-2:])
    if any(upper) and any(map(_UNIT.fullmatch, last)) and not _reads_as_names(last):
        return upper, last
    return last, nothing


def _reads_as_names(labels: list[str]) -> bool:
    """As in `ms,led,light`. A row of units has at least as many known ones as others, or repeats the others."""
    others = [label for label in labels if label and not _UNIT.fullmatch(label)]
    return len(set(others)) > sum(bool(_UNIT.fullmatch(label)) for label in labels)


def _refuse_split_numbers(header: list[str], row: Row, path: Path) -> None:
    """Decimal commas between commas give a row more cells than the header has names."""
    names, cells = list(filter(None, header)), list(filter(None, row[1]))
    has_time = any(names_a_time(name) and not _PROSE.search(name) for name in names)
    is_doubled = len(cells) == 2 * len(names) and all(cell.lstrip("-").isdigit() for cell in cells)
    if 1 < len(names) < len(cells) and (has_time or is_doubled) and not any(map(is_value, names)):
        raise _too_many_cells(path, row[0])


def _too_many_cells(path: Path, line: int) -> InputError:
    return InputError(
        f"{path}, line {line} has more cells than the first row. Name every column, put decimal commas in quotes, "
        "or delete a row that is broken."
    )


def _parse_samples(
    rows: Iterator[Row], places: tuple[int, ...], width: int, keys: set[str], path: Path
) -> tuple[Floats, Lines, int | None]:
    """The samples, their lines, and the first line at which the preamble, which has these `keys`, comes again."""
    numbers, lines, broken = array("d"), array("q"), set()
    repeated_line = None
    for line, cells in rows:
        if cells[0] in keys:
            repeated_line = repeated_line or line
        elif not cells[0].startswith("#") or any(map(is_value, cells[1:2])):
            own = [value_of(cells[place]) if place < len(cells) else math.nan for place in places]
            is_long = len(cells) > width and any(map(is_value, cells[width:]))
            if math.isnan(sum(own)) and not _is_full(cells, places):
                broken.add(len(lines))
            elif is_long:
                raise _too_many_cells(path, line)
            numbers.extend(own)
            lines.append(line)
    values = np.array(numbers).reshape(-1, len(places))
    first = next((at for at in range(len(lines)) if at not in broken), len(lines))
    end = next((at + 1 for at in reversed(range(len(lines))) if at not in broken), first)
    if first == end:
        raise InputError(f"{path} holds no rows of numbers. Export the samples as CSV or WAV.")
    if np.isfinite(np.r_[values[:first], values[end:]]).any():  # as in a log that is started and stopped by hand
        warnings.warn(
            f"Only lines {lines[first]} to {lines[end - 1]} of {path} were used. The rows around them are not full.",
            stacklevel=1,
        )
    is_inside = repeated_line and repeated_line < lines[end - 1]
    return values[first:end], np.array(lines[first:end]), repeated_line if is_inside else None


def _unstack(values: Floats, lines: Lines, stacking: Stacking, path: Path) -> tuple[Floats, Lines]:
    """Separate two channels that share one column."""
    if stacking is Stacking.ALTERNATE:
        left, right = slice(0, None, 2), slice(1, None, 2)
    else:
        titles = np.flatnonzero(np.isnan(values).all(axis=1))  # that of the second channel
        middle = int(titles[0]) if len(titles) else len(values) // 2
        left, right = slice(middle), slice(middle + bool(len(titles)), None)
    if len(values[left]) != len(values[right]):
        raise InputError(f"{path}: its two channels differ in length. Export them again, side by side or as WAV.")
    return np.hstack([values[left], values[right]]), lines[left]
