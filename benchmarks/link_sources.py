"""The link's parts against their sources' figures.

Run from the project's root: python -m benchmarks.link_sources [CLIP ...]
Each clip adds a comparison of ρ-domain control with x264's own one-frame buffer.
"""

import itertools
import sys
from pathlib import Path

import numpy as np

from critfps.video.clip import inspect_clip, timed_frames
from critfps_cli.console import print_table
from tests.critfps.link import clips, experiments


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
    peaks_ms = ", ".join(f"{experiments.peak_video_delay_ms(each_ms):.0f}" for each_ms in (100, 200, 300))
    rows.append(["peak video delay after a fall from 3 to 2 Mbit/s (ms)", "60, 79, 100", peaks_ms])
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


if __name__ == "__main__":
    published()
    if sys.argv[1:]:
        budgets([Path(name) for name in sys.argv[1:]])
