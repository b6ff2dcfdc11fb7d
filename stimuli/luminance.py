"""From light to the 8-bit code value that makes a display give it."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

Encoder = Callable[[NDArray[np.float64]], NDArray[np.float64]]
"""Maps light (0 is the display's black, 1 its white) to unrounded code values from 0 to 255."""

_TYPICAL_GAMMA = 2.2


def linear_encoder(light: NDArray[np.float64]) -> NDArray[np.float64]:
    """Treat code values as light, as the thesis does."""
    return 255 * light


def encoder_from_gamma(gamma: float) -> Encoder:
    return lambda light: 255 * light ** (1 / gamma)


def encoder_from_table(table: Sequence[Sequence[float]]) -> Encoder:
    """Invert measured (code value, cd/m²) pairs, which rise strictly from code 0 to 255."""
    codes, luminance_cd_m2 = np.array(table, float).T
    measured = (luminance_cd_m2 - luminance_cd_m2[0]) / (luminance_cd_m2[-1] - luminance_cd_m2[0])
    # Displays are near a power law, so straight lines between sparse readings fit far better on its scale.
    knots = measured ** (1 / _TYPICAL_GAMMA)
    return lambda light: np.interp(light ** (1 / _TYPICAL_GAMMA), knots, codes)
