"""Flag the raters who do not rate as the others do. A flag excludes nobody."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import special

from analysis.ratings.notes import RaterFlag
from analysis.ratings.panel import Panel
from analysis.ratings.scores import MIN_OWN_RATINGS, MIN_RATERS, Ratings, Scores, mean_by
from analysis.thresholds.screening import Flag
from critfps.common.notes import Note
from stimuli.luminance import Floats

_MIN_GROUP_TO_JUDGE = 5  # so that two odd raters cannot move its median
_ALPHA = 0.01  # one-sided, for each rater
# As ratios to the median inconsistency. The least consistent of LIVE-YT-HFR's 85 raters has 1.6.
_INCONSISTENT_RATIO = 2.0
_SURELY_ABOVE_RATIO = 1.5  # the lower end of the rater's own interval must exceed this
_UNRELATED_SHARE = 0.4  # of the typical correlation
_UNRELATED_ALPHA = 0.001  # honest raters' correlations differ by more than chance, so this is stricter
_MAX_R = 1 - 1e-9


def odd_raters(panels: Sequence[Panel]) -> list[Flag]:
    """Groups may truly differ, so people are judged in their own. A scale used backwards is odd in any group."""
    reasons: dict[str, Note] = {}
    for panel in (each for each in panels if not each.group or len(each.people) >= _MIN_GROUP_TO_JUDGE):
        reasons = {
            who: why for who, why in reasons.items() if who not in panel.people or why.kind == RaterFlag.BACKWARDS
        }
        reasons |= {panel.people[rater]: why for rater, why in _reasons(panel.ratings, panel.fit, panel.refits)}
    return [Flag(who, None, why) for who, why in reasons.items()]


def _reasons(ratings: Ratings, fit: Scores, refits: Floats) -> Iterator[tuple[int, Note]]:
    """Each flagged rater's number, with the one reason that says most."""
    r, counts = _agreement(ratings, refits)
    judged = np.flatnonzero(counts >= MIN_OWN_RATINGS)
    if len(judged) < MIN_RATERS:
        return
    z, typical_r = np.arctanh(r), float(np.median(r[judged]))
    typical_sd = float(np.median(fit.inconsistency[judged]))
    # Where the stimuli do not differ, nobody follows the others, and half of all correlations are negative.
    panel_agrees = np.arctanh(typical_r) * np.sqrt((counts[judged] - 3).sum()) > -special.ndtri(_ALPHA)
    for rater in judged.tolist():
        own, z_error = ratings.values[ratings.rater == rater], (counts[rater] - 3) ** -0.5
        ratio = fit.inconsistency[rater] / typical_sd if typical_sd else 0
        least_ratio = ratio * np.sqrt(len(own) / special.chdtri(len(own) - 1, _ALPHA))
        is_below_rest = special.ndtr((z[rater] - np.arctanh(typical_r)) / z_error) < _UNRELATED_ALPHA
        p_backwards = special.ndtr(z[rater] / z_error)
        follows_at_all = 1 - p_backwards < _ALPHA
        if panel_agrees and not np.ptp(own):
            yield rater, RaterFlag.CONSTANT(count=len(own), value=own[0])
        elif panel_agrees and p_backwards < _ALPHA:
            yield rater, RaterFlag.BACKWARDS(r=r[rater])
        elif ratio > _INCONSISTENT_RATIO and least_ratio > _SURELY_ABOVE_RATIO:
            yield rater, RaterFlag.INCONSISTENT(value=fit.inconsistency[rater], ratio=ratio)
        elif panel_agrees and is_below_rest and not follows_at_all and r[rater] < _UNRELATED_SHARE * typical_r:
            yield rater, RaterFlag.UNRELATED(r=r[rater], typical=typical_r)


def _agreement(ratings: Ratings, refits: Floats) -> tuple[Floats, Floats]:
    """Each rater's correlation with the scores of the others, or 0 if there is none, and its number of ratings."""
    others = refits[ratings.rater % len(refits), ratings.stimulus]
    shared = ~np.isnan(others)
    rater, size = ratings.rater[shared], ratings.raters
    own, others = (each[shared] - mean_by(rater, each[shared], size)[rater] for each in (ratings.values, others))
    norms = np.sqrt(np.bincount(rater, own**2, size) * np.bincount(rater, others**2, size))
    r = np.bincount(rater, own * others, size) / np.maximum(norms, 1e-12)
    return r.clip(-_MAX_R, _MAX_R), np.bincount(rater, None, size).astype(float)
