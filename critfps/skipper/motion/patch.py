"""Where small patches of the newest picture came from. All the patches are handled at once."""

from dataclasses import dataclass

import cv2
import numpy as np

from critfps.skipper.change.frames import Image
from critfps.skipper.change.pictures import PATCH_PX, Picture
from critfps.skipper.motion.camera import as_pairs

_SMOOTHING_PX = 2  # the slopes of a sharp edge then reach as far as a rough shift errs
_EDGE_RATIO = 0.05  # weaker gradients across the main one tell nothing about motion along it
_STEPS = 3  # enough from a rough shift, and a patch that needs more has no clear match
_SETTLED_PX, _UNSETTLED_PX = 0.15, 0.6  # a shorter step ends the steps; after a longer last one the patch is lost
_GOOD_MISFIT, _GOOD_CHANGE_LEFT = 0.3, 0.35  # a shift must explain about two thirds of the pattern and of the change
_ROUGH_WINDOW_PX, _ROUGH_STEPS, _ROUGH_SETTLED_PX = (9, 9), 8, 0.05  # a patch at half size, to a tenth of a pixel
_ROUGH_LEAST_SLOPE = 1e-6  # OpenCV's default gives up on faint patches
_FARTHEST_PX = 1e4  # a lost point must stay a number that OpenCV can take
_SIDEWAYS_PX = 0.1  # less is not worth a second look
_EDGE_ERROR_SHARE = 0.05  # of the variance; on an edge, a fit this much worse without the slide is as good
_ROUNDING_VARIANCE, _FLAT_VARIANCE = 0.02, 0.08  # of smoothed and of plain levels; they keep ratios finite
_IGNORED_OFFSET = 0.8  # lighting changes a patch's mean, but on a smooth ramp the mean is all that shows motion


@dataclass(frozen=True)
class Tracks:
    """Each array has a row for each patch. Points and shifts are x + iy, and a shift leads to the patch's source."""

    points: Image
    shifts_px: Image
    axes: Image
    """Across and along the patch's main edge. The second is shorter, and 0 for a straight edge."""
    variance: Image
    misfit: Image
    """The mean squared difference at the source, as a share of the patch's own variance."""
    change_left: Image
    """The same difference, as a share of what it is without a shift."""
    worst: Image
    """The largest difference of a single pixel at the source, in grey levels."""

    def __getitem__(self, rows: Image) -> "Tracks":
        return Tracks(**{name: column[rows] for name, column in vars(self).items()})

    def __len__(self) -> int:
        return len(self.points)

    @property
    def is_good(self) -> Image:
        return np.asarray((self.misfit < _GOOD_MISFIT) & (self.change_left < _GOOD_CHANGE_LEFT))

    def distances_px(self, shifts_px: Image) -> Image:
        """How far other shifts lie from these, in the directions in which these are known."""
        return np.asarray(np.hypot(*(self.axes.conj() * (shifts_px - self.shifts_px)[:, None]).real.T))


def rough_shifts_px(now: Image, earlier: Image, points: Image, guesses_px: Image, levels: int) -> Image:
    """Lucas and Kanade's coarse-to-fine tracker, on pictures of half the size."""
    if not len(points):
        return guesses_px
    found, _, _ = cv2.calcOpticalFlowPyrLK(
        now,
        earlier,
        as_pairs(points / 2),
        as_pairs((points + guesses_px) / 2),
        winSize=_ROUGH_WINDOW_PX,
        maxLevel=levels,
        criteria=(cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, _ROUGH_STEPS, _ROUGH_SETTLED_PX),
        flags=cv2.OPTFLOW_USE_INITIAL_FLOW,
        minEigThreshold=_ROUGH_LEAST_SLOPE,
    )
    return np.asarray(2 * cv2.patchNaNs(found).clip(-_FARTHEST_PX, _FARTHEST_PX).view(np.complex64).ravel() - points)


