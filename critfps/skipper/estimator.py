"""The speed estimator: detect change in each frame, measure motion when that is due, and turn shifts into a speed."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import takewhile
from typing import NamedTuple

from critfps.skipper.change_detection import ChangeDetector, DetectedChange, EventDetector, SuddenEvent
from critfps.skipper.differences import FrameDifference, FrameDifferencer
from critfps.skipper.frames import InputFrame
from critfps.skipper.global_motion import GlobalMotion
from critfps.skipper.history import HistoryEntry
from critfps.skipper.measurement import MotionMeter
from critfps.skipper.peak_motion import PeakMotion
from critfps.skipper.pyramid import Pyramid, build_pyramid, subsampled_difference
from critfps.skipper.schedule import MeasurementSchedule
from critfps.skipper.timestamps import BurstFilter
from critfps.skipper.tuning import EstimatorTuning, SkipperTuning


class PushedFrame(NamedTuple):
    """A frame, with all that its caller has said about it."""

    frame: InputFrame
    time_s: float
    """It must rise from frame to frame."""
    is_forced: bool = False
    given_deg_s: float | None = None
    """A speed that replaces the estimate. It is infinite if the caller says that the speed is unknown."""
    is_borrowed: bool = False
    """The given speed is another estimator's."""


@dataclass(frozen=True)
class FrameObservation:
    """What change detection found in one frame."""

    change: DetectedChange = field(default_factory=DetectedChange)
    is_event: bool = False
    may_have_moved: bool = False
    """The frame is no duplicate of the last picture, so any motion has gone on."""


_NOTHING_OBSERVED = FrameObservation()


