"""What `calibrate` draws: the test patch, the plot of the luminance curve, and the text around them."""

import cv2
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from critfps.common.pages import WARNING_COLOUR
from experiment.calibration.readings import LEVELS, WHITE, Readings, non_monotonic_levels, to_luminance_table
from experiment.display.text_image import font_families, text_image
from stimuli.luminance import transfer_from_table
from stimuli.motion import Pixels

# Shares of the screen's height.
_PATCH_SHARE = 0.4  # about a tenth of a wide screen's area, so that a display which limits its power need not dim
_OUTLINE_SHARE = 0.46  # it shows where to aim while the patch is black
_PLOT_SHARE = 0.5
_TEXT_SHARE = 0.22
# The outline and the text are dim, because stray light adds to the darkest readings.
_OUTLINE_LEVEL = 70
_TEXT_GAIN = 0.7

_PLOT_SIZE_INCHES = (10, 3.6)
_FILE_DPI = 120
_LINEAR_BELOW_CD_M2 = 0.1  # so that a reading of 0 has a place on the logarithmic scale


def patch_screen(level: int, size_px: tuple[int, int]) -> Pixels:
    """The test patch: a grey square in a thin outline, on black."""
    picture = np.zeros(size_px[::-1], np.uint8)
    outline_px, patch_px = (round(min(size_px) * share) for share in (_OUTLINE_SHARE, _PATCH_SHARE))
    for side_px, fill in ((outline_px, _OUTLINE_LEVEL), (outline_px - 2, 0), (patch_px, level)):
        _paste_centred(np.full((side_px, side_px), fill, np.uint8), picture)
    return picture


def plot_screen(readings: Readings, size_px: tuple[int, int]) -> Pixels:
    picture = np.zeros((*size_px[::-1], 3), np.uint8)
    _paste_centred(_plot_image(readings, (size_px[0], int(size_px[1] * _PLOT_SHARE))), picture)
    return picture


def with_text(picture: Pixels, above: str, below: str) -> Pixels:
    """A copy with text in bands at the top and the bottom, scaled down where it would not fit."""
    picture = picture.copy()
    height_px, width_px = picture.shape[:2]
    band_px = int(height_px * _TEXT_SHARE)
    for text, band in ((above, picture[:band_px]), (below, picture[-band_px:])):
        rendered = text_image(text, (width_px, height_px), font_families([]))
        rows = np.flatnonzero(rendered.any(axis=1))
        margin_px = min(rows[0], height_px - 1 - rows[-1])  # the same at both ends, so that lines stay in place
        lettering = cv2.convertScaleAbs(rendered[margin_px : height_px - margin_px], alpha=_TEXT_GAIN)
        if len(lettering) > band_px:
            lettering = cv2.resize(
                lettering, (max(1, width_px * band_px // len(lettering)), band_px), interpolation=cv2.INTER_AREA
            )
        _paste_centred(np.atleast_3d(lettering), np.atleast_3d(band))
    return picture


def _paste_centred(part: np.ndarray, whole: Pixels) -> None:
    top, left = ((outer - inner) // 2 for outer, inner in zip(whole.shape[:2], part.shape[:2], strict=True))
    whole[top : top + part.shape[0], left : left + part.shape[1]] = part


def _plot_image(readings: Readings, room_px: tuple[int, int]) -> Pixels:
    """In RGB, as large as fits."""
    canvas = FigureCanvasAgg(plot_readings(readings, min(np.divide(room_px, _PLOT_SIZE_INCHES))))
    canvas.draw()  # type: ignore[no-untyped-call]
    return np.array(canvas.buffer_rgba())[:, :, :3]  # type: ignore[no-untyped-call]


def plot_readings(readings: Readings, dpi: float = _FILE_DPI) -> Figure:
    figure = Figure(figsize=_PLOT_SIZE_INCHES, dpi=dpi, layout="constrained")
    linear, logarithmic = figure.subplots(1, 2)
    logarithmic.set_yscale("symlog", linthresh=_LINEAR_BELOW_CD_M2)
    logarithmic.yaxis.set_major_formatter("{x:g}")
    faulty = non_monotonic_levels(readings)
    for axes, title in ((linear, "Linear scale"), (logarithmic, "Logarithmic scale, for the dark levels")):
        axes.plot(list(readings), list(readings.values()), "o", label="readings")
        if faulty:
            axes.plot(
                faulty, [readings[level] for level in faulty], "X", ms=11, color=WARNING_COLOUR, label="do not rise"
            )
        else:
            codes = np.arange(WHITE + 1)
            light = transfer_from_table(to_luminance_table(readings)).light_of(codes)
            curve_cd_m2 = readings[0] + (readings[WHITE] - readings[0]) * light
            axes.plot(codes, curve_cd_m2, color="0.5", zorder=1, label="the curve that critfps uses")
        axes.set(title=title, xlabel="level", ylabel="luminance (cd/m²)", xticks=LEVELS[::2])
    linear.legend(loc="upper left")
    return figure
