"""What the figures share: their panels, their colours and their legends."""

import math
from collections.abc import Iterable

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from analysis.common.schema import EXPOSURE
from experiment.sets import describe_exposure

MAX_PANELS = 12
WIDTH_IN = 9.5
JND_LABEL = "JND in frame time (ms)"
_STAMP_STARTS_AT = 0.84  # of the width; a legend must end before "SIMULATED DATA"

Exposure = tuple[float, float]
"""A set's exposure time and shutter angle."""
Colours = dict[Exposure, str]


def panel_grid(count: int, *, columns: int, height_in: float, xlabel: str, ylabel: str) -> tuple[Figure, list[Axes]]:
    """Panels with one y scale and room for a legend above. Fixed margins are much quicker than a layout engine."""
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    total_in = rows * height_in + 1.2
    figure = Figure(figsize=(WIDTH_IN, total_in))
    margins = {"left": 0.075, "right": 0.985, "bottom": 0.6 / total_in, "top": 1 - 0.75 / total_in}
    grid = figure.subplots(
        rows, columns, sharey=True, squeeze=False, gridspec_kw={**margins, "hspace": 0.4, "wspace": 0.08}
    )
    for spare in grid.flat[count:]:
        spare.remove()
    figure.supxlabel(xlabel, size="medium", y=0.08 / total_in)
    figure.supylabel(ylabel, size="medium", x=0.01)
    return figure, list(grid.flat[:count])


def by_exposure(rows: pd.DataFrame) -> list[tuple[Exposure, pd.DataFrame]]:
    """Times come before angles."""
    return [(exposure_of(own), own) for _, own in rows.groupby(EXPOSURE[::-1])]


def exposure_of(rows: pd.DataFrame) -> Exposure:
    """Of the first row."""
    return rows.exposure_ms.iloc[0], rows.shutter_deg.iloc[0]


def exposure_colours(thresholds: pd.DataFrame) -> Colours:
    """In every figure, these colours stand for exposures and for nothing else. Red marks trouble."""
    ordered = [exposure for exposure, _ in by_exposure(thresholds)]
    shades = mpl.colormaps["viridis"](np.linspace(0, 0.8, len(ordered)))
    return dict(zip(ordered, map(to_hex, shades), strict=True))


def legend_entries(colours: Colours, *, is_short: bool = False) -> list[tuple[str, str]]:
    """Each one's label and colour."""
    entries = [(describe_exposure(*exposure, is_short=is_short), colour) for exposure, colour in colours.items()]
    return [entry for entry in entries[:: math.ceil(len(entries) / 8)] if entry[0]]


def exposure_legend(figure: Figure, colours: Colours, extra: Iterable[Line2D] = ()) -> None:
    handles = [*(Line2D([], [], color=colour, label=label) for label, colour in legend_entries(colours)), *extra]
    for columns in range(max(1, len(handles)), 0, -1):
        legend = figure.legend(handles=handles, loc="upper left", ncols=columns, borderaxespad=0.2, columnspacing=1.2)
        if legend.get_window_extent().x1 < _STAMP_STARTS_AT * figure.bbox.width:
            return
        legend.remove()


def printable(name: str, length: int = 24) -> str:
    return "".join(char if char.isprintable() else " " for char in name[:length])
