"""Write an analysis's tables, model, figures and report."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import pandas as pd

from analysis.report.figures import FIGURE_NAMES, draw_figures
from analysis.report.page import render_report
from analysis.results import Results
from analysis.stats.battery import Outcome
from critfps import InputError
from critfps.files import write_text
from critfps.progress import Advance, unwatched
from experiment.storage.identifiers import TEXT_ID_PREFIX
from experiment.storage.trial_csv import csv_text

_TABLES_FORMAT_VERSION = 1
_THRESHOLD_COLUMNS = (
    *("speed_deg_s", "exposure_ms", "threshold_hz", "set", "estimator", "reason", "low_hz", "high_hz"),
    *("unpooled_hz", "support", "reversal_mean_hz", "reversals", "psychometric_hz", "psychometric_low_hz"),
    *("psychometric_high_hz", "spread_hz", "lapse_rate", "answers", "mean_response_time_s"),
    *("measured_from_deg_s", "measured_to_deg_s"),
)
_TEST_KEY = ("test", "effect", "speed_deg_s", "exposure_ms")
_TEST_COLUMNS = (
    *(*_TEST_KEY, "F", "df1", "df2", "p", "epsilon_gg", "p_gg", "mauchly_w", "mauchly_p"),
    *("partial_eta_squared", "generalized_eta_squared", "participants", "dropped"),
)
_POSTHOC_COLUMNS = (*_TEST_KEY, "level_a", "level_b", "difference_hz", "p", "t", "df")
_TABLE_NAMES = ("thresholds.csv", "sessions.csv", "tests.csv", "posthoc.csv", "effort.csv")


def require_inputs_kept(paths: Sequence[Path], folder: Path) -> None:
    outputs = [folder / name for name in _TABLE_NAMES if (folder / name).exists()]
    for path in paths:
        if path.exists() and any(path.samefile(output) for output in outputs):
            raise InputError(f"{path} is an input, and the results would overwrite it. Choose another --out folder.")


def write_outputs(results: Results, folder: Path, advance: Advance = unwatched) -> None:
    """Everything is made before anything is written, and nothing of an earlier analysis stays to mislead."""
    figures = draw_figures(results, advance)
    texts = dict(zip(_TABLE_NAMES, _tables(results), strict=True))
    texts |= {f"figures/{figure.name}.svg": figure.svg for figure in figures}
    texts["report.html"] = render_report(results, figures)
    for name in FIGURE_NAMES:
        for stale in (*folder.glob(f"figures/{name}.svg"), *folder.glob(f"figures/{name}_[0-9]*.svg")):
            stale.unlink()
    for name in ("model.json", "report.html"):
        (folder / name).unlink(missing_ok=True)
    for name, text in texts.items():
        write_text(folder / name, text)
    if results.model:
        results.model.save(folder / "model.json")


def _tables(results: Results) -> list[str]:
    def table(columns: Sequence[str], rows: Iterable[Mapping[Any, object]]) -> str:
        stamp = {"source": results.source, "format_version": _TABLES_FORMAT_VERSION}
        columns = [*columns, *stamp]
        return csv_text(columns, ([row.get(name, stamp.get(name)) for name in columns] for row in rows))

    def key(outcome: Outcome) -> dict[str, object]:
        return {name: getattr(outcome, name) for name in (*_TEST_KEY, "participants")}

    def test_rows(outcomes: Iterable[Outcome]) -> list[dict[str, object]]:
        return [
            key(each) | asdict(each.result) | {"dropped": "; ".join(each.dropped)} for each in outcomes if each.result
        ]

    doubts: dict[tuple[str, object], list[str]] = {}
    for flag in results.flags:
        doubts.setdefault((flag.participant, flag.cell), []).append(flag.doubt)

    def threshold_rows(frame: pd.DataFrame) -> Iterable[dict[Any, object]]:
        for row in frame.to_dict("records"):
            who, cell = row["participant"], (row["speed_deg_s"], row["exposure_ms"])
            flags = "; ".join(doubts.get((who, None), []) + doubts.get((who, cell), []))
            source = results.source if "+" in row["source"] else row["source"]
            yield row | {"flags": flags, "participant_text": TEXT_ID_PREFIX + who, "source": source}

    extras = ("flags", "participant_text")
    return [
        table(
            ("participant", *_THRESHOLD_COLUMNS, "sessions", "beyond_camera", *extras),
            threshold_rows(results.thresholds),
        ),
        table(("participant", "session", *_THRESHOLD_COLUMNS, *extras), threshold_rows(results.by_session)),
        table(_TEST_COLUMNS, test_rows(outcome for outcome, _ in results.tests)),
        table(_POSTHOC_COLUMNS, (key(outcome) | asdict(pair) for outcome, pairs in results.tests for pair in pairs)),
        table(_TEST_COLUMNS, test_rows(results.effort)),
    ]
