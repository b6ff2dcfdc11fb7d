"""Read the sheets of an xlsx file."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from critfps.common.errors import InputError
from critfps.common.tables.cells import FileNote, Grid, Row, TableSearch, clean, grid_from_rows

_MAX_COLUMNS = 2000


def read_sheets(data: bytes, origin: str, search: TableSearch) -> list[Grid]:
    """The sheets that hold a table, or one empty grid. The first names the sheets that were left out."""
    import openpyxl

    sheet, limit_bytes = search.sheet, 2 * search.limit_bytes
    try:
        if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist()) > limit_bytes:
            raise InputError(f"{origin} unpacks to over {limit_bytes / 1e6:g} MB, the limit. Save it as CSV.")
        with warnings.catch_warnings(action="ignore"):  # about styles, which we do not read
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=only) for only in (True, False)
            )
            names = [each.title for each in values.worksheets]
            if sheet is not None and sheet not in names:
                raise InputError(f"{origin} has no sheet {sheet!r}. Give --sheet one of: {', '.join(names)}.")
            grids = [
                replace(grid_from_rows(_sheet_rows(values[name], formulas[name]), origin, search), sheet=name)
                for name in ([sheet] if sheet else names)
            ]
    except InputError:
        raise
    except Exception as error:  # openpyxl raises whatever its zip and XML parsers do
        raise InputError(f"{origin} is not a readable xlsx file ({error}). Save it again as xlsx or CSV.") from None
    scores = [search.score(grid.header) for grid in grids]
    min_score = 2 if max(scores) >= 2 else 1  # a weak match counts only if no sheet has a better one
    found = [grid for grid, score in zip(grids, scores, strict=True) if score >= min_score]
    used = {grid.sheet for grid in found} | {grid.sheet for grid in grids if not grid.first_line}
    if found and (others := [name for name in names if name not in used]):
        found[0].notes.append(FileNote.UNUSED_SHEETS(names=others))
    return found or [Grid(origin, [])]


def _sheet_rows(values: Any, formulas: Any) -> Iterator[Row]:
    """The rows that are not empty. A label that is merged downwards is repeated in each of its rows."""
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # some writers state a wrong size
    last_lines = _vertical_merges(values)
    carried: dict[int, tuple[int, str]] = {}
    for line, (cells, sources) in enumerate(zip(values.iter_rows(), formulas.iter_rows(), strict=True), start=1):
        texts = [_cell_text(*pair) for pair in zip(cells[:_MAX_COLUMNS], sources, strict=False)]
        if any(texts):
            for column, text in enumerate(texts if last_lines else ()):
                if (line, column) in last_lines:
                    carried[column] = last_lines[line, column], text
                elif column in carried and line <= carried[column][0]:
                    texts[column] = carried[column][1]
            yield line, texts


def _vertical_merges(sheet: Any) -> dict[tuple[int, int], int]:
    """The last line of each merged range, by its first line and column. Read-only sheets do not list them."""
    from openpyxl.utils import column_index_from_string

    with sheet._get_source() as source:
        merged = re.findall(rb'mergeCell ref="([A-Z]+)(\d+):\1(\d+)"', source.read())
    return {(int(first), column_index_from_string(name.decode()) - 1): int(last) for name, first, last in merged}


def _cell_text(cell: Any, source: Any) -> str:
    if cell.value is None:
        # A formula that was never calculated must not pass for a missing value.
        return str(source.value) if source.data_type == "f" and cell.data_type not in ("s", "str") else ""
    if isinstance(cell.value, float) and cell.value.is_integer():
        return _zero_padded(int(cell.value), cell.number_format)
    if type(cell.value) is int:
        return _zero_padded(cell.value, cell.number_format)
    return clean(str(cell.value))


def _zero_padded(number: int, number_format: str) -> str:
    """The ID that Excel shows as 007 is stored as 7 with the format 000."""
    return str(number).zfill(len(number_format) if set(number_format) == {"0"} else 0)
