"""Import a display's geometry and luminance calibration from PsychoPy's Monitor Center.

The files are read without `psychopy.monitors`, because merely importing that saves a default monitor in the folder.
"""

import json
import math
import os
import sys
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from critfps import InputError
from critfps.common.files import read_text
from critfps.common.tables.cells import is_number, to_number
from experiment.calibration.readings import (
    LEVELS,
    WHITE,
    Readings,
    describe_non_monotonic,
    describe_ties,
    non_monotonic_pairs,
    to_luminance_table,
)
from experiment.study.presets import TemplateValues
from experiment.study.settings import Display
from stimuli.luminance import Floats

_LIMIT_BYTES = 50_000_000  # room for hundreds of calibrations with spectra
# PsychoPy makes this monitor by itself, and many labs then edit some of its values.
_PSYCHOPY_DEFAULTS = {"testMonitor": {"width": 30, "distance": 57, "sizePix": [1024, 768]}}
# PsychoPy Studio gives these to every new calibration, and stores the day of the month as its date.
_STUDIO_DEFAULTS = {"width": 50, "distance": 55}
_LAST_DAY = 31
_GEOMETRY_KEYS = {"width": ["width_cm"], "distance": ["distance_cm"], "sizePix": ["width_px", "height_px"]}
_GAMMA_KEYS = {
    "gamma": "the gamma of grey",
    "peak_cd_m2": "the luminance of white",
    "black_cd_m2": "the luminance of black",
}
_NOT_STORED = "CHECK THIS: a default, because Monitor Center does not store it"
# The gamma grid's rows, like those of the readings, are grey, red, green and blue. Its columns are the least and the
# greatest luminance, gamma, and the a, b and k of linearisation method 4.
_GRID_SHAPE = (4, 6)
# An unmeasured grid says that luminance runs from 0 to 1 in a straight line.
_DEFAULT_GAMMA = 1
_DEFAULT_PEAK = 1
_INTERPOLATION_METHOD = 3  # the linearisation method that uses the readings and not the grid
_MAX_GUN_GAMMA_SPREAD = 0.1  # within this, the guns' mean gamma gives the light of mid-grey to 5%
_READING_TOLERANCE = 0.01  # a fit copies the first and last readings into the grid, and people round them
_SIGNIFICANT_DIGITS = 6  # all that a grid of 32-bit numbers holds


class _UnusableCalibration(Exception):
    """The message says why."""


@dataclass(frozen=True)
class PsychoPyMonitor:
    origin: str
    """Which calibration of which monitor this is, in words."""
    values: dict[str, object]
    """By key of [display]. What the monitor lacks is absent."""
    luminance_source: str
    """Which part of the calibration gave the luminance, in words."""

    @property
    def missing_luminance_keys(self) -> list[str]:
        return [] if "luminance_table" in self.values else [key for key in _GAMMA_KEYS if key not in self.values]

    @property
    def missing_keys(self) -> list[str]:
        return [
            key for keys in _GEOMETRY_KEYS.values() for key in keys if key not in self.values
        ] + self.missing_luminance_keys

    @property
    def settings(self) -> TemplateValues:
        """Values and comments for the study file. Every gamma key is set, so that no preset's placeholder survives."""
        settings: TemplateValues = {
            key: (getattr(Display(), key), _NOT_STORED) for key in ("refresh", "min_hz", "max_hz")
        }
        settings |= dict.fromkeys(_GAMMA_KEYS, (None, "luminance_table takes its place"))
        settings |= {
            key: (None, f"MEASURE THIS: {_GAMMA_KEYS[key]}; or run critfps calibrate")
            for key in self.missing_luminance_keys
        }
        for key, value in self.values.items():
            source = f"{self.luminance_source}, " * (key == "luminance_table")
            settings[key] = value, f"{source}from {self.origin}"
        return {f"display.{key}": setting for key, setting in settings.items()}


def read_monitor(name: str) -> PsychoPyMonitor:
    path = _path_of(name)
    try:
        text = read_text(path, what="PsychoPy monitor", limit_bytes=_LIMIT_BYTES)
        calibrations = json.loads(text, object_hook=lambda node: node.get("__ndarray__", node))
        chosen = max(calibrations)  # as PsychoPy chooses: the last name in the alphabet, which is usually a date
        dates = {key: _date_of(calibration) for key, calibration in calibrations.items()}
        geometry = _geometry(calibrations[chosen], _defaults_of(name, calibrations[chosen]))
        luminance, luminance_source = _luminance_settings(calibrations[chosen])
    except InputError:
        raise
    except (ValueError, TypeError, AttributeError, LookupError, ArithmeticError, RecursionError) as error:
        raise InputError(
            f"{path} is not a monitor as PsychoPy saves it ({error}). Save it again in Monitor Center."
        ) from None
    date = dates[chosen]
    if newer := [repr(key) for key, other in dates.items() if date and other and other > date]:
        warnings.warn(
            f"Like PsychoPy, critfps takes the calibration whose name is last in the alphabet, {chosen!r}. But the "
            f"monitor has a newer one: {', '.join(newer)}. To use that, copy it in Monitor Center to a later name.",
            stacklevel=2,
        )
    dated = f"dated {date:%Y-%m-%d}" if date else "with no date"
    return PsychoPyMonitor(
        f"calibration {chosen!r} of the PsychoPy monitor {name!r}, {dated}", geometry | luminance, luminance_source
    )


