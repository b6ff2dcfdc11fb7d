"""How a simulated observer uses a rating scale. Sizes are shares of the scale, from 0 (worst) to 1 (best).

The best score, the bias and the noise are those of the lossless ratings in LIVE-YT-HFR (Madhusudana and others, 2021).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from random import Random

from critfps.model.tasks import USUAL_LOSS_SHARE
from experiment.variables.published_viewers import FLAWLESS_HZ

_FLAWLESS_SCORE = 0.8
_BIAS_SD = 0.09
_NOISE_SD, _NOISE_LOG_SD = 0.15, 0.25
_GAIN_LOG_SD = 0.25  # our assumption
_MIDDLE = 0.5

ASSUMPTION = (
    f"Raters put flawless motion at {_FLAWLESS_SCORE:.0%} of the scale, and take off {USUAL_LOSS_SHARE:.0%} of it at "
    f"their threshold, along a straight line in frame time from {FLAWLESS_HZ:g} Hz, or in jitter from 0. Each has "
    f"their own bias (SD {_BIAS_SD:.0%} of the scale), noise (typically {_NOISE_SD:.0%} of it) and width of the part "
    f"that they use (SD {_GAIN_LOG_SD:.0%}). The bias and the noise are those of LIVE-YT-HFR's 85 people on natural "
    "video. Nobody has rated our patterns, so all of this is an assumption."
)


@dataclass(frozen=True)
class RatingStyle:
    bias: float
    noise_sd: float
    gain: float
    """Below 1, the rater keeps to the middle of the scale."""

    @classmethod
    def draw(cls, random: Random) -> "RatingStyle":
        noise_sd = _NOISE_SD * math.exp(random.gauss(0, _NOISE_LOG_SD))
        return cls(random.gauss(0, _BIAS_SD), noise_sd, math.exp(random.gauss(0, _GAIN_LOG_SD)))

    def rate(self, flaw_in_thresholds: float, answers: Sequence[str], random: Random) -> str:
        quality = _FLAWLESS_SCORE - USUAL_LOSS_SHARE * flaw_in_thresholds
        share = _MIDDLE + self.gain * (quality - _MIDDLE) + self.bias + random.gauss(0, self.noise_sd)
        return answers[round(min(max(share, 0), 1) * (len(answers) - 1))]
