"""The image pyramid: a copy of a frame at the sizes that change detection and motion estimation use."""

from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from critfps.skipper.frames import ImageArray, InputFrame, full_range
from critfps.skipper.tuning import PyramidTuning

CELL_PX = 4
"""Differences are averaged in cells of this side, in which noise averages out and a small lamp still shows."""
PATCH_PX = 16
"""Motion is tracked in patches of this side, which hold enough texture and seldom two objects."""
PATCH_CELLS = PATCH_PX // CELL_PX
NEIGHBOURHOOD = (3, 3)

CellMap = NDArray[Any]
"""One value for each cell of a picture."""


class Pyramid:
    """One picture. `time_s` counts from the stream's first frame."""

    def __init__(self, base: ImageArray, time_s: float, downscale: int = 1) -> None:
        self.time_s = time_s
        self.base = base
        """The full-range luma. Lengths in this package are in its pixels."""
        self.downscale = downscale
        """How many of the input frame's pixels span one pixel of `base`."""
        self.half: ImageArray = cv2.pyrDown(base)
        self.quarter: CellMap = halved(self.half)
        patch_means = halved(halved(self.quarter))
        self.illumination: ImageArray = cv2.boxFilter(patch_means, cv2.CV_32F, NEIGHBOURHOOD) + np.float32(1)
        """The smoothed brightness of each patch. The added 1 keeps the ratio of two black pictures at 1."""
        self.chroma: ImageArray | None = None
        """The cells' Cb, stacked above their Cr. It is None for a grey frame."""

    def at_half_size(self) -> "Pyramid":
        return Pyramid(self.half, self.time_s)

    def chroma_component(self, index: int) -> "Pyramid":
        """Cb (0) or Cr (1) as a grey picture of this one's size, so that it can be tracked."""
        assert self.chroma is not None
        return Pyramid(cv2.resize(np.split(self.chroma, 2)[index], self.base.shape[::-1]), self.time_s)


def build_pyramid(frame: InputFrame, time_s: float, tuning: PyramidTuning) -> Pyramid:
    """The result shares no memory with the caller's buffer."""
    luma, downscale = frame.luma, 1
    while luma.size > tuning.max_area_px and min(luma.shape) >= 2 * PATCH_PX:
        luma, downscale = halved(luma), 2 * downscale
    if frame.is_limited_range:
        luma = full_range(luma)
    elif luma is frame.planes[0]:
        luma = luma.copy()
    picture = Pyramid(luma, time_s, downscale)
    picture.chroma = _chroma(frame, picture.quarter.shape, tuning)
    return picture


def subsampled_difference(frame: InputFrame, earlier: Pyramid, tuning: PyramidTuning) -> CellMap:
    """A rough absolute difference from a few pixels of each cell. It is quick, since it builds no pyramid."""
    size = earlier.quarter.shape[::-1]
    small = InputFrame(tuple(cv2.resize(plane, size) for plane in frame.planes), frame.is_limited_range)
    cells, chroma = cv2.absdiff(small.grey, cv2.resize(earlier.base, size)), _chroma(small, size[::-1], tuning)
    if chroma is None or earlier.chroma is None:
        return cells
    return cv2.max(cells, larger_component(cv2.absdiff(chroma, earlier.chroma)))


def halved(image: ImageArray) -> ImageArray:
    """The mean of each 2 x 2 pixels. An image that is too small is returned as it is."""
    rows, columns = (size // 2 for size in image.shape[:2])
    if not rows or not columns:
        return image
    return cv2.resize(image[: 2 * rows, : 2 * columns], (columns, rows), interpolation=cv2.INTER_AREA)


def larger_component(chroma: ImageArray) -> CellMap:
    """The larger of Cb and Cr in each cell."""
    return cv2.max(chroma[: len(chroma) // 2], chroma[len(chroma) // 2 :])


def _chroma(frame: InputFrame, shape: tuple[int, ...], tuning: PyramidTuning) -> ImageArray | None:
    if frame.is_bgr:
        small = _downscaled(frame.planes[0], shape, tuning.bgr_subsampling)
        _, cr, cb = cv2.split(cv2.cvtColor(small, cv2.COLOR_BGR2YCrCb))
        return np.concatenate([cb, cr])
    components = [each for plane in frame.planes[1:] for each in cv2.split(_downscaled(plane, shape, 2))]
    return np.concatenate(components) if components else None


def _downscaled(image: ImageArray, shape: tuple[int, ...], last_factor: int) -> ImageArray:
    """Halve, which is OpenCV's fastest way to average, and resize bilinearly by the last factor."""
    while len(image) > (last_factor + 1) * shape[0] and image.shape[1] > (last_factor + 1) * shape[1]:
        image = halved(image)
    return cv2.resize(image, shape[::-1])
