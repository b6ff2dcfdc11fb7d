"""The layout of a Psych-DS dataset folder."""

import codecs
import json
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Literal

from critfps import InputError
from critfps.common.files import read_text, unguarded
from critfps.common.outputs import Outputs
from experiment.storage.identifiers import file_label
from experiment.storage.journal import set_aside
from experiment.storage.record import Header, Record, read_record
from experiment.storage.trial_csv import COLUMNS, CSV_FORMAT_VERSION, added_columns, trials_as_csv
from experiment.trials import AnsweredTrial

CsvState = Literal["current", "missing", "out of date", "edited"]

DESCRIPTION_NAME = "dataset_description.json"
_SOURCE_NOTES = {
    "simulated": "Contains simulated data: no person gave these answers.",
    "pilot": "Contains pilot data: the display's timing was not verified.",
}


@dataclass(frozen=True, order=True)
class SessionFiles:
    folder: Path
    label: str
    session: int

    @classmethod
    def of(cls, folder: Path, participant: str, session: int) -> "SessionFiles":
        return cls(folder, file_label(participant), session)

    @property
    def record(self) -> Path:
        return self.folder / "records" / f"subject-{self.label}_session-{self.session}_record.jsonl"

    @property
    def csv(self) -> Path:
        return self.folder / "data" / f"subject-{self.label}_session-{self.session}_data.csv"

    def read(self) -> Record | None:
        """None means that there is no record, or that it has no header yet."""
        return read_record(self.record) if self.record.exists() else None


def csv_state(stored: bytes | None, table_of_version: Callable[[int], str]) -> CsvState:
    """How a CSV file's content compares with what this release, or an earlier one, derives from its record."""
    if stored is None:
        return "missing"
    # An editor or Git may add these to a file that it does not otherwise change.
    old = stored.removeprefix(codecs.BOM_UTF8).replace(b"\r\n", b"\n")
    for version in range(CSV_FORMAT_VERSION, 0, -1):
        if (new := table_of_version(version).encode()).startswith(old):
            return "current" if new == old else "out of date"
    return "edited"


def has_byte_order_mark(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(codecs.BOM_UTF8)) == codecs.BOM_UTF8


def write_csv(outputs: Outputs, files: SessionFiles, header: Header, trials: Sequence[AnsweredTrial]) -> None:
    """Derive the CSV file. If the old one holds anything that the new one lacks, a copy of it is kept."""
    # This runs between two trials, so the comparison and the new file share one derived table.
    table_of_version = cache(partial(trials_as_csv, header, trials))
    stored = files.csv.read_bytes() if files.csv.exists() else None
    if stored == (table := table_of_version(CSV_FORMAT_VERSION).encode()):
        return
    outputs.write_bytes(files.csv, table)
    if stored and csv_state(stored, table_of_version) == "edited":
        kept = set_aside(files.record.with_name(f"{files.csv.name}.bak"), stored)
        warnings.warn(f"{files.csv} differed from its record. The old file is kept as {kept}.", stacklevel=1)


def describe_dataset(outputs: Outputs, folder: Path, headers: Sequence[Header]) -> None:
    """Write dataset_description.json for these sessions, keeping whatever the lab has added to it."""
    path = folder / DESCRIPTION_NAME
    stored = _read_description(path) if path.exists() else {}
    description = {
        "@context": "https://schema.org/",
        "@type": "Dataset",
        "name": headers[0].study.name,
        "description": headers[0].study.description,
        **stored,
    }
    for header in headers:
        description["variableMeasured"] = _with_our_variables(description.get("variableMeasured") or [], header)
        note = _SOURCE_NOTES.get(header.source, "")
        if note not in str(description["description"]):
            description["description"] = f"{description['description']} {note}"
    if description != stored:
        outputs.write_text(path, json.dumps(description, indent=2, ensure_ascii=False) + "\n")


def _with_our_variables(listed: object, header: Header) -> list[object]:
    """Ours first. The lab's entries stay, and so does whatever it has written into one of ours."""
    ours = {
        name: {"@type": "PropertyValue", "name": name, "description": meaning} | ({"unitText": unit} if unit else {})
        for name, (meaning, unit) in (COLUMNS | added_columns(header.study)).items()
    }
    theirs = []
    for entry in listed if isinstance(listed, list) else [listed]:
        name = entry.get("name") if isinstance(entry, dict) else entry
        if not (isinstance(name, str) and name in ours):
            theirs.append(entry)
        elif isinstance(entry, dict):
            ours[name] |= entry
    return [*ours.values(), *theirs]


def _read_description(path: Path) -> dict[str, object]:
    try:
        with unguarded():
            return dict(json.loads(read_text(path, what="dataset description", limit_bytes=10_000_000)))
    except InputError:
        raise
    except (ValueError, TypeError, RecursionError) as error:
        raise InputError(f"{path} is not a JSON object ({error}). Correct it, or delete it to get a new one.") from None
