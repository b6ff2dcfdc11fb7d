"""The decisions for a whole clip, held as columns of numbers, and their CSV file."""

import csv
import math
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from critfps.skipper.decisions import Decision, Kind

_FORMAT_VERSION = 1
_KINDS: tuple[Kind, ...] = ("skip", "regular", "key")


@dataclass(frozen=True)
class ClipLog:
    """40 bytes a frame. Speed and critical rate are NaN where the motion is unknown."""

    time_s: NDArray[np.float64]
    speed_deg_s: NDArray[np.float64]
    critical_hz: NDArray[np.float64]
    quantized_hz: NDArray[np.float64]
    kind_index: NDArray[np.float64]

    @classmethod
    def collect(cls, decisions: Iterable[Decision]) -> Self:
        rows = (
            (each.time_s, each.speed_deg_s, each.critical_hz, each.quantized_hz, _KINDS.index(each.kind))
            for each in decisions
        )
        table: NDArray[Any] = np.fromiter(rows, np.dtype((np.float64, 5)))
        return cls(*table.T)

    def where(self, kind: Kind) -> NDArray[np.bool]:
        return np.asarray(self.kind_index == _KINDS.index(kind))

    @property
    def sent(self) -> NDArray[np.bool]:
        return ~self.where("skip")

    @property
    def known(self) -> NDArray[np.bool]:
        return ~np.isnan(self.speed_deg_s)

    def write_csv(self, path: Path, *, model_source: str) -> None:
        header = ("frame", "time_s", "speed_deg_s", "critical_hz", "quantized_hz", "decision", "model_source")
        columns = (self.time_s, self.speed_deg_s, self.critical_hz, self.quantized_hz, self.kind_index)
        with path.open("w", encoding="utf-8", newline="") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow((*header, "format_version"))
            for frame, (*numbers, kind_index) in enumerate(zip(*columns, strict=True)):
                cells = ("" if math.isnan(number) else round(float(number), 9) for number in numbers)
                writer.writerow((frame, *cells, _KINDS[int(kind_index)], model_source, _FORMAT_VERSION))
