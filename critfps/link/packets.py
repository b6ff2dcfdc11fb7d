"""The units of data in the chain: captured frames, encoded frames, messages, and the packets that carry them."""

import math
from dataclasses import dataclass
from typing import Literal

from critfps.skipper.decisions import DecisionKind

StreamKind = Literal["force", "audio", "video"]


@dataclass(frozen=True, slots=True, kw_only=True)
class CapturedFrame:
    """One frame of the camera, without its pixels. `kind` is the skipper's decision."""

    frame_index: int
    time_s: float
    kind: DecisionKind
    quantized_hz: float
    """The critical rate, rounded up as the skipper rounds it."""


@dataclass(frozen=True, slots=True, kw_only=True)
class EncodedFrame:
    """`number` counts the encoded frames, so a gap in it is a loss."""

    number: int
    source: CapturedFrame
    data: bytes
    is_intra: bool
    is_key: bool
    """In the skipper's sense: the frame shows a sudden change. It need not be an intra frame."""
    raw_wait_s: float
    """Its time in the raw queue, before the encoder."""


@dataclass(slots=True, eq=False)
class Message:
    """A force sample, an audio frame or a video frame, on its way from the packet queue to the receiver."""

    stream: StreamKind
    size_bytes: int
    queued_s: float
    frame: EncodedFrame | None = None
    started_s: float = math.nan
    arrived_s: float = math.nan
    sent_bytes: int = 0
    received_bytes: int = 0


@dataclass(frozen=True, slots=True)
class Fragment:
    """The bytes of one message that travel in one packet."""

    message: Message
    size_bytes: int
    is_last: bool


@dataclass(frozen=True, slots=True, kw_only=True)
class Packet:
    sequence: int
    size_bytes: int
    sent_s: float
    fragments: list[Fragment]


@dataclass(frozen=True, kw_only=True)
class PacketLayout:
    """Çizmeci's: a header of 42 bytes for UDP, IP and Ethernet and 3 of his own, then one for each fragment."""

    mtu_bytes: int = 1500
    packet_header_bytes: int = 45
    video_header_bytes: int = 8
    audio_header_bytes: int = 7

    def fragment_header_bytes(self, stream: StreamKind) -> int:
        return {"video": self.video_header_bytes, "audio": self.audio_header_bytes, "force": 0}[stream]

    def packet_count(self, frame_bytes: int) -> int:
        return math.ceil(frame_bytes / (self.mtu_bytes - self.packet_header_bytes - self.video_header_bytes))

    def wire_bits(self, frame_bytes: int) -> int:
        """A frame's size with its headers, in packets of its own."""
        header_bytes = self.packet_header_bytes + self.video_header_bytes
        return 8 * (frame_bytes + self.packet_count(frame_bytes) * header_bytes)

    def payload_bits(self, wire_bits: float) -> float:
        """The largest frame that fits into `wire_bits` with its headers."""
        if math.isinf(wire_bits):
            return wire_bits
        packets = math.ceil(wire_bits / 8 / self.mtu_bytes)
        return max(0.0, wire_bits - 8 * packets * (self.packet_header_bytes + self.video_header_bytes))
