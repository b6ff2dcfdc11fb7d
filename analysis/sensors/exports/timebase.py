"""When each row of an export was taken, from what the file states and from `--sample-hz`. Nothing is guessed."""

import warnings
from itertools import count

import numpy as np

from analysis.sensors.exports.columns import Column
from analysis.sensors.exports.preamble import same_rate
from analysis.sensors.exports.table import ExportTable
from critfps import InputError
from stimuli.luminance import Floats

GAP_IN_STEPS = 3
"""A step is a gap from this many usual ones on. A logger's jitter and one lost sample stay below it."""
_DAY_S = 86_400
_PLURALS = ("ts", "times", "timestamps")  # the final s may not mean seconds, so a given rate overrules it
_USUAL_UNITS_S = (1.0, 1e-3, 1e-6, 1e-9, 60.0, _DAY_S)


def time_columns(table: ExportTable) -> list[Column]:
    """The columns that tell the time, the best first. The instrument's own times beat a computer's stamps."""
    found = [column for column in table.columns if column.is_clock and (column.values != column.values[0]).any()]
    return sorted(
        found, key=lambda each: (each.is_time_of_day, not each.unit_s, each.is_named_index, _count_repeats(each))
    )


def rate_without_clock_hz(table: ExportTable, given_hz: float | None) -> float:
    if table.repeated_header_line:
        raise InputError(
            f"{table.path}, line {table.repeated_header_line} begins another recording, and no column tells its time. "
            "Delete the lines from there on."
        )
    if stated_hz := table.preamble.rate_hz:
        require_same_rate(str(table.path), stated_hz, given_hz)
    if rate_hz := given_hz or stated_hz:
        return rate_hz
    if table.unread_time:
        raise InputError(
            f"{table.path} has times such as {table.unread_time!r}, which are not plain numbers. Write them without "
            "a unit or thousands separators, under the header time_s or time_ms. If the samples are evenly spaced, "
            "you can give their rate with --sample-hz instead."
        )
    stated = " and ".join(f"{rate_hz:.6g} Hz" for rate_hz in table.preamble.rates_hz) or "no sample rate"
    raise InputError(
        f"{table.path} has no time column, and states {stated}. Add a column with the header time_s, or give the "
        "sample rate with --sample-hz."
    )


def require_same_rate(origin: str, own_hz: float, given_hz: float | None) -> None:
    if given_hz and not same_rate(own_hz, given_hz):
        raise InputError(
            f"{origin} is sampled at {own_hz:.6g} Hz by its own account, not at {given_hz:.6g} Hz. "
            "Leave out --sample-hz."
        )


def row_times_s(table: ExportTable, given_hz: float | None, *, of_changes: bool) -> Floats:
    """Times from the first row on, which never fall. `of_changes` is for a table with a row for each change."""
    columns = time_columns(table)
    for column in columns:
        named_s = None if given_hz and column.name.casefold() in _PLURALS else column.unit_s
        if unit_s := named_s or _implied_unit_s(column, table, given_hz, of_changes):
            break
    else:
        raise InputError(f"{table.path}: {_advice_on_unit(columns[0], table, given_hz, of_changes)}")
    if of_changes and given_hz and not column.is_named_index:
        raise InputError(f"{table.path} has a row for each change, and so no sample rate. Leave out --sample-hz.")
    if of_changes and column.is_named_index:
        require_same_rate(str(table.path), 1 / unit_s, given_hz)
    table.require_numbers(column)
    _require_one_clock(column, table)
    times_s = _elapsed(column) * unit_s
    steps_s = np.diff(times_s)
    if not len(falls := np.flatnonzero(steps_s < 0)):
        return times_s
    place = f"{table.path}, line {table.lines[falls[0] + 1]}: {table.describe(column)} goes back"
    if len(falls) > len(steps_s) / 2:
        raise InputError(f"{place}. Sort the rows by it, with the earliest first.")
    if not given_hz or of_changes:
        overflow = "" if of_changes else " If it is only a counter that overflows, give the rate with --sample-hz."
        raise InputError(f"{place}. If another recording begins there, delete the lines from there on.{overflow}")
    warnings.warn(f"{place}. That was taken for a counter that overflows, with no sample lost.", stacklevel=1)
    steps_s[falls] = 1 / given_hz
    return np.concatenate([[0], np.cumsum(steps_s)])


