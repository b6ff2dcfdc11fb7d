"""The scores, raters and thresholds of one panel: everyone, or one group."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import nan

import pandas as pd

from analysis.common.schema import CELL, cell_of
from analysis.ratings.curves import RatingCurve
from analysis.ratings.notes import NoLevel
from analysis.ratings.scores import Ratings, Scores, fit_scores, half_intervals, jackknife_scores
from critfps import InputError
from critfps.common.notes import Note
from critfps.model.tasks import USUAL_LOSS_SHARE
from experiment.sets import Cell
from experiment.variables.variable import Variable
from stimuli.luminance import Floats


@dataclass(frozen=True)
class Criterion:
    """What a threshold is: the level that loses so many points."""

    variable: Variable
    loss: float
    scale: tuple[float, float]
    """As stated, or else the ratings' own range."""
    sign: int
    """1 if a high rating is better, and -1 if a low one is."""


def checked_loss(wanted: float | None, low: float, high: float) -> float:
    """In points of a scale with these ends. By default it is the usual share of that."""
    if wanted and wanted >= high - low:
        raise InputError(f"--rating-loss is in points, and must be less than the whole scale, {low:g} to {high:g}.")
    return wanted or float(f"{USUAL_LOSS_SHARE * (high - low):.6g}")


@dataclass(frozen=True, kw_only=True)
class RatedSet:
    """One set under one condition. Levels are in the variable's unit, and NaN where there is none."""

    name: str
    condition: str
    group: str
    cell: Cell
    stimuli: pd.DataFrame
    """Its rows of the panel's table, with the best level first."""
    raters: frozenset[int]
    curve: RatingCurve | None = None
    threshold: float = nan
    low: float = nan
    high: float = nan
    bound: float = nan
    """The worst level shown, if the threshold lies beyond it."""
    by_scores: float = nan
    """The threshold without the line, read between the scores themselves."""
    misfits: bool = False
    reason: Note | None = None

    @property
    def label(self) -> str:
        return " / ".join(filter(None, [self.name, self.condition, self.group]))

    @property
    def best_level(self) -> float:
        return float(self.stimuli.level.iloc[0])


@dataclass(frozen=True)
class Panel:
    group: str
    """Empty for everyone."""
    people: list[str]
    ratings: Ratings
    fit: Scores
    stimuli: pd.DataFrame
    """One row for each, with its `n`, `raters`, `mean`, `score`, `score_low` and `score_high`."""

    @classmethod
    def of(cls, rows: pd.DataFrame, conditions: Sequence[str], group: str = "") -> "Panel":
        person, people = pd.factorize(rows.participant, sort=True)
        by_stimulus = rows.groupby([rows.condition.map(conditions.index).rename("place"), "set", "level"])
        ratings = Ratings.of(person, by_stimulus.ngroup().to_numpy(), rows.rating.to_numpy())
        fit = fit_scores(ratings)
        half = half_intervals(ratings, fit)
        stimuli = by_stimulus[["condition", *CELL]].first().join(by_stimulus.rating.agg(n="size", mean="mean"))
        scores = {"score": fit.score, "score_low": fit.score - half, "score_high": fit.score + half}
        stimuli = stimuli.reset_index().assign(group=group, raters=ratings.raters_of_stimuli, **scores)
        return cls(group, list(people), ratings, fit, stimuli)

    @cached_property
    def refits(self) -> Floats:
        return jackknife_scores(self.ratings, self.fit)

    def rated_sets(self, criterion: Criterion) -> Iterator[RatedSet]:
        variable, counts = criterion.variable, self.ratings.counts
        for _, ascending in self.stimuli.groupby(["place", "set"]):
            own = ascending.iloc[:: -variable.harder_sign]
            first, places = own.iloc[0], own.index.to_numpy()
            rated = RatedSet(
                name=first["set"],
                condition=first.condition,
                group=self.group,
                cell=cell_of(first.to_dict()),
                stimuli=own,
                raters=frozenset(counts[places].indices.tolist()),
            )
            if len(own) == 1:
                yield replace(rated, reason=NoLevel.ONE_LEVEL(variable=variable, level=rated.best_level))
                continue
            # The slope rests mostly on those who rated the two ends.
            df = min(len(rated.raters), int(own.raters.iloc[[0, -1]].sum()), len(self.refits)) - 1
            signed = criterion.sign * self.fit.score[places], criterion.sign * self.refits[:, places]
            yield _with_curve(rated, RatingCurve(variable.flaw_ms(own.level.to_numpy()), *signed, df), criterion)


def _with_curve(rated: RatedSet, curve: RatingCurve, criterion: Criterion) -> RatedSet:
    loss, level_at = criterion.loss, criterion.variable.level_with_flaw
    flaw_ms, worst_ms = curve.flaw_at_ms(loss, curve.cost), float(curve.flaws_ms[-1])
    most_ms, least_ms = (curve.flaw_at_ms(loss, cost) for cost in curve.cost_interval)
    if flaw_ms <= worst_ms:
        rated = replace(rated, threshold=level_at(flaw_ms))
    else:  # nothing is known beyond the levels shown, so the interval only says how far into them it reaches
        reason = NoLevel.BEYOND(variable=criterion.variable, level=level_at(worst_ms), loss=loss)
        rated = replace(rated, bound=level_at(worst_ms), reason=reason)
        most_ms, least_ms = math.inf, min(least_ms, worst_ms)
    if not math.isnan(least_ms):
        low, high = sorted(map(level_at, (least_ms, most_ms)))
        rated = replace(rated, low=low, high=high)
    return replace(rated, curve=curve, by_scores=level_at(curve.flaw_by_scores_ms(loss)), misfits=curve.misfits(loss))
