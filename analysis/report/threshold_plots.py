"""Figures of the thresholds and the fitted plane."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, NullFormatter, ScalarFormatter
from scipy import stats

import critfps
from analysis.published import MEAN_THRESHOLDS_HZ, WATSON_OBSERVERS, window_of_visibility_hz
from analysis.report.panels import WIDTH_IN, colours_of, level_legend, panel_grid
from analysis.stats.surfaces import SurfaceFit
from analysis.thresholds.estimators import CELL
from analysis.thresholds.tables import is_beyond_camera
from critfps.model.plane import plane_hz
from experiment.study.sets import THESIS_SETS

_OUT_OF_REACH = "#b3261e"
_MAX_PANELS = 12


def _set_means(thresholds: pd.DataFrame) -> pd.DataFrame:
    return thresholds.dropna(subset="threshold_hz").groupby(CELL).threshold_hz.mean().reset_index()


def surface(thresholds: pd.DataFrame, plane: SurfaceFit) -> Figure:
    means = _set_means(thresholds)
    figure = Figure(figsize=(WIDTH_IN, 5.4))
    axes: Any = figure.add_axes((0, 0.04, 1, 0.96), projection="3d", computed_zorder=False)
    speeds, exposures = np.meshgrid(*(np.linspace(means[name].min(), means[name].max(), 7) for name in CELL))
    fitted_hz = plane.predict_hz(speeds, exposures / 1000)
    axes.plot_surface(speeds, exposures, fitted_hz, color="tab:blue", alpha=0.25, edgecolor="tab:blue", lw=0.3)
    for speed, exposure, mean_hz in means.to_numpy():
        axes.plot([speed] * 2, [exposure] * 2, [mean_hz, plane.predict_hz(speed, exposure / 1000)], color="0.3", lw=0.8)
    beyond = is_beyond_camera(means.threshold_hz, means.exposure_ms)
    for rows, marker, colour, label in (
        (means[~beyond], "o", "black", "mean threshold"),
        (means[beyond], "X", _OUT_OF_REACH, "mean that no real camera reaches"),
    ):
        if len(rows):
            axes.plot(*rows.to_numpy().T, marker, color=colour, label=label)
    axes.set(xlabel="speed (deg/s)", ylabel="exposure (ms)", zlabel="threshold (Hz)")
    axes.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5]))
    axes.view_init(elev=18, azim=-125)
    axes.set_box_aspect((1.5, 1.1, 0.9))
    figure.legend(loc="upper left")
    return figure


def box_plots(thresholds: pd.DataFrame) -> Figure:
    found = thresholds.dropna(subset="threshold_hz")
    speeds = sorted(set(found.speed_deg_s))[:_MAX_PANELS]
    figure, panels = panel_grid(
        len(speeds), columns=4, height_in=2.9, xlabel="exposure (ms) and set", ylabel="threshold (Hz)"
    )
    for axes, speed in zip(panels, speeds, strict=True):
        groups = [own for _, own in found[found.speed_deg_s == speed].groupby("exposure_ms")]
        axes.boxplot([own.threshold_hz for own in groups], widths=0.6, showfliers=False, medianprops={"color": "black"})
        for place, own in enumerate(groups, start=1):
            x = place + np.linspace(-0.2, 0.2, len(own) + 2)[1:-1]
            for beyond, style in ((False, "."), (True, "x")):
                shown = (own.beyond_camera == beyond).to_numpy()
                colour = _OUT_OF_REACH if beyond else "tab:blue"
                axes.plot(x[shown], own.threshold_hz[shown], style, color=colour, markersize=4, alpha=0.7)
        labels = [f"{own.exposure_ms.iloc[0]:g} {own['set'].iloc[0][:6]}" for own in groups]
        axes.set_xticks(range(1, len(groups) + 1), labels)
        axes.set_title(f"{speed:g} deg/s")
    handles = [
        Line2D([], [], ls="", marker=".", color="tab:blue", label="a participant"),
        Line2D([], [], ls="", marker="x", color=_OUT_OF_REACH, label="above 1 / exposure: no real camera reaches it"),
    ]
    figure.legend(handles=handles, loc="upper left", ncols=2)
    return figure


def beside_published(thresholds: pd.DataFrame, plane: SurfaceFit) -> Figure:
    means, published = _set_means(thresholds), critfps.load_model("thesis")
    figure = Figure(figsize=(WIDTH_IN, 4.2))
    near, far = figure.subplots(1, 2, gridspec_kw={"left": 0.075, "right": 0.985, "bottom": 0.12, "top": 0.8})
    colours = colours_of(means.exposure_ms)
    speeds = np.linspace(means.speed_deg_s.min(), means.speed_deg_s.max(), 20)
    for exposure, colour in colours.items():
        own = means[means.exposure_ms == exposure]
        near.plot(own.speed_deg_s, own.threshold_hz, "o", color=colour)
        near.plot(speeds, [plane_hz(published, speed, exposure) for speed in speeds], "--", color=colour, lw=1)
        for axes in (near, far):
            axes.plot(speeds, plane.predict_hz(speeds, exposure / 1000), color=colour)
    for label, (mean_hz, _) in MEAN_THRESHOLDS_HZ.items():
        if (speed := THESIS_SETS[label].speed_deg_s) <= speeds[-1]:
            near.plot(speed, mean_hz, "D", color="0.4", markerfacecolor="none")
            near.annotate(label, (speed, mean_hz), xytext=(-12, 2), textcoords="offset points", color="0.4")
    all_speeds = np.linspace(0, max(1, speeds[-1]), 100)
    for (flicker_hz, acuity_cpd), style in zip(WATSON_OBSERVERS, (":", "-."), strict=True):
        label = f"flicker limit {flicker_hz:g} Hz, acuity {acuity_cpd:g} cycles/deg"
        far.plot(
            all_speeds, window_of_visibility_hz(all_speeds, flicker_hz, acuity_cpd), style, color="0.3", label=label
        )
    near.set(xlabel="speed (deg/s)", ylabel="threshold (Hz)", title="Beside the thesis")
    far.set(xlabel="speed (deg/s)", yscale="log", title="Beside the window of visibility, for a sharp bar")
    far.yaxis.set(major_formatter=ScalarFormatter(), minor_formatter=NullFormatter())
    low_hz, high_hz = far.get_ylim()
    far.set_yticks([tick for tick in (1, 3, 10, 30, 50, 100, 200, 500, 1000) if low_hz <= tick <= high_hz])
    far.legend(loc="center right", bbox_to_anchor=(1, 0.32), fontsize="small")
    extra = [
        Line2D([], [], color="0.4", marker="o", label="our means and plane"),
        Line2D([], [], color="0.4", ls="--", label="published plane"),
        Line2D([], [], color="0.4", ls="", marker="D", markerfacecolor="none", label="published means"),
    ]
    level_legend(figure, colours, "ms", extra)
    return figure


def residuals(thresholds: pd.DataFrame, plane: SurfaceFit) -> Figure:
    found = thresholds.dropna(subset="threshold_hz")
    errors_hz = found.threshold_hz - plane.predict_hz(found.speed_deg_s, found.exposure_ms / 1000)
    errors_hz -= errors_hz.groupby(found.participant).transform("mean")
    figure, panels = panel_grid(3, columns=3, height_in=2.4, xlabel="", ylabel="residual (Hz)")
    for axes, name, label in zip(panels, CELL, ("speed (deg/s)", "exposure (ms)"), strict=False):
        means_hz = errors_hz.groupby(found[name]).mean()
        axes.axhline(0, color="0.7", lw=1)
        axes.plot(found[name], errors_hz, ".", alpha=0.35)
        axes.plot(means_hz.index, means_hz, "o-", color="black")
        axes.set_xlabel(label)
    quantiles = stats.norm.ppf((np.arange(len(found)) + 0.5) / len(found))
    panels[2].plot(quantiles, quantiles * errors_hz.std(ddof=0), color="0.7", lw=1)
    panels[2].plot(quantiles, np.sort(errors_hz), ".")
    panels[2].set_xlabel("normal quantile")
    return figure
