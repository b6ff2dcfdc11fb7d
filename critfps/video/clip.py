"""Reading a clip: what it is, and its frames with their true times."""

import contextlib
import itertools
import warnings
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import Any

import av
from av.video.reformatter import ColorRange, VideoReformatter

from critfps.common.errors import InputError
from critfps.model.checks import positive
from critfps.video import containers
from critfps.video.decoding import Reel, decoded, same_sized
from critfps.video.probing import Survey, opened_pipe, warn_of_slow_motion
from critfps.video.signals import Stop
from critfps.video.timestamps import WILD_RUN


@dataclass(frozen=True, kw_only=True)
class Clip:
    """`capture_hz` is the true rate, and `stored_hz` is the file's. In interlaced video each field is a frame."""

    path: Path
    frame_count: int
    """It is 0 for a pipe, whose length is not known."""
    stored_hz: float
    capture_hz: float
    time_base: Fraction
    pixel_aspect: Fraction = Fraction(1)
    shown_width_px: float
    """The width in square pixels, once the picture is turned upright."""
    title: str = ""
    is_interlaced: bool = False
    last_frame_s: float | None = None
    images: tuple[Path, ...] = ()
    pipe: Reel | None = None
    """A pipe stays open, and can be read only once."""
    reformatter: VideoReformatter = field(default_factory=VideoReformatter)

    @property
    def is_retimed(self) -> bool:
        return self.capture_hz != self.stored_hz


def inspect_clip(path: Path, capture_hz: float | None, *, stop: Stop | None = None, is_live: bool = False) -> Clip:
    """Describe a video file, a series of images, or a pipe. The path "-" is standard input.

    All of a file's packets are checked without decoding them, so that a damaged file is refused at once.
    A pipe ends at `stop`. With `is_live`, a viewer is waiting, so an early silence in it is not sat out.
    """
    if capture_hz is not None:
        positive("capture_hz", capture_hz)
    if images := containers.image_paths(path):
        return _inspect_images(path, images, capture_hz)
    with contextlib.ExitStack() as stack:
        reel = None
        if is_pipe := containers.is_pipe(path):
            survey, reel = opened_pipe(path, stop or Stop(), stack, is_live=is_live)
        else:
            survey = _surveyed_file(path, stack)
        container, stream = survey.container, survey.stream
        with contextlib.nullcontext(reel) if reel else _opened_reel(path, threads="SLICE") as peeked:
            first, is_interlaced = next(peeked.frames), peeked.is_interlaced
            peeked.frames = itertools.chain([first], peeked.frames)
        fields = 2 if is_interlaced else 1
        stored_hz = fields * (survey.stored_hz() or 0) or capture_hz
        if stored_hz is None:
            raise InputError(f"{containers.name_of(path)} has no timestamps. Give its frame rate with --capture-hz.")
        tags = {key.lower(): value for key, value in (container.metadata | stream.metadata).items()}
        if capture_hz is None:
            warn_of_slow_motion(path, tags, stored_hz)
        capture_hz = capture_hz or stored_hz
        keeps_stamps = capture_hz == stored_hz and not survey.lacks_stamps
        pixel_aspect = stream.sample_aspect_ratio or Fraction(1)
        if reel:
            reel.closing = stack.pop_all()
        return Clip(
            path=path,
            frame_count=0 if is_pipe else fields * survey.frame_count,
            stored_hz=stored_hz,
            capture_hz=capture_hz,
            time_base=stream.time_base / fields if keeps_stamps and stream.time_base else _fine_time_base(capture_hz),
            pixel_aspect=pixel_aspect,
            shown_width_px=first.height if first.rotation % 180 == 90 else float(first.width * pixel_aspect),
            title=containers.readable(tags.get("title", "")),
            is_interlaced=is_interlaced,
            last_frame_s=None if is_pipe else survey.last_frame_s() - (fields - 1) / stored_hz,
            pipe=reel,
        )


def timed_frames(clip: Clip) -> Iterator[tuple[float, av.VideoFrame]]:
    """Yield each frame with its time of capture in seconds, which always rises and is never negative."""
    with unreeled(clip) as reel:
        for timed_frame in timed(clip, reel):
            reel.audio.clear()
            yield timed_frame


