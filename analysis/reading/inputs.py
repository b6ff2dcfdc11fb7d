"""Gather datasets and tables into one table of trials and one of given thresholds."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import pandas as pd

from analysis.reading.grid import Grid, HeaderScore, grid_from_text, read_grid
from analysis.reading.headers import column_name, set_label, squeeze
from analysis.reading.options import ReadOptions
from analysis.reading.table import Table
from analysis.reading.threshold_table import known_sets, long_thresholds, wide_places, wide_thresholds
from analysis.reading.trial_table import ANSWER_COLUMNS, read_trials
from critfps import InputError
from critfps.progress import Advance, unwatched
from experiment.storage.dataset import SessionFiles, csv_state, sessions_in
from experiment.storage.record import Record, read_record
from experiment.storage.trial_csv import trials_as_csv
from experiment.study.settings import Study

SessionKey = tuple[str, str]
"""A participant and the label of a session."""


@dataclass
class Inputs:
    trials: pd.DataFrame = field(default_factory=pd.DataFrame)
    given: pd.DataFrame = field(default_factory=pd.DataFrame)
    """Thresholds that came ready-made."""
    studies: dict[SessionKey, Study] = field(default_factory=dict)
    unfinished: set[SessionKey] = field(default_factory=set)
    files: list[tuple[str, str]] = field(default_factory=list)
    """Each input's name and SHA-256."""
    notes: list[str] = field(default_factory=list)


def header_score(options: ReadOptions) -> HeaderScore:
    mapped = {squeeze(header) for header in options.columns.values()}
    labels = known_sets(options.study)

    def score(cells: list[str]) -> int:
        names = {column_name(cell) or squeeze(cell) for cell in cells if column_name(cell) or squeeze(cell) in mapped}
        return len(names) + len({set_label(cell) for cell in cells} & labels.keys())

    return score


def open_table(grid: Grid, options: ReadOptions) -> Table:
    if not grid.rows:
        start = f" It begins: {grid.first_line}" if grid.first_line else ""
        raise InputError(
            f"{grid.origin} has no header row that critfps knows, such as participant, speed_deg_s, exposure_ms, "
            f"threshold_hz. Add one, or name its columns with --column NAME=HEADER.{start}"
        )
    headers = {squeeze(header) for header in grid.rows[0][1]}
    if squeeze("participant_text") in headers:  # ours, which may be analysed beside another lab's
        for header in options.columns.values():
            if squeeze(header) not in headers:
                grid.notes.append(f"critfps's own tables have no column {header!r}, so --column left them as they are.")
        columns = {name: header for name, header in options.columns.items() if squeeze(header) in headers}
        options = replace(options, columns=columns)
    return Table(grid, options)


def read_inputs(paths: Sequence[Path], options: ReadOptions, advance: Advance = unwatched) -> Inputs:
    inputs, trials, given = Inputs(), [], []
    sources = list({str(source): source for path in paths for source in _sources(path)}.values())
    for done, source in enumerate(sources, start=1):
        grid, record = _file_grid(source, options) if isinstance(source, Path) else _session_grid(source, options)
        advance(done, len(sources))
        if grid is None:
            continue
        table = open_table(grid, options)
        if any(name in table for name in ANSWER_COLUMNS) or ("frame_rate_hz" in table and "threshold_hz" not in table):
            # A dataset's sessions bring their own studies.
            trials.append(read_trials(table, options if isinstance(source, Path) else replace(options, study=None)))
        else:
            given.append(_read_thresholds(table, options))
        inputs.files.append((table.name, grid.sha256))
        inputs.notes += table.notes
        if record and len(table):  # a session that --where has removed must leave no trace
            key = record.header.participant, str(record.header.session)
            inputs.studies[key] = record.header.study
            inputs.unfinished |= set() if record.finished else {key}
    inputs = replace(inputs, trials=_joined(trials), given=_joined(given), files=sorted(inputs.files))
    if inputs.trials.empty and inputs.given.empty:
        cause = "no row passes --where" if options.where else "there are no rows below the header"
        raise InputError(f"There is nothing to analyse in {', '.join(map(str, paths))}: {cause}.")
    _refuse_repeats(inputs)
    return inputs


