"""The plot of a display check."""

from collections.abc import Iterable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from experiment.display.diagnosis import DisplayCheck
from experiment.study.settings import TimingLimits


def plot_check(check: DisplayCheck, limits: TimingLimits) -> Figure:
    sweep = check.measurements.sweep
    figure = Figure(figsize=(9, 6), dpi=120, layout="constrained")
    rates, periods = figure.subplots(2, sharex=True)
    verdict = "fit" if check.fit else "unfit"
    stamps = "as the driver reports them" if check.measurements.clock == "driver" else "taken when a flip returns"
    title = f"{check.measurements.renderer}: {verdict} for real data\nSoftware timestamps, {stamps}"
    figure.suptitle(title, parse_math=False)
    rates.axhline(0, color="0.7", linewidth=1)
    rates.plot(list(sweep), [timing.achieved_rate_hz - rate_hz for rate_hz, timing in sweep.items()], "o")
    rates.set_ylabel("achieved − target rate (Hz)")
    runs = []
    for rate_hz, timing in sweep.items():
        planned_us = np.diff(timing.due_us) if timing.due_us else 1e6 / rate_hz
        runs.append((rate_hz, ((np.diff(timing.onsets_us) - planned_us) / 1000).tolist(), timing.mistimed))
    plot_period_errors(periods, runs, limits)
    return figure


def plot_period_errors(axes: Axes, runs: Iterable[tuple[float, Sequence[float], bool]], limits: TimingLimits) -> None:
    """Each run is a target rate, its period errors in ms, and whether it was mistimed."""
    for rate_hz, errors_ms, mistimed in runs:
        axes.plot([rate_hz] * len(errors_ms), errors_ms, ".", color="tab:red" if mistimed else "tab:blue", alpha=0.4)
    axes.axhspan(-limits.tolerance_ms, limits.tolerance_ms, color="tab:green", alpha=0.12)
    axes.set(xlabel="target rate (Hz)", ylabel="period error (ms)")
    axes.set_title("Each dot is a frame period. Green is the tolerance; red rates were mistimed.", size="medium")
