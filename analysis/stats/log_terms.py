"""The model's terms in the logarithm of luminance and of contrast, where the conditions can identify them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import linalg

from analysis.common.notes import ModelCaution
from analysis.common.schema import is_dominated_by_prior, with_censoring
from analysis.stats.anova import FTest
from analysis.stats.hypotheses import ALPHA
from analysis.stats.surfaces import fit_with_set_means
from critfps import LogTerm
from critfps.common.notes import Note
from critfps.model.plane import LOG_TERMS
from experiment.sources import SOURCES
from stimuli.luminance import Floats

# A display's black makes the contrast change a little with the luminance. A slope over so little would be noise.
_MIN_DECADES = 0.05
_HARMLESS_MISS_HZ = 0.5  # nobody would notice that the terms miss a condition by less
_LARGE_MISS_HZ = 3.0  # a larger miss matters even if a small study cannot prove it


@dataclass(frozen=True)
class LogTerms:
    luminance: LogTerm | None = None
    contrast: LogTerm | None = None
    cautions: tuple[Note, ...] = ()
    lack_of_fit: FTest | None = None


def _counts_by_mean(rows: pd.DataFrame) -> "pd.Series[bool]":
    return rows.pattern.isin([name for name, source in SOURCES.items() if source.luminance_is_mean])


def with_mean_luminance(rows: pd.DataFrame) -> pd.DataFrame:
    """A grating counts by its mean. Its peak rises with its contrast, which would confound the two terms."""
    return rows.assign(luminance_cd_m2=rows.luminance_cd_m2 / (1 + rows.contrast.where(_counts_by_mean(rows), 0)))


def _comparable_conditions(thresholds: pd.DataFrame, condition: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The conditions that differ from this one only in luminance and contrast, as far as the input tells.

    Returns their rows, and a table of each one's luminance and contrast. An unknown quantity has no column.
    """
    rows = with_mean_luminance(with_censoring(thresholds))
    rows = rows[rows.setup.isin(rows.setup[rows.condition == condition])]
    # Each condition has one value, even if it was measured anew for each participant.
    levels = rows.groupby("condition")[list(LOG_TERMS.values())].median().set_axis(list(LOG_TERMS), axis=1)
    levels = levels[(levels.isna() == levels.loc[condition].isna()).all(axis=1)].dropna(axis=1)
    return rows[rows.condition.isin(levels.index)], levels


def log_terms(thresholds: pd.DataFrame, condition: str) -> LogTerms:
    """The terms of this condition's model, unless they are confounded or fail the test of lack of fit."""
    rows, levels = _comparable_conditions(thresholds, condition)
    if len(levels) < 2:
        return LogTerms()
    if "luminance" not in levels and rows.stimulus.nunique() > 1 and rows.setup.nunique() == 1:
        return LogTerms(cautions=(ModelCaution.NO_PHOTOMETRY(),))
    logs = levels.map(np.log10)
    logs = logs.loc[:, logs.max() - logs.min() >= _MIN_DECADES]
    predictors = list(logs.to_numpy().T)
    if (
        len(predictors) == 2
        and min(_residual_range(*predictors), _residual_range(*reversed(predictors))) < _MIN_DECADES
    ):
        return LogTerms(cautions=(ModelCaution.TERMS_CONFOUNDED(),))
    if not predictors or (fit := fit_with_set_means(rows, logs.loc[rows.condition].to_numpy())) is None:
        return LogTerms()
    caution, test = _test_lack_of_fit(rows, logs)
    if caution and caution.kind is ModelCaution.TERMS_MISFIT:
        return LogTerms(cautions=(caution,), lack_of_fit=test)
    terms, cautions = {}, [caution] if caution else []
    for index, name in enumerate(logs.columns):
        if name == "contrast" and levels[name].max() > 1:
            cautions.append(ModelCaution.CONTRAST_UNIT())
            continue
        interval = None if is_dominated_by_prior(rows.support[rows.side == 0]) else fit.interval(index)
        cautions += [ModelCaution.TERM_UNCLEAR(name=name)] if interval and interval[0] <= 0 <= interval[1] else []
        terms[name] = LogTerm(
            hz_per_decade=float(fit.coefficients[index]),
            reference=float(levels[name][condition]),
            measured_range=(float(10 ** logs[name].min()), float(10 ** logs[name].max())),
            interval_95=interval,
        )
    if "luminance" in terms and _counts_by_mean(rows).any():
        cautions.append(ModelCaution.MEAN_LUMINANCE())
    return LogTerms(terms.get("luminance"), terms.get("contrast"), tuple(cautions if terms else cautions[-1:]), test)


def _test_lack_of_fit(rows: pd.DataFrame, logs: pd.DataFrame) -> tuple[Note | None, FTest | None]:
    """Test what a mean for each condition adds to the terms. Returns a caution, if one is due, and the F test."""
    names, logs = " and ".join(logs.columns), logs[logs.index.isin(rows.condition[rows.side == 0])]
    rows, count = rows[rows.condition.isin(logs.index)], logs.shape[1]
    other_contrasts = linalg.null_space(logs.assign(level=1).to_numpy().T)
    columns = np.column_stack([logs, other_contrasts])[logs.index.get_indexer(pd.Index(rows.condition))]
    if not other_contrasts.size or (fit := fit_with_set_means(rows, columns, quick=True)) is None:
        return ModelCaution.TERMS_UNCHECKED(names=names), None
    added = range(count, columns.shape[1])
    misses_hz, test = np.abs(other_contrasts @ fit.coefficients[added]), fit.test(*added)
    if misses_hz.max() <= (_LARGE_MISS_HZ if test and test.p >= ALPHA else _HARMLESS_MISS_HZ):
        return None, test
    words = test and ModelCaution.MISFIT_TEST(df1=test.df1, df2=test.df2, F=test.F, p=test.p)
    worst = logs.index[misses_hz.round(6).argmax()]
    return ModelCaution.TERMS_MISFIT(names=names, condition=worst, miss_hz=misses_hz.max(), test=words), test


def _residual_range(values: Floats, others: Floats) -> float:
    """The range of the residuals when `values` is regressed on `others`. It is small if they are collinear."""
    return float(np.ptp(values - np.polyval(np.polyfit(others, values, 1), others)))
