"""Degradation preferences: whether quality or frame rate is reduced to meet the target bit rate."""

import math
from abc import ABC, abstractmethod

from critfps.link.packets import CapturedFrame
from critfps.model.rounding import is_due, quantized_rate_hz

_MAX_BUDGET_S = 0.04  # a frame after a long pause gets only this time's bits, or it would take as long to send
_BUCKET_S = 0.1  # the backlog at which frames are dropped
_MIN_BUDGET_SHARE = 0.25  # a backlog reduces a frame's budget to no less than this


class DegradationPreference(ABC):
    """Decides which frames are encoded, and their bit budgets.

    It is a leaky bucket: each frame adds its transmission time at the target rate to a backlog, which capture time
    drains. A backlog reduces the budgets, and a full bucket drops frames.
    """

    def __init__(self, capture_hz: float) -> None:
        self._capture_hz = capture_hz
        self._target_bit_s = math.inf
        self._backlog_s = 0.0
        self._last_captured_s = self._last_sent_s = -1 / capture_hz

    def drain(self, captured: CapturedFrame, target_bit_s: float) -> None:
        """Call it for every captured frame, with the target rate at that time."""
        if target_bit_s > self._target_bit_s:
            self._backlog_s *= self._target_bit_s / target_bit_s
        self._backlog_s = max(self._backlog_s - (captured.time_s - self._last_captured_s), -1 / self._capture_hz)
        self._last_captured_s, self._target_bit_s = captured.time_s, target_bit_s

    def fill(self, captured: CapturedFrame, bits: int) -> None:
        """Call it for every encoded frame."""
        self._backlog_s += bits / self._target_bit_s
        self._last_sent_s = captured.time_s

    def allows(self, captured: CapturedFrame) -> bool:
        """Whether the frame may be encoded."""
        return self._backlog_s < _BUCKET_S

    def requires(self, captured: CapturedFrame) -> bool:
        """Whether the frame is exempt when congestion halves the frame rate."""
        return False

    def budget_bits(self, captured: CapturedFrame, *, is_refresh: bool) -> float:
        """With headers. A refresh, which is an intra frame among inter frames, gets at least `_MAX_BUDGET_S`."""
        budget_s = max(self._budget_s(captured), _MAX_BUDGET_S if is_refresh else 0)
        return self._target_bit_s * budget_s * min(1, max(_MIN_BUDGET_SHARE, 1 - self._backlog_s / _BUCKET_S))

    @abstractmethod
    def _budget_s(self, captured: CapturedFrame) -> float:
        """The frame's budget, as a time at the target rate."""


class MaintainFrameRate(DegradationPreference):
    """Quality degrades: every frame is sent, with the bits of the time since the last one."""

    def _budget_s(self, captured: CapturedFrame) -> float:
        return min(captured.time_s - self._last_sent_s, max(_MAX_BUDGET_S, 1 / self._capture_hz))


class MaintainQuality(DegradationPreference):
    """The frame rate degrades: the QP is constant, and frames are dropped until the bucket is empty."""

    def allows(self, captured: CapturedFrame) -> bool:
        return self._backlog_s <= 0

    def _budget_s(self, captured: CapturedFrame) -> float:
        return math.inf


class MaintainCriticalRate(DegradationPreference):
    """The frame rate degrades down to the critical rate, and only then the quality.

    A frame may use the bits of one period of the critical rate. If it needs fewer, the next frame follows sooner.
    """

    def allows(self, captured: CapturedFrame) -> bool:
        return self._backlog_s <= 0 or (self.requires(captured) and super().allows(captured))

    def requires(self, captured: CapturedFrame) -> bool:
        elapsed_s = captured.time_s - self._last_sent_s
        return is_due(elapsed_s=elapsed_s, step_s=0, rate_hz=captured.quantized_hz, capture_hz=self._capture_hz)

    def _budget_s(self, captured: CapturedFrame) -> float:
        return 1 / quantized_rate_hz(captured.quantized_hz, capture_hz=self._capture_hz)
