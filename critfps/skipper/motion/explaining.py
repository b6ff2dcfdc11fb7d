"""Explaining a change by motion: the camera's first, and then that of the objects that it leaves over."""

from dataclasses import replace

import cv2
import numpy as np

from critfps.skipper.change.differences import Change, quantile
from critfps.skipper.change.frames import Image
from critfps.skipper.change.pictures import PATCH_PX, halved
from critfps.skipper.motion import patterns, probes
from critfps.skipper.motion.camera import CameraMotion, consensus, is_widespread
from critfps.skipper.motion.fastest import Reading, is_own, sharpened_reading
from critfps.skipper.motion.history import Span
from critfps.skipper.motion.objects import fastest_leap_px, find_suspects
from critfps.skipper.motion.patch import Tracks, follow, rough_misfits, rough_shifts_px

NOTHING = Reading(0, 1)

_SPREAD_POINTS, _PEAK_POINTS = 28, 14  # for the camera and for objects; a measurement's time grows with them
_TRACKER_LEVELS = 3  # with so many halvings it finds a pan of about 90 px
_MEMBER_PX = 3  # the most that a rough shift differs from the camera's motion if it belongs to it
_SLOW_PAN_PX = 3  # a slow pan under a blank sky shows in only a part of the picture; a fast local motion is an object's
_USUAL_QUANTILE, _USUAL_STRIDE = 0.9, 3  # objects seldom fill a tenth of the cells, and a sample of those is enough
_COMPENSATED_FLOOR_LEVELS = 3  # above the usual; without the camera's motion, a fainter change stands out
_TRAIL_WEIGHT = 0.3  # the background that an object has just left has no source, so the object itself must come first
# A moving edge always leaves a little change behind. So a suspect must be stronger there than in a calm place.
_NEW_SUSPECT_LEVELS, _OLD_SUSPECT_LEVELS, _OLD_SUSPECT_RATIO = 7, 9, 3
_PATTERN_CHECKS = 3  # each costs a search

_SHORT_SHIFT_PX = 3  # a longer one can fit by chance, and needs one of the proofs below
_COMPANY, _ALIKE_SHARE = 2, 0.15  # so many other places do not find the same shift by chance
_CLEAR_VARIANCE, _CLEAR_SHIFT_PX, _CLEAR_MISFIT = 8**2, 48, 0.06  # nor does a clear pattern fit so closely nearby
_STEADY_SHARE, _STEADY_MISFIT = 0.25, 0.4  # loose, because over two pictures a thing turns and changes its shape
_SLIDING_SHARE = 0.4  # if less of a shift is known, the patch lies on an edge, and finds its like all along it
_FAINT_VARIANCE = 4**2  # encoders copy fainter blocks from anywhere


