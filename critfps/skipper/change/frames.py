"""A caller's frame, grey, BGR or PyAV's, read where it lies."""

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

Image = NDArray[Any]

WHITE_LEVEL, MID_LEVEL = 255, 128

_BLACK_LEVEL, _RANGE_GAIN = 16, WHITE_LEVEL / 219  # of video in the limited range
_FULL_RANGE_TAG = 2  # FFmpeg's AVCOL_RANGE_JPEG
_PLANAR = tuple(f"yuv{j}{chroma}p" for j in ("", "j") for chroma in ("420", "422", "444"))
_CHANNELS = {"gray": 1, "bgr24": 3}
_GREY_SHAPES, _BGR_SHAPE, _BGRA_SHAPE = ((), (1,)), (3,), (4,)


@dataclass(frozen=True)
class Frame:
    """`planes` may lie in the caller's buffer. They are grey, or BGR, or luma followed by the chroma."""

    planes: tuple[Image, ...]
    is_limited: bool = False

    @property
    def shape(self) -> tuple[int, ...]:
        return self.planes[0].shape[:2]

    @property
    def is_bgr(self) -> bool:
        return self.planes[0].shape[2:] == _BGR_SHAPE

    @cached_property
    def luma(self) -> Image:
        return cv2.cvtColor(self.planes[0], cv2.COLOR_BGR2GRAY) if self.is_bgr else self.planes[0]

    @cached_property
    def grey(self) -> Image:
        """The luma, from 0 for black to 255 for white."""
        return full_range(self.luma) if self.is_limited else self.luma


def full_range(luma: Image) -> Image:
    """OpenCV widens the range of levels four times as fast as FFmpeg."""
    return cv2.addWeighted(luma, _RANGE_GAIN, luma, 0, -_BLACK_LEVEL * _RANGE_GAIN)


class FrameReader:
    """Checks the frames of one stream."""

    def __init__(self) -> None:
        self._reformatter: VideoReformatter | None = None

    def read(self, frame: object) -> Frame:
        # Whoever holds one of PyAV's frames has imported it.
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
            return Frame((cv2.cvtColor(frame, cv2.COLOR_BGRA2BGR),))
        return Frame((frame if frame.shape[2:] == _BGR_SHAPE else frame.reshape(frame.shape[:2]),))


def _from_pyav(frame: "av.VideoFrame", reformatter: "VideoReformatter") -> Frame:
    if not frame.width or not frame.height:
        raise InputError("This av.VideoFrame holds no picture.")
    if frame.format.name not in (*_PLANAR, *_CHANNELS, "nv12"):
        frame = reformatter.reformat(frame, format=_nearest_format(frame))
    name = frame.format.name
    if name in _CHANNELS:
        return Frame((_pixels(frame.planes[0], _CHANNELS[name]),))
    luma, *chroma = frame.planes
    planes = (_pixels(luma, 1), *(_pixels(plane, 2 if name == "nv12" else 1) for plane in chroma))
    return Frame(planes, is_limited=frame.color_range != _FULL_RANGE_TAG and not name.startswith("yuvj"))


def _nearest_format(frame: "av.VideoFrame") -> str:
    pixels = frame.format
    if pixels.is_rgb or pixels.has_palette:
        return "bgr24"
    if len(pixels.components) <= 2:
        return "gray"
    return "yuv444p" if pixels.chroma_width(frame.width) == frame.width else "yuv420p"


def _pixels(plane: "av.video.plane.VideoPlane", channels: int) -> Image:
    """A picture that is stored from the bottom up has a negative line size, and PyAV then gives no buffer."""
    shape, strides = (plane.height, plane.width, channels), (plane.line_size, channels, 1)
    view = _Memory({"data": (plane.buffer_ptr, True), "shape": shape, "strides": strides, "typestr": "|u1"}, plane)
    pixels = np.asarray(view)
    return pixels[..., 0] if channels == 1 else pixels


@dataclass(frozen=True)
class _Memory:
    """NumPy reads this description of a buffer, and keeps its owner alive."""

    __array_interface__: dict[str, object]
    owner: object
