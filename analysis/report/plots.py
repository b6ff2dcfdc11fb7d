"""The report's Matplotlib figures."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, ScalarFormatter
from scipy import special

import critfps
from analysis.common.schema import CELL, EXPOSURE, SPEED_AND_EXPOSURE, with_censoring
from analysis.models import ModelFit
from analysis.report.panels import (
    JND_LABEL,
    MAX_PANELS,
    WIDTH_IN,
    Colours,
    by_exposure,
    exposure_legend,
    exposure_of,
    panel_grid,
    printable,
)
from analysis.report.published import MEAN_THRESHOLDS_HZ, WATSON_OBSERVERS, window_of_visibility_hz
from analysis.stats.log_terms import LEVEL_DECADES, with_mean_luminance
from analysis.stats.means import set_means
from analysis.stats.scales import LogJnd, Scale
from analysis.stats.surfaces import SurfaceFit, threshold_with_angle_hz
from critfps.common.pages import WARNING_COLOUR
from critfps.model.plane import LOG_TERMS, plane_hz
from experiment.sets import THESIS_SETS, describe_exposure, describe_set, exposure_at_ms
from stimuli.luminance import Floats

_BOUND_MARKERS: dict[Any, str] = {1: "^", -1: "v", 0: "o"}
_MAX_VECTOR_DOTS = 3000  # more are drawn as a bitmap, which keeps the file small
_STYLES = (("o", "-"), ("s", "--"), ("P", ":"), ("D", "-."))


def _for_plotting(thresholds: pd.DataFrame, scale: Scale) -> tuple[pd.DataFrame, str]:
    """The table on the scale of the tests, and the label of its axis. A JND is plotted with large values at the top."""
    if not isinstance(scale, LogJnd):
        return thresholds, f"threshold ({scale.unit})"
    logs = scale.of(thresholds)
    return logs.assign(threshold=-logs.threshold, at_least=-logs.at_most, at_most=-logs.at_least), JND_LABEL


def _tick_jnds(axes: Axes, scale: Scale) -> None:
    """Label an axis of log JNDs in ms."""
    if isinstance(scale, LogJnd):
        low_ms, high_ms = np.exp(axes.get_ylim())
        ticks_ms = np.asarray(
            LogLocator(subs=(1, 1.5, 2, 3, 5, 7) if high_ms < 20 * low_ms else (1, 3)).tick_values(low_ms, high_ms)
        )
        ticks_ms = ticks_ms[(low_ms <= ticks_ms) & (ticks_ms <= high_ms)]
        axes.set_yticks(np.log(ticks_ms), [f"{tick:g}" for tick in ticks_ms])


def _cells(rows: pd.DataFrame) -> Floats:
    """The speeds, the exposure times and the shutter angles."""
    return rows[CELL].to_numpy(float).T


def _with_shown_exposure(means: pd.DataFrame) -> pd.DataFrame:
    return means.assign(shown_ms=exposure_at_ms(means.threshold, means.exposure_ms, means.shutter_deg))


def _dots(axes: Axes, x: "pd.Series[float]", means: pd.DataFrame, colour: str, marker: str = "o") -> None:
    for side, own in means.groupby("side"):
        style: Any = {"fmt": _BOUND_MARKERS[side], "ms": 7, "mfc": "white"} if side else {"fmt": marker, "ms": 4}
        axes.errorbar(x[own.index], own.threshold, (own.high - own.threshold).fillna(0), color=colour, lw=1, **style)


def surface(fit: ModelFit, colours: Colours) -> Figure:
    """The plane in three dimensions. It needs both factors to have been varied."""
    means = _with_shown_exposure(set_means(fit.thresholds))
    figure = Figure(figsize=(WIDTH_IN, 5.4))
    axes: Any = figure.add_axes((0, 0.04, 1, 0.96), projection="3d", computed_zorder=False)
    speeds, exposures = np.meshgrid(
        *(np.linspace(means[name].min(), means[name].max(), 7) for name in ("speed_deg_s", "shown_ms"))
    )
    fitted = fit.plane.predict(speeds, exposures / 1000)
    axes.plot_surface(speeds, exposures, fitted, color="0.7", alpha=0.25, edgecolor="0.5", lw=0.3)
    for speed, time_ms, angle_deg, exposure, mean, side in means[[*CELL, "shown_ms", "threshold", "side"]].to_numpy():
        ends = [mean, float(fit.plane.predict(speed, exposure / 1000))]
        axes.plot(
            [speed] * 2,
            [exposure] * 2,
            ends,
            f"{_BOUND_MARKERS[side]}-",
            color=colours[time_ms, angle_deg],
            lw=0.8,
            markevery=[0],
        )
    axes.set(xlabel="speed (deg/s)", ylabel="exposure (ms)", zlabel="threshold (Hz)")
    axes.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5]))
    axes.view_init(elev=18, azim=-125)
    axes.set_box_aspect((1.5, 1.1, 0.9))
    exposure_legend(figure, colours)
    return figure


class MeansPanel(NamedTuple):
    title: str
    thresholds: pd.DataFrame
    plane: SurfaceFit | None = None


def means_and_lines(parts: Sequence[MeansPanel], colours: Colours, unit: str) -> Figure:
    """Over the speed, or over the exposure if there is only one speed. With no plane, lines join the means."""
    parts = parts[:MAX_PANELS]
    by_speed = any(part.thresholds.speed_deg_s.nunique() > 1 for part in parts)
    xlabel = "speed (deg/s)" if by_speed else "exposure (ms)"
    figure, panels = panel_grid(len(parts), columns=3, height_in=2.9, xlabel=xlabel, ylabel=f"threshold ({unit})")
    for axes, (title, thresholds, plane) in zip(panels, parts, strict=True):
        means = _with_shown_exposure(set_means(thresholds))
        for place, (exposure, own) in enumerate(exposures := by_exposure(means)):
            nudge = 0.012 * np.ptp(means.speed_deg_s) * (place - (len(exposures) - 1) / 2)  # keeps the bars apart
            x = own.speed_deg_s + nudge if by_speed else own.shown_ms
            _dots(axes, x, own, colours[exposure])
            if by_speed and plane:
                axes.plot(own.speed_deg_s, plane.thresholds_hz(*_cells(own)), colours[exposure])
            elif by_speed:
                axes.plot(x, own.threshold, colours[exposure], lw=1)
        if plane and not by_speed:
            axes.plot(means.shown_ms, plane.predict(means.speed_deg_s, means.shown_ms / 1000), "0.4")
        axes.set_title(printable(title, 40) or ("everyone" if len(parts) > 1 else ""))
    exposure_legend(figure, colours)
    return figure


def conditions_and_groups(
    thresholds: pd.DataFrame, conditions: Sequence[str], colours: Colours, scale: Scale
) -> Figure:
    """One panel for each speed. Lines that are not parallel are an interaction."""
    thresholds, ylabel = _for_plotting(thresholds, scale)
    along = "condition" if len(conditions) > 1 else "group"
    levels = list(conditions) if along == "condition" else sorted(set(thresholds.group))
    means = set_means(thresholds, [*CELL, "condition", "group"])
    means = means.assign(x=means[along].map(levels.index), line=means.group if along == "condition" else "")
    speeds, lines = sorted(set(means.speed_deg_s))[:MAX_PANELS], sorted(set(means.line))
    figure, panels = panel_grid(len(speeds), columns=3, height_in=2.9, xlabel=along, ylabel=ylabel)
    styles = dict(zip(lines, cycle(_STYLES)))
    for axes, speed in zip(panels, speeds, strict=True):
        series = means[means.speed_deg_s == speed].sort_values("x").groupby([*EXPOSURE[::-1], "line"])
        for nudge, (_, own) in zip(np.linspace(-0.15, 0.15, len(series) + 2)[1:-1], series, strict=True):
            (marker, dashes), colour = styles[own.line.iloc[0]], colours[exposure_of(own)]
            axes.plot(own.x + nudge, own.threshold, ls=dashes, color=colour, lw=1)
            _dots(axes, own.x + nudge, own, colour, marker)
        axes.set_xticks(range(len(levels)), [printable(level, 48 // len(levels) + 2) for level in levels])
        axes.set(xlim=(-0.5, len(levels) - 0.5), title=describe_set(speed, -1))
    _tick_jnds(panels[0], scale)
    extra = [
        Line2D([], [], marker=m, ls=ls, color="0.4", label=f" {printable(line)}")
        for line, (m, ls) in styles.items()
        if line
    ]
    exposure_legend(figure, colours, extra)
    return figure


def log_term(thresholds: pd.DataFrame, condition: str, name: str, term: critfps.LogTerm) -> Figure:
    """`condition` is the one that the term starts from. A dot is a condition at one level of its rows' own light."""
    known = with_mean_luminance(with_censoring(thresholds.dropna(subset=LOG_TERMS[name])))
    sets = known.assign(is_bound=known.side != 0).groupby(CELL)
    # Only sets that every condition has, with no bounds, show the conditions' differences truly.
    is_comparable = ~sets.is_bound.transform("any") & (sets.condition.transform("nunique") == known.condition.nunique())
    found = known[is_comparable] if is_comparable.any() else known
    decades = np.log10(found[LOG_TERMS[name]] / term.reference)
    found = found.assign(
        decades=decades, level=(decades - decades.groupby(found.condition).transform("min")) // LEVEL_DECADES
    )
    rows = found.groupby(["participant", "condition", "level"])[["value", "decades"]].mean().reset_index()
    at_reference = rows.value - term.hz_per_decade * rows.decades
    if rows.participant.duplicated().any():  # the intervals are then within participants (Cousineau's method)
        rows["value"] += at_reference.mean() - at_reference.groupby(rows.participant).transform("mean")
    means = set_means(rows.assign(threshold=rows.value, at_least=np.nan, at_most=np.nan), ["condition", "level"])
    values = term.reference * 10 ** rows.groupby(["condition", "level"]).decades.mean().reset_index(drop=True)
    xlabel = {"luminance": "luminance (cd/m²)", "contrast": "Michelson contrast"}[name]
    figure, (axes,) = panel_grid(1, columns=1, height_in=2.4, xlabel=xlabel, ylabel="threshold (Hz)")
    ends, start_hz = np.array(term.measured_range), at_reference[rows.condition == condition].mean()
    axes.plot(ends, start_hz + term.hz_per_decade * np.log10(ends / term.reference), color="0.6")
    _dots(axes, values, means, "black")
    for label, value, mean in zip(means.condition, values, means.threshold, strict=True):
        axes.annotate(printable(label), (value, mean), xytext=(6, -12), textcoords="offset points")
    axes.set_xscale("log")
    axes.margins(x=0.1, y=0.15)
    ticks = sorted({float(f"{value:.3g}") for value in values})
    axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.xaxis.set_minor_formatter(NullFormatter())
    return figure


