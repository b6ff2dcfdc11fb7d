"""The link's parts against their sources' figures, and `measure-delay` on synthetic traces.

Run from the project's root: python -m benchmarks.link_sources [CLIP ...]
Each clip adds a comparison of ρ-domain control with x264's own one-frame buffer.
"""

import itertools
import sys
from pathlib import Path

import numpy as np

from analysis.sensors.delay import measure_delays
from analysis.sensors.trace import Trace
from critfps.video.reading import inspect_clip, timed_frames
from critfps_cli.console import print_table
from tests.analysis.sensors.chains import recording
from tests.critfps.link import clips, experiments

TRACES = {
    "steady backlight, 1% noise": {},
    "steady backlight, 10% noise": {"noise": 0.1},
    "slow pixels (10 ms)": {"rise_ms": 10, "shape": "second order"},
    "backlight pulsed at 400 Hz, 3% noise": {"pulse_hz": 400, "noise": 0.03},
    "backlight pulsed at 120 Hz, 3% noise": {"pulse_hz": 120, "noise": 0.03, "rise_ms": 3},
    "400 Hz, and pixels that switch at once": {"pulse_hz": 400, "rise_ms": 0.01},
}


def published() -> None:
    rows = []
    for multiplex, sd_bytes, duration_s, theirs in (
        ("fifo", 1500, 3000, "18 (15), 35 (14)"),
        ("slots", 1500, 400, "1 (0), 38 (16)"),
        ("fifo", 0, 400, "13 (10), 32 (0)"),
        ("slots", 0, 50, "1 (0), 33 (1)"),
    ):
        ours = "{:.1f} ({:.1f}), {:.1f} ({:.1f})".format(*experiments.table_3_1(multiplex, sd_bytes, duration_s))
        rows.append([f"table 3.1, {multiplex}, size SD {sd_bytes}: force, video (ms)", theirs, ours])
    for mbit_s, theirs in ((1, "989, 15, 10.1"), (2, "1965, 10, 6.5"), (3, "2938, 5, 3.8")):
        estimates_bit_s, run = experiments.settled_teleoperation(mbit_s * 1e6)
        force_ms = run.delays_ms["force"]
        ours = f"{estimates_bit_s.mean() / 1000:.0f}, {max(force_ms):.1f}, {np.mean(force_ms):.1f}"
        rows.append([f"{mbit_s} Mbit/s: estimate (kbit/s), worst and mean force delay (ms)", theirs, ours])
    gain_db = experiments.ajmal("raw", 40).snr_db - experiments.ajmal("fifo", 40).snr_db
    rows.append(["Ajmal's gain at 40 ms (dB)", "1.75", f"{gain_db:.2f}"])
    rows.append(["Ajmal's crossover (ms)", "64.5", f"{experiments.ajmal_crossover_ms('raw'):.2f}"])
    print_table(["figure", "published", "critfps"], rows)


def budgets(paths: list[Path]) -> None:
    rows = []
    for path in paths:
        frames = itertools.islice(timed_frames(inspect_clip(path, None)), 100)
        pictures = [frame.reformat(320, 180, "yuv420p").to_ndarray() for _, frame in frames]
        for budget_kbit in (2, 8, 30):
            row = [path.name, str(budget_kbit)]
            for method in (clips.rho_bits, clips.one_frame_buffer_bits):
                sizes_bits = method(pictures, budget_kbit)
                shares = sizes_bits[5:] / (1000 * budget_kbit)
                row.append(f"{clips.mean_miss(sizes_bits, budget_kbit):.0%}, {shares.mean():.0%}, {shares.max():.0%}")
            rows.append(row)
    print("\nThe mean miss, the mean size and the largest size, as shares of the budget:")
    print_table(["clip", "budget (kbit)", "ρ-domain", "one-frame buffer"], rows)


def traces() -> None:
    rows = []
    for name, chain in TRACES.items():
        led, screen, true_ms = recording(count=100, **chain)
        errors_ms = measure_delays(Trace(led, 2000), Trace(screen, 2000), Path(name)).delays_ms - true_ms
        rows.append([name, f"{errors_ms.mean():.2f}", f"{abs(errors_ms).max():.2f}"])
    print()
    print_table(["100 synthetic events at 2 kHz", "mean error (ms)", "largest (ms)"], rows)


if __name__ == "__main__":
    published()
    traces()
    if sys.argv[1:]:
        budgets([Path(name) for name in sys.argv[1:]])
