"""The figures of an analysis of ratings."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from analysis.ratings.models import RatingModel
from analysis.ratings.pipeline import RatingResults
from analysis.ratings.rated_sets import Criterion, RatedSet
from analysis.report import plots
from analysis.report.panels import MAX_PANELS, by_exposure, exposure_colours, exposure_legend, panel_grid, printable
from critfps.common.pages import WARNING_COLOUR

_CURVES_PER_PAGE = 24
MAX_CURVES = 2 * _CURVES_PER_PAGE
_SCORE_COLOUR, _LINE_COLOUR, _BAND_COLOUR = "0.15", "#2a6f97", "#d6e6f0"
_MAX_NAMED_RATERS = 10


def wanted_figures(results: RatingResults) -> dict[str, Callable[[], Figure]]:
    wanted: dict[str, Callable[[], Figure]] = {}
    curves = [each for each in results.sets if each.curve]
    if len(curves) > MAX_CURVES:  # those that most need a look
        curves = sorted(curves, key=lambda each: not each.misfits)[:MAX_CURVES]
    for page, start in enumerate(range(0, len(curves), _CURVES_PER_PAGE), start=1):
        own = curves[start : start + _CURVES_PER_PAGE]
        wanted["ratings" if page == 1 else f"ratings_{page}"] = partial(_curves, own, results.criterion)
    if results.fits:
        wanted["surface"] = partial(_planes, results.fits[:MAX_PANELS])
    if not np.isnan(results.panels[0].fit.inconsistency).all():
        wanted["raters"] = partial(_raters, results)
    if results.inputs.trials.median_period_error_ms.notna().any():
        wanted["timing"] = partial(plots.timing, results.inputs.trials)
    return wanted


def _curves(sets: Sequence[RatedSet], criterion: Criterion) -> Figure:
    variable = criterion.variable
    label = f"{variable.label} ({variable.unit})"
    figure, panels = panel_grid(
        len(sets), columns=4, height_in=2.6 if len(sets) <= 4 else 1.9, xlabel=label, ylabel="score"
    )
    for axes, each in zip(panels, sets, strict=True):
        _draw_curve(axes, each, criterion)
    handles = [
        Line2D([], [], color=_SCORE_COLOUR, marker="o", ms=3, ls="", label="score"),
        Line2D([], [], color=_LINE_COLOUR, label=f"line in {variable.flaw_label}"),
        Line2D([], [], color=_LINE_COLOUR, ls=":", label=f"a loss of {criterion.loss:g}"),
        Patch(color=_BAND_COLOUR, label="95% interval of the threshold"),
    ]
    figure.legend(handles=handles, loc="upper left", ncols=len(handles), borderaxespad=0.2)
    return figure


def _draw_curve(axes: Axes, rated: RatedSet, criterion: Criterion) -> None:
    assert rated.curve
    stimuli, ends = rated.stimuli, rated.stimuli.level.agg(["min", "max"]).to_numpy()
    levels = np.linspace(ends[0], ends[1], 60)
    line = criterion.sign * rated.curve.line_at(rated.flaw_scale(criterion.variable).flaw_ms(levels))
    allowed = criterion.sign * (rated.curve.line_at(rated.curve.flaws_ms)[0] - criterion.loss)
    axes.plot(levels, line, color=_LINE_COLOUR)
    axes.plot(ends, [allowed, allowed], color=_LINE_COLOUR, ls=":", lw=1)
    axes.vlines(stimuli.level, stimuli.score_low, stimuli.score_high, color=_SCORE_COLOUR, lw=1)
    axes.plot(stimuli.level, stimuli.score, "o", ms=3, color=_SCORE_COLOUR)
    if rated.low <= rated.high:
        axes.axvspan(*np.clip([rated.low, rated.high], *ends), color=_BAND_COLOUR, lw=0, zorder=0)
    axes.axvline(rated.threshold, color=_LINE_COLOUR, lw=0.8)
    axes.xaxis.set_major_locator(MaxNLocator(5))
    title = printable(rated.label, 26) + " (misfit)" * rated.misfits
    axes.set_title(title, color=WARNING_COLOUR if rated.misfits else "black", y=1)


def _planes(fits: Sequence[RatingModel]) -> Figure:
    colours = exposure_colours(pd.concat(fit.points for fit in fits))
    figure, panels = panel_grid(len(fits), columns=3, height_in=2.8, xlabel="speed (deg/s)", ylabel="threshold (Hz)")
    for axes, fit in zip(panels, fits, strict=True):
        speeds_deg_s = np.linspace(*fit.model.measured_range.speed_deg_s, 20)
        for exposure, own in by_exposure(fit.points):
            plane_hz = fit.plane.thresholds_hz(speeds_deg_s, *(np.full_like(speeds_deg_s, each) for each in exposure))
            axes.plot(speeds_deg_s, plane_hz, color=colours[exposure])
            axes.vlines(
                own.speed_deg_s, own.threshold - own.half, own.threshold + own.half, color=colours[exposure], lw=1
            )
            axes.plot(own.speed_deg_s, own.threshold, "o", ms=4, color=colours[exposure])
        axes.set_title(printable(fit.name, 36))
    if len(colours) > 1:
        exposure_legend(figure, colours)
    return figure


def _raters(results: RatingResults) -> Figure:
    everyone = results.panels[0]
    figure, (axes,) = panel_grid(1, columns=1, height_in=2.4, xlabel="bias (points)", ylabel="inconsistency (points)")
    bias, inconsistency = everyone.fit.bias, everyone.fit.inconsistency
    is_flagged = np.isin(everyone.people, [flag.participant for flag in results.flags])
    axes.plot(bias[~is_flagged], inconsistency[~is_flagged], "o", ms=4, color="0.45")
    axes.plot(bias[is_flagged], inconsistency[is_flagged], "o", ms=4, color=WARNING_COLOUR)
    for rater in np.flatnonzero(is_flagged)[:_MAX_NAMED_RATERS]:
        place, name = (bias[rater], inconsistency[rater]), printable(everyone.people[rater])
        axes.annotate(name, place, xytext=(4, 2), textcoords="offset points", color=WARNING_COLOUR)
    axes.set_ylim(0, 1.15 * np.nanmax(inconsistency) or 1)
    return figure
