"""Copying audio tracks, packet for packet."""

from __future__ import annotations

import io
from collections import deque
from dataclasses import dataclass
from typing import Any

import av
from av.audio.stream import AudioStream
from av.container import InputContainer, OutputContainer
from av.stream import Stream

_AAC_RATES_HZ = (96000, 88200, 64000, 48000, 44100, 32000, 24000, 22050, 16000, 12000, 11025, 8000, 7350)


@dataclass
class _Track:
    stream: Stream
    shift_s: float
    last_s: float | None = None
    end_s: float = 0


class AudioCopy:
    """Copies nothing until tracks are added."""

    def __init__(self, output: OutputContainer) -> None:
        self._output = output
        self.tracks: dict[int, _Track] = {}

    def add_tracks(self, source: InputContainer, shift_s: float) -> list[str]:
        """Add the tracks that the output can hold, and return the names of the others. `shift_s` is the video's."""
        losses = []
        for stream in source.streams.audio:
            if _fits(stream, self._output.format.name):
                copy = self._output.add_stream_from_template(stream)
                copy.metadata.update(
                    {key: text for key, text in stream.metadata.items() if key in ("language", "title")}
                )
                if stream.codec_context.name == "aac" and not stream.codec_context.extradata:
                    copy.codec_context.extradata = _aac_header(stream)
                self.tracks[stream.index] = _Track(copy, shift_s)
            else:
                codec = stream.codec_context.name if stream.codec_context else "an unknown format"
                losses.append(f"an audio track that this kind of file cannot hold ({codec})")
        return losses

    def take(self, packets: deque[av.Packet[Any]]) -> None:
        while packets:
            packet = packets.popleft()
            if track := self.tracks.get(packet.stream.index):
                self._mux(packet, track)

    def _mux(self, packet: av.Packet[Any], track: _Track) -> None:
        tick_s = float(packet.time_base)
        time_s = track.end_s if packet.pts is None else packet.pts * tick_s + track.shift_s
        if track.last_s is not None and time_s <= track.last_s:
            if time_s < track.last_s - 0.05:  # a new clock, as where two recordings were joined
                track.shift_s += track.end_s - time_s
            time_s = max(track.end_s, track.last_s + tick_s)
        track.last_s, track.end_s = time_s, time_s + (packet.duration or 0) * tick_s
        packet.pts = packet.dts = round(time_s / tick_s)
        packet.stream = track.stream
        self._output.mux(packet)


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
