"""A trial as proposed, as shown and as answered."""

from dataclasses import dataclass
from random import Random
from typing import Literal

from experiment.frame_plans import FramePlan
from experiment.sets import StimulusSet

USUAL_VIEWING_S = 8.8  # until the answer (Bachhuber 2019, section 5.4.3)

TrialKind = Literal["test", "practice", "catch"]
Interval = Literal["first", "second"]
SessionSource = Literal["human", "pilot", "simulated"]
FlipClock = Literal["driver", "software", "queued"]
"""What a flip's time is: when the driver says that it was shown, when the call returned after waiting for
the screen, or when the call returned after putting it in a queue."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Proposal:
    """What a procedure asks for next: one set, at one level of the variable."""

    block: int
    """The block's place in the session, from 1. Practice is block 0."""
    stimulus_set: StimulusSet
    """Its label is empty where the speed is not that of one of the study's sets."""
    level: float
    condition: str = ""


@dataclass(frozen=True, slots=True, kw_only=True)
class Showing:
    """One condition's source, played once. It holds all that decides the frames."""

    condition: str
    speed_deg_s: float
    exposure_ms: float
    plan: FramePlan
    start_s: float | None = None
    """How far into the motion it starts, where that is drawn at random. Otherwise it starts at 0."""
    clip: str = ""
    """The label of the set whose clip it shows, if it shows one. Its plan is then a `ClipFrames`."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Trial(Proposal):
    """A proposal with the showings that carry it out."""

    test: Showing
    reference: Showing | None = None
    reference_is: Interval | None = None
    kind: TrialKind = "test"
    expected: str | None = None
    """The obvious answer to a practice or catch trial."""

    @property
    def showings(self) -> tuple[Showing, ...]:
        """In the order in which they are shown."""
        if self.reference is None:
            return (self.test,)
        return (self.reference, self.test) if self.reference_is == "first" else (self.test, self.reference)


@dataclass(frozen=True, slots=True, kw_only=True)
class Timing:
    """How well one showing kept to its plan. Every `clock` gives software timestamps, and none measures the light."""

    achieved_rate_hz: float
    median_period_error_ms: float
    max_period_error_ms: float
    mistimed_fraction: float
    mistimed: bool
    flips_per_frame: int | None
    """None if it varied, as it can where the frames are uneven."""
    submitted_us: list[int]
    returned_us: list[int]
    clock: FlipClock = "software"
    shown_us: list[int] | None = None
    """The driver's times, where they judged the trial."""
    missed_refreshes: int | None = None
    """Where the trial was judged by counting a fixed display's refreshes."""
    noise_allowance_ms: float = 0
    """What was added to the tolerance for the measured noise of the timestamps."""
    onset_utc: str | None = None
    """The first frame's time of day, in a trial. Records before version 4 lack it."""
    due_us: list[int] | None = None
    """Each uneven frame's deadline, counted from when the first would have been due without jitter."""
    frame_starts: list[int] | None = None
    """The place of each uneven frame's first flip in the lists of timestamps."""

    @property
    def onsets_us(self) -> list[int]:
        """Of each frame."""
        flips_us = self.shown_us or self.returned_us
        return (
            [flips_us[start] for start in self.frame_starts] if self.frame_starts else flips_us[:: self.flips_per_frame]
        )


@dataclass(frozen=True, slots=True, kw_only=True)
class Answer:
    response: str
    """One of the task's answers."""
    response_time_s: float
    timing: Timing | None
    """None for a simulated observer, who is shown nothing."""
    reference_timing: Timing | None = None
    replays: int = 0
    """How often the participant asked to see the trial again."""
    onset_utc: str | None = None
    """Of the trial's first frame. After a replay, the timings may be those of a later viewing."""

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
    detected: bool
    """What a procedure learns from the answer. See `Response`."""
    valid: bool
    """Whether the answer counts. An invalid one is kept, but moves no procedure."""
    shown_contrast: float | None = None
    """The Michelson contrast of the frames themselves. Records before version 3 lack it."""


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
