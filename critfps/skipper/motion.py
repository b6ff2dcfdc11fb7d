"""The fastest motion in the newest picture, found by explaining what changed in it."""

import math
from collections.abc import Sequence
from dataclasses import replace

import cv2
import numpy as np

from critfps.skipper import probes, search
from critfps.skipper.camera import CameraMotion, consensus, is_widespread
from critfps.skipper.fastest import Reading, is_own, sharpened_reading
from critfps.skipper.history import Snapshot, Span
from critfps.skipper.patch import Tracks, follow, rough_misfits, rough_shifts_px
from critfps.skipper.pictures import PATCH_PX, Change, Image, cell_threshold, compare, halved

SMALLEST_SIDE_PX = 24
_GAPS = (1, 4, 16)
_SPREAD_POINTS, _PEAK_POINTS, _SEARCHES = 28, 14, 3
_FAINT_VARIANCE = 4**2  # encoders copy fainter blocks from anywhere
_NOTHING = Reading(0, 1)


def fastest_motion(history: Sequence[Snapshot], gain_limit: float) -> Reading | None:
    """Return a shift of 0 if nothing changed but noise and lighting, and None if motion does not explain the change."""
    step, is_unexplained = history[-1].step, False
    assert step is not None
    # Slow motion shows only against older pictures.
    for gap in sorted({min(gap, len(history) - 1) for gap in _GAPS}):
        change = step if gap == 1 else compare(history[-1].picture, history[-1 - gap].picture, gain_limit)
        # An event that is over is no motion, although older pictures still differ.
        is_over = not step.is_real and any(each.step and each.step.strength > 3 for each in list(history)[-gap:])
        if is_over or not change.is_real:
            continue
        reading = _explain(Span(history, gap), change, floor=cell_threshold(change.noise) / 2)
        if reading is not _NOTHING:
            return reading
        if step.strength > 3:
            return None
        is_unexplained |= step.strength > 1.5 or change.strength > 3
    if is_unexplained:
        return None
    # A faint texture that moves changes the whole picture evenly, just as noise does.
    faint = _explain(Span(history, 1), step, floor=0.5) if step.mean > 0.1 else _NOTHING
    return faint if faint is None or faint.camera else _NOTHING


