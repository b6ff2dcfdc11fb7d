"""The sender's packet queue, in which coded frames, audio and force wait for the link."""

from collections import deque
from typing import get_args

from critfps.link.packets import Headers, Message, Packet, Part, Stream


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

    def take(self, stream: Stream, room_bytes: int, now_s: float) -> Part:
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
        return Part(message, size_bytes, is_last)

    def packet_of(self, parts: list[Part], now_s: float) -> Packet:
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
