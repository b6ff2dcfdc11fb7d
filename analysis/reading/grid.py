"""Read CSV, TSV or xlsx into rows of text."""

import csv
import hashlib
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from analysis.reading import cells
from analysis.reading.cells import HEADER_SEARCH_ROWS, Grid, HeaderScore, Watch, clean, grid_from_rows
from analysis.reading.kinds.psychopy_files import grid_from_staircase_text, is_staircase
from analysis.reading.options import ReadOptions
from analysis.reading.workbook import read_sheets
from critfps import InputError
from critfps.common.files import decode_unicode, read_bytes

LIMIT_BYTES = cells.LIMIT_BYTES
Row = cells.Row
_DELIMITERS = ",;\t| "


def read_grid(path: Path, score: HeaderScore, options: ReadOptions) -> Grid:
    return read_grids(path, score, options)[0]


def read_grids(path: Path, score: HeaderScore, options: ReadOptions, watch: Watch | None = None) -> list[Grid]:
    """There is more than one only in PsychoPy's workbook, which has a sheet for each staircase."""
    data = read_bytes(path, what="table", limit_bytes=LIMIT_BYTES)
    sha256 = hashlib.sha256(data).hexdigest()
    if data.startswith(b"PK\x03\x04"):
        grids = read_sheets(data, str(path), sha256, score, options.sheet, watch)
        if len(grids) > 1 and not all(map(is_staircase, grids)):
            names = ", ".join(grid.sheet for grid in grids)
            raise InputError(f"{path} has a table on each of the sheets {names}. Choose one with --sheet.")
        return grids
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or password-protected Excel file. Save it as xlsx or CSV.")
    text, notes = _decode(data, path, options.encoding)
    grid = grid_from_staircase_text(text, str(path), sha256) or grid_from_text(text, str(path), sha256, score, watch)
    grid.notes += notes
    return [grid]


def _decode(data: bytes, path: Path, encoding: str | None) -> tuple[str, list[str]]:
    notes = []
    try:
        text = decode_unicode(data)
    except UnicodeDecodeError:
        try:
            text = decode_unicode(data.decode(encoding or "cp1252").encode())
        except (UnicodeDecodeError, LookupError):
            raise InputError(
                f"{path} is neither Unicode nor {encoding or 'Windows-1252'} text. "
                "Save it as CSV UTF-8, or name its code page with --encoding, such as cp1250 or cp932."
            ) from None
        if encoding is None and (word := re.search(r"\w*[^\x00-\x7f]\w*", text)):
            notes.append(
                f"The file is not Unicode. It was read as Windows-1252, which gives {word[0]!r}. "
                "If that is wrong, name its code page with --encoding."
            )
    text = text.rstrip("\x00\x1a")
    if "\x00" in text:
        raise InputError(f"{path} is not a text table. Give a CSV, TSV or xlsx file, or a dataset folder.")
    return text, notes


def grid_from_text(text: str, origin: str, sha256: str, score: HeaderScore, watch: Watch | None = None) -> Grid:
    declared = re.match(r'\s*"?sep=(.)"?.*', text, re.I)
    if declared:
        text = text[declared.end() :]  # its line end stays, and with it the line numbers

    def best_score(delimiter: str) -> int:
        try:
            return max((score(row) for _, row in islice(_split(text, delimiter), HEADER_SEARCH_ROWS)), default=0)
        except csv.Error:
            return 0

    delimiter = declared[1] if declared else max(_DELIMITERS, key=best_score)
    try:
        grid = grid_from_rows(_split(text, delimiter), origin, sha256, score, watch)
    except csv.Error as error:
        raise InputError(f"{origin} is not a well-formed table ({error}). Look for an unclosed quote.") from None
    for line, row in grid.rows[1:] if '"' in text else ():
        if any("\n" in cell and cell.count(delimiter) >= len(grid.rows[0][1]) - 1 > 0 for cell in row):
            raise InputError(f"{origin}, line {line}: a quoted cell swallows whole rows. Close its quote.")
    return grid


def _split(text: str, delimiter: str) -> Iterator[cells.Row]:
    lines = (match[0] for match in re.finditer(r"[^\n]*\n|[^\n]+", text))  # lazily: a long file may be refused early
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = 1
    for row in reader:
        if any(cleaned := [clean(cell) for cell in row]):
            yield line, cleaned
        line = reader.line_num + 1
