"""H.264: x264 with a QP for each frame and region of interest (ROI), and a decoder that conceals losses."""

import functools
import re
from fractions import Fraction
from typing import Any, NamedTuple

import av
import numpy as np
from av.codec.context import Flags
from av.filter import Graph
from av.video.frame import PictureType
from numpy.typing import NDArray

PixelArray = NDArray[Any]

MAX_QP = 51
_BASE_QP = 26  # each frame's QP is given as an ROI offset from this
_TIME_BASE = Fraction(1, 240)  # any will do: no setting here depends on time
# x264 ignores ROIs in constant-QP mode. With these parameters CRF gives a constant QP, and ROIs apply.
_CONSTANT_QP_PARAMS = "qcomp=1:aq-mode=1:aq-strength=0.0001:mbtree=0:ipratio=1:qpmax=51"
PLAIN_STREAM_PARAMS = "keyint=infinite:scenecut=0:threads=1:sliced-threads=0"
_LOW_DELAY_OPTIONS = {"preset": "ultrafast", "tune": "zerolatency,fastdecode", "forced-idr": "1"}
_VERSION_SEI = re.compile(rb"\x00?\x00\x00\x01\x06.*?(?=\x00?\x00\x00\x01)", re.S)


class PixelBox(NamedTuple):
    left_px: int
    top_px: int
    width_px: int
    height_px: int

    @property
    def slices(self) -> tuple[slice, slice]:
        return slice(self.top_px, self.top_px + self.height_px), slice(self.left_px, self.left_px + self.width_px)


def luma(picture: PixelArray) -> PixelArray:
    """The Y plane of a picture, which is planar YUV 4:2:0 in one array."""
    return picture[: len(picture) * 2 // 3]


def open_x264(width_px: int, height_px: int, options: dict[str, str], time_base: Fraction) -> av.VideoCodecContext:
    context = av.CodecContext.create("libx264", "w")
    context.width, context.height, context.pix_fmt = width_px, height_px, "yuv420p"
    context.time_base, context.framerate = time_base, 1 / time_base
    context.options = _LOW_DELAY_OPTIONS | options
    return context


class H264Encoder:
    """One frame in, one frame out, on one thread so that a run can be repeated exactly."""

    def __init__(self, width_px: int, height_px: int) -> None:
        options = {"crf": str(_BASE_QP), "x264-params": f"{_CONSTANT_QP_PARAMS}:{PLAIN_STREAM_PARAMS}"}
        self._context = open_x264(width_px, height_px, options, _TIME_BASE)
        self._roi_filter = functools.lru_cache(64)(functools.partial(_roi_filter, PixelBox(0, 0, width_px, height_px)))
        self._count = 0

    def encode(
        self, picture: PixelArray, *, qp: int, intra: bool, box: PixelBox | None = None, background_qp: int = 0
    ) -> bytes:
        """With a box, `qp` holds inside it and `background_qp` outside."""
        frame = av.VideoFrame.from_ndarray(picture, format="yuv420p")
        frame.pts, frame.time_base = self._count, _TIME_BASE
        roi_filter = self._roi_filter(qp, box, background_qp)
        roi_filter.vpush(frame)
        frame = roi_filter.vpull()
        frame.pict_type = PictureType.I if intra else PictureType.NONE
        (packet,) = self._context.encode(frame)
        self._count += 1
        # x264 puts 600 bytes of SEI with its version and settings into the first frame.
        return _VERSION_SEI.sub(b"", bytes(packet), count=1) if self._count == 1 else bytes(packet)


def _roi_filter(whole: PixelBox, qp: int, box: PixelBox | None, background_qp: int) -> Graph:
    """A filter that attaches the QPs to a frame as ROIs. Where they overlap, the first one counts."""
    graph = Graph()
    nodes = [graph.add_buffer(width=whole.width_px, height=whole.height_px, format="yuv420p", time_base=_TIME_BASE)]
    for (x, y, w, h), roi_qp in [(box, qp), (whole, background_qp)] if box else [(whole, qp)]:
        nodes.append(graph.add("addroi", f"x={x}:y={y}:w={w}:h={h}:qoffset={roi_qp - _BASE_QP}/{MAX_QP}"))
    graph.link_nodes(*nodes, graph.add("buffersink")).configure()
    return graph


class H264Decoder:
    def __init__(self) -> None:
        self._context = av.CodecContext.create("h264", "r")
        self._context.thread_count = 1
        self._context.flags |= Flags.low_delay | Flags.output_corrupt

    def decode(self, data: bytes) -> PixelArray | None:
        """The frame's luminance, damaged if an earlier frame is missing. None if the decoder shows nothing."""
        try:
            frames = self._context.decode(av.Packet(data))
        except av.InvalidDataError:  # the first frame, which describes the stream, was lost
            return None
        if not frames:
            return None
        plane = frames[-1].planes[0]
        return np.frombuffer(bytes(plane), np.uint8).reshape(-1, plane.line_size)[: plane.height, : plane.width]
