"""What disturbs a light sensor's trace: a pulsed backlight, hum, a sound card's droop, and a leak from the LED."""

import numpy as np
from scipy import ndimage, signal

from analysis.sensors.edges import Edges
from analysis.sensors.trace import Trace
from stimuli.luminance import Floats

_LOWEST_PULSE_HZ = 45
_SPECTRUM_STEP_HZ = 10
_PROMINENCE_DB = 8
_MAINS_HZ = (50, 60)
_HUM_HARMONICS = 5
_HUM_OVER_NEAR = 4  # to take out a line that is only noise does no harm
_UNEVEN_SHARE = 0.2  # even a screen whose black is half of its white gives 0.33
_HUM_SPAN_S = 2
_DROOPS_HZ = np.geomspace(0.5, 50, 100)  # the corner frequencies of sound cards
_STEADIER_SHARE = 0.8  # automatic gain looks a little like droop, but the dark does not share in it
_LEAK_STEP_S = 0.0005  # the LED's edge is over by then, and no video chain has answered
_LEAK_ERRORS, _LEAK_SLOPE_SHARE = 4, 0.3  # a leak is a step that is clear of chance, and light would go on rising
_MOST_LEAK_SHARE = 0.25  # of the screen's range; with more, the sensor is looking at the LED itself


def pulse_period_s(trace: Trace) -> float | None:
    """The period of a pulsed backlight or of hum, if a line stands out in the spectrum."""
    rates_hz, powers = _lines(trace)
    if not len(rates_hz):
        return None
    rough_hz = rates_hz[powers > powers.max() / 2][0]  # short pulses have strong harmonics
    start = trace.light[: round(60 * trace.sample_hz)]
    size = max(len(start), round(20 * trace.sample_hz))
    fine_hz, heights = np.fft.rfftfreq(size, 1 / trace.sample_hz), abs(np.fft.rfft(start - start.mean(), size))
    return float(1 / fine_hz[np.where(abs(fine_hz - rough_hz) <= _SPECTRUM_STEP_HZ, heights, 0).argmax()])


def without_hum(trace: Trace) -> Trace:
    """Take out each line of the mains. A backlight that pulses at the same rate stays, and is allowed for later."""
    light, window = trace.light, np.hanning(round(_HUM_SPAN_S * trace.sample_hz))
    if len(light) < trace.sample_hz:
        return trace
    for mains_hz in _MAINS_HZ:
        period = round(trace.sample_hz / mains_hz)
        smooth = ndimage.uniform_filter1d(light, period)
        ripple, (weights, unrest) = light - smooth, _steadiness(smooth, period)
        levels = weights * (smooth - ndimage.uniform_filter1d(smooth, round(trace.sample_hz)))
        rates_hz, powers = signal.welch(ripple * weights, trace.sample_hz, nperseg=int(trace.sample_hz))
        for hum_hz in mains_hz * np.arange(1, 1 + _HUM_HARMONICS):
            distances_hz = abs(rates_hz - hum_hz)
            if hum_hz >= rates_hz[-1] or powers[distances_hz.argmin()] <= _HUM_OVER_NEAR * np.median(
                powers[distances_hz < 8]
            ):
                continue
            wave = np.exp(2j * np.pi * hum_hz / trace.sample_hz * np.arange(len(light)))
            size = signal.oaconvolve(ripple * weights / wave, window, "same") / signal.oaconvolve(
                weights, window, "same"
            )
            hum = 2 * (size * wave).real
            # Hum is as strong in the dark as in the light, and a backlight's pulses are not.
            high, low = (np.average(ripple * hum, weights=np.maximum(sign * levels, 1e-300)) for sign in (1, -1))
            is_even = abs(high - low) < _UNEVEN_SHARE * (high + low)
            if is_even and hum.std() > unrest / 3:  # light that never rests has lines of its own
                light = light - hum
    return Trace(light, trace.sample_hz)


