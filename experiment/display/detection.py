"""Find out what a study file should say about the screen."""

import os
import sys
import time

from critfps import InputError
from experiment.checks.measurable import require_measurable
from experiment.display.check_rates import nearest_to_floor_hz
from experiment.display.diagnosis import diagnose
from experiment.display.pacing import Clock, Panel
from experiment.display.probing import DisplayMeasurements, probe_display
from experiment.study.presets import TemplateValues
from experiment.study.settings import Display, Study

_CAP_FLIPS = 500  # enough to give the refresh rate to a hundredth of a hertz
# A driver hides the true floor by repeating frames. Too high a floor does no harm, so the usual high ones are tried.
_FLOORS_HZ = (48.0, 60.0, 72.0)
_FLOOR_CHECK_S = 1.0


def detect(panel: Panel, clock: Clock = time) -> tuple[TemplateValues, list[str]]:
    """Return the settings, and the problems that were found."""
    unknown = Study(display=Display(refresh="fixed", width_px=panel.size_px[0], height_px=panel.size_px[1]))
    measured = probe_display(panel, unknown, [], seconds_per_rate=0, cap_flips=_CAP_FLIPS, clock=clock)
    width_px, height_px = measured.size_px
    settings: TemplateValues = {
        "display.width_px": (width_px, "detected"),
        "display.height_px": (height_px, "detected"),
    }
    faults = [fault for fault in diagnose(measured, unknown).faults if fault.code not in ("refresh_rate", "half_rate")]
    problems = [f"{fault.finding} {fault.cure}" for fault in faults]
    if not measured.sync_on:
        for key in ("refresh", "max_hz"):
            settings[f"display.{key}"] = getattr(Display(), key), "NOT DETECTED: vertical sync was off"
        return settings, problems

    max_hz = round(measured.cap_hz, 2)
    settings["display.max_hz"] = max_hz, "detected"
    if measured.variable_refresh_works and (floor_hz := _usable_floor_hz(panel, max_hz, clock)):
        settings["display.refresh"] = "variable", "detected"
        settings["display.min_hz"] = floor_hz, "works on this screen; its true floor may be lower"
        return settings, problems
    settings["display.refresh"] = "fixed", "detected"
    settings["procedure.method"] = "bayesian", "suits a fixed display, because it varies the speed"
    problems += _why_not_variable(measured)
    try:
        require_measurable(_study_on({"refresh": "fixed", "max_hz": max_hz}, method="bayesian"))
    except InputError as error:
        problems.append(str(error))
    return settings, problems


def may_be_scaled() -> bool:
    """macOS and Wayland can resample a window's pixels, and the window cannot tell."""
    is_wayland = bool(os.environ.get("WAYLAND_DISPLAY")) or os.environ.get("XDG_SESSION_TYPE") == "wayland"
    return sys.platform == "darwin" or is_wayland


def _study_on(display: dict[str, object], **procedure: object) -> Study:
    return Study.model_validate({"display": display, "procedure": procedure})


def _usable_floor_hz(panel: Panel, max_hz: float, clock: Clock) -> float | None:
    for floor_hz in (floor_hz for floor_hz in _FLOORS_HZ if floor_hz < max_hz):
        study = _study_on({"min_hz": floor_hz, "max_hz": max_hz})
        try:
            require_measurable(study)
        except InputError:
            return None
        measured = probe_display(
            panel, study, [nearest_to_floor_hz(study)], seconds_per_rate=_FLOOR_CHECK_S, clock=clock
        )
        if not any(timing.mistimed for timing in measured.sweep.values()):
            return floor_hz
    return None


def _why_not_variable(measured: DisplayMeasurements) -> list[str]:
    if not measured.follows_requests:
        return []
    if measured.flips_queued:
        return [
            "Variable refresh seems to be on, but the driver queues flips, so software cannot verify their timing. "
            'The file says refresh = "fixed". To use variable refresh, check the light with a sensor first '
            "(check-display --flash, then --trace)."
        ]
    return [
        'Variable refresh is on, but it could not show every rate of the study. The file says refresh = "fixed". '
        "If the monitor's manual gives a floor below 48 Hz, set it as min_hz and run check-display."
    ]
