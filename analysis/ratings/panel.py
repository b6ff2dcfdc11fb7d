"""The scores and raters of one panel: everyone, or one group."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from analysis.common.schema import CELL
from analysis.ratings.scores import Ratings, Scores, fit_scores, half_intervals, jackknife_scores
from stimuli.luminance import Floats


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
        ranks = {name: rank for rank, name in enumerate(sorted(sorted({*rows.set}), key=_natural_order))}
        rows = rows.assign(place=rows.condition.map(conditions.index), rank=rows.set.map(ranks))
        by_stimulus = rows.groupby(["place", "rank", "level"])
        ratings = Ratings.of(person, by_stimulus.ngroup().to_numpy(), rows.rating.to_numpy())
        fit = fit_scores(ratings)
        half = half_intervals(ratings, fit)
        stimuli = (
            by_stimulus[["set", "condition", "frame_rate_hz", *CELL]]
            .first()
            .join(by_stimulus.rating.agg(n="size", mean="mean"))
        )
        scores = {"score": fit.score, "score_low": fit.score - half, "score_high": fit.score + half}
        stimuli = stimuli.reset_index().assign(group=group, raters=ratings.raters_of_stimuli, **scores)
        return cls(group, list(people), ratings, fit, stimuli)

    @cached_property
    def refits(self) -> Floats:
        return jackknife_scores(self.ratings, self.fit)


def _natural_order(name: str) -> list[str | float]:
    """So that 5 deg/s comes before 10 deg/s."""
    return [float(part) if place % 2 else part for place, part in enumerate(re.split(r"(\d+(?:\.\d+)?)", name))]
