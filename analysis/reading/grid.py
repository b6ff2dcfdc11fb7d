"""Read CSV, TSV or xlsx into rows of text, and find the header among them."""

import csv
import hashlib
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any

from analysis.reading.options import ReadOptions
from critfps import InputError
from critfps.files import decode_unicode, read_bytes

LIMIT_BYTES = 100_000_000
_DELIMITERS = ",;\t| "
_HEADER_SEARCH_ROWS = 60
_MAX_COLUMNS = 2000

Row = tuple[int, list[str]]
"""A line number and its cells."""
HeaderScore = Callable[[list[str]], int]
"""How much a row looks like the header. Zero means not at all."""


@dataclass
class Grid:
    origin: str
    sha256: str
    rows: list[Row]
    """From the header on, without empty rows. Empty if no header was found."""
    first_line: str = ""
    notes: list[str] = field(default_factory=list)


def read_grid(path: Path, score: HeaderScore, options: ReadOptions) -> Grid:
    data = read_bytes(path, what="table", limit_bytes=LIMIT_BYTES)
    sha256 = hashlib.sha256(data).hexdigest()
    if data.startswith(b"PK\x03\x04"):
        return _grid_from_workbook(data, str(path), sha256, score, options.sheet)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or password-protected Excel file. Save it as xlsx or CSV.")
    text, notes = _decode(data, path, options.encoding)
    grid = grid_from_text(text, str(path), sha256, score)
    grid.notes += notes
    return grid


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
                f"{path.name} is not Unicode. It was read as Windows-1252, which gives {word[0]!r}. "
                "If that is wrong, name its code page with --encoding."
            )
    text = text.rstrip("\x00\x1a")
    if "\x00" in text:
        raise InputError(f"{path} is not a text table. Give a CSV, TSV or xlsx file, or a dataset folder.")
    return text, notes


def grid_from_text(text: str, origin: str, sha256: str, score: HeaderScore) -> Grid:
    declared = re.match(r'\s*"?sep=(.)"?.*', text, re.I)
    if declared:
        text = text[declared.end() :]  # its line end stays, and with it the line numbers

    def best_score(delimiter: str) -> int:
        try:
            return max((score(cells) for _, cells in islice(_split(text, delimiter), _HEADER_SEARCH_ROWS)), default=0)
        except csv.Error:
            return 0

    delimiter = declared[1] if declared else max(_DELIMITERS, key=best_score)
    try:
        rows = _from_header(_split(text, delimiter), score)
    except csv.Error as error:
        raise InputError(f"{origin} is not a well-formed table ({error}). Look for an unclosed quote.") from None
    for line, cells in rows[1:]:
        if any(cell.count(delimiter) >= len(rows[0][1]) - 1 > 0 and "\n" in cell for cell in cells):
            raise InputError(f"{origin}, line {line}: a quoted cell swallows whole rows. Close its quote.")
    return Grid(origin, sha256, rows, first_line=text.strip().partition("\n")[0][:200])


def _split(text: str, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    for cells in reader:
        if any(cleaned := [_clean(cell) for cell in cells]):
            yield line, cleaned
        line = reader.line_num + 1


def _clean(cell: str) -> str:
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", re.sub("[\ufeff\u200b\u200e\u200f\u2060]", "", cell))
    cell = cell.strip()
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell  # Excel's way to keep text


def _from_header(rows: Iterable[Row], score: HeaderScore) -> list[Row]:
    rows = iter(rows)
    top = list(islice(rows, _HEADER_SEARCH_ROWS))
    scores = [score(cells) for _, cells in top]
    return [*top[scores.index(max(scores)) :], *rows] if any(scores) else []


def _grid_from_workbook(data: bytes, origin: str, sha256: str, score: HeaderScore, sheet: str | None) -> Grid:
    import openpyxl

    try:
        if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist()) > 2 * LIMIT_BYTES:
            raise InputError(f"{origin} unpacks to over {2 * LIMIT_BYTES / 1e6:g} MB, the limit. Save it as CSV.")
        with warnings.catch_warnings(action="ignore"):  # about styles, which we do not read
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=only) for only in (True, False)
            )
            names = [each.title for each in values.worksheets]
            if sheet is not None and sheet not in names:
                raise InputError(f"{origin} has no sheet {sheet!r}. Give --sheet one of: {', '.join(names)}.")
            tables = {
                name: _from_header(_sheet_rows(values[name], formulas[name]), score)
                for name in ([sheet] if sheet else names)
            }
    except InputError:
        raise
    except Exception as error:  # openpyxl raises whatever its zip and XML parsers do
        raise InputError(f"{origin} is not a readable xlsx file ({error}). Save it again as xlsx or CSV.") from None
    scores = {name: score(rows[0][1]) if rows else 0 for name, rows in tables.items()}
    found = [name for name in tables if scores[name] >= max(1, min(2, max(scores.values())))]
    if len(found) > 1:
        raise InputError(f"{origin} has a table on each of the sheets {', '.join(found)}. Choose one with --sheet.")
    return Grid(origin, sha256, tables[found[0]] if found else [])


def _sheet_rows(values: Any, formulas: Any) -> Iterator[Row]:
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # some writers state a wrong size
    for line, (cells, sources) in enumerate(zip(values.iter_rows(), formulas.iter_rows(), strict=True), start=1):
        texts = [_cell_text(*pair) for pair in zip(cells[:_MAX_COLUMNS], sources, strict=False)]
        if any(texts):
            yield line, texts


def _cell_text(cell: Any, source: Any) -> str:
    if cell.value is None:
        # A formula that was never calculated must not pass for a missing value.
        return str(source.value) if source.data_type == "f" and cell.data_type not in ("s", "str") else ""
    if isinstance(cell.value, float) and cell.value.is_integer():
        return _zero_padded(int(cell.value), cell.number_format)
    if type(cell.value) is int:
        return _zero_padded(cell.value, cell.number_format)
    return _clean(str(cell.value))


def _zero_padded(number: int, number_format: str) -> str:
    """The ID that Excel shows as 007 is stored as 7 with the format 000."""
    return str(number).zfill(len(number_format) if set(number_format) == {"0"} else 0)
