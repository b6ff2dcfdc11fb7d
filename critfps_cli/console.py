"""Results go to standard output; progress and warnings go to standard error."""

import contextlib
import sys
from collections.abc import Iterator, Sequence

from critfps.common.progress import Advance
from critfps.common.streams import is_terminal


def warn(message: str) -> None:
    print(f"Warning: {message}", file=sys.stderr)


def note(message: str) -> None:
    print(message, file=sys.stderr)


def ask(question: str) -> str:
    """The answer is empty where nobody is at a terminal."""
    if not is_terminal(sys.stdin):
        return ""
    print(question, end="", file=sys.stderr, flush=True)
    return sys.stdin.readline().strip()


def print_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """Print plain aligned columns: nothing is wrapped, cut or read as markup."""
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    for row in (header, *rows):
        print("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


@contextlib.contextmanager
def progress(description: str, *, animated: bool = True) -> Iterator[Advance]:
    """An animated bar redraws from a thread of its own, which would disturb frame timing."""
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), redirect_stdout=False, auto_refresh=animated) as bar:
        task = bar.add_task(description, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total or None, refresh=not animated)
