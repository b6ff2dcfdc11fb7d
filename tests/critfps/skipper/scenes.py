"""Generated scenes whose speed is known exactly, and a plain encoder for them."""

import cmath
import math
from fractions import Fraction

import av
import cv2
import numpy as np

from stimuli.bar import Bar
from stimuli.geometry import Screen
from stimuli.motion import Motion
from stimuli.scene import Frame

CAPTURE_HZ = 339
SIZE = (480, 270)
ENCODERS = {
    "x264 ultrafast": ("libx264", {"preset": "ultrafast", "tune": "zerolatency"}),
    "x264 default": ("libx264", {}),
    "HEVC": ("libx265", {"x265-params": "log-level=none"}),
}


def texture(size, *, seed=0, grain_px=1.5, contrast=40):
    """Tiles without a seam, so a Fourier shift moves it exactly."""
    width, height = size
    white = np.fft.rfft2(np.random.default_rng(seed).normal(size=(height, width)))
    frequency = np.hypot(np.fft.rfftfreq(width), np.fft.fftfreq(height)[:, None])
    image = np.fft.irfft2(white * np.exp(-2 * (np.pi * grain_px * frequency) ** 2), (height, width))
    return 128 + contrast * image / image.std()


def shifted(image, shift_px):
    height, width = image.shape
    along_x = np.exp(-2j * np.pi * np.fft.rfftfreq(width) * shift_px.real)
    along_y = np.exp(-2j * np.pi * np.fft.fftfreq(height) * shift_px.imag)
    return np.fft.irfft2(np.fft.rfft2(image) * along_x * along_y[:, None], image.shape)


def as_frames(images, noise=0, seed=1):
    rng = np.random.default_rng(seed)
    noisy = (image + rng.normal(0, noise, image.shape) if noise else image for image in images)
    return [np.rint(image).clip(0, 255).astype(np.uint8) for image in noisy]


def pan(speed_px, angle_deg=0, *, count=40, size=SIZE, noise=0, **look):
    image, step = texture(size, **look), cmath.rect(speed_px, math.radians(angle_deg))
    return as_frames((shifted(image, step * index) for index in range(count)), noise)


def moving_object(side_px, speed_px, angle_deg=0, *, count=40, size=SIZE, noise=3, plain=False, pan_px=0, seed=0):
    """A square that passes through the middle of a textured background, with sensor noise over both."""
    background = texture(size, seed=seed + 2, contrast=20)
    face = np.full((side_px, side_px), 230.0) if plain else texture((side_px, side_px), seed=seed + 3, contrast=50)
    step = cmath.rect(speed_px, math.radians(angle_deg))
    images = []
    for index in range(count):
        corner = complex(size[0] - side_px, size[1] - side_px) / 2 + step * (index - count / 2)
        move = np.array([[1, 0, corner.real], [0, 1, corner.imag]])
        cover = cv2.warpAffine(np.ones_like(face), move, size)
        behind = shifted(background, complex(pan_px * index)) if pan_px else background
        images.append(behind * (1 - cover) + cv2.warpAffine(face, move, size))
    return as_frames(images, noise)


def bar(speed_px, exposure_ms=2.5, direction="right", *, count=40, size=SIZE):
    """The experiment's own stimulus, timed so that its leading edge wraps round halfway through."""
    screen = Screen(width_px=size[0], height_px=size[1], width_cm=60, distance_cm=70)
    motion = Motion(screen, speed_px * CAPTURE_HZ / screen.pixels_per_degree, exposure_ms, direction)
    first = round(0.8 * size[motion.is_vertical] / speed_px - count / 2)
    return [Frame(Bar(motion).pixels((first + index) / CAPTURE_HZ)).image(size) for index in range(count)]


def write_video(path, frames, encoder="x264 ultrafast", *, rate_hz=CAPTURE_HZ, ticks=None, **settings):
    """`settings` are pix_fmt, the container's options and metadata, x264 options, and prepare(stream)."""
    codec, options = ENCODERS[encoder]
    with av.open(str(path), "w", options=settings.get("options", {})) as container:
        container.metadata.update(settings.get("metadata", {}))
        stream = container.add_stream(codec, rate=Fraction(rate_hz), options=options | settings.get("x264", {}))
        stream.codec_context.height, stream.codec_context.width = frames[0].shape[:2]
        stream.codec_context.pix_fmt = settings.get("pix_fmt", "yuv420p")
        settings.get("prepare", lambda _: None)(stream)
        for tick, frame in zip(ticks or range(len(frames)), frames, strict=True):
            picture = av.VideoFrame.from_ndarray(frame, format="gray" if frame.ndim == 2 else "bgr24")
            picture = picture.reformat(format=stream.codec_context.pix_fmt, dst_color_range="MPEG")
            picture.pts, picture.time_base = tick, 1 / Fraction(rate_hz)
            container.mux(stream.encode(picture))
        container.mux(stream.encode())
    return path
