"""A simulation with no shortcuts: one whole image for every 20 kHz step, and their mean."""

import numpy as np
from scipy import ndimage


def texture(width_px, height_px):
    """RGB, with hard edges and with noise in every pixel."""
    random = np.random.default_rng(width_px)
    blocks = random.choice([0, 0, 255, 90], (height_px // 20 + 1, width_px // 20 + 1, 3)).repeat(20, 0).repeat(20, 1)
    noise = random.integers(-30, 30, (height_px, width_px, 3))
    return (blocks[:height_px, :width_px] + noise).clip(0, 255).astype(np.uint8)


def recorded(light_at, speed_px_s, exposure_ms, time_s, gamma):
    """`light_at` gives the sharp image once it has travelled a distance."""
    last = round(20000 * time_s)
    steps = range(last - max(1, round(20 * exposure_ms)) + 1, last + 1)
    return 255 * (sum(light_at(speed_px_s * step / 20000) for step in steps) / len(steps)).clip(0) ** (1 / gamma)


def soft_bar(length_px, dark, bright, sd_px, parts=200):
    """A bar on a grid that is far finer than the pixels, blurred there, and then averaged over each pixel."""
    edges = np.arange(length_px * parts + 1) / parts

    def light_at(travelled_px):
        start = travelled_px % length_px
        covered = sum(np.diff(edges.clip(left, left + length_px / 5)) for left in (start, start - length_px)) * parts
        if sd_px:
            covered = np.fft.ifft(ndimage.fourier_gaussian(np.fft.fft(covered), sd_px * parts)).real
        return dark + (bright - dark) * covered.reshape(-1, parts).mean(axis=1)

    return light_at


def grating(length_px, dark, bright, cycles_per_px, parts=50):
    places_px = (np.arange(length_px * parts) + 0.5) / parts

    def light_at(travelled_px):
        wave = np.sin(2 * np.pi * cycles_per_px * (places_px - travelled_px)).reshape(-1, parts).mean(axis=1)
        return dark + (bright - dark) * (1 + wave) / 2

    return light_at


def pan(light, axis, sign):
    def light_at(travelled_px):
        shift = [sign * travelled_px * (each == axis) for each in range(light.ndim)]
        return ndimage.shift(light, shift, order=1, mode="grid-wrap")

    return light_at
