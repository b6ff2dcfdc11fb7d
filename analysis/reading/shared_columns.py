"""Read the columns that tables of trials and of thresholds share: who, which task and which set."""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from analysis.common.schema import CELL, CLIP_PATTERN, FACTORS, UNKNOWN
from analysis.reading import parse
from analysis.reading.notes import ReadNote
from analysis.reading.table import TextTable
from critfps import InputError
from critfps.common.tables.cells import is_number, to_number
from critfps.model.plane import LOG_TERMS
from experiment.responses import RESPONSES
from experiment.responses.rating import RATING
from experiment.sets import THESIS_SETS, StimulusSet
from experiment.storage.stimulus_cell import decode_cell
from experiment.study.settings import Study
from experiment.variables import variable_named_in, variable_of
from experiment.variables.frame_rate import FRAME_RATE
from experiment.variables.offset import OFFSET
from experiment.variables.variable import Variable

MIN_RATE_HZ, MAX_RATE_HZ = FRAME_RATE.limits
_MAX_LIGHT = 1e6  # of a luminance or a contrast
_SOURCES = {"human": "human", "pilot": "pilot", "simulated": "simulated", "unknown": "unknown", "": "unknown"}


def known_sets(study: Study | None) -> Mapping[str, StimulusSet]:
    return THESIS_SETS | ({label: study.set_of(label) for label in study.sets} if study else {})


def identity_columns(table: TextTable, *, may_lack_id: bool = False) -> dict[str, object]:
    """Whose row it is, and where it stands."""
    table.require("participant")
    shown = parse.numbers(table, "shown_contrast", -_MAX_LIGHT, _MAX_LIGHT, optional=True) if table.is_ours else []
    return {
        "participant": parse.participants(table, may_be_empty=may_lack_id),
        "session": parse.ordinals(table, "session", absent="1"),
        **{name: parse.labels(table, name) for name in FACTORS},
        **_stimulus_columns(table),
        "shown_contrast": _possible_contrasts(shown) if table.is_ours else math.nan,
        "task": task_of(table),
        "variable": variable_in(table).name,
        "source": parse.choices(table, "source", _SOURCES),
        "file": table.file,
        "origin": table.origin,
        "line": table.lines,
        "is_ours": table.is_ours,
    }


def _possible_contrasts(contrasts: list[float]) -> list[float]:
    """With a negative reading for black, earlier releases recorded contrasts above 1, or even below 0."""
    return [math.nan if contrast < 0 else min(contrast, 1.0) for contrast in contrasts]


def task_of(table: TextTable) -> str:
    """Empty if the table does not say. Other labs use the word task for other things, too."""
    tasks = {task.casefold() for task in table.peek("task")} - {""}
    if not tasks <= RESPONSES.keys() or (RATING.name in tasks and "rating" not in table):
        return ""
    if len(tasks) > 1:
        first, second, *_ = (name for name in RESPONSES if name in tasks)
        raise InputError(f"{table.origin} mixes the tasks {first} and {second}. Pick one with --where task={second}.")
    return max(table.texts("task"), default="").casefold()


def variable_in(table: TextTable) -> Variable:
    """By a column with the variable's name. For another lab's table, a study that is given decides."""
    if table.options.study and not table.is_ours:
        return variable_of(table.options.study)
    named = variable_named_in(table)
    if named == FRAME_RATE or table.is_ours or named.name in table.options.columns or named.threshold_column in table:
        return named
    has_patterns = "clip" not in table and ("speed_deg_s" in table or bool(table.peek("set") & THESIS_SETS.keys()))
    if named == OFFSET and len(table.peek(OFFSET.name) - {""}) > 1 and not has_patterns:
        return named  # its frame rates are means, which follow the offset
    # In a study of rates, a column such as jitter_ms may be only a measurement.
    moves_rate = "threshold_hz" in table or len(table.peek("frame_rate_hz") - {""}) > 1
    return FRAME_RATE if moves_rate else named


def references_hz(table: TextTable, study: Study | None) -> list[float]:
    """From the table, or else from the study. The thresholds of version 2 have it only in their stimulus."""
    if variable_in(table) != FRAME_RATE:
        return [math.nan] * len(table)
    stated_hz = parse.numbers(table, "reference_hz", 1, MAX_RATE_HZ, optional=True)
    cells = table.texts("stimulus") if table.is_ours else [""] * len(table)
    known_hz = {cell: decode_cell(cell).reference_hz or (study and study.procedure.reference_hz) for cell in {*cells}}
    return [hz if hz > 0 else known_hz[cell] or math.nan for hz, cell in zip(stated_hz, cells, strict=True)]


