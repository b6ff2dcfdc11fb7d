"""The CSV file of decisions, written row by row."""

import contextlib
import csv
from collections.abc import Callable, Iterator
from pathlib import Path

from critfps.skipper.decisions import Decision

_FORMAT_VERSION = 1
_NUMBERS = ("time_s", "speed_deg_s", "critical_hz", "quantized_hz")


@contextlib.contextmanager
def decision_log(path: Path, *, model_source: str) -> Iterator[Callable[[Decision], None]]:
    """Yield a function that writes one decision. Speed and critical rate are empty where the motion is unknown."""
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(("frame", *_NUMBERS, "decision", "model_source", "format_version"))

        def write(decision: Decision) -> None:
            numbers = [getattr(decision, name) for name in _NUMBERS]
            cells = ["" if number is None else round(float(number), 9) for number in numbers]
            writer.writerow((decision.frame, *cells, decision.kind, model_source, _FORMAT_VERSION))

        yield write
