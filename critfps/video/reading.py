"""Reading a video file: its true frame times, its frames, and what is wrong with it."""

import contextlib
import warnings
from array import array
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

import av
import cv2
import numpy as np
from av.container import InputContainer
from av.video.stream import VideoStream

from critfps.errors import InputError
from critfps.model.checks import positive

# PyAV 18 fails on a tag that is not UTF-8 unless it is told otherwise. PyAV 19 has no such argument.
_LENIENT_TAGS: dict[str, Any] = {"metadata_errors": "replace"} if av.__version__.startswith("18.") else {}
_SLOW_MOTION_TAG = "com.android.capture.fps"
_APPLE_SLOW_MOTION_TAG = "com.apple.quicktime.full-frame-rate-playback-intent"
_DAMAGE_CURE = "Copy the file again, or save what is left with `ffmpeg -i IN -c copy OUT`."


@dataclass(frozen=True, kw_only=True)
class Clip:
    """What one pass over a file's packets shows. `capture_hz` is the true rate, `stored_hz` the file's."""

    path: Path
    frame_count: int
    stored_hz: float
    capture_hz: float
    time_base: Fraction
    pixel_aspect: Fraction
    shown_width_px: float
    """The width in square pixels, once the picture is turned upright."""
    has_audio: bool
    title: str


def inspect_clip(path: Path, capture_hz: float | None) -> Clip:
    """Check the whole file without decoding it, so that a damaged one is refused at once."""
    if capture_hz is not None:
        positive("capture_hz", capture_hz)
    with _opened(path) as (container, stream):
        stamps = _packet_stamps(path, container, stream)
        frame_count = len(stamps)
        stamps = stamps[~np.isnan(stamps)]
        if frame_count < 2:
            raise InputError(f"{path} holds fewer than two frames. Give a video, not a still picture.")
        time_base = stream.time_base or Fraction(1, 90_000)
        stored_hz = _stored_hz(np.diff(np.unique(stamps)) * float(time_base), stream) or capture_hz
        if stored_hz is None:
            raise InputError(f"{path} has no timestamps. Give its frame rate with --capture-hz.")
        tags = {key.lower(): value for key, value in (container.metadata | stream.metadata).items()}
        if capture_hz is None:
            _warn_of_slow_motion(path, tags, stored_hz)
        is_retimed = capture_hz not in (None, stored_hz) or len(stamps) < frame_count
        return Clip(
            path=path,
            frame_count=frame_count,
            stored_hz=stored_hz,
            capture_hz=capture_hz or stored_hz,
            time_base=Fraction(1, 100 * round(capture_hz or stored_hz) or 100) if is_retimed else time_base,
            pixel_aspect=stream.sample_aspect_ratio or Fraction(1),
            shown_width_px=float(stream.codec_context.width * (stream.sample_aspect_ratio or 1)),
            has_audio=bool(container.streams.audio),
            title=tags.get("title", ""),
        )


def timed_frames(clip: Clip, *, with_vectors: bool = False) -> Iterator[tuple[float, av.VideoFrame]]:
    """Yield each frame with its time of capture in seconds, which always rises and is never negative."""
    with _opened(clip.path) as (container, stream):
        stream.codec_context.thread_type = "AUTO"
        # With B frames a vector's reference may be any distance away, in either direction.
        if with_vectors and not stream.codec_context.has_b_frames:
            stream.codec_context.options = {"flags2": "+export_mvs"}
        period_s, scale = 1 / clip.capture_hz, clip.stored_hz / clip.capture_hz
        size, last_s, shift_s = None, None, 0.0
        for index, frame in enumerate(container.decode(stream)):
            if frame.is_corrupt:
                raise InputError(f"{clip.path}, frame {index}: the picture is damaged. {_DAMAGE_CURE}")
            size = size or (frame.width, frame.height)
            if (frame.width, frame.height) != size:
                raise InputError(
                    f"{clip.path}, frame {index}: the frame size changes from {size[0]} x {size[1]} to "
                    f"{frame.width} x {frame.height}. Cut the video there, or scale it to one size."
                )
            next_s = 0.0 if last_s is None else last_s + period_s
            time_s = next_s if frame.pts is None else frame.time * scale + shift_s
            if time_s < 0 or (last_s is not None and time_s <= last_s):
                if last_s is not None:
                    warnings.warn(
                        f"{clip.path}: where timestamps repeat or run backwards, frames are taken to be "
                        "one period apart.",
                        stacklevel=1,
                    )
                if time_s < next_s - 2.5 * period_s or last_s is None:  # a new clock, not one bad stamp
                    shift_s += next_s - time_s
                time_s = next_s
            last_s = time_s
            yield time_s, frame
        if last_s is None:
            raise InputError(f"{clip.path}: no frame can be decoded. {_DAMAGE_CURE}")


