"""When to measure the speed. A measurement takes longer than a frame lasts, so it belongs in a skipped frame."""

import math

_MEASUREMENTS_HZ = 30  # motion in real clips changes little within this time
_LONGEST_WAIT_FRAMES = 8  # in a faster camera an object would cross the picture unseen


class Schedule:
    """It counts frames and reads no clock, so the same frames give the same decisions on every run."""

    def __init__(self, capture_hz: float) -> None:
        self._interval_frames = min(_LONGEST_WAIT_FRAMES, math.ceil(capture_hz / _MEASUREMENTS_HZ))
        self._frames_to_wait = self._failures = self._skipped_frames = 0
        self._is_sudden, self._is_measured, self._was_urgent = True, True, False

    @property
    def has_failed(self) -> bool:
        return self._failures > 0

    def note_picture(self, *, is_event: bool) -> None:
        self._is_sudden |= is_event and not self.has_failed
        self._is_measured = False

    def is_due(self, *, is_sent_anyway: bool, is_urgent: bool) -> bool:
        """Whether to measure before this frame's decision is returned. An event or a forced frame is urgent."""
        if self._is_measured:
            return False
        is_time = self._frames_to_wait <= 0
        if is_sent_anyway:  # where frame after frame is sent, only a measurement can lower the rate
            return is_time and not self._skipped_frames and (self._was_urgent or not is_urgent)
        # Right after a sent frame, a measurement has the most time before the next one is due.
        can_wait = 0 < self._skipped_frames < self._interval_frames and not self.has_failed
        return self._is_sudden or (is_time and not can_wait)

    def note_measurement(self, *, has_failed: bool) -> None:
        failures = self._failures + 1 if has_failed else 0
        self.settle()
        # A brief failure ends soon, but a lasting one must not cost a measurement in every frame.
        wait_frames = max(1, failures - 1) if has_failed else self._interval_frames
        self._failures, self._frames_to_wait = failures, min(wait_frames, self._interval_frames)

    def note_decision(self, *, is_sent: bool, is_urgent: bool) -> None:
        self._frames_to_wait -= 1
        self._skipped_frames, self._was_urgent = 0 if is_sent else self._skipped_frames + 1, is_urgent

    def settle(self) -> None:
        """The newest picture needs no measurement."""
        self._is_measured, self._is_sudden, self._failures = True, False, 0

    def hurry(self) -> None:
        """No speed is known, so the next chance to measure it is taken."""
        self._frames_to_wait, self._is_sudden = 0, True
