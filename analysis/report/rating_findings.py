"""The findings on ratings in words and small tables, for the report and the terminal alike."""

import math
from dataclasses import replace

import pandas as pd

from analysis.ratings.pipeline import RatingResults
from analysis.ratings.rated_sets import RatedSet
from analysis.report import apa
from analysis.report.methods import people
from analysis.report.study_methods import counted
from analysis.stats.effects import EffectTest
from experiment.sets import describe_set

NO_MODEL = "There is no model, because no set has both a threshold and a speed (speed_deg_s)."
_MAX_LEVELS = 12  # in a row of mean scores

Table = list[tuple[str, ...]]
"""The header comes first."""


def headline(results: RatingResults) -> str:
    everyone, (low, high) = results.panels[0], results.criterion.rating_scale
    return (
        f"{counted(len(everyone.ratings.values), 'rating')} of {counted(everyone.stimuli.set.nunique(), 'set')} by "
        f"{people(len(everyone.people), results.source)}, from {low:g} to {high:g} (source: {results.source})."
    )


def threshold_is(results: RatingResults) -> str:
    variable, loss = results.inputs.variable, results.criterion.loss
    best_levels = {each.best_level for each in results.sets if each.curve}
    best, worst = ("highest", "lowest")[:: variable.harder_sign]
    against = f"{best_levels.pop():.5g} {variable.unit}" if len(best_levels) == 1 else f"the set's {best} one"
    return (
        f"The threshold is the {worst} {variable.label} that loses no more than {loss:g} point{'s' * (loss != 1)} "
        f"against {against}, by a line in {variable.flaw_label}."
    )


def decimals_for(results: RatingResults) -> int:
    """Of a score: enough for a hundredth of the scale, and at least two."""
    low, high = results.criterion.rating_scale
    return max(2, 2 - math.floor(math.log10(high - low)))


def level_table(results: RatingResults) -> Table:
    """The mean score at each level, over the sets that have every level. It is empty if most sets lack one."""
    variable, stimuli = results.inputs.variable, pd.concat(each.stimuli for each in results.sets)
    levels = sorted({*stimuli.level})
    complete = stimuli[stimuli.groupby(["group", "place", "set"])["level"].transform("size") == len(levels)]
    if not 1 < len(levels) <= _MAX_LEVELS or len(complete) <= len(stimuli) / 2:
        return []
    table = [("mean score", *(f"{level:.5g} {variable.unit}" for level in levels))]
    for _, own in complete.groupby(["group", "place"]):
        label = ", ".join(filter(None, [counted(own.set.nunique(), "set"), own.condition.iloc[0], own.group.iloc[0]]))
        table.append((label, *(apa.number(mean, decimals_for(results)) for mean in own.groupby("level").score.mean())))
    return table


def set_table(results: RatingResults) -> Table:
    """The sets that have a curve come first."""
    variable = results.inputs.variable
    decimals, beyond = (1, "≤") if variable.detected_at == "low" else (2, "≥")

    def row(each: RatedSet) -> tuple[str, ...]:
        found = apa.number(each.threshold, decimals) if math.isnan(each.bound) else f"{beyond} {each.bound:.5g}"
        interval = None if math.isnan(each.low) else (each.low, each.high)
        other = f"{apa.number(each.by_equal_weights, decimals)} with equal weights"
        remarks = {
            "misfit": each.misfits,
            other: not math.isnan(each.by_equal_weights),
            f"one {variable.noun} only": not each.curve,
        }
        remark = ", ".join(words for words, applies in remarks.items() if applies)
        cell = describe_set(*each.cell)
        label = each.label if each.name.endswith(cell) else f"{each.label} ({cell})"
        return label, found, apa.interval(interval, decimals), apa.number(each.by_scores, decimals), remark

    header = "set", f"threshold ({variable.unit})", "95% interval", f"by the scores alone ({variable.unit})", ""
    return [header, *map(row, sorted(results.sets, key=lambda each: each.curve is None))]


def effects(results: RatingResults) -> list[EffectTest]:
    """Without the many contrasts of the levels and of the interactions, which would bury the findings."""
    brief = ("set", "condition", "group", *results.inputs.covariates)
    return [
        test if test.effect in brief or len(test.estimates) == 1 else replace(test, estimates=())
        for test, _ in results.tests
    ]
