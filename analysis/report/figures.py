"""Draw every figure that the results allow, as SVG."""

from collections.abc import Callable, Mapping
from functools import partial

import pandas as pd
from matplotlib.figure import Figure

from analysis.common.schema import FACTORS
from analysis.pipeline import AnalysisResults
from analysis.report import plots, session_plots
from analysis.report.jnds import jnd_figure
from analysis.report.panels import exposure_colours
from analysis.thresholds.references import highest_reference_hz
from analysis.thresholds.tables import counted_trials
from critfps.common.pages import WARNING_COLOUR, svg_of
from critfps.common.progress import Advance
from critfps.model.plane import LOG_TERMS, DataSource
from experiment.variables.frame_rate import FRAME_RATE

FIGURE_NAMES = (
    *("surface", "means", "conditions", *LOG_TERMS, "box_plots", "published", "residuals", "jnd"),
    *("psychometric", "speeds", "timing", "tracks", "ratings", "raters", "clips", "offsets", "savings"),
)
_STAMPS = {"simulated": "SIMULATED DATA", "pilot": "PILOT DATA"}


def session_sheets(results: AnalysisResults) -> dict[str, str]:
    if results.inputs.trials.empty:
        return {}
    colours, stamp = exposure_colours(results.thresholds), _STAMPS.get(results.source, "")
    flagged = {flag.participant for flag in results.flags}
    return dict(session_plots.draw_sheets(_counted(results), results.by_session, flagged, colours, stamp))


def stamped_svgs(plots: Mapping[str, Callable[[], Figure]], source: DataSource, advance: Advance) -> dict[str, str]:
    drawn = {}
    for name, plot in plots.items():
        drawn[name] = svg_of(partial(_stamped, plot, _STAMPS.get(source, "")))
        advance(len(drawn), len(plots))
    return drawn


def _counted(results: AnalysisResults) -> pd.DataFrame:
    return counted_trials(results.inputs.trials, highest_reference_hz([results.by_session]))


def _stamped(plot: Callable[[], Figure], stamp: str) -> Figure:
    figure = plot()
    figure.text(0.995, 0.995, stamp, ha="right", va="top", color=WARNING_COLOUR, weight="bold")
    return figure


def wanted_figures(results: AnalysisResults) -> dict[str, Callable[[], Figure]]:
    colours = exposure_colours(results.thresholds)
    wanted: dict[str, Callable[[], Figure]] = {}
    thresholds, trials, scale = results.thresholds, results.inputs.trials, results.scale
    if results.fits:
        main, panels = results.fits[0], [plots.MeansPanel(fit.name, fit.thresholds, fit.plane) for fit in results.fits]
        is_plane = {"speed", "exposure"} <= set(main.plane.terms)
        if is_plane:
            wanted["surface"] = partial(plots.surface, main, colours)
        else:
            wanted["surface"] = partial(plots.means_and_lines, panels[:1], colours, scale.unit)
        if is_plane or len(results.fits) > 1:
            wanted["means"] = partial(plots.means_and_lines, panels, colours, scale.unit)
        for name in LOG_TERMS:
            if term := getattr(main.model, name):
                wanted[name] = partial(plots.log_term, thresholds, main.condition, name, term)
        wanted["box_plots"] = partial(plots.box_plots, main.thresholds, colours, scale)
        if not results.inputs.response.is_forced_choice:
            wanted["published"] = partial(plots.beside_published, main.thresholds, main.plane, colours)
        wanted["residuals"] = partial(plots.residuals, main)
    elif results.inputs.variable != FRAME_RATE and thresholds.threshold.count():
        panels = [
            plots.MeansPanel(", ".join(filter(None, map(str, names))), own)
            for names, own in thresholds.groupby(list(FACTORS))
            if own.threshold.count()
        ]
        if thresholds.speed_deg_s.nunique() > 1:
            wanted["means"] = partial(plots.means_and_lines, panels, colours, scale.unit)
        if len(panels) == 1:
            wanted["box_plots"] = partial(plots.box_plots, panels[0].thresholds, colours, scale)
    if (thresholds.jnd_ms > 0).any():
        wanted["jnd"] = partial(jnd_figure, thresholds, colours)
    conditions = [name for name in results.inputs.conditions if name in set(thresholds.condition)]
    if thresholds.threshold.count() and (len(conditions) > 1 or thresholds.group.nunique() > 1):
        wanted["conditions"] = partial(plots.conditions_and_groups, thresholds, conditions, colours, scale)
    if len(trials) and results.by_session.measured_from_deg_s.notna().any():
        wanted["speeds"] = partial(plots.varied_speeds, _counted(results), thresholds, colours)
    if len(trials) and trials.median_period_error_ms.notna().any():
        wanted["timing"] = partial(plots.timing, trials)
    return wanted
