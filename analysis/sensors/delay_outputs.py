"""The table, the summary and the plot of measured delays."""

import math
from collections import Counter
from decimal import Decimal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from analysis.sensors.delay import Delays
from analysis.sensors.trace import Trace
from critfps.common.tables.writing import csv_text

_FORMAT_VERSION = 1
_TWO_LEVEL_SHARE = 0.9  # a higher detection limit means a recorder with two levels, such as a logic analyser
_ORANGE = "#D55E00"
_BLUE = "#0072B2"


def delays_csv(delays: Delays) -> str:
    events = enumerate(zip(delays.event_times_s, delays.delays_ms, delays.reasons, strict=True), start=1)
    rows = (
        (number, Decimal(f"{time_s:.5f}"), None if reason else Decimal(f"{delay_ms:.2f}"), reason, _FORMAT_VERSION)
        for number, (time_s, delay_ms, reason) in events
    )
    return csv_text(("event", "time_s", "delay_ms", "missed_because", "format_version"), rows)


def summary_rows(delays: Delays) -> list[tuple[str, str]]:
    values_ms, missed = delays.measured_ms, Counter(filter(None, delays.reasons))
    rows = [("Events", f"{len(delays.reasons)} found, {len(values_ms)} timed, {missed.total()} missed")]
    rows += [("", f"{count} missed because {reason}") for reason, count in missed.most_common()]
    rows.append(("Mean delay", f"{values_ms.mean():.2f} ms"))
    if len(values_ms) > 1:
        rows += [
            ("Standard deviation", f"{values_ms.std(ddof=1):.2f} ms"),
            ("Standard error of the mean", f"{values_ms.std(ddof=1) / math.sqrt(len(values_ms)):.2f} ms"),
            ("Median", f"{np.median(values_ms):.2f} ms"),
            ("95th percentile", f"{np.percentile(values_ms, 95):.2f} ms"),
            ("Range", f"{values_ms.min():.2f} to {values_ms.max():.2f} ms"),
        ]
    rows.append(("Rise", f"The light takes another {delays.rise_ms:.1f} ms to complete half of its change."))
    rows.append(("First light", _describe_detection_limit(delays.detection_limit)))
    rows.append(("Polarity", f"The LED's channel is {delays.led_on} when on, and the screen's is {delays.screen_on}."))
    if delays.pulse_hz:
        rows.append(("Pulses", f"The screen's light pulses or hums at {delays.pulse_hz:.0f} Hz. This was allowed for."))
    return rows


def _describe_detection_limit(share: float) -> str:
    if share > _TWO_LEVEL_SHARE:
        return "Only the whole change shows in this trace, so a grey frame before it is not timed."
    return f"A first step below about {max(share, 0.001):.1%} of the change is lost in the noise, and not timed."


def plot_delays(led: Trace, screen: Trace, delays: Delays, *, title: str) -> Figure:
    figure = Figure(figsize=(9, 6), dpi=120, layout="constrained")
    figure.suptitle(title, parse_math=False)
    panels = figure.subplot_mosaic("EE;TH")
    _plot_typical_event(panels["E"], led, screen, delays)
    _plot_every_event(panels["T"], delays)
    _plot_histogram(panels["H"], delays)
    return figure


def _plot_typical_event(axes: Axes, led: Trace, screen: Trace, delays: Delays) -> None:
    index = int(np.nanargmin(abs(delays.delays_ms - np.median(delays.measured_ms))))
    event_s, delay_ms = delays.event_times_s[index], delays.delays_ms[index]
    margin_ms = 10 + delay_ms / 4 + 3 * delays.rise_ms
    start, end = (round((event_s + ms / 1000) * led.sample_hz) for ms in (-margin_ms, delay_ms + margin_ms))
    shown = np.arange(max(0, start), min(end, len(led.light)))
    for trace, label, colour in ((led, "LED", _ORANGE), (screen, "screen", _BLUE)):
        light = trace.light[shown]
        scaled = (light - light.min()) / (np.ptp(light) or 1)
        axes.plot(1000 * (shown / led.sample_hz - event_s), scaled, lw=0.8, color=colour, label=label)
    axes.axvspan(0, delay_ms, color="0.9", label=f"delay of {delay_ms:.1f} ms")
    axes.set(title=f"A typical event (number {index + 1})", xlabel="time since the LED turned on (ms)")
    axes.set(ylabel="signal (scaled)", yticks=[])
    axes.legend(loc="center left", frameon=False)


def _plot_every_event(axes: Axes, delays: Delays) -> None:
    axes.plot(delays.event_times_s, delays.delays_ms, ".", color=_BLUE)
    if len(missed_s := delays.event_times_s[np.isnan(delays.delays_ms)]):
        along_top = axes.get_xaxis_transform()
        axes.plot(missed_s, [0.97] * len(missed_s), "x", color=_ORANGE, transform=along_top)
    axes.set(title="Every event (a cross marks a missed one)", xlabel="time (s)", ylabel="delay (ms)")


def _plot_histogram(axes: Axes, delays: Delays) -> None:
    axes.hist(delays.measured_ms, bins=min(40, 10 + len(delays.measured_ms) // 15), color=_BLUE)
    axes.set(title="Distribution of the delays", xlabel="delay (ms)", ylabel="number of events")
    axes.locator_params("y", integer=True)
    axes.locator_params("x", nbins=5)  # a narrow range has long labels
