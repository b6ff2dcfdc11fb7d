"""Open the input for demuxing: a video file, a numbered image sequence, or a pipe."""

import contextlib
import fnmatch
import re
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

import av
from av.container import InputContainer
from av.video.stream import VideoStream

from critfps.common.errors import InputError
from critfps.common.files import mark_as_input
from critfps.common.streams import is_file
from critfps.video.pipes import PipeReader, unbuffered
from critfps.video.signals import StopRequest

STANDARD_STREAM = Path("-")
DAMAGE_ADVICE = "Copy the file again, or save what is left with `ffmpeg -i IN -c copy OUT`."
_MIN_PROBE_BYTES = 32  # FFmpeg accepts no fewer
_PLAYLIST_FORMATS = ("concat", "hls", "dash")
# PyAV 18 fails on a tag that is not UTF-8 unless it is told otherwise. PyAV 19 has no such argument.
_LENIENT_TAGS: dict[str, Any] = {"metadata_errors": "replace"} if av.__version__.startswith("18.") else {}
_IMAGE_SUFFIXES = (".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp", ".pgm", ".ppm", ".webp", ".dpx", ".exr")
_SURROGATE = re.compile("[\ud800-\udfff]")
_NUMBER_FIELD = re.compile(r"%\d*d")


class ProbeHint(NamedTuple):
    """A pipe's format, and how many bytes FFmpeg may wait for while it probes the streams."""

    format_name: str
    probe_bytes: int


def input_name(path: Path) -> str:
    return "Standard input" if path == STANDARD_STREAM else str(path)


def replace_surrogates(text: str) -> str:
    """Bytes that are not UTF-8 become surrogates in file names, and from PyAV 19 in tags. Nothing can write those."""
    return _SURROGATE.sub("\ufffd", text)


def is_pipe(path: Path) -> bool:
    return path == STANDARD_STREAM or path.is_fifo()


def image_sequence(path: Path) -> tuple[Path, ...]:
    """The images that a folder or a pattern such as frame%04d.png or *.png stands for, in the order of their numbers.

    The result is empty if the path is neither.
    """
    if path.is_dir():
        found = [each for each in path.iterdir() if each.suffix.lower() in _IMAGE_SUFFIXES]
    elif path.exists() or not path.parent.is_dir():
        return ()
    elif _NUMBER_FIELD.search(path.name):
        pattern = r"\d+".join(map(re.escape, _NUMBER_FIELD.split(path.name)))
        found = [each for each in path.parent.iterdir() if re.fullmatch(pattern, each.name)]
    elif "*" in path.name:
        found = [each for each in path.parent.iterdir() if fnmatch.fnmatch(each.name, path.name)]
    else:
        return ()
    numbered = sorted(
        ([int(digits) for digits in re.findall(r"\d+", each.stem)], each)
        for each in found
        if not each.name.startswith(".")
    )
    series = {re.sub(r"\d+", "#", each.name.lower()): each.name for _, each in numbered}
    if len(series) > 1:
        raise InputError(
            f"{path} holds images of more than one series, such as {' and '.join(list(series.values())[:2])}. "
            "Choose one series with a pattern such as frame%04d.png."
        )
    frame_numbers = [numbers[-1] for numbers, _ in numbered if numbers]
    if frame_numbers and frame_numbers[-1] - frame_numbers[0] >= len(frame_numbers):
        warnings.warn(f"{path}: some numbers are missing. The images are taken to be evenly spaced.", stacklevel=1)
    for _, each in numbered:
        mark_as_input(each, what="clip")
    return tuple(each for _, each in numbered)


def decode_image(path: Path) -> av.VideoFrame:
    with open_input(path) as (container, stream):
        frame = next(container.decode(stream), None)
    if frame is None:
        raise InputError(f"{path}: this image cannot be decoded. Replace it or remove it.")
    frame.pts = frame.dts = None
    return frame


