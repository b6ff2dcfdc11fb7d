"""Decide what the columns condition and group really are, and which of their labels are one."""

from collections.abc import Iterator, Sequence
from shlex import quote

import pandas as pd

from analysis.common.schema import FACTORS, SET_KEY
from analysis.reading.notes import ReadNote
from analysis.reading.options import ReadOptions
from analysis.reading.parse import MISSING
from critfps import InputError
from critfps.common.notes import Note
from critfps.common.tables.cells import is_number, to_number

MAX_LEVELS = 24
_UNNAMED = "(none)"
_KEY = ["participant", "session", *FACTORS, *SET_KEY]
_MAX_STRAY_TRIALS = 2  # so few lines under a label are a slip, and no measurement of their own


def settle_factors(frames: Sequence[pd.DataFrame], options: ReadOptions) -> Iterator[Note]:
    """Change the frames in place, and yield a note on each change.

    Afterwards a condition varies within people, each person is in one group, and an unused factor is empty.
    """
    for name in ("participant", *FACTORS):
        yield from _join_spellings(frames, name, options)
    rows = _distinct_cells(frames)
    named = rows[rows.condition != ""]
    if named.condition.nunique() > 1:
        if _is_determined_by(named, ["participant"], "condition") and (rows.group == "").all():
            for frame in (*frames, rows):
                frame["group"], frame["condition"] = frame.condition, ""
            yield ReadNote.CONDITIONS_ARE_GROUPS()
        elif _is_determined_by(named, SET_KEY, "condition") and not {"condition"} & {*options.columns, *options.keep}:
            for frame in frames:
                frame["condition"] = ""
            yield ReadNote.CONDITIONS_ARE_SETS()
    if len(grouped := rows[rows.group != ""]):
        yield from _settle_groups(frames, grouped, options)
    for name in FACTORS:
        yield from _check_levels(frames, name)


def _check_levels(frames: Sequence[pd.DataFrame], name: str) -> Iterator[Note]:
    """Refuse too many levels, and gaps within a file. Files that name no level at all form one of their own."""
    levels = {level for frame in frames for level in frame[name].unique()}
    if len(levels) > MAX_LEVELS:
        raise InputError(
            f"The column {name} has {len(levels)} values, and the limit is {MAX_LEVELS}. If it is not a factor, "
            "rename it."
        )
    for level in sorted(levels) if len(levels) > 1 else ():
        if level.casefold() in MISSING - {"", "none"}:
            yield ReadNote.MISSING_AS_LEVEL(factor=name, level=level)
    if len(levels) > 1 and "" in levels:
        rows = _distinct_cells(frames)
        gaps = rows[(rows[name] == "") & rows.origin.isin(rows.origin[rows[name] != ""])]
        if len(gaps):  # the label above it may be meant
            raise InputError(
                f"{gaps.origin.iloc[0]}, line {gaps.line.iloc[0]} names no {name}, but other rows do. Fill it in "
                f"on every row. If the empty cells are a {name} of their own, name it with --recode {name}:=NAME."
            )
        yield ReadNote.UNNAMED_LEVEL(factor=name, level=_UNNAMED)
        for frame in frames:
            frame[name] = frame[name].replace("", _UNNAMED)


def _distinct_cells(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """One row for each participant, session, condition, group and set, with the line on which it first occurs."""
    return pd.concat([frame[[*_KEY, "origin", "line"]].drop_duplicates(_KEY) for frame in frames])


def _is_determined_by(rows: pd.DataFrame, key: list[str], name: str) -> bool:
    return bool((rows.groupby(key)[name].nunique() <= 1).all())


def _settle_groups(frames: Sequence[pd.DataFrame], grouped: pd.DataFrame, options: ReadOptions) -> Iterator[Note]:
    members = grouped.drop_duplicates(["participant", "group"])
    twice = members[members.duplicated("participant", keep=False)].sort_values("participant", kind="stable")
    if twice.empty:
        group_of = dict(zip(members.participant, members.group, strict=True))  # it may stand on one row only
        for frame in frames:
            frame["group"] = frame.participant.map(dict.fromkeys(frame.participant.unique(), "") | group_of)
    elif "group" in options.keep:
        for frame in frames:
            frame["participant"] = frame.group + "/" + frame.participant
        yield ReadNote.IDS_BY_GROUP(example=f"{twice.group.iloc[0]}/{twice.participant.iloc[0]}")
    elif _is_determined_by(grouped, SET_KEY, "group"):
        for frame in frames:
            frame["group"] = ""
        yield ReadNote.GROUPS_ARE_SETS()
    else:
        first, second = twice.iloc[0], twice.iloc[1]
        raise InputError(
            f"Participant {first.participant} is in the group {first.group!r} ({first.origin}, line {first.line}) and "
            f"in the group {second.group!r} (line {second.line}). If each group has its own people with the same IDs, "
            "add --keep group. If the same people did both, make it the condition with --column "
            f"{quote('condition=' + options.columns.get('group', 'group'))}. If it is a typing error, correct the row."
        )


def normalised_label(label: str, name: str) -> str | float:
    if name == "participant":  # 007 and 7 may well be two people
        return label.casefold()
    return to_number(label) if is_number(label) else "".join(label.casefold().replace("_", " ").split())


def _join_spellings(frames: Sequence[pd.DataFrame], name: str, options: ReadOptions) -> Iterator[Note]:
    """Labels such as Dim and dim are two if one thing was measured under both, and one if a person's rows mix them."""
    alike: dict[str | float, list[str]] = {}
    for label in sorted(
        {label for frame in frames for label in frame[name][~frame.is_ours].unique()} - {*options.keep}
    ):
        alike.setdefault(normalised_label(label, name), []).append(label)
    for spellings in (each for each in alike.values() if len(each) > 1):
        own = [frame[frame[name].isin(spellings)] for frame in frames]
        measured = [
            rows[rows.groupby(_KEY).line.transform("nunique") > _MAX_STRAY_TRIALS] if "detected" in rows else rows
            for rows in own
        ]
        if _distinct_cells(measured).duplicated([each for each in _KEY if each != name]).any():
            continue
        together = pd.concat(own)
        sizes = together.reindex(columns=["weight"]).weight.fillna(1).groupby(together[name].to_numpy()).sum()
        usual, *others = sizes.sort_values(ascending=False, kind="stable").index
        rows = _distinct_cells(frames if name == "condition" else own)
        if name == "participant" or _is_determined_by(rows, ["participant"], name):
            place = rows[rows[name] == others[0]].iloc[0]
            raise InputError(
                f"{place.origin}, line {place.line}: is the {name} {others[0]!r} the same as {usual!r}? If it is, add "
                f"--recode {quote(f'{name}:{others[0]}={usual}')}. If it is not, add --keep {quote(others[0])}."
            )
        for frame in frames:
            frame[name] = frame[name].replace(others, usual)
        yield ReadNote.SPELLINGS(factor=name, others=[repr(each) for each in others], usual=usual)
