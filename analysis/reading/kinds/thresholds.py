"""Long and wide tables of thresholds."""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from analysis.reading.columns import parse
from analysis.reading.columns.headers import set_label
from analysis.reading.columns.summaries import without_summaries
from analysis.reading.columns.table import Summary, Table
from analysis.reading.columns.unused import unused_columns
from analysis.reading.notes import Read
from analysis.schema import CELL, FACTORS, UNKNOWN, Threshold, table_of
from critfps import InputError
from critfps.common.tables.cells import is_number, to_number
from critfps.model.plane import LOG_TERMS
from critfps.model.tasks import FORCED_CHOICE, TASKS, frame_time_gap_ms
from experiment.storage.stimulus_cell import StimulusCell
from experiment.study.sets import THESIS_SETS, StimulusSet
from experiment.study.settings import Study

MIN_RATE_HZ, MAX_RATE_HZ = 1e-6, 2000
_MAX_SUMMARY, _MAX_LIGHT = 1e9, 1e6
_JND_ROUNDING = 0.06  # as a share, or in ms for a small JND: another lab may give one decimal, and whole rates
_SOURCES = {"human": "human", "pilot": "pilot", "simulated": "simulated", "unknown": "unknown", "": "unknown"}


def known_sets(study: Study | None) -> Mapping[str, StimulusSet]:
    return THESIS_SETS | ({label: study.set_of(label) for label in study.sets} if study else {})


def identity_columns(table: Table, *, may_lack_id: bool = False) -> dict[str, object]:
    """Whose row it is, and where it stands."""
    table.require("participant")
    return {
        "participant": parse.participants(table, may_be_empty=may_lack_id),
        "session": parse.ordinals(table, "session", absent="1"),
        **{name: parse.labels(table, name) for name in FACTORS},
        **_look(table),
        "shown_contrast": parse.numbers(table, "shown_contrast", 0, 1, optional=True) if table.is_ours else math.nan,
        "task": task_of(table),
        "source": parse.choices(table, "source", _SOURCES),
        "file": table.file,
        "origin": table.origin,
        "line": table.lines,
        "is_ours": table.is_ours,
    }


def task_of(table: Table) -> str:
    """Empty if the table does not say. Other labs use the word task for other things, too."""
    tasks = {task.casefold() for task in table.peek("task")} - {""}
    if not tasks <= TASKS.keys():
        return ""
    if len(tasks) > 1:
        first, second = TASKS
        raise InputError(f"{table.origin} mixes the tasks {first} and {second}. Pick one with --where task={second}.")
    return max(table.texts("task"), default="").casefold()


def references_hz(table: Table, study: Study | None) -> list[float]:
    """From the table, or else from the study. The thresholds of version 2 have it only in their stimulus."""
    stated_hz = parse.numbers(table, "reference_hz", 1, MAX_RATE_HZ, optional=True)
    cells = table.texts("stimulus") if table.is_ours else [""] * len(table)
    known_hz = {
        cell: StimulusCell.decode(cell).reference_hz or (study and study.procedure.reference_hz) for cell in {*cells}
    }
    return [hz if hz > 0 else known_hz[cell] or math.nan for hz, cell in zip(stated_hz, cells, strict=True)]


def _choice_columns(table: Table, study: Study | None) -> dict[str, object]:
    """Only a forced choice has a reference."""
    unstated = FORCED_CHOICE.name if any(map(is_number, table.peek("reference_hz"))) else ""
    task = task_of(table) or (study.procedure.task if study else unstated)
    if task != FORCED_CHOICE.name:
        return {}
    # Version 2 stated a forced choice's bound as soon as it was possible, and has no such column.
    firm = parse.choices(table, "firm_bound", parse.YES_AND_NO | {"": True}, absent="false" if table.is_ours else "")
    return {"task": task, "reference_hz": references_hz(table, study), "firm_bound": firm}


def _look(table: Table) -> dict[str, object]:
    """Luminance and contrast describe a condition. Values such as "high" only tell which conditions differ."""
    setups = parse.each(table, "stimulus", lambda cell: StimulusCell.decode(cell).setup)
    columns: dict[str, object] = {"stimulus": table.texts("stimulus")}
    for name in LOG_TERMS.values() if "condition" in table else ():
        cells = {cell for cell in table.peek(name) if cell.casefold() not in parse.MISSING}
        if all(is_number(cell) and 0 < to_number(cell) <= _MAX_LIGHT for cell in cells):
            columns[name] = parse.numbers(table, name, 0, _MAX_LIGHT, optional=True)
        else:
            setups = [f"{setup} {cell}" for setup, cell in zip(setups, table.texts(name), strict=True)]
            table.notes.append(Read.NOT_PHOTOMETRY(header=table.header_of(name)))
    return columns | {"setup": setups}


def set_columns(table: Table, study: Study | None) -> dict[str, object]:
    """Speed and exposure, from their own columns or else from the set's label."""
    labels = parse.labels(table, "set")
    if "set" not in table or "speed_deg_s" in table or "exposure_ms" in table:
        if not table.may_lack_set:
            table.require("speed_deg_s", "exposure_ms")
        return {
            "set": labels,
            "speed_deg_s": parse.speeds_deg_s(table) if "speed_deg_s" in table else UNKNOWN,
            "exposure_ms": parse.exposures_ms(table) if "exposure_ms" in table else UNKNOWN,
        }
    sets = known_sets(study)
    for row, label in enumerate(labels):
        if label not in sets:
            table.fail(row, f"there is no set {label!r}. Give the study file that defines it with --study.")
    _require_clear_case(table, labels, table.texts("participant"))
    return _of_labels(labels, study)


