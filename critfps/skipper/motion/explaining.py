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

_SPREAD_POINTS, _PEAK_POINTS = 28, 14
_SAMPLE_STRIDE = 3
_MEMBER_PX = 3
_SLOW_PAN_PX = 3
_COMPENSATED_FLOOR_LEVELS = 3
_USUAL_QUANTILE = 0.9
_TRAIL_WEIGHT = 0.3
_NEW_SUSPECT_LEVELS, _OLD_SUSPECT_LEVELS, _OLD_SUSPECT_RATIO = 7, 9, 3
_LEAP_RATIO = 1.2
_PATTERN_CHECKS = 3
_TRACKER_LEVELS = 3
_SHORT_MISFIT = 0.1
_EIGHTH = 8
_PHASE_RESPONSE, _PHASE_SHIFT_PX = 0.15, 1.5
_ALIKE_SHARE = 0.15
_COMPANY = 2
_SLIDING_SHARE = 0.4
_SHORT_SHIFT_PX = 3
_FAINT_VARIANCE = 4**2  # encoders copy fainter blocks from anywhere
_CLEAR_VARIANCE, _CLEAR_SHIFT_PX, _CLEAR_MISFIT = 8**2, 48, 0.06
_STEADY_SHARE, _STEADY_MISFIT = 0.25, 0.4


