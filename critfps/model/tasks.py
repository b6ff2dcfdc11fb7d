"""The tasks that a model can come from, and the conversion between rates and differences in frame time."""

from statistics import NormalDist
from typing import Any, Literal

TaskName = Literal["jerky", "compare", "rating"]
USUAL_LOSS_SHARE = 0.1
"""Of a rating scale: the loss that is allowed unless the user states one."""
Z_AT_JND = NormalDist().inv_cdf(0.75)
"""A just-noticeable difference (JND) in frame time is told apart in 75% of choices."""


def step_below_hz(reference_hz: Any, jnd_ms: Any) -> Any:
    """The rate whose frames last `jnd_ms` longer than the reference's. Takes numbers or arrays."""
    return 1000 / (1000 / reference_hz + jnd_ms)


def frame_time_gap_ms(rate_hz: Any, reference_hz: Any) -> Any:
    """How much longer a frame lasts at the rate than at the reference. Takes numbers or arrays."""
    return 1000 / rate_hz - 1000 / reference_hz
