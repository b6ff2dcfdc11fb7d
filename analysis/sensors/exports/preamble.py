"""The instrument's settings, such as the sample rate, that an export states above or beside its samples."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum
from itertools import pairwise

from analysis.sensors.exports.columns import TIME_UNITS_S
from critfps.common.tables.cells import is_number, to_number

RATE_TOLERANCE = 0.01
"""Rates agree within this, which allows for rounded settings and a microcontroller's resonator."""
# Instruments leave out the unit of hertz and seconds. A slower rate than this is of no use, so a bare number that
# would give one, as in "interval: 2", is in some other unit.
_SLOWEST_BARE_HZ = 100
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}
_RATE_UNITS_HZ = {
    prefix + unit: factor
    for prefix, factor in _PREFIXES.items()
    for unit in ("hz", "sa/s", "s/s", "sps", "samples/s", "samples/sec", "samples/second")
}
_START = r"(?:^|(?<=\t))[#;%\"* ]*"
_RATE_KEY = (
    rf"(?:sampl(?:e|ing)|scan)[ _]?(?:rate|freq(?:uency)?)|abtast(?:rate|frequenz)|{_START}(?:fs|rate|sample(?=_hz))"
)
_INTERVAL_KEY = (
    r"sampl(?:e|ing)[ _]?(?:interval|period)|time[ _]?(?:step|interval|increment)|"
    rf"{_START}(?:interval|delta[ _]?[xt]|dt|[xt][ _]?inc(?:rement|r)?|increment)"
)
_NUMBER = r"\+?\d+(?:[.,]\d+)?(?:e[-+]?\d+)?(?![.,]?\d)"
_VALUES = (
    rf"[ _]?[(\[]?(?P<before>[a-z/]*)[)\]]?[\t :=\"]+(?:ch\d+:)?(?P<values>{_NUMBER}(?:\t+{_NUMBER})*)"
    r"(?: ?(?!ch\d)(?P<after>[a-z/]+)|\t(?P<beside>[a-z/]+)(?=\t|$))?"
)
_TIME_UNIT = re.compile(rf"{_START}(?:horizontal|time|x)[ _-]?(?:axis )?units?(?:_label)?[\t :=]+(\w+)", re.M)
_PER_SAMPLE = re.compile(rf"({_NUMBER}) ?([a-z]+)/sample")


class Stacking(Enum):
    """How two channels share one column. Each value is how a preamble says so."""

    ALTERNATE = r"on alternate lines"
    IN_TURN = r"channel first,? then|^left channel\.\s*$"


@dataclass(frozen=True, kw_only=True)
class Preamble:
    rates_hz: tuple[float, ...]
    """Each different sample rate that is stated, as a rate or as an interval."""
    time_unit_s: float | None
    stacking: Stacking | None
    in_decibels: bool

    @property
    def rate_hz(self) -> float | None:
        return self.rates_hz[0] if len(self.rates_hz) == 1 else None


def same_rate(one_hz: float, other_hz: float) -> bool:
    return math.isclose(one_hz, other_hz, rel_tol=RATE_TOLERANCE)


def read_preamble(rows: list[list[str]], separator: str) -> Preamble:
    """A setting's value stands after its name, or in the cell below it."""
    lines = [separator.join(cells).rstrip() for cells in rows]
    for upper, lower in pairwise(rows):
        lines += [f"{key}\t{value}" for key, value in zip(upper, lower, strict=False) if is_number(value)]
    text = "\n".join(lines).casefold().replace("μ", "u")
    units_s = {TIME_UNITS_S.get(unit) for unit in _TIME_UNIT.findall(text)}
    unit_s = units_s.pop() if len(units_s) == 1 else None
    rates_hz: list[float] = []
    for rate_hz in _rates_hz(text, unit_s):
        if not any(same_rate(rate_hz, other_hz) for other_hz in rates_hz):
            rates_hz.append(rate_hz)
    return Preamble(
        rates_hz=tuple(rates_hz),
        time_unit_s=unit_s,
        stacking=next((kind for kind in Stacking if re.search(kind.value, text, re.M)), None),
        in_decibels=bool(re.search(r"values (on|in) (a )?db\b", text)),
    )


def _rates_hz(text: str, axis_unit_s: float | None) -> Iterator[float]:
    for value, unit_hz in _quantities(_RATE_KEY, _RATE_UNITS_HZ, text):
        if unit_hz or value >= _SLOWEST_BARE_HZ:
            yield value * (unit_hz or 1)
    for value, unit_s in _quantities(_INTERVAL_KEY, TIME_UNITS_S, text):
        # Beside an axis in another unit, a bare interval may be in that unit or in seconds.
        if unit_s or axis_unit_s == 1 or (axis_unit_s is None and 1 / value >= _SLOWEST_BARE_HZ):
            yield 1 / (value * (unit_s or 1))
    for number, unit in _PER_SAMPLE.findall(text):
        if unit in TIME_UNITS_S and to_number(number):
            yield 1 / (to_number(number) * TIME_UNITS_S[unit])


def _quantities(key: str, units: dict[str, float], text: str) -> Iterator[tuple[float, float | None]]:
    """Each value of a setting, with its unit if it has one. One in an unknown unit is left out."""
    for match in re.finditer(rf"(?:{key}){_VALUES}", text, re.M):
        unit = match["after"] or match["before"] or (match["beside"] if match["beside"] in units else "")
        for number in match["values"].split():
            may_be_thousands = re.fullmatch(r"[1-9]\d{0,2},\d{3}", number)
            if (not unit or unit in units) and not may_be_thousands and 0 < to_number(number) < math.inf:
                yield to_number(number), units.get(unit)
