"""From many tracks to one figure: the shift of the fastest thing in view."""

import math
from dataclasses import dataclass

import numpy as np

from critfps.skipper.change.frames import Image
from critfps.skipper.motion.camera import CameraMotion, consensus, fitted, is_widespread
from critfps.skipper.motion.history import LONGEST_GAP, Span
from critfps.skipper.motion.patch import Tracks, follow, rough_shifts_px

# Shorter shifts are measured again, against an older picture. The many tracks of a camera's motion err less.
_EXACT_CAMERA_PX, _EXACT_OBJECT_PX = 4, 8
_WANTED_PX = 10  # over such a shift, the error of a track is a few percent
_SHARPER_GAPS = (4, LONGEST_GAP)  # in two stages, because a rough shift times 32 would miss
_LEAST_SHIFT_PX = 0.01  # keeps a ratio finite
_OWN_PX, _OWN_SHARE = 1, 0.04  # a track that differs from the camera's motion by more is an object's
_DOUBT_PX, _DOUBT_SHARE = 0.7, 0.05  # a larger disagreement means that the speed has changed
_CORNER_RATIO = 2.5  # a picture's corner lies at most so much further out than the points that were followed
_GROUP_SHARE, _GROUP_PX = 0.88, 0.2  # the tracks of one object differ by less


@dataclass(frozen=True)
class Reading:
    """The fastest thing moved by `shift_px` since the snapshot that lies `gap` places back."""

    shift_px: float
    gap: int
    camera: CameraMotion | None = None


def is_own(tracks: Tracks, camera: CameraMotion | None) -> Image:
    """Which tracks move otherwise than the camera makes them."""
    if camera is None:
        return np.ones(len(tracks), bool)
    return np.asarray(tracks.distances_px(camera.at(tracks.points)) > _OWN_PX + _OWN_SHARE * abs(tracks.shifts_px))


def sharpened_reading(span: Span, tracks: Tracks) -> Reading:
    """Slow motion is measured against older pictures too. That is more exact, but only while the speed is steady."""
    reading = _reading(span, tracks)
    for longest_gap in _SHARPER_GAPS:
        wanted_gap = math.ceil(_WANTED_PX * span.gap / max(reading.shift_px, _LEAST_SHIFT_PX))
        gap = min(longest_gap, len(span.history) - 1, wanted_gap)
        if reading.shift_px >= (_EXACT_CAMERA_PX if reading.camera else _EXACT_OBJECT_PX) or gap < 2 * span.gap:
            continue
        if reading.camera is None:
            tracks = tracks[abs(tracks.shifts_px) > reading.shift_px / 2 - 1]
        far = span.over(gap)
        factor = far.ticks / span.ticks
        shifts_px = rough_shifts_px(far.now.half, far.earlier.half, tracks.points, factor * tracks.shifts_px, levels=1)
        tracks = follow(far.now, far.earlier, tracks.points, shifts_px)
        if not len(tracks := tracks[tracks.is_good]):
            break
        better = _reading(far, tracks)
        if abs(better.shift_px / factor - reading.shift_px) > _DOUBT_PX + _DOUBT_SHARE * reading.shift_px:
            break
        span, reading = far, better
    return reading


def _reading(span: Span, tracks: Tracks) -> Reading:
    """The shift of the common motion where that is fastest, or of a faster object."""
    lengths_px, common_px, camera = abs(tracks.shifts_px), 0.0, None
    common = consensus(tracks.points, tracks.shifts_px)
    if common and len(members := tracks[~is_own(tracks, common)]):
        common, places = fitted(members.points, members.shifts_px, members.axes), members.points
        lengths_px = lengths_px[is_own(tracks, common)]
        if is_widespread(places, span.now.sharp.shape):  # a zoom or a rotation is fastest in a corner
            height_px, width_px = span.now.sharp.shape
            camera, places = common, np.array([0, width_px, 1j * height_px, width_px + 1j * height_px])
        # Edges leave a fit free to slide along them, so it must not stray far from what was seen.
        seen_px = float(abs(members.shifts_px).max())
        common_px = min(float(abs(common.at(places)).max()), seen_px * (_CORNER_RATIO if camera else 1))
    # The middle of the fastest group, because the maximum would pick up every error.
    fastest_px = sorted(lengths_px[lengths_px >= _GROUP_SHARE * lengths_px.max(initial=0) - _GROUP_PX].tolist()) or [
        0.0
    ]
    return Reading(max(common_px, fastest_px[len(fastest_px) // 2]), span.gap, camera)
