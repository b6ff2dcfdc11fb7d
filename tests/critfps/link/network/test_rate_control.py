import numpy as np
import pytest

from critfps.link.network.channel import LinkCapacity, MahimahiCapacity, RateSegment
from critfps.link.scenario import LinkConfig
from tests.critfps.link import experiments
from tests.critfps.link.experiments import ExactCoder, start
from tests.critfps.link.network.bursts import mobile_times_ms


def estimates(run, times_s):
    return run.sample(lambda control: control.estimate_bit_s, times_s)


@pytest.mark.parametrize("outage_s", [1, 3])
@pytest.mark.parametrize(("hz", "size_bytes"), [(25, 10**6), (240, 10**6), (60, 900)])
@pytest.mark.parametrize("is_listed", [False, True])
def test_the_estimate_is_back_within_a_second_of_an_outage(outage_s, hz, size_bytes, is_listed):
    capacity = LinkCapacity([RateSegment(2, 1.2e6), RateSegment(outage_s, 0), RateSegment(20, 1.2e6)])
    if is_listed:
        capacity = MahimahiCapacity([*range(10, 2000, 10), *range(2000 + 1000 * outage_s, 20_000, 10)])
    run = start(capacity, ExactCoder(lambda: size_bytes), hz=hz, link=LinkConfig(propagation_ms=30), control="estimate")
    assert estimates(run, 2 + outage_s + np.arange(1, 5, 0.05)).min() > 0.8 * 1.2e6


def test_a_few_small_packets_are_enough_after_an_outage():
    segments = [RateSegment(2, 1.2e6), RateSegment(3, 0), RateSegment(20, 1.2e6)]
    run = start(segments, ExactCoder(lambda: 30), hz=2.4, control="estimate")
    assert estimates(run, [6, 7, 8]) == pytest.approx(1.2e6, rel=0.05)


def test_waiting_in_a_queue_is_not_taken_for_a_slow_link():
    run = start(
        [RateSegment(1, 5e5)], ExactCoder(), control="estimate", min_kbit_s=900
    )  # it cannot stop overfilling it
    assert estimates(run, np.arange(2, 6, 0.1)) == pytest.approx(5e5, rel=0.01)
    assert np.median(run.delays_ms["video"]) > 100


@pytest.mark.parametrize("hz", [30, pytest.param(240, marks=pytest.mark.slow)])
def test_on_a_link_with_bursts_the_estimate_carries_two_thirds_of_the_known_capacity(hz):
    capacity, carried_bytes = MahimahiCapacity(mobile_times_ms(hz, 40, [(9, 12)])), {}
    for control in ("known", "estimate"):
        run = start(capacity, ExactCoder(), hz=hz, link=LinkConfig(propagation_ms=20), control=control)
        run.loop.run_until(40)
        carried_bytes[control] = sum(packet.size_bytes for packet in run.packets)
    assert carried_bytes["estimate"] > 2 / 3 * carried_bytes["known"]
    assert np.mean([frame.is_intra for frame in run.coded]) < 0.2


@pytest.mark.parametrize(("round_trip_ms", "published_ms"), [(100, 60), (200, 79), (300, 100)])
def test_cizmecis_peak_delays_when_the_link_narrows(round_trip_ms, published_ms):
    assert experiments.peak_video_delay_ms(round_trip_ms) == pytest.approx(published_ms, rel=0.1)
