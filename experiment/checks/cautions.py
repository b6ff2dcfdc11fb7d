"""Warn of a screen that was not measured, a pattern that will flash, or a target that will leave the screen."""

import math
from collections.abc import Iterator

from experiment.study.pursuit import crossing_times, is_cued
from experiment.study.rates import showing_s
from experiment.study.scenes import gap_share_of_mean, has_mean_gaps
from experiment.study.settings import Study
from experiment.variables import shown_rates_hz, variable_of

_SAME_LIGHT = 0.1  # as a share of the pattern's mean
_DURATION_STEP_S = 0.05


def measurement_cautions(study: Study) -> Iterator[str]:
    if not (display := study.display).is_geometry_confirmed:
        yield (
            f"display.width_cm ({display.width_cm:g}) and display.distance_cm ({display.distance_cm:g}) are still the "
            "defaults, and every speed depends on them. Measure both, and enter them in the study file. If these "
            "values are right, set display.measured = true."
        )
    if display.has_example_calibration:
        yield (
            "The display's gamma, white and black are still the examples that init writes, and every luminance and "
            "contrast depends on them. Enter a photometer's readings with all their digits, or run critfps calibrate."
        )


def pattern_cautions(study: Study) -> Iterator[str]:
    yield from variable_of(study).cautions(study)
    yield from pursuit_cautions(study)
    if not study.display.is_calibrated and any(has_mean_gaps(study, name) for name in study.condition_names):
        yield (
            "The study gives no gamma and no luminance_table, so the gaps have the pattern's mean code value. On a "
            "real display that is darker than its mean light, and each trial will flash. Run critfps calibrate."
        )
    for name, stimulus in study.stimuli.items():
        source = study.source_of(name)
        if source.fills_screen and source.is_loaded and stimulus.gap_level is not None:
            share = gap_share_of_mean(study, name)
            if abs(share - 1) > _SAME_LIGHT:
                yield (
                    f"With gap_level = {stimulus.gap_level}, the gaps{f' of condition {name}' * bool(name)} have "
                    f"{share:.0%} of the pattern's mean light. So each trial will flash, and the eyes cannot stay "
                    "adapted. To keep the mean light, leave out gap_level."
                )


def pursuit_cautions(study: Study) -> Iterator[str]:
    procedure = study.procedure
    crossings_s: dict[str, float] = {}
    for condition in (name for name in study.condition_names if is_cued(study, name)):
        for used in study.used_sets:
            speed_deg_s = max(used.speed_deg_s, procedure.max_speed_deg_s * study.varies_speed)
            crossing = crossing_times(study, condition, speed_deg_s, used.exposure_ms)
            crossings_s[used.label] = min(crossing.last_s - crossing.first_s, crossings_s.get(used.label, math.inf))
    if not crossings_s:
        return
    variable = variable_of(study)
    levels = variable.levels(study).lowest, variable.obvious_level(study, detected=True)
    lowest_hz = min(shown_rates_hz(study, levels))
    # Rounding to whole frames can add half of one.
    fitting_s = {label: crossing_s - 0.5 / lowest_hz for label, crossing_s in crossings_s.items()}
    wrapping = [label for label, fits_s in fitting_s.items() if fits_s < (procedure.duration_s or math.inf)]
    if not wrapping:
        return
    longest_s = _DURATION_STEP_S * math.floor(min(fitting_s.values()) / _DURATION_STEP_S)
    sets = "at the highest speeds" if study.varies_speed else f"in set {', '.join(wrapping)}"
    remedy = f"It stays on the screen with procedure.duration_s = {longest_s:.4g} or less, or at lower speeds."
    if longest_s < showing_s(0, lowest_hz):
        remedy = "No duration is short enough. Lower the speeds, or move the participant nearer."
    yield f"The target leaves the screen during a showing {sets}, and the eyes must jump back. {remedy}"
