"""Panels of raters, made without the product's simulation. Each rater places the scale's steps in their own way."""

import numpy as np
import pandas as pd

from analysis.pipeline import AnalysisOptions
from analysis.ratings.pipeline import analyse_ratings
from analysis.reading.inputs import read_inputs
from analysis.reading.options import ReadOptions

RATES_HZ = (24, 30, 40, 60, 120)
COSTS = {"slow": 0.035, "walk": 0.05, "pan": 0.065}
"""The points that each clip loses for a millisecond of frame time."""


def panel(seed, raters=15, *, costs=COSTS, rates_hz=RATES_HZ, repeats=1, share=1.0, curve=lambda gap_ms: gap_ms):
    """Awkward ratings from 1 to 5. Each rater sees `share` of the stimuli."""
    random, gaps_ms = np.random.default_rng(seed), 1000 / np.array(rates_hz) - 1000 / max(rates_hz)

    def own(sd, clips=1, rates=1, showings=1):
        return random.normal(0, sd, (raters, clips, rates, showings))

    cost = np.array([*costs.values()])[:, None, None] * np.exp(own(0.2) + own(0.1, len(costs))) + own(0.008)
    quality = 4.1 - cost * curve(gaps_ms)[:, None] + own(0.2, len(costs))
    noise = 0.5 * np.exp(own(0.3)) * own(1, len(costs), len(rates_hz), repeats)
    seen = 3 + np.exp(own(0.2)) * (quality - 3) + own(0.35) + noise
    ratings = 1 + sum(seen > step + own(0.12) for step in (1.5, 2.5, 3.5, 4.5))
    is_missed = random.random(seen.shape) < random.uniform(0, 0.06, (raters, 1, 1, 1))
    ratings = np.where(is_missed, random.integers(1, 6, seen.shape), ratings)
    names = [f"R{number:02}" for number in range(raters)], costs, rates_hz, range(repeats)
    index = pd.MultiIndex.from_product(names, names=["participant", "clip", "frame_rate_hz", "repeat"])
    table = pd.Series(ratings.ravel(), index, name="rating").reset_index().drop(columns="repeat")
    return table[np.repeat(random.random(len(table) // repeats) < share, repeats)].reset_index(drop=True)


def true_thresholds_hz(ratings, loss):
    """Where the mean rating of very many people has lost so much. The means are only joined, and no curve is fitted."""
    means = ratings.groupby(["clip", "frame_rate_hz"]).rating.mean().unstack()
    return {clip: 1000 / np.interp(own.iloc[-1] - loss, own, 1000 / own.index) for clip, own in means.iterrows()}


def analysed(table, folder, reading=None, **options):
    table.to_csv(folder / "given.csv", index=False)
    return analyse_ratings(
        read_inputs([folder / "given.csv"], ReadOptions(**reading or {})), AnalysisOptions(**options)
    )


def by_effect(results):
    return {test.effect: test for test, _ in results.tests}
