"""Run all tests of a study, and choose between the ANOVAs and the mixed model.

An ANOVA stands wherever it has kept enough people, because reviewers know it. The mixed model tests the rest.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from analysis.common.notes import Untestable
from analysis.common.schema import FACTORS, exposure_families, is_dominated_by_prior
from analysis.stats.arrays import Observations, ThresholdCube
from analysis.stats.effects import SET_FACTORS, EffectTest, describe_family
from analysis.stats.factorial import factorial_anovas, stray_conditions
from analysis.stats.hypotheses import HypothesisVerdict, first_testable, judge_hypotheses, untestable
from analysis.stats.model_tests import covariate_tests, effect_name, effects_in, model_tests
from analysis.stats.scales import Scale
from analysis.stats.thesis_tests import thesis_anovas


def run_tests(
    thresholds: pd.DataFrame, conditions: Sequence[str], covariates: pd.DataFrame, scale: Scale, *, knows_sets: bool
) -> tuple[list[EffectTest], list[HypothesisVerdict]]:
    """`thresholds` are on the scale. With several conditions, the hypotheses are judged on their mean.

    Each of the `exposure_families` is tested on its own.
    """
    families, tests, verdicts = exposure_families(thresholds), list[EffectTest](), []
    for family in families:
        own_tests, own_verdicts = _family_tests(family, conditions, covariates, scale, knows_sets=knows_sets)
        by_angle, is_one_of_two = bool(family.shutter_deg.any()), len(families) > 1
        tests += (replace(test, by_angle=by_angle, is_on_one_family=is_one_of_two) for test in own_tests)
        verdicts.append([_in_family(each, by_angle=by_angle, is_one_of_two=is_one_of_two) for each in own_verdicts])
    return tests, first_testable(verdicts)


def _in_family(verdict: HypothesisVerdict, *, by_angle: bool, is_one_of_two: bool) -> HypothesisVerdict:
    """Make its evidence, or else its reason, say which sets it rests on."""
    if verdict.evidence:
        return replace(verdict, evidence=replace(verdict.evidence, by_angle=by_angle, is_on_one_family=is_one_of_two))
    reason = Untestable.IN_FAMILY(reason=verdict.explanation, kind=describe_family(by_angle=by_angle))
    return replace(verdict, explanation=reason) if is_one_of_two else verdict


def _family_tests(
    thresholds: pd.DataFrame, conditions: Sequence[str], covariates: pd.DataFrame, scale: Scale, *, knows_sets: bool
) -> tuple[list[EffectTest], list[HypothesisVerdict]]:
    rows = thresholds[~thresholds.condition.isin(stray_conditions(thresholds))]
    data, on_prior = Observations.of(rows), is_dominated_by_prior(thresholds.support[thresholds.threshold.notna()])
    get_model_tests, anovas = cache(lambda: model_tests(data)), _factorial_anovas(thresholds)
    tests = _factor_tests(thresholds, data, anovas, get_model_tests)
    if covariates.size:
        tests |= {each.effect: each for each in covariate_tests(data, covariates)}
    for name, test in tests.items():
        if on_prior and test.test == "mixed_model" and _involves_sets(name):
            tests[name] = EffectTest(test="mixed_model", effect=name, skipped_because=Untestable.ON_PRIOR())
    thesis_tests = list(_thesis_tests(thresholds, conditions))
    if not (thresholds.threshold.count() and knows_sets):
        verdicts = untestable(Untestable.NO_MODEL() if thresholds.threshold.count() else Untestable.NO_THRESHOLD())
    elif on_prior or not len(data.values):
        verdicts = untestable(Untestable.ON_PRIOR() if on_prior else Untestable.FEW_UNCENSORED())
    else:
        deciding = _deciding_anovas(list(anovas.values()), thesis_tests, set(rows.condition))
        verdicts = judge_hypotheses(data, deciding, get_model_tests, scale)
    evidence = filter(None, (verdict.evidence for verdict in verdicts))
    slopes = {each.effect: each for each in evidence if each.test == "slope"}
    return [*sorted(tests.values(), key=lambda each: each.effect.count(":")), *thesis_tests, *slopes.values()], verdicts


def _deciding_anovas(
    factorial: list[EffectTest], thesis_tests: list[EffectTest], conditions: set[str]
) -> list[EffectTest]:
    """The ANOVA over all conditions. Without it, a condition's own decides only if it is the only one."""
    if any(each.result for each in factorial):
        return factorial
    two_way = (each for each in thesis_tests if each.test == "rm_anova_2way")
    return [each for each in two_way if not each.condition or conditions == {each.condition}]


def _involves_sets(effect: str) -> bool:
    return bool({*SET_FACTORS} & {*effect.split(":")})


def _factorial_anovas(thresholds: pd.DataFrame) -> dict[str, EffectTest]:
    if thresholds.unpooled.count():
        return factorial_anovas(thresholds, "unpooled")
    # Pooled estimates share their errors within a condition, but their means are independent between conditions.
    return {name: each for name, each in factorial_anovas(thresholds, "threshold").items() if not _involves_sets(name)}


def _factor_tests(
    thresholds: pd.DataFrame,
    data: Observations,
    anovas: Mapping[str, EffectTest],
    get_model_tests: Callable[[], Mapping[str, EffectTest]],
) -> dict[str, EffectTest]:
    """The ANOVA's tests, with the model's in place of those on a condition or a group that it lacks or distorts."""
    tests, people, has_bounds = dict(anovas), len(np.unique(data.person)), bool(data.sides.any())
    for name in map(effect_name, effects_in(data)):
        is_sound = name in anovas and anovas[name].is_representative(people, has_bounds=has_bounds)
        if not is_sound and {*FACTORS} & {*name.split(":")}:
            tests[name] = get_model_tests()[name]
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
