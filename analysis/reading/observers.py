"""The file of simulated observers that `simulate --observers` takes."""

import math
import warnings
from dataclasses import replace
from pathlib import Path

import pandas as pd

from analysis.common.schema import column_in_files
from analysis.reading import parse
from analysis.reading.files import open_table, table_search
from analysis.reading.options import ReadOptions
from analysis.reading.shared_columns import name_column
from analysis.reading.table import TextTable
from critfps import InputError
from critfps.common.tables.reading import read_grid
from critfps.model.tasks import step_below_hz
from experiment.responses.forced_choice import FORCED_CHOICE
from experiment.responses.response import Response
from experiment.responses.yes_no import YES_NO
from experiment.sets import THESIS_LABELS, THESIS_SETS, Cell, StimulusSet, describe_set
from experiment.simulation.observers import Observer, along_speed
from experiment.study.file import study_from_settings
from experiment.study.settings import Study
from experiment.variables import variable_named_in, variable_of
from experiment.variables.frame_rate import FRAME_RATE
from experiment.variables.offset import OFFSET

_JND_RANGE_MS = (1e-3, 1000)


def read_observers(path: Path, study: Study | None) -> tuple[Study, list[Observer]]:
    """With no study, the thesis's procedure is run on the file's own speeds and exposures."""
    if study and study.response.is_rating:
        raise InputError("A file of observers gives thresholds, and this study asks for ratings. Use --participants.")
    variable, options = variable_of(study) if study else FRAME_RATE, ReadOptions()
    table = open_table(read_grid(path, table_search(options)), options)
    if not study and (other := variable_named_in(table)) != FRAME_RATE:
        raise InputError(f"{path} gives thresholds of {other.label}. Give the study file that they are for, too.")
    # A steep observer has these two columns, and a gentle one has jnd_ms. See `thresholds.psychometric`.
    threshold_column, spread_column = steep = [column_in_files(name, variable) for name in ("threshold", "spread")]
    is_gentle = "jnd_ms" in table and spread_column not in table
    exposure = "shutter_deg" if any(table.peek("shutter_deg")) else "exposure_ms"
    has_clips = bool(study and study.shows_clips)
    needed = ("participant", *([] if has_clips else ["speed_deg_s", exposure]), *(["jnd_ms"] if is_gentle else steep))
    if missing := [name for name in needed if name not in table]:
        raise InputError(
            f"{path} lacks {', '.join(missing)}. It needs the columns "
            f"participant{', speed_deg_s and exposure_ms' * (not has_clips)}, with either {threshold_column} and "
            f"{spread_column}, or jnd_ms."
        )
    if "jnd_ms" in table and any(name in table for name in steep):
        warnings.warn(f"{path}: {threshold_column if is_gentle else 'jnd_ms'} was not used.", stacklevel=2)
    if is_gentle and variable == OFFSET:
        raise InputError(f"{path} gives jnd_ms, and this study needs {threshold_column} and {spread_column}.")
    if is_gentle and study and not study.response.needs_reference:
        raise InputError(f'{path} gives jnd_ms, which needs a study with task = "{FORCED_CHOICE.name}".')
    if not len(table):
        raise InputError(f"{path} has no rows below its header. Add one for each observer and set.")
    rows = pd.DataFrame(
        {
            "participant": parse.participants(table),
            "condition": parse.labels(table, "condition"),
            "cell": _clip_labels(table, study) if study and has_clips else _cells(table),
        }
    )
    if is_gentle:
        rows["jnd_ms"] = parse.numbers(table, "jnd_ms", *_JND_RANGE_MS)
    else:
        rows["threshold"] = parse.numbers(table, threshold_column, *variable.limits)
        rows["spread"] = parse.numbers(table, spread_column, 0, variable.limits[1])
    if (repeated := rows.duplicated(["participant", "condition", "cell"])).any():
        table.fail(
            int(repeated.argmax()),
            f"this observer has a row for this {'clip' if has_clips else 'speed and exposure'} already. Keep one.",
        )
    for note in table.notes:
        warnings.warn(f"{path}: {note}", stacklevel=2)
    named = [name for name in rows.condition.unique() if name]
    study = study or _study_of(set(rows.cell), named, FORCED_CHOICE if is_gentle else YES_NO, path)
    if unknown := [name for name in named if name not in study.conditions]:
        raise InputError(
            f"{path} has the condition {unknown[0]!r}, but the study has: {', '.join(study.conditions) or 'none'}."
        )
    observers = []
    for participant, own in rows.groupby("participant"):
        observer_of = _observer_of_clips if has_clips else _observer
        by_condition = {name: observer_of(str(participant), own, name, study, path) for name in study.condition_names}
        observers.append(replace(by_condition[study.condition_names[0]], by_condition=by_condition))
    return study, observers


