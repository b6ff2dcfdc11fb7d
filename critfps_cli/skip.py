import contextlib
import gc
import importlib
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

import critfps
from critfps.common.progress import no_progress
from critfps.common.streams import is_terminal
from critfps_cli import clip_options
from critfps_cli.console import note, print_table, progress, warn
from critfps_cli.options import Contrast, Coverage, Luminance, load_model_aloud, option

if TYPE_CHECKING:
    from critfps.video.clip import Clip
    from critfps.video.pipeline import SkipOptions
    from critfps.video.viewing import ViewingConditions


def skip(
    context: typer.Context,
    video: Annotated[
        Path,
        typer.Argument(
            metavar="VIDEO",
            help="A video file, a folder of images, a pattern such as frame%04d.png, or - for standard input.",
        ),
    ],
    exposure_ms: clip_options.ExposureMs = None,
    pixels_per_degree: clip_options.PixelsPerDegree = None,
    screen_width_cm: clip_options.ScreenWidthCm = None,
    distance_cm: clip_options.DistanceCm = None,
    model: clip_options.ModelName = "thesis",
    mode: Annotated[
        Literal["greedy", "perceptual", "merged", "auto"],
        typer.Option(
            help="Auto suits most video: it rests while nothing changes, sends sudden events at once, and sends motion "
            "at the critical rate. Greedy sends every change, perceptual keeps the critical rate, and merged does both."
        ),
    ] = "merged",
    capture_hz: clip_options.CaptureHz = None,
    offset_hz: clip_options.OffsetHz = 0,
    coverage: Coverage = None,
    luminance_cd_m2: Luminance = None,
    contrast: Contrast = None,
    assumed_speed_deg_s: clip_options.AssumedSpeedDegS = None,
    display_hz: Annotated[float | None, option("F", "The refresh rate of a fixed display.")] = None,
    min_gap_ms: clip_options.MinGapMs = 0,
    max_gap_ms: clip_options.MaxGapMs = 420,
    log: Annotated[Path | None, option("FILE.csv", "Write each frame's decision to this CSV file.")] = None,
    plot: Annotated[Path | None, option("FILE", "Plot the rates over time in this .png, .svg or .pdf file.")] = None,
    out: Annotated[
        Path | None,
        option(
            "VIDEO", "Write the sent frames to this .mp4, .mov or .mkv file. With -, Matroska goes to standard output."
        ),
    ] = None,
    codec: Annotated[Literal["h264", "hevc"], typer.Option(help="The codec of the output.")] = "h264",
    qp: Annotated[
        int, typer.Option(metavar="N", min=0, max=51, help="The quantiser. A lower one gives a better, larger video.")
    ] = 23,
    measure_bits: Annotated[
        bool | None,
        typer.Option(
            help="Also encode the video at constant rates, and report the bits saved. "
            "This is done by default, except when the video comes through a pipe."
        ),
    ] = None,
) -> None:
    """Drop frames from a video, and keep enough that its motion does not look jerky."""
    _load_libraries()
    from critfps.video.containers import is_pipe
    from critfps.video.pipeline import SkipOptions
    from critfps.video.signals import handle_stop_signals

    files = {"log": log, "plot": plot, "out": out}
    options = SkipOptions(mode=mode, display_hz=display_hz, codec=codec, qp=qp, measure_bits=measure_bits, **files)
    if options.writes_to_stdout and is_terminal(sys.stdout):
        raise critfps.InputError("--out - would write a video to the terminal. Pipe it into a player, or name a file.")
    options.check_files()  # opening a pipe may take long
    loaded_model = load_model_aloud(model, luminance_cd_m2, contrast)
    with handle_stop_signals(is_graceful=is_pipe(video)) as stop:
        clip, viewing = clip_options.clip_and_viewing(
            video, loaded_model, context.params, stop=stop, is_live=options.writes_to_stdout
        )
        _skip_and_print(clip, viewing, options)


def _skip_and_print(clip: "Clip", viewing: "ViewingConditions", options: "SkipOptions") -> None:
    from critfps.video.pipeline import skip_video

    (heading, *rows), result = skip_video(clip, viewing, options, progress if is_terminal(sys.stderr) else no_progress)
    with contextlib.redirect_stdout(sys.stderr if options.writes_to_stdout else sys.stdout):
        print_table(heading, rows)
    if result.is_output_closed:
        warn("The program that read the output stopped, so the rest of the video was not read.")
    if not options.files and not options.writes_to_stdout:
        note("No file was written. Add --log, --plot or --out to keep the result.")


def skip_sample_clip(video: Path, *, model: Path, folder: Path) -> None:
    """Skip a clip from `write_sample_clip`, print the summary, and leave the three outputs in `folder`."""
    from critfps.video.clip import inspect_clip
    from critfps.video.pipeline import SkipOptions
    from critfps.video.sample import EXPOSURE_MS, PIXELS_PER_DEGREE
    from critfps.video.viewing import ViewingConditions

    viewing = ViewingConditions(
        model=load_model_aloud(str(model)), exposure_ms=EXPOSURE_MS, pixels_per_degree=PIXELS_PER_DEGREE
    )
    log, plot, out = (folder / f"{video.stem}_{end}" for end in ("decisions.csv", "rates.png", "skipped.mp4"))
    _skip_and_print(inspect_clip(video, None), viewing, SkipOptions(mode="auto", log=log, plot=plot, out=out))


def _load_libraries() -> None:
    """Import NumPy and OpenCV with one thread each, which leaves the cores to the codecs.

    If NumPy is already loaded, the command is running inside another program, whose settings are left alone.
    """
    if "numpy" in sys.modules:
        return
    # The idle threads of OpenBLAS and OpenCV spin, and the skipper's small arrays gain nothing from them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("OPENCV_FOR_THREADS_NUM", "1")
    # Imported objects are never freed, and scanning them for garbage takes 5% of a short clip's time.
    gc.disable()
    try:
        importlib.import_module("critfps.video.pipeline")
        gc.freeze()
    finally:
        gc.enable()
