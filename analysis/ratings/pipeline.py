"""The whole analysis of ratings, between `reading` and `report`."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np
import pandas as pd
from scipy import special

from analysis.pipeline import (
    AnalysisOptions,
    clock_notes,
    close_level_notes,
    named_exclusions,
    provenance_of,
    without_flagged,
)
from analysis.ratings.effects import rating_tests
from analysis.ratings.models import RatingModel, fit_rating_model
from analysis.ratings.notes import RaterFlag, RatingNote
from analysis.ratings.panel import Criterion, Panel, RatedSet, checked_loss
from analysis.ratings.raters import rater_flags
from analysis.ratings.scores import MIN_OWN_RATINGS, jackknife_error, mean_by
from analysis.reading.inputs import Inputs
from analysis.stats.effects import TestsWithPairs
from analysis.stats.scales import Scale
from analysis.thresholds.mixtures import check_pooling
from analysis.thresholds.screening import Flag, data_quality_flags
from critfps import InputError
from critfps.common.notes import Note
from critfps.common.progress import Advance, no_advance
from critfps.model.plane import DataSource
from experiment.variables.frame_rate import FRAME_RATE
from experiment.variables.variable import Variable

_POINTS = Scale("points")
_MIN_GROUP_TO_JUDGE = 5  # so that two odd raters cannot move its median
_MAX_NAMED = 12  # sets in a note
_WRONG_WAY_ALPHA = 0.01  # one-sided
_MIN_RATERS_FOR_INTERVALS = 10  # annex E's use the normal distribution. With ten raters they are 18% too narrow.
_AT_END_SHARE = 0.75  # of a stimulus's ratings. Beyond it, under half of a change in quality shows in the mean.
_MIN_SCALE_POINTS = 4  # on a shorter scale, most ratings are at an end anyway


@dataclass(frozen=True, kw_only=True)
class RatingResults:
    inputs: Inputs
    options: AnalysisOptions
    source: DataSource
    versions: dict[str, str]
    criterion: Criterion
    notes: list[Note]
    flags: list[Flag]
    exclusions: list[Flag]
    panels: list[Panel]
    """Everyone, and then each group."""
    sets: list[RatedSet]
    tests: TestsWithPairs
    fits: list[RatingModel]
    """The first is what model.json holds: everyone, under the main condition."""
    scale: Scale = _POINTS
    """That of the tests."""

    def describe_flag(self, flag: Flag) -> str:
        return flag.describe(with_session=self.inputs.trials.session.nunique() > 1)


def analyse_ratings(inputs: Inputs, options: AnalysisOptions, advance: Advance = no_advance) -> RatingResults:
    """Score the stimuli, screen the raters, find each set's threshold, fit the models and test the effects."""
    exclusions = named_exclusions(inputs, options.exclude)
    inputs = without_flagged(inputs, exclusions)
    source, mixing_notes = check_pooling(inputs, options.mix)
    panels = _panels(rows := _counted(inputs), inputs.conditions)
    criterion = _criterion(inputs, rows, options)
    flags = [*data_quality_flags(inputs), *_odd_raters(panels)]
    if options.exclude_flagged and flags:
        exclusions, inputs = exclusions + flags, without_flagged(inputs, flags)
        panels = _panels(rows := _counted(inputs), inputs.conditions)
    sets: list[RatedSet] = []
    for done, panel in enumerate(panels, start=1):
        sets += panel.rated_sets(criterion)
        advance(done, len(panels))
    gain, signs = _wrong_way([each for each in sets if not each.group], criterion)
    if all(signs) and options.better is None:
        raise _question_about_direction(gain, inputs.variable)
    provenance = provenance_of(inputs, options)
    by_model = groupby(sets if inputs.variable == FRAME_RATE else [], lambda each: (each.group, each.condition))
    fits = [fit for _, own in by_model if (fit := fit_rating_model(list(own), criterion, source, provenance))]
    notes = [
        *([RatingNote.AGAINST_DIRECTION(better=options.better or "high", gain=gain)] if any(signs) else []),
        *_score_notes(panels, {*rows.group}),
        *_curve_notes(sets, panels[0], criterion),
        *inputs.notes,
        *(
            []
            if inputs.rating_scale
            else [RatingNote.SCALE_UNSTATED(low=criterion.rating_scale[0], high=criterion.rating_scale[1])]
        ),
        *mixing_notes,
        *clock_notes(inputs.trials),
        *close_level_notes(rows.level, inputs.variable.unit, inputs.variable.name),
    ]
    return RatingResults(
        inputs=inputs,
        options=options,
        source=source,
        versions=provenance["versions"],
        criterion=criterion,
        notes=list(dict.fromkeys(notes)),
        flags=sorted(flags, key=lambda flag: flag.participant),
        exclusions=exclusions,
        panels=panels,
        sets=sets,
        tests=[(test, test.comparisons()) for test in rating_tests(rows, inputs.variable, inputs.covariates)],
        fits=_with_main_first(fits, options.main_condition),
    )


def _counted(inputs: Inputs) -> pd.DataFrame:
    rows = inputs.trials[inputs.trials.valid & (inputs.trials.kind == "test")]
    if (raters := rows.participant.nunique()) < 2:
        found = f"only one rater, {rows.participant.iloc[0]}" if raters else "no rating of a valid test trial"
        raise InputError(
            f"The input has {found}. Scores and their intervals are over people, so they need two or more raters. "
            "Check the column of IDs, or analyse all participants together."
        )
    return rows


