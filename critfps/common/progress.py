"""How long work reports its progress."""

from collections.abc import Callable

Advance = Callable[[int, int], None]
"""Takes (done, total). A total of 0 means that it is not known."""


def unwatched(_done: int, _total: int) -> None:
    """The Advance of a caller that shows no progress."""
