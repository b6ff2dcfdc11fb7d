"""What every kind of file is turned into: rows of text, from the header on."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from itertools import islice

LIMIT_BYTES = 100_000_000
HEADER_SEARCH_ROWS = 60
_FIRST_WATCH_ROWS, _WATCH_GROWTH = 5000, 4

Row = tuple[int, list[str]]
"""A line number and its cells."""
HeaderScore = Callable[[list[str]], int]
"""How much a row looks like the header. Zero means not at all."""
Watch = Callable[[list[Row]], None]
"""Sees the start of a long table now and then while it is read, and may refuse it."""


@dataclass
class Grid:
    origin: str
    sha256: str
    rows: list[Row]
    """From the header on, without empty rows. Empty if no header was found."""
    first_line: str = ""
    sheet: str = ""
    may_lack_set: bool = False
    """Whether this kind of file has no place for a speed or an exposure."""
    notes: list[str] = field(default_factory=list)
    """Each is a sentence without the file's name, so that the same note on many files can be joined."""


def clean(cell: str) -> str:
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", re.sub("[\ufeff\u200b\u200e\u200f\u2060]", "", cell))
    cell = cell.strip()
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell  # Excel's way to keep text


def grid_from_rows(rows: Iterable[Row], origin: str, sha256: str, score: HeaderScore, watch: Watch | None) -> Grid:
    rows = iter(rows)
    top = list(islice(rows, HEADER_SEARCH_ROWS))
    scores = [score(cells) for _, cells in top]
    grid = Grid(origin, sha256, [], first_line=" ".join(top[0][1])[:200] if top else "")
    if not any(scores):
        return grid
    if start := scores.index(max(scores)):
        grid.notes.append(f"The header is on line {top[start][0]}. The text above it was not used.")
    grid.rows, wanted = top[start:], _FIRST_WATCH_ROWS
    while True:
        grid.rows += islice(rows, wanted - len(grid.rows))
        if len(grid.rows) < wanted:
            return grid
        if watch:
            watch(grid.rows)
        wanted *= _WATCH_GROWTH
