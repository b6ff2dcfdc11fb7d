"""Encode a captured frame within its bit budget, with a region of interest if there is one."""

import math

import cv2

from critfps.link.packets import CapturedFrame
from critfps.link.pictures.codec import MAX_QP, H264Decoder, H264Encoder, PixelArray, luma
from critfps.link.pictures.region import paste
from critfps.link.pictures.rho_domain import RhoDomainModel
from critfps.link.pictures.scene import EventScene
from critfps.link.scenario import RegionConfig

_VISIBLE_LEVELS = 30  # a background that differs by more than this anywhere needs a refresh


class FrameCoder:
    """`min_qp` gives the best quality that is used. With `has_rate_control`, a frame may get a higher QP."""

    def __init__(self, scene: EventScene, *, min_qp: int, has_rate_control: bool, region: RegionConfig | None) -> None:
        self._scene, self._min_qp, self._region = scene, min_qp, region
        self._encoder = H264Encoder(scene.footage.width_px, scene.footage.height_px)
        self._model = RhoDomainModel()
        self._reference_decoder = H264Decoder() if has_rate_control else None  # the model predicts from its picture
        self._reference: PixelArray | None = None
        self._composite: PixelArray | None = None
        self._background_due_s = 0.0
        self._is_background_stale = False

    def encode(self, captured: CapturedFrame, *, budget_bits: float, intra: bool) -> bytes:
        """Encode at the best quality that the budget allows. An infinite budget gives `min_qp`."""
        picture = self._picture_to_encode(captured)
        box = self._scene.footage.box(captured.frame_index) if self._region else None
        qp_offset = self._region.background_qp_offset if self._region else 0
        qp, counts = self._min_qp, None
        if math.isfinite(budget_bits):
            counts = self._model.non_zero_counts(luma(picture), None if intra else self._reference, box, qp_offset)
            qp = max(qp, self._model.qp_for(counts, budget_bits, intra=intra))
        data = self._encoder.encode(picture, qp=qp, intra=intra, box=box, background_qp=min(qp + qp_offset, MAX_QP))
        if counts is not None:
            self._model.update(counts[qp], 8 * len(data), intra=intra)
        if self._reference_decoder:
            self._reference = self._reference_decoder.decode(data)
        return data

    def is_background_due(self, captured: CapturedFrame) -> bool:
        """Whether a change in the background was held back, and is now due."""
        return self._is_background_stale and captured.time_s >= self._background_due_s

    def _picture_to_encode(self, captured: CapturedFrame) -> PixelArray:
        """Between refreshes the encoder is shown the old background, which costs it almost nothing."""
        picture, box = self._scene.picture(captured.frame_index), self._scene.footage.box(captured.frame_index)
        if not self._region or not box:
            return picture
        if self._composite is None or captured.time_s >= self._background_due_s:
            self._composite = picture
            self._background_due_s = captured.time_s + 1 / self._region.background_hz - 1e-6
        else:
            paste(picture, self._composite, box)
        self._is_background_stale = cv2.norm(picture, self._composite, cv2.NORM_INF) > _VISIBLE_LEVELS
        return self._composite
