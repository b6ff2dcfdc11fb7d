"""A whole frame: a pattern with its marks, or the surround between two showings."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Literal

import numpy as np

from stimuli.marks import Mark, PursuitTarget, cross, mark_side_px, numeral
from stimuli.motion import Motion, Pattern, Pixels
from stimuli.short_bar import ShortBar, ShortBarFrame
from stimuli.surround import Surround

if TYPE_CHECKING:  # it imports OpenCV, which only pictures need
    from stimuli.pan import Pan, PanFrame

Gaze = Literal["free", "fixation", "pursuit"]

_NUMERAL_SIDE_MARKS = 3  # in widths of a gaze mark: large enough to be read without looking at it


@dataclass(frozen=True)
class Frame:
    """One picture for the screen."""

    content: "Pixels | PanFrame | ShortBarFrame"
    """Where it fills two dimensions, its pixels are computed only if needed, because a window draws it more quickly."""
    marks: tuple[Mark, ...] = ()

    @classmethod
    def of_code_value(cls, level: int) -> "Frame":
        return cls(np.full((1, 1), level, np.uint8))

    @property
    def pixels(self) -> Pixels:
        """Without the marks."""
        return self.content if isinstance(self.content, np.ndarray) else self.content.pixels()

    def patch(self, top_px: int, left_px: int, height_px: int, width_px: int) -> Pixels:
        """A copy of a part of `pixels`, for which no more of a picture is computed."""
        if isinstance(self.content, np.ndarray):
            return self.content[_area(top_px, left_px, (height_px, width_px), self.content.shape)]
        return self.content.patch(top_px, left_px, height_px, width_px)

    def image(self, size_px: tuple[int, int]) -> Pixels:
        """Every pixel, grey or RGB."""
        pixels = np.atleast_3d(self.pixels) if any(mark.pixels.ndim == 3 for mark in self.marks) else self.pixels
        image = np.broadcast_to(pixels, (size_px[1], size_px[0], *[3] * (pixels.ndim == 3))).copy()
        for mark in self.marks:
            area = _area(mark.top_px, mark.left_px, mark.pixels.shape, image.shape)
            np.atleast_3d(image)[area] = np.atleast_3d(mark.pixels)[..., :3]
        return image


def _area(
    top: int, left: int, shape: tuple[int, ...], within: tuple[int, ...]
) -> tuple[np.typing.NDArray[np.intp], ...]:
    return np.ix_((top + np.arange(shape[0])) % within[0], (left + np.arange(shape[1])) % within[1])


@dataclass(frozen=True)
class Scene:
    """All that one showing draws: the moving pattern, its gaze marks, and the surround before and after it."""

    pattern: "Pattern | Pan | ShortBar"
    motion: Motion
    surround: Surround = field(default_factory=Surround)
    cross_levels: tuple[int, int] | None = None
    """Dark and light, if there is a cross to fixate."""
    target: PursuitTarget | None = None
    target_is_painted: bool = False
    """Whether the pattern holds the target already."""

    def frame(self, time_s: float) -> Frame:
        # A pattern's `frame` defers its work.
        bare = Frame(self.pattern.frame(time_s) if hasattr(self.pattern, "frame") else self.pattern.pixels(time_s))
        if self.target and not self.target_is_painted:
            return Frame(bare.content, (self.target.over(bare.patch, time_s),))
        return Frame(bare.content, self.blank.marks)

    def around(self, picture: Pixels) -> Frame:
        """A clip's frame in the middle of the surround. A pilot's window may be too small to show all of it."""
        (width_px, height_px), (rows, columns) = self.motion.screen.size_px, picture.shape[:2]
        left_px, top_px = (width_px - columns) // 2, (height_px - rows) // 2
        visible = picture[max(0, -top_px) :, max(0, -left_px) :][:height_px, :width_px]
        return Frame(self.blank.content, (Mark(max(0, left_px), max(0, top_px), visible), *self.blank.marks))

    @cached_property
    def blank(self) -> Frame:
        """What is shown between trials."""
        return Frame(self.surround.pixels, cross(self.motion.screen, self.cross_levels) if self.cross_levels else ())

    def cue(self, start_s: float, number: int | None) -> Frame | None:
        """What announces a showing, if anything does: a cue where its target will start, and its number."""
        cue = self.target.cue(start_s) if self.target else None
        marks = [mark for mark in (number and self._numeral(number, cue), cue) if mark]
        return Frame(self.blank.content, (*marks, *self.blank.marks)) if marks else None

    def _numeral(self, number: int, cue: Mark | None) -> Mark:
        """It stands where the eyes are: in the middle, or beside the gaze mark and clear of the target's path."""
        size_px, mark_px = np.array(self.motion.screen.size_px), mark_side_px(self.motion.screen)
        side_px = min(_NUMERAL_SIDE_MARKS * mark_px, int(size_px.min()))
        centre_px = (np.array([cue.left_px, cue.top_px]) + mark_px // 2) % size_px if cue else size_px // 2
        centre_px[int(not self.motion.is_vertical)] -= side_px * bool(cue or self.cross_levels)
        left_px, top_px = (centre_px - side_px // 2).clip(0, size_px - side_px).tolist()
        return Mark(left_px, top_px, self.surround.inked(numeral(number, side_px)))