def _explain(span: Span, change: Change, *, floor: float) -> Reading | None:
    """Find the camera's motion first. Then follow what it leaves unexplained, and search hard for the worst of that.

    Changes below `floor` are not looked at. The result is _NOTHING if no patch could be followed.
    """
    now = span.now
    points = probes.spread_points(probes.ranked(change.cells), _SPREAD_POINTS, floor)
    shifts_px = rough_shifts_px(now.half, span.relit, points, np.full(len(points), _whole_shift_px(span)), levels=3)
    camera = consensus(points, shifts_px)
    if camera and not is_widespread(points[abs(camera.at(points) - shifts_px) < 3], now.sharp.shape):
        camera = None
    left, usual = _unexplained(span, change, camera)
    floor = min(floor, 3 + usual)  # once the camera's motion is taken out, a fainter change stands out
    peaks = probes.peak_points(left, _PEAK_POINTS, floor)
    peak_shifts_px = rough_shifts_px(now.half, span.relit, peaks, camera.at(peaks) if camera else 0 * peaks, levels=2)
    sought = probes.far_apart(peaks[probes.values_at(left, peaks) > 2 * floor], _SEARCHES)
    matches = [search.find(now.half, span.relit, point, PATCH_PX) for point in sought]
    points = np.concatenate([points, peaks, sought])
    if not len(points):
        return _NOTHING
    shifts_px = np.concatenate([shifts_px, peak_shifts_px, [match.shift_px for match in matches]])
    tried = follow(now, span.earlier, span.gain, points, shifts_px)
    # Where the camera's motion explains the change, another shift fits only by chance.
    is_needless = is_own(tried, camera) & (probes.values_at(left, points) <= floor)
    tracks = _confirmed(span, tried[tried.is_good & ~is_needless], camera)

    # A change that stands far above the rest, and that was not followed, may be a small and very fast object.
    leap_px = leapt = lost = 0.0
    followed = float(probes.values_at(left, tracks.points[is_own(tracks, camera)]).max(initial=0))
    for point, match, strength in zip(sought, matches, probes.values_at(left, sought), strict=True):
        is_close = (abs(tracks.shifts_px - match.shift_px) < 4) | (tracks.worst < strength / 2)
        is_followed = ((tracks.points == point) & is_close).any()
        is_background = ((points == point) & ~is_own(tried, camera) & (tried.worst < strength / 2)).any()
        is_deforming = followed and _change_before(span, point) > strength / 2
        if strength < 9 + 3 * usual or is_followed or is_background or is_deforming:
            continue
        if length_px := _leap_px(span, point, match):
            leap_px, leapt = max(leap_px, length_px), max(leapt, strength)
        else:
            lost = max(lost, strength)
    if lost > 1.8 * max(followed, leapt) and (len(tracks) or leap_px or span.gap == 1):
        return None
    if not len(tracks):
        return Reading(leap_px, span.gap) if leap_px else _NOTHING
    if all(search.is_repeating(now.half, point) for point in tracks.points[:: len(tracks) // 3 + 1]):
        return None
    reading = sharpened_reading(span, tracks)
    leap_px *= Span(span.history, reading.gap).ticks / span.ticks
    return replace(reading, shift_px=leap_px) if leap_px > 1.2 * reading.shift_px else reading


def _whole_shift_px(span: Span) -> complex:
    """Phase correlation finds a fast pan even over a texture so fine that the tracker's coarse levels are blank."""
    if min(span.now.eighth.shape) < 8:
        return 0
    shift, response = cv2.phaseCorrelate(span.now.eighth.astype(np.float32), span.earlier.eighth.astype(np.float32))
    return 8 * complex(*shift) if response > 0.15 and math.hypot(*shift) > 1.5 else 0


def _unexplained(span: Span, change: Change, camera: CameraMotion | None) -> tuple[Image, float]:
    """A map of the change that the camera's motion leaves, and the level that nine cells in ten stay below."""
    half = span.now.half
    left = change.cells if camera is None else cv2.min(change.cells, halved(camera.residual(half, span.relit)))
    sample = left[::3, ::3].ravel()
    usual = float(np.partition(sample, rank := int(0.9 * sample.size))[rank])
    # An object differs from every earlier picture. The background that it has just left differs from only one.
    if far := span.doubled:
        other = camera.times(far.ticks / span.ticks).residual(half, far.relit) if camera else None
        other = halved(cv2.absdiff(half, far.relit) if other is None else other)
        left = cv2.addWeighted(cv2.min(left, other), 0.7, left, 0.3, 0)
    return probes.ranked(left), usual


def _change_before(span: Span, point: complex) -> float:
    """How much the place changed in the step before. A fast object arrives without warning."""
    step = span.history[-2].step
    return 0 if step is None else float(probes.values_at(probes.ranked(step.cells), np.array(point)))


def _confirmed(span: Span, tracks: Tracks, camera: CameraMotion | None) -> Tracks:
    """A long shift can fit by chance. It counts if other places share it, or if it also holds a picture earlier."""
    lengths_px = abs(tracks.shifts_px)
    is_alike = abs(tracks.shifts_px[:, None] - tracks.shifts_px) < 0.15 * lengths_px[:, None]
    has_company = (is_alike & (abs(tracks.points[:, None] - tracks.points) > PATCH_PX / 2)).sum(axis=1) >= 2
    # A patch on an edge finds its like anywhere along that edge, again and again.
    is_sliding = tracks.distances_px(0 * lengths_px) < 0.4 * lengths_px
    is_sure = (lengths_px < 3) | (has_company & ~is_sliding) | ~is_own(tracks, camera)
    may_count = ~is_sure & ~is_sliding & (tracks.variance > _FAINT_VARIANCE)
    rows = np.flatnonzero(may_count & (lengths_px > lengths_px[is_sure].max(initial=0) / 2))
    if len(rows) and (far := span.doubled):
        doubted, factor = tracks[rows], far.ticks / span.ticks
        found_px = rough_shifts_px(far.now.half, far.relit, doubted.points, factor * doubted.shifts_px, levels=1)
        is_steady = doubted.distances_px(found_px / factor) < 0.25 * lengths_px[rows]
        is_sure[rows] = is_steady & (rough_misfits(far.now.half, far.relit, doubted.points, found_px) < 0.4)
    return tracks[is_sure]


def _leap_px(span: Span, point: complex, match: search.Match) -> float:
    """The shift of an object that fills too little of a patch to make a good track, or 0 if it is not found.

    A loose match is enough here, provided that the object lay on the same line a picture earlier.
    """
    far, side_px = span.doubled, PATCH_PX
    if far is None:
        return 0
    if not match.is_good:  # the patch may lie inside a plain object
        side_px *= 2
        match = search.find(span.now.half, span.relit, point, side_px)
    if not match.is_good or abs(match.shift_px) < 6:
        return 0
    expected_px = match.shift_px * far.ticks / span.ticks
    second = search.find(far.now.half, far.relit, point, side_px, around_px=expected_px, reach_px=24)
    is_in_line = second.is_good and abs(second.shift_px - expected_px) < 3 + abs(expected_px) / 8
    return abs(second.shift_px) * span.ticks / far.ticks if is_in_line else 0
