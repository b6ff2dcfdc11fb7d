"""Arguments that several commands share."""

import reprlib
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

import critfps
from critfps.model.plane import viewed_at
from critfps_cli.console import warn


def option(metavar: str, text: str, check: Callable[[Any], Any] | None = None) -> Any:
    """An option that takes a value. `text` is its help."""
    return typer.Option(metavar=metavar, help=text, callback=check)


def within(low: float, high: float) -> Callable[[Any], Any]:
    """An option's range check. Unlike typer's own, it refuses NaN."""

    def check(value: Any) -> Any:
        for number in value if isinstance(value, list) else [value]:
            if number is not None and not low <= number <= high:
                raise typer.BadParameter(f"give a number from {low:,.10g} to {high:,.10g}, not {reprlib.repr(number)}.")
        return value

    return check


StudyPath = Annotated[Path, typer.Argument(metavar="STUDY.toml", help="The study file.")]
OptionalStudyPath = Annotated[
    Path | None, typer.Argument(metavar="[STUDY.toml]", help="The study file. Default: the thesis's study.")
]
Coverage = Annotated[float | None, option("SHARE", "The share of viewers to satisfy, such as 0.95. Default: half.")]
Luminance = Annotated[float | None, option("L", "The luminance of the bright parts. The model must have such a term.")]
Contrast = Annotated[float | None, option("C", "Michelson contrast, up to 1. The model must have such a term.")]
RatingLoss = Annotated[
    float | None,
    option("POINTS", "The loss that a threshold allows. Default: a tenth of the scale.", within(1e-6, 1e9)),
]
Seed = Annotated[int | None, option("S", "Replaces the study's seed.")]


def beside(study_path: Path, purpose: str) -> Path:
    """A command's default folder."""
    return study_path.with_name(f"{study_path.stem}_{purpose}")


def load_model_aloud(name: str, luminance_cd_m2: float | None = None, contrast: float | None = None) -> critfps.Model:
    """A fitted model's notes say where it does not hold."""
    model = critfps.load_model(name)
    for caution in model.notes if model.source != "published" else ():
        warn(caution)
    return viewed_at(model, luminance_cd_m2, contrast)
