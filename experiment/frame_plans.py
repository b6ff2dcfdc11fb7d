"""When each frame of a showing is due, and which moment of the motion it shows."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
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


@dataclass(frozen=True, slots=True)
class ClipFrames:
    """Some of a clip's frames. Unlike the other plans, it has an end. Its times count the camera's periods."""

    capture_hz: float
    indices: Sequence[int]
    onsets: Sequence[int]
    """When each frame is shown. That is its index, unless the display cannot change its picture just then."""
    end: int
    """When the last frame leaves the screen."""

    @classmethod
    def at_rate(cls, rate_hz: float, capture_hz: float, frame_count: int) -> "ClipFrames":
        """Every nth frame. The showing has a whole number of them, and lasts as nearly as long as the clip."""
        step = round(capture_hz / rate_hz)
        indices = range(0, end := step * max(1, round(frame_count / step)), step)
        return cls(capture_hz, indices, indices, end)

    @property
    def rate_hz(self) -> float:
        """The mean."""
        return round(self.capture_hz * len(self.indices) / (self.end - self.onsets[0]), 6)

    @property
    def frame_rates_hz(self) -> set[float]:
        """One over each period between two frames."""
        return {round(self.capture_hz / (later - earlier), 6) for earlier, later in pairwise(self.onsets)}

    @property
    def is_even(self) -> bool:
        return self.frame_rates_hz == {self.rate_hz}

    @property
    def delays_ms(self) -> list[float]:
        """Of the frames that come after their own times."""
        late = (onset - index for index, onset in zip(self.indices, self.onsets, strict=True))
        return [1000 * periods / self.capture_hz for periods in late if periods]

    def due_s(self, frame: int) -> float:
        beyond = frame - len(self.onsets)
        onset = self.onsets[frame] if beyond < 0 else self.end
        return (onset - self.onsets[0]) / self.capture_hz + max(0, beyond) / self.rate_hz

    def moment_s(self, frame: int) -> float:
        return (self.indices[frame] - self.indices[0]) / self.capture_hz
