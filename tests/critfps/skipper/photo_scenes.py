"""Scenes made by moving a camera over a photograph. Each returns its frames and its fastest speed in px a frame."""

import cmath
import math

import cv2
import numpy as np
from matplotlib import cbook

from tests.critfps.skipper.scenes import SIZE, as_frames


def photograph(path=None):
    """A grey photograph. The default is the portrait among Matplotlib's sample data."""
    path = path or cbook.get_sample_data("grace_hopper.jpg", asfileobj=False)
    return cv2.imread(str(path), cv2.IMREAD_GRAYSCALE).astype(np.float32)


def view(photo, size, *, shift_px=0j, turn=1 + 0j):
    """The middle of the photograph, multiplied by `turn` about the frame's centre. Its mirror images surround it."""
    back = 1 / turn
    origin = complex(*photo.shape[::-1]) / 2 - back * (complex(size[0] - 1, size[1] - 1) / 2 + shift_px)
    matrix = np.array([[back.real, -back.imag, origin.real], [back.imag, back.real, origin.imag]])
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    return cv2.warpAffine(photo, matrix, size, flags=flags, borderMode=cv2.BORDER_REFLECT)


def still(photo, *, flicker=0.0, noise=0, banded=False, count=24, size=SIZE):
    """Mains light at 100 Hz, filmed at 240 Hz. A rolling shutter turns its flicker into bands."""
    rows = np.linspace(0, 1 if banded else 0, size[1])[:, None]
    gains = (1 + flicker * np.sin(2 * np.pi * 100 * (index + rows) / 240) for index in range(count))
    image = view(photo, size)
    return as_frames((image * gain for gain in gains), noise), 0


def pan(photo, speed_px, angle_deg=20, *, blur=0.0, flicker=0.0, noise=2, count=24, size=SIZE):
    """`blur` is the share of the frame period for which the shutter is open."""
    step, moments = cmath.rect(speed_px, math.radians(angle_deg)), np.linspace(0, blur, 1 + round(blur * speed_px / 2))
    images = (
        np.mean([view(photo, size, shift_px=step * (index + moment - count / 2)) for moment in moments], axis=0)
        * (1 + flicker * np.sin(2 * np.pi * 100 * index / 240))
        for index in range(count)
    )
    return as_frames(images, noise), speed_px


def spiral(photo, *, zoom=0.0, turn_deg=0.0, noise=2, count=24, size=SIZE):
    """The picture grows by the share `zoom` and turns by `turn_deg` in each frame."""
    rate = complex(math.log(1 + zoom), math.radians(turn_deg))
    images = (view(photo, size, turn=cmath.exp(rate * (index - count / 3))) for index in range(count))
    return as_frames(images, noise), abs(rate) * math.hypot(*size) / 2


def ball(photo, diameter_px, speed_px, *, pan_px=0.0, level=250, blur=0.0, noise=2, count=24, size=SIZE):
    """A plain ball that bounces between the frame's left and right edges."""
    images, reach_px = [], speed_px * ((size[0] - 2 * diameter_px) // speed_px)
    y, x = np.indices(size[::-1], np.float32)
    for index in range(count):
        moments = index + np.linspace(0, blur, 1 + round(blur * speed_px / 2))
        centres = diameter_px + np.abs((speed_px * moments + reach_px) % (2 * reach_px) - reach_px)
        cover = np.mean([(diameter_px / 2 + 0.5 - np.hypot(x - c, y - 0.4 * size[1])).clip(0, 1) for c in centres], 0)
        images.append(view(photo, size, shift_px=pan_px * index) * (1 - cover) + level * cover)
    return as_frames(images, noise), speed_px
