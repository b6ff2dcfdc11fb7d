"""Read a link's recorded capacity: a table of times and rates, or a trace in Mahimahi's or Pensieve's format."""

import itertools
import math
import re
import warnings
from pathlib import Path

from critfps.common.errors import InputError
from critfps.common.tables.cells import Grid, Row, TableSearch, header_key, is_number, to_number
from critfps.common.tables.reading import read_grid
from critfps.link.network.channel import LinkCapacity, MahimahiCapacity, RateSegment
from critfps.link.scenario import MAX_KBIT_S, MIN_KBIT_S

_LIMIT_BYTES = 20_000_000
_COMMENT = r"#(?![A-Z]{2}|N/A)"  # a spreadsheet's #VALUE! is a bad cell, and no comment
_TIME_HEADER = re.compile(r"(?:time|timestamp|t|(?=seconds$))(?:in)?(s|sec|seconds|ms)")
_RATE_HEADER = re.compile(r"(?:rate|bitrate|capacity|bandwidth|throughput)?(?:in)?([kmg]?)(?:bits|bitpers|bps)")
_BIT_S_BY_PREFIX = {"": 1, "k": 1e3, "m": 1e6, "g": 1e9}
# Pensieve's published traces stay within these. Beyond them, the same two columns may be in kbit/s or milliseconds.
_PENSIEVE_MAX_MBIT_S = 100
_PENSIEVE_MAX_STEP_S = 10
_HEADER_ADVICE = (
    "Begin the file with a line that names each column with its unit, separated as the numbers are. "
    "Call the time time_s or time_ms, and the rate rate_bit_s, rate_kbit_s or rate_mbit_s. "
    "A rate then holds from its row until the next."
)


def read_rate_trace(path: Path, *, is_pensieve: bool = False, loss_share: float = 0) -> LinkCapacity:
    """Without `is_pensieve`, that format is recognised only where its numbers fit no other units."""
    # Only the headers and the numbers matter, and they are the same in every code page.
    search = TableSearch(_header_score, "link trace", _LIMIT_BYTES, encoding="latin-1", comment=_COMMENT)
    grid = read_grid(path, search)
    pairs = _space_separated_pairs(grid.rows)
    if is_pensieve and not pairs:
        raise InputError(
            f"{path} is not in Pensieve's format, which is two numbers on each line with a space or a tab between "
            "them. Correct the file, or take trace_format out of the scenario."
        )
    if grid.rows and all(re.fullmatch(r"[0-9]{1,12}", ",".join(cells)) for _, cells in grid.rows):
        return MahimahiCapacity(_mahimahi_times_ms(grid.rows, path), loss_share)
    segments = _pensieve_segments(pairs, path, is_stated=is_pensieve) if pairs else _table_segments(grid, path)
    if max(segment.bit_s for segment in segments) < 1000 * MIN_KBIT_S:
        raise InputError(f"{path} never reaches {MIN_KBIT_S} kbit/s. Check the rate's unit.")
    return LinkCapacity(segment._replace(loss_share=loss_share) for segment in segments)


def _mahimahi_times_ms(rows: list[Row], path: Path) -> list[int]:
    advice = "If these are rates, add a column of times. " + _HEADER_ADVICE
    for (_, (before,)), (number, (line,)) in itertools.pairwise(rows):
        if int(line) < int(before):
            raise InputError(
                f"{path}, line {number}: {line} follows {before}, but the times in a Mahimahi trace never fall. "
                + advice
            )
    times_ms = [int(line) for _, (line,) in rows]
    if times_ms[-1] == 0:
        raise InputError(f"{path} ends at 0, but a Mahimahi trace lasts for at least a millisecond. {advice}")
    return times_ms


def _space_separated_pairs(rows: list[Row]) -> list[Row] | None:
    """The rows, if there is no header and they are not separated by commas or semicolons."""
    if not rows or any(len(cells) > 1 for _, cells in rows):
        return None
    pairs = [(number, cells[0].split()) for number, cells in rows]
    return pairs if len(pairs[0][1]) == 2 and all(map(is_number, pairs[0][1])) else None


