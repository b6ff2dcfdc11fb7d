"""The file of simulated observers that `simulate --observers` takes."""

import warnings
from pathlib import Path

import pandas as pd

from analysis.reading.grid import read_grid
from analysis.reading.options import ReadOptions
from analysis.reading.sources import header_score, open_table
from analysis.reading.threshold_table import MAX_RATE_HZ, MIN_RATE_HZ
from critfps import InputError
from experiment.session.observers import Observer, along_speed
from experiment.study.file import study_from_settings
from experiment.study.sets import THESIS_LABELS, THESIS_SETS
from experiment.study.settings import Study

_COLUMNS = ("participant", "speed_deg_s", "exposure_ms", "threshold_hz", "spread_hz")

Cell = tuple[float, float]


def read_observers(path: Path, study: Study | None) -> tuple[Study, list[Observer]]:
    """With no study, the thesis's procedure is run on the file's own speeds and exposures."""
    options = ReadOptions()
    table = open_table(read_grid(path, header_score(options), options), options)
    if missing := [name for name in _COLUMNS if name not in table]:
        raise InputError(f"{path} lacks {', '.join(missing)}. It needs the columns {', '.join(_COLUMNS)}.")
    if not len(table):
        raise InputError(f"{path} has no rows below its header. Add one for each observer and set.")
    rows = pd.DataFrame(
        {
            "participant": table.participants(),
            "cell": list(zip(table.speeds_deg_s(), table.exposures_ms(), strict=True)),
            "threshold_hz": table.numbers("threshold_hz", MIN_RATE_HZ, MAX_RATE_HZ),
            "spread_hz": table.numbers("spread_hz", 0, MAX_RATE_HZ),
        }
    )
    if (repeated := rows.duplicated(["participant", "cell"])).any():
        table.fail(int(repeated.argmax()), "this observer has a row for this speed and exposure already. Keep one.")
    for note in table.notes:
        warnings.warn(f"{path}: {note}", stacklevel=2)
    study = study or _study_of(set(rows.cell), path)
    observers = []
    for participant, own in rows.groupby("participant"):
        for used in study.used_sets:
            if used.cell not in set(own.cell):
                raise InputError(
                    f"{path} gives observer {participant} no threshold for set {used.label} "
                    f"({used.speed_deg_s:g} deg/s, {used.exposure_ms:g} ms). Add a row for it."
                )
        threshold_hz = along_speed(dict(zip(own.cell, own.threshold_hz, strict=True)), extend=True)
        spread_hz = along_speed(dict(zip(own.cell, own.spread_hz, strict=True)))
        observers.append(Observer(str(participant), threshold_hz, spread_hz))
    return study, observers


def _study_of(cells: set[Cell], path: Path) -> Study:
    if cells == {used.cell for used in Study().used_sets}:
        return Study()
    labels = {cell: THESIS_LABELS.get(cell, "{:g} deg/s {:g} ms".format(*cell)) for cell in sorted(cells)}
    own = {label: {"speed_deg_s": v, "exposure_ms": t} for (v, t), label in labels.items() if label not in THESIS_SETS}
    return study_from_settings({"blocks": [list(labels.values())], "sets": own}, str(path))
