"""A whole frame: a pattern, and the mark that the eyes should rest on or follow."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Literal

import numpy as np

from stimuli.bar import BAR_SHARE, Bar
from stimuli.luminance import LINEAR, Transfer
from stimuli.motion import Motion, Pattern, Pixels, coverage

if TYPE_CHECKING:  # it imports OpenCV, which only pictures need
    from stimuli.pan import Blend, Pan

Gaze = Literal["free", "fixation", "pursuit"]

_MARK_DEG = 0.5
_LEAST_MARK_PX = 7


@dataclass(frozen=True)
class Mark:
    """Pixels that replace the pattern's. They wrap round the screen's edges, as the pattern does."""

    left_px: int
    top_px: int
    pixels: Pixels


@dataclass(frozen=True)
class Frame:
    source: "Pixels | Blend"
    """A picture's frame is a blend, which is computed only as far as it is asked for."""
    mark: Mark | None = None

    @classmethod
    def of_level(cls, level: int) -> "Frame":
        return cls(np.full((1, 1), level, np.uint8))

    @property
    def pixels(self) -> Pixels:
        """Without the mark."""
        return self.source if isinstance(self.source, np.ndarray) else self.source.pixels()

    def patch(self, top_px: int, left_px: int, height_px: int, width_px: int) -> Pixels:
        """A copy of a part of `pixels`, for which no more of a picture is computed."""
        if isinstance(self.source, np.ndarray):
            return self.source[_area(top_px, left_px, (height_px, width_px), self.source.shape)]
        return self.source.patch(top_px, left_px, height_px, width_px)

    def image(self, size_px: tuple[int, int]) -> Pixels:
        """Every pixel, grey or RGB."""
        image = np.broadcast_to(self.pixels, (size_px[1], size_px[0], *self.pixels.shape[2:])).copy()
        if mark := self.mark:
            image[_area(mark.top_px, mark.left_px, mark.pixels.shape, image.shape)] = mark.pixels
        return image


def _area(
    top: int, left: int, shape: tuple[int, ...], within: tuple[int, ...]
) -> tuple[np.typing.NDArray[np.intp], ...]:
    return np.ix_((top + np.arange(shape[0])) % within[0], (left + np.arange(shape[1])) % within[1])


@dataclass(frozen=True)
class Scene:
    """A mark is light with a dark rim, so that it shows on anything."""

    pattern: "Pattern | Pan"
    motion: Motion
    transfer: Transfer = LINEAR
    gaze: Gaze = "free"
    background_level: int = 0
    mark_levels: tuple[int, int] = (0, 255)

    def frame(self, time_s: float) -> Frame:
        bare = Frame(self.pattern.blend(time_s) if hasattr(self.pattern, "blend") else self.pattern.pixels(time_s))
        if self.gaze == "free":
            return bare
        return Frame(bare.source, self._cross(bare) if self.gaze == "fixation" else self._target(bare, time_s))

    @cached_property
    def blank(self) -> Frame:
        """What is shown between trials."""
        blank = Frame.of_level(self.background_level)
        return Frame(blank.pixels, self._cross(blank) if self.gaze == "fixation" else None)

    @cached_property
    def _mark_px(self) -> int:
        screen = self.motion.screen
        return min(max(_LEAST_MARK_PX, round(_MARK_DEG * screen.pixels_per_degree)), min(screen.size_px) // 2) | 1

    def _cross(self, under: Frame) -> Mark:
        side = self._mark_px
        left, top = ((size - side) // 2 for size in self.motion.screen.size_px)
        patch = under.patch(top, left, side, side)
        for level, inset, half in zip(self.mark_levels, (0, 1), (side // 14 + 1, side // 14), strict=True):
            along, across = np.s_[inset : side - inset], np.s_[side // 2 - half : side // 2 + half + 1]
            patch[along, across] = patch[across, along] = level
        return Mark(left, top, patch)

    def _target(self, under: Frame, time_s: float) -> Mark:
        """A square that is blurred as the pattern is. A sharp one would look jerkier than the pattern."""
        motion, side = self.motion, self._mark_px
        centres_px = (
            motion.travelled_px(time_s) + motion.length_px * (BAR_SHARE if isinstance(self.pattern, Bar) else 1) / 2
        )
        centres_px = motion.length_px - centres_px if motion.is_reversed else centres_px
        start = int(np.floor(centres_px.min() - side / 2))
        length = min(motion.length_px, int(np.ceil(np.ptp(centres_px))) + side + 2)
        across = (motion.screen.size_px[not motion.is_vertical] - side) // 2
        if motion.is_vertical:
            light = self._lights[under.patch(start, across, length, side).swapaxes(0, 1)]
        else:
            light = self._lights[under.patch(across, start, side, length)]
        for level, inset in zip(self.mark_levels, (0, side // 4), strict=True):
            share = coverage(centres_px - side / 2 + inset - start, side - 2 * inset, length)
            rows = light[inset : side - inset]
            rows += (self._lights[level] - rows) * (share if light.ndim == 2 else share[:, None])
        patch, start = self.transfer.encode(light), start % motion.length_px
        return Mark(across, start, patch.swapaxes(0, 1)) if motion.is_vertical else Mark(start, across, patch)

    @cached_property
    def _lights(self) -> np.typing.NDArray[np.float64]:
        return self.transfer.light_of(np.arange(256))
