from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from critfps import InputError
from critfps.common.outputs import writing
from critfps_cli.console import print_table, show, warn

if TYPE_CHECKING:
    from experiment.storage.inventory import Inventory, SessionAccount
    from experiment.storage.status import Status


def status(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A dataset written by run or simulate.")],
    rebuild: Annotated[bool, typer.Option("--rebuild", help="Derive every CSV file again from its record.")] = False,
) -> None:
    """Show who has finished, who has not, and what went wrong."""
    from experiment.storage.inventory import describe_misnaming, take_inventory
    from experiment.storage.status import Status, session_status

    inventory = take_inventory(folder)
    warn_of_unused(inventory)
    if not inventory.sessions:
        raise InputError(f"{folder} holds no sessions. Give the folder that run or simulate wrote.")
    statuses: list[tuple[Status, list[str]]] = []
    faults, derivable, misnamed = [], [], inventory.misnamed()
    for files, owner in misnamed.items():
        warn(describe_misnaming(files, owner))
    for files, account in inventory.accounts():
        if isinstance(account, InputError):
            faults.append(str(account))
            statuses.append((Status(files.label, files.session, state="see the error"), []))
        elif account.record:
            statuses.append(session_status(account.record))
            derivable += [account] if account.record.trials and files not in misnamed else []
        elif files.record.exists():
            warn(f"{files.record} is empty. If the folder is being synced, wait for that before the next run.")
            statuses.append((Status(files.label, files.session, state="empty record"), []))
        else:
            warn(f"{files.csv} has no record. It can still be analysed.")
            statuses.append((Status(files.label, files.session, state="no record"), []))
    if rebuild and derivable:
        _rebuild(folder, derivable)
    else:
        _warn_of_tables(derivable)
    print_statuses(statuses)
    if faults:
        raise InputError("\n".join(faults))


def _rebuild(folder: Path, accounts: Sequence["SessionAccount"]) -> None:
    from experiment.storage.dataset import describe_dataset, write_csv

    records = {account.files: account.record for account in accounts if account.record}
    with writing() as outputs:
        describe_dataset(outputs, folder, [record.header for record in records.values()])
        for files, record in records.items():
            write_csv(outputs, files, record.header, record.trials)


def _warn_of_tables(accounts: Sequence["SessionAccount"]) -> None:
    from experiment.storage.dataset import has_byte_order_mark

    for account in accounts:
        if account.csv_state != "current":
            warn(f"{account.files.csv} is {account.csv_state}. --rebuild derives it again from the record.")
        elif has_byte_order_mark(path := account.files.csv):
            warn(f"{path} begins with a byte-order mark, which Psych-DS's validator refuses. Use --rebuild.")


def warn_of_unused(inventory: "Inventory") -> None:
    if inventory.unused:
        listed = "".join(f"\n  {inventory.name_of(path)}" for path in inventory.unused)
        warn(f"These are in {inventory.folder}, but are no session's record or table:{listed}")


def print_statuses(statuses: Sequence[tuple["Status", list[str]]]) -> None:
    from experiment.storage.status import Status

    print_table([name.replace("_", " ") for name in Status._fields], [[*map(str, row)] for row, _ in statuses])
    for _, remarks in statuses:
        for remark in remarks:
            show(remark)
