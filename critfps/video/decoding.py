"""From packets to whole, progressive frames in the order in which they are shown."""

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
from critfps.video.containers import DAMAGE_ADVICE, advice_on_damage, is_pipe, name_of
from critfps.video.pipes import PipeReader
from critfps.video.timestamps import TimestampCorrector


@dataclass
class Reel:
    """One reading of a clip, from start to end. Audio packets gather in `audio` until someone takes them."""

    frames: Iterator[av.VideoFrame]
    container: InputContainer | None = None
    audio: deque["av.Packet[Any]"] = field(default_factory=deque)
    is_interlaced: bool = False
    clock: TimestampCorrector = field(default_factory=TimestampCorrector)
    """The video's, which the audio follows."""
    reader: PipeReader | None = None
    closing: contextlib.ExitStack = field(default_factory=contextlib.ExitStack)


def decoded(path: Path, container: InputContainer, stream: VideoStream, packets: Iterable["av.Packet[Any]"]) -> Reel:
    """The reel has at least one frame. If the video is interlaced, each field becomes a frame."""
    audio: deque[av.Packet[Any]] = deque()
    frames = _frames(path, stream, packets, audio)
    if container.format.name == "avi":
        frames = _in_stored_order(frames, stream)
    first = next(frames, None)
    if first is None:
        raise InputError(f"{name_of(path)}: no frame can be decoded. {advice_on_damage(path)}")
    frames = same_sized(itertools.chain([first], frames), path)
    frames = _deinterlaced(frames, first) if first.interlaced_frame else _progressive(frames, path)
    return Reel(frames, container, audio, first.interlaced_frame)


def _progressive(frames: Iterable[av.VideoFrame], path: Path) -> Iterator[av.VideoFrame]:
    for index, frame in enumerate(frames):
        if frame.interlaced_frame:
            raise InputError(
                f"{name_of(path)}, frame {index}: the video turns from progressive to interlaced. "
                "Deinterlace it first with `ffmpeg -i IN -vf bwdif OUT`."
            )
        yield frame


def same_sized(frames: Iterable[av.VideoFrame], path: Path) -> Iterator[av.VideoFrame]:
    size = None
    for index, frame in enumerate(frames):
        size = size or (frame.width, frame.height)
        if (frame.width, frame.height) != size:
            raise InputError(
                f"{name_of(path)}, frame {index}: the frame size changes from {size[0]} x {size[1]} to "
                f"{frame.width} x {frame.height}. Cut the video there, or scale it to one size."
            )
        yield frame


def _frames(
    path: Path, stream: VideoStream, packets: Iterable["av.Packet[Any]"], audio: deque["av.Packet[Any]"]
) -> Iterator[av.VideoFrame]:
    """A damaged file is refused. A pipe cannot be read again, so there the damage is passed over."""
    is_live, count = is_pipe(path), 0
    for packet in packets:
        if packet.stream.type == "audio" and packet.size:
            audio.append(packet)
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
            warnings.warn(f"{name_of(path)} holds damaged or cut-off frames. They are left out.", stacklevel=1)
        count += len(frames)
        yield from (frame for frame in frames if not frame.is_corrupt)


def _in_stored_order(frames: Iterator[av.VideoFrame], stream: VideoStream) -> Iterator[av.VideoFrame]:
    """AVI stores no times of presentation. The times of decoding are in order, but B frames make them late."""
    delay = None
    for frame in frames:
        if delay is None:
            period = (
                round(1 / (stream.guessed_rate * stream.time_base)) if stream.guessed_rate and stream.time_base else 1
            )
            delay = min((frame.dts or 0) - (stream.start_time or 0), stream.codec_context.reorder_depth * period)
        frame.pts = None if frame.dts is None else frame.dts - delay
        yield frame


def _deinterlaced(frames: Iterator[av.VideoFrame], first: av.VideoFrame) -> Iterator[av.VideoFrame]:
    graph = av.filter.Graph()
    colours = f"colorspace={first.colorspace}:range={first.color_range}"
    shape = f"video_size={first.width}x{first.height}:pix_fmt={first.format.name}:pixel_aspect=1/1"
    source = graph.add("buffer", f"{shape}:{colours}:time_base={first.time_base or 1}")
    graph.link_nodes(source, graph.add("bwdif", "mode=send_field"), graph.add("buffersink")).configure()
    for frame in itertools.chain(frames, [None]):
        graph.vpush(frame)
        with contextlib.suppress(av.BlockingIOError, av.EOFError):
            while True:
                yield graph.vpull()
