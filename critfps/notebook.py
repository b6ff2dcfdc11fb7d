"""`critfps.analyze`, for notebooks and scripts.

It runs the command in a process of its own, because a lab's analysis.py or stimuli.py would hide ours in this one.
"""

from __future__ import annotations

import json
import os
import sys
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from critfps.common.errors import InputError
from critfps.common.notes import with_controls_escaped
from critfps.common.tables.writing import unguard_cell
from critfps.model.file import load_model
from critfps.model.plane import Model

if TYPE_CHECKING:
    import pandas as pd

PathLike = str | os.PathLike[str]
OneOrMany = str | int | Sequence[str | int] | None
NamedValues = Mapping[str, Any] | OneOrMany

_RUN_COMMAND = (
    "import sys; sys.path.insert(0, sys.argv[1]); import critfps_cli.for_notebook as n; n.main(*sys.argv[2:])"
)
_NEVER_NONE = ("thresholds", "sessions", "tests", "posthoc", "verdicts")
_SOMETIMES = ("means", "coefficients", "reliability", "ratings", "raters", "rating_thresholds", "clips", "offsets")
_TABLES = (*_NEVER_NONE, *_SOMETIMES)
_TEXT_COLUMNS = ("participant", "session", "condition", "group", "set", "clip", "file", "dropped", "flags", "reason")


@dataclass(frozen=True, kw_only=True, eq=False)
class Results:
    """The tables are those that the command writes. In a notebook, this object shows the report."""

    thresholds: pd.DataFrame = field(repr=False)
    sessions: pd.DataFrame = field(repr=False)
    tests: pd.DataFrame = field(repr=False)
    posthoc: pd.DataFrame = field(repr=False)
    verdicts: pd.DataFrame = field(repr=False)
    model: Model | None
    models: dict[str, Model] = field(repr=False)
    """One for each condition and each group, by its file's name without .json."""
    report_html: str = field(repr=False)
    # These have defaults, so that a program that builds the released fields alone still works.
    means: pd.DataFrame | None = field(default=None, repr=False)
    coefficients: pd.DataFrame | None = field(default=None, repr=False)
    reliability: pd.DataFrame | None = field(default=None, repr=False)
    """None without repeat sessions."""
    ratings: pd.DataFrame | None = field(default=None, repr=False)
    raters: pd.DataFrame | None = field(default=None, repr=False)
    rating_thresholds: pd.DataFrame | None = field(default=None, repr=False)
    """These three are for ratings only, which leave `thresholds`, `sessions` and `verdicts` empty."""
    clips: pd.DataFrame | None = field(default=None, repr=False)
    offsets: pd.DataFrame | None = field(default=None, repr=False)
    """These two are for a study of clips, and the last only if it moved the skipper's offset."""

    def _repr_html_(self) -> str:
        import html

        # An iframe keeps the report's styles out of the notebook.
        page = html.escape(self.report_html)
        return f'<iframe srcdoc="{page}" sandbox style="width: 100%; height: 50em; border: 0"></iframe>'


