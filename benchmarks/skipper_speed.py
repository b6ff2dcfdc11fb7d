"""The skipper's speed beside a literal algorithm 4 and FFmpeg's mpdecimate, and its memory.

Run from the project's root: python -m benchmarks.skipper_speed [CLIP ...]

Without a clip it uses a generated pan. With clips it times `push` on their frames, and `skip` on the first clip
against FFmpeg with mpdecimate at the same preset and quantiser.
"""

import contextlib
import itertools
import re
import subprocess
import sys
import tempfile
import time
import warnings
from collections import deque
from collections.abc import Callable, Sequence
from pathlib import Path

import cv2
import imageio_ffmpeg
import numpy as np
import psutil
from numpy.typing import NDArray

import critfps
from critfps.video.clip import inspect_clip, timed_frames
from critfps.video.encoding import PRESET, EncoderSettings
from critfps_cli.console import print_table
from tests.critfps.skipper import scenes
from tests.critfps.skipper.literal import algorithm_4_magnitude

FrameArray = NDArray[np.uint8]
PushTimes = tuple[list[float], float]
"""Seconds for each frame, and the share of frames kept."""

CAPTURE_HZ = 339
EXPOSURE_MS = 2.5
PIXELS_PER_DEGREE = 41.4
SPEED_PX = 4
FRAMES = 1200
CLIP_FRAMES = 300
CLIP_HZ = 240
VIEW_DEG = 46.4  # the width of the thesis's screen
COMMAND_MODES = ("auto", "perceptual", "merged")
CRITFPS = [sys.executable, "-c", "from critfps_cli.main import main; main()"]


