"""What a video's packets show without decoding them: its rate, its length, and whether it is whole."""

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
from critfps.video.containers import DAMAGE_ADVICE, name_of
from critfps.video.decoding import Reel, decoded
from critfps.video.pipes import PipeReader
from critfps.video.signals import Aborted, Stop

_SAMPLE_FRAMES = 100_000
# A live stream's rate is known after either of these, if its stamps are even. Bursts must show that they recur.
_AHEAD_FRAMES, _AHEAD_S = 24, 0.2
_LEAST_AHEAD_FRAMES = 8  # B frames leave holes among the last few stamps
_MOST_AHEAD_FRAMES = 240  # stamps that never move must not keep a stream waiting
_BURST_STEP_S = 0.0025  # frames that arrive together are closer than this, and a screen recording's are not
_BURST_SHARE = 0.4  # bursts of two make half of the steps short
_SILENCE_S, _SILENCE_GAPS = 0.5, 4  # a gap between bursts is a silence if it is so long, or so many usual gaps
_FINEST_GUESS_HZ = 1000  # the ticks of Matroska, which are the longest of any stream with uneven times
_LEAST_TOLERANCE = 0.005  # a stated rate this near to the measured one is the more exact
_SLOW_MOTION_TAG = "com.android.capture.fps"
_APPLE_SLOW_MOTION_TAG = "com.apple.quicktime.full-frame-rate-playback-intent"

PATIENCE_S = 0.25  # longer than a busy sender's hiccup, and about as long as an unbroken read-ahead takes


