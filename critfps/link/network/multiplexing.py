"""The sender's packet queue, and the multiplexers that packetise and pace its force, audio and video."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import get_args

from critfps.link.event_loop import EventLoop, LoopCallback
from critfps.link.network.channel import Channel
from critfps.link.packets import Fragment, Message, Packet, PacketLayout, StreamKind

SLOT_S = 0.001
_SLOT_OFFSET_S = 1e-9  # a slot begins just after the force sample of the same millisecond is taken
_ROUNDING_SLOTS = 1e-4  # this only absorbs floating-point error


class PacketQueue:
    """First in, first out within each stream. A message is dropped if `limit_bytes` of its stream are waiting."""

    def __init__(self, layout: PacketLayout, limit_bytes: float) -> None:
        self.layout = layout
        self.waiting: dict[StreamKind, deque[Message]] = {stream: deque() for stream in get_args(StreamKind)}
        self.waiting_bytes = dict.fromkeys(self.waiting, 0)
        """With the headers that the messages would need in packets of their own."""
        self.last_sent_sequence = -1
        self._limit_bytes, self._sequence = limit_bytes, 0

    def put(self, message: Message) -> bool:
        """Return False if the frame is refused, and the sender must send a newer one. A dropped one returns True."""
        if self.waiting_bytes[message.stream] < self._limit_bytes:
            self.waiting[message.stream].append(message)
            self.waiting_bytes[message.stream] += self._wire_bytes(message)
        else:  # the gap in the sequence numbers shows the loss
            self._sequence += self.layout.packet_count(message.size_bytes)
        return True

    def take(self, stream: StreamKind, room_bytes: int, now_s: float) -> Fragment:
        """Cut up to `room_bytes` from the stream's oldest message."""
        message = self.waiting[stream][0]
        if not message.sent_bytes:
            message.started_s = now_s
        size_bytes = min(room_bytes, message.size_bytes - message.sent_bytes)
        self.waiting_bytes[stream] -= self._wire_bytes(message)
        message.sent_bytes += size_bytes
        self.waiting_bytes[stream] += self._wire_bytes(message)
        if is_last := message.sent_bytes == message.size_bytes:
            self.waiting[stream].popleft()
        return Fragment(message, size_bytes, is_last)

    def build_packet(self, fragments: list[Fragment], now_s: float) -> Packet:
        size_bytes = sum(
            fragment.size_bytes + self.layout.fragment_header_bytes(fragment.message.stream) for fragment in fragments
        )
        self.last_sent_sequence, self._sequence = self._sequence, self._sequence + 1
        return Packet(
            sequence=self.last_sent_sequence,
            size_bytes=self.layout.packet_header_bytes + size_bytes,
            sent_s=now_s,
            fragments=fragments,
        )

    def retain_video(self, messages: list[Message]) -> None:
        """Keep only these of the waiting video frames."""
        self.waiting["video"] = deque(messages)
        self.waiting_bytes["video"] = sum(map(self._wire_bytes, messages))

    def _wire_bytes(self, message: Message) -> int:
        return self.layout.wire_bits(message.size_bytes - message.sent_bytes) // 8


class PreemptiveQueue(PacketQueue):
    """Bachhuber's rule: a key frame deletes the regular frames that wait, and is refused while another key waits.

    A frame that has begun to leave is finished.
    """

    def put(self, message: Message) -> bool:
        if message.frame is None or not message.frame.is_key:
            return super().put(message)
        video = self.waiting["video"]
        if any(each.frame and each.frame.is_key and not each.sent_bytes for each in video):
            return False
        self.retain_video([*(each for each in video if each.sent_bytes), message])
        return True


def force_buffer_s(bit_s: float) -> float:
    """Çizmeci's T: the time that a packet of 1500 bytes takes, rounded up to 5 ms."""
    return 5 * max(1, math.ceil(round(12e6 / bit_s) / 5)) * SLOT_S