def box_plots(thresholds: pd.DataFrame, colours: Colours, scale: Scale) -> Figure:
    thresholds, ylabel = _for_plotting(thresholds, scale)
    found = with_censoring(thresholds)
    speeds = sorted(set(found.speed_deg_s))[:MAX_PANELS]
    figure, panels = panel_grid(len(speeds), columns=4, height_in=2.9, xlabel="exposure", ylabel=ylabel)
    for axes, speed in zip(panels, speeds, strict=True):
        groups = [own for _, own in by_exposure(found[found.speed_deg_s == speed])]
        axes.boxplot([own.value for own in groups], widths=0.6, showfliers=False, medianprops={"color": "black"})
        for place, own in enumerate(groups, start=1):
            x = place + np.linspace(-0.2, 0.2, len(own) + 2)[1:-1]
            for beyond, style in ((False, "."), (True, "x")):
                shown = (own.beyond_camera == beyond).to_numpy()
                colour = WARNING_COLOUR if beyond else colours[exposure_of(own)]
                axes.plot(x[shown], own.threshold[shown], style, color=colour, markersize=4, alpha=0.7)
            for side in (1, -1):
                shown = (own.side == side).to_numpy()
                axes.plot(x[shown], own.value[shown], _BOUND_MARKERS[side], color="0.4", markersize=5, mfc="white")
        labels = [describe_exposure(*exposure_of(own), is_short=True) for own in groups]
        axes.set_xticks(range(1, len(groups) + 1), labels)
        axes.set_title(f"{speed:g} deg/s")
    _tick_jnds(panels[0], scale)
    handles = [
        Line2D([], [], ls="", marker=".", color="0.4", label="one participant"),
        Line2D(
            [], [], ls="", marker="x", color=WARNING_COLOUR, label="above 1 / exposure, which no real camera reaches"
        ),
    ]
    figure.legend(handles=handles[: 1 + found.beyond_camera.any()], loc="upper left", ncols=2)
    return figure