def _path_of(name: str) -> Path:
    if sys.platform == "win32":
        folder = Path(os.environ["APPDATA"], "psychopy3", "monitors")
    else:
        folder = Path.home() / ".psychopy3" / "monitors"
    known = {path.stem: path for path in sorted(folder.glob("*.json"))}
    if name in known:
        return known[name]
    listed = f"The known monitors are {', '.join(map(repr, known))}." if known else "That folder has no usable monitor."
    if name in {path.stem for path in folder.glob("*.calib")}:
        raise InputError(
            f"The monitor {name!r} in {folder} is an old .calib file. PsychoPy no longer reads those, and critfps "
            f"does not open them, because they can run code. Enter the monitor in Monitor Center again. {listed}"
        )
    raise InputError(f"--monitor: PsychoPy has no monitor {name!r} in {folder}. {listed}")


def _date_of(calibration: Mapping[str, Any]) -> datetime | None:
    seconds = calibration.get("calibDate")
    return datetime.fromtimestamp(seconds) if isinstance(seconds, int | float) and seconds > _LAST_DAY else None


def _defaults_of(name: str, calibration: Mapping[str, Any]) -> Mapping[str, object]:
    """The values that this calibration had before anybody measured anything."""
    has_both = all(_equals(calibration.get(field), value) for field, value in _STUDIO_DEFAULTS.items())
    is_from_studio = has_both or (_date_of(calibration) is None and name not in _PSYCHOPY_DEFAULTS)
    return _STUDIO_DEFAULTS if is_from_studio else _PSYCHOPY_DEFAULTS.get(name, {})


def _equals(stored: object, default: object) -> bool:
    """Studio may store a number as text."""
    return stored == default or (isinstance(stored, str) and is_number(stored) and to_number(stored) == default)


def _geometry(calibration: Mapping[str, Any], defaults: Mapping[str, object]) -> dict[str, object]:
    values: dict[str, object] = {}
    for field, keys in _GEOMETRY_KEYS.items():
        stored = calibration.get(field)
        if not stored or stored in ([0, 0], [""]):  # PsychoPy's ways to say "not set"
            continue
        if _equals(stored, defaults.get(field)):
            warnings.warn(
                f"The monitor's {field}, {stored}, is PsychoPy's default and no measurement. "
                "If it is right, enter it in the study file.",
                stacklevel=2,
            )
            continue
        try:
            numbers = map(float, stored if isinstance(stored, list) else [stored])
            found = {key: int(n) if n.is_integer() else n for key, n in zip(keys, numbers, strict=True)}
            Display.model_validate(found)
            values |= found
        except (ValueError, TypeError):
            warnings.warn(f"The monitor's {field}, {stored!r}, is not a possible {' and '.join(keys)}.", stacklevel=2)
    return values


def _luminance_settings(calibration: Mapping[str, Any]) -> tuple[dict[str, object], str]:
    """The measured keys of [display], if any, and their source in words."""
    method = calibration.get("linearizeMethod", calibration.get("lineariseMethod", 1))
    grid = _gamma_grid(calibration.get("gammaGrid"))
    try:
        readings = _grey_readings(calibration)
        if readings and method != _INTERPOLATION_METHOD and _grid_contradicts(grid, readings):
            warnings.warn(
                "The monitor's readings and its gamma grid disagree about black or white. "
                "Like PsychoPy, critfps goes by the grid.",
                stacklevel=2,
            )
            readings = {}
        values, source = _from_readings(readings) if readings else _from_grid(grid, calibration.get("gamma"), method)
        _require_valid(values)
    except _UnusableCalibration as reason:
        warnings.warn(f"The monitor's luminance calibration is not used. {reason}", stacklevel=2)
        return {}, ""
    return values, source


def _gamma_grid(stored: Any) -> Floats:
    grid = np.full(_GRID_SHAPE, np.nan)
    if isinstance(stored, str):  # a printed array, which PsychoPy also accepts
        stored = stored.replace("[", " ").replace("]", " ").split()
    if stored is not None:
        given = np.array(stored, float).reshape(len(grid), -1)
        grid[:, : given.shape[1]] = given
    return grid


