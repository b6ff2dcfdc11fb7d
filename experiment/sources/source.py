"""All that the rest of the code may ask about a pattern."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from experiment.sources.settings import Stimulus
from stimuli.geometry import Screen
from stimuli.luminance import Floats, Transfer
from stimuli.marks import PursuitTarget
from stimuli.motion import Motion, Pattern

MOVING = "{} move across the screen"
STILL_CYCLES = 0.1  # a smaller step from frame to frame looks like a slow and smooth drift


@dataclass(frozen=True)
class Source(ABC):
    """One condition's pattern on one screen. The defaults suit a pattern of two grey levels that fills the screen."""

    stimulus: Stimulus
    screen: Screen
    transfer: Transfer
    file_bytes: bytes | None = None
    """Of the file that `stimulus.image` names. `plan` does not read it, and a record does not hold it."""
    file_sha256: str = ""

    own_keys: ClassVar[tuple[str, ...]] = ()
    """Its numeric keys in [stimulus]. They enter `description`, and the visibility check tries lowering each."""
    has_levels: ClassVar[bool] = True
    """Whether it is drawn with `bar_level` and `background_level`."""
    shows_file: ClassVar[bool] = False
    fills_screen: ClassVar[bool] = True
    """If not, it is an object on a background, and the gaps between trials show that background."""
    luminance_is_mean: ClassVar[bool] = False
    """Whether a model's luminance term counts it by its mean, and not by its brighter level."""
    has_blur_nulls: ClassVar[bool] = False
    """Whether motion blur erases it at certain speeds. Otherwise it fades steadily as the speed rises."""

    @abstractmethod
    def pattern(self, motion: Motion) -> Pattern:
        """The picture at any time."""

    @abstractmethod
    def methods_phrase(self, levels: str) -> str:
        """The subject of a sentence in the report's methods. `levels` describes the two levels in words."""

    def contrast_sample(self, motion: Motion) -> Pattern:
        """The pattern, or a part of it that has all of its contrast and is quicker to compute."""
        return self.pattern(motion)

    def description(self) -> dict[str, object]:
        """What sets this pattern apart from others of its kind. Data are pooled only where these agree."""
        return {key: getattr(self.stimulus, key) for key in self.own_keys}

    def check(self) -> None:  # noqa: B027 - most patterns have no limit
        """Refuse, or warn of, a pattern that this screen would not show as intended."""

    def check_showing(self, speed_deg_s: float, rate_hz: float) -> None:  # noqa: B027 - as above
        """The same for one speed and rate."""

    def stands_still(self, speed_deg_s: float, rate_hz: float) -> bool:
        """Whether each frame takes it on by nearly a whole number of its cycles."""
        cycles = speed_deg_s / rate_hz / self.cycle_deg
        return round(cycles) > 0 and abs(cycles - round(cycles)) < STILL_CYCLES

    @property
    def cycle_deg(self) -> float:
        """The distance after which it repeats itself."""
        return self.motion(0, 0).length_px / self.screen.pixels_per_degree

    @property
    def length_share(self) -> float:
        """Its length along the motion, as a share of the screen's. A pursuit target rides in its middle."""
        return 1

    @property
    def sight(self) -> str:
        """Completes "You will see" in the participant's instructions."""
        return MOVING.format("a pattern")

    @property
    def is_loaded(self) -> bool:
        return self.file_bytes is not None or not self.shows_file

    @property
    def drawing_cost(self) -> float:
        """A rank, on which a sharp bar has 0. The display check draws the study's costliest pattern."""
        return 1

    @property
    def lighting(self) -> tuple[object, ...]:
        """The pattern and its levels. The eyes adapt anew between conditions in which these differ."""
        stimulus = self.stimulus
        return stimulus.pattern, stimulus.image, stimulus.bar_level, stimulus.background_level, stimulus.gap_level

    def motion(self, speed_deg_s: float, exposure_ms: float) -> Motion:
        return Motion(self.screen, speed_deg_s, exposure_ms, self.stimulus.direction)

    def pattern_with_target(self, motion: Motion, target: PursuitTarget) -> Pattern | None:
        """For a pattern that can carry the target itself. Otherwise the target is drawn over each frame."""
        return None

    def mean_light(self) -> Floats:
        """One value, or one for each colour channel. Motion blur does not change it."""
        return np.atleast_1d(self.transfer.light_of(self.pattern(self.motion(0, 0)).pixels(0)).mean())

    def extreme_levels(self) -> tuple[int, int]:
        """The darkest and the lightest code value of the still pattern, if it `has_levels`."""
        return self.stimulus.levels