def _stimulus_columns(table: TextTable) -> dict[str, object]:
    """Luminance and contrast describe a condition or a person. Values such as "high" only tell which differ."""
    decoded = parse.each(table, "stimulus", decode_cell)
    setups, people = [cell.setup for cell in decoded], table.texts("participant")
    columns: dict[str, object] = {"stimulus": table.texts("stimulus"), "pattern": [cell.pattern for cell in decoded]}
    for name in LOG_TERMS.values():
        # Without conditions, one that varies within a participant stays unused, which brings the advice to name some.
        if "condition" not in table and len({*zip(people, table.peek_cells(name), strict=True)}) > len({*people}):
            continue
        cells = {cell for cell in table.peek(name) if cell.casefold() not in parse.MISSING}
        if all(is_number(cell) and 0 < to_number(cell) <= _MAX_LIGHT for cell in cells):
            is_from_study = name == "contrast" and table.is_ours and "response" in table
            values = parse.numbers(table, name, 0, _MAX_LIGHT, optional=True)
            columns[name] = _possible_contrasts(values) if is_from_study else values
        else:
            setups = [f"{setup} {cell}" for setup, cell in zip(setups, table.texts(name), strict=True)]
            table.notes.append(ReadNote.NOT_PHOTOMETRY(header=table.header_of(name)))
    return columns | {"setup": setups}


def holds_clips(table: TextTable) -> bool:
    """Whether it is from a study of clips, whose sets are known by their names."""
    if table.is_ours:
        return "clip_sha256" in table or "clip" in table
    return variable_in(table) == OFFSET or bool(table.options.study and table.options.study.shows_clips)


def name_column(table: TextTable) -> str:
    return "clip" if "clip" in table else "set"


def named_set_columns(table: TextTable) -> dict[str, object]:
    """A clip may be called A, so a name gives a speed only by a study file that the user has given."""
    names, study = parse.labels(table, name_column(table)), table.options.study
    if "" in names and (holds_clips(table) or "speed_deg_s" not in table):
        table.fail(names.index(""), f"{table.header_of(name_column(table))} is empty. Fill it in on every row.")
    columns: dict[str, object] = {}
    if ("exposure_ms" in table and (any(table.peek("exposure_ms")) or not table.is_ours)) or any(
        table.peek("shutter_deg")
    ):
        columns |= parse.exposures(table)
    if "speed_deg_s" in table:
        speeds_deg_s = parse.speeds_deg_s(table, optional=all(names))
        by_name = pd.Series(speeds_deg_s, dtype=float).groupby(pd.Series(names, dtype=str))
        only_speeds = by_name.transform("first").where(by_name.transform("nunique") == 1)  # it may stand on one row
        columns["speed_deg_s"] = only_speeds.fillna(pd.Series(speeds_deg_s, dtype=float)).fillna(UNKNOWN).tolist()
    elif study and not columns and {*names} <= {used.label for used in study.used_sets}:
        columns = columns_of_sets(names, study)
    return columns | {"set": names, "clip": names} | ({"pattern": CLIP_PATTERN} if holds_clips(table) else {})


def set_columns(table: TextTable, study: Study | None) -> dict[str, object]:
    """Speed and exposure, from their own columns or else from the set's label."""
    if holds_clips(table):
        table.require(name_column(table), alternative="If there is one clip, name it with --default set=NAME.")
        return named_set_columns(table)
    labels = parse.labels(table, "set")
    has_exposure = "exposure_ms" in table or any(table.peek("shutter_deg"))
    if "set" not in table or "speed_deg_s" in table or has_exposure:
        if not table.may_lack_set:
            table.require("speed_deg_s", *() if has_exposure else ["exposure_ms"])
        return {
            "set": labels,
            "speed_deg_s": parse.speeds_deg_s(table) if "speed_deg_s" in table else UNKNOWN,
            **(parse.exposures(table) if has_exposure else {}),
        }
    sets = known_sets(study)
    for row, label in enumerate(labels):
        if label not in sets:
            table.fail(row, f"there is no set {label!r}. Give the study file that defines it with --study.")
    require_unambiguous_case(table, labels, table.texts("participant"))
    return columns_of_sets(labels, study)


def columns_of_sets(labels: list[str], study: Study | None) -> dict[str, Any]:
    sets = known_sets(study)
    return {"set": labels, **{name: [getattr(sets[label], name) for label in labels] for name in CELL}}


def require_unambiguous_case(table: TextTable, labels: list[str], people: list[str]) -> None:
    """Sets a to i are not sets A to I. Where the same people have both, they are meant."""
    if table.options.study or not (lower := set(filter(str.islower, labels)) - {*table.options.keep}):
        return
    if all(map(str.islower, labels)):
        raise InputError(
            f"{table.origin} has only lower-case set labels. Sets a to i are not sets A to I: write the labels "
            "in capitals, or, if you do mean a to i, give the study file with --study."
        )
    pairs = set(zip(labels, people, strict=True))
    for label in sorted(lower):
        if label.upper() in labels and not any((label.upper(), who) in pairs for own, who in pairs if own == label):
            table.fail(
                labels.index(label),
                f"is {label!r} a typing error for the set {label.upper()!r}? If it is, add --recode "
                f"set:{label}={label.upper()}. If it is the thesis's set {label}, add --keep {label}.",
            )
