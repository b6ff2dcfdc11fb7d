"""One motion for much of the picture: a pan, a zoom and a rotation together."""

from dataclasses import dataclass

import cv2
import numpy as np

from critfps.skipper.change.frames import Image

_FEWEST_POINTS = 5  # two points fix such a motion, and three more must bear it out
_TOLERANCE_PX, _TOLERANCE_SHARE = 0.7, 0.02  # the error of a rough shift, which grows with its length
_DRAWS = 50  # enough to draw two members at once if a third of the points are members
_RIDGE = 2e-3  # keeps the motion along parallel edges at 0
_SPIRAL_MISFIT = 0.6  # as a share of a pan's misfit; two more parameters always fit a little better
_WIDESPREAD_POINTS, _WIDESPREAD_SHARE = 8, 0.2  # few objects carry so many points, and fill so much of the picture


def as_pairs(points: Image) -> Image:
    """Points and shifts are complex numbers, x + iy. OpenCV wants pairs."""
    return points.astype(np.complex64).view(np.float32).reshape(-1, 2)


@dataclass(frozen=True)
class CameraMotion:
    """The point p came from p + shift_px + spiral * p. The real part of `spiral` zooms, and the other rotates."""

    shift_px: complex
    spiral: complex

    def at(self, points: Image) -> Image:
        return self.shift_px + self.spiral * points

    def times(self, factor: float) -> "CameraMotion":
        return CameraMotion(factor * self.shift_px, factor * self.spiral)

    def residual(self, now_half: Image, earlier_half: Image) -> Image:
        """The difference that is left after this motion. It is 0 where the picture has just come into view."""
        turn, shift = 1 + self.spiral, self.shift_px / 2
        matrix = np.array([[turn.real, -turn.imag, shift.real], [turn.imag, turn.real, shift.imag]])
        flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
        moved = cv2.warpAffine(
            earlier_half, matrix, now_half.shape[::-1], now_half.copy(), flags, cv2.BORDER_TRANSPARENT
        )
        return cv2.absdiff(now_half, moved)


def consensus(points: Image, shifts_px: Image) -> CameraMotion | None:
    """The motion on which the most points agree, if enough of them do."""
    if len(points) < _FEWEST_POINTS:
        return None
    tolerance_px = _TOLERANCE_PX + _TOLERANCE_SHARE * float(np.abs(shifts_px).mean())
    matrix, agrees = cv2.estimateAffinePartial2D(
        as_pairs(points),
        as_pairs(points + shifts_px),
        ransacReprojThreshold=tolerance_px,
        maxIters=_DRAWS,
        refineIters=2,
    )
    if matrix is None or agrees.sum() < _FEWEST_POINTS or not np.isfinite(matrix).all():
        return None
    return CameraMotion(complex(*matrix[:, 2]), complex(*matrix[:, 0]) - 1)


def fitted(points: Image, shifts_px: Image, axes: Image) -> CameraMotion:
    """A least-squares fit. Each point has two `axes`, whose lengths say how well its shift is known along them.

    The fit zooms and rotates only if that explains the shifts much better than a pan does.
    """
    centre = points.mean()
    offsets = (points - centre) / (scale := float(np.abs(points - centre).mean()) + 1)
    weights, seen = axes.conj().ravel(), (axes.conj() * shifts_px[:, None]).real.ravel()
    turned = weights * offsets.repeat(2)
    design = np.array([weights.real, -weights.imag, turned.real, -turned.imag])
    normal, target = design @ design.T + _RIDGE * np.eye(len(design)), design @ seen
    full, pan = np.linalg.solve(normal, target), np.linalg.solve(normal[:2, :2], target[:2])
    if np.linalg.norm(seen - full @ design) > _SPIRAL_MISFIT * np.linalg.norm(seen - pan @ design[:2]):
        return CameraMotion(complex(*pan), 0)
    spiral = complex(*full[2:]) / scale
    return CameraMotion(complex(*full[:2]) - spiral * centre, spiral)


def is_widespread(points: Image, shape: tuple[int, ...]) -> bool:
    """Whether the points cover so much of the picture that their motion is the camera's."""
    least_area_px = _WIDESPREAD_SHARE * shape[0] * shape[1]
    return len(points) >= _WIDESPREAD_POINTS and cv2.contourArea(cv2.convexHull(as_pairs(points))) > least_area_px
