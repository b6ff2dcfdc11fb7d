"""What a model's rate means under each task, and the conversion between rates and differences in frame time."""

from statistics import NormalDist
from typing import Any, Literal

TaskName = Literal["jerky", "compare", "rating"]
USUAL_LOSS_SHARE = 0.1
"""Of a rating scale: the loss that is allowed unless the user states one."""
USUAL_JND_MS = 4.0  # the published ones are 2 to 6 ms
Z_AT_JND = NormalDist().inv_cdf(0.75)
"""A just-noticeable difference (JND) in frame time is told apart in 75% of choices."""


def threshold_is(
    task: TaskName, reference_hz: float | None, rating_loss: float | None, rating_scale: tuple[float, float] | None
) -> str:
    if task == "jerky":
        return "the rate at which motion stops looking jerky"
    step = describe_step(reference_hz, rating_loss)
    if rating_scale:
        return "the lowest rate that is rated at most {}, on a scale from {:g} to {:g}".format(step, *rating_scale)
    return f"the rate that is {step} (75% of choices right)"


def describe_step(reference_hz: float | None, rating_loss: float | None) -> str:
    """From the reference to the model's rate."""
    if reference_hz is None:
        return "one noticeable step from a reference that is not known"
    step = f"{rating_loss:g} point{'s' * (rating_loss != 1)} worse than" if rating_loss else "one noticeable step below"
    return f"{step} {reference_hz:.5g} Hz"


def step_below_hz(reference_hz: Any, jnd_ms: Any) -> Any:
    """The rate whose frames last `jnd_ms` longer than the reference's. Takes numbers or arrays."""
    return 1000 / (1000 / reference_hz + jnd_ms)


def frame_time_gap_ms(rate_hz: Any, reference_hz: Any) -> Any:
    """How much longer a frame lasts at the rate than at the reference. Takes numbers or arrays."""
    return 1000 / rate_hz - 1000 / reference_hz
