"""The pictures that the skipper remembers, and pairs of them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import cv2

from critfps.skipper.change.differences import Difference, difference
from critfps.skipper.change.frames import Image
from critfps.skipper.change.pictures import Picture

View = Literal["grey", "coarse", "blue", "red"]
"""The brightness at the usual size or at half of it, or a component of the chroma."""

LONGEST_GAP = 32
"""Over so many pictures, a tenth of a pixel a frame adds up to a shift that can be measured."""


@dataclass(frozen=True)
class Snapshot:
    """`tick` counts the source's pictures, dropped ones included. `step` is the change from the snapshot before."""

    picture: Picture
    tick: int
    step: Difference | None
    is_visible_step: bool = False
    _views: dict[View, Picture] = field(default_factory=dict)

    def seen_in(self, view: View) -> Picture:
        if view != "grey" and view not in self._views:
            self._views[view] = self.picture.coarse() if view == "coarse" else self.picture.component(view == "red")
        return self._views.get(view, self.picture)


class Span:
    """The newest picture, and the one that lies `gap` places before it."""

    def __init__(self, history: Sequence[Snapshot], gap: int, view: View = "grey") -> None:
        self.history, self.gap, self.view = history, gap, view
        self.now, self.earlier = history[-1].seen_in(view), history[-1 - gap].seen_in(view)
        self.ticks = history[-1].tick - history[-1 - gap].tick

    def over(self, gap: int) -> "Span":
        return Span(self.history, gap, self.view)

    def difference(self, gain_limit: float) -> Difference:
        step = self.history[-1].step
        is_known = step is not None and self.gap == 1 and self.view == "grey"
        return step if step and is_known else difference(self.now, self.earlier, gain_limit)

    @property
    def cells_before(self) -> Image | None:
        """What changed in the picture before the newest."""
        if (step := self.history[-2].step) is None:
            return None
        change = step.colour if self.view in ("blue", "red") else step.grey
        return None if change is None else cv2.resize(change.cells, self.now.quarter.shape[::-1])

    @cached_property
    def doubled(self) -> "Span | None":
        return self.over(2 * self.gap) if len(self.history) > 2 * self.gap else None
