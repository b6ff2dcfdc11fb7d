"""The times of a stream's frames: as the caller stamps them, and as the camera most likely took them."""

import math

from critfps.common.errors import InputError
from critfps.model.checks import finite
from critfps.model.rounding import TIME_ROUNDING_S

LONGEST_GAP_PERIODS = 33
"""A longer gap is a pause, in which anything may have happened."""

_SHORT_PERIODS = 0.7  # jitter seldom makes a step shorter, but frames that had queued up arrive sooner
_INSTANT_PERIODS = 0.05  # no camera runs at twenty times its stated rate
_JITTER_PERIODS = 0.25  # so much of a queue may have gone unseen
_BURST_MEMORY_FRAMES = 2 * LONGEST_GAP_PERIODS


class Stamps:
    """Checks the caller's timestamps, or counts frames where there are none."""

    def __init__(self, capture_hz: float) -> None:
        self._capture_hz = capture_hz
        self._are_given = False
        self._count, self._origin_s = 0, 0.0
        self._captured_s = self._now_s = -math.inf

    def take(self, time_s: float | None, send_by_s: float | None, *, is_forced: bool) -> tuple[float, float]:
        """Return the frame's stamp, and the time at which to decide on it, which always rises.

        A frame that is forced, or comes at `send_by_s` or later, may be the last one again. The camera's next frame
        can then have been captured before that time, and still be on its way.
        """
        stamp_s = self._origin_s + self._count / self._capture_hz if time_s is None else finite("time_s", time_s)
        is_due = time_s is not None and send_by_s is not None and stamp_s >= send_by_s - TIME_ROUNDING_S
        if not self._count:
            self._are_given = time_s is not None
        elif is_due and not self._are_given:
            self._origin_s = stamp_s - self._count / self._capture_hz
        elif (time_s is not None) != self._are_given:
            raise InputError("Give time_s with every frame or with none.")
        elif stamp_s <= self._captured_s:
            raise InputError(
                f"time_s must rise, but {time_s} follows {self._captured_s}. Use a fine monotonic clock "
                "such as time.perf_counter(), or leave time_s out."
            )
        self._count += 1
        self._captured_s = self._captured_s if is_due or is_forced else stamp_s
        self._now_s = stamp_s if stamp_s > self._now_s else self._now_s + TIME_ROUNDING_S
        return stamp_s, self._now_s


class Pace:
    """Evens out stamps that were given on arrival, where frames queue up and then come in a burst.

    A frame cannot come before it is taken. So a short step belongs to a burst only if long steps have left frames
    in the queue. While bursts occur, every step counts as one period, which can only make a speed read high.
    """

    def __init__(self) -> None:
        self._queued_periods = float(LONGEST_GAP_PERIODS)  # a stream may start within a burst
        self._frames_to_trust = 0
        self._has_waited = False

    @property
    def is_bursty(self) -> bool:
        return self._frames_to_trust > 0

    @property
    def is_doubtful(self) -> bool:
        """Only short steps have come so far: a first burst, or a camera that is faster than it was said to be."""
        return self.is_bursty and not self._has_waited

    def true_periods(self, stamped_periods: float) -> float:
        """Take the step from the last frame's stamp to this one's."""
        if stamped_periods >= _SHORT_PERIODS:
            self._queued_periods = self._queued_periods / 2 + max(0, min(stamped_periods, LONGEST_GAP_PERIODS) - 1)
            self._frames_to_trust, self._has_waited = self._frames_to_trust - 1, True
        else:
            self._queued_periods -= 1 - stamped_periods
            is_burst = self._queued_periods > -_JITTER_PERIODS or stamped_periods < _INSTANT_PERIODS
            self._frames_to_trust = _BURST_MEMORY_FRAMES if is_burst else 0
            self._queued_periods = max(0, self._queued_periods)
        return 1 if self.is_bursty and stamped_periods <= LONGEST_GAP_PERIODS else stamped_periods
