"""What is kept of one variant's run: each event's delay, and running sums."""

import math
from array import array
from collections import Counter
from dataclasses import dataclass

import numpy as np

from critfps.link.packets import Frame, Message

BLOCKS = (
    "waiting for the camera",
    "camera and skipper",
    "skipped or lost frames",
    "raw queue",
    "encoder",
    "packet queue",
    "link",
    "decoder",
    "waiting for the display",
    "display",
)
_TIME_BINS = 160
_SMALLEST_ERROR = 255**2 / 1e10  # a perfect picture reads 100 dB


@dataclass
class Mean:
    """A weighted mean, and the largest value."""

    weight: float = 0
    total: float = 0
    largest: float = math.nan

    def add(self, value: float, weight: float = 1) -> None:
        self.largest = max(self.largest, value) if self.weight else value
        self.weight += weight
        self.total += weight * value

    @property
    def value(self) -> float:
        return self.total / self.weight if self.weight else math.nan


class Timeline:
    """Sums in a fixed number of equal spans of time."""

    def __init__(self, duration_s: float) -> None:
        self.edges_s = np.linspace(0, duration_s, min(_TIME_BINS, math.ceil(duration_s / 0.2)) + 1)
        self.sums = np.zeros(len(self.edges_s) - 1)

    def add(self, time_s: float, value: float) -> None:
        if (index := int((time_s + 1e-6) / self.edges_s[1])) < len(self.sums):
            self.sums[index] += value

    @property
    def per_second(self) -> float:
        return float(self.sums.sum() / self.edges_s[-1])


class Measures:
    """Rates and shares count what the camera took within `duration_s`."""

    def __init__(self, duration_s: float, event_count: int) -> None:
        self.duration_s, self.event_count = duration_s, event_count
        self.delays_s = array("d")
        self.block_sums_s = np.zeros(len(BLOCKS))
        """The time that all events together spent in each of BLOCKS."""
        self.sent_frames, self.coded_bits, self.delivered_bits, self.shown_frames, self.below_s = (
            Timeline(duration_s) for _ in range(5)
        )
        self.squared_error, self.region_squared_error, self.shown_squared_error = Mean(), Mean(), Mean()
        self.side_delays_s = {"force": Mean(), "audio": Mean()}
        self.side_counts: Counter[str] = Counter()
        self.force_delays_ms: Counter[float] = Counter()
        """Rounded to three digits, which bounds their number."""

    @property
    def missed_count(self) -> int:
        return self.event_count - len(self.delays_s)

    def coded(self, frame: Frame) -> None:
        self.sent_frames.add(frame.shot.time_s, 1)
        self.coded_bits.add(frame.shot.time_s, 8 * len(frame.data))

    def side_sent(self, message: Message) -> None:
        self.side_counts[message.stream] += message.queued_s < self.duration_s

    def side_arrived(self, message: Message) -> None:
        if message.queued_s < self.duration_s:
            delay_s = message.arrived_s - message.queued_s
            self.side_delays_s[message.stream].add(delay_s)
            if message.stream == "force":
                self.force_delays_ms[float(f"{1000 * delay_s:.3g}")] += 1


def psnr_db(squared_error: Mean) -> float:
    return 10 * math.log10(255**2 / max(squared_error.value, _SMALLEST_ERROR)) if squared_error.weight else math.nan
