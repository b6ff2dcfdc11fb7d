import gc
import shlex
from collections.abc import Sequence
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from critfps import InputError
from critfps.common.outputs import writing
from critfps.model.plane import rate_is
from critfps_cli.console import print_table, progress, show, warn
from critfps_cli.options import option, within

if TYPE_CHECKING:
    from analysis.pipeline import AnalysisOptions, AnalysisResults
    from analysis.reading.options import ReadOptions

# The terminal shows this many, and the report has the rest.
_MAX_WARNINGS = 12
_MAX_MODELS = 4
_TO_ASCII = str.maketrans({"−": "-", "–": "-", "≤": "<=", "≥": ">="})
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
) -> NotebookReply:
    """Turn trials or thresholds into tests, a model and a report."""
    gc.set_threshold(100_000)  # the collector would walk the large libraries' objects again and again
    from analysis.pipeline import AnalysisOptions
    from analysis.reading.options import ReadOptions
    from analysis.reading.people import read_people
    from analysis.thresholds.estimators import ThresholdOptions
    from experiment.study.file import load_study

    settings = load_study(study, with_pictures=False, may_have_begun=True) if study else None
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
        as_typed=_as_typed(context.params),
    )
    return analyze_and_print(inputs, out, reading, options)


def analyze_and_print(
    paths: Sequence[Path], out: Path, reading: "ReadOptions", options: "AnalysisOptions"
) -> NotebookReply:
    from analysis.pipeline import analyse
    from analysis.reading.inputs import read_inputs
    from analysis.report.outputs import files_to_replace, labs_own_tables, write_outputs

    with progress("Reading") as advance:
        inputs = read_inputs(paths, reading, advance)
    with writing(*files_to_replace(out)) as outputs:
        with progress("Estimating") as advance:
            results = analyse(inputs, options, advance)
        with progress("Drawing") as advance:
            model_files = write_outputs(results, outputs, out, advance)

    kept, cautions = labs_own_tables(out), _cautions(results)
    cautions += [
        f"{out / name} is not from critfps, so it was kept. Move it to get our table of that name." for name in kept
    ]
    for caution in cautions:
        warn(caution)
    _print_thresholds(results)
    _print_models(results)
    _print_tests(results)
    show(f"\nReport: {out / 'report.html'}")
    return {"model_files": model_files, "cautions": cautions, "labs_own_tables": kept}


def _print_thresholds(results: "AnalysisResults") -> None:
    from analysis.report.findings import leading_table, order_bias_lines
    from analysis.report.methods import who
    from analysis.report.study_methods import counted

    found = counted(results.thresholds.threshold.count(), "threshold")
    show(f"{found} from {who(results)} (source: {results.source}).")
    if table := leading_table(results):
        header, *rows = ([cell.translate(_TO_ASCII) for cell in row] for row in table)
        show()
        print_table(header, rows)
        show()
    for line in order_bias_lines(results):
        show(line)


def _print_models(results: "AnalysisResults") -> None:
    from analysis.report.methods import basis
    from analysis.report.page import coefficient_rows

    if results.model and results.inputs.response.is_forced_choice:
        show(f"The model gives {rate_is(results.model)}.")
    show(f"{basis(results, results.fits[0])}\n" if results.fits else "")
    for fit in results.fits[:_MAX_MODELS]:
        rows = [[cell.translate(_TO_ASCII) for cell in row] for row in coefficient_rows(fit.model)]
        print_table([fit.name or "coefficient", "fitted", "95% interval", "published"][: len(rows[0])], rows)
        show()
    if len(results.fits) > _MAX_MODELS:
        show(f"The report has {len(results.fits) - _MAX_MODELS} more models.\n")


def _print_tests(results: "AnalysisResults") -> None:
    from analysis.report.findings import estimate_lines, factor_effects, reliability_lines

    for number, verdict in enumerate(results.verdicts, start=1):
        reason = "" if verdict.evidence else f" ({verdict.explanation})"
        show(f"{number}. {verdict.hypothesis}: {verdict.ruling}{reason}")
    leading, others = factor_effects(results)
    for outcome in (*leading, *(each for each in others if not each.result)):
        finding = f"not testable ({outcome.skipped_because})"
        if test := outcome.result:
            corrected = " (Greenhouse-Geisser)" * (test.epsilon_gg < 1 - 1e-9)
            finding = f"F({test.df1}, {test.df2}) = {test.F:.2f}, p = {test.corrected_p:.3g}{corrected}"
        show(f"Effect of {outcome.effect_in_words.replace('×', 'x')}: {finding}")
        for line in estimate_lines(outcome, results.scale):
            show(f"  {line.translate(_TO_ASCII)}")
    for line in reliability_lines(results):
        show(line.translate(_TO_ASCII))


def _cautions(results: "AnalysisResults") -> list[str]:
    from experiment.variables.frame_rate import FRAME_RATE

    def first(lines: list[str], what: str) -> list[str]:
        more = len(lines) - _MAX_WARNINGS
        return lines[:_MAX_WARNINGS] + [f"The report has {more} more {what}."] * (more > 0)

    cautions = first([*map(str, results.notes)], "notes")
    for fit in results.fits:
        cautions += map(str, fit.cautions)
    if results.inputs.variable != FRAME_RATE:
        cautions.append(f"There is no model, because the study moved the {results.inputs.variable.label}.")
    elif not results.fits:
        cautions.append("There is no model.")
    if skipped := [outcome for outcome, _ in results.tests if not outcome.result]:
        cautions.append(
            f"{len(skipped)} tests were skipped, such as the {skipped[0].title}: {skipped[0].skipped_because}."
        )
    if dropped := sorted({name for outcome, _ in results.tests for name in outcome.dropped}):
        cautions.append(
            f"Left out of some tests, for lack of a threshold or of a usable covariate: {', '.join(dropped[:20])}. "
            "See tests.csv."
        )
    fate = "Flagged and left out" if results.options.exclude_flagged else "Flagged"
    return [*dict.fromkeys(cautions), *first([f"{fate}: {line}." for line in results.flag_lines], "flags")]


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
