"""Find the rows and columns of a threshold table that only sum up the others.

Labels help, but no list covers every language, and M, N and SD are also sets and initials. So the values decide: a
row is a summary if it equals a statistic of other rows more closely than chance would allow.
"""

import re
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from analysis.reading.notes import Read
from critfps.common.notes import Note

Floats = NDArray[np.float64]

_LABEL = re.compile(
    r"(grand |sub|group |overall |all )?(total|sum|mean|average|median|avg|st\.? ?dev|standard (deviation|error))s?"
    r"|mittelwert|durchschnitt|summe|gesamt|standardabweichung|moyenne|écart[- ]type|promedio|media|média|totale"
    r"|gemiddelde|średnia|среднее|итого|平均值?|平均値|合計|合计|평균",
    re.I,
)
_DOUBTFUL_LABEL = re.compile(r"m|md|mdn|mw|n|sd|std|se|sem|var|min|max|ci|all|count|variance", re.I)
_MAX_CHANCE = 0.01
_END_ROWS, _SEARCH_ALL_ROWS = 10, 200
_ORDER_STATISTICS = ("median", "lowest value", "highest value")


def is_summary_label(cell: str) -> bool:
    return bool(_LABEL.fullmatch(cell.rstrip(":.")))


def _statistics(block: Floats) -> Iterator[tuple[str, Floats]]:
    count = (~np.isnan(block)).sum(axis=0)
    sd = np.nanstd(block, axis=0, ddof=1)
    yield "mean", np.nanmean(block, axis=0)
    yield from (("SD", sd), ("SD", np.nanstd(block, axis=0)), ("standard error", sd / np.sqrt(count)))
    yield from (("variance", sd**2), ("sum", np.nansum(block, axis=0)), ("count", count.astype(float)))
    yield from zip(
        _ORDER_STATISTICS, (each(block, axis=0) for each in (np.nanmedian, np.nanmin, np.nanmax)), strict=True
    )


def _rounding(values: Floats) -> float:
    """Half a unit of the last decimal in use."""
    return next((0.5 / 10**n for n in range(6) if np.allclose(values, values.round(n), 0, 1e-9, equal_nan=True)), 1e-6)


def _statistic_of(row: Floats, block: Floats, *, max_chance: float, by_order: bool) -> str | None:
    """The statistic of the block's columns that `row` holds, if there is one."""
    present = ~np.isnan(row) & ((~np.isnan(block)).sum(axis=0) > 1)
    if not present.any() or present.sum() < (~np.isnan(row)).sum() / 2:
        return None
    row, block = row[present], block[:, present]
    tolerance = _rounding(row) + min(_rounding(block), 0.05) + 1e-9
    # How far a real row would stray from a statistic. In exact data, a row may well be the mean of its neighbours.
    residuals = block - (means := np.nanmean(block, axis=0))
    scatter = np.nanstd(residuals - np.nanmean(residuals, axis=1, keepdims=True) if len(row) > 1 else residuals)
    for name, statistic in _statistics(block):
        if (name in _ORDER_STATISTICS and not (by_order and len(row) > 2)) or np.abs(row - statistic).max() > tolerance:
            continue
        distance = scatter if name in _ORDER_STATISTICS else max(scatter, np.abs(statistic - means).min())
        if (2 * tolerance / max(distance, 2 * tolerance)) ** len(row) <= max_chance:
            return name
    return None


def _summaries(values: Floats, *, ends_only: bool, by_order: bool, hinted: set[int]) -> dict[int, str]:
    """Compare each row with the rows before it, both all of them and those since the last summary."""
    found: dict[int, str] = {}
    for order in (range(len(values)), range(len(values))[::-1]):  # summaries may also stand on top
        data: list[int] = []
        start, follows_summary = 0, False
        for position, index in enumerate(order):
            left = len(values) - position
            if index not in found and (left <= _END_ROWS or index in hinted or len(values) <= _SEARCH_ALL_ROWS):
                chance = 1.0 if index in hinted else _MAX_CHANCE / (1 if left <= _END_ROWS else 10 * len(values))
                for block in [data, data[start:]][: 1 + bool(start)]:
                    if name := _statistic_of(values[index], values[block], max_chance=chance, by_order=by_order):
                        found[index] = name
            if index not in found:
                start = len(data) if follows_summary else start
                data.append(index)
            follows_summary = index in found
    if ends_only:
        kept = [index for index in range(len(values)) if index not in found]
        return {index: name for index, name in found.items() if kept and not kept[0] < index < kept[-1]}
    return found


def summary_columns(values: pd.DataFrame) -> dict[int, str]:
    """The middle one of three sets is often their median or their mean, so only the ends are searched."""
    with warnings.catch_warnings(action="ignore"):  # about empty cells
        found = _summaries(values.to_numpy(float).T, ends_only=True, by_order=False, hinted=set())
    return {int(values.columns[index]): name for index, name in found.items()}


def without_summary_rows(rows: pd.DataFrame) -> tuple[pd.DataFrame, list[Note]]:
    """`rows` has one threshold per row. A summary may have no ID, or the same ID in each group."""
    if rows.empty:
        return rows, []
    rows = rows.assign(
        repeat=rows.groupby(["participant", "session", "condition", "speed_deg_s", "exposure_ms"]).cumcount()
    )
    whose = rows.sort_values("line", kind="stable").groupby(["participant", "repeat"], sort=False).ngroup()[rows.index]
    cell = rows.groupby(["session", "condition", "speed_deg_s", "exposure_ms"]).ngroup()
    values = np.full((whose.max() + 1, cell.max() + 1), np.nan)
    values[whose, cell] = rows.threshold_hz
    firsts = rows.groupby(whose)[["participant", "line"]].min()
    hinted = {index for index, name in enumerate(firsts.participant) if _DOUBTFUL_LABEL.fullmatch(name.rstrip(":."))}
    with warnings.catch_warnings(action="ignore"):
        found = _summaries(values, ends_only=False, by_order=True, hinted=hinted)
    notes = [
        Read.SUMMARY_ROW(name=firsts.participant[index] or "The row", line=firsts.line[index], statistic=name)
        for index, name in sorted(found.items())
    ]
    notes += [
        Read.DOUBTFUL_ROW(name=firsts.participant[index], line=firsts.line[index])
        for index in sorted(hinted - found.keys())
    ]
    return rows[~whose.isin(list(found))].drop(columns="repeat"), notes
