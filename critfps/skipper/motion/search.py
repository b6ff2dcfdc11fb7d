"""Exhaustive searches, for what a coarse-to-fine tracker gets wrong: small fast objects and repeating patterns."""

from dataclasses import dataclass

import cv2
import numpy as np

from critfps.skipper.change.pictures import Image

_PATTERN_PX, _PATTERN_REACH_PX = 24, 52


@dataclass(frozen=True)
class Match:
    shift_px: complex
    is_good: bool


def find(now: Image, earlier: Image, point: complex, side_px: int, *, around_px: complex = 0, reach_px: int) -> Match:
    """Seek the square about `point` in the earlier picture. Both pictures have half the size; lengths do not."""
    template, corner = _square(now, point / 2, side_px // 2)
    window, origin = _square(earlier, (point + around_px) / 2, side_px // 2 + 2 * round(reach_px / 2))
    costs = cv2.matchTemplate(window, template, cv2.TM_SQDIFF)
    lowest = max(0.0, cv2.minMaxLoc(costs)[0])
    spread = float(cv2.meanStdDev(template)[1][0, 0]) ** 2 * template.size
    # Along an edge many shifts fit equally well, and the shortest is all that can be seen.
    rows, columns = np.divmod(np.flatnonzero(costs <= 1.15 * lowest + 0.01 * spread + 4), costs.shape[1])
    shifts = origin - corner + columns + 1j * rows
    shift = complex(shifts[np.abs(shifts).argmin()])
    unshifted = cv2.norm(template, _square(earlier, point / 2, side_px // 2)[0], cv2.NORM_L2SQR)
    return Match(2 * shift, lowest < 0.6 * spread and lowest < 0.4 * unshifted)


def is_repeating(half: Image, point: complex) -> bool:
    """Whether the patch about `point` has twins nearby, with unlike places between them."""
    template, _ = _square(half, point / 2, _PATTERN_PX // 2)
    window, _ = _square(half, point / 2, _PATTERN_PX // 2 + _PATTERN_REACH_PX)
    costs = cv2.matchTemplate(window, template, cv2.TM_SQDIFF)
    spread = float(cv2.meanStdDev(template)[1][0, 0]) ** 2 * template.size
    _, valleys = cv2.connectedComponents((costs < spread).view(np.uint8))
    return len(np.unique(valleys[costs < 0.15 * spread])) > 2


def _square(image: Image, centre: complex, side: int) -> tuple[Image, complex]:
    """The square and its top left corner. At the border it slides inwards and keeps its size."""
    left = max(0, min(round(centre.real - side / 2), image.shape[1] - side))
    top = max(0, min(round(centre.imag - side / 2), image.shape[0] - side))
    return image[top : top + side, left : left + side], complex(left, top)
