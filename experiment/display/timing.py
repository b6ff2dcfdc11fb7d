"""Judge a trial's timing from its flip log."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from experiment.display.pacing import Cadence, FlipLog
from experiment.study import TimingLimits
from experiment.trials import Timing

MIN_FRAMES = 3


def breaks_limits(errors_ms: NDArray[np.float64], limits: TimingLimits) -> bool:
    # One long stall is seen as a jerk, however small a share of a long trial it is.
    stalled = errors_ms.max() > max(limits.max_stall_ms, limits.tolerance_ms)
    return bool(stalled or np.mean(errors_ms > limits.tolerance_ms) > limits.max_mistimed_fraction)


def judge_timing(log: FlipLog, cadence: Cadence, limits: TimingLimits) -> Timing:
    """Uses flip returns: submissions are punctual even when the display then makes them wait."""
    onsets_s = np.array(log.returned_s[:: cadence.flips_per_frame]) - log.submitted_s[0]
    errors_ms = 1000 * np.abs(np.diff(onsets_s) - 1 / cadence.rate_hz)
    mistimed_fraction = float(np.mean(errors_ms > limits.tolerance_ms))
    mean_period_s = np.polyfit(np.arange(len(onsets_s)), onsets_s, 1)[0]

    def microseconds(times_s: Sequence[float]) -> list[int]:
        return [round(1e6 * (time_s - log.submitted_s[0])) for time_s in times_s]

    return Timing(
        achieved_rate_hz=round(float(1 / mean_period_s), 4),
        median_period_error_ms=round(float(np.median(errors_ms)), 4),
        max_period_error_ms=round(float(errors_ms.max()), 4),
        mistimed_fraction=round(mistimed_fraction, 4),
        mistimed=breaks_limits(errors_ms, limits),
        flips_per_frame=cadence.flips_per_frame,
        submitted_us=microseconds(log.submitted_s),
        returned_us=microseconds(log.returned_s),
    )
