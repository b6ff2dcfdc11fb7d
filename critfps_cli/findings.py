"""What `analyze` says in the terminal. The report has all of it, and more."""

import math
from collections.abc import Iterable, Sequence

from analysis.clips.pipeline import ClipFindings
from analysis.pipeline import AnalysisResults
from analysis.ratings.pipeline import RatingResults
from analysis.report import clip_findings, rating_findings
from analysis.report.findings import estimate_lines, factor_effects, leading_table, order_bias_lines, reliability_lines
from analysis.report.methods import basis, who
from analysis.report.page import coefficient_rows
from analysis.report.study_methods import counted
from analysis.stats.effects import EffectTest
from analysis.stats.scales import Scale
from critfps.model.plane import rate_is
from critfps_cli.console import print_table, show
from experiment.variables.jitter import JITTER

_MAX_WARNINGS = 12
_MAX_MODELS = 4
_MAX_RATED_SETS = 40
_TO_ASCII = str.maketrans({"−": "-", "–": "-", "≤": "<=", "≥": ">=", "×": "x"})


def print_findings(results: AnalysisResults | RatingResults, clips: ClipFindings | None = None) -> None:
    if isinstance(results, RatingResults):
        _print_rated_sets(results)
        _print_clips(results, clips)
        meanings = {fit.name: rate_is(fit.model) for fit in results.fits[:_MAX_MODELS]}
        for name, meaning in meanings.items() if len({*meanings.values()}) > 1 else [*meanings.items()][:1]:
            show(f"The model{f' of {name}' * bool(name)} gives {meaning}.\n")
        _print_models(results)
        _print_effects(rating_findings.effects(results), results.scale)
        return
    _print_thresholds(results)
    _print_clips(results, clips)
    if results.model and results.inputs.response.is_forced_choice:
        show(f"The model gives {rate_is(results.model)}.")
    show(f"{basis(results, results.fits[0])}\n" if results.fits else "")
    _print_models(results)
    _print_verdicts_and_effects(results)


def _print_ascii_table(table: Sequence[Sequence[str]]) -> None:
    header, *rows = ([cell.translate(_TO_ASCII) for cell in row] for row in table)
    print_table(header, rows)
    show()


def _print_rated_sets(results: RatingResults) -> None:
    show(rating_findings.headline(results), "")
    if by_level := rating_findings.level_table(results):
        _print_ascii_table(by_level)
    show(rating_findings.threshold_is(results), "")
    _print_ascii_table(rating_findings.set_table(results)[: 1 + _MAX_RATED_SETS])
    if len(results.sets) > _MAX_RATED_SETS:
        show(f"rating_thresholds.csv has {len(results.sets) - _MAX_RATED_SETS} more sets.\n")


def _print_thresholds(results: AnalysisResults) -> None:
    found = counted(results.thresholds.threshold.count(), "threshold")
    show(f"{found} from {who(results)} (source: {results.source}).")
    if not results.inputs.shows_clips and (table := leading_table(results)):
        show()
        _print_ascii_table(table)
    for line in order_bias_lines(results):
        show(line)


def _print_clips(results: AnalysisResults | RatingResults, clips: ClipFindings | None) -> None:
    if clips and clips.advices:
        show()
        _print_ascii_table(clip_findings.offset_table(results, clips))
        show(clip_findings.holds_for(results, clips))
        for whom, command in clip_findings.commands(results, clips):
            show(f"\n{whom}:", command)
    elif clips:
        show()
        _print_ascii_table(clip_findings.clip_table(results, clips))
        show(clip_findings.about_speeds(results, clips), "")


def _print_models(results: AnalysisResults | RatingResults) -> None:
    for fit in results.fits[:_MAX_MODELS]:
        rows = coefficient_rows(fit.model)
        _print_ascii_table([[fit.name or "coefficient", "fitted", "95% interval", "published"][: len(rows[0])], *rows])
    if len(results.fits) > _MAX_MODELS:
        show(f"The report has {len(results.fits) - _MAX_MODELS} more models.\n")


def _print_verdicts_and_effects(results: AnalysisResults) -> None:
    for number, verdict in enumerate(results.verdicts, start=1):
        reason = "" if verdict.evidence else f" ({verdict.explanation})"
        show(f"{number}. {verdict.hypothesis}: {verdict.ruling}{reason}")
    leading, others = (
        ([test for test, _ in results.tests], []) if results.inputs.shows_clips else factor_effects(results)
    )
    _print_effects((*leading, *(each for each in others if not each.result)), results.scale)
    for line in reliability_lines(results):
        show(line.translate(_TO_ASCII))


def _print_effects(outcomes: Iterable[EffectTest], scale: Scale) -> None:
    for outcome in outcomes:
        finding = f"not testable ({outcome.skipped_because})"
        if test := outcome.result:
            correction = "Greenhouse-Geisser" if math.isnan(test.p_hf) else "Huynh-Feldt"
            corrected = f" ({correction})" if test.epsilon < 1 - 1e-9 else ""
            finding = f"F({test.df1:g}, {test.df2:g}) = {test.F:.2f}, p = {test.corrected_p:.3g}{corrected}"
        show(f"Effect of {outcome.effect_in_words.translate(_TO_ASCII)}: {finding}")
        for line in estimate_lines(outcome, scale):
            show(f"  {line.translate(_TO_ASCII)}")


def cautions_about(results: AnalysisResults | RatingResults) -> list[str]:
    def first(lines: list[str], what: str) -> list[str]:
        more = len(lines) - _MAX_WARNINGS
        return lines[:_MAX_WARNINGS] + [f"The report has {more} more {what}."] * (more > 0)

    cautions = first([*map(str, results.notes)], "notes")
    for fit in results.fits:
        cautions += map(str, fit.cautions)
    if results.inputs.variable == JITTER:
        cautions.append(f"There is no model, because the study moved the {results.inputs.variable.label}.")
    elif not (results.fits or results.inputs.shows_clips):
        cautions.append(rating_findings.NO_MODEL if isinstance(results, RatingResults) else "There is no model.")
    if skipped := [outcome for outcome, _ in results.tests if not outcome.result]:
        cautions.append(
            f"{len(skipped)} tests were skipped, such as the {skipped[0].title}: {skipped[0].skipped_because}."
        )
    if dropped := sorted({name for outcome, _ in results.tests for name in outcome.dropped}):
        lacking = "shared stimuli" if isinstance(results, RatingResults) else "a threshold"
        cautions.append(
            f"Left out of some tests, for lack of {lacking} or of a usable covariate: {', '.join(dropped[:20])}. "
            "See tests.csv."
        )
    fate = "Flagged and left out" if results.options.exclude_flagged else "Flagged"
    return [
        *dict.fromkeys(cautions),
        *first([f"{fate}: {results.describe_flag(flag)}." for flag in results.flags], "flags"),
    ]
