"""How long work reports its progress."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext

Advance = Callable[[int, int], None]
"""Takes (done, total). A total of 0 means that it is not known."""
Progress = Callable[[str], AbstractContextManager[Advance]]
"""Begins a stage of the work, given its name."""


def no_advance(_done: int, _total: int) -> None:
    """The Advance of a caller that shows no progress."""


def no_progress(_stage: str) -> AbstractContextManager[Advance]:
    """The Progress of such a caller."""
    return nullcontext(no_advance)
