"""Refuse to pool different sources or stimuli, unless the analyst asks for that."""

from collections.abc import Collection, Mapping
from typing import Any

import pandas as pd

from analysis.common.notes import DataNote
from analysis.reading.inputs import Inputs
from critfps import InputError
from critfps.common.notes import Note
from critfps.model.plane import DataSource
from experiment.storage.pooling import Shown, are_alike

# From the least to the most trustworthy: a mixture takes the first that it holds.
_SOURCES: tuple[DataSource, ...] = ("simulated", "pilot", "unknown", "human")
_LIGHT = ["luminance_cd_m2", "contrast"]
_ADVICE = {
    "sources": "Pick one with --where source=human, label a table with --default source=human",
    "stimuli": "Compare them with --column condition=stimulus or --column group=luminance_cd_m2, analyse them apart",
}


def check_pooling(inputs: Inputs, mix: Collection[str]) -> tuple[DataSource, list[Note]]:
    """Return the data's source, and a note for each mixture that `mix` allows."""
    names = ["source", "stimulus", "condition", "group", "origin", "participant", "session", "is_ours", *_LIGHT]
    rows = pd.concat([frame[names].drop_duplicates() for frame in inputs.tables])
    rows = rows.sort_values(["source", "stimulus", "origin"])
    sources = dict(rows.drop_duplicates("source")[["source", "origin"]].to_numpy())
    notes = [_mixture("sources", sources, mix)] if len(sources) > 1 else []
    for _, part in rows[rows.stimulus != ""].groupby(["condition", "group"]):
        origins: dict[Shown, str] = {}
        for row in part.to_dict("records"):
            origins.setdefault(_shown(row, inputs), row["origin"])
        if not are_alike(origins):
            notes.append(_mixture("stimuli", {str(shown): origin for shown, origin in origins.items()}, mix))
        elif part.stimulus.nunique() > 1:
            notes.append(DataNote.RECALIBRATED())
    return next(source for source in _SOURCES if source in sources), notes


def _shown(row: Mapping[Any, Any], inputs: Inputs) -> Shown:
    """In another lab's table, a luminance that differs between people is data, and no slip."""
    study, condition = inputs.studies.get((row["participant"], row["session"])), row["condition"]
    if study and condition in study.condition_names and (own := Shown.of(study, condition)).cell == row["stimulus"]:
        return own
    luminance_cd_m2, contrast = (row[name] if row["is_ours"] and row[name] > 0 else None for name in _LIGHT)
    return Shown(row["stimulus"], luminance_cd_m2, contrast)


def _mixture(plural: str, origins: Mapping[str, str], mix: Collection[str]) -> Note:
    if plural not in mix:
        listed = "".join(f"\n  {value}: {origin}" for value, origin in origins.items())
        raise InputError(f"The input mixes {plural}:{listed}\n{_ADVICE[plural]}, or pool them with --mix {plural}.")
    return DataNote.POOLED(what=plural, values="; ".join(origins))
