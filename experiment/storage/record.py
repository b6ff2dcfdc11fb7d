"""A session's record: a header, then its trials and events. Everything else is derived from it."""

import platform
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields
from importlib import metadata
from pathlib import Path
from typing import Any

import critfps
from critfps import InputError
from experiment.procedures.schedule import Schedule
from experiment.storage import journal
from experiment.storage.journal import Entry
from experiment.study.file import study_from_settings
from experiment.study.settings import STUDY_FORMAT_VERSION, Study
from experiment.trials import Answer, AnsweredTrial, Source, Timing, Trial

RECORD_FORMAT_VERSION = 3
_LAST_VERSION_WITH_FIRST_RULES = 2


@dataclass(frozen=True, kw_only=True)
class Header:
    participant: str
    session: int
    source: Source
    seed: str
    block_order: int
    blocks: list[list[str]]
    study: Study


@dataclass(frozen=True)
class Record:
    header: Header
    trials: list[AnsweredTrial]
    sittings: list[Entry]
    """One for the start and one for each resumption: its time, versions and display check."""
    finished: bool

    def replay(self) -> Schedule:
        return Schedule(
            self.header.study, self.header.blocks, self.header.seed, self.trials, order=self.header.block_order
        )


def software_versions(packages: Iterable[str]) -> dict[str, str]:
    """Nothing here names a person or a computer."""
    return {
        "critfps": critfps.__version__,
        "python": platform.python_version(),
        "system": platform.system(),
        **{package: metadata.version(package) for package in packages},
    }


def fields_of(instance: Any) -> dict[str, Any]:
    return {field.name: getattr(instance, field.name) for field in fields(instance)}


def study_entry(study: Study) -> Entry:
    """A picture's folder is left out, because a path may hold a user's name."""
    entry: Entry = study.model_dump() | {"format_version": STUDY_FORMAT_VERSION}
    short = {
        name: f"{sha256[:8]}/{Path(name).name}" if Path(name).is_absolute() else name
        for name, sha256 in study.image_sha256.items()
    }
    entry["image_sha256"] = {short[name]: sha256 for name, sha256 in study.image_sha256.items()}
    for stimulus in (entry["stimulus"], *entry["conditions"].values()):
        stimulus["image"] = stimulus["image"] and short.get(stimulus["image"], Path(stimulus["image"]).name)
    return entry


def header_entry(header: Header) -> Entry:
    study = study_entry(header.study)
    return {"type": "header", "format_version": RECORD_FORMAT_VERSION, **fields_of(header), "study": study}


def trial_entry(answered: AnsweredTrial) -> Entry:
    timing, reference = answered.answer.timing, answered.answer.reference_timing
    return {
        "type": "trial",
        "trial": answered.number,
        **fields_of(answered.trial),
        **fields_of(answered.answer),
        "valid": answered.valid,
        "shown_contrast": answered.shown_contrast,
        "timing": timing and fields_of(timing),
        "reference_timing": reference and fields_of(reference),
    }


def _trials_of(entries: list[Entry]) -> Iterator[AnsweredTrial]:
    """Version 1 names no clock in a trial, but its display check says whether the flips were queued."""
    clock = "software"
    for entry in entries:
        if entry["type"] == "sitting":
            clock = "queued" if entry.get("display_check", {}).get("flips_queued") else "software"
        elif entry["type"] == "trial":
            yield _trial_from_entry(entry, clock)


def _trial_from_entry(entry: Entry, default_clock: str) -> AnsweredTrial:
    timing, reference = (
        Timing(**{"clock": default_clock, **entry[name]}) if entry.get(name) else None
        for name in ("timing", "reference_timing")
    )
    return AnsweredTrial(
        number=entry["trial"],
        trial=Trial(**{field.name: entry[field.name] for field in fields(Trial) if field.name in entry}),
        answer=Answer(
            response=entry["response"],
            response_time_s=entry["response_time_s"],
            timing=timing,
            reference_timing=reference,
            replays=entry.get("replays", 0),
        ),
        valid=entry["valid"],
        shown_contrast=entry.get("shown_contrast"),
    )


def read_record(path: Path) -> Record | None:
    """None means that the session was cut off before its header was written."""
    entries = journal.read(path).entries
    if not entries:
        return None
    first = entries[0]
    if not isinstance(version := first.get("format_version"), int) or version < 1:
        raise InputError(f"{path} does not begin with the header of a record. Restore it from a backup.")
    if version > RECORD_FORMAT_VERSION:
        raise InputError(f"{path} has format_version {version}, from a newer critfps. Upgrade critfps.")
    rules = {"rules": "first"} if version <= _LAST_VERSION_WITH_FIRST_RULES else {}
    settings = {field.name: first[field.name] for field in fields(Header)}
    settings["study"] = study_from_settings(first["study"] | rules, f"{path}, line 1")
    return Record(
        header=Header(**settings),
        trials=list(_trials_of(entries)),
        sittings=[entry for entry in entries if entry["type"] == "sitting"],
        finished=any(entry["type"] == "finished" for entry in entries),
    )
