"""Glass-to-glass delay, from a trace of an LED in front of the camera and of a photodiode on the screen.

An event is the LED turning on. Its delay ends when the screen's light begins to change. The steps are:

1. `edges` finds the LED's switches, and, after `conditioning`, the middle of each change on the screen.
2. `alignment` finds the typical delay, by which each event is paired with its change.
3. `first_light` looks back from that change for the first rise that stands out from the dark.
4. `onsets` fits the moment at which that rise began.
"""

import math
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from analysis.sensors.alignment import FEW_EVENTS, MAX_DELAY_S, polarity_and_lag_s
from analysis.sensors.conditioning import (
    pulse_period_s,
    quantization_step,
    without_crosstalk,
    without_hum,
    without_own_droop,
    without_shared_droop,
)
from analysis.sensors.edges import Edges, find_changes, find_switches
from analysis.sensors.first_light import EventTimes, find_first_lights
from analysis.sensors.onsets import fit_onsets_s
from analysis.sensors.trace import Trace
from critfps import InputError
from critfps.common.notes import Note, NoteKind
from stimuli.luminance import Floats

LogicLevel = Literal["high", "low"]

_MIN_SAMPLE_HZ = 100
_GOOD_SAMPLE_HZ = 1000
_MAX_EVENTS = 20_000
# The lengths of the step detector's boxes.
_LED_SPAN_S = 0.002
_SCREEN_SPAN_S = 0.04  # longer than a frame, so that a grey frame and the bright one after it make one change
_MERGE_S = 0.2  # steps further apart are no longer frames of one change
_PLATEAU_S = 0.03  # enough steady light to learn the backlight's pulses from
_MIN_SAMPLES_PER_PULSE = 2.2  # with fewer, the samples can miss the pulses for many periods
_MAX_UNPAIRED_SHARE = 0.1  # a clean trace loses fewer events
_GAP_MARGIN_S = 0.04  # an edge is timed against the steady light on both sides, so a gap there shifts it too


class Missed(NoteKind):
    SEVERAL_CHANGES = "the screen changed more than once"
    CUT_OFF = "the trace begins or ends too near it"
    NO_CHANGE = "the screen did not change"
    TOO_EARLY = "the screen changed before the LED"
    GAP = "the trace has a gap there"


@dataclass(frozen=True, kw_only=True)
class Delays:
    """A missed event has a NaN delay and a reason. `rise_ms` is the time from the start of a change to its half."""

    event_times_s: Floats
    delays_ms: Floats
    reasons: list[Note | None]
    rise_ms: float
    detection_limit: float
    """A first step below this share of the full change does not stand out from the noise."""
    led_on: LogicLevel
    screen_on: LogicLevel
    pulse_hz: float | None

    @property
    def measured_ms(self) -> Floats:
        return np.asarray(self.delays_ms[~np.isnan(self.delays_ms)])


@dataclass(frozen=True)
class _Led:
    switches: Edges
    """They rise when the LED turns on, whatever its wiring."""
    on_level: LogicLevel
    dwell_s: float
    """Nine in ten of its states, on or off, last at least this long."""

    @property
    def events_s(self) -> Floats:
        return np.asarray(self.switches.times_s[self.switches.signs > 0])

    @property
    def spacing_s(self) -> float:
        """Nine in ten events are at least this far apart."""
        events_s = self.events_s
        return float(np.quantile(np.diff(events_s), 0.1)) if len(events_s) > 1 else 4 * self.dwell_s

    @property
    def previous_offs_s(self) -> Floats:
        """For each event, when the LED last went off."""
        offs_s = np.append(-math.inf, self.switches.times_s[self.switches.signs < 0])
        return np.asarray(offs_s[np.searchsorted(offs_s, self.events_s) - 1])


