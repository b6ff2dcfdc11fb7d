"""When to measure the speed. A measurement can take longer than a frame lasts, so it belongs in a skipped frame."""

import math

from critfps.skipper.tuning import ScheduleTuning


class MeasurementSchedule:
    """It counts frames and reads no clock, so the same frames give the same decisions on every run."""

    def __init__(self, capture_hz: float, tuning: ScheduleTuning) -> None:
        self._interval_frames = min(tuning.max_interval_frames, math.ceil(capture_hz / tuning.measurements_hz))
        self._frames_to_wait = self._failures_in_a_row = self._skipped_in_a_row = 0
        self._is_up_to_date = True
        self._is_requested = True
        self._was_urgent = False

    @property
    def has_failed(self) -> bool:
        """Whether the last measurement left the speed unknown."""
        return self._failures_in_a_row > 0

    @property
    def has_just_skipped(self) -> bool:
        return self._skipped_in_a_row > 0

    @property
    def may_be_due(self) -> bool:
        """A quick test, which saves the caller from working out the arguments of `is_due` in most frames."""
        return not self._is_up_to_date and (self._is_requested or self._frames_to_wait <= 0)

    def is_due(self, *, is_sent: bool, is_urgent: bool) -> bool:
        """Whether to measure before this frame's decision is returned.

        `is_sent` says that the frame is sent at the speed known so far. An event or a forced frame is urgent, and
        does not wait for a measurement unless the frame before it was urgent too.
        """
        if not self.may_be_due:
            return False
        is_time = self._frames_to_wait <= 0
        if is_sent:  # where frame after frame is sent, only a measurement can lower the rate
            return is_time and not self.has_just_skipped and (self._was_urgent or not is_urgent)
        # The best moment is right after a sent frame, since the next one is then furthest away.
        can_wait = 0 < self._skipped_in_a_row < self._interval_frames and not self.has_failed
        return self._is_requested or (is_time and not can_wait)

    def note_picture(self, *, is_event: bool) -> None:
        self._is_requested |= is_event and not self.has_failed
        self._is_up_to_date = False

    def note_measurement(self, *, has_failed: bool) -> None:
        """A failure is retried at once, and then with a linear back-off, since it may last."""
        failures = self._failures_in_a_row + 1 if has_failed else 0
        self.mark_up_to_date()
        wait_frames = max(1, failures - 1) if has_failed else self._interval_frames
        self._failures_in_a_row, self._frames_to_wait = failures, min(wait_frames, self._interval_frames)

    def note_decision(self, *, is_sent: bool, is_urgent: bool) -> None:
        self._frames_to_wait -= 1
        self._skipped_in_a_row = 0 if is_sent else self._skipped_in_a_row + 1
        self._was_urgent = is_urgent

    def mark_up_to_date(self) -> None:
        """The newest picture needs no measurement."""
        self._is_up_to_date, self._is_requested, self._failures_in_a_row = True, False, 0

    def request(self) -> None:
        """Measure at the next chance, because no speed is known."""
        self._frames_to_wait, self._is_requested = 0, True
