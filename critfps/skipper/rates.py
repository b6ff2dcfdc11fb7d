"""The frame rate that a speed needs: the model's critical rate, shifted and rounded up for one stream."""

from functools import partial
from typing import NamedTuple

from critfps.common.errors import InputError
from critfps.model.plane import Model, coverage_sds, plane_hz
from critfps.model.rounding import quantized_rate_hz

_LOWEST_RATE_HZ = 1.0  # so that no offset stops the frames altogether


class RequiredRate(NamedTuple):
    """The speed and the critical rate are None while the motion is unknown."""

    speed_deg_s: float | None
    critical_hz: float | None
    quantized_hz: float


class RateLookup:
    """The one place that asks the model. Rates are rounded up to `base_hz` / n."""

    def __init__(
        self,
        model: Model,
        *,
        base_hz: float,
        exposure_ms: float,
        coverage: float | None,
        offset_hz: float,
        assumed_speed_deg_s: float | None,
    ) -> None:
        self._model, self._base_hz = model, base_hz
        self._exposure_ms, self._coverage, self._offset_hz = exposure_ms, coverage, offset_hz
        self._bare_hz = partial(plane_hz, model, exposure_ms=exposure_ms, viewer_sds=coverage_sds(model, coverage))
        unknown_hz = base_hz if assumed_speed_deg_s is None else self._critical_hz(assumed_speed_deg_s)
        self._unknown = self._latest = RequiredRate(None, None, quantized_rate_hz(unknown_hz, capture_hz=base_hz))
        # An exposure or coverage that the model cannot serve must fail now, not in mid-stream.
        if self._critical_hz(model.measured_range.speed_deg_s[0]) <= _LOWEST_RATE_HZ:
            raise InputError(f"offset_hz ({offset_hz:g}) leaves a critical rate of 1 Hz or less. Raise it.")

    def at(self, speed_deg_s: float | None) -> RequiredRate:
        """Unknown motion gets the assumed speed's rate, or else the full rate."""
        if speed_deg_s is None:
            return self._unknown
        if speed_deg_s == self._latest.speed_deg_s:  # a speed lasts for many frames, and the model is slow
            return RequiredRate(speed_deg_s, self._latest.critical_hz, self._latest.quantized_hz)
        critical_hz = self._critical_hz(speed_deg_s)
        self._latest = RequiredRate(speed_deg_s, critical_hz, quantized_rate_hz(critical_hz, capture_hz=self._base_hz))
        return self._latest

    def _critical_hz(self, speed_deg_s: float) -> float:
        slowest_deg_s = self._model.measured_range.speed_deg_s[0]
        if min(self._bare_hz(0), plane_hz(self._model, 0, self._exposure_ms)) <= 0:  # a steep fit, when motion stops
            speed_deg_s = max(speed_deg_s, slowest_deg_s)
        # Only the fastest motion in view is known. Where the rate falls with speed, slower motion needs more frames.
        if slowest_deg_s < speed_deg_s and self._bare_hz(slowest_deg_s) > self._bare_hz(speed_deg_s):
            speed_deg_s = slowest_deg_s
        rate_hz = self._offset_hz + self._model.critical_rate_hz(
            speed_deg_s=speed_deg_s, exposure_ms=self._exposure_ms, coverage=self._coverage
        )
        return max(rate_hz, _LOWEST_RATE_HZ)