def _count_repeats(column: Column) -> int:
    return int(np.count_nonzero(np.diff(column.values) == 0))


def _elapsed(column: Column) -> Floats:
    elapsed = column.values - column.values[0]
    if column.is_time_of_day:  # past midnight
        elapsed[1:] += _DAY_S * np.cumsum(np.diff(elapsed) < -0.9 * _DAY_S)
    return np.asarray(elapsed)


def _implied_unit_s(column: Column, table: ExportTable, given_hz: float | None, of_changes: bool) -> float | None:
    """The unit of a column that names none, if the preamble, the time of day or the given rate settles it."""
    table.require_numbers(column)
    preamble, steps = table.preamble, np.diff(column.values)
    if not (steps > 0).any():
        return None
    is_whole = bool((steps == np.rint(steps)).all())
    counts_samples = is_whole and (column.is_named_index if of_changes else np.mean(steps == 1) > 0.5 and steps.all())
    if counts_samples and preamble.rate_hz:
        return 1 / preamble.rate_hz
    # The mean step without the gaps, and also with them, because rounded times look like gaps.
    rising = steps[steps >= 0]
    mean_steps = [float(rising[rising <= GAP_IN_STEPS * np.median(steps[steps > 0])].mean()), float(rising.mean())]

    def units_that_fit(rates_hz: list[float]) -> set[float]:
        pairs = [(unit_s, mean) for unit_s in _USUAL_UNITS_S for mean in mean_steps]
        return {unit_s for unit_s, mean in pairs if any(same_rate(1 / (mean * unit_s), hz) for hz in rates_hz)}

    units_s = set() if of_changes else units_that_fit(list(preamble.rates_hz))
    if not column.is_named_index:
        units_s |= {preamble.time_unit_s} if preamble.time_unit_s else set()
        for stamps in (each for each in table.columns if each.is_time_of_day and not counts_samples):
            span_s = _elapsed(stamps)[-1]
            units_s |= {unit_s for unit_s in _USUAL_UNITS_S if same_rate(unit_s * rising.sum(), span_s)}
    if len(units_s) == 1:
        return units_s.pop()
    if not given_hz or (of_changes and not counts_samples):
        return None
    if counts_samples:
        return 1 / given_hz
    timer_tick_s = 1 / (given_hz * mean_steps[0]) if is_whole else None
    return next(iter(units_that_fit([given_hz])), timer_tick_s)


def _advice_on_unit(column: Column, table: ExportTable, given_hz: float | None, of_changes: bool) -> str:
    name = table.describe(column)
    if column.is_named_index and not given_hz:
        return f"{name} counts the samples, but their rate is not stated. Give it with --sample-hz."
    edit = "Rename it to time_s or time_ms (or time_us)"
    if not any(each.name for each in table.columns):
        numbers = count(1)
        names = [f"ch{next(numbers)}" if each.is_channel else "other" for each in table.columns]
        names[table.columns.index(column)] = "time_s"
        edit = (
            f"Name the columns in a new line above line {table.lines[0]}, parted like the numbers: "
            f"{', '.join(names)} (or time_ms or time_us)"
        )
    if given_hz:
        return f"--sample-hz {given_hz:g} does not fit {name}, which has no unit. {edit}, and leave out --sample-hz."
    option = "" if of_changes else ", or give the sample rate with --sample-hz"
    return f"{name} holds times or an index, but does not name its unit. {edit}{option}."


def _require_one_clock(clock: Column, table: ExportTable) -> None:
    """Some instruments write the times again before each channel. These must agree to half a step."""
    is_channel = [column.is_channel for column in table.columns]
    for place, other in enumerate(table.columns):
        is_between = any(is_channel[:place]) and any(is_channel[place:])
        has_no_own_name = other.name == clock.name or not any(map(str.isalpha, other.name))
        is_time = other.is_clock and not other.is_named_index and (other.unit_s or has_no_own_name)
        if is_between and is_time and not other.is_time_of_day and other is not clock:
            ratio = other.unit_s / clock.unit_s if other.unit_s and clock.unit_s else 1
            slack = np.median(abs(np.diff(clock.values)))
            if len(apart := np.flatnonzero(~(abs(other.values * ratio - clock.values) <= slack / 2))):
                raise InputError(
                    f"{table.path}, line {table.lines[apart[0]]}: the channels have times of their own, which differ. "
                    "Export them with one time column for all."
                )
