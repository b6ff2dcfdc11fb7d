"""What the eyes should rest on or follow. A mark is light with a dark rim, so that it shows on anything."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from stimuli.geometry import Screen
from stimuli.luminance import LINEAR, Floats, Transfer
from stimuli.motion import Motion, Pixels, coverage

MARK_DEG = 0.5
_LEAST_MARK_PX = 7
_LONGEST_SHARE = 1 / 4  # of the screen: a longer target is no longer a place to look at

PatchOf = Callable[[int, int, int, int], Pixels]
"""Gives a part of the pattern by its top, left, height and width."""


@dataclass(frozen=True)
class Mark:
    """Pixels that replace the pattern's. They wrap round the screen's edges, as the pattern does."""

    left_px: int
    top_px: int
    pixels: Pixels

    @classmethod
    def along(cls, motion: Motion, start_px: int, across_px: int, pixels: Pixels) -> "Mark":
        """The rows of `pixels` run along the motion's axis, from `start_px` on."""
        start_px %= motion.length_px
        if motion.is_vertical:
            return cls(across_px, start_px, np.ascontiguousarray(pixels.swapaxes(0, 1)))
        return cls(start_px, across_px, np.ascontiguousarray(pixels))


def mark_side_px(screen: Screen) -> int:
    return min(max(_LEAST_MARK_PX, round(MARK_DEG * screen.pixels_per_degree)), min(screen.size_px) // 2) | 1


def cross(screen: Screen, levels: tuple[int, int]) -> tuple[Mark, Mark]:
    """Its two arms. They hide nothing else of the pattern, so they are the same in every frame."""
    side = mark_side_px(screen)
    left, top = ((size - side) // 2 for size in screen.size_px)
    square, core = np.full((side, side), levels[0], np.uint8), side // 14
    along, across = np.s_[1 : side - 1], np.s_[side // 2 - core : side // 2 + core + 1]
    square[along, across] = square[across, along] = levels[1]
    first = max(0, side // 2 - core - 1)
    arm = square[first : side - first]
    return Mark(left, top + first, arm.copy()), Mark(left + first, top, arm.T.copy())


def numeral(number: int, side_px: int) -> Pixels:
    """A square of ink, from 0 to 255."""
    image, font = Image.new("L", (side_px, side_px)), ImageFont.load_default(side_px)
    ImageDraw.Draw(image).text((side_px / 2, side_px / 2), str(number), 255, font, anchor="mm")
    return np.asarray(image)


@dataclass(frozen=True)
class PursuitTarget:
    """A mark for the eyes to follow. It moves and blurs as the pattern does, since a sharp one would look jerkier."""

    motion: Motion
    levels: tuple[int, int]
    place: float = 0.5
    """How far across the screen its centre is at time 0."""
    is_lengthened: bool = True
    """A square fades when the blur is longer than its side. One that is longer by the blur keeps a full core."""
    transfer: Transfer = LINEAR

    @cached_property
    def side_px(self) -> int:
        return mark_side_px(self.motion.screen)

    @cached_property
    def blur_px(self) -> float:
        return float(np.ptp(self.motion.travelled_px(0)))

    @cached_property
    def length_px(self) -> int:
        """Before the blur."""
        return self.side_px + self.is_lengthened * round(min(self.blur_px, _LONGEST_SHARE * self.motion.length_px))

    def over(self, patch_of: PatchOf, time_s: float) -> Mark:
        motion, side, centres_px = self.motion, self.side_px, self._centres_px(time_s)
        start = int(np.floor(centres_px.min() - self.length_px / 2))
        length = min(motion.length_px, int(np.ceil(np.ptp(centres_px))) + self.length_px + 2)
        if motion.is_vertical:
            light = self._lights[patch_of(start, self._across_px, length, side).swapaxes(0, 1)]
        else:
            light = self._lights[patch_of(self._across_px, start, side, length)]
        for level, inset in zip(self.levels, (0, side // 4), strict=True):
            share = coverage(centres_px - self.length_px / 2 + inset - start, self.length_px - 2 * inset, length)
            rows = light[inset : side - inset]
            rows += (self._lights[level] - rows) * (share if light.ndim == 2 else share[:, None])
        return Mark.along(motion, start, self._across_px, self.transfer.encode(light))

    def cue(self, time_s: float) -> Mark:
        """A still square where the target is seen at that time."""
        return self._sharp(float(self._centres_px(time_s).mean()), self.side_px)

    def painted_on(self, picture: Pixels) -> Pixels:
        """A picture then carries its target along, and a frame costs no more for it."""
        unmoved = replace(self, motion=replace(self.motion, start_px=0))
        mark, painted = unmoved._sharp(float(unmoved._centres_px(0)[0]), self.length_px), picture.copy()
        height_px, width_px = mark.pixels.shape
        area = np.atleast_3d(painted)[mark.top_px :, mark.left_px :][:height_px, :width_px]
        area[:] = np.atleast_3d(mark.pixels)
        return painted

    def _centres_px(self, time_s: float) -> Floats:
        centres_px = self.motion.travelled_px(time_s) + self.motion.length_px * self.place
        return self.motion.length_px - centres_px if self.motion.is_reversed else centres_px

    def _sharp(self, centre_px: float, length_px: int) -> Mark:
        pixels, rim = np.full((self.side_px, length_px), self.levels[0], np.uint8), self.side_px // 4
        pixels[rim : self.side_px - rim, rim : length_px - rim] = self.levels[1]
        return Mark.along(self.motion, round(centre_px - length_px / 2), self._across_px, pixels)

    @property
    def _across_px(self) -> int:
        return (self.motion.breadth_px - self.side_px) // 2

    @cached_property
    def _lights(self) -> Floats:
        return self.transfer.light_of(np.arange(256))