class SpeedEstimator:
    """Estimates the fastest speed in a stream. It is causal, and keeps a fixed number of pictures.

    For each frame, call `update` or `use_given_speed`, read `speed_deg_s`, and then call `note_decision`.
    """

    def __init__(self, capture_hz: float, pixels_per_degree: float, tuning: SkipperTuning) -> None:
        self._capture_hz, self._pixels_per_degree, self._tuning = capture_hz, pixels_per_degree, tuning
        self._history: deque[HistoryEntry] = deque(maxlen=tuning.estimator.max_lag + 1)
        self._differencer = FrameDifferencer(tuning)
        self._changes: ChangeDetector | None = None
        self._events = EventDetector(tuning.events)
        self._meter = MotionMeter(self._history, self._differencer, tuning)
        self._schedule = MeasurementSchedule(capture_hz, tuning.schedule)
        self._bursts = BurstFilter(tuning.bursts)
        self._durations = _PictureDurations(tuning.estimator)
        self._hold = _PeakHold(capture_hz, tuning.estimator)

        self.global_motion: GlobalMotion | None = None
        """The camera's motion from one picture to the next, if it has one. Event detection compensates for it."""
        self._given_deg_s: float | None = None
        self._pending_px_s: float | None = None  # the speed to report if the next frame is a duplicate
        self._is_unknown = False  # it hides the held speed until a measurement succeeds

        self._frames_seen = 0
        self._stamp_s = 0.0  # the caller's latest
        self._capture_s = 0.0  # from the first frame, with bursts evened out
        self._bypassed_periods = 0.0  # the step to the latest frame, if that was bypassed
        # These describe the latest frame.
        self._step_mean_levels = 0.0
        self._is_duplicate = self._is_gradual = self._follows_bypass = self._is_urgent = False

    @property
    def speed_deg_s(self) -> float | None:
        """The given speed, or else the estimate. It is None if the motion is unknown."""
        if self._given_deg_s is not None:
            return _none_if_unknown(self._given_deg_s)
        speed_px_s = self._speed_px_s
        return None if speed_px_s is None else speed_px_s / self._pixels_per_degree

    def update(self, pushed: PushedFrame, would_send: Callable[[FrameObservation], bool]) -> FrameObservation:
        """Detect change in the frame, measure the speed if that is due, and return what was detected.

        `would_send` says whether the mode would send the frame at the speed known so far. Such a frame gets as little
        work as possible, because any work delays it.
        """
        if pushed.given_deg_s is not None:
            observation = self._observe(pushed.frame, pushed.time_s, pushed.given_deg_s * self._pixels_per_degree)
            self.use_given_speed(pushed)
            self._is_urgent |= observation.is_event
            return observation

        def is_sent_anyway(observation: FrameObservation) -> bool:
            return pushed.is_forced or would_send(observation)

        self._given_deg_s, self._is_urgent = None, pushed.is_forced
        # Only a frame after a skipped one may be bypassed, or else the estimator might see none at all.
        if self._schedule.has_just_skipped and is_sent_anyway(_NOTHING_OBSERVED) and self._can_bypass(pushed):
            self._bypassed_periods = self._advance_clock(pushed.time_s)
            return _NOTHING_OBSERVED

        observation = self._observe(pushed.frame, pushed.time_s)
        self._is_urgent |= observation.is_event
        may_measure = self._schedule.may_be_due and self._can_measure
        if may_measure and self._schedule.is_due(is_sent=is_sent_anyway(observation), is_urgent=self._is_urgent):
            self._measure()
        return observation

    def use_given_speed(self, pushed: PushedFrame) -> None:
        """Report the caller's speed for this frame, without looking at its pixels."""
        self._given_deg_s, self._is_urgent = pushed.given_deg_s, pushed.is_forced
        self._forget_speed()

    def note_decision(self, *, is_sent: bool) -> None:
        self._schedule.note_decision(is_sent=is_sent, is_urgent=self._is_urgent)

    @property
    def _speed_px_s(self) -> float | None:
        """The estimate in the input frame's pixels, or None if it is unknown."""
        return None if self._is_unknown or self._hold.is_empty else self._hold.peak_px_s

    # Each frame

    def _can_bypass(self, pushed: PushedFrame) -> bool:
        """Whether to treat a frame that is sent anyway as if it had been dropped, and so build no pyramid.

        That needs steady motion under a still camera, no duplicates, and no sign of an event in a quick difference.
        """
        is_steady = self._speed_px_s and not (self._is_duplicate or self._schedule.has_failed)
        longest_periods = max(pushed.time_s - self._stamp_s, self._durations.longest_s) * self._capture_hz
        if not is_steady or self.global_motion or longest_periods > self._tuning.estimator.duplicated_periods:
            return False
        last = self._history[-1].picture
        shift_px = self._hold.peak_px_s / self._capture_hz / last.downscale
        return not self._events.may_be_event(subsampled_difference(pushed.frame, last, self._tuning.pyramid), shift_px)

    def _observe(self, frame: InputFrame, stamp_s: float, given_px_s: float | None = None) -> FrameObservation:
        """Return how the frame differs from the last picture, and add it to the history unless it is a duplicate."""
        self._frames_seen += 1
        if self._changes is None:
            self._stamp_s, picture = stamp_s, build_pyramid(frame, self._capture_s, self._tuning.pyramid)
            self._history.append(HistoryEntry(picture, 0, None))
            self._changes = ChangeDetector(frame, picture, self._differencer, self._tuning)
            return _NOTHING_OBSERVED

        periods = self._bypassed_periods + self._advance_clock(stamp_s)
        self._follows_bypass, self._bypassed_periods = self._bypassed_periods > 0, 0
        picture, last = build_pyramid(frame, self._capture_s, self._tuning.pyramid), self._history[-1].picture
        self._differencer.update_flicker(picture, last)
        step = self._differencer.difference(picture, last)

        is_duplicate = self._looks_like_duplicate(step)
        if is_duplicate and self._is_drifting(step):
            is_duplicate, periods = False, (picture.time_s - last.time_s) * self._capture_hz
        self._step_mean_levels = step.luma.mean_levels

        speed_px_s = self._speed_px_s if given_px_s is None else _none_if_unknown(given_px_s)
        is_still, learns_noise = self._is_still(speed_px_s), is_duplicate or not speed_px_s
        change = self._changes.detect(frame, picture, last, step, is_still=is_still, learns_noise=learns_noise)
        if self._follows_bypass:  # the viewer has a picture that the change detector has not seen
            change = replace(change, is_new=True)
        self._is_duplicate, self._is_gradual = is_duplicate and not change.is_abrupt, change.is_gradual

        if periods > self._tuning.bursts.pause_periods:  # no motion is measured across a pause
            self._restart(picture)
            self._frames_seen = 1
            return FrameObservation(change, is_event=change.is_new)
        if self._is_duplicate:
            self._note_duplicate(picture)
            return FrameObservation(change)
        event = self._add_picture(picture, step, change, speed_px_s or self._hold.peak_px_s, max(1, round(periods)))
        return FrameObservation(change, is_event=event > SuddenEvent.NONE, may_have_moved=not change.is_identical)

    def _advance_clock(self, stamp_s: float) -> float:
        """Move the capture time on, and return by how many periods."""
        was_bursty = self._bursts.is_bursty
        periods = self._bursts.capture_periods((stamp_s - self._stamp_s) * self._capture_hz)
        self._stamp_s, self._capture_s = stamp_s, self._capture_s + periods / self._capture_hz
        if self._bursts.is_bursty != was_bursty:  # the times of the older pictures have turned out wrong
            self._keep_only(self._history[-1])
        return periods

    def _looks_like_duplicate(self, step: FrameDifference) -> bool:
        """Whether there was motion, and this step is insignificant and far weaker than the last."""
        last_step = self._history[-1].step
        if last_step is None or step.is_significant or not (last_step.is_significant or self._hold.peak_px_s):
            return False
        return self._tuning.estimator.duplicate_ratio * step.peak_levels < last_step.peak_levels

    def _is_drifting(self, step: FrameDifference) -> bool:
        """Whether one duplicate after another differs more, as faint motion does after a strong event."""
        tuning = self._tuning.estimator
        max_mean_levels = tuning.drift_ratio * self._step_mean_levels + tuning.drift_levels
        return self._is_duplicate and step.luma.mean_levels > max_mean_levels

    def _is_still(self, speed_px_s: float | None) -> bool:
        """Until the first measurement, the scene is assumed to be still."""
        if speed_px_s is None:
            return self._frames_seen <= self._tuning.estimator.warm_up_frames + 1
        return speed_px_s == 0

    def _note_duplicate(self, picture: Pyramid) -> None:
        """A picture that stays for long has speed 0. Before that, a duplicate confirms any pending speed."""
        if picture.time_s - self._history[-1].picture.time_s > self._tuning.estimator.still_s:
            self._restart(picture)
            self._note_speed(0)
        elif self._pending_px_s is not None:
            self._note_speed(self._pending_px_s)
            self._schedule.mark_up_to_date()

    def _add_picture(
        self, picture: Pyramid, step: FrameDifference, change: DetectedChange, speed_px_s: float, pictures_apart: int
    ) -> SuddenEvent:
        """Add a distinct picture to the history, and return its event. A cut or an onset makes the speed unknown."""
        last, self._pending_px_s = self._history[-1], None
        expected_px = speed_px_s * (picture.time_s - last.picture.time_s) / picture.downscale
        expected_motion = self.global_motion and self.global_motion.scaled(pictures_apart)
        event = self._events.detect(picture, last.picture, step, expected_motion, expected_px)

        self._durations.add(self._history, step, picture.time_s, pictures_apart)
        self._history.append(HistoryEntry(picture, last.source_index + pictures_apart, step, change.is_abrupt))
        self._schedule.note_picture(is_event=event > SuddenEvent.NONE)

        is_onset = self._speed_px_s == 0 and step.is_significant and change.is_abrupt
        if is_onset and not (last.step and last.step.is_significant):
            self._pending_px_s = 0  # a thing that appears and then stays has not moved
        if is_onset or event == SuddenEvent.CUT:
            self._is_unknown = True
            self._schedule.request()
        return event

    # When a measurement is due

    @property
    def _can_measure(self) -> bool:
        is_early = self._frames_seen <= self._tuning.estimator.warm_up_frames or len(self._history) < 2
        if is_early or self._bursts.is_undecided:
            return False
        side_px: int = min(self._history[-1].picture.base.shape)
        return side_px >= self._tuning.measurement.min_side_px

    def _measure(self) -> None:
        """Measure the newest distinct picture, and update the speed and the global motion."""
        self._hold.expire(self._capture_s)
        peak = self._meter.measure(is_gradual=self._is_gradual)
        speed_px_s = None if peak is None else self._as_speed_px_s(peak)
        self._schedule.note_measurement(has_failed=speed_px_s is None)
        if peak is None or speed_px_s is None:
            self.global_motion = None
            # Across a bypassed frame things move twice as far, so the old speed stays until the next try.
            self._is_unknown |= not self._follows_bypass
            return
        self._note_speed(speed_px_s)
        pictures_apart = self._history[-1].source_index - self._history[-1 - peak.lag].source_index
        self.global_motion = peak.global_motion and peak.global_motion.scaled(1 / pictures_apart)

    def _as_speed_px_s(self, peak: PeakMotion) -> float | None:
        """Return the shift divided by its time, or None if only the next frame can tell that time.

        A slow shift spans many pictures, and takes the time between its two. A fast one spans few, whose times
        jitter, so it takes the mean duration of the recent pictures.
        """
        tuning, now, earlier = self._tuning.estimator, self._history[-1], self._history[-1 - peak.lag]
        per_picture_px = peak.shift_px / (now.source_index - earlier.source_index)
        if per_picture_px < tuning.slow_shift_px:
            return peak.shift_px * now.picture.downscale / (now.picture.time_s - earlier.picture.time_s)
        durations_s = self._durations.like_latest_s()
        speed_px_s = per_picture_px * now.picture.downscale * len(durations_s) / sum(durations_s)
        is_first_long_one = len(durations_s) == 1 and durations_s[0] > tuning.duplicated_periods / self._capture_hz
        if is_first_long_one and not self._is_duplicate:
            # One jump after a wait comes from a slow source if a duplicate follows, and otherwise starts fast motion.
            self._pending_px_s = speed_px_s
            return None
        return speed_px_s

    def _note_speed(self, speed_px_s: float) -> None:
        self._hold.add(self._capture_s, speed_px_s)
        self._is_unknown, self._pending_px_s = False, None

    # Forgetting

    def _forget_speed(self) -> None:
        self._hold.clear()
        self.global_motion = self._pending_px_s = None
        self._schedule.request()

    def _keep_only(self, entry: HistoryEntry) -> None:
        self._history.clear()
        self._history.append(entry)
        self._durations.clear()

    def _restart(self, picture: Pyramid) -> None:
        self._keep_only(HistoryEntry(picture, 0, None))
        self._events = EventDetector(self._tuning.events)
        self._forget_speed()


