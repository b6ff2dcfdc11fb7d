"""One column of an export, and whether it is a channel or tells the time."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from analysis.reading.headers import SECONDS_IN
from critfps.common.tables.cells import header_key
from stimuli.luminance import Floats

TIME_UNITS_S = SECONDS_IN | {
    **dict.fromkeys(("sek", "sekunde", "sekunden", "seconde", "secondes", "seg", "segundos", "с"), 1.0),
    **dict.fromkeys(("millis", "millisec", "мс"), 1e-3),
    **dict.fromkeys(("micros", "microsec", "microsecond", "usecs", "мкс"), 1e-6),
    **dict.fromkeys(("ns", "nsec", "nanos", "nanosecond", "nanoseconds"), 1e-9),
    **dict.fromkeys(("ps", "picoseconds"), 1e-12),
    **dict.fromkeys(("min", "minutes"), 60.0),
}
PLAIN_TIME_NAME = re.compile(r"(?:time|timestamp|t|elapsed|(?=seconds$))(|" + "|".join(SECONDS_IN) + ")")
_TIME_WORDS = {"time", "timestamp", "elapsed", "millis", "micros", "zeit", "temps", "tiempo", "tempo"}
_STEP_WORDS = {"dt", "delta", "interval", "duration"}
_INDEX_WORDS = {"index", "idx", "sample", "samples", "sequence", "seq", "count", "counter", "n", "no", "nr", "i"}
# Light rises in half of its steps at most, unless the whole trace is one edge. A counter may overflow now and then.
_RISING_SHARE = 0.9
# Rounded times repeat, but they never fall, and they correlate with the row's number more than an edge of light does.
_MIN_CORRELATION = 0.99
_MIN_CORRELATION_OF_STAIRS = 0.9  # light does not rise in equal steps, so these need less


def words(label: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", label)
    return re.findall(r"[^\W_]+", spaced.casefold().replace("μ", "u"))


def time_unit_s(label: str) -> float | None:
    """The unit in `Time (ms)`, `in s` or `micros`. A scaled one, as in `time (10 ms)`, is not taken."""
    if plain := PLAIN_TIME_NAME.fullmatch(header_key(label)):
        return SECONDS_IN.get(plain[1])
    units_s = {TIME_UNITS_S[word] for word in words(label) if word in TIME_UNITS_S}
    is_scaled = any(re.fullmatch(r"x?10+x?|\d+e\d*", word) for word in words(label))
    return units_s.pop() if len(units_s) == 1 and not is_scaled else None


def names_a_time(label: str) -> bool:
    return bool(PLAIN_TIME_NAME.fullmatch(header_key(label)) or _TIME_WORDS & {*words(label)})


@dataclass(frozen=True, eq=False)
class Column:
    values: Floats
    name: str = ""
    unit: str = ""
    """Its cell in a row of units."""
    is_time_of_day: bool = False
    is_wav_channel: bool = False
    """It is never taken for a clock."""

    @property
    def unit_s(self) -> float | None:
        return 1.0 if self.is_time_of_day else time_unit_s(self.unit) or time_unit_s(self.name)

    @property
    def is_named_index(self) -> bool:
        return not self.unit_s and bool(self._words & _INDEX_WORDS) and not self._words & _TIME_WORDS

    @cached_property
    def is_clock(self) -> bool:
        """Whether it holds times or a sample index, by its name or by how its values rise."""
        if self.is_wav_channel:
            return False
        if self.is_time_of_day or PLAIN_TIME_NAME.fullmatch(header_key(self.name)):
            return True
        values = self.values[np.isfinite(self.values)]
        values = values[::-1] if np.count_nonzero(np.diff(values) < 0) > len(values) / 2 else values  # newest first
        steps = np.diff(values)
        if np.count_nonzero(steps > 0) < 2:
            return False
        if np.mean(steps > 0) >= _RISING_SHARE:
            return True
        if self.unit_s or self._words & _TIME_WORDS or (self.is_named_index and not (values % 1).any()):
            return bool(np.mean(steps[steps != 0] > 0) >= _RISING_SHARE)
        is_stairs = np.allclose(steps[steps > 0], steps.max(), atol=0)
        least = _MIN_CORRELATION_OF_STAIRS if is_stairs else _MIN_CORRELATION
        return bool(steps.min() >= 0 and np.corrcoef(values, np.arange(len(values)))[0, 1] > least)

    @property
    def is_channel(self) -> bool:
        is_duration = self._words & _STEP_WORDS and (self.unit_s or self._words <= _STEP_WORDS | _TIME_WORDS | {"t"})
        return not (self.is_clock or is_duration or (self.unit_s and self._words & _TIME_WORDS))

    def matches_name(self, name: str) -> bool:
        """Case, spaces and the unit may be left out."""
        bare = re.sub(r"\s*(\(.*\)|\[.*\]| in \w+)$", "", self.name)
        return bool(header_key(name)) and header_key(name) in map(header_key, (self.name, bare, self.name + self.unit))

    @property
    def _words(self) -> set[str]:
        return {*words(self.name), *words(self.unit)}