@dataclass(frozen=True)
class _Photodiode:
    """The screen's channel, after conditioning."""

    trace: Trace
    pulse_period_s: float | None
    span_s: float
    """Of the step detector. It is a whole number of pulse periods, so that the pulses cancel."""
    quantization_step: float


def measure_delays(led_trace: Trace, screen_trace: Trace, origin: Path, led_on: LogicLevel | None = None) -> Delays:
    """Time every event. `origin` names the file in messages, and `led_on` is detected unless it is given."""
    _check_sampling(led_trace.sample_hz, origin)
    led = _read_led(led_trace, led_on, origin)
    screen = _conditioned(screen_trace, led_trace, led)
    changes, is_ever_steady = _screen_changes(screen, led, origin)
    polarity, lag_s = polarity_and_lag_s(led.switches, changes, led.spacing_s, origin, is_ever_steady=is_ever_steady)
    middles_s, change_counts = _pair_with_events(changes.times_s[changes.signs == polarity], led, lag_s, screen.span_s)
    events = EventTimes(dark_s=led.previous_offs_s + lag_s, led_s=led.events_s, middle_s=middles_s)
    onsets_s, detection_limit = _onsets_s(screen, polarity, events, _screen_dwell_s(changes, led))

    delays_ms = 1000 * (onsets_s - led.events_s)
    ends_too_soon = led.events_s + lag_s + led.spacing_s / 3 > led_trace.duration_s
    is_cut_off = (~np.isnan(middles_s) & np.isnan(onsets_s)) | ends_too_soon
    reasons = list(map(_why_missed, delays_ms, change_counts, is_cut_off))
    delays_ms[[bool(reason) for reason in reasons]] = math.nan
    if all(reasons):
        raise InputError(
            f"{origin}: none of the {len(reasons)} events could be timed ({reasons[0]}). Keep the LED on and off for "
            "at least 100 ms each, and record for a second before and after the events."
        )
    _warn_of_even_spacing(led.events_s, led_trace.sample_hz)
    _warn_of_aliasing(screen.pulse_period_s, led_trace.sample_hz, reasons)
    delays = Delays(
        event_times_s=led.events_s,
        delays_ms=delays_ms,
        reasons=reasons,
        rise_ms=max(0.0, 1000 * float(np.nanmedian(middles_s - onsets_s))),
        detection_limit=detection_limit,
        led_on=led.on_level,
        screen_on="high" if polarity > 0 else "low",
        pulse_hz=1 / screen.pulse_period_s if screen.pulse_period_s else None,
    )
    return _without_events_in_gaps(delays, led_trace, origin)


def _check_sampling(sample_hz: float, origin: Path) -> None:
    if sample_hz < _MIN_SAMPLE_HZ:
        raise InputError(
            f"{origin} is sampled at {sample_hz:.4g} Hz, which is too slow. Check the unit of its times, and record at "
            "2000 Hz or more."
        )
    if sample_hz < 0.99 * _GOOD_SAMPLE_HZ:
        warnings.warn(
            f"At {sample_hz:.4g} samples a second, a delay can be {1000 / sample_hz:.1f} ms off.", stacklevel=1
        )


def _read_led(trace: Trace, on_level: LogicLevel | None, origin: Path) -> _Led:
    edges = find_switches(trace, max(_LED_SPAN_S, 3 / trace.sample_hz))
    is_chatter = len(edges.times_s) > 2 and np.median(np.diff(edges.times_s)) < 3 * _LED_SPAN_S
    if not len(edges.times_s) or is_chatter:
        raise InputError(
            f"{origin}: the LED's channel shows no clear switching. The LED must be on the first channel and the "
            "screen's light on the second, or you must name them with --led-channel and --screen-channel."
        )
    if len(edges.times_s) > 2 * _MAX_EVENTS:
        raise InputError(f"{origin} holds more than {_MAX_EVENTS:,} events, which is the limit. Cut it into parts.")
    states_s = np.diff([0, *edges.times_s, trace.duration_s])
    on_level = on_level or _detect_on_level(edges, states_s)
    switches = Edges(edges.times_s, edges.signs * (1 if on_level == "high" else -1))
    if not (switches.signs > 0).any():
        raise InputError(f"{origin}: the LED never turns on. Check --led-on, and record for longer.")
    whole_states_s = states_s[1:-1] if len(states_s) > 2 else states_s
    return _Led(switches, on_level, dwell_s=float(np.quantile(whole_states_s, 0.1)))


