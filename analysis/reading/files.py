"""Find the files behind the paths that the user gave, open each as a table, and hold the input to its limits."""

import csv
import hashlib
import io
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path

import pandas as pd

from analysis.common.schema import CELL
from analysis.reading.headers import column_name, set_label
from analysis.reading.notes import MissingColumn, ReadNote
from analysis.reading.options import ReadOptions
from analysis.reading.psychopy_files import as_trial_grids, is_staircase, staircase_rows
from analysis.reading.rating_tables import check_rated_set_limit, holds_ratings
from analysis.reading.shared_columns import known_sets, name_column
from analysis.reading.table import TextTable
from critfps import InputError
from critfps.common.files import mark_as_input
from critfps.common.notes import Note
from critfps.common.tables.cells import Grid, Row, TableSearch, header_key
from critfps.common.tables.reading import only_grid, read_grids
from experiment.storage.inventory import Inventory, SessionAccount, describe_misnaming, take_inventory
from experiment.storage.record import Record, read_record
from experiment.study.settings import MAX_SETS

MAX_PARTICIPANTS = 2000
_SPARE_ROWS = 20  # summary rows are only found later

_TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".txt", ".dlm")


@dataclass(frozen=True)
class InputFile:
    path: Path
    read_session: Callable[[], SessionAccount] | None = None
    """Set for a session of a dataset."""
    is_optional: bool = False
    """Whether it was merely found in a folder, so that it may be something else than data."""


def input_files_in(paths: Sequence[Path], notes: list[Note]) -> list[InputFile]:
    """Files themselves, datasets' sessions, and the tables in folders. Appends to `notes` what it passes over."""
    inventories = {path: take_inventory(path) for path in paths if path.is_dir()}
    found = (file for path in paths for file in (_files_in(inventories[path]) if path.is_dir() else [InputFile(path)]))
    files = list({file.path: file for file in found}.values())
    read = {path.resolve() for path in (*paths, *(file.path for file in files))}
    for inventory in inventories.values():
        notes += (ReadNote.MISNAMED(problem=describe_misnaming(*each)) for each in inventory.misnamed().items())
        # Beside other programs' tables lie their logs and settings, which nobody expects to be read.
        passed_over = [
            inventory.name_of(path)
            for path in inventory.unused
            if path.resolve() not in read and (inventory.sessions or path.is_dir() or _is_table(path))
        ]
        if passed_over:
            notes.append(ReadNote.NOT_READ(folder=inventory.folder.resolve().name, names=passed_over))
    return files


def _is_table(path: Path) -> bool:
    return path.is_file() and path.suffix.lower() in _TABLE_SUFFIXES and path.name[0] not in ".~"


def _files_in(inventory: Inventory) -> Iterator[InputFile]:
    tables = [path for path in inventory.unused if _is_table(path) and path.parent != inventory.folder / "records"]
    if not inventory.sessions and not tables:
        folders = ", ".join(inventory.name_of(path) for path in inventory.unused if path.is_dir())
        raise InputError(
            f"{inventory.folder} holds no dataset and no tables. Give a folder that run or simulate wrote, or a table."
            + f" Subfolders are read only if you name them: {folders}" * bool(folders)
        )
    copies = {path for each in inventory.sessions.values() for path in each}
    named_as_data = [path for path in tables if path.name.endswith("_data.csv") and path not in copies]
    if not inventory.sessions and not named_as_data:
        yield from (InputFile(path, is_optional=True) for path in tables)
        return
    for path in set(tables) - set(named_as_data):
        with path.open("rb") as opened:
            if b"format_version" not in opened.readline(10_000):  # so it is the lab's own, and no earlier result
                mark_as_input(path, what="lab's own table")
    for files in inventory.sessions:
        yield InputFile(files.record if files.record.exists() else files.csv, partial(inventory.account, files))
    yield from map(InputFile, named_as_data)


def table_search(options: ReadOptions) -> TableSearch:
    """How to find the header row: a row scores a point for each column or set that it names."""
    mapped = {header_key(header) for header in options.columns.values()}
    labels = known_sets(options.study)

    @cache
    def meaning(cell: str) -> str | None:
        if name := column_name(cell) or (header_key(cell) if header_key(cell) in mapped else None):
            return name
        return f"set {set_label(cell)}" if set_label(cell) in labels else None

    return TableSearch(
        lambda cells: len(set(map(meaning, cells)) - {None}), encoding=options.encoding, sheet=options.sheet
    )


