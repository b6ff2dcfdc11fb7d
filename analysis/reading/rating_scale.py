"""Make sure that all ratings are on one scale. If none is stated, ask about what looks like a code or another."""

from shlex import quote
from typing import Any

import numpy as np
import pandas as pd

from analysis.reading.options import ReadOptions
from critfps import InputError

_NEGATIVE_CODES = (-1, -9, -99, -999)
_LEAST_TOP = 4  # of a scale on which a lone negative code is suspect. One that ends lower may run from -1 to 1.
_MAX_CODES = 3  # so many different values may lie far from the rest
_MIN_SCALE_VALUES = 3  # among the rest
_FAR_STEPS = 4  # as from 5 to 9. A smaller gap may only be a few points that nobody used.
# A second scale shows as a step between the *tops* of people's ratings. A top is someone's highest rating, plus the
# size of their lowest if that is negative. Short scales end at 1, or from 4 to 10. Any other low top is a strict rater.
_SHORT_TOPS = (4, 10)
_MIN_RATINGS = 5  # for a person's highest one to say anything
_STEP_FOR_ONE = 3.0  # as from 5 to 100
_STEP_FOR_MANY, _MANY = 1.4, 3  # as from 5 to 7


def settle_scale(ratings: pd.DataFrame, options: ReadOptions) -> tuple[float, float] | None:
    """The scale that the tables, --scale or the study file state."""
    stating = ratings.dropna(subset=["scale_min", "scale_max"]).drop_duplicates(["scale_min", "scale_max"])
    origins = {(low, high): origin for low, high, origin in stating[["scale_min", "scale_max", "origin"]].to_numpy()}
    if options.scale:
        origins.setdefault(options.scale, "--scale")
    if options.study and options.study.response.is_rating:
        low, high = options.study.procedure.scale
        origins.setdefault((low, high), "the study file")
    if len(origins) > 1:
        scales = ", and ".join(f"{low:g} to {high:g} by {origin}" for (low, high), origin in origins.items())
        raise InputError(f"There is more than one scale: {scales}. Their points differ, so analyse them separately.")
    scale = next(iter(origins), None)
    if scale is None:
        _ask_about_codes(ratings)
    elif len(outside := ratings[~ratings.rating.between(*scale)]):
        row = outside.iloc[0]
        raise InputError(
            f"{_place(row)}: the rating {row.rating:g} lies outside the scale, {scale[0]:g} to {scale[1]:g}. Correct "
            f"it. If it is a code for no rating, add {_as_missing(row.rating)}."
        )
    if not (options.scale or options.study) and ratings.scale_max.isna().any():
        _ask_about_second_scale(ratings)
    return scale


def _place(row: "pd.Series[Any]") -> str:
    return f"{row.origin}, line {row.line}"


def _as_missing(code: float) -> str:
    return f"--recode {quote(f'rating:{code:g}=')}"


def _ask_about_codes(ratings: pd.DataFrame) -> None:
    """About a usual code that is the only negative value, and about a few values far from all others."""
    values, suspects = np.unique(ratings.rating), []
    if values[0] in _NEGATIVE_CODES and values[-1] >= _LEAST_TOP and values[1] >= 0:
        suspects.append(values[0])
    for outward in (values, values[::-1]):
        for far in range(max(_MIN_SCALE_VALUES, len(values) - _MAX_CODES), len(values)):
            least_gap = max(np.ptp(outward[:far]), _FAR_STEPS * np.diff(values).min())
            if abs(outward[far] - outward[far - 1]) >= least_gap:
                suspects.append(outward[far])
    if suspects:
        row = ratings[ratings.rating == suspects[0]].iloc[0]
        raise InputError(
            f"{_place(row)}: is {row.rating:g} a rating, or a code for no rating? If it is a code, add "
            f"{_as_missing(row.rating)}. If it is a rating, state the scale with --scale LOW:HIGH."
        )


def _ask_about_second_scale(ratings: pd.DataFrame) -> None:
    sessions = ratings.groupby(["origin", "participant", "session"]).rating
    is_telling = (sessions.size() >= _MIN_RATINGS) & (sessions.nunique() >= _MIN_SCALE_VALUES)
    tops = (sessions.max() - sessions.min().clip(upper=0))[is_telling].sort_values()
    for below, (top, next_top) in enumerate(zip(tops, tops.iloc[1:], strict=False), start=1):
        step = _STEP_FOR_MANY if min(below, len(tops) - below) >= _MANY else _STEP_FOR_ONE
        if (top <= 1 or _SHORT_TOPS[0] <= top <= _SHORT_TOPS[1]) and next_top >= step * top:
            short, long = (_describe(key, sessions.get_group(key)) for key in tops.index[[below - 1, -1]])
            raise InputError(
                f"Are there two scales? {short}, but {long}. Analyse them separately. If there is only one, state it "
                "with --scale LOW:HIGH."
            )


def _describe(session: tuple[str, str, str], ratings: "pd.Series[float]") -> str:
    origin, participant, _ = session
    return f"{participant} ({origin}) rates from {ratings.min():g} to {ratings.max():g}"
