"""Encode frames as H.264 or HEVC, keeping their bit depth, colour space and HDR metadata where the codec can."""

from __future__ import annotations

import contextlib
import math
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Literal

import av
from av.codec.context import Flags
from av.video.frame import PictureType
from av.video.reformatter import ColorRange, Colorspace, VideoReformatter

from critfps.common.errors import InputError
from critfps.video.clip import Clip
from critfps.video.containers import input_name

PRESET = "veryfast"
_I_FRAME_INTERVAL_S = 3  # a player can seek or join only at an I frame
_RGB_MATRIX = 0  # FFmpeg's AVCOL_SPC_RGB
_LOST_SIDE_DATA = {
    "DYNAMIC_HDR_PLUS": "HDR10+ data",
    "DOVI_METADATA": "Dolby Vision data",
    "DYNAMIC_HDR_VIVID": "HDR Vivid data",
    "AMBIENT_VIEWING_ENVIRONMENT": "the HDR viewing environment",
    "A53_CC": "closed captions",
    "ICC_PROFILE": "the ICC colour profile",
    "SPHERICAL": "the 360-degree projection",
    "STEREO3D": "the stereo layout",
}


@dataclass(frozen=True, kw_only=True)
class EncoderSettings:
    """Constant QP keeps the quality equal whatever the frame rate. CRF would not."""

    codec: Literal["h264", "hevc"] = "h264"
    qp: int = 23
    is_live: bool = False
    comment: str = ""

    @property
    def library(self) -> Literal["libx264", "libx265"]:
        return "libx264" if self.codec == "h264" else "libx265"

    @property
    def name(self) -> str:
        return "H.264" if self.codec == "h264" else "HEVC"


class ClipEncoder:
    """Encodes frames and counts their `bits`. `context` is an output stream's. Without one, it only measures."""

    def __init__(
        self, clip: Clip, settings: EncoderSettings, first: av.VideoFrame, context: av.VideoCodecContext | None = None
    ) -> None:
        self._clip, self._settings, self._reformatter = clip, settings, VideoReformatter()
        self._format = _pixel_format(first, settings)
        self._last_i_frame_s, self._last_pts = -math.inf, -1
        self.bits = 0
        if context is None:
            context = av.CodecContext.create(settings.library, "w")
            context.flags |= Flags.global_header  # as in a file, where the headers are not among the packets
        self._context = context
        with self.translating_errors():
            converted = self._convert(first)
        context.width, context.height, context.pix_fmt = first.width, first.height, self._format
        context.time_base, context.sample_aspect_ratio = clip.time_base, clip.sample_aspect_ratio
        context.framerate = Fraction(clip.capture_hz).limit_denominator(1001)
        context.color_range, context.colorspace = converted.color_range, converted.colorspace
        context.color_primaries, context.color_trc = converted.color_primaries, converted.color_trc
        context.thread_type = "SLICE" if settings.is_live else "FRAME"
        context.options = _codec_options(first, settings)

    def next_pts(self, time_s: float) -> int:
        """The next frame's PTS in the clip's time base. It is always at least one tick after the last."""
        return max(self._last_pts + 1, round(time_s / float(self._clip.time_base)))

    def encode(self, frame: av.VideoFrame, time_s: float, *, forbids_b_frame: bool = False) -> list[av.Packet[Any]]:
        """Return the packets that are ready. With `forbids_b_frame`, the frame is not stored after a later one."""
        with self.translating_errors():
            frame = self._convert(frame)
            self._last_pts = self.next_pts(time_s)
            frame.pts, frame.time_base, frame.duration = self._last_pts, self._clip.time_base, 0
            frame.pict_type = PictureType.P if forbids_b_frame else PictureType.NONE
            # The encoder's own interval counts frames, and would last for minutes in a still scene.
            if time_s - self._last_i_frame_s >= _I_FRAME_INTERVAL_S:
                frame.pict_type, self._last_i_frame_s = PictureType.I, time_s
            return self._count_bits(self._context.encode(frame))

    def flush(self) -> list[av.Packet[Any]]:
        with self.translating_errors():
            return self._count_bits(self._context.encode(None))

    @contextlib.contextmanager
    def translating_errors(self) -> Iterator[None]:
        """Turn an FFmpeg error into an InputError."""
        try:
            yield
        except OSError:  # a full disk is not the video's fault
            raise
        except av.FFmpegError as error:
            raise InputError(
                f"{input_name(self._clip.path)} cannot be encoded as {self._settings.name} ({error.strerror}). "
                "Scale it to a usual size, or leave out --out and add --no-measure-bits."
            ) from None

    def _count_bits(self, packets: list[av.Packet[Any]]) -> list[av.Packet[Any]]:
        self.bits += 8 * sum(packet.size for packet in packets)
        return packets

    def _convert(self, frame: av.VideoFrame) -> av.VideoFrame:
        if not _is_rgb(frame):
            return self._reformatter.reformat(frame, format=self._format)
        return self._reformatter.reformat(
            frame, format=self._format, dst_colorspace=Colorspace.ITU709, dst_color_range=ColorRange.MPEG
        )


