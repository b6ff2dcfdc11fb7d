"""The clip, decoded once into a scratch file, so that it can be played again and again."""

import itertools
import math
import warnings
from array import array
from typing import IO, Any

import av
import numpy as np
from av.video.reformatter import ColorRange, VideoReformatter

from critfps.common.errors import InputError
from critfps.common.progress import Advance
from critfps.link.pictures.codec import Box, Image, luma
from critfps.link.pictures.region import Follower, box_of
from critfps.link.scenario import Scenario
from critfps.video.reading import Clip, timed_frames

_LIMIT_BYTES = 2_000_000_000
_SMALLEST_SIDE_PX, _LARGEST_SIDE_PX = 48, 8192


class Footage:
    """Plays forwards and backwards in turn, so that repeating adds no cut. A tick counts the frames played.

    Its pictures are upright, with square pixels and even sides, and no wider than is wanted.
    """

    def __init__(self, clip: Clip, first: av.VideoFrame, wanted_width_px: int | None, file: IO[bytes]) -> None:
        self.capture_hz, self._file, self._reformatter = clip.capture_hz, file, VideoReformatter()
        self.times_s = array("d")
        self.boxes: list[Box] = []
        self._turns = round(first.rotation / 90) % 4
        shown_px = (float(first.width * clip.pixel_aspect), float(first.height))[:: -1 if self._turns % 2 else 1]
        scale = min(1, (wanted_width_px or shown_px[0]) / shown_px[0])
        width_px, height_px = (2 * round(side * scale / 2) for side in shown_px)
        if min(width_px, height_px) < _SMALLEST_SIDE_PX or max(width_px, height_px) > _LARGEST_SIDE_PX:
            raise InputError(
                f"{clip.path} would be simulated at {width_px} x {height_px} pixels, but each side must have from "
                f"{_SMALLEST_SIDE_PX} to {_LARGEST_SIDE_PX}. Scale the clip, or change width_px under [camera]."
            )
        self.width_px, self.height_px = width_px, height_px
        self.scale = width_px / shown_px[0]
        """The simulated width over the clip's own."""

    def converted(self, frame: av.VideoFrame) -> Image:
        """The frame in 8-bit YUV 4:2:0 of limited range."""
        wide_px, high_px = (self.width_px, self.height_px)[:: -1 if self._turns % 2 else 1]
        ranges: dict[str, Any] = {"src_color_range": frame.color_range, "dst_color_range": ColorRange.MPEG}
        scaled = self._reformatter.reformat(frame, wide_px, high_px, "yuv420p", interpolation="AREA", **ranges)
        picture = scaled.to_ndarray()
        planes = picture[:high_px], *picture[high_px:].reshape(2, high_px // 2, wide_px // 2)
        return np.concatenate([np.rot90(each, self._turns).ravel() for each in planes]).reshape(-1, self.width_px)

    def time_s(self, tick: int) -> float:
        turns, step = divmod(tick, len(self.times_s) - 1)
        within_s = self.times_s[-1] - self.times_s[-1 - step] if turns % 2 else self.times_s[step]
        return turns * self.times_s[-1] + within_s

    def picture(self, tick: int) -> Image:
        picture = np.empty((self.height_px * 3 // 2, self.width_px), np.uint8)
        self._file.seek(self._index(tick) * picture.size)
        self._file.readinto(picture.data)  # type: ignore[attr-defined]
        return picture

    def box(self, tick: int) -> Box | None:
        return self.boxes[self._index(tick)] if self.boxes else None

    def _index(self, tick: int) -> int:
        turns, step = divmod(tick, len(self.times_s) - 1)
        return len(self.times_s) - 1 - step if turns % 2 else step


def store_footage(clip: Clip, scenario: Scenario, file: IO[bytes], *, needed_s: float, advance: Advance) -> Footage:
    """Decode no more of the clip than `needed_s` into `file`."""
    frames, region = timed_frames(clip), scenario.region
    start_s, first = next(frames)
    footage = Footage(clip, first, scenario.camera.width_px, file)
    box = box_of(region.box, footage.width_px, footage.height_px) if region else None
    follower = Follower(box, luma(footage.converted(first))) if box and region and region.follow else None
    times_s = footage.times_s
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
        picture = footage.converted(frame)
        file.write(picture.data)
        times_s.append(time_s - start_s)
        if box:
            footage.boxes.append(follower.follow(luma(picture)) if follower else box)
        advance(len(times_s), min(clip.frame_count, math.ceil(needed_s * clip.capture_hz)))
    if len(times_s) < 2:
        raise InputError(f"{clip.path} holds fewer than two frames. Give a video, not a still picture.")
    advance(len(times_s), len(times_s))
    return footage
