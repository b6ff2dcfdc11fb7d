"""`measure-delay` on synthetic traces: single steps, and a model of a whole chain.

Run from the project's root: python -m benchmarks.measure_delay
"""

import itertools
from pathlib import Path

import numpy as np

from analysis.sensors.delay import measure_delays
from analysis.sensors.trace import Trace
from critfps_cli.console import print_table
from tests.analysis.sensors.cameras import film
from tests.analysis.sensors.chains import recording

EVENTS = 100
SINGLE_STEPS = {
    "steady backlight, 1% noise": {},
    "steady backlight, 10% noise": {"noise": 0.1},
    "slow pixels (10 ms)": {"rise_ms": 10, "shape": "second order"},
    "backlight pulsed at 400 Hz, 3% noise": {"pulse_hz": 400, "noise": 0.03},
    "backlight pulsed at 120 Hz, 3% noise": {"pulse_hz": 120, "noise": 0.03, "rise_ms": 3},
    "400 Hz, and pixels that switch at once": {"pulse_hz": 400, "rise_ms": 0.01},
}
CHAINS = {
    "plain, 0.3% noise": {},
    "no noise": {"noise": 0},
    "1% noise": {"noise": 0.01},
    "rolling shutter": {"rolling_share": 0.5},
    "automatic gain that overshoots": {"gain_s": 0.1, "gain_lag_frames": 3, "dark": 0.1},
    "x264 at 90 kbit/s": {"kbit_s": 90},
    "slow pixels (12 and 20 ms)": {"rise_ms": 12, "fall_ms": 20},
    "backlight pulsed at 243 Hz": {"pulse_hz": 243},
    "sound card with hum, inverted": {"coupling_hz": 10, "hum": 0.05, "polarity": -1, "sample_hz": 8000},
    "8-bit oscilloscope with drift": {"levels": 200, "drift": 0.1},
}


def report_single_steps() -> None:
    rows = []
    for name, chain in SINGLE_STEPS.items():
        led, screen, true_ms = recording(count=EVENTS, **chain)
        errors_ms = measure_delays(Trace(led, 2000), Trace(screen, 2000), Path(name)).delays_ms - true_ms
        rows.append([name, f"{errors_ms.mean():.2f}", f"{abs(errors_ms).max():.2f}"])
    print_table([f"{EVENTS} single steps at 2 kHz", "mean error (ms)", "largest (ms)"], rows)


def report_whole_chains() -> None:
    rows = []
    for name, chain in CHAINS.items():
        errors_ms, missed = [], 0
        for seed, (camera_hz, share) in enumerate(itertools.product((30, 60, 120, 240), (0, 0.5, 1))):
            camera = {"camera_hz": camera_hz, "exposure_ms": max(0.1, 1000 * share / camera_hz)}
            filmed = film(count=EVENTS, seed=seed, display_hz=max(60, camera_hz), **camera, **chain)
            led, screen = (Trace(each, chain.get("sample_hz", 2000)) for each in (filmed.led, filmed.screen))
            delays_ms = measure_delays(led, screen, Path(name)).delays_ms
            errors_ms.append([np.nanmean(delays_ms - true_ms) for true_ms in (filmed.visible_ms, filmed.first_ms)])
            missed += np.isnan(delays_ms).sum()
        ranges = (f"{each.min():.2f} to {each.max():.2f}" for each in np.transpose(errors_ms))
        rows.append([name, *ranges, str(missed)])
    print(f"\nErrors of the mean of {EVENTS} events (ms), at 30 to 240 Hz and exposures of 0.1 ms to a whole frame:")
    print_table(["synthetic chain", "against light above the noise", "against any light", "missed"], rows)


if __name__ == "__main__":
    report_single_steps()
    report_whole_chains()
