"""Open a set's clip with the code that `skip` uses, refuse one that cannot be shown truly, and fit it to the screen."""

import contextlib
import hashlib
import struct
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import av
import numpy as np
from av.video.reformatter import ColorRange
from numpy.typing import NDArray

from critfps import InputError
from critfps.video.clip import Clip, inspect_clip, timed_frames
from critfps.video.containers import is_pipe
from critfps.video.decoding import filtered
from critfps.video.probing import UnknownRate
from experiment.study.set_settings import MAX_CAPTURE_HZ, OwnSet
from stimuli.clip import FrameLayout
from stimuli.geometry import Screen
from stimuli.motion import Pixels

MAX_CLIP_S = 600
_LEAST_CLIP_S = 0.2  # as for procedure.duration_s
_HDR_TRANSFERS = {16: "PQ", 18: "HLG"}  # by FFmpeg's code
_EVEN_SHARE = 0.25  # of a period. A camera's timestamps wander less, and a lost frame is a whole one.
_RAGGED_END_FRAMES = 4  # a file that was cut without encoding it again lacks the B-frames before its last few
_PPD_DIGITS = 6  # the report's command holds the very number that the skipper was given


class Orientation(NamedTuple):
    """How a file's display matrix turns or mirrors its pictures. A step of -1 reverses that axis, after any swap."""

    swaps_axes: bool = False
    row_step: int = 1
    column_step: int = 1

    @classmethod
    def of(cls, picture: av.VideoFrame) -> "Orientation":
        if not (matrix := picture.side_data.get("DISPLAYMATRIX")):
            return cls()
        x_to_x, x_to_y, _, y_to_x, y_to_y, *_ = struct.unpack("9i", bytes(matrix))
        swaps_axes = abs(x_to_y) > abs(x_to_x)
        to_y, to_x = (x_to_y, y_to_x) if swaps_axes else (y_to_y, x_to_x)
        return cls(swaps_axes, -1 if to_y < 0 else 1, -1 if to_x < 0 else 1)

    def upright(self, pixels: NDArray[Any]) -> Pixels:
        pixels = pixels.swapaxes(0, 1) if self.swaps_axes else pixels
        return np.ascontiguousarray(pixels[:: self.row_step, :: self.column_step], np.uint8)


@dataclass(frozen=True, kw_only=True)
class Footage:
    """The part of a clip that one set shows: its frames from `first` to just before `end`."""

    clip: Clip
    sha256: str
    first: int
    end: int
    layout: FrameLayout
    orientation: Orientation
    scale: float
    pixels_per_degree: float
    """The clip's own pixels, as it is shown."""

    @property
    def identity(self) -> list[object]:
        """All that decides its frames and their times."""
        return [self.sha256, self.clip.capture_hz, self.first, self.end]

    def timed_frames(self) -> Iterator[tuple[float, av.VideoFrame]]:
        """From the start of the file, as `skip` gets them, up to `end`."""
        clip, last_s = self.clip, None
        for index, (time_s, frame) in enumerate(islice(timed_frames(clip), self.end)):
            if last_s is not None and index > self.first and not _is_even(clip, frame, time_s - last_s):
                if index >= clip.frame_count - _RAGGED_END_FRAMES:
                    return
                raise InputError(
                    f"{clip.path} has an uneven frame rate: frame {index}, at {clip.capture_times_s()[index]:.4g} s, "
                    f"comes {1000 * (time_s - last_s):.3g} ms after the one before, and most come after "
                    f"{1000 / clip.capture_hz:.3g} ms. People would judge that too. Choose an even part with start_s "
                    "and end_s, or use another clip."
                )
            last_s = time_s
            yield time_s, frame

    def shown_frames(self) -> Iterator[tuple[float, av.VideoFrame]]:
        return islice(self.timed_frames(), self.first, None)

    def stored_frames(self) -> Iterator[Pixels]:
        """As `layout` has them. Only a clip that is too large, or whose pixels are not square, is resampled."""
        layout = self.layout
        frames: Iterator[av.VideoFrame] = (frame for _, frame in self.shown_frames())
        if layout.pixel_format == "rgb24":
            size_px = (layout.width_px, layout.height_px)[:: -1 if self.orientation.swaps_axes else 1]
            frames = filtered(frames, ("scale", "{}:{}".format(*size_px)), ("format", "rgb24"))
        return (self.orientation.upright(frame.to_ndarray()) for frame in frames)


