"""Haptic force samples and audio, which share the link with the video in teleoperation."""

import itertools
import math
import random
from collections.abc import Callable, Iterable, Iterator

from critfps.link.event_loop import EventLoop
from critfps.link.packets import Message, StreamKind

FORCE_HZ = 1000
FORCE_BYTES = 22
AUDIO_HZ = 200
AUDIO_BYTES = 40
RESERVED_BIT_S = 89_000
"""What Çizmeci sets aside for the two, with their headers."""
_FORCE_WAVES = ((0.8, 4), (2, 1), (9, 0.2))  # sine waves in (Hz, N); the first is the press
_FORCE_OFFSET_N = 2  # less than the press's amplitude, so that the contact is lost in each cycle


def synthetic_force_n(rng: random.Random) -> Iterator[float]:
    """A hand that presses on a surface about once a second, and moves freely in between. No robot was recorded."""
    waves = [(rng.uniform(0.7, 1.3) * hz, amplitude_n, rng.random()) for hz, amplitude_n in _FORCE_WAVES]
    for sample in itertools.count():
        time_s = sample / FORCE_HZ
        swing_n = sum(amplitude_n * math.sin(math.tau * (hz * time_s + phase)) for hz, amplitude_n, phase in waves)
        yield max(0.0, _FORCE_OFFSET_N + swing_n)


def outside_deadband(samples: Iterable[float], deadband: float) -> Iterator[bool]:
    """Perceptual deadband coding: whether each sample differs from the last one sent by over `deadband` times it."""
    last_sent: float | None = None
    for sample in samples:
        if is_sent := last_sent is None or abs(sample - last_sent) > deadband * abs(last_sent):
            last_sent = sample
        yield is_sent


def start_source(
    loop: EventLoop,
    put: Callable[[Message], object],
    stream: StreamKind,
    *,
    hz: int,
    size_bytes: int,
    is_sent: Iterator[bool],
) -> None:
    """Take a sample `hz` times a second, and send those for which `is_sent` says so."""
    samples = itertools.count(1)

    def sample() -> None:
        if next(is_sent):
            put(Message(stream, size_bytes, loop.now_s))
        loop.call_at(next(samples) / hz, sample)

    loop.call_at(0, sample)
