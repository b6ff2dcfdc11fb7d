"""Sparse Lucas-Kanade tracking of patches, from the newest picture back to an earlier one. All are done at once.

Points and shifts are complex numbers, x + iy. A shift leads from a patch to its place in the earlier picture.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from critfps.skipper.frames import ImageArray
from critfps.skipper.pyramid import PATCH_PX, Pyramid
from critfps.skipper.tuning import TrackingTuning

Points = NDArray[np.complexfloating[Any, Any]]
Shifts = NDArray[np.complexfloating[Any, Any]]
PerTrack = NDArray[Any]
"""An array with one value or one row for each track."""

_FARTHEST_PX = 1e4  # a lost point must stay a number that OpenCV can take
_ROUNDING_VARIANCE = 0.02  # of smoothed levels; it keeps a ratio of errors finite
_FLAT_VARIANCE = 0.08  # of rounded levels; it keeps the relative error of a flat patch finite


@dataclass(frozen=True)
class Tracks:
    """Refined tracks. Indexing selects some of them."""

    points: Points
    shifts_px: Shifts
    axes: PerTrack
    """Two vectors, across and along the patch's main edge, whose lengths say how well the shift is known that way.
    The first has length 1. The second is shorter, and 0 for a straight edge."""
    variance: PerTrack
    """The patch's own variance, in squared levels."""
    relative_error: PerTrack
    """The mean squared error of the match, as a share of that variance."""
    unexplained_share: PerTrack
    """The same error, as a share of what it is without a shift."""
    max_error_levels: PerTrack
    """The largest error of a single pixel."""
    is_good: PerTrack
    """Both shares are low."""

    def __getitem__(self, rows: PerTrack) -> "Tracks":
        return Tracks(**{name: column[rows] for name, column in vars(self).items()})

    def __len__(self) -> int:
        return len(self.points)

    def distances_px(self, shifts_px: Shifts) -> PerTrack:
        """How far other shifts lie from these, in the directions in which these are known."""
        return np.asarray(np.hypot(*(self.axes.conj() * (shifts_px - self.shifts_px)[:, None]).real.T))


def rough_shifts_px(
    now: Pyramid, earlier: Pyramid, points: Points, guesses_px: Shifts, tuning: TrackingTuning, *, levels: int
) -> Shifts:
    """OpenCV's pyramidal Lucas-Kanade tracker, run at half size with `levels` further halvings."""
    if not len(points):
        return guesses_px
    found, _, _ = cv2.calcOpticalFlowPyrLK(
        now.half,
        earlier.half,
        as_xy(points / 2),
        as_xy((points + guesses_px) / 2),
        winSize=(tuning.rough_window_px, tuning.rough_window_px),
        maxLevel=levels,
        criteria=(cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, tuning.rough_iterations, tuning.rough_epsilon_px),
        flags=cv2.OPTFLOW_USE_INITIAL_FLOW,
        minEigThreshold=tuning.rough_min_eigenvalue,
    )
    return np.asarray(2 * cv2.patchNaNs(found).clip(-_FARTHEST_PX, _FARTHEST_PX).view(np.complex64).ravel() - points)


