"""Test-retest reliability: do repeat sessions give the same people the same thresholds?"""

import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd
from scipy import stats

from analysis.common.schema import SET_KEY

_MIN_PARTICIPANTS = 3


@dataclass(frozen=True, kw_only=True)
class Reliability:
    """Of one set, or with no speed and exposure of each participant's mean over the sets.

    The ICCs are McGraw and Wong's (1996), for a single session in a two-way model. `icc` is ICC(A,1), for absolute
    agreement. `consistency` is ICC(C,1), which forgives a change that everyone shares.
    """

    condition: str
    speed_deg_s: float = math.nan
    exposure_ms: float = math.nan
    shutter_deg: float = 0.0
    clip: str = ""
    sets: int
    participants: int
    left_out: int
    """How many others did repeat sessions, but lack a threshold that it needs."""
    sessions: int
    icc: float
    icc_interval: tuple[float, float]
    consistency: float
    consistency_interval: tuple[float, float]
    change: float
    """The last session minus the first, in the order of their labels."""
    change_interval: tuple[float, float]
    change_is: str
    """Such as "from session 1 to session 2"."""


def reliabilities(by_session: pd.DataFrame) -> Iterator[Reliability]:
    """The sets are never pooled as cases, because the effect of speed would pass for reliability."""
    for condition, rows in by_session.groupby("condition"):
        if (rows := _repeats(rows)).empty:
            continue
        wide = rows.pivot(index="participant", columns=["visit", *SET_KEY], values="threshold")
        sets = {cell: own.droplevel([*SET_KEY]).T for cell, own in wide.T.groupby(level=SET_KEY)}
        sets = {cell: own for cell, own in sets.items() if own.shape[1] == rows.visit.max()}
        # One set that most people lack, or have only bounds in, must not empty the mean.
        people = max(len(by_visit.dropna()) for by_visit in sets.values())
        common = [by_visit for by_visit in sets.values() if len(by_visit.dropna()) > people / 2]
        labels, found = {"condition": condition, "change_is": _change_is(rows)}, []
        if common:
            found.append(_reliability(sum(common[1:], common[0]) / len(common), sets=len(common), **labels))
        if len(sets) > 1:
            found += [
                _reliability(own, sets=1, **dict(zip(SET_KEY, cell, strict=True)), **labels)
                for cell, own in sets.items()
            ]
        yield from filter(None, found)


def _repeats(rows: pd.DataFrame) -> pd.DataFrame:
    """Number the visits to each set of those who came back, and keep as many as most of them have."""
    padded = rows.session.str.replace(r"\d+", lambda digits: digits[0].zfill(20), regex=True)  # day7 before day14
    rows = rows.assign(order=padded).sort_values("order")
    rows["visit"] = rows.groupby(["participant", *SET_KEY]).cumcount() + 1
    visits = rows.groupby("participant").visit.max().loc[lambda counts: counts > 1]
    return rows[rows.participant.isin(visits.index) & rows.visit.le(visits.quantile(0.5, "lower"))]


def _change_is(rows: pd.DataFrame) -> str:
    """It names the sessions if all who made every visit share them."""
    complete = rows[rows.groupby(["participant", *SET_KEY]).visit.transform("max") == rows.visit.max()]
    first, *_, last = complete.groupby("visit").session.unique()
    if len(first) == len(last) == 1:
        return f"from session {first[0]} to session {last[0]}"
    return "from the first session to the last"


def _reliability(by_visit: pd.DataFrame, **labels: Any) -> Reliability | None:
    """`by_visit` is participants by visits."""
    import pingouin

    pingouin.options["round.column.CI95"] = None  # it would round the intervals to two decimals
    complete = by_visit.dropna()
    if len(complete) < _MIN_PARTICIPANTS:
        return None
    long = (complete - complete.to_numpy().mean()).stack().reset_index(name="value")
    with warnings.catch_warnings(action="ignore"):  # about sessions that agree exactly
        table = pingouin.intraclass_corr(long, "participant", "visit", "value").set_index("Type")
        change = stats.ttest_rel(complete.iloc[:, -1], complete.iloc[:, 0]).confidence_interval()
    return Reliability(
        **labels,
        participants=len(complete),
        left_out=len(by_visit) - len(complete),
        sessions=complete.shape[1],
        icc=float(table.ICC["ICC(A,1)"]),
        icc_interval=tuple(table.CI95["ICC(A,1)"]),
        consistency=float(table.ICC["ICC(C,1)"]),
        consistency_interval=tuple(table.CI95["ICC(C,1)"]),
        change=float((complete.iloc[:, -1] - complete.iloc[:, 0]).mean()),
        change_interval=(float(change.low), float(change.high)),
    )
