"""The receiver: it joins packets into messages, acknowledges them, and asks for a refresh after a loss."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from critfps.link.loop import Loop
from critfps.link.packets import Frame, Message, Packet


@dataclass
class Receiver:
    """Nothing is sent twice, and a frame that lacks a part is thrown away. The way back never loses or queues."""

    loop: Loop
    return_s: float
    on_message: Callable[[Message], None]
    acknowledge: Callable[[Packet], None]
    request_refresh: Callable[[int], None]
    _accounted_number: int = -1

    def receive(self, packet: Packet) -> None:
        self.loop.after(self.return_s, lambda: self.acknowledge(packet))
        for part in packet.parts:
            message = part.message
            message.received_bytes += part.size_bytes
            is_whole = message.received_bytes == message.size_bytes
            if message.frame:
                self._look_for_loss(message.frame, is_last=part.is_last, is_whole=is_whole)
            if is_whole:
                message.arrived_s = self.loop.now_s
                self.on_message(message)

    def _look_for_loss(self, frame: Frame, *, is_last: bool, is_whole: bool) -> None:
        if is_last and not is_whole:
            self.loop.after(self.return_s, lambda: self.request_refresh(frame.number))
        elif frame.number > self._accounted_number + 1 and not frame.is_intra:
            self.loop.after(self.return_s, lambda: self.request_refresh(frame.number - 1))
        self._accounted_number = frame.number if is_last else frame.number - 1


class Display:
    """Says when a picture is scanned out. Of two that get the same time, only the later one is seen.

    A fixed display's clock gains one refresh over `duration_s`. Real clocks drift too. If this one did not, a 240 Hz
    camera and a 120 Hz display would keep one phase, and the mean delay would depend on which.
    """

    def __init__(self, refresh_hz: float, *, is_variable: bool, duration_s: float) -> None:
        self._is_variable = is_variable
        self.period_s = 1 / (refresh_hz if is_variable else refresh_hz + 1 / duration_s)
        self._last_s = -math.inf

    def refresh_s(self, ready_s: float) -> float:
        if not self._is_variable:
            self._last_s = math.ceil(ready_s / self.period_s) * self.period_s
        elif ready_s > self._last_s:
            self._last_s = max(ready_s, self._last_s + self.period_s)
        return self._last_s
