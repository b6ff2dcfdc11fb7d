"""Which frame rates a display can show evenly, and whether they can measure a study."""

import math
import statistics
import warnings

import critfps
from critfps import InputError
from experiment.study.scenes import require_drawable
from experiment.study.settings import Display, Study

SAME_RATE_HZ = 1e-3  # closer rates differ only by their rounding
MIN_FRAMES = 3  # two periods are the fewest that can be uneven
_ROUNDING = 1e-9
# amdgpu starts to double frames by itself this long before the floor's period, and stops only this long before it.
_DOUBLING_STARTS_S, _DOUBLING_STOPS_S = 0.00125, 0.00375
# Flips aimed at the very edge of a range would cross it with the least jitter.
_SLOW_MARGIN_S, _FAST_MARGIN = 0.0005, 0.98


def flips_per_frame(display: Display, rate_hz: float) -> int | None:
    """How often each frame is flipped to show `rate_hz` evenly, or None if the display cannot."""
    if display.refresh == "fixed":
        refreshes = display.max_hz / rate_hz
        return round(refreshes) if math.isclose(refreshes, round(refreshes), rel_tol=1e-3) else None
    floor_s = 1 / display.min_hz
    # From the safest range to the widest. The middle ones rely on the quick flips that open a trial.
    for longest_s, highest_hz in (
        (floor_s - _DOUBLING_STOPS_S - _SLOW_MARGIN_S, display.max_hz * _FAST_MARGIN),
        (floor_s - _DOUBLING_STOPS_S, display.max_hz),
        (floor_s - _DOUBLING_STARTS_S - _SLOW_MARGIN_S, display.max_hz),
        (floor_s - _DOUBLING_STARTS_S, display.max_hz),
        (floor_s, display.max_hz),
    ):
        if longest_s > 0:
            flips = max(1, math.ceil(1 / (longest_s * rate_hz) - _ROUNDING))
            if flips * rate_hz <= highest_hz + _ROUNDING:
                return flips
    return None


def flips_for_showing(study: Study, rate_hz: float) -> int:
    """In a comparison, both showings are flipped at as nearly the same pace as their rates allow.

    A variable panel's brightness can depend on that pace, which would give the reference away.
    """
    flips = require_showable(study, rate_hz)
    if (reference_hz := study.procedure.reference_hz) is None or study.display.refresh == "fixed":
        return flips
    pace_hz = reference_hz * require_showable(study, reference_hz)
    most = math.floor(study.display.max_hz / rate_hz + _ROUNDING)
    return min(range(flips, most + 1), key=lambda count: abs(count * rate_hz - pace_hz))


def showing_s(duration_s: float, test_hz: float) -> float:
    """A showing lasts a whole number of test frames, so that a comparison's two agree to half a reference frame."""
    return max(MIN_FRAMES, round(duration_s * test_hz)) / test_hz


def doubled_rates_hz(study: Study) -> list[float]:
    """The study's rates whose flips cannot be kept away from the floor, where a driver may double frames."""
    if study.display.refresh == "fixed":
        return []
    longest_s = 1 / study.display.min_hz - _DOUBLING_STARTS_S
    return [rate for rate in offered_rates_hz(study) if 1 / (rate * require_showable(study, rate)) > longest_s]


def offered_rates_hz(study: Study) -> list[float]:
    """The rates within the procedure's bounds, ascending: refresh / n, or steps of the fine size."""
    low_hz, high_hz = study.procedure.min_hz, study.procedure.max_hz
    if study.display.refresh == "fixed":
        return [rate for rate in _whole_fractions_hz(study) if low_hz <= rate <= high_hz]
    step_hz = study.procedure.fine_step_hz
    steps = math.ceil((high_hz - low_hz) / step_hz - _ROUNDING)
    return [round(low_hz + step * step_hz, 6) for step in range(steps)] + [high_hz]


