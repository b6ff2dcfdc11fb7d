"""The methods section, written from the settings that were really used."""

from collections import Counter
from collections.abc import Iterator

import pandas as pd

from analysis.common.schema import CELL, with_censoring
from analysis.models import ModelFit
from analysis.pipeline import AnalysisOptions, AnalysisResults
from analysis.reading.inputs import Inputs
from analysis.report.study_methods import counted, listed, study_paragraph
from analysis.stats.scales import LogJnd
from analysis.thresholds.references import stated_reference_hz
from critfps.common.notes import join_with_and
from critfps.model.plane import DataSource
from experiment.study.file import changes_of_meaning
from experiment.study.settings import Study
from experiment.variables.jitter import JITTER

_CLOCKS = {
    "driver": "the time at which the graphics driver reported that it was shown",
    "software": "the time at which the buffer swap returned",
    "queued": "the time at which the driver queued it, which does not verify when it was shown",
}
_WHO = {"simulated": "simulated observer", "pilot": "pilot participant"}


def who(results: AnalysisResults, count: int | None = None) -> str:
    """By default, all who have a threshold or a bound."""
    return people(count or with_censoring(results.thresholds).participant.nunique(), results.source)


def people(count: int, source: DataSource) -> str:
    return counted(count, _WHO.get(source, "participant"))


def basis(results: AnalysisResults, fit: ModelFit) -> str:
    """What a model rests on, in the numbers that its file holds."""
    facts = fit.model.provenance
    bounds = f" and {counted(facts['bounds'], 'bound')}" if facts["bounds"] else ""
    condition = f", under the condition {facts['condition']}" if "condition" in facts else ""
    whose = who(results, fit.model.participants)
    return f"The model rests on {counted(facts['thresholds'], 'threshold')}{bounds} from {whose}{condition}."


def methods_paragraphs(results: AnalysisResults) -> list[str]:
    thresholds = results.thresholds
    opening = f"Thresholds were obtained from {who(results)}"
    if (thresholds[CELL] >= 0).all(axis=None):
        opening += f" at speeds of {listed(thresholds.speed_deg_s)} deg/s"
        if len(times_ms := thresholds.exposure_ms[thresholds.shutter_deg == 0]):
            opening += f" and exposure times of {listed(times_ms)} ms"
        if len(angles_deg := thresholds.shutter_deg[thresholds.shutter_deg > 0]):
            opening += f" and shutter angles of {listed(angles_deg)}°"
    design = design_paragraphs(f"{opening}.", results.inputs, results.by_session, results.source, results.options)
    return [*design, _analysis(results)]


def design_paragraphs(
    opening: str, inputs: Inputs, rows: pd.DataFrame, source: DataSource, options: AnalysisOptions
) -> list[str]:
    """Who was shown what, and how. `rows` name the participants, sessions and groups that were analysed."""
    if len(conditions := inputs.conditions) > 1:
        opening += f" The conditions within participants were {', '.join(conditions)}."
    if len(sizes := rows.groupby("group").participant.nunique()) > 1:
        opening += f" The groups were {', '.join(f'{name} (n = {size})' for name, size in sizes.items())}."
    if source == "simulated":
        opening += " No person took part and nothing was displayed: what follows is the design that was simulated."
    sessions = set(zip(rows.participant, rows.session, strict=True))
    studies: list[Study] = []
    uses: Counter[int] = Counter()
    for key in sorted(sessions):
        if study := inputs.studies.get(key, options.thresholds.study):
            study = study.model_copy(update={"seed": 0})
            if not any(_reads_alike(known, study) for known in studies):
                studies.append(study)
            uses[next(i for i, known in enumerate(studies) if _reads_alike(known, study))] += 1
    paragraphs = [opening]
    for index, study in enumerate(studies):
        share = f"In {uses[index]} of {len(sessions)} sessions: " if uses[index] < len(sessions) else ""
        paragraphs.append(share + study_paragraph(study))
    if uses.total() < len(sessions):
        paragraphs.append("The input tables do not record the stimulus or the procedure, so describe those yourself.")
    return [*paragraphs, *_shown(inputs.trials, studies), *_clocks(inputs.trials)]