def open_pipe(path: Path, stop: StopRequest, stack: contextlib.ExitStack) -> PipeReader | IO[bytes]:
    """The file object for `open_input`. It is a plain file if the shell has redirected one to standard input."""
    if path != STANDARD_STREAM:
        mark_as_input(path, what="clip")
        reader = PipeReader(lambda: path.open("rb", buffering=0), stop)
    elif sys.stdin is None or sys.stdin.isatty():
        raise InputError("Nothing is piped to standard input. Pipe a video into the command, or give a file's path.")
    else:
        file = sys.stdin.buffer
        with contextlib.suppress(OSError):
            mark_as_input(file.fileno(), what="clip")
        if is_file(file):
            return file
        reader = PipeReader(lambda: contextlib.nullcontext(unbuffered(file)), stop)
    stack.callback(reader.release)
    return reader


@contextlib.contextmanager
def open_input(
    path: Path, pipe: PipeReader | IO[bytes] | None = None, *, hint: ProbeHint | None = None
) -> Iterator[tuple[InputContainer, VideoStream]]:
    """Yield the container and its video stream. An FFmpeg error in the block becomes an InputError."""
    name = input_name(path)
    with _open_container(path, pipe, hint) as container:
        stream = container.streams.best("video")
        # FFmpeg will draw a text file as a video of a terminal.
        if not isinstance(stream, VideoStream) or container.format.name == "tty":
            advice = damage_advice(path) if is_pipe(path) else "Give a file such as an .mp4, .mov or .mkv."
            raise InputError(f"{name} is not a video. {advice}")
        if stream.codec_context is None:
            raise InputError(f"{name} has a video codec that PyAV cannot decode. Convert it to H.264.")
        try:
            yield container, stream
        except av.FFmpegError as error:
            raise InputError(f"{name} is truncated or damaged ({error.strerror}). {damage_advice(path)}") from None


def damage_advice(path: Path) -> str:
    if not is_pipe(path):
        return DAMAGE_ADVICE
    advice = "Send a format that can be streamed, as `ffmpeg -i IN -c copy -f matroska -` does. Most MP4 files cannot."
    if sys.platform == "win32":
        advice += " PowerShell before 7.4 spoils a pipe by treating it as text, so use cmd or a newer PowerShell."
    return advice


def _open_container(path: Path, pipe: PipeReader | IO[bytes] | None, hint: ProbeHint | None) -> InputContainer:
    source: Any = pipe
    options = {"protocol_whitelist": "file"}  # a playlist must not lead to the network
    if pipe is not None:
        options["analyzeduration"] = "500000"  # in microseconds; FFmpeg would wait for 5 s of some formats
    elif path.is_file():
        source = str(path.absolute())  # an absolute path is never taken for a URL
        mark_as_input(path, what="clip")
    else:
        raise InputError(f"{path}: no such video file or series of images. Check the path.")
    format_name = None
    if hint:
        format_name, options["probesize"] = hint.format_name.split(",")[0], str(max(_MIN_PROBE_BYTES, hint.probe_bytes))
    try:
        container: InputContainer = av.open(source, "r", format_name, container_options=options, **_LENIENT_TAGS)
    except PermissionError:
        raise InputError(f"{path}: cannot read the video. Check its permissions.") from None
    except av.FFmpegError as error:
        advice = damage_advice(path) if is_pipe(path) else "Check that it plays."
        raise InputError(f"{input_name(path)} is not a video, or is truncated ({error.strerror}). {advice}") from None
    if container.format.name in _PLAYLIST_FORMATS and not is_pipe(path):
        _mark_listed_files(path)
    return container


def _mark_listed_files(playlist: Path) -> None:
    """Protect a playlist's files from being overwritten. FFmpeg does not list them, so every line is tried."""
    for line in playlist.read_text("utf-8", "replace").splitlines():
        for name in (line.strip(), line.strip().removeprefix("file").strip(" '"), *re.findall(r'"([^"]+)"', line)):
            mark_as_input(playlist.parent / name, what="clip")