def _steadiness(smooth: Floats, period: int) -> tuple[Floats, float]:
    """Weights that leave out the changes of light, and how far the light moves in a period even where it is quiet.

    The changes would hide weak hum, and add to strong hum.
    """
    slopes = ndimage.maximum_filter1d(abs(np.roll(smooth, period // 2) - np.roll(smooth, -(period // 2))), period)
    unrest = max(float(np.quantile(slopes, 0.25)), 1e-4 * float(slopes.max()), 1e-300)
    return 1 / (1 + (slopes / unrest / 2) ** 2), unrest


def robust_sd(deviations: Floats) -> float:
    """The SD of normal noise around zero, from the median size, which a few steps or spikes do not move."""
    return 1.48 * float(np.median(abs(deviations)))


def quantum(trace: Trace) -> float:
    """The smallest step between two values. Steady light that lies between two levels of a recorder flips by this."""
    steps = np.diff(np.unique(trace.light))
    return float(steps.min()) if len(steps) else 0.0


def without_leak(screen: Trace, led: Trace, switches: Edges) -> Trace:
    """Take out what crosses over from the LED's channel. Its step would pass for light, or hide a faint one."""
    width = max(1, round(_LEAK_STEP_S * led.sample_hz))
    places = np.rint(switches.times_s * led.sample_hz).astype(int)
    is_inside = (places >= 2 * width) & (places + 5 * width <= len(led.light))
    if is_inside.sum() < 2:
        return screen
    # For each switch: a stretch before it, one after it, and one as much later again.
    stretches = places[is_inside, None, None] + width * np.array([[-2], [1], [4]]) + np.arange(width)
    steps, led_steps = (
        np.diff(each.light[stretches].mean(axis=2)) * switches.signs[is_inside, None] for each in (screen, led)
    )
    step, later = np.median(steps, axis=0)
    error = 1.25 * robust_sd(steps[:, 0] - step) / np.sqrt(len(steps))  # of a median
    is_clear = _LEAK_ERRORS * error < abs(step) < _MOST_LEAK_SHARE * np.ptp(screen.light)
    if not is_clear or abs(later) > _LEAK_SLOPE_SHARE * abs(step) + 2 * error:
        return screen
    return Trace(screen.light - step / np.median(led_steps[:, 0]) * led.light, screen.sample_hz)


def without_droop(screen: Trace, led: Trace, switches: Edges, steady_s: float) -> Trace:
    """A sound card lets steady signals fall back to zero. Undo that, at the speed that the LED's channel shows."""
    offsets = np.arange(round(0.1 * steady_s * led.sample_hz), round(0.6 * steady_s * led.sample_hz))
    starts = np.rint(switches.times_s * led.sample_hz).astype(int)
    rests = [
        sign * (led.light[start + offsets] - led.light.mean())
        for start, sign in zip(starts[:200], switches.signs, strict=False)
        if start + steady_s * led.sample_hz < len(led.light)
    ]
    if len(offsets) < 10 or not rests or not _is_centred(screen):
        return screen
    rest = np.mean(rests, axis=0)
    lost_share = -np.polyfit(np.cumsum(rest), rest, 1)[0]  # in each sample
    if lost_share * len(offsets) < 0.2:
        return screen
    light = screen.light - screen.light.mean()
    return Trace(light + lost_share * np.cumsum(light), screen.sample_hz)


def without_own_droop(screen: Trace, span_s: float) -> Trace:
    """Undo droop that the LED's channel does not show, if that leaves the light much steadier between its changes."""
    span = max(1, round(span_s * screen.sample_hz))
    light = screen.light - screen.light.mean()
    sums = np.cumsum(light)
    slopes, levels = (np.diff(ndimage.uniform_filter1d(each, span)[:: 1 + span // 4]) for each in (light, sums))
    lost_shares = 2 * np.pi * np.append(0, _DROOPS_HZ) / screen.sample_hz
    unrest = [
        abs(undone).sum() / (np.linalg.norm(undone) + 1e-300)
        for undone in (slopes + share * levels for share in lost_shares)
    ]
    if min(unrest) >= (1 if _is_centred(screen) else _STEADIER_SHARE) * unrest[0]:
        return screen
    return Trace(light + lost_shares[np.argmin(unrest)] * sums, screen.sample_hz)


def _is_centred(trace: Trace) -> bool:
    """What has passed a sound card's capacitor has a mean of zero."""
    return bool(abs(trace.light.mean()) <= 0.1 * trace.light.std())


def _lines(trace: Trace) -> tuple[Floats, Floats]:
    """The frequency and power of each peak that stands out in the spectrum."""
    size = min(len(trace.light), round(trace.sample_hz / _SPECTRUM_STEP_HZ))
    rates_hz, powers = signal.welch(trace.light, trace.sample_hz, nperseg=size)
    levels_db = 10 * np.log10(powers + powers.max() * 1e-9 + 1e-300)
    near_db = ndimage.median_filter(levels_db, 9, mode="mirror")
    far_db = ndimage.median_filter(levels_db, 41, mode="nearest")  # short flashes make a line wide
    is_line = (levels_db == ndimage.maximum_filter1d(levels_db, 3)) & (rates_hz >= _LOWEST_PULSE_HZ)
    is_line &= levels_db > np.minimum(near_db, far_db) + _PROMINENCE_DB
    return rates_hz[is_line], powers[is_line]
