"""Read a monitor that PsychoPy's Monitor Center has saved.

The files are read without `psychopy.monitors`, because merely importing that saves a made-up monitor in the folder.
"""

import json
import os
import sys
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

from critfps import InputError
from critfps.common.files import read_text
from experiment.calibration.monitor_light import light_settings
from experiment.study.presets import Settings
from experiment.study.settings import Display

_LIMIT_BYTES = 50_000_000  # room for hundreds of calibrations with spectra
# PsychoPy makes this monitor by itself, and many labs then edit some of its values.
_MADE_UP = {"testMonitor": {"width": 30, "distance": 57, "sizePix": [1024, 768]}}
_GEOMETRY = {"width": ["width_cm"], "distance": ["distance_cm"], "sizePix": ["width_px", "height_px"]}
_FORMULA = {
    "gamma": "the gamma of grey",
    "peak_cd_m2": "the luminance of white",
    "black_cd_m2": "the luminance of black",
}
_NOT_STORED = "CHECK THIS: a default, because Monitor Center does not store it"


@dataclass(frozen=True)
class Monitor:
    origin: str
    """Which calibration of which monitor this is, in words."""
    values: dict[str, object]
    """By key of [display]. What the monitor lacks is absent."""
    light_kind: str

    @property
    def lacking_light(self) -> list[str]:
        return [] if "luminance_table" in self.values else [key for key in _FORMULA if key not in self.values]

    @property
    def lacking(self) -> list[str]:
        return [key for keys in _GEOMETRY.values() for key in keys if key not in self.values] + self.lacking_light

    @property
    def settings(self) -> Settings:
        """Every key of the formula is given, so that none of a preset's placeholders stays beside measured values."""
        settings: Settings = {key: (getattr(Display(), key), _NOT_STORED) for key in ("refresh", "min_hz", "max_hz")}
        settings |= dict.fromkeys(_FORMULA, (None, "luminance_table takes its place"))
        settings |= {
            key: (None, f"MEASURE THIS: {_FORMULA[key]}; or run critfps calibrate") for key in self.lacking_light
        }
        for key, value in self.values.items():
            kind = f"{self.light_kind}, " * (key == "luminance_table")
            settings[key] = value, f"{kind}from {self.origin}"
        return {f"display.{key}": setting for key, setting in settings.items()}


def read_monitor(name: str) -> Monitor:
    path = _path_of(name)
    try:
        text = read_text(path, what="PsychoPy monitor", limit_bytes=_LIMIT_BYTES)
        calibrations = json.loads(text, object_hook=lambda node: node.get("__ndarray__", node))
        chosen = max(calibrations)  # as PsychoPy chooses: the last name in the alphabet, which is usually a date
        dates = {key: _date_of(calibration) for key, calibration in calibrations.items()}
        geometry = _geometry(calibrations[chosen], _MADE_UP.get(name, {}))
        light, light_kind = light_settings(calibrations[chosen])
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
    return Monitor(f"calibration {chosen!r} of the PsychoPy monitor {name!r}, {dated}", geometry | light, light_kind)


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
    return datetime.fromtimestamp(seconds) if isinstance(seconds, int | float) else None


def _geometry(calibration: Mapping[str, Any], made_up: Mapping[str, object]) -> dict[str, object]:
    values: dict[str, object] = {}
    for field, keys in _GEOMETRY.items():
        stored = calibration.get(field)
        if not stored or stored == [0, 0]:  # Monitor Center's ways to say "not set"
            continue
        if stored == made_up.get(field):
            warnings.warn(f"The monitor's {field}, {stored}, is PsychoPy's default and no measurement.", stacklevel=2)
            continue
        try:
            numbers = map(float, stored if isinstance(stored, list) else [stored])
            found = {key: int(n) if n.is_integer() else n for key, n in zip(keys, numbers, strict=True)}
            Display.model_validate(found)
            values |= found
        except (ValueError, TypeError):
            warnings.warn(f"The monitor's {field}, {stored!r}, is not a possible {' and '.join(keys)}.", stacklevel=2)
    return values
