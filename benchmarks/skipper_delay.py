"""How long `push` delays the frames that it sends, at 720p and 240 Hz.

Run from the project's root: python -m benchmarks.skipper_delay [--against COMMIT] [CLIP[=PIXELS_PER_DEGREE]]

An event is a lamp, a patch or a cut in a still scene with noise. For the clip, or else a generated pan, frames arrive
on time and queue up behind a slow `push`. With --against, the two versions take turns in processes of their own.
"""

import argparse
import io
import itertools
import json
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import av
import cv2
import numpy as np

from critfps_cli.console import print_table
from tests.critfps.skipper import change_scenes, photo_scenes

CAPTURE_HZ = 240
SIZE = (1280, 720)
VIEW_DEG = 46.4  # the width of the thesis's screen
ROUNDS = 5
EVENT_GAP_FRAMES = 43  # long enough for the scene to count as still again
CLIP_FRAMES = 480
ROOT = Path(__file__).resolve().parents[1]

TIMER = """
import json, sys, time, warnings
import numpy as np
import critfps
warnings.simplefilter("ignore")
frames, rows = np.load(sys.argv[1]), []
skipper = critfps.FrameSkipper(
    critfps.load_model(), capture_hz=240, exposure_ms=4, pixels_per_degree=float(sys.argv[2]), mode=sys.argv[3]
)
buffer = frames[0].copy()
for frame in frames:
    buffer[:] = frame
    start = time.perf_counter()
    is_sent = skipper.push(buffer).send
    rows.append((time.perf_counter() - start, is_sent))
print(json.dumps(rows))
"""


def event_frames() -> tuple[list[np.ndarray], list[int]]:
    stills = change_scenes.colour_still(noise=2, count=8, size=SIZE)[0]
    looks = [
        lambda frame: frame,
        lambda frame: cv2.circle(frame.copy(), (900, 200), 6, (255, 255, 255), -1),
        lambda frame: cv2.rectangle(frame.copy(), (300, 300), (420, 420), (250, 250, 250), -1),
        lambda frame: frame[::-1],
    ] * 2
    frames = [look(stills[index % len(stills)]) for look in looks for index in range(EVENT_GAP_FRAMES)]
    return frames, list(range(EVENT_GAP_FRAMES, len(frames), EVENT_GAP_FRAMES))


def moving_frames(argument: str | None) -> tuple[list[np.ndarray], float]:
    if argument is None:
        greys = photo_scenes.pan(photo_scenes.photograph(), 4, count=CLIP_FRAMES // 2, size=SIZE)[0]
        return [cv2.applyColorMap(each, cv2.COLORMAP_PINK) for each in greys], SIZE[0] / VIEW_DEG
    name, _, density = argument.partition("=")
    with av.open(name) as container:
        width_px, decoded = container.streams.video[0].width, itertools.islice(container.decode(video=0), CLIP_FRAMES)
        frames = [cv2.resize(each.to_ndarray(format="bgr24"), SIZE, interpolation=cv2.INTER_AREA) for each in decoded]
    return frames, float(density or width_px / VIEW_DEG) * SIZE[0] / width_px


def mean_wait_ms(rows: list[tuple[float, bool]]) -> float:
    """From a sent frame's arrival to its decision."""
    free_s, waits_s = 0.0, []
    for index, (push_s, is_sent) in enumerate(rows):
        free_s = max(free_s, index / CAPTURE_HZ) + push_s
        if is_sent:
            waits_s.append(free_s - index / CAPTURE_HZ)
    return 1000 * float(np.mean(waits_s))


def timed_rounds(
    frames: list[np.ndarray], pixels_per_degree: float, mode: str, checkouts: list[Path], folder: Path
) -> list[list[list[tuple[float, bool]]]]:
    """For each checkout and round, each frame's seconds and whether it was sent."""
    np.save(folder / "frames.npy", frames)
    command = [sys.executable, "-c", TIMER, str(folder / "frames.npy"), str(pixels_per_degree), mode]
    rounds = [[json.loads(subprocess.check_output(command, cwd=home)) for home in checkouts] for _ in range(ROUNDS)]
    return list(zip(*rounds, strict=True))


def unpack(commit: str, folder: Path) -> Path:
    archive = subprocess.check_output(["git", "archive", commit, "critfps"], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder)
    return folder


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clip", nargs="?")
    parser.add_argument("--against", metavar="COMMIT", help="Time this commit too, as a baseline.")
    arguments = parser.parse_args()
    (events, places), (moving, pixels_per_degree), rows = event_frames(), moving_frames(arguments.clip), []
    figures = (
        ("an event's push", events, "auto", lambda run: 1000 * np.median([run[at][0] for at in places])),
        ("a sent frame's mean wait", moving, "auto", mean_wait_ms),
        ("  without the first 0.25 s", moving, "auto", lambda run: mean_wait_ms(run[CAPTURE_HZ // 4 :])),
        *((f"  in {mode} mode", moving, mode, mean_wait_ms) for mode in ("greedy", "perceptual", "merged")),
        ("a mean push", moving, "auto", lambda run: 1000 * np.mean([push_s for push_s, _ in run])),
    )
    with tempfile.TemporaryDirectory() as name:
        checkouts = [ROOT, unpack(arguments.against, Path(name))] if arguments.against else [ROOT]
        for kind, convert in (("grey", lambda frame: cv2.cvtColor(frame, cv2.COLOR_BGR2GRAY)), ("BGR", np.asarray)):
            runs = {}
            for label, frames, mode, figure in figures:
                if (key := (id(frames), mode)) not in runs:
                    runs[key] = timed_rounds(list(map(convert, frames)), pixels_per_degree, mode, checkouts, Path(name))
                # The same frames give the same work, so a frame's median time leaves out the machine's hiccups.
                times_ms = [figure(np.median(version, axis=0).tolist()) for version in runs[key]]
                ratios = [times_ms[0] / baseline_ms for baseline_ms in times_ms[1:]]
                rows.append((label, kind, *(f"{each:.2f}" for each in (*times_ms, *ratios))))
    baseline_columns = (f"{arguments.against} (ms)", "ratio") if arguments.against else ()
    print_table((f"median of {ROUNDS} runs", "frames", "this checkout (ms)", *baseline_columns), rows)


if __name__ == "__main__":
    main()
