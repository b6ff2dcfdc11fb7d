"""Rate control: how many bits a second the video may use. `giving_way` turns that rate into frames."""

import math
from collections import deque
from dataclasses import dataclass

from critfps.link.event_loop import Loop
from critfps.link.network.channel import Capacity
from critfps.link.network.multiplexing import SLOT_S, PacketQueue, force_buffer_s
from critfps.link.packets import Packet
from critfps.link.scenario import LinkConfig, Variant

_TIME_CONSTANT_S = 0.1  # the short end of Çizmeci's range; its middle doubles the longest delays after a fade
_MEMORY_S = 0.1  # a few frames, so that a fade or its end shows within a second
_FASTEST_S, _FASTEST_PACKETS = 0.3, 10  # a fast packet counts for this time, and until so many have followed
_FULL_QUEUE_S = 0.025  # a longer wait behind other packets is more than the usual pause between two bursts
_PROBE_GAIN = 1.5  # the video uses three quarters of the estimate, so a gain below 4/3 could never raise it
_BURST_RATIO = 1.5  # a steady link has no packet so much faster than the estimate, unless its rate has just changed
_SAME_BURST_S = 1e-8  # this only absorbs the rounding of floats

# Çizmeci does not state the unit of the fall, nor the quiet time.
_FALL_BIT_S = 1500
_QUIET_S = 0.5
_LASTING_S = 0.5  # on a real LTE link, 0.15 s would make over half of all frames intra frames


@dataclass
class Control:
    """No control: the quantiser is fixed, and the video takes what it takes."""

    loop: Loop
    queue: PacketQueue
    capacity: Capacity
    link: LinkConfig
    variant: Variant
    reserved_bit_s: float
    """For force and audio."""

    is_congested = False
    """While it is, frames are intra frames, and every second one is left out."""

    def video_bit_s(self, raw_wait_s: float) -> float:
        """The bits for a second of the camera's time, for a frame that has waited so long before the encoder."""
        return math.inf

    def pace_bit_s(self) -> float | None:
        return None

    def is_paused(self) -> bool:
        return False

    def acknowledge(self, packet: Packet) -> None:
        """Hear that a packet has arrived."""

    def _clamp(self, bit_s: float) -> float:
        return min(max(bit_s, 1000 * self.variant.min_kbit_s), 1000 * self.variant.max_kbit_s)


@dataclass
class CapacityEstimate(Control):
    """Çizmeci's sender: it paces at the estimated capacity, and in congestion it empties its queue and pauses."""

    _VIDEO_SHARE = 0.87
    _FRAME_SHARE = 35 / 40  # he gives a frame 35 ms of each 40
    # He does not state these two times.
    _LATE_VIDEO_S = 0.05
    _LONGEST_PAUSE_S = 1.0

    def __post_init__(self) -> None:
        self._estimator = Estimator(1000 * self.variant.start_kbit_s)
        self._detector = CongestionDetector(self._estimator)
        self._round_trip_s = 2 * self.link.propagation_s
        self._paused_until_s, self._awaited_sequence = 0.0, -1

    @property
    def estimate_bit_s(self) -> float:
        return self._estimator.bit_s

    def video_bit_s(self, raw_wait_s: float) -> float:
        free_bit_s = self._VIDEO_SHARE * self.estimate_bit_s - self.reserved_bit_s
        return self._clamp(self._FRAME_SHARE * free_bit_s)

    def pace_bit_s(self) -> float:
        return max(self.estimate_bit_s, 1000 * self.variant.min_kbit_s + self.reserved_bit_s)

    def is_paused(self) -> bool:
        return self.loop.now_s < self._paused_until_s

    def acknowledge(self, packet: Packet) -> None:
        now_s = self.loop.now_s
        self._estimator.add(8 * packet.size_bytes, sent_s=packet.sent_s, left_s=now_s - self._round_trip_s)
        self._detector.add(now_s, is_late=self._is_late(packet), is_paused=self.is_paused())
        if self._detector.is_congested and not self.is_congested:
            self.queue.keep_video([])
            self._awaited_sequence = self.queue.last_sent_sequence
            self._paused_until_s = now_s + self._round_trip_s + self._LONGEST_PAUSE_S  # that packet may be lost
        self.is_congested = self._detector.is_congested
        if packet.sequence >= self._awaited_sequence:
            self._paused_until_s = 0

    def _is_late(self, packet: Packet) -> bool:
        allowed_s = {"video": self._LATE_VIDEO_S, "force": force_buffer_s(self.pace_bit_s()) + SLOT_S}
        arrived_s = self.loop.now_s - self._round_trip_s
        messages = (part.message for part in packet.parts)
        return any(arrived_s - each.queued_s > allowed_s.get(each.stream, math.inf) for each in messages)


