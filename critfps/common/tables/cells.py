"""A table in memory, whatever file it came from: rows of text cells, starting at the header that was found."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from itertools import islice

from critfps.common.notes import Note, NoteKind

LIMIT_BYTES = 100_000_000
HEADER_SEARCH_ROWS = 60
# `TableSearch.watch` is called after so many rows, and then at geometric steps, which keeps its total cost linear.
_FIRST_WATCH_ROWS = 5000
_WATCH_GROWTH = 4
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)

Row = tuple[int, list[str]]
"""A line number and its cells."""


class FileNote(NoteKind):
    TITLE = "The header is on line {line}. The text above it was not used."
    UNUSED_SHEETS = "These sheets were not used: {names}."
    CODE_PAGE = (
        "The file is not Unicode. It was read as Windows-1252, which gives {word!r}. "
        "If that is wrong, name its code page with --encoding."
    )


@dataclass(frozen=True)
class TableSearch:
    """How to find a table in a file. `what` names the file's role in messages."""

    score: Callable[[list[str]], int]
    """How much a row looks like the header. Zero means not at all."""
    what: str = "table"
    limit_bytes: int = LIMIT_BYTES
    encoding: str | None = None
    sheet: str | None = None
    comment: str | None = None
    """A pattern for the lines of text that are left out."""
    watch: Callable[[list[Row]], None] = lambda _start: None
    """Is given the rows so far while a long table is read, and may raise InputError to refuse it early."""
    lay_out: Callable[[str], list[Row] | None] = lambda _text: None
    """A parser for text formats that are not delimited tables. It returns None for any other text."""


@dataclass
class Grid:
    """One table of a text file or a sheet. `origin` names the file, and `first_line` is quoted in messages."""

    origin: str
    rows: list[Row]
    """From the header on, without empty rows. Empty if no header was found."""
    first_line: str = ""
    sheet: str = ""
    sha256: str = ""
    notes: list[Note] = field(default_factory=list)
    """A note does not name the file, so that the same note on many files can be joined."""

    @property
    def place(self) -> str:
        """For messages."""
        return f"{self.origin}, sheet {self.sheet!r}" if self.sheet else self.origin

    @property
    def header(self) -> list[str]:
        return self.rows[0][1] if self.rows else []

    @property
    def body(self) -> list[Row]:
        """The rows without the header, which concatenated files repeat."""
        header = self.header
        return [row for row in self.rows if row[1] != header]


def clean(cell: str) -> str:
    """The cell in Unicode NFC, without invisible marks or surrounding space."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", re.sub("[\ufeff\u200b\u200e\u200f\u2060]", "", cell))
    cell = cell.strip()
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell  # Excel's way to keep text


def header_key(header: str) -> str:
    """Normalise a header for matching: drop its case, spaces, punctuation and the word "in"."""
    plain = header.casefold().replace("²", "2").replace("°", "deg").replace("μ", "u")
    return re.sub(r"[\W_]", "", re.sub(r"\bin\b|_in_", "", plain))


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def to_number(cell: str) -> float:
    """A comma marks decimals. Raises ValueError."""
    return float(cell.replace(",", ".").replace("−", "-"))


def grid_from_rows(rows: Iterable[Row], origin: str, search: TableSearch) -> Grid:
    """The header is the first of the top rows with the highest score."""
    rows = iter(rows)
    top = list(islice(rows, HEADER_SEARCH_ROWS))
    scores = [search.score(cells) for _, cells in top]
    grid = Grid(origin, [], first_line=" ".join(top[0][1])[:200] if top else "")
    if not any(scores):
        return grid
    if start := scores.index(max(scores)):
        grid.notes.append(FileNote.TITLE(line=top[start][0]))
    grid.rows, wanted = top[start:], _FIRST_WATCH_ROWS
    while True:
        grid.rows += islice(rows, wanted - len(grid.rows))
        if len(grid.rows) < wanted:
            return grid
        search.watch(grid.rows)
        wanted *= _WATCH_GROWTH
