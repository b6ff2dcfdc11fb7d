"""The pictures that the skipper remembers, and pairs of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from critfps.skipper.change.pictures import Change, Image, Picture

HISTORY_PICTURES = 33


@dataclass(frozen=True)
class Snapshot:
    """`tick` counts the source's pictures, dropped ones included. `step` is the change from the snapshot before."""

    picture: Picture
    tick: int
    step: Change | None


class Span:
    """The newest picture, and the one that lies `gap` places before it."""

    def __init__(self, history: Sequence[Snapshot], gap: int) -> None:
        self.history, self.gap = history, gap
        self.now, self.earlier = history[-1].picture, history[-1 - gap].picture
        self.ticks = history[-1].tick - history[-1 - gap].tick

    @cached_property
    def gain(self) -> float:
        """How much brighter the light is now."""
        ratios = np.sort(self.now.brightness / self.earlier.brightness, axis=None)
        gain = min(1.3, max(0.77, float(ratios[len(ratios) // 2])))
        return 1 if abs(gain - 1) < 0.01 else gain

    @cached_property
    def relit(self) -> Image:
        """The earlier picture at half size, under the present light."""
        return self.earlier.half if self.gain == 1 else cv2.convertScaleAbs(self.earlier.half, alpha=self.gain)

    @cached_property
    def doubled(self) -> "Span | None":
        return Span(self.history, 2 * self.gap) if len(self.history) > 2 * self.gap else None
