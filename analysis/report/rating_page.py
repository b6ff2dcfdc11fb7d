"""Fill the template of the report on ratings, and write its methods."""

from collections.abc import Iterator
from itertools import islice

from analysis.clips.pipeline import ClipFindings
from analysis.ratings.models import RatingModel
from analysis.ratings.pipeline import RatingResults
from analysis.report import rating_findings
from analysis.report.methods import design_paragraphs, people
from analysis.report.page import FILTERS, coefficient_rows, values_for_parts, with_main_model
from analysis.report.rating_plots import MAX_CURVES
from analysis.report.rating_tables import rater_rows
from analysis.report.study_methods import counted, listed
from critfps.common.pages import render_page

_MAX_ROWS = 500  # of one table. The CSV files have all.


def render_report(
    results: RatingResults, clips: ClipFindings | None, figures: dict[str, str], model_files: dict[str, RatingModel]
) -> str:
    named = with_main_model(results.fits, model_files)
    return render_page(
        "analysis.report",
        figures,
        FILTERS,
        "ratings",
        **values_for_parts(results.inputs, clips),
        r=results,
        said=rating_findings,
        decimals=rating_findings.decimals_for(results),
        max_rows=_MAX_ROWS,
        max_curves=MAX_CURVES,
        stimuli=results.panels[0].stimuli.head(_MAX_ROWS).to_dict("records"),
        raters=list(islice(rater_rows(results), _MAX_ROWS)),
        models=[(file, fit, coefficient_rows(fit.model)) for file, fit in named.items()],
        methods=_methods(results),
    )


def _methods(results: RatingResults) -> list[str]:
    everyone, variable = results.panels[0], results.inputs.variable
    opening = (
        f"{people(len(everyone.people), results.source)} rated {counted(everyone.stimuli.set.nunique(), 'set')}"
        f", at a {variable.label} of {listed(everyone.stimuli.level)} {variable.unit}."
    )
    design = design_paragraphs(opening, results.inputs, results.inputs.trials, results.source, results.options)
    return [*design, " ".join(_analysis(results))]


def _analysis(results: RatingResults) -> Iterator[str]:
    yield f"A {'higher' if results.criterion.sign > 0 else 'lower'} rating was better."
    if reason := results.panels[0].fit.only_means_because:
        yield f"The scores were plain means, because {reason}."
    else:
        yield (
            "The scores followed annex E of ITU-T P.910, which removes each rater's bias and weighs each rater by the "
            "inverse square of their inconsistency."
        )
    excluded = len({flag.participant for flag in results.exclusions})
    yield f"Ratings of {counted(excluded, 'rater')} were excluded on request." if excluded else "Nobody was excluded."
    yield rating_findings.threshold_is(results)
    yield (
        "The line was fitted to a set's scores by least squares, and the loss was counted along it. The intervals "
        "came from a jackknife over raters, which estimated the scores anew each time. Scatter about the line beyond "
        "that error was added to the variance of the slope."
    )
    tests = [test for test, _ in results.tests if test.result]
    if libraries := sorted({test.result.library for test in tests if test.result} - {""}):
        yield (
            "Effects on each person's mean ratings were tested at α = .05 by a repeated-measures ANOVA with the "
            f"Huynh-Feldt correction ({' and '.join(f'{name} {results.versions[name]}' for name in libraries)})."
        )
    within = {results.inputs.variable.name, "set", "condition"}
    modelled = [{*test.effect.split(":")} for test in tests if test.test == "mixed_model"]
    if any(factors <= within for factors in modelled):
        yield (
            "Effects within raters were tested at α = .05 in a linear mixed model with a mean for each stimulus and a "
            "random intercept for each rater, by an ANOVA-type statistic with type II sums of squares, errors that "
            "were clustered by rater, and Satterthwaite's degrees of freedom."
        )
    if any(factors - within for factors in modelled):
        yield (
            "Differences between people were tested in a linear mixed model of each rating's departure from its "
            "stimulus's mean, in which each rater had their own intercept and slope."
        )
    if results.fits:
        yield (
            "The plane was fitted to the sets' thresholds by least squares. Where a line did not fit, the threshold "
            "was interpolated between the scores."
        )
    yield f"The software was critfps {results.versions['critfps']}."
