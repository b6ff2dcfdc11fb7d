"""The frame rates that both a clip and the study's display can give: the camera's, divided by a whole number."""

import math
from collections.abc import Iterable

from critfps import InputError
from critfps.model.rounding import display_base_hz, whole_frames
from experiment.study.rates import NTSC_TOLERANCE, flips_per_frame
from experiment.study.settings import Display, Study

_RATES_NAMED = 10


class UnfitDisplay(InputError):
    """The clip is sound, and another display could show it."""


def rate_of_step_hz(capture_hz: float, step: int) -> float:
    """The rate that is left if one frame in every `step` is shown."""
    return round(capture_hz / step, 6)


def even_rates_hz(display: Display, capture_hz: float) -> list[float]:
    """Ascending, from 1 Hz."""
    steps = range(math.floor(capture_hz), max(1, math.floor(capture_hz / display.max_hz)) - 1, -1)
    rates_hz = (rate_of_step_hz(capture_hz, step) for step in steps)
    return [rate_hz for rate_hz in rates_hz if flips_per_frame(display, rate_hz)]


def named(rates_hz: Iterable[float]) -> str:
    """The highest few, for a message."""
    highest = sorted(rates_hz, reverse=True)
    lower = " and lower" * (len(highest) > _RATES_NAMED)
    return f"{', '.join(f'{rate_hz:.5g}' for rate_hz in highest[:_RATES_NAMED])} Hz{lower}" if highest else "none"


def describe_display(display: Display) -> str:
    floor = f"{display.min_hz:g} to " * (display.refresh == "variable")
    return f"a {display.refresh} {floor}{display.max_hz:g} Hz display"


def matching_rate_hz(display: Display, capture_hz: float, wanted_hz: float) -> float:
    """A clip of 59.94 Hz serves for 60 Hz. Any other difference is refused."""
    rate_hz = rate_of_step_hz(capture_hz, max(1, round(capture_hz / wanted_hz)))
    if not (math.isclose(rate_hz, wanted_hz, rel_tol=NTSC_TOLERANCE) and flips_per_frame(display, rate_hz)):
        raise InputError(
            f"A {capture_hz:.5g} Hz clip on {describe_display(display)} cannot give {wanted_hz:g} Hz evenly. "
            f"The two together can give: {named(even_rates_hz(display, capture_hz))}."
        )
    return rate_hz


def full_rate_hz(study: Study, capture_hz: float) -> float:
    """The highest rate at which the study can show the clip. The skipper sends no faster."""
    display = study.display
    if study.procedure.moves_rate:
        rate_hz = max(even_rates_hz(display, capture_hz), default=0)
    elif display.refresh == "fixed":
        rate_hz = rate_of_step_hz(capture_hz, whole_frames(capture_hz, display_base_hz(capture_hz, display.max_hz)))
    else:
        rate_hz = rate_of_step_hz(capture_hz, math.ceil(round(capture_hz / display.max_hz, 6)))
    if not (rate_hz and flips_per_frame(display, rate_hz)):
        raise UnfitDisplay(
            f"The frames of a {capture_hz:.5g} Hz clip cannot be shown at their own times on "
            f"{describe_display(display)}. Use a variable-refresh display, or set this one to the clip's rate or a "
            "whole fraction of that."
        )
    return rate_hz


def reference_rate_hz(study: Study, capture_hz: float) -> float:
    """In a comparison: the full rate, or for constant rates the highest up to `reference_hz`."""
    if not (study.procedure.moves_rate and (most_hz := study.procedure.reference_hz)):
        return full_rate_hz(study, capture_hz)
    rates_hz = even_rates_hz(study.display, capture_hz)
    return max((rate_hz for rate_hz in rates_hz if rate_hz <= most_hz * (1 + NTSC_TOLERANCE)), default=rates_hz[0])


def display_options(study: Study, capture_hz: float) -> dict[str, float]:
    """What the skipper is told, so that the display can show each frame that it sends at its own time."""
    if study.display.refresh == "fixed":
        return {"display_hz": study.display.max_hz}
    if (full_hz := full_rate_hz(study, capture_hz)) == rate_of_step_hz(capture_hz, 1):
        return {}
    # Each is rounded towards the side on which it still means the same frames.
    options = {"display_hz": math.ceil(1000 * full_hz) / 1000, "min_gap_ms": math.floor(1e6 / full_hz) / 1000}
    return {"display_hz": options["display_hz"]} if study.skipper.mode == "perceptual" else options
