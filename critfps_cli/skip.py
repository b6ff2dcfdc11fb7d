import contextlib
import enum
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated

import typer

import critfps
from critfps.common.files import replacing, require_replaceable
from critfps.common.progress import Advance, unwatched
from critfps.model.tasks import TASKS
from critfps_cli import clip_options
from critfps_cli.console import note, print_table, progress, warn
from critfps_cli.options import Contrast, Coverage, Luminance, load_model_aloud

_STANDARD_STREAM = Path("-")


class Mode(enum.Enum):
    GREEDY = "greedy"
    PERCEPTUAL = "perceptual"
    MERGED = "merged"
    AUTO = "auto"


class Codec(enum.Enum):
    H264 = "h264"
    HEVC = "hevc"


def skip(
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
        Mode,
        typer.Option(
            help="Auto suits most video: it rests while nothing changes, sends sudden events at once, and sends motion "
            "at the critical rate. Greedy sends every change, perceptual keeps the critical rate, and merged does both."
        ),
    ] = Mode.MERGED,
    capture_hz: clip_options.CaptureHz = None,
    offset_hz: clip_options.OffsetHz = 0,
    coverage: Coverage = None,
    luminance_cd_m2: Luminance = None,
    contrast: Contrast = None,
    assumed_speed_deg_s: clip_options.AssumedSpeedDegS = None,
    display_hz: Annotated[float | None, typer.Option(metavar="F", help="The refresh rate of a fixed display.")] = None,
    min_gap_ms: Annotated[
        float, typer.Option(metavar="T", help="Send no key frame sooner than this after another frame.")
    ] = 0,
    max_gap_ms: Annotated[
        float, typer.Option(metavar="T", help="In auto and greedy mode, send a frame this often while nothing changes.")
    ] = 420,
    log: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Write each frame's decision to this CSV file.")
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Plot the rates over time in this .png, .svg or .pdf file.")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="VIDEO",
            help="Write the sent frames to this .mp4, .mov or .mkv file. With -, Matroska goes to standard output.",
        ),
    ] = None,
    codec: Annotated[Codec, typer.Option(help="The codec of the output.")] = Codec.H264,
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
    _leave_the_cores_to_the_codecs()
    from critfps.skipper.decisions import Decision, FrameSkipper, auto_rule
    from critfps.video.output.encoding import Settings
    from critfps.video.output.log import decision_log
    from critfps.video.output.summary import Tally, summary_rows
    from critfps.video.reading import inspect_clip
    from critfps.video.skipping import Output, compare_bits, skip_clip

    is_piped = out == _STANDARD_STREAM
    if is_piped and sys.stdout.isatty():
        raise critfps.InputError("--out - would write a video to the terminal. Pipe it into a player, or name a file.")
    named = (("--log", log), ("--plot", plot), ("--out", None if is_piped else out))
    outputs = {name: path for name, path in named if path}
    _check_outputs(outputs)
    if plot:
        from critfps.video.output.plot import RatePlot
    loaded = load_model_aloud(model, luminance_cd_m2, contrast)
    # Missing options are named now, because opening a pipe may wait for a long time.
    clip_options.chosen_pixels_per_degree(pixels_per_degree, screen_width_cm, distance_cm, width_px=1)
    clip = inspect_clip(video, capture_hz)
    for option, path in outputs.items():
        require_replaceable(path, option=option)
    exposure_ms = clip_options.chosen_exposure_ms(exposure_ms, loaded, clip.capture_hz)
    skipper = FrameSkipper(
        loaded,
        capture_hz=clip.capture_hz,
        exposure_ms=exposure_ms,
        pixels_per_degree=clip_options.chosen_pixels_per_degree(
            pixels_per_degree, screen_width_cm, distance_cm, width_px=clip.shown_width_px
        ),
        mode=mode.value,
        offset_hz=offset_hz,
        coverage=coverage,
        display_hz=display_hz,
        min_gap_ms=min_gap_ms,
        max_gap_ms=max_gap_ms,
        assumed_speed_deg_s=assumed_speed_deg_s,
    )
    auto, tally, rate_plot = auto_rule(skipper), Tally(loaded, exposure_ms=exposure_ms), RatePlot() if plot else None
    name = "standard input" if video == _STANDARD_STREAM else video.name
    subject = f"{name} ({clip.title})" if clip.title else name
    method = f"{mode.value} skipping, model from {loaded.source} data"
    settings = Settings(codec=codec.value, qp=qp, is_live=is_piped and clip.pipe is not None)
    counts_bits = clip.pipe is None if measure_bits is None else measure_bits
    with contextlib.ExitStack() as stack:  # no file takes its name until all are whole
        scratch = {name: stack.enter_context(replacing(path)) for name, path in outputs.items()}
        for path in scratch.values():
            path.touch()  # a folder that cannot be written fails before the long part
        listeners: list[Callable[[Decision], object]] = [tally.add, *([rate_plot.add] if rate_plot else [])]
        if log:
            listeners.append(stack.enter_context(decision_log(scratch["--log"], model_source=loaded.source)))
        tags = {"title": clip.title, "comment": f"critfps: {method}"}
        output = Output(path=scratch.get("--out", out), settings=settings, tags=tags, counts_bits=counts_bits)
        with _progress("Skipping") as advance, _stopping_gently(is_wanted=clip.pipe is not None) as should_stop:

            def on_decision(decision: Decision) -> None:
                for listener in listeners:
                    listener(decision)
                advance(decision.frame + 1, clip.frame_count)

            outcome = skip_clip(clip, skipper, output, on_decision, should_stop)
        if counts_bits and not clip.pipe and not outcome.is_unheard:
            with _progress("Comparing") as advance:
                smooth_hz, has_skipped = tally.smooth_constant_hz, tally.kinds["skip"] > 0
                compare_bits(clip, settings, outcome, smooth_hz=smooth_hz, has_skipped=has_skipped, advance=advance)
        if rate_plot:
            rate_plot.save(scratch["--plot"], title=f"{subject}\n{method}")
    auto_count = None if mode is Mode.AUTO else auto.sent_count
    rows = [
        ("Method", method),
        ("Model gives", TASKS[loaded.task].threshold_is),
        *summary_rows(clip, tally, outcome, settings, auto_count=auto_count),
    ]
    with contextlib.redirect_stdout(sys.stderr if is_piped else sys.stdout):
        print_table(("Video", subject), [*rows, *(("Wrote", str(path)) for path in outputs.values())])
    if outcome.is_unheard:
        warn("The program that read the output stopped, so the rest of the video was not read.")
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # else Python fails to flush it on exit
    if not outputs and not is_piped:
        note("No file was written. Add --log, --plot or --out to keep the result.")


