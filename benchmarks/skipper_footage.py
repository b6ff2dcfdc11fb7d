"""The skipper on real clips: how often motion is unknown, what each mode sends, and how steady the rate is.

Run from the project's root: python -m benchmarks.skipper_footage CLIP[=PIXELS_PER_DEGREE] ...

Every clip is read as if it had been captured at 240 Hz. Without a number, it fills the thesis's screen.
"""

import sys
import warnings
from pathlib import Path

import numpy as np

import critfps
from critfps.video.clip import inspect_clip, timed_frames, to_square_pixels
from critfps_cli.console import print_table

CAPTURE_HZ = 240
EXPOSURE_MS = 4
VIEW_DEG = 46.4  # the width of the thesis's screen
MODES = ("merged", "perceptual", "auto")


def row(argument: str) -> tuple[str, ...]:
    name, _, density = argument.partition("=")
    clip = inspect_clip(Path(name), CAPTURE_HZ)
    options = {"capture_hz": CAPTURE_HZ, "exposure_ms": EXPOSURE_MS}
    options["pixels_per_degree"] = float(density or clip.shown_width_px / VIEW_DEG)
    skippers = [critfps.FrameSkipper(critfps.load_model(), mode=mode, **options) for mode in MODES]
    pictures = ((time_s, to_square_pixels(clip, frame)) for time_s, frame in timed_frames(clip))
    decisions = [[skipper.push(frame, time_s=time_s) for skipper in skippers] for time_s, frame in pictures]
    sent = np.mean([[each.send for each in three] for three in decisions], axis=0)
    changes = (np.diff([[each.quantized_hz for each in three] for three in decisions], axis=0) != 0).sum(axis=0)
    return (
        clip.path.name,
        str(len(decisions)),
        f"{np.mean([three[0].speed_deg_s is None for three in decisions]):.1%}",
        *(f"{share:.0%}" for share in sent),
        f"{sent[2] / sent[1]:.2f}",
        f"{changes[2] * CAPTURE_HZ / len(decisions):.0f}",
    )


def main() -> None:
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    warnings.simplefilter("ignore", critfps.ModelWarning)
    header = ("clip", "frames", "unknown", *(f"{mode} sends" for mode in MODES), "auto / perceptual", "rate changes/s")
    print_table(header, [row(argument) for argument in sys.argv[1:]])


if __name__ == "__main__":
    main()
