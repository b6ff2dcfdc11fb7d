"""Find roughly where the LED switches, and where the screen's light changes."""

from dataclasses import dataclass

import numpy as np
from scipy import signal

from analysis.sensors.trace import Trace
from stimuli.luminance import Floats

_TYPICAL_NOISES, _LEAST_NOISES = 6, 4  # once most changes are clear, a weaker one is believed too
_SWITCH_SHARE = 0.45  # of a typical step: a sound card's droop stays below it
_CHANGE_SHARE = 0.35  # a codec can spread a change over three frames


@dataclass(frozen=True)
class Edges:
    """Roughly when the signal is halfway through a step, and whether it steps up (1) or down (-1)."""

    times_s: Floats
    signs: Floats


def find_switches(trace: Trace, span_s: float) -> Edges:
    """For a signal that rests for much of the time, so that its smaller steps are noise."""
    span = _samples(trace, span_s)
    steps = _steps(trace, span)
    return _edges(trace, steps, span, noise=_quiet_sd(steps), most=len(steps), share=_SWITCH_SHARE)


def find_changes(screen: Trace, span_s: float, *, noise_span_s: float, joined_s: float, expected: int) -> Edges:
    """Steps in one direction within `joined_s` of each other are one change, with the time of the first.

    A screen's light may be on a slope all the time. So its noise is how much the slope differs from one `noise_span_s`
    to the next, in the quietest quarter of the trace.
    """
    span, short = _samples(screen, span_s), _samples(screen, noise_span_s)
    slopes = _steps(screen, short)
    noise = _quiet_sd(slopes[short:] - slopes[:-short]) / np.sqrt(3)  # a slope's SD, in white noise
    found = _edges(screen, _steps(screen, span), span, noise=noise, most=expected, share=_CHANGE_SHARE)
    is_new = (np.diff(found.signs, prepend=0) != 0) | (np.diff(found.times_s, prepend=0) > joined_s)
    return Edges(found.times_s[is_new], found.signs[is_new])


def _quiet_sd(values: Floats) -> float:
    """The SD of normal noise, from the quarter of the values that are nearest to zero."""
    return float(np.quantile(abs(values), 0.25)) / 0.319


def _samples(trace: Trace, span_s: float) -> int:
    return max(1, min(round(span_s * trace.sample_hz), len(trace.light) // 8))


def _steps(trace: Trace, span: int) -> Floats:
    """Compare the means of `span` samples before and after each one. Unlike a level, that survives drift and droop."""
    sums = np.concatenate([[0], np.cumsum(trace.light - trace.light.mean())])
    return np.asarray((sums[2 * span :] - 2 * sums[span:-span] + sums[: -2 * span]) / span)


def _edges(trace: Trace, steps: Floats, span: int, *, noise: float, most: int, share: float) -> Edges:
    """The peaks that stand out from the noise, and reach a `share` of what is typical of the `most` highest."""
    noise = max(noise, 1e-6 * float(np.ptp(trace.light)), 1e-300)
    peaks = signal.find_peaks(abs(steps), height=_LEAST_NOISES * noise, distance=1.5 * span)[0]
    typical = _typical(abs(steps[peaks]), most) if len(peaks) else 0
    if typical < _TYPICAL_NOISES * noise:
        return Edges(np.empty(0), np.empty(0))
    found = []
    for sign in (1, -1):
        # Pixels and codecs may brighten much more slowly than they darken.
        least = share * max(_typical(np.maximum(sign * steps[peaks], 0), (most + 1) // 2), typical / 2)
        found.append(signal.find_peaks(sign * steps, height=least, prominence=least)[0])
    peaks = np.intersect1d(peaks, np.concatenate(found))
    return Edges((peaks + span - 0.5) / trace.sample_hz, np.sign(steps[peaks]))


def _typical(heights: Floats, most: int) -> float:
    heights = np.sort(heights)[-most:]
    return float(np.quantile(heights, 0.5, weights=heights**2 + 1e-300, method="inverted_cdf"))
