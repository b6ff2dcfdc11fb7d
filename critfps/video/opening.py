"""Opening a pipe: reading just enough to know its rate, even if it falls silent or is stopped meanwhile."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any

import av
from av.container import InputContainer
from av.video.stream import VideoStream

from critfps.common.errors import InputError
from critfps.video import sources
from critfps.video.decoding import Reel, decoded
from critfps.video.pipes import PipeReader
from critfps.video.stopping import Aborted, Stop
from critfps.video.survey import Survey

PATIENCE_S = 0.25  # longer than a busy sender's hiccup, and about as long as an unbroken read-ahead takes


def opened_pipe(path: Path, stop: Stop, stack: contextlib.ExitStack, *, is_live: bool) -> tuple[Survey, Reel]:
    """The reel has all the frames, and `stack` closes it."""
    source = sources.pipe_source(path, stop, stack)
    reader = source if isinstance(source, PipeReader) else None
    try:
        early, known = _survey_before_silence(path, reader, stop, stack) if reader and is_live else (None, None)
        container, stream = stack.enter_context(sources.opened(path, source, known=known))
        packets = _packets(container, stream, reader, stop)
        survey = early or Survey(container, stream)
        head = [] if early else survey.read_ahead(packets)
        is_cut_short = early is not None or stop.is_asked
        if survey.frame_count < 2 and not (is_cut_short and survey.stored_hz()):
            raise InputError(f"{sources.name_of(path)} holds fewer than two frames. {sources.advice_on_damage(path)}")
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
                container, stream = attempt.enter_context(sources.opened(path, reader))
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
