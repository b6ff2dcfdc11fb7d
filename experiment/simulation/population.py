"""The people whom `simulate` and `plan` assume, and where each assumption comes from."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from random import Random

import numpy as np

import critfps
from critfps.model.plane import COEFFICIENTS
from experiment.sets import exposure_at_ms
from experiment.simulation import raters
from experiment.simulation.awkward import Quirks, awkward_assumption
from experiment.simulation.observers import WRONG_KEY_RATE, Observer, along_speed
from experiment.study.scenes import typical_cd_m2
from experiment.study.settings import Study
from experiment.variables import variable_of
from experiment.variables.variable import AssumedViewers

# The interaction is zero in the middle of the thesis's nine sets.
_MIDDLE_SPEED_DEG_S = 26.2
_MIDDLE_EXPOSURE_S = 0.015
_HZ_PER_DECADE = 10.0  # roughly what Chapiro, Atkins and Daly (2019) found for luminance
_FIXED_POINT_STEPS = 12  # on the thesis's plane, each leaves under a tenth of the error
_LOWEST_RATE_HZ = 1.0


@dataclass(frozen=True, kw_only=True)
class Population:
    """The variable's assumed viewers, with the effects that `plan` adds. Sizes are in the variable's unit."""

    study: Study
    model: critfps.Model | None = None
    """The plane about which people scatter, in place of the published figures."""
    spread: float | None = None
    """In place of the assumed viewers' own."""
    set_scatter: float = 0.0
    interaction_per_deg: float = 0.0
    """The coefficient of speed (deg/s) times exposure (s)."""
    condition_effect: float | None = None
    """From the first condition to the last. By default, only their luminances matter."""
    is_awkward: bool = False

    @cached_property
    def _viewers(self) -> AssumedViewers:
        return variable_of(self.study).assumed_viewers(self.study, self.model)

    @property
    def _spread(self) -> float | None:
        return self._viewers.spread if self.spread is None else self.spread

    def threshold(self, speed_deg_s: float, exposure_ms: float, shutter_deg: float = 0) -> float:
        """The middle viewer's."""
        return self._at_own_exposure(partial(self._threshold_at, speed_deg_s), exposure_ms, shutter_deg)

    def _at_own_exposure(self, threshold_at: Callable[[float], float], exposure_ms: float, shutter_deg: float) -> float:
        """With a shutter angle, the exposure follows the rate. So the threshold is the level that gives itself back."""
        level, variable = threshold_at(exposure_ms), variable_of(self.study)
        for _ in range(_FIXED_POINT_STEPS if shutter_deg else 0):
            rate_hz = max(variable.frame_plan(self.study, level, "").rate_hz, _LOWEST_RATE_HZ)
            level = threshold_at(exposure_at_ms(rate_hz, exposure_ms, shutter_deg))
        return level

    def _threshold_at(self, speed_deg_s: float, exposure_ms: float, viewer_sds: float = 0, shift: float = 0) -> float:
        """For a viewer who lies so many SDs from the middle one, with `shift` added."""
        blur_deg = (speed_deg_s - _MIDDLE_SPEED_DEG_S) * (exposure_ms / 1000 - _MIDDLE_EXPOSURE_S)
        return self._viewers.threshold(
            speed_deg_s, exposure_ms, viewer_sds, shift + self.interaction_per_deg * blur_deg
        )

    @property
    def _per_decade(self) -> float | None:
        """What a tenfold luminance adds. Nothing is known of that for other variables than the frame rate."""
        if not self.study.procedure.moves_rate:
            return None
        return self.model.luminance.hz_per_decade if self.model and self.model.luminance else _HZ_PER_DECADE

    def condition_shifts(self) -> dict[str, float]:
        """A given effect runs in even steps about the plane. That of luminance starts from the first condition.

        A model with a term for luminance is first moved from its own reference to that condition.
        """
        names = self.study.condition_names
        if self.condition_effect is None:
            shifts = (self._per_decade or 0) * np.array(luminance_decades(self.study))
        else:
            shifts = self.condition_effect * (np.linspace(-0.5, 0.5, len(names)) * (len(names) > 1))
        if self.model and (term := self.model.luminance) and (first_cd_m2 := typical_cd_m2(self.study, names[0])):
            shifts += term.hz_per_decade * math.log10(first_cd_m2 / term.reference)
        return dict(zip(names, shifts.tolist(), strict=True))

    def draw(self, participant: str, random: Random, session: int = 1) -> Observer:
        """The same state of `random` gives the same person in every session."""
        viewer_sds, shifts = random.gauss(0, 1), self.condition_shifts()
        scatters = {
            name: along_speed({used.cell: random.gauss(0, self.set_scatter) for used in self.study.used_sets})
            for name in shifts
        }
        # These come last, so that they change no other draw of the same seed.
        own_plane = self._draw_own_plane(random)
        quirks = Quirks.draw(random, session) if self.is_awkward else Quirks()
        spread = None if self._spread is None else self._spread * quirks.spread_factor

        def threshold_at(name: str, departure: float, speed_deg_s: float, exposure_ms: float) -> float:
            sds = (0 if any(own_plane) else viewer_sds) + quirks.shift_in_sds(speed_deg_s, exposure_ms)
            own = own_plane[0] + own_plane[1] * exposure_ms / 1000 + own_plane[2] * speed_deg_s
            return self._threshold_at(speed_deg_s, exposure_ms, sds, own) + departure + shifts[name]

        @cache
        def threshold(name: str, speed_deg_s: float, exposure_ms: float, shutter_deg: float = 0) -> float:
            departure = scatters[name](speed_deg_s, exposure_ms, shutter_deg)
            return self._at_own_exposure(partial(threshold_at, name, departure, speed_deg_s), exposure_ms, shutter_deg)

        by_condition = {
            name: Observer(participant, partial(threshold, name), None if spread is None else lambda *_: spread)
            for name in shifts
        }
        return replace(by_condition[self.study.condition_names[0]], by_condition=by_condition, habits=quirks.habits)

    def _draw_own_plane(self, random: Random) -> list[float]:
        """What a person adds to each of the model's coefficients. All are 0 unless the model says how people differ."""
        if not (self.model and self.model.between_viewer_covariance):
            return [0.0] * len(COEFFICIENTS)
        generator = np.random.default_rng(random.getrandbits(64))
        covariance = self.model.between_viewer_covariance
        return list(generator.multivariate_normal([0] * len(COEFFICIENTS), covariance, check_valid="ignore").tolist())

    def assumptions(self) -> list[str]:
        said, unit = self._viewers.assumptions(), variable_of(self.study).unit
        if self.study.shows_clips and self.study.procedure.moves_rate:
            said.append("These observers do not look at the clips. Each counts as a bar of its speed and exposure.")
        if self.set_scatter or self.interaction_per_deg:
            said.append(
                f"A person's sets stray by {self.set_scatter:g} {unit} (SD), and the interaction of speed and exposure "
                f"is {self.interaction_per_deg:g} {unit}/deg."
            )
        curve = "Choices rise gently from 50% at the reference, as those of Denes and others (2020) do"
        if not self.study.procedure.moves_rate:
            curve = "Choices are assumed to rise gently from 50% at the reference"
        curve = curve if self._spread is None else f"Answers have a spread of {self._spread:g} {unit} (SD)"
        if self.study.response.is_rating:
            said += [raters.ASSUMPTION, f"{WRONG_KEY_RATE:.0%} of the key presses are random."]
        else:
            said.append(f"{curve}, and {WRONG_KEY_RATE:.0%} of the key presses are wrong.")
        if self.condition_effect is None and self._per_decade is not None and any(luminance_decades(self.study)):
            origin = (
                "the model says" if self.model and self.model.luminance else "Chapiro, Atkins and Daly (2019) suggest"
            )
            said.append(f"A tenfold luminance adds {self._per_decade:.3g} {unit}, as {origin}.")
        elif len(self.study.conditions) > 1:
            said.append(f"The last condition adds {self.condition_effect or 0:g} {unit} to the first.")
        return said + [awkward_assumption(is_rating=self.study.response.is_rating)] * self.is_awkward


def luminance_decades(study: Study) -> list[float]:
    """Each condition's luminance against the first one's. All are 0 unless all are known."""
    known_cd_m2 = [cd_m2 for name in study.condition_names if (cd_m2 := typical_cd_m2(study, name))]
    if len(known_cd_m2) < len(study.condition_names):
        return [0.0] * len(study.condition_names)
    return [math.log10(cd_m2 / known_cd_m2[0]) for cd_m2 in known_cd_m2]
