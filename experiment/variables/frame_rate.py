"""The frame rate as the variable: low rates are noticed."""

import math
import statistics
import warnings

import critfps
from critfps import InputError
from critfps.model.tasks import frame_time_gap_ms
from experiment.frame_plans import EvenFrames, FramePlan
from experiment.study.rates import (
    CLEARLY_JERKY_HZ,
    describe_rates,
    flips_per_frame,
    offered_rates_hz,
    require_showable,
    unshowable_gaps_hz,
    whole_fractions_hz,
)
from experiment.study.settings import Study
from experiment.variables.published_viewers import JndViewers, PlaneViewers
from experiment.variables.variable import AssumedViewers, FlawScale, LevelRange, Variable
from stimuli.luminance import Floats

# The thesis's thresholds lie from 40 to 60 Hz. A study's own bounds may be too near the threshold to be obvious.
_CLEARLY_SMOOTH_HZ = 90.0
_JERKIER_SHARES = (0.8, 0.7, 0.6)  # of the jerky rate. At the first, a step of one cycle becomes one and a quarter.


class FrameRate(Variable):
    def levels(self, study: Study) -> LevelRange:
        if (settings := study.procedure).levels:
            return LevelRange.of_list(settings.levels, settings.start_hz)
        return LevelRange(
            lowest=settings.min_hz,
            highest=settings.max_hz,
            start=settings.start_hz,
            coarse_step=settings.coarse_step_hz,
            fine_step=settings.fine_step_hz,
            offered=offered_rates_hz(study),
            is_discrete=study.display.refresh == "fixed",
        )

    def obvious_level(self, study: Study, *, detected: bool) -> float:
        return _jerky_rate_hz(study) if detected else _smooth_rate_hz(study)

    def more_obvious_levels(self, study: Study) -> list[float]:
        rates_hz = [round(share * _jerky_rate_hz(study), 3) for share in _JERKIER_SHARES]
        if study.display.refresh == "fixed":
            return [min(whole_fractions_hz(study), key=lambda each: abs(each - rate_hz)) for rate_hz in rates_hz]
        return [rate_hz for rate_hz in rates_hz if flips_per_frame(study.display, rate_hz)]

    def frame_plan(self, study: Study, level: float, seed: str) -> FramePlan:
        return EvenFrames(level)

    def difference_ms(self, level: float, reference_hz: float) -> float:
        return float(frame_time_gap_ms(level, reference_hz)) if level > 0 else math.inf

    def flaw_scale(self, levels: Floats, rates_hz: Floats) -> FlawScale:
        return FlawScale((lambda rate_hz: 1000 / rate_hz), (lambda flaw_ms: 1000 / flaw_ms))

    def require_measurable(self, study: Study) -> None:
        if study.procedure.levels:
            for rate_hz in study.procedure.levels:
                require_showable(study, rate_hz)
        elif study.display.refresh == "fixed":
            _require_close_levels(study)
        else:
            _require_unbroken_range(study)

    def describe_levels(self, study: Study) -> str:
        return super().describe_levels(study) if study.procedure.levels else describe_rates(study)

    def assumed_viewers(self, study: Study, model: critfps.Model | None) -> AssumedViewers:
        reference_hz = study.procedure.reference_hz
        if reference_hz and model is None:
            return JndViewers(reference_hz)
        return PlaneViewers(model or critfps.load_model("thesis"), reference_hz, study.response.is_rating)


FRAME_RATE = FrameRate(
    name="frame_rate_hz",
    threshold_column="threshold_hz",
    label="frame rate",
    noun="rate",
    unit="Hz",
    flaw_label="frame time",
    detected_at="low",
    limits=(1e-6, 2000),
)


def _jerky_rate_hz(study: Study) -> float:
    if study.display.refresh == "fixed":
        showable_hz = max(rate for rate in whole_fractions_hz(study) if rate <= CLEARLY_JERKY_HZ)
        return min(offered_rates_hz(study)[0], showable_hz)
    rate_hz = min(study.procedure.min_hz, CLEARLY_JERKY_HZ)
    return rate_hz if flips_per_frame(study.display, rate_hz) else study.procedure.min_hz


def _smooth_rate_hz(study: Study) -> float:
    if study.display.refresh == "fixed":
        rates_hz, wanted_hz = whole_fractions_hz(study), max(_CLEARLY_SMOOTH_HZ, study.procedure.max_hz)
        return next((rate for rate in rates_hz if rate >= wanted_hz), rates_hz[-1])
    rate_hz = max(study.procedure.max_hz, min(_CLEARLY_SMOOTH_HZ, study.display.max_hz))
    return rate_hz if flips_per_frame(study.display, rate_hz) else study.display.max_hz


def _require_unbroken_range(study: Study) -> None:
    display, procedure = study.display, study.procedure
    if procedure.max_hz > display.max_hz:
        raise InputError(
            f"The study asks for rates up to {procedure.max_hz:g} Hz, but display.max_hz is {display.max_hz:g}. "
            f"Use a variable-refresh display that reaches {procedure.max_hz:g} Hz, a fixed one of 120 Hz "
            "or more, or lower procedure.max_hz."
        )
    for gap_from_hz, gap_to_hz in unshowable_gaps_hz(display, procedure.min_hz):
        if gap_from_hz < procedure.max_hz:
            raise InputError(
                f"A variable {display.min_hz:g} to {display.max_hz:g} Hz display cannot show rates between "
                f"{gap_from_hz:.4g} and {gap_to_hz:.4g} Hz: no whole multiple of them is in its range. "
                "Use a display whose maximum is at least twice its floor, or raise procedure.min_hz."
            )


def _require_close_levels(study: Study) -> None:
    published = critfps.load_model("thesis")
    with warnings.catch_warnings(action="ignore"):  # a rough guess serves outside the measured range too
        expected_hz = [
            published.critical_rate_hz(speed_deg_s=used.speed_deg_s, exposure_ms=used.exposure_ms)
            for used in study.used_sets
        ]
    needed_hz = statistics.median(expected_hz) if study.varies_speed else max(expected_hz)
    refresh_hz = study.display.max_hz
    # Above half the refresh rate, the next level is twice as high: too far to locate anything between.
    if needed_hz > refresh_hz / 2 and study.response.needs_reference:
        raise InputError(
            f"{describe_rates(study)} Their frame times lie {1000 / refresh_hz:.3g} ms apart, and people notice "
            "about 2 to 6 ms, so it cannot measure this comparison. Use a variable-refresh display, or a fixed one of "
            "240 Hz or more."
        )
    if needed_hz > refresh_hz / 2:
        raise InputError(
            f"{describe_rates(study)} It has none between {refresh_hz / 2:g} and {refresh_hz:g} Hz, and "
            f"the published model expects thresholds of {min(expected_hz):.0f} to {max(expected_hz):.0f} Hz, "
            f"so it cannot measure this study. Use a variable-refresh display, or a fixed one of at least "
            f'{math.ceil(2 * needed_hz)} Hz (at 120 or 144 Hz, with method = "bayesian"). '
            'Just to see the task on this screen, set refresh = "variable" and max_hz = 144, and use --pilot.'
        )
    if len(offered_rates_hz(study)) < 2:
        raise InputError(
            f"A fixed {refresh_hz:g} Hz display shows fewer than two rates between procedure.min_hz "
            "and procedure.max_hz. Widen those bounds."
        )
