"""The answer in a few sentences: which variant won, by how much, and at what cost."""

import math
from dataclasses import dataclass
from statistics import fmean
from typing import NamedTuple

from critfps.common.notes import join_with_and
from critfps.link.report.table import pooled_metrics
from critfps.link.simulation.comparison import VariantComparison, VariantResult
from critfps.link.simulation.intervals import student_interval


class _Measure(NamedTuple):
    """A column of link.csv. `sign` is 1 if less is better. `factor` and `decimals` are for printing."""

    column: str
    name: str
    sign: int
    unit: str
    min_difference: float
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
class _Scores:
    """A variant's value of each measure, in each run and as the mean of the runs."""

    name: str
    means: dict[str, float]
    runs: list[dict[str, float]]

    def lead(self, other: "_Scores", measure: _Measure) -> float:
        """By how much this variant is better."""
        return measure.sign * (other.means[measure.column] - self.means[measure.column])

    def lead_interval(self, other: "_Scores", measure: _Measure) -> tuple[float, float] | None:
        """Both met the same events and the same link in each run, so the runs are compared in pairs."""
        pairs = zip(self.runs, other.runs, strict=True)
        leads = [measure.sign * (theirs[measure.column] - own[measure.column]) for own, theirs in pairs]
        return student_interval(leads) if len(leads) > 1 and all(map(math.isfinite, leads)) else None

    def differs(self, other: "_Scores", measure: _Measure) -> bool:
        """Whether the difference is large enough and significant. With one run, only its size counts."""
        low, high = self.lead_interval(other, measure) or (self.lead(other, measure),) * 2
        return abs(self.lead(other, measure)) >= measure.min_difference and (low > 0 or high < 0)


def findings(comparison: VariantComparison) -> list[str]:
    """Return a short paragraph for each measure. A variant that lost events cannot win: its delays omit them."""
    variants = [_scores(each) for each in comparison.results if not each.missed_count]
    measures = [_FORCE] * comparison.scenario.traffic.force + [_DELAY, _PSNR, _BITS]
    texts = [text for measure in measures if (text := _describe_ranking(variants, measure))]
    if incomplete := [each.name for each in comparison.results if each.missed_count]:
        texts.append(
            f"Some events never reached the screen with {_quoted_list(incomplete)}, which therefore cannot win."
        )
    if len(variants) > 1 and len(comparison.runs) == 1:
        texts.append("One run cannot tell a difference from chance. Add --runs 8 to see which differences are real.")
    return texts


def _scores(result: VariantResult) -> _Scores:
    """The runs' means are averaged, and not their events pooled, because the intervals are intervals of that mean."""
    runs = [pooled_metrics([run]) for run in result.runs]
    return _Scores(result.name, {each.column: fmean(run[each.column] for run in runs) for each in _COSTS}, runs)


def _describe_ranking(variants: list[_Scores], measure: _Measure) -> str | None:
    """A paragraph on the best variant, those that tie with it, and its lead and costs against the next."""
    measured = [each for each in variants if math.isfinite(each.means[measure.column])]
    if not measured or (len(measured) == 1 and measure not in (_DELAY, _FORCE)):
        return None
    best, *others = sorted(measured, key=lambda each: measure.sign * each.means[measure.column])
    value = measure.text(best.means[measure.column])
    if not others:
        return f'"{best.name}" has a {measure.name} of {value}.'
    title = f"the {'lowest' if measure.sign > 0 else 'highest'} {measure.name}"
    beaten = [each for each in others if best.differs(each, measure)]
    text = f'"{best.name}" has {title}, {value}.'
    if ties := [each for each in others if each not in beaten]:
        last = measure.text(ties[-1].means[measure.column])
        text = f"{_quoted_list([each.name for each in (best, *ties)])} share {title}, {value}"
        text += "" if last == value else f" to {last}"
        text += ". What lies between them is inside the noise." if len(best.runs) > 1 else "."
    return f"{text} {_describe_lead(best, beaten[0], measure)} {_describe_costs(best, beaten[0])}" if beaten else text


def _describe_lead(best: _Scores, other: _Scores, measure: _Measure) -> str:
    text = f'"{best.name}" leads "{other.name}" by {measure.text(best.lead(other, measure))}'
    if ends := best.lead_interval(other, measure):
        text += f" (95% interval {measure.text(ends[0])} to {measure.text(ends[1])})"
    return f"{text}."


def _describe_costs(best: _Scores, other: _Scores) -> str:
    costs = [
        f"a {each.name} of {each.text(best.means[each.column])} against {each.text(other.means[each.column])}"
        + ("" if best.differs(other, each) else " (inside the noise)")
        for each in _COSTS
        if best.lead(other, each) <= -each.min_difference
    ]
    if not costs:
        return "Against that variant, it loses nothing in delay, PSNR, smoothness or bits."
    return f"The cost is {join_with_and(costs)}."


def _quoted_list(names: list[str]) -> str:
    return join_with_and(f'"{name}"' for name in names)