def analyze(
    data: PathLike | pd.DataFrame | Sequence[PathLike | pd.DataFrame],
    *,
    out: PathLike | None = None,
    estimator: str = "auto",
    exclude: OneOrMany = None,
    exclude_flagged: bool = False,
    mix: OneOrMany = None,
    study: PathLike | None = None,
    column: NamedValues = None,
    default: NamedValues = None,
    where: NamedValues = None,
    recode: NamedValues = None,
    jerky: OneOrMany = None,
    smooth: OneOrMany = None,
    exposure_unit: str | None = None,
    coarse_reversals: int | None = None,
    fine_reversals: int | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    keep: OneOrMany = None,
    main_condition: str | None = None,
    correct_at: str | None = None,
    people: PathLike | pd.DataFrame | None = None,
    covariate: OneOrMany = None,
    better: str | None = None,
    rating_loss: float | None = None,
    scale: str | tuple[float, float] | None = None,
) -> Results:
    """Do what `critfps analyze` does, with its options as keywords. Files are kept only if `out` is given.

    A repeatable option takes a list. One of the form NAME=VALUE also takes a dictionary, such as
    `column={"condition": "eye"}` or `recode={"speed_deg_s": {"slow": 6}}`. The command's warnings become
    Python warnings, and its errors raise InputError.
    """
    options = {name: value for name, value in locals().items() if name not in ("data", "out")}
    import subprocess
    import tempfile

    import pandas as pd

    if isinstance(scale, tuple | list):
        options["scale"] = ":".join(map(str, scale))
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch, "results") if out is None else Path(out)
        options["people"] = None if people is None else next(_paths([people], Path(scratch), "DataFrame of people"))
        arguments = [*_arguments(options | {"out": folder}), "--", *_paths(data, Path(scratch))]
        if with_nul := [argument for argument in arguments if "\0" in argument]:
            raise InputError(f"{with_nul[0]!r} holds a NUL character, which no path or option can. Correct it.")
        home, answer_path = Path(__file__).resolve().parents[1], Path(scratch, "answer.json")
        done = subprocess.run(
            [sys.executable, "-P", "-c", _RUN_COMMAND, home, answer_path, *arguments],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            env=os.environ | {"PYTHONIOENCODING": "utf-8", "TTY_COMPATIBLE": "0"},
        )
        if done.returncode or not answer_path.exists():
            raise RuntimeError(f"The analysis failed:\n{done.stderr}")
        answer = json.loads(answer_path.read_text())
        if "error" in answer:
            raise InputError(with_controls_escaped(answer["error"].replace(scratch + os.sep, "")))
        for message in (*answer["warnings"], *answer["cautions"]):
            warnings.warn(with_controls_escaped(message), stacklevel=2)
        ours = {path.name for path in folder.glob("*.csv")} - {*answer["labs_own_tables"]}
        tables = {name: pd.DataFrame() for name in _NEVER_NONE}
        tables |= {name: _read_table(folder / f"{name}.csv") for name in _TABLES if f"{name}.csv" in ours}
        return Results(
            **tables,
            model=load_model(folder / "model.json") if (folder / "model.json").exists() else None,
            models={Path(name).stem: load_model(folder / name) for name in answer["model_files"]},
            report_html=(folder / "report.html").read_text("utf-8"),
        )


def _arguments(options: Mapping[str, Any]) -> Iterator[str]:
    for name, value in options.items():
        flag = f"--{name.replace('_', '-')}"
        if name == "exclude_flagged":
            yield from [flag] * bool(value)
        elif value is not None:
            yield from (f"{flag}={text}" for text in _texts(value))


def _texts(value: Any) -> Iterator[str]:
    """A dictionary gives NAME=VALUE, and a nested one NAME:OLD=NEW."""
    if isinstance(value, Mapping):
        for key, inner in value.items():
            yield from (f"{key}{':' if isinstance(inner, Mapping) else '='}{text}" for text in _texts(inner))
    elif hasattr(value, "__iter__") and not isinstance(value, str):
        yield from map(str, value)
    else:
        yield os.fspath(value) if isinstance(value, os.PathLike) else str(value)


def _paths(data: Any, scratch: Path, stem: str = "DataFrame") -> Iterator[str]:
    """Each DataFrame is written to a file in `scratch`."""
    items = [data] if isinstance(data, str) or hasattr(data, "to_csv") or not hasattr(data, "__iter__") else data
    for number, item in enumerate(items, start=1):
        if hasattr(item, "to_csv"):
            path = scratch / f"{stem} {number}.csv"
            has_own_index = any(item.index.names) or item.index.dtype.kind not in "iu"
            item.to_csv(path, index=has_own_index, encoding="utf-8")
            yield str(path)
        elif isinstance(item, str | os.PathLike):
            yield os.fspath(item)
        else:
            raise InputError(f"data must be a path, a DataFrame or a list of those, not {type(item).__name__}.")


def _read_table(path: Path) -> pd.DataFrame:
    """IDs such as 007 and NA stay text, and lose the apostrophe that guards them in a spreadsheet."""
    import pandas as pd

    table = pd.read_csv(path, dtype=dict.fromkeys(_TEXT_COLUMNS, str), keep_default_na=False, na_values=[""])
    for name in table.columns.intersection(list(_TEXT_COLUMNS)):
        table[name] = table[name].fillna("").map(unguard_cell)
    return table
