"""Statistics in APA style."""

import math

from markupsafe import Markup

from analysis.stats.anova import FTest

BOUND_SIGNS = {1: "≥ ", -1: "≤ ", 0: ""}
"""By the `side` of a threshold."""


def number(value: float | None, decimals: int = 2) -> str:
    if value is None or math.isnan(value):
        return "–"
    text = f"{value:.{decimals}f}"
    return (text.removeprefix("-") if float(text) == 0 else text).replace("-", "−")


def bounded(value: float, decimals: int = 2) -> str:
    """A quantity that cannot exceed 1 has no leading zero."""
    return number(value, decimals).removeprefix("0")


def p_value(p: float) -> str:
    return "< .001" if p < 0.001 else "> .999" if p > 0.999 else bounded(p, 3)


def interval(ends: tuple[float, float] | None, decimals: int = 2) -> str:
    return f"[{number(ends[0], decimals)}, {number(ends[1], decimals)}]" if ends else "–"


def f_statement(test: FTest) -> Markup:
    """With the corrected degrees of freedom and p, wherever they differ from the plain ones."""
    corrected = test.df1 > 1 and not math.isnan(test.epsilon)
    df = f"{test.epsilon * test.df1:.2f}, {test.epsilon * test.df2:.2f}" if corrected else f"{test.df1}, {test.df2}"
    p = p_value(test.corrected_p)
    return Markup("<i>F</i>({}) = {}, <i>p</i> {}, η<sub>p</sub>² = {}").format(
        df, number(test.F), p if p[0] in "<>" else f"= {p}", bounded(test.partial_eta_squared)
    )
