from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from critfps import InputError
from critfps_cli.console import print_table, warn

if TYPE_CHECKING:
    from experiment.storage.record import Record


def status(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A dataset written by run or simulate.")],
    rebuild: Annotated[bool, typer.Option("--rebuild", help="Derive every CSV file again from its record.")] = False,
) -> None:
    """Show who has finished, who has not, and what went wrong."""
    from experiment.storage.dataset import csv_state, describe_dataset, has_byte_order_mark, sessions_in, write_csv
    from experiment.storage.record import read_record

    sessions = sessions_in(folder)
    if not sessions:
        raise InputError(f"{folder} holds no sessions. Give the folder that run or simulate wrote.")
    records, faults = [], []
    for files in sessions:
        if not files.record.exists():
            warn(f"{files.csv} has no record, so it is not listed. It can still be analysed.")
            continue
        try:
            record = read_record(files.record)
        except InputError as fault:  # one damaged record must not hide the others
            faults.append(str(fault))
            continue
        if record is None:
            continue
        records.append(record)
        if not record.trials:
            continue
        if rebuild:
            describe_dataset(folder, record.header)
            write_csv(files, record.header, record.trials)
        elif (state := csv_state(files.csv, record.header, record.trials)) != "current":
            warn(f"{files.csv} is {state}. The record is complete: --rebuild derives the file again.")
        elif has_byte_order_mark(files.csv):
            warn(f"{files.csv} begins with a byte-order mark, which Psych-DS's validator refuses. Use --rebuild.")
    print_statuses(records)
    if faults:
        raise InputError("\n".join(faults))


def print_statuses(records: Sequence["Record"]) -> None:
    from experiment.storage.status import Status, session_status

    statuses = [session_status(record) for record in records]
    print_table([name.replace("_", " ") for name in Status._fields], [[*map(str, row)] for row, _ in statuses])
    for _, remarks in statuses:
        for remark in remarks:
            print(remark)
