"""Find the first light of each change that stands out from the dark before it.

A camera whose exposure caught only the end of the LED's light sends a grey frame before the bright one, and that frame
may be very faint. The dark is not still either: pixels go on fading, automatic gain raises it frame by frame, and a
codec makes it twitch. So a rise counts only if it is larger than anything that the dark does by itself.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from analysis.sensors.disturbances import robust_sd
from analysis.sensors.trace import Trace
from stimuli.luminance import Floats

_WIDTHS_S = (0.0005, 0.001, 0.002, 0.004, 0.008, 0.016)  # a short mean finds a step soon, a long one a faint step
_LASTING_S = 0.002  # light that is gone again by then is a spike of interference
_STAYING_S = 0.008  # a mean over this is quiet enough to tell whether the light went again
_LEAK_S = 0.001  # the LED's own edge is over by then
_FRAME_S = 0.06  # a 24 Hz camera's frame can stay for 50 ms, and the pixels take a while to show the next
_DARK_S = 0.5
_VISIBLE_NOISES = 4  # in SDs of one sample: fainter light is not seen to stand out, and does not count
_NOISES = 5  # in SDs of a mean: each event gives noise hundreds of tries
_MARGIN = 2  # over the event's own dark, and over that of all the events
_USUAL_QUANTILE = 0.95  # one disturbed event must not blind the others
_SURE_SHARE = 0.15  # of the full change: the dark never steps so far
_LEAST_SHARE = 1e-4  # for a trace without noise
_COARSEST_SHARE = 0.025  # a recorder with coarser steps is taken to have no noise
_ENOUGH_EVENTS = 10  # to know the spread of the delays
_BATCH = 100  # events at a time, which bounds the memory


@dataclass(frozen=True)
class FirstLight:
    """When a rise had become certain, and the width of the mean that showed it. The rise began a little earlier."""

    seen_s: float
    width_s: float


class Brightenings(NamedTuple):
    """For each event: when the screen went dark before it, when the LED turned on, and the middle of the rise."""

    dark_s: Floats
    led_s: Floats
    middle_s: Floats


def find_first_lights(
    trace: Trace, events: Brightenings, *, period_s: float | None, span_s: float, quantum: float
) -> tuple[list[FirstLight], float]:
    """Each event's first light, and the share of the full change below which a first step would be overlooked.

    The light must rise in `trace`, within `span_s` of each middle. `quantum` is the recorder's smallest step.
    """
    means = _Means(trace)
    full = float(np.median(means(events.middle_s + span_s, span_s) - means(events.middle_s, span_s)))
    least = max(_LEAST_SHARE * full, min(1.2 * quantum, _COARSEST_SHARE * full))
    duty = _duty(trace, events.middle_s[:_BATCH] + span_s, period_s) if period_s else 1
    # The LED turns on at any moment of a frame, so a slow camera shows in the spread of the delays.
    frame_s = max(_FRAME_S, 1.2 * float(np.ptp(np.quantile(events.middle_s - events.led_s, (0.05, 0.95)))))
    step_s = max(1 / trace.sample_hz, _WIDTHS_S[0] / 2)
    found: list[FirstLight] = []
    faintest: list[float] = []
    for batch in np.array_split(np.arange(len(events.led_s)), 1 + len(events.led_s) // _BATCH):
        dark_s, led_s, middle_s = (each[batch, None] for each in events)
        first_s = np.clip(dark_s, np.maximum(middle_s - _DARK_S, 0), np.maximum(middle_s - span_s, 0))
        times_s = step_s * (np.ceil(first_s / step_s) + np.arange(((middle_s - first_s).max() + span_s) // step_s))
        rises = list(_rises(means, times_s, times_s < middle_s, period_s, _SURE_SHARE * full))
        # First find light that cannot be mistaken. A fainter frame may come just before it.
        strong = [rise.above(_SURE_SHARE * full) for rise in rises]
        sure = _earliest(
            strong,
            times_s,
            from_s=np.maximum(led_s, middle_s - 2 * frame_s),
            otherwise=(middle_s + span_s / 2, rises[-1].width_s),
        )
        is_dark = times_s < sure[0] - frame_s
        visible = max(least, _VISIBLE_NOISES * duty * _sample_noise(trace, times_s[times_s < sure[0]], period_s))
        grey_s = np.maximum(sure[0] - frame_s / 2, (led_s + sure[0]) / 2)  # where a grey frame would begin
        grey = abs(times_s - grey_s).argmin(axis=1, keepdims=True)
        rises = [rise.above(_MARGIN * _usual(rise.size, is_dark, step_s)) for rise in rises]
        unrest = min(float(np.median(np.take_along_axis(rise.limit, grey, axis=1))) for rise in rises)
        faintest.append(max(unrest, min(visible, _SURE_SHARE * full)))
        for index, rise in enumerate(rises):
            # A little of the LED's own signal may leak into the screen's channel.
            counts = (rise.reached > visible) & (times_s - 2 * rise.width_s >= led_s + _LEAK_S)
            rises[index] = rise.above(np.where(counts, 0, np.inf))
        from_s = np.maximum(led_s, sure[0] - frame_s)
        soonest_s = _soonest_s(_earliest(rises, times_s, from_s=from_s, otherwise=sure)[0] - led_s)
        seen_s, widths_s = _earliest(rises, times_s, from_s=np.maximum(from_s, led_s + soonest_s), otherwise=sure)
        found += map(FirstLight, seen_s.ravel().tolist(), widths_s.ravel().tolist())
    # Unlike `full`, this leaves out the grey frames on both sides of the middle.
    whole = np.median(means(events.middle_s + span_s, span_s / 4) - means(events.middle_s - 0.75 * span_s, span_s / 4))
    return found, min(max(float(np.median(faintest)), quantum) / (abs(float(whole)) + 1e-300), 1.0)


class _Means:
    """The mean light over any stretch, which need not be a whole number of samples."""

    def __init__(self, trace: Trace) -> None:
        self.sample_hz = trace.sample_hz
        self._sums = np.concatenate([[0], np.cumsum(trace.light - trace.light.mean())])
        self._places = np.arange(len(self._sums), dtype=float)

    def __call__(self, ends_s: Floats, width_s: float) -> Floats:
        width = width_s * self.sample_hz
        ends = np.clip(ends_s * self.sample_hz + 1, width, self._places[-1])
        after, before = (np.interp(places, self._places, self._sums) for places in (ends, ends - width))
        return np.asarray((after - before) / width)


@dataclass(frozen=True)
class _Rise:
    """How far the light is above its prediction, with a row for each event, and how far it may be by chance."""

    size: Floats
    limit: Floats
    stays: NDArray[np.bool_]
    reached: Floats
    """The same for the last moment alone, which is higher than a wide mean if the pixels are slow."""
    width_s: float

    def above(self, least: Floats | float) -> "_Rise":
        return replace(self, limit=np.maximum(self.limit, least))


def _rises(
    means: _Means, times_s: Floats, is_before: NDArray[np.bool_], period_s: float | None, sure: float
) -> Iterator[_Rise]:
    step_s = times_s[0, 1] - times_s[0, 0]

    def whole(time_s: float) -> float:
        """Pulses cancel between two means that are whole periods apart."""
        return period_s * np.ceil(time_s / period_s - 0.01) if period_s else time_s

    # The LED's light stays until the bright frame, though the last event's may still be fading under it.
    wide_s = whole(_STAYING_S)
    ahead = np.where(is_before, means(times_s + wide_s, wide_s), np.inf)
    lowest = np.minimum.accumulate(ahead[:, ::-1], axis=1)[:, ::-1]
    lowest += np.maximum(means(times_s - _FRAME_S / 2, wide_s) - means(times_s - wide_s, wide_s), 0)
    latest, following = (means(times_s + ahead_s, whole(_LASTING_S)) for ahead_s in (0, whole(_LASTING_S)))
    for width_s in sorted({whole(max(width_s, 1 / means.sample_hz)) for width_s in _WIDTHS_S}):
        now, *earlier = (means(times_s - lags * width_s, width_s) for lags in range(5))
        lasting = np.minimum(now, means(times_s + whole(max(width_s, _LASTING_S)), width_s))
        lasting = np.minimum(lasting, latest) if width_s > whole(_LASTING_S) else lasting
        # A second difference has no slope in it, and its median has none of the steps.
        noise = robust_sd((now - 2 * earlier[0] + earlier[1])[is_before]) / np.sqrt(6)
        # Light that was rising goes on at its slope. Light that was falling may stop at any moment.
        level, sloped = (earlier[0] + earlier[1]) / 2, (4 * earlier[0] + earlier[1] - 2 * earlier[2]) / 3
        # Just after a fall nothing can be predicted: a sound card's signal then turns and climbs.
        size = np.where(earlier[3] - earlier[1] < sure, lasting - np.maximum(level, sloped), 0)
        reached = np.minimum(latest, following) - np.maximum(level, sloped)
        count, guard = 1 + 2 * round(_FRAME_S / step_s / 2), round((2 * width_s + _LASTING_S) / step_s)
        past = np.pad(size, ((0, 0), (guard, 0)))[:, :-guard]
        recent = ndimage.maximum_filter1d(past, count, mode="constant", origin=count // 2)
        yield _Rise(size, np.maximum(_NOISES * noise, _MARGIN * recent), lowest - level > size / 3, reached, width_s)


def _sample_noise(trace: Trace, dark_s: Floats, period_s: float | None) -> float:
    """The SD of one sample of the dark, without its slope and its pulses."""
    places = np.rint(dark_s * trace.sample_hz).astype(int)
    lag = max(1, round((period_s or _WIDTHS_S[0]) * trace.sample_hz))
    now, last, first = (trace.light.take(places - lags * lag, mode="clip") for lags in range(3))
    return robust_sd(now - 2 * last + first) / 6**0.5 if len(places) else 0.0


def _duty(trace: Trace, lit_s: Floats, period_s: float) -> float:
    """The mean of the pulses as a share of their height, which is what stands out from the noise."""
    places = np.rint(lit_s * trace.sample_hz).astype(int)[:, None] - np.arange(1 + round(period_s * trace.sample_hz))
    pulses = trace.light.take(places, mode="clip")
    return float(np.median((pulses.mean(axis=1) - pulses.min(axis=1)) / (np.ptp(pulses, axis=1) + 1e-300)))


def _soonest_s(delays_s: Floats) -> float:
    """A faint rise that comes long before the light of all other events is a twitch of the picture."""
    low_s, high_s = np.quantile(delays_s, (0.1, 0.9))
    return float(low_s - (high_s - low_s) / 2 - _LASTING_S) if len(delays_s) >= _ENOUGH_EVENTS else 0.0


def _usual(size: Floats, is_dark: NDArray[np.bool_], step_s: float) -> Floats:
    """The largest rise that the dark still makes, by the time since it began."""
    to_come = np.maximum.accumulate(np.where(is_dark, size, 0)[:, ::-1], axis=1)[:, ::-1]
    known = max(0, int(np.median(is_dark.sum(axis=1)) - _FRAME_S / step_s))  # later, too few events are still dark
    usual = np.quantile(to_come[:, : known + 1], _USUAL_QUANTILE, axis=0, method="lower")
    return np.asarray(usual[np.minimum(np.arange(size.shape[1]), known)])


def _earliest(
    rises: list[_Rise], times_s: Floats, *, from_s: Floats, otherwise: tuple[Floats, Floats | float]
) -> tuple[Floats, Floats]:
    """For each event, when a rise first passes its limit, and that rise's width, unless `otherwise` is earlier."""
    seen_s, widths_s = np.broadcast_arrays(*otherwise)
    for rise in rises:
        does_pass = (times_s - rise.width_s >= from_s) & rise.stays & (rise.size > rise.limit)
        passed_s = np.where(does_pass, times_s, np.inf).min(axis=1, keepdims=True)
        seen_s, widths_s = np.minimum(passed_s, seen_s), np.where(passed_s < seen_s, rise.width_s, widths_s)
    return seen_s, widths_s
