"""People as awkward as real ones. The sizes are our assumptions: no published study of this task gives them."""

import math
from dataclasses import dataclass
from random import Random

from experiment.simulation.observers import Habits

# These are in SDs between viewers. With the usual 4 Hz, they are 0.1 Hz per deg/s, 50 Hz/s, 1.6 Hz and 1 Hz.
_SPEED_SLOPE_SD_PER_DEG_S = 0.025
_EXPOSURE_SLOPE_SD_PER_MS = 0.0125
_SESSION_SD = 0.4
_PRACTICE_PER_SESSION = 0.25
_MIDDLE_EXPOSURE_MS = 15  # the slopes turn about this exposure and a speed of 0, so people differ most at high speed

_SPREAD_FACTORS = (0.6, 1.7)
_EXPONENTS = (0.7, 1.4)
_ORDER_BIASES = (0.35, 0.75)
_MISS_RATES = (0.0, 0.06)


def awkward_assumption(*, is_rating: bool) -> str:
    low, high = _ORDER_BIASES
    order = f"choose the second of two equal showings {100 * low:g} to {high:.0%} of the time, " * (not is_rating)
    return (
        "These people are awkward. They differ in their slopes over speed and exposure, and in the spread and the "
        f"shape of their curves. They {order}miss up to {_MISS_RATES[1]:.0%} of the trials and then guess, and change "
        "between sessions."
    )


@dataclass(frozen=True, kw_only=True)
class Quirks:
    """One person's, in one session. The defaults are those of someone who has none."""

    session_shift_sds: float = 0.0
    speed_slope_sds_per_deg_s: float = 0.0
    exposure_slope_sds_per_ms: float = 0.0
    spread_factor: float = 1.0
    habits: Habits = Habits()  # noqa: RUF009 (it is frozen)

    @classmethod
    def draw(cls, random: Random, session: int = 1) -> "Quirks":
        """The same state of `random` gives the same person in every session."""
        return cls(
            speed_slope_sds_per_deg_s=random.gauss(0, _SPEED_SLOPE_SD_PER_DEG_S),
            exposure_slope_sds_per_ms=random.gauss(0, _EXPOSURE_SLOPE_SD_PER_MS),
            spread_factor=_log_uniform(random, *_SPREAD_FACTORS),
            habits=Habits(
                exponent=_log_uniform(random, *_EXPONENTS),
                order_bias=random.uniform(*_ORDER_BIASES),
                miss_rate=random.uniform(*_MISS_RATES),
            ),
            session_shift_sds=sum(random.gauss(_PRACTICE_PER_SESSION, _SESSION_SD) for _ in range(session - 1)),
        )

    def shift_in_sds(self, speed_deg_s: float, exposure_ms: float) -> float:
        """How far they move this person's threshold."""
        by_exposure = self.exposure_slope_sds_per_ms * (exposure_ms - _MIDDLE_EXPOSURE_MS)
        return self.session_shift_sds + self.speed_slope_sds_per_deg_s * speed_deg_s + by_exposure


def _log_uniform(random: Random, low: float, high: float) -> float:
    return math.exp(random.uniform(math.log(low), math.log(high)))
