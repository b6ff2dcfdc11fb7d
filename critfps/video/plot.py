"""Plot the critical rate, the rounded rate and the sent frames over a clip's time."""

import numpy as np
from matplotlib.figure import Figure

from critfps.skipper.decisions import Decision

_MAX_POINTS = 8192  # bounds the memory: when they are full, neighbouring points are merged
_COLUMNS = ("time_s", "critical_hz", "rounded_hz", "known_rounded_hz", "is_unknown", "is_regular", "is_key")


class RatePlot:
    """Takes decisions one at a time. In a long clip, each point shows the highest rates of several frames."""

    def __init__(self) -> None:
        self._rows = np.full((_MAX_POINTS, len(_COLUMNS)), np.nan)
        self._count, self._frames_per_point = 0, 1

    def add(self, decision: Decision) -> None:
        if self._count == _MAX_POINTS * self._frames_per_point:
            merged = np.fmax(self._rows[::2], self._rows[1::2])
            self._rows = np.concatenate([merged, np.full_like(merged, np.nan)])
            self._frames_per_point *= 2
        rates_hz = (decision.critical_hz, decision.quantized_hz, decision.critical_hz and decision.quantized_hz)
        flags = (decision.speed_deg_s is None, decision.kind == "regular", decision.kind == "key")
        row = self._rows[self._count // self._frames_per_point]
        np.fmax(row, np.array((decision.time_s, *rates_hz, *flags), float), out=row)
        self._count += 1

    def figure(self, *, title: str) -> Figure:
        time_s, critical_hz, rounded_hz, known_rounded_hz, *flags = self._rows[~np.isnan(self._rows[:, 0])].T
        is_unknown, is_regular, is_key = (flag > 0 for flag in flags)
        figure = Figure(figsize=(9, 5), dpi=120, layout="constrained")  # no pyplot, so no window system
        rates, frames = figure.subplots(2, sharex=True, height_ratios=(4, 1))
        rates.set_title(title, fontsize=10, parse_math=False, wrap=True)
        rates.step(time_s, rounded_hz, where="post", color="#0072B2", label="Rate after rounding up")
        rates.step(time_s, critical_hz, where="post", color="#D55E00", label="Critical rate")
        if is_unknown.any():
            rates.fill_between(
                time_s,
                0,
                1,
                where=(is_unknown | np.append(False, is_unknown[:-1])).tolist(),
                transform=rates.get_xaxis_transform(),
                color="0.88",
                linewidth=0,
                label="The motion is unknown",
            )
        # The full rate, sent while the motion is unknown, would flatten everything else.
        shown_hz = rounded_hz if np.isnan(critical_hz).all() else np.fmax(critical_hz, known_rounded_hz)
        rates.set_ylim(0, 1.25 * np.nanmax(shown_hz))
        rates.set_ylabel("Frame rate (Hz)")
        figure.legend(loc="outside lower center", ncols=3, frameon=False)
        for row, is_kind in enumerate((is_regular, is_key)):
            frames.plot(time_s[is_kind], np.full(is_kind.sum(), row), "|", color="0.2", rasterized=True)
        frames.set_yticks((0, 1), ("Regular", "Key"))
        frames.set(ylim=(-0.7, 1.7), xlabel="Time (s)", ylabel="Sent frames")
        return figure
