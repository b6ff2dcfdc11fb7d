"""The times of a stream's frames."""

import math

from critfps.common.errors import InputError
from critfps.model.checks import finite
from critfps.model.rounding import TIME_ROUNDING_S


class Stamps:
    """Checks the caller's timestamps, or counts frames where there are none."""

    def __init__(self, capture_hz: float) -> None:
        self._capture_hz = capture_hz
        self._are_given = False
        self._count, self._origin_s = 0, 0.0
        self._captured_s = self._now_s = -math.inf

    def take(self, time_s: float | None, send_by_s: float | None) -> tuple[float, float]:
        """Return the frame's stamp, and the time at which to decide on it, which always rises.

        A frame that comes at `send_by_s` or later may be the last one again. The camera's next frame can then have
        been captured before that time, and still be on its way.
        """
        stamp_s = self._origin_s + self._count / self._capture_hz if time_s is None else finite("time_s", time_s)
        may_be_again = time_s is not None and send_by_s is not None and stamp_s >= send_by_s - TIME_ROUNDING_S
        if not self._count:
            self._are_given = time_s is not None
        elif may_be_again and not self._are_given:
            self._origin_s = stamp_s - self._count / self._capture_hz
        elif (time_s is not None) != self._are_given:
            raise InputError("Give time_s with every frame or with none.")
        elif stamp_s <= self._captured_s:
            raise InputError(
                f"time_s must rise, but {time_s} follows {self._captured_s}. Use a fine monotonic clock "
                "such as time.perf_counter(), or leave time_s out."
            )
        self._count += 1
        self._captured_s = self._captured_s if may_be_again else stamp_s
        self._now_s = stamp_s if stamp_s > self._now_s else self._now_s + TIME_ROUNDING_S
        return stamp_s, self._now_s
