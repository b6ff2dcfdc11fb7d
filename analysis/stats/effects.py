"""A test of an effect, and the estimates that go with it. The ANOVAs and the mixed model both give these."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import combinations, product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from analysis.common.schema import Integers
from analysis.stats.anova import FTest, NotTestable
from analysis.stats.mixed_model import Coefficients
from analysis.stats.posthoc import Levels, PairwiseComparison, compare_pairs, critical_t, tukey_p
from critfps.common.notes import Note
from experiment.sets import describe_set
from experiment.variables import VARIABLES
from stimuli.luminance import Floats

ALPHA = 0.05
MAX_PAIR_LEVELS = 12  # a factor with more levels gets no pairwise comparisons
STEP = 10.0  # the slopes over speed and exposure are for so many of their units
SET_FACTORS = ("speed", "exposure")
_TITLES = {
    "anova": "ANOVA",
    "rm_anova": "RANOVA",
    "rm_anova_2way": "Two-way RANOVA",
    "factorial": "Full ANOVA",
    "slope": "Slope test",
    "mixed_model": "Mixed-model test",
}
# The released names in effort.csv, and their wording.
EFFORT_EFFECTS = {
    "time an answer by set": "the time per answer",
    "number of answers by set": "the number of answers",
}


def describe_level(factor: str, level: float, *, by_angle: bool) -> str:
    """Of the speed or the exposure."""
    return f"{level:g}{' deg/s' if factor == 'speed' else '°' if by_angle else ' ms'}"


def describe_step(factor: str, *, by_angle: bool) -> str:
    return f"{describe_level(factor, STEP, by_angle=by_angle)} more {_noun(factor, by_angle=by_angle)}"


def describe_family(*, by_angle: bool) -> str:
    """Completes "the sets with"."""
    return "a shutter angle" if by_angle else "an exposure time"


def _noun(factor: str, *, by_angle: bool) -> str:
    if factor in VARIABLES:
        return VARIABLES[factor].label
    return "shutter angle" if by_angle and factor == "exposure" else factor


@dataclass(frozen=True, eq=False)
class Factor:
    """A predictor. Numbers get a slope, and labels a difference from the first one."""

    name: str
    levels: Sequence[Any]
    """The other factors' effects are those at the mean of these."""
    is_between: bool = False

    @property
    def is_number(self) -> bool:
        return not isinstance(self.levels[0], str)

    def columns(self, values: NDArray[Any] | Sequence[Any]) -> Floats:
        """Each value's row in the design."""
        column = np.asarray(values)[:, None]
        if self.is_number:
            return np.asarray((column - np.mean(self.levels)) / (STEP if self.name in SET_FACTORS else 1), float)
        return np.asarray((column == np.array(self.levels[1:])) - 1 / len(self.levels), float)

    def contrasts(self) -> list[tuple[tuple[str, str] | None, Floats]]:
        """The weights of its coefficients: for the slope, or for each pair of labels."""
        if self.is_number:
            return [(None, np.ones(1))]
        return [(pair, np.subtract(*self.columns(pair))) for pair in combinations(self.levels, 2)]


@dataclass(frozen=True)
class Estimate:
    """A slope, a difference between two labels, or for an interaction a difference of those."""

    pairs: tuple[tuple[str, str], ...]
    """For each factor with labels, the two that are compared: the first minus the second."""
    value: float
    error: float
    df: int
    levels: int
    """Among so many labels, the intervals of all pairs hold together in 95% of studies (Tukey)."""

    @property
    def interval(self) -> tuple[float, float]:
        half = critical_t(self.levels, self.df) * self.error
        return self.value - half, self.value + half

    @property
    def excludes_zero(self) -> bool:
        low, high = self.interval
        return low > 0 or high < 0

    def as_comparison(self) -> PairwiseComparison:
        """Its error is this pair's own, so the two tests of a comparison are one."""
        t = self.value / self.error
        p = tukey_p(t, self.levels, self.df)
        return PairwiseComparison(*self.pairs[0], self.value, t, self.df, p, p, *self.interval)


