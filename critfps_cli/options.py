"""Arguments that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

StudyPath = Annotated[Path, typer.Argument(metavar="STUDY.toml", help="The study file.")]
OptionalStudyPath = Annotated[
    Path | None, typer.Argument(metavar="[STUDY.toml]", help="The study file. Default: the thesis's study.")
]
Seed = Annotated[int | None, typer.Option(metavar="S", help="Replaces the study's seed.")]


def within(low: float, high: float) -> Callable[[Any], Any]:
    """An option's range check. Unlike typer's own, it refuses NaN."""

    def check(value: Any) -> Any:
        for number in value if isinstance(value, list) else [value]:
            if number is not None and not low <= number <= high:
                raise typer.BadParameter(f"give a number from {low:,.10g} to {high:,.10g}, not {number:g}.")
        return value

    return check


def beside(study_path: Path, purpose: str) -> Path:
    """A command's default folder."""
    return study_path.with_name(f"{study_path.stem}_{purpose}")
