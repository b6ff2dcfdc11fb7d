"""Test the effects of the level, the sets, the conditions, the groups and the covariates on the ratings."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from analysis.common.notes import Untestable
from analysis.common.schema import UNKNOWN
from analysis.stats.anova import NotTestable, effects_of, with_huynh_feldt
from analysis.stats.arrays import Observations
from analysis.stats.cell_means import fit_cell_means
from analysis.stats.effects import MAX_PAIR_LEVELS, STEP, EffectTest, Factor
from analysis.stats.factorial import grid_anova
from analysis.stats.model_tests import covariate_tests, model_tests
from experiment.variables.variable import Variable

_STIMULUS = ["level", "set", "condition"]
_ROUNDING_SHARE = 1e-5  # a pair on which all raters agree exactly has no error, and cannot be tested
_MAX_ANOVA_CELLS = 600  # an ANOVA's contrasts grow with the square of this. The mixed model gives the same F.


def rating_tests(ratings: pd.DataFrame, variable: Variable, covariates: pd.DataFrame) -> list[EffectTest]:
    """A RANOVA if everyone rated every cell of a full grid, and else the mixed model. Repeats are averaged first."""
    rows = ratings.groupby(["participant", "group", *_STIMULUS], as_index=False).rating.mean()
    rates_hz = ratings.groupby("level").frame_rate_hz.mean().iloc[:: -variable.harder_sign]
    rows["flaw_ms"] = variable.flaw_scale(rates_hz.index.to_numpy(), rates_hz.to_numpy()).flaw_ms(rows.level)
    rows = rows[rows.groupby(_STIMULUS).rating.transform("size") > 1]
    if (has_levels := rows.groupby("set")["level"].transform("nunique") > 1).any():
        rows = rows[has_levels]
    if rows.empty:
        return [EffectTest(test="mixed_model", effect=variable.name, skipped_because=Untestable.ONE_PERSON())]
    rows = rows.sort_values(_STIMULUS).assign(**{variable.name: rows.level.map("{:.12g}".format)})
    factors = [name for name in (variable.name, *_STIMULUS[1:]) if rows[name].nunique() > 1]
    cells, tests = int(np.prod(rows[_STIMULUS].nunique())), list[EffectTest]()
    if factors and len(rows) == cells * rows.participant.nunique() and cells <= _MAX_ANOVA_CELLS:
        tests += _anovas(rows, factors)
    elif factors:
        tests += _mixed_model_tests(rows, factors)
    by_effect = {test.effect: test for test in tests}
    for test in _tests_between_people(rows, variable, covariates, has_group="group" in by_effect):
        by_effect[test.effect] = test
    dropped = sorted({*ratings.participant} - {*rows.participant})
    return [replace(test, dropped=[*dropped, *test.dropped]) for test in by_effect.values()]


def _anovas(rows: pd.DataFrame, factors: list[str]) -> Iterator[EffectTest]:
    wide = rows.pivot(index="participant", columns=factors, values="rating")
    grid = pd.MultiIndex.from_product([rows[name].unique().tolist() for name in factors], names=factors)
    wide = wide.reindex(columns=grid if len(factors) > 1 else grid.get_level_values(0))
    groups = rows.groupby("participant").group.first()
    for test in sorted(grid_anova(wide, groups, "", lacks_sets=False), key=lambda each: each.effect.count(":")):
        result = test.result and with_huynh_feldt(test.result, len(wide) - groups.nunique())
        yield replace(test, result=result, test=test.test if groups.nunique() > 1 else "rm_anova")


def _mixed_model_tests(rows: pd.DataFrame, factors: list[str]) -> Iterator[EffectTest]:
    cell = rows.groupby(factors, sort=False).ngroup().to_numpy().astype(np.intp)
    person, people = pd.factorize(rows.participant, sort=True)
    fit = fit_cell_means(rows[factors].drop_duplicates(), cell, person, rows.rating.to_numpy())
    least_error = _ROUNDING_SHARE * rows.rating.std()
    for effect in ([factors[axis] for axis in axes] for axes in effects_of(len(factors))):
        test = EffectTest(test="mixed_model", effect=":".join(effect), participants=len(people))
        try:
            test = test.with_result(fit.test(effect))
        except NotTestable as reason:
            test = test.with_result(reason)
        factor = Factor(effect[0], rows[effect[0]].unique().tolist())
        has_pairs = test.result and len(effect) == 1 and len(factor.levels) <= MAX_PAIR_LEVELS
        coefficients = fit.coefficients(factor) if has_pairs else None
        test = test.with_estimates([factor], coefficients) if coefficients else test
        yield replace(test, estimates=tuple(each for each in test.estimates if each.error > least_error))


def _tests_between_people(
    rows: pd.DataFrame, variable: Variable, covariates: pd.DataFrame, *, has_group: bool
) -> Iterator[EffectTest]:
    """By the thresholds' own mixed model, on how far each rating lies from its stimulus's mean."""
    needs_group = rows.group.nunique() > 1 and not has_group
    if not (needs_group or covariates.size):
        return
    # A stimulus that only one group rated would hide the groups' difference in its mean.
    rows = rows[rows.groupby(_STIMULUS).group.transform("nunique") == rows.group.nunique()]
    if rows.empty:
        for name in ("group", *covariates):
            yield EffectTest(test="mixed_model", effect=str(name), skipped_because=Untestable.NOT_CROSSED())
        return
    by_stimulus, people = rows.groupby(_STIMULUS).rating, rows.participant.nunique()
    # A rating pulls its own stimulus's mean towards it, and more so where fewer people rated that.
    departures = (
        (rows.rating - by_stimulus.transform("mean")) * (1 - 1 / people) / (1 - 1 / by_stimulus.transform("size"))
    )
    # That model gives each person a slope over "speed", for STEP of its units. The flaw stands in, in steps of 1 ms.
    as_speeds = STEP * rows.flaw_ms
    data = Observations.of_known(
        rows.assign(speed_deg_s=as_speeds, exposure_ms=UNKNOWN, shutter_deg=0.0, value=departures, side=0)
    )
    tests = [each for each in model_tests(data).values() if "group" in each.effect.split(":")] if needs_group else []
    for test in [*tests, *(covariate_tests(data, covariates) if covariates.size else ())]:
        names = [variable.name if name == "speed" else name for name in test.effect.split(":")]
        slope = f"{variable.flaw_label} (ms)"
        factors = tuple(replace(each, name=slope) if each.name == "speed" else each for each in test.factors)
        yield replace(test, effect=":".join(names), factors=factors)
