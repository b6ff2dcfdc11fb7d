"""Tables from people who differ in their slopes, favour one showing, miss trials and change between sessions."""

import random

import numpy as np
import pandas as pd
from scipy import stats

from experiment.sets import THESIS_SETS
from experiment.simulation.awkward import Quirks
from tests.analysis.tables import published_hz

NINE_SETS = [THESIS_SETS[label].cell[:2] for label in "GHIDEFABC"]


def true_thresholds(seed, people=10, surface=published_hz, *, shifts_hz=(0,), sessions=1, cells=NINE_SETS):
    """Each of `shifts_hz` is a condition, whose effect differs by 1.5 Hz between people. Age has no effect."""
    rows = []
    for person in range(people):
        draw = random.Random(f"{seed} {person}")
        level, age = draw.gauss(0, 1), round(18 + draw.expovariate(1 / 15))
        own_hz = [shift_hz + draw.gauss(0, 1.5 / 2**0.5) * (len(shifts_hz) > 1) for shift_hz in shifts_hz]
        for session in range(1, sessions + 1):
            quirks = Quirks.draw(random.Random(f"quirks {seed} {person}"), session)
            rows += [
                (
                    f"P{person:04d}",
                    session,
                    f"c{n}",
                    age,
                    *cell,
                    surface(*cell) + 4 * (level + quirks.shift_in_sds(*cell)) + hz,
                )
                for n, hz in enumerate(own_hz)
                for cell in cells
            ]
    names = ["participant", "session", "condition", "age", "speed_deg_s", "exposure_ms", "threshold_hz"]
    return pd.DataFrame(rows, columns=names)


def measured(seed, *arguments, lost_share=0.03, **options):
    """Some people are measured twice as precisely as others, and a few thresholds are lost."""
    table, draw = true_thresholds(seed, *arguments, **options), np.random.default_rng(seed)
    noise_hz = draw.uniform(0.9, 1.8, table.participant.nunique())[pd.factorize(table.participant)[0]]
    table["threshold_hz"] = (table.threshold_hz + draw.normal(0, noise_hz)).round(2)
    return table[draw.random(len(table)) >= lost_share].reset_index(drop=True)


def as_analysed(table, ceiling_hz=np.inf, groups=1):
    """With the columns that the analysis holds. Thresholds above the ceiling are only bounds."""
    is_above = table.threshold_hz > ceiling_hz
    found = table.threshold_hz.mask(is_above)
    return table.assign(
        threshold=found,
        unpooled=found,
        at_least=np.where(is_above, ceiling_hz, np.nan),
        at_most=np.nan,
        support="",
        shutter_deg=table.get("shutter_deg", 0.0),
        group=[f"g{int(name[1:]) % groups}" for name in table.participant],
    )


def choices(seed, jnd_ms, *, people=8, trials=80, order_bias=lambda speed: 0.5, miss_rate=0.0, reference_hz=144):
    """Constant stimuli at two speeds, from the literal signal-detection model. `key` is empty for a missed trial."""
    draw = np.random.default_rng(seed)
    table = pd.DataFrame(
        [(f"p{n}", speed, 5) for n in range(people) for speed in (10, 30) for _ in range(trials)],
        columns=["participant", "speed_deg_s", "exposure_ms"],
    )
    gaps_ms, is_second = jnd_ms * draw.choice([0.4, 0.8, 1.3, 2, 3], len(table)), draw.random(len(table)) < 0.5
    evidence = 0.6745 * gaps_ms / jnd_ms * np.where(is_second, 1, -1) + draw.normal(0, 1, len(table))
    says_second = (evidence + stats.norm.ppf(table.speed_deg_s.map(order_bias)) > 0) != (draw.random(len(table)) < 0.02)
    is_missed = draw.random(len(table)) < miss_rate
    return table.assign(
        frame_rate_hz=(1000 / (1000 / reference_hz + gaps_ms)).round(2),
        reference_hz=reference_hz,
        reference_is=np.where(is_second, "second", "first"),
        key=np.where(is_missed, "", np.where(says_second, "j", "f")),
        seconds=np.where(is_missed, np.nan, draw.lognormal(0, 0.3, len(table)).round(3)),
        correct=((says_second == is_second) & ~is_missed).astype(int),
    )
