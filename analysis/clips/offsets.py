"""The offset that satisfies a share of new viewers, and the tested one to use for it.

Someone is *satisfied* at their threshold and above it. Viewers' thresholds are taken to be normal. The offset for a
share is a quantile of the *predictive* distribution, which is wider the fewer people there were. So it satisfies that
share on average, and not only if the sample happened to be typical.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import nan
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, special

from analysis.clips.shown import Savings, ShownClip, savings_at
from analysis.common.schema import Integers, with_censoring
from analysis.ratings.rated_sets import RatedSet
from analysis.stats.means import can_fit_normal, censored_posterior
from stimuli.luminance import Floats

ALL_CLIPS = ""
"""As a clip's name, it stands for one offset that serves them all."""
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
    condition: str
    group: str
    satisfies: Literal["share", "all", "rating_loss"]
    """A share of new viewers, all who took part, or the panel's score."""
    share: float = nan
    against_hz: float = nan
    """For ratings, the offset from which the loss counts."""
    viewers: int
    estimate: Estimate
    side: int = 0
    """1 if the estimate is only "at least", and -1 if it is only "at most"."""
    use_offset_hz: float = nan
    """The lowest tested offset that is enough. NaN if none is."""
    savings: Savings = Savings()  # noqa: RUF009 (it is a tuple)

    @property
    def place(self) -> tuple[str, str]:
        return self.group, self.condition

    @property
    def rank(self) -> float:
        """It sorts the rows of one clip, with the shares first."""
        return self.share if self.satisfies == "share" else 1.0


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


def _most_sensitive(rows: pd.DataFrame) -> dict[str, float]:
    """The highest of some thresholds. It is only a bound if any of them may be higher."""
    top = rows.sort_values(["value", "side"]).iloc[-1]
    if (rows.side > 0).any():
        return {"value": top.value, "low": nan, "high": nan, "side": 1}
    return {name: top[name] for name in ("value", "low", "high", "side")}


def _on_hardest_clip(known: pd.DataFrame, clip_count: int) -> pd.DataFrame:
    """Each person's highest threshold, if they have one on every clip. People differ in which clip that is."""
    people = (own for _, own in known.groupby("participant") if len(own) == clip_count > 1)
    return pd.DataFrame(map(_most_sensitive, people))


def threshold_advice(thresholds: pd.DataFrame) -> Iterator[Advice]:
    """For everyone, and then each group. Too few people give only the most sensitive one's offset."""
    groups = [("", thresholds), *(thresholds.groupby("group") if thresholds.group.nunique() > 1 else ())]
    for group, members in groups:
        for condition, rows in members.groupby("condition"):
            known = with_censoring(rows)
            samples = [*known.groupby("clip"), (ALL_CLIPS, _on_hardest_clip(known, rows["clip"].nunique()))]
            for clip, sample in samples:
                if len(sample):
                    yield from _sample_advice(sample, str(clip), str(condition), str(group))


def _sample_advice(sample: pd.DataFrame, clip: str, condition: str, group: str) -> Iterator[Advice]:
    advice = partial(Advice, clip=clip, condition=condition, group=group, viewers=len(sample))
    values, sides, top = sample.value.to_numpy(float), sample.side.to_numpy(int), _most_sensitive(sample)
    for share in SHARES if can_fit_normal(values, sides) else ():
        yield advice(satisfies="share", share=share, estimate=satisfying_offset(values, sides, share))
    yield advice(satisfies="all", estimate=Estimate(top["value"], top["low"], top["high"]), side=int(top["side"]))


def rating_advice(sets: Sequence[RatedSet]) -> Iterator[Advice]:
    """The offset at which each clip's score has lost what is allowed. All clips together need the hardest one's."""
    for place in dict.fromkeys((each.group, each.condition) for each in sets):
        own = [each for each in sets if (each.group, each.condition) == place]
        yield from (advices := [_loss_advice(each) for each in own if each.curve])
        if len(advices) == len(own) > 1:
            hardest = advices[int(np.argmax([each.estimate.offset_hz for each in advices]))]  # or one that has none
            yield replace(hardest, clip=ALL_CLIPS, viewers=min(each.viewers for each in advices))


def _loss_advice(rated: RatedSet) -> Advice:
    """Of a misfit's two figures, the safer counts."""
    offset_hz = float(np.fmax(rated.threshold, rated.by_scores) if rated.misfits else rated.threshold)
    is_bound = math.isnan(offset_hz) and not math.isnan(rated.bound)
    return Advice(
        clip=rated.name,
        condition=rated.condition,
        group=rated.group,
        satisfies="rating_loss",
        against_hz=rated.best_level,
        viewers=len(rated.people),
        estimate=Estimate(rated.bound if is_bound else offset_hz, rated.low, rated.high),
        side=-1 if is_bound else 0,
    )


def _tested_offsets_hz(trials: pd.DataFrame, shown: Mapping[str, ShownClip]) -> dict[str, list[float]]:
    """By clip. The study also knows those that no staircase reached, unless the trials had other levels than its."""
    tests = trials[trials.kind == "test"].groupby("clip")["level"] if len(trials) else ()
    tested = {str(label): levels.unique().tolist() for label, levels in tests}
    for label, clip in shown.items():
        if {*tested.get(label, ())} <= {*(levels := [each.level for each in clip.measured.versions])}:
            tested[label] = levels
    return tested | {ALL_CLIPS: [level for levels in tested.values() for level in levels]}


def with_offsets_to_use(
    advices: Iterable[Advice], trials: pd.DataFrame, shown: Mapping[str, ShownClip]
) -> list[Advice]:
    """And with what those save, in the order of the report."""
    tested_hz = _tested_offsets_hz(trials, shown)
    rows = [_on_tested(each, tested_hz.get(each.clip, [])) for each in advices]

    def completed(row: Advice) -> Advice:
        """The offset for all clips is never below that of one of them."""
        parts = [each for each in rows if each.place == row.place and row.clip in (each.clip, ALL_CLIPS)]
        use_hz = float(np.max([each.use_offset_hz for each in parts if each.rank == row.rank]))
        labels = {each.clip for each in parts} - {ALL_CLIPS}
        clips = [shown[label].measured for label in labels] if shown.keys() >= labels else []
        return replace(row, use_offset_hz=use_hz, savings=savings_at(clips, use_hz))

    return sorted(map(completed, rows), key=lambda row: (row.place, row.clip, row.rank))
