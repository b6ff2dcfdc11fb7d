"""A spatio-temporal median filter, which gives one speed from a caller's motion vectors (the thesis's algorithm 4)."""

from collections import deque

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray

from critfps.common.errors import InputError

_WINDOW_BLOCKS = 5  # the median's window in space, from the thesis
_WINDOW_FRAMES = 7  # and in time
_LIMIT_BLOCKS = 150_000  # 8 x 8 blocks at 4K fit; dense optical flow would take seconds a frame


def checked_vectors(vectors_px: ArrayLike) -> NDArray[np.float32]:
    try:
        field = np.array(vectors_px, np.float32)
    except (TypeError, ValueError):
        raise InputError("motion_vectors_px must be an array of numbers.") from None
    if field.shape[2:] != (2,) or not 0 < field.size <= 2 * _LIMIT_BLOCKS:
        raise InputError(
            f"motion_vectors_px must have the shape (rows, columns, 2), with one vector a block and at most "
            f"{_LIMIT_BLOCKS} blocks, not {field.shape}."
        )
    if not np.isfinite(field).all():
        raise InputError("motion_vectors_px must be finite. Leave them out for a frame that has none.")
    return field


class MotionVectorFilter:
    """The median of each component over 5 x 5 blocks and the last 7 frames, then the largest magnitude."""

    def __init__(self) -> None:
        self._padded: deque[NDArray[np.float32]] = deque(maxlen=_WINDOW_FRAMES)

    def clear(self) -> None:
        self._padded.clear()

    def peak_px(self, field: NDArray[np.float32]) -> float:
        """Add a frame's vectors, and return the length of the longest filtered one."""
        reach = (_WINDOW_BLOCKS // 2, _WINDOW_BLOCKS // 2)
        padded = np.pad(field, (reach, reach, (0, 0)), mode="symmetric")
        if self._padded and self._padded[-1].shape != padded.shape:
            self.clear()
        self._padded.append(padded)
        windows = np.stack(self._padded, axis=-1)
        for axis in (0, 1):
            windows = sliding_window_view(windows, _WINDOW_BLOCKS, axis=axis)
        values = windows.reshape(*field.shape, -1)
        middle = values.shape[-1] // 2
        medians = np.partition(values, middle)[..., middle]
        return float(np.hypot(medians[..., 0], medians[..., 1]).max())
