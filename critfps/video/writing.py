"""Writing H.264 whose frames keep their own times."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
from av.codec.context import Flags
from av.video.frame import PictureType
from av.video.reformatter import ColorRange, Colorspace
from av.video.stream import VideoStream

from critfps.errors import InputError
from critfps.video.reading import Clip

# A constant quantiser keeps quality equal whatever the frame rate; x264's CRF would not.
# Things move further between sent frames than x264's usual search reaches.
SETTINGS = {"preset": "veryfast", "tune": "zerolatency", "qp": "23", "motion-est": "umh", "me_range": "64"}
_RGB_MATRIX = 0


@dataclass
class Encoder:
    """Counts the bits of the frames it is given, and hands their packets to `mux` if there is one."""

    context: av.VideoCodecContext
    mux: Callable[[av.Packet[VideoStream]], None] | None = None
    bits: int = 0

    def encode(self, frame: av.VideoFrame | None) -> None:
        for packet in self.context.encode(frame):
            self.bits += 8 * packet.size
            if self.mux:
                self.mux(packet)


def encodable(frame: av.VideoFrame, time_base: Fraction, tick: int) -> av.VideoFrame:
    """The frame in a format that x264 takes, with its depth and colours kept as far as H.264 can."""
    source = frame.format
    is_odd = frame.width % 2 or frame.height % 2  # 4:2:0 cannot hold an odd size
    is_deep = max(component.bits for component in source.components) > 8
    name = ("yuv444p" if is_odd else "yuv420p") + ("10le" if is_deep else "")
    if source.is_rgb or source.has_palette or (frame.colorspace == _RGB_MATRIX and len(source.components) > 2):
        frame = frame.reformat(format=name, dst_colorspace=Colorspace.ITU709, dst_color_range=ColorRange.MPEG)
    else:
        frame = frame.reformat(format=name)
    frame.pts, frame.time_base = tick, time_base
    frame.pict_type = PictureType.NONE  # else x264 copies the source's frame types
    return frame


@contextlib.contextmanager
def explaining_failures(clip: Clip) -> Iterator[None]:
    try:
        yield
    except OSError:  # a full disk is not the video's fault
        raise
    except av.FFmpegError as error:
        raise InputError(
            f"{clip.path} cannot be encoded as H.264 ({error.strerror}). Scale it to a usual size, or leave "
            "out --out and add --no-measure-bits."
        ) from None


def counting_encoder(clip: Clip, first: av.VideoFrame) -> Encoder:
    context = av.CodecContext.create("libx264", "w")
    assert isinstance(context, av.VideoCodecContext)
    _configure(context, clip, first)
    context.flags |= Flags.global_header  # as in a file, where the headers are not among the packets
    return Encoder(context)


@contextlib.contextmanager
def file_encoder(
    path: Path, clip: Clip, first: av.VideoFrame, *, end_tick: int, tags: Mapping[str, str]
) -> Iterator[Encoder]:
    """The last frame lasts until `end_tick`, so the file is as long as its source."""
    with av.open(str(path.absolute()), "w") as container:
        container.metadata.update(tags)
        stream = container.add_stream("libx264", time_base=clip.time_base)
        assert isinstance(stream, VideoStream)
        _configure(stream.codec_context, clip, first)
        if matrix := first.side_data.get("DISPLAYMATRIX"):  # rotation and mirroring
            stream.set_display_matrix(np.frombuffer(bytes(matrix), np.int32).tolist())
        held: list[av.Packet[VideoStream]] = []

        def release(until_tick: int) -> None:
            while held:
                packet = held.pop()
                packet.stream, packet.duration = stream, until_tick - (packet.pts or 0)
                container.mux(packet)

        def mux(packet: av.Packet[VideoStream]) -> None:
            release(packet.pts or 0)
            held.append(packet)

        container.start_encoding()
        yield Encoder(stream.codec_context, mux)
        release(end_tick)


def _configure(context: av.VideoCodecContext, clip: Clip, first: av.VideoFrame) -> None:
    context.width, context.height, context.pix_fmt = first.width, first.height, first.format.name
    context.time_base = clip.time_base
    context.framerate = Fraction(clip.capture_hz).limit_denominator(1001)
    context.sample_aspect_ratio = clip.pixel_aspect
    context.color_range, context.colorspace = first.color_range, first.colorspace
    context.color_primaries, context.color_trc = first.color_primaries, first.color_trc
    context.options = dict(SETTINGS)
