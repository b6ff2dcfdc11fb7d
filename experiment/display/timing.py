"""Judge a showing's timing from its flip log."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from experiment.display.pacing import Cadence, FlipLog
from experiment.study.settings import TimingLimits
from experiment.trials import Timing

_LOOK_AHEAD_FLIPS = 4  # a lag that lasts this long is a missed refresh, and not a late timestamp
_PHASE_GAIN = 0.1  # of the phase-locked loop that follows the display's refreshes
# Twice the noise's SD is allowed for, but no more than this many tolerances: noisier timestamps prove nothing.
_NOISE_SDS = 2
_MAX_ALLOWANCE = 1.5


@dataclass(frozen=True, kw_only=True)
class FlipTraits:
    """What the display check has learned about how to pace and judge flips."""

    refresh_verified: bool = False
    grid_s: float | None = None
    """The measured refresh period, unless variable refresh is at work."""
    period_noise_ms: float = 0
    """The SD of periods between flip returns while the light is known to be even."""
    queued: bool = False


def _is_stall(error_ms: float, limits: TimingLimits) -> bool:
    """One long stall is seen as a jerk, however small a share of a long trial it is."""
    return error_ms > max(limits.max_stall_ms, limits.tolerance_ms)


def breaks_limits(errors_ms: NDArray[np.float64], limits: TimingLimits) -> bool:
    stalled = _is_stall(errors_ms.max(), limits)
    return bool(stalled or np.mean(errors_ms > limits.tolerance_ms) > limits.max_mistimed_fraction)


def refreshes_missed(times_s: Sequence[float], refresh_s: float) -> NDArray[np.int64]:
    """For flips that should come one a refresh: how many refreshes were missed before each.

    A late timestamp is followed by a punctual one, but after a missed refresh every later flip is late.
    """
    lags = (np.asarray(times_s) - times_s[0]) / refresh_s - np.arange(len(times_s))
    lasting = sliding_window_view(np.pad(lags, (0, _LOOK_AHEAD_FLIPS), "edge"), _LOOK_AHEAD_FLIPS + 1).min(axis=1)
    missed, phase = [], lasting[0]
    for lag in lasting.tolist():
        missed.append(round(lag - phase))
        phase += _PHASE_GAIN * (lag - phase - missed[-1])  # `refresh_s` is not exact, so the grid drifts
    return np.array(missed, np.int64)


def judge_timing(log: FlipLog, cadence: Cadence, limits: TimingLimits, traits: FlipTraits) -> Timing:
    """Compare each frame's period with the plan's, by the driver's times or else by the returns of the flips.

    The times of submission cannot judge alone: they are punctual even when the display then makes the flips wait.
    """
    shown_s = log.driver_times_s
    times_s, starts, plan = shown_s or log.returned_s, log.frame_starts, cadence.plan
    due_s = np.array([*map(plan.due_s, range(len(starts)))])

    def period_errors_ms(stamps_s: Sequence[float]) -> NDArray[np.float64]:
        return np.asarray(1000 * np.abs(np.diff(np.take(stamps_s, starts)) - np.diff(due_s)))

    def microseconds(stamps_s: Sequence[float]) -> list[int]:
        return [round(1e6 * (time_s - log.submitted_s[0])) for time_s in stamps_s]

    errors_ms = judged_ms = period_errors_ms(times_s)
    missed, allowance_ms = None, 0.0
    if cadence.is_vsync_paced and traits.grid_s:  # the light can only be wrong by whole refreshes
        missed_by_frame = np.abs(np.diff(refreshes_missed(times_s, traits.grid_s)[starts]))
        errors_ms = judged_ms = 1000 * traits.grid_s * missed_by_frame
        missed = int(missed_by_frame.sum())
    elif shown_s is None and traits.period_noise_ms:
        allowance_ms = min(_NOISE_SDS * traits.period_noise_ms, _MAX_ALLOWANCE * limits.tolerance_ms)
        # A submission is timed without that noise, and a late one always makes the light late.
        judged_ms = np.maximum(
            errors_ms - allowance_ms, 0 if cadence.is_vsync_paced else period_errors_ms(log.submitted_s)
        )
    onsets_s = np.take(times_s, starts) - log.submitted_s[0] - (due_s - np.arange(len(starts)) / plan.rate_hz)
    flip_counts = set(np.diff(starts).tolist())
    return Timing(
        achieved_rate_hz=round(float(1 / np.polyfit(np.arange(len(onsets_s)), onsets_s, 1)[0]), 4),
        median_period_error_ms=round(float(np.median(errors_ms)), 4),
        max_period_error_ms=round(float(errors_ms.max()), 4),
        mistimed_fraction=round(float(np.mean(judged_ms > limits.tolerance_ms)), 4),
        mistimed=breaks_limits(judged_ms, limits),
        flips_per_frame=flip_counts.pop() if len(flip_counts) == 1 else None,
        submitted_us=microseconds(log.submitted_s),
        returned_us=microseconds(log.returned_s),
        clock="driver" if shown_s else "queued" if traits.queued else "software",
        shown_us=microseconds(shown_s) if shown_s else None,
        missed_refreshes=missed,
        noise_allowance_ms=round(allowance_ms, 4),
        due_us=None if plan.is_even else [round(1e6 * each) for each in due_s.tolist()],
        frame_starts=None if plan.is_even else starts,
    )


def judge_passes(logs: Sequence[FlipLog], cadence: Cadence, limits: TimingLimits, traits: FlipTraits) -> Timing:
    """A clip's passes count as one showing. It has the first one's timestamps, or if mistimed the worst one's."""
    timings = [judge_timing(log, cadence, limits, traits) for log in logs]
    if len(timings) == 1:
        return timings[0]
    fraction = np.average([each.mistimed_fraction for each in timings], weights=[log.whole_frames - 1 for log in logs])
    worst = max(timings, key=lambda each: (each.mistimed, each.max_period_error_ms))
    is_too_bad = fraction > limits.max_mistimed_fraction or _is_stall(worst.max_period_error_ms, limits)
    mistimed = bool(worst.mistimed and is_too_bad)
    return replace(
        worst if mistimed else timings[0],
        mistimed=mistimed,
        mistimed_fraction=round(float(fraction), 4),
        max_period_error_ms=max(each.max_period_error_ms for each in timings),
    )