def _reads_alike(one: Study, other: Study) -> bool:
    is_confirmed_alike = one.display.is_geometry_confirmed == other.display.is_geometry_confirmed
    return is_confirmed_alike and not changes_of_meaning(one, other)


def _shown(trials: pd.DataFrame, studies: list[Study]) -> Iterator[str]:
    if len(trials) and trials.shown_contrast.count():
        low, high = (f"{contrast:.3f}" for contrast in trials.shown_contrast.agg(["min", "max"]))
        uncalibrated = any(not study.display.is_calibrated for study in studies)
        yield (
            f"After blur and rounding, the frames had a Michelson contrast of {low}{f' to {high}' * (low != high)}."
            + " Where the display was not calibrated, that is the contrast of the code values." * uncalibrated
        )


def _clocks(trials: pd.DataFrame) -> list[str]:
    counts = Counter(trials.clock if len(trials) else ())
    parts = [f"{meaning} ({counted(counts[clock], 'trial')})" for clock, meaning in _CLOCKS.items() if clock in counts]
    return [f"The time of a frame was {', or '.join(parts)}."] if parts else []


def _criterion(results: AnalysisResults) -> Iterator[str]:
    used, criterion = (
        results.by_session,
        f"{results.inputs.response.p_at_threshold:.0%} right choices, before wrong key presses",
    )
    variable = results.inputs.variable
    if reference_hz := stated_reference_hz(used):
        yield (
            f"The criterion was {criterion}. The just-noticeable difference (JND) is the difference in frame time that "
            f"meets it, and the threshold is the rate that lies one JND below {reference_hz:.5g} Hz."
        )
    else:
        yield f"The threshold is the {variable.label} that meets the criterion of {criterion}."
    if used.answers.count():
        gentle = "Φ(0.6745 (x / JND)^k) for a difference x in frame time"
        if variable == JITTER:
            gentle = f"Φ(0.6745 (x / threshold)^k) for a {variable.label} x"
        yield (
            f"The fit averaged over gentle curves, {gentle}, and steep ones, which are cumulative normals over the "
            f"{variable.noun} with a floor of 50%. Each was weighed by all the data, and 0.5 to 8% of the key presses "
            "could be wrong."
        )
    if used.order_bias.count():
        yield "A probit term for the order of the showings allowed for each participant's own bias."


def estimation_sentences(results: AnalysisResults) -> list[str]:
    used = results.by_session
    averaged = listed(used.reversals_averaged.dropna()) if used.reversals_averaged.notna().any() else "fine"
    estimators = {
        "reversals": f"the mean of a staircase's last {averaged} reversals",
        "psychometric": "the 50% point of a cumulative normal with lapses, fitted to a set's answers",
        "bayesian": "the posterior mean of the participant's surface, which pools all sets",
        "given": "taken from the input table",
    }
    if is_choice := results.inputs.response.is_forced_choice:
        estimators["psychometric"] = "the posterior median from a set's own choices"
        estimators["bayesian"] = "estimated from all of a participant's sets, with a surface over the log JND"
    found_by = ", or ".join(text for name, text in estimators.items() if name in set(used.estimator))
    sentences = [*(_criterion(results) if is_choice else ()), f"A threshold was {found_by}."]
    if (used.runs > 1).any():
        sentences.append("Where a set had several staircases, their means of reversals were averaged.")
    if used.at_least.count() + used.at_most.count():
        sentences.append("Thresholds beyond the levels shown were kept as bounds, which the ANOVAs could not use.")
    if (results.thresholds.sessions > 1).any():
        sentences.append(f"Repeat sessions were averaged{' on the log JND' * isinstance(results.scale, LogJnd)}.")
    if results.exclusions:
        people = {flag.participant for flag in results.exclusions} - set(used.participant)
        sets = {(flag.participant, flag.key) for flag in results.exclusions if flag.participant not in people}
        sentences.append(
            f"{counted(len(people), 'participant')} and {counted(len(sets), 'further set')} were excluded."
        )
    return sentences


