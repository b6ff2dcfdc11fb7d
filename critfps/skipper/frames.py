"""Input frames: check a grey or BGR array or a PyAV frame, and expose its planes without a copy."""

import sys
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import cv2
import numpy as np
from numpy.typing import NDArray

from critfps.common.errors import InputError

if TYPE_CHECKING:
    import av
    from av.video.reformatter import VideoReformatter

ImageArray = NDArray[Any]
"""Rows and columns of pixels, and perhaps channels."""

WHITE_LEVEL = 255
MID_LEVEL = 128

_LIMITED_BLACK_LEVEL = 16
_LIMITED_RANGE_GAIN = WHITE_LEVEL / 219  # limited-range luma runs from 16 to 235
_FULL_RANGE_TAG = 2  # FFmpeg's AVCOL_RANGE_JPEG
_PLANAR_FORMATS = tuple(f"yuv{j}{chroma}p" for j in ("", "j") for chroma in ("420", "422", "444"))
_PACKED_CHANNELS = {"gray": 1, "bgr24": 3}
# What follows the height and the width in an array's shape.
_GREY_SHAPES = ((), (1,))
_BGR_SHAPE = (3,)
_BGRA_SHAPE = (4,)


@dataclass(frozen=True)
class InputFrame:
    """`planes` may lie in the caller's buffer. They are grey, or BGR, or luma followed by the chroma."""

    planes: tuple[ImageArray, ...]
    is_limited_range: bool = False

    @property
    def shape(self) -> tuple[int, ...]:
        return self.planes[0].shape[:2]

    @property
    def is_bgr(self) -> bool:
        return self.planes[0].shape[2:] == _BGR_SHAPE

    @cached_property
    def luma(self) -> ImageArray:
        return cv2.cvtColor(self.planes[0], cv2.COLOR_BGR2GRAY) if self.is_bgr else self.planes[0]

    @cached_property
    def grey(self) -> ImageArray:
        """The luma, from 0 for black to 255 for white."""
        return full_range(self.luma) if self.is_limited_range else self.luma


def full_range(luma: ImageArray) -> ImageArray:
    """Convert limited-range luma to the full range. OpenCV does this four times as fast as FFmpeg."""
    return cv2.addWeighted(luma, _LIMITED_RANGE_GAIN, luma, 0, -_LIMITED_BLACK_LEVEL * _LIMITED_RANGE_GAIN)


class FrameReader:
    """Checks the frames of one stream, and converts pixel formats that the skipper cannot read in place."""

    def __init__(self) -> None:
        self._reformatter: VideoReformatter | None = None

    def read(self, frame: object) -> InputFrame:
        # PyAV is slow to import, and a caller that holds one of its frames has imported it already.
        if (pyav := sys.modules.get("av")) and isinstance(frame, pyav.VideoFrame):
            self._reformatter = self._reformatter or pyav.video.reformatter.VideoReformatter()
            return _from_pyav(frame, self._reformatter)
        if not isinstance(frame, np.ndarray) or frame.dtype != np.uint8:
            found = frame.dtype if isinstance(frame, np.ndarray) else type(frame).__name__
            raise InputError(
                f"A frame must be a NumPy array of uint8 or an av.VideoFrame, not {found}. Convert it to 0-255."
            )
        if frame.ndim < 2 or frame.shape[2:] not in (*_GREY_SHAPES, _BGR_SHAPE, _BGRA_SHAPE) or frame.size == 0:
            raise InputError(
                f"A frame must have the shape (height, width) for grey or (height, width, 3) for BGR, "
                f"not {frame.shape}."
            )
        if frame.shape[2:] == _BGRA_SHAPE:
            return InputFrame((cv2.cvtColor(frame, cv2.COLOR_BGRA2BGR),))
        return InputFrame((frame if frame.shape[2:] == _BGR_SHAPE else frame.reshape(frame.shape[:2]),))


def _from_pyav(frame: "av.VideoFrame", reformatter: "VideoReformatter") -> InputFrame:
    if not frame.width or not frame.height:
        raise InputError("This av.VideoFrame holds no picture.")
    if frame.format.name not in (*_PLANAR_FORMATS, *_PACKED_CHANNELS, "nv12"):
        frame = reformatter.reformat(frame, format=_nearest_format(frame))
    name = frame.format.name
    if name in _PACKED_CHANNELS:
        return InputFrame((_plane_array(frame.planes[0], _PACKED_CHANNELS[name]),))
    luma, *chroma = frame.planes
    planes = (_plane_array(luma, 1), *(_plane_array(plane, 2 if name == "nv12" else 1) for plane in chroma))
    return InputFrame(planes, is_limited_range=frame.color_range != _FULL_RANGE_TAG and not name.startswith("yuvj"))


def _nearest_format(frame: "av.VideoFrame") -> str:
    pixels = frame.format
    if pixels.is_rgb or pixels.has_palette:
        return "bgr24"
    if len(pixels.components) <= 2:
        return "gray"
    return "yuv444p" if pixels.chroma_width(frame.width) == frame.width else "yuv420p"


def _plane_array(plane: "av.video.plane.VideoPlane", channels: int) -> ImageArray:
    """A view of the plane's memory. PyAV's own buffer fails for bottom-up pictures, whose line size is negative."""
    shape, strides = (plane.height, plane.width, channels), (plane.line_size, channels, 1)
    view = _BufferView({"data": (plane.buffer_ptr, True), "shape": shape, "strides": strides, "typestr": "|u1"}, plane)
    pixels = np.asarray(view)
    return pixels[..., 0] if channels == 1 else pixels


@dataclass(frozen=True)
class _BufferView:
    """NumPy reads this description of a buffer, and keeps its owner alive."""

    __array_interface__: dict[str, object]
    owner: object
