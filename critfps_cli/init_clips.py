"""The text of a new study of clips, for `init --preset clips`."""

import os
from collections.abc import Sequence
from pathlib import Path

from critfps import InputError, load_model
from critfps.common.settings_file import parse_toml
from critfps_cli.clip_options import true_or_short_exposure_ms
from critfps_cli.console import note, warn
from critfps_cli.studies import open_clips
from experiment.checks.clips import clip_cautions
from experiment.checks.measurable import require_measurable
from experiment.clips.footage import open_clip
from experiment.clips.rates import UnfitDisplay
from experiment.study.file import study_from_settings
from experiment.study.presets import TemplateValues, clips_template
from experiment.variables import variable_of


def clip_sets(
    files: Sequence[Path], study_path: Path, exposure_ms: float | None, capture_hz: float | None
) -> dict[str, TemplateValues]:
    sets: dict[str, TemplateValues] = {}
    if len({os.path.realpath(file) for file in files}) < len(files):
        raise InputError("--clip names one file twice. To show two parts of it, copy its set in the study file.")
    for file in files:
        clip = open_clip(file, capture_hz, "--capture-hz")
        stem = "".join(filter(str.isprintable, Path(os.path.abspath(file)).stem)).strip() or "clip"  # noqa: PTH100
        label = next(each for n in range(1, len(files) + 1) if (each := stem + f"_{n}" * (n > 1)) not in sets)
        own_ms = round(true_or_short_exposure_ms(exposure_ms, load_model("thesis"), clip.capture_hz), 3)
        sets[label] = {
            "clip": (
                _from_study(file, study_path),
                f"{clip.frame_count / clip.capture_hz:.3g} s at {clip.capture_hz:.5g} Hz",
            ),
            "exposure_ms": (own_ms, "the camera's" if exposure_ms is not None else "ASSUMED: enter the camera's own"),
            "capture_hz": (capture_hz, "the camera's rate, for slow motion and for a folder of images"),
            "start_s": (None, "with end_s, the part to show"),
        }
    return sets


def checked_template(study_path: Path, sets: dict[str, TemplateValues], settings: TemplateValues) -> str:
    """A clip that no study can use is refused. One that only this display cannot show gets its file and a warning."""
    text = clips_template(sets, settings)
    study = study_from_settings(parse_toml(text, str(study_path)), str(study_path))
    try:
        require_measurable(study := open_clips(study, study_path).measured_study())
    except UnfitDisplay as refusal:
        warn(str(refusal))
    else:
        note(variable_of(study).describe_levels(study))
        for caution in clip_cautions(study):
            warn(caution)
    return text


def _from_study(file: Path, study_path: Path) -> str:
    """So that the study and its clips can be moved together. An absolute path to somewhere else stays absolute."""
    place, folder = file.absolute().parent.resolve() / file.name, study_path.absolute().parent.resolve()
    if file.is_absolute() and not place.is_relative_to(folder):
        return file.as_posix()
    try:
        return Path(os.path.relpath(place, folder)).as_posix()
    except ValueError:  # on another drive
        return place.as_posix()
