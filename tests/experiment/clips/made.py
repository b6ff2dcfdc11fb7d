"""Clips as a camera and an encoder would make them, and studies of them."""

import csv
import subprocess
from fractions import Fraction

import av
import cv2
import imageio_ffmpeg
import numpy as np
import tomlkit

from critfps.common.progress import no_progress
from experiment.checks.measurable import require_measurable
from experiment.clips.measuring import StudyClips
from experiment.study.file import load_study

SIZE_PX = 192, 112
DISPLAY = {"width_px": 320, "height_px": 180, "width_cm": 30, "distance_cm": 70, "min_hz": 48, "max_hz": 240}
PIXELS_PER_DEGREE = 320 / np.degrees(2 * np.arctan(15 / 70))
_BITS, _BIT_PX = 12, 4


def pan(capture_hz=240, seconds=0.6, speeds_deg_s=(20, 20), size_px=SIZE_PX, seed=0):
    """A colourful texture whose speed changes steadily. Its corner holds the frame's number."""
    noise = np.random.default_rng(seed).normal(size=(size_px[1], 2 * size_px[0], 3))
    texture = cv2.GaussianBlur(np.tile(noise, (1, 3, 1)), (0, 0), 2.5)[:, 2 * size_px[0] : 4 * size_px[0]]
    texture = (120 + 35 * texture / texture.std()).clip(0, 255).astype(np.uint8)
    count = round(seconds * capture_hz)
    for number, shift_px in enumerate(np.linspace(*speeds_deg_s, count).cumsum() * PIXELS_PER_DEGREE / capture_hz):
        frame = cv2.warpAffine(texture, np.float32([[1, 0, shift_px], [0, 1, 0]]), size_px, borderMode=cv2.BORDER_WRAP)
        frame[:2, : _BITS * _BIT_PX] = np.repeat(110 + 20 * (number >> np.arange(_BITS) & 1), _BIT_PX)[:, None]
        yield frame


def number_of(picture):
    return int((picture[0, 1 : _BITS * _BIT_PX : _BIT_PX, 1] > 120) @ (1 << np.arange(_BITS)))


def write_clip(path, frames, rate_hz=240, *, pixel_format="yuv420p", places=None, tags=(), **codec_settings):
    rate = Fraction(rate_hz).limit_denominator(1001)
    with av.open(str(path), "w", container_options={"movflags": "use_metadata_tags"} if tags else {}) as container:
        container.metadata.update(tags)
        stream = container.add_stream("libx264", rate=rate, options={"qp": "0", "preset": "ultrafast"})
        for index, pixels in enumerate(frames):
            if not index:
                (stream.height, stream.width), stream.pix_fmt = pixels.shape[:2], pixel_format
                for name, value in codec_settings.items():
                    setattr(stream.codec_context, name, value)
            frame = av.VideoFrame.from_ndarray(pixels, "rgb24" if pixels.ndim == 3 else "gray")
            frame.pts, frame.time_base = places[index] if places else index, 1 / rate
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    return path


def ffmpeg(*arguments):
    command = [imageio_ffmpeg.get_ffmpeg_exe(), "-v", "error", "-y", *map(str, arguments)]
    return subprocess.run(command, check=True, capture_output=True).stdout


def write_study(folder, sets, display=(), name="study.toml", **sections):
    """A set may be just its clip."""
    sets = {label: own if isinstance(own, dict) else {"clip": own} for label, own in sets.items()}
    sets = {label: {"exposure_ms": 2, **own, "clip": str(own["clip"])} for label, own in sets.items()}
    settings = {"blocks": [list(sets)], "display": DISPLAY | dict(display), **sections, "sets": sets}
    (path := folder / name).write_text(tomlkit.dumps(settings), "utf-8")
    return path


def loaded(path, *, with_frames=False):
    clips = StudyClips(load_study(path), path, no_progress)
    require_measurable(study := clips.measured_study())
    return clips.with_frames(study, study.labels) if with_frames else study


def rows_of(path):
    return list(csv.DictReader(path.read_text("utf-8-sig").splitlines()))


def sent_by_skip(cli, folder, *arguments):
    """The numbers and times of the frames that `skip --log` lists as sent, and the summary."""
    done = cli("skip", *arguments, "--log", folder / "log.csv")
    assert done.status == 0, done.stderr
    sent = [row for row in rows_of(folder / "log.csv") if row["decision"] != "skip"]
    return [int(row["frame"]) for row in sent], np.array([float(row["time_s"]) for row in sent]), done.stdout