@dataclass(frozen=True, kw_only=True)
class EffectTest:
    """A test that was run, or with no `result` one that was skipped."""

    test: str
    effect: str
    speed_deg_s: float = math.nan
    exposure_ms: float = math.nan
    shutter_deg: float = 0.0
    condition: str = ""
    """With the speed and the exposure, the level that is held fixed."""
    by_angle: bool = False
    """Whether the levels of exposure are shutter angles."""
    is_on_one_family: bool = False
    """Whether the study has both of the `exposure_families`, so that this test has only some of its sets."""
    result: FTest | None = None
    skipped_because: Note | None = None
    participants: int = 0
    dropped: list[str] = field(default_factory=list)
    """Who lacks a cell of this test."""
    lacks_sets: bool = False
    """Whether it had to leave out a speed, an exposure or a set."""
    remark: str = ""
    levels: Levels | None = None
    """An ANOVA's data, for its pairs of levels."""
    factors: tuple[Factor, ...] = ()
    estimates: tuple[Estimate, ...] = ()
    """From the same people, values and error term as the test."""

    @property
    def effect_in_words(self) -> str:
        family = f" (sets with {describe_family(by_angle=self.by_angle)})" * self.is_on_one_family
        return " × ".join(_noun(name, by_angle=self.by_angle) for name in self.effect.split(":")) + family

    @property
    def title(self) -> str:
        fixed = describe_set(self.speed_deg_s, self.exposure_ms, self.shutter_deg)
        effect = EFFORT_EFFECTS.get(self.effect, self.effect_in_words)
        return f"{_TITLES[self.test]} of {effect}{fixed and f' at {fixed}'}{self.condition and f' ({self.condition})'}"

    def with_result(self, result: FTest | NotTestable) -> "EffectTest":
        if isinstance(result, NotTestable):
            return replace(self, skipped_because=result.args[0])
        return replace(self, result=result)

    def with_estimates(self, factors: Sequence[Factor], coefficients: Coefficients) -> "EffectTest":
        """`coefficients` are those of the products of the factors' columns. Too many pairs get no estimates."""
        sizes = sorted(len(factor.levels) for factor in factors if not factor.is_number)
        if sizes and (sizes[-1] > MAX_PAIR_LEVELS or sum(size > 2 for size in sizes) > 1):
            return replace(self, factors=tuple(factors))
        estimates = []
        for chosen in product(*(factor.contrasts() for factor in factors)):
            pairs, weights = zip(*chosen, strict=True)
            value, error = coefficients.combined(_crossed(weights))
            estimates.append(Estimate(tuple(filter(None, pairs)), value, error, coefficients.df, max(sizes, default=2)))
        return replace(self, factors=tuple(factors), estimates=tuple(estimates))

    def with_anova_estimates(
        self, values: Floats, within: Sequence[Factor], groups: Sequence[str] = ()
    ) -> "EffectTest":
        """`values` has the participants on its first axis, and a factor on each other. Groups count equally."""
        names, group = np.unique(groups or [""] * len(values), return_inverse=True)
        if len(values) <= len(names):
            return self
        between, wanted = Factor("group", names.tolist(), is_between=True), self.effect.split(":")
        weights = [_level_weights(factor, is_crossed=factor.name in wanted) for factor in within]
        own = values.reshape(len(values), -1) @ _crossed([np.ones((1, 1)), *weights]).T
        coefficients = _pooled_over_groups(own, group, _level_weights(between, is_crossed="group" in wanted))
        return self.with_estimates([factor for factor in (*within, between) if factor.name in wanted], coefficients)

    def is_representative(self, people: int, *, has_bounds: bool) -> bool:
        """Whether the test has kept enough of the `people` to be preferred to a fit to them all.

        It needs more than half. With bounds it needs all, because it loses the extremes, which shrinks the effects.
        """
        is_biased = has_bounds and bool(self.dropped or self.lacks_sets)
        return self.result is not None and self.participants > people / 2 and not is_biased

    def comparisons(self) -> list[PairwiseComparison]:
        if self.result and self.levels:
            return list(compare_pairs(self.levels, self.result)) if len(self.levels.names) <= MAX_PAIR_LEVELS else []
        return [
            each.as_comparison() for each in self.estimates if self.result and len(self.factors) == len(each.pairs) == 1
        ]


TestsWithPairs = list[tuple[EffectTest, list[PairwiseComparison]]]


def _crossed(weights: Sequence[Floats]) -> Floats:
    return reduce(lambda so_far, each: np.asarray(np.kron(so_far, each), float), weights)


def _level_weights(factor: Factor, *, is_crossed: bool) -> Floats:
    """What turns a value at each level into the factor's coefficients, or else into their mean."""
    rows = np.linalg.pinv(np.column_stack([np.ones(len(factor.levels)), factor.columns(factor.levels)]))
    return np.asarray(rows[1:] if is_crossed else rows[:1], float)


def _pooled_over_groups(own: Floats, group: Integers, group_weights: Floats) -> Coefficients:
    """`own` has each participant's coefficients. Their error is pooled over the groups, as an ANOVA's is."""
    sizes = np.bincount(group)
    means, df = np.eye(len(sizes))[group].T @ own / sizes[:, None], len(own) - len(sizes)
    residuals = own - means[group]
    covariance = np.kron(residuals.T @ residuals / df, group_weights / sizes @ group_weights.T)
    return Coefficients((group_weights @ means).T.ravel(), np.asarray(covariance, float), df)
