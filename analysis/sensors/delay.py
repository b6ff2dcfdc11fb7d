"""Glass-to-glass delay from a trace of an LED in front of the camera and a light sensor on the screen."""

import math
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
from scipy import ndimage, signal

from analysis.sensors.disturbances import (
    pulse_period_s,
    quantum,
    without_droop,
    without_hum,
    without_leak,
    without_own_droop,
)
from analysis.sensors.edges import Edges, find_changes, find_switches
from analysis.sensors.first_light import Brightenings, find_first_lights
from analysis.sensors.onsets import time_onsets
from analysis.sensors.trace import Trace
from critfps import InputError
from critfps.common.notes import Note, NoteKind
from stimuli.luminance import Floats

Level = Literal["high", "low"]

LONGEST_DELAY_S = 3.0
_LOWEST_SAMPLE_HZ, _GOOD_SAMPLE_HZ = 100, 1000
_LED_SPAN_S = 0.002
_SCREEN_SPAN_S = 0.04  # longer than a frame, so that a grey frame and the bright one after it make one change
_JOINED_S = 0.2  # steps further apart are no longer frames of one change
_LEVEL_S = 0.03  # enough steady light to learn the backlight's pulses from
_MOST_EVENTS = 20_000
_FEWEST_PULSE_SAMPLES = 2.2  # with fewer to a period, the samples can miss the pulses for many periods
_ODD_SHARE = 0.1  # a clean trace loses fewer events
_PAIRED_EDGES = 400
_TIED_SHARE = 0.97  # of the best score: pauses that differ by 20 ms tell two delays apart
_EXPLAINED_SHARE = 0.6
_SURELY_SHARE, _FEW_EVENTS = 0.9, 8  # chance pairs fewer events, or a smaller share, too easily


class Missed(NoteKind):
    SEVERAL_CHANGES = "the screen changed more than once"
    CUT_OFF = "the trace begins or ends too near it"
    NO_CHANGE = "the screen did not change"
    TOO_EARLY = "the screen changed before the LED"


@dataclass(frozen=True, kw_only=True)
class Delays:
    """A missed event has a NaN delay and a reason. `rise_ms` is the time from the start of a change to its half."""

    event_times_s: Floats
    delays_ms: Floats
    reasons: list[Note | None]
    rise_ms: float
    faintest_share: float
    """A first step below this share of the full change does not stand out from the noise."""
    led_on: Level
    screen_on: Level
    pulse_hz: float | None

    @property
    def measured_ms(self) -> Floats:
        return np.asarray(self.delays_ms[~np.isnan(self.delays_ms)])


def measure_delays(led: Trace, screen: Trace, origin: Path, led_on: Level | None = None) -> Delays:
    """An event is the LED turning on. It ends when the screen's light begins to change."""
    _check_sampling(led.sample_hz, origin)
    switches = _led_switches(led, origin)
    duration_s = len(led.light) / led.sample_hz
    states_s = np.diff([0, *switches.times_s, duration_s])
    led_on = led_on or _on_level(switches, states_s)
    switches = Edges(switches.times_s, switches.signs * (1 if led_on == "high" else -1))
    events_s = switches.times_s[switches.signs > 0]
    if not len(events_s):
        raise InputError(f"{origin}: the LED never turns on. Check --led-on, and record for longer.")
    steady_s = float(np.quantile(states_s[1:-1] if len(states_s) > 2 else states_s, 0.1))
    recorder_step = quantum(screen)
    screen, period_s, span_s = _cleaned(screen, led, switches, steady_s)
    short_s = _whole_periods_s(span_s / 4, period_s)
    changes = find_changes(
        screen, span_s, noise_span_s=short_s, joined_s=min(_JOINED_S, steady_s), expected=len(switches.times_s)
    )
    # Light that never rests may be a slow screen or a passing shadow. Only many events can tell.
    does_rest = len(find_switches(screen, short_s).times_s) > 0
    if not len(changes.times_s) or (not does_rest and len(events_s) < _FEW_EVENTS):
        raise InputError(
            f"{origin}: the screen's light shows no change above its noise. Put the sensor on the picture of the LED, "
            "shade it, and check --screen-channel."
        )
    gap_s = float(np.quantile(np.diff(events_s), 0.1)) if len(events_s) > 1 else 4 * steady_s
    sign, lag_s = _response(switches, changes, gap_s, _EXPLAINED_SHARE if does_rest else _SURELY_SHARE, origin)
    # A long chain may show an event only after the next one has begun.
    bounds_s = np.append(events_s + max(-span_s / 3, lag_s - gap_s / 3), math.inf)
    brightenings_s = changes.times_s[changes.signs == sign]
    first = np.searchsorted(brightenings_s, bounds_s)
    counts = np.diff(first)
    rough_s = np.where(counts == 1, np.append(brightenings_s, math.nan)[first[:-1]], math.nan)
    rough_s[rough_s > events_s + LONGEST_DELAY_S] = math.nan
    offs_s = np.append(-math.inf, switches.times_s[switches.signs < 0])
    starts_s, faintest_share = _starts_s(
        Trace(sign * screen.light, screen.sample_hz),
        Brightenings(dark_s=offs_s[np.searchsorted(offs_s, events_s) - 1] + lag_s, led_s=events_s, middle_s=rough_s),
        period_s=period_s,
        span_s=span_s,
        bright_s=_steady_s(changes, steady_s),
        quantum=recorder_step,
    )
    delays_ms = 1000 * (starts_s - events_s)
    is_cut_off = (~np.isnan(rough_s) & np.isnan(starts_s)) | (events_s + lag_s + gap_s / 3 > duration_s)
    reasons = list(map(_reason, delays_ms, counts, is_cut_off))
    delays_ms[[bool(reason) for reason in reasons]] = math.nan
    if all(reasons):
        raise InputError(
            f"{origin}: none of the {len(events_s)} events could be timed ({reasons[0]}). Keep the LED on and off for "
            "at least 100 ms each, and record for a second before and after the events."
        )
    if len(events_s) > 4 and np.ptp(np.diff(events_s)) < 0.001 + 2 / led.sample_hz:
        warnings.warn(
            "The events are evenly spaced. They may keep step with the camera or the display, and a delay longer than "
            "half their spacing may be misread. Pause for a random time between them.",
            stacklevel=1,
        )
    _warn_of_aliasing(period_s, led.sample_hz, reasons)
    return Delays(
        event_times_s=events_s,
        delays_ms=delays_ms,
        reasons=reasons,
        rise_ms=max(0.0, 1000 * float(np.nanmedian(rough_s - starts_s))),
        faintest_share=faintest_share,
        led_on=led_on,
        screen_on="high" if sign > 0 else "low",
        pulse_hz=1 / period_s if period_s else None,
    )


