"""Force and audio, which share the link with the video in teleoperation."""

import itertools
import math
import random
from collections.abc import Callable, Iterable, Iterator

from critfps.link.event_loop import Loop
from critfps.link.packets import Message, Stream

FORCE_HZ = 1000
FORCE_BYTES = 22
AUDIO_HZ = 200
AUDIO_BYTES = 40
RESERVED_BIT_S = 89_000
"""What Çizmeci sets aside for the two, with their headers."""


def made_up_force_n(rng: random.Random) -> Iterator[float]:
    """A hand that presses on a surface about once a second, and moves freely in between. No robot was recorded."""
    waves = [(rng.uniform(0.7, 1.3) * hz, size_n, rng.random()) for hz, size_n in ((0.8, 4), (2, 1), (9, 0.2))]
    for sample in itertools.count():
        time_s = sample / FORCE_HZ
        yield max(0.0, 2 + sum(size_n * math.sin(math.tau * (hz * time_s + phase)) for hz, size_n, phase in waves))


def outside_deadband(samples: Iterable[float], deadband: float) -> Iterator[bool]:
    """Whether each sample differs from the last one sent by more than `deadband` times that one's size."""
    held: float | None = None
    for sample in samples:
        if is_sent := held is None or abs(sample - held) > deadband * abs(held):
            held = sample
        yield is_sent


def start_source(
    loop: Loop, put: Callable[[Message], object], stream: Stream, *, hz: int, size_bytes: int, is_sent: Iterator[bool]
) -> None:
    """Take a sample `hz` times a second, and send those for which `is_sent` says so."""
    samples = itertools.count(1)

    def sample() -> None:
        if next(is_sent):
            put(Message(stream, size_bytes, loop.now_s))
        loop.at(next(samples) / hz, sample)

    loop.at(0, sample)
