"""A trial as proposed, as shown and as answered."""

from dataclasses import dataclass
from random import Random
from typing import Literal

from critfps.model.tasks import Response
from experiment.sets import StimulusSet

Kind = Literal["test", "practice", "catch"]
Source = Literal["human", "pilot", "simulated"]
FlipClock = Literal["driver", "software", "queued"]
"""What a flip's time is: when the driver says that it was shown, when the call returned after waiting for
the screen, or when the call returned after putting it in a queue."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Trial:
    block: int
    """The block's place in the session, from 1. Practice is block 0."""
    set: str
    """Empty where the speed is not that of a set."""
    speed_deg_s: float
    exposure_ms: float
    frame_rate_hz: float
    kind: Kind = "test"
    expected: Response | None = None
    """The obvious answer to a practice or catch trial."""
    condition: str = ""
    reference_hz: float | None = None
    reference_is: Literal["first", "second"] | None = None
    starts_s: list[float] | None = None
    """In a comparison, and for pursuit, how far into the motion each showing starts."""

    @classmethod
    def of(cls, stimulus: StimulusSet, *, block: int, frame_rate_hz: float) -> "Trial":
        return cls(
            block=block,
            set=stimulus.label,
            speed_deg_s=stimulus.speed_deg_s,
            exposure_ms=stimulus.exposure_ms,
            frame_rate_hz=frame_rate_hz,
        )


@dataclass(frozen=True, slots=True, kw_only=True)
class Timing:
    """From software timestamps, not from light."""

    achieved_rate_hz: float
    median_period_error_ms: float
    max_period_error_ms: float
    mistimed_fraction: float
    mistimed: bool
    flips_per_frame: int
    submitted_us: list[int]
    returned_us: list[int]
    clock: FlipClock = "software"
    shown_us: list[int] | None = None
    """The driver's times, where they judged the trial."""
    missed_refreshes: int | None = None
    """Where the trial was judged by counting a fixed display's refreshes."""
    noise_allowance_ms: float = 0
    """What was added to the tolerance for the measured noise of the timestamps."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Answer:
    response: Response
    response_time_s: float
    timing: Timing | None
    """None for a simulated observer, who is shown nothing."""
    reference_timing: Timing | None = None
    replays: int = 0
    """How often the participant asked to see the trial again."""

    @property
    def timings(self) -> list[Timing]:
        return [timing for timing in (self.timing, self.reference_timing) if timing]

    @property
    def mistimed(self) -> bool:
        return any(timing.mistimed for timing in self.timings)


@dataclass(frozen=True, slots=True, kw_only=True)
class AnsweredTrial:
    number: int
    trial: Trial
    answer: Answer
    valid: bool
    """Whether the answer counts. An invalid one is kept, but moves no procedure."""
    shown_contrast: float | None = None
    """Michelson's, of the frames themselves. Records before version 3 lack it."""

    @property
    def detected(self) -> bool:
        """What a procedure learns: whether the motion was called jerky, or the reference was chosen."""
        return self.answer.response == (self.trial.reference_is or "jerky")


def seeded(seed: str, purpose: object) -> Random:
    """An independent stream for each purpose, so that a resumed session draws what an unbroken one does."""
    return Random(f"{seed}/{purpose}")


def queue_caution(refresh: str) -> str:
    """What the "queued" clock means for the data, in the same words wherever it is reported."""
    start = "The driver queued the flips and did not say when it showed them"
    if refresh == "fixed":
        return f"{start}. Missed refreshes were counted from the pace of the queue, which is indirect evidence."
    return (
        f"{start}, so the timing of each frame is not verified. Only a light sensor can verify it: "
        "set photodiode_corner, record the sessions, and read them with check-display --trace."
    )
