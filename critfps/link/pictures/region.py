"""A region of interest: a box that may follow an object, before a background that is refreshed less often."""

import math
from collections.abc import Sequence

import cv2

from critfps.link.pictures.codec import Box, PixelArray

_REACH_SHARE = 0.1  # of the picture's width, from one frame to the next
_LOWEST_MATCH = 0.5
_RENEWED_SHARE = 0.05
_LARGEST_TEMPLATE_PX = 64


def box_of(shares: Sequence[float], width_px: int, height_px: int) -> Box:
    """From left, top, width and height as shares of the picture. All four are even, as the colour planes need."""
    left, top, width, height = shares
    wide_px, high_px = max(2, 2 * round(width * width_px / 2)), max(2, 2 * round(height * height_px / 2))
    left_px, top_px = 2 * round(left * width_px / 2), 2 * round(top * height_px / 2)
    return Box(min(left_px, width_px - wide_px), min(top_px, height_px - high_px), wide_px, high_px)


class Follower:
    """Finds the middle of the box again in each frame. Where it finds nothing like it, the box stays."""

    def __init__(self, box: Box, first: PixelArray) -> None:
        self._box = box
        self._shrink = math.ceil(max(box.width_px, box.height_px) / 2 / _LARGEST_TEMPLATE_PX)
        # The box's rim is mostly background, which would hold the box in place.
        left, top, width, height = (each // self._shrink for each in box)
        self._start = self._place = Box(left + width // 4, top + height // 4, max(1, width // 2), max(1, height // 2))
        self._template = self._small(first)[self._place.slices].copy()

    def follow(self, luma: PixelArray) -> Box:
        small, (left, top, width, height) = self._small(luma), self._place
        reach = math.ceil(_REACH_SHARE * small.shape[1])
        x, y = max(0, left - reach), max(0, top - reach)
        area = small[y : top + height + reach, x : left + width + reach]
        scores = cv2.matchTemplate(area, self._template, cv2.TM_CCOEFF_NORMED)
        _, best, _, (right, down) = cv2.minMaxLoc(scores)
        if best >= _LOWEST_MATCH and best > scores[top - y, left - x]:
            self._place = Box(x + right, y + down, width, height)
        if best >= _LOWEST_MATCH:  # objects turn, and the light on them changes
            cv2.accumulateWeighted(small[self._place.slices], self._template, _RENEWED_SHARE)
        box, shrink = self._box, self._shrink
        left_px = box.left_px + (self._place.left_px - self._start.left_px) * shrink
        top_px = box.top_px + (self._place.top_px - self._start.top_px) * shrink
        return box._replace(
            left_px=min(max(0, left_px // 2 * 2), luma.shape[1] - box.width_px),
            top_px=min(max(0, top_px // 2 * 2), luma.shape[0] - box.height_px),
        )

    def _small(self, luma: PixelArray) -> PixelArray:
        scale = 1 / self._shrink
        return cv2.resize(luma, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA).astype("float32")


def paste(source: PixelArray, target: PixelArray, box: Box) -> None:
    """Copy a box from one YUV picture into another."""
    height_px, width_px = len(source) * 2 // 3, source.shape[1]
    target[box.slices] = source[box.slices]
    half = (slice(None), *Box(*(each // 2 for each in box)).slices)
    shape = (2, height_px // 2, width_px // 2)
    target[height_px:].reshape(shape)[half] = source[height_px:].reshape(shape)[half]