def open_footage(own: OwnSet, folder: Path, screen: Screen, duration_s: float | None) -> Footage:
    """`folder` is the study file's. A showing of `duration_s` ends the clip early."""
    clip = open_clip(folder / (own.clip or "").replace("\\", "/"), own.capture_hz, "capture_hz")
    with contextlib.closing(timed_frames(clip)) as frames, warnings.catch_warnings(action="ignore"):
        _, picture = next(frames)
    if transfer := _HDR_TRANSFERS.get(picture.color_trc):
        raise InputError(
            f"{clip.path} is HDR ({transfer}), and the window is not, so its light would be wrong. Convert it to SDR."
        )
    first, end = _frames_between(clip, own.start_s or 0, own.end_s)
    require_length(clip, end - first, duration_s)
    orientation = Orientation.of(picture)
    upright_px = np.array([picture.width * float(clip.sample_aspect_ratio), picture.height])
    upright_px = upright_px[::-1] if orientation.swaps_axes else upright_px
    scale = min(1.0, *(screen.size_px / upright_px).tolist())
    width_px, height_px = np.rint(scale * upright_px).clip(1).astype(int).tolist()
    return Footage(
        clip=clip,
        sha256=_sha256(clip),
        first=first,
        end=min(end, first + round(duration_s * clip.capture_hz)) if duration_s else end,
        layout=_layout(picture, width_px, height_px, orientation),
        orientation=orientation,
        scale=scale,
        pixels_per_degree=float(f"{screen.pixels_per_degree / scale:.{_PPD_DIGITS}g}"),
    )


def open_clip(path: Path, capture_hz: float | None, rate_setting: str) -> Clip:
    """`rate_setting` names the key or option with which the user can give the camera's rate."""
    if is_pipe(path):
        raise InputError(f"{path} is a pipe, and a study reads its clips many times. Save it as a file.")
    try:
        clip = inspect_clip(path, capture_hz, needs_true_rate=True)
    except UnknownRate as unknown:
        raise InputError(f"{unknown.finding} Give the camera's rate with {rate_setting}.") from None
    if clip.capture_hz > MAX_CAPTURE_HZ:
        raise InputError(f"{path} has {clip.capture_hz:.6g} frames a second, and the limit is {MAX_CAPTURE_HZ}.")
    return clip


def require_length(clip: Clip, frame_count: int, duration_s: float | None) -> None:
    length_s = max(frame_count, 0) / clip.capture_hz
    if frame_count < round((needed_s := duration_s or _LEAST_CLIP_S) * clip.capture_hz):
        remedy = "Lower procedure.duration_s, or use" if duration_s else "Use"
        raise InputError(
            f"{clip.path} is too short: the part to show lasts {length_s:.3g} s, and a showing needs {needed_s:g} s. "
            f"{remedy} a longer clip, and check start_s and end_s."
        )
    if not duration_s and length_s > MAX_CLIP_S:
        raise InputError(f"{clip.path} lasts {length_s:.0f} s, and the limit is {MAX_CLIP_S} s. Set start_s and end_s.")


def _frames_between(clip: Clip, start_s: float, end_s: float | None) -> tuple[int, int]:
    """By their times, since frames may have been lost before them. Each end is the nearest frame."""
    middles_s = clip.capture_times_s() + (half_s := 0.5 / clip.capture_hz)
    if end_s is not None and end_s > (length_s := middles_s[-1] + half_s) + 3 * half_s:
        raise InputError(f"{clip.path} ends at {length_s:.4g} s, which is before end_s.")
    first, end = np.searchsorted(middles_s, [start_s, np.inf if end_s is None else end_s]).tolist()
    return first, end


def _is_even(clip: Clip, frame: av.VideoFrame, step_s: float) -> bool:
    """Timestamps may be rounded to a tick, in Matroska of a millisecond. Where ticks count frames, they are exact."""
    tick_periods = float(frame.time_base or 0) * clip.stored_hz
    allowed_periods = max(_EVEN_SHARE, tick_periods if tick_periods < 1 - _EVEN_SHARE else 0)
    return abs(step_s * clip.capture_hz - 1) <= allowed_periods + 1e-6


def _layout(picture: av.VideoFrame, width_px: int, height_px: int, orientation: Orientation) -> FrameLayout:
    is_unchanged = (width_px, height_px) == (picture.width, picture.height) and orientation == Orientation()
    if is_unchanged and picture.format.name in ("yuv420p", "yuvj420p") and not (width_px % 2 or height_px % 2):
        color_range = ColorRange.JPEG if picture.format.name == "yuvj420p" else picture.color_range
        return FrameLayout(width_px, height_px, "yuv420p", int(picture.colorspace), int(color_range))
    return FrameLayout(width_px, height_px, "rgb24")


def _sha256(clip: Clip) -> str:
    """A file's own, or for a series of images, that of their hashes in order."""
    digests = []
    for path in clip.images or [clip.path]:
        with path.open("rb") as file:
            digests.append(hashlib.file_digest(file, "sha256"))
    return (hashlib.sha256(b"".join(each.digest() for each in digests)) if clip.images else digests[0]).hexdigest()
