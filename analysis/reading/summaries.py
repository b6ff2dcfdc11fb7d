"""Detect the rows and columns of a threshold table that only summarise the others, such as a mean or an SD.

One is left out only if its label names a statistic and its values are that statistic. Where just one of the two
points to a summary, the user is asked. A tie with a median or an extreme alone is no evidence.
"""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from stimuli.luminance import Floats

_TOTAL = "totale?|gesamt|overall|итого|合[計计]"
# Nobody is likely to be called by one of these.
_WORDS = {
    "mean": f"{_TOTAL}|mean|average|avg|mittelwert|durchschnitt|moyenne|promedio|m[eé]dia|gemiddelde|średnia|среднее"
    "|平均[值値]?|평균",
    "sum": f"{_TOTAL}|sum|summe",
    "SD": r"st(an)?d?(ard)?\.? ?dev(iation)?|standardabweichung|écart[- ]type",
    "standard error": r"st(an)?d(ard)?\.? ?err(or)?",
    "variance": "variance",
    "count": "count",
    "median": "median|mdn",
    "lowest value": "minimum",
    "highest value": "maximum",
}
# Each of these may also be someone's name or initials, or a set.
_SHORT_FORMS = {
    **dict.fromkeys(("m", "mw", "all"), "mean"),
    **dict.fromkeys(("sd", "std"), "SD"),
    **dict.fromkeys(("se", "sem"), "standard error"),
    "var": "variance",
    "n": "count",
    "md": "median",
    "min": "lowest value",
    "max": "highest value",
    "ci": "interval",
    "q1": "quartile",
    "q3": "quartile",
}
_PATTERNS = {
    name: re.compile(rf"(grand |sub|group |overall |all )?({words})s?( ?\(.*\))?", re.I)
    for name, words in _WORDS.items()
}
# Parts of labels such as "95% CI lower", "Mean + SD" and "SD (n=7)", which no ID has.
_PARTS = re.compile(
    r"\b(geo)?mean\b|\b(average|avg|subtotal|median|quartile|percentile)\b"
    r"|\d ?%|\(n ?=|\bci[ _](low|high|up)|(er|low|high)[ _]ci\b",
    re.I,
)


def has_summary_words(label: str) -> bool:
    return bool(_PARTS.search(label))


def named_in_full(label: str) -> set[str]:
    """The statistics that a label such as "Mean" or "Total" may stand for."""
    return {name for name, pattern in _PATTERNS.items() if pattern.fullmatch(label.rstrip(":."))}


def named_in_short(label: str) -> str | None:
    return _SHORT_FORMS.get(label.rstrip(":.").casefold())


_BY_RANK: dict[str, Any] = {"median": np.nanmedian, "lowest value": np.nanmin, "highest value": np.nanmax}
# A match counts as evidence if the chance that real data would match so well is below these limits.
_CERTAIN = 1e-5
_SUSPECT_AT_END = 2e-3  # in the last rows, where summaries mostly stand
_SUSPECT_WITH_SHORT_LABEL = 0.5
_END_ROWS = 3
_MAX_SEARCHED_ROWS = 200  # in a longer table, only the ends and the labelled rows are searched


class _Position(NamedTuple):
    is_at_end: bool
    in_footer: bool
    """It follows a summary, and no plain row follows it."""
    heads_footer: bool
    """No plain row follows it, but a summary does. It may be the last participant."""


def find_summaries(values: Floats, labels: list[str], full: set[int], kept: set[int]) -> dict[int, tuple[str, bool]]:
    """For each row that may be a summary: the statistic that it equals, if any, and whether that is certain.

    `full` has the rows whose labels name a statistic in full, and `kept` those that the user says are data. The rows
    are scanned in both directions, and each is compared with the statistics of the plain rows that came before it.
    """
    labelled = full | {index for index, label in enumerate(labels) if named_in_short(label)} - kept
    found: dict[int, tuple[str, bool]] = {}
    down = list(range(len(labels)))
    for turn, order in enumerate([down, down[::-1]] * 2):  # summaries may also stand on top
        if turn == 2 and not found:  # one summary casts doubt on its neighbours, so they get a second look
            break
        data: list[int] = []
        start, follows_summary = 0, False
        for place, index in enumerate(order):
            is_at_end, is_settled = len(order) - place <= _END_ROWS, index in kept or found.get(index, ("", False))[1]
            if not is_settled and (index in labelled or is_at_end or len(order) <= _MAX_SEARCHED_ROWS):
                blocks = [data, data[start:]][: 1 + bool(start)]  # all rows so far, and those since the last summary
                if index in labelled:
                    blocks += [sorted({*order} - {index} - others) for others in (full, labelled)]
                chances = dict(each for block in blocks for each in _matching_statistics(values[index], values[block]))
                is_last = index in labelled and labelled.issuperset(rest := order[place:])
                heads_footer = is_last and bool({*found, *full} & {*rest[1:]})
                position = _Position(is_at_end, is_last and follows_summary, heads_footer)
                if verdict := _judge(labels[index], chances, position, is_full=index in full):
                    found[index] = max(verdict, found.get(index, verdict), key=lambda each: (each[1], bool(each[0])))
            if index not in found:
                start = len(data) if follows_summary else start
                data.append(index)
            follows_summary = index in found
    return found


