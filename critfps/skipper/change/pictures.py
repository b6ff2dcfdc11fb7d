"""A frame at the sizes that the skipper works with."""

from functools import cached_property

import cv2
import numpy as np

from critfps.skipper.change.frames import Frame, Image, full_range

CELL_PX = 4
"""Changes are judged in squares of this side, in which noise averages out and a lamp still shows."""
PATCH_PX = 16
"""Motion is followed in squares of this side, which hold enough pattern and seldom two objects."""
NEIGHBOURS = (3, 3)
"""A place and those that touch it."""

_LARGEST_AREA_PX = 1280 * 720  # larger frames are halved until they fit, which bounds the time that a frame takes
_SMOOTHING_PX = (5, 5)  # enough to make the slopes of a sharp edge reach a pixel or two


def halved(image: Image) -> Image:
    rows, columns = (size // 2 for size in image.shape[:2])
    if not rows or not columns:
        return image
    return cv2.resize(image[: 2 * rows, : 2 * columns], (columns, rows), interpolation=cv2.INTER_AREA)


class Picture:
    """A copy of one frame. Lengths in this package are in pixels of `sharp`, which is `shrink` times smaller.

    `chroma` has a value for each cell. Its upper half is one component and its lower half the other.
    """

    def __init__(self, frame: Frame, time_s: float) -> None:
        self.time_s, self.shrink, luma = time_s, 1, frame.luma
        while luma.size > _LARGEST_AREA_PX and min(luma.shape) >= 2 * PATCH_PX:
            luma, self.shrink = halved(luma), 2 * self.shrink
        self.sharp = full_range(luma) if frame.is_limited else luma.copy() if luma is frame.planes[0] else luma
        self.half: Image = cv2.pyrDown(self.sharp)
        cells = halved(self.half)
        self.eighth = halved(cells)
        # The constant keeps the ratio of two black pictures at 1.
        self.brightness: Image = cv2.boxFilter(halved(self.eighth), cv2.CV_32F, NEIGHBOURS) + np.float32(1)
        self.chroma = _chroma(frame, cells.shape)

    @cached_property
    def smooth(self) -> Image:
        return cv2.GaussianBlur(self.sharp, _SMOOTHING_PX, 0, borderType=cv2.BORDER_REPLICATE)

    def coarse(self) -> "Picture":
        return Picture(Frame((self.half,)), self.time_s)

    def component(self, index: int) -> "Picture":
        """One component of the chroma as a grey picture of this one's size, so that its motion can be followed."""
        assert self.chroma is not None
        cells = np.split(self.chroma, 2)[index]
        return Picture(Frame((cv2.resize(cells, self.sharp.shape[::-1]),)), self.time_s)


def _chroma(frame: Frame, shape: tuple[int, ...]) -> Image | None:
    if frame.is_bgr:
        _, red, blue = cv2.split(cv2.cvtColor(_shrunk(frame.planes[0], shape), cv2.COLOR_BGR2YCrCb))
        return np.concatenate([blue, red])
    components = [each for plane in frame.planes[1:] for each in cv2.split(_shrunk(plane, shape))]
    return np.concatenate(components) if components else None


def _shrunk(image: Image, shape: tuple[int, ...]) -> Image:
    """Halving is OpenCV's fastest way to average."""
    while len(image) > 2 * shape[0] - 2 > 0 and image.shape[1] > 2 * shape[1] - 2 > 0:
        image = halved(image)
    return image if image.shape[:2] == shape else cv2.resize(image, shape[::-1])
