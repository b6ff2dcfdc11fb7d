"""Sudden events: changes that the motion of the last moments does not lead one to expect."""

import math

import cv2
import numpy as np

from critfps.skipper.change.pictures import CELL_PX, Change, Image, Picture, cell_threshold, halved
from critfps.skipper.motion.camera import CameraMotion

_BLOCK_CELLS = 4
_DECAY = 7 / 8  # of the remembered change, with each picture


class _Activity:
    """How much each block of the picture has changed of late."""

    def __init__(self) -> None:
        self._blocks: Image | None = None
        self._mean = 0.0

    @property
    def is_ready(self) -> bool:
        return self._blocks is not None

    def is_exceeded(self, cells: Image, margin: float, reach_px: float) -> bool:
        peaks = cv2.dilate(cells, np.ones((_BLOCK_CELLS + 1,) * 2, np.uint8))
        blocks, mean = peaks[::_BLOCK_CELLS, ::_BLOCK_CELLS].astype(np.float32), cv2.mean(cells)[0]
        if self._blocks is None:
            self._blocks, self._mean = blocks, mean
            return False
        # What moves carries its change into the blocks around it.
        side = 5 + 2 * math.ceil(min(reach_px, 256) / (_BLOCK_CELLS * CELL_PX))
        expected = cv2.dilate(self._blocks, np.ones((side, side), np.uint8))
        is_exceeded = mean > 2 * self._mean + margin / 3 or float((blocks - 2 * expected).max()) > margin
        self._blocks, self._mean = np.maximum(blocks, _DECAY * self._blocks), max(mean, _DECAY * self._mean)
        return is_exceeded


class EventWatch:
    def __init__(self) -> None:
        self._plain, self._compensated = _Activity(), _Activity()
        self._glow = math.inf

    def is_event(
        self, now: Picture, previous: Picture, step: Change, camera: CameraMotion | None, shift_px: float
    ) -> bool:
        """`camera` and `shift_px` are the motion that is expected between the two pictures."""
        margin = 12 + cell_threshold(step.noise)
        is_event = self._plain.is_exceeded(step.cells, margin, shift_px)
        is_flash = step.glow > 2.5 * self._glow + 8
        self._glow = step.glow if self._glow == math.inf else max(step.glow, _DECAY * self._glow)
        if camera is None:
            self._compensated = _Activity()
            return is_event or is_flash
        # While the camera moves, everything changes. An event shows only once that motion is taken out.
        left = cv2.min(step.cells, halved(camera.residual(now.half, previous.half)))
        is_ready = self._compensated.is_ready
        return self._compensated.is_exceeded(left, margin, shift_px) or (is_event and not is_ready) or is_flash
