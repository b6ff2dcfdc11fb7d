"""From a table's cells to values in our units. A bad cell fails with its line number."""

import math
import re
from collections.abc import Callable, Mapping
from shlex import quote
from typing import TypeVar

from analysis.reading.headers import InconvertibleUnit, unit_factor
from analysis.reading.notes import ReadNote
from analysis.reading.table import TextTable
from critfps import InputError
from critfps.common.tables.cells import is_number, to_number
from critfps.common.tables.writing import unguard_cell
from experiment.study.procedure_settings import MAX_SPEED_DEG_S

T = TypeVar("T")

MISSING = frozenset({"", "na", "n/a", "nan", "none", "null", "#n/a", "-", "--", "–", "—", "."})
YES_AND_NO = {
    **dict.fromkeys(("true", "t", "yes", "y", "1", "1.0", "wahr", "vrai", "verdadero", "ja"), True),
    **dict.fromkeys(("false", "f", "no", "n", "0", "0.0", "falsch", "faux", "falso", "nein"), False),
}
# For a median response time without a unit.
_SURELY_SECONDS = 30  # or less: nobody typically answers within 30 ms
_SURELY_MILLISECONDS = 150  # or more: nobody typically takes 150 s
_SAME_SHARE_RATIO = 1.5  # allows for times that were rounded to whole milliseconds
_UNIT_NAMES = {
    "speed_deg_s": "degrees per second",
    "shutter_deg": "degrees",
    **dict.fromkeys(("exposure_ms", "jnd_ms", "jitter_ms", "threshold_jitter_ms"), "milliseconds"),
    "response_time_s": "seconds",
    "contrast": "shares",
    "luminance_cd_m2": "cd/m²",
}


def each(table: TextTable, name: str, parse: Callable[[str], T], absent: str = "") -> list[T]:
    """Parse each cell of a column. `parse` raises a ValueError that says what it expected."""
    cells, values = table.texts(name, absent), {}
    for cell in dict.fromkeys(cells):
        try:
            values[cell] = parse(cell)
        except ValueError as error:
            table.fail(cells.index(cell), f"{table.header_of(name)} is {cell[:60]!r}, but {error}.")
    return [values[cell] for cell in cells]


def ordinals(table: TextTable, name: str, absent: str = "") -> list[str]:
    """Labels that are usually counts, so that 001, 1.0 and 1 are the same."""
    return each(table, name, lambda cell: re.sub(r"^0*(\d+)([.,]0+)?$", r"\1", cell) or absent)


def choices(table: TextTable, name: str, meanings: Mapping[str, T], absent: str = "") -> list[T]:
    def parse(cell: str) -> T:
        if cell.casefold() not in meanings:
            examples = ", ".join(
                {meaning: word for word, meaning in reversed(list(meanings.items())) if word not in MISSING}.values()
            )
            raise ValueError(f"it must be one of {examples}. Correct it, or use --recode {name}:OLD=NEW")
        return meanings[cell.casefold()]

    return each(table, name, parse, absent)


def signs(table: TextTable, name: str) -> list[str]:
    """What stands before each number of a column that may hold bounds, as in ">90"."""
    return [cell.removesuffix(_unsigned(cell)) for cell in table.texts(name)]


def _unsigned(cell: str) -> str:
    return cell if cell.startswith("=") else cell.lstrip("<>≤≥= ")  # "=" begins a formula


def numbers(
    table: TextTable,
    name: str,
    low: float,
    high: float,
    *,
    optional: bool = False,
    factor: float | None = None,
    signed: bool = False,
) -> list[float]:
    """Values in our unit, from `low` to `high`. NaN stands for a missing optional one."""
    factor = factor or _stated_factor(table, name) or 1.0
    from_file = table.is_as_written(name)

    def parse(cell: str) -> float:
        cell = _unsigned(cell) if signed else cell
        if optional and cell.casefold() in MISSING:
            return math.nan
        digits = cell.removeprefix("'").replace("−", "-")
        if not is_number(digits):
            raise ValueError("it must be a plain number, with no unit or thousands separator")
        if from_file:
            _check_decimal_mark(table, digits)
        value = to_number(digits)
        value = value if factor == 1 else round(value * factor, 9)
        if not low <= value <= high:
            missing_hint = ". Leave a missing value empty" if optional else ""
            raise ValueError(f"{name} must be from {low:g} to {high:g}{missing_hint}")
        return value

    return each(table, name, parse)


def _stated_factor(table: TextTable, name: str) -> float | None:
    """From the unit in the column's header to ours, or None if the header has no unit."""
    try:
        return unit_factor(name, header := table.header_of(name))
    except InconvertibleUnit as unit:
        if not table.is_as_written(name) or header in table.options.keep:  # the user has given the values in our unit
            return 1.0
        ours = _UNIT_NAMES.get(name, "Hz")
        raise InputError(
            f"{table.origin}: the column {header!r} is in {unit}, which critfps cannot convert to {ours}. Convert the "
            f"values and rename the column to {name}, or replace each value with --recode {name}:OLD=NEW. "
            f"If they are in {ours} already, add --keep {quote(header)}."
        ) from None


def _check_decimal_mark(table: TextTable, digits: str) -> None:
    for mark in set(digits) & {".", ","}:
        table.decimal_marks.setdefault(mark, digits)
    if len(table.decimal_marks) > 1:
        point, comma = table.decimal_marks["."], table.decimal_marks[","]
        raise ValueError(f"the file has both {point} and {comma}. Use one decimal mark and no thousands separator")


