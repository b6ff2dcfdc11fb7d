"""Write the sent frames as variable-frame-rate video, with the source's audio, to a file or to standard output."""

from __future__ import annotations

import contextlib
import itertools
import struct
import sys
from collections import deque
from collections.abc import Iterable
from fractions import Fraction
from pathlib import Path
from typing import Any

import av
from av.container import OutputContainer

from critfps.video.audio import AudioCopier
from critfps.video.clip import Clip
from critfps.video.containers import STANDARD_STREAM, replace_surrogates
from critfps.video.decoding import ClipDecoder
from critfps.video.encoding import ClipEncoder, EncoderSettings, lost_picture_properties
from critfps.video.pipes import is_closed_pipe, unbuffered

LIVE_OPTIONS = {"cluster_size_limit": "0", "flush_packets": "1", "max_interleave_delta": "1"}
"""Matroska options: each packet gets a cluster of its own, and waits only for the next packet of any track."""
_MAX_LIVE_SHORTFALL_S = 0.05  # a live stream that would end earlier than this before its source gets a closing frame
_FILLER_NAL = b"\x00\x00\x00\x01\x0c critfps nudge"  # H.264's filler data, with a marker to recognise it by
_MAX_FILLER_CLUSTER_BYTES = 100  # a filler packet with its cluster's header is shorter than this
_MATROSKA_TIME_BASE = Fraction(1, 1000)
_FIRST_FAKE_DTS = -(2**40)  # FFmpeg requires DTS <= PTS, and counting up from here keeps that for years


class VideoWriter:
    """Encodes and muxes frames. `lost_properties` names what the source has and the output lacks.

    `start` is the first frame with its time. The path "-" writes Matroska to standard output. `stack` closes the file.
    """

    def __init__(
        self,
        path: Path,
        clip: Clip,
        decoder: ClipDecoder,
        settings: EncoderSettings,
        start: tuple[float, av.VideoFrame],
        stack: contextlib.ExitStack,
    ) -> None:
        self._stdout = _StdoutFile() if path == STANDARD_STREAM else None
        container = self._open_container(path, is_live=settings.is_live)
        self._container, self._clip, self._decoder = stack.enter_context(container), clip, decoder
        container.metadata.update(title=clip.title, comment=settings.comment)
        self._is_live = settings.is_live
        start_s, first = start
        self._origin_s = min(start_s, _origin_s(clip, decoder))
        self._time_s = start_s - self._origin_s
        self._stream = _add_video_stream(container, clip, settings, first)
        self.encoder = ClipEncoder(clip, settings, first, self._stream.codec_context)
        self._write_packet = LiveMuxer(container).mux if settings.is_live else container.mux
        self.audio = AudioCopier(container, self._write_packet, decoder.timestamps, self._origin_s)
        self.lost_properties = lost_picture_properties(first, settings) + self._copy_audio_and_chapters()
        self._delayed: deque[tuple[av.VideoFrame, float]] = deque()
        self._durations: dict[int, int] = {}  # by PTS, of the frames that are in the encoder
        self._period_ticks = max(1, round(1 / clip.capture_hz / clip.time_base))
        self._first_pts, self._last_pts = self.encoder.next_pts(self._time_s), -1
        self._packet_count = self._dts = 0
        with self.encoder.translating_errors():
            container.start_encoding()

    @property
    def is_output_closed(self) -> bool:
        """Whether the program that was reading standard output has closed it."""
        return self._stdout is not None and self._stdout.is_closed

    def copy_audio(self) -> None:
        if self.audio.tracks:
            with self.encoder.translating_errors():
                self.audio.copy_packets(self._decoder.audio_packets)

    def write(self, frame: av.VideoFrame, time_s: float) -> None:
        """A file's frames are delayed by two, because its last two must not be B frames. A live frame cannot wait."""
        self._time_s = time_s - self._origin_s
        self._delayed.append((frame, self._time_s))
        if self._is_live or len(self._delayed) > 2:
            self._encode_oldest(end_s=self._time_s + 1 / self._clip.capture_hz)

    def finish(self, last: av.VideoFrame, end_s: float) -> None:
        """Make the output last until `end_s`. `last` is the source's last frame, whether it was sent or not."""
        closing_s = end_s - 1 / self._clip.capture_hz
        if self._is_live and closing_s - self._origin_s - self._time_s > _MAX_LIVE_SHORTFALL_S:
            self.write(last, closing_s)
        while self._delayed:
            self._encode_oldest(end_s=end_s - self._origin_s, is_ending=True)
        self._mux(self.encoder.flush())
        self.copy_audio()
        with self.encoder.translating_errors():
            self.audio.finish()

    def _open_container(self, path: Path, *, is_live: bool) -> OutputContainer:
        if self._stdout:
            return av.open(self._stdout, "w", format="matroska", container_options=LIVE_OPTIONS if is_live else {})
        return av.open(str(path.absolute()), "w")

    def _encode_oldest(self, *, end_s: float, is_ending: bool = False) -> None:
        """Encode the oldest delayed frame. It lasts until the next one, or else until `end_s`."""
        frame, time_s = self._delayed.popleft()
        pts = self.encoder.next_pts(time_s)
        self._durations[pts] = max(1, self.encoder.next_pts(self._delayed[0][1] if self._delayed else end_s) - pts)
        if is_ending and not self._delayed:
            self._last_pts = pts
        self._mux(self.encoder.encode(frame, time_s, forbids_b_frame=is_ending))

    def _adjusted_dts(self, packet: av.Packet[Any]) -> int:
        """An MP4 track's length is the sum of its DTS steps, and B frames make the DTS lag by two frames.

        So the length is right only if the first and the last packet have the same lag.
        """
        if self._packet_count < 2:
            return self._first_pts - (2 - self._packet_count) * self._period_ticks
        if packet.pts == self._last_pts:
            return max(self._dts + 1, self._last_pts - 2 * self._period_ticks)
        return packet.dts or 0

    def _mux(self, packets: Iterable[av.Packet[Any]]) -> None:
        for packet in packets:
            pts = packet.pts or 0
            packet.stream, packet.duration = self._stream, self._durations.pop(pts)
            if not self._is_live:
                packet.dts = self._dts = self._adjusted_dts(packet)
                self._packet_count += 1
            with self.encoder.translating_errors():
                self._write_packet(packet)

    def _copy_audio_and_chapters(self) -> list[str]:
        """Add the audio tracks and the chapters, and return the names of the tracks that are lost."""
        source = self._decoder.container
        if source is None:
            return []
        stream_types = [stream.type for stream in source.streams]
        stream_types.remove("video")
        names = {"video": "further video tracks", "subtitle": "subtitles", "attachment": "attachments"}
        lost_properties = sorted({names.get(kind, "data tracks") for kind in stream_types if kind != "audio"})
        if self._clip.is_retimed:
            timed_parts = {"audio": "audio" in stream_types, "chapters": bool(source.chapters())}
            return lost_properties + [
                f"{name} (the clip is retimed)" for name, is_there in timed_parts.items() if is_there
            ]
        chapters = source.chapters()
        for chapter in chapters:
            chapter["metadata"] = {
                replace_surrogates(key): replace_surrogates(text) for key, text in chapter["metadata"].items()
            }
        self._container.set_chapters(chapters)
        return lost_properties + self.audio.add_tracks(source)


