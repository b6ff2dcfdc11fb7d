"""Read a link's recorded capacity: a table of times and rates, or a Mahimahi trace."""

import itertools
import math
import re
from collections import Counter
from pathlib import Path

from critfps.common.errors import InputError
from critfps.common.tables.cells import Grid, Row, Search, squeeze, to_number
from critfps.common.tables.reading import read_grid
from critfps.link.network.channel import Spell
from critfps.link.scenario import FASTEST_KBIT_S, SLOWEST_KBIT_S

_LIMIT_BYTES = 20_000_000
_MAHIMAHI_PACKET_BITS = 12_000
_COMMENT = r"#(?![A-Z]{2}|N/A)"  # a spreadsheet's #VALUE! is a bad cell, and no comment
_TIME = re.compile(r"(?:time|timestamp|t)(?:in)?(s|sec|seconds|ms)")
_RATE = re.compile(r"(?:rate|capacity|bandwidth|throughput)?(?:in)?([kmg]?)(?:bits|bitpers|bps)")
_BIT_S_IN = {"": 1, "k": 1e3, "m": 1e6, "g": 1e9}


def read_rate_trace(path: Path) -> list[Spell]:
    # Only the headers and the numbers matter, and they are the same in every code page.
    grid = read_grid(path, Search(_score, "link trace", _LIMIT_BYTES, encoding="latin-1", comment=_COMMENT))
    is_mahimahi = grid.rows and all(re.fullmatch(r"[0-9]{1,12}", ",".join(cells)) for _, cells in grid.rows)
    spells = _mahimahi(grid.rows, path) if is_mahimahi else _table(grid, path)
    if max(spell.bit_s for spell in spells) < 1000 * SLOWEST_KBIT_S:
        raise InputError(f"{path} never reaches {SLOWEST_KBIT_S} kbit/s. Check the unit in the rate's header.")
    return spells


def _mahimahi(rows: list[Row], path: Path) -> list[Spell]:
    """Each line is a millisecond by whose end one packet of 1500 bytes can have left."""
    for (_, (before,)), (number, (line,)) in itertools.pairwise(rows):
        if int(line) < int(before):
            raise InputError(
                f"{path}, line {number}: {line} follows {before}, but the times in a Mahimahi trace never fall. "
                "If these are rates, add a column of times and the header time_s,rate_kbit_s."
            )
    spells, last_ms = [], 0
    for time_ms, count in Counter(max(1, int(line)) for _, (line,) in rows).items():
        spells.append(Spell((time_ms - last_ms) / 1000, 1000 * count * _MAHIMAHI_PACKET_BITS / (time_ms - last_ms)))
        last_ms = time_ms
    return spells


def _table(grid: Grid, path: Path) -> list[Spell]:
    """A rate holds until the next row's time. The last one holds as long as the one before it."""
    (time_place, seconds), (rate_place, bit_s) = _header(grid, path)
    times_s: list[float] = []
    rates_bit_s = []
    for number, cells in grid.body:
        place = f"{path}, line {number}"
        if any(cells[len(grid.header) :]):
            raise InputError(f"{place} has more cells than the header. Write decimals with a point.")
        time_s, rate_bit_s = _number(cells, time_place, place) * seconds, _number(cells, rate_place, place) * bit_s
        if times_s and time_s <= times_s[-1]:
            raise InputError(f"{place}: the time does not rise. Sort the rows, and give each time once.")
        if not 0 <= rate_bit_s <= 1000 * FASTEST_KBIT_S:
            raise InputError(f"{place}: the rate must be from 0 to {FASTEST_KBIT_S:,} kbit/s. Check it and its unit.")
        times_s.append(time_s)
        rates_bit_s.append(rate_bit_s)
    if not times_s:
        raise InputError(f"{path} has no rows below its header. Add a time and a rate on each line.")
    durations_s = [later - earlier for earlier, later in itertools.pairwise(times_s)] or [1.0]
    return list(map(Spell, [*durations_s, durations_s[-1]], rates_bit_s))


def _columns(pattern: re.Pattern[str], cells: list[str]) -> list[tuple[int, str]]:
    """The place and the unit of each header that fits."""
    return [(place, match[1]) for place, cell in enumerate(cells) if (match := pattern.fullmatch(squeeze(cell)))]


def _score(cells: list[str]) -> int:
    """A trace with no header starts at its first row."""
    return 1 + bool(_columns(_TIME, cells) and _columns(_RATE, cells))


def _header(grid: Grid, path: Path) -> tuple[tuple[int, float], tuple[int, float]]:
    """The place and the unit of the time and of the rate."""
    times, rates = _columns(_TIME, grid.header), _columns(_RATE, grid.header)
    if not (times and rates):
        raise InputError(
            f"{path} has no header that names a time and a rate with their units. "
            "Save it as CSV with the first line time_s,rate_kbit_s."
        )
    if len(rates) > 1 or re.search(r"[kKMG]Bps", grid.header[rates[0][0]]):  # a capital B may mean bytes
        raise InputError(f"{path}, line {grid.rows[0][0]}: the rate is unclear. Keep one column, such as rate_kbit_s.")
    return (times[0][0], 1e-3 if times[0][1] == "ms" else 1), (rates[0][0], _BIT_S_IN[rates[0][1]])


def _number(cells: list[str], index: int, place: str) -> float:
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
