"""What `calibrate` shows: a patch or the plot, with text above and below it."""

import cv2
import numpy as np

from experiment.calibration.curve import Readings
from experiment.calibration.plot import plot_image
from experiment.display.text_image import font_families, text_image
from stimuli.motion import Pixels

# Shares of the screen's height.
_PATCH_SHARE = 0.4  # about a tenth of a wide screen's area, so that a display which limits its power need not dim
_OUTLINE_SHARE = 0.46  # it shows where to aim while the patch is black
_PLOT_SHARE = 0.5
_TEXT_SHARE = 0.22
# Dim, because stray light adds to the darkest readings.
_OUTLINE_LEVEL, _INK_SHARE = 70, 0.7


def patch_picture(level: int, size_px: tuple[int, int]) -> Pixels:
    picture = np.zeros(size_px[::-1], np.uint8)
    outline_px, patch_px = (round(min(size_px) * share) for share in (_OUTLINE_SHARE, _PATCH_SHARE))
    for side_px, fill in ((outline_px, _OUTLINE_LEVEL), (outline_px - 2, 0), (patch_px, level)):
        _centre(np.full((side_px, side_px), fill, np.uint8), picture)
    return picture


def plot_picture(readings: Readings, size_px: tuple[int, int]) -> Pixels:
    picture = np.zeros((*size_px[::-1], 3), np.uint8)
    _centre(plot_image(readings, (size_px[0], int(size_px[1] * _PLOT_SHARE))), picture)
    return picture


def with_text(picture: Pixels, above: str, below: str) -> Pixels:
    picture = picture.copy()
    height_px, width_px = picture.shape[:2]
    band_px = int(height_px * _TEXT_SHARE)
    for text, band in ((above, picture[:band_px]), (below, picture[-band_px:])):
        whole = text_image(text, (width_px, height_px), font_families([]))
        rows = np.flatnonzero(whole.any(axis=1))
        margin_px = min(rows[0], height_px - 1 - rows[-1])  # the same at both ends, so that lines stay in place
        ink = cv2.convertScaleAbs(whole[margin_px : height_px - margin_px], alpha=_INK_SHARE)
        if len(ink) > band_px:
            ink = cv2.resize(ink, (max(1, width_px * band_px // len(ink)), band_px), interpolation=cv2.INTER_AREA)
        _centre(np.atleast_3d(ink), np.atleast_3d(band))
    return picture


def _centre(part: np.ndarray, whole: Pixels) -> None:
    top, left = ((outer - inner) // 2 for outer, inner in zip(whole.shape[:2], part.shape[:2], strict=True))
    whole[top : top + part.shape[0], left : left + part.shape[1]] = part
