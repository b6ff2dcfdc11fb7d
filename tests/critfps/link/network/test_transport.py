import itertools
import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from critfps.link.event_loop import DelayStage, EventLoop
from critfps.link.network.channel import LinkCapacity, RateSegment, gilbert_elliott_segments
from critfps.link.network.side_traffic import outside_deadband, synthetic_force_n
from critfps.link.scenario import LinkConfig
from critfps.link.simulation.playout import SimulatedDisplay
from tests.critfps.link.experiments import NO_HEADERS, ExactCoder, start


def test_the_loop_keeps_time_and_order_and_a_stage_lets_nothing_overtake():
    loop, seen, delays_s = EventLoop(), [], iter([5, 1])
    stage = DelayStage(loop, lambda: next(delays_s))
    for name in "ab":
        stage.submit(lambda name=name: seen.append((name, loop.now_s)))
    loop.call_at(2, lambda: seen.append(("c", loop.now_s)))
    loop.run_until(4)
    assert seen == [("c", 2)]
    loop.run_until(5)
    assert seen[1:] == [("a", 5), ("b", 5)]


@given(
    st.lists(st.tuples(st.integers(1, 5), st.integers(0, 4)), min_size=1).filter(lambda s: any(r for _, r in s)),
    st.integers(0, 40),
    st.integers(1, 60),
)
def test_a_packet_finishes_when_counting_second_by_second_says_so(segments, start_s, bits):
    rates = itertools.cycle([rate for seconds, rate in segments for _ in range(seconds)])
    left = bits
    for second, rate in itertools.islice(enumerate(rates), start_s, None):
        if rate >= left:
            capacity = LinkCapacity(RateSegment(*each) for each in segments)
            assert capacity.shifted(start_s).time_of(bits) == pytest.approx(second + left / rate - start_s)
            return
        left -= rate


def test_two_states_last_for_exponential_times():
    segments = list(
        gilbert_elliott_segments(RateSegment(1, 192), RateSegment(0.1, 64), duration_s=5000, rng=random.Random(0))
    )
    bad_s = np.array([segment.duration_s for segment in segments[1::2]])
    assert [bad_s.mean(), bad_s.std()] == pytest.approx([0.1, 0.1], rel=0.06)
    capacity = LinkCapacity(segments)
    assert capacity.mean_bit_s == pytest.approx(180.36, rel=0.01)
    assert capacity.mean_sojourn(bad=False)[:2] == pytest.approx((1, 192), rel=0.05)


def test_delay_is_bits_over_rate_plus_propagation_with_every_header():
    run = start([RateSegment(1, 1e6)], ExactCoder(lambda: 3000), link=LinkConfig(propagation_ms=7))
    run.loop.run_until(1)
    assert run.delays_ms["video"] == pytest.approx([7 + 8 * (3000 + 3 * 53) / 1000] * 25)


@pytest.mark.parametrize("choices", [{}, {"control": "estimate", "min_kbit_s": 2000}])
def test_a_finite_queue_bounds_the_delay_of_an_overloaded_link(choices):
    run = start(
        [RateSegment(1, 1e6)],
        ExactCoder(lambda: 1200),
        hz=200,
        link=LinkConfig(queue_ms=100),
        intra_only=True,
        **choices,
    )
    run.loop.run_until(10)
    assert 100 < max(run.delays_ms["video"]) < 125 and len(run.arrivals) < len(run.coded) - 10


def test_a_lost_frame_is_refreshed_once_after_a_round_trip():
    segments = [RateSegment(0.395, 1e8), RateSegment(0.01, 1e8, 1), RateSegment(100, 1e8)]
    run = start(segments, ExactCoder(lambda: 100), hz=100, link=LinkConfig(propagation_ms=32))
    run.loop.run_until(2)
    assert [frame.number for _, frame in run.arrivals][39:41] == [39, 41]
    # Frame 41 shows the gap at 442 ms, and the request is back at 474 ms.
    assert [frame.number for frame in run.coded if frame.is_intra] == [0, 48]


def test_a_refresh_is_sent_even_if_the_skipper_sends_nothing_and_again_if_it_is_lost():
    segments = [
        RateSegment(0.1005, 1e7),
        RateSegment(0.001, 1e7, 1),
        RateSegment(0.009, 1e7),
        RateSegment(0.001, 1e7, 1),
        RateSegment(100, 1e7),
    ]
    run = start(
        segments, ExactCoder(lambda: 2000), hz=100, kinds=lambda frame_index: "regular" if frame_index == 10 else "skip"
    )
    run.loop.run_until(1)
    assert [(frame.source.frame_index, frame.is_intra) for frame in run.coded] == [
        (0, True),
        (10, False),
        (11, True),
        (12, True),
    ]
    assert [frame.source.frame_index for _, frame in run.arrivals] == [0, 12]


