"""Read CSV, TSV or xlsx into rows of text."""

import csv
import hashlib
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path

from critfps.common.errors import InputError
from critfps.common.files import decode_unicode, read_bytes
from critfps.common.notes import Note
from critfps.common.tables.cells import HEADER_SEARCH_ROWS, FileNote, Grid, Row, TableSearch, clean, grid_from_rows
from critfps.common.tables.workbook import read_sheets

_DELIMITERS = ",;\t| "
_CONTROL_CHARACTER = re.compile("[\x00-\x08\x0e-\x19\x1c-\x1f]")
_MAX_CONTROL_SHARE = 0.01  # random bytes have ten times as many
_BINARY_KINDS = {
    b"MATLAB": "MATLAB",
    b"fLaC": "FLAC",
    b"RIFF": "WAV or AVI",
    b"%PDF": "PDF",
    b"\x89PNG": "PNG",
    b"$FL": "SPSS",
    b"\x89HDF": "HDF5",
    b"PAR1": "Parquet",
    b"\x93NUMPY": "NumPy",
    b"\x80": "pickle",
    b"\x1f\x8b": "gzip",
}


def read_grid(path: Path, search: TableSearch) -> Grid:
    return only_grid(read_grids(path, search))


def only_grid(grids: list[Grid]) -> Grid:
    if len(grids) > 1:
        names = ", ".join(grid.sheet for grid in grids)
        raise InputError(f"{grids[0].origin} has a table on each of the sheets {names}. Choose one with --sheet.")
    return grids[0]


def read_grids(path: Path, search: TableSearch) -> list[Grid]:
    """One for each sheet of a workbook that holds a table, and otherwise just one."""
    data = read_bytes(path, what=search.what, limit_bytes=search.limit_bytes)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or password-protected Excel file. Save it as xlsx or CSV.")
    if data.startswith(b"PK\x03\x04"):
        grids = read_sheets(data, str(path), search)
    else:
        text, notes = decode_text(data, path, search.encoding)
        grids = [Grid(str(path), rows) if (rows := search.lay_out(text)) else _grid_from_text(text, str(path), search)]
        grids[0].notes += notes
    sha256 = hashlib.sha256(data).hexdigest()
    return [replace(grid, sha256=sha256) for grid in grids]


def decode_text(data: bytes, path: Path, encoding: str | None) -> tuple[str, list[Note]]:
    """Return the text, and a note if its code page was guessed. `encoding` applies only if it is not Unicode."""
    notes = []
    try:
        text = _require_text(decode_unicode(data), data, path)
    except UnicodeDecodeError:
        _require_text(data.decode("latin-1"), data, path)
        try:
            text = decode_unicode(data.decode(encoding or "cp1252").encode()).rstrip("\x00\x1a")
        except (UnicodeDecodeError, LookupError):
            raise InputError(
                f"{path} is neither Unicode nor {encoding or 'Windows-1252'} text. "
                "Save it as CSV UTF-8, or name its code page with --encoding, such as cp1250 or cp932."
            ) from None
        if encoding is None and (word := re.search(r"\w*[^\x00-\x7f]\w*", text)):
            notes.append(FileNote.CODE_PAGE(word=word[0]))
    return text, notes


def _require_text(text: str, data: bytes, path: Path) -> str:
    text = text.rstrip("\x00\x1a")
    if "\x00" in text or len(_CONTROL_CHARACTER.findall(start := text[:10_000])) > _MAX_CONTROL_SHARE * len(start) + 1:
        kind = next((f" ({name})" for mark, name in _BINARY_KINDS.items() if data.startswith(mark)), "")
        raise InputError(f"{path} is a binary file{kind}, and not a text table. Export its data as CSV, TSV or xlsx.")
    return text


def _grid_from_text(text: str, origin: str, search: TableSearch) -> Grid:
    """The delimiter is the one in Excel's `sep=` line, or else the one that gives the best header."""
    if search.comment:
        text = re.sub(rf"(?m)^ *{search.comment}.*", "", text)
    declared = re.match(r'\s*"?sep=(.)"?.*', text, re.I)
    if declared:
        text = text[declared.end() :]  # its line end stays, and with it the line numbers

    def best_score(delimiter: str) -> int:
        try:
            top = islice(split_rows(text, delimiter), HEADER_SEARCH_ROWS)
            return max((search.score(row) for _, row in top), default=0)
        except csv.Error:
            return 0

    delimiter = declared[1] if declared else max(_DELIMITERS, key=best_score)
    try:
        grid = grid_from_rows(split_rows(text, delimiter), origin, search)
    except csv.Error as error:
        raise InputError(f"{origin} is not a well-formed table ({error}). Look for an unclosed quote.") from None
    for line, row in grid.rows[1:] if '"' in text else ():
        if any("\n" in cell and cell.count(delimiter) >= len(grid.header) - 1 > 0 for cell in row):
            raise InputError(f"{origin}, line {line}: a quoted cell swallows whole rows. Close its quote.")
    return grid


def split_rows(text: str, delimiter: str) -> Iterator[Row]:
    lines = (match[0] for match in re.finditer(r"[^\n]*\n|[^\n]+", text))  # lazily: a long file may be refused early
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = 1
    for row in reader:
        if any(cleaned := [clean(cell) for cell in row]):
            yield line, cleaned
        line = reader.line_num + 1
