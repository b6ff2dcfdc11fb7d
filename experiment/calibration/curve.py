"""From readings of grey levels to a luminance table, which must rise."""

from collections.abc import Mapping
from itertools import pairwise

Readings = Mapping[int, float]
"""The luminance in cd/m², by code value."""
Table = list[tuple[int, float]]

WHITE = 255
LEVELS = (*range(0, WHITE, 16), WHITE)
# At gamma 2.2 this level gives 2.5% of white. A photometer that cannot resolve more than that is of no use.
_BRIGHTEST_TIE_LEVEL = 48


def too_dark_to_tell(readings: Readings) -> list[int]:
    """Dark levels that read the same as the one below, as they do on a photometer with few digits."""
    return [
        level
        for below, level in pairwise(sorted(readings))
        if level <= _BRIGHTEST_TIE_LEVEL and readings[level] == readings[below]
    ]


def falls(readings: Readings) -> list[tuple[int, int]]:
    """Neighbouring levels whose readings do not rise. Either of the two may be the wrong one."""
    excused = too_dark_to_tell(readings)
    return [
        (below, level)
        for below, level in pairwise(sorted(readings))
        if readings[level] <= readings[below] and level not in excused
    ]


def table_of(readings: Readings) -> Table:
    left_out = too_dark_to_tell(readings)
    return [(level, readings[level]) for level in sorted(readings) if level not in left_out]


def describe_fall(readings: Readings, below: int, level: int) -> str:
    return (
        f"The readings do not rise from level {below} ({readings[below]:g} cd/m²) "
        f"to level {level} ({readings[level]:g} cd/m²)."
    )


def describe_ties(readings: Readings) -> list[str]:
    if not (levels := too_dark_to_tell(readings)):
        return []
    return [f"The table leaves out dark levels that read the same as the level below: {', '.join(map(str, levels))}."]
