"""The frame rates that simulated observers notice, from published studies or from the user's model."""

import math
from dataclasses import dataclass

import numpy as np

import critfps
from critfps.model.plane import plane_hz
from critfps.model.tasks import USUAL_LOSS_SHARE, frame_time_gap_ms, step_below_hz

FLAWLESS_HZ = 120.0
"""A simulated rater's threshold is the rate that loses the usual share of the scale against this one."""
# These two are inferred from the thesis's figures.
_BETWEEN_VIEWER_SD_HZ = 4.0
_SPREAD_HZ = 3.0
# By speed in deg/s: the frame-time law, fitted to the choices of Denes, Jindal, Mikhailiuk and Mantiuk (2020).
_PUBLISHED_JNDS_MS = {15.0: 2.38, 30.0: 3.82, 45.0: 5.35}
_BETWEEN_VIEWER_JND_LOG_SD = 0.25  # their choices are pooled, so this is our assumption


@dataclass(frozen=True)
class PlaneViewers:
    """Thresholds that scatter about a model's plane."""

    model: critfps.Model
    reference_hz: float | None
    """The study's. A model that has another reference is restated against this one."""
    are_raters: bool = False
    """A model of ratings is then restated as the usual loss against `FLAWLESS_HZ`."""

    @property
    def spread(self) -> float | None:
        return None if self.reference_hz else _SPREAD_HZ

    def threshold(self, speed_deg_s: float, exposure_ms: float, viewer_sds: float, shift: float) -> float:
        rate_hz = plane_hz(self.model, speed_deg_s, exposure_ms) + shift + viewer_sds * self._viewer_sd_hz
        if self.are_raters and rate_hz > 0 and (loss := self.model.rating_loss) and (scale := self.model.rating_scale):
            gap_ms = max(frame_time_gap_ms(rate_hz, self.model.reference_hz), 0)
            return float(step_below_hz(FLAWLESS_HZ, gap_ms * USUAL_LOSS_SHARE * (scale[1] - scale[0]) / loss))
        if self.reference_hz and self.model.reference_hz and 0 < rate_hz < self.model.reference_hz:
            return float(step_below_hz(self.reference_hz, frame_time_gap_ms(rate_hz, self.model.reference_hz)))
        return rate_hz

    def assumptions(self) -> list[str]:
        origin = "the plane of Bachhuber (2019)" if self.model.source == "published" else "the model's plane"
        said = [
            f"Thresholds follow {origin}, from {self.model.source} data. "
            f"They differ by {self._viewer_sd_hz:.3g} Hz between people (SD)."
        ]
        if self.are_raters and (loss := self.model.rating_loss):
            said.append(
                f"The model's rates lose {loss:g} points against {self.model.reference_hz:g} Hz. They are converted to "
                "the thresholds below, so that a millisecond costs the same share of the scale."
            )
        if covariance := self.model.between_viewer_covariance:
            said.append(
                f"As in that model, people's slopes differ by {covariance[2][2] ** 0.5:.3g} Hz per deg/s of speed, and "
                f"by {covariance[1][1] ** 0.5:.3g} Hz per second of exposure (SD)."
            )
        return said

    @property
    def _viewer_sd_hz(self) -> float:
        return self.model.between_viewer_sd_hz or _BETWEEN_VIEWER_SD_HZ


@dataclass(frozen=True)
class JndViewers:
    """Thresholds that lie one published just-noticeable difference below the reference."""

    reference_hz: float
    spread: None = None

    def threshold(self, speed_deg_s: float, exposure_ms: float, viewer_sds: float, shift: float) -> float:
        jnd_ms = np.interp(speed_deg_s, list(_PUBLISHED_JNDS_MS), list(_PUBLISHED_JNDS_MS.values()))
        jnd_ms *= math.exp(_BETWEEN_VIEWER_JND_LOG_SD * viewer_sds)
        return float(step_below_hz(self.reference_hz, jnd_ms)) + shift

    def assumptions(self) -> list[str]:
        speeds, jnds = (", ".join(map("{:g}".format, each)) for each in zip(*_PUBLISHED_JNDS_MS.items(), strict=True))
        return [
            f"People's just-noticeable difference (JND) in frame time is {jnds} ms at {speeds} deg/s, as in the "
            "choices published by Denes, Jindal, Mikhailiuk and Mantiuk (2020).",
            "We assume that it stays level beyond those speeds, "
            f"that it differs by {_BETWEEN_VIEWER_JND_LOG_SD:.0%} between people (SD), and that the "
            "exposure does not change it.",
        ]
