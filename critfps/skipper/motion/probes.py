"""Which places of a picture to follow, given a map of how much each cell changed."""

import math

import cv2
import numpy as np

from critfps.skipper.change.frames import Image
from critfps.skipper.change.pictures import CELL_PX, NEIGHBOURS, PATCH_PX

_MARGIN = PATCH_PX // CELL_PX // 2  # a patch must lie inside the picture
_PEAK_GAP = PATCH_PX // CELL_PX  # in cells, so that the patches of two peaks do not overlap


def ranked(cells: Image) -> Image:
    """Favours the middle of a small object over a single strong cell."""
    return cv2.GaussianBlur(cells.astype(np.float32), NEIGHBOURS, 0)


def spread_points(rank: Image, count: int, floor: float) -> Image:
    """The highest place above `floor` in each of about `count` tiles."""
    inside = rank[_MARGIN:-_MARGIN, _MARGIN:-_MARGIN]
    side = math.sqrt(inside.size / count)
    rows, columns = (min(count, size, max(1, round(size / side))) for size in inside.shape)
    height, width = inside.shape[0] // rows, inside.shape[1] // columns
    tiles = inside[: rows * height, : columns * width].reshape(rows, height, columns, width).swapaxes(1, 2)
    tiles = tiles.reshape(rows * columns, -1)
    chosen = np.flatnonzero(tiles.max(axis=1) > floor)
    (row, column), (y, x) = np.divmod(chosen, columns), np.divmod(tiles.argmax(axis=1)[chosen], width)
    return _points(column * width + x + 1j * (row * height + y))


def peak_points(rank: Image, count: int, floor: float) -> Image:
    """Up to `count` separate peaks above `floor`, the highest first."""
    left, places = rank[_MARGIN:-_MARGIN, _MARGIN:-_MARGIN].copy(), []
    for _ in range(count):
        y, x = divmod(int(left.argmax()), left.shape[1])
        if left[y, x] <= floor:
            break
        places.append(complex(x, y))
        left[max(0, y + 1 - _PEAK_GAP) : y + _PEAK_GAP, max(0, x + 1 - _PEAK_GAP) : x + _PEAK_GAP] = 0
    return _points(np.array(places, complex))


def far_apart(points: Image, count: int) -> Image:
    """The first `count` points that are likely to lie on different objects."""
    chosen: list[complex] = []
    for point in points.tolist():
        if len(chosen) < count and all(abs(point - other) > 2 * PATCH_PX for other in chosen):
            chosen.append(point)
    return np.array(chosen, complex)


def values_at(cells: Image, points: Image) -> Image:
    return np.asarray(cells[points.imag.astype(int) // CELL_PX, points.real.astype(int) // CELL_PX])


def _points(places: Image) -> Image:
    """Halfway between pixels, so that a patch of an even size needs no interpolation."""
    return np.asarray((places + _MARGIN * (1 + 1j)) * CELL_PX + (CELL_PX - 1) / 2 * (1 + 1j))
