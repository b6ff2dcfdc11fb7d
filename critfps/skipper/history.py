"""The history of recent distinct pictures, and the pairs of them between which motion is measured."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import cv2

from critfps.skipper.differences import FrameDifference, FrameDifferencer
from critfps.skipper.pyramid import CellMap, Pyramid

TrackedChannel = Literal["luma", "half-size luma", "cb", "cr"]


@dataclass(frozen=True)
class HistoryEntry:
    picture: Pyramid
    source_index: int
    """Counts the source's pictures. Dropped frames count, and duplicates do not."""
    step: FrameDifference | None
    """The difference from the entry before."""
    is_abrupt: bool = False
    """As in `DetectedChange`."""
    _channels: dict[TrackedChannel, Pyramid] = field(default_factory=dict)

    def channel(self, name: TrackedChannel) -> Pyramid:
        """The channel as a grey picture, which is made when it is first needed."""
        if name == "luma":
            return self.picture
        if name not in self._channels:
            is_luma, picture = name == "half-size luma", self.picture
            self._channels[name] = picture.at_half_size() if is_luma else picture.chroma_component(name == "cr")
        return self._channels[name]


class PicturePair:
    """The newest picture and the one `lag` entries before it, in one channel."""

    def __init__(self, history: Sequence[HistoryEntry], lag: int, channel: TrackedChannel = "luma") -> None:
        self._history, self.lag, self._channel = history, lag, channel
        self.now, self.earlier = history[-1].channel(channel), history[-1 - lag].channel(channel)
        self.pictures_apart = history[-1].source_index - history[-1 - lag].source_index
        """How many of the source's pictures apart they are. This exceeds the lag if frames were dropped."""

    @property
    def max_lag(self) -> int:
        return len(self._history) - 1

    def with_lag(self, lag: int) -> "PicturePair":
        return PicturePair(self._history, lag, self._channel)

    @cached_property
    def with_double_lag(self) -> "PicturePair | None":
        """None if the history is too short."""
        return self.with_lag(2 * self.lag) if 2 * self.lag <= self.max_lag else None

    def difference(self, differencer: FrameDifferencer) -> FrameDifference:
        step = self._history[-1].step
        if step is not None and self.lag == 1 and self._channel == "luma":
            return step
        return differencer.difference(self.now, self.earlier)

    @property
    def previous_step_cells(self) -> CellMap | None:
        """The difference between the two pictures before the newest, if there is one."""
        if (step := self._history[-2].step) is None:
            return None
        difference = step.chroma if self._channel in ("cb", "cr") else step.luma
        return None if difference is None else cv2.resize(difference.cells, self.now.quarter.shape[::-1])
