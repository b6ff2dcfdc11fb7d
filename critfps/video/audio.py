"""Copy audio tracks without re-encoding, with their timestamps corrected in sync with the video."""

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

from critfps.video.containers import replace_surrogates
from critfps.video.timestamps import LOOKAHEAD, TimestampCorrector

_AAC_RATES_HZ = (96000, 88200, 64000, 48000, 44100, 32000, 24000, 22050, 16000, 12000, 11025, 8000, 7350)
_MIN_DISCONTINUITY_S = 0.05  # packets can be very short, and their PTS jitter by more than a few packets


@dataclass
class _AudioTrack:
    stream: Stream
    default_duration_s: float
    """For packets that state no duration, as the first of a piped transport stream do not."""
    timestamps: TimestampCorrector = field(
        default_factory=lambda: TimestampCorrector(min_discontinuity_s=_MIN_DISCONTINUITY_S)
    )
    lookahead: deque[av.Packet[Any]] = field(default_factory=deque)
    """A packet whose PTS jumps ahead waits for the next few, which show whether it is an outlier."""
    last_duration_s: float = 0
    last_pts: int | None = None


class AudioCopier:
    """Copies nothing until tracks are added. `origin_s` is the video's time that becomes the output's time 0."""

    def __init__(
        self,
        output: OutputContainer,
        mux: Callable[[av.Packet[Any]], None],
        video_timestamps: TimestampCorrector,
        origin_s: float,
    ) -> None:
        self._output, self._write_packet = output, mux
        self._video_timestamps, self._origin_s = video_timestamps, origin_s
        self.tracks: dict[int, _AudioTrack] = {}

    def add_tracks(self, source: InputContainer) -> list[str]:
        """Add the tracks that the output can hold, and return the names of the others."""
        lost_properties = []
        for stream in source.streams.audio:
            if _can_mux(stream, self._output.format.name):
                self.tracks[stream.index] = self._new_track(stream)
            else:
                codec = stream.codec_context.name if stream.codec_context else "an unknown format"
                lost_properties.append(f"an audio track that this kind of file cannot hold ({codec})")
        return lost_properties

    def copy_packets(self, packets: deque[av.Packet[Any]]) -> None:
        while packets:
            packet = packets.popleft()
            if track := self.tracks.get(packet.stream.index):
                track.lookahead.append(packet)
                self._drain(track, min_lookahead=LOOKAHEAD)

    def finish(self) -> None:
        for track in self.tracks.values():
            self._drain(track, min_lookahead=0)

    def _new_track(self, stream: AudioStream) -> _AudioTrack:
        copy, context = self._output.add_stream_from_template(stream), stream.codec_context
        for key, text in stream.metadata.items():
            if key in ("language", "title"):
                copy.metadata[key] = replace_surrogates(text)
        if context.name == "aac" and not context.extradata:
            copy.codec_context.extradata = _audio_specific_config(stream)
        return _AudioTrack(copy, context.frame_size / context.sample_rate if context.sample_rate else 0)

    def _drain(self, track: _AudioTrack, *, min_lookahead: int) -> None:
        while track.lookahead:
            pts_s, *later_s = map(_pts_s, track.lookahead)
            if len(later_s) < min_lookahead and track.timestamps.jumps_ahead(pts_s, track.last_duration_s):
                return
            pts_s = track.timestamps.without_outlier_s(pts_s, track.last_duration_s, later_s)
            self._mux(track.lookahead.popleft(), track, pts_s)

    def _mux(self, packet: av.Packet[Any], track: _AudioTrack, pts_s: float | None) -> None:
        time_base_s = float(packet.time_base)
        track.timestamps.sync_with(self._video_timestamps)
        pts = round((track.timestamps.next_time_s(pts_s, track.last_duration_s) - self._origin_s) / time_base_s)
        track.last_duration_s = (packet.duration or 0) * time_base_s or track.default_duration_s or time_base_s
        # An MP4 edit list may hide sound before the start. Matroska cannot, and would delay the picture.
        if self._output.format.name == "matroska" and (pts + 1) * time_base_s + track.last_duration_s < 0:
            return
        track.last_pts = pts if track.last_pts is None else max(pts, track.last_pts + 1)
        packet.pts = packet.dts = track.last_pts
        packet.stream = track.stream
        self._write_packet(packet)


def _pts_s(packet: av.Packet[Any]) -> float | None:
    return None if packet.pts is None else float(packet.pts * packet.time_base)


def _audio_specific_config(stream: AudioStream) -> bytes | None:
    """AAC's AudioSpecificConfig. MPEG-TS has only a header in each packet, but piped Matroska needs it in advance."""
    context = stream.codec_context
    profile = context.profile or "LC"
    rate_hz = context.sample_rate // 2 if profile.startswith("HE") else context.sample_rate
    if rate_hz not in _AAC_RATES_HZ:
        return None
    object_type = 1 if profile == "Main" else 2
    channels = 1 if profile == "HE-AACv2" else min(context.channels, 7)
    return (object_type << 11 | _AAC_RATES_HZ.index(rate_hz) << 7 | channels << 3).to_bytes(2)


def _can_mux(stream: Stream, format_name: str) -> bool:
    """Whether the format can hold the stream. Some muxers refuse a codec only when they write their header."""
    try:
        with av.open(io.BytesIO(), "w", format=format_name) as container:
            container.add_stream_from_template(stream)
            container.start_encoding()
    except (ValueError, av.FFmpegError):
        return False
    return stream.codec_context is not None
