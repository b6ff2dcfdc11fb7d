"""What gives way when the video may not use all the bits it wants: its quality, its frame rate, or both in turn."""

import math

from critfps.link.packets import CapturedFrame
from critfps.model.rounding import is_due, quantized_rate_hz

_LONGEST_FRAME_S = 0.04  # a frame after a long pause must not take as long to send
_REPAYMENT_S = 0.1
_SMALLEST_SHARE = 0.25


class QualityGivesWay:
    """Every frame is sent, with the bits of the time since the last one.

    A frame's bits are a debt, which time pays off. Where even the worst quality leaves a large debt, frames wait.
    """

    def __init__(self, capture_hz: float) -> None:
        self._capture_hz = capture_hz
        self._bit_s = math.inf
        self._debt_s = 0.0
        self._seen_s = self._sent_s = -1 / capture_hz

    def see(self, shot: CapturedFrame, bit_s: float) -> None:
        """Take note of each of the camera's frames, and of the rate that holds for it."""
        if bit_s > self._bit_s:
            self._debt_s *= self._bit_s / bit_s
        self._debt_s = max(self._debt_s - (shot.time_s - self._seen_s), -1 / self._capture_hz)
        self._seen_s, self._bit_s = shot.time_s, bit_s

    def allows(self, shot: CapturedFrame) -> bool:
        return self._debt_s < _REPAYMENT_S

    def insists(self, shot: CapturedFrame) -> bool:
        """Whether the frame must not be left out to halve the frame rate."""
        return False

    def budget_bits(self, shot: CapturedFrame, *, is_refresh: bool) -> float:
        span_s = max(self._span_s(shot), _LONGEST_FRAME_S if is_refresh else 0)
        return self._bit_s * span_s * min(1, max(_SMALLEST_SHARE, 1 - self._debt_s / _REPAYMENT_S))

    def spend(self, shot: CapturedFrame, bits: int) -> None:
        self._debt_s += bits / self._bit_s
        self._sent_s = shot.time_s

    def _span_s(self, shot: CapturedFrame) -> float:
        return min(shot.time_s - self._sent_s, max(_LONGEST_FRAME_S, 1 / self._capture_hz))


class FrameRateGivesWay(QualityGivesWay):
    """The quantiser is fixed, and the next frame waits until the last one is paid for."""

    def allows(self, shot: CapturedFrame) -> bool:
        return self._debt_s <= 0

    def _span_s(self, shot: CapturedFrame) -> float:
        return math.inf


class CriticalRateFirst(QualityGivesWay):
    """Frames are given up down to the critical rate, and only then quality.

    A frame may use the bits of one period of the critical rate. One that needs fewer is paid for sooner, and the next
    one follows sooner.
    """

    def allows(self, shot: CapturedFrame) -> bool:
        return self._debt_s <= 0 or (self.insists(shot) and super().allows(shot))

    def insists(self, shot: CapturedFrame) -> bool:
        elapsed_s = shot.time_s - self._sent_s
        return is_due(elapsed_s=elapsed_s, step_s=0, rate_hz=shot.smooth_hz, capture_hz=self._capture_hz)

    def _span_s(self, shot: CapturedFrame) -> float:
        return 1 / quantized_rate_hz(shot.smooth_hz, capture_hz=self._capture_hz)
