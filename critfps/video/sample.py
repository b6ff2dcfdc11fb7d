"""A small generated high-rate clip, for trying the skipper without a camera."""

from fractions import Fraction
from pathlib import Path

import av
import cv2
import numpy as np

from critfps.common.outputs import writing

CAPTURE_HZ = 200
EXPOSURE_MS = 5.0
PIXELS_PER_DEGREE = 20.0
_WIDTH_PX = 480
_HEIGHT_PX = 270
_SQUARE_PX = 20
_FRAME_COUNT = 180


def write_sample_clip(path: Path) -> None:
    """Write a clip in which a small square speeds up from 8 to 45 deg/s and slows down again."""
    rng = np.random.default_rng(0)

    def texture(height_px: int, width_px: int, low: int, high: int) -> np.typing.NDArray[np.float32]:
        coarse = rng.uniform(low, high, (height_px // 4, width_px // 4)).astype(np.float32)
        return np.asarray(cv2.resize(coarse, (width_px, height_px), interpolation=cv2.INTER_CUBIC))

    background, square = texture(_HEIGHT_PX, _WIDTH_PX, 50, 90), texture(_SQUARE_PX, _SQUARE_PX, 100, 235)
    speeds_deg_s = 8 + 37 * np.sin(np.linspace(0, np.pi, _FRAME_COUNT)) ** 4
    lefts_px = 30 + np.cumsum(speeds_deg_s * PIXELS_PER_DEGREE / CAPTURE_HZ)
    with writing() as outputs, av.open(str(outputs.aside(path).absolute()), "w", format="mp4") as container:
        container.metadata["title"] = "generated clip, not camera footage"
        stream = container.add_stream("libx264", rate=CAPTURE_HZ, options={"preset": "ultrafast", "qp": "16"})
        stream.codec_context.width, stream.codec_context.height = _WIDTH_PX, _HEIGHT_PX
        for index, left_px in enumerate(lefts_px):
            translation = np.array([[1, 0, left_px], [0, 1, (_HEIGHT_PX - _SQUARE_PX) / 2]])
            alpha = cv2.warpAffine(np.ones_like(square), translation, (_WIDTH_PX, _HEIGHT_PX))
            image = background * (1 - alpha) + cv2.warpAffine(square, translation, (_WIDTH_PX, _HEIGHT_PX))
            grey = av.VideoFrame.from_ndarray(np.rint(image).clip(0, 255).astype(np.uint8), format="gray")
            frame = grey.reformat(format="yuv420p", dst_color_range="MPEG")
            frame.pts, frame.time_base = index, Fraction(1, CAPTURE_HZ)
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
