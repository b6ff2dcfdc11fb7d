import contextlib
import gc
import math
import shlex
from collections.abc import Sequence
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from critfps import InputError
from critfps.common.outputs import writing
from critfps_cli.console import progress, show, warn
from critfps_cli.options import RatingLoss, option, within
from critfps_cli.studies import load_with_clips

if TYPE_CHECKING:
    from analysis.pipeline import AnalysisOptions
    from analysis.reading.options import ReadOptions

NotebookReply = dict[str, list[str]]
"""What `critfps.analyze` needs to know beside the files."""


class Mixture(StrEnum):
    SOURCES = "sources"
    STIMULI = "stimuli"


def analyze(
    context: typer.Context,
    inputs: Annotated[list[Path], typer.Argument(metavar="INPUT...", help="Datasets, tables, or folders of tables.")],
    out: Annotated[Path, option("DIR", "Where the tables, model and report go.")],
    estimator: Annotated[
        Literal["auto", "reversals", "psychometric"], typer.Option(help="How trials become thresholds.")
    ] = "auto",
    exclude: Annotated[
        list[str] | None, option("ID", "Leave out a participant, or a summary row or column. Repeatable.")
    ] = None,
    exclude_flagged: Annotated[bool, typer.Option("--exclude-flagged", help="Leave out all that is flagged.")] = False,
    mix: Annotated[
        list[Mixture] | None, typer.Option(help="Allow different sources or stimuli together. Repeatable.")
    ] = None,
    study: Annotated[Path | None, option("STUDY.toml", "The sets and procedure of tables without a record.")] = None,
    column: Annotated[list[str] | None, option("NAME=HEADER", "Which column holds NAME. Repeatable.")] = None,
    default: Annotated[list[str] | None, option("NAME=VALUE", "A value for an absent column. Repeatable.")] = None,
    where: Annotated[list[str] | None, option("COLUMN=VALUE", "Keep only such rows. Repeatable.")] = None,
    recode: Annotated[list[str] | None, option("NAME:OLD=NEW", "Replace a value in a column. Repeatable.")] = None,
    jerky: Annotated[list[str] | None, option("VALUE", "An answer that means jerky. Repeatable.")] = None,
    smooth: Annotated[list[str] | None, option("VALUE", "An answer that means smooth. Repeatable.")] = None,
    exposure_unit: Annotated[Literal["ms", "s"] | None, typer.Option(help="The unit of the exposure column.")] = None,
    coarse_reversals: Annotated[
        int | None, option("N", "The early reversals, which are not averaged.", within(0, 1000))
    ] = None,
    fine_reversals: Annotated[
        int | None, option("N", "The last reversals, which are averaged.", within(1, 1000))
    ] = None,
    encoding: Annotated[str | None, option("NAME", "The code page of text that is not Unicode.")] = None,
    sheet: Annotated[str | None, option("NAME", "The sheet of an xlsx file.")] = None,
    keep: Annotated[
        list[str] | None, option("NAME", "This row, column or label is data, whatever it looks like. Repeatable.")
    ] = None,
    main_condition: Annotated[str | None, option("NAME", "The condition whose model is model.json.")] = None,
    correct_at: Annotated[
        Literal["low", "high"] | None,
        typer.Option(help="Where forced choices with no reference are right."),
    ] = None,
    people: Annotated[
        Path | None, option("FILE", "A table with a row for each participant. Its columns join the data.")
    ] = None,
    covariate: Annotated[
        list[str] | None, option("NAME", "Test a number or a label that each person has. Repeatable.")
    ] = None,
    better: Annotated[
        Literal["high", "low"] | None, typer.Option(help="Which ratings are the better ones. Default: high.")
    ] = None,
    rating_loss: RatingLoss = None,
    scale: Annotated[str | None, option("LOW:HIGH", "The ends of the rating scale, such as 1:5.")] = None,
) -> NotebookReply:
    """Turn trials, thresholds or ratings into tests, a model and a report."""
    gc.set_threshold(100_000)  # the collector would walk the large libraries' objects again and again
    from analysis.pipeline import AnalysisOptions
    from analysis.reading.options import ReadOptions
    from analysis.reading.people import read_people
    from analysis.thresholds.estimators import ThresholdOptions

    settings = load_with_clips(study, with_pictures=False, may_have_begun=True) if study else None
    recodings = [(*_split("--recode", key, ":"), new) for key, new in _pairs("--recode", recode)]
    reading = ReadOptions(
        columns=dict(_pairs("--column", column)),
        defaults=dict(_pairs("--default", default)),
        where=_pairs("--where", where),
        recode=recodings,
        jerky=jerky or (),
        smooth=smooth or (),
        keep=keep or (),
        exclude=exclude or (),
        correct_at=correct_at,
        exposure_unit=exposure_unit,
        scale=None if scale is None else _scale(scale),
        encoding=encoding,
        sheet=sheet,
        study=settings,
        covariates=list(dict.fromkeys(covariate or ())),
    )
    reading = replace(reading, people=read_people(people, reading)) if people else reading
    thresholds = ThresholdOptions(
        estimator=estimator, coarse_reversals=coarse_reversals, fine_reversals=fine_reversals, study=settings
    )
    options = AnalysisOptions(
        thresholds=thresholds,
        mix=mix or (),
        exclude=exclude or (),
        exclude_flagged=exclude_flagged,
        keep=keep or (),
        main_condition=main_condition,
        better=better,
        rating_loss=rating_loss,
        as_typed=_as_typed(context.params),
    )
    return analyze_and_print(inputs, out, reading, options)


