"""Find frame changes in a light sensor's trace, and compare their periods with the targets.

A change is timed at its steepest point, by a derivative-of-Gaussian filter. Unlike a level crossing, that holds for a
slow pixel that never reaches white, for an inverted sensor, and for a sound card's AC coupling.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import signal

from analysis.sensors.trace import Trace
from critfps import InputError
from experiment.display.check_plot import plot_period_errors
from experiment.display.timing import breaks_limits
from experiment.study.settings import TimingLimits
from stimuli.luminance import Floats

_SMOOTHING_SHARE_OF_PERIOD = 0.08  # the Gaussian's SD, small enough to keep the shortest frames apart
_MIN_SAMPLES_A_FRAME = 10
_MIN_CHANGES_A_BURST = 4  # fewer are a window opening or closing
# A burst ends at a pause that is long for its own rate, and longer than a stall.
_PAUSE_IN_PERIODS = 3.5
_MIN_PAUSE_S = 0.25
_MIN_SIGNAL_TO_NOISE = 8
_EDGE_SHARE = 0.4  # the weakest change, as a share of the typical slope
_RATE_TOLERANCE = 0.01
_FLICKER_REACH_S = 0.1  # a frame at 10 Hz
_FLICKER_SHARE = 0.5  # of the light's range


@dataclass(frozen=True, kw_only=True)
class Burst:
    """One run of alternating frames, as the sensor saw it."""

    target_hz: float
    rate_hz: float
    period_errors_ms: list[float]
    edge_bias_ms: float
    """How much later one direction of change is timed than the other. It is taken out of the errors."""
    mistimed: bool


def measure_bursts(trace: Trace, targets_hz: Sequence[float], limits: TimingLimits, origin: Path) -> list[Burst]:
    """One burst for each target, in their order."""
    _require_no_gap_in_flicker(trace, origin)
    if trace.sample_hz < _MIN_SAMPLES_A_FRAME * max(targets_hz):
        raise InputError(
            f"{origin} is sampled too slowly ({trace.sample_hz:.4g} Hz) for frames at {max(targets_hz):g} Hz. "
            f"Record at {_MIN_SAMPLES_A_FRAME * max(targets_hz):g} Hz or more. A rate of 8000 Hz works well."
        )
    smoothing_s = _SMOOTHING_SHARE_OF_PERIOD / max(targets_hz)
    times_s, widths_s = _find_frame_changes(trace, smoothing_s, origin)
    bursts: list[Burst] = []
    start = 0
    while start < len(times_s):
        target_hz = targets_hz[min(len(bursts), len(targets_hz) - 1)]
        pauses = np.flatnonzero(np.diff(times_s[start:]) > max(_PAUSE_IN_PERIODS / target_hz, _MIN_PAUSE_S))
        end = start + int(pauses[0]) + 1 if len(pauses) else len(times_s)
        if end - start >= _MIN_CHANGES_A_BURST:
            bursts.append(_judge_burst(times_s[start:end], float(np.median(widths_s[start:end])), target_hz, limits))
        start = end
    if len(bursts) != len(targets_hz):
        seen = ", ".join(f"{burst.rate_hz:.1f}" for burst in bursts[:12])
        raise InputError(
            f"{origin} holds {len(bursts)} bursts of flicker ({seen} Hz), but {len(targets_hz)} were expected. "
            "Shade the sensor from the room's light, and record the whole sequence. If you used other rates, "
            "give the target of each burst with --rate-hz, in the order in which they were shown."
        )
    return bursts


def _require_no_gap_in_flicker(trace: Trace, origin: Path) -> None:
    """A gap in the recording would pass for a mistimed frame. Between bursts, it does no harm."""
    flicker = _FLICKER_SHARE * np.ptp(trace.light)
    for start_s, end_s in trace.gaps_s:
        first, last = (round(at_s * trace.sample_hz) for at_s in (start_s - _FLICKER_REACH_S, end_s + _FLICKER_REACH_S))
        if np.ptp(trace.light[max(first, 0) : last]) > flicker:
            raise InputError(
                f"{origin} has no samples for {1000 * (end_s - start_s):.0f} ms at {start_s:.3f} s, while the light "
                "flickers. Record again without gaps."
            )


def _find_frame_changes(trace: Trace, smoothing_s: float, origin: Path) -> tuple[Floats, Floats]:
    """The time of each change of light, and how long it took."""
    sigma = max(1.0, smoothing_s * trace.sample_hz)
    offsets = np.arange(-round(4 * sigma), round(4 * sigma) + 1)
    kernel = -offsets * np.exp(-0.5 * (offsets / sigma) ** 2)
    slope = signal.oaconvolve(np.pad(trace.light - trace.light.mean(), offsets[-1], "edge"), kernel, "valid")
    # In white noise, the median step between samples is 1 / 1.05 SDs.
    noise = np.median(np.abs(np.diff(trace.light))) * 1.05 * np.linalg.norm(kernel)
    found = []
    for signed in (slope, -slope):
        peaks, properties = signal.find_peaks(signed, height=max(_MIN_SIGNAL_TO_NOISE * noise, signed.max() / 20))
        if len(peaks) < 2 or np.ptp(trace.light) == 0:
            raise InputError(f"{origin} shows no flicker above its noise. Put the sensor on the screen, and shade it.")
        heights = properties["peak_heights"]
        typical = np.quantile(heights, 0.5, weights=heights, method="inverted_cdf")
        peaks = signal.find_peaks(signed, height=_EDGE_SHARE * typical, prominence=_EDGE_SHARE * typical)[0]
        # Parabolic interpolation places each peak between the samples.
        before, at, after = signed[peaks - 1], signed[peaks], signed[peaks + 1]
        vertex = peaks + 0.5 * (before - after) / np.minimum(before - 2 * at + after, -1e-300)
        bases = (at, np.maximum(peaks - 20 * offsets[-1], 0), np.minimum(peaks + 20 * offsets[-1], len(signed) - 1))
        found.append(np.stack([vertex, signal.peak_widths(signed, peaks, prominence_data=bases)[0]]))
    changes = np.concatenate(found, axis=1) / trace.sample_hz
    times_s, widths_s = changes[:, changes[0].argsort()]
    return times_s, widths_s


def _judge_burst(times_s: Floats, change_width_s: float, target_hz: float, limits: TimingLimits) -> Burst:
    # The last change is the return to black, which an answer may have brought early.
    periods_ms = 1000 * np.diff(times_s[:-1] if len(times_s) > _MIN_CHANGES_A_BURST else times_s)
    bias_ms = float(np.median(periods_ms[::2]) - np.median(periods_ms[1::2])) / 2
    # Pixels brighten and darken at different speeds, but that cannot shift a change by more than it lasts.
    # A larger alternation is the display's own, as when a fixed one shows frames for two and three refreshes.
    bias_ms = bias_ms if abs(bias_ms) < 1000 * change_width_s / 2 else 0.0
    periods_ms -= bias_ms * (-1.0) ** np.arange(len(periods_ms))
    errors_ms = periods_ms - 1000 / target_hz
    rate_hz = float(1000 / periods_ms.mean())
    return Burst(
        target_hz=target_hz,
        rate_hz=rate_hz,
        period_errors_ms=errors_ms.round(4).tolist(),
        edge_bias_ms=bias_ms,
        mistimed=breaks_limits(np.abs(errors_ms), limits) or abs(rate_hz / target_hz - 1) > _RATE_TOLERANCE,
    )


def plot_bursts(trace: Trace, bursts: Sequence[Burst], limits: TimingLimits) -> Figure:
    figure = Figure(figsize=(9, 6), dpi=120, layout="constrained")
    light, periods = figure.subplots(2)
    stride = max(1, len(trace.light) // 50_000)
    light.plot(np.arange(len(trace.light))[::stride] / trace.sample_hz, trace.light[::stride], lw=0.4)
    light.set(
        xlabel="time (s)", ylabel="signal of the light sensor", title="Frame periods measured with a light sensor"
    )
    plot_period_errors(periods, [(burst.target_hz, burst.period_errors_ms, burst.mistimed) for burst in bursts], limits)
    return figure
