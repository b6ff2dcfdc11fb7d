"""Describe a clip, and decode its frames with their capture times. This is the entry to reading any video."""

import contextlib
import itertools
import warnings
from collections import deque
from collections.abc import Generator, Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import Any

import av
import numpy as np
from av.video.reformatter import ColorRange, VideoReformatter
from numpy.typing import NDArray

from critfps.common.errors import InputError
from critfps.model.checks import positive
from critfps.video import containers
from critfps.video.decoding import ClipDecoder, require_constant_size, start_decoder
from critfps.video.probing import StreamProbe, UnknownRate, check_slow_motion, probe_pipe
from critfps.video.signals import StopRequest
from critfps.video.timestamps import LOOKAHEAD


@dataclass(frozen=True, kw_only=True)
class Clip:
    """`capture_hz` is the camera's rate and `stored_hz` the file's. They differ in slow motion.

    In interlaced video each field counts as a frame.
    """

    path: Path
    frame_count: int
    """It is 0 for a pipe, whose length is not known."""
    stored_hz: float
    capture_hz: float
    time_base: Fraction
    sample_aspect_ratio: Fraction = Fraction(1)
    display_width_px: float
    """The width in square pixels, after the display rotation."""
    title: str = ""
    is_interlaced: bool = False
    last_frame_s: float | None = None
    """The last frame's duration in the file. It is None for a pipe."""
    stored_times_s: NDArray[np.float64] | None = field(default=None, compare=False)
    """Of a file's frames, from the first. A pair of fields has one."""
    images: tuple[Path, ...] = ()
    pipe: ClipDecoder | None = None
    """A pipe stays open, and can be read only once."""
    reformatter: VideoReformatter = field(default_factory=VideoReformatter)

    @property
    def is_retimed(self) -> bool:
        return self.capture_hz != self.stored_hz

    def capture_times_s(self) -> NDArray[np.float64]:
        """Of a file's frames, from the first, without decoding them. Where the file does not say, they are even."""
        if self.stored_times_s is None:
            return np.arange(self.frame_count) / self.capture_hz
        fields_s = np.arange(2 if self.is_interlaced else 1) / self.capture_hz
        return np.add.outer(self.stored_times_s * self.stored_hz / self.capture_hz, fields_s).ravel()


def inspect_clip(
    path: Path,
    capture_hz: float | None,
    *,
    stop: StopRequest | None = None,
    is_live: bool = False,
    needs_true_rate: bool = False,
) -> Clip:
    """Describe a video file, a series of images, or a pipe. The path "-" is standard input.

    All of a file's packets are checked without decoding them, so that a damaged file is refused at once.
    A pipe ends at `stop`. With `is_live`, a viewer is waiting, so a stall ends the read-ahead.
    With `needs_true_rate`, a file that is tagged as slow motion is refused unless `capture_hz` is given.
    """
    if capture_hz is not None:
        positive("capture_hz", capture_hz)
    if images := containers.image_sequence(path):
        return _describe_images(path, images, capture_hz)
    with contextlib.ExitStack() as stack:
        if not containers.is_pipe(path):
            return _describe_video(
                path, _probe_file(path, stack), capture_hz, pipe=None, needs_true_rate=needs_true_rate
            )
        probe, decoder = probe_pipe(path, stop or StopRequest(), stack, is_live=is_live)
        clip = _describe_video(path, probe, capture_hz, pipe=decoder)
        decoder.resources = stack.pop_all()
        return clip


def timed_frames(clip: Clip) -> Generator[tuple[float, av.VideoFrame], None, None]:
    """Yield each frame with its time of capture in seconds, which always rises and is never negative."""
    with open_decoder(clip) as decoder:
        for timed_frame in with_capture_times(clip, decoder):
            decoder.audio_packets.clear()
            yield timed_frame


def to_square_pixels(clip: Clip, frame: av.VideoFrame) -> av.VideoFrame:
    """The frame for `FrameSkipper.push`: in square pixels, as the viewer sees it."""
    if clip.sample_aspect_ratio == 1:
        return frame
    ranges: dict[str, Any] = {"src_color_range": frame.color_range, "dst_color_range": ColorRange.MPEG}
    width_px = max(1, round(frame.width * clip.sample_aspect_ratio))
    return clip.reformatter.reformat(frame, width_px, frame.height, "yuv420p", **ranges)


@contextlib.contextmanager
def open_decoder(clip: Clip) -> Iterator[ClipDecoder]:
    """Start a pass over the clip, with its audio packets. `with_capture_times` gives the frames their times."""
    if clip.images:
        yield ClipDecoder(require_constant_size(map(containers.decode_image, clip.images), clip.path))
    elif clip.pipe:
        with clip.pipe.resources:
            yield clip.pipe
    else:
        with _open_file_decoder(clip.path, threads="AUTO") as decoder:
            yield decoder


