"""Whether a frame shows the viewer something new: suddenly, in its fine detail, or bit by bit."""

import math
from dataclasses import dataclass

from critfps.skipper.change.detail import Detail, DetailWatch
from critfps.skipper.change.differences import Difference, difference
from critfps.skipper.change.frames import Frame
from critfps.skipper.change.pictures import Picture

_LONGEST_CREEP_S = 1  # what takes longer to become visible is a drift of the light, and one frame shows it
_LASTING_FRAMES = 12  # in such motion no frame is copied at full size, at the cost of one more frame when it ends
_GRADUAL_RATIO = 2  # noise and specks do not add up to twice their largest step, but a creeping edge does
_CREEP_HOLD = 2  # times the wait for the last change, so that the next one comes within the hold


@dataclass(frozen=True)
class News:
    is_new: bool = False
    is_visible_step: bool = False
    """The change came within one frame, and no noise is as strong."""
    is_creeping: bool = False
    """Faint changes keep adding up, so this frame differs too, although its own change is lost in noise."""
    is_same: bool = False
    """Not one pixel differs."""


class NewsWatch:
    """Compares each picture with the last one that was new. So slow changes add up, whatever is sent meanwhile."""

    def __init__(self, frame: Frame, picture: Picture) -> None:
        self._anchor, self._detail = picture, DetailWatch(frame)
        self._creeps_until_s = -math.inf
        self._changing_frames, self._largest_step = 0, 0.0

    def look(
        self,
        frame: Frame,
        now: Picture,
        previous: Picture,
        step: Difference,
        gain_limit: float,
        *,
        is_still: bool,
        shows_noise: bool,
    ) -> News:
        """`step` is the change from `previous`. In a scene that `is_still`, a faint change must stand out to count."""

        def counts(change: Difference) -> bool:
            return change.stands_out(gain_limit) if is_still else change.is_real

        is_new = is_visible_step = counts(step)
        self._largest_step = max(self._largest_step, step.peak)
        if not is_new and previous is not self._anchor:
            change, wait_s = difference(now, self._anchor, gain_limit), now.time_s - self._anchor.time_s
            is_gradual = change.is_real and change.peak > _GRADUAL_RATIO * self._largest_step
            is_new = is_gradual or counts(change)
            if is_new and wait_s < _LONGEST_CREEP_S:
                self._creeps_until_s = now.time_s + _CREEP_HOLD * wait_s
        detail = None
        if not is_new:
            detail = self._detail.compare(frame, now.time_s, shows_noise=shows_noise)
            is_new, is_visible_step = detail > Detail.NOISE, detail == Detail.CLEAR
        self._changing_frames = self._changing_frames + 1 if step.is_real else 0
        if is_new:
            self._anchor, self._largest_step = now, 0
            self._detail.keep(frame if self._changing_frames < _LASTING_FRAMES else None)
        return News(is_new, is_visible_step, now.time_s < self._creeps_until_s, detail == Detail.SAME)