def _detect_on_level(edges: Edges, states_s: Floats) -> LogicLevel:
    """High is on, unless the trace starts high and is high for nearly half of the time or more."""
    if edges.signs[0] > 0:
        return "high"
    high_s = states_s[0] + states_s[1:][edges.signs > 0].sum()
    return "low" if high_s > 0.45 * states_s.sum() else "high"


def _conditioned(raw: Trace, led_trace: Trace, led: _Led) -> _Photodiode:
    isolated = without_crosstalk(raw, led_trace, led.switches)
    restored = without_shared_droop(isolated, led_trace, led.switches, led.dwell_s)
    clean = without_hum(restored)
    period_s = pulse_period_s(clean)
    span_s = _whole_periods_s(min(_SCREEN_SPAN_S, led.dwell_s / 3), period_s)
    if restored is isolated:  # the LED's channel showed no droop, but the screen's may have some
        clean = without_own_droop(clean, _whole_periods_s(span_s / 4, period_s))
    return _Photodiode(clean, period_s, span_s, quantization_step(raw))


def _whole_periods_s(time_s: float, period_s: float | None) -> float:
    return period_s * max(1, round(time_s / period_s)) if period_s else time_s


def _screen_changes(screen: _Photodiode, led: _Led, origin: Path) -> tuple[Edges, bool]:
    """The changes of light, and whether the light is ever steady between them."""
    short_s = _whole_periods_s(screen.span_s / 4, screen.pulse_period_s)
    changes = find_changes(
        screen.trace,
        screen.span_s,
        noise_span_s=short_s,
        merge_s=min(_MERGE_S, led.dwell_s),
        expected=len(led.switches.times_s),
    )
    # Light that is never steady may be a slow screen or a passing shadow. Only many events can tell which.
    is_ever_steady = len(find_switches(screen.trace, short_s).times_s) > 0
    if not len(changes.times_s) or (not is_ever_steady and len(led.events_s) < FEW_EVENTS):
        raise InputError(
            f"{origin}: the screen's light shows no change above its noise. Put the sensor on the picture of the LED, "
            "shade it, and check --screen-channel."
        )
    return changes, is_ever_steady


def _pair_with_events(rises_s: Floats, led: _Led, lag_s: float, span_s: float) -> tuple[Floats, NDArray[np.intp]]:
    """For each event, the time of its rise on the screen (NaN unless it has exactly one), and the number of rises."""
    # The windows are shifted by the lag, because a long chain may show an event only after the next has begun.
    bounds_s = np.append(led.events_s + max(-span_s / 3, lag_s - led.spacing_s / 3), math.inf)
    firsts = np.searchsorted(rises_s, bounds_s)
    counts = np.diff(firsts)
    middles_s = np.where(counts == 1, np.append(rises_s, math.nan)[firsts[:-1]], math.nan)
    middles_s[middles_s > led.events_s + MAX_DELAY_S] = math.nan
    return middles_s, counts


def _screen_dwell_s(changes: Edges, led: _Led) -> float:
    """The screen shows the LED's states for a little more or less than they last."""
    states_s = np.diff(changes.times_s)
    return float(np.clip(np.quantile(states_s, 0.1), led.dwell_s / 2, led.dwell_s)) if len(states_s) else led.dwell_s


