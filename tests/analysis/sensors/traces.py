"""Synthetic light sensor traces."""

import numpy as np


def synthetic(bursts_s, *, sample_hz=8000, rise_s=0.003, fall_s=0.0012, noise=0.02):
    """Light from a slow pixel. Each burst is a list of frame durations, white first, and a second of black follows."""
    changes_s = np.cumsum([1.00003, *(period for burst in bursts_s for period in (*burst[:-1], burst[-1] + 1))])
    times_s, light, level = np.arange(0, changes_s[-1], 1 / sample_hz), [], 0.0
    for index, (start_s, end_s) in enumerate(zip([0, *changes_s], changes_s, strict=False)):
        target, tau_s = (1, rise_s) if index % 2 else (0, fall_s)
        own_s = times_s[(times_s >= start_s) & (times_s < end_s)]
        light.append(target + (level - target) * np.exp((start_s - own_s) / tau_s))
        level = target + (level - target) * np.exp((start_s - end_s) / tau_s)
    return np.concatenate(light) + np.random.default_rng(0).normal(0, noise, len(times_s))


def even(rates_hz):
    return [[1 / rate_hz] * 2 * rate_hz for rate_hz in rates_hz]
