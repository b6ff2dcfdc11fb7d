"""The report's figures, as SVG."""

from collections import Counter
from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from numpy.typing import NDArray

from critfps.common.pages import WARNING_COLOUR, svg_of
from critfps.link.report.table import COLUMNS, delay_components_ms, format_value, pooled_delays_ms, result_row
from critfps.link.simulation.comparison import VariantComparison
from critfps.link.simulation.metrics import DELAY_COMPONENTS

_DelayCdf = tuple[NDArray[np.float64], NDArray[np.float64]]
"""Delays in ms, and the cumulative share at each."""

_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#333333")  # the first five are Okabe and Ito's
_COMPONENT_COLOURS = (
    *("#9ecae1", "#3182bd", "#e6550d", "#fdae6b", "#74c476"),
    *("#a50f15", "#756bb1", "#238b45", "#cccccc", "#737373"),
)
_MAX_POINTS = 500  # in one curve, to keep the page small


def draw_figures(comparison: VariantComparison) -> dict[str, str]:
    def stamped(plot: Callable[[VariantComparison], Figure]) -> Figure:
        figure = plot(comparison)
        figure.suptitle("SIMULATED", x=0.995, ha="right", color=WARNING_COLOUR, weight="bold", size=9)
        return figure

    plots = {
        "overview": _overview,
        "budget": _delay_budget,
        "distributions": _event_delay_cdfs,
        "over_time": _over_time,
    }
    if comparison.scenario.traffic.force:
        plots["force"] = _force_delay_cdfs
    return {name: svg_of(partial(stamped, plot)) for name, plot in plots.items()}


def _colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def _label_variants(axes: Axes, comparison: VariantComparison) -> None:
    axes.set_yticks(range(len(comparison.results)), [result.name for result in comparison.results])
    axes.set_ylim(len(comparison.results) - 0.4, -0.6)


def _overview(comparison: VariantComparison) -> Figure:
    rows = [result_row(result, comparison) for result in comparison.results]
    figure = Figure(figsize=(9, 0.9 + 0.3 * len(rows)), layout="constrained")
    panels = figure.subplots(1, 4, sharey=True)
    for axes, name in zip(panels, ("delay_mean_ms", "kbit_s", "psnr_db", "below_critical_share"), strict=True):
        (title, style), values = COLUMNS[name], np.array([row[name] for row in rows])
        axes.barh(range(len(rows)), np.nan_to_num(values), color=list(map(_colour, range(len(rows)))))
        ends = np.nan_to_num(values)
        if name == "delay_mean_ms":
            lows, highs = ([row[end] for row in rows] for end in ("delay_mean_low_ms", "delay_mean_high_ms"))
            axes.hlines(range(len(rows)), lows, highs, color="black", linewidth=1)
            ends = np.fmax(ends, highs)
        for place, (value, end) in enumerate(zip(values, ends, strict=True)):
            axes.annotate(format_value(value, style), (end, place), (3, 0), textcoords="offset points", va="center")
        longest = 1 if name == "below_critical_share" else ends.max() or 1
        axes.set(title=title, xticks=[], xlim=(0, 1.35 * longest))
        axes.spines["bottom"].set_visible(False)
    _label_variants(panels[0], comparison)
    return figure


def _delay_budget(comparison: VariantComparison) -> Figure:
    times_ms = np.nan_to_num(list(map(delay_components_ms, comparison.results)))
    figure = Figure(figsize=(9, 1.4 + 0.3 * len(times_ms)), layout="constrained")
    axes = figure.subplots()
    starts_ms = times_ms.cumsum(axis=1) - times_ms
    for component, widths_ms, lefts_ms, colour in zip(
        DELAY_COMPONENTS, times_ms.T, starts_ms.T, _COMPONENT_COLOURS, strict=True
    ):
        axes.barh(range(len(times_ms)), widths_ms, left=lefts_ms, color=colour, label=component)
    axes.set(xlabel="mean delay (ms)", xlim=(0, 1.02 * times_ms.sum(axis=1).max() or 1))
    _label_variants(axes, comparison)
    figure.legend(loc="outside lower center", ncols=5)
    return figure


