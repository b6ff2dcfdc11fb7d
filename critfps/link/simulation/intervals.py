"""95% confidence intervals of a mean over independent runs."""

import math
import statistics
from collections.abc import Sequence

_DELAY_SKEWNESS = 2  # that of the exponential distribution, which the length of a fade follows


def student_interval(values: Sequence[float]) -> tuple[float, float]:
    """Student's t interval. It suits the paired differences between two variants."""
    mean, (half_width, _) = statistics.fmean(values), _half_width_and_t(values)
    return mean - half_width, mean + half_width


def johnson_interval(delays: Sequence[float]) -> tuple[float, float]:
    """Student's interval with its upper end raised for skewness (Johnson, 1978). Delays have a long tail."""
    mean, (half_width, t) = statistics.fmean(delays), _half_width_and_t(delays)
    stretch = 1 + _DELAY_SKEWNESS * (2 * t**2 + 1) / (6 * t * math.sqrt(len(delays)))
    return max(0.0, mean - half_width), mean + stretch * half_width


def _half_width_and_t(values: Sequence[float]) -> tuple[float, float]:
    from scipy.special import stdtrit  # a single run need not wait for it to load

    t = float(stdtrit(len(values) - 1, 0.975))
    return t * statistics.stdev(values) / math.sqrt(len(values)), t