def rough_misfits(now: Image, earlier: Image, points: Image, shifts_px: Image) -> Image:
    """Like `Tracks.misfit`, but quick: on pictures of half the size, and with the shifts as they are."""
    values = _cut(now, points / 2, PATCH_PX // 2)
    left = _levelled(values - _cut(earlier, (points + shifts_px) / 2, PATCH_PX // 2))
    return np.asarray(_mean_squares(left) / _variances(values))


def follow(now: Picture, earlier: Picture, points: Image, shifts_px: Image) -> Tracks:
    """Sharpen rough shifts to a fraction of a pixel, and measure how well they fit."""
    framed = _smooth_cut(now.sharp, points, PATCH_PX + 2).reshape(-1, PATCH_PX + 2, PATCH_PX + 2)
    values = framed[:, 1:-1, 1:-1].reshape(len(points), -1)
    variance = _variances(values)
    slopes, axes, mobility = _gradients(framed)

    def differences(rows: Image | slice, shifts_px: Image) -> Image:
        return _levelled(values[rows] - _smooth_cut(earlier.sharp, points[rows] + shifts_px, PATCH_PX))

    shifts_px, left, rows = shifts_px.astype(complex), np.empty_like(values), np.arange(len(points))
    last_step_px = np.zeros(len(points))
    for _ in range(_STEPS):  # Gauss-Newton steps, for those patches that have not yet settled
        left[rows] = difference = differences(rows, shifts_px[rows])
        pull = np.einsum("ijk,ik->ij", slopes[rows], difference).view(np.complex64)
        steps_px = ((pull * axes[rows].conj()).real * mobility[rows]).clip(-2, 2)
        shifts_px[rows] += (steps_px * axes[rows]).sum(axis=1)
        last_step_px[rows] = abs(steps_px).max(axis=1)
        if not len(rows := np.flatnonzero(last_step_px > _SETTLED_PX)):
            break
    error, unshifted = _mean_squares(left), _mean_squares(differences(slice(None), 0 * shifts_px))
    is_found = _is_inside(points + shifts_px, now.sharp.shape) & (last_step_px < _UNSETTLED_PX)
    misfit = np.where(is_found, error / variance, np.inf)
    # An edge shows only the motion across it. Along it, noise or the background would pick any shift.
    across_px = axes[:, 0] * (shifts_px * axes[:, 0].conj()).real
    is_edge, sideways_px = mobility[:, 1] == 0, abs(shifts_px - across_px)
    if len(rows := np.flatnonzero((misfit < _GOOD_MISFIT) & (sideways_px > np.where(is_edge, _SIDEWAYS_PX, 1)))):
        allowed = 2 * error + is_edge * _EDGE_ERROR_SHARE * variance
        rows = rows[_mean_squares(differences(rows, across_px[rows])) < allowed[rows]]
        is_edge[rows], shifts_px[rows] = True, across_px[rows]
    axes[:, 1] *= np.sqrt(mobility[:, 0] / np.where(is_edge, np.inf, mobility[:, 1]))
    return Tracks(points, shifts_px, axes, variance, misfit, error / unshifted, np.abs(left).max(axis=1))


def _gradients(framed: Image) -> tuple[Image, Image, Image]:
    """Each patch's slopes in x and y, its unit axes, and how far a difference moves it along each axis."""
    slopes = np.empty((len(framed), 2, PATCH_PX, PATCH_PX), np.float32)
    np.subtract(framed[:, 1:-1, 2:], framed[:, 1:-1, :-2], out=slopes[:, 0])
    np.subtract(framed[:, 2:, 1:-1], framed[:, :-2, 1:-1], out=slopes[:, 1])
    slopes = _levelled(slopes.reshape(len(framed), 2, -1) / 2)
    (xx, xy), (_, yy) = np.einsum("ijk,ilk->jli", slopes, slopes)
    slant = xx - yy + 2j * xy  # the eigenvectors and eigenvalues of a 2 x 2 matrix follow from this
    strengths = (xx + yy)[:, None] / 2 + abs(slant)[:, None] * (0.5, -0.5)
    mobility = 1 / (abs(strengths) + 1)
    mobility[strengths[:, 1] < _EDGE_RATIO * (strengths[:, 0] + 1), 1] = 0
    return slopes, np.exp(0.5j * np.angle(slant))[:, None] * (1, 1j), mobility


def _is_inside(centres: Image, shape: tuple[int, ...]) -> Image:
    half_height_px, half_width_px, margin_px = shape[0] / 2, shape[1] / 2, PATCH_PX / 2 - 2
    is_inside_x = abs(centres.real - half_width_px) < half_width_px - margin_px
    return np.asarray(is_inside_x & (abs(centres.imag - half_height_px) < half_height_px - margin_px))


def smoothed(image: Image) -> Image:
    return cv2.GaussianBlur(image, (2 * _SMOOTHING_PX + 1,) * 2, 0, borderType=cv2.BORDER_REPLICATE)


def _smooth_cut(image: Image, centres: Image, side_px: int) -> Image:
    """Smoothing the patches takes a fraction of the time that the whole picture would."""
    framed_px, inside = side_px + 2 * _SMOOTHING_PX, slice(_SMOOTHING_PX, -_SMOOTHING_PX)
    column = smoothed(_cut(image, centres, framed_px).reshape(-1, framed_px))
    return column.reshape(-1, framed_px, framed_px)[:, inside, inside].reshape(len(centres), -1)


def _cut(image: Image, centres: Image, side_px: int) -> Image:
    patches = np.empty((len(centres), side_px, side_px), np.float32)
    for patch, centre in zip(patches, as_pairs(centres).tolist(), strict=True):
        cv2.getRectSubPix(image, (side_px, side_px), centre, patch, cv2.CV_32F)
    return patches.reshape(len(centres), -1)


def _mean_squares(values: Image) -> Image:
    return np.asarray(np.einsum("ij,ij->i", values, values) / values.shape[1] + _ROUNDING_VARIANCE)


def _variances(values: Image) -> Image:
    return _mean_squares(values - values.sum(axis=1, keepdims=True) / values.shape[1]) + _FLAT_VARIANCE


def _levelled(values: Image) -> Image:
    return np.asarray(values - values.sum(axis=-1, keepdims=True) * np.float32(_IGNORED_OFFSET / values.shape[-1]))
