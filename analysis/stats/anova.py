"""ANOVAs on complete arrays, from pingouin, and from statsmodels for the designs that pingouin lacks.

Both libraries divide by zero, or return nonsense, on data that cannot be tested. So the sums of squares are first
computed directly, as a guard. `plan` runs thousands of tests, so it passes `quick=True` and gets only that direct
result. The tests check that the two agree.
"""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import linalg, special

from analysis.common.notes import Untestable
from stimuli.luminance import Floats

Effect = tuple[int, ...]
"""The factors within participants that an effect crosses, counted from 0."""

# An error SD below this share of the largest value is only rounding.
_MIN_RELATIVE_ERROR = 1e-11


class NotTestable(Exception):
    """Its argument is the note that says why."""


@dataclass(frozen=True, kw_only=True)
class FTest:
    F: float
    df1: float
    df2: float
    """They are whole numbers, except where they are Satterthwaite's."""
    p: float
    partial_eta_squared: float
    generalized_eta_squared: float = math.nan
    error_mean_square: float = math.nan
    epsilon_gg: float = math.nan
    p_gg: float = math.nan
    mauchly_w: float = math.nan
    mauchly_p: float = math.nan
    library: str = ""
    epsilon_hf: float = math.nan
    p_hf: float = math.nan
    """Huynh and Feldt's, where they are used in place of Greenhouse and Geisser's."""

    @property
    def epsilon(self) -> float:
        """That of `corrected_p`."""
        return self.epsilon_gg if math.isnan(self.epsilon_hf) else self.epsilon_hf

    @property
    def corrected_p(self) -> float:
        """Corrected for sphericity where that applies."""
        return next((p for p in (self.p_hf, self.p_gg) if not math.isnan(p)), self.p)


def with_huynh_feldt(test: FTest, error_df: int) -> FTest:
    """Add Huynh and Feldt's epsilon, in Lecoutre's form, as R computes it.

    With few people and many levels, Greenhouse and Geisser's is far too low.
    `error_df` is the number of participants less that of the groups.
    """
    if math.isnan(test.epsilon_gg):
        return test
    contrasts = test.df2 / error_df
    epsilon = ((error_df + 1) * contrasts * test.epsilon_gg - 2) / max(error_df - contrasts * test.epsilon_gg, 1e-9)
    epsilon = min(max(epsilon / contrasts, test.epsilon_gg), 1.0)
    return replace(test, epsilon_hf=epsilon, p_hf=float(special.fdtrc(epsilon * test.df1, epsilon * test.df2, test.F)))


def _f_test(effect_ss: float, df1: int, error_ss: float, df2: int, *, all_error_ss: float, scale: float) -> FTest:
    if math.sqrt(error_ss / df2) <= _MIN_RELATIVE_ERROR * scale:
        raise NotTestable(Untestable.NO_ERROR())
    f = effect_ss / df1 / (error_ss / df2)
    return FTest(
        F=f,
        df1=df1,
        df2=df2,
        p=float(special.fdtrc(df1, df2, f)),
        partial_eta_squared=effect_ss / (effect_ss + error_ss),
        generalized_eta_squared=effect_ss / (effect_ss + all_error_ss),
        error_mean_square=error_ss / df2,
    )


def _with_sphericity(test: FTest, residuals: Floats, df: int, cells: int) -> FTest:
    """Greenhouse-Geisser's correction and Mauchly's test, as R computes them. Two levels are always spherical."""
    products, d = residuals.T @ residuals, residuals.shape[1]
    epsilon = float(np.trace(products) ** 2 / (d * (products**2).sum()))
    test = replace(test, epsilon_gg=epsilon, p_gg=float(special.fdtrc(epsilon * test.df1, epsilon * test.df2, test.F)))
    if d < 2 or df < d:
        return test
    w = float(np.linalg.det(products / (np.trace(products) / d)))
    if w <= 0:
        return replace(test, mauchly_w=0.0, mauchly_p=0.0)
    rho = 1 - (2 * d * d + d + 2) / (6 * d * df)
    omega = (d + 2) * (d - 1) * (d - 2) * (2 * d**3 + 6 * d * d + 3 * cells + 2) / (288 * (df * d * rho) ** 2)
    chi_squared, chi_df = max(0.0, -df * rho * math.log(w)), d * (d + 1) / 2 - 1
    first, second = special.chdtrc(chi_df, chi_squared), special.chdtrc(chi_df + 4, chi_squared)
    return replace(test, mauchly_w=w, mauchly_p=min(1.0, float(first + omega * (second - first))))


def _with_pingouin_result(test: FTest, row: "pd.Series[Any]") -> FTest:
    """Replace the direct figures with those of a row of pingouin's table."""
    f, spherical = float(row["F"]), math.isnan(test.mauchly_w)
    test = replace(test, F=f, p=float(row["p_unc"]), library="pingouin")
    test = replace(test, partial_eta_squared=f * test.df1 / (f * test.df1 + test.df2))
    if "eps" not in row:
        return replace(test, generalized_eta_squared=test.partial_eta_squared)
    return replace(
        test,
        generalized_eta_squared=float(row["ng2"]),
        epsilon_gg=float(row["eps"]),
        p_gg=float(row.get("p_GG_corr", row["p_unc"])),
        mauchly_w=math.nan if spherical else float(row["W_spher"]),
        mauchly_p=math.nan if spherical else min(1.0, float(row["p_spher"])),
    )


