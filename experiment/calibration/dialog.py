"""The dialog of `calibrate`, in which a person types photometer readings, and its event loop."""

import re
import time
from collections.abc import Callable
from enum import Enum, auto

from experiment.calibration.drawing import patch_screen, plot_screen, with_text
from experiment.calibration.readings import (
    LEVELS,
    MAX_CD_M2,
    WHITE,
    describe_non_monotonic,
    describe_ties,
    non_monotonic_levels,
    non_monotonic_pairs,
)
from experiment.display.pacing import Clock, Panel
from stimuli.scene import Frame

OLD_SESSIONS_WARNING = "Sessions that began under the old calibration will not resume under the new one."
# A sign or a letter is typed too, and then refused. To ignore it would turn -0.1 into 0.1, or 1e2 into 12.
_CHARACTERS = dict.fromkeys(("period", "comma", "decimal", "separator"), ".") | {"minus": "-", "subtract": "-"}
_KEYPAD_WITHOUT_NUM_LOCK = ("insert", "end", "page_down", "begin", "home", "page_up", "delete")
_NUMBER = re.compile(r"\d+\.?\d*|\.\d+")
_MAX_TYPED_CHARACTERS = 20
# A missing decimal point makes the readings non-monotonic, except at white. Even at gamma 5, white is only 1.35 times
# the level below.
_DOUBTFUL_WHITE_RATIO = 2

_POLL_S = 0.002
_DEBOUNCE_S = 0.15  # drawing is slow, so it waits for a pause in the typing
_SETTLE_S = 0.05  # a release of Return that is read together with its next press would pass for auto-repeat
_REPAINT_S = 1.0  # another window may have covered ours


class DialogResult(Enum):
    ACCEPTED = auto()
    STOPPED = auto()


