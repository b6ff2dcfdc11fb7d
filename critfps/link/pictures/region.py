"""The box of a region of interest: where it is, how it tracks an object, and how it is copied between pictures."""

import math
from collections.abc import Sequence

import cv2

from critfps.link.pictures.codec import PixelArray, PixelBox

_SEARCH_SHARE = 0.1  # the search range from one frame to the next, as a share of the picture's width
_MIN_CORRELATION = 0.5  # below this, the object counts as not found
_TEMPLATE_UPDATE_RATE = 0.05  # the template adapts, because objects turn and the light on them changes
_MAX_TEMPLATE_PX = 64  # for a larger one, the picture is scaled down, which bounds the search's time


def box_from_shares(shares: Sequence[float], width_px: int, height_px: int) -> PixelBox:
    """From left, top, width and height as shares of the picture. All four are even, as the colour planes need."""
    left, top, width, height = shares
    wide_px, high_px = max(2, 2 * round(width * width_px / 2)), max(2, 2 * round(height * height_px / 2))
    left_px, top_px = 2 * round(left * width_px / 2), 2 * round(top * height_px / 2)
    return PixelBox(min(left_px, width_px - wide_px), min(top_px, height_px - high_px), wide_px, high_px)


class TemplateTracker:
    """Tracks the middle of the box by normalised cross-correlation. Where nothing matches, the box stays."""

    def __init__(self, box: PixelBox, first: PixelArray) -> None:
        self._box = box
        self._downscale = math.ceil(max(box.width_px, box.height_px) / 2 / _MAX_TEMPLATE_PX)
        # The box's rim is mostly background, which would hold the box in place.
        left, top, width, height = (each // self._downscale for each in box)
        self._first_match = self._match = PixelBox(
            left + width // 4, top + height // 4, max(1, width // 2), max(1, height // 2)
        )
        self._template = self._downscaled(first)[self._match.slices].copy()

    def track(self, luma: PixelArray) -> PixelBox:
        small, (left, top, width, height) = self._downscaled(luma), self._match
        search_px = math.ceil(_SEARCH_SHARE * small.shape[1])
        x, y = max(0, left - search_px), max(0, top - search_px)
        area = small[y : top + height + search_px, x : left + width + search_px]
        scores = cv2.matchTemplate(area, self._template, cv2.TM_CCOEFF_NORMED)
        _, best, _, (right, down) = cv2.minMaxLoc(scores)
        if best >= _MIN_CORRELATION and best > scores[top - y, left - x]:
            self._match = PixelBox(x + right, y + down, width, height)
        if best >= _MIN_CORRELATION:
            cv2.accumulateWeighted(small[self._match.slices], self._template, _TEMPLATE_UPDATE_RATE)
        box, downscale = self._box, self._downscale
        left_px = box.left_px + (self._match.left_px - self._first_match.left_px) * downscale
        top_px = box.top_px + (self._match.top_px - self._first_match.top_px) * downscale
        return box._replace(
            left_px=min(max(0, left_px // 2 * 2), luma.shape[1] - box.width_px),
            top_px=min(max(0, top_px // 2 * 2), luma.shape[0] - box.height_px),
        )

    def _downscaled(self, luma: PixelArray) -> PixelArray:
        scale = 1 / self._downscale
        return cv2.resize(luma, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA).astype("float32")


def paste(source: PixelArray, target: PixelArray, box: PixelBox) -> None:
    """Copy a box from one YUV picture into another."""
    height_px, width_px = len(source) * 2 // 3, source.shape[1]
    target[box.slices] = source[box.slices]
    half = (slice(None), *PixelBox(*(each // 2 for each in box)).slices)
    shape = (2, height_px // 2, width_px // 2)
    target[height_px:].reshape(shape)[half] = source[height_px:].reshape(shape)[half]
