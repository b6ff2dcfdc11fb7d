"""What the analyst should know before relying on the scores and the thresholds."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import special

from analysis.ratings.notes import RatingNote
from analysis.ratings.panel import Panel
from analysis.ratings.rated_sets import Criterion, RatedSet, checked_loss
from analysis.ratings.scores import MIN_OWN_RATINGS, mean_by
from analysis.stats.jackknife import jackknife_error
from critfps import InputError
from critfps.common.notes import Note

_MAX_NAMED = 12  # sets in a note
_WRONG_WAY_ALPHA = 0.01  # one-sided
_MIN_RATERS_FOR_INTERVALS = 10  # annex E's use the normal distribution. With ten raters they are 18% too narrow.
_AT_END_SHARE = 0.5  # of a stimulus's ratings. From there on, the end of the scale moves a threshold by about 5%.
_MIN_SCALE_POINTS = 4  # on a shorter scale, most ratings are at an end anyway


def check_direction(sets: Sequence[RatedSet], criterion: Criterion, better: str | None) -> Note | None:
    """A note if the worst levels may be rated best. If they clearly are, ask, unless `better` has the answer."""
    if not (curves := [each.curve for each in sets if each.curve]):
        return None
    gain = -np.mean([curve.cost * np.ptp(curve.flaws_ms) for curve in curves])
    refits = np.mean([np.nan_to_num(each.refit_costs, nan=each.cost) * np.ptp(each.flaws_ms) for each in curves], 0)
    is_large = gain > checked_loss(None, *criterion.rating_scale)
    is_significant = gain > -special.stdtrit(len(refits) - 1, _WRONG_WAY_ALPHA) * jackknife_error(refits)
    if is_large and is_significant and better is None:
        raise InputError(
            f"The ratings {'fall' if criterion.variable.harder_sign > 0 else 'rise'} as the {criterion.variable.label} "
            f"rises, by {gain:.3g} points on average. Is a low rating the better one, as on a scale of judder? If it "
            "is, add --better low. If a high rating is better, add --better high."
        )
    return RatingNote.AGAINST_DIRECTION(better=better or "high", gain=gain) if is_large or is_significant else None


def score_notes(panels: Sequence[Panel], groups: set[str]) -> Iterator[Note]:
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


def curve_notes(sets: Sequence[RatedSet], everyone: Panel, criterion: Criterion) -> Iterator[Note]:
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
