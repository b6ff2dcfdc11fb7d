"""Copying audio tracks, packet for packet."""

from __future__ import annotations

import io
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import av
from av.audio.stream import AudioStream
from av.container import InputContainer, OutputContainer
from av.stream import Stream

from critfps.video.containers import readable
from critfps.video.timestamps import WILD_RUN, TimestampCorrector

_AAC_RATES_HZ = (96000, 88200, 64000, 48000, 44100, 32000, 24000, 22050, 16000, 12000, 11025, 8000, 7350)
_LEAST_JUMP_S = 0.05  # packets can be very short, and their stamps stray by more than a few of them


@dataclass
class _Track:
    stream: Stream
    usual_step_s: float
    """For packets that state no duration, as the first of a piped transport stream do not."""
    clock: TimestampCorrector = field(default_factory=lambda: TimestampCorrector(least_jump_s=_LEAST_JUMP_S))
    held: deque[av.Packet[Any]] = field(default_factory=deque)
    """A packet whose stamp leaps waits for the next few, which show whether the stamp is wild."""
    step_s: float = 0
    last_tick: int | None = None


class AudioCopy:
    """Copies nothing until tracks are added. `clock` is the video's, and its `origin_s` is the output's time 0."""

    def __init__(
        self, output: OutputContainer, mux: Callable[[av.Packet[Any]], None], clock: TimestampCorrector, origin_s: float
    ) -> None:
        self._output, self._put, self._clock, self._origin_s = output, mux, clock, origin_s
        self.tracks: dict[int, _Track] = {}

    def add_tracks(self, source: InputContainer) -> list[str]:
        """Add the tracks that the output can hold, and return the names of the others."""
        losses = []
        for stream in source.streams.audio:
            if _fits(stream, self._output.format.name):
                copy = self._output.add_stream_from_template(stream)
                copy.metadata.update(
                    {key: readable(text) for key, text in stream.metadata.items() if key in ("language", "title")}
                )
                context = stream.codec_context
                if context.name == "aac" and not context.extradata:
                    copy.codec_context.extradata = _aac_header(stream)
                self.tracks[stream.index] = _Track(
                    copy, context.frame_size / context.sample_rate if context.sample_rate else 0
                )
            else:
                codec = stream.codec_context.name if stream.codec_context else "an unknown format"
                losses.append(f"an audio track that this kind of file cannot hold ({codec})")
        return losses

    def take(self, packets: deque[av.Packet[Any]]) -> None:
        while packets:
            packet = packets.popleft()
            if track := self.tracks.get(packet.stream.index):
                track.held.append(packet)
                self._release(track, look_ahead=WILD_RUN)

    def finish(self) -> None:
        for track in self.tracks.values():
            self._release(track, look_ahead=0)

    def _release(self, track: _Track, *, look_ahead: int) -> None:
        while track.held:
            stamp_s, *later_s = map(_stamp_s, track.held)
            if len(later_s) < look_ahead and track.clock.leaps(stamp_s, track.step_s):
                return
            self._mux(track.held.popleft(), track, track.clock.tamed_s(stamp_s, track.step_s, later_s))

    def _mux(self, packet: av.Packet[Any], track: _Track, stamp_s: float | None) -> None:
        tick_s = float(packet.time_base)
        track.clock.keep_with(self._clock)
        tick = round((track.clock.time_s(stamp_s, track.step_s) - self._origin_s) / tick_s)
        track.step_s = (packet.duration or 0) * tick_s or track.usual_step_s or tick_s
        # An MP4 file that was cut may hide sound before its start. Matroska cannot, and would delay the picture.
        if self._output.format.name == "matroska" and (tick + 1) * tick_s + track.step_s < 0:
            return
        track.last_tick = tick if track.last_tick is None else max(tick, track.last_tick + 1)
        packet.pts = packet.dts = track.last_tick
        packet.stream = track.stream
        self._put(packet)


def _stamp_s(packet: av.Packet[Any]) -> float | None:
    return None if packet.pts is None else float(packet.pts * packet.time_base)


def _aac_header(stream: AudioStream) -> bytes | None:
    """A transport stream describes AAC in every packet. Matroska in a pipe needs to know it in advance."""
    context = stream.codec_context
    profile = context.profile or "LC"
    rate_hz = context.sample_rate // 2 if profile.startswith("HE") else context.sample_rate
    if rate_hz not in _AAC_RATES_HZ:
        return None
    kind, channels = 1 if profile == "Main" else 2, 1 if profile == "HE-AACv2" else min(context.channels, 7)
    return (kind << 11 | _AAC_RATES_HZ.index(rate_hz) << 7 | channels << 3).to_bytes(2)


def _fits(stream: Stream, format_name: str) -> bool:
    """Some muxers refuse a codec only when they write their header, so one is written for a trial."""
    try:
        with av.open(io.BytesIO(), "w", format=format_name) as trial:
            trial.add_stream_from_template(stream)
            trial.start_encoding()
    except (ValueError, av.FFmpegError):
        return False
    return stream.codec_context is not None
