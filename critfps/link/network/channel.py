"""The bottleneck link: a time-varying capacity, a drop-tail queue, random loss and a propagation delay."""

import copy
import itertools
import math
import random
from array import array
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

from critfps.link.event_loop import EventLoop
from critfps.link.packets import Packet

_DELIVERY_BITS = 12_000  # one of Mahimahi's delivery opportunities is 1500 bytes
_MEAN_RATE_MS = 100  # long enough to hold several deliveries, and shorter than a fade
# These only absorb floating-point error.
_SAME_TIME_S = 1e-8
_ROUNDING_SHARE = 1e-7


class RateSegment(NamedTuple):
    """A span of time in which the link's rate and its loss probability are constant."""

    duration_s: float
    bit_s: float
    loss_share: float = 0.0


class LinkCapacity:
    """A piecewise constant rate, which repeats after `period_s`. Some segments may have a rate of 0, but not all."""

    def __init__(self, segments: Iterable[RateSegment]) -> None:
        self._starts_s, self._cumulative_bits = array("d", [0]), array("d", [0])
        self._rates_bit_s, self._loss_shares = array("d"), array("d")
        for segment in segments:
            self._starts_s.append(self._starts_s[-1] + segment.duration_s)
            self._cumulative_bits.append(self._cumulative_bits[-1] + segment.duration_s * segment.bit_s)
            self._rates_bit_s.append(segment.bit_s)
            self._loss_shares.append(segment.loss_share)
        self.period_s = self._starts_s[-1]
        self.start_s = self.bits_before_start = 0.0
        self.scale = 1.0

    def shifted(self, start_s: float, scale: float = 1) -> Self:
        """The same link with its time counted from `start_s`, and its rates multiplied by `scale`."""
        shifted = copy.copy(self)
        shifted.start_s, shifted.scale, shifted.bits_before_start = start_s, scale, self._unscaled_bits(start_s)
        return shifted

    @property
    def mean_bit_s(self) -> float:
        return self.scale * self._cumulative_bits[-1] / self.period_s

    def bit_s(self, time_s: float) -> float:
        return self.scale * self._rates_bit_s[self._index(self.start_s + time_s)]

    def loss_share(self, time_s: float) -> float:
        return self._loss_shares[self._index(self.start_s + time_s)]

    def bits_until(self, time_s: float) -> float:
        """What a link that is never idle has sent by then."""
        return self.scale * (self._unscaled_bits(self.start_s + time_s) - self.bits_before_start)

    def time_of(self, bits: float) -> float:
        """The earliest time at which `bits_until` reaches `bits`."""
        return self._unscaled_time_s(self.bits_before_start + bits / self.scale) - self.start_s

    def _unscaled_bits(self, time_s: float) -> float:
        cycles, rest_s = divmod(time_s, self.period_s)
        index = self._index(time_s)
        return (
            cycles * self._cumulative_bits[-1]
            + self._cumulative_bits[index]
            + (rest_s - self._starts_s[index]) * self._rates_bit_s[index]
        )

    def _unscaled_time_s(self, bits: float) -> float:
        cycles, rest = divmod(bits, self._cumulative_bits[-1])
        if rest == 0:
            cycles, rest = cycles - 1, self._cumulative_bits[-1]
        index = bisect_left(self._cumulative_bits, rest) - 1
        return (
            cycles * self.period_s
            + self._starts_s[index]
            + (rest - self._cumulative_bits[index]) / self._rates_bit_s[index]
        )

    def is_bad(self, bit_s: float) -> bool:
        """Whether the rate counts as the bad state, which is any rate below the mean."""
        return bit_s < self.mean_bit_s * (1 - 1e-9)

    def mean_sojourn(self, *, bad: bool) -> RateSegment | None:
        """The mean duration and rate of a stay in the bad or the good state, or None if the link is never in it."""
        count, duration_s, bits = 0, 0.0, 0.0
        states = [self.is_bad(self.scale * bit_s) for bit_s in self._rates_bit_s]
        for is_bad, group in itertools.groupby(range(len(states)), states.__getitem__):
            if is_bad == bad:
                indices = list(group)
                count += 1
                duration_s += self._starts_s[indices[-1] + 1] - self._starts_s[indices[0]]
                bits += self._cumulative_bits[indices[-1] + 1] - self._cumulative_bits[indices[0]]
        if count > 1 and states[0] == states[-1] == bad:
            count -= 1  # the last stay continues in the first
        return RateSegment(duration_s / count, self.scale * bits / duration_s) if count else None

    def _index(self, time_s: float) -> int:
        return bisect_right(self._starts_s, time_s % self.period_s) - 1


