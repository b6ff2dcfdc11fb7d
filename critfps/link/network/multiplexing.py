"""Turning the waiting force, audio and video into packets, and deciding when each packet leaves."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import get_args

from critfps.link.event_loop import Action, Loop
from critfps.link.network.channel import Channel
from critfps.link.packets import Fragment, Headers, Message, Packet, Stream

SLOT_S = 0.001
_JUST_AFTER_S = 1e-9  # a slot begins just after the force sample of the same millisecond is taken
_ROUNDING_SLOTS = 1e-4


class PacketQueue:
    """First in, first out within each stream. A message that finds `limit_bytes` of its stream waiting is lost."""

    def __init__(self, headers: Headers, limit_bytes: float) -> None:
        self.headers = headers
        self.waiting: dict[Stream, deque[Message]] = {stream: deque() for stream in get_args(Stream)}
        self.waiting_bytes = dict.fromkeys(self.waiting, 0)
        """With the headers that the messages would need in packets of their own."""
        self.last_sent_sequence = -1
        self._limit_bytes, self._sequence = limit_bytes, 0

    def put(self, message: Message) -> bool:
        """Returns False if the sender should offer the picture again. A loss is not reported to it."""
        if self.waiting_bytes[message.stream] < self._limit_bytes:
            self.waiting[message.stream].append(message)
            self.waiting_bytes[message.stream] += self._cost_bytes(message)
        else:  # the receiver finds the loss by the numbers that are missing
            self._sequence += self.headers.packet_count(message.size_bytes)
        return True

    def take(self, stream: Stream, room_bytes: int, now_s: float) -> Fragment:
        """Cut up to `room_bytes` from the stream's oldest message."""
        message = self.waiting[stream][0]
        if not message.sent_bytes:
            message.started_s = now_s
        size_bytes = min(room_bytes, message.size_bytes - message.sent_bytes)
        self.waiting_bytes[stream] -= self._cost_bytes(message)
        message.sent_bytes += size_bytes
        self.waiting_bytes[stream] += self._cost_bytes(message)
        if is_last := message.sent_bytes == message.size_bytes:
            self.waiting[stream].popleft()
        return Fragment(message, size_bytes, is_last)

    def packet_of(self, parts: list[Fragment], now_s: float) -> Packet:
        size_bytes = sum(part.size_bytes + self.headers.part_bytes(part.message.stream) for part in parts)
        self.last_sent_sequence, self._sequence = self._sequence, self._sequence + 1
        return Packet(
            sequence=self.last_sent_sequence,
            size_bytes=self.headers.packet_bytes + size_bytes,
            sent_s=now_s,
            parts=parts,
        )

    def keep_video(self, kept: list[Message]) -> None:
        """Delete every other waiting frame."""
        self.waiting["video"] = deque(kept)
        self.waiting_bytes["video"] = sum(map(self._cost_bytes, kept))

    def _cost_bytes(self, message: Message) -> int:
        return self.headers.wire_bits(message.size_bytes - message.sent_bytes) // 8


class PreemptingQueue(PacketQueue):
    """Bachhuber's rule: a key frame deletes the regular frames that wait, and is refused while another key waits.

    A frame that has begun to leave is finished.
    """

    def put(self, message: Message) -> bool:
        if message.frame is None or not message.frame.is_key:
            return super().put(message)
        video = self.waiting["video"]
        if any(each.frame and each.frame.is_key and not each.sent_bytes for each in video):
            return False
        self.keep_video([*(each for each in video if each.sent_bytes), message])
        return True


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

    def _parts(self) -> list[Fragment]:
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

    def _parts(self) -> list[Fragment]:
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
