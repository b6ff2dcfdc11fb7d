"""Estimate when each rise of light began, by a Bayesian change-point fit to the samples around its first light.

The model is a straight baseline plus one or two step responses of the pixels, multiplied by the backlight's pulses. The
amplitudes come from weighted least squares, and the onset is the posterior mean over a grid. The shape and the speed of
the step response are those with the most evidence (marginal likelihood) in a few of the events.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from analysis.sensors.first_light import FirstLight
from analysis.sensors.trace import Trace
from stimuli.luminance import Floats

StepResponse = Callable[[Floats], Floats]
"""How light rises from 0 to 1. Time is in units of the half-rise time, which it takes to reach one half."""

_STEP_RESPONSES: tuple[StepResponse, ...] = (
    lambda time: 1 - np.exp(-0.693 * time),  # first order
    lambda time: 1 - (1 + 1.678 * time) * np.exp(-1.678 * time),  # second order, critically damped
    lambda time: np.minimum(time / 2, 1),  # a ramp
    lambda time: np.sin(np.pi / 4 * np.minimum(time, 2)) ** 2,  # a raised cosine
)
_HALF_RISES_S = np.append(1e-7, np.geomspace(0.0002, 0.025, 6))  # from a logic analyser's edge to a very slow pixel
_HALF_RISE_BISECTIONS = 4
_SELECTION_EVENTS = 10  # choosing the step response takes most of the time
_FIRST_ORDER_LOG_PRIOR = 3  # it is the usual response, so another must be 20 times as likely
_SECOND_STEP_LOG_PENALTY = 12  # with less, errors in the learnt pulses pass for a step in one event in fifty
_SHORTEST_FRAME_S = 0.002  # of a 500 Hz display

_GRID_POINTS = 32
_GRID_REFINEMENTS = 3
_MAX_FITTED_SAMPLES = 160  # more are averaged in groups
_FITTED_PULSES = 3  # the growth from pulse to pulse shows where in a dark gap the rise began
# Errors of the model, as shares of the light.
_RESPONSE_ERROR = 0.025  # no real pixel follows one of the step responses more closely
_BASELINE_ERROR = 0.002  # even without noise, the dark is no straight line
_PHASE_ERROR = 0.03  # of a period: how well a few periods of samples place a pulse


class _Onset(NamedTuple):
    time_s: float
    log_evidence: float


def fit_onsets_s(
    trace: Trace, lights: Sequence[FirstLight], settled_s: Floats, *, period_s: float | None, plateau_s: float
) -> Floats:
    """When each first light began. The screen is steadily bright for `plateau_s` from each of the `settled_s`.

    A rise that begins between two pulses and is complete by the next is placed in the middle of that gap.
    """
    models = [
        _OnsetModel(trace, light, time_s, period_s, plateau_s) for light, time_s in zip(lights, settled_s, strict=True)
    ]
    # The pixels are the same in every event, so a few events choose the step response for all.
    sample = models[:: 1 + (len(models) - 1) // _SELECTION_EVENTS]
    log_evidences, half_rises_s = np.array([_best_half_rise(sample, response) for response in _STEP_RESPONSES]).T
    log_evidences[0] += _FIRST_ORDER_LOG_PRIOR
    best = int(log_evidences.argmax())
    return np.array([model.fit(_STEP_RESPONSES[best], half_rises_s[best]).time_s for model in models])


def _best_half_rise(models: list["_OnsetModel"], response: StepResponse) -> tuple[float, float]:
    """The log evidence for a step response at its best half-rise time, and that time in seconds."""

    def scored(half_rise_s: float) -> tuple[float, float]:
        return sum(model.fit(response, half_rise_s).log_evidence for model in models), half_rise_s

    best, ratio = max(map(scored, _HALF_RISES_S)), _HALF_RISES_S[-1] / _HALF_RISES_S[-2]
    for _ in range(_HALF_RISE_BISECTIONS):
        ratio **= 0.5
        best = max(best, scored(best[1] / ratio), scored(best[1] * ratio))
    return best


class _Excerpt(NamedTuple):
    """The samples around one first light."""

    times_s: Floats
    light: Floats
    """Less the pulses of the dark screen."""
    pulses: Floats
    """What a full rise would add at each time. It is constant under a steady backlight."""
    dark_errors: Floats
    pulse_errors: Floats

    def binned(self) -> "_Excerpt":
        group = 1 + len(self.times_s) // _MAX_FITTED_SAMPLES
        return _Excerpt(*(each[len(each) % group :].reshape(-1, group).mean(axis=1) for each in self))

    def weights(self, dark_until_s: float) -> Floats:
        """One over each sample's SD. The higher the light, the more it suffers from a wrong response or pulse."""
        dark = self.light[: max(3, np.searchsorted(self.times_s, dark_until_s))]
        risen = np.maximum.accumulate(abs(self.light - dark.mean()))
        errors = risen * (_RESPONSE_ERROR + self.pulse_errors / (abs(self.pulses).max() + 1e-300)) + self.dark_errors
        return np.asarray(1 / np.hypot(max(dark.std(), _BASELINE_ERROR * risen[-1], 1e-100), errors))


