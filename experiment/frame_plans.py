"""When each frame of a showing is due, and which moment of the motion it shows."""

from dataclasses import dataclass
from random import Random
from typing import Protocol


class FramePlan(Protocol):
    """`play` follows the plan, and `judge_timing` compares the flips with it. Frames count from 0."""

    @property
    def rate_hz(self) -> float:
        """The nominal rate."""

    @property
    def is_even(self) -> bool:
        """Only then may the display's own refresh pace the frames."""

    def due_s(self, frame: int) -> float:
        """When it should reach the screen, from the start of the showing."""

    def moment_s(self, frame: int) -> float:
        """The time of the motion that it shows, from the start of the showing."""


@dataclass(frozen=True, slots=True)
class EvenFrames:
    rate_hz: float

    @property
    def is_even(self) -> bool:
        return True

    def due_s(self, frame: int) -> float:
        return frame / self.rate_hz

    def moment_s(self, frame: int) -> float:
        return frame / self.rate_hz


@dataclass(frozen=True, slots=True)
class JitteredFrames:
    """Each frame shows its even moment, but comes late by a random time, uniform from 0 to `jitter_ms`."""

    rate_hz: float
    jitter_ms: float
    seed: str

    @property
    def is_even(self) -> bool:
        return False

    def due_s(self, frame: int) -> float:
        return self.moment_s(frame) + self.jitter_ms / 1000 * Random(f"{self.seed}/{frame}").random()

    def moment_s(self, frame: int) -> float:
        return frame / self.rate_hz
