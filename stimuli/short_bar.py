"""A bar that does not span the screen, such as a dot or a short line.

Its coverage of a pixel is its coverage along the motion times that across it. So a frame has only a few different lines
along the motion: the background, those that cut the bar's two sides, and the one through its middle.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stimuli.bar import Bar, soft_ramp
from stimuli.luminance import Floats
from stimuli.marks import Mark
from stimuli.motion import Pixels

_SAME_LINE_CODES = 0.25  # a line this near the background or the middle line is drawn as that one


class _Profile(NamedTuple):
    """The bar across its motion."""

    opacities: Floats
    """How much of each different line it covers, from 0 up."""
    line_at: NDArray[np.intp]
    """Which of those lies at each place."""


@dataclass(frozen=True)
class ShortBar:
    """It is centred across its motion."""

    bar: Bar
    breadth_px: float

    @property
    def middle(self) -> Bar:
        """The line through its middle, which has all of its contrast."""
        return replace(self.bar, opacity=float(self._profile.opacities[-1]))

    def pixels(self, time_s: float) -> Pixels:
        return self.frame(time_s).pixels()

    def frame(self, time_s: float) -> "ShortBarFrame":
        bar, motion, (opacities, line_at) = self.bar, self.bar.motion, self._profile
        starts_px = motion.travelled_px(time_s)
        places = (int(starts_px[-1] // 1) - bar.reach_px + np.arange(self._span_px)) % motion.length_px
        covered = opacities[1:, None] * bar.covered(starts_px)[places]
        if motion.is_reversed:
            places, covered = motion.length_px - 1 - places[::-1], covered[:, ::-1]
        lines = np.full((len(opacities), motion.length_px), bar.background_level, np.uint8)
        lines[1:, places] = bar.transfer.encode(bar.light(covered))
        return ShortBarFrame(self, lines, line_at, places)

    @cached_property
    def _span_px(self) -> int:
        """How many pixels along the motion one frame of the bar can touch."""
        bar, length_px = self.bar, self.bar.motion.length_px
        touched_px = bar.length_share * length_px + np.ptp(bar.motion.travelled_px(0)) + 2 * bar.reach_px
        return min(int(touched_px), length_px)

    @cached_property
    def _profile(self) -> _Profile:
        bar, sd_px, screen_px = self.bar, self.bar.sd_px, self.bar.motion.breadth_px
        from_sides_px = np.arange(screen_px + 1) - screen_px / 2 + np.array([[0.5], [-0.5]]) * self.breadth_px
        passed_px = sd_px * soft_ramp(from_sides_px / sd_px) if sd_px else from_sides_px.clip(0)
        shares = np.diff(passed_px[0] - passed_px[1]).clip(0, 1)
        shares = np.minimum(shares, shares[::-1])  # the two sides differ by rounding alone
        codes = bar.transfer.code_of(bar.light(shares).clip(0, 1))
        middle = screen_px // 2
        shares[np.abs(codes - bar.background_level) < _SAME_LINE_CODES] = 0
        shares[(np.abs(codes - codes[middle]) < _SAME_LINE_CODES) & (shares > 0)] = shares[middle]
        opacities, line_at = np.unique(np.append(shares, 0), return_inverse=True)
        return _Profile(opacities, line_at[:-1])

    @cached_property
    def core_px(self) -> range:
        """The places across the motion that show the middle line."""
        opacities, line_at = self._profile
        first, *_ = places = np.flatnonzero(line_at == len(opacities) - 1).tolist()
        return range(first, first + len(places))

    @cached_property
    def side_lines(self) -> NDArray[np.intp]:
        """The lines between the background and the core, from the outside in."""
        return np.trim_zeros(self._profile.line_at[: self.core_px.start], "f")


@dataclass(frozen=True)
class ShortBarFrame:
    """A window draws it as the background, the stretched middle line and the two sides."""

    pattern: ShortBar
    lines: Pixels
    """The first is the background, and the last the middle line. They run rightwards or downwards."""
    line_at: NDArray[np.intp]
    places: NDArray[np.intp]
    """The part of the lines that the bar touches. It may wrap round."""

    @property
    def middle_line(self) -> Pixels:
        return self._on_screen(self.lines[-1:])

    @property
    def sides(self) -> tuple[Mark, ...]:
        motion, core_px, start_px = self.pattern.bar.motion, self.pattern.core_px, int(self.places[0])
        if not len(side := self.lines[self.pattern.side_lines].take(self.places, axis=1)):
            return ()
        return (
            Mark.along(motion, start_px, core_px.start - len(side), side),
            Mark.along(motion, start_px, core_px.stop, side[::-1]),
        )

    def pixels(self) -> Pixels:
        return self._on_screen(self.lines[self.line_at])

    def patch(self, top_px: int, left_px: int, height_px: int, width_px: int) -> Pixels:
        """A small part, at a small cost. It may wrap round along the motion, but not across it."""
        rows, columns = top_px + np.arange(height_px), left_px + np.arange(width_px)
        across, along = (columns, rows) if self.pattern.bar.motion.is_vertical else (rows, columns)
        return self._on_screen(self.lines.take(along, axis=1, mode="wrap")[self.line_at[across]])

    def _on_screen(self, lines: Pixels) -> Pixels:
        return np.ascontiguousarray(lines.T) if self.pattern.bar.motion.is_vertical else lines
