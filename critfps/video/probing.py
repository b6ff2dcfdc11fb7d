"""Probe a video's packets without decoding them, for its frame rate, its length and signs of truncation."""

from __future__ import annotations

import contextlib
import itertools
import math
import re
import warnings
from array import array
from collections.abc import Iterator, Mapping
from fractions import Fraction
from pathlib import Path
from typing import Any

import av
import numpy as np
from av.container import InputContainer
from av.video.stream import VideoStream
from numpy.typing import NDArray

from critfps.common.errors import InputError
from critfps.video import containers
from critfps.video.containers import DAMAGE_ADVICE, input_name
from critfps.video.decoding import ClipDecoder, start_decoder
from critfps.video.pipes import PipeReader
from critfps.video.signals import Aborted, StopRequest

_MAX_KEPT_TIMESTAMPS = 100_000
# With even timestamps, a live stream's rate is known after either of these. Bursts must also be seen to recur.
_READ_AHEAD_FRAMES = 24
_READ_AHEAD_S = 0.2
_MIN_READ_AHEAD_FRAMES = 8  # the reordering of B frames leaves gaps among the last few PTS
_MAX_READ_AHEAD_FRAMES = 240  # timestamps that never advance must not keep a stream waiting
_PEEK_TIMEOUT_S = 0.25  # longer than a busy sender's pause, and about as long as the read-ahead takes
_BURST_STEP_S = 0.0025  # frames that arrive together are closer than this, and a screen recording's are not
_BURST_SHARE = 0.4  # bursts of two make half of the steps short
# A gap between bursts is a stall of the source if it is so long, or so many times the median gap.
_STALL_S = 0.5
_STALL_GAPS = 4
_MAX_GUESSED_HZ = 1000  # a higher guess is only the time base, which in a variable-rate stream is 1 ms or less
_MIN_RATE_TOLERANCE = 0.005  # a header's rate this close to the measured one is the more exact
_TRUNCATION_PACKETS = 3  # a file is truncated if it ends more than so many packets before its declared end
_MATROSKA_SEGMENT_ID = b"\x18\x53\x80\x67"
_SLOW_MOTION_RATIO = 1.1  # a tagged rate this close to the stored one is the same rate, stated less exactly
_MIN_HIGH_SPEED_HZ = 100  # a file that is stored so fast still has the camera's own timestamps
_ANDROID_CAPTURE_RATE_TAG = "com.android.capture.fps"
_APPLE_SLOW_MOTION_TAG = "com.apple.quicktime.full-frame-rate-playback-intent"


class UnknownRate(InputError):
    """The camera's rate is not known. A study has another way to give it than the commands have."""

    def __init__(self, finding: str) -> None:
        super().__init__(f"{finding} Give its frame rate with --capture-hz.")
        self.finding = finding


