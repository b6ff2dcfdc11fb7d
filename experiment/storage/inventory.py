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
from critfps.common.files import read_bytes, unguarded
from critfps.common.tables.cells import LIMIT_BYTES, TableSearch
from critfps.common.tables.reading import read_grid
from experiment.storage import journal
from experiment.storage.dataset import DESCRIPTION_NAME, CsvState, SessionFiles, csv_state
from experiment.storage.record import Record
from experiment.storage.trial_csv import CSV_FORMAT_VERSION, trials_as_csv

# A session's record or table, or a copy to whose name a person or a sync client has added something.
_SESSION_NAME = re.compile(r"subject-([A-Za-z0-9]+)_session-([1-9]\d{0,8})_(data.*\.csv|record.*\.jsonl)")
# Our locks, and what file managers leave in every folder.
_HOUSEKEEPING = re.compile(r"\.(subject|order)-.*\.lock|\._.*|\.DS_Store|Thumbs\.db|desktop\.ini")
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
        with unguarded():
            stored = read_bytes(files.csv, what="table", limit_bytes=LIMIT_BYTES) if files.csv.exists() else None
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
    """Lists the files, after settling any swap that was killed there. The folder need not exist."""
    parts = [part for part in (folder, folder / "data", folder / "records") if part.is_dir()]
    for part in parts:
        scratch.clear_abandoned(part)
    found = {path for part in parts for path in part.iterdir() if not _is_housekeeping(path)}
    paths = sorted(found - {*parts, folder / DESCRIPTION_NAME})
    named: dict[SessionFiles, list[Path]] = {}
    for path in paths:
        if (name := _SESSION_NAME.search(path.name)) and not path.is_dir():
            named.setdefault(SessionFiles(folder, name[1], int(name[2])), []).append(path)
    sessions: dict[SessionFiles, list[Path]] = {}
    for files, own in sorted(named.items()):
        if any(_is_record(path) and path.parent == files.record.parent for path in own):
            sessions[files] = [path for path in own if path not in (files.record, files.csv)]
        elif files.csv in own:  # it may be another lab's, with other tables of similar names that are no copies
            sessions[files] = []
    used = {path for files in sessions for path in (files.record, files.csv)}
    return Inventory(folder, sessions, [path for path in paths if path not in used])


def _is_housekeeping(path: Path) -> bool:
    if path.name.startswith(scratch.PREFIX):
        return not scratch.is_in_swap(path)
    return bool(_HOUSEKEEPING.fullmatch(path.name))


def _is_record(path: Path) -> bool:
    """By its name, which may go on, as in .jsonl.bak."""
    return ".jsonl" in path.name


def _require_agreement(files: SessionFiles, copies: list[Path]) -> None:
    """No table may go further than the record, and no copy of the record may hold a trial that it lacks."""
    ends = {path: _last_trial(path) for path in (files.record, files.csv, *copies) if path.exists()}
    if files.record in ends:
        own = journal.trial_entries(files.record)
        others = (entry for path in filter(_is_record, copies) for entry in journal.trial_entries(path))
        if ends[files.record] == max(ends.values()) and all(entry in own for entry in others):
            return
    elif files.csv in ends and ends[files.csv] == max(ends.values()):  # the record was moved away on purpose
        return
    states = {files.record: "missing"} | {path: f"{last} trials" for path, last in ends.items()}
    listed = "".join(f"\n  {path}: {state}" for path, state in states.items())
    raise InputError(
        f"The files of participant {files.label}'s session {files.session} disagree about which trials were done:"
        f"{listed}\nNothing was changed. If the folder is being synced, let that finish. Otherwise give the whole "
        f"record the name {files.record}, and move any other out of the dataset. If no record is whole, move the "
        "records out to analyse the CSV file alone, or move the longer files out to resume from the record."
    )


def _last_trial(path: Path) -> int:
    """The highest number of a trial. Counting the rows would not do, since people add some and delete others."""
    if _is_record(path):
        return max((int(entry["trial"]) for entry in journal.trial_entries(path)), default=0)
    numbers = (_TRIAL_NUMBER.fullmatch(row.get("trial", "")) for row in _table_rows(path) if row.get("response"))
    return max((int(number[1]) for number in numbers if number), default=0)


def _table_rows(path: Path) -> list[dict[str, str]]:
    """However it was saved. A file that is no table of trials has none."""
    try:
        with unguarded():
            grid = read_grid(path, _TRIAL_TABLE)
    except InputError:
        return []
    return [dict(zip(map(str.casefold, grid.header), cells, strict=False)) for _, cells in grid.body]
