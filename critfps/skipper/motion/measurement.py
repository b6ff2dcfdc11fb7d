"""The fastest motion in the newest picture, found by explaining what changed in it."""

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
_DOUBTFUL_STRENGTH = 1.5  # few of an encoder's specks are stronger
_EXACT_COLOUR_PX = (
    2 * CELL_PX
)  # colour is kept once for each cell, so a shorter shift is measured again over more pictures
_SPECK_STRENGTH = 1.5
_LASTING_STEPS = 3  # one faint speck may be an encoder's doing, but a change in so many pictures in a row is not
_FAINT_MEAN_LEVELS, _FAINT_FLOOR_LEVELS = 0.1, 0.5  # below these, a change is only the rounding of levels


_COARSE_SHIFT_PX = 8


def fastest_motion(history: Sequence[Snapshot], gain_limit: float, *, is_creeping: bool) -> Reading | None:
    reading = _fastest_motion(history, gain_limit, is_creeping)
    if reading is not None or min(history[-1].picture.half.shape) < SMALLEST_SIDE_PX:
        return reading
    span = Span(history, 1, "coarse")
    coarse = _explain_if_real(span, span.difference(gain_limit).grey)
    if coarse is None or 2 * coarse.shift_px < _COARSE_SHIFT_PX * coarse.gap:
        return None
    return Reading(2 * coarse.shift_px, coarse.gap)


def _fastest_motion(history: Sequence[Snapshot], gain_limit: float, is_creeping: bool) -> Reading | None:
    """Return a shift of 0 if nothing changed but noise and lighting, and None if motion does not explain the change."""
    step, is_unexplained = history[-1].step, False
    assert step is not None
    for gap in sorted({min(gap, len(history) - 1) for gap in _GAPS}):
        # An event that is over is no motion, although older pictures still differ.
        if not step.is_real and any(each.step and each.step.strength > CLEAR_STRENGTH for each in list(history)[-gap:]):
            break
        if gap == 1 and len(history) > _GAPS[1] and step.strength < _SPECK_STRENGTH:
            continue
        span = Span(history, gap)
        if not (change := span.difference(gain_limit)).is_real:
            continue
        if (reading := _faster_of_grey_and_colour(span, change, gain_limit)) is not NOTHING:
            return reading
        if step.strength > CLEAR_STRENGTH:
            return None
        is_unexplained |= step.strength > _DOUBTFUL_STRENGTH or change.strength > CLEAR_STRENGTH
    lasting = list(history)[-_LASTING_STEPS:]
    if is_unexplained or all(each.step and (each.step.is_real or each.is_visible_step) for each in lasting):
        return None
    if is_creeping:
        span = Span(history, len(history) - 1)
        grey = span.difference(gain_limit).grey
        return explain(span, grey, floor=grey.peak / 2)
    # A faint texture that moves changes the whole picture evenly, just as noise does.
    if step.grey.mean <= _FAINT_MEAN_LEVELS:
        return NOTHING
    faint = explain(Span(history, 1), step.grey, floor=_FAINT_FLOOR_LEVELS)
    return faint if faint is None or faint.camera else NOTHING


def _faster_of_grey_and_colour(span: Span, change: Difference, gain_limit: float) -> Reading | None:
    by_grey = _explain_if_real(span, change.grey)
    if not _has_own_colour(change):
        return by_grey
    assert span.now.chroma is not None and span.earlier.chroma is not None
    components = np.split(cv2.absdiff(span.now.chroma, span.earlier.chroma), 2)
    in_colour = Span(span.history, span.gap, "red" if components[1].max() > components[0].max() else "blue")
    by_colour = _explain_if_real(in_colour, in_colour.difference(gain_limit).grey)
    if by_colour and 0 < by_colour.shift_px < _EXACT_COLOUR_PX:
        longer = in_colour.over(
            min(len(span.history) - 1, math.ceil(by_colour.gap * 2 * _EXACT_COLOUR_PX / by_colour.shift_px))
        )
        better = _explain_if_real(longer, longer.difference(gain_limit).grey)
        by_colour = better if better and better.shift_px else by_colour
    if by_grey is None or by_colour is None:
        return None
    return max(by_grey, by_colour, key=lambda each: each.shift_px / span.over(each.gap).ticks)


def _explain_if_real(span: Span, change: Change) -> Reading | None:
    return explain(span, change, floor=cell_threshold(change.noise) / 2) if change.is_real else NOTHING


def _has_own_colour(change: Difference) -> bool:
    """Whether the colour changed at a place where the brightness does not show it. Mostly both change together."""
    if change.colour is None or not change.colour.is_real:
        return False
    nearby = cv2.dilate(change.grey.cells, np.ones(NEIGHBOURS, np.uint8), iterations=2)
    own = cv2.addWeighted(change.colour.cells, 1, nearby, -2, 0)
    return not change.grey.is_real or own.max() > cell_threshold(change.grey.noise)
