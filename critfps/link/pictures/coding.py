"""From a shot to its bytes: the region's picture, the quantiser that meets the budget, and x264."""

import math

import cv2

from critfps.link.packets import CapturedFrame
from critfps.link.pictures.codec import WORST_QP, H264Decoder, H264Encoder, PixelArray, luma
from critfps.link.pictures.region import paste
from critfps.link.pictures.rho_domain import RhoModel
from critfps.link.pictures.scene import EventScene
from critfps.link.scenario import RegionConfig

_VISIBLE_LEVELS = 30


class PictureCoder:
    """`best_qp` is the finest quantiser that is used. With `has_budgets`, a frame may get a coarser one."""

    def __init__(self, scene: EventScene, *, best_qp: int, has_budgets: bool, region: RegionConfig | None) -> None:
        self._scene, self._best_qp, self._region = scene, best_qp, region
        self._encoder = H264Encoder(scene.footage.width_px, scene.footage.height_px)
        self._model, self._own_decoder = RhoModel(), H264Decoder() if has_budgets else None
        self._reference: PixelArray | None = None
        self._held: PixelArray | None = None
        self._background_due_s = 0.0
        self._is_background_stale = False

    def code(self, shot: CapturedFrame, *, budget_bits: float, intra: bool) -> bytes:
        """Code at the best quality that the budget allows. It is infinite where the quantiser is fixed."""
        picture = self._picture(shot)
        box = self._scene.footage.box(shot.tick) if self._region else None
        offset = self._region.background_qp_offset if self._region else 0
        qp, counts = self._best_qp, None
        if math.isfinite(budget_bits):
            counts = self._model.counts(luma(picture), None if intra else self._reference, box, offset)
            qp = max(qp, self._model.qp_for(counts, budget_bits, intra=intra))
        data = self._encoder.encode(picture, qp=qp, intra=intra, box=box, background_qp=min(qp + offset, WORST_QP))
        if counts is not None:
            self._model.learn(counts[qp], 8 * len(data), intra=intra)
        if self._own_decoder:
            self._reference = self._own_decoder.decode(data)
        return data

    def owes_picture(self, shot: CapturedFrame) -> bool:
        """Whether a part of an earlier frame was held back, and is due now."""
        return self._is_background_stale and shot.time_s >= self._background_due_s

    def _picture(self, shot: CapturedFrame) -> PixelArray:
        """Between refreshes the encoder is shown the old background, which costs it almost nothing."""
        picture, box = self._scene.picture(shot.tick), self._scene.footage.box(shot.tick)
        if not self._region or not box:
            return picture
        if self._held is None or shot.time_s >= self._background_due_s:
            self._held = picture
            self._background_due_s = shot.time_s + 1 / self._region.background_hz - 1e-6
        else:
            paste(picture, self._held, box)
        self._is_background_stale = cv2.norm(picture, self._held, cv2.NORM_INF) > _VISIBLE_LEVELS
        return self._held
