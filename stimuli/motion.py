"""Steady motion across a screen, sampled at 20 kHz over a camera's exposure. Every pattern moves by this."""

import math
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np
from numpy.typing import NDArray

from stimuli.geometry import Screen
from stimuli.luminance import Floats

SIMULATION_HZ = 20_000

Direction = Literal["right", "left", "down", "up"]
Pixels = NDArray[np.uint8]
"""Code values: height by width, or height by width by RGB. A single row or column stands for all of them."""


class Pattern(Protocol):
    def pixels(self, time_s: float) -> Pixels:
        """The frame whose exposure ends at `time_s`."""


@dataclass(frozen=True)
class Motion:
    screen: Screen
    speed_deg_s: float
    exposure_ms: float
    direction: Direction = "right"
    start_px: float = 0
    """How far the pattern has travelled at time 0."""

    def __post_init__(self) -> None:
        for name, value in (("speed_deg_s", self.speed_deg_s), ("exposure_ms", self.exposure_ms)):
            if not 0 <= value < math.inf:
                raise ValueError(f"{name} must be a finite number of 0 or more, not {value}")

    @property
    def is_vertical(self) -> bool:
        return self.direction in ("down", "up")

    @property
    def is_reversed(self) -> bool:
        return self.direction in ("left", "up")

    @property
    def length_px(self) -> int:
        """The screen's size along the motion."""
        return self.screen.height_px if self.is_vertical else self.screen.width_px

    @property
    def breadth_px(self) -> int:
        """The screen's size across the motion."""
        return self.screen.width_px if self.is_vertical else self.screen.height_px

    @property
    def speed_px_s(self) -> float:
        return self.speed_deg_s * self.screen.pixels_per_degree

    def travelled_px(self, time_s: float) -> Floats:
        """At each step of the exposure that ends at `time_s`, the latest first."""
        step_count = max(1, round(SIMULATION_HZ * self.exposure_ms / 1000))
        return self.start_px + self.speed_px_s * (round(SIMULATION_HZ * time_s) - np.arange(step_count)) / SIMULATION_HZ

    def on_screen(self, line: Pixels) -> Pixels:
        """Turn values along the motion into a row or a column."""
        line = line[::-1].copy() if self.is_reversed else line
        return line[:, None] if self.is_vertical else line[None, :]


def coverage(starts_px: Floats, width_px: float, length_px: int) -> Floats:
    """The share of each pixel that a band covers, averaged over its positions. The band wraps round."""
    trailing_px = starts_px % length_px
    leading_px = trailing_px + width_px
    wrapped = leading_px >= length_px
    leading_px[wrapped] -= length_px
    slopes = _edge_slopes(trailing_px, length_px) - _edge_slopes(leading_px, length_px)
    slopes[0] += np.count_nonzero(wrapped)  # a band that wraps round covers the first pixel
    return np.asarray(slopes.cumsum() / len(starts_px))


def _edge_slopes(edges_px: Floats, length_px: int) -> Floats:
    """The pixel-to-pixel rise of the summed images of dark-to-light edges."""
    pixel = edges_px.astype(np.intp)
    dark = np.bincount(pixel, edges_px - pixel, length_px)[:length_px]
    slopes = np.bincount(pixel, minlength=length_px)[:length_px] - dark
    slopes[1:] += dark[:-1]
    return np.asarray(slopes, np.float64)