def _cells(table: TextTable) -> list[Cell]:
    return list(zip(parse.speeds_deg_s(table), *parse.exposures(table).values(), strict=True))


def _clip_labels(table: TextTable, study: Study) -> list[str]:
    """Each row's set, by its name or else by its speed. An empty one stands for every clip."""
    labels = parse.labels(table, name_column(table))
    if name_column(table) not in table and "speed_deg_s" in table:
        by_speed = {used.speed_deg_s: used.label for used in study.used_sets}
        if len(by_speed) == len(study.labels):
            labels = [by_speed.get(speed_deg_s, "") for speed_deg_s in parse.speeds_deg_s(table)]
    for row, label in enumerate(labels):
        if label and label not in study.labels:
            table.fail(row, f"the study has no set {label!r}. It has: {', '.join(study.labels)}.")
    return labels


def _observer_of_clips(participant: str, rows: pd.DataFrame, condition: str, study: Study, path: Path) -> Observer:
    by_clip = {}
    for each in study.each_clip:
        own = rows[rows.cell.isin(["", *each.labels])].sort_values("cell")
        own = own.assign(cell=pd.Series([each.used_sets[0].cell] * len(own), own.index))
        by_clip[each.labels[0]] = _observer(participant, own, condition, each, path)
    return replace(by_clip[study.labels[0]], by_clip=by_clip)


def _observer(participant: str, rows: pd.DataFrame, condition: str, study: Study, path: Path) -> Observer:
    """A row without a condition holds for every condition that has no row of its own."""
    own = rows[rows.condition.isin(["", condition])].sort_values("condition", kind="stable")
    for used in study.used_sets:
        if used.cell not in set(own.cell):
            raise InputError(
                f"{path} gives observer {participant} no threshold for set {used.label} "
                f"({describe_set(*used.cell)}){condition and f' under the condition {condition}'}. Add a row for it."
            )
    if "jnd_ms" in own:
        log_jnd = along_speed(dict(zip(own.cell, map(math.log, own.jnd_ms), strict=True)), extend=True)
        if not study.procedure.moves_rate:
            return Observer(participant, lambda *cell: math.exp(log_jnd(*cell)), None)
        return Observer(
            participant, lambda *cell: step_below_hz(study.procedure.reference_hz, math.exp(log_jnd(*cell))), None
        )
    threshold = along_speed(dict(zip(own.cell, own.threshold, strict=True)), extend=True)
    return Observer(participant, threshold, along_speed(dict(zip(own.cell, own.spread, strict=True))))


def _study_of(cells: set[Cell], conditions: list[str], response: Response, path: Path) -> Study:
    settings: dict[str, object] = {
        "conditions": {name: {} for name in conditions},
        "procedure": {"task": response.name},
    }
    if cells != {used.cell for used in Study().used_sets}:
        labels = {cell: THESIS_LABELS.get(cell, describe_set(*cell).replace(",", "")) for cell in sorted(cells)}
        own = {
            label: StimulusSet(label, *cell).settings() for cell, label in labels.items() if label not in THESIS_SETS
        }
        settings |= {"blocks": [list(labels.values())], "sets": own}
    return study_from_settings(settings, str(path))
