"""Each participant's staircases and psychometric curves, as pages of small panels.

A hundred participants need six hundred panels, for which Matplotlib takes half a minute. So this writes SVG itself.
"""

import html
import math
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from analysis.common.schema import SESSION_KEY, SetTrials, cell_of, key_of
from analysis.report.panels import Colours, legend_entries, printable
from analysis.thresholds.estimators import split_by_set
from analysis.thresholds.references import stated_reference_hz
from critfps.common.pages import WARNING_COLOUR
from experiment.responses import response_of
from experiment.sets import describe_set
from experiment.variables import VARIABLES
from experiment.variables.variable import Variable

_SESSIONS_PER_PAGE = 12
_MAX_PAGES = 10
_MAX_POINTS = 14  # of one set's psychometric data

_WIDTH_PX = 912
_LEFT_PX = 62
_TOP_PX = 52
_PANEL_HEIGHT_PX = 104
_ROW_HEIGHT_PX = 152
_GAP_PX = 18

AxisLimits = tuple[float, float]
ThresholdRecord = dict[Any, Any]
"""The fields of a `ThresholdRow`."""


@dataclass(frozen=True)
class _SpeedPanel:
    """One session's sets at one speed, or one clip."""

    title: str
    sets: list[tuple[ThresholdRecord, SetTrials]]
    is_flagged: bool


@dataclass
class _Canvas:
    """Draws in the data's units, inside one panel."""

    left: float
    top: float
    width: float
    x_limits: AxisLimits
    y_limits: AxisLimits
    parts: list[str] = field(default_factory=list)

    def place(self, x: ArrayLike, y: ArrayLike) -> list[tuple[float, float]]:
        xs = np.interp(np.atleast_1d(x).astype(float), self.x_limits, (self.left, self.left + self.width))
        ys = np.interp(np.atleast_1d(y).astype(float), self.y_limits, (self.top + _PANEL_HEIGHT_PX, self.top))
        return list(zip(xs.round(1).tolist(), ys.round(1).tolist(), strict=True))

    def line(self, x: ArrayLike, y: ArrayLike, colour: str, style: str = "") -> None:
        points = " ".join(f"{x},{y}" for x, y in self.place(x, y))
        self.parts.append(f'<polyline points="{points}" fill="none" stroke="{colour}" {style}/>')

    def dots(self, x: ArrayLike, y: ArrayLike, radii: ArrayLike, style: str) -> None:
        places = self.place(x, y)
        sizes = np.broadcast_to(np.asarray(radii, float).round(1), len(places)).tolist()
        circles = (f'<circle cx="{x}" cy="{y}" r="{r}"/>' for (x, y), r in zip(places, sizes, strict=True))
        self.parts.append(f"<g {style}>{''.join(circles)}</g>")


def draw_sheets(
    trials: pd.DataFrame, by_session: pd.DataFrame, flagged: Collection[str], colours: Colours, stamp: str
) -> Iterator[tuple[str, str]]:
    """Yield each page's name and SVG. Flagged participants come first."""
    estimates = {
        (*(row[name] for name in SESSION_KEY), *key_of(row)): row
        for row in by_session[by_session.answers.notna()].to_dict("records")  # with varied speed, no set has answers
    }
    has_repeats = by_session.session.nunique() > 1
    sessions = sorted(trials.groupby(SESSION_KEY), key=lambda item: item[0][0] not in flagged)
    rows: dict[str, list[list[_SpeedPanel]]] = {"tracks": [], "psychometric": []}
    for _, own in sessions[: _SESSIONS_PER_PAGE * _MAX_PAGES]:
        participant, session, condition = key = tuple(own[name].iloc[0] for name in SESSION_KEY)
        by_title: dict[str, list[tuple[ThresholdRecord, SetTrials]]] = {}
        for set_key, columns in split_by_set(own).items():
            if estimate := estimates.get((*key, *set_key)):
                title = printable(estimate["clip"], 18) or describe_set(estimate["speed_deg_s"], -1)
                by_title.setdefault(title, []).append((estimate, columns))
        who = [printable(participant), f"session {printable(session, 8)}" * has_repeats, printable(condition, 14)]
        panels = [
            _SpeedPanel(", ".join(filter(None, [*who, title])), sets, participant in flagged)
            for title, sets in by_title.items()
        ]
        if panels:
            rows["psychometric"].append(panels)
            if own.method.iloc[0] != "counts":  # which have no order
                rows["tracks"].append(panels)
    reference_hz, variable = stated_reference_hz(by_session), VARIABLES[by_session.variable.iloc[0]]
    is_choice = any(response_of(task).is_forced_choice for task in by_session.task.unique())
    level_label = f"{variable.label} ({variable.unit}){f', against {reference_hz:.5g} Hz' if reference_hz else ''}"
    curves = partial(_curves, variable, level_label, "share right" if is_choice else "share called jerky")
    for name, draw in (("tracks", partial(_tracks, variable, level_label)), ("psychometric", curves)):
        for page, start in enumerate(range(0, len(rows[name]), _SESSIONS_PER_PAGE), start=1):
            yield (
                name if page == 1 else f"{name}_{page}",
                draw(rows[name][start : start + _SESSIONS_PER_PAGE], colours, stamp),
            )


def _level_limits(variable: Variable, rows: list[list[_SpeedPanel]]) -> AxisLimits:
    levels = np.concatenate([own["level"] for row in rows for panel in row for _, own in panel.sets])
    margin = max(variable.scale, 0.04 * float(np.ptp(levels)))
    return float(levels.min()) - margin, float(levels.max()) + margin


