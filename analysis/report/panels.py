"""What the figures share: a grid of panels, and the meaning of each colour."""

import math
from collections.abc import Iterable

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

WIDTH_IN = 9.5
Colours = dict[float, str]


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


def exposure_colours(exposures_ms: Iterable[float]) -> Colours:
    """In every figure, these colours stand for exposures and for nothing else. Red marks trouble."""
    ordered = sorted(set(exposures_ms))
    shades = mpl.colormaps["viridis"](np.linspace(0, 0.8, len(ordered)))
    return {exposure_ms: to_hex(shade) for exposure_ms, shade in zip(ordered, shades, strict=True)}


def legend_exposures(colours: Colours) -> list[float]:
    return [exposure_ms for exposure_ms in list(colours)[:: math.ceil(len(colours) / 8)] if exposure_ms >= 0]


def exposure_legend(figure: Figure, colours: Colours, extra: Iterable[Line2D] = ()) -> None:
    handles = [*(Line2D([], [], color=colours[ms], label=f"{ms:g} ms") for ms in legend_exposures(colours)), *extra]
    columns = len(handles) if len(handles) <= 6 else math.ceil(len(handles) / 2)  # leaves room for the stamp
    figure.legend(handles=handles, loc="upper left", ncols=max(1, columns), borderaxespad=0.2, columnspacing=1.2)


def printable(name: str, length: int = 24) -> str:
    return "".join(char if char.isprintable() else " " for char in name[:length])
