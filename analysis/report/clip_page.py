"""Fill the template of the report on the thresholds of clips, and write its methods."""

from analysis.clips.pipeline import ClipFindings
from analysis.models import ModelFit
from analysis.pipeline import AnalysisResults
from analysis.report.methods import basis, design_paragraphs, estimation_sentences, who
from analysis.report.page import FILTERS, coefficient_rows, values_for_parts, with_main_model
from analysis.report.study_methods import counted
from analysis.stats.scales import LogJnd
from critfps.common.pages import render_page


def render_report(
    results: AnalysisResults, found: ClipFindings, figures: dict[str, str], model_files: dict[str, ModelFit]
) -> str:
    named = with_main_model(results.fits, model_files)
    return render_page(
        "analysis.report",
        figures,
        FILTERS,
        "clips",
        **values_for_parts(results.inputs, found),
        r=results,
        models=[(file, fit, basis(results, fit), coefficient_rows(fit.model)) for file, fit in named.items()],
        methods=_methods(results, found),
    )


def _methods(results: AnalysisResults, found: ClipFindings) -> list[str]:
    opening = (
        f"Thresholds were obtained from {who(results)} on {counted(results.thresholds['clip'].nunique(), 'clip')}."
    )
    sentences = estimation_sentences(results)
    if any(each.satisfies == "share" for each in found.advices):
        sentences.append(
            "On each clip, the viewers' thresholds were taken as a normal sample, with bounds as censored values. The "
            "offset for a share was that quantile of the predictive distribution for a new viewer. Its interval was "
            "that of the population's quantile, widened if need be to the tested offsets on either side. For several "
            "clips together, each viewer's highest threshold counted."
        )
    if any(test.result for test, _ in results.tests):
        sentences.append(
            f"Effects on the {'log JND' if isinstance(results.scale, LogJnd) else 'thresholds'} were tested at "
            "α = .05, by a repeated-measures ANOVA with the Huynh-Feldt correction if the table was complete, and else "
            "in a linear mixed model."
        )
    if results.fits:
        sentences.append(
            "The model was fitted as a linear mixed model, with intervals from a jackknife over participants."
        )
    design = design_paragraphs(opening, results.inputs, results.by_session, results.source, results.options)
    return [*design, " ".join([*sentences, f"The software was critfps {results.versions['critfps']}."])]