def _judge(label: str, chances: dict[str, float], position: _Position, *, is_full: bool) -> tuple[str, bool] | None:
    """As `find_summaries` for one row, or None if it is data. `chances` has the statistics that its values match."""
    if is_full:
        statistic = next((name for name in chances if not label or name in named_in_full(label)), "")
        return statistic, bool(statistic)
    if (short := named_in_short(label)) in chances and short:
        is_computed = short not in _BY_RANK
        if (
            position.in_footer
            or position.heads_footer
            or chances[short] <= (_SUSPECT_WITH_SHORT_LABEL if is_computed else _CERTAIN)
        ):
            return short, position.in_footer or (is_computed and chances[short] <= _CERTAIN)
    limits = {"median": _CERTAIN, "lowest value": 0, "highest value": 0}
    for name, chance in chances.items():
        if chance <= limits.get(name, _SUSPECT_AT_END if position.is_at_end else _CERTAIN):
            return name, False
    return ("", False) if short and position.in_footer else None


def _matching_statistics(row: Floats, block: Floats) -> Iterator[tuple[str, float]]:
    """Each statistic of the block's columns that `row` equals, and the chance that a real row would."""
    present = ~np.isnan(row) & ((~np.isnan(block)).sum(axis=0) > 1)
    if not present.any() or present.sum() < (~np.isnan(row)).sum() / 2:
        return
    row, block = row[present], block[:, present]
    tolerance = _rounding_error(row) + min(_rounding_error(block), 0.05) + 1e-9
    # On so few cells, nanmean and nanstd take many times as long.
    is_filled = ~np.isnan(block)
    count = is_filled.sum(axis=0)
    means = block.sum(axis=0, where=is_filled) / count
    sd = np.sqrt(((block - means) ** 2).sum(axis=0, where=is_filled) / (count - 1))
    statistics = [("mean", means), ("SD", sd), ("SD", sd * np.sqrt(1 - 1 / count)), ("variance", sd**2)]
    statistics += [("standard error", sd / np.sqrt(count)), ("sum", means * count), ("count", count)]
    # Most rows fail on their first cell, and the ranks are slow to compute.
    ranks = (each for each in _BY_RANK.items() if abs(each[1](block[:, 0]) - row[0]) <= tolerance)
    for name, statistic in (*statistics, *((name, rank(block, axis=0)) for name, rank in ranks)):
        if np.abs(row - statistic).max() <= tolerance:
            yield (
                name,
                _chance_of_match(row, block, np.abs(statistic - means).min() * (name not in _BY_RANK), tolerance),
            )


def _chance_of_match(row: Floats, block: Floats, distance: float, tolerance: float) -> float:
    """The probability that a real row comes this near a statistic that lies `distance` from the typical row."""
    if not row.all():  # no threshold is zero
        return 0.0
    is_tied = np.abs(block - row) <= tolerance
    if is_tied.all(axis=1).any():
        return 1.0
    # Values on a few coarse levels coincide easily.
    width = max(2 * tolerance, np.nanmin(np.diff(np.unique([*block.flat, *row])), initial=np.inf))
    # The first cell fixes a person's offset. In exact data the others then follow, and are no further evidence.
    residuals = block - np.nanmean(block, axis=0)
    scatters = np.full(len(row), np.nanstd(residuals - np.nanmean(residuals, axis=1, keepdims=True)))
    scatters[0] = np.nanstd(residuals)
    return float(np.maximum(width / np.maximum(scatters, max(distance, width)), is_tied.mean(axis=0)).prod())


def _rounding_error(values: Floats) -> float:
    """Half a unit of the last decimal in use."""
    return next((0.5 / 10**n for n in range(6) if not (np.abs(values - values.round(n)) > 1e-9).any()), 1e-6)
