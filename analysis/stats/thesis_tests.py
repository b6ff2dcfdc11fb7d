"""The thesis's ANOVAs and the two-way repeated-measures ANOVA (RANOVA), on data with missing cells."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from analysis.common.notes import Untestable
from analysis.common.schema import CELL, describe_set
from analysis.stats.anova import FTest, NotTestable, one_way, repeated_measures
from analysis.stats.arrays import ThresholdCube
from analysis.stats.posthoc import Levels, PairwiseComparison, compare_pairs
from critfps.common.notes import Note

MAX_PAIR_LEVELS = 12  # a factor with more levels gets no pairwise comparisons
_TITLES = {
    "anova": "ANOVA",
    "rm_anova": "RANOVA",
    "rm_anova_2way": "Two-way RANOVA",
    "factorial": "Full ANOVA",
    "slope": "Slope test",
    "mixed_model": "Mixed-model test",
}
# effort.csv keeps its released names.
_EFFECTS_IN_WORDS = {
    "time an answer by set": "the time per answer",
    "number of answers by set": "the number of answers",
}


@dataclass(frozen=True, kw_only=True)
class EffectTest:
    """A test that was run, or with no `result` one that was skipped."""

    test: str
    effect: str
    speed_deg_s: float = math.nan
    exposure_ms: float = math.nan
    condition: str = ""
    """With the speed and the exposure, the level that is held fixed."""
    result: FTest | None = None
    skipped_because: Note | None = None
    participants: int = 0
    dropped: list[str] = field(default_factory=list)
    """Who lacks a cell of this test."""
    remark: str = ""
    levels: Levels | None = None
    fitted_pairs: tuple[PairwiseComparison, ...] = ()
    """In place of `levels`, where the test comes from a fit."""

    @property
    def title(self) -> str:
        fixed = describe_set(self.speed_deg_s, self.exposure_ms)
        effect = _EFFECTS_IN_WORDS.get(self.effect, self.effect.replace(":", " × "))
        return f"{_TITLES[self.test]} of {effect}{fixed and f' at {fixed}'}{self.condition and f' ({self.condition})'}"

    def with_result(self, result: FTest | NotTestable) -> "EffectTest":
        if isinstance(result, NotTestable):
            return replace(self, skipped_because=result.args[0])
        return replace(self, result=result)

    def is_representative(self, people: int, *, has_bounds: bool) -> bool:
        """Whether the test has kept enough of the `people` to be preferred to a fit to them all.

        It needs more than half. With bounds it needs all, because it loses the extremes, which shrinks the effects.
        """
        is_biased = has_bounds and bool(self.dropped or self.remark)
        return self.result is not None and self.participants > people / 2 and not is_biased

    def comparisons(self) -> list[PairwiseComparison]:
        if self.result is None or self.levels is None or len(self.levels.names) > MAX_PAIR_LEVELS:
            return list(self.fitted_pairs)
        return list(compare_pairs(self.levels, self.result))


def thesis_anovas(cube: ThresholdCube) -> list[EffectTest]:
    """A one-way ANOVA over speed at each exposure, a RANOVA over exposure at each speed, and the two-way RANOVA."""
    anovas = [_anova_over_speed(cube, column) for column in range(len(cube.exposures_ms))]
    ranovas = []
    for row, speed_deg_s in enumerate(cube.speeds_deg_s):
        at_speed = replace(cube, values=cube.values[:, row : row + 1], speeds_deg_s=cube.speeds_deg_s[[row]])
        ranovas += _repeated_measures_tests(
            at_speed, EffectTest(test="rm_anova", effect="exposure", speed_deg_s=float(speed_deg_s))
        )
    return [*anovas, *ranovas, *two_way_anova(cube)]


def two_way_anova(cube: ThresholdCube, *, quick: bool = False) -> list[EffectTest]:
    return _repeated_measures_tests(cube, EffectTest(test="rm_anova_2way", effect=""), quick=quick)


def _anova_over_speed(cube: ThresholdCube, column: int) -> EffectTest:
    outcome = EffectTest(test="anova", effect="speed", exposure_ms=float(cube.exposures_ms[column]))
    present = ~np.isnan(cube.values[:, :, column])
    rows = np.flatnonzero(present.any(axis=0))
    if len(rows) < 2:
        return replace(outcome, skipped_because=Untestable.HAS_TOO_FEW(what="speeds", count=len(rows)))
    try:
        result = one_way([cube.values[present[:, row], row, column] for row in rows])
    except NotTestable as reason:
        return outcome.with_result(reason)
    lacking = [name for name, has in zip(cube.participants, present[:, rows], strict=True) if not has.all()]
    return replace(
        outcome,
        result=result,
        participants=int(present.any(axis=1).sum()),
        dropped=lacking,
        remark="They are left out only at the speeds that they lack." if lacking else "",
        levels=Levels(cube.speeds_deg_s[rows].tolist(), cube.values[:, rows, column]),
    )


def _repeated_measures_tests(whole: ThresholdCube, outcome: EffectTest, *, quick: bool = False) -> list[EffectTest]:
    cube, remark = without_sparse_levels(whole)
    _, speeds, exposures = cube.values.shape
    is_two_way = outcome.test == "rm_anova_2way"
    effects = ("speed", "exposure", "speed:exposure") if is_two_way else ("exposure",)
    if exposures < 2 or (is_two_way and speeds < 2):
        reason = Untestable.TOO_FEW(what="speeds crossed with two or more exposures" if is_two_way else "exposures")
        return [replace(outcome, effect=effect, skipped_because=reason, remark=remark) for effect in effects]
    complete = np.asarray(~np.isnan(cube.values).any(axis=(1, 2)))
    values = cube.values[complete]
    dropped = [name for name, kept in zip(cube.participants, complete, strict=True) if not kept]
    outcome = replace(outcome, participants=len(values), dropped=dropped, remark=remark)
    levels = {
        "speed": Levels(cube.speeds_deg_s.tolist(), values.mean(axis=2), exposures),
        "exposure": Levels(cube.exposures_ms.tolist(), values.mean(axis=1), speeds),
    }
    results = repeated_measures(values if is_two_way else values[:, 0], quick=quick).values()
    return [
        replace(outcome, effect=effect, levels=levels.get(effect)).with_result(result)
        for effect, result in zip(effects, results, strict=True)
    ]


def without_sparse_levels(whole: ThresholdCube) -> tuple[ThresholdCube, str]:
    """Drop levels until most participants have each cell. Returns the smaller cube, and a remark that names them.

    Otherwise the complete cases might be two people who did all 35 sets, and not the eight who did nine.
    """
    people = (~np.isnan(whole.values)).sum(axis=0)
    rows, columns = list(np.flatnonzero(people.any(axis=1))), list(np.flatnonzero(people.any(axis=0)))
    left_out = []
    while rows:
        kept = people[np.ix_(rows, columns)]
        sparse = kept <= kept.max() / 2
        if not (sparse.any() and kept.any()):
            break
        by_speed, by_exposure = sparse.mean(axis=1), sparse.mean(axis=0)
        if by_speed.max() > by_exposure.max():
            left_out.append(f"{whole.speeds_deg_s[rows.pop(by_speed.argmax())]:g} deg/s")
        else:
            left_out.append(f"{whole.exposures_ms[columns.pop(by_exposure.argmax())]:g} ms")
    values = whole.values[:, rows][:, :, columns]
    remark = f"Most people lack some sets at these levels, so they were left out: {', '.join(left_out)}."
    cube = ThresholdCube(values, whole.participants, whole.speeds_deg_s[rows], whole.exposures_ms[columns])
    return cube, remark if left_out else ""


def effort_tests(thresholds: pd.DataFrame) -> Iterator[EffectTest]:
    """Did some sets take longer, or more answers, than others? (Bachhuber 2019, section 5.4.3)"""
    for column, effect in zip(("mean_response_time_s", "answers"), _EFFECTS_IN_WORDS, strict=True):
        wide = thresholds.groupby(["participant", *CELL])[column].mean().unstack(CELL)
        wide = wide.loc[:, wide.count() > wide.count().max() / 2]
        complete = wide.dropna()
        outcome = EffectTest(test="rm_anova", effect=effect, participants=len(complete))
        if wide.shape[1] < 2:
            yield replace(outcome, skipped_because=Untestable.FEW_SETS())
        else:
            outcome = replace(outcome, dropped=list(wide.index.difference(complete.index)))
            yield outcome.with_result(repeated_measures(complete.to_numpy(float))[0,])