def _none_if_unknown(given_speed: float) -> float | None:
    return None if given_speed == math.inf else given_speed


class _TimedSpeed(NamedTuple):
    time_s: float
    speed_px_s: float


class _PeakHold:
    """The sliding maximum of the measured speeds, kept in a monotonic queue."""

    def __init__(self, capture_hz: float, tuning: EstimatorTuning) -> None:
        self._capture_hz, self._tuning = capture_hz, tuning
        self._queue: deque[_TimedSpeed] = deque()

    @property
    def is_empty(self) -> bool:
        return not self._queue

    @property
    def peak_px_s(self) -> float:
        return self._queue[0].speed_px_s if self._queue else 0

    def add(self, time_s: float, speed_px_s: float) -> None:
        """The new speed replaces those that are lower or only a little higher."""
        replaced_px_s = (speed_px_s + self._tuning.similar_px * self._capture_hz) / self._tuning.similar_share
        while self._queue and self._queue[-1].speed_px_s <= replaced_px_s:
            self._queue.pop()
        self._queue.append(_TimedSpeed(time_s, speed_px_s))

    def expire(self, now_s: float) -> None:
        while self._queue and self._queue[0].time_s < now_s - self._tuning.peak_hold_s:
            self._queue.popleft()

    def clear(self) -> None:
        self._queue.clear()


