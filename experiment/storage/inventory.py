"""The one account of a dataset's folder, for `run`, `simulate`, `status` and `analyze`.

Every file is a session's, or the description, or is listed as unused.
"""

import contextlib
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
from critfps.common.tables.cells import LIMIT_BYTES
from experiment.storage import journal
from experiment.storage.agreement import is_record, require_agreement, table_rows
from experiment.storage.dataset import DESCRIPTION_NAME, CsvState, SessionFiles, csv_state
from experiment.storage.record import Record
from experiment.storage.trial_csv import CSV_FORMAT_VERSION, trials_as_csv

# A session's record or table, or a copy to whose name a person or a sync client has added something.
_SESSION_NAME = re.compile(r"subject-([A-Za-z0-9]+)_session-([1-9]\d{0,8})_(data.*\.csv|record.*\.jsonl)")
# Our locks, those of spreadsheets, and what file managers leave in every folder.
_HOUSEKEEPING = re.compile(r"\.(subject|order)-.*\.lock|\._.*|~\$.*|\.~lock\..*|\.DS_Store|Thumbs\.db|desktop\.ini")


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
        return list(csv.DictReader(io.StringIO(self.table))) if self.table else table_rows(self.files.csv)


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
            require_agreement(files, copies)
        return account

    def accounts(self) -> Iterator[tuple[SessionFiles, SessionAccount | InputError]]:
        """One session's fault must not hide the others."""
        for files in self.sessions:
            try:
                yield files, self.account(files)
            except InputError as fault:
                yield files, fault

    def headers(self) -> Iterator[tuple[SessionFiles, journal.Entry]]:
        """Only the first lines are read, so that a session with a damaged record still counts."""
        for files in self.sessions:
            with contextlib.suppress(OSError), files.record.open("rb") as file:
                if (entry := journal.decode(file.readline())) and entry.get("type") == "header":
                    yield files, entry

    def misnamed(self) -> dict[SessionFiles, SessionFiles]:
        """The records that have been renamed, each with the session that it holds."""
        owners = {
            files: SessionFiles.of(self.folder, each["participant"], each["session"]) for files, each in self.headers()
        }
        return {files: owner for files, owner in owners.items() if owner != files}

    def name_of(self, path: Path) -> str:
        """For a list of what is unused."""
        name = path.relative_to(self.folder).as_posix()
        if not path.is_dir():
            return name
        return f"{name}/ (another dataset)" if (path / DESCRIPTION_NAME).exists() else f"{name}/"


def describe_misnaming(files: SessionFiles, owner: SessionFiles) -> str:
    return (
        f"{files.record.name} is another session's record, because renaming a file does not change the ID in it. "
        f"Give it back its name, {owner.record.name}, or move it out of the dataset."
    )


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
        if any(is_record(path) and path.parent == files.record.parent for path in own):
            sessions[files] = [path for path in own if path not in (files.record, files.csv)]
        elif files.csv in own:  # it may be another lab's, with other tables of similar names that are no copies
            sessions[files] = []
    used = {path for files in sessions for path in (files.record, files.csv)}
    return Inventory(folder, sessions, [path for path in paths if path not in used])


def _is_housekeeping(path: Path) -> bool:
    if path.name.startswith(scratch.PREFIX):
        return not scratch.is_in_swap(path)
    return bool(_HOUSEKEEPING.fullmatch(path.name))
