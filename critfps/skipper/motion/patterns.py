"""Patterns that repeat, such as tiles or lines of text. A patch of one fits equally well a whole period away."""

import cv2
import numpy as np

from critfps.skipper.change.frames import Image
from critfps.skipper.change.pictures import PATCH_PX
from critfps.skipper.motion.history import Span
from critfps.skipper.motion.patch import Tracks, follow, smoothed
from critfps.skipper.motion.search import square

_PATTERN_PX, _PATTERN_REACH_PX = 24, 52  # reaches two periods of the coarsest pattern that fools the tracker
_TWIN_MISFIT = 0.15  # noise and resampling make the twins of a pattern differ by about this much
_SAME_SHIFT_PX = 3  # no pattern that the tracker can see has a shorter period
_MOST_RIVALS = 12  # each costs a pass over the changed area, and the shortest shifts are the likeliest
_RIVAL_SHARE = 0.005  # of the area's variance: a third of what one letter in a line of sixty differs by


def twins_px(half: Image, point: complex) -> Image:
    """Where the patch about `point` is found again nearby, with unlike places between. Empty if it is no pattern."""
    template, corner = square(half, point / 2, _PATTERN_PX // 2)
    window, origin = square(half, point / 2, _PATTERN_PX // 2 + _PATTERN_REACH_PX)
    costs = cv2.matchTemplate(window, template, cv2.TM_SQDIFF)
    spread = float(cv2.meanStdDev(template)[1][0, 0]) ** 2 * template.size
    _, valleys = cv2.connectedComponents((costs < spread).view(np.uint8))
    labels = set(valleys[costs < _TWIN_MISFIT * spread].tolist())
    if len(labels) <= 2:
        return np.empty(0, complex)
    floors = [complex(*cv2.minMaxLoc(costs, (valleys == label).view(np.uint8))[2]) for label in sorted(labels)]
    return np.asarray(2 * (np.array(floors) + origin - corner))


def scroll_px(span: Span, tracks: Tracks, row: int, twins_px: Image) -> complex | None:
    """The one shift that fits the whole of a nearly repeating area, or None if another fits about as well.

    `twins_px` belong to the track in `row`.
    """
    guesses_px = tracks.shifts_px[row] + twins_px
    twins = follow(span.now, span.earlier, np.full(len(guesses_px), tracks.points[row]), guesses_px)
    rivals_px: list[complex] = []
    for shift_px in sorted([*twins[twins.is_good].shifts_px.tolist(), *tracks.shifts_px.tolist()], key=abs):
        if len(rivals_px) < _MOST_RIVALS and all(abs(shift_px - each) > _SAME_SHIFT_PX for each in rivals_px):
            rivals_px.append(shift_px)
    if len(rivals_px) < 2:
        return None
    costs, spread = _area_costs(span, tracks.points, rivals_px)
    best, second = sorted(costs)[:2]
    return rivals_px[costs.index(best)] if second > 2 * best + _RIVAL_SHARE * spread else None


def _area_costs(span: Span, points: Image, shifts_px: list[complex]) -> tuple[list[float], float]:
    """Each shift's mean squared error in the box about the points, and the box's variance."""
    left, top, width, height = cv2.boundingRect(np.array([points.real, points.imag], np.float32).T.copy())
    rows, columns = span.now.sharp.shape
    newest, earlier, costs, spread = smoothed(span.now.sharp), smoothed(span.earlier.sharp), [], 0.0
    for shift_px in shifts_px:  # what has just come into view has no source, so the box is cut to what has
        x0, x1 = _cut_to_source(left, width, columns, shift_px.real)
        y0, y1 = _cut_to_source(top, height, rows, shift_px.imag)
        now = newest[y0:y1, x0:x1]
        if not now.size:
            costs.append(np.inf)
            continue
        centre = ((x0 + x1 - 1) / 2 + shift_px.real, (y0 + y1 - 1) / 2 + shift_px.imag)
        source = cv2.getRectSubPix(earlier, now.shape[::-1], centre)
        costs.append(cv2.norm(now, source, cv2.NORM_L2SQR) / now.size)
        spread = max(spread, float(cv2.meanStdDev(now)[1][0, 0]) ** 2)
    return costs, spread


def _cut_to_source(start: int, length: int, size: int, shift_px: float) -> tuple[int, int]:
    margin = PATCH_PX // 2  # smoothing makes the border differ
    first = max(start - PATCH_PX, margin + max(0, -round(shift_px)))
    return first, max(first, min(start + length + PATCH_PX, size - margin - max(0, round(shift_px))))
