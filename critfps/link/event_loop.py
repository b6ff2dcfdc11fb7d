"""The discrete-event loop. Its time is simulated: nothing waits, and no socket is opened."""

import heapq
import itertools
from collections.abc import Callable

LoopCallback = Callable[[], None]


class EventLoop:
    """Runs callbacks in the order of their times. Those with equal times run in the order they were scheduled."""

    def __init__(self) -> None:
        self.now_s = 0.0
        self._heap: list[tuple[float, int, LoopCallback]] = []
        self._order = itertools.count()

    def call_at(self, time_s: float, callback: LoopCallback) -> None:
        heapq.heappush(self._heap, (max(time_s, self.now_s), next(self._order), callback))

    def call_later(self, delay_s: float, callback: LoopCallback) -> None:
        self.call_at(self.now_s + delay_s, callback)

    def run_until(self, until_s: float) -> None:
        while self._heap and self._heap[0][0] <= until_s:
            self.now_s, _, callback = heapq.heappop(self._heap)
            callback()
        self.now_s = until_s


class DelayStage:
    """A pipelined device, such as an encoder: it delays each item by a random time, and keeps their order."""

    def __init__(self, loop: EventLoop, draw_delay_s: Callable[[], float]) -> None:
        self._loop, self._draw_delay_s = loop, draw_delay_s
        self._last_output_s = 0.0

    def submit(self, callback: LoopCallback) -> None:
        self._last_output_s = max(self._last_output_s, self._loop.now_s + self._draw_delay_s())
        self._loop.call_at(self._last_output_s, callback)