class _OnsetModel:
    """The fit of one event."""

    def __init__(
        self, trace: Trace, first: FirstLight, settled_s: float, period_s: float | None, plateau_s: float
    ) -> None:
        detected_s, pulse_s = first.detected_s, period_s or 0
        # Light that took a wide mean to show is faint or slow, and needs more samples on both sides.
        # Under pulses a mean spans a whole period, however strong the light is.
        scale_s = max(first.scale_s - pulse_s, first.scale_s / 4)
        earliest_s = detected_s - (2 * scale_s + 2 / trace.sample_hz + pulse_s)
        ahead_s = min(max(4 * scale_s + 0.008, _FITTED_PULSES * pulse_s), settled_s + plateau_s - detected_s)
        times_s, light = _between(trace, earliest_s - 3 * scale_s - 0.004, detected_s + ahead_s)
        if period_s:
            dark, dark_errors = _folded(*_between(trace, earliest_s - plateau_s, earliest_s), times_s, period_s)
            lit, lit_errors = _folded(*_between(trace, settled_s, settled_s + plateau_s), times_s, period_s)
            excerpt = _Excerpt(times_s, light - dark, lit - dark, dark_errors, lit_errors).binned()
        else:
            excerpt = _Excerpt(times_s, light, np.ones(len(light)), np.zeros(len(light)), np.zeros(len(light))).binned()

        self._times_s = excerpt.times_s
        self._first_step_range_s = earliest_s, detected_s + 1 / trace.sample_hz + pulse_s
        self._second_step_range_s = detected_s - (scale_s + pulse_s) / 2, excerpt.times_s[-1]
        weights = excerpt.weights(dark_until_s=earliest_s)
        self._pulses = weights * excerpt.pulses
        # The baseline is projected out of the light and of every step, so that drift does not pass for the onset.
        self._baseline = np.linalg.qr(weights[:, None] * np.vander(excerpt.times_s - detected_s, 2))[0]
        self._light = weights * excerpt.light - self._baseline @ ((weights * excerpt.light) @ self._baseline)

    def fit(self, response: StepResponse, half_rise_s: float) -> _Onset:
        """The better of one step and two. The next frame may add a second step before the first is complete."""

        def steps(starts_s: Floats) -> Floats:
            """A regressor of unit norm for each start."""
            rises = self._pulses * response(np.maximum(self._times_s - starts_s[:, None], 0) / half_rise_s)
            rises -= rises @ self._baseline @ self._baseline.T
            return np.asarray(rises / (np.sqrt((rises**2).sum(axis=1, keepdims=True)) + 1e-150))

        def one_step(starts_s: Floats) -> Floats:
            return self._log_likelihood(np.maximum(steps(starts_s) @ self._light, 0) ** 2)

        def two_steps(firsts_s: Floats, seconds_s: Floats) -> Floats:
            # Gram-Schmidt: the second step explains only what is orthogonal to the first.
            firsts, seconds = steps(firsts_s), steps(seconds_s)
            alone, overlaps = (firsts @ self._light)[:, None], firsts @ seconds.T
            added, orthogonal = seconds @ self._light - overlaps * alone, np.maximum(1 - overlaps**2, 1e-9)
            do_both_rise = (alone * orthogonal > overlaps * added) & (added > 0)
            is_allowed = do_both_rise & (seconds_s > firsts_s[:, None] + _SHORTEST_FRAME_S)
            explained = np.where(is_allowed, alone**2 + added**2 / orthogonal, 0)
            return self._log_likelihood(explained) - _SECOND_STEP_LOG_PENALTY

        one = _grid_posterior(one_step, [self._first_step_range_s])
        two = _grid_posterior(two_steps, [self._first_step_range_s, self._second_step_range_s])
        return max(one, two, key=lambda onset: onset.log_evidence)

    def _log_likelihood(self, explained: Floats) -> Floats:
        """For normal noise of unknown variance, given the sum of squares that the steps explain."""
        total = self._light @ self._light + 1e-300
        return np.asarray(-len(self._light) / 2 * np.log(np.maximum(total - explained, 1e-9 * total)))


