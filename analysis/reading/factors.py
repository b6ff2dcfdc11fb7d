"""Decide what the columns condition and group really are: labs use both words for other things too."""

from collections.abc import Sequence

import pandas as pd

from analysis.reading.notes import Read
from analysis.reading.options import ReadOptions
from analysis.schema import CELL, FACTORS
from critfps import InputError
from critfps.common.notes import Note

MAX_LEVELS = 24
_UNNAMED = "(none)"


def settle_factors(frames: Sequence[pd.DataFrame], options: ReadOptions) -> list[Note]:
    """Afterwards a condition varies within people, everyone is in one group, and an unused factor is empty."""
    notes = []

    def rows() -> pd.DataFrame:
        return pd.concat([frame[["participant", *CELL, *FACTORS]].drop_duplicates() for frame in frames])

    def assign(**columns: str) -> None:
        """Each factor takes the values of the named column, or none."""
        for frame in frames:
            frame[list(columns)] = frame.assign(nothing="")[[name or "nothing" for name in columns.values()]].to_numpy()

    named = rows().query("condition != ''")
    if named.condition.nunique() > 1:
        if _is_decided_by(named, ["participant"], "condition") and (rows().group == "").all():
            assign(group="condition", condition="")
            notes.append(Read.CONDITIONS_ARE_GROUPS())
        elif _is_decided_by(named, CELL, "condition") and "condition" not in options.columns:
            assign(condition="")
            notes.append(Read.CONDITIONS_ARE_SETS())
    grouped = rows().query("group != ''")
    if _is_decided_by(grouped, ["participant"], "group"):
        group_of = dict(zip(grouped.participant, grouped.group, strict=True))  # it may stand on one row only
        for frame in frames:
            frame["group"] = frame.participant.map(dict.fromkeys(frame.participant.unique(), "") | group_of)
    elif (rows().condition == "").all() and not _is_decided_by(grouped, CELL, "group"):
        assign(condition="group", group="")
        notes.append(Read.GROUPS_ARE_CONDITIONS())
    else:
        assign(group="")
        notes.append(Read.GROUPS_UNUSED())
    for name in FACTORS:
        levels = set(rows()[name])
        if len(levels) > MAX_LEVELS:
            raise InputError(
                f"The column {name} has {len(levels)} values, and the limit is {MAX_LEVELS}. If it is not a factor, "
                "rename it."
            )
        if len(levels) > 1 and "" in levels:
            notes.append(Read.UNNAMED_LEVEL(factor=name, level=_UNNAMED))
            for frame in frames:
                frame[name] = frame[name].replace("", _UNNAMED)
    return notes


def _is_decided_by(rows: pd.DataFrame, key: list[str], name: str) -> bool:
    return bool((rows.groupby(key)[name].nunique() <= 1).all())
