"""The offset that satisfies a share of new viewers, and the tested one to use for it.

Someone is *satisfied* at their threshold and above it. Viewers' thresholds are taken to be normal. The offset for a
share is a quantile of the *predictive* distribution, which is wider the fewer people there were. So it satisfies that
share on average, and not only if the sample happened to be typical.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from math import nan
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, special

from analysis.clips.shown import Savings, ShownClip, savings_at
from analysis.common.schema import Integers, with_censoring
from analysis.ratings.rated_sets import RatedSet
from analysis.stats.means import can_fit_normal, censored_posterior
from stimuli.luminance import Floats

SHARES = (0.5, 0.9, 0.95)
USUAL_SHARE = 0.9
"""The one for which the report prints its command."""
_ENDS = (0.025, 0.975)
_NEGLIGIBLE_WEIGHT = 1e-9
_FARTHEST_HZ = 1e5
_ROUNDING_HZ = 1e-6


class Estimate(NamedTuple):
    offset_hz: float
    low_hz: float = nan
    high_hz: float = nan


@dataclass(frozen=True, kw_only=True)
class Advice:
    """One row of offsets.csv."""

    clip: str
    """Empty for all of them together."""
    condition: str
    group: str
    share: float
    """Of new viewers. NaN for the most sensitive person who took part, and for ratings."""
    viewers: int
    estimate: Estimate
    side: int = 0
    """1 if the estimate is only "at least", and -1 if it is only "at most"."""
    use_offset_hz: float = nan
    """The lowest tested offset that is enough. NaN if none is."""
    savings: Savings = Savings()  # noqa: RUF009 (it is a tuple)


def satisfying_offset(values: Floats, sides: Integers, share: float) -> Estimate:
    """With the 95% interval of the population's own quantile. The sample must pass `can_fit_normal`."""
    z, count = special.ndtri(share), len(values)
    if not sides.any():
        mean, sd, root = values.mean(), values.std(ddof=1), math.sqrt(count)
        predicted = mean + special.stdtrit(count - 1, share) * sd * math.sqrt(1 + 1 / count)
        return Estimate(predicted, *(mean + special.nctdtrit(count - 1, z * root, end) * sd / root for end in _ENDS))
    *grid, weights = np.broadcast_arrays(*censored_posterior(values, sides))
    means, sds, weights = (each[weights > _NEGLIGIBLE_WEIGHT] for each in (*grid, weights))
    predicted = optimize.brentq(
        lambda x: weights @ special.ndtr((x - means) / sds) - share, -_FARTHEST_HZ, _FARTHEST_HZ
    )
    return Estimate(predicted, *np.quantile(means + z * sds, _ENDS, weights=weights, method="inverted_cdf"))


def rounded_up(offset_hz: float, tested_hz: Sequence[float]) -> float:
    """NaN if it lies above them all."""
    return min((each for each in tested_hz if each >= offset_hz - _ROUNDING_HZ), default=nan)


def _on_tested(advice: Advice, tested_hz: Sequence[float]) -> Advice:
    """Only the tested offsets are known to be safe, so the one to use is rounded up to them.

    The answers may place a threshold only between two of them, so the interval always spans that gap.
    """
    offset_hz, low_hz, high_hz = advice.estimate
    if not tested_hz:  # a table of thresholds does not say
        return replace(advice, use_offset_hz=nan if advice.side > 0 else float(np.ceil(offset_hz)))
    above_hz = nan if advice.side > 0 else rounded_up(offset_hz, tested_hz)
    if not math.isnan(above_hz) and (lower_hz := [each for each in tested_hz if each < above_hz]):
        low_hz, high_hz = np.minimum(low_hz, max(lower_hz)), np.maximum(high_hz, above_hz)
    return replace(advice, estimate=Estimate(offset_hz, low_hz, high_hz), use_offset_hz=above_hz)


def threshold_advice(thresholds: pd.DataFrame) -> Iterator[Advice]:
    """For each clip: everyone, and then each group. Too few people give only the most sensitive one's offset."""
    known = with_censoring(thresholds)
    groups = [("", known), *(known.groupby("group") if known.group.nunique() > 1 else ())]
    for group, members in groups:
        for (condition, clip), own in members.groupby(["condition", "clip"]):
            values, sides = own.value.to_numpy(float), own.side.to_numpy(int)
            top = own.sort_values(["side", "value"]).iloc[-1] if (sides > 0).any() else own.iloc[values.argmax()]
            most_sensitive = Advice(
                clip=str(clip),
                condition=str(condition),
                group=str(group),
                share=nan,
                viewers=len(own),
                estimate=Estimate(top.value, top.low, top.high),
                side=int(top.side),
            )
            for share in SHARES if can_fit_normal(values, sides) else ():
                yield replace(most_sensitive, share=share, estimate=satisfying_offset(values, sides, share), side=0)
            yield most_sensitive


def rating_advice(sets: Sequence[RatedSet]) -> Iterator[Advice]:
    """The offset at which each clip's score has lost what is allowed. Of a misfit's two figures, the safer counts."""
    for each in (each for each in sets if each.curve):
        offset_hz = float(np.fmax(each.threshold, each.by_scores) if each.misfits else each.threshold)
        is_bound = math.isnan(offset_hz) and not math.isnan(each.bound)
        yield Advice(
            clip=each.name,
            condition=each.condition,
            group=each.group,
            share=nan,
            viewers=len(each.people),
            estimate=Estimate(each.bound if is_bound else offset_hz, each.low, each.high),
            side=-is_bound,
        )


def settled(advices: Sequence[Advice], trials: pd.DataFrame, shown: Mapping[str, ShownClip]) -> list[Advice]:
    """With the offsets to use and what they save. Several clips also get rows for the one offset that serves all."""
    tested = trials[trials.kind == "test"].groupby("clip")["level"].unique().map(list).to_dict() if len(trials) else {}
    tested |= {label: [each.level for each in clip.measured.versions] for label, clip in shown.items()}
    rows = [_on_tested(each, tested.get(each.clip, [])) for each in advices]
    labels, by_question = {each.clip for each in rows}, dict[tuple[str, str, str], list[Advice]]()
    for each in rows:
        by_question.setdefault((each.group, each.condition, str(each.share)), []).append(each)
    for own in by_question.values():
        if len(own) == len(labels) > 1:
            hardest = max(own, key=lambda each: (each.side > 0, each.estimate.offset_hz))
            use_hz = float(np.max([each.use_offset_hz for each in own]))
            rows.append(replace(hardest, clip="", viewers=min(each.viewers for each in own), use_offset_hz=use_hz))

    def with_savings(row: Advice) -> Advice:
        own = [row.clip] if row.clip else labels
        clips = [shown[label].measured for label in own] if shown.keys() >= {*own} else []
        return replace(row, savings=savings_at(clips, row.use_offset_hz))

    return sorted(
        map(with_savings, rows), key=lambda row: (row.group, row.condition, row.clip, not row.share < 1, row.share)
    )