def open_table(grid: Grid, options: ReadOptions) -> TextTable:
    if not grid.rows:
        start = f" It begins: {grid.first_line}" if grid.first_line else ""
        raise MissingColumn(
            grid.origin,
            "has no header row that critfps knows, such as participant, speed_deg_s, exposure_ms, "
            f"threshold_hz. Add one, or name its columns with --column NAME=HEADER.{start}",
        )
    headers = {header_key(header) for header in (*grid.header, *(options.people.columns if options.people else ()))}
    if header_key("participant_text") in headers:  # ours, which may be analysed beside another lab's
        for header in options.columns.values():
            if header_key(header) not in headers:
                grid.notes.append(ReadNote.NOT_OUR_COLUMN(header=header))
        columns = {name: header for name, header in options.columns.items() if header_key(header) in headers}
        options = replace(options, columns=columns)
    return TextTable(grid, options, may_lack_set=is_staircase(grid))


def grids_of(file: InputFile, options: ReadOptions) -> tuple[list[Grid], Record | None]:
    """A record is turned into a table, so that one reader serves both."""
    account = file.read_session() if file.read_session else None
    if account is None or file.path == account.files.csv:
        return _file_grids(file.path, options)
    if not account.table:
        return [], None
    sha256 = hashlib.sha256(file.path.read_bytes()).hexdigest()
    grid = Grid(str(file.path), list(enumerate(csv.reader(io.StringIO(account.table)), start=1)), sha256=sha256)
    mark_as_input(account.files.csv, what="session's table")
    if account.csv_state == "edited":
        grid.notes.append(ReadNote.CSV_EDITED())
    return [grid], account.record


def _file_grids(path: Path, options: ReadOptions) -> tuple[list[Grid], Record | None]:
    """A dataset's CSV file, given by name, still has its study in the record."""

    if path.suffix == ".jsonl":
        raise InputError(f"{path} is a record, and no table. Give the folder of its dataset, or its CSV file.")

    def watch(rows: list[Row]) -> None:
        start = Grid(str(path), [(line, list(cells)) for line, cells in rows])
        if not is_staircase(start):
            _check_limits_early(open_table(start, options), options)

    grids = read_grids(path, replace(table_search(options), watch=watch, lay_out=staircase_rows))
    if all(map(is_staircase, grids)):  # PsychoPy's workbook has a sheet for each
        return as_trial_grids(grids, path, options), None
    grids = [only_grid(grids)]
    record_path = path.resolve().parent.parent / "records" / f"{path.name.removesuffix('_data.csv')}_record.jsonl"
    try:
        return grids, read_record(record_path) if record_path.exists() else None
    except InputError as fault:
        grids[0].notes.append(ReadNote.RECORD_UNUSED(fault=fault))
        return grids, None


def check_participant_limit(count: int, origin: str) -> None:
    if count > MAX_PARTICIPANTS:
        raise InputError(
            f"{origin} has more than {MAX_PARTICIPANTS} participants, which is the limit. "
            "Check that the right column holds the IDs."
        )


def _check_set_count(count: int, origin: str) -> None:
    if count > MAX_SETS:
        raise InputError(
            f"{origin} has more than {MAX_SETS} pairs of speed and exposure, which is the limit. Give each set's "
            "nominal values. If the Bayesian method varied the speed, give its study file with --study."
        )


def check_set_limit(frames: Sequence[pd.DataFrame]) -> None:
    rows = pd.concat([(frame[frame.method != "bayesian"] if "method" in frame else frame)[CELL] for frame in frames])
    _check_set_count(len(rows.drop_duplicates()), "The input")


def _check_limits_early(start: TextTable, options: ReadOptions) -> None:
    """On the first rows of a file, so that a huge one is refused before it has all been read."""
    check_participant_limit(len(set(start.texts("participant"))) - _SPARE_ROWS, start.origin)
    if holds_ratings(start):
        check_rated_set_limit(len({*start.texts(name_column(start))}) - _SPARE_ROWS, start.origin)
    elif not (options.study and options.study.varies_speed):
        rows = [row for row in zip(*map(start.texts, (*CELL, "method")), strict=True) if row[-1] != "bayesian"]
        # Beside a shutter angle, the exposure differs from row to row, and beside a time the angle may.
        by_time, by_angle = {row[:2] for row in rows}, {(speed, angle or time) for speed, time, angle, _ in rows}
        # One number can be written in several ways, so only twice the limit is certain to be too many.
        _check_set_count(min(len(by_time), len(by_angle)) // 2, start.origin)
