"""Rate control and congestion control: the video's target bit rate, which `degradation` divides among frames."""

import math
from collections import deque
from dataclasses import dataclass

from critfps.link.event_loop import EventLoop
from critfps.link.network.channel import LinkCapacity
from critfps.link.network.multiplexing import SLOT_S, PacketQueue, force_buffer_s
from critfps.link.packets import Packet
from critfps.link.scenario import LinkConfig, Variant

_SMOOTHING_S = 0.1  # the short end of Çizmeci's range; its middle doubles the longest delays after a fade
_MEMORY_S = 0.1  # a few frames, so that a fade or its end shows within a second
# A packet stays in the window of the peak rate for this time, and until so many packets have followed.
_PEAK_WINDOW_S = 0.3
_PEAK_WINDOW_PACKETS = 10
_FULL_QUEUE_S = 0.025  # a longer queueing delay is more than the usual pause between two bursts
_PROBE_GAIN = 1.5  # the video uses three quarters of the estimate, so a gain below 4/3 could never raise it
_BURST_RATIO = 1.5  # a steady link has no packet so much faster than the estimate, unless its rate has just changed
_SAME_BURST_S = 1e-8  # this only absorbs floating-point error

# Çizmeci states neither the unit of this threshold nor the recovery time.
_FALL_BIT_S = 1500
_RECOVERY_S = 0.5
_PERSISTENT_DELAY_S = 0.5  # on a real LTE link, 0.15 s would make over half of all frames intra frames


@dataclass
class RateControl:
    """The interface, and control = "fixed": the QP is constant, and the rate has no limit."""

    loop: EventLoop
    queue: PacketQueue
    capacity: LinkCapacity
    link: LinkConfig
    variant: Variant
    reserved_bit_s: float
    """For force and audio."""

    is_congested = False
    """During congestion, the sender drops every second frame, and sends only intra frames."""

    def target_bit_s(self, raw_wait_s: float) -> float:
        """The bits for a second of capture time, with headers. `raw_wait_s` is the frame's time in the raw queue."""
        return math.inf

    def pacing_bit_s(self) -> float | None:
        """The rate at which packets are sent, or None if they are not paced."""
        return None

    def is_paused(self) -> bool:
        """Whether no frame may be encoded now."""
        return False

    def acknowledge(self, packet: Packet) -> None:
        """Take the acknowledgement of a packet."""

    def _clamp(self, bit_s: float) -> float:
        return min(max(bit_s, 1000 * self.variant.min_kbit_s), 1000 * self.variant.max_kbit_s)


@dataclass
class DelayBasedControl(RateControl):
    """Çizmeci's: pace at the estimated bandwidth. On congestion, flush the video queue and pause for a round trip."""

    _VIDEO_SHARE = 0.87  # his share of the estimate; the rest is headroom
    _FRAME_SHARE = 35 / 40  # he gives a frame 35 ms of each 40
    # He does not state these two times.
    _LATE_VIDEO_S = 0.05
    _MAX_PAUSE_S = 1.0

    def __post_init__(self) -> None:
        self._estimator = BandwidthEstimator(1000 * self.variant.start_kbit_s)
        self._detector = CongestionDetector(self._estimator)
        self._round_trip_s = 2 * self.link.propagation_s
        self._paused_until_s, self._awaited_sequence = 0.0, -1

    @property
    def estimate_bit_s(self) -> float:
        return self._estimator.bit_s

    def target_bit_s(self, raw_wait_s: float) -> float:
        free_bit_s = self._VIDEO_SHARE * self.estimate_bit_s - self.reserved_bit_s
        return self._clamp(self._FRAME_SHARE * free_bit_s)

    def pacing_bit_s(self) -> float:
        return max(self.estimate_bit_s, 1000 * self.variant.min_kbit_s + self.reserved_bit_s)

    def is_paused(self) -> bool:
        return self.loop.now_s < self._paused_until_s

    def acknowledge(self, packet: Packet) -> None:
        now_s = self.loop.now_s
        self._estimator.add(8 * packet.size_bytes, sent_s=packet.sent_s, departed_s=now_s - self._round_trip_s)
        self._detector.add(now_s, is_late=self._is_late(packet), is_paused=self.is_paused())
        if self._detector.is_congested and not self.is_congested:
            self.queue.retain_video([])
            self._awaited_sequence = self.queue.last_sent_sequence
            self._paused_until_s = now_s + self._round_trip_s + self._MAX_PAUSE_S  # that packet may be lost
        self.is_congested = self._detector.is_congested
        if packet.sequence >= self._awaited_sequence:
            self._paused_until_s = 0

    def _is_late(self, packet: Packet) -> bool:
        allowed_s = {"video": self._LATE_VIDEO_S, "force": force_buffer_s(self.pacing_bit_s()) + SLOT_S}
        arrived_s = self.loop.now_s - self._round_trip_s
        messages = (fragment.message for fragment in packet.fragments)
        return any(arrived_s - each.queued_s > allowed_s.get(each.stream, math.inf) for each in messages)


