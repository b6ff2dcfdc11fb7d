"""Write grey or RGB frames as PNG files or as H.264."""

from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from itertools import chain
from pathlib import Path

import av
import cv2
import numpy as np
from av.video.reformatter import ColorRange
from numpy.typing import NDArray

_NEUTRAL_CHROMA = 128


def png_files(frames: Iterable[NDArray[np.uint8]], *, numbers: Sequence[int]) -> Iterator[tuple[str, bytes]]:
    """Each file's name and content. The names hold the frames' numbers, and sort in their order."""
    digits = max(5, len(str(numbers[-1] + 1)))
    for index, frame in zip(numbers, frames, strict=True):
        _, encoded = cv2.imencode(".png", frame[:, :, ::-1] if frame.ndim == 3 else frame)
        yield f"frame_{index:0{digits}d}.png", encoded.tobytes()


def write_h264(frames: Iterable[NDArray[np.uint8]], path: Path, *, rate_hz: float, numbers: Sequence[int] = ()) -> None:
    """Write lossless video, tagged as full range, whose luma is the frames' code values. Colour stays RGB.

    `numbers` are the frames' places at that rate, if some were left out.
    """
    frames = iter(frames)
    first = next(frames)
    height_px, width_px = first.shape[:2]
    rate = Fraction(rate_hz).limit_denominator(10_000)
    subsampled = width_px % 2 == height_px % 2 == 0  # 4:2:0 cannot hold an odd size
    pixel_format = "yuv420p" if subsampled else "yuv444p"
    codec, pixel_format = ("libx264rgb", "rgb24") if first.ndim == 3 else ("libx264", pixel_format)
    with av.open(str(path.absolute()), "w", format="mp4") as container:
        stream = container.add_stream(codec, rate=rate, options={"qp": "0", "preset": "veryfast"})
        assert isinstance(stream, av.VideoStream)
        encoder = stream.codec_context
        encoder.width, encoder.height, encoder.pix_fmt = width_px, height_px, pixel_format
        encoder.color_range = ColorRange.JPEG
        shape = (height_px * 3 // 2, width_px) if subsampled else (3, height_px, width_px)
        for index, frame in enumerate(chain([first], frames)):
            planes = frame
            if frame.ndim == 2:
                planes = np.full(shape, _NEUTRAL_CHROMA, np.uint8)
                planes.reshape(-1, width_px)[:height_px] = frame
            picture = av.VideoFrame.from_ndarray(planes, format=pixel_format)
            picture.color_range = ColorRange.JPEG
            picture.pts, picture.time_base = numbers[index] - numbers[0] if numbers else index, 1 / rate
            container.mux(stream.encode(picture))
        container.mux(stream.encode())
