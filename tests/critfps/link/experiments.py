"""The sources' experiments, run on the parts that `critfps link` uses. Only the encoder is replaced."""

import itertools
import math
import random
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtri

from critfps.link.event_loop import DelayStage, EventLoop
from critfps.link.network import side_traffic as side
from critfps.link.network.channel import LinkCapacity, RateSegment
from critfps.link.network.transport import Transport
from critfps.link.packets import CapturedFrame, Message, PacketLayout
from critfps.link.scenario import LinkConfig, Variant

NO_HEADERS = PacketLayout(packet_header_bytes=0, video_header_bytes=0, audio_header_bytes=0)


class ExactCoder:
    """Meets every budget, unless the frame needs less. `size_bytes` gives what a frame needs."""

    def __init__(self, size_bytes=lambda: 10**7):
        self.size_bytes = size_bytes

    def encode(self, captured, *, budget_bits, intra):
        return bytes(max(1, round(min(budget_bits / 8, self.size_bytes()))))

    def is_background_due(self, captured):
        return False


@dataclass
class Run:
    loop: EventLoop
    sender: object = None
    coded: list = field(default_factory=list)
    arrivals: list = field(default_factory=list)
    delays_ms: dict = field(default_factory=lambda: defaultdict(list))
    packets: list = field(default_factory=list)

    def sample(self, read, times_s):
        return np.array([self.loop.run_until(time_s) or read(self.sender.control) for time_s in times_s])


def start(segments, coder, *, hz=25, link=None, kinds=None, quantized_hz=50, transport=None, **choices):
    run = Run(EventLoop())

    def arrive(message):
        run.delays_ms[message.stream].append(1000 * (run.loop.now_s - message.queued_s))
        if message.frame:
            run.arrivals.append((run.loop.now_s, message.frame))

    sender = run.sender = Transport(
        loop=run.loop,
        capacity=segments if isinstance(segments, LinkCapacity) else LinkCapacity(segments),
        link=link or LinkConfig(),
        variant=Variant(**choices),
        rng=random.Random(0),
        **transport or {},
    ).connect(
        coder,
        DelayStage(run.loop, lambda: 0),
        capture_hz=hz,
        on_coded=run.coded.append,
        on_packet=run.packets.append,
        on_message=arrive,
    )

    def capture(frame_index):
        kind = kinds(frame_index) if kinds else "regular"
        sender.offer(
            CapturedFrame(frame_index=frame_index, time_s=frame_index / hz, kind=kind, quantized_hz=quantized_hz)
        )
        run.loop.call_at((frame_index + 1) / hz, lambda: capture(frame_index + 1))

    run.loop.call_at(0, lambda: capture(0))
    return run


def add_random_force(run, size_bytes, per_second=20):
    """A Poisson stream on the 1 kHz clock."""
    rng = np.random.default_rng(1)

    def schedule(sample):
        sample += rng.geometric(per_second / side.FORCE_HZ)
        run.loop.call_at(sample / side.FORCE_HZ, lambda: send(sample))

    def send(sample):
        run.sender.multiplexer.put(Message("force", size_bytes, run.loop.now_s))
        schedule(sample)

    schedule(0)


def table_3_1(multiplex, size_sd_bytes, duration_s):
    """Çizmeci's two queues: the mean and SD of the force's delay, then of the video's. Preemption is a 1 ms buffer."""
    # The queue is nearly full, so chance in the sample's mean size would move the result. Even quantiles have none.
    count = 25 * duration_s + 1
    sizes_bytes = 4000 + size_sd_bytes * np.random.default_rng(2).permutation(ndtri((np.arange(count) + 0.5) / count))
    coder = ExactCoder(iter(sizes_bytes).__next__)
    transport = {"layout": NO_HEADERS, "force_buffer_s": 0.001}
    run = start([RateSegment(1, 1e6)], coder, multiplex=multiplex, transport=transport)
    add_random_force(run, 125)
    run.loop.run_until(duration_s)
    return [float(measure(run.delays_ms[stream])) for stream in ("force", "video") for measure in (np.mean, np.std)]


