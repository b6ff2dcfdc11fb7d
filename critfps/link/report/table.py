"""Each variant's results as a row of numbers, and link.csv."""

import math

import numpy as np

from critfps.common.tables.writing import csv_text
from critfps.link.comparison import Comparison, Outcome
from critfps.link.measures import psnr_db
from critfps.link.network.side_traffic import FORCE_HZ

_FORMAT_VERSION = 1

TITLES = {
    "sent_hz": ("sent frames (Hz)", ".1f"),
    "kbit_s": ("coded video (kbit/s)", ".0f"),
    "delay_mean_ms": ("mean delay (ms)", ".1f"),
    "delay_sd_ms": ("SD of the delay (ms)", ".1f"),
    "delay_p95_ms": ("95th percentile (ms)", ".1f"),
    "delay_max_ms": ("longest delay (ms)", ".1f"),
    "psnr_db": ("PSNR (dB)", ".1f"),
    "below_critical_share": ("time below the critical rate", ".1%"),
    "shown_hz": ("shown frames (Hz)", ".1f"),
    "link_kbit_s": ("delivered, with headers (kbit/s)", ".0f"),
    "events_seen": ("events seen", ".0f"),
    "events_missed": ("events never seen", ".0f"),
    "region_psnr_db": ("PSNR in the region (dB)", ".1f"),
    "force_sent_share": ("force samples sent", ".1%"),
    "force_mean_ms": ("mean force delay (ms)", ".1f"),
    "force_max_ms": ("longest force delay (ms)", ".1f"),
    "force_lost_share": ("force samples lost", ".1%"),
    "audio_mean_ms": ("mean audio delay (ms)", ".1f"),
    "audio_max_ms": ("longest audio delay (ms)", ".1f"),
    "audio_lost_share": ("audio frames lost", ".1%"),
}
"""Each column of numbers, with its title and its format for people."""


def numbers(outcome: Outcome, comparison: Comparison) -> dict[str, float]:
    """NaN stands for what was not measured."""
    measures, scene = outcome.measures, comparison.scene
    seen = len(measures.delays_s)
    delays_ms = 1000 * np.asarray(measures.delays_s if seen else [math.nan])
    row = {
        "sent_hz": measures.sent_frames.per_second,
        "kbit_s": measures.coded_bits.per_second / 1000,
        "delay_mean_ms": float(delays_ms.mean()),
        "delay_sd_ms": float(delays_ms.std(ddof=1)) if seen > 1 else math.nan,
        "delay_p95_ms": float(np.percentile(delays_ms, 95)),
        "delay_max_ms": float(delays_ms.max()),
        "psnr_db": psnr_db(measures.squared_error),
        "below_critical_share": measures.below_s.per_second,
        "shown_hz": measures.shown_frames.per_second,
        "link_kbit_s": measures.delivered_bits.per_second / 1000,
        "events_seen": seen,
        "events_missed": len(scene.event_times_s) - seen,
        "region_psnr_db": psnr_db(measures.region_squared_error),
        "force_sent_share": (measures.side_counts["force"] or math.nan) / math.ceil(scene.duration_s * FORCE_HZ),
    }
    for stream, delays_s in measures.side_delays_s.items():
        row[f"{stream}_mean_ms"], row[f"{stream}_max_ms"] = 1000 * delays_s.value, 1000 * delays_s.largest
        row[f"{stream}_lost_share"] = 1 - delays_s.weight / (measures.side_counts[stream] or math.nan)
    return row


def readable(value: float, style: str) -> str:
    return "none" if math.isnan(value) else format(value, style)


def readable_rows(comparison: Comparison) -> list[list[str]]:
    """A row for each quantity that was measured: its title, then its value in each variant."""
    columns = [numbers(outcome, comparison) for outcome in comparison.outcomes]
    return [
        [title, *(readable(column[name], style) for column in columns)]
        for name, (title, style) in TITLES.items()
        if not all(math.isnan(column[name]) for column in columns)
    ]


def link_csv(comparison: Comparison) -> str:
    origin = ("simulated", comparison.viewing.model.source, comparison.scenario.seed, _FORMAT_VERSION)
    rows = (
        (outcome.name, outcome.variant.mode, *map(numbers(outcome, comparison).get, TITLES), *origin)
        for outcome in comparison.outcomes
    )
    return csv_text(("variant", "mode", *TITLES, "source", "model_source", "seed", "format_version"), rows, decimals=4)
