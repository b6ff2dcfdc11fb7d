"""An exhaustive search, for the small fast objects that a coarse-to-fine tracker misses."""

from dataclasses import dataclass

import cv2
import numpy as np

from critfps.skipper.change.frames import Image

_EQUAL_RATIO, _EQUAL_SHARE, _EQUAL_COST = 1.15, 0.01, 4  # noise and rounding make equal fits differ by this much
_GOOD_MISFIT, _GOOD_CHANGE_LEFT = 0.6, 0.4  # looser than for a track, since the background fills a part of the square


@dataclass(frozen=True)
class Match:
    shift_px: complex
    is_good: bool


def find(now: Image, earlier: Image, point: complex, side_px: int, *, around_px: complex = 0, reach_px: int) -> Match:
    """Seek the square about `point` in the earlier picture. Both pictures have half the size; lengths do not."""
    template, corner = square(now, point / 2, side_px // 2)
    window, origin = square(earlier, (point + around_px) / 2, side_px // 2 + 2 * round(reach_px / 2))
    costs = cv2.matchTemplate(window, template, cv2.TM_SQDIFF)
    lowest = max(0.0, cv2.minMaxLoc(costs)[0])
    spread = float(cv2.meanStdDev(template)[1][0, 0]) ** 2 * template.size
    # Along an edge many shifts fit equally well, and the shortest is all that can be seen.
    rows, columns = np.divmod(
        np.flatnonzero(costs <= _EQUAL_RATIO * lowest + _EQUAL_SHARE * spread + _EQUAL_COST), costs.shape[1]
    )
    shifts = origin - corner + columns + 1j * rows
    shift = complex(shifts[np.abs(shifts).argmin()])
    unshifted = cv2.norm(template, square(earlier, point / 2, side_px // 2)[0], cv2.NORM_L2SQR)
    return Match(2 * shift, lowest < _GOOD_MISFIT * spread and lowest < _GOOD_CHANGE_LEFT * unshifted)


def square(image: Image, centre: complex, side: int) -> tuple[Image, complex]:
    """The square and its top left corner. At the border it slides inwards and keeps its size."""
    left = max(0, min(round(centre.real - side / 2), image.shape[1] - side))
    top = max(0, min(round(centre.imag - side / 2), image.shape[0] - side))
    return image[top : top + side, left : left + side], complex(left, top)
