"""What travels through the chain: a camera's shot, a coded frame, a message, and the packets that carry messages."""

import math
from dataclasses import dataclass
from typing import Literal

from critfps.skipper.decisions import Kind

Stream = Literal["force", "audio", "video"]


@dataclass(frozen=True, slots=True, kw_only=True)
class CapturedFrame:
    """One frame of the camera, without its pixels. `kind` is the skipper's decision."""

    tick: int
    time_s: float
    kind: Kind
    smooth_hz: float
    """The critical rate, rounded up as the skipper rounds it."""


@dataclass(frozen=True, slots=True, kw_only=True)
class EncodedFrame:
    """A coded shot. `number` counts the coded frames, so a gap in it is a loss."""

    number: int
    shot: CapturedFrame
    data: bytes
    is_intra: bool
    is_key: bool
    raw_wait_s: float


@dataclass(slots=True, eq=False)
class Message:
    """A force sample, an audio frame or a video frame, on its way from the packet queue to the receiver."""

    stream: Stream
    size_bytes: int
    queued_s: float
    frame: EncodedFrame | None = None
    started_s: float = math.nan
    arrived_s: float = math.nan
    sent_bytes: int = 0
    received_bytes: int = 0


@dataclass(frozen=True, slots=True)
class Fragment:
    message: Message
    size_bytes: int
    is_last: bool


@dataclass(frozen=True, slots=True, kw_only=True)
class Packet:
    sequence: int
    size_bytes: int
    sent_s: float
    parts: list[Fragment]


@dataclass(frozen=True, kw_only=True)
class Headers:
    """Çizmeci's packet layout: 42 bytes for UDP, IP and Ethernet and 3 of his own, then a header for each part."""

    largest_packet_bytes: int = 1500
    packet_bytes: int = 45
    video_bytes: int = 8
    audio_bytes: int = 7

    def part_bytes(self, stream: Stream) -> int:
        return {"video": self.video_bytes, "audio": self.audio_bytes, "force": 0}[stream]

    def packet_count(self, video_bytes: int) -> int:
        return math.ceil(video_bytes / (self.largest_packet_bytes - self.packet_bytes - self.video_bytes))

    def wire_bits(self, video_bytes: int) -> int:
        """What a frame costs on the link, in packets of its own."""
        return 8 * (video_bytes + self.packet_count(video_bytes) * (self.packet_bytes + self.video_bytes))

    def video_bits(self, wire_bits: float) -> float:
        """The largest frame that costs no more than `wire_bits`."""
        if math.isinf(wire_bits):
            return wire_bits
        packets = math.ceil(wire_bits / 8 / self.largest_packet_bytes)
        return max(0.0, wire_bits - 8 * packets * (self.packet_bytes + self.video_bytes))
