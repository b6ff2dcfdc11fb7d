"""Long and wide tables of thresholds."""

from collections.abc import Mapping

import pandas as pd

from analysis.reading.headers import set_label
from analysis.reading.table import Table
from critfps import InputError
from experiment.storage.identifiers import unguard_cell
from experiment.study.sets import THESIS_SETS, StimulusSet
from experiment.study.settings import Study

MIN_RATE_HZ, MAX_RATE_HZ = 1e-6, 2000
_SOURCES = {"human": "human", "pilot": "pilot", "simulated": "simulated", "unknown": "unknown", "": "unknown"}


def known_sets(study: Study | None) -> Mapping[str, StimulusSet]:
    return THESIS_SETS | ({label: study.set_of(label) for label in study.sets} if study else {})


def identity_columns(table: Table) -> dict[str, object]:
    """Whose row it is, and where it stands."""
    table.require("participant")
    return {
        "participant": table.participants(),
        "session": table.ordinals("session", absent="1"),
        "source": table.choices("source", _SOURCES),
        "stimulus": table.texts("stimulus"),
        "origin": table.origin,
        "line": table.lines,
    }


def set_columns(table: Table, study: Study | None) -> dict[str, object]:
    """Speed and exposure, from their own columns or else from the set's label."""
    labels = [unguard_cell(cell) for cell in table.texts("set")]
    if "set" not in table or "speed_deg_s" in table or "exposure_ms" in table:
        table.require("speed_deg_s", "exposure_ms")
        return {"set": labels, "speed_deg_s": table.speeds_deg_s(), "exposure_ms": table.exposures_ms()}
    sets = known_sets(study)
    for row, label in enumerate(labels):
        if label not in sets:
            table.fail(row, f"there is no set {label!r}. Give the study file that defines it with --study.")
    _require_clear_case(table, set(labels), study)
    return {
        "set": labels,
        "speed_deg_s": [sets[label].speed_deg_s for label in labels],
        "exposure_ms": [sets[label].exposure_ms for label in labels],
    }


def _require_clear_case(table: Table, labels: set[str], study: Study | None) -> None:
    if study is None and labels and all(label.islower() for label in labels):
        raise InputError(
            f"{table.origin} has only lower-case set labels. Sets a to i are not sets A to I: write the labels "
            "in capitals, or, if you do mean a to i, give the study file with --study."
        )


def long_thresholds(table: Table, study: Study | None) -> pd.DataFrame:
    return pd.DataFrame(
        {
            **identity_columns(table),
            **set_columns(table, study),
            "threshold_hz": table.numbers("threshold_hz", MIN_RATE_HZ, MAX_RATE_HZ, optional=True),
            # Our own thresholds.csv says which of its estimates are pooled, and keeps that when read again.
            "estimator": ["bayesian" if "bayesian" in cell else "given" for cell in table.texts("estimator")],
            "unpooled_hz": table.numbers("unpooled_hz", -MAX_RATE_HZ, MAX_RATE_HZ, optional=True),
            "support": table.texts("support"),
            "measured_from_deg_s": table.numbers("measured_from_deg_s", 0, 1000, optional=True),
            "measured_to_deg_s": table.numbers("measured_to_deg_s", 0, 1000, optional=True),
        }
    )


def wide_places(table: Table, study: Study | None) -> list[tuple[str, int]]:
    labelled = ((set_label(table.headers[place]), place) for place in table.unnamed_places())
    return [(label, place) for label, place in labelled if label in known_sets(study)]


def wide_thresholds(table: Table, study: Study | None) -> pd.DataFrame:
    places = wide_places(table, study)
    labels = [label for label, _ in places]
    if twice := next((label for label in labels if labels.count(label) > 1), None):
        raise InputError(f"{table.origin} has two columns for set {twice}. Labels are case-sensitive; keep one each.")
    _require_clear_case(table, set(labels), study)
    identity, parts = identity_columns(table), []
    for label, place in places:
        table.name_column(f"set {label}", place)
        stimulus = known_sets(study)[label]
        thresholds_hz = table.numbers(f"set {label}", MIN_RATE_HZ, MAX_RATE_HZ, optional=True)
        where = {"set": label, "speed_deg_s": stimulus.speed_deg_s, "exposure_ms": stimulus.exposure_ms}
        parts.append(pd.DataFrame({**identity, **where, "threshold_hz": thresholds_hz, "estimator": "given"}))
    if ignored := [table.headers[place] for place in table.unnamed_places() if table.headers[place]]:
        table.notes.append(
            f"{table.name}: these columns are no set's label, and were ignored: {', '.join(ignored[:20])}. "
            "--study defines sets of your own."
        )
    return pd.concat(parts, ignore_index=True)
