"""Detect each event's first light: the first rise on the screen that stands out from the dark before it.

A camera whose exposure caught only part of the LED's light sends a grey frame before the bright one, and that
frame may be very faint. The dark is not still either: pixels go on fading, automatic gain raises it frame by frame, and
a codec makes it flicker. So this is a step detector at several scales with an adaptive threshold, as in CFAR (constant
false alarm rate) detection: a rise counts only if it is larger than those that the dark makes by itself.

The arrays here have a row for each event, and a column for each moment from the dark until after the bright frame.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from analysis.sensors.conditioning import robust_sd
from analysis.sensors.trace import Trace
from stimuli.luminance import Floats

_SCALES_S = (0.0005, 0.001, 0.002, 0.004, 0.008, 0.016)  # a short mean finds a step soon, a long one a faint step
_SPIKE_S = 0.002  # light that is gone again by then is interference
_PERSISTENCE_S = 0.008  # a mean over this is quiet enough to tell whether the light went again
_CROSSTALK_S = 0.001  # the LED's own edge is over by then
_LONGEST_FRAME_S = 0.06  # a 24 Hz camera's frame can stay for 50 ms, and the pixels take a while to show the next
_MAX_DARK_S = 0.5
_VISIBLE_SDS = 4  # of one sample: fainter light cannot be seen in the trace, and does not count
_THRESHOLD_SDS = 5  # of a mean; it is high because each event gives noise hundreds of tries
_CLUTTER_MARGIN = 2  # over the rises in the event's own dark, and over those in the dark of all events
_CLUTTER_QUANTILE = 0.95  # over the events, so that a disturbed one does not raise the threshold of all
# Shares of the full change.
_CERTAIN_SHARE = 0.15  # the dark never steps so far
_MIN_SHARE = 1e-4  # the threshold in a trace without noise
_MAX_QUANTIZATION_SHARE = 0.025  # a recorder with coarser steps is taken to have no noise
_ENOUGH_EVENTS = 10  # to know the spread of the delays
_BATCH_EVENTS = 100  # bounds the memory


@dataclass(frozen=True)
class FirstLight:
    """When a rise was detected, and the width of the mean that showed it. The rise began a little earlier."""

    detected_s: float
    scale_s: float


class EventTimes(NamedTuple):
    """For each event: when the screen went dark before it, when the LED turned on, and the middle of the rise."""

    dark_s: Floats
    led_s: Floats
    middle_s: Floats


@dataclass(frozen=True)
class _Rises:
    """The detector's output at one scale."""

    scale_s: float
    height: Floats
    """How far the light is above its prediction from the moments before."""
    threshold: Floats
    latest_height: Floats
    """The same for the last moment alone, which is higher than a wide mean if the pixels are slow."""
    persists: NDArray[np.bool_]

    def at_least(self, threshold: Floats | float) -> "_Rises":
        return replace(self, threshold=np.maximum(self.threshold, threshold))