def obvious_rates_hz(study: Study) -> tuple[float, float]:
    """A clearly jerky and a clearly smooth rate, for practice and catch trials."""
    if study.display.refresh == "variable":
        low_hz, high_hz = study.procedure.min_hz, study.procedure.max_hz
        # Narrow bounds lie near the threshold, where nothing is obvious.
        jerky_hz, smooth_hz = min(low_hz, 15.0), max(high_hz, min(90.0, study.display.max_hz))
        return jerky_hz if flips_per_frame(study.display, jerky_hz) else low_hz, smooth_hz
    rates_hz = _whole_fractions_hz(study)
    jerky_hz = min(offered_rates_hz(study)[0], max(rate for rate in rates_hz if rate <= 15))
    return jerky_hz, next((rate for rate in rates_hz if rate >= max(90, study.procedure.max_hz)), rates_hz[-1])


def _whole_fractions_hz(study: Study) -> list[float]:
    refresh_hz = study.display.max_hz
    return [round(refresh_hz / n, 6) for n in range(math.floor(refresh_hz), 0, -1)]


def describe_rates(study: Study) -> str:
    display, procedure = study.display, study.procedure
    if display.refresh == "fixed":
        rates = ", ".join(f"{rate:.4g}" for rate in offered_rates_hz(study))
        return f"A fixed {display.max_hz:g} Hz display can show these of the study's rates: {rates} Hz."
    return (
        f"A variable {display.min_hz:g} to {display.max_hz:g} Hz display can show every rate of the study, "
        f"{procedure.min_hz:g} to {procedure.max_hz:g} Hz. At low rates, each frame is shown several times."
    )


def require_showable(study: Study, rate_hz: float) -> int:
    """Return the flips a frame."""
    flips = flips_per_frame(study.display, rate_hz)
    if flips is None:
        raise InputError(f"The study's display cannot show {rate_hz:g} Hz evenly. {describe_rates(study)}")
    return flips


def require_measurable(study: Study) -> None:
    """Refuse a study whose thresholds its display cannot locate."""
    if (reference_hz := study.procedure.reference_hz) and not flips_per_frame(study.display, reference_hz):
        raise InputError(
            f"The display cannot show the reference, {reference_hz:g} Hz, evenly. Set procedure.reference_hz to "
            f"{study.display.max_hz:g}"
            f"{', or to a whole fraction of that' if study.display.refresh == 'fixed' else ' or less'}."
        )
    speeds_deg_s = [
        *(used.speed_deg_s for used in study.used_sets),
        study.procedure.max_speed_deg_s * study.varies_speed,
    ]
    require_drawable(study, speeds_deg_s, study.procedure.min_hz)
    if study.display.refresh == "fixed":
        _require_close_levels(study)
    else:
        _require_unbroken_range(study)


def _require_unbroken_range(study: Study) -> None:
    display, procedure = study.display, study.procedure
    if procedure.max_hz > display.max_hz:
        raise InputError(
            f"The study asks for rates up to {procedure.max_hz:g} Hz, but display.max_hz is {display.max_hz:g}. "
            f"Use a variable-refresh display that reaches {procedure.max_hz:g} Hz, a fixed one of 120 Hz "
            "or more, or lower procedure.max_hz."
        )
    for flips in range(2, math.ceil(display.min_hz / procedure.min_hz) + 1):
        gap_from_hz, gap_to_hz = display.max_hz / flips, display.min_hz / (flips - 1)
        if gap_from_hz < min(gap_to_hz, procedure.max_hz):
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
    if needed_hz > refresh_hz / 2 and study.task.has_reference:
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


def nearest_to_floor_hz(study: Study) -> float:
    """The rate that is flipped most slowly, and so fails first if the panel's floor is higher than stated."""
    return min(offered_rates_hz(study), key=lambda rate_hz: rate_hz * require_showable(study, rate_hz))


def sample_rates_hz(study: Study, count: int) -> list[float]:
    """Up to `count` of the offered rates, spread evenly from the lowest to the highest, and any reference."""
    offered_hz = offered_rates_hz(study)
    sampled_hz = {offered_hz[round(step * (len(offered_hz) - 1) / (count - 1))] for step in range(count)}
    return sorted(sampled_hz | {study.procedure.reference_hz or offered_hz[-1]})