@dataclass
class Multiplexer:
    """First in, first out: each message travels in packets of its own, so force waits behind a whole frame.

    Packets leave at the rate that `pacing_bit_s` gives. Where it gives None, the sender is at the bottleneck,
    and hands over a packet whenever the link is free.
    """

    loop: EventLoop
    queue: PacketQueue
    channel: Channel
    pacing_bit_s: Callable[[], float | None]

    def __post_init__(self) -> None:
        self.on_video_drained: LoopCallback = lambda: None
        """Called when the last waiting frame has left the queue."""
        self._is_sending = False

    def put(self, message: Message) -> bool:
        """Queue the message, and return the result of `PacketQueue.put`."""
        is_accepted = self.queue.put(message)
        if not self._is_sending:
            self._is_sending = True
            self.loop.call_at(self._next_start_s(self.loop.now_s), self._send)
        return is_accepted

    def _send(self) -> None:
        if not any(self.queue.waiting.values()):
            self._is_sending = False
            return
        now_s, pacing_bit_s = self.loop.now_s, self.pacing_bit_s()
        packet = self.queue.build_packet(self._next_fragments(), now_s)
        self.channel.send(packet)
        free_s = self.channel.busy_until_s if pacing_bit_s is None else now_s + 8 * packet.size_bytes / pacing_bit_s
        self.loop.call_at(self._next_start_s(free_s), self._send)
        if not self.queue.waiting["video"]:
            self.on_video_drained()

    def _next_start_s(self, free_s: float) -> float:
        return free_s

    def _next_fragments(self) -> list[Fragment]:
        layout = self.queue.layout
        stream = min((each[0] for each in self.queue.waiting.values() if each), key=lambda m: m.queued_s).stream
        room_bytes = layout.mtu_bytes - layout.packet_header_bytes - layout.fragment_header_bytes(stream)
        return [self.queue.take(stream, room_bytes, self.loop.now_s)]


@dataclass
class SlotMultiplexer(Multiplexer):
    """Çizmeci's scheme: packets start on 1 ms slots, and none takes longer than the oldest force sample may wait."""

    buffer_s: float | None

    def _bit_s(self) -> float:
        capacity = self.channel.capacity
        return self.pacing_bit_s() or capacity.bit_s(self.loop.now_s) or capacity.mean_bit_s

    def _next_start_s(self, free_s: float) -> float:
        if self._bit_s() * SLOT_S > 8 * self.queue.layout.mtu_bytes:
            return free_s  # one packet a slot would leave so fast a link idle
        return math.ceil(free_s / SLOT_S - _ROUNDING_SLOTS) * SLOT_S + _SLOT_OFFSET_S

    def _next_fragments(self) -> list[Fragment]:
        queue, layout, now_s, bit_s = self.queue, self.queue.layout, self.loop.now_s, self._bit_s()
        force, audio, video = (queue.waiting[stream] for stream in ("force", "audio", "video"))
        allowed_s = (self.buffer_s or force_buffer_s(bit_s)) - (now_s - force[0].queued_s if force else 0)
        slots = max(1, math.floor(allowed_s / SLOT_S + _ROUNDING_SLOTS))
        room_bytes = min(layout.mtu_bytes, round(slots * SLOT_S * bit_s) // 8) - layout.packet_header_bytes
        fragments = []
        if force:
            fragments.append(queue.take("force", force[0].size_bytes, now_s))
            room_bytes -= fragments[0].size_bytes
        # Where a slot is too short for the headers, a packet still has to carry something.
        while audio and (not fragments or audio[0].size_bytes + layout.audio_header_bytes <= room_bytes):
            fragments.append(queue.take("audio", audio[0].size_bytes, now_s))
            room_bytes -= fragments[-1].size_bytes + layout.audio_header_bytes
        while video and (not fragments or layout.video_header_bytes < room_bytes):
            fragments.append(queue.take("video", max(1, room_bytes - layout.video_header_bytes), now_s))
            room_bytes -= fragments[-1].size_bytes + layout.video_header_bytes
        return fragments
