"""Write an analysis's tables, model, figures and report."""

import contextlib
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import pandas as pd

import critfps
from analysis.common.schema import CELL, UNKNOWN, WRITTEN_FIRST, WRITTEN_LAST, WRITTEN_ONLY, column_in_files, is_bound
from analysis.models import ModelFit
from analysis.pipeline import AnalysisResults
from analysis.report.figures import FIGURE_NAMES, draw_figures
from analysis.report.page import render_report
from analysis.stats.thesis_tests import EffectTest
from analysis.thresholds.screening import flags_by_row
from critfps import InputError
from critfps.common.files import unguarded
from critfps.common.outputs import Outputs
from critfps.common.progress import Advance, no_advance
from critfps.common.scratch import clear_abandoned
from critfps.common.tables.writing import csv_text
from critfps.model.plane import model_json
from experiment.storage.identifiers import TEXT_ID_PREFIX, file_label

_TABLES_FORMAT_VERSION = 3
_TEST_KEY = ("test", "effect", "speed_deg_s", "exposure_ms")
_TEST_COLUMNS = (
    *(*_TEST_KEY, "F", "df1", "df2", "p", "epsilon_gg", "p_gg", "mauchly_w", "mauchly_p"),
    *("partial_eta_squared", "generalized_eta_squared", "participants", "dropped"),
)
_POSTHOC_COLUMNS = (*_TEST_KEY, "level_a", "level_b", "difference", "p", "t", "df")
_VERDICT_COLUMNS = ("number", "hypothesis", "verdict", "explanation", "test", "effect", "F", "df1", "df2", "p")
_TABLE_NAMES = ("thresholds.csv", "sessions.csv", "tests.csv", "posthoc.csv", "effort.csv", "verdicts.csv")
# Windows reserves the names of its devices.
_PLAIN_NAME = re.compile(r"(?!(con|prn|aux|nul|com\d|lpt\d)$)[a-z0-9][a-z0-9_-]{0,60}", re.I | re.A)


def files_to_replace(folder: Path) -> list[Path]:
    """What every analysis writes, and the figures and models of an earlier one."""
    clear_abandoned(folder)
    patterns = [f"figures/{name}{end}.svg" for name in FIGURE_NAMES for end in ("", "_[0-9]*")]
    figures = [path for pattern in patterns for path in folder.glob(pattern)]
    usual = [folder / name for name in (*_TABLE_NAMES, "report.html", "model.json")]
    return [*usual, *figures, *_earlier_models(folder / "models")]


def write_outputs(results: AnalysisResults, outputs: Outputs, folder: Path, advance: Advance = no_advance) -> list[str]:
    """Replace all files of an earlier analysis. Returns the files of the models for each condition and group."""
    figures, files = draw_figures(results, advance), _model_files(results.fits)
    texts = dict(zip(_TABLE_NAMES, _tables(results), strict=True))
    texts |= {f"figures/{name}.svg": svg for name, svg in figures.items()}
    texts["report.html"] = render_report(results, figures, files)
    texts |= {"model.json": model_json(results.model)} if results.model else {}
    texts |= {name: model_json(fit.model) for name, fit in files.items()}
    for name, text in texts.items():
        outputs.write_text(folder / name, text)
    for path in files_to_replace(folder):
        outputs.remove(path)
    return list(files)


def _model_files(fits: Sequence[ModelFit]) -> dict[str, ModelFit]:
    """A name becomes the file's name only if that is safe on every system, and differs by more than its case."""
    named = [fit for fit in fits if fit.name]
    stems = ["_".join(name for name in (fit.condition, fit.group) if name) for fit in named]
    folded = [stem.casefold() for stem in stems]
    files = {}
    for stem, fit in zip(stems, named, strict=True):
        is_plain = _PLAIN_NAME.fullmatch(stem) and folded.count(stem.casefold()) == 1
        files[f"models/{stem if is_plain else file_label(repr((fit.condition, fit.group)))}.json"] = fit
    return files


def _earlier_models(folder: Path) -> Iterator[Path]:
    """Only what an analysis wrote: the lab may keep files of its own there."""
    for path in folder.glob("*.json"):
        provenance: Mapping[str, object] = {}
        with contextlib.suppress(InputError), unguarded():
            provenance = critfps.load_model(path).provenance
        if "fitted_by" in provenance and provenance.keys() & {"condition", "group"}:
            yield path


def _tables(results: AnalysisResults) -> list[str]:
    """The CSV text of each of `_TABLE_NAMES`."""

    def table(columns: Sequence[str], added: Sequence[str], rows: Iterable[Mapping[Any, object]]) -> str:
        """The columns that later format versions `added` come last, so that the others keep their places."""
        stamp = {"source": results.source, "format_version": _TABLES_FORMAT_VERSION}
        columns = [*columns, *stamp, *added]
        known = ({**row, **{name: None for name in CELL if row.get(name) == UNKNOWN}} for row in rows)
        header = [column_in_files(name, results.inputs.variable) for name in columns]
        return csv_text(header, ([row.get(name, stamp.get(name)) for name in columns] for row in known))

    def key(outcome: EffectTest) -> dict[str, object]:
        return {name: getattr(outcome, name) for name in (*_TEST_KEY, "condition", "participants")}

    def test_table(outcomes: Iterable[EffectTest]) -> str:
        rows = (
            key(each) | asdict(each.result) | {"dropped": "; ".join(each.dropped)} for each in outcomes if each.result
        )
        return table(_TEST_COLUMNS, ("condition", "library"), rows)

    def threshold_rows(frame: pd.DataFrame) -> Iterator[dict[Any, object]]:
        for row, flags in zip(frame.to_dict("records"), flags_by_row(frame, results.flags), strict=True):
            yield row | {
                "flags": "; ".join(dict.fromkeys(str(flag.reason) for flag in flags)),
                "firm_bound": row["firm_bound"] if is_bound(row) else None,
                "task": results.inputs.response.name,
                "participant_text": TEXT_ID_PREFIX + row["participant"],
                "source": results.source if "+" in row["source"] else row["source"],
            }

    def verdict_rows() -> Iterator[dict[str, object]]:
        for number, verdict in enumerate(results.verdicts, start=1):
            row = {"number": number, "verdict": verdict.ruling, **vars(verdict)}
            if verdict.evidence and (test := verdict.evidence.result):
                row |= key(verdict.evidence) | asdict(test) | {"p": test.corrected_p}
            yield row

    pairs = (key(outcome) | asdict(pair) for outcome, pairs in results.tests for pair in pairs)
    return [
        table(("participant", *WRITTEN_FIRST, *WRITTEN_ONLY), WRITTEN_LAST, threshold_rows(results.thresholds)),
        table(
            ("participant", "session", *WRITTEN_FIRST, *WRITTEN_ONLY[2:]),
            WRITTEN_LAST,
            threshold_rows(results.by_session),
        ),
        test_table(outcome for outcome, _ in results.tests),
        table(_POSTHOC_COLUMNS, ("p_paired", "low", "high", "condition"), pairs),
        test_table(results.effort),
        table((*_VERDICT_COLUMNS, "epsilon_gg", "participants"), (), verdict_rows()),
    ]