def analyze_and_print(
    paths: Sequence[Path], out: Path, reading: "ReadOptions", options: "AnalysisOptions"
) -> NotebookReply:
    from analysis.clips.pipeline import analyse_clips
    from analysis.pipeline import analyse
    from analysis.ratings.pipeline import analyse_ratings
    from analysis.reading.inputs import read_inputs
    from analysis.report.outputs import files_to_replace, write_outputs
    from critfps_cli.findings import cautions_about, print_findings

    with progress("Reading") as advance:
        inputs = read_inputs(paths, reading, advance)
    _refuse_idle_options(reading, options, are_ratings=inputs.response.is_rating)
    with writing(*files_to_replace(out)) as outputs:
        with progress("Estimating") as advance:
            if inputs.shows_clips:
                results, clips = analyse_clips(inputs, options, advance)
            else:
                analysis = analyse_ratings if inputs.response.is_rating else analyse
                results, clips = analysis(inputs, options, advance), None
        with progress("Drawing") as advance:
            written = write_outputs(results, outputs, out, advance, clips)

    cautions = cautions_about(results) + [
        f"{out / name} is not from critfps, so it was kept. Move it to get our table of that name."
        for name in written.blocked_tables
    ]
    for caution in cautions:
        warn(caution)
    print_findings(results, clips)
    show(f"\nReport: {out / 'report.html'}")
    return {"model_files": written.model_files, "cautions": cautions, "labs_own_tables": written.labs_own_tables}


def _refuse_idle_options(reading: "ReadOptions", options: "AnalysisOptions", *, are_ratings: bool) -> None:
    given: dict[str, object] = {"better": options.better, "rating-loss": options.rating_loss, "scale": reading.scale}
    if are_ratings:
        given = {
            "estimator": options.thresholds.estimator != "auto",
            "coarse-reversals": options.thresholds.coarse_reversals,
            "fine-reversals": options.thresholds.fine_reversals,
            "jerky": reading.jerky,
            "smooth": reading.smooth,
        }
    if idle := [name for name, value in given.items() if value]:
        holds = "ratings" if are_ratings else "no ratings (see --column rating=HEADER)"
        raise InputError(f"--{idle[0]} does not apply, because the input holds {holds}. Leave it out.")


def _scale(text: str) -> tuple[float, float]:
    with contextlib.suppress(ValueError):
        low, high = map(float, text.split(":"))
        if -math.inf < low < high < math.inf:
            return low, high
    raise InputError(f"--scale needs the lowest and the highest rating, such as 1:5 or 0:100, not {text!r}.")


def _split(option: str, text: str, separator: str) -> tuple[str, str]:
    left, found, right = text.partition(separator)
    if not found or not left:
        raise InputError(f"{option} {text!r} needs a name before a '{separator}'. See critfps analyze --help.")
    return left.strip(), right.strip()


def _pairs(option: str, texts: list[str] | None) -> list[tuple[str, str]]:
    return [_split(option, text, "=") for text in texts or ()]


def _as_typed(parameters: dict[str, Any]) -> tuple[str, ...]:
    """The options that bear on the numbers. Folders are left out, since a path may hold a user's name."""
    typed = []
    for name, value in sorted(parameters.items()):
        if name not in ("inputs", "out") and value not in (None, "auto") and value is not False:
            for each in value if isinstance(value, list | tuple) else [value]:
                argument = (
                    ""
                    if each is True
                    else f" {shlex.quote(Path(each).name if name in ('study', 'people') else str(each))}"
                )
                typed.append(f"--{name.replace('_', '-')}{argument}")
    return tuple(typed)