def beside_published(thresholds: pd.DataFrame, plane: SurfaceFit, colours: Colours) -> Figure:
    means, published = set_means(thresholds), critfps.load_model("thesis")
    figure = Figure(figsize=(WIDTH_IN, 4.2))
    thesis_axes, window_axes = figure.subplots(
        1, 2, gridspec_kw={"left": 0.075, "right": 0.985, "bottom": 0.12, "top": 0.8}
    )
    speeds = np.linspace(means.speed_deg_s.min(), means.speed_deg_s.max(), 20)
    for (exposure_ms, shutter_deg), own in by_exposure(means):
        colour, at_time_hz = colours[exposure_ms, shutter_deg], [plane_hz(published, v, exposure_ms) for v in speeds]
        _dots(thesis_axes, own.speed_deg_s, own.assign(high=np.nan), colour)
        thesis_axes.plot(
            speeds,
            threshold_with_angle_hz(at_time_hz, published.exposure_hz_per_s, shutter_deg),
            "--",
            color=colour,
            lw=1,
        )
        for axes in (thesis_axes, window_axes):
            axes.plot(speeds, plane.thresholds_hz(speeds, exposure_ms, shutter_deg), color=colour)
    for label, (mean, _) in MEAN_THRESHOLDS_HZ.items():
        if (speed := THESIS_SETS[label].speed_deg_s) <= speeds[-1]:
            thesis_axes.plot(speed, mean, "D", color="0.4", markerfacecolor="none")
            thesis_axes.annotate(label, (speed, mean), xytext=(-12, 2), textcoords="offset points", color="0.4")
    all_speeds = np.linspace(0, max(1, speeds[-1]), 100)
    for (flicker_hz, acuity_cpd), style in zip(WATSON_OBSERVERS, (":", "-."), strict=True):
        label = f"flicker limit {flicker_hz:g} Hz, acuity {acuity_cpd:g} cycles/deg"
        window_axes.plot(
            all_speeds, window_of_visibility_hz(all_speeds, flicker_hz, acuity_cpd), style, color="0.3", label=label
        )
    thesis_axes.set(xlabel="speed (deg/s)", ylabel="threshold (Hz)", title="Beside the thesis")
    window_axes.set(xlabel="speed (deg/s)", yscale="log", title="Beside the window of visibility, for a sharp bar")
    window_axes.yaxis.set(major_formatter=ScalarFormatter(), minor_formatter=NullFormatter())
    low, high = window_axes.get_ylim()
    window_axes.set_yticks([tick for tick in (1, 3, 10, 30, 50, 100, 200, 500, 1000) if low <= tick <= high])
    window_axes.legend(loc="center right", bbox_to_anchor=(1, 0.32), fontsize="small")
    extra = [
        Line2D([], [], color="0.4", marker="o", label="our means and plane"),
        Line2D([], [], color="0.4", ls="--", label="published plane"),
        Line2D([], [], color="0.4", ls="", marker="D", markerfacecolor="none", label="published means"),
    ]
    exposure_legend(figure, colours, extra)
    return figure


