"""Write an analysis's tables, model, figures and report."""

import contextlib
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import critfps
from analysis.clips.pipeline import ClipFindings
from analysis.pipeline import AnalysisResults
from analysis.ratings.pipeline import RatingResults
from analysis.report import clip_page, clip_plots, clip_tables, rating_page, rating_plots, rating_tables
from analysis.report.figures import FIGURE_NAMES, session_sheets, stamped_svgs, wanted_figures
from analysis.report.page import Fit, render_report
from analysis.report.tables import ADDED_TABLES, TABLE_NAMES, csv_tables
from critfps import InputError
from critfps.common.files import unguarded
from critfps.common.outputs import Outputs
from critfps.common.progress import Advance, no_advance
from critfps.common.scratch import clear_abandoned
from critfps.model.plane import model_json
from experiment.storage.identifiers import file_label

# Windows reserves the names of its devices.
_PLAIN_NAME = re.compile(r"(?!(con|prn|aux|nul|com\d|lpt\d)$)[a-z0-9][a-z0-9_-]{0,60}", re.I | re.A)


class Written(NamedTuple):
    model_files: list[str]
    """Those for each condition and group."""
    labs_own_tables: list[str]
    blocked_tables: list[str]
    """Ours that were not written, because the lab has its own of that name."""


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
    for name, column in ADDED_TABLES.items():
        with contextlib.suppress(OSError), (folder / name).open("rb") as file:
            if (header := file.readline(10_000)) and not (b"format_version" in header and column.encode() in header):
                names.append(name)
    return names


def write_outputs(
    results: AnalysisResults | RatingResults,
    outputs: Outputs,
    folder: Path,
    advance: Advance = no_advance,
    clips: ClipFindings | None = None,
) -> Written:
    """Replace all files of an earlier analysis."""
    figures, tables = draw_figures(results, clips, advance), clip_tables.csv_tables(results, clips) if clips else {}
    if isinstance(results, RatingResults):
        tables |= rating_tables.csv_tables(results, clips)
        page = rating_page.render_report(results, clips, figures, rating_fits := _model_files(results.fits))
        models = {name: fit.model for name, fit in rating_fits.items()}
    else:
        tables, fits = tables | csv_tables(results), _model_files(results.fits)
        page = (
            clip_page.render_report(results, clips, figures, fits) if clips else render_report(results, figures, fits)
        )
        models = {name: fit.model for name, fit in fits.items()}
    kept = labs_own_tables(folder)
    texts = {name: text for name, text in tables.items() if name not in kept} | {"report.html": page}
    texts |= {f"figures/{name}.svg": svg for name, svg in figures.items()}
    texts |= {"model.json": model_json(results.fits[0].model)} if results.fits else {}
    texts |= {name: model_json(model) for name, model in models.items()}
    for name, text in texts.items():
        outputs.write_text(folder / name, text)
    for path in files_to_replace(folder):
        outputs.remove(path)
    return Written(list(models), kept, [name for name in kept if name in tables])


def draw_figures(
    results: AnalysisResults | RatingResults, clips: ClipFindings | None, advance: Advance
) -> dict[str, str]:
    wanted = clip_plots.wanted_figures(results, clips) if clips else {}
    if isinstance(results, RatingResults):
        return stamped_svgs(wanted | rating_plots.wanted_figures(results), results.source, advance)
    return stamped_svgs(wanted if clips else wanted_figures(results), results.source, advance) | session_sheets(results)


def _model_files(fits: Sequence[Fit]) -> dict[str, Fit]:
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
