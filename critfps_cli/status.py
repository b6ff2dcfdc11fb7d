from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from critfps import InputError
from critfps.common.outputs import writing
from critfps_cli.console import print_table, show, warn

if TYPE_CHECKING:
    from experiment.storage.inventory import Inventory
    from experiment.storage.status import Status


def status(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A dataset written by run or simulate.")],
    rebuild: Annotated[bool, typer.Option("--rebuild", help="Derive every CSV file again from its record.")] = False,
) -> None:
    """Show who has finished, who has not, and what went wrong."""
    from experiment.storage.dataset import describe_dataset, has_byte_order_mark, write_csv
    from experiment.storage.inventory import take_inventory
    from experiment.storage.status import Status, session_status

    inventory = take_inventory(folder)
    warn_of_unused(inventory)
    if not inventory.sessions:
        raise InputError(f"{folder} holds no sessions. Give the folder that run or simulate wrote.")
    statuses, faults, headers = [], [], []
    with writing() as outputs:
        for files, account in inventory.accounts():
            if isinstance(account, InputError):
                faults.append(str(account))
                statuses.append((Status(files.label, files.session, state="see the error"), list[str]()))
            elif not files.record.exists():
                warn(f"{files.csv} has no record, so it is not listed. It can still be analysed.")
            elif (record := account.record) is None:
                warn(f"{files.record} is empty. If the folder is being synced, wait for that before the next run.")
                statuses.append((Status(files.label, files.session, state="empty record"), []))
            else:
                statuses.append(session_status(record))
                if not record.trials:
                    continue
                if rebuild:
                    headers.append(record.header)
                    write_csv(outputs, files, record.header, record.trials)
                elif account.csv_state != "current":
                    warn(f"{files.csv} is {account.csv_state}. --rebuild derives it again from the record.")
                elif has_byte_order_mark(files.csv):
                    warn(
                        f"{files.csv} begins with a byte-order mark, which Psych-DS's validator refuses. Use --rebuild."
                    )
        if headers:
            describe_dataset(outputs, folder, headers)
    print_statuses(statuses)
    if faults:
        raise InputError("\n".join(faults))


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