def residuals(fit: ModelFit) -> Figure:
    found, plane = fit.terms.at_reference(fit.thresholds).dropna(subset="threshold"), fit.plane
    errors = found.threshold - (fitted_hz := plane.thresholds_hz(*_cells(found)))
    found = found.assign(exposure_ms=exposure_at_ms(fitted_hz, found.exposure_ms, found.shutter_deg))
    errors -= errors.groupby(found.participant).transform("mean")
    figure, panels = panel_grid(3, columns=3, height_in=2.4, xlabel="", ylabel="residual (Hz)")
    for axes, name, label in zip(panels, SPEED_AND_EXPOSURE, ("speed (deg/s)", "exposure (ms)"), strict=False):
        means = errors.groupby(found[name]).mean()
        axes.axhline(0, color="0.7", lw=1)
        axes.plot(found[name], errors, ".", color="0.5", alpha=0.35)
        axes.plot(means.index, means, "o-", color="black")
        axes.set_xlabel(label)
    quantiles = special.ndtri((np.arange(len(found)) + 0.5) / len(found))
    panels[2].plot(quantiles, quantiles * errors.std(ddof=0), color="0.7", lw=1)
    panels[2].plot(quantiles, np.sort(errors), ".", color="0.3")
    panels[2].set_xlabel("normal quantile")
    return figure


def varied_speeds(trials: pd.DataFrame, thresholds: pd.DataFrame, colours: Colours) -> Figure:
    """Where a fixed display's few rates cross the surface."""
    exposures = by_exposure(thresholds)[:MAX_PANELS]
    figure, panels = panel_grid(
        len(exposures), columns=3, height_in=2.9, xlabel="speed (deg/s)", ylabel="frame rate (Hz)"
    )
    for axes, (exposure, own) in zip(panels, exposures, strict=True):
        shown = (
            trials[(trials[EXPOSURE] == exposure).all(axis=1)]
            .groupby(["speed_deg_s", "level"])
            .size()
            .reset_index(name="n")
        )
        axes.scatter(
            shown.speed_deg_s, shown.level, 4 + 80 * shown.n / shown.n.max(), colours[exposure], alpha=0.5, lw=0
        )
        axes.axvspan(own.measured_from_deg_s.median(), own.measured_to_deg_s.median(), color="black", alpha=0.08)
        means = own.groupby("speed_deg_s").threshold.mean()
        axes.plot(means.index, means, "o-", color="black")
        axes.set_title(describe_exposure(*exposure))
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
    for mistimed, colour, label in ((False, "0.3", "on time"), (True, WARNING_COLOUR, "mistimed")):
        own = timed[timed.mistimed == mistimed]
        many = len(own) > _MAX_VECTOR_DOTS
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
