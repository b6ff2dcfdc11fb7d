"""Timestamps: validate the caller's, and recover the capture times of frames that were stamped in bursts."""

import math
from typing import NamedTuple

from critfps.common.errors import InputError
from critfps.model.checks import finite
from critfps.model.rounding import TIME_ROUNDING_S
from critfps.skipper.tuning import BurstTuning


class CheckedStamp(NamedTuple):
    stamp_s: float
    """The caller's timestamp, or the time that the count of frames gives."""
    monotonic_s: float
    """The same, but moved on if needed so that it always rises."""


class TimestampChecker:
    """Checks the caller's timestamps, or counts frames where there are none."""

    def __init__(self, capture_hz: float) -> None:
        self._capture_hz = capture_hz
        self._has_stamps = False
        self._count, self._origin_s = 0, 0.0
        self._last_capture_s = self._monotonic_s = -math.inf

    def accept(self, time_s: float | None, send_by_s: float | None, *, is_forced: bool) -> CheckedStamp:
        """Take the next frame's stamp. `send_by_s` is that of the last decision.

        A frame that is forced, or comes at `send_by_s` or later, may be the last one pushed again. The camera's next
        frame may then have been captured before that time and still be on its way, so its stamp may be earlier.
        """
        stamp_s = self._origin_s + self._count / self._capture_hz if time_s is None else finite("time_s", time_s)
        is_at_deadline = time_s is not None and send_by_s is not None and stamp_s >= send_by_s - TIME_ROUNDING_S
        if not self._count:
            self._has_stamps = time_s is not None
        elif is_at_deadline and not self._has_stamps:
            self._origin_s = stamp_s - self._count / self._capture_hz
        elif (time_s is not None) != self._has_stamps:
            raise InputError("Give time_s with every frame or with none.")
        elif stamp_s <= self._last_capture_s:
            raise InputError(
                f"time_s must rise, but {time_s} follows {self._last_capture_s}. Use a fine monotonic clock "
                "such as time.perf_counter(), or leave time_s out."
            )
        self._count += 1
        if not (is_at_deadline or is_forced):
            self._last_capture_s = stamp_s
        self._monotonic_s = stamp_s if stamp_s > self._monotonic_s else self._monotonic_s + TIME_ROUNDING_S
        return CheckedStamp(stamp_s, self._monotonic_s)


class BurstFilter:
    """Evens out stamps that were given on arrival, where frames queue up and then come in a burst.

    A frame cannot arrive before it is captured. So a short step belongs to a burst only if long steps have left frames
    in the queue. While bursts occur, every step counts as one period, which can only make a speed read high.
    """

    def __init__(self, tuning: BurstTuning) -> None:
        self._tuning = tuning
        self._queued_periods = float(tuning.pause_periods)  # a stream may start within a burst
        self._frames_until_trusted = 0
        self._has_seen_long_step = False

    @property
    def is_bursty(self) -> bool:
        return self._frames_until_trusted > 0

    @property
    def is_undecided(self) -> bool:
        """Only short steps have come so far: a first burst, or a camera that is faster than it was said to be."""
        return self.is_bursty and not self._has_seen_long_step

    def capture_periods(self, stamped_periods: float) -> float:
        """Take the step between two frames' stamps, and return the likely step between their captures."""
        tuning = self._tuning
        if stamped_periods >= tuning.short_periods:
            delay_periods = max(0, min(stamped_periods, tuning.pause_periods) - 1)
            self._queued_periods = self._queued_periods / 2 + delay_periods  # halved, as frames may have been dropped
            self._frames_until_trusted -= 1
            self._has_seen_long_step = True
        else:
            self._queued_periods -= 1 - stamped_periods
            is_burst = self._queued_periods > -tuning.jitter_periods or stamped_periods < tuning.instant_periods
            self._frames_until_trusted = tuning.memory_frames if is_burst else 0
            self._queued_periods = max(0, self._queued_periods)
        return 1 if self.is_bursty and stamped_periods <= tuning.pause_periods else stamped_periods
