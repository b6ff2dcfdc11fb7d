"""Draw every figure that the results allow, as SVG."""

import io
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import matplotlib as mpl
from matplotlib.figure import Figure

from analysis.report import threshold_plots, trial_plots
from analysis.results import Results
from analysis.thresholds.tables import counted_trials
from critfps.progress import Advance

FIGURE_NAMES = ("surface", "box_plots", "published", "residuals", "psychometric", "speeds", "timing", "tracks")
_SESSIONS_A_PAGE = 12
_MAX_TRACK_PAGES = 10
_STYLE = {
    "svg.fonttype": "none",  # text stays text, in whichever script
    "svg.hashsalt": "critfps",
    "text.parse_math": False,
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
}
_STAMPS = {"simulated": "SIMULATED DATA", "pilot": "PILOT DATA"}


@dataclass(frozen=True)
class Drawn:
    name: str
    svg: str


def draw_figures(results: Results, advance: Advance) -> list[Drawn]:
    plots: dict[str, Callable[[], Figure]] = {}
    if results.plane:
        plots["surface"] = partial(threshold_plots.surface, results.thresholds, results.plane)
        plots["box_plots"] = partial(threshold_plots.box_plots, results.thresholds)
        plots["published"] = partial(threshold_plots.beside_published, results.thresholds, results.plane)
        plots["residuals"] = partial(threshold_plots.residuals, results.thresholds, results.plane)
    if len(results.inputs.trials):
        trials = counted_trials(results.inputs.trials)
        if results.by_session.psychometric_hz.notna().any():
            plots["psychometric"] = partial(trial_plots.psychometric, trials, results.by_session)
        if results.by_session.measured_from_deg_s.notna().any():
            plots["speeds"] = partial(trial_plots.varied_speeds, trials, results.thresholds)
        if results.inputs.trials.median_period_error_ms.notna().any():
            plots["timing"] = partial(trial_plots.timing, results.inputs.trials)
        flagged = {flag.participant for flag in results.flags}
        in_sets = results.by_session.dropna(subset="answers")  # where speed was varied, no set has a track
        tracked = set(zip(in_sets.participant, in_sets.session, strict=True))
        sessions = [own for key, own in trials.groupby(["participant", "session"]) if key in tracked]
        sessions.sort(key=lambda own: own.participant.iloc[0] not in flagged)
        for page, start in enumerate(range(0, len(sessions), _SESSIONS_A_PAGE)[:_MAX_TRACK_PAGES], start=1):
            page_sessions = sessions[start : start + _SESSIONS_A_PAGE]
            plots["tracks" if page == 1 else f"tracks_{page}"] = partial(
                trial_plots.tracks, page_sessions, results.by_session
            )
    drawn = []
    with mpl.rc_context(_STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser sets the text, with its own fonts
        for name, plot in plots.items():
            figure, buffer = plot(), io.StringIO()
            if stamp := _STAMPS.get(results.source):
                figure.text(0.995, 0.995, stamp, ha="right", va="top", color="#b3261e", weight="bold")
            figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})
            drawn.append(Drawn(name, buffer.getvalue()))
            advance(len(drawn), len(plots))
    return drawn
