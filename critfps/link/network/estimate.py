"""What a sender can learn from acknowledgements: the link's capacity, and whether it is congested."""

import math
from collections import deque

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
