"""Warn of a screen that was not measured, and of patterns and gaze marks that would confound a study."""

import math
from collections.abc import Iterator
from itertools import product

import numpy as np

from experiment.checks.clips import clip_cautions
from experiment.checks.visibility import faintest_light, shown_contrast
from experiment.study.paths import nearest_to_cross_deg
from experiment.study.pursuit import crossing_times, is_cued
from experiment.study.rates import showing_s
from experiment.study.scenes import gap_share_of_mean, has_mean_gaps, mark_levels_of, surround_of
from experiment.study.settings import Study
from experiment.trials import USUAL_VIEWING_S
from experiment.variables import shown_rates_hz, variable_of
from experiment.variables.showings import all_rates_hz, speed_range_deg_s
from stimuli.marks import MARK_DEG

_SAME_LIGHT = 0.1  # as a share of the pattern's mean
_DURATION_STEP_S = 0.05
_AT_CROSS_DEG = 2  # about the radius of the fovea
# Of the pursuit target's. On black every contrast is 1, so a bar's light is compared too.
_LEAST_SHARE_OF_CONTRAST = 0.5
_LEAST_SHARE_OF_LIGHT = 0.25
_SETS_NAMED = 6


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
    if study.shows_clips:
        yield from clip_cautions(study)
        return
    yield from variable_of(study).cautions(study)
    yield from _fixation_cautions(study)
    yield from pursuit_cautions(study)
    if not study.display.is_calibrated and any(has_mean_gaps(study, name) for name in study.condition_names):
        yield (
            "The study gives no gamma and no luminance_table, so the gaps have the pattern's mean code value. On a "
            "real display that is darker than its mean light, and each trial will flash. Run critfps calibrate."
        )
    for name, stimulus in study.stimuli.items():
        yield from _mark_cautions(study, name)
        source = study.source_of(name)
        if source.fills_screen and source.is_loaded and stimulus.gap_level is not None:
            share = gap_share_of_mean(study, name)
            if abs(share - 1) > _SAME_LIGHT:
                yield (
                    f"With gap_level = {stimulus.gap_level}, the gaps{f' of condition {name}' * bool(name)} have "
                    f"{share:.0%} of the pattern's mean light. So each trial will flash, and the eyes cannot stay "
                    "adapted. To keep the mean light, leave out gap_level."
                )


def farthest_from_cross_deg(study: Study) -> dict[str, float]:
    """For each set in which a showing can stay clear of the fixation cross: its nearest approach, at worst."""
    if study.shows_clips:
        return {}
    found, shown_s = dict[str, float](), USUAL_VIEWING_S
    if duration_s := study.procedure.duration_s:  # up to the last frame
        shown_s = min(showing_s(duration_s, rate_hz) - 1 / rate_hz for rate_hz in shown_rates_hz(study))
    for source, used in product(study.sources, study.used_sets):
        if source.stimulus.gaze != "fixation" or source.stimulus.path == "centred":
            continue
        motion = source.motion(speed_range_deg_s(study, used)[0], 0)
        # In a comparison a showing starts anywhere. In the worst one, the pattern's middle is at the screen's edge at
        # half time, when it has travelled the screen's length less half of its own.
        worst_s = (1 - source.length_share / 2) * motion.length_px / motion.speed_px_s - shown_s / 2
        start_s = worst_s if study.response.needs_reference else 0
        if (far_deg := nearest_to_cross_deg(source, motion, start_s, start_s + shown_s)) > _AT_CROSS_DEG:
            found[used.label] = max(far_deg, found.get(used.label, 0))
    return found


def _fixation_cautions(study: Study) -> Iterator[str]:
    if far_deg := farthest_from_cross_deg(study):
        sets = ", ".join(f"{deg:.1f}° in set {label}" for label, deg in list(far_deg.items())[:_SETS_NAMED])
        varies = "between the two showings of a trial" if study.response.needs_reference else "with the speed"
        yield (
            f"The pattern can stay far from the fixation cross: {sets}. That distance varies {varies}, and it changes "
            'what people see. Set stimulus.path = "centred"'
            f"{', with a procedure.duration_s' * (study.procedure.duration_s is None)}, so that every showing passes "
            "the cross."
        )


def _mark_cautions(study: Study, condition: str) -> Iterator[str]:
    """A gaze mark may hide a small bar, and a target may outshine its pattern."""
    source, place = study.source_of(condition), f" of condition {condition}" * bool(condition)
    stimulus, is_bar = source.stimulus, not source.fills_screen
    size_deg = max(stimulus.width_deg or math.inf, stimulus.height_deg or math.inf) if is_bar else math.inf
    if stimulus.gaze == "fixation" and size_deg < MARK_DEG / 2:
        yield f"The cross is {MARK_DEG:g}° wide, and hides the small bar{place} as it passes. Raise height_deg."
    if stimulus.gaze != "pursuit" or not source.is_loaded:
        return
    target_lights = source.transfer.light_of(mark_levels_of(stimulus, surround_of(study, condition)))
    dark, light = study.display.luminance(target_lights).tolist()
    target_contrast, own_contrast = (light - dark) / (light + dark), shown_contrast(study, condition, 0, 0)
    if own_contrast < _LEAST_SHARE_OF_CONTRAST * target_contrast:
        yield (
            f"The pattern{place} has a contrast of {own_contrast:.2f}, but the pursuit target has "
            f"{target_contrast:.2f}, so that it can be followed. People may judge the target, and then the pattern's "
            'contrast seems not to matter. To study contrast, use gaze = "free" or "fixation".'
        )
    elif size_deg < 2 * MARK_DEG or (
        is_bar and faintest_light(study, condition) < _LEAST_SHARE_OF_LIGHT * np.ptp(target_lights)
    ):
        yield (
            f"The pursuit target hides or outshines the bar{place}, so people may judge the target. Use gaze = "
            '"free", and ask people to follow the bar itself.'
        )


def pursuit_cautions(study: Study) -> Iterator[str]:
    procedure, fitting_s, lowest_hz = study.procedure, dict[str, float](), math.inf
    for condition, used in product((name for name in study.condition_names if is_cued(study, name)), study.used_sets):
        lowest_hz = min(lowest_hz, rate_hz := all_rates_hz(study, condition, used)[0])
        exposure_ms = used.exposure_at_ms(rate_hz)
        crossing = crossing_times(study, condition, speed_range_deg_s(study, used)[1], exposure_ms)
        # Rounding to whole frames can add half of one. A centred path leaves the blur's room unused at its end.
        lost_s = 0.5 / rate_hz + exposure_ms / 1000 * (study.stimulus_of(condition).path == "centred")
        fitting_s[used.label] = min(crossing.last_s - crossing.first_s - lost_s, fitting_s.get(used.label, math.inf))
    wrapping = [label for label, fits_s in fitting_s.items() if fits_s < (procedure.duration_s or math.inf)]
    if not wrapping:
        return
    longest_s = _DURATION_STEP_S * math.floor(min(fitting_s.values()) / _DURATION_STEP_S)
    sets = "at the highest speeds" if study.varies_speed else f"in set {', '.join(wrapping)}"
    remedy = f"It stays on the screen with procedure.duration_s = {longest_s:.4g} or less, or at lower speeds."
    if longest_s < showing_s(0, lowest_hz):
        remedy = "No duration is short enough. Lower the speeds, or move the participant nearer."
    yield f"The target leaves the screen during a showing {sets}, and the eyes must jump back. {remedy}"
