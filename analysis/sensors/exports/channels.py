"""Choose a trace's channels by number or by name."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from analysis.sensors.exports.columns import PLAIN_TIME_NAME, Column
from critfps import InputError
from critfps.common.tables.cells import header_key

ChannelChoice = int | str
_SILENT_SHARE = 0.1  # of the strongest channel's spread; an open input picks up less


class Channels:
    """A trace's channels, which the user names or counts from 1.

    A user may also count a column that is no channel, such as an index: `--sample-hz 2000 --led-channel 2
    --screen-channel 3` means the second and third of three columns. Where both ways of counting fit, this one wins.
    """

    def __init__(self, path: Path, columns: list[Column], *, has_given_rate: bool) -> None:
        time = next((column for column in columns if PLAIN_TIME_NAME.fullmatch(header_key(column.name))), None)
        counted = [column for column in columns if not column.is_time_of_day]
        if time and any(column.name for column in counted if column is not time):
            counted = [column for column in counted if column.name and column is not time]
        self._path = path
        self.all = [column for column in counted if column.is_channel]
        self._counted = counted if has_given_rate or (time and time.unit_s) else self.all
        if not self.all:
            raise InputError(f"{path} has no column of numbers beside its times. Export the sensor's channel too.")

    def choose(self, choices: Mapping[str, ChannelChoice]) -> list[Column]:
        """`choices` has each option and its value."""
        by_column, by_channel = (self._found(choices, columns) for columns in (self._counted, self.all))
        chosen = by_column or by_channel
        if not chosen:
            asked = " and ".join(f"{option} {choice}" for option, choice in choices.items())
            fit = "does not name one" if len(choices) == 1 else "do not name two different ones"
            raise InputError(f"{self._inventory()}, and {asked} {fit}. {self._advice(list(choices))}")
        for (option, choice), column in zip(choices.items(), chosen, strict=True):
            is_another_name = any(other.name == str(choice) for other in self.all if other is not column)
            if is_another_name or (by_channel and column not in by_channel):
                warnings.warn(f"{option} {choice} is {self._label(column)}. {self._inventory()}.", stacklevel=1)
        return chosen

    def only_active(self, option: str) -> Column:
        """The only channel with a signal. Any others must be silent, or copies of it."""
        spreads = np.array([np.std(np.nan_to_num(column.values, posinf=0, neginf=0)) for column in self.all])
        best = self.all[int(spreads.argmax())]
        active = [self.all[place] for place in np.flatnonzero(spreads > _SILENT_SHARE * spreads.max())]
        if not all(np.array_equal(column.values, best.values, equal_nan=True) for column in active):
            raise InputError(f"{self._inventory()}. Say which one is the sensor. {self._advice([option])}")
        return best

    def _found(self, choices: Mapping[str, ChannelChoice], counted: list[Column]) -> list[Column]:
        """The chosen columns, or none unless each choice names a different channel."""
        found = []
        for choice in map(str, choices.values()):
            if choice.strip().isdecimal():
                own = [column for number, column in enumerate(counted, start=1) if number == int(choice)]
            else:
                own = [each for each in self.all if each.name == choice]
                own = own or [each for each in self.all if each.matches_name(choice)]
            if len(own) != 1 or own[0] not in self.all or own[0] in found:
                return []
            found += own
        return found

    def _number(self, column: Column) -> int:
        return self._counted.index(column) + 1

    def _label(self, column: Column) -> str:
        return f"the column {column.name!r}" if column.name else f"column {self._number(column)}"

    def _inventory(self) -> str:
        listed = ", ".join(f"{self._number(each)} is {each.name!r}" for each in self.all if each.name)
        return f"{self._path} has {len(self.all)} channel{'s' * (len(self.all) > 1)}" + f" ({listed})" * bool(listed)

    def _advice(self, options: Sequence[str]) -> str:
        numbers = [self._number(column) for column in self.all]
        is_unbroken = numbers[-1] - numbers[0] == len(numbers) - 1
        span = f"from {numbers[0]} to {numbers[-1]}" if is_unbroken else f"out of {', '.join(map(str, numbers))}"
        names = [column.name for column in self.all]
        or_name = ", or a name" * (len(set(names) - {""}) == len(names) and not any(map(str.isdecimal, names)))
        return f"Give {' and '.join(options)}{' each' * (len(options) > 1)} a number {span}{or_name}."
