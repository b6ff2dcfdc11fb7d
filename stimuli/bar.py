"""A white bar that moves over black and wraps round, as a camera would record it."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from stimuli.geometry import Screen
from stimuli.luminance import Encoder, linear_encoder

SIMULATION_HZ = 20_000
BAR_SHARE = 1 / 5

Direction = Literal["right", "left", "down", "up"]


@dataclass(frozen=True)
class MovingBar:
    """The bar spans the screen across its motion, and a fifth of the screen along it."""

    screen: Screen
    speed_deg_s: float
    exposure_ms: float
    direction: Direction = "right"
    encode: Encoder = linear_encoder

    def __post_init__(self) -> None:
        for name, value in (("speed_deg_s", self.speed_deg_s), ("exposure_ms", self.exposure_ms)):
            if not 0 <= value < math.inf:
                raise ValueError(f"{name} must be a finite number of 0 or more, not {value}")

    @property
    def is_vertical(self) -> bool:
        return self.direction in ("down", "up")

    def profile(self, time_s: float) -> NDArray[np.uint8]:
        """Code values along the motion, left to right or top to bottom, for an exposure ending at `time_s`."""
        length_px = self.screen.height_px if self.is_vertical else self.screen.width_px
        step_count = max(1, round(SIMULATION_HZ * self.exposure_ms / 1000))
        steps = round(SIMULATION_HZ * time_s) - np.arange(step_count)
        speed_px_s = self.speed_deg_s * self.screen.pixels_per_degree
        trailing_px = speed_px_s * steps / SIMULATION_HZ % length_px
        leading_px = trailing_px + BAR_SHARE * length_px
        wrapped = leading_px >= length_px
        leading_px[wrapped] -= length_px
        slopes = _edge_slopes(trailing_px, length_px) - _edge_slopes(leading_px, length_px)
        slopes[0] += np.count_nonzero(wrapped)  # a bar that wraps round is lit from the first pixel
        light = slopes.cumsum() / step_count  # rounding can leave black a hair below 0
        codes = np.rint(self.encode(np.maximum(light, 0))).astype(np.uint8)
        return codes[::-1].copy() if self.direction in ("left", "up") else codes

    def image(self, time_s: float) -> NDArray[np.uint8]:
        """The whole grey frame, height by width."""
        profile = self.profile(time_s)
        line = profile[:, None] if self.is_vertical else profile
        return np.broadcast_to(line, (self.screen.height_px, self.screen.width_px)).copy()


def _edge_slopes(edges_px: NDArray[np.float64], length_px: int) -> NDArray[np.float64]:
    """The pixel-to-pixel rise of the summed images of dark-to-light edges."""
    pixel = edges_px.astype(np.intp)
    dark = np.bincount(pixel, edges_px - pixel, length_px)[:length_px]
    slopes = np.bincount(pixel, minlength=length_px)[:length_px] - dark
    slopes[1:] += dark[:-1]
    return np.asarray(slopes, np.float64)
