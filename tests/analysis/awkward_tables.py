"""Threshold tables as awkward studies give them, each with the rows that it truly holds."""

import numpy as np
import pandas as pd

from experiment.sets import THESIS_SETS
from tests.analysis.tables import published_hz

INITIALS = ["MD", "SE", "SD", "M", "N", "MW", "Max", "Min", "CI", "Sem", "AB", "JK", "LW", "RT", "CS", "TP", "EO", "YZ"]
FIXED_LEVELS_HZ = np.array([24, 30, 40, 60, 120])
MEASURES = {
    "one decimal": lambda hz, _: hz.round(1),
    "whole hertz": lambda hz, _: hz.round(),
    "steps of 5": lambda hz, _: 5 * (hz / 5).round(),
    "steps of 10": lambda hz, _: 10 * (hz / 10).round(),
    "fixed display": lambda hz, _: FIXED_LEVELS_HZ[np.searchsorted(FIXED_LEVELS_HZ, hz)].astype(float),
    "ceiling": lambda hz, draw: hz.round(1).clip(None, draw.choice([44, 48, 52])),
    "floor": lambda hz, draw: hz.round(1).clip(draw.choice([42, 46]), None),
}


def honest_values(draw, ids=None):
    """People by sets. Some studies have no noise at all, as a first try with made-up numbers has."""
    labels = list(draw.choice(["E", "AG", "ADG", "GHI", "ABCDEF", "ABCDEFGHI", "JKLMN"]))
    people = draw.choice([3, 3, 4, 6, 8, 12])
    if ids is None:
        ids = draw.permutation(INITIALS)[:people] if draw.random() < 0.5 else [f"p{n}" for n in range(people)]
    true_hz = [published_hz(*THESIS_SETS[label].cell) for label in labels] + draw.normal(0, 4, (len(ids), 1))
    noisy_hz = true_hz + draw.normal(0, draw.choice([0, 0.5, 1.2, 3]), true_hz.shape)
    return pd.DataFrame(MEASURES[draw.choice(list(MEASURES))](noisy_hz, draw), index=ids, columns=labels)


def long_form(wide):
    rows = [(who, *THESIS_SETS[label].cell[:2], hz) for who, own in wide.iterrows() for label, hz in own.items()]
    return pd.DataFrame(rows, columns=["participant", "speed_deg_s", "exposure_ms", "threshold_hz"])


def honest_table(draw):
    wide = honest_values(draw)
    return wide.rename_axis("participant").reset_index() if draw.random() < 0.5 else long_form(wide), long_form(wide)


def with_summaries(draw):
    data = honest_values(draw, [f"p{n}" for n in range(draw.integers(4, 13))])
    table, is_wide = data.copy(), draw.random() < 0.6
    if is_wide and data.shape[1] > 2 and "M" not in data and draw.random() < 0.5:
        table["M"] = data.mean(axis=1).round(1)
    names = [["Mean"], ["Mean", "SD"], ["M", "SD", "SE"], ["Average", "Median", "Min", "Max"], ["Total", "N"]]
    how = {"Mean": "mean", "M": "mean", "Average": "mean", "SD": "std", "SE": "sem", "Total": "sum", "N": "count"}
    summaries = pd.DataFrame({name: table.agg(how.get(name, name.lower())) for name in names[draw.integers(5)]}).T
    table = pd.concat([table, summaries.round(draw.integers(1, 3))][:: draw.choice([1, 1, -1])])
    return table.rename_axis("participant").reset_index() if is_wide else long_form(table), long_form(data)
