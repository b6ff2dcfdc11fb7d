from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from critfps import InputError
from critfps_cli.console import progress, show, warn
from critfps_cli.options import OptionalStudyPath, option, within


def render(
    study_path: OptionalStudyPath = None,
    *,
    speed_deg_s: Annotated[float, option("V", "The pattern's speed.", within(0, 1000))],
    exposure_ms: Annotated[float, option("T", "Exposure time.", within(0, 1000))],
    rate_hz: Annotated[float, option("F", "Frame rate.", within(0.1, 20_000))],
    frames: Annotated[int, option("N", "How many frames.", within(1, 1_000_000))],
    out: Annotated[Path, option("PATH", "An .mp4 file, or a folder for PNG files.")],
    direction: Annotated[
        Literal["right", "left", "down", "up"] | None, typer.Option(help="Replaces the study's direction.")
    ] = None,
    condition: Annotated[str | None, option("NAME", "Default: the study's first condition.")] = None,
) -> None:
    """Write the moving pattern as PNG frames or as lossless H.264."""
    from critfps.common.outputs import writing
    from critfps.common.scratch import clear_abandoned
    from experiment.study.file import load_study
    from experiment.study.scenes import scene_of
    from stimuli.export import png_files, write_h264

    study = load_study(study_path)
    if condition is not None and condition not in study.conditions:
        raise InputError(f"The study has no condition {condition!r}. It has: {', '.join(study.conditions) or 'none'}.")
    stimulus = study.stimulus_of(condition or study.condition_names[0])
    stimulus = stimulus.model_copy(update={"direction": direction} if direction else {})
    study = study.model_copy(update={"stimulus": stimulus, "conditions": {}})
    (source := study.source_of("")).check()
    source.check_showing(speed_deg_s, rate_hz)
    scene, size_px = scene_of(study, "", speed_deg_s, exposure_ms), study.display.geometry.size_px
    as_video = out.suffix.lower() == ".mp4"
    if as_video and out.is_dir():
        raise InputError(f"{out} is a folder. Give --out the name of a file.")
    if out.suffix.lower() in (".mkv", ".mov", ".avi", ".webm", ".png"):
        warn(f"{out} will be a folder of PNG files. Only a name that ends in .mp4 gives a video.")
    clear_abandoned(out)
    if not as_video and any(out.glob("*.png")):
        raise InputError(f"{out} already holds PNG files, which would mix with the new frames. Choose a new folder.")
    with writing() as outputs, progress("Rendering") as advance:

        def images() -> Iterator[Any]:
            for frame in range(frames):
                yield scene.frame(frame / rate_hz).image(size_px)
                advance(frame + 1, frames)

        if as_video:
            write_h264(images(), outputs.aside(out), rate_hz=rate_hz)
        else:
            for name, content in png_files(images(), frame_count=frames):
                outputs.write_bytes(out / name, content)
    show(f"Wrote {frames} frames of {size_px[0]} x {size_px[1]} px at {rate_hz:g} Hz to {out}")
