"""Generated threshold tables, and ways to analyse them."""

import csv

import numpy as np
import pandas as pd

from analysis.pipeline import AnalysisOptions, analyse
from analysis.reading.inputs import read_inputs
from analysis.reading.options import ReadOptions
from analysis.thresholds.yes_no import fit_yes_no
from experiment.sets import THESIS_SETS
from experiment.variables.frame_rate import FRAME_RATE


def published_hz(speed_deg_s, exposure_ms, *_):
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


def staircase(threshold_hz, draw, *, start_hz=20.0, up=1.0, spread_hz=3, reversals=16, swapped=False, ratio=False):
    """Rows of rate and answer, and the mean of the last twelve reversals. `up` scales the steps upwards."""
    rows, turns_hz, rate_hz = [], [], start_hz
    while len(turns_hz) < reversals and len(rows) < 90:
        jerky = (rate_hz + draw.normal(0, spread_hz) < threshold_hz) != swapped
        turns_hz += [rate_hz] * bool(rows and rows[-1][1] != ("jerky" if jerky else "smooth"))
        rows.append((rate_hz, "jerky" if jerky else "smooth"))
        step = (10 if len(turns_hz) < 4 else 2) * (up if jerky else -1)
        rate_hz = float(np.clip(round(rate_hz * 1.03**step, 9) if ratio else rate_hz + step, 10, 90))
    return pd.DataFrame(rows, columns=["frame_rate_hz", "response"]), np.mean(turns_hz[-12:] or [np.nan])


def of_set_e(*tracks, participant="P1"):
    return pd.concat(tracks, ignore_index=True).assign(participant=participant, speed_deg_s=24.2, exposure_ms=15)


def results_of(*paths, **options):
    return analyse(read_inputs(paths, ReadOptions()), AnalysisOptions(**options))


def analysed(tmp_path, table, reading=None, **options):
    table.to_csv(tmp_path / "input.csv", index=False)
    return analyse(read_inputs([tmp_path / "input.csv"], reading or ReadOptions()), AnalysisOptions(**options))


def outcome_of(results, title):
    return next((outcome, pairs) for outcome, pairs in results.tests if outcome.title == title)


def csv_rows(path):
    return list(csv.DictReader(path.read_text("utf-8-sig").splitlines()))


def fit_psychometric(rates_hz, jerky):
    return fit_yes_no([(np.asarray(rates_hz), np.asarray(jerky), np.ones(len(jerky), int))], FRAME_RATE)[0]


def read_table(tmp_path, table, **options):
    table.to_csv(tmp_path / "table.csv", index=False)
    return read_inputs([tmp_path / "table.csv"], ReadOptions(**options))


def censored(seed, ceiling_hz, surface=published_hz, *, people=10, conditions=1, groups=1, shift_hz=0):
    """Thresholds as the analysis holds them. Those above the ceiling are only bounds."""
    draw, cells = np.random.default_rng(seed), [THESIS_SETS[label].cell[:2] for label in "GHIDEFABC"]
    rows = (
        pd.DataFrame(
            (
                f"P{person:03d}",
                str(condition),
                str(person % groups),
                *cell,
                surface(*cell) + level_hz + shift_hz * condition,
            )
            for person, level_hz in enumerate(draw.normal(0, 4, people))
            for condition in range(conditions)
            for cell in cells
        )
        .set_axis(["participant", "condition", "group", "speed_deg_s", "exposure_ms", "true_hz"], axis=1)
        .assign(shutter_deg=0.0)
    )
    values_hz = (rows.pop("true_hz") + draw.normal(0, 1.2, len(rows))).round(2)
    is_above = values_hz > ceiling_hz
    return rows.assign(
        threshold=values_hz.mask(is_above), at_least=np.where(is_above, ceiling_hz, np.nan), at_most=np.nan
    )


def with_signs(table, ceiling_hz):
    return table.assign(threshold_hz=[f">{ceiling_hz}" if hz > ceiling_hz else hz for hz in table.threshold_hz])
