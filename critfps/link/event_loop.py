"""The one event loop. Its time is simulated: nothing waits, and no socket is opened."""

import heapq
import itertools
from collections.abc import Callable

Action = Callable[[], None]


class Loop:
    """Runs actions in the order of their times, and those with equal times in the order they were given."""

    def __init__(self) -> None:
        self.now_s = 0.0
        self._agenda: list[tuple[float, int, Action]] = []
        self._order = itertools.count()

    def at(self, time_s: float, action: Action) -> None:
        heapq.heappush(self._agenda, (max(time_s, self.now_s), next(self._order), action))

    def after(self, delay_s: float, action: Action) -> None:
        self.at(self.now_s + delay_s, action)

    def run(self, until_s: float) -> None:
        while self._agenda and self._agenda[0][0] <= until_s:
            self.now_s, _, action = heapq.heappop(self._agenda)
            action()
        self.now_s = until_s


class Stage:
    """A device that delays each item, may hold several at once, and never lets one overtake another."""

    def __init__(self, loop: Loop, draw_delay_s: Callable[[], float]) -> None:
        self._loop, self._draw_delay_s = loop, draw_delay_s
        self._last_s = 0.0

    def then(self, action: Action) -> None:
        self._last_s = max(self._last_s, self._loop.now_s + self._draw_delay_s())
        self._loop.at(self._last_s, action)
