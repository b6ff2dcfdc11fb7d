"""The scale on which thresholds are tested and averaged: their own, or the log JND where a reference is known.

A threshold in Hz bends with the monitor's rate, so the same JNDs would show an interaction on one monitor only.
"""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from analysis.common.schema import VALUE_COLUMNS, from_log_sensitivity, to_log_sensitivity
from experiment.variables.variable import Variable


@dataclass(frozen=True)
class Scale:
    """The variable's own."""

    unit: str

    @property
    def name(self) -> str:
        return self.unit.lower()

    def of(self, thresholds: pd.DataFrame) -> pd.DataFrame:
        """The table with its thresholds and bounds on this scale."""
        return thresholds

    def shown(self, difference: float) -> float:
        """A difference on this scale, as people read it."""
        return difference

    def in_unit(self, difference: float) -> float:
        """As a difference between thresholds."""
        return difference

    def shown_interval(self, low: float, high: float) -> tuple[float, float]:
        first, second = sorted((self.shown(low), self.shown(high)))
        return first, second

    def changes(self, difference: float, what: str = "") -> str:
        """Completes "10 ms more exposure"."""
        verb = "raises" if difference > 0 else "lowers"
        return f"{verb} {what or 'the threshold'} by {abs(difference):.2f} {self.unit}"

    def interval_of_change(self, difference: float, low: float, high: float) -> tuple[float, float]:
        """Of the number that `changes` gives."""
        return (low, high) if difference > 0 else (-high, -low)


@dataclass(frozen=True)
class LogJnd(Scale):
    """Log sensitivity, which is minus the log JND. It rises with the threshold, so bounds keep their sides."""

    reference_hz: float
    typical: float
    """The median, on this scale."""

    @property
    def name(self) -> str:
        return "log_jnd"

    def of(self, thresholds: pd.DataFrame) -> pd.DataFrame:
        return thresholds.assign(
            **{name: to_log_sensitivity(thresholds[name], self.reference_hz) for name in VALUE_COLUMNS}
        )

    def shown(self, difference: float) -> float:
        """As a ratio of JNDs."""
        with np.errstate(over="ignore"):
            return float(np.exp(-difference))

    def in_unit(self, difference: float) -> float:
        """Between two thresholds that lie evenly about the typical one."""
        higher_hz, lower_hz = from_log_sensitivity(self.typical + np.array([0.5, -0.5]) * difference, self.reference_hz)
        return float(higher_hz - lower_hz)

    def changes(self, difference: float, what: str = "") -> str:
        return f"multiplies {what or 'the JND'} by {self.shown(difference):.2f}"

    def interval_of_change(self, difference: float, low: float, high: float) -> tuple[float, float]:
        return self.shown_interval(low, high)


def scale_of(thresholds: pd.DataFrame, variable: Variable) -> Scale:
    """Forced choices have been restated against one reference."""
    if thresholds.empty or math.isnan(reference_hz := float(thresholds.reference_hz.max(skipna=False))):
        return Scale(variable.unit)
    return LogJnd(variable.unit, reference_hz, float(to_log_sensitivity(thresholds.threshold, reference_hz).median()))
