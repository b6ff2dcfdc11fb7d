"""The just-noticeable differences in frame time: each set's mean, and their figure."""

import math

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from analysis.common.schema import CELL, FACTORS, describe_set, with_censoring
from analysis.report import apa
from analysis.report.plots import MAX_PANELS, Colours, exposure_legend, panel_grid, printable, set_means
from analysis.stats.tobit import censored_mean
from critfps.model.tasks import frame_time_gap_ms

_KEY = [*FACTORS, *CELL]
_MIN_VALUES_BESIDE_BOUNDS = 3  # with fewer, or with more bounds than values, the mean would rest on its normal shape
_SIGNS = {1: "≤ ", -1: "≥ ", 0: ""}  # a threshold of at least so much is a JND of at most so much


def jnd_means(thresholds: pd.DataFrame) -> pd.DataFrame:
    """The geometric mean, with its 95% interval across participants. One participant has their own interval."""
    rows = thresholds[thresholds.reference_hz.notna()]
    gaps_ms = {name: frame_time_gap_ms(rows[name], rows.reference_hz) for name in ("threshold", "at_least", "at_most")}
    # The columns of thresholds now hold -log JND. That rises with the threshold, so each bound keeps its side.
    logs = rows.assign(**{name: -np.log(gap.where(gap > 0)) for name, gap in gaps_ms.items()})
    means = set_means(logs, _KEY)
    means = means.assign(low=means.threshold - means.half, high=means.threshold + means.half)
    for row, (_, known) in enumerate(with_censoring(logs).groupby(_KEY)):
        found = known.value[known.side == 0]
        if found.nunique() >= _MIN_VALUES_BESIDE_BOUNDS and 0 < len(known) - len(found) <= len(found):
            censored = censored_mean(known.value.to_numpy(float), known.side.to_numpy(int))
            means.loc[row, ["threshold", "low", "high", "side"]] = [*censored, 0]
    own = rows.groupby(_KEY).agg(
        n=("jnd_ms", "count"), asked=("jnd_ms", "size"), own_low=("jnd_low_ms", "max"), own_high=("jnd_high_ms", "max")
    )
    means = means.join(own, on=_KEY)
    is_alone = means.n + means.bounds == 1
    return means.assign(
        jnd_ms=np.exp(-means.threshold),
        low=means.own_low.where(is_alone, np.exp(-means.high)),
        high=means.own_high.where(is_alone, np.exp(-means.low)),
    )


def jnd_rows(thresholds: pd.DataFrame) -> list[tuple[str, str, str, str]]:
    """For each set: its name, the number of participants, the JND in ms and its interval."""
    if not thresholds.reference_hz.count():
        return []
    varied = [name for name in FACTORS if thresholds[name].nunique() > 1]
    return [
        (
            ", ".join(filter(None, [*(row[name] for name in varied), describe_set(*(row[name] for name in CELL))])),
            f"{row['n']:g}"
            + f" + {row['bounds']} bound(s)" * bool(row["bounds"])
            + f", of {row['asked']}" * (row["asked"] > row["n"] + row["bounds"]),
            _SIGNS[row["side"]] + apa.number(row["jnd_ms"]),
            apa.interval(None if math.isnan(row["low"]) else (row["low"], row["high"])),
        )
        for row in jnd_means(thresholds).to_dict("records")
    ]


def jnd_figure(thresholds: pd.DataFrame, colours: Colours) -> Figure:
    """One panel for each condition and group, with a column for each set."""
    parts = list(thresholds[thresholds.jnd_ms > 0].groupby(list(FACTORS)))[:MAX_PANELS]
    figure, panels = panel_grid(
        len(parts), columns=2, height_in=3.2, xlabel="speed (deg/s)", ylabel="JND in frame time (ms)"
    )
    means = jnd_means(thresholds).set_index(_KEY).jnd_ms.to_dict()
    for axes, (names, own) in zip(panels, parts, strict=True):
        sets = list(own.groupby(CELL))
        for place, (cell, rows) in enumerate(sets):
            x, colour = place + np.linspace(-0.35, 0.35, len(rows) + 2)[1:-1], colours[rows.exposure_ms.iloc[0]]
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