def skip_sample_clip(video: Path, *, model: Path, folder: Path) -> None:
    """Skip a clip from `write_sample_clip`, print the summary, and leave the three outputs in `folder`."""
    from critfps.video.sample import EXPOSURE_MS, PIXELS_PER_DEGREE

    skip(
        video,
        EXPOSURE_MS,
        PIXELS_PER_DEGREE,
        model=str(model),
        mode=Mode.AUTO,
        log=folder / f"{video.stem}_decisions.csv",
        plot=folder / f"{video.stem}_rates.png",
        out=folder / f"{video.stem}_skipped.mp4",
    )


def _progress(description: str) -> contextlib.AbstractContextManager[Advance]:
    """A bar is of use only on a terminal."""
    return progress(description) if sys.stderr.isatty() else contextlib.nullcontext(unwatched)


def _leave_the_cores_to_the_codecs() -> None:
    """The idle threads of OpenBLAS and OpenCV spin, and the skipper's small arrays gain nothing from them."""
    if "numpy" not in sys.modules:
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        os.environ.setdefault("OPENCV_FOR_THREADS_NUM", "1")


@contextlib.contextmanager
def _stopping_gently(*, is_wanted: bool) -> Iterator[Callable[[], bool]]:
    """A live stream cannot be read again. So the first Ctrl-C ends it and keeps the outputs, and a second aborts."""
    stop = threading.Event()
    if not is_wanted:
        yield stop.is_set
        return

    def on_interrupt(*_: object) -> None:
        stop.set()
        signal.signal(signal.SIGINT, usual)

    usual = signal.signal(signal.SIGINT, on_interrupt)
    try:
        yield stop.is_set
    finally:
        signal.signal(signal.SIGINT, usual)


def _check_outputs(outputs: dict[str, Path]) -> None:
    suffixes = {"--plot": (".png", ".svg", ".pdf"), "--out": (".mp4", ".mov", ".mkv")}
    taken: dict[Path, str] = {}
    for option, path in outputs.items():
        require_replaceable(path, option=option)
        if (other := taken.setdefault(path.resolve(), option)) != option:
            raise critfps.InputError(f"{path} is also the file for {other}. Give {option} another name.")
        if option in suffixes and path.suffix.lower() not in suffixes[option]:
            raise critfps.InputError(f"{path}: {option} must end in one of {', '.join(suffixes[option])}.")
