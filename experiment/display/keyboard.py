"""Turn key events into deliberate presses."""

import math

from experiment.display.pacing import Clock

FOCUS_LOST = "focus lost"
# Some systems report a held key as releases, each followed at once by a press.
_AUTO_REPEAT_GAP_S = 0.02


class Keyboard:
    """A key counts once when it goes down, however long it is held.

    For `typing`, only Return is guarded against auto-repeat. Two quick presses of a digit could be taken for it.
    """

    def __init__(self, clock: Clock, *, typing: bool = False) -> None:
        self._clock, self._typing = clock, typing
        self._last_key = ""
        self._down: set[str] = set()
        self._released_at_s: dict[str, float] = {}
        self._presses: list[str] = []

    def press(self, key: str) -> None:
        since_release_s = self._clock.perf_counter() - self._released_at_s.get(key, -math.inf)
        may_repeat = key == self._last_key and (key == "return" or not self._typing)  # only the last key repeats
        if key not in self._down and not (may_repeat and since_release_s <= _AUTO_REPEAT_GAP_S):
            self._presses.append(key)
        self._down.add(key)
        self._last_key = key

    def release(self, key: str) -> None:
        self._down.discard(key)
        self._released_at_s[key] = self._clock.perf_counter()

    def lose_focus(self) -> None:
        """Releases now go elsewhere, and another window may cover ours."""
        self._down.clear()
        self._presses.append(FOCUS_LOST)

    def take_presses(self) -> list[str]:
        presses, self._presses = self._presses, []
        return presses