def _grid_posterior(log_likelihood: Callable[..., Floats], ranges_s: list[tuple[float, float]]) -> _Onset:
    """The posterior mean of the first step's start, under flat priors, on a grid that closes in on the peak."""
    lows_s, highs_s = np.array(ranges_s).T
    prior_volume = np.prod(abs(highs_s - lows_s) + 1e-9)
    for _ in range(_GRID_REFINEMENTS):
        steps_s = (highs_s - lows_s) / _GRID_POINTS
        grids_s = lows_s[:, None] + steps_s[:, None] * (np.arange(_GRID_POINTS) + 0.5)
        logs = log_likelihood(*grids_s)
        weights = np.exp(logs - logs.max())
        likely = np.argwhere(weights > 1e-4)
        first, end = np.maximum(likely.min(axis=0) - 1, 0), np.minimum(likely.max(axis=0) + 2, _GRID_POINTS)
        if (end - first).min() > _GRID_POINTS / 4:  # the peak is resolved
            break
        lows_s, highs_s = lows_s + first * steps_s, lows_s + end * steps_s
    mean_s = np.average(grids_s[0], weights=weights.reshape(_GRID_POINTS, -1).sum(axis=1))
    log_evidence = logs.max() + np.log(weights.sum() * np.prod(abs(steps_s) + 1e-12) / prior_volume)
    return _Onset(float(mean_s), float(log_evidence))


def _between(trace: Trace, start_s: float, end_s: float) -> tuple[Floats, Floats]:
    """The times and the light of the samples."""
    start, end = (round(time_s * trace.sample_hz) for time_s in (start_s, end_s))
    indices = np.arange(max(start, 0), min(max(end, 1) + 1, len(trace.light)))
    return indices / trace.sample_hz, trace.light[indices]


def _folded(known_s: Floats, known: Floats, wanted_s: Floats, period_s: float) -> tuple[Floats, Floats]:
    """Predict steady, pulsed light at other times by phase folding. Return the prediction and its error."""
    order = np.argsort(known_s % period_s)
    smooth = ndimage.median_filter(known[order], 1 + 2 * int((known_s[-1] - known_s[0]) / period_s / 3), mode="wrap")
    shifts_s = _PHASE_ERROR * period_s * np.array([[-1], [0], [1]])
    shifted = np.interp(wanted_s + shifts_s, known_s[order], smooth, period=period_s)
    # A sample on the flank of a pulse may have caught all of it or none.
    return shifted[1], np.hypot(np.ptp(shifted, axis=0), np.std(known[order] - smooth))
