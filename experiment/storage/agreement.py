"""Whether a session's files agree about its trials. A sync client can leave a record short, empty or another's."""

import re
from datetime import datetime
from pathlib import Path

from critfps import InputError
from critfps.common.files import unguarded
from critfps.common.tables.cells import TableSearch
from critfps.common.tables.reading import read_grid
from experiment.storage import journal
from experiment.storage.dataset import SessionFiles

_TRIAL_NUMBER = re.compile(r"(\d{1,9})([.,]0*)?")
_ROUNDING_S = 1  # a program that saves a table again may drop the fractions of a second
_TRIAL_TABLE = TableSearch(
    lambda cells: len({"participant", "session", "trial"} & {*map(str.casefold, cells)}), encoding="latin-1"
)


def is_record(path: Path) -> bool:
    """By its name, which may go on, as in .jsonl.bak."""
    return ".jsonl" in path.name


def require_agreement(files: SessionFiles, copies: list[Path]) -> None:
    """No other file of the session may hold a trial that its record lacks."""
    ends = {path: _last_trial(path) for path in (files.record, files.csv, *copies) if path.exists()}
    if files.record in ends:
        own, others = journal.trial_entries(files.record), list(ends)[1:]
        if ends[files.record] == max(ends.values()) and not any(_has_other_trials(path, own) for path in others):
            return
    elif files.csv in ends and ends[files.csv] == max(ends.values()):  # the record was moved away on purpose
        return
    states = {files.record: "missing"} | {path: f"{last} trials" for path, last in ends.items()}
    listed = "".join(f"\n  {path}: {state}" for path, state in states.items())
    raise InputError(
        f"The files of participant {files.label}'s session {files.session} disagree about which trials were done:"
        f"{listed}\nNothing was changed. If the folder is being synced, let it download every file. Otherwise give "
        f"the whole record the name {files.record}, and move any other out of the dataset. If no record is whole, move "
        "the records out to analyse the CSV file alone, or move the other files out to resume from the record."
    )


def _has_other_trials(path: Path, own: list[journal.Entry]) -> bool:
    """As when two computers ran the same ID. A table's answers may have been edited, but its times of day tell."""
    if is_record(path):
        return any(entry not in own for entry in journal.trial_entries(path))
    own_s = [time_s for entry in own if (time_s := _seconds(entry.get("onset_utc")))]
    times_s = filter(None, (_seconds(row.get("onset_utc")) for row in table_rows(path)))
    return any(all(abs(time_s - each) > _ROUNDING_S for each in own_s) for time_s in times_s)


def _seconds(text: str | None) -> float | None:
    """None unless it is a time with its zone."""
    try:
        time = datetime.fromisoformat(text or "")
    except ValueError:
        return None
    return time.timestamp() if time.tzinfo else None


def _last_trial(path: Path) -> int:
    """The highest number of a trial. Rows are counted only if they have none, since people add and delete some."""
    if is_record(path):
        return max((int(entry["trial"]) for entry in journal.trial_entries(path)), default=0)
    rows = [row for row in table_rows(path) if row.get("response")]
    numbers = (_TRIAL_NUMBER.fullmatch(row.get("trial", "")) for row in rows)
    return max((int(number[1]) for number in numbers if number), default=len(rows))


def table_rows(path: Path) -> list[dict[str, str]]:
    """However it was saved. A file that is no table of trials has none."""
    try:
        with unguarded():
            grid = read_grid(path, _TRIAL_TABLE)
    except InputError:
        return []
    return [dict(zip(map(str.casefold, grid.header), cells, strict=False)) for _, cells in grid.body]
