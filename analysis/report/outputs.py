"""Write an analysis's tables, model, figures and report."""

import contextlib
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import critfps
from analysis.models import ModelFit
from analysis.pipeline import AnalysisResults
from analysis.report.figures import FIGURE_NAMES, draw_figures
from analysis.report.page import render_report
from analysis.report.tables import ADDED_TABLE_NAMES, TABLE_NAMES, csv_tables
from critfps import InputError
from critfps.common.files import unguarded
from critfps.common.outputs import Outputs
from critfps.common.progress import Advance, no_advance
from critfps.common.scratch import clear_abandoned
from critfps.model.plane import model_json
from experiment.storage.identifiers import file_label

# Windows reserves the names of its devices.
_PLAIN_NAME = re.compile(r"(?!(con|prn|aux|nul|com\d|lpt\d)$)[a-z0-9][a-z0-9_-]{0,60}", re.I | re.A)


def files_to_replace(folder: Path) -> list[Path]:
    """What every analysis writes, and the figures and models of an earlier one."""
    clear_abandoned(folder)
    patterns = [f"figures/{name}{end}.svg" for name in FIGURE_NAMES for end in ("", "_[0-9]*")]
    figures = [path for pattern in patterns for path in folder.glob(pattern)]
    kept = labs_own_tables(folder)
    usual = [folder / name for name in (*TABLE_NAMES, "report.html", "model.json") if name not in kept]
    return [*usual, *figures, *_earlier_models(folder / "models")]


def labs_own_tables(folder: Path) -> list[str]:
    """Before we wrote tables with these names, a lab may have saved its own beside our results. Those are kept."""
    names = []
    for name in ADDED_TABLE_NAMES:
        with contextlib.suppress(OSError), (folder / name).open("rb") as file:
            if (header := file.readline(10_000)) and b"format_version" not in header:
                names.append(name)
    return names


def write_outputs(results: AnalysisResults, outputs: Outputs, folder: Path, advance: Advance = no_advance) -> list[str]:
    """Replace all files of an earlier analysis. Returns the files of the models for each condition and group."""
    figures, files = draw_figures(results, advance), _model_files(results.fits)
    kept = labs_own_tables(folder)
    texts = {name: text for name, text in csv_tables(results).items() if name not in kept}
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
