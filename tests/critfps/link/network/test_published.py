import math
import random

import numpy as np
import pytest

from critfps.link.network.channel import RateSegment
from critfps.link.scenario import LinkConfig
from tests.critfps.link import experiments
from tests.critfps.link.experiments import ExactCoder, start


@pytest.mark.parametrize(
    ("multiplex", "size_sd_bytes", "duration_s", "published_ms"),
    [
        pytest.param("slots", 1500, 100, [1, 0, 38, 16], marks=pytest.mark.slow),
        ("fifo", 0, 100, [13, 10, 32, 0]),
        ("slots", 0, 20, [1, 0, 33, 1]),
    ],
)
def test_cizmecis_table_3_1(multiplex, size_sd_bytes, duration_s, published_ms):
    assert experiments.table_3_1(multiplex, size_sd_bytes, duration_s) == pytest.approx(published_ms, abs=1.5)


@pytest.mark.slow
def test_cizmecis_first_row_and_what_his_model_really_gives():
    """His model's mean video delay is 36.7 ms by Lindley's recursion. He gives 35, which it misses by 1.7 ms."""
    rng, count = np.random.default_rng(0), 400_000
    arrivals_ms = np.r_[40.0 * np.arange(count), np.cumsum(rng.exponential(50, int(0.79 * count)))]
    services_ms = np.r_[rng.normal(32, 12, count).clip(0), np.ones(len(arrivals_ms) - count)]
    order = arrivals_ms.argsort()
    busy_ms = np.cumsum(services_ms[order])
    left_ms = busy_ms + np.maximum.accumulate(arrivals_ms[order] - busy_ms + services_ms[order])
    model_ms = (left_ms - arrivals_ms[order])[order < count].mean()
    force_ms, force_sd_ms, video_ms, video_sd_ms = experiments.table_3_1("fifo", 1500, 900)
    assert [force_ms, force_sd_ms, video_sd_ms] == pytest.approx([18, 15, 14], abs=1.5)
    assert model_ms == pytest.approx(36.7, abs=0.2) and video_ms == pytest.approx(model_ms, abs=0.5)


@pytest.mark.parametrize(
    ("mbit_s", "bound_ms", "packets_hz"), [(1, 15, 140), pytest.param(2, 10, 192, marks=pytest.mark.slow), (3, 5, 251)]
)
def test_the_estimate_settles_and_force_keeps_its_bound(mbit_s, bound_ms, packets_hz):
    estimates_bit_s, run = experiments.settled_teleoperation(mbit_s * 1e6)
    assert estimates_bit_s == pytest.approx(mbit_s * 1e6, rel=0.05)
    assert max(run.delays_ms["force"]) == pytest.approx(bound_ms, abs=0.01)
    assert len(run.packets) / 20 == pytest.approx(packets_hz, rel=0.1)
    assert max(packet.size_bytes for packet in run.packets) <= 1500


def test_without_slots_force_waits_behind_a_frame():
    assert max(experiments.settled_teleoperation(1e6, "fifo")[1].delays_ms["force"]) > 25


def test_the_congestion_rule_pauses_halves_and_recovers():
    run = experiments.teleoperation([RateSegment(6, 3e6), RateSegment(100, 2e6)], propagation_ms=100)
    run.loop.run_until(20)
    times_s = np.array([frame.source.time_s for frame in run.coded])
    intra_s = times_s[[frame.is_intra for frame in run.coded]][1:]
    assert 6.2 < intra_s[0] < intra_s[-1] < 8
    assert intra_s[0] - times_s[times_s < intra_s[0]][-1] > 0.2  # a round trip, until all is acknowledged
    assert np.median(np.diff(intra_s)) == pytest.approx(0.08) and np.diff(times_s)[-100:] == pytest.approx(0.04)
    assert run.sender.control.estimate_bit_s == pytest.approx(2e6, rel=0.05)


@pytest.mark.slow
def test_ajmals_gain_and_delay():
    raw, coded = (experiments.ajmal(queue, 40) for queue in ("raw", "fifo"))
    assert raw.snr_db - coded.snr_db == pytest.approx(1.75, abs=0.1)
    assert [raw.longest_delay_ms, coded.longest_delay_ms] == pytest.approx([40, 40], abs=0.5)


@pytest.mark.parametrize("queue", [pytest.param("raw", marks=pytest.mark.slow), "fifo"])
def test_ajmals_crossover(queue):
    assert experiments.ajmal_crossover_ms(queue) == pytest.approx(64.5, abs=0.15)
    speech = experiments.ajmal(queue, 80, hz=1000)
    assert speech.bad_kbit_s == pytest.approx(180.36, abs=0.05)
    assert speech.snr_db == pytest.approx(10 * math.log10(4 ** (180.36 / 25)), abs=0.05)
    assert speech.longest_delay_ms == pytest.approx(64.5, abs=2.5)


def test_bolots_ceiling_falls_to_its_floor_under_loss_and_recovers():
    segments = [RateSegment(20, 1e6), RateSegment(40, 1e6, 0.3), RateSegment(100, 1e6)]
    run = start(segments, ExactCoder(), control="loss", start_kbit_s=50, min_kbit_s=20, max_kbit_s=100)
    assert run.sample(lambda control: control.target_bit_s(0), [1, 19, 59, 90]).tolist() == [50e3, 100e3, 20e3, 100e3]


def test_bolots_ceiling_swings_round_the_capacity_of_a_full_link():
    rng = random.Random(0)
    run = start(
        [RateSegment(1, 1e6)], ExactCoder(lambda: rng.uniform(1e4, 1e5)), control="loss", link=LinkConfig(queue_ms=50)
    )
    ceilings_bit_s = run.sample(lambda control: control.target_bit_s(0), np.arange(5, 100, 0.2))
    assert 0.5e6 < ceilings_bit_s.min() < 0.8e6 and 1.2e6 < ceilings_bit_s.max() < 1.9e6
