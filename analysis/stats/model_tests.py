"""Test every effect in one mixed model: speed, exposure, condition, group and covariates, with their interactions.

It serves where an ANOVA cannot: it keeps whoever lacks a set, uses bounds, and takes numbers such as age. Speed and
exposure enter by their slopes. Each set may also depart from those, so that a curve is not taken for an interaction.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import combinations, filterfalse
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import linalg

from analysis.common.notes import Untestable
from analysis.common.schema import Bools
from analysis.stats.arrays import Observations, dummies
from analysis.stats.effects import SET_FACTORS, EffectTest, Factor
from analysis.stats.mixed_model import RANK_TOLERANCE, Coefficients, MixedModelFit, is_identified
from critfps.common.notes import Note
from stimuli.luminance import Floats

Effect = tuple[Factor, ...]
_NO_COVARIATES = pd.DataFrame()
_MAX_COLUMNS = 60  # of one effect. A larger interaction would need more participants than the jackknife has refits.


def effect_name(effect: Effect) -> str:
    return ":".join(factor.name for factor in effect)


def _values_by_factor(data: Observations, covariates: pd.DataFrame) -> dict[str, NDArray[Any]]:
    own = {str(name): np.array(data_of.loc[data.person].tolist()) for name, data_of in covariates.items()}
    sets = {"speed": data.speeds_deg_s, "exposure": data.shutters_deg if data.by_angle else data.exposures_ms}
    known = {name: values for name, values in sets.items() if (values >= 0).all()}
    return {**known, "condition": data.conditions, "group": data.groups, **own}


def effects_in(data: Observations, covariates: pd.DataFrame = _NO_COVARIATES) -> list[Effect]:
    """Lower orders come first. A covariate is crossed with each factor within participants, one at a time."""
    factors = []
    for name, values in _values_by_factor(data, covariates).items():
        if len(levels := np.unique(values).tolist()) > 1:
            is_centred_on_people = name in covariates and not isinstance(levels[0], str)
            levels = covariates[name][np.unique(data.person)].tolist() if is_centred_on_people else levels
            factors.append(Factor(name, levels, is_between=name == "group" or name in covariates))
    crossed = [factor for factor in factors if factor.name not in covariates]
    effects = [effect for size in range(1, len(crossed) + 1) for effect in combinations(crossed, size)]
    for covariate in factors[len(crossed) :]:
        effects += [(covariate,), *((factor, covariate) for factor in crossed if not factor.is_between)]
    return sorted(effects, key=len)


def model_tests(data: Observations, covariates: pd.DataFrame = _NO_COVARIATES) -> dict[str, EffectTest]:
    """By effect. Each participant in `data` has a value for each of the covariates."""
    if not (effects := effects_in(data, covariates)):
        return {}
    values = _values_by_factor(data, covariates)
    design, terms, refusals = _design(data, effects, values)
    fit = data.fit(design, needs_variances=any(factor.is_between for effect in effects for factor in effect))
    between_terms = 1 + sum(
        len(places) for effect, places in terms.items() if len(effect) == 1 and effect[0].is_between
    )
    tests = []
    for effect in effects:
        kind = "slope" if _is_only_about_sets(effect) else "mixed_model"
        test = EffectTest(test=kind, effect=effect_name(effect), participants=fit.participants)
        if effect in refusals:
            tests.append(replace(test, skipped_because=refusals[effect]))
        else:
            people = _people_who_vary(data, effect, values)
            tests.append(_with_result(test, effect, _coefficients(fit, effect, terms[effect], people, between_terms)))
    return {test.effect: test for test in tests}


def _design(
    data: Observations, effects: Sequence[Effect], values: Mapping[str, NDArray[Any]]
) -> tuple[Floats, dict[Effect, range], dict[Effect, Note]]:
    """Also returns the columns of each effect that can be tested, and why the others cannot."""
    design, terms, refusals = np.ones((len(data.values), 1)), dict[Effect, range](), dict[Effect, Note]()

    def add(effect: Effect) -> None:
        nonlocal design
        if np.prod([factor.columns(factor.levels[:1]).size for factor in effect]) > _MAX_COLUMNS:
            refusals[effect] = Untestable.MANY_LEVELS()
        elif _refusal_of_part(effect, refusals):
            return
        elif data.can_test(larger := np.column_stack([design, _crossed_columns(effect, values)])):
            design, terms[effect] = larger, range(design.shape[1], larger.shape[1])
        else:  # of two effects that are aliased, the one in the model would carry both
            is_aliased = _aliased_columns(larger)
            rivals = [each for each in terms if len(each) == len(effect) and is_aliased[terms[each]].any()]
            refusals.update(dict.fromkeys([effect, *rivals], _why_unidentified(data, larger)))

    for effect in filter(_is_only_about_sets, effects):
        add(effect)
    if data.can_test(with_departures := np.column_stack([design, _set_departures(data, design)])):
        design = with_departures
    for effect in filterfalse(_is_only_about_sets, effects):
        add(effect)
    return design, terms, {effect: reason for effect in effects if (reason := _refusal_of_part(effect, refusals))}


def _aliased_columns(design: Floats) -> Bools:
    """Those that take part in a linear dependence."""
    triangle = np.linalg.qr(design / np.abs(design).max(axis=0).clip(1e-300)).R
    return np.asarray(np.abs(linalg.null_space(triangle, RANK_TOLERANCE)).sum(axis=1) > 100 * RANK_TOLERANCE)


def _is_only_about_sets(effect: Effect) -> bool:
    return all(factor.name in SET_FACTORS for factor in effect)


def _refusal_of_part(effect: Effect, refusals: Mapping[Effect, Note]) -> Note | None:
    """An interaction cannot be tested if one of its parts cannot."""
    return next((reason for part, reason in refusals.items() if {*part} <= {*effect}), None)


def _crossed_columns(effect: Effect, values: Mapping[str, NDArray[Any]]) -> Floats:
    columns = np.ones((1, 1))
    for factor in effect:
        own = factor.columns(values[factor.name])
        columns = (columns[:, :, None] * own[:, None, :]).reshape(len(own), -1)
    return columns


def _why_unidentified(data: Observations, design: Floats) -> Note:
    if not is_identified(design):
        return Untestable.NOT_CROSSED()
    if len(np.unique(data.person)) < 2:
        return Untestable.TOO_FEW(what="participants")
    return Untestable.FEW_UNCENSORED() if data.sides.any() else Untestable.ONE_PERSON()


def _set_departures(data: Observations, slopes: Floats) -> Floats:
    """What the sets' own means add to the slopes. They leave the slopes' meaning as it is."""
    is_measured, departures = data.is_measured(data.sets), np.zeros((len(slopes), 0))
    if is_measured.any():
        added = new_columns(slopes[is_measured], dummies(data.sets[is_measured]))
        departures = np.zeros((len(slopes), added.shape[1]))
        departures[is_measured] = added
    return departures


def new_columns(design: Floats, candidates: Floats) -> Floats:
    """An orthogonal basis of what the candidates add to the design."""
    left, sizes, _ = np.linalg.svd(candidates - design @ np.linalg.lstsq(design, candidates)[0], full_matrices=False)
    return np.asarray(left[:, sizes > 1e-8 * np.linalg.norm(candidates)] * len(design) ** 0.5)


def _people_who_vary(data: Observations, effect: Effect, values: Mapping[str, NDArray[Any]]) -> int:
    """Those who had more than one level of each of its factors within participants."""
    within = pd.DataFrame({each.name: values[each.name] for each in effect if not each.is_between}, index=data.person)
    return int((within.groupby(level=0).nunique() > 1).all(axis=1).sum())


def _coefficients(
    fit: MixedModelFit, effect: Effect, terms: range, people: int, between_terms: int
) -> Coefficients | None:
    """Where people's levels, or one slope of theirs, are compared, the model's own error is that of an ANCOVA.

    The jackknife would be too cautious there.
    """
    within = [factor for factor in effect if not factor.is_between]
    is_one_slope = len(within) == 1 and (within[0].is_number or len(within[0].levels) == 2)
    if len(within) < len(effect) and (is_one_slope or not within) and people > between_terms:
        return fit.with_model_errors(terms, people - between_terms)
    if (chosen := fit.with_jackknife_errors(terms)) is None or fit.participants <= between_terms:
        return chosen
    # Each term between participants inflates the jackknife, and costs a degree of freedom.
    df = fit.participants - between_terms
    return replace(chosen, covariance=chosen.covariance * df / (fit.participants - 1), df=min(chosen.df, df))


def _with_result(test: EffectTest, effect: Effect, coefficients: Coefficients | None) -> EffectTest:
    if coefficients is None:
        return replace(test, skipped_because=Untestable.ONE_PERSON())
    test = test.with_estimates(effect, coefficients)
    if result := coefficients.test():
        return replace(test, result=result)
    is_large = len(coefficients.values) > coefficients.df
    return replace(test, skipped_because=Untestable.MANY_LEVELS() if is_large else Untestable.NO_ERROR())


def _without_lone_labels(covariates: pd.DataFrame, data: Observations) -> pd.DataFrame:
    """Someone with a label or a group of their own adds nothing to an ANCOVA, and the jackknife cannot lose them."""
    groups = pd.Series(data.groups, data.person).groupby(level=0).first()[covariates.index]
    labels = [groups, *(column for _, column in covariates.select_dtypes(exclude="number").items())]
    return covariates.loc[np.all([column.duplicated(keep=False) for column in labels], axis=0)]


def covariate_tests(data: Observations, covariates: pd.DataFrame) -> Iterator[EffectTest]:
    """The effects of the covariates, and those of the group, which are then adjusted for them."""
    everyone = np.unique(data.person).tolist()
    covariates = covariates.reindex(everyone)
    known = covariates.loc[:, covariates.nunique() > 1].dropna()  # one that cannot be tested must cost no people
    known = _without_lone_labels(known, data)
    data, dropped = data.where(np.isin(data.person, known.index)), sorted({*everyone} - {*known.index})
    tests = model_tests(data, known) if known.size and (data.sides == 0).any() else {}
    for name in covariates:
        if name not in tests:
            reason = Untestable.TOO_FEW(what="different values among those who have all covariates")
            yield EffectTest(test="mixed_model", effect=str(name), skipped_because=reason)
    in_model = [name for name in ("group", *map(str, known)) if name in tests and tests[name].factors]
    for test in tests.values():
        names = test.effect.split(":")
        others = [name for name in in_model if name not in names]
        if any(name in known for name in names) or ("group" in names and others and test.result):
            yield replace(test, dropped=dropped, remark=f"It is adjusted for {', '.join(others)}." if others else "")