class PhotometerDialog:
    """The state machine behind the keys.

    `level` is the code value that is being measured, or None while the plot is shown at the end. `on_reading` is called
    with the level of each new reading.
    """

    def __init__(self, readings: dict[int, float], on_reading: Callable[[int], None], notice: str = "") -> None:
        self.readings = readings
        self.notice = notice
        self.result: DialogResult | None = None
        self._on_reading = on_reading
        self._pending_levels = [level for level in LEVELS if level not in readings]
        self._typed = self._last_key = ""
        self.level = next(iter(self._pending_levels), None)

    def press(self, key: str) -> None:
        # The window has the keyboard, so Ctrl-C arrives as two keys.
        if key == "escape" or (key == "c" and self._last_key in ("lctrl", "rctrl")):
            self.result = DialogResult.STOPPED
        elif key == "return":
            typed, self._typed, self.notice = self._typed, "", ""
            if self.level is None:
                self._confirm_at_plot(typed)
            else:
                self._confirm_reading(self.level, typed)
        elif key == "up":
            self.level = WHITE if self.level is None else LEVELS[max(LEVELS.index(self.level) - 1, 0)]
            self._typed = self.notice = ""
        elif key == "backspace":
            self._typed = self._typed[:-1]
        elif key in _KEYPAD_WITHOUT_NUM_LOCK:
            self.notice = "That key types nothing. To use the keypad, turn on Num Lock."
        elif len(character := _CHARACTERS.get(key, key)) == 1:
            self._typed = (self._typed + character)[:_MAX_TYPED_CHARACTERS]
        self._last_key = key

    def _confirm_reading(self, level: int, typed: str) -> None:
        if typed or level not in self.readings:
            if not _NUMBER.fullmatch(typed) or float(typed) > MAX_CD_M2:
                self.notice = f"{typed} is not a luminance. " * bool(typed) + "Type a number such as 0.35 or 120."
                return
            self.readings[level] = float(typed)
            self._on_reading(level)
        self._pending_levels = [other for other in self._pending_levels if other != level]
        self.level = next(iter(self._pending_levels), None)
        # A pair that includes the next level is about to be measured, and the plot names its own faults.
        pairs = [
            pair for pair in non_monotonic_pairs(self.readings) if level in pair and self.level not in (*pair, None)
        ]
        if pairs:
            self.notice = (
                f"{describe_non_monotonic(self.readings, *pairs[0])}\nYou can go back now, or correct this at the end."
            )

    def _confirm_at_plot(self, typed: str) -> None:
        """Measure the typed level again, or the non-monotonic ones, or else accept the readings."""
        if typed in map(str, LEVELS):
            self.level = int(typed)
        elif typed:
            self.notice = (
                f"{typed} is not one of the levels, which are {LEVELS[0]}, {LEVELS[1]}, {LEVELS[2]} … {WHITE}."
            )
        elif faulty := non_monotonic_levels(self.readings):
            self.level, self._pending_levels = faulty[0], faulty
        else:
            self.result = DialogResult.ACCEPTED

    @property
    def heading(self) -> str:
        if self.level is not None:
            return f"Level {self.level} ({LEVELS.index(self.level) + 1} of {len(LEVELS)})"
        if pairs := non_monotonic_pairs(self.readings):
            lines = [describe_non_monotonic(self.readings, *pairs[0])]
            if self.readings[WHITE] == self.readings[LEVELS[-2]]:
                lines.append("If white reads the same again, lower the monitor's contrast and start anew.")
            listed = ", ".join(map(str, non_monotonic_levels(self.readings)))
            return "\n".join([*lines, f"Press Return to measure these levels again: {listed}."])
        lines = describe_ties(self.readings)
        if self.readings[WHITE] > _DOUBTFUL_WHITE_RATIO * self.readings[LEVELS[-2]]:
            lines.append(f"Level {WHITE} ({self.readings[WHITE]:g} cd/m²) is far above the others. Check it.")
        return "\n".join([*lines, "Check the curve, and press Return to write it into the study file."])

    @property
    def texts(self) -> tuple[str, str]:
        """The texts for the top and for the bottom of the screen."""
        if self.level is None:
            above = self.heading if non_monotonic_pairs(self.readings) else f"{self.heading}\n{OLD_SESSIONS_WARNING}"
            entry, keys = f"To measure a level again, type its number: {self._typed}_", "Return confirms."
            return above, f"{entry}\n{self.notice}\n{keys} Escape stops, and keeps the readings."
        task = "Aim the photometer at the middle of the square. Type its reading, and press Return."
        if self.level in self.readings:
            task = (
                f"This level read {self.readings[self.level]:g} cd/m². Type a new reading, or press Return to keep it."
            )
        keys = "The Up arrow goes back one level. Escape stops, and keeps the readings."
        return f"{self.heading}\n{task}", f"Reading: {self._typed}_ cd/m²\n{self.notice}\n{keys}"


def run_dialog(window: Panel, dialog: PhotometerDialog, say: Callable[[str], None], clock: Clock = time) -> None:
    """Return when the dialog has a result. `say` gets each heading and notice once it is on the screen."""
    keys: list[str] = []
    while dialog.result is None:
        level, notice, texts = dialog.level, dialog.notice, dialog.texts
        picture = plot_screen(dialog.readings, window.size_px) if level is None else patch_screen(level, window.size_px)
        frame = Frame(with_text(picture, *texts))
        _show(window, frame)
        keys += _keys_during(window, _SETTLE_S, clock)
        say(f"{notice}\n{dialog.heading}".strip())
        repaint_at_s = clock.perf_counter() + _REPAINT_S
        while dialog.result is None and dialog.level == level:
            if keys := keys or window.key_presses():
                dialog.press(keys.pop(0))
                repaint_at_s = clock.perf_counter() + _DEBOUNCE_S
                if dialog.level == level and dialog.notice not in (notice, ""):
                    say(dialog.notice)
                notice = dialog.notice
            elif clock.perf_counter() < repaint_at_s:
                clock.sleep(_POLL_S)
            else:
                if texts != dialog.texts:
                    texts = dialog.texts
                    frame = Frame(with_text(picture, *texts))
                _show(window, frame)
                repaint_at_s = clock.perf_counter() + _REPAINT_S


def _keys_during(window: Panel, duration_s: float, clock: Clock) -> list[str]:
    keys: list[str] = []
    end_s = clock.perf_counter() + duration_s
    while clock.perf_counter() < end_s:
        keys += window.key_presses()
        clock.sleep(_POLL_S)
    return keys


def _show(window: Panel, frame: Frame) -> None:
    window.draw(frame)
    window.flip()
