"""Decode packets into progressive frames in presentation order, and refuse or drop corrupt ones."""

import contextlib
import itertools
import warnings
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import av
import av.filter
from av.container import InputContainer
from av.video.stream import VideoStream

from critfps.common.errors import InputError
from critfps.video.containers import DAMAGE_ADVICE, damage_advice, input_name, is_pipe
from critfps.video.pipes import PipeReader
from critfps.video.timestamps import TimestampCorrector


@dataclass
class ClipDecoder:
    """One pass over a clip. Audio packets collect in `audio_packets` until the caller removes them."""

    frames: Iterator[av.VideoFrame]
    container: InputContainer | None = None
    audio_packets: deque["av.Packet[Any]"] = field(default_factory=deque)
    is_interlaced: bool = False
    timestamps: TimestampCorrector = field(default_factory=TimestampCorrector)
    """The video track's. The audio tracks are synchronised with it."""
    pipe_reader: PipeReader | None = None
    resources: contextlib.ExitStack = field(default_factory=contextlib.ExitStack)


def start_decoder(
    path: Path, container: InputContainer, stream: VideoStream, packets: Iterable["av.Packet[Any]"]
) -> ClipDecoder:
    """Decode the first frame, and return the decoder. Interlaced video gives a frame for each field."""
    audio_packets: deque[av.Packet[Any]] = deque()
    frames = _decode_packets(path, stream, packets, audio_packets)
    if container.format.name == "avi":
        frames = _with_pts_from_dts(frames, stream)
    first = next(frames, None)
    if first is None:
        raise InputError(f"{input_name(path)}: no frame can be decoded. {damage_advice(path)}")
    frames = require_constant_size(itertools.chain([first], frames), path)
    frames = (
        filtered(frames, ("bwdif", "mode=send_field")) if first.interlaced_frame else _require_progressive(frames, path)
    )
    return ClipDecoder(frames, container, audio_packets, first.interlaced_frame)


def _require_progressive(frames: Iterable[av.VideoFrame], path: Path) -> Iterator[av.VideoFrame]:
    for index, frame in enumerate(frames):
        if frame.interlaced_frame:
            raise InputError(
                f"{input_name(path)}, frame {index}: the video turns from progressive to interlaced. "
                "Deinterlace it first with `ffmpeg -i IN -vf bwdif OUT`."
            )
        yield frame


def require_constant_size(frames: Iterable[av.VideoFrame], path: Path) -> Iterator[av.VideoFrame]:
    size = None
    for index, frame in enumerate(frames):
        size = size or (frame.width, frame.height)
        if (frame.width, frame.height) != size:
            raise InputError(
                f"{input_name(path)}, frame {index}: the frame size changes from {size[0]} x {size[1]} to "
                f"{frame.width} x {frame.height}. Cut the video there, or scale it to one size."
            )
        yield frame


def _decode_packets(
    path: Path, stream: VideoStream, packets: Iterable["av.Packet[Any]"], audio_packets: deque["av.Packet[Any]"]
) -> Iterator[av.VideoFrame]:
    """A corrupt file is refused. A pipe cannot be read again, so its corrupt frames are dropped with a warning."""
    is_live, count = is_pipe(path), 0
    for packet in packets:
        if packet.stream.type == "audio" and packet.size:
            audio_packets.append(packet)
        if packet.stream.index != stream.index:
            continue
        try:
            frames = stream.decode(packet)
            is_damaged = any(frame.is_corrupt for frame in frames)
        except av.FFmpegError:
            if not is_live:
                raise
            frames, is_damaged = [], True
        if is_damaged and not is_live:
            raise InputError(f"{path}, frame {count}: the picture is damaged. {DAMAGE_ADVICE}")
        if is_damaged:
            warnings.warn(f"{input_name(path)} holds damaged or cut-off frames. They are left out.", stacklevel=1)
        count += len(frames)
        yield from (frame for frame in frames if not frame.is_corrupt)


def _with_pts_from_dts(frames: Iterator[av.VideoFrame], stream: VideoStream) -> Iterator[av.VideoFrame]:
    """AVI stores no PTS. The frames' DTS rise in presentation order, but lag by the reordering delay of B frames."""
    reorder_delay = None
    for frame in frames:
        if reorder_delay is None:
            rate, time_base = stream.guessed_rate, stream.time_base
            period_ticks = round(1 / (rate * time_base)) if rate and time_base else 1
            first_lag = (frame.dts or 0) - (stream.start_time or 0)
            reorder_delay = min(first_lag, stream.codec_context.reorder_depth * period_ticks)
        frame.pts = None if frame.dts is None else frame.dts - reorder_delay
        yield frame


def filtered(frames: Iterable[av.VideoFrame], *filters: tuple[str, str]) -> Iterator[av.VideoFrame]:
    """Through a chain of FFmpeg's filters, each given by its name and its arguments."""
    graph, first = av.filter.Graph(), next(frames := iter(frames))
    colours = f"colorspace={first.colorspace}:range={first.color_range}"
    shape = f"video_size={first.width}x{first.height}:pix_fmt={first.format.name}:pixel_aspect=1/1"
    source = graph.add("buffer", f"{shape}:{colours}:time_base={first.time_base or 1}")
    graph.link_nodes(source, *(graph.add(*each) for each in filters), graph.add("buffersink")).configure()
    for frame in itertools.chain([first], frames, [None]):
        graph.vpush(frame)
        with contextlib.suppress(av.BlockingIOError, av.EOFError):
            while True:
                yield graph.vpull()
