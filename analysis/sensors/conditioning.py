"""Signal conditioning of the screen's channel: crosstalk, AC coupling, mains hum, and a pulsed (PWM) backlight."""

import numpy as np
from scipy import ndimage, signal

from analysis.sensors.edges import Edges
from analysis.sensors.trace import Trace
from stimuli.luminance import Floats

_CROSSTALK_SETTLING_S = 0.0005  # the LED's edge is over by then, and no video chain has responded yet
_CROSSTALK_MIN_ERRORS = 4  # the step's size, in standard errors
_CROSSTALK_MAX_GROWTH = 0.3  # as a share of the step: crosstalk is flat afterwards, while light goes on rising
_CROSSTALK_MAX_SHARE = 0.25  # of the screen's range; with more, the sensor is looking at the LED itself

_DROOP_EDGES = 200  # enough to average the noise away
_MIN_DROOP = 0.2  # the share of its level that the LED's channel must lose over the fitted stretch
_CORNERS_HZ = np.geomspace(0.5, 50, 100)  # of the high-pass filters in sound cards
_MAX_L1_L2_SHARE = 0.8  # automatic gain looks a little like droop, so a trace with a DC level must improve clearly

_MAINS_HZ = (50, 60)
_HUM_HARMONICS = 5
_HUM_MIN_POWER_RATIO = 4  # over the frequencies nearby; it is low, because to remove a line of noise does no harm
_HUM_NEARBY_HZ = 8
_HUM_WINDOW_S = 2
_HUM_MAX_IMBALANCE = 0.2  # between light and dark; pulses give 0.33 even if the screen's black is half of its white

_LOWEST_PULSE_HZ = 45
_SPECTRUM_STEP_HZ = 10
_LINE_PROMINENCE_DB = 8


def robust_sd(deviations: Floats) -> float:
    """The SD of normal noise around zero, from the median absolute deviation (MAD), which ignores steps and spikes."""
    return 1.48 * float(np.median(abs(deviations)))


def quantization_step(trace: Trace) -> float:
    """The smallest difference between two values. Steady light between two levels of the recorder flips by this."""
    steps = np.diff(np.unique(trace.light))
    return float(steps.min()) if len(steps) else 0.0


def without_crosstalk(screen: Trace, led: Trace, switches: Edges) -> Trace:
    """Subtract what leaks in from the LED's channel. Its step would pass for light, or hide a faint one."""
    width = max(1, round(_CROSSTALK_SETTLING_S * led.sample_hz))
    indices = np.rint(switches.times_s * led.sample_hz).astype(int)
    is_inside = (indices >= 2 * width) & (indices + 5 * width <= len(led.light))
    if is_inside.sum() < 2:
        return screen
    # For each switch: a window before it, one after it, and one as much later again.
    windows = indices[is_inside, None, None] + width * np.array([[-2], [1], [4]]) + np.arange(width)
    steps, led_steps = (
        np.diff(each.light[windows].mean(axis=2)) * switches.signs[is_inside, None] for each in (screen, led)
    )
    step, growth = np.median(steps, axis=0)
    error = 1.25 * robust_sd(steps[:, 0] - step) / np.sqrt(len(steps))  # the standard error of a median
    is_clear = _CROSSTALK_MIN_ERRORS * error < abs(step) < _CROSSTALK_MAX_SHARE * np.ptp(screen.light)
    if not is_clear or abs(growth) > _CROSSTALK_MAX_GROWTH * abs(step) + 2 * error:
        return screen
    return Trace(screen.light - step / np.median(led_steps[:, 0]) * led.light, screen.sample_hz)


def without_shared_droop(screen: Trace, led: Trace, switches: Edges, dwell_s: float) -> Trace:
    """Invert a sound card's AC coupling, a first-order high-pass, with the decay that the LED's channel shows.

    The LED stays in each state for about `dwell_s` or longer.
    """
    offsets = np.arange(round(0.1 * dwell_s * led.sample_hz), round(0.6 * dwell_s * led.sample_hz))
    starts = np.rint(switches.times_s * led.sample_hz).astype(int)
    plateaus = [
        sign * (led.light[start + offsets] - led.light.mean())
        for start, sign in zip(starts[:_DROOP_EDGES], switches.signs, strict=False)
        if start + dwell_s * led.sample_hz < len(led.light)
    ]
    if len(offsets) < 10 or not plateaus or not _has_zero_mean(screen):
        return screen
    plateau = np.mean(plateaus, axis=0)
    decay_per_sample = -np.polyfit(np.cumsum(plateau), plateau, 1)[0]
    if decay_per_sample * len(offsets) < _MIN_DROOP:
        return screen
    light = screen.light - screen.light.mean()
    return Trace(light + decay_per_sample * np.cumsum(light), screen.sample_hz)


