"""`measure-delay` on synthetic traces.

Run from the project's root: python -m benchmarks.measure_delay
"""

from pathlib import Path

from analysis.sensors.delay import measure_delays
from analysis.sensors.trace import Trace
from critfps_cli.console import print_table
from tests.analysis.sensors.chains import recording

TRACES = {
    "steady backlight, 1% noise": {},
    "steady backlight, 10% noise": {"noise": 0.1},
    "slow pixels (10 ms)": {"rise_ms": 10, "shape": "second order"},
    "backlight pulsed at 400 Hz, 3% noise": {"pulse_hz": 400, "noise": 0.03},
    "backlight pulsed at 120 Hz, 3% noise": {"pulse_hz": 120, "noise": 0.03, "rise_ms": 3},
    "400 Hz, and pixels that switch at once": {"pulse_hz": 400, "rise_ms": 0.01},
}


def traces() -> None:
    rows = []
    for name, chain in TRACES.items():
        led, screen, true_ms = recording(count=100, **chain)
        errors_ms = measure_delays(Trace(led, 2000), Trace(screen, 2000), Path(name)).delays_ms - true_ms
        rows.append([name, f"{errors_ms.mean():.2f}", f"{abs(errors_ms).max():.2f}"])
    print_table(["100 synthetic events at 2 kHz", "mean error (ms)", "largest (ms)"], rows)


if __name__ == "__main__":
    traces()
