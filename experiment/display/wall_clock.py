"""The time of day, by which other instruments' recordings can be aligned with ours."""

import ctypes
import sys
from datetime import UTC, datetime, timedelta

from experiment.display.pacing import Clock

_WINDOWS_EPOCH = datetime(1601, 1, 1, tzinfo=UTC)
_WINDOWS_TICKS_PER_US = 10
_READINGS = 3


def now_utc() -> datetime:
    if sys.platform == "win32":  # where Python's own, before 3.13, ticks every 15.6 ms
        ticks = ctypes.c_uint64()
        ctypes.windll.kernel32.GetSystemTimePreciseAsFileTime(ctypes.byref(ticks))
        return _WINDOWS_EPOCH + timedelta(microseconds=ticks.value // _WINDOWS_TICKS_PER_US)
    return datetime.now(UTC)


def utc_of(time_s: float, clock: Clock) -> str:
    """A recent time on `clock`, in ISO 8601 to the microsecond.

    The two clocks are compared anew each time, since they drift apart. Of a few comparisons the quickest is used, in
    case the system interrupted one.
    """
    readings = [(clock.perf_counter(), now_utc(), clock.perf_counter()) for _ in range(_READINGS)]
    before_s, now, after_s = min(readings, key=lambda each: each[2] - each[0])
    return (now - timedelta(seconds=(before_s + after_s) / 2 - time_s)).isoformat(timespec="microseconds")
