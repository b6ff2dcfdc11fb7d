"""The answer in a few sentences: which variant won, by how much, and at what cost."""

import math
from dataclasses import dataclass
from statistics import fmean
from typing import NamedTuple

from critfps.link.report.table import pooled_metrics
from critfps.link.simulation.comparison import VariantComparison, VariantResult
from critfps.link.simulation.runs import student_interval


class _Measure(NamedTuple):
    """`sign` is 1 if less is better. A difference below `least` is too small to mention as a cost."""

    column: str
    name: str
    sign: int
    unit: str
    least: float
    factor: float = 1
    decimals: int = 1

    def text(self, value: float) -> str:
        return f"{self.factor * value:,.{self.decimals}f}{self.unit}"


_DELAY = _Measure("delay_mean_ms", "mean delay", 1, " ms", 0.05)
_FORCE = _Measure("force_max_ms", "peak force delay per run", 1, " ms", 0.05)  # a control loop must allow for the peak
_PSNR = _Measure("psnr_db", "PSNR", -1, " dB", 0.1)
_BITS = _Measure("kbit_s", "bit rate", 1, " kbit/s", 1, decimals=0)
_SMOOTHNESS = _Measure("below_critical_share", "time below the critical rate", 1, "%", 0.005, factor=100)
_LOST_FORCE = _Measure("force_lost_share", "share of lost force samples", 1, "%", 0.001, factor=100)
_COSTS = (_DELAY, _FORCE, _LOST_FORCE, _PSNR, _SMOOTHNESS, _BITS)


@dataclass(frozen=True)
class _Entrant:
    name: str
    total: dict[str, float]
    runs: list[dict[str, float]]

    def lead(self, other: "_Entrant", measure: _Measure) -> float:
        return measure.sign * (other.total[measure.column] - self.total[measure.column])

    def lead_interval(self, other: "_Entrant", measure: _Measure) -> tuple[float, float] | None:
        """Both met the same events and the same link in each run, so the runs are compared in pairs."""
        pairs = zip(self.runs, other.runs, strict=True)
        leads = [measure.sign * (theirs[measure.column] - own[measure.column]) for own, theirs in pairs]
        return student_interval(leads) if len(leads) > 1 and all(map(math.isfinite, leads)) else None

    def differs(self, other: "_Entrant", measure: _Measure) -> bool:
        """With one run, only the size of the difference can be judged."""
        low, high = self.lead_interval(other, measure) or (self.lead(other, measure),) * 2
        return abs(self.lead(other, measure)) >= measure.least and (low > 0 or high < 0)


def findings(comparison: VariantComparison) -> list[str]:
    """Each is a short paragraph. A variant that lost events cannot win, because its delays leave them out."""
    entrants = [_entrant(each) for each in comparison.results if not each.missed_count]
    metrics = [_FORCE] * comparison.scenario.traffic.force + [_DELAY, _PSNR, _BITS]
    texts = [text for measure in metrics if (text := _contest(entrants, measure))]
    if losers := [each.name for each in comparison.results if each.missed_count]:
        texts.append(f"Some events never reached the screen with {_listed(losers)}, which therefore cannot win.")
    if len(entrants) > 1 and len(comparison.runs) == 1:
        texts.append("One run cannot tell a difference from chance. Add --runs 8 to see which differences are real.")
    return texts


def _entrant(result: VariantResult) -> _Entrant:
    """Its totals are the means of its runs, to which the intervals belong."""
    runs = [pooled_metrics([run]) for run in result.runs]
    return _Entrant(result.name, {each.column: fmean(run[each.column] for run in runs) for each in _COSTS}, runs)


def _contest(entrants: list[_Entrant], measure: _Measure) -> str | None:
    measured = [each for each in entrants if math.isfinite(each.total[measure.column])]
    if not measured or (len(measured) == 1 and measure not in (_DELAY, _FORCE)):
        return None
    best, *others = sorted(measured, key=lambda each: measure.sign * each.total[measure.column])
    value = measure.text(best.total[measure.column])
    if not others:
        return f'"{best.name}" has a {measure.name} of {value}.'
    title = f"the {'lowest' if measure.sign > 0 else 'highest'} {measure.name}"
    beaten = [each for each in others if best.differs(each, measure)]
    text = f'"{best.name}" has {title}, {value}.'
    if ties := [each for each in others if each not in beaten]:
        last = measure.text(ties[-1].total[measure.column])
        text = f"{_listed([each.name for each in (best, *ties)])} share {title}, {value}"
        text += "" if last == value else f" to {last}"
        text += ". What lies between them is inside the noise." if len(best.runs) > 1 else "."
    return f"{text} {_margin(best, beaten[0], measure)} {_costs(best, beaten[0])}" if beaten else text


def _margin(best: _Entrant, other: _Entrant, measure: _Measure) -> str:
    text = f'"{best.name}" leads "{other.name}" by {measure.text(best.lead(other, measure))}'
    if ends := best.lead_interval(other, measure):
        text += f" (95% interval {measure.text(ends[0])} to {measure.text(ends[1])})"
    return f"{text}."


def _costs(best: _Entrant, other: _Entrant) -> str:
    costs = [
        f"a {each.name} of {each.text(best.total[each.column])} against {each.text(other.total[each.column])}"
        + ("" if best.differs(other, each) else " (inside the noise)")
        for each in _COSTS
        if best.lead(other, each) <= -each.least
    ]
    if not costs:
        return "Against that variant, it loses nothing in delay, PSNR, smoothness or bits."
    return f"The cost is {_joined(costs)}."


def _listed(names: list[str]) -> str:
    return _joined([f'"{name}"' for name in names])


def _joined(parts: list[str]) -> str:
    *first, last = parts
    return f"{', '.join(first)} and {last}" if first else last