class _PictureDurations:
    """For how long the source showed its recent pictures. Their mean evens out jitter and pulldown."""

    def __init__(self, tuning: EstimatorTuning) -> None:
        self._tuning = tuning
        self._durations_s: deque[float] = deque(maxlen=tuning.averaged_durations)

    @property
    def longest_s(self) -> float:
        return max(self._durations_s, default=0)

    def like_latest_s(self) -> list[float]:
        """The latest duration, and those before it back to the last change of the source's rate."""
        latest_s, ratio = self._durations_s[-1], self._tuning.duration_ratio
        return list(takewhile(lambda each_s: 1 / ratio < each_s / latest_s < ratio, reversed(self._durations_s)))

    def add(self, history: Sequence[HistoryEntry], step: FrameDifference, now_s: float, pictures_apart: int) -> None:
        """Record the picture that `step` replaces. Entries whose steps were far weaker were its duplicates."""
        ratio = self._tuning.duplicate_ratio
        for entry in reversed(history):
            if entry.step is None or entry.step.is_significant or ratio * entry.step.peak_levels >= step.peak_levels:
                break
            if self._durations_s:
                self._durations_s.pop()
        self._durations_s.append((now_s - entry.picture.time_s) / pictures_apart)

    def clear(self) -> None:
        self._durations_s.clear()
