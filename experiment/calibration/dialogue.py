"""What each key does while readings are taken, and what the screen then says."""

import re
from collections.abc import Callable
from enum import Enum, auto

from experiment.calibration.curve import LEVELS, WHITE, describe_fall, describe_ties, falls
from experiment.calibration.logbook import MOST_CD_M2

OLD_SESSIONS = "Sessions that began under the old calibration will not resume under the new one."
# A sign or a letter is typed too, and then refused. To ignore it would turn -0.1 into 0.1, or 1e2 into 12.
_CHARACTERS = dict.fromkeys(("period", "comma", "decimal", "separator"), ".") | {"minus": "-", "subtract": "-"}
_KEYPAD_WITHOUT_NUM_LOCK = ("insert", "end", "page_down", "begin", "home", "page_up", "delete")
_NUMBER = re.compile(r"\d+\.?\d*|\.\d+")
_LONGEST_ENTRY = 20
# Any other reading that lacks its point breaks the rise. Even at gamma 5, white is only 1.35 times the level below.
_DOUBTFUL_WHITE_RATIO = 2


class Ending(Enum):
    ACCEPTED = auto()
    STOPPED = auto()


class Dialogue:
    """`level` is the one that is being measured. It is None at the end, while the curve is shown."""

    def __init__(self, readings: dict[int, float], on_reading: Callable[[int], None], notice: str = "") -> None:
        self.readings = readings
        self.notice = notice
        self.ending: Ending | None = None
        self._on_reading = on_reading
        self._to_take = [level for level in LEVELS if level not in readings]
        self._typed = self._last_key = ""
        self.level = next(iter(self._to_take), None)

    def press(self, key: str) -> None:
        # The window has the keyboard, so Ctrl-C arrives as two keys.
        if key == "escape" or (key == "c" and self._last_key in ("lctrl", "rctrl")):
            self.ending = Ending.STOPPED
        elif key == "return":
            typed, self._typed, self.notice = self._typed, "", ""
            if self.level is None:
                self._choose(typed)
            else:
                self._enter(self.level, typed)
        elif key == "up":
            self.level = WHITE if self.level is None else LEVELS[max(LEVELS.index(self.level) - 1, 0)]
            self._typed = self.notice = ""
        elif key == "backspace":
            self._typed = self._typed[:-1]
        elif key in _KEYPAD_WITHOUT_NUM_LOCK:
            self.notice = "That key types nothing. To use the keypad, turn on Num Lock."
        elif len(character := _CHARACTERS.get(key, key)) == 1:
            self._typed = (self._typed + character)[:_LONGEST_ENTRY]
        self._last_key = key

    def _enter(self, level: int, typed: str) -> None:
        if typed or level not in self.readings:
            if not _NUMBER.fullmatch(typed) or float(typed) > MOST_CD_M2:
                self.notice = f"{typed} is not a luminance. " * bool(typed) + "Type a number such as 0.35 or 120."
                return
            self.readings[level] = float(typed)
            self._on_reading(level)
        self._to_take = [other for other in self._to_take if other != level]
        self.level = next(iter(self._to_take), None)
        own = [pair for pair in falls(self.readings) if level in pair and self.level not in (*pair, None)]
        if own:
            self.notice = f"{describe_fall(self.readings, *own[0])}\nYou can go back now, or correct this at the end."

    def _choose(self, typed: str) -> None:
        if typed in map(str, LEVELS):
            self.level = int(typed)
        elif typed:
            self.notice = (
                f"{typed} is not one of the levels, which are {LEVELS[0]}, {LEVELS[1]}, {LEVELS[2]} … {WHITE}."
            )
        elif faulty := self._faulty_levels():
            self.level, self._to_take = faulty[0], faulty
        else:
            self.ending = Ending.ACCEPTED

    def _faulty_levels(self) -> list[int]:
        return sorted({level for pair in falls(self.readings) for level in pair})

    @property
    def heading(self) -> str:
        if self.level is not None:
            return f"Level {self.level} ({LEVELS.index(self.level) + 1} of {len(LEVELS)})"
        if found := falls(self.readings):
            lines = [describe_fall(self.readings, *found[0])]
            if self.readings[WHITE] == self.readings[LEVELS[-2]]:
                lines.append("If white reads the same again, lower the monitor's contrast and start anew.")
            listed = ", ".join(map(str, self._faulty_levels()))
            return "\n".join([*lines, f"Press Return to measure these levels again: {listed}."])
        lines = describe_ties(self.readings)
        if self.readings[WHITE] > _DOUBTFUL_WHITE_RATIO * self.readings[LEVELS[-2]]:
            lines.append(f"Level {WHITE} ({self.readings[WHITE]:g} cd/m²) is far above the others. Check it.")
        return "\n".join([*lines, "Check the curve, and press Return to write it into the study file."])

    @property
    def texts(self) -> tuple[str, str]:
        """For the top and the bottom of the screen."""
        if self.level is None:
            above = self.heading if falls(self.readings) else f"{self.heading}\n{OLD_SESSIONS}"
            entry, keys = f"To measure a level again, type its number: {self._typed}_", "Return confirms."
            return above, f"{entry}\n{self.notice}\n{keys} Escape stops, and keeps the readings."
        task = "Aim the photometer at the middle of the square. Type its reading, and press Return."
        if self.level in self.readings:
            task = (
                f"This level read {self.readings[self.level]:g} cd/m². Type a new reading, or press Return to keep it."
            )
        keys = "The Up arrow goes back one level. Escape stops, and keeps the readings."
        return f"{self.heading}\n{task}", f"Reading: {self._typed}_ cd/m²\n{self.notice}\n{keys}"
