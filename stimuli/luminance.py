"""Between light and the 8-bit code value that makes a display give it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]

_TYPICAL_GAMMA = 2.2
_PRIMARIES_SHARES = np.array([0.2126, 0.7152, 0.0722])  # of white's luminance, in sRGB and Rec. 709


@dataclass(frozen=True)
class Transfer:
    """Light runs from 0, the display's black, to 1, its white. Code values run from 0 to 255, and are not rounded."""

    code_of: Callable[[Floats], Floats]
    light_of: Callable[[ArrayLike], Floats]

    def encode(self, light: Floats) -> NDArray[np.uint8]:
        return np.rint(self.code_of(light.clip(0, 1))).astype(np.uint8)  # rounding can leave black a hair below 0


LINEAR = Transfer(lambda light: 255 * light, lambda code: np.asarray(code, float) / 255)
"""Treats code values as light, as the thesis does."""


def transfer_from_gamma(gamma: float) -> Transfer:
    return Transfer(lambda light: 255 * light ** (1 / gamma), lambda code: (np.asarray(code, float) / 255) ** gamma)


TYPICAL_DISPLAY = transfer_from_gamma(_TYPICAL_GAMMA)


def transfer_from_table(table: Sequence[Sequence[float]]) -> Transfer:
    """From measured (code value, cd/m²) pairs, which rise strictly from code 0 to 255."""
    codes, luminance_cd_m2 = np.array(table, float).T
    measured = (luminance_cd_m2 - luminance_cd_m2[0]) / (luminance_cd_m2[-1] - luminance_cd_m2[0])
    # Displays are near a power law, so straight lines between sparse readings fit far better on its scale.
    knots = measured ** (1 / _TYPICAL_GAMMA)
    return Transfer(
        lambda light: np.interp(light ** (1 / _TYPICAL_GAMMA), knots, codes),
        lambda code: np.asarray(np.interp(np.asarray(code, float), codes, knots) ** _TYPICAL_GAMMA),
    )


def luminance_of(light: Floats) -> Floats:
    """From height by width, or height by width by RGB."""
    return np.asarray(light @ _PRIMARIES_SHARES) if light.ndim == 3 else light


def luminance_of_colour(light: Floats) -> float:
    """From one grey value, or from red, green and blue."""
    return float(np.broadcast_to(light, 3) @ _PRIMARIES_SHARES)
