"""ρ-domain rate control for whole frames: a frame's bits are proportional to its non-zero coefficients.

x264 does not show its residual, so a like one is made here. Each macroblock is predicted from the last decoded
picture, as it is or moved by its optical flow, or else from its neighbours.
"""

from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from critfps.link.pictures.codec import WORST_QP, Box, PixelArray

_BLOCK_PX = 16
_STEPS = 0.625 * 2 ** (np.arange(WORST_QP + 1) / 6)  # H.264's quantiser step for each QP
_CORE = np.array([[1, 1, 1, 1], [2, 1, -1, -2], [1, -1, -1, 1], [1, -2, 2, -1]])
_BASIS = (_CORE / np.linalg.norm(_CORE, axis=1, keepdims=True)).astype(np.float32)
_INTER_ZERO_STEPS, _INTRA_ZERO_STEPS = 53 / 64, 43 / 64  # x264 rounds a smaller coefficient to zero
_BINS_A_LEVEL, _BINS = 8, 8192
_INTER_HEADER_COEFFICIENTS, _INTRA_HEADER_COEFFICIENTS = 0.2, 1.0  # what a macroblock costs without any
_KEPT_SHARE = 0.6
_USUAL_BITS, _FEWEST_BITS = 7.0, 3.0


class RhoModel:
    """Call `counts`, choose a quantiser with `qp_for`, code the frame, and tell `learn` what it cost."""

    def __init__(self) -> None:
        self._flow = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_ULTRAFAST)
        self._bits_and_count = dict.fromkeys((False, True), (_USUAL_BITS, 1.0))

    def counts(
        self, luma: PixelArray, reference: PixelArray | None, box: Box | None = None, qp_offset: int = 0
    ) -> NDArray[np.float64]:
        """The number of non-zero coefficients at each QP. Outside a box, the quantiser is coarser by `qp_offset`."""
        residual = self._residual(_whole_blocks(luma), None if reference is None else _whole_blocks(reference))
        if box:
            inside = residual[box.slices].copy()
            residual *= 2 ** (-qp_offset / 6)
            residual[box.slices] = inside
        sizes = np.abs(_transformed_rows(cv2.transpose(_transformed_rows(residual))))
        histogram = cv2.calcHist([sizes], [0], None, [_BINS], [0, _BINS / _BINS_A_LEVEL]).ravel()
        at_least = np.cumsum(histogram[::-1], dtype=np.float64)[::-1]
        zero_steps = _INTRA_ZERO_STEPS if reference is None else _INTER_ZERO_STEPS
        headers = _INTRA_HEADER_COEFFICIENTS if reference is None else _INTER_HEADER_COEFFICIENTS
        non_zero = at_least[np.ceil(_STEPS * zero_steps * _BINS_A_LEVEL).astype(int)]
        return np.asarray(non_zero + headers * luma.size / _BLOCK_PX**2)

    def qp_for(self, counts: NDArray[np.float64], budget_bits: float, *, intra: bool) -> int:
        """The quantiser that comes nearest to the budget, and the finest of equally near ones."""
        bits, count = self._bits_and_count[intra]
        # x264 codes nothing at all for faint noise. That must not make a real change look cheap.
        return int(np.abs(max(bits / count, _FEWEST_BITS) * counts - budget_bits).argmin())

    def learn(self, count: float, bits: int, *, intra: bool) -> None:
        old_bits, old_count = self._bits_and_count[intra]
        self._bits_and_count[intra] = _KEPT_SHARE * old_bits + bits, _KEPT_SHARE * old_count + count

    def _residual(self, luma: PixelArray, reference: PixelArray | None) -> NDArray[np.float32]:
        edged = cv2.copyMakeBorder(luma, 1, 0, 1, 0, cv2.BORDER_CONSTANT, value=[128])
        above, left = edged[:-1:_BLOCK_PX, 1:], edged[1:, :-1:_BLOCK_PX]
        predictions = [_spread(each, luma) for each in (above, left, _block_means(luma))]
        if reference is not None:
            flow = np.rint(_block_means(self._flow.calc(luma, reference, None)))  # type: ignore[call-overload]
            places = _spread(flow.astype(np.int16), luma)
            places[..., 0] += np.arange(luma.shape[1], dtype=np.int16)
            places[..., 1] += np.arange(luma.shape[0], dtype=np.int16)[:, None]
            moved = cv2.remap(reference, places, None, cv2.INTER_NEAREST, borderMode=cv2.BORDER_REPLICATE)  # type: ignore[call-overload]
            predictions = [reference, moved, *predictions]
        errors = [_block_means(cv2.absdiff(luma, each).astype(np.float32)) for each in predictions]
        choice = _spread(np.argmin(errors, axis=0).astype(np.uint8), luma)
        best = predictions[0].copy()
        for index, prediction in enumerate(predictions[1:], start=1):
            cv2.copyTo(prediction, (choice == index).view(np.uint8), best)
        return np.asarray(luma.astype(np.float32) - best)


def _transformed_rows(image: PixelArray) -> PixelArray:
    """H.264's transform of every four pixels. NumPy's matrix product would keep a thread spinning on each core."""
    return cv2.transform(image.reshape(len(image), -1, 4), _BASIS).reshape(image.shape)


def _whole_blocks(image: PixelArray) -> PixelArray:
    height_px, width_px = image.shape
    return cv2.copyMakeBorder(image, 0, -height_px % _BLOCK_PX, 0, -width_px % _BLOCK_PX, cv2.BORDER_REPLICATE)


def _block_means(image: NDArray[Any]) -> NDArray[Any]:
    return cv2.resize(image, None, fx=1 / _BLOCK_PX, fy=1 / _BLOCK_PX, interpolation=cv2.INTER_AREA)


def _spread(small: NDArray[Any], like: PixelArray) -> NDArray[Any]:
    return small.repeat(like.shape[1] // small.shape[1], 1).repeat(like.shape[0] // small.shape[0], 0)
