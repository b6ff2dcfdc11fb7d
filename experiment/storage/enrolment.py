"""Decide whether a command starts a session or resumes one, and refuse what would harm data."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout

from critfps import InputError
from experiment.procedures.counterbalancing import least_used_order, session_blocks
from experiment.storage import journal
from experiment.storage.dataset import SessionFiles, sessions_in
from experiment.storage.identifiers import checked_id, file_label
from experiment.storage.record import Header, Record
from experiment.study.file import changes_of_meaning
from experiment.study.settings import Study
from experiment.trials import SessionSource


@dataclass(frozen=True)
class Enrolment:
    files: SessionFiles
    record: Record
    """As far as the session has come. A new one has no trials and no sittings."""


@contextlib.contextmanager
def enrol(
    folder: Path, study: Study, participant: str, source: SessionSource, session: int | None = None
) -> Iterator[Enrolment]:
    """Hold the participant's lock, which the system drops if this process dies."""
    participant = checked_id(participant)
    label = file_label(participant)
    (folder / "records").mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(folder / "records" / f".subject-{label}.lock").acquire(timeout=0)
    except Timeout:
        raise InputError(
            f"Participant {participant} is being run in {folder} by another process. Finish or close that one first."
        ) from None
    with lock:
        latest = max((files.session for files in sessions_in(folder) if files.label == label), default=1)
        files = SessionFiles(folder, label, session or latest)
        study = study.resolved(pilot=source == "pilot")
        record = _resumable(files, study, participant, source, next_session=latest + 1)
        yield Enrolment(files, record or Record(_new_header(files, study, participant, source), [], [], False))


def _resumable(
    files: SessionFiles, study: Study, participant: str, source: SessionSource, next_session: int
) -> Record | None:
    who = f"Participant {participant}'s session {files.session} in {files.folder}"
    start_anew = f"For a repeat by the same person, run with --session {next_session}."
    if files.csv.exists() and not files.record.exists():
        raise InputError(f"{who} has a CSV file but no record, so it cannot be resumed. {start_anew}")
    if (record := files.read()) is None:
        return None
    if record.finished:
        raise InputError(f"{who} is finished, and is never overwritten. {start_anew} For another, use a new ID.")
    begun = record.header.study
    changes = changes_of_meaning(begun, study.under_rules_of(begun) if record.trials else study)
    if not record.trials and (changes or record.header.source != source):  # stopped to correct a slip
        journal.set_aside(files.record.with_suffix(".unused"), files.record.read_bytes())
        files.record.unlink()
        return None
    if record.header.source != source:
        raise InputError(
            f"{who} holds {record.header.source} data and cannot go on as {source} data. "
            "Resume it the way it was started, or choose another --out folder."
        )
    if changes:
        listed = "".join(f"\n  {change}" for change in changes)
        raise InputError(f"{who} began under other settings:{listed}\nChange them back to resume. {start_anew}")
    return record


def _new_header(files: SessionFiles, study: Study, participant: str, source: SessionSource) -> Header:
    seed = f"{study.seed}/{participant}/{files.session}"
    order = least_used_order(study, _used_block_orders(files.folder, source))
    return Header(
        participant=participant,
        session=files.session,
        source=source,
        seed=seed,
        block_order=order,
        blocks=session_blocks(study, order, seed),
        study=study,
    )


def _used_block_orders(folder: Path, source: SessionSource) -> Iterator[int]:
    """Reads headers only: damage in someone else's record must not keep this participant waiting."""
    for path in (folder / "records").glob("*_record.jsonl"):
        with path.open("rb") as file:
            header = journal.decode(file.readline()) or {}
        if header.get("source") == source:
            yield header["block_order"]
