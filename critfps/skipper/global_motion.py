"""Global motion estimation: one similarity transform (pan, zoom and rotation) for the camera's motion."""

from dataclasses import dataclass

import cv2
import numpy as np

from critfps.skipper.frames import ImageArray
from critfps.skipper.tracking import PerTrack, Points, Shifts, Tracks, as_xy
from critfps.skipper.tuning import GlobalMotionTuning


@dataclass(frozen=True)
class GlobalMotion:
    """The point p came from p + pan_px + zoom_rotation * p. The real part zooms, and the imaginary part rotates."""

    pan_px: complex
    zoom_rotation: complex

    def shifts_px(self, points: Points) -> Shifts:
        return self.pan_px + self.zoom_rotation * points

    def scaled(self, factor: float) -> "GlobalMotion":
        """The same velocity over `factor` times the time."""
        return GlobalMotion(factor * self.pan_px, factor * self.zoom_rotation)

    def residual(self, now_half: ImageArray, earlier_half: ImageArray) -> ImageArray:
        """The motion-compensated difference at half size. It is 0 where the scene has just come into view."""
        linear, pan = 1 + self.zoom_rotation, self.pan_px / 2
        matrix = np.array([[linear.real, -linear.imag, pan.real], [linear.imag, linear.real, pan.imag]])
        flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
        predicted = cv2.warpAffine(
            earlier_half, matrix, now_half.shape[::-1], now_half.copy(), flags, cv2.BORDER_TRANSPARENT
        )
        return cv2.absdiff(now_half, predicted)


def ransac_fit(points: Points, shifts_px: Shifts, tuning: GlobalMotionTuning) -> GlobalMotion | None:
    """The motion on which the most points agree, or None if too few do."""
    if len(points) < tuning.min_inliers:
        return None
    matrix, is_inlier = cv2.estimateAffinePartial2D(
        as_xy(points),
        as_xy(points + shifts_px),
        ransacReprojThreshold=tuning.ransac_px + tuning.ransac_share * float(np.abs(shifts_px).mean()),
        maxIters=tuning.ransac_draws,
        refineIters=2,
    )
    if matrix is None or is_inlier.sum() < tuning.min_inliers or not np.isfinite(matrix).all():
        return None
    return GlobalMotion(complex(*matrix[:, 2]), complex(*matrix[:, 0]) - 1)


def least_squares_fit(inliers: Tracks, tuning: GlobalMotionTuning) -> GlobalMotion:
    """A ridge regression in which each shift is weighted by how well it is known along each of its axes.

    The result is a pure pan, unless zoom and rotation fit much better.
    """
    points, axes = inliers.points, inliers.axes
    centre = points.mean()
    scale_px = float(np.abs(points - centre).mean()) + 1
    observed = (axes.conj() * inliers.shifts_px[:, None]).real.ravel()
    pan_terms = axes.conj().ravel()
    linear_terms = pan_terms * ((points - centre) / scale_px).repeat(2)
    design = np.array([pan_terms.real, -pan_terms.imag, linear_terms.real, -linear_terms.imag])
    normal, target = design @ design.T + tuning.ridge * np.eye(len(design)), design @ observed
    similarity, pan = np.linalg.solve(normal, target), np.linalg.solve(normal[:2, :2], target[:2])
    pan_error = np.linalg.norm(observed - pan @ design[:2])
    if np.linalg.norm(observed - similarity @ design) > tuning.similarity_error_share * pan_error:
        return GlobalMotion(complex(*pan), 0)
    zoom_rotation = complex(*similarity[2:]) / scale_px
    return GlobalMotion(complex(*similarity[:2]) - zoom_rotation * centre, zoom_rotation)


def is_local(tracks: Tracks, motion: GlobalMotion | None, tuning: GlobalMotionTuning) -> PerTrack:
    """Which tracks are outliers of the global motion. Without one, all motion is local."""
    if motion is None:
        return np.ones(len(tracks), bool)
    tolerance_px = tuning.outlier_px + tuning.outlier_share * abs(tracks.shifts_px)
    return np.asarray(tracks.distances_px(motion.shifts_px(tracks.points)) > tolerance_px)


def is_widespread(points: Points, shape: tuple[int, ...], tuning: GlobalMotionTuning) -> bool:
    """Whether the points cover so much of the picture that their motion is the camera's."""
    min_area_px = tuning.widespread_area_share * shape[0] * shape[1]
    return len(points) >= tuning.widespread_points and cv2.contourArea(cv2.convexHull(as_xy(points))) > min_area_px
