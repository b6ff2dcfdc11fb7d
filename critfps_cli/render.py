from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from critfps import InputError
from critfps_cli.console import progress, show, warn
from critfps_cli.options import OptionalStudyPath, option, within
from critfps_cli.studies import open_clips

if TYPE_CHECKING:
    from experiment.study.settings import Study


def render(
    study_path: OptionalStudyPath = None,
    *,
    speed_deg_s: Annotated[float | None, option("V", "A pattern's speed.", within(0, 1000))] = None,
    exposure_ms: Annotated[float | None, option("T", "A pattern's exposure time.", within(0, 1000))] = None,
    rate_hz: Annotated[float | None, option("F", "Frame rate.", within(0.1, 20_000))] = None,
    frames: Annotated[
        int | None, option("N", "How many frames. Default for a clip: all.", within(1, 1_000_000))
    ] = None,
    out: Annotated[Path, option("PATH", "An .mp4 file, or a folder for PNG files.")],
    direction: Annotated[
        Literal["right", "left", "down", "up"] | None, typer.Option(help="Replaces the study's direction.")
    ] = None,
    condition: Annotated[str | None, option("NAME", "Default: the study's first condition.")] = None,
    label: Annotated[
        str | None, typer.Option("--set", metavar="NAME", help="The set whose clip to write. Default: the first.")
    ] = None,
    offset_hz: Annotated[
        float | None,
        option("F", "Write the frames of a clip that the skipper sends at this offset.", within(-1000, 1000)),
    ] = None,
) -> None:
    """Write the moving pattern, or a clip as it is shown, as PNG frames or as lossless H.264."""
    from experiment.study.file import load_study
    from experiment.study.scenes import scene_of

    study = load_study(study_path)
    if condition is not None and condition not in study.conditions:
        raise InputError(f"The study has no condition {condition!r}. It has: {', '.join(study.conditions) or 'none'}.")
    stimulus = study.stimulus_of(condition or study.condition_names[0])
    stimulus = stimulus.model_copy(update={"direction": direction} if direction else {})
    study = study.model_copy(update={"stimulus": stimulus, "conditions": {}})
    _check_target(out)
    if study_path and study.shows_clips:
        _refuse_given("a clip", speed_deg_s=speed_deg_s, exposure_ms=exposure_ms, direction=direction)
        _render_clip(study, study_path, label or study.labels[0], rate_hz, offset_hz, frames, out)
        return
    _refuse_given("a pattern", set=label, offset_hz=offset_hz)
    if speed_deg_s is None or exposure_ms is None or rate_hz is None or frames is None:
        raise InputError("A pattern needs all of --speed-deg-s, --exposure-ms, --rate-hz and --frames.")
    (source := study.source_of("")).check()
    source.check_showing(speed_deg_s, rate_hz)
    scene, size_px = scene_of(study, "", speed_deg_s, exposure_ms), study.display.geometry.size_px
    _write((scene.frame(frame / rate_hz).image(size_px) for frame in range(frames)), range(frames), rate_hz, out)
    show(f"Wrote {frames} frames of {size_px[0]} x {size_px[1]} px at {rate_hz:g} Hz to {out}")


def _refuse_given(what: str, **options: object) -> None:
    if given := [name for name, value in options.items() if value is not None]:
        raise InputError(f"--{given[0].replace('_', '-')} does not apply to {what}. Leave it out.")


def _render_clip(
    study: "Study", path: Path, label: str, rate_hz: float | None, offset_hz: float | None, most: int | None, out: Path
) -> None:
    from experiment.checks.clips import clip_cautions
    from experiment.clips.rates import matching_rate_hz
    from experiment.display.playback import clip_frames
    from experiment.study.scenes import scene_of
    from experiment.variables import variable_of
    from experiment.variables.clip_rate import even_frames
    from experiment.variables.offset import skipped_frames

    if label not in study.labels:
        raise InputError(f"The study shows no set {label!r}. It has: {', '.join(study.labels)}.")
    if (rate_hz is None) == (offset_hz is None):
        raise InputError("For a clip, give either --rate-hz or --offset-hz.")
    if offset_hz is not None and study.procedure.moves_rate:
        raise InputError('--offset-hz needs a study with procedure.variable = "offset_hz".')
    clips = open_clips(study, path)
    clips.require_room([label])
    study = clips.measured_study().only(label)
    variable_of(study).require_measurable(study)
    for caution in clip_cautions(study):
        warn(caution)
    if rate_hz:
        plan = even_frames(study, matching_rate_hz(study.display, study.clip.capture_hz, rate_hz))
    elif not (plan := skipped_frames(study, clips.sent_frames(label, [offset_hz or 0])[0])).indices:
        raise InputError(f"At an offset of {offset_hz:g} Hz, none of the frames of set {label} is sent. Raise it.")
    indices, size_px, prepared = plan.indices[:most], study.display.geometry.size_px, clips.with_frames(study, [label])
    with clip_frames(prepared.prepared(label), scene_of(study, "", 0, 0), indices) as frame_of:
        images = (frame_of(frame).image(size_px) for frame in range(len(indices)))
        # A video has the times at which the frames are shown, and a picture has its frame's number.
        numbers = plan.onsets[:most] if _is_video(out) else indices
        _write(images, [study.clip.first_frame + number for number in numbers], plan.capture_hz, out)
    show(f"Wrote {len(indices)} frames of {size_px[0]} x {size_px[1]} px at a mean of {plan.rate_hz:.5g} Hz to {out}")


def _is_video(out: Path) -> bool:
    return out.suffix.lower() == ".mp4"


def _check_target(out: Path) -> None:
    from critfps.common.scratch import clear_abandoned

    if _is_video(out) and out.is_dir():
        raise InputError(f"{out} is a folder. Give --out the name of a file.")
    if out.suffix.lower() in (".mkv", ".mov", ".avi", ".webm", ".png"):
        warn(f"{out} will be a folder of PNG files. Only a name that ends in .mp4 gives a video.")
    clear_abandoned(out)
    if not _is_video(out) and any(out.glob("*.png")):
        raise InputError(f"{out} already holds PNG files, which would mix with the new frames. Choose a new folder.")


def _write(images: Iterator[Any], numbers: Sequence[int], rate_hz: float, out: Path) -> None:
    """Each image has the time, or the file's name, of its number at that rate."""
    from critfps.common.outputs import writing
    from stimuli.export import png_files, write_h264

    with writing() as outputs, progress("Rendering") as advance:

        def counted() -> Iterator[Any]:
            for done, image in enumerate(images, start=1):
                yield image
                advance(done, len(numbers))

        if _is_video(out):
            write_h264(counted(), outputs.aside(out), rate_hz=rate_hz, numbers=numbers)
        else:
            for name, content in png_files(counted(), numbers=numbers):
                outputs.write_bytes(out / name, content)