def grey_picture(clip: Clip, frame: av.VideoFrame) -> np.typing.NDArray[Any]:
    """The frame as `FrameSkipper.push` takes it: grey, and in square pixels as the viewer sees it."""
    grey = frame.to_ndarray(format="gray")
    if clip.pixel_aspect == 1:
        return grey
    return cv2.resize(grey, (max(1, round(frame.width * clip.pixel_aspect)), frame.height))


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[tuple[InputContainer, VideoStream]]:
    if not path.is_file():
        raise InputError(f"{path}: no such video file. Check the path.")
    try:
        # An absolute path is never taken for a URL or another of FFmpeg's protocols.
        container = av.open(str(path.absolute()), **_LENIENT_TAGS)
    except PermissionError:
        raise InputError(f"{path}: cannot read the video. Check its permissions.") from None
    except av.FFmpegError as error:
        raise InputError(f"{path} is not a video, or is truncated ({error.strerror}). Check that it plays.") from None
    with container:
        stream = container.streams.best("video")
        # FFmpeg will draw a text file as a video of a terminal.
        if not isinstance(stream, VideoStream) or container.format.name == "tty":
            raise InputError(f"{path} is not a video. Give a file such as an .mp4, .mov or .mkv.")
        if stream.codec_context is None:
            raise InputError(f"{path} has a video codec that PyAV cannot decode. Convert it to H.264.")
        try:
            yield container, stream
        except av.FFmpegError as error:
            raise InputError(f"{path} is truncated or damaged ({error.strerror}). {_DAMAGE_CURE}") from None


def _packet_stamps(path: Path, container: InputContainer, stream: VideoStream) -> np.typing.NDArray[np.float64]:
    """The timestamp of each frame that is shown, or NaN. Compares what is there with what the header says."""
    stamps, packet_count, end_s, longest_s = array("d"), 0, 0.0, 0.0
    is_cut_short = False
    for packet in container.demux():
        stamp = packet.dts if packet.pts is None else packet.pts
        if packet.size and stamp is not None:
            longest_s = max(longest_s, float((packet.duration or 0) * packet.time_base))
            end_s = max(end_s, float((stamp + (packet.duration or 0)) * packet.time_base))
        if packet.size and packet.stream.index == stream.index:
            is_cut_short = packet.is_corrupt  # earlier packets are also flagged at harmless joins
            packet_count += 1
            if not packet.is_discard:
                stamps.append(np.nan if stamp is None else stamp)
    promised_s = 0.0
    if container.format.name == "avi":
        promised_s = float(stream.frames * (stream.time_base or 0))
    elif "matroska" in container.format.name:
        promised_s = (container.duration or 0) / av.time_base
    lacks_time = promised_s - end_s > 3 * max(longest_s, end_s / max(1, packet_count))
    # An edit list may rightly leave frames out, so the index is the promise, not the header's count.
    lacks_frames = "mov" in container.format.name and packet_count < len(stream.index_entries)
    if is_cut_short or lacks_time or lacks_frames:
        raise InputError(f"{path} is truncated: it ends after {packet_count} frames. {_DAMAGE_CURE}")
    return np.asarray(stamps)


def _stored_hz(steps_s: np.typing.NDArray[np.float64], stream: VideoStream) -> float | None:
    """The usual rate. The header's mean is too low where frames are missing, and its guess can be wild."""
    if not len(steps_s):
        return None
    usual_s = np.quantile(steps_s, 0.5, method="lower")
    # Timestamps are rounded, in Matroska to a millisecond.
    rounding_s = float(stream.time_base or 0) if usual_s > 1.5 * float(stream.time_base or 0) else 0
    measured_hz = 1 / float(steps_s[abs(steps_s - usual_s) < max(usual_s / 2, 1.01 * rounding_s)].mean())
    stated = (float(rate) for rate in (stream.guessed_rate, stream.average_rate) if rate)
    return next((rate_hz for rate_hz in stated if abs(rate_hz / measured_hz - 1) < 0.005), measured_hz)


def _warn_of_slow_motion(path: Path, tags: dict[str, str], stored_hz: float) -> None:
    try:
        tagged_hz = float(tags.get(_SLOW_MOTION_TAG, 0))
    except ValueError:
        tagged_hz = 0
    if tagged_hz > 1.1 * stored_hz:
        advice = f"captured at {tagged_hz:g} Hz. To judge it at real speed, add --capture-hz {tagged_hz:g}."
    elif tags.get(_APPLE_SLOW_MOTION_TAG) == "0" and stored_hz < 100:
        advice = "slow motion. To judge it at real speed, give the camera's rate with --capture-hz."
    else:
        return
    warnings.warn(f"{path} plays at {stored_hz:.4g} Hz but is tagged as {advice}", stacklevel=1)
