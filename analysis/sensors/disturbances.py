"""What disturbs a light sensor's trace: a pulsed backlight, hum from the mains, and a sound card's droop."""

import numpy as np
from scipy import ndimage, signal

from analysis.sensors.edges import Edges
from analysis.sensors.trace import Trace
from analysis.stats.cube import Floats

_LOWEST_PULSE_HZ = 45
_SPECTRUM_STEP_HZ = 10
_PROMINENCE_DB = 8
_MAINS_HZ = (50, 60, 100, 120)
_HUM_SPAN_S = 2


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


def without_hum(trace: Trace, period_s: float | None) -> Trace:
    """Take out each line of the mains, unless it belongs to the pulses of `period_s`, which are allowed for later."""
    light, window = trace.light, np.hanning(round(_HUM_SPAN_S * trace.sample_hz))
    if len(light) < trace.sample_hz:
        return trace
    rates_hz, powers = signal.welch(light, trace.sample_hz, nperseg=int(trace.sample_hz))
    for hum_hz in _MAINS_HZ:
        distances_hz = abs(rates_hz - hum_hz)
        stands_out = hum_hz < rates_hz[-1] and powers[distances_hz.argmin()] > 10 * np.median(powers[distances_hz < 8])
        is_pulse = period_s and abs(hum_hz - max(1, round(hum_hz * period_s)) / period_s) < 3
        if stands_out and not is_pulse:
            wave = np.exp(2j * np.pi * hum_hz / trace.sample_hz * np.arange(len(light)))
            weights = signal.oaconvolve(np.ones(len(light)), window, "same")
            size = signal.oaconvolve((light - light.mean()) / wave, window, "same") / weights
            light = light - 2 * (size * wave).real
    return Trace(light, trace.sample_hz)


def without_droop(screen: Trace, led: Trace, switches: Edges, steady_s: float) -> Trace:
    """A sound card lets steady signals fall back to zero. Undo that, at the speed that the LED's channel shows."""
    offsets = np.arange(round(0.1 * steady_s * led.sample_hz), round(0.6 * steady_s * led.sample_hz))
    starts = np.rint(switches.times_s * led.sample_hz).astype(int)
    rests = [
        sign * (led.light[start + offsets] - led.light.mean())
        for start, sign in zip(starts[:200], switches.signs, strict=False)
        if start + steady_s * led.sample_hz < len(led.light)
    ]
    if len(offsets) < 10 or not rests or abs(screen.light.mean()) > 0.1 * screen.light.std():
        return screen
    rest = np.mean(rests, axis=0)
    lost_share = -np.polyfit(np.cumsum(rest), rest, 1)[0]  # in each sample
    if lost_share * len(offsets) < 0.2:
        return screen
    light = screen.light - screen.light.mean()
    return Trace(light + lost_share * np.cumsum(light), screen.sample_hz)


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
