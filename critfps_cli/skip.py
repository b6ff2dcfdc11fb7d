import contextlib
import enum
from pathlib import Path
from typing import Annotated

import typer

import critfps
from critfps.files import replacing
from critfps_cli.console import note, print_table, progress, warn
from critfps_cli.options import Coverage, load_model_aloud


class Mode(enum.Enum):
    GREEDY = "greedy"
    PERCEPTUAL = "perceptual"
    MERGED = "merged"
    AUTO = "auto"


def skip(
    video: Annotated[Path, typer.Argument(metavar="VIDEO", help="Any video file that FFmpeg reads.")],
    exposure_ms: Annotated[float, typer.Option(metavar="T", help="The camera's exposure time.")],
    pixels_per_degree: Annotated[float, typer.Option(metavar="P", help="The video's pixels in a degree of the view.")],
    model: Annotated[
        str, typer.Option(metavar="MODEL", help='A model.json, or "thesis" for the published model.')
    ] = "thesis",
    mode: Annotated[Mode, typer.Option(help="Send on change, at the critical rate, or both.")] = Mode.MERGED,
    capture_hz: Annotated[
        float | None, typer.Option(metavar="F", help="The camera's true rate, if the file is stored as slow motion.")
    ] = None,
    offset_hz: Annotated[float, typer.Option(metavar="F", help="Add this to the critical rate.")] = 0,
    coverage: Coverage = None,
    display_hz: Annotated[float | None, typer.Option(metavar="F", help="The refresh rate of a fixed display.")] = None,
    min_gap_ms: Annotated[float, typer.Option(metavar="T", help="No key frame this soon after a sent frame.")] = 0,
    log: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Write each frame's decision to this CSV file.")
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Plot the rates over time: .png, .svg or .pdf.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="VIDEO", help="Write the sent frames: .mp4, .mov or .mkv.")
    ] = None,
    measure_bits: Annotated[bool, typer.Option(help="Encode the alternatives too, and compare.")] = True,
) -> None:
    """Drop frames from a video, and keep enough that its motion does not look jerky."""
    from critfps.video.reading import inspect_clip
    from critfps.video.skipping import ClipSkipper, decide, encode
    from critfps.video.summary import summary_rows

    outputs = {name: path for name, path in (("--log", log), ("--plot", plot), ("--out", out)) if path}
    _check_outputs(outputs, inputs={"the input video": video, "the model": Path(model)})
    if plot:
        from critfps.video.plot import plot_rates
    loaded = load_model_aloud(model)
    clip = inspect_clip(video, capture_hz)
    skipper = ClipSkipper(
        loaded,
        capture_hz=clip.capture_hz,
        exposure_ms=exposure_ms,
        pixels_per_degree=pixels_per_degree,
        mode=mode.value,
        offset_hz=offset_hz,
        coverage=coverage,
        display_hz=display_hz,
        min_gap_ms=min_gap_ms,
    )
    if exposure_ms > 1010 / clip.capture_hz:
        warn(f"A camera at {clip.capture_hz:.5g} Hz cannot expose for {exposure_ms:g} ms. Check --exposure-ms.")
    subject = f"{video.name} ({clip.title})" if clip.title else video.name
    method = f"{mode.value} skipping, model from {loaded.source} data"
    with contextlib.ExitStack() as stack:  # no file takes its name until all are whole
        scratch = {name: stack.enter_context(replacing(path)) for name, path in outputs.items()}
        for path in scratch.values():
            path.touch()  # a folder that cannot be written fails before the long part
        with progress("Deciding") as advance:
            decisions = decide(clip, skipper, advance)
        bits = None
        if out or measure_bits:
            tags = {"title": clip.title, "comment": f"critfps: {method}"}
            with progress("Encoding") as advance:
                bits = encode(clip, decisions, scratch.get("--out"), tags, advance, compare=measure_bits)
        if log:
            decisions.write_csv(scratch["--log"], model_source=loaded.source)
        if plot:
            plot_rates(decisions, scratch["--plot"], title=f"{subject}\n{method}")
    rows = [("Method", method), *summary_rows(clip, decisions, bits, loaded, exposure_ms=exposure_ms)]
    if clip.has_audio:
        rows.append(("Audio", "not copied: the output is video only"))
    print_table(("Video", subject), [*rows, *(("Wrote", str(path)) for path in outputs.values())])
    if not outputs:
        note("No file was written. Add --log, --plot or --out to keep the result.")


def skip_sample_clip(video: Path, *, model: Path, folder: Path) -> None:
    """Skip a clip from `write_sample_clip`, print the summary, and leave the three outputs in `folder`."""
    from critfps.video.sample import EXPOSURE_MS, PIXELS_PER_DEGREE

    skip(
        video,
        EXPOSURE_MS,
        PIXELS_PER_DEGREE,
        model=str(model),
        log=folder / f"{video.stem}_decisions.csv",
        plot=folder / f"{video.stem}_rates.png",
        out=folder / f"{video.stem}_skipped.mp4",
    )


def _check_outputs(outputs: dict[str, Path], *, inputs: dict[str, Path]) -> None:
    suffixes = {"--plot": (".png", ".svg", ".pdf"), "--out": (".mp4", ".mov", ".mkv")}
    taken = dict(inputs)
    for option, path in outputs.items():
        if path.is_dir():
            raise critfps.InputError(f"{path} is a folder. Give {option} the name of a file.")
        for role, other in taken.items():
            if path.resolve() == other.resolve() or (path.exists() and other.exists() and path.samefile(other)):
                raise critfps.InputError(f"{path} is also {role}. Give {option} another name.")
        if option in suffixes and path.suffix.lower() not in suffixes[option]:
            raise critfps.InputError(f"{path}: {option} must end in one of {', '.join(suffixes[option])}.")
        taken[option] = path