def _pensieve_segments(rows: list[Row], path: Path, *, is_stated: bool) -> list[RateSegment]:
    """Each rate was measured in the time before its row, so the first one is not used."""
    rows = [next(same) for _, same in itertools.groupby(rows, lambda row: row[1][0])]  # a repeated time lasts for 0 s
    times_s, rates = _times_and_rates(rows, 2, path, (0, 1), (1, 1e6 if is_stated else 1))
    durations_s = [later - earlier for earlier, later in itertools.pairwise(times_s)]
    if not durations_s:
        raise InputError(f"{path} has only one row. A trace in Pensieve's format needs two or more.")
    if is_stated:
        return list(map(RateSegment, durations_s, rates[1:]))
    is_measured = not all(rate.is_integer() for rate in rates)
    if not is_measured or max(rates) > _PENSIEVE_MAX_MBIT_S or min(durations_s) > _PENSIEVE_MAX_STEP_S:
        raise InputError(
            f"{path} does not state its units. If it holds Pensieve's seconds and Mbit/s, add "
            f'trace_format = "pensieve" under [link] in the scenario. Otherwise it needs a header. {_HEADER_ADVICE}'
        )
    warnings.warn(
        f"{path} does not state its units. It has Pensieve's format, and so was read as seconds and Mbit/s. Confirm "
        'this with trace_format = "pensieve" under [link]. If its units are others, convert its numbers to these.',
        stacklevel=1,
    )
    return [RateSegment(duration_s, 1e6 * mbit_s) for duration_s, mbit_s in zip(durations_s, rates[1:], strict=True)]


def _table_segments(grid: Grid, path: Path) -> list[RateSegment]:
    """A rate holds until the next row's time. The last one holds as long as the one before it."""
    times_s, rates_bit_s = _times_and_rates(grid.body, len(grid.header), path, *_time_and_rate_columns(grid, path))
    if not times_s:
        raise InputError(f"{path} has no rows below its header. Add a time and a rate on each line.")
    durations_s = [later - earlier for earlier, later in itertools.pairwise(times_s)] or [1.0]
    return list(map(RateSegment, [*durations_s, durations_s[-1]], rates_bit_s))


def _times_and_rates(
    rows: list[Row], width: int, path: Path, time: tuple[int, float], rate: tuple[int, float]
) -> tuple[list[float], list[float]]:
    """The two columns in seconds and bit/s. `time` and `rate` are each a column's index and its unit's factor."""
    times_s: list[float] = []
    rates_bit_s = []
    for number, cells in rows:
        place = f"{path}, line {number}"
        if any(cells[width:]):
            raise InputError(f"{place} has more cells than the first row. Write decimals with a point.")
        time_s, rate_bit_s = (_parse_cell(cells, index, place) * unit for index, unit in (time, rate))
        if times_s and time_s <= times_s[-1]:
            raise InputError(f"{place}: the time does not rise. Sort the rows, and give each time once.")
        if not 0 <= rate_bit_s <= 1000 * MAX_KBIT_S:
            raise InputError(f"{place}: the rate must be from 0 to {MAX_KBIT_S:,} kbit/s. Check it and its unit.")
        times_s.append(time_s)
        rates_bit_s.append(rate_bit_s)
    return times_s, rates_bit_s


def _matching_columns(pattern: re.Pattern[str], cells: list[str]) -> list[tuple[int, str]]:
    """The index and the unit of each header that matches."""
    return [(index, match[1]) for index, cell in enumerate(cells) if (match := pattern.fullmatch(header_key(cell)))]


def _header_score(cells: list[str]) -> int:
    """Every row scores at least 1, so that a trace with no header starts at its first row."""
    return 1 + bool(_matching_columns(_TIME_HEADER, cells) and _matching_columns(_RATE_HEADER, cells))


def _time_and_rate_columns(grid: Grid, path: Path) -> tuple[tuple[int, float], tuple[int, float]]:
    """The index and the unit's factor of the time column, and those of the rate column."""
    times, rates = _matching_columns(_TIME_HEADER, grid.header), _matching_columns(_RATE_HEADER, grid.header)
    if not (times and rates):
        raise InputError(f"{path} has no header that names a time and a rate with their units. {_HEADER_ADVICE}")
    if len(rates) > 1 or re.search(r"Bps", grid.header[rates[0][0]]):  # a capital B may mean bytes
        raise InputError(
            f"{path}, line {grid.rows[0][0]}: the rate is unclear. Keep one column of rates, in bits and not in bytes, "
            "and call it rate_bit_s, rate_kbit_s or rate_mbit_s."
        )
    return (times[0][0], 1e-3 if times[0][1] == "ms" else 1), (rates[0][0], _BIT_S_BY_PREFIX[rates[0][1]])


def _parse_cell(cells: list[str], index: int, place: str) -> float:
    cell = cells[index] if index < len(cells) else ""
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", cell):
        raise InputError(
            f"{place}: the comma in {cell} could mark decimals or thousands. Use a point, or leave it out."
        )
    try:
        value = to_number(cell)
    except ValueError:
        value = math.nan
    if not abs(value) < 1e15:
        raise InputError(f"{place}: {cell[:40]!r} is not a usable number. Correct the row, or delete it.")
    return value
