"""The one account of a dataset's folder, for `run`, `simulate`, `status` and `analyze`.

Every file is a session's, or the description, or is listed as unused. A record outranks the other files of its session
only while they hold no trial that it lacks, because a sync client can leave it short or empty.
"""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

from critfps import InputError
from critfps.common import scratch
from critfps.common.files import guarding_inputs, patiently
from critfps.common.tables.cells import TableSearch
from critfps.common.tables.reading import read_grid
from experiment.storage import journal
from experiment.storage.dataset import DESCRIPTION_NAME, CsvState, SessionFiles, csv_state
from experiment.storage.record import Record
from experiment.storage.trial_csv import CSV_FORMAT_VERSION, trials_as_csv

_SESSION_NAME = re.compile(r"subject-([A-Za-z0-9]+)_session-([1-9]\d{0,8})_(?:data|record)")
# Our locks and scratch folders, and what file managers leave in every folder.
_HOUSEKEEPING = re.compile(
    rf"\.(subject|order)-.*\.lock|{re.escape(scratch.PREFIX)}.*|\._.*|\.DS_Store|Thumbs\.db|desktop\.ini"
)
_SET_ASIDE = (".torn", ".unused")  # by critfps itself. They hold no whole trial.
_TRIAL_NUMBER = re.compile(r"(\d{1,9})([.,]0*)?")
_TRIAL_TABLE = TableSearch(
    lambda cells: len({"participant", "session", "trial"} & {*map(str.casefold, cells)}), encoding="latin-1"
)


@dataclass(frozen=True)
class SessionAccount:
    files: SessionFiles
    record: Record | None
    """None if there is no record, or if it has no header yet."""
    csv_state: CsvState = "missing"
    table: str = ""
    """The CSV text that the record gives. It is empty if the record has no trials."""

    def rows(self) -> list[dict[str, str]]:
        """The session's trials, from its record or else from its CSV file."""
        return list(csv.DictReader(io.StringIO(self.table))) if self.table else _table_rows(self.files.csv)


@dataclass(frozen=True)
class Inventory:
    folder: Path
    sessions: dict[SessionFiles, list[Path]]
    """Each session, with the unused files that are named after it, such as a conflicted copy."""
    unused: list[Path]
    """Files, and whole subfolders."""

    def account(self, files: SessionFiles) -> SessionAccount:
        """Read a session. Raises InputError if its record is damaged, or lacks a trial that another file holds."""
        # The table is read first, because a session that is running adds to its record first.
        stored = patiently(files.csv.read_bytes) if files.csv.exists() else None
        copies = self.sessions.get(files, [])
        try:
            record = files.read()
        except InputError as damage:
            listed = f" These files may be copies: {', '.join(map(str, copies))}." if copies else ""
            raise InputError(f"{damage}{listed}") from None
        account = SessionAccount(files, record, "missing" if stored is None else "edited")
        if record and record.trials:
            table_of_version = cache(partial(trials_as_csv, record.header, record.trials))
            account = SessionAccount(
                files, record, csv_state(stored, table_of_version), table_of_version(CSV_FORMAT_VERSION)
            )
        if copies or (account.csv_state == "edited" and files.record.exists()):
            _require_agreement(files, copies)
        return account

    def accounts(self) -> Iterator[tuple[SessionFiles, SessionAccount | InputError]]:
        """One session's fault must not hide the others."""
        for files in self.sessions:
            try:
                yield files, self.account(files)
            except InputError as fault:
                yield files, fault

    def name_of(self, path: Path) -> str:
        """For a list of what is unused."""
        name = path.relative_to(self.folder).as_posix()
        if not path.is_dir():
            return name
        return f"{name}/ (another dataset)" if (path / DESCRIPTION_NAME).exists() else f"{name}/"


def take_inventory(folder: Path) -> Inventory:
    """Lists the files, and reads none. The folder need not exist."""
    parts = [part for part in (folder, folder / "data", folder / "records") if part.is_dir()]
    found = {path for part in parts for path in part.iterdir() if not _HOUSEKEEPING.fullmatch(path.name)}
    paths = sorted(found - {*parts, folder / DESCRIPTION_NAME})
    named: dict[SessionFiles, list[Path]] = {}
    for path in paths:
        if (name := _SESSION_NAME.search(path.name)) and path.suffix not in _SET_ASIDE and not path.is_dir():
            named.setdefault(SessionFiles(folder, name[1], int(name[2])), []).append(path)
    sessions = {
        files: [path for path in own if path not in (files.record, files.csv)]
        for files, own in sorted(named.items())
        # Another lab may name its tables as we do, but has no records.
        if files.csv in own or any(path.parent == files.record.parent for path in own)
    }
    used = {path for files in sessions for path in (files.record, files.csv)}
    return Inventory(folder, sessions, [path for path in paths if path not in used])


def _require_agreement(files: SessionFiles, copies: list[Path]) -> None:
    """The file in use is the record, or else the CSV file. No other may hold a trial that it lacks."""
    counts = {path: _trial_count(path) for path in (files.record, files.csv, *copies) if path.exists()}
    agree = counts.get(files.record, counts.get(files.csv)) == max(counts.values())
    if agree and files.record in counts:  # two computers may have gone on from the same trial
        own = journal.trial_entries(files.record)
        agree = all(entry in own for path in copies for entry in journal.trial_entries(path))
    if agree:
        return
    listed = "".join(f"\n  {path}: {count} trials" for path, count in counts.items())
    raise InputError(
        f"The files of participant {files.label}'s session {files.session} disagree about which trials were done:"
        f"{listed}\nNothing was changed. If the folder is being synced, let that finish. Otherwise give the whole "
        f"record the name {files.record}, and move any other out of the dataset. If no record is whole, move the "
        "records out to analyse the CSV file alone, or move the longer files out to resume from the record."
    )


def _trial_count(path: Path) -> int:
    """Of a record or a table, whatever its name. A table counts by its trials' numbers, since people add and delete rows."""
    if entries := journal.trial_entries(path):
        return max(int(entry["trial"]) for entry in entries)
    numbers = (_TRIAL_NUMBER.fullmatch(row.get("trial", "")) for row in _table_rows(path) if row.get("response"))
    return max((int(number[1]) for number in numbers if number), default=0)


def _table_rows(path: Path) -> list[dict[str, str]]:
    """However it was saved. A file that is no table of trials has none."""
    try:
        with guarding_inputs():  # a look at the table must not keep it from being derived again
            grid = read_grid(path, _TRIAL_TABLE)
    except InputError:
        return []
    return [dict(zip(map(str.casefold, grid.header), cells, strict=False)) for _, cells in grid.body]
