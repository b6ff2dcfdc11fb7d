"""The model's terms in the logarithm of luminance and of contrast, where the rows can identify them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from analysis.common.notes import ModelCaution
from analysis.common.schema import CELL, VALUE_COLUMNS, is_dominated_by_prior, with_censoring
from analysis.stats.anova import FTest
from analysis.stats.arrays import Observations, dummies
from analysis.stats.effects import ALPHA
from analysis.stats.mixed_model import MixedModelFit, is_identified
from analysis.stats.model_tests import new_columns
from critfps import LogTerm
from critfps.common.notes import Note
from critfps.model.plane import LOG_TERMS
from experiment.sets import describe_set
from experiment.sources import SOURCES
from stimuli.luminance import Floats

# A display's black makes the contrast change a little with the luminance. A slope over so little would be noise.
_MIN_DECADES = 0.05
LEVEL_DECADES = 0.3  # luminances within this of each other count as one level
_HARMLESS_MISS_HZ = 0.5  # nobody would notice that the terms miss a cell by less
_LARGE_MISS_HZ = 3.0  # a larger miss matters even if a small study cannot prove it
_FURTHER_ALPHA = 0.01  # for the tests after the first, so that together they seldom withhold a true term
_MAX_CELLS = 200  # with more, they are not tested one by one


@dataclass(frozen=True)
class LogTerms:
    luminance: LogTerm | None = None
    contrast: LogTerm | None = None
    cautions: tuple[Note, ...] = ()
    lack_of_fit: FTest | None = None

    def at_reference(self, thresholds: pd.DataFrame) -> pd.DataFrame:
        """What the thresholds of one condition would be if all had been measured at the terms' references."""
        light = with_mean_luminance(thresholds)
        terms = ((getattr(self, name), light[column]) for name, column in LOG_TERMS.items())
        shifts_hz = sum(term.hz_per_decade * np.log10(own / term.reference).fillna(0) for term, own in terms if term)
        return thresholds.assign(**{name: thresholds[name] - shifts_hz for name in VALUE_COLUMNS})


class _RicherModel(NamedTuple):
    fit: MixedModelFit
    terms: range
    """Those that it adds."""
    cell_weights: Floats
    """Cell × added term."""
    misses_hz: Floats
    """For each cell, how far the model with the logarithms alone lies from this one."""


def _counts_by_mean(rows: pd.DataFrame) -> "pd.Series[bool]":
    return rows.pattern.isin([name for name, source in SOURCES.items() if source.luminance_is_mean])


def with_mean_luminance(rows: pd.DataFrame) -> pd.DataFrame:
    """A grating counts by its mean. Its peak rises with its contrast, which would confound the two terms."""
    return rows.assign(luminance_cd_m2=rows.luminance_cd_m2 / (1 + rows.contrast.where(_counts_by_mean(rows), 0)))


