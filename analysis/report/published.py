"""Figures from C. Bachhuber, Low Delay Video Communication (dissertation, TU München, 2019), chapter 5."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

# Set: (mean threshold in Hz, participants). The thesis prints no others.
MEAN_THRESHOLDS_HZ = {"D": (51.68, 10), "E": (46.58, 10), "G": (40.92, 2), "J": (59.83, 2), "N": (53.83, 2)}

# (Test, the exposure in ms or speed in deg/s held fixed): (F, df1, df2).
F_VALUES = {
    ("anova", 5.0): (37.24, 2, 27),
    ("anova", 15.0): (32.83, 2, 27),
    ("anova", 25.0): (26.65, 2, 27),
    ("rm_anova", 48.3): (29.69, 2, 18),
    ("rm_anova", 24.2): (17.05, 2, 18),
    ("rm_anova", 6.0): (3.19, 2, 18),
}

# Watson's two observers, as the thesis reports them: (flicker limit in Hz, acuity limit in cycles a degree).
WATSON_OBSERVERS = ((30.0, 6.0), (33.0, 13.0))


def window_of_visibility_hz(
    speed_deg_s: ArrayLike, flicker_hz: float, acuity_cpd: float, stimulus_cpd: float = np.inf
) -> NDArray[np.float64]:
    """Equations 5.7 to 5.9. The lower of the two spatial frequencies belongs in both terms."""
    speed, highest_cpd = np.asarray(speed_deg_s, float), min(acuity_cpd, stimulus_cpd)
    moving_hz = flicker_hz - flicker_hz * highest_cpd / acuity_cpd + speed * highest_cpd
    return np.where(speed >= flicker_hz / acuity_cpd, moving_hz, flicker_hz)