class StreamProbe:
    """Takes packets one at a time. It keeps the timestamps of the first frames only, so its memory is bounded."""

    def __init__(self, container: InputContainer, stream: VideoStream) -> None:
        self.container, self.stream = container, stream
        self._time_base_s = float(stream.time_base or 0)
        self._pts = array("d")
        self._dts = array("d")  # unlike the PTS, these stay in order with B frames
        self._packet_count, self._is_last_packet_corrupt = 0, False
        self._end_s = self._longest_packet_s = 0.0  # of all tracks
        self._last_pts, self._last_duration = -math.inf, 0
        self.frame_count, self.lacks_timestamps = 0, False

    def add(self, packet: av.Packet[Any]) -> None:
        if not packet.size:
            return
        pts = packet.dts if packet.pts is None or self.container.format.name == "avi" else packet.pts
        if pts is not None:
            self._longest_packet_s = max(self._longest_packet_s, float((packet.duration or 0) * packet.time_base))
            self._end_s = max(self._end_s, float((pts + (packet.duration or 0)) * packet.time_base))
        if packet.stream.index != self.stream.index:
            return
        self._is_last_packet_corrupt = packet.is_corrupt  # earlier packets are also flagged at harmless joins
        self._packet_count += 1
        if packet.is_discard:
            return
        self.frame_count += 1
        if pts is None:
            self.lacks_timestamps = True
            return
        if len(self._pts) < _MAX_KEPT_TIMESTAMPS:
            self._pts.append(pts)
            if packet.dts is not None:
                self._dts.append(packet.dts)
        if pts > self._last_pts:
            self._last_pts, self._last_duration = pts, packet.duration or 0

    def read_ahead(self, packets: Iterator[av.Packet[Any]]) -> list[av.Packet[Any]]:
        """Take just enough of a live stream to know its rate, and return the packets that were taken."""
        taken = []
        for packet in packets:
            self.add(packet)
            taken.append(packet)
            if self._has_seen_enough():
                break
        return taken

    def _has_seen_enough(self) -> bool:
        if not _MIN_READ_AHEAD_FRAMES <= self.frame_count < _MAX_READ_AHEAD_FRAMES:
            return self.frame_count >= _MAX_READ_AHEAD_FRAMES
        span_s = (self._last_pts - self._pts[0]) * self._time_base_s if self._pts else 0
        if (ends := self._burst_ends()) is not None:
            return span_s > _READ_AHEAD_S and len(ends) >= 2
        return span_s > _READ_AHEAD_S or self.frame_count >= _READ_AHEAD_FRAMES

    def require_complete(self, path: Path) -> None:
        """After the last packet, refuse a file that is shorter than its header declares."""
        declared_s, format_name = 0.0, self.container.format.name
        if format_name == "avi":
            declared_s = self.stream.frames * self._time_base_s
        elif "matroska" in format_name and not _has_complete_segment(path):
            declared_s = (self.container.duration or 0) / av.time_base
        packet_s = max(self._longest_packet_s, self._end_s / max(1, self._packet_count))
        lacks_time = declared_s - self._end_s > _TRUNCATION_PACKETS * packet_s
        # An edit list may rightly leave frames out, so the index is compared, and not the header's count.
        lacks_frames = "mov" in format_name and self._packet_count < len(self.stream.index_entries)
        if self._is_last_packet_corrupt or lacks_time or lacks_frames:
            raise InputError(f"{path} is truncated: it ends after {self._packet_count} frames. {DAMAGE_ADVICE}")

    def last_frame_s(self) -> float:
        """The duration of a file's last frame. A screen recording may hold it for minutes."""
        # With B frames, an MP4 file's packet durations follow decoding order. Its header has the true end.
        if "mov" in self.container.format.name and self.stream.duration:
            stated = (self.stream.start_time or 0) + self.stream.duration - self._last_pts
            if 0 < stated < math.inf:
                return stated * self._time_base_s
        # A Matroska block need not state its duration. The end is then in the track's tag, or the file's header.
        if "matroska" in self.container.format.name:
            end_s = (self.container.duration or 0) / av.time_base if len(self.container.streams) == 1 else 0
            if tag := re.fullmatch(r"(\d+):(\d+):(\d+\.?\d*)", self.stream.metadata.get("DURATION", "")):
                end_s = 3600 * int(tag[1]) + 60 * int(tag[2]) + float(tag[3])
            end_s = min(end_s, (self.container.duration or 0) / av.time_base)  # a tag may outlive a cut
            return max(self._last_duration * self._time_base_s, end_s - max(0, self._last_pts) * self._time_base_s)
        return self._last_duration * self._time_base_s

    def stored_hz(self) -> float | None:
        """The frame rate, measured from the timestamps.

        The header's mean is too low if frames are missing, and FFmpeg's guess can be far off. So either is used only
        if it agrees with the measurement.
        """
        if not (measured := self._rate_from_bursts() or self._rate_from_median_step()):
            return self._header_hz() if self.frame_count == 1 else None
        measured_hz, tolerance = measured
        stated = (float(rate) for rate in (self.stream.guessed_rate, self.stream.average_rate) if rate)
        return next((rate_hz for rate_hz in stated if abs(rate_hz / measured_hz - 1) < tolerance), measured_hz)

    def frame_times_s(self) -> NDArray[np.float64] | None:
        """Of every frame, from the first. None if some are not known, or if the timestamps ever start again."""
        if len(self._pts) < self.frame_count or (np.diff(self._dts) < 0).any():
            return None
        return np.asarray((np.sort(self._pts) - min(self._pts)) * self._time_base_s)

    def knows_rate(self) -> bool:
        """Whether a read-ahead that a stall cut short is enough to give the frame rate."""
        has_reordering_gaps = self.stream.codec_context.has_b_frames and self.frame_count < _MIN_READ_AHEAD_FRAMES
        return not has_reordering_gaps and self.stored_hz() is not None

    def _header_hz(self) -> float | None:
        """The header's rate. Where it has none, FFmpeg guesses one frame for each tick of the time base."""
        guessed = self.stream.codec_context.framerate or self.stream.guessed_rate  # the latter may count fields
        rate = self.stream.average_rate or (guessed if guessed and guessed < _MAX_GUESSED_HZ else None)
        return float(rate) if rate else None

    def _burst_ends(self) -> NDArray[np.intp] | None:
        """The frames that end a burst, or None if few frames lie close enough together to have come in bursts."""
        is_close = abs(np.diff(self._dts)) * self._time_base_s < _BURST_STEP_S
        return np.flatnonzero(~is_close) if len(is_close) and is_close.mean() >= _BURST_SHARE else None

    def _rate_from_bursts(self) -> tuple[float, float] | None:
        """The rate in Hz and its relative error, if frames were timestamped on arrival, several at a time."""
        ends = self._burst_ends()
        if ends is None or len(ends) < 2:
            return None
        times_s = np.array(self._dts) * self._time_base_s
        cycles_s, counts, gaps_s = np.diff(times_s[ends + 1]), np.diff(ends), times_s[ends + 1] - times_s[ends]
        is_usual = (gaps_s > 0) & (gaps_s < min(_STALL_S, _STALL_GAPS * np.median(abs(gaps_s))))
        is_kept = is_usual[:-1] & is_usual[1:]  # a burst next to a stall may hold the frames delayed by it
        span_s, count = float(cycles_s[is_kept].sum()), int(counts[is_kept].sum())
        # A fast camera's frames are close together too, but they fill most of the time.
        if span_s <= 0 or gaps_s[1:][is_kept].sum() < span_s / 2:
            return None
        return count / span_s, max(_MIN_RATE_TOLERANCE, 0.5 / is_kept.sum())  # a burst may be half a cycle late

    def _rate_from_median_step(self) -> tuple[float, float] | None:
        """The rate in Hz and its relative error, from the PTS steps that are close to the median step."""
        steps_s = np.diff(sorted(set(self._pts))) * self._time_base_s
        if not len(steps_s):
            return None
        median_s = np.sort(steps_s)[(len(steps_s) - 1) // 2]  # NumPy's median and unique import a large module
        # Timestamps are rounded, in Matroska to a millisecond.
        rounding_s = self._time_base_s if median_s > 1.5 * self._time_base_s else 0
        steps_s = steps_s[abs(steps_s - median_s) < max(median_s / 2, 1.01 * rounding_s)]
        return 1 / float(steps_s.mean()), max(_MIN_RATE_TOLERANCE, 2 * rounding_s / float(steps_s.sum()))


def _has_complete_segment(path: Path) -> bool:
    """Whether a Matroska file has all the bytes that it announces. Any time that is missing is then a held frame."""
    with path.open("rb") as file:
        head = file.read(256)
    size_at = head.find(_MATROSKA_SEGMENT_ID) + 4
    if not 4 <= size_at < len(head):
        return False
    length = 9 - head[size_at].bit_length()  # an EBML integer's leading zeros give its length
    size = int.from_bytes(head[size_at : size_at + length]) - (1 << 7 * length)
    return size_at + length + size <= path.stat().st_size


def check_slow_motion(path: Path, tags: Mapping[str, str], stored_hz: float, *, is_refused: bool) -> None:
    try:
        tagged_hz = float(tags.get(_ANDROID_CAPTURE_RATE_TAG, 0))
    except ValueError:
        tagged_hz = 0
    if tagged_hz > _SLOW_MOTION_RATIO * stored_hz:
        tag, advice = f"captured at {tagged_hz:g} Hz", f"add --capture-hz {tagged_hz:g}"
    elif tags.get(_APPLE_SLOW_MOTION_TAG) == "0" and stored_hz < _MIN_HIGH_SPEED_HZ:
        tag, advice = "slow motion", "give the camera's rate with --capture-hz"
    else:
        return
    finding = f"{input_name(path)} plays at {stored_hz:.4g} Hz but is tagged as {tag}."
    if is_refused:
        raise UnknownRate(finding)
    warnings.warn(f"{finding} To judge it at real speed, {advice}.", stacklevel=1)


def probe_pipe(
    path: Path, stop: StopRequest, stack: contextlib.ExitStack, *, is_live: bool
) -> tuple[StreamProbe, ClipDecoder]:
    """Read just enough of a pipe to know its rate. Return the probe, and a decoder that starts at the first frame.

    `stack` closes the pipe. With `is_live`, a stall of the source ends the read-ahead early.
    """
    source = containers.open_pipe(path, stop, stack)
    reader = source if isinstance(source, PipeReader) else None
    try:
        stalled_probe, hint = _probe_until_stall(path, reader, stop, stack) if reader and is_live else (None, None)
        container, stream = stack.enter_context(containers.open_input(path, source, hint=hint))
        packets = _demux_pipe(container, stream, reader, stop)
        probe = stalled_probe or StreamProbe(container, stream)
        head = [] if stalled_probe else probe.read_ahead(packets)
        is_cut_short = stalled_probe is not None or stop.is_requested
        if probe.frame_count < 2 and not (is_cut_short and probe.stored_hz()):
            raise InputError(
                f"{containers.input_name(path)} holds fewer than two frames. {containers.damage_advice(path)}"
            )
        decoder = start_decoder(path, container, stream, itertools.chain(head, packets))
    except InputError:
        if reader:
            reader.raise_failure()
        if stop.is_requested:  # before there was anything to keep
            raise Aborted from None
        raise
    decoder.pipe_reader = reader
    return probe, decoder


def _probe_until_stall(
    path: Path, reader: PipeReader, stop: StopRequest, stack: contextlib.ExitStack
) -> tuple[StreamProbe | None, containers.ProbeHint | None]:
    """Peek at the pipe. If a stall cuts the read-ahead short, return the probe and a hint for reopening the pipe.

    Otherwise both are None. FFmpeg's wait for data cannot be interrupted, except by EOF, after which it reads no more.
    """
    with reader.peeking(_PEEK_TIMEOUT_S):
        while True:
            with contextlib.suppress(InputError), contextlib.ExitStack() as attempt:
                container, stream = attempt.enter_context(containers.open_input(path, reader))
                probe = StreamProbe(container, stream)
                head = probe.read_ahead(_demux_pipe(container, stream, reader, stop))
                if reader.has_timed_out and probe.knows_rate():
                    stack.push(attempt.pop_all())
                    return probe, containers.ProbeHint(container.format.name, _probe_bytes(head))
            if not reader.has_timed_out:
                return None, None
            reader.wait_for_data()


def _probe_bytes(head: list[av.Packet[Any]]) -> int:
    """The bytes up to each track's first packet. Later packets may be incomplete, since the peek ended in EOF."""
    tracks = [packet.stream.index for packet in head]
    return sum(packet.size for packet in head[: max(map(tracks.index, tracks)) + 1])


def _demux_pipe(
    container: InputContainer, stream: VideoStream, reader: PipeReader | None, stop: StopRequest
) -> Iterator[av.Packet[Any]]:
    """A stop or a timed-out peek may cut a packet in two. That counts as the end, and not as damage."""
    try:
        for packet in container.demux():
            if stop.is_requested and not reader:  # a file, which has no reader to end it
                break
            if packet.size:
                yield packet
    except av.FFmpegError:
        if reader:
            reader.raise_failure()
        if not (stop.is_requested or (reader and reader.has_timed_out)):
            raise
    if reader:
        reader.raise_failure()
    flush: av.Packet[Any] = av.Packet()  # the decoder still holds frames
    flush.stream, flush.time_base = stream, stream.time_base or Fraction(1)
    yield flush
