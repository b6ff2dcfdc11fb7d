"""ρ-domain rate control for whole frames: a frame's bits are proportional to its non-zero coefficients.

x264 does not expose its residual, so it is approximated here. Each macroblock takes the best of five predictions: the
last decoded picture, with or without motion compensation, and three kinds of intra prediction.
"""

from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from critfps.link.pictures.codec import MAX_QP, PixelArray, PixelBox

_MACROBLOCK_PX = 16
_QUANTISER_STEPS = 0.625 * 2 ** (np.arange(MAX_QP + 1) / 6)  # H.264's, for each QP
_CORE_TRANSFORM = np.array([[1, 1, 1, 1], [2, 1, -1, -2], [1, -1, -1, 1], [1, -2, 2, -1]])
_BASIS = (_CORE_TRANSFORM / np.linalg.norm(_CORE_TRANSFORM, axis=1, keepdims=True)).astype(np.float32)
# x264's dead zones, in quantiser steps: a smaller coefficient becomes zero.
_INTER_DEAD_ZONE = 53 / 64
_INTRA_DEAD_ZONE = 43 / 64
# What a macroblock with no coefficient costs, counted in coefficients.
_INTER_HEADER_COEFFICIENTS = 0.2
_INTRA_HEADER_COEFFICIENTS = 1.0
_BINS = 8192  # in the histogram of the coefficients' magnitudes
_BINS_PER_LEVEL = 8
_FORGETTING_FACTOR = 0.6  # the weight of the earlier frames in the bits per coefficient
_INITIAL_BITS_PER_COEFFICIENT = 7.0
_MIN_BITS_PER_COEFFICIENT = 3.0  # x264 codes nothing for faint noise, which must not make a real change look cheap


class RhoDomainModel:
    """Call `non_zero_counts`, choose a QP with `qp_for`, encode the frame, and give its size to `update`."""

    def __init__(self) -> None:
        self._flow = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_ULTRAFAST)
        self._bits_and_count = dict.fromkeys((False, True), (_INITIAL_BITS_PER_COEFFICIENT, 1.0))

    def non_zero_counts(
        self, luma: PixelArray, reference: PixelArray | None, box: PixelBox | None = None, qp_offset: int = 0
    ) -> NDArray[np.float64]:
        """The number of non-zero coefficients at each QP. Outside a box, the quantiser is coarser by `qp_offset`."""
        padded_reference = None if reference is None else _pad_to_macroblocks(reference)
        residual = self._residual(_pad_to_macroblocks(luma), padded_reference)
        if box:
            inside = residual[box.slices].copy()
            residual *= 2 ** (-qp_offset / 6)
            residual[box.slices] = inside
        magnitudes = np.abs(_transformed_rows(cv2.transpose(_transformed_rows(residual))))
        histogram = cv2.calcHist([magnitudes], [0], None, [_BINS], [0, _BINS / _BINS_PER_LEVEL]).ravel()
        at_least = np.cumsum(histogram[::-1], dtype=np.float64)[::-1]
        dead_zone = _INTRA_DEAD_ZONE if reference is None else _INTER_DEAD_ZONE
        header_coefficients = _INTRA_HEADER_COEFFICIENTS if reference is None else _INTER_HEADER_COEFFICIENTS
        non_zero = at_least[np.ceil(_QUANTISER_STEPS * dead_zone * _BINS_PER_LEVEL).astype(int)]
        return np.asarray(non_zero + header_coefficients * luma.size / _MACROBLOCK_PX**2)

    def qp_for(self, counts: NDArray[np.float64], budget_bits: float, *, intra: bool) -> int:
        """The QP whose predicted size is nearest to the budget, and the lowest of equally near ones."""
        bits, count = self._bits_and_count[intra]
        return int(np.abs(max(bits / count, _MIN_BITS_PER_COEFFICIENT) * counts - budget_bits).argmin())

    def update(self, count: float, bits: int, *, intra: bool) -> None:
        old_bits, old_count = self._bits_and_count[intra]
        self._bits_and_count[intra] = _FORGETTING_FACTOR * old_bits + bits, _FORGETTING_FACTOR * old_count + count

    def _residual(self, luma: PixelArray, reference: PixelArray | None) -> NDArray[np.float32]:
        padded = cv2.copyMakeBorder(luma, 1, 0, 1, 0, cv2.BORDER_CONSTANT, value=[128])
        above, left = padded[:-1:_MACROBLOCK_PX, 1:], padded[1:, :-1:_MACROBLOCK_PX]
        # Vertical, horizontal and DC intra prediction.
        predictions = [_upsample(each, luma) for each in (above, left, _block_means(luma))]
        if reference is not None:
            flow = np.rint(_block_means(self._flow.calc(luma, reference, None)))  # type: ignore[call-overload]
            source_xy = _upsample(flow.astype(np.int16), luma)
            source_xy[..., 0] += np.arange(luma.shape[1], dtype=np.int16)
            source_xy[..., 1] += np.arange(luma.shape[0], dtype=np.int16)[:, None]
            compensated = cv2.remap(reference, source_xy, None, cv2.INTER_NEAREST, borderMode=cv2.BORDER_REPLICATE)  # type: ignore[call-overload]
            predictions = [reference, compensated, *predictions]
        errors = [_block_means(cv2.absdiff(luma, each).astype(np.float32)) for each in predictions]
        choice = _upsample(np.argmin(errors, axis=0).astype(np.uint8), luma)
        best = predictions[0].copy()
        for index, prediction in enumerate(predictions[1:], start=1):
            cv2.copyTo(prediction, (choice == index).view(np.uint8), best)
        return np.asarray(luma.astype(np.float32) - best)


def _transformed_rows(image: PixelArray) -> PixelArray:
    """H.264's transform of every four pixels. NumPy's matrix product would keep a thread spinning on each core."""
    return cv2.transform(image.reshape(len(image), -1, 4), _BASIS).reshape(image.shape)


def _pad_to_macroblocks(image: PixelArray) -> PixelArray:
    height_px, width_px = image.shape
    return cv2.copyMakeBorder(
        image, 0, -height_px % _MACROBLOCK_PX, 0, -width_px % _MACROBLOCK_PX, cv2.BORDER_REPLICATE
    )


def _block_means(image: NDArray[Any]) -> NDArray[Any]:
    return cv2.resize(image, None, fx=1 / _MACROBLOCK_PX, fy=1 / _MACROBLOCK_PX, interpolation=cv2.INTER_AREA)


def _upsample(small: NDArray[Any], like: PixelArray) -> NDArray[Any]:
    return small.repeat(like.shape[1] // small.shape[1], 1).repeat(like.shape[0] // small.shape[0], 0)
