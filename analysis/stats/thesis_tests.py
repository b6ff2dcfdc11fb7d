"""The thesis's ANOVAs and the two-way repeated-measures ANOVA (RANOVA), on data with missing cells."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from analysis.common.notes import Untestable
from analysis.common.schema import CELL
from analysis.stats.anova import NotTestable, one_way, repeated_measures
from analysis.stats.arrays import ThresholdCube
from analysis.stats.effects import EFFORT_EFFECTS, EffectTest, Factor
from analysis.stats.posthoc import Levels
from experiment.sets import describe_exposure


def thesis_anovas(cube: ThresholdCube) -> list[EffectTest]:
    """A one-way ANOVA over speed at each exposure, a RANOVA over exposure at each speed, and the two-way RANOVA."""
    anovas = [_anova_over_speed(cube, column) for column in range(len(cube.exposures))]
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
    exposure_ms, shutter_deg = cube.exposure_at(column)
    outcome = EffectTest(test="anova", effect="speed", exposure_ms=exposure_ms, shutter_deg=shutter_deg)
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
    outcome = replace(outcome, participants=len(values), dropped=dropped, lacks_sets=bool(remark), remark=remark)
    levels = {
        "speed": Levels(cube.speeds_deg_s.tolist(), values.mean(axis=2), exposures),
        "exposure": Levels(cube.exposures.tolist(), values.mean(axis=1), speeds),
    }
    results = repeated_measures(values if is_two_way else values[:, 0], quick=quick).values()
    within = [Factor(name, each.names) for name, each in levels.items()]
    return [
        replace(outcome, effect=effect, levels=levels.get(effect))
        .with_result(result)
        .with_anova_estimates(values, within)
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
            left_out.append(describe_exposure(*whole.exposure_at(columns.pop(by_exposure.argmax()))))
    values = whole.values[:, rows][:, :, columns]
    remark = f"Most people lack some sets at these levels, so they were left out: {', '.join(left_out)}."
    cube = replace(whole, values=values, speeds_deg_s=whole.speeds_deg_s[rows], exposures=whole.exposures[columns])
    return cube, remark if left_out else ""


def effort_tests(thresholds: pd.DataFrame) -> Iterator[EffectTest]:
    """Did some sets take longer, or more answers, than others? (Bachhuber 2019, section 5.4.3)"""
    for column, effect in zip(("mean_response_time_s", "answers"), EFFORT_EFFECTS, strict=True):
        wide = thresholds.groupby(["participant", *CELL])[column].mean().unstack(CELL)
        wide = wide.loc[:, wide.count() > wide.count().max() / 2]
        complete = wide.dropna()
        outcome = EffectTest(test="rm_anova", effect=effect, participants=len(complete))
        if wide.shape[1] < 2:
            yield replace(outcome, skipped_because=Untestable.FEW_SETS())
        else:
            outcome = replace(outcome, dropped=list(wide.index.difference(complete.index)))
            yield outcome.with_result(repeated_measures(complete.to_numpy(float))[0,])