def _event_delay_cdfs(comparison: VariantComparison) -> Figure:
    curves, count = [], len(comparison.runs) * comparison.scenario.events.count
    for result in comparison.results:
        delays_ms = np.sort(pooled_delays_ms(result.runs))
        ranks = np.linspace(0, len(delays_ms) - 1, min(len(delays_ms), _MAX_POINTS)).round().astype(int)
        curves.append((delays_ms[ranks], (ranks + 1) / count))
    return _plot_cdfs(comparison, curves, "glass-to-glass delay (ms)", "share of events seen by then")


def _force_delay_cdfs(comparison: VariantComparison) -> Figure:
    curves = []
    for result in comparison.results:
        arrived = sum((each.force_delays_ms for each in result.runs), Counter[float]())
        delays_ms, sent = sorted(arrived), sum(each.side_sent_counts["force"] for each in result.runs)
        curves.append((np.array(delays_ms), np.cumsum([arrived[each] for each in delays_ms]) / sent))
    return _plot_cdfs(comparison, curves, "delay of the force (ms)", "share of force samples there by then")


def _plot_cdfs(comparison: VariantComparison, curves: list[_DelayCdf], xlabel: str, ylabel: str) -> Figure:
    """`curves` has one for each variant. A curve ends below 1 if some never arrived."""
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    axes = figure.subplots()
    seen = [(index, each) for index, each in enumerate(comparison.results) if len(curves[index][0])]
    for index, _ in seen:
        (delays_ms, shares), style = curves[index], "-" if index < len(_COLOURS) else "--"
        axes.step([delays_ms[0], *delays_ms], [0, *shares], style, where="post", color=_colour(index))
    axes.set(xlabel=xlabel, ylabel=ylabel, ylim=(0, 1.02))
    if seen:
        if axes.dataLim.x1 > 5 * axes.dataLim.x0 > 0:
            axes.set_xscale("log")
            axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
            axes.xaxis.set_minor_formatter(NullFormatter())
        # A space keeps Matplotlib from hiding a name that begins with an underscore.
        axes.legend(axes.lines, [f" {each.name}" for _, each in seen], loc="center left", bbox_to_anchor=(1, 0.5))
    return figure


def _over_time(comparison: VariantComparison) -> Figure:
    """Each variant's rates and delays in the middle run, which has a link of middle rank."""
    run, results = comparison.runs[len(comparison.runs) // 2], comparison.results
    capacity, edges_s = run.capacity(), results[0].runs[run.index].coded_bits.edges_s
    capacity_kbit_s = np.diff([capacity.bits_until(edge_s) for edge_s in edges_s]) / edges_s[1] / 1000
    highest_kbit_s = max(each.runs[run.index].coded_bits.sums.max() for each in results) / edges_s[1] / 1000
    shows_capacity = capacity_kbit_s.min() < 10 * highest_kbit_s  # a far higher capacity would flatten the rest
    figure = Figure(figsize=(9, 1 + 1.25 * len(results)), layout="constrained")
    panels = figure.subplots(len(results), 2, sharex=True, squeeze=False, width_ratios=(3, 2))
    for (rates, delays), result in zip(panels, results, strict=True):
        metrics = result.runs[run.index]
        if shows_capacity:
            rates.stairs(capacity_kbit_s, edges_s, fill=True, color="0.87", label="capacity")
        for timeline, colour, label in (
            (metrics.delivered_bits, _COLOURS[2], "delivered, with headers"),
            (metrics.coded_bits, _COLOURS[0], "coded video"),
        ):
            rates.stairs(timeline.sums / edges_s[1] / 1000, edges_s, baseline=None, color=colour, label=label)
        stride = 1 + len(metrics.delays_s) // _MAX_POINTS
        times_s = run.event_times_s()[: len(metrics.delays_s) : stride]
        delays.plot(times_s, 1000 * np.asarray(metrics.delays_s[::stride]), ".", ms=3, color="0.2", label="an event")
        for axes, unit in ((rates, "kbit/s"), (delays, "delay (ms)")):
            axes.set(ylabel=unit, xlim=(0, edges_s[-1]), ylim=(0, 1.08 * axes.get_ylim()[1]))
        rates.set_title(result.name, loc="left")
    for axes in panels[-1]:
        axes.set_xlabel("time (s)")
    handles = [handle for axes in panels[0] for handle in axes.get_legend_handles_labels()[0]]
    figure.legend(handles=handles, loc="outside lower center", ncols=4)
    return figure
