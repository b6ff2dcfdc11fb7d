"""Time the moment at which light began to rise, by a fit to the foot of the rise, even under a pulsed backlight."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import ndimage

from analysis.sensors.first_light import FirstLight
from analysis.sensors.trace import Trace
from stimuli.luminance import Floats

_SHORTEST_FRAME_S = 0.002  # of a 500 Hz display
_STARTS, _ZOOMS = 32, 3
_FITTED_SAMPLES = 160
_SHAPE_EVENTS = 10  # choosing the shape takes most of the time
_SHAPE_DOUBT = 0.025  # of the light: no real pixel follows one of the shapes more closely
_DARK_DOUBT = 0.002  # of the light: even without noise, the dark is no straight line
_PULSES_FITTED = 3  # the growth from pulse to pulse shows where in a dark gap the rise began
_PHASE_SHARE = 0.03  # how well a few periods of samples place a pulse
_SECOND_STEP_EVIDENCE = 12  # with less, errors in the learnt pulses pass for a step in one event in fifty
_USUAL_SHAPE_EVIDENCE = 3  # the first shape is the usual one, so another must be 20 times as likely
_HALVES_S = np.append(1e-7, np.geomspace(0.0002, 0.025, 6))  # from a logic analyser's edge to a very slow pixel
# How light rises with time, which is counted in units of the time that it takes to reach one half.
_SHAPES = (
    lambda time: 1 - np.exp(-0.693 * time),
    lambda time: 1 - (1 + 1.678 * time) * np.exp(-1.678 * time),
    lambda time: np.minimum(time / 2, 1),
    lambda time: np.sin(np.pi / 4 * np.minimum(time, 2)) ** 2,
)


def time_onsets(
    trace: Trace, lights: Sequence[FirstLight], lit_s: Floats, *, period_s: float | None, level_s: float
) -> Floats:
    """When each first light began. The screen is bright for `level_s` from each of the `lit_s`.

    If a rise begins between two pulses and is complete by the next, the middle of that gap is the best that can be
    said.
    """
    feet = [_Foot(trace, light, time_s, period_s, level_s) for light, time_s in zip(lights, lit_s, strict=True)]
    # The pixels are the same in every event, so a few events choose the shape for all.
    sample = feet[:: 1 + (len(feet) - 1) // _SHAPE_EVENTS]
    fits = [_best_half_s(sample, shape) for shape in range(len(_SHAPES))]
    shape = max(range(len(_SHAPES)), key=lambda shape: fits[shape][0] + _USUAL_SHAPE_EVIDENCE * (shape == 0))
    return np.array([foot.fit(shape, fits[shape][1])[0] for foot in feet])


def _best_half_s(feet: list["_Foot"], shape: int) -> tuple[float, float]:
    """The evidence for a shape at its best time to get halfway, and that time."""

    def tried(half_s: float) -> tuple[float, float]:
        return sum(foot.fit(shape, half_s)[1] for foot in feet), half_s

    best, ratio = max(map(tried, _HALVES_S)), _HALVES_S[-1] / _HALVES_S[-2]
    for _ in range(4):
        ratio **= 0.5
        best = max(best, tried(best[1] / ratio), tried(best[1] * ratio))
    return best


class _Foot:
    """The samples around one first light, less what they would have been in the dark."""

    def __init__(self, trace: Trace, first: FirstLight, lit_s: float, period_s: float | None, level_s: float) -> None:
        def between(start_s: float, end_s: float) -> tuple[Floats, Floats]:
            start, end = (round(time_s * trace.sample_hz) for time_s in (start_s, end_s))
            indices = np.arange(max(start, 0), min(max(end, 1) + 1, len(trace.light)))
            return indices / trace.sample_hz, trace.light[indices]

        # Light that took a wide mean to show is faint or slow, and needs more samples on both sides.
        # Under pulses a mean spans a whole period, however strong the light is.
        width_s = max(first.width_s - (period_s or 0), first.width_s / 4)
        reach_s = 2 * width_s + 2 / trace.sample_hz + (period_s or 0)
        self._first_s = first.seen_s - reach_s, first.seen_s + 1 / trace.sample_hz + (period_s or 0)
        ahead_s = min(max(4 * width_s + 0.008, _PULSES_FITTED * (period_s or 0)), lit_s + level_s - first.seen_s)
        times_s, light = between(self._first_s[0] - 3 * width_s - 0.004, first.seen_s + ahead_s)
        pulses, dark_doubts, lit_doubts = np.ones(len(light)), np.zeros(len(light)), np.zeros(len(light))
        if period_s:
            dark, dark_doubts = _continued(*between(self._first_s[0] - level_s, self._first_s[0]), times_s, period_s)
            lit, lit_doubts = _continued(*between(lit_s, lit_s + level_s), times_s, period_s)
            light, pulses = light - dark, lit - dark
        group = 1 + len(times_s) // _FITTED_SAMPLES
        self._times_s, light, pulses, dark_doubts, lit_doubts = (
            each[len(each) % group :].reshape(-1, group).mean(axis=1)
            for each in (times_s, light, pulses, dark_doubts, lit_doubts)
        )
        # The higher the light, the more a sample suffers from a wrong shape of the rise or of the pulses.
        before = light[: max(3, np.searchsorted(self._times_s, self._first_s[0]))]
        reached = np.maximum.accumulate(abs(light - before.mean()))
        doubts = reached * (_SHAPE_DOUBT + lit_doubts / (abs(pulses).max() + 1e-300)) + dark_doubts
        weights = 1 / np.hypot(max(before.std(), _DARK_DOUBT * reached[-1], 1e-100), doubts)
        self._pulses, self._second_s = (
            weights * pulses,
            (first.seen_s - (width_s + (period_s or 0)) / 2, self._times_s[-1]),
        )
        # A straight line is fitted along with the rise, so that drift does not pass for its beginning.
        self._lines = np.linalg.qr(weights[:, None] * np.vander(self._times_s - first.seen_s, 2))[0]
        self._light = weights * light - self._lines @ ((weights * light) @ self._lines)

    def fit(self, shape: int, half_s: float) -> tuple[float, float]:
        """The mean start under the likelihood, and the logarithm of the evidence for this shape.

        The next frame may add a second step before the first is complete.
        """

        def one_step(starts_s: Floats) -> Floats:
            return self._log_likelihood(np.maximum(self._steps(starts_s, shape, half_s) @ self._light, 0) ** 2)

        def two_steps(firsts_s: Floats, seconds_s: Floats) -> Floats:
            firsts, seconds = self._steps(firsts_s, shape, half_s), self._steps(seconds_s, shape, half_s)
            alone, overlaps = (firsts @ self._light)[:, None], firsts @ seconds.T
            added, apart = seconds @ self._light - overlaps * alone, np.maximum(1 - overlaps**2, 1e-9)
            do_both_rise = (alone * apart > overlaps * added) & (added > 0)
            is_allowed = do_both_rise & (seconds_s > firsts_s[:, None] + _SHORTEST_FRAME_S)
            return self._log_likelihood(np.where(is_allowed, alone**2 + added**2 / apart, 0)) - _SECOND_STEP_EVIDENCE

        one, two = _posterior(one_step, [self._first_s]), _posterior(two_steps, [self._first_s, self._second_s])
        return max(one, two, key=lambda found: found[1])

    def _log_likelihood(self, explained: Floats) -> Floats:
        total = self._light @ self._light + 1e-300
        return np.asarray(-len(self._light) / 2 * np.log(np.maximum(total - explained, 1e-9 * total)))

    def _steps(self, starts_s: Floats, shape: int, half_s: float) -> Floats:
        """A rise of unit length from each start, less its straight line."""
        steps = self._pulses * _SHAPES[shape](np.maximum(self._times_s - starts_s[:, None], 0) / half_s)
        steps -= steps @ self._lines @ self._lines.T
        return np.asarray(steps / (np.sqrt((steps**2).sum(axis=1, keepdims=True)) + 1e-150))


def _posterior(log_likelihood: Callable[..., Floats], ranges_s: list[tuple[float, float]]) -> tuple[float, float]:
    """The mean of the first start and the logarithm of the evidence, from a grid that closes in on the peak."""
    lows_s, highs_s = np.array(ranges_s).T
    volume = np.prod(abs(highs_s - lows_s) + 1e-9)
    for _ in range(_ZOOMS):
        steps_s = (highs_s - lows_s) / _STARTS
        grids_s = lows_s[:, None] + steps_s[:, None] * (np.arange(_STARTS) + 0.5)
        logs = log_likelihood(*grids_s)
        weights = np.exp(logs - logs.max())
        likely = np.argwhere(weights > 1e-4)
        first, end = np.maximum(likely.min(axis=0) - 1, 0), np.minimum(likely.max(axis=0) + 2, _STARTS)
        if (end - first).min() > _STARTS / 4:
            break
        lows_s, highs_s = lows_s + first * steps_s, lows_s + end * steps_s
    mean_s = np.average(grids_s[0], weights=weights.reshape(_STARTS, -1).sum(axis=1))
    return float(mean_s), float(logs.max() + np.log(weights.sum() * np.prod(abs(steps_s) + 1e-12) / volume))


def _continued(known_s: Floats, known: Floats, wanted_s: Floats, period_s: float) -> tuple[Floats, Floats]:
    """Steady light, with its pulses, carried on to other times, and how far that may be off."""
    order = np.argsort(known_s % period_s)
    smooth = ndimage.median_filter(known[order], 1 + 2 * int((known_s[-1] - known_s[0]) / period_s / 3), mode="wrap")
    shifts_s = _PHASE_SHARE * period_s * np.array([[-1], [0], [1]])
    shifted = np.interp(wanted_s + shifts_s, known_s[order], smooth, period=period_s)
    # A sample on the flank of a pulse may have caught all of it or none.
    return shifted[1], np.hypot(np.ptp(shifted, axis=0), np.std(known[order] - smooth))
