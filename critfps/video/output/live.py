"""Matroska on standard output, and how to make FFmpeg let go of a picture at once."""

from __future__ import annotations

import itertools
import sys
from fractions import Fraction
from typing import Any

import av
from av.container import OutputContainer

from critfps.video.pipes import is_closed_pipe, unbuffered

LIVE_OPTIONS = {"cluster_size_limit": "0", "flush_packets": "1", "max_interleave_delta": "1"}
"""Each packet gets a cluster of its own, and waits only for the next packet of any track."""
_NUDGE = b"\x00\x00\x00\x01\x0c critfps nudge"
_NUDGE_CLUSTER_BYTES = 100  # a nudge with its cluster's header is shorter than this
_MATROSKA_TICK_S = Fraction(1, 1000)
_FIRST_TURN = -(2**40)  # FFmpeg wants no packet decoded after it is shown, and this lasts for years


class StandardOutput:
    """A file for FFmpeg, which drops the clusters of nudges. `is_closed` says that nobody is listening."""

    def __init__(self) -> None:
        self._file, self.is_closed = unbuffered(sys.stdout.buffer), False

    def write(self, data: bytes) -> int:
        is_nudge = len(data) < _NUDGE_CLUSTER_BYTES and _NUDGE[4:] in data
        unwritten = memoryview(b"" if is_nudge or self.is_closed else data)
        try:
            while unwritten:
                unwritten = unwritten[self._file.write(unwritten) or 0 :]
        except Exception as error:
            self.is_closed = True  # also after an abort, when the trailer must not wait for a player that has stalled
            if not is_closed_pipe(error):
                raise
        return len(data)


class LiveMuxer:
    """Writes packets in the order given, and each picture before it returns.

    FFmpeg sorts packets by their time of decoding, which Matroska does not store. So each gets its turn as that time.
    FFmpeg still holds one packet to sort it, and one in an open cluster. So two nudges follow each picture.
    """

    def __init__(self, container: OutputContainer) -> None:
        self._container, self._turns = container, itertools.count(_FIRST_TURN)

    def mux(self, packet: av.Packet[Any]) -> None:
        scale, stream = packet.time_base / _MATROSKA_TICK_S, packet.stream
        tick, packet.duration = round((packet.pts or 0) * scale), round((packet.duration or 0) * scale)
        nudges: list[av.Packet[Any]] = [av.Packet(_NUDGE), av.Packet(_NUDGE)] if stream.type == "video" else []
        for each in (packet, *nudges):
            each.stream, each.time_base, each.pts, each.dts = stream, _MATROSKA_TICK_S, tick, next(self._turns)
            self._container.mux(each)
