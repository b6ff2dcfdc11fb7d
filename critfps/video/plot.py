"""The critical and rounded rate over a clip's time."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from critfps.video.log import ClipLog


def plot_rates(log: ClipLog, path: Path, *, title: str) -> None:
    figure = Figure(figsize=(9, 5), dpi=120, layout="constrained")  # no pyplot, so no window system
    rates, frames = figure.subplots(2, sharex=True, height_ratios=(4, 1))
    rates.set_title(title, fontsize=10, parse_math=False, wrap=True)
    rates.step(log.time_s, log.quantized_hz, where="post", color="#0072B2", label="rounded rate")
    rates.step(log.time_s, log.critical_hz, where="post", color="#D55E00", label="critical rate")
    if not log.known.all():
        rates.fill_between(
            log.time_s,
            0,
            1,
            where=(~log.known | np.append(False, ~log.known[:-1])).tolist(),
            transform=rates.get_xaxis_transform(),
            color="0.88",
            linewidth=0,
            label="motion unknown",
        )
    # The full rate, sent while the motion is unknown, would flatten everything else.
    shown_hz = np.fmax(log.critical_hz, log.quantized_hz)[log.known if log.known.any() else slice(None)]
    rates.set_ylim(0, 1.25 * shown_hz.max())
    rates.set_ylabel("frame rate (Hz)")
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    for row, is_kind in enumerate((log.where("regular"), log.where("key"))):
        frames.plot(log.time_s[is_kind], np.full(is_kind.sum(), row), "|", color="0.2", rasterized=True)
    frames.set_yticks((0, 1), ("regular", "key"))
    frames.set(ylim=(-0.7, 1.7), xlabel="time (s)", ylabel="sent")
    figure.savefig(path)