def endless_pan(size: tuple[int, int], count: int, *, colour: bool = False) -> list[FrameArray]:
    """A noisy pan over a seamless texture. One lap is stored, and repeated."""
    lap = scenes.texture((240, size[1]))
    laps = np.tile(lap, (1, size[0] // 240))
    frames = scenes.as_frames((np.roll(laps, x, axis=1) for x in range(0, 240, SPEED_PX)), noise=2)
    if colour:
        frames = [cv2.cvtColor(frame, cv2.COLOR_GRAY2BGR) for frame in frames]
    return [frames[index % len(frames)] for index in range(count)]


def timed(send: Callable[[FrameArray], bool], frames: Sequence[FrameArray]) -> PushTimes:
    seconds, kept = [], 0
    for frame in frames:
        start = time.perf_counter()
        kept += send(frame)
        seconds.append(time.perf_counter() - start)
    return seconds, kept / len(frames)


def true_vectors(frame: FrameArray) -> NDArray[np.float64]:
    return np.full((-(-frame.shape[0] // 16), frame.shape[1] // 16, 2), (SPEED_PX, 0.0))


def ours(frames: Sequence[FrameArray], *, with_vectors: bool = False, **options: str) -> PushTimes:
    skipper = critfps.FrameSkipper(
        critfps.load_model(),
        capture_hz=CAPTURE_HZ,
        exposure_ms=EXPOSURE_MS,
        pixels_per_degree=PIXELS_PER_DEGREE,
        **options,
    )
    vectors = true_vectors(frames[0]) if with_vectors else None
    return timed(lambda frame: skipper.push(frame, motion_vectors_px=vectors).send, frames)


def literal_algorithm_4(frames: Sequence[FrameArray]) -> PushTimes:
    """It is handed the true vectors for nothing, with seven frames of them already in hand."""
    fields, waited = deque([true_vectors(frames[0])] * 7, maxlen=7), 0

    def send(frame: FrameArray) -> bool:
        nonlocal waited
        fields.append(true_vectors(frame))
        speed_deg_s = algorithm_4_magnitude(fields) * CAPTURE_HZ / PIXELS_PER_DEGREE
        waited = (waited + 1) % int(CAPTURE_HZ / (40.44 - 0.1532 * EXPOSURE_MS + 0.323 * speed_deg_s))
        return waited == 0

    return timed(send, frames)


def mpdecimate(frames: Sequence[FrameArray]) -> PushTimes:
    """The whole FFmpeg process, reading raw frames from a pipe. Only the mean time is known."""
    height_px, width_px = frames[0].shape
    source = f"-f rawvideo -pix_fmt gray -s {width_px}x{height_px} -r {CAPTURE_HZ} -i -"
    arguments = f"-v error {source} -vf mpdecimate -fps_mode vfr -progress - -f null -".split()
    data = b"".join(frame.tobytes() for frame in frames)
    start = time.perf_counter()
    printed = subprocess.check_output([imageio_ffmpeg.get_ffmpeg_exe(), *arguments], input=data)
    seconds = time.perf_counter() - start
    return [seconds / len(frames)], int(re.findall(rb"frame=(\d+)", printed)[-1]) / len(frames)


def print_speeds(size: tuple[int, int], count: int, literal_count: int) -> None:
    grey = endless_pan(size, count)
    timings = {
        "merged": ours(grey),
        "merged, BGR": ours(endless_pan(size, count, colour=True)),
        "auto": ours(grey, mode="auto"),
        "perceptual": ours(grey, mode="perceptual"),
        "perceptual, given vectors": ours(grey[: count // 2], mode="perceptual", with_vectors=True),
        "greedy": ours(grey, mode="greedy"),
        "literal algorithm 4": literal_algorithm_4(grey[:literal_count]),
        "mpdecimate": mpdecimate(grey[: count // 2]),
    }
    baseline_s = np.mean(timings["literal algorithm 4"][0])
    rows = [
        (
            name,
            f"{1 / np.mean(seconds):.0f}",
            f"{1000 * np.percentile(seconds, 99):.2f}" if len(seconds) >= 100 else "",
            f"{baseline_s / np.mean(seconds):.1f}",
            f"{kept:.1%}",
        )
        for name, (seconds, kept) in timings.items()
    ]
    print(f"\nA generated pan of {SPEED_PX} px a frame, {size[0]} x {size[1]}")
    print_table(("skipper", "frames/s", "99th percentile ms", "times algorithm 4", "kept"), rows)


def peak_memory_mb(frame_count: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        scenes.write_video(Path(folder, "in.mp4"), endless_pan((480, 270), frame_count))
        arguments = [
            "skip",
            "in.mp4",
            "--exposure-ms",
            "2.5",
            "--pixels-per-degree",
            "41.4",
            "--log",
            "log.csv",
            "--out",
            "out.mp4",
        ]
        command = [*CRITFPS, *arguments]
        process = psutil.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        peak_bytes = 0
        while process.poll() is None:
            with contextlib.suppress(psutil.NoSuchProcess):
                peak_bytes = max(peak_bytes, process.memory_info().rss)
            time.sleep(0.02)
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, command)
    return peak_bytes / 1e6


def push_cells(path: Path, size: tuple[int, int]) -> list[str]:
    """Auto mode on the clip's first frames, scaled to `size` and read as 240 Hz. The best of three runs counts."""
    clip = inspect_clip(path, CLIP_HZ)
    pictures = itertools.islice(timed_frames(clip), CLIP_FRAMES)
    frames = [cv2.resize(frame.to_ndarray(format="gray"), size, interpolation=cv2.INTER_AREA) for _, frame in pictures]
    options = {"capture_hz": CLIP_HZ, "exposure_ms": EXPOSURE_MS, "pixels_per_degree": size[0] / VIEW_DEG}

    def run() -> list[float]:
        skipper = critfps.FrameSkipper(critfps.load_model(), mode="auto", **options)
        return timed(lambda frame: skipper.push(frame).send, frames)[0]

    seconds = min((run() for _ in range(3)), key=sum)
    return [f"{1 / np.mean(seconds):.0f}", f"{1000 * np.percentile(seconds, 99):.1f}"]


def command_rows(path: Path) -> list[list[str]]:
    """For each of three runs, the seconds that FFmpeg and `skip` take, and their ratios."""
    skip = [*CRITFPS, "skip", path, "--screen-width-cm", "60", "--distance-cm", "70", "--no-measure-bits"]
    encoder = f"-vf mpdecimate -fps_mode vfr -c:v libx264 -preset {PRESET} -qp {EncoderSettings().qp}".split()
    commands = [[imageio_ffmpeg.get_ffmpeg_exe(), "-y", "-i", path, *encoder]]
    commands += [[*skip, "--mode", mode, "--out"] for mode in COMMAND_MODES]

    def taken_s(command: list[str | Path]) -> float:
        with tempfile.TemporaryDirectory() as folder:
            start = time.perf_counter()
            subprocess.run([*command, Path(folder, "out.mp4")], check=True, capture_output=True)
            return time.perf_counter() - start

    runs = [list(map(taken_s, commands)) for _ in range(3)]
    return [
        [f"{path.name}, run {run}", f"{ffmpeg_s:.1f}", *(f"{each:.1f} ({each / ffmpeg_s:.2f})" for each in ours_s)]
        for run, (ffmpeg_s, *ours_s) in enumerate(runs, 1)
    ]


def print_clips(paths: Sequence[Path]) -> None:
    rows = [(path.name, *push_cells(path, (960, 270)), *push_cells(path, (1920, 1080))) for path in paths]
    print_table(("push, auto mode", "960 x 270: frames/s", "99% (ms)", "1080p: frames/s", "99% (ms)"), rows)
    print()
    header = ("whole command", "FFmpeg (s)", *(f"skip, {mode} (ratio)" for mode in COMMAND_MODES))
    print_table(header, command_rows(paths[0]))


def main() -> None:
    warnings.simplefilter("ignore", critfps.ModelWarning)
    if len(sys.argv) > 1:
        print_clips([Path(name) for name in sys.argv[1:]])
        return
    print_speeds((960, 270), FRAMES, literal_count=36)
    print_speeds((1920, 1080), FRAMES // 4, literal_count=12)
    short_mb, long_mb = peak_memory_mb(300), peak_memory_mb(3000)
    print(f"\nPeak memory of `critfps skip`: {short_mb:.0f} MB for 300 frames, {long_mb:.0f} MB for 3000")


if __name__ == "__main__":
    main()
