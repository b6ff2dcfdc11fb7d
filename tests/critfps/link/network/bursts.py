"""A made-up mobile link in Mahimahi's format, and that program's rule, packet by packet."""

import itertools
from collections import deque

import numpy as np


def mobile_times_ms(seed, duration_s, outages_s=()):
    """The base station grants a few packets at a time, at a rate that wanders round 2 Mbit/s, and sometimes pauses."""
    rng, times_ms, time_ms, level = np.random.default_rng(seed), [], 0, 0.0
    while time_ms < 1000 * duration_s:
        level = 0.99 * level + rng.normal(0, 0.07)
        time_ms += 1 + round(rng.exponential(9 * np.exp(level)) + (rng.random() < 0.01) * rng.exponential(80))
        if not any(start_s < time_ms / 1000 < end_s for start_s, end_s in outages_s):
            times_ms += [time_ms] * rng.geometric(0.55)
    return times_ms


def literal_departures_ms(times_ms, packets):
    """`packets` are the times of arrival and the sizes. Bytes that find the queue empty are wasted."""
    coming, queue, departures_ms = deque(packets), deque(), []
    for now_ms in (cycle * times_ms[-1] + each for cycle in itertools.count() for each in times_ms):
        while coming and coming[0][0] < now_ms:
            queue.append(coming.popleft()[1])
        room_bytes = 1500
        while queue and room_bytes:
            sent_bytes = min(room_bytes, queue[0])
            room_bytes, queue[0] = room_bytes - sent_bytes, queue[0] - sent_bytes
            if not queue[0]:
                queue.popleft()
                departures_ms.append(now_ms)
        if not coming and not queue:
            break
    return departures_ms
