"""The just-noticeable differences in frame time: each set's row in a table, and their figure."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from analysis.common.schema import FACTORS, SET_KEY
from analysis.report.mean_rows import mean_rows
from analysis.report.panels import JND_LABEL, MAX_PANELS, Colours, exposure_legend, exposure_of, panel_grid, printable
from analysis.stats.means import BY_SET, jnd_means, order_bias_means

JND_HEADERS = ("set", "n", JND_LABEL, "95% interval", "answered second", "order bias")


def jnd_rows(thresholds: pd.DataFrame) -> list[tuple[str, ...]]:
    """A row for each set, under `JND_HEADERS`. The last two are there only if the order of the showings is known."""
    if not thresholds.reference_hz.count():
        return []
    shares = order_bias_means(thresholds)[["second_share", "order_bias"]].map("{:.0%}".format)
    biases = dict(zip(shares.index, shares.to_numpy().tolist(), strict=True))
    means = jnd_means(thresholds)
    # A threshold of at least so much is a JND of at most so much.
    rows = mean_rows(thresholds, means.assign(threshold=means.jnd_ms, side=-means.side))
    places = means[BY_SET].itertuples(index=False)
    return [(*row, *biases.get(place, ["–", "–"]) * bool(biases)) for row, place in zip(rows, places, strict=True)]


def jnd_figure(thresholds: pd.DataFrame, colours: Colours) -> Figure:
    """One panel for each condition and group, with a column for each set."""
    parts = list(thresholds[thresholds.jnd_ms > 0].groupby(list(FACTORS)))[:MAX_PANELS]
    figure, panels = panel_grid(len(parts), columns=2, height_in=3.2, xlabel="speed (deg/s)", ylabel=JND_LABEL)
    means = jnd_means(thresholds).set_index(BY_SET).jnd_ms.to_dict()
    for axes, (names, own) in zip(panels, parts, strict=True):
        sets = list(own.groupby(SET_KEY))
        for place, (cell, rows) in enumerate(sets):
            x, colour = place + np.linspace(-0.35, 0.35, len(rows) + 2)[1:-1], colours[exposure_of(rows)]
            axes.vlines(x, rows.jnd_low_ms, rows.jnd_high_ms, colour, lw=1, alpha=0.5)
            axes.plot(x, rows.jnd_ms, "o", color=colour, ms=4)
            if len(rows) > 1:
                axes.hlines(means[(*names, *cell)], place - 0.4, place + 0.4, "black")
        axes.set_xticks(range(len(sets)), [f"{rows.speed_deg_s.iloc[0]:g}" for _, rows in sets])
        axes.set(
            yscale="log", xlim=(-0.6, len(sets) - 0.4), title=printable(", ".join(map(str, filter(None, names))), 40)
        )
        axes.yaxis.set(
            major_locator=LogLocator(subs=(1, 2, 3, 5)),
            major_formatter=FormatStrFormatter("%g"),
            minor_formatter=NullFormatter(),
        )
    has_means = thresholds.participant.nunique() > 1
    exposure_legend(figure, colours, [Line2D([], [], color="black", label="geometric mean")] * has_means)
    return figure
