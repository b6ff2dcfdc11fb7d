"""Turn the luminance part of a PsychoPy calibration into keys of [display].

Readings and the gamma grid both have four rows: grey, red, green and blue. The grid's columns are the least and the
greatest luminance, gamma, and the a, b and k of linearisation method 4.
"""

import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from experiment.calibration.curve import LEVELS, WHITE, Readings, describe_fall, describe_ties, falls, table_of
from experiment.study.settings import Display
from stimuli.luminance import Floats

_GRID_SHAPE = (4, 6)
_NO_GAMMA = _NO_PEAK = 1  # a new grid says that light runs from 0 to 1 in a straight line
_INTERPOLATION = 3
_GUN_GAMMA_SPREAD = 0.1  # within this, the guns' mean gamma gives the light of mid-grey to 5%
_SAME_READING = 0.01  # a fit copies the first and last readings into the grid, and people round them
_DIGITS = 6  # all that a grid of 32-bit numbers holds


class _Unusable(Exception):
    """The message says why."""


def light_settings(calibration: Mapping[str, Any]) -> tuple[dict[str, object], str]:
    """Return what was measured, if anything, and in words what kind of measurement it is."""
    method = calibration.get("linearizeMethod", calibration.get("lineariseMethod", 1))
    grid = _grid(calibration.get("gammaGrid"))
    try:
        readings = _readings(calibration)
        if readings and method != _INTERPOLATION and _is_of_another_measurement(grid, readings):
            warnings.warn(
                "The monitor's readings and its gamma grid disagree about black or white. "
                "Like PsychoPy, critfps goes by the grid.",
                stacklevel=2,
            )
            readings = {}
        values, kind = _from_readings(readings) if readings else _from_grid(grid, calibration.get("gamma"), method)
        _require_possible(values)
    except _Unusable as reason:
        warnings.warn(f"The monitor's luminance calibration is not used. {reason}", stacklevel=2)
        return {}, ""
    return values, kind


def _grid(stored: Any) -> Floats:
    grid = np.full(_GRID_SHAPE, np.nan)
    if isinstance(stored, str):  # a printed array, which PsychoPy also accepts
        stored = stored.replace("[", " ").replace("]", " ").split()
    if stored is not None:
        given = np.array(stored, float).reshape(len(grid), -1)
        grid[:, : given.shape[1]] = given
    return grid


def _readings(calibration: Mapping[str, Any]) -> Readings:
    levels, rows = (np.array(calibration.get(key) or [], float) for key in ("levelsPre", "lumsPre"))
    rows = np.atleast_2d(rows)
    if not rows[0].any():  # PsychoPy leaves zeros where it measured nothing
        return {}
    if len(rows) not in (1, _GRID_SHAPE[0]) or rows[0].shape != levels.shape or not np.isfinite(rows[0] + levels).all():
        raise _Unusable("Its readings do not give one luminance of grey for each level.")
    codes = np.rint(levels * WHITE if levels.max() <= 1 else levels).astype(int)
    if len(set(codes)) < len(codes):
        raise _Unusable("It has several readings for one level.")
    return dict(zip(codes.tolist(), map(_rounded, rows[0]), strict=True))


def _is_of_another_measurement(grid: Floats, readings: Readings) -> bool:
    """A copied calibration keeps its old readings when new values are typed into its grid."""
    ends_cd_m2 = [readings[min(readings)], readings[max(readings)]]
    return bool(grid[0, 1] > _NO_PEAK) and not np.allclose(grid[0, :2], ends_cd_m2, _SAME_READING, _SAME_READING)


def _from_readings(readings: Readings) -> tuple[dict[str, object], str]:
    """A fit to faulty readings is no better than they are, so the grid does not stand in for them."""
    kind = "the readings of grey"
    # Some of PsychoPy's series, such as that of 30 levels, end one short of white by a rounding error.
    if len(readings) > 1 and max(readings) == WHITE - 1:
        below, top = sorted(readings)[-2:]
        readings = {**readings, WHITE: _rounded(readings[top] + (readings[top] - readings[below]) / (top - below))}
        kind += f", extended from level {top} to {WHITE}"
    if (min(readings), max(readings)) != (0, WHITE):
        raise _Unusable(f"Its readings run from level {min(readings)} to {max(readings)}, not from 0 to {WHITE}.")
    if found := falls(readings):
        raise _Unusable(describe_fall(readings, *found[0]))
    if readings[0] < 0 or readings[WHITE] <= _NO_PEAK:
        raise _Unusable(f"Its readings run from {readings[0]:g} to {readings[WHITE]:g}, so they are not in cd/m².")
    for remark in describe_ties(readings):
        warnings.warn(remark, stacklevel=2)
    return {"luminance_table": [list(pair) for pair in table_of(readings)]}, kind


def _from_grid(grid: Floats, lone_gamma: Any, method: int) -> tuple[dict[str, object], str]:
    black_cd_m2, peak_cd_m2 = map(_rounded, grid[0, :2])
    has_peak = peak_cd_m2 > _NO_PEAK
    if (gamma := _gamma(grid, lone_gamma)) is None:
        if has_peak:
            raise _Unusable(f"It gives {peak_cd_m2:g} cd/m² for white, but its gamma is still PsychoPy's default.")
        return {}, ""
    values: dict[str, object] = {"gamma": gamma}
    if has_peak:
        values |= {"peak_cd_m2": peak_cd_m2} | ({"black_cd_m2": black_cd_m2} if abs(black_cd_m2) > 0 else {})
    _require_possible(values)
    # Each method is a + (b + k x) ** gamma, running from black to white. With b = 0 that is our own formula.
    b = {1: 0.0, 2: abs(black_cd_m2) ** (1 / gamma), 4: grid[0, 4]}.get(method, math.nan)
    if b == 0:
        return values, "the gamma formula"
    if not (b > 0 and has_peak and black_cd_m2 >= 0):
        raise _Unusable(f"It lacks the values that its linearisation method {method} needs.")
    a = black_cd_m2 - b**gamma
    k = (peak_cd_m2 - a) ** (1 / gamma) - b
    table = [[level, _rounded(a + (b + k * level / WHITE) ** gamma)] for level in LEVELS]
    return {"luminance_table": table}, f"computed from the fit by method {method}"


def _gamma(grid: Floats, lone_gamma: Any) -> float | None:
    """That of grey, or else that of the guns, or else the one that a script has set."""
    for gammas in (grid[:1, 2], grid[1:, 2], np.array(lone_gamma, float).ravel()):
        if np.isfinite(gammas).all() and (gammas != _NO_GAMMA).any():
            if round(np.ptp(gammas), _DIGITS) > _GUN_GAMMA_SPREAD:
                raise _Unusable(f"It has no gamma for grey, and its guns' gammas differ: {gammas.round(2).tolist()}.")
            return _rounded(gammas.mean())
    return None


def _require_possible(values: dict[str, object]) -> None:
    try:
        Display.model_validate(values)
    except ValueError:
        raise _Unusable(f"No display has these values: {values}.") from None


def _rounded(value: float) -> float:
    return float(f"{value:.{_DIGITS}g}")
