"""The thesis's tests and the two-way RANOVA, on data with holes in them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from analysis.stats.anova import Comparison, FTest, NotTestable, one_way, repeated_measures, tukey
from analysis.stats.cube import Cube, Floats

_MAX_TUKEY_LEVELS = 12


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """A test that was run, or with no `result` one that was skipped."""

    test: str
    effect: str
    speed_deg_s: float = math.nan
    exposure_ms: float = math.nan
    """With `speed_deg_s`, the level held fixed."""
    result: FTest | None = None
    skipped_because: str = ""
    participants: int = 0
    dropped: list[str] = field(default_factory=list)
    """Who lacks a cell of this test."""
    remark: str = ""
    levels: Floats = field(default_factory=lambda: np.empty(0))
    means_hz: Floats = field(default_factory=lambda: np.empty(0))
    counts: Floats = field(default_factory=lambda: np.empty(0))

    @property
    def title(self) -> str:
        names = {"anova": "ANOVA", "rm_anova": "RANOVA", "rm_anova_2way": "Two-way RANOVA", "slope": "Slope test"}
        fixed = "".join(
            f" at {level:g} {unit}"
            for level, unit in ((self.speed_deg_s, "deg/s"), (self.exposure_ms, "ms"))
            if level >= 0
        )
        return f"{names[self.test]} of {self.effect.replace(':', ' × ')}{fixed}"

    def comparisons(self) -> list[Comparison]:
        if self.result is None or len(self.levels) > _MAX_TUKEY_LEVELS:
            return []
        return list(tukey(self.levels, self.means_hz, self.counts, self.result))


def run_battery(cube: Cube) -> list[Outcome]:
    anovas = [_anova_over_speed(cube, column) for column in range(len(cube.exposures_ms))]
    ranovas = []
    for row, speed_deg_s in enumerate(cube.speeds_deg_s):
        at_speed = replace(cube, values_hz=cube.values_hz[:, row : row + 1], speeds_deg_s=cube.speeds_deg_s[[row]])
        ranovas.append(_within(at_speed, Outcome(test="rm_anova", effect="exposure", speed_deg_s=float(speed_deg_s))))
    outcomes = [*anovas, *ranovas, *two_way(cube)]
    too_many = f"Tukey's test is left out above {_MAX_TUKEY_LEVELS} levels."
    return [
        replace(each, remark=f"{each.remark} {too_many}".strip()) if len(each.levels) > _MAX_TUKEY_LEVELS else each
        for each in outcomes
    ]


def two_way(cube: Cube) -> list[Outcome]:
    return [
        _within(cube, Outcome(test="rm_anova_2way", effect=effect))
        for effect in ("speed", "exposure", "speed:exposure")
    ]


def _anova_over_speed(cube: Cube, column: int) -> Outcome:
    outcome = Outcome(test="anova", effect="speed", exposure_ms=float(cube.exposures_ms[column]))
    present = ~np.isnan(cube.values_hz[:, :, column])
    rows = np.flatnonzero(present.any(axis=0))
    if len(rows) < 2:
        return replace(outcome, skipped_because=f"it needs two or more speeds, and has {len(rows)}")
    groups = [cube.values_hz[present[:, row], row, column] for row in rows]
    try:
        result = one_way(groups)
    except NotTestable as reason:
        return replace(outcome, skipped_because=str(reason))
    lacking = [name for name, has in zip(cube.participants, present[:, rows], strict=True) if not has.all()]
    return replace(
        outcome,
        result=result,
        participants=int(present.any(axis=1).sum()),
        dropped=lacking,
        remark="Those named are left out only at the speeds that they lack." if lacking else "",
        levels=cube.speeds_deg_s[rows],
        means_hz=np.array([group.mean() for group in groups]),
        counts=np.array([len(group) for group in groups], float),
    )


def _within(whole: Cube, outcome: Outcome) -> Outcome:
    cube, remark = _well_covered(whole)
    _, speeds, exposures = cube.values_hz.shape
    by_speed, by_exposure = "speed" in outcome.effect, "exposure" in outcome.effect
    two_way_test = outcome.test == "rm_anova_2way"
    if exposures < 2 or (two_way_test and speeds < 2):
        needs = "speeds crossed with two or more exposures" if two_way_test else "exposures"
        return replace(outcome, skipped_because=f"it needs two or more {needs}", remark=remark)
    complete = np.asarray(~np.isnan(cube.values_hz).any(axis=(1, 2)))
    values_hz = cube.values_hz[complete]
    dropped = [name for name, kept in zip(cube.participants, complete, strict=True) if not kept]
    outcome = replace(outcome, participants=len(values_hz), dropped=dropped, remark=remark)
    try:
        outcome = replace(outcome, result=repeated_measures(values_hz, first=by_speed, second=by_exposure))
    except NotTestable as reason:
        return replace(outcome, skipped_because=str(reason))
    if by_speed and by_exposure:
        return outcome
    levels = cube.speeds_deg_s if by_speed else cube.exposures_ms
    means_hz = values_hz.mean(axis=(0, 2 if by_speed else 1))
    return replace(outcome, levels=levels, means_hz=means_hz, counts=np.full(len(levels), values_hz.size / len(levels)))


def _well_covered(whole: Cube) -> tuple[Cube, str]:
    """Drop levels until the grid is full. Else two people who did all 35 sets would oust eight who did nine."""
    people = (~np.isnan(whole.values_hz)).sum(axis=0)
    rows, columns = list(np.flatnonzero(people.any(axis=1))), list(np.flatnonzero(people.any(axis=0)))
    left_out = []
    while rows and (sparse := (kept := people[np.ix_(rows, columns)]) <= kept.max() / 2).any() and kept.any():
        by_speed, by_exposure = sparse.mean(axis=1), sparse.mean(axis=0)
        if by_speed.max() > by_exposure.max():
            left_out.append(f"{whole.speeds_deg_s[rows.pop(by_speed.argmax())]:g} deg/s")
        else:
            left_out.append(f"{whole.exposures_ms[columns.pop(by_exposure.argmax())]:g} ms")
    values_hz = whole.values_hz[:, rows][:, :, columns]
    remark = f"Left out, as most people lack some of their cells: {', '.join(left_out)}." if left_out else ""
    return Cube(values_hz, whole.participants, whole.speeds_deg_s[rows], whole.exposures_ms[columns]), remark


def effort_tests(thresholds: pd.DataFrame) -> Iterator[Outcome]:
    """Did some sets take longer, or more answers, than others? (Bachhuber 2019, section 5.4.3)"""
    for column, effect in (("mean_response_time_s", "time an answer by set"), ("answers", "number of answers by set")):
        wide = thresholds.pivot(index="participant", columns=["speed_deg_s", "exposure_ms"], values=column)
        wide = wide.loc[:, wide.count() > wide.count().max() / 2]
        complete = wide.dropna()
        outcome = Outcome(test="rm_anova", effect=effect, participants=len(complete))
        if wide.shape[1] < 2:
            yield replace(outcome, skipped_because="it needs the trials of two or more sets")
            continue
        outcome = replace(outcome, dropped=list(wide.index.difference(complete.index)))
        try:
            yield replace(
                outcome, result=repeated_measures(complete.to_numpy(float)[:, :, None], first=True, second=False)
            )
        except NotTestable as reason:
            yield replace(outcome, skipped_because=str(reason))
