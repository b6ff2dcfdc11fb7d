"""Write CSV, with a guard against formula injection: a spreadsheet must not run users' text."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Sequence
from numbers import Number
from typing import IO

_FORMULA = re.compile(r"'*([\t\r]|\s*[=+\-@])")

RowWriter = Callable[[Iterable[object]], object]


def guard_cell(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{text}" if _FORMULA.match(text) else text


def unguard_cell(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def row_writer(file: IO[str], columns: Sequence[str], decimals: int | None = None) -> RowWriter:
    """Write the header, and return what writes a row. Without `decimals`, a number keeps 12 digits."""

    def cell(value: object) -> object:
        if isinstance(value, str):
            return guard_cell(value)
        if isinstance(value, bool):
            return "true" if value else "false"
        if isinstance(value, float):
            return "" if value != value else f"{value:.12g}" if decimals is None else round(float(value), decimals)
        return value if value is None or isinstance(value, Number) else guard_cell(str(value))

    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(columns)
    return lambda row: writer.writerow(map(cell, row))


def csv_text(columns: Sequence[str], rows: Iterable[Iterable[object]], decimals: int | None = None) -> str:
    """Excel needs a byte-order mark to read anything but ASCII."""
    write = row_writer(buffer := io.StringIO(), columns, decimals)
    for row in rows:
        write(row)
    text = buffer.getvalue()
    return text if text.isascii() else "\ufeff" + text