def _cleaned(screen: Trace, led: Trace, switches: Edges, steady_s: float) -> tuple[Trace, float | None, float]:
    """The light without droop and hum, the period of its pulses, and the span over which to look for its changes."""
    screen = without_leak(screen, led, switches)
    undrooped = without_droop(screen, led, switches, steady_s)
    clean = without_hum(undrooped)
    period_s = pulse_period_s(clean)
    span_s = _whole_periods_s(min(_SCREEN_SPAN_S, steady_s / 3), period_s)
    if undrooped is screen:
        clean = without_own_droop(clean, _whole_periods_s(span_s / 4, period_s))
    return clean, period_s, span_s


def _starts_s(
    rising: Trace, events: Brightenings, *, period_s: float | None, span_s: float, bright_s: float, quantum: float
) -> tuple[Floats, float]:
    """When each first light began, and how faint it could have been. NaN where the trace ends too near."""
    settling_s = min(span_s, 0.4 * bright_s)
    level_s = max(min(0.8 * bright_s - settling_s, _LEVEL_S + 2 * (period_s or 0)), 1.1 * (period_s or 0))
    lit_s = events.middle_s + settling_s
    has_room = lit_s + (level_s if period_s else 0) < len(rising.light) / rising.sample_hz
    starts_s = np.full(len(lit_s), math.nan)
    if not has_room.any():
        return starts_s, math.nan
    whole = Brightenings(*(times_s[has_room] for times_s in events))
    lights, faintest_share = find_first_lights(rising, whole, period_s=period_s, span_s=span_s, quantum=quantum)
    starts_s[has_room] = time_onsets(rising, lights, lit_s[has_room], period_s=period_s, level_s=level_s)
    return starts_s, faintest_share


def _whole_periods_s(time_s: float, period_s: float | None) -> float:
    return period_s * max(1, round(time_s / period_s)) if period_s else time_s


def _check_sampling(sample_hz: float, origin: Path) -> None:
    if sample_hz < _LOWEST_SAMPLE_HZ:
        raise InputError(
            f"{origin} is sampled at {sample_hz:.4g} Hz, which is too slow. Check the unit of its times, and record at "
            "2000 Hz or more."
        )
    if sample_hz < 0.99 * _GOOD_SAMPLE_HZ:
        warnings.warn(
            f"At {sample_hz:.4g} samples a second, a delay can be {1000 / sample_hz:.1f} ms off.", stacklevel=1
        )


def _warn_of_aliasing(period_s: float | None, sample_hz: float, reasons: list[Note | None]) -> None:
    """Pulses near the sample rate, or half of it, beat with the samples. The light then seems to come and go."""
    remedy = "Look at the plot. Set a pulsed backlight to full brightness, or sample five times as fast as it pulses."
    odd_count = sum(reason in (Missed.SEVERAL_CHANGES(), Missed.NO_CHANGE()) for reason in reasons)
    if period_s and period_s * sample_hz < _FEWEST_PULSE_SAMPLES:
        warnings.warn(f"The light pulses too fast for the samples, so delays may be wrong. {remedy}", stacklevel=1)
    elif odd_count > max(1, _ODD_SHARE * len(reasons)):
        warnings.warn(
            f"{odd_count} events had no change or several, so the other delays may be wrong too. {remedy}",
            stacklevel=1,
        )