def exposures(table: TextTable) -> dict[str, list[float]]:
    """Each row's `exposure_ms` and `shutter_deg`, of which one is 0."""
    has_angle = _rows_with_angles(table)
    if not any(has_angle):
        return {"exposure_ms": _exposures_ms(table, has_angle), "shutter_deg": [0.0] * len(table)}
    if not table.is_ours and any(
        time for time, own in zip(table.peek_cells("exposure_ms"), has_angle, strict=True) if own
    ):
        table.notes.append(ReadNote.BY_ANGLE(header=table.header_of("shutter_deg")))
    angles_deg = numbers(table, "shutter_deg", 0, 360, optional=True)
    header = table.header_of("shutter_deg")
    if not (table.is_ours or header in table.options.keep or any(angle > 1 for angle in angles_deg)):
        table.fail(
            has_angle.index(True),
            f"is {header} in degrees, or a share of the frame? It is never above 1. Multiply shares by 360. If these "
            f"are degrees, add --keep {quote(header)}.",
        )
    return {
        "exposure_ms": _exposures_ms(table, has_angle),
        "shutter_deg": [angle if own else 0.0 for angle, own in zip(angles_deg, has_angle, strict=True)],
    }


def _rows_with_angles(table: TextTable) -> list[bool]:
    """Another lab may give a time and an angle in one row. The angle then counts only if the time follows from it."""
    times, angles = (table.peek_cells(name) for name in ("exposure_ms", "shutter_deg"))
    has_time, has_angle = ([cell.casefold() not in MISSING for cell in cells] for cells in (times, angles))
    if table.is_ours or (any(has_angle) and _time_follows_from_angle(table)):
        return [
            own and not (timed and _is_zero(angle))
            for own, timed, angle in zip(has_angle, has_time, angles, strict=True)
        ]
    return [own and not timed for own, timed in zip(has_angle, has_time, strict=True)]


def _is_zero(cell: str) -> bool:
    return is_number(cell) and to_number(cell) == 0


def _time_follows_from_angle(table: TextTable) -> bool:
    """There are then fewer different angles than times, and time × rate / angle is the same in every row."""
    names = ("exposure_ms", "shutter_deg", "frame_rate_hz" if "frame_rate_hz" in table else "threshold_hz")
    cells = zip(*map(table.peek_cells, names), strict=True)
    rows = [[*map(to_number, row)] for row in cells if all(is_number(cell) and to_number(cell) > 0 for cell in row)]
    ratios = [time * rate / angle for time, angle, rate in rows]
    has_fewer_angles = len({row[1] for row in rows}) < len({row[0] for row in rows})
    return has_fewer_angles and max(ratios) < _SAME_SHARE_RATIO * min(ratios)


def _exposures_ms(table: TextTable, has_angle: list[bool]) -> list[float]:
    """0 in the rows that have an angle."""

    def read(factor: float | None = None) -> list[float]:
        values = numbers(table, "exposure_ms", 0, 1000, optional=any(has_angle), factor=factor)
        return [0.0 if own else value for value, own in zip(values, has_angle, strict=True)]

    header = table.header_of("exposure_ms")
    stated, told, values = _stated_factor(table, "exposure_ms"), table.options.exposure_unit, read()
    if any(is_missing := list(map(math.isnan, values))):
        table.fail(is_missing.index(True), "it has neither an exposure nor a shutter angle. Fill one of them in.")
    # No video is exposed for a second, so larger numbers can only be milliseconds.
    doubtful = 0 < max(values, default=0) < (0.1 if stated else 1)
    if told and (doubtful or not stated):
        return read(1000 if told == "s" else 1)
    if doubtful:
        table.fail(
            values.index(max(values)),
            f"is {header} {max(values):g} in seconds or milliseconds? Say with --exposure-unit s or ms.",
        )
    if not stated:
        table.notes.append(ReadNote.EXPOSURE_UNIT(header=header))
    return values


def speeds_deg_s(table: TextTable, *, optional: bool = False) -> list[float]:
    header = table.header_of("speed_deg_s")
    if not _stated_factor(table, "speed_deg_s"):
        table.notes.append(ReadNote.SPEED_UNIT(header=header))
    return numbers(table, "speed_deg_s", 0, MAX_SPEED_DEG_S, optional=optional)


def response_times_s(table: TextTable) -> list[float]:
    values = numbers(table, "response_time_s", 0, 1e9, optional=True)
    known = sorted(value for value in values if not math.isnan(value))
    if not known or _stated_factor(table, "response_time_s"):
        return values
    header, median = table.header_of("response_time_s"), known[len(known) // 2]
    if _SURELY_SECONDS < median < _SURELY_MILLISECONDS:
        table.notes.append(ReadNote.TIME_UNCLEAR(header=header))
        return [math.nan] * len(values)
    in_ms = median > _SURELY_SECONDS
    table.notes.append(ReadNote.TIME_UNIT(header=header, median=median, unit="milliseconds" if in_ms else "seconds"))
    return [value / 1000 for value in values] if in_ms else values


def labels(table: TextTable, name: str) -> list[str]:
    return [unguard_cell(cell) for cell in table.texts(name)]


def participants(table: TextTable, *, may_be_empty: bool = False) -> list[str]:
    ids = table.participant_ids()
    if "" in ids and not may_be_empty:
        table.fail_for_empty_id(ids.index(""))
    return ids