def preempting(keys):
    run = start(
        [RateSegment(1, 8000)],
        ExactCoder(lambda: 45),  # 4.5 camera periods
        hz=100,
        queue="preempt",
        kinds=lambda frame_index: "key" if frame_index in keys else "regular" if frame_index < 4 else "skip",
        transport={"layout": NO_HEADERS},
    )
    run.loop.run_until(1)
    return [frame.source.frame_index for _, frame in run.arrivals]


def test_a_key_frame_deletes_waiting_frames_but_not_the_one_on_the_link_or_another_key():
    assert preempting(()) == [0, 1, 2, 3]
    assert preempting({4}) == [0, 4]
    assert preempting({2, 3}) == [0, 2, 5]  # the second key is refused until the first has begun to leave


@pytest.mark.parametrize("buffer_ms", [0, 80])
def test_raw_frames_are_dropped_before_they_are_coded_so_none_is_lost(buffer_ms):
    run = start([RateSegment(1, 1e6)], ExactCoder(lambda: 1200), hz=200, queue="raw", buffer_ms=buffer_ms)
    run.loop.run_until(5)
    assert [frame.number for _, frame in run.arrivals] == list(range(len(run.arrivals)))
    assert len(run.arrivals) / 5 == pytest.approx(1e6 / 8 / 1253, rel=0.01)
    assert run.coded[-1].raw_wait_s * 1000 == pytest.approx(buffer_ms, abs=5)


@pytest.mark.parametrize(
    ("kbit_s", "gives_way", "sent_hz", "size_bytes"),
    [
        (2000, "critical_first", 200, 1000),
        (800, "quality", 200, 500),
        (800, "frame_rate", 100, 1000),
        (800, "critical_first", 100, 1000),
        (200, "quality", 200, 125),
        (200, "frame_rate", 25, 1000),
        (200, "critical_first", 50, 500),
    ],
)
def test_what_gives_way(kbit_s, gives_way, sent_hz, size_bytes):
    choices = {"control": "known", "gives_way": gives_way, "transport": {"layout": NO_HEADERS}}
    run = start([RateSegment(1, 1000 * kbit_s)], ExactCoder(lambda: 1000), hz=200, quantized_hz=50, **choices)
    run.loop.run_until(6)
    late = [frame for frame in run.coded if frame.source.time_s >= 1]
    assert len(late) / 5 == pytest.approx(sent_hz, rel=0.02)
    assert np.mean([len(frame.data) for frame in late]) == pytest.approx(size_bytes, rel=0.02)


def test_a_frame_that_had_to_wait_is_made_up_for_although_the_skipper_sends_no_more():
    choices = {"control": "known", "gives_way": "frame_rate", "transport": {"layout": NO_HEADERS}}
    run = start(
        [RateSegment(1, 8e4)], ExactCoder(lambda: 950), hz=100, kinds=lambda t: "key" if t < 2 else "skip", **choices
    )
    run.loop.run_until(1)
    assert [frame.source.frame_index for frame in run.coded] == [0, 9] and run.coded[1].is_key


def test_the_deadband_holds_until_the_change_is_large_enough():
    samples = [1, 1.05, 1.09, 1.11, 1.01, 0.99, 0, 0, -1, -1.05]
    assert list(outside_deadband(samples, 0.1)) == [1, 0, 0, 1, 0, 1, 1, 0, 1, 0]
    force_n = itertools.islice(synthetic_force_n(random.Random(0)), 10_000)
    assert 0.02 < np.mean(list(outside_deadband(force_n, 0.1))) < 0.15


def test_a_fixed_display_waits_half_a_refresh_even_in_step_with_the_camera_and_a_variable_one_does_not():
    ready_s = np.arange(1200) / 120 + 0.001
    fixed, variable = (SimulatedDisplay(120 + 24 * each, is_variable=each, duration_s=10) for each in (False, True))
    assert np.mean([fixed.refresh_s(each) - each for each in ready_s]) == pytest.approx(0.5 / 120, rel=0.01)
    assert [variable.refresh_s(each) for each in ready_s] == ready_s.tolist()
    assert [variable.refresh_s(each) for each in (20, 20.001, 20.002)] == [20, 20 + 1 / 144, 20 + 1 / 144]
