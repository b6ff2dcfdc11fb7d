"""Figures of the trials themselves."""

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from analysis.report.panels import WIDTH_IN, colours_of, level_legend, panel_grid
from analysis.thresholds.estimators import CELL
from analysis.thresholds.psychometric import p_jerky

_MAX_PANELS = 12
_MAX_CURVES_A_SET = 30


def tracks(sessions: list[pd.DataFrame], by_session: pd.DataFrame) -> Figure:
    """One panel a session and one line a set."""
    figure, panels = panel_grid(
        len(sessions), columns=3, height_in=2.1, xlabel="answer within the set", ylabel="frame rate (Hz)"
    )
    colours = colours_of(by_session.speed_deg_s)
    for axes, trials in zip(panels, sessions, strict=True):
        participant, session = trials.participant.iloc[0], trials.session.iloc[0]
        estimates = by_session[(by_session.participant == participant) & (by_session.session == session)]
        sets = [own for _, own in trials.groupby(CELL) if own.speed_deg_s.iloc[0] in colours]
        lines = [np.column_stack([1 + np.arange(len(own)), own.frame_rate_hz]) for own in sets]
        line_colours = [colours[own.speed_deg_s.iloc[0]] for own in sets]
        axes.add_collection(LineCollection(lines, colors=line_colours, linewidths=0.8))
        right = np.full(len(estimates), max(map(len, lines)) + 2)
        axes.scatter(right, estimates.threshold_hz, 20, [colours[v] for v in estimates.speed_deg_s], marker="<")
        axes.xaxis.set_major_locator(MaxNLocator(4, integer=True))
        axes.yaxis.set_major_locator(MaxNLocator(4))
        name = "".join(char if char.isprintable() else " " for char in participant[:24])
        axes.set_title(name if session == "1" else f"{name}, session {session[:8]}")
    level_legend(figure, colours, "deg/s", [Line2D([], [], ls="", marker="<", color="0.4", label="threshold")])
    return figure


def psychometric(trials: pd.DataFrame, by_session: pd.DataFrame) -> Figure:
    """The fitted curves by speed, and last, all answers by their distance from their own set's threshold."""
    fits = by_session.dropna(subset="psychometric_hz")
    speeds = sorted(set(fits.speed_deg_s))[: _MAX_PANELS - 1]
    figure, panels = panel_grid(
        len(speeds) + 1, columns=4, height_in=2.4, xlabel="frame rate (Hz)", ylabel="share called jerky"
    )
    colours = colours_of(fits.exposure_ms)
    margin_hz = 3 * fits.spread_hz.median()
    rates_hz = np.linspace(max(0, fits.psychometric_hz.min() - margin_hz), fits.psychometric_hz.max() + margin_hz, 60)
    for axes, speed in zip(panels, speeds, strict=False):
        own = fits[fits.speed_deg_s == speed].groupby("exposure_ms").head(_MAX_CURVES_A_SET)
        curves = p_jerky(rates_hz, *own[["psychometric_hz", "spread_hz", "lapse_rate"]].to_numpy().T[:, :, None])
        lines = [np.column_stack([rates_hz, curve]) for curve in curves]
        axes.add_collection(
            LineCollection(lines, colors=[colours[t] for t in own.exposure_ms], linewidths=0.8, alpha=0.6)
        )
        axes.set(title=f"{speed:g} deg/s", xlim=rates_hz[[0, -1]], ylim=(-0.03, 1.03))
    answers = trials.merge(fits, on=["participant", "session", *CELL])
    offsets_hz = answers.frame_rate_hz - answers.psychometric_hz
    near = offsets_hz.abs() <= 1.5 * margin_hz
    fitted = p_jerky(answers.frame_rate_hz, answers.psychometric_hz, answers.spread_hz, answers.lapse_rate)
    bins = pd.DataFrame({"offset": offsets_hz, "seen": answers.jerky, "fitted": fitted})[near]
    means = bins.groupby((4 * offsets_hz[near] / margin_hz).round()).mean()
    panels[-1].plot(means.offset, means.fitted, color="0.5", label="fitted")
    panels[-1].plot(means.offset, means.seen, "o", color="black", markersize=4, label="answers")
    panels[-1].set_title("All sets, about their thresholds")
    panels[-1].legend()
    level_legend(figure, colours, "ms")
    return figure


def varied_speeds(trials: pd.DataFrame, thresholds: pd.DataFrame) -> Figure:
    """Where a fixed display's few rates cross the surface."""
    exposures = sorted(set(thresholds.exposure_ms))[:_MAX_PANELS]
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
            shown.speed_deg_s, shown.frame_rate_hz, 4 + 80 * shown.n / shown.n.max(), "tab:blue", alpha=0.5, lw=0
        )
        axes.axvspan(own.measured_from_deg_s.median(), own.measured_to_deg_s.median(), color="tab:green", alpha=0.1)
        means_hz = own.groupby("speed_deg_s").threshold_hz.mean()
        axes.plot(means_hz.index, means_hz, "o-", color="black")
        axes.set_title(f"{exposure:g} ms")
    handles = [
        Line2D([], [], ls="", marker="o", color="tab:blue", label="trials"),
        Line2D([], [], marker="o", color="black", label="mean threshold"),
        Line2D([], [], lw=8, color="tab:green", alpha=0.2, label="typical span of trials near the threshold"),
    ]
    figure.legend(handles=handles, loc="upper left", ncols=3)
    return figure


def timing(trials: pd.DataFrame) -> Figure:
    timed = trials.dropna(subset="median_period_error_ms")
    figure = Figure(figsize=(WIDTH_IN, 3.4))
    rates, periods = figure.subplots(
        1, 2, gridspec_kw={"left": 0.08, "right": 0.985, "bottom": 0.14, "top": 0.86, "wspace": 0.22}
    )
    for mistimed, colour, label in ((False, "tab:blue", "on time"), (True, "#b3261e", "mistimed")):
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
    figure.suptitle("Software timestamps, one dot a trial", size="medium")
    return figure