def _led_switches(led: Trace, origin: Path) -> Edges:
    switches = find_switches(led, max(_LED_SPAN_S, 3 / led.sample_hz))
    is_chatter = len(switches.times_s) > 2 and np.median(np.diff(switches.times_s)) < 3 * _LED_SPAN_S
    if not len(switches.times_s) or is_chatter:
        raise InputError(
            f"{origin}: the LED's channel shows no clear switching. The LED must be on the first channel and the "
            "screen's light on the second, or you must name them with --led-channel and --screen-channel."
        )
    if len(switches.times_s) > 2 * _MOST_EVENTS:
        raise InputError(f"{origin} holds more than {_MOST_EVENTS:,} events, which is the limit. Cut it into parts.")
    return switches


def _on_level(switches: Edges, states_s: Floats) -> Level:
    """High is on, unless the trace rests high at its start and is high for a large part of the time."""
    if switches.signs[0] > 0:
        return "high"
    high_s = states_s[0] + states_s[1:][switches.signs > 0].sum()
    return "low" if high_s > 0.45 * states_s.sum() else "high"


def _steady_s(changes: Edges, led_steady_s: float) -> float:
    """The screen shows the LED's states for a little more or less than they last."""
    steps_s = np.diff(changes.times_s)
    return float(np.clip(np.quantile(steps_s, 0.1), led_steady_s / 2, led_steady_s)) if len(steps_s) else led_steady_s


def _response(switches: Edges, changes: Edges, gap_s: float, least_share: float, origin: Path) -> tuple[int, float]:
    """Whether the sensor reads higher (1) or lower (-1) in light, and roughly the delay.

    Each guess scores the share of the LED's switches, on and off, that the screen follows after about that delay.
    """
    lags_s, width_s = np.arange(-LONGEST_DELAY_S, LONGEST_DELAY_S, 0.002), min(gap_s / 4, 0.25)
    chosen = slice(None, None, 1 + 2 * (len(switches.times_s) // _PAIRED_EDGES))  # an odd step keeps both kinds
    times_s, signs = switches.times_s[chosen], switches.signs[chosen]
    followed = np.zeros((2, 2, len(lags_s)))
    for row, polarity in enumerate((1, -1)):
        for kind, sign in enumerate((1, -1)):
            seen_s = np.concatenate([[-math.inf], changes.times_s[changes.signs == sign * polarity], [math.inf]])
            expected_s = times_s[signs == sign, None] + lags_s
            after = np.searchsorted(seen_s, expected_s)
            distances_s = np.minimum(seen_s[after] - expected_s, expected_s - seen_s[after - 1])
            followed[row, kind] = np.maximum(0, 1 - (distances_s / width_s) ** 2).sum(axis=0)
    # Pixels darken at another speed than they brighten, so that kind of switch may have a delay of its own.
    followed[:, 1] = ndimage.maximum_filter1d(followed[:, 1], 1 + 2 * int(width_s / 0.008))
    scores = followed.sum(axis=1) / len(times_s)
    best = scores.max(axis=0)
    peaks = signal.find_peaks(best, height=_TIED_SHARE * best.max(), distance=max(1, width_s / 0.002))[0]
    explained = best.max() * len(switches.times_s) / min(len(switches.times_s), len(changes.times_s))
    # Automatic gain can take the light down long before the LED goes off.
    is_gain = followed[:, 0, best.argmax()].max() > _SURELY_SHARE * max((signs > 0).sum(), _FEW_EVENTS)
    if not len(peaks) or (explained < least_share and not is_gain):
        raise InputError(
            f"{origin}: the screen's light does not follow the LED within {LONGEST_DELAY_S:g} s. Check that the sensor "
            "sits on the picture of the LED, and leave longer pauses between the events."
        )
    later = peaks[lags_s[peaks] > -0.003]
    if not len(later):
        raise InputError(
            f"{origin}: the screen's light changes before the LED does, so the channels seem to be swapped. "
            "Name them with --led-channel and --screen-channel."
        )
    # Evenly spaced events fit several delays equally well. The shortest is then the one to believe.
    return (1, -1)[int(scores[:, later[0]].argmax())], float(lags_s[later[0]])


def _reason(delay_ms: float, count: int, is_cut_off: bool) -> Note | None:
    if count > 1:
        return Missed.SEVERAL_CHANGES()
    if math.isnan(delay_ms):
        return Missed.CUT_OFF() if is_cut_off else Missed.NO_CHANGE()
    return Missed.TOO_EARLY() if delay_ms < -1 else None
