"""The plot of a calibration, for the screen and for a file."""

from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from critfps.common.files import replacing
from critfps.common.pages import TROUBLE
from experiment.calibration.curve import LEVELS, WHITE, Readings, falls, table_of
from stimuli.luminance import transfer_from_table
from stimuli.motion import Pixels

_SIZE_IN = (10, 3.6)
_FILE_DPI = 120
_LOG_FROM_CD_M2 = 0.1  # below this the scale is linear, so that a reading of 0 has a place


def save_plot(readings: Readings, path: Path) -> None:
    with replacing(path) as scratch:
        _figure(readings, _FILE_DPI).savefig(scratch)


def plot_image(readings: Readings, room_px: tuple[int, int]) -> Pixels:
    """In RGB, as large as fits."""
    canvas = FigureCanvasAgg(_figure(readings, min(np.divide(room_px, _SIZE_IN))))
    canvas.draw()  # type: ignore[no-untyped-call]
    return np.array(canvas.buffer_rgba())[:, :, :3]  # type: ignore[no-untyped-call]


def _figure(readings: Readings, dpi: float) -> Figure:
    figure = Figure(figsize=_SIZE_IN, dpi=dpi, layout="constrained")
    linear, logarithmic = figure.subplots(1, 2)
    logarithmic.set_yscale("symlog", linthresh=_LOG_FROM_CD_M2)
    logarithmic.yaxis.set_major_formatter("{x:g}")
    faulty = sorted({level for pair in falls(readings) for level in pair})
    for axes, title in ((linear, "Linear scale"), (logarithmic, "Logarithmic scale, for the dark levels")):
        axes.plot(list(readings), list(readings.values()), "o", label="readings")
        if faulty:
            axes.plot(faulty, [readings[level] for level in faulty], "X", ms=11, color=TROUBLE, label="do not rise")
        else:
            codes = np.arange(WHITE + 1)
            light = transfer_from_table(table_of(readings)).light_of(codes)
            curve_cd_m2 = readings[0] + (readings[WHITE] - readings[0]) * light
            axes.plot(codes, curve_cd_m2, color="0.5", zorder=1, label="the curve that critfps uses")
        axes.set(title=title, xlabel="level", ylabel="luminance (cd/m²)", xticks=LEVELS[::2])
    linear.legend(loc="upper left")
    return figure
