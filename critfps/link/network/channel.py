"""The link: a capacity that changes over time, a finite queue, random loss and a propagation delay."""

import itertools
import random
from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from critfps.link.loop import Loop
from critfps.link.packets import Packet


class Spell(NamedTuple):
    duration_s: float
    bit_s: float
    loss_share: float = 0.0


class Capacity:
    """A series of spells, which repeats for ever. A spell's rate may be 0, but not every spell's."""

    def __init__(self, spells: Iterable[Spell]) -> None:
        self._starts_s, self._bits = array("d", [0]), array("d", [0])
        self._rates_bit_s, self._loss_shares = array("d"), array("d")
        for spell in spells:
            self._starts_s.append(self._starts_s[-1] + spell.duration_s)
            self._bits.append(self._bits[-1] + spell.duration_s * spell.bit_s)
            self._rates_bit_s.append(spell.bit_s)
            self._loss_shares.append(spell.loss_share)
        self.mean_bit_s = self._bits[-1] / self._starts_s[-1]

    def bit_s(self, time_s: float) -> float:
        return self._rates_bit_s[self._index(time_s)]

    def loss_share(self, time_s: float) -> float:
        return self._loss_shares[self._index(time_s)]

    def bits_until(self, time_s: float) -> float:
        cycles, rest_s = divmod(time_s, self._starts_s[-1])
        index = self._index(time_s)
        return cycles * self._bits[-1] + self._bits[index] + (rest_s - self._starts_s[index]) * self._rates_bit_s[index]

    def finish_s(self, start_s: float, bits: float) -> float:
        """When the last of `bits` has left, if the first leaves at `start_s`."""
        cycles, rest = divmod(self.bits_until(start_s) + bits, self._bits[-1])
        if rest == 0:
            cycles, rest = cycles - 1, self._bits[-1]
        index = bisect_left(self._bits, rest) - 1
        within_s = (rest - self._bits[index]) / self._rates_bit_s[index]
        return cycles * self._starts_s[-1] + self._starts_s[index] + within_s

    def is_bad(self, bit_s: float) -> bool:
        return bit_s < self.mean_bit_s * (1 - 1e-9)

    def mean_spell(self, *, bad: bool) -> Spell | None:
        """The mean length and rate of the times spent below the mean rate, or of the other times."""
        count, duration_s, bits = 0, 0.0, 0.0
        for is_bad, run in itertools.groupby(
            range(len(self._rates_bit_s)), lambda i: self.is_bad(self._rates_bit_s[i])
        ):
            if is_bad == bad:
                indices = list(run)
                count += 1
                duration_s += self._starts_s[indices[-1] + 1] - self._starts_s[indices[0]]
                bits += self._bits[indices[-1] + 1] - self._bits[indices[0]]
        if count > 1 and self.is_bad(self._rates_bit_s[0]) == self.is_bad(self._rates_bit_s[-1]) == bad:
            count -= 1  # the last run goes on in the first
        return Spell(duration_s / count, bits / duration_s) if count else None

    def _index(self, time_s: float) -> int:
        return bisect_right(self._starts_s, time_s % self._starts_s[-1]) - 1


def two_states(good: Spell, bad: Spell, *, duration_s: float, rng: random.Random) -> Iterator[Spell]:
    """Gilbert and Elliott's channel: the states alternate, and last for exponential times with the given means."""
    elapsed_s = 0.0
    while elapsed_s < duration_s:
        for state in (good, bad):
            spell = state._replace(duration_s=rng.expovariate(1 / state.duration_s))
            elapsed_s += spell.duration_s
            yield spell


@dataclass
class Channel:
    """Carries packets in order. One that finds the queue full is lost."""

    loop: Loop
    capacity: Capacity
    deliver: Callable[[Packet], None]
    propagation_s: float
    queue_bytes: float
    rng: random.Random
    free_s: float = 0.0
    """When the link will have sent all that it holds."""

    def send(self, packet: Packet) -> None:
        now_s, capacity = self.loop.now_s, self.capacity
        if (
            self.free_s > now_s
            and capacity.bits_until(self.free_s) - capacity.bits_until(now_s) >= 8 * self.queue_bytes
        ):
            return
        self.free_s = capacity.finish_s(max(now_s, self.free_s), 8 * packet.size_bytes)
        if self.rng.random() >= capacity.loss_share(self.free_s):
            self.loop.at(self.free_s + self.propagation_s, lambda: self.deliver(packet))
