"""Which frame rates a display can show evenly, and with how many flips for each frame."""

import math

from critfps import InputError
from experiment.study.settings import Display, Study
from experiment.trials import Trial

SAME_RATE_HZ = 1e-3  # closer rates differ only by their rounding
NTSC_TOLERANCE = 1.1e-3  # 59.94 Hz counts as 60 Hz, and the other way round
CLEARLY_JERKY_HZ = 15.0  # the thesis's thresholds lie from 40 to 60 Hz
MIN_FRAMES = 3  # two periods are the fewest that can be uneven
_ROUNDING = 1e-9
_NAMED_DOWN_TO = 0.8  # of a refused rate, so that the refusal also names a lower rate that can be shown
# Near the floor of a variable range, a driver repeats frames by itself (low framerate compensation, or LFC).
# amdgpu starts LFC when a frame is less than LFC_STARTS_S shorter than the floor's period. It stops LFC only when
# the frames are more than _LFC_STOPS_S shorter than that period.
LFC_STARTS_S = 0.00125
_LFC_STOPS_S = 0.00375
# Flips aimed at the very edge of a range would cross it with the least jitter.
_SLOW_MARGIN_S = 0.0005
FAST_MARGIN = 0.98


def flips_per_frame(display: Display, rate_hz: float) -> int | None:
    """How often each frame is flipped to show `rate_hz` evenly, or None if the display cannot."""
    if display.refresh == "fixed":
        refreshes = display.max_hz / rate_hz
        return round(refreshes) if math.isclose(refreshes, round(refreshes), rel_tol=NTSC_TOLERANCE) else None
    floor_s = 1 / display.min_hz
    # From the safest range to the widest. The middle ones rely on the quick flips that end LFC before a trial.
    for longest_s, highest_hz in (
        (floor_s - _LFC_STOPS_S - _SLOW_MARGIN_S, display.max_hz * FAST_MARGIN),
        (floor_s - _LFC_STOPS_S, display.max_hz),
        (floor_s - LFC_STARTS_S - _SLOW_MARGIN_S, display.max_hz),
        (floor_s - LFC_STARTS_S, display.max_hz),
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


def until_question_s(study: Study, trial: Trial) -> float:
    """From a trial's first frame. It is 0 where no question follows."""
    if not study.asks_afterwards:
        return 0.0
    clip = study.measured_clips.get(trial.test.clip)
    duration_s = clip.content.frame_count / clip.capture_hz if clip else study.procedure.duration_s or 0
    return duration_s + (study.procedure.gap_s + duration_s) * study.response.needs_reference


def offered_rates_hz(study: Study) -> list[float]:
    """Ascending: the listed rates, or those within the procedure's bounds at refresh / n or at fine steps."""
    if study.procedure.levels:
        return study.procedure.levels
    low_hz, high_hz = study.procedure.min_hz, study.procedure.max_hz
    if study.display.refresh == "fixed":
        return [rate for rate in whole_fractions_hz(study) if low_hz <= rate <= high_hz]
    step_hz = study.procedure.fine_step_hz
    steps = math.ceil((high_hz - low_hz) / step_hz - _ROUNDING)
    return [round(low_hz + step * step_hz, 6) for step in range(steps)] + [high_hz]


def whole_fractions_hz(study: Study) -> list[float]:
    """The refresh rate divided by every whole number that leaves 1 Hz or more, ascending."""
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
    """Return the number of flips for each frame."""
    flips = flips_per_frame(study.display, rate_hz)
    if flips is None:
        raise InputError(f"The study's display cannot show {rate_hz:g} Hz evenly. {_showable(study, rate_hz)}")
    return flips


def _showable(study: Study, wanted_hz: float) -> str:
    display, lowest_hz = study.display, _NAMED_DOWN_TO * min(wanted_hz, study.procedure.min_hz)
    if display.refresh == "fixed":
        rates = ", ".join(f"{rate:.5g}" for rate in whole_fractions_hz(study) if rate >= min(lowest_hz, display.max_hz))
        return f"A fixed {display.max_hz:g} Hz display can show {rates} Hz, and lower whole fractions of its rate."
    gaps = "".join(
        f", except between {low:.4g} and {high:.4g} Hz" for low, high in unshowable_gaps_hz(display, lowest_hz)
    )
    return f"A variable {display.min_hz:g} to {display.max_hz:g} Hz display can show up to {display.max_hz:g} Hz{gaps}."


def unshowable_gaps_hz(display: Display, lowest_hz: float) -> list[tuple[float, float]]:
    """Rates of which no whole multiple lies in a variable display's range, from the highest down to `lowest_hz`."""
    counts = range(2, math.ceil(display.min_hz / lowest_hz) + 1)
    gaps_hz = ((display.max_hz / flips, display.min_hz / (flips - 1)) for flips in counts)
    return [(low_hz, high_hz) for low_hz, high_hz in gaps_hz if low_hz < high_hz]
