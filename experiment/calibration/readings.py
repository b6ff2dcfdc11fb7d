"""Photometer readings of grey levels: their file, the check that they are monotonic, and their luminance table."""

import json
from collections.abc import Mapping
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Literal

from pydantic import AwareDatetime, BaseModel, Field

from critfps import InputError
from critfps.common.files import read_text, unguarded
from critfps.common.outputs import write_text

Readings = Mapping[int, float]
"""The luminance in cd/m², by code value."""
LuminanceTable = list[tuple[int, float]]
"""Pairs of code value and cd/m², both strictly increasing."""

WHITE = 255
LEVELS = (*range(0, WHITE, 16), WHITE)
# At gamma 2.2 this level gives 2.5% of white. A photometer that cannot resolve more than that is of no use.
_BRIGHTEST_TIE_LEVEL = 48
MAX_CD_M2 = 100_000  # as for display.peak_cd_m2
READINGS_FORMAT_VERSION = 1
_LIMIT_BYTES = 100_000


def tied_dark_levels(readings: Readings) -> list[int]:
    """Dark levels that read the same as the one below, as they do on a photometer with few digits."""
    return [
        level
        for below, level in pairwise(sorted(readings))
        if level <= _BRIGHTEST_TIE_LEVEL and readings[level] == readings[below]
    ]


def non_monotonic_pairs(readings: Readings) -> list[tuple[int, int]]:
    """Neighbouring levels whose readings do not rise. Either of the two may be the wrong one."""
    tied = tied_dark_levels(readings)
    return [
        (below, level)
        for below, level in pairwise(sorted(readings))
        if readings[level] <= readings[below] and level not in tied
    ]


def non_monotonic_levels(readings: Readings) -> list[int]:
    return sorted({level for pair in non_monotonic_pairs(readings) for level in pair})


def to_luminance_table(readings: Readings) -> LuminanceTable:
    tied = tied_dark_levels(readings)
    return [(level, readings[level]) for level in sorted(readings) if level not in tied]


def describe_non_monotonic(readings: Readings, below: int, level: int) -> str:
    return (
        f"The readings do not rise from level {below} ({readings[below]:g} cd/m²) "
        f"to level {level} ({readings[level]:g} cd/m²)."
    )


def describe_ties(readings: Readings) -> list[str]:
    if not (levels := tied_dark_levels(readings)):
        return []
    return [f"The table leaves out dark levels that read the same as the level below: {', '.join(map(str, levels))}."]


class ReadingsFile(BaseModel):
    """Saved after each reading, so that a calibration can be resumed."""

    format_version: Literal[1] = 1
    begun: AwareDatetime
    screen: int
    readings_cd_m2: dict[int, Annotated[float, Field(ge=0, le=MAX_CD_M2)]]

    def save(self, path: Path) -> None:
        write_text(path, self.model_dump_json(indent=2) + "\n")


def open_readings_file(path: Path, screen: int) -> ReadingsFile:
    """The unfinished calibration in this file, or else a new one."""
    if not path.exists():
        return ReadingsFile(begun=datetime.now().astimezone().replace(microsecond=0), screen=screen, readings_cd_m2={})
    start_anew = "To start again from the first level, move that file away."
    with unguarded():
        text = read_text(path, what="file of readings", limit_bytes=_LIMIT_BYTES)
    try:
        stored = json.loads(text)
        is_newer = stored["format_version"] > READINGS_FORMAT_VERSION
        saved = None if is_newer else ReadingsFile.model_validate(stored)
    except (ValueError, TypeError, KeyError, RecursionError):
        raise InputError(f"{path} is damaged, so its readings cannot be resumed. {start_anew}") from None
    if saved is None:
        raise InputError(
            f"{path} has format_version {stored['format_version']}, from a newer critfps. Upgrade critfps."
        )
    if unknown := sorted(saved.readings_cd_m2.keys() - set(LEVELS)):
        raise InputError(f"{path} has a reading of level {unknown[0]}, which is not one that is shown. {start_anew}")
    if saved.screen != screen:
        raise InputError(
            f"{path} holds readings of screen {saved.screen}, but display.screen is {screen}. {start_anew}"
        )
    return saved
