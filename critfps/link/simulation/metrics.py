"""What is kept of one variant's run: each event's delay, and running sums."""

import math
from array import array
from collections import Counter
from dataclasses import dataclass

import numpy as np

from critfps.link.packets import EncodedFrame, Message

DELAY_COMPONENTS = (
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
"""The parts of an event's glass-to-glass delay, in the order of the chain."""
_MAX_BINS = 160  # bounds the memory, and is enough for the report's plot
_BIN_S = 0.2  # a bin's length in a short run
_MIN_MSE = 255**2 / 1e10  # a perfect picture reads 100 dB


@dataclass
class WeightedMean:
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


class BinnedSums:
    """Sums in a fixed number of equal spans of time."""

    def __init__(self, duration_s: float) -> None:
        self.edges_s = np.linspace(0, duration_s, min(_MAX_BINS, math.ceil(duration_s / _BIN_S)) + 1)
        self.sums = np.zeros(len(self.edges_s) - 1)

    def add(self, time_s: float, value: float) -> None:
        if (index := int((time_s + 1e-6) / self.edges_s[1])) < len(self.sums):
            self.sums[index] += value

    @property
    def per_second(self) -> float:
        return float(self.sums.sum() / self.edges_s[-1])


class RunMetrics:
    """Rates and shares count what the camera captured within `duration_s`."""

    def __init__(self, duration_s: float, event_count: int) -> None:
        self.duration_s, self.event_count = duration_s, event_count
        self.delays_s = array("d")
        self.component_sums_s = np.zeros(len(DELAY_COMPONENTS))
        """The time that all events together spent in each of `DELAY_COMPONENTS`."""
        self.sent_frames = BinnedSums(duration_s)
        self.coded_bits = BinnedSums(duration_s)
        self.delivered_bits = BinnedSums(duration_s)
        self.shown_frames = BinnedSums(duration_s)
        self.below_critical_s = BinnedSums(duration_s)
        self.mse, self.region_mse = WeightedMean(), WeightedMean()
        """The screen's mean squared error over time, frozen pictures included."""
        self.shown_mse = WeightedMean()
        """The same with each picture compared only with its own source frame."""
        self.side_delays_s = {"force": WeightedMean(), "audio": WeightedMean()}
        self.side_sent_counts: Counter[str] = Counter()
        self.force_delays_ms: Counter[float] = Counter()
        """A histogram. The delays are rounded to three digits, which bounds its size."""

    @property
    def missed_count(self) -> int:
        return self.event_count - len(self.delays_s)

    def add_encoded(self, frame: EncodedFrame) -> None:
        self.sent_frames.add(frame.source.time_s, 1)
        self.coded_bits.add(frame.source.time_s, 8 * len(frame.data))

    def add_side_sent(self, message: Message) -> None:
        self.side_sent_counts[message.stream] += message.queued_s < self.duration_s

    def add_side_arrived(self, message: Message) -> None:
        if message.queued_s < self.duration_s:
            delay_s = message.arrived_s - message.queued_s
            self.side_delays_s[message.stream].add(delay_s)
            if message.stream == "force":
                self.force_delays_ms[float(f"{1000 * delay_s:.3g}")] += 1


def psnr_db(mse: WeightedMean) -> float:
    return 10 * math.log10(255**2 / max(mse.value, _MIN_MSE)) if mse.weight else math.nan