def one_way(groups: Sequence[Floats]) -> FTest:
    import pingouin

    everything = np.concatenate(groups)
    df1, df2 = len(groups) - 1, len(everything) - len(groups)
    if df2 < 1:
        raise NotTestable(Untestable.TOO_FEW(what="participants at some level"))
    centred = [group - everything.mean() for group in groups]  # keeps digits when values are large and close
    effect_ss = float(sum(len(group) * group.mean() ** 2 for group in centred))
    error_ss = float(sum(((group - group.mean()) ** 2).sum() for group in centred))
    test = _f_test(effect_ss, df1, error_ss, df2, all_error_ss=error_ss, scale=float(np.abs(everything).max()))
    level = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
    table = pd.DataFrame({"value": np.concatenate(centred), "level": level})
    with warnings.catch_warnings(action="ignore"):
        return _with_pingouin_result(test, pingouin.anova(table, dv="value", between="level").iloc[0])


@cache
def _contrasts(levels: tuple[int, ...], effect: Effect) -> Floats:
    """Orthonormal rows over the cells: differences along the effect's factors, and sums along the others."""
    parts = [linalg.helmert(n) if axis in effect else np.full((1, n), n**-0.5) for axis, n in enumerate(levels)]
    rows: Floats = np.ones((1, 1))
    for part in parts:
        rows = np.asarray(np.kron(rows, part), np.float64)
    return rows


def effects_of(factors: int) -> list[Effect]:
    return [effect for size in range(1, factors + 1) for effect in combinations(range(factors), size)]


def direct_repeated_measures(values: Floats, effect: Effect) -> FTest:
    """`values` has the participants on its first axis, and a factor on each of the others."""
    if (people := len(values)) < 2:
        raise NotTestable(Untestable.HAS_TOO_FEW(what="participants with every cell", count=people))
    cells = values.reshape(people, -1)
    scores = cells @ _contrasts(values.shape[1:], effect).T
    residuals = scores - scores.mean(axis=0)
    test = _f_test(
        float(people * (scores.mean(axis=0) ** 2).sum()),
        scores.shape[1],
        float((residuals**2).sum()),
        scores.shape[1] * (people - 1),
        all_error_ss=float(((cells - cells.mean(axis=0)) ** 2).sum()),
        scale=float(np.abs(cells).max()),
    )
    return _with_sphericity(test, residuals, people - 1, cells.shape[1])


def repeated_measures(values: Floats, *, quick: bool = False) -> dict[Effect, FTest | NotTestable]:
    """Every effect of one or two factors within participants."""
    tests: dict[Effect, FTest | NotTestable] = {}
    for effect in effects_of(values.ndim - 1):
        try:
            tests[effect] = direct_repeated_measures(values, effect)
        except NotTestable as reason:
            tests[effect] = reason
    if quick or not any(isinstance(test, FTest) for test in tests.values()):
        return tests
    import pingouin

    names = ["participant", "first", "second"][: values.ndim]
    table = pd.DataFrame(np.indices(values.shape).reshape(values.ndim, -1).T, columns=names)
    table["value"] = (values - values.mean()).ravel()
    try:
        with warnings.catch_warnings(action="ignore"):  # about the effects that the guard has refused
            rows = pingouin.rm_anova(table, "value", names[1:], "participant", correction=True, effsize="ng2")
    except ZeroDivisionError:  # its Mauchly's test, with very few participants
        return {effect: test for (effect, _), test in mixed_design(values, np.zeros(len(values), np.intp)).items()}
    return {
        effect: _with_pingouin_result(test, rows.iloc[index]) if isinstance(test, FTest) else test
        for index, (effect, test) in enumerate(tests.items())
    }


def mixed_design(values: Floats, group: NDArray[np.intp]) -> dict[tuple[Effect, bool], FTest | NotTestable]:
    """A mixed ANOVA with any number of factors within participants, and one group or several.

    Each key is an effect within participants, and whether the test is of its interaction with the group.
    statsmodels regresses each contrast on the groups. The sums of squares are of type III, as in afex and JASP.
    """
    from statsmodels.regression.linear_model import OLS

    people, groups = len(values), int(group.max()) + 1
    # With sum-to-zero coding, the intercept is the unweighted mean of the groups.
    design = np.column_stack([np.ones(people), np.vstack([np.eye(groups - 1), -np.ones(groups - 1)])[group]])
    hypotheses = {False: np.eye(groups)[:1], True: np.eye(groups)[1:]}
    cells, df = values.reshape(people, -1), people - groups
    effects = [(), *effects_of(values.ndim - 1)]
    keys = [(effect, by_group) for effect in effects for by_group in (False, True) if (effect or by_group)]
    keys = [(effect, by_group) for effect, by_group in keys if groups > 1 or not by_group]
    if df < 1:
        return dict.fromkeys(keys, NotTestable(Untestable.FEWER_THAN_GROUPS(groups=groups)))
    fits = {effect: OLS(cells @ _contrasts(values.shape[1:], effect).T, design).fit() for effect in effects}
    residuals = {effect: np.reshape(fit.resid, (people, -1)) for effect, fit in fits.items()}
    all_error_ss = float(sum((each**2).sum() for each in residuals.values()))
    tests: dict[tuple[Effect, bool], FTest | NotTestable] = {}
    for effect, by_group in keys:
        rows, own = hypotheses[by_group], residuals[effect]
        estimates = rows @ np.reshape(fits[effect].params, (groups, -1))
        effect_ss = float(
            np.trace(estimates.T @ np.linalg.solve(rows @ fits[effect].normalized_cov_params @ rows.T, estimates))
        )
        try:
            test = _f_test(
                effect_ss,
                estimates.size,
                float((own**2).sum()),
                own.shape[1] * df,
                all_error_ss=all_error_ss,
                scale=float(np.abs(cells).max()),
            )
            test = replace(test, library="statsmodels")
            tests[effect, by_group] = _with_sphericity(test, own, df, cells.shape[1]) if effect else test
        except NotTestable as reason:
            tests[effect, by_group] = reason
    return tests