@dataclass
class LossRule(Control):
    """Bolot and Turletti's ceiling, which is halved after a batch of packets with much loss and otherwise raised."""

    # These are unconfirmed: the digits of the paper could not be read.
    _BATCH_PACKETS = 100
    _TOLERATED_SHARE = 0.1
    _GAIN = 1.5

    def __post_init__(self) -> None:
        self._ceiling_bit_s = self._clamp(1000 * self.variant.start_kbit_s)
        self._first_sequence = self._received = 0

    def video_bit_s(self, raw_wait_s: float) -> float:
        return self._ceiling_bit_s

    def acknowledge(self, packet: Packet) -> None:
        self._received += 1
        expected = packet.sequence + 1 - self._first_sequence
        if expected >= self._BATCH_PACKETS:
            is_lossy = expected - self._received > self._TOLERATED_SHARE * expected
            self._ceiling_bit_s = self._clamp(self._ceiling_bit_s * (0.5 if is_lossy else self._GAIN))
            self._first_sequence, self._received = packet.sequence + 1, 0


@dataclass
class KnownCapacity(Control):
    """Ajmal's one rate for each state. The sender is told the link's rate, which no real sender is.

    The variant's buffer fills during a bad spell of the usual length, and empties during a good one. It holds raw
    frames if the queue is "raw", and otherwise bits.
    """

    def __post_init__(self) -> None:
        self._buffer_s, self._is_raw = self.variant.buffer_ms / 1000, self.variant.queue == "raw"
        self._bad, self._good = self.capacity.mean_spell(bad=True), self.capacity.mean_spell(bad=False)

    def video_bit_s(self, raw_wait_s: float) -> float:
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


class Estimator:
    """Çizmeci's quotient of bits and transit time, with three changes.

    Packets are forgotten by time. A transit begins only when the packet before has left. And on a link that sends in
    bursts, a lone packet waits for the next one, so the quotient is too low until a queue forms. While the queue is
    short, the estimate may therefore rise above it, up to the rate of the fastest recent packet. On a steady link
    that rate is the quotient itself.
    """

    def __init__(self, start_bit_s: float) -> None:
        self.bit_s = self._before_bit_s = start_bit_s
        self._bits = self._busy_s = self._left_s = self._weight = self._idle_share = 0.0
        self._count = 0
        self._fastest: deque[tuple[int, float, float]] = deque()  # counts, times and rates, the highest rate first

    @property
    def is_bursty(self) -> bool:
        return self._fastest[0][2] > _BURST_RATIO * self.bit_s

    def add(self, bits: int, *, sent_s: float, left_s: float) -> None:
        """`left_s` is when the packet left the link, which is a round trip before its acknowledgement came."""
        step_s, queued_s = left_s - self._left_s, max(0.0, self._left_s - sent_s)
        transit_s, self._left_s = max(_SAME_BURST_S, left_s - sent_s - queued_s), left_s
        if step_s > _SAME_BURST_S:  # otherwise the last update is done again, with this packet too
            self._before_bit_s, self._weight = self.bit_s, -math.expm1(-step_s / _TIME_CONSTANT_S)
            self._idle_share = max(0.0, 1 - queued_s / _FULL_QUEUE_S)
        quotient_bit_s = self._quotient_bit_s(bits, transit_s, step_s)
        hoped_bit_s = min(self._fastest_bit_s(bits / transit_s), max(self._before_bit_s, _PROBE_GAIN * quotient_bit_s))
        aim_bit_s = quotient_bit_s + self._idle_share * (hoped_bit_s - quotient_bit_s)
        self.bit_s = self._before_bit_s + self._weight * (aim_bit_s - self._before_bit_s)

    def _quotient_bit_s(self, bits: int, transit_s: float, step_s: float) -> float:
        # The start of a long transit, as in an outage, is forgotten like anything else of that age.
        kept, recent_s = math.exp(-step_s / _MEMORY_S), -_MEMORY_S * math.expm1(-transit_s / _MEMORY_S)
        self._bits = kept * self._bits + bits * recent_s / transit_s
        self._busy_s = kept * self._busy_s + recent_s
        return self._bits / self._busy_s

    def _fastest_bit_s(self, bit_s: float) -> float:
        self._count += 1
        fastest = self._fastest
        while fastest and fastest[-1][2] <= bit_s:
            fastest.pop()
        fastest.append((self._count, self._left_s, bit_s))
        while fastest[0][0] <= self._count - _FASTEST_PACKETS and fastest[0][1] < self._left_s - _FASTEST_S:
            fastest.popleft()
        return fastest[0][2]


class CongestionDetector:
    """Çizmeci's rule: congestion begins when the estimate falls and data are late, and ends after a quiet time.

    On a link that sends in bursts, data are late after every pause. There the lateness must last.
    """

    def __init__(self, estimator: Estimator) -> None:
        self.is_congested, self._estimator = False, estimator
        self._recent_bit_s = deque([estimator.bit_s] * 4, maxlen=4)
        self._alarm_s, self._late_since_s = 0.0, math.inf

    def add(self, now_s: float, *, is_late: bool, is_paused: bool) -> None:
        recent = self._recent_bit_s
        recent.append(self._estimator.bit_s)
        is_falling = (recent[0] - recent[3] + 2 * (recent[1] - recent[2])) / 8 >= _FALL_BIT_S
        self._late_since_s = min(self._late_since_s, now_s) if is_late else math.inf
        if is_falling and now_s - self._late_since_s >= (_LASTING_S if self._estimator.is_bursty else 0):
            self.is_congested, self._alarm_s = True, now_s
        elif now_s - self._alarm_s > _QUIET_S and not is_paused:
            self.is_congested = False