@dataclass
class LossBasedControl(RateControl):
    """Bolot and Turletti's multiplicative increase and decrease: halve the rate after a lossy batch, else raise it."""

    # These are unconfirmed: the digits of the paper could not be read.
    _BATCH_PACKETS = 100
    _TOLERATED_LOSS_SHARE = 0.1
    _INCREASE_FACTOR = 1.5

    def __post_init__(self) -> None:
        self._ceiling_bit_s = self._clamp(1000 * self.variant.start_kbit_s)
        self._first_sequence = self._received = 0

    def target_bit_s(self, raw_wait_s: float) -> float:
        return self._ceiling_bit_s

    def acknowledge(self, packet: Packet) -> None:
        self._received += 1
        expected = packet.sequence + 1 - self._first_sequence
        if expected >= self._BATCH_PACKETS:
            is_lossy = expected - self._received > self._TOLERATED_LOSS_SHARE * expected
            self._ceiling_bit_s = self._clamp(self._ceiling_bit_s * (0.5 if is_lossy else self._INCREASE_FACTOR))
            self._first_sequence, self._received = packet.sequence + 1, 0


@dataclass
class KnownCapacityControl(RateControl):
    """Ajmal's one rate for each state. The sender is told the link's rate, which no real sender is.

    The variant's buffer fills during a bad state of the mean length, and empties during a good one. It holds raw
    frames if the queue is "raw", and otherwise bits.
    """

    def __post_init__(self) -> None:
        self._buffer_s, self._is_raw = self.variant.buffer_ms / 1000, self.variant.queue == "raw"
        self._bad, self._good = self.capacity.mean_sojourn(bad=True), self.capacity.mean_sojourn(bad=False)

    def target_bit_s(self, raw_wait_s: float) -> float:
        return self._clamp(self._coding_bit_s(raw_wait_s) - self.reserved_bit_s)

    def _coding_bit_s(self, raw_wait_s: float) -> float:
        link_bit_s, mean_bit_s = self.capacity.bit_s(self.loop.now_s), self.capacity.mean_bit_s
        bad, good, buffer_s = self._bad, self._good, self._buffer_s
        if bad is None or good is None:
            return link_bit_s
        # A buffer that is long enough lets both states use the mean rate. A longer one gains nothing.
        buffer_s = min(buffer_s, bad.duration_s * (1 - bad.bit_s / mean_bit_s) * (1 - 1e-9))
        stretch = bad.duration_s / (bad.duration_s - buffer_s)
        buffer_bits = buffer_s * bad.bit_s * stretch
        fill, full = (raw_wait_s, buffer_s) if self._is_raw else (8 * self.queue.waiting_bytes["video"], buffer_bits)
        if self.capacity.is_bad(link_bit_s):
            return link_bit_s if fill >= full else min(link_bit_s * stretch, mean_bit_s)
        if fill <= 0:
            return link_bit_s
        if self._is_raw:
            return link_bit_s * good.duration_s / (good.duration_s + buffer_s)
        return link_bit_s - buffer_bits / good.duration_s