def rough_relative_errors(
    now: Pyramid, earlier: Pyramid, points: Points, shifts_px: Shifts, tuning: TrackingTuning
) -> PerTrack:
    """Like `Tracks.relative_error`, but quick: at half size, and with the shifts as they are."""
    patches = _patches(now.half, points / 2, PATCH_PX // 2)
    residuals = _without_offset(patches - _patches(earlier.half, (points + shifts_px) / 2, PATCH_PX // 2), tuning)
    return np.asarray(_mean_squares(residuals) / _variances(patches))


def refine(now: Pyramid, earlier: Pyramid, points: Points, shifts_px: Shifts, tuning: TrackingTuning) -> Tracks:
    """Refine rough shifts to sub-pixel accuracy at full size, and measure how well they match."""
    aligner = _PatchAligner(now.base, earlier.base, points, tuning)
    shifts_px, residuals, has_converged = aligner.align(shifts_px)
    variance, error = _variances(aligner.patches), _mean_squares(residuals)
    unexplained_share = error / _mean_squares(aligner.residuals(slice(None), 0 * shifts_px))
    is_found = _is_inside(points + shifts_px, now.base.shape) & has_converged
    relative_error = np.where(is_found, error / variance, np.inf)
    is_match = relative_error < tuning.good_error
    shifts_px, axes = aligner.without_slides(shifts_px, is_match, error, variance)
    return Tracks(
        points=points,
        shifts_px=shifts_px,
        axes=axes,
        variance=variance,
        relative_error=relative_error,
        unexplained_share=unexplained_share,
        max_error_levels=np.abs(residuals).max(axis=1),
        is_good=is_match & (unexplained_share < tuning.good_unexplained_share),
    )


class _Alignment(NamedTuple):
    shifts_px: Shifts
    residuals: PerTrack
    """The difference of each pixel, before the last step."""
    has_converged: PerTrack


class _ObservableShifts(NamedTuple):
    shifts_px: Shifts
    axes: PerTrack
    """As in `Tracks`."""


class _PatchAligner:
    """The smoothed patches about some points, with their gradients and the eigenvectors of their structure tensors."""

    def __init__(self, now: ImageArray, earlier: ImageArray, points: Points, tuning: TrackingTuning) -> None:
        self._earlier, self._points, self._tuning = earlier, points, tuning
        bordered = _smoothed_patches(now, points, PATCH_PX + 2, tuning).reshape(-1, PATCH_PX + 2, PATCH_PX + 2)
        self.patches = bordered[:, 1:-1, 1:-1].reshape(len(points), -1)

        gradients = np.empty((len(points), 2, PATCH_PX, PATCH_PX), np.float32)
        np.subtract(bordered[:, 1:-1, 2:], bordered[:, 1:-1, :-2], out=gradients[:, 0])
        np.subtract(bordered[:, 2:, 1:-1], bordered[:, :-2, 1:-1], out=gradients[:, 1])
        self._gradients = _without_offset(gradients.reshape(len(points), 2, -1) / 2, tuning)

        (xx, xy), (_, yy) = np.einsum("ijk,ilk->jli", self._gradients, self._gradients)
        anisotropy = xx - yy + 2j * xy  # its length is the eigenvalues' difference, and its angle twice the axis's
        eigenvalues = (xx + yy)[:, None] / 2 + abs(anisotropy)[:, None] * (0.5, -0.5)
        self._axes = np.exp(0.5j * np.angle(anisotropy))[:, None] * (1, 1j)
        # A straight edge gets 0 for its second axis, so that no step moves it along itself.
        self._inverse_eigenvalues = 1 / (abs(eigenvalues) + 1)
        self._inverse_eigenvalues[eigenvalues[:, 1] < tuning.edge_ratio * (eigenvalues[:, 0] + 1), 1] = 0

    def residuals(self, rows: PerTrack | slice, shifts_px: Shifts) -> PerTrack:
        """These patches minus the earlier picture at their shifts."""
        sources = _smoothed_patches(self._earlier, self._points[rows] + shifts_px, PATCH_PX, self._tuning)
        return _without_offset(self.patches[rows] - sources, self._tuning)

    def align(self, rough_px: Shifts) -> _Alignment:
        """Take Gauss-Newton steps, each for those patches that have not yet converged."""
        tuning, axes, count = self._tuning, self._axes, len(self._points)
        shifts_px, residuals = rough_px.astype(complex), np.empty_like(self.patches)
        rows, last_step_px = np.arange(count), np.zeros(count)
        for _ in range(tuning.iterations):
            residuals[rows] = current = self.residuals(rows, shifts_px[rows])
            descent = np.einsum("ijk,ik->ij", self._gradients[rows], current).view(np.complex64)
            steps_px = (descent * axes[rows].conj()).real * self._inverse_eigenvalues[rows]
            steps_px = steps_px.clip(-tuning.max_step_px, tuning.max_step_px)
            shifts_px[rows] += (steps_px * axes[rows]).sum(axis=1)
            last_step_px[rows] = abs(steps_px).max(axis=1)
            if not len(rows := np.flatnonzero(last_step_px > tuning.converged_px)):
                break
        return _Alignment(shifts_px, residuals, last_step_px < tuning.diverged_px)

    def without_slides(
        self, shifts_px: Shifts, is_match: PerTrack, error: PerTrack, variance: PerTrack
    ) -> _ObservableShifts:
        """The aperture problem: an edge shows only the motion across it, and noise picks any shift along it.

        So a shift is reduced to its normal flow, the part across the edge, if that matches about as well.
        """
        tuning, inverse = self._tuning, self._inverse_eigenvalues
        shifts_px, axes, is_edge = shifts_px.copy(), self._axes.copy(), inverse[:, 1] == 0
        normal_px = axes[:, 0] * (shifts_px * axes[:, 0].conj()).real
        has_slid = abs(shifts_px - normal_px) > np.where(is_edge, tuning.edge_slide_px, tuning.corner_slide_px)
        if len(rows := np.flatnonzero(is_match & has_slid)):
            max_error = tuning.slide_error_ratio * error + is_edge * tuning.slide_variance_share * variance
            rows = rows[_mean_squares(self.residuals(rows, normal_px[rows])) < max_error[rows]]
            is_edge[rows], shifts_px[rows] = True, normal_px[rows]
        axes[:, 1] *= np.sqrt(inverse[:, 0] / np.where(is_edge, np.inf, inverse[:, 1]))
        return _ObservableShifts(shifts_px, axes)


def as_xy(points: Points) -> PerTrack:
    """Rows of x and y, as OpenCV wants them."""
    return points.astype(np.complex64).view(np.float32).reshape(-1, 2)


def smoothed(image: ImageArray, tuning: TrackingTuning) -> ImageArray:
    return cv2.GaussianBlur(image, (2 * tuning.smoothing_px + 1,) * 2, 0, borderType=cv2.BORDER_REPLICATE)


def _smoothed_patches(image: ImageArray, centres: Points, side_px: int, tuning: TrackingTuning) -> PerTrack:
    """Smoothing one column of patches takes a fraction of the time that the whole picture would."""
    bordered_px, inside = side_px + 2 * tuning.smoothing_px, slice(tuning.smoothing_px, -tuning.smoothing_px)
    column = smoothed(_patches(image, centres, bordered_px).reshape(-1, bordered_px), tuning)
    return column.reshape(-1, bordered_px, bordered_px)[:, inside, inside].reshape(len(centres), -1)


def _patches(image: ImageArray, centres: Points, side_px: int) -> PerTrack:
    """A row of interpolated pixels for each centre."""
    patches = np.empty((len(centres), side_px, side_px), np.float32)
    for patch, centre in zip(patches, as_xy(centres).tolist(), strict=True):
        cv2.getRectSubPix(image, (side_px, side_px), centre, patch, cv2.CV_32F)
    return patches.reshape(len(centres), -1)


def _is_inside(centres: Points, shape: tuple[int, ...]) -> PerTrack:
    """Which patches reach at most two pixels beyond the picture."""
    half_height_px, half_width_px, margin_px = shape[0] / 2, shape[1] / 2, PATCH_PX / 2 - 2
    is_inside_x = abs(centres.real - half_width_px) < half_width_px - margin_px
    return np.asarray(is_inside_x & (abs(centres.imag - half_height_px) < half_height_px - margin_px))


def _mean_squares(patches: PerTrack) -> PerTrack:
    return np.asarray(np.einsum("ij,ij->i", patches, patches) / patches.shape[1] + _ROUNDING_VARIANCE)


def _variances(patches: PerTrack) -> PerTrack:
    return _mean_squares(patches - patches.sum(axis=1, keepdims=True) / patches.shape[1]) + _FLAT_VARIANCE


def _without_offset(patches: PerTrack, tuning: TrackingTuning) -> PerTrack:
    """Remove most of each patch's mean, which makes the match tolerate a change of the light."""
    weight = np.float32(tuning.removed_mean_share / patches.shape[-1])
    return np.asarray(patches - patches.sum(axis=-1, keepdims=True) * weight)
