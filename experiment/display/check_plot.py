"""The plot of a display check."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from experiment.display.diagnosis import DisplayCheck
from experiment.study import TimingLimits


def plot_check(check: DisplayCheck, limits: TimingLimits, path: Path) -> None:
    sweep = check.measurements.sweep
    figure = Figure(figsize=(9, 6), layout="constrained")
    rates, periods = figure.subplots(2, sharex=True)
    verdict = "fit" if check.fit else "unfit"
    figure.suptitle(f"{check.measurements.renderer}: {verdict} for real data (software timestamps)", parse_math=False)
    rates.axhline(0, color="0.7", linewidth=1)
    rates.plot(list(sweep), [timing.achieved_rate_hz - rate_hz for rate_hz, timing in sweep.items()], "o")
    rates.set_ylabel("achieved − target rate (Hz)")
    for rate_hz, timing in sweep.items():
        errors_ms = np.diff(timing.returned_us[:: timing.flips_per_frame]) / 1000 - 1000 / rate_hz
        colour = "tab:red" if timing.mistimed else "tab:blue"
        periods.plot(np.full(len(errors_ms), rate_hz), errors_ms, ".", color=colour, alpha=0.4)
    periods.axhspan(-limits.tolerance_ms, limits.tolerance_ms, color="tab:green", alpha=0.12)
    periods.set(xlabel="target rate (Hz)", ylabel="period error at flip return (ms)")
    periods.set_title("Each dot is a frame period. Green is the tolerance; red rates were mistimed.", size="medium")
    figure.savefig(path, dpi=120)