def _grey_readings(calibration: Mapping[str, Any]) -> Readings:
    levels, rows = (np.array(calibration.get(key) or [], float) for key in ("levelsPre", "lumsPre"))
    rows = np.atleast_2d(rows)
    if not rows[0].any():  # PsychoPy leaves zeros where it measured nothing
        return {}
    if len(rows) not in (1, _GRID_SHAPE[0]) or rows[0].shape != levels.shape or not np.isfinite(rows[0] + levels).all():
        raise _UnusableCalibration("Its readings do not give one luminance of grey for each level.")
    codes = np.rint(levels * WHITE if levels.max() <= 1 else levels).astype(int)
    if len(set(codes)) < len(codes):
        raise _UnusableCalibration("It has several readings for one level.")
    return dict(zip(codes.tolist(), map(_rounded, rows[0]), strict=True))


def _grid_contradicts(grid: Floats, readings: Readings) -> bool:
    """A copied calibration keeps its old readings when new values are typed into its grid."""
    ends_cd_m2 = [readings[min(readings)], readings[max(readings)]]
    return bool(grid[0, 1] > _DEFAULT_PEAK) and not np.allclose(
        grid[0, :2], ends_cd_m2, _READING_TOLERANCE, _READING_TOLERANCE
    )


def _from_readings(readings: Readings) -> tuple[dict[str, object], str]:
    """A fit to faulty readings is no better than they are, so the grid does not stand in for them."""
    source = "the readings of grey"
    # Some of PsychoPy's series, such as that of 30 levels, end one short of white by a rounding error.
    if len(readings) > 1 and max(readings) == WHITE - 1:
        below, top = sorted(readings)[-2:]
        readings = {**readings, WHITE: _rounded(readings[top] + (readings[top] - readings[below]) / (top - below))}
        source += f", extended from level {top} to {WHITE}"
    if (min(readings), max(readings)) != (0, WHITE):
        raise _UnusableCalibration(
            f"Its readings run from level {min(readings)} to {max(readings)}, not from 0 to {WHITE}."
        )
    if pairs := non_monotonic_pairs(readings):
        raise _UnusableCalibration(describe_non_monotonic(readings, *pairs[0]))
    if readings[0] < 0 or readings[WHITE] <= _DEFAULT_PEAK:
        raise _UnusableCalibration(
            f"Its readings run from {readings[0]:g} to {readings[WHITE]:g}, so they are not in cd/m²."
        )
    for remark in describe_ties(readings):
        warnings.warn(remark, stacklevel=2)
    return {"luminance_table": [list(pair) for pair in to_luminance_table(readings)]}, source


def _from_grid(grid: Floats, scalar_gamma: Any, method: int) -> tuple[dict[str, object], str]:
    black_cd_m2, peak_cd_m2 = map(_rounded, grid[0, :2])
    has_peak = peak_cd_m2 > _DEFAULT_PEAK
    if (gamma := _gamma(grid, scalar_gamma)) is None:
        if has_peak:
            raise _UnusableCalibration(
                f"It gives {peak_cd_m2:g} cd/m² for white, but its gamma is still PsychoPy's default."
            )
        return {}, ""
    values: dict[str, object] = {"gamma": gamma}
    if has_peak:
        values |= {"peak_cd_m2": peak_cd_m2} | ({"black_cd_m2": black_cd_m2} if abs(black_cd_m2) > 0 else {})
    _require_valid(values)
    # Each method is a + (b + k x) ** gamma, running from black to white. With b = 0 that is our own formula.
    b = {1: 0.0, 2: abs(black_cd_m2) ** (1 / gamma), 4: grid[0, 4]}.get(method, math.nan)
    if b == 0:
        return values, "the gamma formula"
    if not (b > 0 and has_peak and black_cd_m2 >= 0):
        raise _UnusableCalibration(f"It lacks the values that its linearisation method {method} needs.")
    a = black_cd_m2 - b**gamma
    k = (peak_cd_m2 - a) ** (1 / gamma) - b
    table = [[level, _rounded(a + (b + k * level / WHITE) ** gamma)] for level in LEVELS]
    return {"luminance_table": table}, f"computed from the fit by method {method}"


def _gamma(grid: Floats, scalar_gamma: Any) -> float | None:
    """The gamma of grey, or else the mean of red, green and blue, or else the one that `setGamma` stored."""
    for gammas in (grid[:1, 2], grid[1:, 2], np.array(scalar_gamma, float).ravel()):
        if np.isfinite(gammas).all() and (gammas != _DEFAULT_GAMMA).any():
            if round(np.ptp(gammas), _SIGNIFICANT_DIGITS) > _MAX_GUN_GAMMA_SPREAD:
                raise _UnusableCalibration(
                    f"It has no gamma for grey, and its guns' gammas differ: {gammas.round(2).tolist()}."
                )
            return _rounded(gammas.mean())
    return None


def _require_valid(values: dict[str, object]) -> None:
    try:
        Display.model_validate(values)
    except ValueError:
        raise _UnusableCalibration(f"No display has these values: {values}.") from None


def _rounded(value: float) -> float:
    return float(f"{value:.{_SIGNIFICANT_DIGITS}g}")
