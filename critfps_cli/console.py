"""Results go to standard output; progress and warnings go to standard error."""

import contextlib
import sys
from collections.abc import Iterator, Sequence
from typing import TextIO

from critfps.common.notes import with_controls_escaped
from critfps.common.progress import Advance
from critfps.common.streams import is_terminal


def show(*lines: str, end: str = "\n", file: TextIO | None = None) -> None:
    """Print results. All text goes through here, since a name or a note from a file may hold control characters."""
    print(*map(with_controls_escaped, lines), sep="\n", end=end, file=file, flush=not end)


def warn(message: str) -> None:
    note(f"Warning: {message}")


def note(message: str) -> None:
    show(message, file=sys.stderr)


def ask(question: str) -> str:
    """The answer is empty where nobody is at a terminal."""
    if not is_terminal(sys.stdin):
        return ""
    show(question, end="", file=sys.stderr)
    return sys.stdin.readline().strip()


def print_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """Print plain aligned columns: nothing is wrapped, cut or read as markup."""
    cells = [[with_controls_escaped(cell).replace("\n", r"\n") for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        show("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


@contextlib.contextmanager
def progress(description: str, *, animated: bool = True) -> Iterator[Advance]:
    """An animated bar redraws from a thread of its own, which would disturb frame timing."""
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), redirect_stdout=False, auto_refresh=animated) as bar:
        task = bar.add_task(description, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total or None, refresh=not animated)
