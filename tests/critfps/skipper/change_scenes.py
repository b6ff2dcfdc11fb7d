"""Scenes in which colour, fine detail or something faint changes."""

import cv2
import numpy as np

from tests.critfps.skipper.scenes import SIZE, as_frames, shifted, texture

RED_CR_CB = (190, 110)
GREEN_CR_CB = (85, 100)


def from_luma(luma, cr, cb):
    """BGR as floats, by the formulas of BT.601. Any chroma leaves the brightness as it is."""
    red, blue = luma + 1.403 * (cr - 128), luma + 1.773 * (cb - 128)
    return np.dstack([blue, (luma - 0.299 * red - 0.114 * blue) / 0.587, red])


def disc(size, centre, diameter_px):
    y, x = np.indices(size[::-1], np.float32)
    return (diameter_px / 2 + 0.5 - np.hypot(x - centre.real, y - centre.imag)).clip(0, 1)


def red_ball(diameter_px, speed_px, *, pan_px=0.0, noise=2, count=24, size=SIZE):
    """A red ball over green grass. Only the colour shows it: the grass's brightness runs on through it."""
    grass, images = texture(size, contrast=8) - 10, []
    for index in range(count):
        cover = disc(size, complex(size[0] / 2 + speed_px * (index - count / 2), size[1] / 2), diameter_px)
        chroma = (green + cover * (red - green) for red, green in zip(RED_CR_CB, GREEN_CR_CB, strict=True))
        images.append(from_luma(shifted(grass, complex(pan_px * index)), *chroma))
    return as_frames(images, noise), speed_px


def colour_pan(speed_px, *, noise=2, count=24, size=SIZE):
    hues = texture(size, grain_px=5, contrast=20)
    images = (from_luma(np.full_like(hues, 120), shifted(hues, complex(speed_px * i)), 128) for i in range(count))
    return as_frames(images, noise), speed_px


def colour_still(*, noise=0, blotches=0, flicker=0.0, count=24, size=SIZE, seed=0):
    """`blotches` is the SD of noise in the chroma alone, in spots of several pixels, as a small sensor leaves it."""
    luma, cr, cb = (texture(size, seed=index, grain_px=grain, contrast=22) for index, grain in enumerate((2, 14, 14)))

    def spots(index):
        return texture(size, seed=1000 * seed + index + 9, grain_px=2.5, contrast=blotches) - 128 if blotches else 0

    images = (
        from_luma(luma, cr + spots(2 * index), cb + spots(2 * index + 1))
        * (1 + flicker * np.sin(2 * np.pi * 100 * index / 240))
        for index in range(count)
    )
    return as_frames(images, noise, seed + 1), 0


def faint_figure(speed_px, *, levels=10, noise=2, count=240, size=SIZE):
    """A plain figure, a little brighter than the plain ground."""
    y, x = np.indices(size[::-1], np.float32)
    covers = (
        (20.5 - abs(x - size[0] / 3 - speed_px * index)).clip(0, 1) * (abs(y - size[1] / 2) < 45)
        for index in range(count)
    )
    return as_frames((100 + levels * cover for cover in covers), noise), speed_px


def screen(text, size, *, ink=20, at=(300, 200)):
    """A lossless screen. Its digits are 12 px high."""
    page = np.full(size[::-1], 245, np.uint8)
    cv2.putText(page, "Total due this month", (40, 60), cv2.FONT_HERSHEY_SIMPLEX, 0.55, 20, 1, cv2.LINE_AA)
    return cv2.putText(page, text, at, cv2.FONT_HERSHEY_SIMPLEX, 0.55, ink, 1, cv2.LINE_AA)


def scrolling_log(speed_px, *, line_px=18, count=40, size=SIZE):
    """Lines that differ only in a few digits."""
    page = np.full((size[1] + speed_px * count, size[0]), 25, np.uint8)
    for line in range(len(page) // line_px + 1):
        text = f"12:04:{line % 60:02} INFO worker 3 sent block {7 * line + 100} to the store"
        cv2.putText(page, text, (8, line * line_px), cv2.FONT_HERSHEY_SIMPLEX, 0.45, 220, 1, cv2.LINE_AA)
    return [page[speed_px * index :][: size[1]] for index in range(count)], speed_px


def burst_times_s(count, burst, *, rate_hz=240, spacing_s=2e-5, lost=0):
    """Frames that are stamped as they arrive, `burst` at a time. The first `lost` of the first burst are missing."""
    frames = np.arange(lost, lost + count)
    return ((frames // burst + 1) * burst / rate_hz + frames % burst * spacing_s).tolist()
