"""Where one small patch of the newest frame came from."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

Image = NDArray[Any]

PATCH_PX = 16
SEARCH_PX = 24
_FAINT_VARIANCE = 8**2
_EDGE_RATIO = 0.08  # weaker gradients across the main one tell nothing about motion along it


@dataclass(frozen=True)
class Snapshot:
    """A smoothed grey frame. `tick` counts capture periods, dropped frames included."""

    image: Image
    time_s: float
    tick: int


@dataclass(frozen=True)
class Track:
    """`shift_px` is x + iy, from the patch to its source in the frame that it was first sought in."""

    shift_px: complex
    speed_px_s: float


@dataclass(frozen=True)
class _Match:
    shift_px: complex
    error: float
    """Mean squared difference at the match, as a share of the patch's own variance."""
    change_left: float
    """The same difference, as a share of what it is without a shift."""


def track_patch(history: Sequence[Snapshot], corner: complex, gap: int, guess_px: complex) -> Track | None:
    """Follow the patch whose top left is `corner`, or return None if no one motion explains its change.

    A full search `gap` frames back finds the motion; a search further back confirms and sharpens it.
    """
    now, near = history[-1], history[-1 - gap]
    patch = _Patch(now.image, corner)
    first = patch.find(near.image, guess_px, SEARCH_PX, must_be_unique=True)
    if first is None or first.error > 0.25:
        return None
    per_tick = first.shift_px / (now.tick - near.tick)
    wanted = max(gap, _baseline_frames(abs(per_tick)))
    for frames in range(min(wanted, len(history) - 1), gap, -1):
        far = history[-1 - frames]
        expected_px = per_tick * (now.tick - far.tick)
        if not patch.fits_at(expected_px):
            continue
        # Encoders move blocks by whole pixels, so the first shift may be a pixel out for each frame.
        # Uneven timing or acceleration stretches the shift too, but does not turn it.
        sideways_px = frames / gap
        lengthways_px = 1 + sideways_px + abs(expected_px) / 4
        second = patch.find(far.image, expected_px, min(SEARCH_PX, round(lengthways_px)), must_be_unique=False)
        if second is None or second.error > 0.25 or second.change_left > 0.3:
            break
        surprise_px = (second.shift_px - expected_px) * cmath.rect(1, -cmath.phase(expected_px))
        if abs(surprise_px.real) <= lengthways_px and abs(surprise_px.imag) <= sideways_px:
            return Track(first.shift_px, abs(second.shift_px) / (now.time_s - far.time_s))
        break
    # Unsteady motion has only the first match to go by. It must be very close, and no encoder's doing:
    # they round shifts from one frame to the next, and copy faint blocks from anywhere.
    may_be_rounded = gap == 1 and abs(first.shift_px) < 1.5
    may_be_copied = patch.variance < _FAINT_VARIANCE and abs(per_tick) >= 0.5
    if not (may_be_rounded or may_be_copied) and first.error < 0.05 and first.change_left < 0.1:
        return Track(first.shift_px, abs(first.shift_px) / (now.time_s - near.time_s))
    return None


def _baseline_frames(rough_speed_px: float) -> int:
    """Further back is more exact, but slower to follow a change: aim at a shift of about 8 pixels."""
    if rough_speed_px < 0.25:
        return 32
    # The rough speed may be half a pixel too high. Four frames average out jitter in the timestamps.
    return max(4, math.ceil(8 / max(rough_speed_px - 0.5, 0.5)))


class _Patch:
    def __init__(self, image: Image, corner: complex) -> None:
        self._left, self._top = int(corner.real), int(corner.imag)
        self._height_px, self._width_px = image.shape
        self._area = np.s_[self._top : self._top + PATCH_PX, self._left : self._left + PATCH_PX]
        self._pixels = image[self._area]
        self._values = self._pixels.astype(np.float32)
        self.variance = float(cv2.meanStdDev(self._pixels)[1][0, 0]) ** 2 + 1e-3
        along_x = cv2.Sobel(self._values, cv2.CV_32F, 1, 0, ksize=1, scale=0.5).ravel()
        along_y = cv2.Sobel(self._values, cv2.CV_32F, 0, 1, ksize=1, scale=0.5).ravel()
        gradients = np.array([along_x, along_y], np.float64)
        strengths, directions = np.linalg.eigh(gradients @ gradients.T)
        self._is_flat = strengths[1] < 1
        self._is_edge = strengths[0] < _EDGE_RATIO * strengths[1]
        self._steps = directions.T @ gradients / np.maximum(strengths, 1)[:, None]
        self._directions = directions[0] + 1j * directions[1]  # along the main edge, then across it

    def fits_at(self, shift_px: complex) -> bool:
        left, top = self._left + shift_px.real, self._top + shift_px.imag
        return -0.5 <= left <= self._width_px - PATCH_PX + 0.5 and -0.5 <= top <= self._height_px - PATCH_PX + 0.5

    def find(self, image: Image, around_px: complex, radius_px: int, *, must_be_unique: bool) -> _Match | None:
        if self._is_flat or not self.fits_at(around_px):
            return None
        x, y = self._left + round(around_px.real), self._top + round(around_px.imag)
        # At the border the window slides inwards and keeps its size, so a repeating pattern still repeats.
        side_px = 2 * radius_px + PATCH_PX
        left = max(0, min(x - radius_px, self._width_px - side_px))
        top = max(0, min(y - radius_px, self._height_px - side_px))
        window = image[top : top + side_px, left : left + side_px]
        costs = cv2.matchTemplate(window, self._pixels, cv2.TM_SQDIFF)
        lowest, _, (best_x, best_y), _ = cv2.minMaxLoc(costs)
        if must_be_unique:  # a periodic texture fits in several places, and the nearest may be the wrong one
            close = costs <= 1.5 * lowest + 0.05 * self.variance * PATCH_PX**2
            if cv2.connectedComponents(close.view(np.uint8))[0] > 2:
                return None
        shift_px = complex(left + best_x - self._left, top + best_y - self._top)
        # An edge shows only the motion across it. Along it, noise or the background would pick any shift,
        # so that part counts only where it makes the match much closer.
        across = self._directions[1]
        across_px = across * (shift_px * across.conjugate()).real
        best_px, squared = self._sharpen(image, across_px, np.s_[1:])
        if not self._is_edge:
            free_px, free_squared = self._sharpen(image, shift_px, np.s_[:])
            if free_squared < squared / 4:
                best_px, squared = free_px, free_squared
        if not self.fits_at(best_px):
            return None
        unshifted = cv2.norm(self._pixels, image[self._area], cv2.NORM_L2SQR)
        return _Match(best_px, squared / PATCH_PX**2 / self.variance, (squared + 1) / (unshifted + 1))

    def _sharpen(self, image: Image, shift_px: complex, directions: slice) -> tuple[complex, float]:
        """Gauss-Newton steps to a fraction of a pixel. Returns the shift and its summed squared error."""
        for _ in range(2):
            steps_px = self._steps[directions] @ self._difference(image, shift_px)
            shift_px += complex(steps_px @ self._directions[directions])
        difference = self._difference(image, shift_px)
        return shift_px, float(difference @ difference)

    def _difference(self, image: Image, shift_px: complex) -> Image:
        middle = (PATCH_PX - 1) / 2
        centre = (self._left + middle + shift_px.real, self._top + middle + shift_px.imag)
        source = cv2.getRectSubPix(image, (PATCH_PX, PATCH_PX), centre, patchType=cv2.CV_32F)
        return cv2.subtract(self._values, source).ravel()