def explain(span: Span, change: Change, *, floor: float, scroll_px: complex | None = None) -> Reading | None:
    """Changes below `floor` are not looked at. The result is NOTHING if no patch could be followed."""
    halves = span.now.half, span.earlier.half
    points = probes.spread_points(probes.ranked(change.cells), _SPREAD_POINTS, floor)
    shifts_px = np.full(len(points), scroll_px or 0j)
    if scroll_px is None:
        shifts_px = rough_shifts_px(*halves, points, shifts_px, levels=_TRACKER_LEVELS)
    camera = _camera_motion(span, points, shifts_px)
    left, usual = _unexplained(span, change, camera)
    peak_floor = min(floor, _COMPENSATED_FLOOR_LEVELS + usual)
    peaks = probes.peak_points(left, _PEAK_POINTS, peak_floor)
    peak_shifts_px = rough_shifts_px(*halves, peaks, camera.at(peaks) if camera else 0 * peaks, levels=2)
    suspects = find_suspects(span, left, peaks[probes.values_at(left, peaks) > 2 * peak_floor])
    points = np.concatenate([points, peaks, [each.point for each in suspects]])
    if not len(points):
        return NOTHING
    shifts_px = np.concatenate([shifts_px, peak_shifts_px, [each.match.shift_px for each in suspects]])
    tried = follow(span.now, span.earlier, points, shifts_px)
    tracks = _confirmed(span, tried[tried.is_good & _is_needed(tried, camera, left, peak_floor)], camera)
    if len(tracks) and scroll_px is None:
        rows = range(0, len(tracks), len(tracks) // _PATTERN_CHECKS + 1)
        twins = [(row, found) for row in rows if len(found := patterns.twins_px(span.now.half, tracks.points[row]))]
        if twins and (found_px := patterns.scroll_px(span, tracks, *twins[0])) is not None:
            return explain(span, change, floor=floor, scroll_px=found_px)
        if len(twins) == len(rows):
            return None
    least = {True: _NEW_SUSPECT_LEVELS + 2 * usual, False: _OLD_SUSPECT_LEVELS + _OLD_SUSPECT_RATIO * usual}
    background = tried[~is_own(tried, camera)]
    lost = [
        each for each in suspects if each.strength >= least[each.is_new] and not each.is_explained(tracks, background)
    ]
    followed = float(probes.values_at(left, tracks.points[is_own(tracks, camera)]).max(initial=0))
    if (leap_px := fastest_leap_px(span, lost, followed)) is None:
        return None if len(tracks) or span.gap == 1 else NOTHING
    if not len(tracks):
        return Reading(leap_px, span.gap) if leap_px else NOTHING
    reading = sharpened_reading(span, tracks)
    return replace(reading, shift_px=max(reading.shift_px, leap_px * span.over(reading.gap).ticks / span.ticks))


def _camera_motion(span: Span, points: Image, shifts_px: Image) -> CameraMotion | None:
    if (camera := consensus(points, shifts_px)) is None:
        return None
    members = points[abs(camera.at(points) - shifts_px) < _MEMBER_PX]
    is_slow = abs(camera.at(members)).max(initial=0) <= _SLOW_PAN_PX
    return camera if is_slow or is_widespread(members, span.now.sharp.shape) else None


def _unexplained(span: Span, change: Change, camera: CameraMotion | None) -> tuple[Image, float]:
    """A map of the change that the camera's motion leaves, and the level that most cells stay below."""
    half = span.now.half
    left = change.cells if camera is None else cv2.min(change.cells, halved(camera.residual(half, span.earlier.half)))
    usual = quantile(left[::_USUAL_STRIDE, ::_USUAL_STRIDE], _USUAL_QUANTILE)
    # An object differs from every earlier picture. The background that it has just left differs from only one.
    if far := span.doubled:
        other = camera.times(far.ticks / span.ticks).residual(half, far.earlier.half) if camera else None
        other = halved(cv2.absdiff(half, far.earlier.half) if other is None else other)
        left = cv2.addWeighted(cv2.min(left, other), 1 - _TRAIL_WEIGHT, left, _TRAIL_WEIGHT, 0)
    return probes.ranked(left), usual


def _is_needed(tried: Tracks, camera: CameraMotion | None, left: Image, floor: float) -> Image:
    """Where the camera's motion explains the change, another shift fits only by chance."""
    return np.asarray(~is_own(tried, camera) | (probes.values_at(left, tried.points) > floor))


def _confirmed(span: Span, tracks: Tracks, camera: CameraMotion | None) -> Tracks:
    """A long shift counts if other places share it, if it fits very closely, or if it also holds a picture earlier."""
    lengths_px = abs(tracks.shifts_px)
    is_alike = abs(tracks.shifts_px[:, None] - tracks.shifts_px) < _ALIKE_SHARE * lengths_px[:, None]
    has_company = (is_alike & (abs(tracks.points[:, None] - tracks.points) > PATCH_PX / 2)).sum(axis=1) >= _COMPANY
    is_sliding = tracks.distances_px(0 * lengths_px) < _SLIDING_SHARE * lengths_px
    is_clear = (tracks.axes[:, 1] != 0) & (tracks.variance > _CLEAR_VARIANCE) & (lengths_px < _CLEAR_SHIFT_PX)
    is_close = is_clear & (np.maximum(tracks.misfit, tracks.change_left) < _CLEAR_MISFIT)
    is_sure = (lengths_px < _SHORT_SHIFT_PX) | ~is_own(tracks, camera) | ((has_company | is_close) & ~is_sliding)
    may_count = ~is_sure & ~is_sliding & (tracks.variance > _FAINT_VARIANCE)
    rows = np.flatnonzero(may_count & (lengths_px > lengths_px[is_sure].max(initial=0) / 2))
    if len(rows) and (far := span.doubled):
        doubted, factor, halves = tracks[rows], far.ticks / span.ticks, (far.now.half, far.earlier.half)
        found_px = rough_shifts_px(*halves, doubted.points, factor * doubted.shifts_px, levels=1)
        is_steady = doubted.distances_px(found_px / factor) < _STEADY_SHARE * lengths_px[rows]
        is_sure[rows] = is_steady & (rough_misfits(*halves, doubted.points, found_px) < _STEADY_MISFIT)
    return tracks[is_sure]
