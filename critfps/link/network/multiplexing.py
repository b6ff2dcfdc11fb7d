"""Turning the waiting force, audio and video into packets, and deciding when each packet leaves."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from critfps.link.loop import Action, Loop
from critfps.link.network.channel import Channel
from critfps.link.network.queues import PacketQueue
from critfps.link.packets import Message, Part

SLOT_S = 0.001
_JUST_AFTER_S = 1e-9  # a slot begins just after the force sample of the same millisecond is taken
_ROUNDING_SLOTS = 1e-4


def force_buffer_s(bit_s: float) -> float:
    """Çizmeci's T: the time that a packet of 1500 bytes takes, rounded up to 5 ms."""
    return 5 * max(1, math.ceil(round(12e6 / bit_s) / 5)) * SLOT_S


@dataclass
class Multiplexer:
    """First in, first out: each message travels in packets of its own, so force waits behind a whole frame.

    Packets leave at the rate that `pace_bit_s` gives. Where it gives None, the sender sits at the narrowest point,
    and hands over a packet whenever the link is free.
    """

    loop: Loop
    queue: PacketQueue
    channel: Channel
    pace_bit_s: Callable[[], float | None]

    def __post_init__(self) -> None:
        self.on_video_sent: Action = lambda: None
        """Called when the last waiting frame has left the queue."""
        self._is_awake = False

    def put(self, message: Message) -> bool:
        is_taken = self.queue.put(message)
        if not self._is_awake:
            self._is_awake = True
            self.loop.at(self._next_start_s(self.loop.now_s), self._send)
        return is_taken

    def _send(self) -> None:
        if not any(self.queue.waiting.values()):
            self._is_awake = False
            return
        now_s, pace_bit_s = self.loop.now_s, self.pace_bit_s()
        packet = self.queue.packet_of(self._parts(), now_s)
        self.channel.send(packet)
        free_s = self.channel.free_s if pace_bit_s is None else now_s + 8 * packet.size_bytes / pace_bit_s
        self.loop.at(self._next_start_s(free_s), self._send)
        if not self.queue.waiting["video"]:
            self.on_video_sent()

    def _next_start_s(self, free_s: float) -> float:
        return free_s

    def _parts(self) -> list[Part]:
        headers = self.queue.headers
        stream = min((each[0] for each in self.queue.waiting.values() if each), key=lambda m: m.queued_s).stream
        room_bytes = headers.largest_packet_bytes - headers.packet_bytes - headers.part_bytes(stream)
        return [self.queue.take(stream, room_bytes, self.loop.now_s)]


@dataclass
class SlotMultiplexer(Multiplexer):
    """Çizmeci's scheme: no packet is longer than the time that the oldest force sample may still wait."""

    buffer_s: float | None

    def _bit_s(self) -> float:
        capacity = self.channel.capacity
        return self.pace_bit_s() or capacity.bit_s(self.loop.now_s) or capacity.mean_bit_s

    def _next_start_s(self, free_s: float) -> float:
        if self._bit_s() * SLOT_S > 8 * self.queue.headers.largest_packet_bytes:
            return free_s  # one packet a slot would leave so fast a link idle
        return math.ceil(free_s / SLOT_S - _ROUNDING_SLOTS) * SLOT_S + _JUST_AFTER_S

    def _parts(self) -> list[Part]:
        queue, headers, now_s, bit_s = self.queue, self.queue.headers, self.loop.now_s, self._bit_s()
        force, audio, video = (queue.waiting[stream] for stream in ("force", "audio", "video"))
        allowed_s = (self.buffer_s or force_buffer_s(bit_s)) - (now_s - force[0].queued_s if force else 0)
        slots = max(1, math.floor(allowed_s / SLOT_S + _ROUNDING_SLOTS))
        room_bytes = min(headers.largest_packet_bytes, round(slots * SLOT_S * bit_s) // 8) - headers.packet_bytes
        parts = []
        if force:
            parts.append(queue.take("force", force[0].size_bytes, now_s))
            room_bytes -= parts[0].size_bytes
        # Where a slot is too short for the headers, a packet still has to carry something.
        while audio and (not parts or audio[0].size_bytes + headers.audio_bytes <= room_bytes):
            parts.append(queue.take("audio", audio[0].size_bytes, now_s))
            room_bytes -= parts[-1].size_bytes + headers.audio_bytes
        while video and (not parts or headers.video_bytes < room_bytes):
            parts.append(queue.take("video", max(1, room_bytes - headers.video_bytes), now_s))
            room_bytes -= parts[-1].size_bytes + headers.video_bytes
        return parts
