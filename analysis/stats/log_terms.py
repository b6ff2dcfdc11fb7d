"""The model's terms in the logarithm of luminance and of contrast, where the rows can identify them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from analysis.common.notes import ModelCaution
from analysis.common.schema import CELL, VALUE_COLUMNS, describe_set, is_dominated_by_prior, with_censoring
from analysis.stats.anova import FTest
from analysis.stats.arrays import Observations, dummies
from analysis.stats.effects import ALPHA
from analysis.stats.mixed_model import MixedModelFit, is_identified
from analysis.stats.model_tests import new_columns
from critfps import LogTerm
from critfps.common.notes import Note
from critfps.model.plane import LOG_TERMS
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
    terms, cautions = {}, [caution] if caution else []
    for index, name in enumerate(logs.columns):
        if name == "contrast" and logs[name].max() > 0:
            cautions.append(ModelCaution.CONTRAST_UNIT())
            continue
        interval = None if is_dominated_by_prior(rows.support[rows.side == 0]) else fit.interval(index)
        cautions += [ModelCaution.TERM_UNCLEAR(name=name)] if interval and interval[0] <= 0 <= interval[1] else []
        if _is_between_people(logs[[name]], rows):
            cautions.append(ModelCaution.TERM_BETWEEN_PEOPLE(name=name))
        reference, low, high = (
            float(f"{10**log:.12g}") for log in (own_logs[name].mean(), *logs[name].agg(["min", "max"]))
        )
        terms[name] = LogTerm(
            hz_per_decade=float(fit.coefficients[index]),
            reference=reference,
            measured_range=(low, high),
            interval_95=interval,
        )
    if "luminance" in terms and _counts_by_mean(rows).any():
        cautions.append(ModelCaution.MEAN_LUMINANCE())
    return LogTerms(terms.get("luminance"), terms.get("contrast"), tuple(cautions if terms else cautions[-1:]), test)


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
    """Try what the terms lack: a mean for each level, terms that change with speed and exposure, a mean for each cell.

    A *cell* is a set at one level of light. Returns a caution, if one is due, and the F test of the levels' means.
    """
    data, levels, names = Observations.of_known(rows), _light_levels(rows, logs), " and ".join(logs.columns)
    cells = rows.groupby([levels, *CELL]).ngroup().to_numpy()
    cell_means = dummies(cells).T / np.bincount(cells)[:, None]
    by_level = dummies(levels.to_numpy(str))
    is_tested_alone = data.is_measured(cells) & (cells.max() < _MAX_CELLS)
    alternatives = {
        "levels": by_level[:, by_level[data.sides == 0].any(axis=0)],
        "slopes": np.column_stack([logs.mul(rows[name], axis=0) for name in CELL]),
        "cells": dummies(cells)[:, np.unique(cells[is_tested_alone])],
    }
    caution: Note | None = ModelCaution.TERMS_UNCHECKED(names=names)
    fitted_hz, first_test, is_between = design @ fit.coefficients, None, _is_between_people(logs, rows)
    for kind, candidates in alternatives.items():
        larger = np.column_stack([design, added := new_columns(design, candidates)])
        if not added.size or not is_identified(larger[data.sides == 0]):
            continue
        richer, terms = data.fit(larger, needs_variances=is_between), range(design.shape[1], larger.shape[1])
        misses_hz, test = np.abs(cell_means @ (larger @ richer.coefficients - fitted_hz)), richer.test(*terms)
        if kind == "levels" and is_between:  # a level has few people, and the jackknife would have no power
            test = richer.by_model(terms, richer.participants - 1 - logs.shape[1] - len(terms)).test()
        if kind == "cells":
            is_misfit, test = _misses_a_cell(richer, terms, cell_means @ added), None
        else:
            is_unproven = test.p >= (ALPHA if kind == "levels" else _FURTHER_ALPHA) if test else kind != "levels"
            large_hz = np.inf if is_between and test else _LARGE_MISS_HZ  # people alone differ by more than that
            is_misfit = misses_hz.max() > (large_hz if is_unproven else _HARMLESS_MISS_HZ)
        if kind == "levels":
            caution, first_test = None, test
        if is_misfit:
            worst = int((cells == misses_hz.round(4).argmax()).argmax())
            place = f"{levels.iloc[worst]!r}" + f" at {describe_set(*rows[CELL].iloc[worst])}" * (kind != "levels")
            words = test and ModelCaution.MISFIT_TEST(df1=test.df1, df2=test.df2, F=test.F, p=test.p)
            return ModelCaution.TERMS_MISFIT(names=names, place=place, miss_hz=misses_hz.max(), test=words), first_test
        design = larger
    return caution, first_test


def _misses_a_cell(fit: MixedModelFit, terms: range, weights: Floats) -> bool:
    """By a t test of each cell, with Bonferroni's correction. Few people allow no joint test of so many."""
    if (coefficients := fit.by_jackknife(terms)) is None:
        return False
    limit = special.stdtrit(coefficients.df, 1 - _FURTHER_ALPHA / 2 / len(weights))
    return any(
        abs(miss_hz) > max(limit * error_hz, _HARMLESS_MISS_HZ)
        for miss_hz, error_hz in map(coefficients.combined, weights)
    )


def _residual_range(values: Floats, others: Floats) -> float:
    """The range of the residuals when `values` is regressed on `others`. It is small if they are collinear."""
    return float(np.ptp(values - np.polyval(np.polyfit(others, values, 1), others)))
