"""Run all tests of a study, and choose between the ANOVAs and the mixed model.

An ANOVA stands wherever it has kept enough people, because reviewers know it. The mixed model tests the rest.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from analysis.common.notes import Untestable
from analysis.common.schema import FACTORS, is_dominated_by_prior
from analysis.stats.arrays import Observations, ThresholdCube
from analysis.stats.effects import STEP_UNITS, EffectTest
from analysis.stats.factorial import factorial_anovas, stray_conditions
from analysis.stats.hypotheses import HypothesisVerdict, judge_hypotheses, untestable
from analysis.stats.model_tests import covariate_tests, effect_name, effects_in, model_tests
from analysis.stats.scales import Scale
from analysis.stats.thesis_tests import thesis_anovas


def run_tests(
    thresholds: pd.DataFrame, conditions: Sequence[str], covariates: pd.DataFrame, scale: Scale, *, has_model: bool
) -> tuple[list[EffectTest], list[HypothesisVerdict]]:
    """`thresholds` are on the scale. With several conditions, the hypotheses are judged on their mean."""
    rows = thresholds[~thresholds.condition.isin(stray_conditions(thresholds))]
    data, on_prior = Observations.of(rows), is_dominated_by_prior(thresholds.support[thresholds.threshold.notna()])
    by_model, anovas = cache(lambda: model_tests(data)), _factorial_anovas(thresholds)
    tests = _factor_tests(thresholds, data, anovas, by_model)
    tests |= {each.effect: each for each in covariate_tests(data, covariates)} if covariates.size else {}
    if on_prior:
        over_sets = (name for name, each in tests.items() if each.test == "mixed_model" and _has_slope(name))
        tests |= {
            name: EffectTest(test="mixed_model", effect=name, skipped_because=Untestable.ON_PRIOR())
            for name in over_sets
        }
    own_anovas = list(_thesis_tests(thresholds, conditions))
    if not has_model:
        verdicts = untestable(Untestable.NO_MODEL() if thresholds.threshold.count() else Untestable.NO_THRESHOLD())
    elif on_prior or not len(data.values):
        verdicts = untestable(Untestable.ON_PRIOR() if on_prior else Untestable.FEW_UNCENSORED())
    else:
        deciding = list(anovas.values())
        if not any(each.result for each in deciding):  # one condition's own ANOVA speaks for all if there is no other
            only = {""} if len(conditions) == 1 else set(rows.condition)
            deciding = [each for each in own_anovas if each.test == "rm_anova_2way" and {each.condition} == only]
        verdicts = judge_hypotheses(data, deciding, by_model, scale)
    slopes = {
        each.evidence.effect: each.evidence for each in verdicts if each.evidence and each.evidence.test == "slope"
    }
    return [*sorted(tests.values(), key=lambda each: each.effect.count(":")), *own_anovas, *slopes.values()], verdicts


def _has_slope(effect: str) -> bool:
    return bool(STEP_UNITS.keys() & effect.split(":"))


def _factorial_anovas(thresholds: pd.DataFrame) -> dict[str, EffectTest]:
    if thresholds.unpooled.count():
        return factorial_anovas(thresholds, "unpooled")
    # Pooled estimates share their errors within a condition, but their means are independent between conditions.
    return {name: each for name, each in factorial_anovas(thresholds, "threshold").items() if not _has_slope(name)}


def _factor_tests(
    thresholds: pd.DataFrame,
    data: Observations,
    anovas: Mapping[str, EffectTest],
    by_model: Callable[[], Mapping[str, EffectTest]],
) -> dict[str, EffectTest]:
    """The ANOVA's tests, with the model's in place of those on a condition or a group that it lacks or distorts."""
    tests, people, has_bounds = dict(anovas), len(np.unique(data.person)), bool(data.sides.any())
    for name in map(effect_name, effects_in(data)):
        is_sound = name in anovas and anovas[name].is_representative(people, has_bounds=has_bounds)
        if not is_sound and {*FACTORS} & {*name.split(":")}:
            tests[name] = by_model()[name]
    for name in FACTORS:
        if name not in tests and thresholds[name].nunique() > 1:
            tests[name] = EffectTest(test="factorial", effect=name, skipped_because=Untestable.FEW_UNCENSORED())
    return tests


def _thesis_tests(thresholds: pd.DataFrame, conditions: Sequence[str]) -> Iterator[EffectTest]:
    for condition in conditions:
        if (own := thresholds[thresholds.condition == condition]).empty:
            continue
        # Pooled estimates share their errors, which would make the ANOVAs' error terms too small.
        for outcome in thesis_anovas(ThresholdCube.of(own, "unpooled")):
            if own.threshold.count() and not own.unpooled.count():
                outcome = replace(outcome, skipped_because=Untestable.VARIED_SPEED(), dropped=[])
            yield replace(outcome, condition=condition if len(conditions) > 1 else "")
