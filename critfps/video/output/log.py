"""The CSV file of decisions, written row by row."""

import contextlib
from collections.abc import Callable, Iterator
from operator import attrgetter
from pathlib import Path

from critfps.common.tables.writing import row_writer
from critfps.skipper.decisions import Decision

_FORMAT_VERSION = 1
_NUMBERS = ("time_s", "speed_deg_s", "critical_hz", "quantized_hz")


@contextlib.contextmanager
def decision_log(path: Path, *, model_source: str) -> Iterator[Callable[[Decision], object]]:
    """Yield a function that writes one decision. Speed and critical rate are empty where the motion is unknown."""
    with path.open("w", encoding="utf-8", newline="") as file:
        write = row_writer(file, ("frame", *_NUMBERS, "decision", "model_source", "format_version"), decimals=9)
        yield lambda each: write((each.frame, *attrgetter(*_NUMBERS)(each), each.kind, model_source, _FORMAT_VERSION))
