"""The findings in words, for the report and the terminal alike."""

import math

from analysis.common.notes import Untestable
from analysis.pipeline import AnalysisResults
from analysis.report import apa
from analysis.report.jnds import JND_HEADERS, jnd_rows
from analysis.report.mean_rows import mean_rows
from analysis.stats.effects import ALPHA, SET_FACTORS, EffectTest, Estimate, describe_step
from analysis.stats.means import censored_set_means, mean_order_bias
from analysis.stats.reliability import Reliability
from analysis.stats.scales import LogJnd, Scale
from experiment.variables.frame_rate import FRAME_RATE

_MAX_ESTIMATES = 6  # for one effect. posthoc.csv has every pair.


def leading_table(results: AnalysisResults) -> list[tuple[str, ...]]:
    """A header and a row for each set, where no model says it all: the JNDs, or another variable's thresholds."""
    thresholds, variable = results.thresholds, results.inputs.variable
    if variable == FRAME_RATE:
        return [JND_HEADERS[: len(rows[0])], *rows] if (rows := jnd_rows(thresholds)) else []
    header = "set", "n", f"mean threshold of {variable.label} ({variable.unit})", "95% interval"
    return [header, *rows] if (rows := mean_rows(thresholds, censored_set_means(thresholds))) else []


def factor_effects(results: AnalysisResults) -> tuple[list[EffectTest], list[EffectTest]]:
    """The main effects that no verdict covers, with their significant interactions. Then the others."""
    effects = [each for each, _ in results.tests if {*each.effect.split(":")} - {*SET_FACTORS}]
    if results.inputs.variable != FRAME_RATE:
        effects = [*_tests_of_exposure([each for each, _ in results.tests]), *effects]
    leads = [":" not in each.effect or (each.result and each.result.corrected_p < ALPHA) for each in effects]
    return (
        [each for each, is_leading in zip(effects, leads, strict=True) if is_leading],
        [each for each, is_leading in zip(effects, leads, strict=True) if not is_leading],
    )


def _tests_of_exposure(tests: list[EffectTest]) -> list[EffectTest]:
    """Those that would have decided hypotheses 2 to 4: a slope test where one was needed, and else the ANOVA."""
    run = [
        each for each in tests if each.result and each.effect in ("exposure", "speed:exposure") and not each.condition
    ]
    by_slope = {each.effect_in_words for each in run if each.test == "slope"}
    kinds = ("factorial", "rm_anova_2way")
    return [each for each in run if each.test in (("slope",) if each.effect_in_words in by_slope else kinds)]


def contrast_name(test: EffectTest, estimate: Estimate, scale: Scale) -> str:
    """What an estimate compares, such as "dim minus bright, for 10 deg/s more speed"."""
    pairs = [(" over " if isinstance(scale, LogJnd) else " minus ").join(pair) for pair in estimate.pairs]
    steps = [
        describe_step(name, by_angle=test.by_angle) if name in SET_FACTORS else f"one unit more of {name}"
        for name in (factor.name for factor in test.factors if factor.is_number)
    ]
    return ", for ".join([*pairs, *steps])


def with_interval(value: float, interval: tuple[float, float], scale: Scale) -> str:
    """With enough decimals to show the interval's width, since a covariate may have any unit."""
    low, high = ends = scale.shown_interval(*interval)
    decimals = min(max(2, 1 - math.floor(math.log10(high - low))), 12) if 0 < high - low < math.inf else 2
    number = apa.number(scale.shown(value), decimals)
    amount = f"a JND ratio of {number}" if isinstance(scale, LogJnd) else f"{number} {scale.unit}"
    return f"{amount}, 95% interval {apa.interval(ends, decimals)}"


def estimate_lines(test: EffectTest, scale: Scale) -> list[str]:
    estimates = test.estimates if test.result and len(test.estimates) <= _MAX_ESTIMATES else ()
    return [
        f"{contrast_name(test, each, scale)}: {with_interval(each.value, each.interval, scale)}" for each in estimates
    ]


def reliability_lines(results: AnalysisResults) -> list[str]:
    """For each condition, on the participants' means over the sets."""

    def line(each: Reliability) -> str:
        place = f" under the condition {each.condition}" if len(results.inputs.conditions) > 1 else ""
        means = f" of the means over {each.sets} sets" if each.sets > 1 else ""
        return (
            f"Test-retest reliability{means}{place}: ICC(A,1) = {apa.number(each.icc, 3)}, 95% interval "
            f"{apa.interval(each.icc_interval, 3)}, from {each.participants} participants in {each.sessions} sessions. "
            f"The change {each.change_is} is {with_interval(each.change, each.change_interval, results.scale)}."
        )

    lines = [line(each) for each in results.reliabilities if math.isnan(each.speed_deg_s)]
    if not lines and (results.thresholds.sessions > 1).any():
        return [f"There is no ICC of the repeat sessions, because {Untestable.FEW_REPEATS()}."]
    return lines


def order_bias_lines(results: AnalysisResults) -> list[str]:
    if (known := results.thresholds.dropna(subset="order_bias")).empty:
        return []
    people = known.groupby("participant").order_bias.agg(lambda own: mean_order_bias(own)[0])
    (mean, low, high), details = mean_order_bias(people), ""
    if len(people) > 1:
        details = (
            f" (95% interval {low:.0%} to {high:.0%}). Individuals range from {people.min():.0%} to {people.max():.0%}"
        )
    return [
        f"Order bias: of two equal showings, the second would be chosen {mean:.0%} of the time{details}. "
        "The thresholds allow for each participant's own bias."
    ]
