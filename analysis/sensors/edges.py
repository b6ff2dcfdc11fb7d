"""Step detection with a difference-of-boxes filter: roughly where the LED switches and the screen's light changes.

The filter subtracts the mean before each sample from the mean after it. Unlike a level threshold, that is unaffected by
drift and by a sound card's AC coupling.
"""

from dataclasses import dataclass

import numpy as np
from scipy import signal

from analysis.sensors.trace import Trace
from stimuli.luminance import Floats

_MIN_TYPICAL_SNR = 6  # with a weaker typical step, the trace has no edges
_MIN_SNR = 4  # if the typical step is clear, one this weak counts too
# The smallest edge, as a share of the typical one.
_SWITCH_SHARE = 0.45  # the droop of AC coupling stays below it
_CHANGE_SHARE = 0.35  # a codec can spread a change over three frames
_NORMAL_ABS_QUARTILE = 0.319  # a quarter of normal values lie within this many SDs of zero


@dataclass(frozen=True)
class Edges:
    """Roughly when the signal is halfway through each step, and whether it steps up (1) or down (-1)."""

    times_s: Floats
    signs: Floats


def find_switches(trace: Trace, span_s: float) -> Edges:
    """The edges of a signal that is steady for much of the time, so that the filter's small outputs are noise."""
    span = _span_in_samples(trace, span_s)
    steps = _difference_of_boxes(trace, span)
    return _pick_edges(trace, steps, span, noise=_quiet_sd(steps), expected=len(steps), share=_SWITCH_SHARE)


def find_changes(screen: Trace, span_s: float, *, noise_span_s: float, merge_s: float, expected: int) -> Edges:
    """The edges of the screen's light. Steps in one direction within `merge_s` are one change, timed by the first.

    The light may be on a slope all the time. So the noise is taken from how the slope differs between one
    `noise_span_s` and the next.
    """
    span, noise_span = _span_in_samples(screen, span_s), _span_in_samples(screen, noise_span_s)
    slopes = _difference_of_boxes(screen, noise_span)
    noise = _quiet_sd(slopes[noise_span:] - slopes[:-noise_span]) / np.sqrt(3)  # a slope's SD, in white noise
    steps = _difference_of_boxes(screen, span)
    found = _pick_edges(screen, steps, span, noise=noise, expected=expected, share=_CHANGE_SHARE)
    is_new = (np.diff(found.signs, prepend=0) != 0) | (np.diff(found.times_s, prepend=0) > merge_s)
    return Edges(found.times_s[is_new], found.signs[is_new])


def _quiet_sd(values: Floats) -> float:
    """The SD of normal noise, from the quarter of the values that are nearest to zero."""
    return float(np.quantile(abs(values), 0.25)) / _NORMAL_ABS_QUARTILE


def _span_in_samples(trace: Trace, span_s: float) -> int:
    return max(1, min(round(span_s * trace.sample_hz), len(trace.light) // 8))


def _difference_of_boxes(trace: Trace, span: int) -> Floats:
    sums = np.concatenate([[0], np.cumsum(trace.light - trace.light.mean())])
    return np.asarray((sums[2 * span :] - 2 * sums[span:-span] + sums[: -2 * span]) / span)


def _pick_edges(trace: Trace, steps: Floats, span: int, *, noise: float, expected: int, share: float) -> Edges:
    """The filter's peaks that stand out from the noise, and reach a `share` of the typical height."""
    noise = max(noise, 1e-6 * float(np.ptp(trace.light)), 1e-300)
    peaks = signal.find_peaks(abs(steps), height=_MIN_SNR * noise, distance=1.5 * span)[0]
    typical = _typical_height(abs(steps[peaks]), expected) if len(peaks) else 0
    if typical < _MIN_TYPICAL_SNR * noise:
        return Edges(np.empty(0), np.empty(0))
    high_enough = []
    for sign in (1, -1):  # each has its own threshold, as pixels and codecs may brighten more slowly than they darken
        typical_of_sign = _typical_height(np.maximum(sign * steps[peaks], 0), (expected + 1) // 2)
        threshold = share * max(typical_of_sign, typical / 2)
        high_enough.append(signal.find_peaks(sign * steps, height=threshold, prominence=threshold)[0])
    peaks = np.intersect1d(peaks, np.concatenate(high_enough))
    return Edges((peaks + span - 0.5) / trace.sample_hz, np.sign(steps[peaks]))


def _typical_height(heights: Floats, count: int) -> float:
    """The median of the `count` highest, weighted by energy so that many peaks of noise do not lower it."""
    heights = np.sort(heights)[-count:]
    return float(np.quantile(heights, 0.5, weights=heights**2 + 1e-300, method="inverted_cdf"))