def lost_picture_properties(first: av.VideoFrame, settings: EncoderSettings) -> list[str]:
    """What the source's pictures have, and the encoded ones will lack."""
    lost_properties = [name for kind, name in _LOST_SIDE_DATA.items() if _side_data(first, kind)]
    depth, kept_depth = _bit_depth(first.format), _bit_depth(av.VideoFormat(_pixel_format(first, settings)))
    if kept_depth < depth:
        lost_properties.append(f"{depth - kept_depth} of the {depth} bits of depth")
    if any(component.is_alpha for component in first.format.components):
        lost_properties.append("transparency")
    return lost_properties


def _is_rgb(frame: av.VideoFrame) -> bool:
    source = frame.format
    return source.is_rgb or source.has_palette or (frame.colorspace == _RGB_MATRIX and len(source.components) > 2)


def _bit_depth(pixel_format: av.VideoFormat) -> int:
    return max(component.bits for component in pixel_format.components)


def _pixel_format(frame: av.VideoFrame, settings: EncoderSettings) -> str:
    """The smallest format that holds all of the frame's chroma, at the nearest depth that the encoder has."""
    has_chroma = len(frame.format.components) > 2
    is_odd = frame.width % 2 or frame.height % 2  # 4:2:0 cannot hold an odd size
    if _is_rgb(frame) or is_odd or (has_chroma and frame.format.chroma_width(4) == 4):
        chroma = "444"
    else:
        chroma = "422" if has_chroma and frame.format.chroma_height(4) == 4 else "420"
    offered = {each.name for each in av.Codec(settings.library, "w").video_formats or ()}
    names = [name for suffix in ("", "10le", "12le") if (name := f"yuv{chroma}p{suffix}") in offered]
    return next((name for name in names if _bit_depth(av.VideoFormat(name)) >= _bit_depth(frame.format)), names[-1])


def _side_data(frame: av.VideoFrame, kind: str) -> bytes:
    found = frame.side_data.get(kind)
    return b"" if found is None else bytes(found)


def _codec_options(first: av.VideoFrame, settings: EncoderSettings) -> dict[str, str]:
    is_h264 = settings.codec == "h264"
    # Looking ahead for frame types and weights takes a third of x264's time here, and saves next to no bits.
    parameters = {"keyint": "infinite" if is_h264 else "-1", "scenecut": "0", "b-adapt": "0"}
    parameters |= {"weightp": "0"} if is_h264 else {"log-level": "none", "open-gop": "0"}
    if mastering_display := _mastering_display(_side_data(first, "MASTERING_DISPLAY_METADATA")):
        parameters["mastering-display" if is_h264 else "master-display"] = mastering_display
    if levels := _side_data(first, "CONTENT_LIGHT_LEVEL"):
        parameters["cll" if is_h264 else "max-cll"] = "{},{}".format(*struct.unpack_from("2I", levels))
    options = {"preset": PRESET, "qp": str(settings.qp), "forced-idr": "1"}
    options[f"{settings.library.removeprefix('lib')}-params"] = ":".join(map("=".join, parameters.items()))
    return options | ({"tune": "zerolatency"} if settings.is_live else {})


def _mastering_display(data: bytes) -> str:
    """FFmpeg's AVMasteringDisplayMetadata, ten fractions and two flags, in the notation of x264 and x265."""
    if not data:
        return ""
    *terms, has_primaries, has_luminance = struct.unpack_from("22i", data)
    if not (has_primaries or has_luminance):
        return ""
    values = [
        numerator / denominator if denominator else 0
        for numerator, denominator in zip(terms[::2], terms[1::2], strict=True)
    ]
    red, green, blue, white = (f"({values[i] * 50_000:.0f},{values[i + 1] * 50_000:.0f})" for i in (0, 2, 4, 6))
    return f"G{green}B{blue}R{red}WP{white}L({values[9] * 10_000:.0f},{values[8] * 10_000:.0f})"
