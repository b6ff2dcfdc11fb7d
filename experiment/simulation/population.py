"""The people whom `simulate` and `plan` assume, and where each assumption comes from."""

import math
from dataclasses import dataclass, replace
from random import Random

import numpy as np

import critfps
from critfps.model.plane import plane_hz
from critfps.model.tasks import frame_time_gap_ms, step_below_hz
from experiment.simulation.observers import WRONG_KEY_RATE, Observer, along_speed
from experiment.study.scenes import typical_cd_m2
from experiment.study.settings import Study

# These two are inferred from the thesis's figures.
_BETWEEN_VIEWER_SD_HZ, _SPREAD_HZ = 4.0, 3.0
# The interaction is zero in the middle of the thesis's nine sets.
_MIDDLE_SPEED_DEG_S, _MIDDLE_EXPOSURE_S = 26.2, 0.015
# By speed in deg/s: the frame-time law, fitted to the choices of Denes, Jindal, Mikhailiuk and Mantiuk (2020).
_PUBLISHED_JNDS_MS = {15.0: 2.38, 30.0: 3.82, 45.0: 5.35}
_BETWEEN_VIEWER_JND_LOG_SD = 0.25  # their choices are pooled, so this is our assumption
_HZ_PER_DECADE = 10.0  # roughly what Chapiro, Atkins and Daly (2019) found for luminance


@dataclass(frozen=True, kw_only=True)
class Population:
    """What is None follows from the study."""

    study: Study
    model: critfps.Model | None = None
    """The plane about which people scatter. In a comparison they have the published JNDs by default."""
    spread_hz: float | None = None
    """In a comparison they have a gentle curve by default."""
    set_scatter_hz: float = 0.0
    interaction_hz_per_deg: float = 0.0
    """The coefficient of speed (deg/s) times exposure (s)."""
    condition_effect_hz: float | None = None
    """From the first condition to the last. By default, only their luminances matter."""

    def __post_init__(self) -> None:
        if not self.study.task.has_reference:
            object.__setattr__(self, "model", self.model or critfps.load_model("thesis"))
            object.__setattr__(self, "spread_hz", _SPREAD_HZ if self.spread_hz is None else self.spread_hz)

    def threshold_hz(self, speed_deg_s: float, exposure_ms: float, viewer_sds: float = 0) -> float:
        """For a viewer who lies so many SDs from the middle one."""
        blur_deg = (speed_deg_s - _MIDDLE_SPEED_DEG_S) * (exposure_ms / 1000 - _MIDDLE_EXPOSURE_S)
        interaction_hz, reference_hz = self.interaction_hz_per_deg * blur_deg, self.study.procedure.reference_hz
        if self.model is None:
            jnd_ms = np.interp(speed_deg_s, list(_PUBLISHED_JNDS_MS), list(_PUBLISHED_JNDS_MS.values()))
            jnd_ms *= math.exp(_BETWEEN_VIEWER_JND_LOG_SD * viewer_sds)
            return float(step_below_hz(reference_hz, jnd_ms)) + interaction_hz
        rate_hz = plane_hz(self.model, speed_deg_s, exposure_ms) + interaction_hz + viewer_sds * self._viewer_sd_hz
        if reference_hz and self.model.reference_hz and 0 < rate_hz < self.model.reference_hz:
            return float(step_below_hz(reference_hz, frame_time_gap_ms(rate_hz, self.model.reference_hz)))
        return rate_hz

    @property
    def _viewer_sd_hz(self) -> float:
        return (self.model and self.model.between_viewer_sd_hz) or _BETWEEN_VIEWER_SD_HZ

    @property
    def _hz_per_decade(self) -> float:
        return self.model.luminance.hz_per_decade if self.model and self.model.luminance else _HZ_PER_DECADE

    def condition_shifts_hz(self) -> dict[str, float]:
        """A given effect runs in even steps about the plane. That of luminance starts from the first condition."""
        names = self.study.condition_names
        if self.condition_effect_hz is None:
            shifts_hz = self._hz_per_decade * np.array(luminance_decades(self.study))
        else:
            shifts_hz = self.condition_effect_hz * (np.linspace(-0.5, 0.5, len(names)) * (len(names) > 1))
        return dict(zip(names, shifts_hz.tolist(), strict=True))

    def draw(self, participant: str, random: Random) -> Observer:
        viewer_sds, spread_hz = random.gauss(0, 1), self.spread_hz

        def under(shift_hz: float) -> Observer:
            scatter_hz = along_speed({used.cell: random.gauss(0, self.set_scatter_hz) for used in self.study.used_sets})
            return Observer(
                participant,
                lambda speed, ms: self.threshold_hz(speed, ms, viewer_sds) + scatter_hz(speed, ms) + shift_hz,
                None if spread_hz is None else lambda _speed, _exposure: spread_hz,
            )

        by_condition = {name: under(shift_hz) for name, shift_hz in self.condition_shifts_hz().items()}
        return replace(by_condition[self.study.condition_names[0]], by_condition=by_condition)

    def assumptions(self) -> list[str]:
        if self.model is None:
            speeds, jnds = (
                ", ".join(map("{:g}".format, each)) for each in zip(*_PUBLISHED_JNDS_MS.items(), strict=True)
            )
            said = [
                f"People's just-noticeable difference (JND) in frame time is {jnds} ms at {speeds} deg/s, as in the "
                "choices published by Denes, Jindal, Mikhailiuk and Mantiuk (2020).",
                "We assume that it stays level beyond those speeds, "
                f"that it differs by {_BETWEEN_VIEWER_JND_LOG_SD:.0%} between people (SD), and that the "
                "exposure does not change it.",
            ]
        else:
            origin = "the plane of Bachhuber (2019)" if self.model.source == "published" else "the model's plane"
            said = [
                f"Thresholds follow {origin}, from {self.model.source} data. "
                f"They differ by {self._viewer_sd_hz:.3g} Hz between people (SD)."
            ]
        if self.set_scatter_hz or self.interaction_hz_per_deg:
            said.append(
                f"A person's sets stray by {self.set_scatter_hz:g} Hz (SD), and the interaction of speed and exposure "
                f"is {self.interaction_hz_per_deg:g} Hz/deg."
            )
        curve = "Choices rise gently from 50% at the reference, as those of Denes and others (2020) do"
        curve = curve if self.spread_hz is None else f"Answers have a spread of {self.spread_hz:g} Hz (SD)"
        said.append(f"{curve}, and {WRONG_KEY_RATE:.0%} of the key presses are wrong.")
        if self.condition_effect_hz is None and any(luminance_decades(self.study)):
            origin = (
                "the model says" if self.model and self.model.luminance else "Chapiro, Atkins and Daly (2019) suggest"
            )
            said.append(f"A tenfold luminance adds {self._hz_per_decade:.3g} Hz, as {origin}.")
        elif len(self.study.conditions) > 1:
            said.append(f"The last condition adds {self.condition_effect_hz or 0:g} Hz to the first.")
        return said


def luminance_decades(study: Study) -> list[float]:
    """Each condition's luminance against the first one's. All are 0 unless all are known."""
    known_cd_m2 = [cd_m2 for name in study.condition_names if (cd_m2 := typical_cd_m2(study, name))]
    if len(known_cd_m2) < len(study.condition_names):
        return [0.0] * len(study.condition_names)
    return [math.log10(cd_m2 / known_cd_m2[0]) for cd_m2 in known_cd_m2]
