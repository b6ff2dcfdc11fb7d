"""Find where light switches between two levels, and time the start of each switch, even under a pulsed backlight."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal

from analysis.sensors.trace import Trace
from analysis.stats.cube import Floats

_MIN_SIGNAL_TO_NOISE = 6
_EDGE_SHARE = 0.45
_STARTS = 81
_FITTED_SAMPLES = 240
_USUAL_SHAPE_EVIDENCE = 3  # the first shape is the usual one, so another must be 20 times as likely
# How light rises with time, which is counted in units of the time that it takes to reach one half.
_SHAPES = (
    lambda time: 1 - 0.5**time,
    lambda time: 1 - (1 + 1.678 * time) * np.exp(-1.678 * time),
    lambda time: np.minimum(time / 2, 1),
    lambda time: np.sin(np.pi / 4 * np.minimum(time, 2)) ** 2,
)


@dataclass(frozen=True)
class Edges:
    """Roughly when the signal steps, and whether it steps up (1) or down (-1)."""

    times_s: Floats
    signs: Floats


def find_edges(trace: Trace, span_s: float) -> Edges:
    """Compare the means of `span_s` before and after each sample. Unlike a level, that survives drift and droop."""
    span = max(1, min(round(span_s * trace.sample_hz), len(trace.light) // 8))
    sums = np.concatenate([[0], np.cumsum(trace.light - trace.light.mean())])
    steps = (sums[2 * span :] - 2 * sums[span:-span] + sums[: -2 * span]) / span
    noise = max(1.48 * float(np.median(abs(steps))), 1e-6 * float(np.ptp(trace.light)), 1e-300)
    peaks = signal.find_peaks(abs(steps), height=_MIN_SIGNAL_TO_NOISE * noise, distance=1.5 * span)[0]
    if len(peaks):
        heights = abs(steps[peaks])
        typical = np.quantile(heights, 0.5, weights=heights**2, method="inverted_cdf")
        least = _EDGE_SHARE * typical
        both = [signal.find_peaks(sign * steps, height=least, prominence=least)[0] for sign in (1, -1)]
        peaks = np.intersect1d(peaks, np.concatenate(both))
    return Edges((peaks + span - 0.5) / trace.sample_hz, np.sign(steps[peaks]))


def time_switches(
    trace: Trace, rough_s: Floats, *, period_s: float | None, span_s: float, steady_s: float
) -> tuple[Floats, float]:
    """When each switch begins, and how long they all take to get halfway. NaN where the trace ends too near.

    The light is steady for `steady_s` before and after each of the `rough_s`, which `find_edges` gave for `span_s`.
    Each switch is fitted as a passage from the light before it to the light after it, both with their pulses. If it
    begins between two pulses and is complete by the next, the middle of that gap is the best that can be said.
    """
    reach_s = min(0.7 * steady_s, 1.5 * span_s + 2 * _rise_s(trace, rough_s, period_s, steady_s))
    level_s = max(min(0.9 * steady_s - reach_s, 0.03 + 2 * (period_s or 0)), 1.1 * (period_s or 0), 2 / trace.sample_hz)
    has_room = (rough_s > reach_s + level_s) & (rough_s < (len(trace.light) - 1) / trace.sample_hz - reach_s - level_s)
    passages = [_Passage(trace, time_s, period_s, reach_s, level_s) for time_s in rough_s[has_room]]
    starts_s = np.full(len(rough_s), np.nan)
    if not passages:
        return starts_s, np.nan
    # The pixels are the same in every event, so a few events choose the shape for all.
    sample = passages[:: 1 + len(passages) // 24]
    fits = [_best_half_s(sample, shape, 0.1 / trace.sample_hz, reach_s / 2) for shape in range(len(_SHAPES))]
    shape = max(range(len(_SHAPES)), key=lambda shape: fits[shape][0] + _USUAL_SHAPE_EVIDENCE * (shape == 0))
    half_s = fits[shape][1]
    starts_s[has_room] = [each.fit(shape, half_s)[0] for each in passages]
    return starts_s, half_s


def _best_half_s(passages: list["_Passage"], shape: int, low_s: float, high_s: float) -> tuple[float, float]:
    """The evidence for a shape at its best time to get halfway, and that time."""
    for _ in range(4):
        halves_s = np.geomspace(low_s, high_s, 7)
        evidence, half_s = max((sum(each.fit(shape, half_s)[1] for each in passages), half_s) for half_s in halves_s)
        low_s, high_s = half_s * halves_s[0] / halves_s[1], half_s * halves_s[1] / halves_s[0]
    return evidence, float(half_s)


def _rise_s(trace: Trace, rough_s: Floats, period_s: float | None, steady_s: float) -> float:
    """How long the mean switch takes from 20 to 80%."""
    half = round(min(0.8 * steady_s, 0.1) * trace.sample_hz)
    middles = [
        index for index in np.rint(rough_s * trace.sample_hz).astype(int) if half <= index < len(trace.light) - half
    ]
    if not middles or not half:
        return 0.0
    mean = np.mean([trace.light[index - half : index + half] for index in middles], axis=0)
    mean = abs(
        ndimage.uniform_filter1d(mean, max(1, round((period_s or 0) * trace.sample_hz))) - mean[: half // 2 + 1].mean()
    )
    return float((mean >= 0.8 * mean.max()).argmax() - (mean >= 0.2 * mean.max()).argmax()) / trace.sample_hz


class _Passage:
    """The samples around one switch, with what they would be if it had not begun, and if it were over."""

    def __init__(self, trace: Trace, time_s: float, period_s: float | None, reach_s: float, level_s: float) -> None:
        def between(start_s: float, end_s: float) -> tuple[Floats, Floats]:
            indices = np.arange(int((time_s + start_s) * trace.sample_hz), int((time_s + end_s) * trace.sample_hz) + 1)
            return indices / trace.sample_hz, trace.light[indices]

        times_s, light = between(-reach_s, reach_s)
        before = _continued(*between(-reach_s - level_s, -reach_s), times_s, period_s)
        after = _continued(*between(reach_s, reach_s + level_s), times_s, period_s)
        group = 1 + len(times_s) // _FITTED_SAMPLES
        self._times_s, self._change, self._full_change = (
            each[: len(each) // group * group].reshape(-1, group).mean(axis=1)
            for each in (times_s, light - before, after - before)
        )
        self._size = self._full_change @ self._full_change
        # A straight line is fitted along with the switch, so that drift does not pass for its beginning.
        self._lines = np.linalg.qr(np.vander(self._times_s - time_s, 2))[0]
        self._change -= self._lines @ (self._change @ self._lines)

    def fit(self, shape: int, half_s: float) -> tuple[float, float]:
        """The mean start under the likelihood, and the logarithm of the evidence for this shape."""
        low_s, high_s = self._times_s[0], self._times_s[-1]
        for _ in range(2):
            starts_s = np.linspace(low_s, high_s, _STARTS)
            elapsed = np.maximum(self._times_s - starts_s[:, None], 0) / half_s
            models = self._full_change * _SHAPES[shape](elapsed)
            models -= models @ self._lines @ self._lines.T
            explained = (models @ self._change) ** 2 / ((models**2).sum(axis=1) + 1e-12 * self._size + 1e-300)
            errors = self._change @ self._change * (1 + 1e-6) - explained + 1e-300
            weights = (errors.min() / errors) ** (len(self._times_s) / 2)
            likely_s, step_s = starts_s[weights > 1e-4], starts_s[1] - starts_s[0]
            low_s, high_s = likely_s[0] - step_s, likely_s[-1] + step_s
        evidence = np.log(weights.sum() * step_s) - len(self._times_s) / 2 * np.log(errors.min())
        return float(np.average(starts_s, weights=weights)), float(evidence)


def _continued(known_s: Floats, known: Floats, wanted_s: Floats, period_s: float | None) -> Floats:
    """Steady light, with its pulses, carried on to other times."""
    if period_s is None:
        return np.full(len(wanted_s), known.mean())
    order = np.argsort(known_s % period_s)
    smooth = ndimage.median_filter(known[order], 1 + 2 * int((known_s[-1] - known_s[0]) / period_s / 3), mode="wrap")
    return np.interp(wanted_s, known_s[order], smooth, period=period_s)