def _sources(path: Path) -> Iterator[Path | SessionFiles]:
    if not path.is_dir():
        yield path
        return
    sessions = sessions_in(path)
    ours = {files.csv for files in sessions}
    others = sorted(file for part in (path, path / "data") for file in part.glob("*_data.csv") if file not in ours)
    if not sessions and not others:
        raise InputError(
            f"{path} holds no data/*_data.csv. Give a folder that run or simulate wrote, or the tables themselves."
        )
    yield from (files if files.record.exists() else files.csv for files in sessions)
    yield from (file for file in others if not file.name.startswith((".", "~$")))


def _session_grid(files: SessionFiles, options: ReadOptions) -> tuple[Grid | None, Record | None]:
    """The record is the truth, and goes through the same reader as any table."""
    record = read_record(files.record)
    if record is None or not record.trials:
        return None, None
    sha256 = hashlib.sha256(files.record.read_bytes()).hexdigest()
    text = trials_as_csv(record.header, record.trials)
    grid = grid_from_text(text, str(files.record), sha256, header_score(options))
    if csv_state(files.csv, record.header, record.trials) == "edited":
        grid.notes.append(
            f"{files.csv.name} differs from its session's record, and the record was used. "
            "To analyse edited CSV files, give them by name."
        )
    return grid, record


def _file_grid(path: Path, options: ReadOptions) -> tuple[Grid, Record | None]:
    """A dataset's CSV file, given by name, still has its study in the record."""
    grid = read_grid(path, header_score(options), options)
    record_path = path.resolve().parent.parent / "records" / f"{path.name.removesuffix('_data.csv')}_record.jsonl"
    try:
        return grid, read_record(record_path) if record_path.exists() else None
    except InputError as fault:
        grid.notes.append(f"The record beside {path.name} was not used. {fault}")
        return grid, None


def _read_thresholds(table: Table, options: ReadOptions) -> pd.DataFrame:
    if "threshold_hz" not in table and wide_places(table, options.study):
        return wide_thresholds(table, options.study)
    if "threshold_hz" not in table:
        raise InputError(
            f"{table.origin} has no column of thresholds, of answers or for a set such as A. Its columns are: "
            f"{', '.join(table.headers[:30])}. Name them with --column threshold_hz=HEADER, or with "
            "--column frame_rate_hz=HEADER --column response=HEADER."
        )
    return long_thresholds(table, options.study)


def _joined(frames: list[pd.DataFrame]) -> pd.DataFrame:
    frames = [frame for frame in frames if not frame.empty]
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()


def _refuse_repeats(inputs: Inputs) -> None:
    """Averaging repeated rows would hide a file given twice, two people under one ID, or a missing factor."""
    cell = ["participant", "session", "speed_deg_s", "exposure_ms"]
    cells = [inputs.given]
    if not inputs.trials.empty:
        _refuse_duplicates(inputs.trials.dropna(subset="trial"), [*cell, "kind", "block", "trial"], "trial")
        cells.append(inputs.trials.drop_duplicates([*cell, "origin"]))
    _refuse_duplicates(_joined(cells), cell, "speed and exposure")


def _refuse_duplicates(rows: pd.DataFrame, key: list[str], what: str) -> None:
    repeated = rows[rows.duplicated(key, keep=False)].sort_values([*key, "origin", "line"])
    if not repeated.empty:
        first, second = repeated.iloc[0], repeated.iloc[1]
        raise InputError(
            f"{first.origin}, line {first.line} and {second.origin}, line {second.line} hold the same {what} for "
            f"participant {first.participant}. If they are repeats, add a session column; if another column sets "
            "them apart, pick rows with --where COLUMN=VALUE; if they are two people, give them different IDs."
        )