def teleoperation(segments, *, multiplex="slots", propagation_ms=0, **choices):
    """Çizmeci's whole system: audio, force, and video at 25 Hz under his estimate."""
    run = start(
        segments,
        ExactCoder(),
        control="estimate",
        multiplex=multiplex,
        link=LinkConfig(propagation_ms=propagation_ms),
        transport={"reserved_bit_s": side.RESERVED_BIT_S},
        **choices,
    )
    add_random_force(run, side.FORCE_BYTES)
    put, always = run.sender.multiplexer.put, itertools.repeat(True)
    side.start_source(run.loop, put, "audio", hz=side.AUDIO_HZ, size_bytes=side.AUDIO_BYTES, is_sent=always)
    return run


def settled_teleoperation(bit_s, multiplex="slots"):
    """The estimates over 20 s once it has settled, and the run with the delays and packets of that time."""
    run = teleoperation([RateSegment(1, bit_s)], multiplex=multiplex)
    run.loop.run_until(5)
    run.delays_ms.clear()
    run.packets.clear()
    return run.sample(lambda control: control.estimate_bit_s, np.arange(5.1, 25.05, 0.1)), run


def peak_video_delay_ms(round_trip_ms):
    """Without the propagation, when the link falls from 3 to 2 Mbit/s."""
    run = teleoperation([RateSegment(3, 3e6), RateSegment(100, 2e6)], propagation_ms=round_trip_ms / 2)
    run.loop.run_until(2.5)
    run.delays_ms.clear()
    run.loop.run_until(6)
    return max(run.delays_ms["video"]) - round_trip_ms / 2


@dataclass
class Speech:
    snr_db: float
    bad_kbit_s: float
    good_kbit_s: float
    longest_delay_ms: float


def ajmal(queue, buffer_ms, hz=20_000):
    """A Gaussian source of 12.5 kHz on a link that has 192 kbit/s for 1 s and 64 kbit/s for 0.1 s, in turn.

    Every rate is 1000 times as high, which changes no result, so that whole bytes are fine enough.
    """
    scale = 1000
    segments = [RateSegment(1, 192e3 * scale), RateSegment(0.1, 64e3 * scale)]
    layout = PacketLayout(packet_header_bytes=0, video_header_bytes=0, mtu_bytes=10**6)
    run = start(
        segments,
        ExactCoder(),
        hz=hz,
        control="known",
        queue=queue,
        buffer_ms=buffer_ms,
        max_kbit_s=1e6,
        transport={"layout": layout},
    )
    run.loop.run_until(2.35)
    times_s = np.array([frame.source.time_s for frame in run.coded])
    spans_s = np.diff(times_s, prepend=-1 / hz)
    rates_bit_s = np.array([8 * len(frame.data) for frame in run.coded]) / spans_s / scale
    cycle = (times_s >= 1.15) & (times_s < 2.25)
    distortion = np.average(4 ** (-rates_bit_s[cycle] / 25e3), weights=spans_s[cycle])
    return Speech(
        snr_db=-10 * math.log10(distortion),
        bad_kbit_s=rates_bit_s[np.searchsorted(times_s, 2.11)] / 1000,
        good_kbit_s=rates_bit_s[np.searchsorted(times_s, 1.6)] / 1000,
        longest_delay_ms=1000 * max(arrived_s - frame.source.time_s for arrived_s, frame in run.arrivals),
    )


def ajmal_crossover_ms(queue):
    """The shortest buffer with which the source is coded at one rate in both states."""
    low_ms, high_ms = 40, 90
    while high_ms - low_ms > 0.05:
        middle_ms = (low_ms + high_ms) / 2
        speech = ajmal(queue, middle_ms, hz=200)
        low_ms, high_ms = (middle_ms, high_ms) if speech.bad_kbit_s < speech.good_kbit_s - 0.02 else (low_ms, middle_ms)
    return high_ms
