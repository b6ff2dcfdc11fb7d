"""The jackknife's errors, from refits that each leave someone out. There is one row for each refit."""

import numpy as np

from stimuli.luminance import Floats


def jackknife_departures(refits: Floats) -> Floats:
    """Rows whose cross products are the jackknife's covariance of the columns."""
    return np.asarray((refits - refits.mean(axis=0)) * np.sqrt((len(refits) - 1) / len(refits)))


def jackknife_error(refits: Floats) -> float:
    return float(np.linalg.norm(jackknife_departures(refits)))
