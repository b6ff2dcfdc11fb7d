"""The model's terms in the logarithm of luminance and of contrast, where the conditions can identify them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from analysis.notes import Caution
from analysis.schema import CELL
from analysis.stats.cube import Floats
from analysis.stats.regression import is_identified, regress
from analysis.thresholds.pooled import rests_on_prior
from critfps import LogTerm
from critfps.common.notes import Note
from critfps.model.plane import LOG_TERMS

# A display's black makes the contrast change a little with the luminance. A slope over so little would be noise.
_LEAST_DECADES = 0.05


@dataclass(frozen=True)
class LogTerms:
    luminance: LogTerm | None = None
    contrast: LogTerm | None = None
    cautions: tuple[Note, ...] = ()


def log_terms(thresholds: pd.DataFrame, condition: str) -> LogTerms:
    """From the conditions that differ from this one in nothing but their two levels."""
    found = thresholds[thresholds.threshold_hz.notna()]
    rows = found[found.setup.isin(found.setup[found.condition == condition])]
    if rows.condition.nunique() < 2:
        return LogTerms()
    # Each condition has one value, even if it was measured anew for each participant.
    logs = {
        name: np.log10(rows.groupby("condition")[column].transform("median").to_numpy())
        for name, column in LOG_TERMS.items()
        if rows[column].notna().all()
    }
    if "luminance" not in logs and rows.stimulus.nunique() > 1 and rows.setup.nunique() == 1:
        return LogTerms(cautions=(Caution.NO_PHOTOMETRY(),))
    logs = {name: values for name, values in logs.items() if np.ptp(values) >= _LEAST_DECADES}
    if len(logs) == 2 and min(_own_decades(*logs.values()), _own_decades(*reversed(logs.values()))) < _LEAST_DECADES:
        return LogTerms(cautions=(Caution.TERMS_CONFOUNDED(),))
    design = np.column_stack([*logs.values(), pd.get_dummies(rows.groupby(CELL).ngroup()).to_numpy(float)])
    if not logs or not is_identified(design):
        return LogTerms()
    fit = regress(design, rows.threshold_hz.to_numpy(float), pd.factorize(rows.participant)[0])
    terms = {
        name: LogTerm(
            hz_per_decade=float(fit.coefficients[index]),
            reference=float(rows[LOG_TERMS[name]][rows.condition == condition].median()),
            measured_range=(float(10 ** values.min()), float(10 ** values.max())),
            interval_95=None if rests_on_prior(rows.support) else fit.interval(index),
        )
        for index, (name, values) in enumerate(logs.items())
    }
    return LogTerms(terms.get("luminance"), terms.get("contrast"))


def _own_decades(values: Floats, others: Floats) -> float:
    """The range of what is left of `values` when the part that follows from `others` is taken out."""
    return float(np.ptp(values - np.polyval(np.polyfit(others, values, 1), others)))
