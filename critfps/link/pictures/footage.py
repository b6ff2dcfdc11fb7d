"""The clip, decoded once into a temporary file of raw YUV frames, so that every run can replay it."""

import itertools
import math
import warnings
from array import array
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, TypeVar

import av
import numpy as np
from av.video.reformatter import ColorRange, VideoReformatter

from critfps.common.errors import InputError
from critfps.common.progress import Advance
from critfps.link.pictures.codec import PixelArray, PixelBox, luma
from critfps.link.pictures.region import TemplateTracker, box_from_shares
from critfps.link.scenario import Scenario
from critfps.video.clip import Clip, timed_frames

_LIMIT_BYTES = 2_000_000_000
_MIN_SIDE_PX = 48
_MAX_SIDE_PX = 8192

_SideT = TypeVar("_SideT", int, float)


class _FrameConverter:
    """Makes pictures that are upright, with square pixels and even sides, and at most `max_width_px` wide."""

    def __init__(self, clip: Clip, first: av.VideoFrame, max_width_px: int | None) -> None:
        self._reformatter = VideoReformatter()
        self._quarter_turns = round(first.rotation / 90) % 4
        display_px = self._rotated(float(first.width * clip.sample_aspect_ratio), float(first.height))
        scale = min(1, (max_width_px or display_px[0]) / display_px[0])
        width_px, height_px = (2 * round(side * scale / 2) for side in display_px)
        if min(width_px, height_px) < _MIN_SIDE_PX or max(width_px, height_px) > _MAX_SIDE_PX:
            raise InputError(
                f"{clip.path} would be simulated at {width_px} x {height_px} pixels, but each side must have from "
                f"{_MIN_SIDE_PX} to {_MAX_SIDE_PX}. Scale the clip, or change width_px under [camera]."
            )
        self.width_px, self.height_px = width_px, height_px
        self.scale = width_px / display_px[0]

    def convert(self, frame: av.VideoFrame) -> PixelArray:
        """The frame in 8-bit YUV 4:2:0 of limited range."""
        wide_px, high_px = self._rotated(self.width_px, self.height_px)
        ranges: dict[str, Any] = {"src_color_range": frame.color_range, "dst_color_range": ColorRange.MPEG}
        scaled = self._reformatter.reformat(frame, wide_px, high_px, "yuv420p", interpolation="AREA", **ranges)
        picture = scaled.to_ndarray()
        planes = picture[:high_px], *picture[high_px:].reshape(2, high_px // 2, wide_px // 2)
        upright = np.concatenate([np.rot90(plane, self._quarter_turns).ravel() for plane in planes])
        return upright.reshape(-1, self.width_px)

    def _rotated(self, width_px: _SideT, height_px: _SideT) -> tuple[_SideT, _SideT]:
        return (height_px, width_px) if self._quarter_turns % 2 else (width_px, height_px)


@dataclass(frozen=True, kw_only=True)
class Footage:
    """Plays forwards and backwards in turn, so that repeating adds no cut. `frame_index` counts the frames played."""

    path: Path
    capture_hz: float
    width_px: int
    height_px: int
    scale: float
    """The simulated width over the clip's own."""
    times_s: "array[float]"
    boxes: list[PixelBox]
    """The region of interest in each stored frame. It is empty if there is none."""

    @property
    def cycle_frames(self) -> int:
        """The frames in one pass forwards and one backwards."""
        return 2 * (len(self.times_s) - 1)

    def time_s(self, frame_index: int) -> float:
        passes, step = divmod(frame_index, len(self.times_s) - 1)
        within_s = self.times_s[-1] - self.times_s[-1 - step] if passes % 2 else self.times_s[step]
        return passes * self.times_s[-1] + within_s

    def picture(self, frame_index: int) -> PixelArray:
        return self._read_rows(frame_index, self.height_px * 3 // 2)

    def luma(self, frame_index: int) -> PixelArray:
        return self._read_rows(frame_index, self.height_px)

    def box(self, frame_index: int) -> PixelBox | None:
        return self.boxes[self._stored_index(frame_index)] if self.boxes else None

    def _read_rows(self, frame_index: int, count: int) -> PixelArray:
        """The file is opened each time, so that any process can be handed this object."""
        rows = np.empty((count, self.width_px), np.uint8)
        with self.path.open("rb", buffering=0) as file:
            file.seek(self._stored_index(frame_index) * self.width_px * self.height_px * 3 // 2)
            file.readinto(rows.data)
        return rows

    def _stored_index(self, frame_index: int) -> int:
        passes, step = divmod(frame_index, len(self.times_s) - 1)
        return len(self.times_s) - 1 - step if passes % 2 else step


def store_footage(clip: Clip, scenario: Scenario, path: Path, *, needed_s: float, advance: Advance) -> Footage:
    """Decode no more of the clip than `needed_s` into the file at `path`."""
    try:
        with path.open("wb") as file:
            return _write_frames(clip, scenario, file, needed_s, advance)
    except OSError as error:
        if error.filename is None:  # else a full disk would be blamed on the results, which may lie on another
            error.filename = str(path)
        raise


def _write_frames(clip: Clip, scenario: Scenario, file: IO[bytes], needed_s: float, advance: Advance) -> Footage:
    frames, region = timed_frames(clip), scenario.region
    start_s, first = next(frames)
    converter = _FrameConverter(clip, first, scenario.camera.width_px)
    box = box_from_shares(region.box, converter.width_px, converter.height_px) if region else None
    tracker = TemplateTracker(box, luma(converter.convert(first))) if box and region and region.follow else None
    times_s, boxes = array("d"), []
    for time_s, frame in itertools.chain([(start_s, first)], frames):
        if len(times_s) > 1 and time_s - start_s > needed_s:
            break
        if file.tell() > _LIMIT_BYTES:
            warnings.warn(
                f"Only the first {times_s[-1]:.1f} s of {clip.path} are used, because they fill "
                f"{_LIMIT_BYTES / 1e9:g} GB when decoded. To use more, set width_px under [camera] in a scenario.",
                stacklevel=1,
            )
            break
        picture = converter.convert(frame)
        file.write(picture.data)
        times_s.append(time_s - start_s)
        if box:
            boxes.append(tracker.track(luma(picture)) if tracker else box)
        advance(len(times_s), min(clip.frame_count, math.ceil(needed_s * clip.capture_hz)))
    if len(times_s) < 2:
        raise InputError(f"{clip.path} holds fewer than two frames. Give a video, not a still picture.")
    advance(len(times_s), len(times_s))
    return Footage(
        path=Path(file.name),
        capture_hz=clip.capture_hz,
        width_px=converter.width_px,
        height_px=converter.height_px,
        scale=converter.scale,
        times_s=times_s,
        boxes=boxes,
    )
