"""The viewing conditions, the camera's exposure and the model, from which `skip` and `link` build their skippers."""

from dataclasses import dataclass

from critfps.model.plane import Model
from critfps.skipper.decisions import ExtendedSkipper, Mode


@dataclass(frozen=True, kw_only=True)
class ViewingConditions:
    """Each field is the skipper's argument of that name."""

    model: Model
    exposure_ms: float
    pixels_per_degree: float
    offset_hz: float = 0
    coverage: float | None = None
    min_gap_ms: float = 0
    max_gap_ms: float = 420
    assumed_speed_deg_s: float | None = None

    def skipper(self, mode: Mode, capture_hz: float, display_hz: float | None) -> ExtendedSkipper:
        return ExtendedSkipper(**vars(self), mode=mode, capture_hz=capture_hz, display_hz=display_hz)

    def critical_hz(self, speed_deg_s: float) -> float:
        return self.model.critical_rate_hz(
            speed_deg_s=speed_deg_s, exposure_ms=self.exposure_ms, coverage=self.coverage
        )
