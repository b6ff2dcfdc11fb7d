"""Feature selection: which points to track, given a map of how much each cell has changed."""

import math

import cv2
import numpy as np

from critfps.skipper.pyramid import CELL_PX, NEIGHBOURHOOD, PATCH_CELLS, PATCH_PX, CellMap
from critfps.skipper.tracking import PerTrack, Points

_MARGIN_CELLS = PATCH_CELLS // 2  # a patch must lie inside the picture


def blurred(cells: CellMap) -> CellMap:
    """A map whose peaks favour the middle of a small object over a single strong cell."""
    return cv2.GaussianBlur(cells.astype(np.float32), NEIGHBOURHOOD, 0)


def grid_points(cells: CellMap, count: int, floor_levels: float) -> Points:
    """The highest cell above the floor in each tile of a grid of about `count` tiles."""
    inside = cells[_MARGIN_CELLS:-_MARGIN_CELLS, _MARGIN_CELLS:-_MARGIN_CELLS]
    side = math.sqrt(inside.size / count)
    rows, columns = (min(count, size, max(1, round(size / side))) for size in inside.shape)
    height, width = inside.shape[0] // rows, inside.shape[1] // columns
    tiles = inside[: rows * height, : columns * width].reshape(rows, height, columns, width).swapaxes(1, 2)
    tiles = tiles.reshape(rows * columns, -1)
    chosen = np.flatnonzero(tiles.max(axis=1) > floor_levels)
    (row, column), (y, x) = np.divmod(chosen, columns), np.divmod(tiles.argmax(axis=1)[chosen], width)
    return _cell_centres(column * width + x + 1j * (row * height + y))


def peak_points(cells: CellMap, count: int, floor_levels: float) -> Points:
    """Up to `count` peaks above the floor, the highest first. Non-maximum suppression keeps their patches apart."""
    remaining, peaks = cells[_MARGIN_CELLS:-_MARGIN_CELLS, _MARGIN_CELLS:-_MARGIN_CELLS].copy(), []
    for _ in range(count):
        y, x = divmod(int(remaining.argmax()), remaining.shape[1])
        if remaining[y, x] <= floor_levels:
            break
        peaks.append(complex(x, y))
        top, left = max(0, y + 1 - PATCH_CELLS), max(0, x + 1 - PATCH_CELLS)
        remaining[top : y + PATCH_CELLS, left : x + PATCH_CELLS] = 0
    return _cell_centres(np.array(peaks, complex))


def far_apart(points: Points, count: int) -> Points:
    """The first `count` points that are two patches apart, and so likely to lie on different objects."""
    chosen: list[complex] = []
    for point in points.tolist():
        if len(chosen) < count and all(abs(point - other) > 2 * PATCH_PX for other in chosen):
            chosen.append(point)
    return np.array(chosen, complex)


def values_at(cells: CellMap, points: Points) -> PerTrack:
    return np.asarray(cells[points.imag.astype(int) // CELL_PX, points.real.astype(int) // CELL_PX])


def _cell_centres(inner_cells: Points) -> Points:
    """They lie halfway between pixels, so that a patch of an even size needs no interpolation."""
    return np.asarray((inner_cells + _MARGIN_CELLS * (1 + 1j)) * CELL_PX + (CELL_PX - 1) / 2 * (1 + 1j))
