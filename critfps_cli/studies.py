"""Read a study file together with its clips, for the commands that need both."""

from pathlib import Path
from typing import TYPE_CHECKING

from critfps_cli.console import note, progress, warn

if TYPE_CHECKING:
    from experiment.clips.measuring import StudyClips
    from experiment.study.settings import Study


def open_clips(study: "Study", path: Path) -> "StudyClips":
    from experiment.clips.measuring import StudyClips

    clips = StudyClips(study, path, progress)
    for caution in clips.model.notes if clips.model.source != "published" else ():
        warn(caution)
    return clips


def load_with_clips(path: Path | None, *, with_frames: bool = False, **options: bool) -> "Study":
    """As `load_study`, with the clips measured. `with_frames` also prepares them for a window."""
    from experiment.checks.measurable import require_measurable
    from experiment.study.file import load_study

    study = load_study(path, **options)
    if not (path and study.shows_clips):
        return study
    clips = open_clips(study, path)
    if with_frames:
        clips.require_room(study.labels)
    require_measurable(study := clips.measured_study())
    if not with_frames:
        return study
    study = clips.with_frames(study, study.labels)
    note(f"The clips' frames are in {clips.cache_folder}. You may delete that folder when no session is running.")
    return study
