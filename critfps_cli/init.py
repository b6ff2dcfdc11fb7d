from enum import StrEnum
from typing import Annotated

import typer

from critfps_cli.options import StudyPath


class Preset(StrEnum):
    THESIS = "thesis"
    THESIS_FULL = "thesis-full"


def init(
    study_path: StudyPath,
    preset: Annotated[Preset, typer.Option(help="The thesis's 9 sets, or all 35.")] = Preset.THESIS,
) -> None:
    """Write a commented study file."""
    from experiment.study_file import write_template

    write_template(study_path, preset)
    print(f'Wrote {study_path}. Fill in its [display] section, then run: critfps check-display "{study_path}"')
