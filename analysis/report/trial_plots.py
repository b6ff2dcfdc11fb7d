"""Figures of the trials themselves."""

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from analysis.report.panels import WIDTH_IN, Colours, panel_grid
from analysis.report.threshold_plots import MAX_PANELS
from critfps.common.pages import TROUBLE


def varied_speeds(trials: pd.DataFrame, thresholds: pd.DataFrame, colours: Colours) -> Figure:
    """Where a fixed display's few rates cross the surface."""
    exposures = sorted(set(thresholds.exposure_ms))[:MAX_PANELS]
    figure, panels = panel_grid(
        len(exposures), columns=3, height_in=2.9, xlabel="speed (deg/s)", ylabel="frame rate (Hz)"
    )
    for axes, exposure in zip(panels, exposures, strict=True):
        own = thresholds[thresholds.exposure_ms == exposure]
        shown = (
            trials[trials.exposure_ms == exposure]
            .groupby(["speed_deg_s", "frame_rate_hz"])
            .size()
            .reset_index(name="n")
        )
        axes.scatter(
            shown.speed_deg_s, shown.frame_rate_hz, 4 + 80 * shown.n / shown.n.max(), colours[exposure], alpha=0.5, lw=0
        )
        axes.axvspan(own.measured_from_deg_s.median(), own.measured_to_deg_s.median(), color="black", alpha=0.08)
        means_hz = own.groupby("speed_deg_s").threshold_hz.mean()
        axes.plot(means_hz.index, means_hz, "o-", color="black")
        axes.set_title(f"{exposure:g} ms")
    handles = [
        Line2D([], [], ls="", marker="o", color="0.6", label="trials"),
        Line2D([], [], marker="o", color="black", label="mean threshold"),
        Line2D([], [], lw=8, color="black", alpha=0.12, label="typical span of trials near the threshold"),
    ]
    figure.legend(handles=handles, loc="upper left", ncols=3)
    return figure


def timing(trials: pd.DataFrame) -> Figure:
    timed = trials.dropna(subset="median_period_error_ms")
    figure = Figure(figsize=(WIDTH_IN, 3.4))
    rates, periods = figure.subplots(
        1, 2, gridspec_kw={"left": 0.08, "right": 0.985, "bottom": 0.14, "top": 0.86, "wspace": 0.22}
    )
    for mistimed, colour, label in ((False, "0.3", "on time"), (True, TROUBLE, "mistimed")):
        own = timed[timed.mistimed == mistimed]
        many = len(own) > 3000
        rates.plot(
            own.frame_rate_hz,
            own.achieved_rate_hz - own.frame_rate_hz,
            ".",
            color=colour,
            alpha=0.4,
            label=label,
            rasterized=many,
        )
        periods.plot(own.frame_rate_hz, own.median_period_error_ms, ".", color=colour, alpha=0.4, rasterized=many)
    rates.set(xlabel="frame rate (Hz)", ylabel="achieved − target rate (Hz)")
    periods.set(xlabel="frame rate (Hz)", ylabel="median period error (ms)")
    figure.legend(loc="upper left", ncols=2)
    figure.suptitle("Software timestamps, one dot per trial", size="medium")
    return figure