def _comparable_rows(thresholds: pd.DataFrame, condition: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rows that differ from this condition's only in luminance and contrast, as far as the input tells.

    Also returns the logarithms of each row's own luminance and contrast. An unknown quantity has no column.
    """
    rows = with_mean_luminance(with_censoring(thresholds))
    rows = rows[rows.setup.isin(rows.setup[rows.condition == condition])]
    logs = rows[list(LOG_TERMS.values())].set_axis(list(LOG_TERMS), axis=1).transform(np.log10)
    own = logs.groupby(rows.condition)
    # A value that does not vary within its condition may stand on one of its rows only.
    logs = logs.fillna(own.transform("median").where(own.transform("max") - own.transform("min") < _MIN_DECADES))
    is_comparable = (logs.notna() == logs[rows.condition == condition].notna().any()).all(axis=1)
    return rows[is_comparable], logs[is_comparable].dropna(axis=1)


def log_terms(thresholds: pd.DataFrame, condition: str) -> LogTerms:
    """The terms of this condition's model, unless they are confounded or fail the tests of lack of fit."""
    rows, logs = _comparable_rows(thresholds, condition)
    if "luminance" not in logs and rows.condition.nunique() > 1 and rows.stimulus.nunique() > rows.setup.nunique() == 1:
        return LogTerms(cautions=(ModelCaution.NO_PHOTOMETRY(),))
    logs = logs.loc[:, logs.max() - logs.min() >= _MIN_DECADES]
    if logs.empty:
        return LogTerms()
    predictors, own_logs, names = list(logs.to_numpy().T), logs[rows.condition == condition], " and ".join(logs.columns)
    if len(predictors) == 2 and min(_residual_range(*predictors), _residual_range(*predictors[::-1])) < _MIN_DECADES:
        return LogTerms(cautions=(ModelCaution.TERMS_CONFOUNDED(),))
    if (data := Observations.of_known(rows)).sides.any():
        rows, logs, data = rows[kept := data.is_measured(data.sets)], logs[kept], data.where(kept)
    design = np.column_stack([logs, dummies(data.sets)])
    if own_logs.empty or rows.empty or not is_identified(design[data.sides == 0]):
        return LogTerms(cautions=(ModelCaution.TERMS_UNIDENTIFIED(names=names),))
    fit = data.fit(design)
    caution, test = _lack_of_fit(rows, logs, design, fit)
    if caution and caution.kind is ModelCaution.TERMS_MISFIT:
        return LogTerms(cautions=(caution,), lack_of_fit=test)
    terms, cautions = {}, []
    for index, name in enumerate(logs.columns):
        if name == "contrast" and logs[name].max() > 0:
            cautions.append(ModelCaution.CONTRAST_UNIT())
            continue
        interval = None if is_dominated_by_prior(rows.support[rows.side == 0]) else fit.interval(index)
        cautions += [ModelCaution.TERM_UNCLEAR(name=name)] if interval and interval[0] <= 0 <= interval[1] else []
        if _is_between_people(logs[[name]], rows):
            cautions.append(ModelCaution.TERM_BETWEEN_PEOPLE(name=name))
        exponents = own_logs[name].mean(), logs[name].min(), logs[name].max()
        reference, low, high = (float(f"{10**each:.12g}") for each in exponents)  # so that 200 comes back as 200
        terms[name] = LogTerm(
            hz_per_decade=float(fit.coefficients[index]),
            reference=reference,
            measured_range=(low, high),
            interval_95=interval,
        )
    if "luminance" in terms and _counts_by_mean(rows).any():
        cautions.append(ModelCaution.MEAN_LUMINANCE())
    if terms and caution:
        cautions.insert(0, caution)
    return LogTerms(terms.get("luminance"), terms.get("contrast"), tuple(cautions), test)


def _is_between_people(logs: pd.DataFrame, rows: pd.DataFrame) -> bool:
    return bool(logs.groupby(rows.participant).agg(np.ptp).to_numpy().max() < _MIN_DECADES)


def _light_levels(rows: pd.DataFrame, logs: pd.DataFrame) -> "pd.Series[str]":
    """Each row's condition. With only one, a label for the luminance and contrast that are near its own."""
    if rows.condition.nunique() > 1:
        return rows.condition
    bins = (logs - logs.min()) // LEVEL_DECADES
    means = logs.groupby([bins[name] for name in bins]).transform("mean")
    return means.map(lambda log: f"{10**log:.3g}").agg(" / ".join, axis=1)


def _lack_of_fit(
    rows: pd.DataFrame, logs: pd.DataFrame, design: Floats, fit: MixedModelFit
) -> tuple[Note | None, FTest | None]:
    """Try three richer models, each of which includes the one before.

    They add a mean for each level of light, terms that change with speed and exposure, and a mean for each *cell*,
    which is a set at one level. Returns a caution, if one is due, and the F test of the levels' means.
    """
    data, levels, names = Observations.of_known(rows), _light_levels(rows, logs), " and ".join(logs.columns)
    cells, is_between = rows.groupby([levels, *CELL]).ngroup().to_numpy(), _is_between_people(logs, rows)
    cell_means, fitted_hz = dummies(cells).T / np.bincount(cells)[:, None], design @ fit.coefficients

    def enrich(candidates: Floats) -> _RicherModel | None:
        nonlocal design
        larger = np.column_stack([design, added := new_columns(design, candidates)])
        if not added.size or not is_identified(larger[data.sides == 0]):
            return None
        richer, terms = data.fit(larger, needs_variances=is_between), range(design.shape[1], larger.shape[1])
        design = larger
        misses_hz = np.abs(cell_means @ (larger @ richer.coefficients - fitted_hz))
        return _RicherModel(richer, terms, cell_means @ added, misses_hz)

    def misfit(model: _RicherModel, test: FTest | None, *, names_set: bool = True) -> Note:
        worst = int((cells == model.misses_hz.round(4).argmax()).argmax())
        place = repr(levels.iloc[worst]) + (f" at {describe_set(*rows[CELL].iloc[worst])}" if names_set else "")
        words = test and ModelCaution.MISFIT_TEST(df1=test.df1, df2=test.df2, F=test.F, p=test.p)
        return ModelCaution.TERMS_MISFIT(names=names, place=place, miss_hz=model.misses_hz.max(), test=words)

    def matters(model: _RicherModel, test: FTest | None, alpha: float) -> bool:
        if test and test.p < alpha:
            return bool(model.misses_hz.max() > _HARMLESS_MISS_HZ)
        return model.misses_hz.max() > _LARGE_MISS_HZ and not is_between  # people alone differ by more than that

    level_test, by_level = None, dummies(levels.to_numpy(str))
    if with_levels := enrich(by_level[:, by_level[data.sides == 0].any(axis=0)]):
        level_test = with_levels.fit.test(*with_levels.terms)
        if is_between:  # a level has few people, and the jackknife would have no power
            df = fit.participants - 1 - logs.shape[1] - len(with_levels.terms)
            level_test = with_levels.fit.with_model_errors(with_levels.terms, df).test()
        is_unchecked_miss = level_test is None and with_levels.misses_hz.max() > _HARMLESS_MISS_HZ
        if is_unchecked_miss or matters(with_levels, level_test, ALPHA):
            return misfit(with_levels, level_test, names_set=False), level_test
    if with_slopes := enrich(np.column_stack([logs.mul(rows[name], axis=0) for name in CELL])):
        slope_test = with_slopes.fit.test(*with_slopes.terms)
        if matters(with_slopes, slope_test, _FURTHER_ALPHA):
            return misfit(with_slopes, slope_test), level_test
    tested_cells = np.unique(cells[data.is_measured(cells) & (cells.max() < _MAX_CELLS)])
    if (with_cells := enrich(dummies(cells)[:, tested_cells])) and _misses_a_cell(with_cells):
        return misfit(with_cells, None), level_test
    return None if with_levels else ModelCaution.TERMS_UNCHECKED(names=names), level_test


def _misses_a_cell(model: _RicherModel) -> bool:
    """By a t test of each cell, with Bonferroni's correction. Few people allow no joint test of so many."""
    if (coefficients := model.fit.with_jackknife_errors(model.terms)) is None:
        return False
    limit = special.stdtrit(coefficients.df, 1 - _FURTHER_ALPHA / 2 / len(model.cell_weights))
    return any(
        abs(miss_hz) > max(limit * error_hz, _HARMLESS_MISS_HZ)
        for miss_hz, error_hz in map(coefficients.combined, model.cell_weights)
    )


def _residual_range(values: Floats, others: Floats) -> float:
    """The range of the residuals when `values` is regressed on `others`. It is small if they are collinear."""
    return float(np.ptp(values - np.polyval(np.polyfit(others, values, 1), others)))