def _tracks(variable: Variable, level_label: str, rows: list[list[_SpeedPanel]], colours: Colours, stamp: str) -> str:
    longest = max(len(own["detected"]) for row in rows for panel in row for _, own in panel.sets)

    def draw(canvas: _Canvas, estimate: ThresholdRecord, own: SetTrials, colour: str) -> None:
        levels, staircases = own["level"], estimate["staircases"]
        for run in staircases.runs if staircases else ():
            canvas.line(run.trials + 1, levels[run.trials], colour)
            canvas.dots(run.reversals + 1, levels[run.reversals], 1.8, f'fill="white" stroke="{colour}"')
        if not (staircases and staircases.runs):
            canvas.dots(np.arange(len(levels)) + 1, levels, 1.5, f'fill="{colour}"')
        if not math.isnan(estimate["threshold"]):
            canvas.line(canvas.x_limits, [estimate["threshold"]] * 2, colour, 'stroke-dasharray="2 3"')

    labels = "trial within the set", level_label, "○ reversal    ┄ threshold"
    return _page(rows, draw, (0, longest + 1), _level_limits(variable, rows), labels, colours, stamp)


def _curves(
    variable: Variable, level_label: str, share_label: str, rows: list[list[_SpeedPanel]], colours: Colours, stamp: str
) -> str:
    def draw(canvas: _Canvas, estimate: ThresholdRecord, own: SetTrials, colour: str) -> None:
        shown, level = np.unique(own["level"], return_inverse=True)
        if len(shown) > _MAX_POINTS:  # neighbouring levels share a point
            level = np.unique(level * _MAX_POINTS // len(shown), return_inverse=True)[1]
        counts = np.bincount(level, own["weight"])
        means = [np.bincount(level, own["weight"] * own[name]) / counts for name in ("level", "detected")]
        canvas.dots(means[0], means[1], np.minimum(1.2 * np.sqrt(counts), 6), f'fill="{colour}" opacity="0.45"')
        if estimate["curve"]:
            levels = np.linspace(*canvas.x_limits, 70).clip(-np.inf if variable.is_signed else 1e-3)
            canvas.line(levels, estimate["curve"](levels), colour, 'stroke-width="1.3"')

    labels = level_label, share_label, "● answers; a larger dot holds more"
    return _page(rows, draw, _level_limits(variable, rows), (-0.08, 1.08), labels, colours, stamp)


def _text(x: float, y: float, text: str, style: str = 'text-anchor="middle"') -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" {style}>{html.escape(text)}</text>'


def _page(
    rows: list[list[_SpeedPanel]],
    draw: Callable[[_Canvas, ThresholdRecord, SetTrials, str], None],
    x_limits: AxisLimits,
    y_limits: AxisLimits,
    labels: tuple[str, str, str],
    colours: Colours,
    stamp: str,
) -> str:
    """`labels` are those of the two axes, and the key to the marks."""
    panels = [panel for row in rows for panel in row]
    columns = min(len(panels), 3 if max(map(len, rows)) in (1, 3) else 4)
    pitch = (_WIDTH_PX - _LEFT_PX) / columns
    x_ticks, y_ticks = (
        [tick for tick in MaxNLocator(4, steps=[1, 2, 5]).tick_values(*limits) if limits[0] <= tick <= limits[1]]
        for limits in (x_limits, y_limits)
    )
    parts = []
    for index, panel in enumerate(panels):
        row, column = divmod(index, columns)
        canvas = _Canvas(_LEFT_PX + column * pitch, _TOP_PX + row * _ROW_HEIGHT_PX, pitch - _GAP_PX, x_limits, y_limits)
        title_style = f'text-anchor="middle" fill="{WARNING_COLOUR if panel.is_flagged else "black"}"'
        parts.append(_text(canvas.left + canvas.width / 2, canvas.top - 6, panel.title, title_style))
        for tick in y_ticks:
            canvas.line(x_limits, [tick] * 2, "#e4e4e4")
            if not column:
                parts.append(_text(_LEFT_PX - 6, canvas.place(0, tick)[0][1] + 4, f"{tick + 0:g}", 'text-anchor="end"'))
        canvas.line([x_limits[0], *x_limits], [y_limits[1], y_limits[0], y_limits[0]], "#555")
        parts += [
            _text(canvas.place(tick, 0)[0][0], canvas.top + _PANEL_HEIGHT_PX + 14, f"{tick:g}") for tick in x_ticks
        ]
        for estimate, own in panel.sets:
            draw(canvas, estimate, own, colours[cell_of(estimate)[1:]])
        parts += canvas.parts
    height = _TOP_PX + math.ceil(len(panels) / columns) * _ROW_HEIGHT_PX
    shown = legend_entries(colours, is_short=True)
    step_px = max([66, *(8 * len(label) + 14 for label, _ in shown)])
    parts += [_text(8 + step_px * n, 16, f"━ {label}", f'fill="{colour}"') for n, (label, colour) in enumerate(shown)]
    parts += [
        _text(8 + step_px * len(shown), 16, labels[2], 'xml:space="preserve"'),
        _text(_WIDTH_PX - 4, 16, stamp, f'text-anchor="end" font-weight="bold" fill="{WARNING_COLOUR}"'),
        _text((_WIDTH_PX + _LEFT_PX) / 2, height - 10, labels[0]),
        _text(-(height + _TOP_PX - 48) / 2, 16, labels[1], 'text-anchor="middle" transform="rotate(-90)"'),
    ]
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {_WIDTH_PX} {height}" font-size="12" '
        f'font-family="DejaVu Sans, sans-serif"><rect width="100%" height="100%" fill="white"/>{"".join(parts)}</svg>\n'
    )
