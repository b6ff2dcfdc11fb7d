"""A frame at the sizes that the skipper works with."""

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
_BGR_SAMPLING = 4  # as many samples to a cell as 4:2:0 video has; all of them would take twice as long


def halved(image: Image) -> Image:
    rows, columns = (size // 2 for size in image.shape[:2])
    if not rows or not columns:
        return image
    return cv2.resize(image[: 2 * rows, : 2 * columns], (columns, rows), interpolation=cv2.INTER_AREA)


class Picture:
    """A copy of one frame. Lengths in this package are in pixels of `sharp`, which is `shrink` times smaller.

    `time_s` counts from the first frame. `chroma` has a value for each cell, with one component above the other.
    """

    def __init__(self, frame: Frame, time_s: float) -> None:
        self.time_s, self.shrink, luma = time_s, 1, frame.luma
        while luma.size > _LARGEST_AREA_PX and min(luma.shape) >= 2 * PATCH_PX:
            luma, self.shrink = halved(luma), 2 * self.shrink
        self.sharp = full_range(luma) if frame.is_limited else luma.copy() if luma is frame.planes[0] else luma
        self.half: Image = cv2.pyrDown(self.sharp)
        self.quarter = halved(self.half)
        patches = halved(halved(self.quarter))
        # The constant keeps the ratio of two black pictures at 1.
        self.brightness: Image = cv2.boxFilter(patches, cv2.CV_32F, NEIGHBOURS) + np.float32(1)
        self.chroma = _chroma(frame, self.quarter.shape)

    def coarse(self) -> "Picture":
        return Picture(Frame((self.half,)), self.time_s)

    def component(self, index: int) -> "Picture":
        """One component of the chroma as a grey picture of this one's size, so that its motion can be followed."""
        assert self.chroma is not None
        cells = np.split(self.chroma, 2)[index]
        return Picture(Frame((cv2.resize(cells, self.sharp.shape[::-1]),)), self.time_s)


def glimpse(frame: Frame, earlier: Picture) -> Image:
    """A rough and quick map of how each cell differs from an earlier picture, from a few of the frame's pixels."""
    size = earlier.quarter.shape[::-1]
    small = Frame(tuple(cv2.resize(plane, size) for plane in frame.planes), frame.is_limited)
    cells, chroma = cv2.absdiff(small.grey, cv2.resize(earlier.sharp, size)), _chroma(small, size[::-1])
    if chroma is None or earlier.chroma is None:
        return cells
    return cv2.max(cells, larger_component(cv2.absdiff(chroma, earlier.chroma)))


def larger_component(chroma: Image) -> Image:
    return cv2.max(chroma[: len(chroma) // 2], chroma[len(chroma) // 2 :])


def _chroma(frame: Frame, shape: tuple[int, ...]) -> Image | None:
    if frame.is_bgr:
        _, red, blue = cv2.split(cv2.cvtColor(_shrunk(frame.planes[0], shape, _BGR_SAMPLING), cv2.COLOR_BGR2YCrCb))
        return np.concatenate([blue, red])
    components = [each for plane in frame.planes[1:] for each in cv2.split(_shrunk(plane, shape, 2))]
    return np.concatenate(components) if components else None


def _shrunk(image: Image, shape: tuple[int, ...], last_factor: int) -> Image:
    """Halving is OpenCV's fastest way to average. The last step takes the middle four pixels of each square."""
    while len(image) > (last_factor + 1) * shape[0] and image.shape[1] > (last_factor + 1) * shape[1]:
        image = halved(image)
    return cv2.resize(image, shape[::-1])
