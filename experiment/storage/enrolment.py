"""Decide whether a command starts a session or resumes one, and refuse what would harm data."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout

from critfps import InputError
from critfps.common.files import patiently
from critfps.common.outputs import blaming
from experiment.procedures.counterbalancing import orders_by_use, session_blocks
from experiment.storage import journal
from experiment.storage.dataset import SessionFiles
from experiment.storage.identifiers import checked_id, file_label
from experiment.storage.inventory import Inventory, SessionAccount, describe_misnaming, take_inventory
from experiment.storage.pooling import pooling_obstacles
from experiment.storage.record import Header, Record
from experiment.study.file import changes_of_meaning
from experiment.study.settings import Study
from experiment.trials import SessionSource

_SESSIONS_NAMED = 3
_LOCK_MODE = 0o666  # experimenters with different accounts share a dataset


@dataclass(frozen=True)
class Enrolment:
    files: SessionFiles
    record: Record
    """As far as the session has come. A new one has no trials and no sittings."""
    inventory: Inventory

    def cautions(self) -> list[str]:
        """What would keep `analyze` from taking this session together with the rest of the dataset."""
        faults, others_by_obstacle = [], dict[str, list[str]]()
        for files, account in self.inventory.accounts():
            if isinstance(account, InputError):
                faults.append(str(account))
            elif files != self.files:
                for obstacle in pooling_obstacles(self.record.header, account):
                    others_by_obstacle.setdefault(obstacle, []).append(f"{files.label}/{files.session}")
        return faults + [
            f"Another session in {self.files.folder} ({', '.join(names[:_SESSIONS_NAMED])}"
            f"{' and more' * (len(names) > _SESSIONS_NAMED)}) {obstacle}"
            for obstacle, names in others_by_obstacle.items()
        ]


@contextlib.contextmanager
def enrol(
    folder: Path, study: Study, participant: str, source: SessionSource, session: int | None = None
) -> Iterator[Enrolment]:
    """Hold the participant's lock, which the system drops if this process dies."""
    participant = checked_id(participant)
    label = file_label(participant)
    with contextlib.ExitStack() as locks:
        if not try_lock(folder, f"subject-{label}", locks):
            raise InputError(
                f"Participant {participant} is being run in {folder} by another process. "
                "Finish or close that one first."
            )
        inventory = take_inventory(folder)
        latest = max((files.session for files in inventory.sessions if files.label == label), default=1)
        files = SessionFiles(folder, label, session or latest)
        for other, owner in inventory.misnamed().items():
            if files in (other, owner):
                raise InputError(describe_misnaming(other, owner))
        study = study.resolved(pilot=source == "pilot")
        record = _resume_or_restart(inventory.account(files), study, participant, source, next_session=latest + 1)
        if record is None:
            # A record begins only after the display check. Until then, a lock tells other sessions of this one's order.
            candidates = orders_by_use(study, used_orders(inventory, source))
            order = next(order for order, use in candidates if try_lock(folder, f"order-{source}-{order}-{use}", locks))
            record = new_record(study, participant, files.session, source, order)
        yield Enrolment(files, record, inventory)


def try_lock(folder: Path, name: str, locks: contextlib.ExitStack) -> bool:
    """Take one of a dataset's locks until `locks` is closed. False means that another process has it."""
    with blaming(folder), contextlib.suppress(Timeout):
        (folder / "records").mkdir(parents=True, exist_ok=True)
        locks.enter_context(FileLock(folder / "records" / f".{name}.lock", mode=_LOCK_MODE).acquire(timeout=0))
        return True
    return False


def _resume_or_restart(
    account: SessionAccount, study: Study, participant: str, source: SessionSource, next_session: int
) -> Record | None:
    """None means that the session starts anew. If it was stopped before any answer, its record is set aside."""
    files, record = account.files, account.record
    who = f"Participant {participant}'s session {files.session} in {files.folder}"
    start_anew = f"For a repeat by the same person, run with --session {next_session}."
    if files.csv.exists() and not files.record.exists():
        raise InputError(f"{who} has a CSV file but no record, so it cannot be resumed. {start_anew}")
    if record is None:
        return None
    if record.finished:
        raise InputError(f"{who} is finished, and is never overwritten. {start_anew} For another, use a new ID.")
    begun = record.header.study
    changes = changes_of_meaning(begun, study.under_rules_of(begun) if record.trials else study)
    if not record.trials and (changes or record.header.source != source):  # stopped to correct a slip
        journal.set_aside(files.record.with_suffix(".unused"), files.record.read_bytes())
        patiently(files.record.unlink)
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


def new_record(study: Study, participant: str, session: int, source: SessionSource, order: int) -> Record:
    seed = f"{study.seed}/{participant}/{session}"
    header = Header(
        participant=participant,
        session=session,
        source=source,
        seed=seed,
        block_order=order,
        blocks=session_blocks(study, order, seed),
        study=study,
    )
    return Record(header, [], [], False)


def used_orders(inventory: Inventory, source: SessionSource) -> list[int]:
    return [header["block_order"] for _, header in inventory.headers() if header["source"] == source]