class MahimahiCapacity(LinkCapacity):
    """Mahimahi's link: up to 1500 bytes leave at each listed millisecond, and nothing leaves in between.

    The list repeats after its last time. Such a link has no rate at one moment, so `bit_s` gives a mean.
    """

    def __init__(self, times_ms: Sequence[int], loss_share: float = 0) -> None:
        self._period_ms = times_ms[-1]
        self._times_ms = array("q", sorted(each or self._period_ms for each in times_ms))
        segments, start_ms, count = [], 0, 0
        for time_ms, count_at_time in Counter(self._times_ms).items():
            count += count_at_time
            if time_ms - start_ms >= _MEAN_RATE_MS or time_ms == self._period_ms:
                duration_s = (time_ms - start_ms) / 1000
                segments.append(RateSegment(duration_s, count * _DELIVERY_BITS / duration_s, loss_share))
                start_ms, count = time_ms, 0
        super().__init__(segments)

    def _unscaled_bits(self, time_s: float) -> float:
        cycles, rest_ms = divmod(math.floor(1000 * (time_s + _SAME_TIME_S)), self._period_ms)
        return _DELIVERY_BITS * (cycles * len(self._times_ms) + bisect_right(self._times_ms, rest_ms))

    def _unscaled_time_s(self, bits: float) -> float:
        cycles, index = divmod(math.ceil(bits / _DELIVERY_BITS - _ROUNDING_SHARE) - 1, len(self._times_ms))
        return (cycles * self._period_ms + self._times_ms[index]) / 1000


def gilbert_elliott_segments(
    good: RateSegment, bad: RateSegment, *, duration_s: float, rng: random.Random
) -> Iterator[RateSegment]:
    """A Gilbert-Elliott channel: two states alternate, with exponential durations of the given means."""
    elapsed_s = 0.0
    while elapsed_s < duration_s:
        for state in (good, bad):
            segment = state._replace(duration_s=rng.expovariate(1 / state.duration_s))
            elapsed_s += segment.duration_s
            yield segment


@dataclass
class Channel:
    """Carries packets in order. One that finds the queue full is dropped."""

    loop: EventLoop
    capacity: LinkCapacity
    deliver: Callable[[Packet], None]
    propagation_s: float
    queue_bytes: float
    rng: random.Random
    busy_until_s: float = 0.0
    """When the link will have sent all that it holds."""
    _used_bits: float = 0.0  # of the capacity since the start, with what was wasted while the link was idle

    def send(self, packet: Packet) -> None:
        now_s, capacity = self.loop.now_s, self.capacity
        possible_bits = capacity.bits_until(now_s)
        # A packet that follows without a pause may use the rest of the last one's delivery.
        if now_s > self.busy_until_s + _SAME_TIME_S:
            self._used_bits = possible_bits
        if self._used_bits - possible_bits >= 8 * self.queue_bytes:
            return
        self._used_bits += 8 * packet.size_bytes
        self.busy_until_s = capacity.time_of(self._used_bits)
        if self.rng.random() >= capacity.loss_share(self.busy_until_s):
            self.loop.call_at(self.busy_until_s + self.propagation_s, lambda: self.deliver(packet))
