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


DELAY_S = 0.04
SWITCHES_S = np.array([0.2103, 0.3603, 0.5807, 0.7307, 1.0302, 1.1802, 1.3709, 1.5209])


def led_and_screen(times_s, *, noise=0.01, seed=0):
    """What two inputs read at these times, when a screen with quick pixels shows an LED after DELAY_S."""
    since_s = np.maximum(np.subtract.outer(times_s, SWITCHES_S + DELAY_S), 0)
    screen = (1 - np.exp(-since_s / 0.001)) @ (-1.0) ** np.arange(len(SWITCHES_S))
    levels = np.array([np.searchsorted(SWITCHES_S, times_s) % 2, 0.1 + 0.5 * screen])
    return (levels + np.random.default_rng(seed).normal(0, noise, levels.shape)).round(4)


def changes(*switches_s):
    """A logic analyser's rows: the time of each change in any channel, and every channel's level from then on."""
    times_s = np.unique(np.concatenate([[0], *switches_s]))
    return times_s, *(np.searchsorted(own_s, times_s, "right") % 2 for own_s in switches_s)


def lines(layout, *columns):
    """One line for each row, as `layout` formats it."""
    return "".join(layout.format(*row) + "\n" for row in zip(*columns, strict=True))