def with_capture_times(clip: Clip, decoder: ClipDecoder) -> Iterator[tuple[float, av.VideoFrame]]:
    """Yield each frame's corrected time in seconds, and the frame. Slow motion is retimed to real time."""
    period_s, scale, timestamps = 1 / clip.capture_hz, clip.stored_hz / clip.capture_hz, decoder.timestamps
    pts_and_frames = ((None if frame.time is None else frame.time * scale, frame) for frame in decoder.frames)
    lookahead: deque[tuple[float | None, av.VideoFrame]] = deque()
    is_first = True
    while upcoming := lookahead.popleft() if lookahead else next(pts_and_frames, None):
        pts_s, frame = upcoming
        if not clip.pipe and timestamps.jumps_ahead(pts_s, period_s):  # a pipe's frame cannot wait for later ones
            lookahead.extend(itertools.islice(pts_and_frames, LOOKAHEAD - len(lookahead)))
            pts_s = timestamps.without_outlier_s(pts_s, period_s, [later_s for later_s, _ in lookahead])
        if is_first:
            timestamps.offset_s, is_first = max(0, -(pts_s or 0)), False
        yield timestamps.next_time_s(pts_s, period_s), frame
        if timestamps.has_corrected:
            timestamps.has_corrected = False
            warnings.warn(
                f"{containers.input_name(clip.path)}: where timestamps repeat, stray or run backwards, "
                "frames are taken to be up to one period apart.",
                stacklevel=1,
            )


def last_frame_duration_s(clip: Clip, frame: av.VideoFrame) -> float:
    """How long the frame is displayed if it is the clip's last."""
    stored_s = clip.last_frame_s
    if stored_s is None:
        stored_s = float(frame.duration * (frame.time_base or 0))
    return max(stored_s * clip.stored_hz, 1) / clip.capture_hz


def _probe_file(path: Path, stack: contextlib.ExitStack) -> StreamProbe:
    probe = StreamProbe(*stack.enter_context(containers.open_input(path)))
    for packet in probe.container.demux():
        probe.add(packet)
    probe.require_complete(path)
    if probe.frame_count < 2:
        raise InputError(f"{path} holds fewer than two frames. Give a video, not a still picture.")
    return probe


def _describe_video(
    path: Path, probe: StreamProbe, capture_hz: float | None, *, pipe: ClipDecoder | None, needs_true_rate: bool = False
) -> Clip:
    with contextlib.nullcontext(pipe) if pipe else _open_file_decoder(path, threads="SLICE") as decoder:
        first = next(decoder.frames)
        decoder.frames = itertools.chain([first], decoder.frames)
    stream, frames_per_packet = probe.stream, 2 if decoder.is_interlaced else 1
    stored_hz = frames_per_packet * (probe.stored_hz() or 0) or capture_hz
    if stored_hz is None:
        raise UnknownRate(f"{containers.input_name(path)} has no timestamps.")
    tags = {key.lower(): value for key, value in (probe.container.metadata | stream.metadata).items()}
    if capture_hz is None:
        check_slow_motion(path, tags, stored_hz, is_refused=needs_true_rate)
        capture_hz = stored_hz
    time_base = _fine_time_base(capture_hz)
    if capture_hz == stored_hz and stream.time_base and not probe.lacks_timestamps:
        time_base = stream.time_base / frames_per_packet
    sample_aspect_ratio = stream.sample_aspect_ratio or Fraction(1)
    return Clip(
        path=path,
        frame_count=0 if pipe else frames_per_packet * probe.frame_count,
        stored_hz=stored_hz,
        capture_hz=capture_hz,
        time_base=time_base,
        sample_aspect_ratio=sample_aspect_ratio,
        display_width_px=first.height if first.rotation % 180 == 90 else float(first.width * sample_aspect_ratio),
        title=containers.replace_surrogates(tags.get("title", "")),
        is_interlaced=decoder.is_interlaced,
        last_frame_s=None if pipe else probe.last_frame_s() - (frames_per_packet - 1) / stored_hz,
        stored_times_s=None if pipe else probe.frame_times_s(),
        pipe=pipe,
    )


def _describe_images(path: Path, images: tuple[Path, ...], capture_hz: float | None) -> Clip:
    if len(images) < 2:
        raise InputError(f"{path} stands for only one image. Give a video or a series of images.")
    if capture_hz is None:
        raise UnknownRate(f"{path} is a series of images, which has no times.")
    return Clip(
        path=path,
        frame_count=len(images),
        stored_hz=capture_hz,
        capture_hz=capture_hz,
        time_base=_fine_time_base(capture_hz),
        display_width_px=containers.decode_image(images[0]).width,
        last_frame_s=0,
        images=images,
    )


def _fine_time_base(capture_hz: float) -> Fraction:
    """About 100 ticks to a frame, for a clip whose own timestamps are missing or are not kept."""
    return Fraction(1, 100 * round(capture_hz) or 100)


@contextlib.contextmanager
def _open_file_decoder(path: Path, *, threads: str) -> Iterator[ClipDecoder]:
    with containers.open_input(path) as (container, stream):
        stream.codec_context.thread_type = threads
        yield start_decoder(path, container, stream, container.demux())