class Survey:
    """Takes packets one at a time. It keeps the timestamps of the first frames only, so its memory is bounded."""

    def __init__(self, container: InputContainer, stream: VideoStream) -> None:
        self.container, self.stream = container, stream
        self._tick_s = float(stream.time_base or 0)
        self._stamps = array("d")
        self._arrivals = array("d")  # stamps of decoding, which B frames leave in order
        self._packet_count, self._end_s, self._longest_s, self._is_cut_short = 0, 0.0, 0.0, False
        self._last_stamp, self._last_duration = -math.inf, 0
        self.frame_count, self.lacks_stamps = 0, False

    def add(self, packet: av.Packet[Any]) -> None:
        if not packet.size:
            return
        stamp = packet.dts if packet.pts is None or self.container.format.name == "avi" else packet.pts
        if stamp is not None:
            self._longest_s = max(self._longest_s, float((packet.duration or 0) * packet.time_base))
            self._end_s = max(self._end_s, float((stamp + (packet.duration or 0)) * packet.time_base))
        if packet.stream.index != self.stream.index:
            return
        self._is_cut_short = packet.is_corrupt  # earlier packets are also flagged at harmless joins
        self._packet_count += 1
        if packet.is_discard:
            return
        self.frame_count += 1
        if stamp is None:
            self.lacks_stamps = True
            return
        if len(self._stamps) < _SAMPLE_FRAMES:
            self._stamps.append(stamp)
            if packet.dts is not None:
                self._arrivals.append(packet.dts)
        if stamp > self._last_stamp:
            self._last_stamp, self._last_duration = stamp, packet.duration or 0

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
        if not _LEAST_AHEAD_FRAMES <= self.frame_count < _MOST_AHEAD_FRAMES:
            return self.frame_count >= _MOST_AHEAD_FRAMES
        span_s = (self._last_stamp - self._stamps[0]) * self._tick_s if self._stamps else 0
        if (ends := self._burst_ends()) is not None:
            return span_s > _AHEAD_S and len(ends) >= 2
        return span_s > _AHEAD_S or self.frame_count >= _AHEAD_FRAMES

    def check_whole(self, path: Path) -> None:
        """After the last packet, compare what was there with what the header promises."""
        promised_s, kind = 0.0, self.container.format.name
        if kind == "avi":
            promised_s = self.stream.frames * self._tick_s
        elif "matroska" in kind and not _has_whole_segment(path):
            promised_s = (self.container.duration or 0) / av.time_base
        lacks_time = promised_s - self._end_s > 3 * max(self._longest_s, self._end_s / max(1, self._packet_count))
        # An edit list may rightly leave frames out, so the index is the promise, not the header's count.
        lacks_frames = "mov" in kind and self._packet_count < len(self.stream.index_entries)
        if self._is_cut_short or lacks_time or lacks_frames:
            raise InputError(f"{path} is truncated: it ends after {self._packet_count} frames. {DAMAGE_ADVICE}")

    def last_frame_s(self) -> float:
        """How long the last frame of a file stays. A screen recording may hold it for minutes."""
        # With B frames, an MP4 file's durations belong to the order of decoding. Its header has the true end.
        if "mov" in self.container.format.name and self.stream.duration:
            stated = (self.stream.start_time or 0) + self.stream.duration - self._last_stamp
            if 0 < stated < math.inf:
                return stated * self._tick_s
        # A Matroska block need not state its duration. The track's tag, or a lone track's file, then has the end.
        if "matroska" in self.container.format.name:
            end_s = (self.container.duration or 0) / av.time_base if len(self.container.streams) == 1 else 0
            if tag := re.fullmatch(r"(\d+):(\d+):(\d+\.?\d*)", self.stream.metadata.get("DURATION", "")):
                end_s = 3600 * int(tag[1]) + 60 * int(tag[2]) + float(tag[3])
            end_s = min(end_s, (self.container.duration or 0) / av.time_base)  # a tag may outlive a cut
            return max(self._last_duration * self._tick_s, end_s - max(0, self._last_stamp) * self._tick_s)
        return self._last_duration * self._tick_s

    def stored_hz(self) -> float | None:
        """The usual rate. The header's mean is too low where frames are missing, and its guess can be wild."""
        if not (measured := self._mean_of_bursts() or self._usual_rate()):
            return self._stated_hz() if self.frame_count == 1 else None
        measured_hz, tolerance = measured
        stated = (float(rate) for rate in (self.stream.guessed_rate, self.stream.average_rate) if rate)
        return next((rate_hz for rate_hz in stated if abs(rate_hz / measured_hz - 1) < tolerance), measured_hz)

    def can_tell_rate(self) -> bool:
        """Whether a read-ahead that was cut short has seen enough."""
        has_holes = self.stream.codec_context.has_b_frames and self.frame_count < _LEAST_AHEAD_FRAMES
        return not has_holes and self.stored_hz() is not None

    def _stated_hz(self) -> float | None:
        """The header's rate, for want of stamps. Where a header has none, FFmpeg guesses a frame for each tick."""
        guessed = self.stream.codec_context.framerate or self.stream.guessed_rate  # the latter may count fields
        rate = self.stream.average_rate or (guessed if guessed and guessed < _FINEST_GUESS_HZ else None)
        return float(rate) if rate else None

    def _burst_ends(self) -> NDArray[np.intp] | None:
        """The frames that end a burst, or None if few frames lie close enough together to have come in bursts."""
        is_close = abs(np.diff(self._arrivals)) * self._tick_s < _BURST_STEP_S
        return np.flatnonzero(~is_close) if len(is_close) and is_close.mean() >= _BURST_SHARE else None

    def _mean_of_bursts(self) -> tuple[float, float] | None:
        """The rate and its relative error, if frames were stamped as they arrived, several at a time."""
        ends = self._burst_ends()
        if ends is None or len(ends) < 2:
            return None
        times_s = np.array(self._arrivals) * self._tick_s
        cycles_s, counts, gaps_s = np.diff(times_s[ends + 1]), np.diff(ends), times_s[ends + 1] - times_s[ends]
        is_usual = (gaps_s > 0) & (gaps_s < min(_SILENCE_S, _SILENCE_GAPS * np.median(abs(gaps_s))))
        is_kept = is_usual[:-1] & is_usual[1:]  # a burst beside a silence may hold the frames of that silence
        span_s, count = float(cycles_s[is_kept].sum()), int(counts[is_kept].sum())
        # A fast camera's frames are close together too, but they fill most of the time.
        if span_s <= 0 or gaps_s[1:][is_kept].sum() < span_s / 2:
            return None
        return count / span_s, max(_LEAST_TOLERANCE, 0.5 / is_kept.sum())  # a burst may be half a cycle late

    def _usual_rate(self) -> tuple[float, float] | None:
        """The rate of the usual step between stamps, and its relative error."""
        steps_s = np.diff(sorted(set(self._stamps))) * self._tick_s
        if not len(steps_s):
            return None
        usual_s = np.sort(steps_s)[(len(steps_s) - 1) // 2]  # NumPy's median and unique import a large module
        # Timestamps are rounded, in Matroska to a millisecond.
        rounding_s = self._tick_s if usual_s > 1.5 * self._tick_s else 0
        steps_s = steps_s[abs(steps_s - usual_s) < max(usual_s / 2, 1.01 * rounding_s)]
        return 1 / float(steps_s.mean()), max(_LEAST_TOLERANCE, 2 * rounding_s / float(steps_s.sum()))


def _has_whole_segment(path: Path) -> bool:
    """Whether a Matroska file has all the bytes that it announces. Any time that is missing is then a held frame."""
    with path.open("rb") as file:
        head = file.read(256)
    size_at = head.find(b"\x18\x53\x80\x67") + 4  # the segment's identifier
    if not 4 <= size_at < len(head):
        return False
    length = 9 - head[size_at].bit_length()
    size = int.from_bytes(head[size_at : size_at + length]) - (1 << 7 * length)
    return size_at + length + size <= path.stat().st_size


def warn_of_slow_motion(path: Path, tags: Mapping[str, str], stored_hz: float) -> None:
    try:
        tagged_hz = float(tags.get(_SLOW_MOTION_TAG, 0))
    except ValueError:
        tagged_hz = 0
    if tagged_hz > 1.1 * stored_hz:
        advice = f"captured at {tagged_hz:g} Hz. To judge it at real speed, add --capture-hz {tagged_hz:g}."
    elif tags.get(_APPLE_SLOW_MOTION_TAG) == "0" and stored_hz < 100:
        advice = "slow motion. To judge it at real speed, give the camera's rate with --capture-hz."
    else:
        return
    warnings.warn(f"{name_of(path)} plays at {stored_hz:.4g} Hz but is tagged as {advice}", stacklevel=1)


def opened_pipe(path: Path, stop: Stop, stack: contextlib.ExitStack, *, is_live: bool) -> tuple[Survey, Reel]:
    """The reel has all the frames, and `stack` closes it."""
    source = containers.pipe_source(path, stop, stack)
    reader = source if isinstance(source, PipeReader) else None
    try:
        early, known = _survey_before_silence(path, reader, stop, stack) if reader and is_live else (None, None)
        container, stream = stack.enter_context(containers.opened(path, source, known=known))
        packets = _packets(container, stream, reader, stop)
        survey = early or Survey(container, stream)
        head = [] if early else survey.read_ahead(packets)
        is_cut_short = early is not None or stop.is_asked
        if survey.frame_count < 2 and not (is_cut_short and survey.stored_hz()):
            raise InputError(
                f"{containers.name_of(path)} holds fewer than two frames. {containers.advice_on_damage(path)}"
            )
        reel = decoded(path, container, stream, itertools.chain(head, packets))
    except InputError:
        if reader:
            reader.raise_failure()
        if stop.is_asked:  # before there was anything to keep
            raise Aborted from None
        raise
    reel.reader = reader
    return survey, reel


def _survey_before_silence(
    path: Path, reader: PipeReader, stop: Stop, stack: contextlib.ExitStack
) -> tuple[Survey | None, tuple[str, int] | None]:
    """Try the read-ahead, and rewind. If a silence cuts it short, return what it found, and `known` for `opened`.

    FFmpeg cannot be called back from a wait. It can only be told that the pipe has ended, and then reads no further.
    """
    with reader.rehearsing(PATIENCE_S):
        while True:
            with contextlib.suppress(InputError), contextlib.ExitStack() as attempt:
                container, stream = attempt.enter_context(containers.opened(path, reader))
                survey = Survey(container, stream)
                head = survey.read_ahead(_packets(container, stream, reader, stop))
                if reader.has_given_up and survey.can_tell_rate():
                    stack.push(attempt.pop_all())
                    return survey, (container.format.name, _opening_bytes(head))
            if not reader.has_given_up:
                return None, None
            reader.await_more()


def _opening_bytes(head: list[av.Packet[Any]]) -> int:
    """Up to each track's first packet. The last ones may have been whole only because the pipe seemed to end."""
    tracks = [packet.stream.index for packet in head]
    return sum(packet.size for packet in head[: max(map(tracks.index, tracks)) + 1])


def _packets(
    container: InputContainer, stream: VideoStream, reader: PipeReader | None, stop: Stop
) -> Iterator[av.Packet[Any]]:
    """A stop, or a reader that gives up, may cut a packet in two. That is the end, and no damage."""
    try:
        for packet in container.demux():
            if stop.is_asked and not reader:  # a file, which has no reader to end it
                break
            if packet.size:
                yield packet
    except av.FFmpegError:
        if reader:
            reader.raise_failure()
        if not (stop.is_asked or (reader and reader.has_given_up)):
            raise
    if reader:
        reader.raise_failure()
    flush: av.Packet[Any] = av.Packet()  # the decoder still holds frames
    flush.stream, flush.time_base = stream, stream.time_base or Fraction(1)
    yield flush