def _analysis(results: AnalysisResults) -> str:
    used, sentences = results.by_session, estimation_sentences(results)
    tests = {outcome.test for outcome, _ in results.tests if outcome.result}
    if "bayesian" in set(used.estimator) and tests - {"slope", "mixed_model"}:
        sentences.append("No ANOVA used a pooled estimate: a fit to the set's own answers, if any, took its place.")
    descriptions = {
        "factorial": "All factors were tested together at α = .05, by an ANOVA with "
        "type III sums of squares and the Greenhouse-Geisser correction.",
        "anova": "Speed was tested at each exposure by one-way ANOVA and Tukey's test.",
        "rm_anova": "Exposure was tested at each speed by repeated-measures ANOVA, and Tukey's test on its error term.",
        "rm_anova_2way": "Speed, exposure and their interaction were tested at α = .05 by a two-way "
        "repeated-measures ANOVA with the Greenhouse-Geisser correction.",
        "mixed_model": "Covariates, and any effect of a condition or a group for which the ANOVA had lost participants "
        "to bounds or had lost half of them, were tested in a linear mixed model with random effects of participants. "
        "It took bounds as censored values. Participants' levels and slopes were compared by Wald's F test, and all "
        "else was tested by Hotelling's test on a jackknife over participants.",
        "slope": "Where an ANOVA was not possible on most participants, or lost some to bounds, the hypotheses were "
        "judged at α = .05 by the slopes of a linear mixed model, with errors from a jackknife over participants.",
    }
    sentences += ["All tests were on the logarithm of the JND."] * isinstance(results.scale, LogJnd)
    sentences += [text for test, text in descriptions.items() if test in tests]
    if used.shutter_deg.any() and tests:
        sentences.append("For sets with a shutter angle, the levels of exposure in those tests were the angles.")
    if any(pairs for _, pairs in results.tests):
        sentences.append("Each pair of levels was also compared on its own error term, with Tukey's adjustment.")
    libraries = sorted({outcome.result.library for outcome, _ in results.tests if outcome.result} - {""})
    if libraries:
        named = " and ".join(f"{name} {results.versions[name]}" for name in libraries)
        sentences.append(f"The ANOVAs were computed with {named}.")
    if results.reliabilities:
        sentences.append(
            f"Repeat sessions were compared by McGraw and Wong's ICC(A,1) (pingouin {results.versions['pingouin']})."
        )
    if results.model and results.plane:
        censored = "censored (Tobit) " * bool(results.plane.regression.bounds)
        own = results.plane.data.random_terms()
        own = [*own[:1], *(f"slope over {term}" for term in own[1:])]
        random = f", in which each participant had their own {join_with_and(own)}" if own else ""
        intervals = " Its 95% intervals came from a jackknife over participants." * bool(results.model.intervals_95)
        sentences.append(f"The plane was fitted as a {censored}linear mixed model{random}.{intervals}")
        if results.plane.data.by_angle and "exposure" in results.plane.terms:
            sentences.append(
                "A shutter angle entered it as the exposure at the threshold. That shares the threshold's error, so it "
                "was instrumented by the exposure at a common rate (two-stage least squares)."
            )
        if terms := [name for name in ("luminance", "contrast") if getattr(results.model, name)]:
            sentences.append(
                f"The slope over log {' and log '.join(terms)} came from a second such model, with a mean for each set."
                + " Its lack of fit was tested against a mean for each level of light."
                * bool(results.fits[0].terms.lack_of_fit)
            )
    return " ".join([*sentences, f"The software was critfps {results.versions['critfps']}."])
