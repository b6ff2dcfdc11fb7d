"""The fastest motion in the newest frame, found by explaining what changed in it."""

import statistics
from collections.abc import Sequence
from dataclasses import dataclass, field

import cv2
import numpy as np

from critfps.skipper.patch import PATCH_PX, SEARCH_PX, Image, Snapshot, Track, track_patch

Place = tuple[int, int]
"""A patch, by the row and column of the cell at its top left."""

HISTORY_FRAMES = 33
MIN_HISTORY_FRAMES = 5
_GAPS_FRAMES = (1, 4, 16)
_CELL_PX = 4
_PATCH_CELLS = PATCH_PX // _CELL_PX
_PROBES = 8
_ENOUGH_TRACKS = 4
_TOO_MANY_LOST = 3
_ROUNDING_PX = 0.03  # how far an encoder may misplace a block, spread over each frame of a track
# A patch's mean change in grey levels, after smoothing: never noise above the one, always below the other.
_NOISE_CEILING = 6.0
_NOISE_FLOOR = 1.0
_PEAK_NOISE = 10  # how far single pixels stray beyond that


def fastest_speed_px_s(history: Sequence[Snapshot], hints_px: Image | None) -> float | None:
    """Return 0 if nothing changed but noise, and None if motion does not explain the change.

    `hints_px` is a grid over the frame of guessed shifts to the previous frame, as x + iy.
    """
    now = history[-1].image
    is_beyond_noise = False
    # Slow motion shows only against older frames.
    for gap in sorted({min(gap, len(history) - 1) for gap in _GAPS_FRAMES}):
        difference = cv2.absdiff(now, history[-1 - gap].image)
        change = _patch_means(difference)
        noise = min(_NOISE_CEILING, _NOISE_FLOOR + 2 * _typical(change))
        is_beyond_noise |= change.max() > _NOISE_CEILING or difference.max() > _PEAK_NOISE + 2 * noise
        speed_px_s = _explain(history, gap, change, noise, hints_px if gap == 1 else None)
        if speed_px_s is not None or change.max() > 2 * _NOISE_CEILING:
            return speed_px_s
    if is_beyond_noise:
        return None
    # A faint texture that moves changes the whole frame evenly, just as noise does.
    change = _patch_means(cv2.absdiff(now, history[-2].image))
    return _explain(history, 1, change, _NOISE_FLOOR, hints_px) or 0.0


