"""The whole analysis of ratings, between `reading` and `report`."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

import pandas as pd

from analysis.pipeline import (
    AnalysisOptions,
    clock_notes,
    close_level_notes,
    named_exclusions,
    provenance_of,
    without_flagged,
)
from analysis.ratings.cautions import check_direction, curve_notes, score_notes
from analysis.ratings.effects import rating_tests
from analysis.ratings.models import RatingModel, fit_rating_model
from analysis.ratings.notes import RatingNote
from analysis.ratings.panel import Panel
from analysis.ratings.rated_sets import Criterion, RatedSet, checked_loss, rated_sets
from analysis.ratings.raters import odd_raters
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

_POINTS = Scale("points")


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
    flags = [*data_quality_flags(inputs), *odd_raters(panels)]
    if options.exclude_flagged and flags:
        exclusions, inputs = exclusions + flags, without_flagged(inputs, flags)
        panels = _panels(rows := _counted(inputs), inputs.conditions)
    sets: list[RatedSet] = []
    for done, panel in enumerate(panels, start=1):
        sets += rated_sets(panel, criterion)
        advance(done, len(panels))
    wrong_way = check_direction([each for each in sets if not each.group], criterion, options.better)
    provenance = provenance_of(inputs, options)
    by_model = groupby(sets if inputs.variable == FRAME_RATE else [], lambda each: (each.group, each.condition))
    fits = [fit for _, own in by_model if (fit := fit_rating_model(list(own), criterion, source, provenance))]
    notes = [
        *([wrong_way] if wrong_way else []),
        *score_notes(panels, {*rows.group}),
        *curve_notes(sets, panels[0], criterion),
        *inputs.notes,
        *([] if inputs.rating_scale else [RatingNote.SCALE_UNSTATED(scale=criterion.rating_scale)]),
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


def _criterion(inputs: Inputs, rows: pd.DataFrame, options: AnalysisOptions) -> Criterion:
    scale = inputs.rating_scale or (float(rows.rating.min()), float(rows.rating.max()))
    if rows.rating.nunique() == 1:
        raise InputError(f"Every rating is {rows.rating.iloc[0]:g}, so there is nothing to analyse. Check the column.")
    return Criterion(
        inputs.variable, checked_loss(options.rating_loss, *scale), scale, -1 if options.better == "low" else 1
    )


def _with_main_first(fits: list[RatingModel], wanted: str | None) -> list[RatingModel]:
    usable = [fit.condition for fit in fits if not fit.group]
    if wanted is not None and wanted not in usable:
        raise InputError(
            f"--main-condition names {wanted!r}, but the conditions with a model are: {', '.join(usable) or 'none'}."
        )
    return sorted(fits, key=lambda fit: (bool(fit.group), fit.condition != wanted)) if usable else []
