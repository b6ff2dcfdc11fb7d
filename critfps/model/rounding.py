"""Rates that a camera can deliver evenly: its own, divided by a whole number."""

import math

from critfps.model.checks import positive

TIME_ROUNDING_S = 1e-6  # times that differ by less count as equal
_SAME_RATE_RATIO = 0.9988  # 59.94 Hz lies 0.1% below 60 Hz, and no viewer can tell them apart
_MAX_RATIO = 1e15  # an infinite ratio of rates could not be rounded


def whole_frames(base_hz: float, rate_hz: float) -> int:
    """The most periods of `base_hz` that fit in one period of `rate_hz`, and at least one."""
    return max(1, math.floor(min(base_hz / rate_hz, _MAX_RATIO) + 1e-9))  # 339 / (339 / 7) must be 7


def quantized_rate_hz(rate_hz: float, *, capture_hz: float) -> float:
    """Round a rate up to capture_hz / n. A rate above capture_hz gives capture_hz."""
    capture_hz = positive("capture_hz", capture_hz)
    return capture_hz / whole_frames(capture_hz, positive("rate_hz", rate_hz))


def display_base_hz(capture_hz: float, display_hz: float) -> float:
    """The rate that takes the camera's place in the rounding, where a fixed display is slower than the camera.

    A 119.88 Hz camera serves a 60 Hz display with every second frame, so the result is then 59.94 Hz.
    """
    nearest_hz = capture_hz / max(1, round(min(capture_hz / display_hz, _MAX_RATIO)))
    return nearest_hz if _SAME_RATE_RATIO < nearest_hz / display_hz <= 1 else min(capture_hz, display_hz)


def is_due(*, elapsed_s: float, step_s: float, rate_hz: float, capture_hz: float) -> bool:
    """Whether waiting for the next frame, expected after another `step_s`, would fall below `rate_hz`."""
    allowed_frames = whole_frames(capture_hz, rate_hz)
    next_gap_frames = elapsed_s * capture_hz + max(1.0, step_s * capture_hz)
    # Half a frame of slack keeps jitter in the timestamps from changing the cadence.
    return allowed_frames == 1 or next_gap_frames > allowed_frames + 0.5
