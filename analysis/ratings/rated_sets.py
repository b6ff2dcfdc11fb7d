"""Each set's threshold, from a panel's scores."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import nan

import pandas as pd

from analysis.common.schema import cell_of
from analysis.ratings.curves import RatingCurve
from analysis.ratings.notes import NoLevel
from analysis.ratings.panel import Panel
from analysis.stats.cell_means import adjusted_means
from critfps import InputError
from critfps.common.notes import Note
from critfps.model.tasks import USUAL_LOSS_SHARE
from experiment.sets import Cell
from experiment.variables.variable import FlawScale, Variable
from stimuli.luminance import Floats

_SAME_FLAW = 0.01  # as a share. Data with no noise have an interval of no width.


@dataclass(frozen=True)
class Criterion:
    """What a threshold is: the level that loses so many points."""

    variable: Variable
    loss: float
    rating_scale: tuple[float, float]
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
    """The rows of the panel's table that its line uses, with the best level first."""
    people: frozenset[int]
    """The panel's numbers of those who rated it."""
    curve: RatingCurve | None = None
    threshold: float = nan
    low: float = nan
    high: float = nan
    bound: float = nan
    """The worst level shown, if the threshold lies beyond it."""
    by_scores: float = nan
    """The threshold without the line, read between the scores themselves."""
    misfits: bool = False
    by_equal_weights: float = nan
    """The threshold with the raters' biases removed and their weights equal, if that lies outside the interval."""
    reason: Note | None = None

    @property
    def label(self) -> str:
        return " / ".join(filter(None, [self.name, self.condition, self.group]))

    @property
    def best_estimate(self) -> float:
        return self.by_scores if self.misfits else self.threshold

    @property
    def best_level(self) -> float:
        return float(self.stimuli.level.iloc[0])

    def flaw_scale(self, variable: Variable) -> FlawScale:
        return variable.flaw_scale(self.stimuli.level.to_numpy(), self.stimuli.frame_rate_hz.to_numpy())


def rated_sets(panel: Panel, criterion: Criterion) -> Iterator[RatedSet]:
    variable, counts = criterion.variable, panel.ratings.counts
    equally_weighted = adjusted_means(panel.ratings.stimulus, panel.ratings.rater, panel.ratings.values)
    for _, ascending in panel.stimuli.groupby(["place", "set"], sort=False):
        own = ascending.iloc[:: -variable.harder_sign]
        # One stray row must not become the best level, or count as much as a whole panel's score.
        if (is_shared := own.raters > 1).sum() >= max(2, len(own) / 2):
            own = own[is_shared]
        first, places = own.iloc[0], own.index.to_numpy()
        rated = RatedSet(
            name=first["set"],
            condition=first.condition,
            group=panel.group,
            cell=cell_of(first.to_dict()),
            stimuli=own,
            people=frozenset(counts[places].indices.tolist()),
        )
        if len(own) == 1:
            yield replace(rated, reason=NoLevel.ONE_LEVEL(variable=variable, level=rated.best_level))
            continue
        # The slope rests mostly on those who rated the two ends, and a jackknife has no more df than refits.
        df = min(len(rated.people), int(own.raters.iloc[[0, -1]].sum()), len(panel.refits)) - 1
        signed = criterion.sign * panel.fit.score[places], criterion.sign * panel.refits[:, places]
        curve = RatingCurve(rated.flaw_scale(variable).flaw_ms(own.level.to_numpy()), *signed, df)
        yield _with_curve(rated, curve, criterion.sign * equally_weighted[places], criterion)


def _with_curve(rated: RatedSet, curve: RatingCurve, equally_weighted: Floats, criterion: Criterion) -> RatedSet:
    variable, loss, level_at = criterion.variable, criterion.loss, rated.flaw_scale(criterion.variable).level
    (least_ms, most_ms), worst_ms = curve.interval_ms(loss), float(curve.flaws_ms[-1])
    if is_beyond := math.isnan(threshold := level_at(curve.threshold_ms(loss))):
        # Nothing is known beyond the levels shown, so the interval only says how far into them it reaches.
        least_ms, most_ms = min(least_ms, worst_ms), math.inf
    check_ms = curve.flaw_at_ms(loss, replace(curve, scores=equally_weighted).cost)
    is_outside = check_ms < (1 - _SAME_FLAW) * least_ms or check_ms > (1 + _SAME_FLAW) * most_ms
    rated = replace(
        rated,
        curve=curve,
        threshold=threshold,
        by_scores=level_at(curve.flaw_by_scores_ms(loss, curve.scores)),
        misfits=curve.misfits(loss),
        by_equal_weights=level_at(min(check_ms, worst_ms)) if is_outside else nan,
    )
    if is_beyond and rated.misfits and not math.isnan(rated.by_scores):
        return replace(rated, reason=NoLevel.MISFIT(variable=variable, level=rated.by_scores))
    if is_beyond:
        bound = level_at(worst_ms)
        rated = replace(rated, bound=bound, reason=NoLevel.BEYOND(variable=variable, level=bound, loss=loss))
    low, high = sorted(map(level_at, (least_ms, most_ms)))
    return rated if math.isnan(least_ms) else replace(rated, low=low, high=high)
