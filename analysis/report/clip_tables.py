"""The rows of clips.csv and offsets.csv, and the savings in ratings.csv."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import pandas as pd

from analysis.clips.pipeline import ClipFindings
from analysis.clips.shown import savings_at
from analysis.common.schema import FACTORS
from analysis.pipeline import AnalysisResults
from analysis.ratings.pipeline import RatingResults
from analysis.report.tables import table_text
from analysis.stats.means import censored_set_means
from experiment.study.set_settings import SPEED_PERCENTILE
from experiment.variables.frame_rate import FRAME_RATE

Results = AnalysisResults | RatingResults

SPEED_SUMMARY = f"{SPEED_PERCENTILE}th percentile"
_CLIP_COLUMNS = (
    *("set", "file", "capture_hz", "exposure_ms", "speed_deg_s", "speed_is", "median_speed_deg_s", "predicted_hz"),
    *("extrapolated", "model", "n", "bounds", "mean_hz", "low_hz", "high_hz", "at_least_hz", "at_most_hz", *FACTORS),
)
_OFFSET_COLUMNS = (
    *("set", "satisfies", "share", "against_hz", "viewers"),
    *("offset_hz", "low_hz", "high_hz", "at_least_hz", "at_most_hz"),
    *("use_offset_hz", "mean_rate_hz", "frames_saved", "bits_saved", "command", *FACTORS),
)


def _with_side(row: dict[Any, Any], column: str, value: float, side: int) -> dict[str, Any]:
    """A bound stands in a column of its own, as in thresholds.csv."""
    return row | {{0: column, 1: "at_least_hz", -1: "at_most_hz"}[side]: value}


def clip_rows(results: Results, found: ClipFindings) -> list[dict[str, Any]]:
    """Each clip's facts, with its mean threshold in each condition and group if it has constant rates."""
    rows = pd.concat(results.inputs.tables).drop_duplicates("clip").sort_values("clip")
    facts = {}
    for row in rows.to_dict("records"):
        facts[row["clip"]] = {"set": row["clip"], **{name: row[name] for name in ("speed_deg_s", "exposure_ms")}}
        if clip := found.shown.get(row["clip"]):
            facts[clip.label] |= {
                "file": clip.file,
                "capture_hz": clip.measured.capture_hz,
                "speed_is": "given" if clip.has_given_speed else SPEED_SUMMARY,
                "median_speed_deg_s": clip.measured.content.median_speed_deg_s,
                "predicted_hz": clip.measured.predicted_hz,
                "extrapolated": clip.measured.is_extrapolated,
                "model": clip.study.skipper.model,
            }
    if isinstance(results, RatingResults) or results.inputs.variable != FRAME_RATE:
        return list(facts.values())
    means = [
        _with_side(
            {**row, **facts[row["clip"]], "low_hz": row["low"], "high_hz": row["high"]},
            "mean_hz",
            row["threshold"],
            int(row["side"]),
        )
        for row in censored_set_means(results.thresholds).to_dict("records")
    ]
    rest = [row for label, row in facts.items() if label not in {each["set"] for each in means}]
    return sorted(means + rest, key=lambda row: row["set"])


def with_savings(stimuli: pd.DataFrame, found: ClipFindings) -> pd.DataFrame:
    """A panel's table of scores, with `frames_saved` and `bits_saved`."""
    savings = [
        savings_at([found.shown[label].measured] if label in found.shown else [], level)[:2]
        for label, level in zip(stimuli.set, stimuli.level, strict=True)
    ]
    return stimuli.join(pd.DataFrame(savings, stimuli.index, ["frames_saved", "bits_saved"]))


def csv_tables(results: Results, found: ClipFindings) -> dict[str, str]:
    table = partial(table_text, results.source, str)
    offsets = {"offsets.csv": table(_OFFSET_COLUMNS, (), _offset_rows(found))} if found.advices else {}
    return {"clips.csv": table(_CLIP_COLUMNS, (), clip_rows(results, found)), **offsets}


def _offset_rows(found: ClipFindings) -> Iterator[dict[str, Any]]:
    for each in found.advices:
        row = vars(each) | each.estimate._asdict() | each.savings._asdict() | {"set": each.clip, "offset_hz": None}
        row["command"] = found.skip_command(each)
        yield _with_side(row, "offset_hz", each.estimate.offset_hz, each.side)