def explain(span: Span, change: Change, *, floor: float, scroll_px: complex | None = None) -> Reading | None:
    """Changes below `floor` are not looked at. The result is NOTHING if no patch could be followed."""
    now = span.now
    points = probes.spread_points(probes.ranked(change.cells), _SPREAD_POINTS, floor)
    shifts_px = _first_shifts_px(span, points) if scroll_px is None else np.full(len(points), scroll_px)
    camera = consensus(points, shifts_px)
    members = points[abs(camera.at(points) - shifts_px) < _MEMBER_PX] if camera else points
    is_local = not is_widespread(members, now.sharp.shape)
    # A slow pan under a blank sky shows in only a part of the picture. It must still not hide a faint object.
    if camera and is_local and abs(camera.at(members)).max(initial=0) > _SLOW_PAN_PX:
        camera = None
    left, usual = _unexplained(span, change, camera)
    floor = min(floor, _COMPENSATED_FLOOR_LEVELS + usual)  # without the camera's motion, a fainter change stands out
    peaks = probes.peak_points(left, _PEAK_POINTS, floor)
    peak_shifts_px = rough_shifts_px(now.half, span.relit, peaks, camera.at(peaks) if camera else 0 * peaks, levels=2)
    suspects = find_suspects(span, left, peaks[probes.values_at(left, peaks) > 2 * floor])
    points = np.concatenate([points, peaks, [each.point for each in suspects]])
    if not len(points):
        return NOTHING
    shifts_px = np.concatenate([shifts_px, peak_shifts_px, [each.match.shift_px for each in suspects]])
    tried = follow(now, span.earlier, span.gain, points, shifts_px)
    is_other = is_own(tried, camera)
    tracks = _confirmed(span, tried[tried.is_good & ~_is_needless(tried, is_other, left, floor)], camera)
    if len(tracks) and scroll_px is None:
        rows = range(0, len(tracks), len(tracks) // _PATTERN_CHECKS + 1)
        twins = [(row, found) for row in rows if len(found := patterns.twins_px(now.half, tracks.points[row]))]
        if twins and (found_px := patterns.scroll_px(span, tracks, *twins[0])) is not None:
            return explain(span, change, floor=floor, scroll_px=found_px)
        if len(twins) == len(rows):
            return None
    followed = float(probes.values_at(left, tracks.points[is_own(tracks, camera)]).max(initial=0))
    if camera and is_local and _LOCAL_NEW:  # the common motion may be an object's, whose outline no shift explains
        suspects = [each for each in suspects if each.is_new]
    # A moving edge always leaves a little change behind. In a calm place, a fainter one is suspect.
    least = {True: _NEW_SUSPECT_LEVELS + 2 * usual, False: _OLD_SUSPECT_LEVELS + _OLD_SUSPECT_RATIO * usual}
    suspects = [each for each in suspects if each.strength >= least[each.is_new]]
    leap_px = fastest_leap_px(
        span, [each for each in suspects if not each.is_explained(tracks, tried[~is_other])], followed
    )
    if leap_px is None:
        return None if len(tracks) or span.gap == 1 else NOTHING
    if not len(tracks):
        return Reading(leap_px, span.gap) if leap_px else NOTHING
    reading = sharpened_reading(span, tracks)
    leap_px *= span.over(reading.gap).ticks / span.ticks
    return replace(reading, shift_px=leap_px) if leap_px > _LEAP_RATIO * reading.shift_px else reading


_LOCAL_NEW = True


def _is_needless(tried: Tracks, is_other: Image, left: Image, floor: float) -> Image:
    """Where the camera's motion explains the change, another shift fits only by chance."""
    return np.asarray(is_other & (probes.values_at(left, tried.points) <= floor))


def _first_shifts_px(span: Span, points: Image) -> Image:
    """A pattern that repeats fits a whole period away too. So a long shift must fit clearly better than a short one."""
    pictures, guess_px = (span.now.half, span.relit), _whole_shift_px(span)
    from_guess_px = rough_shifts_px(*pictures, points, np.full(len(points), guess_px), levels=_TRACKER_LEVELS)
    if not guess_px or not len(few := points[::_SAMPLE_STRIDE]):
        return from_guess_px
    from_rest_px = rough_shifts_px(*pictures, few, 0 * few, levels=2)
    if quantile(abs(from_rest_px), 0.5) > abs(guess_px) / 2:
        return from_guess_px
    both_px = from_rest_px, from_guess_px[::_SAMPLE_STRIDE]
    short, long = (quantile(rough_misfits(*pictures, few, each), 0.5) for each in both_px)
    is_short = short < min(_SHORT_MISFIT, 2 * long)
    return rough_shifts_px(*pictures, points, 0 * points, levels=2) if is_short else from_guess_px


def _whole_shift_px(span: Span) -> complex:
    """Phase correlation finds a fast pan even over a texture so fine that the tracker's coarse levels are blank."""
    if min(span.now.eighth.shape) < _EIGHTH:
        return 0
    shift, response = cv2.phaseCorrelate(span.now.eighth.astype(np.float32), span.earlier.eighth.astype(np.float32))
    return _EIGHTH * complex(*shift) if response > _PHASE_RESPONSE and abs(complex(*shift)) > _PHASE_SHIFT_PX else 0


def _unexplained(span: Span, change: Change, camera: CameraMotion | None) -> tuple[Image, float]:
    """A map of the change that the camera's motion leaves, and the level that most cells stay below."""
    half = span.now.half
    left = change.cells if camera is None else cv2.min(change.cells, halved(camera.residual(half, span.relit)))
    usual = quantile(left[::_SAMPLE_STRIDE, ::_SAMPLE_STRIDE], _USUAL_QUANTILE)
    # An object differs from every earlier picture. The background that it has just left differs from only one.
    if far := span.doubled:
        other = camera.times(far.ticks / span.ticks).residual(half, far.relit) if camera else None
        other = halved(cv2.absdiff(half, far.relit) if other is None else other)
        left = cv2.addWeighted(cv2.min(left, other), 1 - _TRAIL_WEIGHT, left, _TRAIL_WEIGHT, 0)
    return probes.ranked(left), usual


def _confirmed(span: Span, tracks: Tracks, camera: CameraMotion | None) -> Tracks:
    """A long shift can fit by chance. It counts if other places share it, or if it also holds a picture earlier."""
    lengths_px = abs(tracks.shifts_px)
    is_alike = abs(tracks.shifts_px[:, None] - tracks.shifts_px) < _ALIKE_SHARE * lengths_px[:, None]
    has_company = (is_alike & (abs(tracks.points[:, None] - tracks.points) > PATCH_PX / 2)).sum(axis=1) >= _COMPANY
    # A patch on an edge finds its like anywhere along that edge, again and again.
    is_sliding = tracks.distances_px(0 * lengths_px) < _SLIDING_SHARE * lengths_px
    is_sure = (lengths_px < _SHORT_SHIFT_PX) | (has_company & ~is_sliding) | ~is_own(tracks, camera)
    # Jerky motion does not hold a picture earlier, so a very close match of a clear pattern counts by itself.
    is_clear = ~is_sliding & (tracks.axes[:, 1] != 0) & (tracks.variance > _CLEAR_VARIANCE)
    is_sure |= (
        is_clear & (lengths_px < _CLEAR_SHIFT_PX) & (np.maximum(tracks.misfit, tracks.change_left) < _CLEAR_MISFIT)
    )
    may_count = ~is_sure & ~is_sliding & (tracks.variance > _FAINT_VARIANCE)
    rows = np.flatnonzero(may_count & (lengths_px > lengths_px[is_sure].max(initial=0) / 2))
    if len(rows) and (far := span.doubled):
        doubted, factor = tracks[rows], far.ticks / span.ticks
        found_px = rough_shifts_px(far.now.half, far.relit, doubted.points, factor * doubted.shifts_px, levels=1)
        is_steady = doubted.distances_px(found_px / factor) < _STEADY_SHARE * lengths_px[rows]
        is_sure[rows] = is_steady & (rough_misfits(far.now.half, far.relit, doubted.points, found_px) < _STEADY_MISFIT)
    return tracks[is_sure]