def square_frame(clip: Clip, frame: av.VideoFrame) -> av.VideoFrame:
    """The frame for `FrameSkipper.push`: in square pixels, as the viewer sees it."""
    if clip.pixel_aspect == 1:
        return frame
    ranges: dict[str, Any] = {"src_color_range": frame.color_range, "dst_color_range": ColorRange.MPEG}
    width_px = max(1, round(frame.width * clip.pixel_aspect))
    return clip.reformatter.reformat(frame, width_px, frame.height, "yuv420p", **ranges)


@contextlib.contextmanager
def unreeled(clip: Clip) -> Iterator[Reel]:
    """Read the clip with its audio. Pass the reel through `timed`."""
    if clip.images:
        yield Reel(same_sized(map(containers.decoded_image, clip.images), clip.path))
    elif clip.pipe:
        with clip.pipe.closing:
            yield clip.pipe
    else:
        with _opened_reel(clip.path, threads="AUTO") as reel:
            yield reel


def timed(clip: Clip, reel: Reel) -> Iterator[tuple[float, av.VideoFrame]]:
    period_s, scale, clock = 1 / clip.capture_hz, clip.stored_hz / clip.capture_hz, reel.clock
    stamped = ((None if frame.time is None else frame.time * scale, frame) for frame in reel.frames)
    ahead: deque[tuple[float | None, av.VideoFrame]] = deque()
    is_first = True
    while upcoming := ahead.popleft() if ahead else next(stamped, None):
        stamp_s, frame = upcoming
        if not clip.pipe and clock.leaps(stamp_s, period_s):  # a pipe's frame cannot wait for later ones
            ahead.extend(itertools.islice(stamped, WILD_RUN - len(ahead)))
            stamp_s = clock.tamed_s(stamp_s, period_s, [later_s for later_s, _ in ahead])
        if is_first:
            clock.shift_s, is_first = max(0, -(stamp_s or 0)), False
        yield clock.time_s(stamp_s, period_s), frame
        if clock.has_mended:
            clock.has_mended = False
            warnings.warn(
                f"{containers.name_of(clip.path)}: where timestamps repeat, stray or run backwards, frames are taken "
                "to be up to one period apart.",
                stacklevel=1,
            )


def stay_s(clip: Clip, frame: av.VideoFrame) -> float:
    """How long the frame stays in view if it is the clip's last."""
    stored_s = clip.last_frame_s
    if stored_s is None:
        stored_s = float(frame.duration * (frame.time_base or 0))
    return max(stored_s * clip.stored_hz, 1) / clip.capture_hz


def _surveyed_file(path: Path, stack: contextlib.ExitStack) -> Survey:
    survey = Survey(*stack.enter_context(containers.opened(path)))
    for packet in survey.container.demux():
        survey.add(packet)
    survey.check_whole(path)
    if survey.frame_count < 2:
        raise InputError(f"{path} holds fewer than two frames. Give a video, not a still picture.")
    return survey


def _inspect_images(path: Path, images: tuple[Path, ...], capture_hz: float | None) -> Clip:
    if len(images) < 2:
        raise InputError(f"{path} stands for only one image. Give a video or a series of images.")
    if capture_hz is None:
        raise InputError(f"{path} is a series of images, which has no times. Give its frame rate with --capture-hz.")
    return Clip(
        path=path,
        frame_count=len(images),
        stored_hz=capture_hz,
        capture_hz=capture_hz,
        time_base=_fine_time_base(capture_hz),
        shown_width_px=containers.decoded_image(images[0]).width,
        last_frame_s=0,
        images=images,
    )


def _fine_time_base(capture_hz: float) -> Fraction:
    return Fraction(1, 100 * round(capture_hz) or 100)


@contextlib.contextmanager
def _opened_reel(path: Path, *, threads: str) -> Iterator[Reel]:
    with containers.opened(path) as (container, stream):
        stream.codec_context.thread_type = threads
        yield decoded(path, container, stream, container.demux())