def _panels(rows: pd.DataFrame, conditions: Sequence[str]) -> list[Panel]:
    groups = rows.groupby("group") if rows.group.nunique() > 1 else ()
    own_panels = (Panel.of(own, conditions, str(name)) for name, own in groups if own.participant.nunique() > 1)
    return [Panel.of(rows, conditions), *own_panels]


def _odd_raters(panels: Sequence[Panel]) -> list[Flag]:
    """Groups may truly differ, so people are judged in their own. A scale used backwards is odd in any group."""
    reasons: dict[str, Note] = {}
    for panel in (each for each in panels if not each.group or len(each.people) >= _MIN_GROUP_TO_JUDGE):
        reasons = {
            who: why for who, why in reasons.items() if who not in panel.people or why.kind == RaterFlag.BACKWARDS
        }
        reasons |= {panel.people[rater]: why for rater, why in rater_flags(panel.ratings, panel.fit, panel.refits)}
    return [Flag(who, None, why) for who, why in reasons.items()]


def _criterion(inputs: Inputs, rows: pd.DataFrame, options: AnalysisOptions) -> Criterion:
    scale = inputs.rating_scale or (float(rows.rating.min()), float(rows.rating.max()))
    if rows.rating.nunique() == 1:
        raise InputError(f"Every rating is {rows.rating.iloc[0]:g}, so there is nothing to analyse. Check the column.")
    return Criterion(
        inputs.variable, checked_loss(options.rating_loss, *scale), scale, -1 if options.better == "low" else 1
    )


def _wrong_way(sets: Sequence[RatedSet], criterion: Criterion) -> tuple[float, tuple[bool, bool]]:
    """The mean of the points by which the worst level beats the best, and whether that is large and significant."""
    if not (curves := [each.curve for each in sets if each.curve]):
        return 0, (False, False)
    gain = -float(np.mean([curve.cost * np.ptp(curve.flaws_ms) for curve in curves]))
    refits = np.mean([np.nan_to_num(each.refit_costs, nan=each.cost) * np.ptp(each.flaws_ms) for each in curves], 0)
    least_significant = -float(special.stdtrit(len(refits) - 1, _WRONG_WAY_ALPHA)) * jackknife_error(refits)
    return gain, (gain > checked_loss(None, *criterion.rating_scale), gain > least_significant)


def _question_about_direction(gain: float, variable: Variable) -> InputError:
    return InputError(
        f"The ratings {'fall' if variable.harder_sign > 0 else 'rise'} as the {variable.label} rises, by {gain:.3g} "
        "points on average. Is a low rating the better one, as on a scale of judder? If it is, add --better low. If a "
        "high rating is better, add --better high."
    )


def _with_main_first(fits: list[RatingModel], wanted: str | None) -> list[RatingModel]:
    usable = [fit.condition for fit in fits if not fit.group]
    if wanted is not None and wanted not in usable:
        raise InputError(
            f"--main-condition names {wanted!r}, but the conditions with a model are: {', '.join(usable) or 'none'}."
        )
    return sorted(fits, key=lambda fit: (bool(fit.group), fit.condition != wanted)) if usable else []


def _score_notes(panels: Sequence[Panel], groups: set[str]) -> Iterator[Note]:
    if len(groups) > 1:
        yield from (RatingNote.LONE_GROUP(name=name) for name in sorted(groups - {each.group for each in panels}))
    for panel in panels:
        if reason := panel.fit.only_means_because:
            yield RatingNote.MEANS(whose=panel.group and f" of the group {panel.group}", reason=reason)
    everyone = panels[0]
    if not everyone.fit.only_means_because:
        if sparse := np.array(everyone.people)[np.isnan(everyone.fit.inconsistency)].tolist():
            yield RatingNote.FEW_OWN(needed=MIN_OWN_RATINGS, names=sparse)
        if (typical := everyone.stimuli.raters.median()) < _MIN_RATERS_FOR_INTERVALS:
            yield RatingNote.FEW_PER_STIMULUS(count=typical)
    if lone := (everyone.stimuli.raters == 1).sum():
        yield RatingNote.LONE_STIMULI(count=lone)
    if (count := everyone.ratings.linked_parts()[1].max() + 1) > 1:
        yield RatingNote.UNLINKED(count=count)


def _curve_notes(sets: Sequence[RatedSet], everyone: Panel, criterion: Criterion) -> Iterator[Note]:
    variable, ratings = criterion.variable, everyone.ratings
    if misfits := [each.label for each in sets if each.misfits]:
        yield RatingNote.MISFIT(count=len(misfits), names="; ".join(misfits[:_MAX_NAMED]), variable=variable)
    if moved := [each for each in sets if not math.isnan(each.by_equal_weights)]:
        example = {"name": moved[0].label, "other": moved[0].by_equal_weights}
        yield RatingNote.WEIGHTS_MATTER(count=len(moved), **example, variable=variable)
    if len({each.best_level for each in sets if each.curve}) > 1:
        yield RatingNote.OTHER_BEST(variable=variable)
    if unchecked := sum(len(each.stimuli) == 2 for each in sets if not each.group):
        yield RatingNote.TWO_LEVELS(count=unchecked, variable=variable)
    shares = [
        mean_by(ratings.stimulus, 1.0 * (ratings.values == end), ratings.stimuli) for end in criterion.rating_scale
    ]
    at_ends = ((np.maximum(*shares) > _AT_END_SHARE) & (everyone.stimuli.n >= MIN_OWN_RATINGS)).sum()
    if at_ends and len(np.unique(ratings.values)) >= _MIN_SCALE_POINTS:
        yield RatingNote.AT_ENDS(count=at_ends)
