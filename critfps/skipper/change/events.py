"""Sudden events: changes that the motion of the last moments does not lead one to expect."""

import copy
import enum
import math

import cv2
import numpy as np

from critfps.skipper.change.differences import Difference, cell_threshold, quantile
from critfps.skipper.change.frames import Image
from critfps.skipper.change.pictures import CELL_PX, PATCH_PX, Picture, halved
from critfps.skipper.motion.camera import CameraMotion

_BLOCK_CELLS = PATCH_PX // CELL_PX
_DECAY = 7 / 8  # of the remembered change with each picture, which outlasts an encoder's rhythm of frame types
_MARGIN_LEVELS = 12  # on top of the noise and twice the remembered change, because motion is uneven
_MEAN_MARGIN = 1 / 3  # of that margin; the mean of a whole picture varies less than a block does
_LONGEST_REACH_PX = 256  # bounds the time that spreading the remembered change takes


class Event(enum.IntEnum):
    NONE = 0
    LOCAL = 1
    CUT = 2
    """Most of the picture has changed."""


class _Activity:
    """How much each block of the picture has changed of late."""

    def __init__(self) -> None:
        self._blocks: Image | None = None
        self._mean = 0.0

    @property
    def is_ready(self) -> bool:
        return self._blocks is not None

    def event(self, cells: Image, margin: float, reach_px: float) -> Event:
        peaks = cv2.dilate(cells, np.ones((_BLOCK_CELLS + 1,) * 2, np.uint8))
        blocks, mean = peaks[::_BLOCK_CELLS, ::_BLOCK_CELLS].astype(np.float32), cv2.mean(cells)[0]
        if self._blocks is None:
            self._blocks, self._mean = blocks, mean
            return Event.NONE
        # What moves carries its change into the blocks around it.
        reach_blocks = 2 + math.ceil(min(reach_px, _LONGEST_REACH_PX) / PATCH_PX)
        expected = cv2.dilate(self._blocks, np.ones((2 * reach_blocks + 1,) * 2, np.uint8))
        has_surged = mean > 2 * self._mean + _MEAN_MARGIN * margin
        self._blocks, self._mean = np.maximum(blocks, _DECAY * self._blocks), max(mean, _DECAY * self._mean)
        if has_surged:
            return Event.CUT if quantile(blocks, 0.5) > margin else Event.LOCAL
        return Event.LOCAL if (blocks - 2 * expected).max() > margin else Event.NONE


class EventWatch:
    def __init__(self) -> None:
        self._plain, self._compensated, self._colour = _Activity(), _Activity(), _Activity()
        self._margin = math.inf

    def may_be_event(self, cells: Image, shift_px: float) -> bool:
        """Judge a rough map of the change under a still camera, and remember nothing of it."""
        return not self._plain.is_ready or copy.copy(self._plain).event(cells, self._margin, shift_px) > Event.NONE

    def event(
        self, now: Picture, previous: Picture, step: Difference, camera: CameraMotion | None, shift_px: float
    ) -> Event:
        """`camera` and `shift_px` are the motion that is expected between the two pictures."""
        margin, cells = _MARGIN_LEVELS + cell_threshold(step.grey.noise), step.grey.cells
        self._margin = margin
        events = [self._plain.event(cells, margin, shift_px)]
        if camera is None:
            self._compensated = _Activity()
        else:  # while the camera moves, everything changes, and an event shows only once that motion is taken out
            events = [] if self._compensated.is_ready else events
            left = cv2.min(cells, halved(camera.residual(now.half, previous.half)))
            events.append(self._compensated.event(left, margin, shift_px))
        if now.chroma is not None:
            events.append(self._colour.event(step.colour.cells if step.colour else 0 * cells, margin, shift_px))
        return max(events)
