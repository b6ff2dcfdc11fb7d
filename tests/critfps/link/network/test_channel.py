import math
import random

import numpy as np
import pytest

from critfps.link.event_loop import EventLoop
from critfps.link.network.channel import Channel, MahimahiCapacity
from critfps.link.packets import Packet
from critfps.link.scenario import LinkConfig
from tests.critfps.link.experiments import NO_HEADERS, ExactCoder, start
from tests.critfps.link.network.bursts import literal_departures_ms, mobile_times_ms


@pytest.mark.parametrize("seed", range(12))
def test_each_packet_leaves_when_mahimahis_rule_says_so(seed):
    rng = np.random.default_rng(seed)
    times_ms = [0] * (seed % 2) + mobile_times_ms(seed, 3, [(1, 1.6)])
    start_ms, largest_bytes = int(rng.integers(0, 3000)), rng.choice([80, 600, 1500])
    packets = list(zip(np.cumsum(rng.exponential(9, 900)), rng.integers(40, largest_bytes + 1, 900), strict=True))
    loop, left_ms = EventLoop(), []
    capacity = MahimahiCapacity(times_ms).shifted(start_ms / 1000)
    channel = Channel(
        loop, capacity, lambda _: left_ms.append(start_ms + 1000 * loop.now_s), 0, math.inf, random.Random()
    )
    for time_ms, size_bytes in packets:
        packet = Packet(sequence=0, size_bytes=size_bytes, sent_s=time_ms / 1000, fragments=[])
        loop.call_at(packet.sent_s, lambda packet=packet: channel.send(packet))
    loop.run_until(100)
    assert left_ms == pytest.approx(literal_departures_ms(times_ms, [(start_ms + t, size) for t, size in packets]))


@pytest.mark.parametrize("size_bytes", [60, 4000])
def test_frames_that_wait_in_the_sender_lose_no_part_of_a_delivery(size_bytes):
    times_ms, hz = mobile_times_ms(1, 20, [(4, 7)]), 29.97
    choices = {"link": LinkConfig(queue_ms=10_000), "transport": {"layout": NO_HEADERS}}
    run = start(MahimahiCapacity(times_ms), ExactCoder(lambda: size_bytes), hz=hz, **choices)
    run.loop.run_until(20)
    frames = [(1000 * frame_index / hz, size_bytes) for frame_index in range(len(run.arrivals))]
    assert [1000 * time_s for time_s, _ in run.arrivals] == pytest.approx(literal_departures_ms(times_ms, frames))
    assert max(run.delays_ms["video"]) > 2950


def test_slots_fill_a_link_that_delivers_several_packets_at_once():
    run = start(MahimahiCapacity([20] * 4), ExactCoder(lambda: 20_000), multiplex="slots")
    run.loop.run_until(4)
    assert sum(packet.size_bytes for packet in run.packets) == pytest.approx(4 * 50 * 6000, rel=0.02)
