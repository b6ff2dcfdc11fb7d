"""Generated threshold tables, and ways to analyse them."""

import csv

import numpy as np
import pandas as pd

from analysis.reading.inputs import read_inputs
from analysis.reading.options import ReadOptions
from analysis.results import AnalysisOptions, analyse
from experiment.study.sets import THESIS_SETS


def published_hz(speed_deg_s, exposure_ms):
    return 40.44 - 0.1532 * exposure_ms + 0.323 * speed_deg_s


def long_table(people=8, seed=0, surface=published_hz, noise_hz=1.2, labels="ABCDEFGHI"):
    draw = np.random.default_rng(seed)
    cells = [(THESIS_SETS[label].speed_deg_s, THESIS_SETS[label].exposure_ms) for label in labels]
    rows = [
        (f"P{person:02d}", *cell, round(surface(*cell) + level_hz + draw.normal(0, noise_hz), 4))
        for person, level_hz in enumerate(draw.normal(0, 4, people))
        for cell in cells
    ]
    return pd.DataFrame(rows, columns=["participant", "speed_deg_s", "exposure_ms", "threshold_hz"])


def analysed(tmp_path, table, reading=None, **options):
    table.to_csv(tmp_path / "input.csv", index=False)
    return analyse(read_inputs([tmp_path / "input.csv"], reading or ReadOptions()), AnalysisOptions(**options))


def outcome_of(results, title):
    return next((outcome, pairs) for outcome, pairs in results.tests if outcome.title == title)


def csv_rows(path):
    return list(csv.DictReader(path.read_text("utf-8-sig").splitlines()))
