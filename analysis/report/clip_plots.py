"""The figures of a study of clips."""

from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from analysis.clips.pipeline import ClipFindings
from analysis.clips.shown import savings_at
from analysis.common.schema import with_censoring
from analysis.pipeline import AnalysisResults
from analysis.ratings.pipeline import RatingResults
from analysis.report import plots
from analysis.report.clip_tables import Results, clip_rows, with_savings
from analysis.report.panels import MAX_PANELS, panel_grid, printable
from experiment.variables.frame_rate import FRAME_RATE

_PEOPLE_COLOUR, _BITS_COLOUR, _FRAMES_COLOUR = "0.15", "#2a6f97", "#7fb069"
_MAX_NAMED_CLIPS = 20
_MARKER_BY_SIDE = {0: "o", 1: "^", -1: "v"}


def wanted_figures(results: Results, found: ClipFindings) -> dict[str, Callable[[], Figure]]:
    if isinstance(results, RatingResults):
        return {"savings": partial(_scores_by_bits, results, found)} if found.shown else {}
    wanted: dict[str, Callable[[], Figure]] = {}
    if len(known := with_censoring(results.thresholds)) and results.inputs.variable != FRAME_RATE:
        wanted["offsets"] = partial(_satisfied, results, found)
    elif (known.speed_deg_s >= 0).any():
        wanted["clips"] = partial(_beside_predictions, results, found)
    if len(trials := results.inputs.trials) and trials.median_period_error_ms.notna().any():
        wanted["timing"] = partial(plots.timing, trials)
    return wanted


def _legend(figure: Figure, styles: dict[str, dict[str, str]]) -> None:
    handles = [Line2D([], [], label=label, **style) for label, style in styles.items()]  # type: ignore[arg-type]
    figure.legend(handles=handles, loc="upper left", ncols=len(handles), borderaxespad=0.2)


def _satisfied(results: AnalysisResults, found: ClipFindings) -> Figure:
    """The share of the participants whom each offset satisfies, beside what it saves."""
    clips = list(with_censoring(results.thresholds).groupby(["clip", "condition"]))[:MAX_PANELS]
    figure, panels = panel_grid(len(clips), columns=3, height_in=2.6, xlabel="offset (Hz)", ylabel="share")
    for axes, ((label, condition), own) in zip(panels, clips, strict=True):
        satisfied_from = np.sort(own.value[own.side <= 0])
        ends = [own.value.min() - 1, own.value.max() + 1]
        if clip := found.shown.get(str(label)):
            offsets_hz = sorted(level for version in clip.measured.versions for level in version.levels)
            frames, bits, _ = np.transpose([savings_at([clip.measured], each) for each in offsets_hz])
            axes.plot(offsets_hz, frames, ".-", color=_FRAMES_COLOUR)
            axes.plot(offsets_hz, bits, ".-", color=_BITS_COLOUR)
            ends = [min(ends[0], offsets_hz[0]), max(ends[1], offsets_hz[-1])]
        shares = np.append(np.arange(len(satisfied_from) + 1), len(satisfied_from)) / len(own)
        axes.step([ends[0], *satisfied_from, ends[1]], shares, where="post", color=_PEOPLE_COLOUR)
        axes.set_title(printable(", ".join(filter(None, map(str, (label, condition)))), 36))
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    saved = {"frames saved": {"color": _FRAMES_COLOUR}, "bits saved": {"color": _BITS_COLOUR}} if found.shown else {}
    _legend(figure, {"participants satisfied": {"color": _PEOPLE_COLOUR}, **saved})
    return figure


def _beside_predictions(results: AnalysisResults, found: ClipFindings) -> Figure:
    figure, (axes,) = panel_grid(1, columns=1, height_in=3.2, xlabel="speed (deg/s)", ylabel="frame rate (Hz)")
    rows = [row for row in clip_rows(results, found) if row["speed_deg_s"] >= 0 and "n" in row]
    for row in rows:
        speed_deg_s = row["speed_deg_s"]
        axes.vlines(speed_deg_s, row["low"], row["high"], color=_PEOPLE_COLOUR, lw=1)
        axes.plot(speed_deg_s, row["threshold"], _MARKER_BY_SIDE[int(row["side"])], color=_PEOPLE_COLOUR, ms=5)
        axes.plot(speed_deg_s, row.get("predicted_hz") or np.nan, "x", color=_BITS_COLOUR)
        if len(rows) <= _MAX_NAMED_CLIPS:
            name = ", ".join(filter(None, (row[each] for each in ("set", "condition", "group"))))
            _label(axes, printable(name), speed_deg_s, row["threshold"])
    styles = {
        "mean threshold": {"color": _PEOPLE_COLOUR, "marker": "o", "ls": ""},
        "prediction": {"color": _BITS_COLOUR, "marker": "x", "ls": ""},
    }
    if results.fits:
        fit, ends_deg_s = results.fits[0], results.fits[0].model.measured_range.speed_deg_s
        axes.plot(
            ends_deg_s, fit.plane.thresholds_hz(ends_deg_s, fit.thresholds.exposure_ms.mean(), 0), color=_FRAMES_COLOUR
        )
        styles["model of these clips"] = {"color": _FRAMES_COLOUR}
    axes.margins(0.1)
    _legend(figure, styles)
    return figure


def _label(axes: Axes, text: str, x: float, y: float) -> None:
    axes.annotate(text, (x, y), xytext=(5, 4), textcoords="offset points", fontsize="small")


def _scores_by_bits(results: RatingResults, found: ClipFindings) -> Figure:
    stimuli = with_savings(results.panels[0].stimuli, found).dropna(subset="bits_saved")
    clips = list(stimuli.groupby(["set", "condition"], sort=False))[:MAX_PANELS]
    figure, panels = panel_grid(max(1, len(clips)), columns=3, height_in=2.6, xlabel="bits saved", ylabel="score")
    for axes, (names, own) in zip(panels, clips, strict=False):
        axes.vlines(own.bits_saved, own.score_low, own.score_high, color=_PEOPLE_COLOUR, lw=1)
        axes.plot(own.bits_saved, own.score, "o-", color=_BITS_COLOUR, ms=4)
        for row in own.to_dict("records"):
            _label(axes, f"{row['level']:.4g}", row["bits_saved"], row["score"])
        axes.set_title(printable(", ".join(filter(None, map(str, names))), 36))
        axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        axes.margins(x=0.12)
    return figure