def without_own_droop(screen: Trace, span_s: float) -> Trace:
    """Invert AC coupling that the LED's channel does not have, by blind deconvolution.

    True light is flat between its changes, so the right corner frequency makes the slope sparsest, by its L1/L2 ratio.
    """
    span = max(1, round(span_s * screen.sample_hz))
    light = screen.light - screen.light.mean()
    sums = np.cumsum(light)
    slopes, levels = (np.diff(ndimage.uniform_filter1d(each, span)[:: 1 + span // 4]) for each in (light, sums))
    decays_per_sample = 2 * np.pi * np.append(0, _CORNERS_HZ) / screen.sample_hz
    l1_over_l2 = [
        abs(restored).sum() / (np.linalg.norm(restored) + 1e-300)
        for restored in (slopes + decay * levels for decay in decays_per_sample)
    ]
    if min(l1_over_l2) >= (1 if _has_zero_mean(screen) else _MAX_L1_L2_SHARE) * l1_over_l2[0]:
        return screen
    return Trace(light + decays_per_sample[np.argmin(l1_over_l2)] * sums, screen.sample_hz)


def _has_zero_mean(trace: Trace) -> bool:
    """As every AC-coupled signal has."""
    return bool(abs(trace.light.mean()) <= 0.1 * trace.light.std())


def without_hum(trace: Trace) -> Trace:
    """Subtract each harmonic of the mains that stands out. A backlight's pulses at the same frequency stay."""
    light, sample_hz = trace.light, trace.sample_hz
    if len(light) < sample_hz:
        return trace
    for mains_hz in _MAINS_HZ:
        period = round(sample_hz / mains_hz)
        smooth = ndimage.uniform_filter1d(light, period)
        ripple = light - smooth
        weights, quiet_slope = _steady_weights(smooth, period)
        levels = weights * (smooth - ndimage.uniform_filter1d(smooth, round(sample_hz)))
        spectrum = signal.welch(ripple * weights, sample_hz, nperseg=int(sample_hz))
        for hum_hz in mains_hz * np.arange(1, 1 + _HUM_HARMONICS):
            if not _has_line_at(hum_hz, *spectrum):
                continue
            hum = _lock_in(ripple, weights, hum_hz, sample_hz)
            # Hum is as strong in the dark as in the light, and a backlight's pulses are not.
            lit, dark = (np.average(ripple * hum, weights=np.maximum(sign * levels, 1e-300)) for sign in (1, -1))
            is_balanced = abs(lit - dark) < _HUM_MAX_IMBALANCE * (lit + dark)
            if is_balanced and hum.std() > quiet_slope / 3:  # light that is never steady has weak lines of its own
                light = light - hum
    return Trace(light, sample_hz)


def _steady_weights(smooth: Floats, period: int) -> tuple[Floats, float]:
    """Weights that are small where the light changes, and how far the light moves in a period where it is quiet.

    The changes would hide weak hum, and add to strong hum.
    """
    slopes = ndimage.maximum_filter1d(abs(np.roll(smooth, period // 2) - np.roll(smooth, -(period // 2))), period)
    quiet_slope = max(float(np.quantile(slopes, 0.25)), 1e-4 * float(slopes.max()), 1e-300)
    return 1 / (1 + (slopes / quiet_slope / 2) ** 2), quiet_slope


def _has_line_at(line_hz: float, frequencies_hz: Floats, powers: Floats) -> bool:
    if line_hz >= frequencies_hz[-1]:
        return False
    distances_hz = abs(frequencies_hz - line_hz)
    return bool(powers[distances_hz.argmin()] > _HUM_MIN_POWER_RATIO * np.median(powers[distances_hz < _HUM_NEARBY_HZ]))


def _lock_in(ripple: Floats, weights: Floats, line_hz: float, sample_hz: float) -> Floats:
    """The sinusoid near `line_hz`, by lock-in demodulation, which follows a slowly drifting amplitude and phase."""
    window = np.hanning(round(_HUM_WINDOW_S * sample_hz))
    carrier = np.exp(2j * np.pi * line_hz / sample_hz * np.arange(len(ripple)))
    baseband = signal.oaconvolve(ripple * weights / carrier, window, "same")
    amplitude = baseband / signal.oaconvolve(weights, window, "same")
    return np.asarray(2 * (amplitude * carrier).real)


def pulse_period_s(trace: Trace) -> float | None:
    """The period of a pulsed backlight or of hum, if a line stands out in the spectrum."""
    lines_hz, powers = _spectral_lines(trace)
    if not len(lines_hz):
        return None
    rough_hz = lines_hz[powers > powers.max() / 2][0]  # the lowest strong line, as short pulses have strong harmonics
    first_minute = trace.light[: round(60 * trace.sample_hz)]
    padded_size = max(len(first_minute), round(20 * trace.sample_hz))  # for steps of 0.05 Hz or finer
    fine_hz = np.fft.rfftfreq(padded_size, 1 / trace.sample_hz)
    heights = abs(np.fft.rfft(first_minute - first_minute.mean(), padded_size))
    return float(1 / fine_hz[np.where(abs(fine_hz - rough_hz) <= _SPECTRUM_STEP_HZ, heights, 0).argmax()])


def _spectral_lines(trace: Trace) -> tuple[Floats, Floats]:
    """The frequency and power of each peak that stands out in Welch's periodogram."""
    size = min(len(trace.light), round(trace.sample_hz / _SPECTRUM_STEP_HZ))
    frequencies_hz, powers = signal.welch(trace.light, trace.sample_hz, nperseg=size)
    levels_db = 10 * np.log10(powers + powers.max() * 1e-9 + 1e-300)
    near_db = ndimage.median_filter(levels_db, 9, mode="mirror")
    far_db = ndimage.median_filter(levels_db, 41, mode="nearest")  # short flashes make a line wide
    is_line = (levels_db == ndimage.maximum_filter1d(levels_db, 3)) & (frequencies_hz >= _LOWEST_PULSE_HZ)
    is_line &= levels_db > np.minimum(near_db, far_db) + _LINE_PROMINENCE_DB
    return frequencies_hz[is_line], powers[is_line]