def _add_video_stream(
    container: OutputContainer, clip: Clip, settings: EncoderSettings, first: av.VideoFrame
) -> av.VideoStream:
    stream: av.VideoStream = container.add_stream(settings.library, time_base=clip.time_base)
    if settings.codec == "hevc" and container.format.name != "matroska":
        stream.codec_context.codec_tag = "hvc1"  # Apple's players take no other
    if matrix := first.side_data.get("DISPLAYMATRIX"):  # rotation and mirroring
        stream.set_display_matrix(struct.unpack("9i", bytes(matrix)))
    return stream


def _origin_s(clip: Clip, decoder: ClipDecoder) -> float:
    """The time that becomes 0. An MPEG stream's clock starts anywhere, which in another format is a long blank."""
    source = decoder.container
    if source is None or source.format.name not in ("mpegts", "mpeg"):
        return 0
    return (source.start_time or 0) / av.time_base * clip.stored_hz / clip.capture_hz


class _StdoutFile:
    """A file object for FFmpeg that drops `LiveMuxer`'s filler packets. `is_closed` says that the reader has gone."""

    def __init__(self) -> None:
        self._file, self.is_closed = unbuffered(sys.stdout.buffer), False

    def write(self, data: bytes) -> int:
        is_filler = len(data) < _MAX_FILLER_CLUSTER_BYTES and _FILLER_NAL[4:] in data
        unwritten = memoryview(b"" if is_filler or self.is_closed else data)
        try:
            while unwritten:
                unwritten = unwritten[self._file.write(unwritten) or 0 :]
        except Exception as error:
            self.is_closed = True  # also after an abort, when the trailer must not wait for a player that has stalled
            if not is_closed_pipe(error):
                raise
        return len(data)


class LiveMuxer:
    """Writes packets in the order given, and each video packet before `mux` returns.

    FFmpeg interleaves by DTS, which Matroska does not store. So each packet gets a counter as its DTS. FFmpeg still
    buffers one packet for interleaving and one in the open cluster. Two filler packets push each video packet out.
    """

    def __init__(self, container: OutputContainer) -> None:
        self._container, self._fake_dts = container, itertools.count(_FIRST_FAKE_DTS)

    def mux(self, packet: av.Packet[Any]) -> None:
        scale, stream = packet.time_base / _MATROSKA_TIME_BASE, packet.stream
        pts, packet.duration = round((packet.pts or 0) * scale), round((packet.duration or 0) * scale)
        fillers: list[av.Packet[Any]] = (
            [av.Packet(_FILLER_NAL), av.Packet(_FILLER_NAL)] if stream.type == "video" else []
        )
        for each in (packet, *fillers):
            each.stream, each.time_base, each.pts, each.dts = stream, _MATROSKA_TIME_BASE, pts, next(self._fake_dts)
            self._container.mux(each)
