"""The fastest motion in the newest picture: which pictures to compare, and in which view."""

import math
from collections.abc import Sequence

import cv2
import numpy as np

from critfps.skipper.change.differences import CLEAR_STRENGTH, Change, Difference, cell_threshold
from critfps.skipper.change.pictures import CELL_PX, NEIGHBOURS
from critfps.skipper.motion.explaining import NOTHING, explain
from critfps.skipper.motion.fastest import Reading
from critfps.skipper.motion.history import LONGEST_GAP, Snapshot, Span

SMALLEST_SIDE_PX = 24
"""A smaller picture has no room for a patch to move in."""

_GAPS = (1, 4, 16, LONGEST_GAP)  # slow motion shows only against older pictures
_SPECK_STRENGTH = 1.5  # a weaker step may be a block that an encoder misplaced, so older pictures must show the motion
_LASTING_STEPS = 3  # one faint speck may be an encoder's doing, but a change in so many pictures in a row is not
_FAINT_MEAN_LEVELS, _FAINT_FLOOR_LEVELS = 0.1, 0.5  # below these, a change is only the rounding of levels
_COARSE_SHIFT_PX = 8  # a slower reading at half the size has lost sight of what the full size could not follow
_EXACT_COLOUR_PX = 2 * CELL_PX  # colour is kept once for each cell, so a shorter shift of it is rough


def fastest_motion(history: Sequence[Snapshot], gain_limit: float, *, is_creeping: bool) -> Reading | None:
    """Return a shift of 0 if nothing changed but noise and lighting, and None if motion does not explain the change."""
    reading = _clear_motion(history, gain_limit)
    if reading is NOTHING:
        reading = _faint_motion(history, gain_limit, is_creeping=is_creeping)
    return reading or _coarse_motion(history, gain_limit)


def _clear_motion(history: Sequence[Snapshot], gain_limit: float) -> Reading | None:
    step, is_unexplained = history[-1].step, False
    assert step is not None
    is_speck = step.strength < _SPECK_STRENGTH and len(history) > _GAPS[1]
    for gap in sorted({min(gap, len(history) - 1) for gap in _GAPS[is_speck:]}):
        # An event that is over is no motion, although older pictures still differ.
        if not step.is_real and any(each.step and each.step.strength > CLEAR_STRENGTH for each in list(history)[-gap:]):
            break
        span = Span(history, gap)
        change = span.difference(gain_limit)
        if (reading := _faster_of_grey_and_colour(span, change, gain_limit)) is not NOTHING:
            return reading
        if step.strength > CLEAR_STRENGTH:
            return None
        is_unexplained |= change.strength > CLEAR_STRENGTH
    lasting = list(history)[-_LASTING_STEPS:]
    is_lasting = all(each.step and (each.step.is_real or each.is_visible_step) for each in lasting)
    return None if is_unexplained or is_lasting else NOTHING


def _faint_motion(history: Sequence[Snapshot], gain_limit: float, *, is_creeping: bool) -> Reading | None:
    """Motion whose change is no stronger than noise."""
    span = Span(history, len(history) - 1 if is_creeping else 1)
    change = span.difference(gain_limit).grey
    if is_creeping:
        return explain(span, change, floor=change.peak / 2)
    # A faint texture that moves changes the whole picture evenly, just as noise does.
    faint = explain(span, change, floor=_FAINT_FLOOR_LEVELS) if change.mean > _FAINT_MEAN_LEVELS else NOTHING
    return faint if faint is None or faint.camera else NOTHING


def _coarse_motion(history: Sequence[Snapshot], gain_limit: float) -> Reading | None:
    """A large, plain or blurred object has no pattern within a patch, but it may have one at half the size."""
    if min(history[-1].picture.half.shape) < SMALLEST_SIDE_PX:
        return None
    span = Span(history, 1, "coarse")
    coarse = _explain_if_real(span, span.difference(gain_limit).grey)
    if coarse is None or 2 * coarse.shift_px < _COARSE_SHIFT_PX * coarse.gap:
        return None
    return Reading(2 * coarse.shift_px, coarse.gap)


def _faster_of_grey_and_colour(span: Span, change: Difference, gain_limit: float) -> Reading | None:
    by_grey = _explain_if_real(span, change.grey)
    if by_grey is None or not _has_own_colour(change):
        return by_grey
    by_colour = _colour_motion(span, gain_limit)
    return by_colour and max(by_grey, by_colour, key=lambda each: each.shift_px / span.over(each.gap).ticks)


def _colour_motion(span: Span, gain_limit: float) -> Reading | None:
    """Follow the component of the chroma that changed more."""
    assert span.now.chroma is not None and span.earlier.chroma is not None
    blue, red = np.split(cv2.absdiff(span.now.chroma, span.earlier.chroma), 2)
    span = Span(span.history, span.gap, "red" if red.max() > blue.max() else "blue")
    reading = _explain_if_real(span, span.difference(gain_limit).grey)
    if reading is None or not 0 < reading.shift_px < _EXACT_COLOUR_PX:
        return reading
    longer = span.over(min(len(span.history) - 1, math.ceil(reading.gap * 2 * _EXACT_COLOUR_PX / reading.shift_px)))
    better = _explain_if_real(longer, longer.difference(gain_limit).grey)
    return better if better and better.shift_px else reading


def _explain_if_real(span: Span, change: Change) -> Reading | None:
    return explain(span, change, floor=cell_threshold(change.noise) / 2) if change.is_real else NOTHING


def _has_own_colour(change: Difference) -> bool:
    """Whether the colour changed at a place where the brightness does not show it. Mostly both change together."""
    if change.colour is None or not change.colour.is_real:
        return False
    nearby = cv2.dilate(change.grey.cells, np.ones(NEIGHBOURS, np.uint8), iterations=2)
    own = cv2.addWeighted(change.colour.cells, 1, nearby, -2, 0)
    return not change.grey.is_real or own.max() > cell_threshold(change.grey.noise)
