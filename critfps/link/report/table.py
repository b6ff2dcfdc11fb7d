"""Each variant's results as a row of numbers, and link.csv."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from critfps.common.tables.writing import csv_text
from critfps.link.network.side_traffic import FORCE_HZ
from critfps.link.simulation.comparison import VariantComparison, VariantResult
from critfps.link.simulation.intervals import johnson_interval
from critfps.link.simulation.metrics import RunMetrics, psnr_db

_FORMAT_VERSION = 1

COLUMNS = {
    "sent_hz": ("sent frames (Hz)", ".1f"),
    "kbit_s": ("coded video (kbit/s)", ".0f"),
    "delay_mean_ms": ("mean delay (ms)", ".1f"),
    "delay_mean_low_ms": ("  its 95% interval, from", ".1f"),
    "delay_mean_high_ms": ("  its 95% interval, to", ".1f"),
    "delay_sd_ms": ("SD of the delay (ms)", ".1f"),
    "delay_p95_ms": ("95th percentile (ms)", ".1f"),
    "delay_max_ms": ("longest delay (ms)", ".1f"),
    "psnr_db": ("PSNR (dB)", ".1f"),
    "shown_psnr_db": ("PSNR of the shown frames alone (dB)", ".1f"),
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
# In link.csv these follow `format_version`, so that the other columns have the same places in every file of the format.
_APPENDED_COLUMNS = ("runs", "delay_mean_low_ms", "delay_mean_high_ms", "shown_psnr_db")


def result_row(result: VariantResult, comparison: VariantComparison) -> dict[str, float]:
    """The figures of all runs together. NaN stands for what was not measured."""
    row = pooled_metrics(result.runs) | {"runs": len(result.runs)}
    low_ms = high_ms = math.nan
    # Events that were never seen have no delay, so the mean of the others is no estimate of the true one.
    if len(result.runs) > 1 and math.isfinite(comparison.probe_shortfall_s) and not result.missed_count:
        low_ms, high_ms = johnson_interval([1000 * float(np.mean(each.delays_s)) for each in result.runs])
        high_ms += 1000 * comparison.probe_shortfall_s
    return row | {"delay_mean_low_ms": low_ms, "delay_mean_high_ms": high_ms}


def pooled_metrics(runs: Sequence[RunMetrics]) -> dict[str, float]:
    """The events of all runs are pooled, the longest delays are the longest of any run, and the rest are means."""
    delays_ms = pooled_delays_ms(runs)
    seen, rows = len(delays_ms), [_rates_and_shares(each) for each in runs]
    delays_ms = delays_ms if seen else np.array([math.nan])
    row = {
        "delay_mean_ms": float(delays_ms.mean()),
        "delay_sd_ms": float(delays_ms.std(ddof=1)) if seen > 1 else math.nan,
        "delay_p95_ms": float(np.percentile(delays_ms, 95)),
        "delay_max_ms": float(delays_ms.max()),
        "events_seen": seen,
        "events_missed": sum(each.missed_count for each in runs),
    }
    for name in rows[0]:
        values = [each[name] for each in rows if not math.isnan(each[name])] or [math.nan]
        row[name] = max(values) if name in ("force_max_ms", "audio_max_ms") else float(np.mean(values))
    return row


def pooled_delays_ms(runs: Sequence[RunMetrics]) -> NDArray[np.float64]:
    return np.concatenate([1000 * np.asarray(each.delays_s) for each in runs])


def delay_components_ms(result: VariantResult) -> list[float]:
    """The mean time that an event spent in each of `DELAY_COMPONENTS`."""
    sums_s = np.sum([each.component_sums_s for each in result.runs], axis=0)
    seen = sum(len(each.delays_s) for each in result.runs)
    return [1000 * max(0.0, each_s) / (seen or math.nan) for each_s in sums_s.tolist()]


def _rates_and_shares(metrics: RunMetrics) -> dict[str, float]:
    row = {
        "sent_hz": metrics.sent_frames.per_second,
        "kbit_s": metrics.coded_bits.per_second / 1000,
        "psnr_db": psnr_db(metrics.mse),
        "shown_psnr_db": psnr_db(metrics.shown_mse),
        "below_critical_share": metrics.below_critical_s.per_second,
        "shown_hz": metrics.shown_frames.per_second,
        "link_kbit_s": metrics.delivered_bits.per_second / 1000,
        "region_psnr_db": psnr_db(metrics.region_mse),
        "force_sent_share": (metrics.side_sent_counts["force"] or math.nan) / math.ceil(metrics.duration_s * FORCE_HZ),
    }
    for stream, delays_s in metrics.side_delays_s.items():
        row[f"{stream}_mean_ms"], row[f"{stream}_max_ms"] = 1000 * delays_s.value, 1000 * delays_s.largest
        row[f"{stream}_lost_share"] = 1 - delays_s.weight / (metrics.side_sent_counts[stream] or math.nan)
    return row


def format_value(value: float, style: str) -> str:
    return "none" if math.isnan(value) else format(value, style)


def table_rows(comparison: VariantComparison) -> list[list[str]]:
    """A row for each quantity that was measured: its title, then its value in each variant."""
    columns = [result_row(result, comparison) for result in comparison.results]
    return [
        [title, *(format_value(column[name], style) for column in columns)]
        for name, (title, style) in COLUMNS.items()
        if not all(math.isnan(column[name]) for column in columns)
    ]


def link_csv(comparison: VariantComparison) -> str:
    origin = ("simulated", comparison.viewing.model.source, comparison.scenario.seed, _FORMAT_VERSION)
    first_columns, rows = [name for name in COLUMNS if name not in _APPENDED_COLUMNS], []
    for result in comparison.results:
        row = result_row(result, comparison)
        first, appended = (map(row.get, names) for names in (first_columns, _APPENDED_COLUMNS))
        rows.append((result.name, result.variant.mode, *first, *origin, *appended))
    columns = (
        "variant",
        "mode",
        *first_columns,
        "source",
        "model_source",
        "seed",
        "format_version",
        *_APPENDED_COLUMNS,
    )
    return csv_text(columns, rows, decimals=4)
