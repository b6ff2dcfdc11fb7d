"""Synthetic recordings of an LED and of the screen that shows it."""

import numpy as np

SHAPES = {
    "exponential": lambda time: 1 - np.exp(-time),
    "linear": lambda time: np.minimum(time / 3, 1),
    "second order": lambda time: 1 - (1 + 2 * time) * np.exp(-2 * time),
}


def recording(
    *,
    count=20,
    delay_ms=(15, 45),
    sample_hz=2000,
    rise_ms=2,
    shape="exponential",
    pulse_hz=None,
    duty=0.5,
    dark=0.1,
    noise=0.01,
    on_s=(0.15, 0.15),
    off_s=(0.15, 0.35),
    missed=(),
    seed=0,
):
    """Returns the LED's and the screen's samples, and each event's true delay in ms."""
    rng = np.random.default_rng(seed)
    switches_s = 0.2 + np.cumsum(np.column_stack([rng.uniform(*off_s, count), rng.uniform(*on_s, count)]))
    delays_s = rng.uniform(*delay_ms, 2 * count) / 1000
    times_s = np.arange(0, switches_s[-1] + delay_ms[1] / 1000 + 0.3, 1 / sample_hz)
    pixel = np.zeros(len(times_s))
    for index, start_s in enumerate(switches_s + delays_s):
        if index // 2 not in missed:
            first, last = np.searchsorted(times_s, (start_s, start_s + 0.02 * rise_ms))
            pixel[first:last] += (-1) ** index * SHAPES[shape]((times_s[first:last] - start_s) * 1000 / rise_ms)
            pixel[last:] += (-1) ** index
    backlight = 1 if pulse_hz is None else (times_s * pulse_hz + 0.123) % 1 < duty
    led = np.searchsorted(switches_s, times_s) % 2 + rng.normal(0, noise, len(times_s))
    screen = (dark + (1 - dark) * pixel) * backlight + rng.normal(0, noise, len(times_s))
    return led, screen, 1000 * delays_s[::2]