def _patch_means(difference: Image) -> Image:
    """The mean of every patch whose corner lies on the grid of cells."""
    rows, columns = (size // _CELL_PX for size in difference.shape)
    cells = difference[: rows * _CELL_PX, : columns * _CELL_PX]
    for _ in range(2):  # OpenCV halves much faster than it quarters
        cells = cv2.resize(cells, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
    means = cv2.boxFilter(cells, cv2.CV_32F, (_PATCH_CELLS, _PATCH_CELLS), anchor=(0, 0))
    return means[: rows - _PATCH_CELLS + 1, : columns - _PATCH_CELLS + 1]


def _typical(change: Image) -> float:
    sample = change[::_PATCH_CELLS, ::_PATCH_CELLS]
    sample = np.sort(sample[sample > 0])  # black borders have no noise to measure
    return float(sample[len(sample) // 2]) if len(sample) else 0.0


@dataclass
class _Layer:
    """The part of the picture that moves with one shift."""

    shift_px: complex
    change_left: Image
    explained: Image
    speeds_px_s: dict[Place, float] = field(default_factory=dict)


def _explain(
    history: Sequence[Snapshot], gap: int, change: Image, noise: float, hints_px: Image | None
) -> float | None:
    """Probe the largest change that no motion found so far accounts for, again and again."""
    changed = change > noise
    if not changed.any():
        return None
    unexplained, untried = changed.copy(), changed.copy()
    rank = _rank(history, gap, change)
    layers: list[_Layer] = []
    failures: list[Place] = []
    for probes in range(_PROBES):
        wanted = untried & unexplained
        if not wanted.any():
            wanted = untried  # all is explained: further probes only refine the speed
            if probes - len(failures) >= _ENOUGH_TRACKS or not wanted.any():
                break
        place = divmod(int((rank * wanted).argmax()), rank.shape[1])
        track = _probe(history, gap, place, hints_px)
        untried[_around(place, 1 if track is None else _PATCH_CELLS)] = False
        if track is None:
            failures.append(place)
            continue
        layer = next((each for each in layers if abs(each.shift_px - track.shift_px) <= 0.5), None)
        if layer is None:
            left = _change_after_shift(history[-1].image, history[-1 - gap].image, track.shift_px)
            layer = _Layer(track.shift_px, left, changed & (left < change / 4 + noise / 2))
            layers.append(layer)
            unexplained &= ~layer.explained
        layer.speeds_px_s[place] = track.speed_px_s
    if not layers:
        return None
    lost = [place for place in failures if unexplained[place] and change[place] > 1.5 * _NOISE_CEILING]
    if sum(not _is_occlusion(place, layers, changed) for place in lost) >= _TOO_MANY_LOST:
        return None
    frame_s = (history[-1].time_s - history[0].time_s) / (len(history) - 1)
    return _fastest_px_s(layers, rounding_px_s=_ROUNDING_PX / frame_s)


def _is_occlusion(place: Place, layers: Sequence[_Layer], changed: Image) -> bool:
    """Where one layer covers or uncovers another, or the still background, patches have no source."""
    area = _around(place, _PATCH_CELLS + round(max(abs(layer.shift_px) for layer in layers) / _CELL_PX))
    return sum(bool(layer.explained[area].any()) for layer in layers) + (not changed[area].all()) >= 2


def _fastest_px_s(layers: Sequence[_Layer], *, rounding_px_s: float) -> float:
    """The middle of the fastest group of tracks: their maximum would pick up every error."""
    speeds_px_s = [
        speed_px_s
        for layer in layers
        for place, speed_px_s in layer.speeds_px_s.items()
        # Along an edge, a far shift can fit by chance. It counts only if no much shorter one fits nearly as well.
        if not any(
            abs(other.shift_px) < 0.85 * abs(layer.shift_px)
            and other.change_left[place] < 1.5 * layer.change_left[place]
            for other in layers
        )
    ]
    lowest_px_s = 0.9 * max(speeds_px_s) - rounding_px_s
    return statistics.median(speed_px_s for speed_px_s in speeds_px_s if speed_px_s >= lowest_px_s)


def _rank(history: Sequence[Snapshot], gap: int, change: Image) -> Image:
    """An object differs from every earlier frame, the background that it has just left from only one."""
    now, older = history[-1].image, history[max(0, len(history) - 1 - 4 * gap)].image
    both = cv2.min(cv2.absdiff(now, history[-1 - gap].image), cv2.absdiff(now, older))
    rank: Image = cv2.scaleAdd(change, 0.1, _patch_means(both))
    inside = np.s_[SEARCH_PX // _CELL_PX : -SEARCH_PX // _CELL_PX]
    rank[inside, inside] *= 4  # near the border, the source may lie outside the frame
    return rank


def _probe(history: Sequence[Snapshot], gap: int, place: Place, hints_px: Image | None) -> Track | None:
    corner = complex(place[1], place[0]) * _CELL_PX
    if hints_px is not None:
        height_px, width_px = history[-1].image.shape
        centre = corner + complex(PATCH_PX, PATCH_PX) / 2
        rows, columns = hints_px.shape
        hint_px = complex(hints_px[int(centre.imag * rows / height_px), int(centre.real * columns / width_px)])
        # The search around zero already covers a short hint.
        if abs(hint_px) > SEARCH_PX / 2 and (track := track_patch(history, corner, gap, hint_px)):
            return track
    return track_patch(history, corner, gap, 0)


def _change_after_shift(now: Image, earlier: Image, shift_px: complex) -> Image:
    height_px, width_px = now.shape
    centre = ((width_px - 1) / 2 + shift_px.real, (height_px - 1) / 2 + shift_px.imag)
    difference = cv2.absdiff(now, cv2.getRectSubPix(earlier, (width_px, height_px), centre))
    # What has just come in at the border has no source either.
    x, y = round(shift_px.real), round(shift_px.imag)
    difference[:, np.s_[width_px - x :] if x >= 0 else np.s_[:-x]] = 0
    difference[np.s_[height_px - y :] if y >= 0 else np.s_[:-y]] = 0
    return _patch_means(difference)


def _around(place: Place, reach: int) -> tuple[slice, slice]:
    row, column = place
    return slice(max(0, row - reach), row + reach + 1), slice(max(0, column - reach), column + reach + 1)