def _onsets_s(screen: _Photodiode, polarity: int, events: EventTimes, dwell_s: float) -> tuple[Floats, float]:
    """When each event's first light began, and the detection limit. NaN if it has no rise, or the trace ends there."""
    rising, period_s = Trace(polarity * screen.trace.light, screen.trace.sample_hz), screen.pulse_period_s
    # The plateau is the steady light after a rise. It must end before the screen darkens, and hold a whole pulse.
    settling_s = min(screen.span_s, 0.4 * dwell_s)
    plateau_s = max(min(0.8 * dwell_s - settling_s, _PLATEAU_S + 2 * (period_s or 0)), 1.1 * (period_s or 0))
    settled_s = events.middle_s + settling_s
    has_room = settled_s + (plateau_s if period_s else 0) < rising.duration_s
    onsets_s = np.full(len(settled_s), math.nan)
    if not has_room.any():
        return onsets_s, math.nan
    lights, detection_limit = find_first_lights(
        rising,
        EventTimes(*(times_s[has_room] for times_s in events)),
        period_s=period_s,
        span_s=screen.span_s,
        quantization_step=screen.quantization_step,
    )
    onsets_s[has_room] = fit_onsets_s(rising, lights, settled_s[has_room], period_s=period_s, plateau_s=plateau_s)
    return onsets_s, detection_limit


def _why_missed(delay_ms: float, change_count: int, is_cut_off: bool) -> Note | None:
    if change_count > 1:
        return Missed.SEVERAL_CHANGES()
    if math.isnan(delay_ms):
        return Missed.CUT_OFF() if is_cut_off else Missed.NO_CHANGE()
    return Missed.TOO_EARLY() if delay_ms < -1 else None


def _warn_of_even_spacing(events_s: Floats, sample_hz: float) -> None:
    if len(events_s) > 4 and np.ptp(np.diff(events_s)) < 0.001 + 2 / sample_hz:
        warnings.warn(
            "The events are evenly spaced. They may keep step with the camera or the display, and a delay longer than "
            "half their spacing may be misread. Pause for a random time between them.",
            stacklevel=1,
        )


def _warn_of_aliasing(period_s: float | None, sample_hz: float, reasons: list[Note | None]) -> None:
    """Pulses near the sample rate, or half of it, beat with the samples. The light then seems to come and go."""
    remedy = "Look at the plot. Set a pulsed backlight to full brightness, or sample five times as fast as it pulses."
    unpaired = sum(reason in (Missed.SEVERAL_CHANGES(), Missed.NO_CHANGE()) for reason in reasons)
    if period_s and period_s * sample_hz < _MIN_SAMPLES_PER_PULSE:
        warnings.warn(f"The light pulses too fast for the samples, so delays may be wrong. {remedy}", stacklevel=1)
    elif unpaired > max(1, _MAX_UNPAIRED_SHARE * len(reasons)):
        warnings.warn(
            f"{unpaired} events had no change or several, so the other delays may be wrong too. {remedy}",
            stacklevel=1,
        )


def _without_events_in_gaps(delays: Delays, trace: Trace, origin: Path) -> Delays:
    """An event is missed if the LED or the screen changed in or beside a stretch that was not recorded."""
    if not trace.gaps_s:
        return delays
    starts_s, ends_s = np.array(trace.gaps_s).T
    edges_s = np.array([delays.event_times_s, delays.event_times_s + delays.delays_ms / 1000])
    gaps_begun = np.searchsorted(starts_s - _GAP_MARGIN_S, edges_s)
    gaps_ended = np.searchsorted(ends_s + _GAP_MARGIN_S, edges_s)
    is_lost = np.logical_or(*(gaps_begun > gaps_ended))
    reasons = [Missed.GAP() if lost else reason for lost, reason in zip(is_lost, delays.reasons, strict=True)]
    if all(reasons):
        raise InputError(f"{origin}: every event that could be timed falls in a gap. Record again without gaps.")
    return replace(delays, delays_ms=np.where(is_lost, np.nan, delays.delays_ms), reasons=reasons)
