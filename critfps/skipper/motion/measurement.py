"""The fastest motion in the newest picture, found by explaining what changed in it."""

import math
from collections.abc import Sequence
from dataclasses import replace

import cv2
import numpy as np

from critfps.skipper.change.pictures import PATCH_PX, Change, Image, cell_threshold, change_between, halved
from critfps.skipper.motion import probes, search
from critfps.skipper.motion.camera import CameraMotion, consensus, is_widespread
from critfps.skipper.motion.fastest import Reading, is_own, sharpened_reading
from critfps.skipper.motion.history import Snapshot, Span
from critfps.skipper.motion.objects import fastest_leap_px, find_suspects
from critfps.skipper.motion.patch import Tracks, follow, rough_misfits, rough_shifts_px

SMALLEST_SIDE_PX = 24
_GAPS = (1, 4, 16)
_SPREAD_POINTS, _PEAK_POINTS = 28, 14
_FAINT_VARIANCE = 4**2  # encoders copy fainter blocks from anywhere
_NOTHING = Reading(0, 1)


def fastest_motion(history: Sequence[Snapshot], gain_limit: float) -> Reading | None:
    """Return a shift of 0 if nothing changed but noise and lighting, and None if motion does not explain the change."""
    step, is_unexplained = history[-1].step, False
    assert step is not None
    # Slow motion shows only against older pictures.
    for gap in sorted({min(gap, len(history) - 1) for gap in _GAPS}):
        change = step if gap == 1 else change_between(history[-1].picture, history[-1 - gap].picture, gain_limit)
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
    # One faint speck may be an encoder's doing, but a change in picture after picture is not.
    if is_unexplained or all(each.step and each.step.is_real for each in list(history)[-3:]):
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
    shifts_px = _first_shifts_px(span, points)
    camera = consensus(points, shifts_px)
    members = points[abs(camera.at(points) - shifts_px) < 3] if camera else points
    is_local = not is_widespread(members, now.sharp.shape)
    # A slow pan under a blank sky shows in only a part of the picture. It must still not hide a faint object.
    if camera and is_local and abs(camera.at(members)).max(initial=0) > 3:
        camera = None
    left, usual = _unexplained(span, change, camera)
    floor = min(floor, 3 + usual)  # once the camera's motion is taken out, a fainter change stands out
    peaks = probes.peak_points(left, _PEAK_POINTS, floor)
    peak_shifts_px = rough_shifts_px(now.half, span.relit, peaks, camera.at(peaks) if camera else 0 * peaks, levels=2)
    suspects = find_suspects(span, left, peaks[probes.values_at(left, peaks) > 2 * floor])
    points = np.concatenate([points, peaks, [each.point for each in suspects]])
    if not len(points):
        return _NOTHING
    shifts_px = np.concatenate([shifts_px, peak_shifts_px, [each.match.shift_px for each in suspects]])
    tried = follow(now, span.earlier, span.gain, points, shifts_px)
    # Where the camera's motion explains the change, another shift fits only by chance.
    is_other = is_own(tried, camera)
    is_needless = is_other & (probes.values_at(left, points) <= floor)
    tracks = _confirmed(span, tried[tried.is_good & ~is_needless], camera)
    followed = float(probes.values_at(left, tracks.points[is_own(tracks, camera)]).max(initial=0))
    if camera and is_local:  # the common motion may be an object's, whose outline no shift explains
        suspects = [each for each in suspects if each.is_new]
    # A moving edge always leaves a little change behind. In a calm place, a fainter one is suspect.
    suspects = [each for each in suspects if each.strength >= (7 + 2 * usual if each.is_new else 9 + 3 * usual)]
    leap_px = fastest_leap_px(
        span, [each for each in suspects if not each.is_explained(tracks, tried[~is_other])], followed
    )
    if leap_px is None:
        return None if len(tracks) or span.gap == 1 else _NOTHING
    if not len(tracks):
        return Reading(leap_px, span.gap) if leap_px else _NOTHING
    if all(search.is_repeating(now.half, point) for point in tracks.points[:: len(tracks) // 3 + 1]):
        return None
    reading = sharpened_reading(span, tracks)
    leap_px *= Span(span.history, reading.gap).ticks / span.ticks
    return replace(reading, shift_px=leap_px) if leap_px > 1.2 * reading.shift_px else reading


def _first_shifts_px(span: Span, points: Image) -> Image:
    """A pattern that repeats fits a whole period away too. So a long shift must fit clearly better than a short one."""
    pictures, guess_px = (span.now.half, span.relit), _whole_shift_px(span)
    from_guess_px = rough_shifts_px(*pictures, points, np.full(len(points), guess_px), levels=3)
    if not guess_px or not len(few := points[::3]):
        return from_guess_px
    from_rest_px = rough_shifts_px(*pictures, few, 0 * few, levels=2)
    if np.median(abs(from_rest_px)) > abs(guess_px) / 2:
        return from_guess_px
    short, long = (np.median(rough_misfits(*pictures, few, each)) for each in (from_rest_px, from_guess_px[::3]))
    return rough_shifts_px(*pictures, points, 0 * points, levels=2) if short < min(0.1, 2 * long) else from_guess_px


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


def _confirmed(span: Span, tracks: Tracks, camera: CameraMotion | None) -> Tracks:
    """A long shift can fit by chance. It counts if other places share it, or if it also holds a picture earlier."""
    lengths_px = abs(tracks.shifts_px)
    is_alike = abs(tracks.shifts_px[:, None] - tracks.shifts_px) < 0.15 * lengths_px[:, None]
    has_company = (is_alike & (abs(tracks.points[:, None] - tracks.points) > PATCH_PX / 2)).sum(axis=1) >= 2
    # A patch on an edge finds its like anywhere along that edge, again and again.
    is_sliding = tracks.distances_px(0 * lengths_px) < 0.4 * lengths_px
    is_sure = (lengths_px < 3) | (has_company & ~is_sliding) | ~is_own(tracks, camera)
    # Jerky motion does not hold a picture earlier, so a very close match of a clear pattern counts by itself.
    is_clear = ~is_sliding & (tracks.axes[:, 1] != 0) & (tracks.variance > 4 * _FAINT_VARIANCE) & (lengths_px < 48)
    is_sure |= is_clear & (np.maximum(tracks.misfit, tracks.change_left) < 0.06)
    may_count = ~is_sure & ~is_sliding & (tracks.variance > _FAINT_VARIANCE)
    rows = np.flatnonzero(may_count & (lengths_px > lengths_px[is_sure].max(initial=0) / 2))
    if len(rows) and (far := span.doubled):
        doubted, factor = tracks[rows], far.ticks / span.ticks
        found_px = rough_shifts_px(far.now.half, far.relit, doubted.points, factor * doubted.shifts_px, levels=1)
        is_steady = doubted.distances_px(found_px / factor) < 0.25 * lengths_px[rows]
        is_sure[rows] = is_steady & (rough_misfits(far.now.half, far.relit, doubted.points, found_px) < 0.4)
    return tracks[is_sure]