def _of_labels(labels: list[str], study: Study | None) -> dict[str, Any]:
    sets = known_sets(study)
    return {"set": labels, **{name: [getattr(sets[label], name) for label in labels] for name in CELL}}


def _require_clear_case(table: Table, labels: list[str], people: list[str]) -> None:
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


def _thresholds(table: Table, name: str) -> dict[str, list[float]]:
    """A cell such as ">90" is a bound."""
    signs = parse.signs(table, name)
    values_hz = parse.numbers(table, name, 0, _MAX_SUMMARY, optional=True, signed=True)
    return {
        column: [value if sign[:1] in wanted else math.nan for sign, value in zip(signs, values_hz, strict=True)]
        for column, wanted in (("threshold_hz", ("",)), ("at_least_hz", (">", "≥")), ("at_most_hz", ("<", "≤")))
    }


def long_thresholds(table: Table, study: Study | None) -> pd.DataFrame:
    columns = _thresholds(table, "threshold_hz")
    for name in ("at_least_hz", "at_most_hz"):
        if name in table:
            columns[name] = parse.numbers(table, name, MIN_RATE_HZ, MAX_RATE_HZ, optional=True)
    rows = table_of(
        Threshold,
        len(table),
        {
            **identity_columns(table, may_lack_id=True),
            **set_columns(table, study),
            **columns,
            **_choice_columns(table, study),
            # Our own thresholds.csv says which of its estimates are pooled, and keeps that when read again.
            "estimator": ["bayesian" if "bayesian" in cell else "given" for cell in table.texts("estimator")],
            "unpooled_hz": parse.numbers(table, "unpooled_hz", -MAX_RATE_HZ, MAX_RATE_HZ, optional=True),
            "support": table.texts("support"),
            "measured_from_deg_s": parse.numbers(table, "measured_from_deg_s", 0, 1000, optional=True),
            "measured_to_deg_s": parse.numbers(table, "measured_to_deg_s", 0, 1000, optional=True),
        },
    )
    if rows.reference_hz.notna().any():
        _note_other_jnd(rows, table)
    return _checked(rows.assign(**unused_columns(table)), table)


def _note_other_jnd(rows: pd.DataFrame, table: Table) -> None:
    """The JND is always derived, so someone who edited it must be told."""
    derived_ms = frame_time_gap_ms(rows.threshold_hz, rows.reference_hz).abs()
    for line, cell, jnd_ms in zip(table.lines, table.texts("jnd_ms"), derived_ms, strict=True):
        if is_number(cell) and abs(to_number(cell) - jnd_ms) > _JND_ROUNDING * max(1, jnd_ms):
            table.notes.append(Read.OTHER_JND(line=line))
            return


def wide_places(table: Table, study: Study | None) -> list[tuple[str, int]]:
    labelled = ((set_label(table.headers[place]), place) for place in table.unnamed_places())
    return [(label, place) for label, place in labelled if label in known_sets(study)]


def wide_thresholds(table: Table, study: Study | None) -> pd.DataFrame:
    places = wide_places(table, study)
    labels = [label for label, _ in places]
    if twice := next((label for label in labels if labels.count(label) > 1), None):
        raise InputError(f"{table.origin} has two columns for set {twice}. Labels are case-sensitive; keep one each.")
    _require_clear_case(table, labels, [""] * len(labels))
    parts = []
    for label, place in places:
        table.name_column(f"set {label}", place)
        parts.append(_thresholds(table, f"set {label}"))
    whose = identity_columns(table, may_lack_id=True) | _choice_columns(table, study)
    people = table_of(Threshold, len(table), whose | {"estimator": "given"})
    rows = pd.concat([people.assign(**unused_columns(table))] * len(labels), ignore_index=True)
    values = {name: [value for part in parts for value in part[name]] for name in parts[0]}
    return _checked(rows.assign(**values, **_of_labels([label for label in labels for _ in table.lines], study)), table)


def _checked(rows: pd.DataFrame, table: Table) -> pd.DataFrame:
    """A summary row may have no ID and any value, so these checks wait until the summaries are gone."""
    rows = without_summaries(rows, table)
    # The thesis's nine sets are A to I. Beside those alone, M and N are more often a mean and a count.
    others = set(rows["set"]) - set("MN")
    if table.options.study is None and "speed_deg_s" not in table and len(others) > 2 and others <= set("ABCDEFGHI"):
        labels = sorted(set(rows["set"]) - others - {*table.options.keep})
        table.leave_out([Summary(label, rows.line[rows["set"] == label].min()) for label in labels], "a set")
        rows = rows[~rows["set"].isin(labels)]
    rates_hz = rows[["threshold_hz", "at_least_hz", "at_most_hz"]]
    impossible = ((rates_hz < MIN_RATE_HZ) | (rates_hz > MAX_RATE_HZ)).any(axis=1)
    if (nameless := rows.participant == "").any():
        table.fail_for_empty_id(table.lines.index(rows.line[nameless].min()))
    if impossible.any():
        table.fail(
            table.lines.index(rows.line[impossible].min()),
            f"a threshold must be above 0 and at most {MAX_RATE_HZ} Hz. Leave a missing value empty.",
        )
    return rows
