"""A session's record: a header, then its trials and events. Everything else is derived from it."""

import platform
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields
from importlib import metadata
from pathlib import Path, PureWindowsPath
from typing import Any

import critfps
from critfps import InputError
from experiment.frame_plans import ClipFrames
from experiment.procedures.schedule import Schedule, build_trial, plan_frames
from experiment.sets import UNKNOWN_SPEED, StimulusSet
from experiment.storage import journal
from experiment.storage.journal import Entry
from experiment.study.file import study_from_settings
from experiment.study.paths import motion_of, nearest_to_cross_deg
from experiment.study.set_settings import HIDDEN_FOLDER
from experiment.study.settings import STUDY_FORMAT_VERSION, Study
from experiment.trials import Answer, AnsweredTrial, Proposal, SessionSource, Showing, Timing, Trial
from experiment.variables import variable_of

RECORD_FORMAT_VERSION = 4
_LAST_VERSION_WITH_FIRST_RULES = 2


@dataclass(frozen=True, kw_only=True)
class Header:
    participant: str
    session: int
    source: SessionSource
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
    return {name: getattr(instance, name) for name in instance.__dataclass_fields__}


def study_entry(study: Study) -> Entry:
    """A file's folder is left out, because a path may hold a user's name."""
    entry: Entry = study.model_dump() | {"format_version": STUDY_FORMAT_VERSION}
    short = {
        name: f"{sha256[:8]}/{Path(name).name}" if Path(name).is_absolute() else name
        for name, sha256 in study.image_sha256.items()
    }
    entry["image_sha256"] = {short[name]: sha256 for name, sha256 in study.image_sha256.items()}
    for stimulus in (entry["stimulus"], *entry["conditions"].values()):
        stimulus["image"] = stimulus["image"] and short.get(stimulus["image"], Path(stimulus["image"]).name)
    for section, key in ((entry["skipper"], "model"), *((own, "clip") for own in entry["sets"].values())):
        if section[key] and (path := PureWindowsPath(section[key])).root:  # it reads the paths of every system
            section[key] = HIDDEN_FOLDER + path.name
    return entry


def header_entry(header: Header) -> Entry:
    study = study_entry(header.study)
    return {"type": "header", "format_version": RECORD_FORMAT_VERSION, **fields_of(header), "study": study}


def trial_fields(trial: Trial, study: Study) -> dict[str, Any]:
    """A trial under the names that records and tables give it."""
    test, reference = trial.test, trial.reference
    return {
        "block": trial.block,
        "set": trial.stimulus_set.label,
        "speed_deg_s": None if test.speed_deg_s == UNKNOWN_SPEED else test.speed_deg_s,
        "exposure_ms": test.exposure_ms,
        "shutter_deg": trial.stimulus_set.shutter_deg or None,
        "frame_rate_hz": test.plan.rate_hz,
        variable_of(study).name: trial.level,
        "kind": trial.kind,
        "expected": trial.expected,
        "condition": trial.condition,
        "reference_hz": reference and reference.plan.rate_hz,
        "reference_exposure_ms": reference and reference.exposure_ms,
        "reference_is": trial.reference_is,
        "starts_s": None if test.start_s is None else [showing.start_s for showing in trial.showings],
    }


def derived_fields(answered: AnsweredTrial, study: Study) -> dict[str, object]:
    """Which of a clip's frames were sent, or how near a pattern came to the screen's middle."""
    trial, answer = answered.trial, answered.answer
    if isinstance(plan := trial.test.plan, ClipFrames):
        first = study.measured_clips[trial.test.clip].first_frame
        return {"frames_sent": len(plan.indices), "clip_frames": [first + index for index in plan.indices]}
    source = study.source_of(trial.condition)

    def nearest_deg(showing: Showing, timing: Timing | None) -> float:
        shown_s = study.procedure.duration_s or answer.response_time_s
        frames = len(timing.onsets_us) if timing else round(shown_s * showing.plan.rate_hz)
        motion, start_s = motion_of(study, source, showing.speed_deg_s, showing.exposure_ms), showing.start_s or 0
        return nearest_to_cross_deg(source, motion, start_s, start_s + showing.plan.moment_s(max(0, frames - 1)))

    found: dict[str, object] = {"nearest_to_cross_deg": nearest_deg(trial.test, answer.timing)}
    if trial.reference:
        found["reference_nearest_to_cross_deg"] = nearest_deg(trial.reference, answer.reference_timing)
    return found


def trial_entry(answered: AnsweredTrial, study: Study) -> Entry:
    timing, reference = answered.answer.timing, answered.answer.reference_timing
    return {
        "type": "trial",
        "trial": answered.number,
        **trial_fields(answered.trial, study),
        **fields_of(answered.answer),
        "valid": answered.valid,
        "shown_contrast": answered.shown_contrast,
        **derived_fields(answered, study),
        "timing": timing and fields_of(timing),
        "reference_timing": reference and fields_of(reference),
    }


def _answered_trials(entries: list[Entry], header: Header) -> Iterator[AnsweredTrial]:
    """Version 1 names no clock in a trial, but its display check says whether the flips were queued."""
    clock = "software"
    for entry in entries:
        if entry["type"] == "sitting":
            clock = "queued" if entry.get("display_check", {}).get("flips_queued") else "software"
        elif entry["type"] == "trial":
            yield AnsweredTrial(
                number=entry["trial"],
                trial=_trial_from(entry, header),
                answer=_answer_from(entry, clock),
                detected=header.study.response.is_detected(entry["response"], entry.get("reference_is")),
                valid=entry["valid"],
                shown_contrast=entry.get("shown_contrast"),
            )


def _trial_from(entry: Entry, header: Header) -> Trial:
    study, shutter_deg = header.study, entry.get("shutter_deg") or 0.0
    speed_deg_s = UNKNOWN_SPEED if entry["speed_deg_s"] is None else entry["speed_deg_s"]
    proposal = Proposal(
        block=entry["block"],
        stimulus_set=StimulusSet(entry["set"], speed_deg_s, 0.0 if shutter_deg else entry["exposure_ms"], shutter_deg),
        level=entry[variable_of(study).name],
        condition=entry.get("condition", ""),
    )
    drawn = {name: entry[name] for name in ("kind", "expected", "reference_is", "starts_s") if name in entry}
    return build_trial(study, proposal, plan_frames(study, proposal, header.seed, entry["trial"]), **drawn)


def _answer_from(entry: Entry, default_clock: str) -> Answer:
    timing, reference = (
        Timing(**{"clock": default_clock, **entry[name]}) if entry.get(name) else None
        for name in ("timing", "reference_timing")
    )
    return Answer(
        response=entry["response"],
        response_time_s=entry["response_time_s"],
        timing=timing,
        reference_timing=reference,
        replays=entry.get("replays", 0),
        onset_utc=entry.get("onset_utc"),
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
    header = Header(**settings)
    return Record(
        header=header,
        trials=list(_answered_trials(entries, header)),
        sittings=[entry for entry in entries if entry["type"] == "sitting"],
        finished=any(entry["type"] == "finished" for entry in entries),
    )