def find_first_lights(
    trace: Trace, events: EventTimes, *, period_s: float | None, span_s: float, quantization_step: float
) -> tuple[list[FirstLight], float]:
    """Each event's first light, and the detection limit as a share of the full change.

    The light must rise in `trace`, within `span_s` of each middle. `period_s` is that of the backlight's pulses.
    """
    detector = _Detector(trace, events, period_s, span_s, quantization_step)
    lights: list[FirstLight] = []
    limits: list[float] = []
    for batch in np.array_split(np.arange(len(events.led_s)), 1 + len(events.led_s) // _BATCH_EVENTS):
        found, limit = detector.detect(EventTimes(*(times_s[batch, None] for times_s in events)))
        lights += found
        limits.append(limit)
    # These means leave out the grey frames on both sides of the middle.
    bright, dark = (detector.mean(events.middle_s + offset_s, span_s / 4) for offset_s in (span_s, -0.75 * span_s))
    full_change = abs(float(np.median(bright - dark))) + 1e-300
    return lights, min(max(float(np.median(limits)), quantization_step) / full_change, 1.0)


class _Detector:
    def __init__(
        self, trace: Trace, events: EventTimes, period_s: float | None, span_s: float, quantization_step: float
    ) -> None:
        self._trace, self._period_s, self._span_s = trace, period_s, span_s
        self._sums = np.concatenate([[0], np.cumsum(trace.light - trace.light.mean())])
        self._indices = np.arange(len(self._sums), dtype=float)
        self._step_s = max(1 / trace.sample_hz, _SCALES_S[0] / 2)
        change = float(np.median(self.mean(events.middle_s + span_s, span_s) - self.mean(events.middle_s, span_s)))
        self._certain_height = _CERTAIN_SHARE * change
        self._min_height = max(_MIN_SHARE * change, min(1.2 * quantization_step, _MAX_QUANTIZATION_SHARE * change))
        self._duty = _duty_cycle(trace, events.middle_s[:_BATCH_EVENTS] + span_s, period_s) if period_s else 1
        # The LED turns on at any moment of a frame, so a slow camera shows in the spread of the delays.
        spread_s = float(np.ptp(np.quantile(events.middle_s - events.led_s, (0.05, 0.95))))
        self._frame_s = max(_LONGEST_FRAME_S, 1.2 * spread_s)

    def mean(self, ends_s: Floats, width_s: float) -> Floats:
        """The mean light over windows, which need not be whole numbers of samples."""
        width = width_s * self._trace.sample_hz
        ends = np.clip(ends_s * self._trace.sample_hz + 1, width, self._indices[-1])
        after, before = (np.interp(indices, self._indices, self._sums) for indices in (ends, ends - width))
        return np.asarray((after - before) / width)

    def detect(self, events: EventTimes) -> tuple[list[FirstLight], float]:
        """The first lights of a batch of events, and the faintest step that would have been found."""
        led_s, frame_s = events.led_s, self._frame_s
        times_s = self._moments_s(events)
        scales = list(self._rises(times_s, is_before=times_s < events.middle_s))

        # First find light that cannot be mistaken. A fainter frame may come just before it.
        certain = _first_crossing(
            [rises.at_least(self._certain_height) for rises in scales],
            times_s,
            from_s=np.maximum(led_s, events.middle_s - 2 * frame_s),
            otherwise=(events.middle_s + self._span_s / 2, scales[-1].scale_s),
        )
        certain_s = certain[0]

        # Everything more than a frame before that is dark, and sets the thresholds.
        is_dark = times_s < certain_s - frame_s
        scales = [rises.at_least(_CLUTTER_MARGIN * self._clutter(rises.height, is_dark)) for rises in scales]
        noise = self._sample_noise(times_s[times_s < certain_s])
        visible = max(self._min_height, _VISIBLE_SDS * self._duty * noise)
        grey_frame_s = np.maximum(certain_s - frame_s / 2, (led_s + certain_s) / 2)
        limit = max(_lowest_threshold(scales, times_s, grey_frame_s), min(visible, self._certain_height))
        for index, rises in enumerate(scales):
            is_allowed = (rises.latest_height > visible) & (times_s - 2 * rises.scale_s >= led_s + _CROSSTALK_S)
            scales[index] = rises.at_least(np.where(is_allowed, 0, np.inf))

        # Search the last frame of the dark twice. The first pass shows which delays are implausibly short.
        from_s = np.maximum(led_s, certain_s - frame_s)
        delays_s = _first_crossing(scales, times_s, from_s=from_s, otherwise=certain)[0] - led_s
        from_s = np.maximum(from_s, led_s + _shortest_plausible_s(delays_s))
        detected_s, scales_s = _first_crossing(scales, times_s, from_s=from_s, otherwise=certain)
        return list(map(FirstLight, detected_s.ravel().tolist(), scales_s.ravel().tolist())), limit

    def _moments_s(self, events: EventTimes) -> Floats:
        middle_s, step_s = events.middle_s, self._step_s
        first_s = np.clip(events.dark_s, np.maximum(middle_s - _MAX_DARK_S, 0), np.maximum(middle_s - self._span_s, 0))
        count = ((middle_s - first_s).max() + self._span_s) // step_s
        return np.asarray(step_s * (np.ceil(first_s / step_s) + np.arange(count)))

    def _whole_periods_s(self, time_s: float) -> float:
        """Pulses cancel in a mean over whole periods."""
        return self._period_s * np.ceil(time_s / self._period_s - 0.01) if self._period_s else time_s

    def _rises(self, times_s: Floats, is_before: NDArray[np.bool_]) -> Iterator[_Rises]:
        """At each scale, with a threshold from the noise and from the event's own recent past."""
        step_s, spike_s = times_s[0, 1] - times_s[0, 0], self._whole_periods_s(_SPIKE_S)
        lowest_ahead = self._lowest_ahead(times_s, is_before)
        latest, following = self.mean(times_s, spike_s), self.mean(times_s + spike_s, spike_s)
        for scale_s in sorted({self._whole_periods_s(max(each, 1 / self._trace.sample_hz)) for each in _SCALES_S}):
            now, *earlier = (self.mean(times_s - lag * scale_s, scale_s) for lag in range(5))
            despiked = np.minimum(now, self.mean(times_s + self._whole_periods_s(max(scale_s, _SPIKE_S)), scale_s))
            despiked = np.minimum(despiked, latest) if scale_s > spike_s else despiked
            # Light that was rising goes on at its slope. Light that was falling may stop at any moment.
            level, extrapolated = (earlier[0] + earlier[1]) / 2, (4 * earlier[0] + earlier[1] - 2 * earlier[2]) / 3
            predicted = np.maximum(level, extrapolated)
            # Just after a fall nothing can be predicted: an AC-coupled signal then turns and climbs.
            height = np.where(earlier[3] - earlier[1] < self._certain_height, despiked - predicted, 0)
            # A second difference has no slope in it, and its median has none of the steps.
            noise = robust_sd((now - 2 * earlier[0] + earlier[1])[is_before]) / np.sqrt(6)
            yield _Rises(
                scale_s,
                height,
                threshold=np.maximum(_THRESHOLD_SDS * noise, _CLUTTER_MARGIN * _recent_peak(height, scale_s, step_s)),
                latest_height=np.minimum(latest, following) - predicted,
                persists=lowest_ahead - level > height / 3,
            )

    def _lowest_ahead(self, times_s: Floats, is_before: NDArray[np.bool_]) -> Floats:
        """The least light from each moment until the bright frame, allowing for the last event's fading under it."""
        width_s = self._whole_periods_s(_PERSISTENCE_S)
        ahead = np.where(is_before, self.mean(times_s + width_s, width_s), np.inf)
        fading = self.mean(times_s - _LONGEST_FRAME_S / 2, width_s) - self.mean(times_s - width_s, width_s)
        return np.asarray(np.minimum.accumulate(ahead[:, ::-1], axis=1)[:, ::-1] + np.maximum(fading, 0))

    def _clutter(self, height: Floats, is_dark: NDArray[np.bool_]) -> Floats:
        """The largest rise that the dark of most events still makes, by the time since it began."""
        still_to_come = np.maximum.accumulate(np.where(is_dark, height, 0)[:, ::-1], axis=1)[:, ::-1]
        # After this column, too few events are still dark.
        last = max(0, int(np.median(is_dark.sum(axis=1)) - _LONGEST_FRAME_S / self._step_s))
        clutter = np.quantile(still_to_come[:, : last + 1], _CLUTTER_QUANTILE, axis=0, method="lower")
        return np.asarray(clutter[np.minimum(np.arange(height.shape[1]), last)])

    def _sample_noise(self, dark_s: Floats) -> float:
        """The SD of one sample of the dark. Second differences over a pulse period remove its slope and its pulses."""
        trace = self._trace
        indices = np.rint(dark_s * trace.sample_hz).astype(int)
        lag = max(1, round((self._period_s or _SCALES_S[0]) * trace.sample_hz))
        now, last, first = (trace.light.take(indices - lags * lag, mode="clip") for lags in range(3))
        return robust_sd(now - 2 * last + first) / 6**0.5 if len(indices) else 0.0


def _recent_peak(height: Floats, scale_s: float, step_s: float) -> Floats:
    """The highest rise in the frame before each moment. A guard interval keeps a rise out of its own threshold."""
    count, guard = 1 + 2 * round(_LONGEST_FRAME_S / step_s / 2), round((2 * scale_s + _SPIKE_S) / step_s)
    delayed = np.pad(height, ((0, 0), (guard, 0)))[:, :-guard]
    return np.asarray(ndimage.maximum_filter1d(delayed, count, mode="constant", origin=count // 2))


def _duty_cycle(trace: Trace, lit_s: Floats, period_s: float) -> float:
    """The mean of the pulses as a share of their height. It is their height that stands out from the noise."""
    indices = np.rint(lit_s * trace.sample_hz).astype(int)[:, None] - np.arange(1 + round(period_s * trace.sample_hz))
    pulses = trace.light.take(indices, mode="clip")
    return float(np.median((pulses.mean(axis=1) - pulses.min(axis=1)) / (np.ptp(pulses, axis=1) + 1e-300)))


def _lowest_threshold(scales: list[_Rises], times_s: Floats, at_s: Floats) -> float:
    """The median threshold at one moment of each event, at the most sensitive scale."""
    columns = abs(times_s - at_s).argmin(axis=1, keepdims=True)
    return min(float(np.median(np.take_along_axis(rises.threshold, columns, axis=1))) for rises in scales)


def _shortest_plausible_s(delays_s: Floats) -> float:
    """An outlier fence. A faint rise that comes long before the light of all other events is the codec's flicker."""
    low_s, high_s = np.quantile(delays_s, (0.1, 0.9))
    return float(low_s - (high_s - low_s) / 2 - _SPIKE_S) if len(delays_s) >= _ENOUGH_EVENTS else 0.0


def _first_crossing(
    scales: list[_Rises], times_s: Floats, *, from_s: Floats, otherwise: tuple[Floats, Floats | float]
) -> tuple[Floats, Floats]:
    """For each event, when a rise first crosses its threshold, and at which scale, unless `otherwise` is earlier."""
    first_s, scales_s = np.broadcast_arrays(*otherwise)
    for rises in scales:
        crosses = (times_s - rises.scale_s >= from_s) & rises.persists & (rises.height > rises.threshold)
        crossed_s = np.where(crosses, times_s, np.inf).min(axis=1, keepdims=True)
        first_s, scales_s = np.minimum(crossed_s, first_s), np.where(crossed_s < first_s, rises.scale_s, scales_s)
    return first_s, scales_s
