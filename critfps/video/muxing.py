"""Writing the sent frames, each at its own time, to a file or to standard output."""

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

from critfps.video.audio import AudioCopy
from critfps.video.clip import Clip
from critfps.video.containers import STANDARD_STREAM, readable
from critfps.video.decoding import Reel
from critfps.video.encoding import ClipEncoder, EncoderSettings, picture_losses
from critfps.video.pipes import is_closed_pipe, unbuffered

_LIVE_SHORTFALL_S = 0.05

LIVE_OPTIONS = {"cluster_size_limit": "0", "flush_packets": "1", "max_interleave_delta": "1"}
"""Each packet gets a cluster of its own, and waits only for the next packet of any track."""
_NUDGE = b"\x00\x00\x00\x01\x0c critfps nudge"
_NUDGE_CLUSTER_BYTES = 100  # a nudge with its cluster's header is shorter than this
_MATROSKA_TICK_S = Fraction(1, 1000)
_FIRST_TURN = -(2**40)  # FFmpeg wants no packet decoded after it is shown, and this lasts for years


class Writer:
    """Takes the sent frames in order. `losses` names what the source has and the output lacks.

    `start` is the first frame with its time. The path "-" writes Matroska to standard output. `stack` closes the file.
    """

    def __init__(
        self,
        path: Path,
        clip: Clip,
        reel: Reel,
        settings: EncoderSettings,
        start: tuple[float, av.VideoFrame],
        stack: contextlib.ExitStack,
    ) -> None:
        self._pipe = StandardOutput() if path == STANDARD_STREAM else None
        if self._pipe:
            options = LIVE_OPTIONS if settings.is_live else {}
            container = av.open(self._pipe, "w", format="matroska", container_options=options)
        else:
            container = av.open(str(path.absolute()), "w")
        self._container, self._clip, self._reel = stack.enter_context(container), clip, reel
        container.metadata.update(title=clip.title, comment=settings.comment)
        self._is_live, (start_s, first) = settings.is_live, start
        self._origin_s = min(start_s, _origin_s(clip, reel))
        self._time_s = start_s - self._origin_s
        stream = container.add_stream(settings.library, time_base=clip.time_base)
        self._stream, self.encoder = stream, ClipEncoder(clip, settings, first, stream.codec_context)
        if settings.codec == "hevc" and container.format.name != "matroska":
            stream.codec_context.codec_tag = "hvc1"  # Apple's players take no other
        if matrix := first.side_data.get("DISPLAYMATRIX"):  # rotation and mirroring
            stream.set_display_matrix(struct.unpack("9i", bytes(matrix)))
        self._put = LiveMuxer(container).mux if settings.is_live else container.mux
        self.audio = AudioCopy(container, self._put, reel.clock, self._origin_s)
        self.losses = picture_losses(first, settings) + self._carry_over()
        self._held: deque[tuple[av.VideoFrame, float]] = deque()
        self._durations: dict[int, int] = {}
        self._period_ticks = max(1, round(1 / clip.capture_hz / clip.time_base))
        self._first_tick, self._last_tick = self.encoder.tick_of(self._time_s), -1
        self._packet_count = self._dts = 0
        with self.encoder.explaining_failures():
            container.start_encoding()

    @property
    def is_unheard(self) -> bool:
        """Whether the program that was reading standard output has stopped."""
        return self._pipe is not None and self._pipe.is_closed

    def copy_audio(self) -> None:
        if self.audio.tracks:
            with self.encoder.explaining_failures():
                self.audio.take(self._reel.audio)

    def write(self, frame: av.VideoFrame, time_s: float) -> None:
        """Two frames are held back, because the last two of a file need care. A live frame cannot wait."""
        self._time_s = time_s - self._origin_s
        self._held.append((frame, self._time_s))
        if self._is_live or len(self._held) > 2:
            self._release(end_s=self._time_s + 1 / self._clip.capture_hz)

    def finish(self, last: av.VideoFrame, end_s: float) -> None:
        """Make the output last until `end_s`. `last` is the source's last frame, whether it was sent or not."""
        closing_s = end_s - 1 / self._clip.capture_hz
        if self._is_live and closing_s - self._origin_s - self._time_s > _LIVE_SHORTFALL_S:
            self.write(last, closing_s)
        while self._held:
            self._release(end_s=end_s - self._origin_s, is_ending=True)
        self._mux(self.encoder.flush())
        self.copy_audio()
        with self.encoder.explaining_failures():
            self.audio.finish()

    def _release(self, *, end_s: float, is_ending: bool = False) -> None:
        """Encode the oldest held frame. It lasts until the next one, or else until `end_s`."""
        frame, time_s = self._held.popleft()
        tick = self.encoder.tick_of(time_s)
        self._durations[tick] = max(1, self.encoder.tick_of(self._held[0][1] if self._held else end_s) - tick)
        if is_ending and not self._held:
            self._last_tick = tick
        self._mux(self.encoder.encode(frame, time_s, in_order=is_ending))

    def _decoding_tick(self, packet: av.Packet[Any]) -> int:
        """An MP4 track's length is the sum of its steps in decoding time, which B frames delay by two frames.

        So the sum is right only if the first and the last packet are decoded equally early.
        """
        if self._packet_count < 2:
            return self._first_tick - (2 - self._packet_count) * self._period_ticks
        if packet.pts == self._last_tick:
            return max(self._dts + 1, self._last_tick - 2 * self._period_ticks)
        return packet.dts or 0

    def _mux(self, packets: Iterable[av.Packet[Any]]) -> None:
        for packet in packets:
            tick = packet.pts or 0
            packet.stream, packet.duration = self._stream, self._durations.pop(tick)
            if not self._is_live:
                packet.dts = self._dts = self._decoding_tick(packet)
                self._packet_count += 1
            with self.encoder.explaining_failures():
                self._put(packet)

    def _carry_over(self) -> list[str]:
        """Copy the audio and the chapters, and return the names of the tracks that are left behind."""
        source = self._reel.container
        if source is None:
            return []
        kinds = [stream.type for stream in source.streams]
        kinds.remove("video")
        names = {"video": "further video tracks", "subtitle": "subtitles", "attachment": "attachments"}
        losses = sorted({names.get(kind, "data tracks") for kind in kinds if kind != "audio"})
        if self._clip.is_retimed:
            timed_parts = {"audio": "audio" in kinds, "chapters": bool(source.chapters())}
            return losses + [f"{name} (the clip is retimed)" for name, is_there in timed_parts.items() if is_there]
        chapters = source.chapters()
        for chapter in chapters:
            chapter["metadata"] = {readable(key): readable(text) for key, text in chapter["metadata"].items()}
        self._container.set_chapters(chapters)
        return losses + self.audio.add_tracks(source)


def _origin_s(clip: Clip, reel: Reel) -> float:
    """A broadcast stream's clock starts anywhere. In another file that offset would become a long blank."""
    source = reel.container
    if source is None or source.format.name not in ("mpegts", "mpeg"):
        return 0
    return (source.start_time or 0) / av.time_base * clip.stored_hz / clip.capture_hz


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