class BandwidthEstimator:
    """Çizmeci's estimate, bits over transit time with exponential smoothing, with three changes.

    Samples decay by their age and not by their number. Time spent queueing behind earlier packets is not transit time.
    And the estimate probes upwards: on a bursty link a lone packet waits for the next burst, so the measured rate is
    too low until a queue forms. While the queue is short, the estimate may therefore rise towards the peak rate of
    recent packets. On a steady link that peak equals the measured rate.
    """

    def __init__(self, start_bit_s: float) -> None:
        self.bit_s = self._previous_bit_s = start_bit_s
        self._bits = self._busy_s = self._departed_s = self._weight = self._idle_share = 0.0
        self._packet_count = 0
        self._peaks: deque[tuple[int, float, float]] = deque()  # (packet count, time, rate), highest rate first

    @property
    def is_bursty(self) -> bool:
        return self._peaks[0][2] > _BURST_RATIO * self.bit_s

    def add(self, bits: int, *, sent_s: float, departed_s: float) -> None:
        """`departed_s` is when the packet left the link, which is a round trip before its acknowledgement came."""
        step_s, queued_s = departed_s - self._departed_s, max(0.0, self._departed_s - sent_s)
        transit_s, self._departed_s = max(_SAME_BURST_S, departed_s - sent_s - queued_s), departed_s
        if step_s > _SAME_BURST_S:  # within a burst, the last update is redone to include this packet
            self._previous_bit_s, self._weight = self.bit_s, -math.expm1(-step_s / _SMOOTHING_S)
            self._idle_share = max(0.0, 1 - queued_s / _FULL_QUEUE_S)
        measured_bit_s = self._update_measured_bit_s(bits, transit_s, step_s)
        probe_bit_s = min(
            self._update_peak_bit_s(bits / transit_s), max(self._previous_bit_s, _PROBE_GAIN * measured_bit_s)
        )
        sample_bit_s = measured_bit_s + self._idle_share * (probe_bit_s - measured_bit_s)
        self.bit_s = self._previous_bit_s + self._weight * (sample_bit_s - self._previous_bit_s)

    def _update_measured_bit_s(self, bits: int, transit_s: float, step_s: float) -> float:
        # The start of a long transit, as in an outage, is forgotten like anything else of that age.
        decay, recent_s = math.exp(-step_s / _MEMORY_S), -_MEMORY_S * math.expm1(-transit_s / _MEMORY_S)
        self._bits = decay * self._bits + bits * recent_s / transit_s
        self._busy_s = decay * self._busy_s + recent_s
        return self._bits / self._busy_s

    def _update_peak_bit_s(self, bit_s: float) -> float:
        """Add a packet's rate, and return the maximum in the sliding window."""
        self._packet_count += 1
        peaks = self._peaks
        while peaks and peaks[-1][2] <= bit_s:
            peaks.pop()
        peaks.append((self._packet_count, self._departed_s, bit_s))
        while (
            peaks[0][0] <= self._packet_count - _PEAK_WINDOW_PACKETS and peaks[0][1] < self._departed_s - _PEAK_WINDOW_S
        ):
            peaks.popleft()
        return peaks[0][2]


class CongestionDetector:
    """Çizmeci's rule: congestion begins when the estimate falls and data are late, and ends after a recovery time.

    On a bursty link, data are late after every pause, so there the delay must persist.
    """

    def __init__(self, estimator: BandwidthEstimator) -> None:
        self.is_congested, self._estimator = False, estimator
        self._recent_bit_s = deque([estimator.bit_s] * 4, maxlen=4)
        self._last_congested_s, self._late_since_s = 0.0, math.inf

    def add(self, now_s: float, *, is_late: bool, is_paused: bool) -> None:
        recent = self._recent_bit_s
        recent.append(self._estimator.bit_s)
        # A smoothed slope over the last four estimates.
        is_falling = (recent[0] - recent[3] + 2 * (recent[1] - recent[2])) / 8 >= _FALL_BIT_S
        self._late_since_s = min(self._late_since_s, now_s) if is_late else math.inf
        if is_falling and now_s - self._late_since_s >= (_PERSISTENT_DELAY_S if self._estimator.is_bursty else 0):
            self.is_congested, self._last_congested_s = True, now_s
        elif now_s - self._last_congested_s > _RECOVERY_S and not is_paused:
            self.is_congested = False
