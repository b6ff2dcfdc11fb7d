"""Reasons, flags and notes as data. Code looks at a note's kind and values; only people read its text."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum
from string import Formatter
from typing import Any, Self

# The control characters other than the line feed, and the marks that reverse the order of text.
_CONTROLS = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


class NoteKind(Enum):
    """The base of a catalogue. Each member is given its wording, and is called with its values to make a note.

    In a wording, a list of values is joined by commas, and `{names:20}` shows only its first twenty.
    """

    wording: str

    def __new__(cls, wording: str) -> Self:
        member = object.__new__(cls)
        member._value_, member.wording = len(cls.__members__), wording  # two kinds may be worded alike
        return member

    def __call__(self, **values: object) -> "Note":
        return Note(self, tuple((name, tuple(v) if isinstance(v, list) else v) for name, v in values.items()))


@dataclass(frozen=True)
class Note:
    kind: NoteKind
    values: tuple[tuple[str, Any], ...]

    def __str__(self) -> str:
        return _NoteFormatter().format(self.kind.wording, **dict(self.values))


class _NoteFormatter(Formatter):
    def format_field(self, value: Any, format_spec: str) -> str:
        if isinstance(value, tuple):
            return ", ".join(map(str, value[: int(format_spec or len(value))]))
        return "" if value is None else format(value, format_spec)


def join_with_and(parts: Iterable[str]) -> str:
    """Such as "a, b and c". There must be at least one part."""
    *first, last = parts
    return f"{', '.join(first)} and {last}" if first else last


def with_controls_escaped(text: str) -> str:
    """For a terminal, which would obey them."""
    return _CONTROLS.sub(lambda control: control[0].encode("unicode_escape").decode(), text)
