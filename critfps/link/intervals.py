"""95% intervals from independent runs."""

import math
import statistics
from collections.abc import Sequence

_DELAY_SKEW = 2  # that of an exponential law, which the length of a fade follows


def interval(values: Sequence[float]) -> tuple[float, float]:
    """Student's interval of the mean. It suits the differences between two variants."""
    mean, (half_width, _) = statistics.fmean(values), _half_width(values)
    return mean - half_width, mean + half_width


def delay_interval(delays: Sequence[float]) -> tuple[float, float]:
    """Delays have a long tail, which a few runs understate. So the upper end is raised, as Johnson (1978) gives it."""
    mean, (half_width, t) = statistics.fmean(delays), _half_width(delays)
    stretch = 1 + _DELAY_SKEW * (2 * t**2 + 1) / (6 * t * math.sqrt(len(delays)))
    return max(0.0, mean - half_width), mean + stretch * half_width


def _half_width(values: Sequence[float]) -> tuple[float, float]:
    from scipy.special import stdtrit  # a single run need not wait for it to load

    t = float(stdtrit(len(values) - 1, 0.975))
    return t * statistics.stdev(values) / math.sqrt(len(values)), t
