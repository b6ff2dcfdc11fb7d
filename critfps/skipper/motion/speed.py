"""Watching a stream of frames: what to remember of them, when to measure again, and how fast things move."""

import math
from collections import deque
from dataclasses import dataclass
from itertools import takewhile

from critfps.skipper.change.events import EventWatch
from critfps.skipper.change.pictures import Change, Image, Lighting, Picture, change_between
from critfps.skipper.motion.camera import CameraMotion
from critfps.skipper.motion.fastest import Reading
from critfps.skipper.motion.history import HISTORY_PICTURES, Snapshot
from critfps.skipper.motion.measurement import SMALLEST_SIDE_PX, fastest_motion

STILL_S = 0.105
"""A picture that stays for longer is still. One that stays for less may come from a slow source, down to 10 Hz."""

_WARM_UP_FRAMES = 4
_MEASUREMENTS_HZ = 30
_LONGEST_WAIT_FRAMES = 8
_SLOW_SHIFT_PX = 1.5
_REPEAT_RATIO = 2.5  # a repeated picture changes at least this many times less than a new one
_BRIDGE_S = 0.09


@dataclass(frozen=True)
class Sight:
    """What one frame shows. `step` is the change from the last picture that was no repeat."""

    picture: Picture
    step: Change | None
    gain_limit: float = 0
    is_repeat: bool = False
    is_event: bool = False
    is_early: bool = False
    """Too few frames have come to measure any motion."""


class SpeedEstimator:
    """Causal, with a fixed number of pictures in memory. Call `watch` for every frame, and `speed_px_s` after it."""

    def __init__(self, capture_hz: float) -> None:
        self._capture_hz = capture_hz
        self._frames_per_measurement = min(_LONGEST_WAIT_FRAMES, math.ceil(capture_hz / _MEASUREMENTS_HZ))
        self._history: deque[Snapshot] = deque(maxlen=HISTORY_PICTURES)
        self._paces_s: deque[float] = deque(maxlen=12)
        self._recent: deque[tuple[float, float]] = deque()  # times and speeds, the highest speed first
        self._lighting, self._events = Lighting(), EventWatch()
        self._if_repeated_px_s: float | None = None
        self._camera: CameraMotion | None = None
        self._frames_seen = self._frames_to_wait = self._failures = 0
        self._time_s = -math.inf
        self._measured_step = (0.0, 0.0)

    def watch(self, grey: Image, time_s: float) -> Sight:
        picture = Picture(grey, time_s)
        periods, self._time_s = (time_s - self._time_s) * self._capture_hz, time_s
        self._frames_seen += 1
        if not self._history:
            self._history.append(Snapshot(picture, 0, None))
            return Sight(picture, None)
        last = self._history[-1]
        gain_limit = self._lighting.gain_limit(picture, last.picture)
        step = change_between(picture, last.picture, gain_limit)
        if periods > HISTORY_PICTURES:  # anything may have happened in so long a pause
            self._start_again(picture)
            self._frames_seen = 1
            return Sight(picture, step, gain_limit, is_event=step.is_real)
        was_moving = last.step and (last.step.is_real or self._held_px_s)
        if last.step and was_moving and not step.is_real and step.peak < last.step.peak / _REPEAT_RATIO:
            if time_s - last.picture.time_s > STILL_S:
                self._start_again(picture)
                self._recent.append((time_s, 0))
            elif self._if_repeated_px_s is not None:
                self._note_speed(self._if_repeated_px_s * picture.shrink)
            return Sight(picture, step, gain_limit, is_repeat=True)
        self._if_repeated_px_s = None
        ticks = max(1, round(periods))
        shift_px = self._held_px_s * (time_s - last.picture.time_s) / picture.shrink
        is_event = self._events.is_event(
            picture, last.picture, step, self._camera and self._camera.times(ticks), shift_px
        )
        self._note_pace(step, time_s, ticks)
        self._history.append(Snapshot(picture, last.tick + ticks, step))
        return Sight(picture, step, gain_limit, is_event=is_event, is_early=self._frames_seen <= _WARM_UP_FRAMES)

    def speed_px_s(self, sight: Sight) -> float | None:
        """The fastest speed in the frame's own pixels a second, or None if it is unknown."""
        if self._frames_seen <= _WARM_UP_FRAMES or min(sight.picture.sharp.shape) < SMALLEST_SIDE_PX:
            return None
        self._frames_to_wait -= 1
        if (step := self._history[-1].step) is not None:
            peak, mean = self._measured_step
            has_grown = step.peak > 1.5 * peak + 4 or step.mean > 1.5 * mean + 0.3
            is_sudden = (has_grown or sight.is_event) and not self._failures
            is_new = not sight.is_repeat or self._frames_seen == _WARM_UP_FRAMES + 1
            if is_new and (self._frames_to_wait <= 0 or is_sudden):
                # Encoders make the change pulse, so the bar for measuring out of turn sinks only slowly.
                self._measured_step = max(step.peak, 0.7 * peak), max(step.mean, 0.7 * mean)
                self._measure(sight)
        return self._held_px_s if self._recent and not self._failures else None

    def forget_speed(self) -> None:
        """Call this in place of `speed_px_s` for a frame whose speed comes from elsewhere."""
        self._recent.clear()
        self._camera = self._if_repeated_px_s = None
        self._frames_to_wait = self._failures = 0

    @property
    def _held_px_s(self) -> float:
        """The highest of the last measurements. It bridges those that missed the fastest object."""
        return self._recent[0][1] if self._recent else 0

    def _measure(self, sight: Sight) -> None:
        while self._recent and self._recent[0][0] < self._time_s - _BRIDGE_S:
            self._recent.popleft()
        reading = fastest_motion(self._history, sight.gain_limit)
        speed_px_s = None if reading is None else self._timed_px_s(reading)
        if reading is None or speed_px_s is None:
            self._camera = None
            # A brief failure ends soon, but a lasting one must not cost a measurement in every frame.
            self._failures += 1
            self._frames_to_wait = min(self._failures, self._frames_per_measurement)
            return
        self._note_speed(speed_px_s * sight.picture.shrink)
        ticks = self._history[-1].tick - self._history[-1 - reading.gap].tick
        self._camera = reading.camera and reading.camera.times(1 / ticks)
        self._frames_to_wait = self._frames_per_measurement

    def _note_speed(self, speed_px_s: float) -> None:
        # Among like speeds the newest is the best. An encoder alone can cause a twentieth of a pixel a frame.
        while self._recent and speed_px_s + 0.05 * self._capture_hz >= 0.85 * self._recent[-1][1]:
            self._recent.pop()
        self._recent.append((self._time_s, speed_px_s))
        self._failures, self._if_repeated_px_s = 0, None

    def _timed_px_s(self, reading: Reading) -> float | None:
        now, then = self._history[-1], self._history[-1 - reading.gap]
        per_tick_px = reading.shift_px / (now.tick - then.tick)
        if per_tick_px < _SLOW_SHIFT_PX:
            return reading.shift_px / (now.picture.time_s - then.picture.time_s)
        # The mean time between recent pictures evens out jitter, and an uneven pattern of repeats.
        latest_s, period_s = self._paces_s[-1], 1 / self._capture_hz
        paces_s = sorted(takewhile(lambda pace_s: 0.45 < pace_s / latest_s < 2.2, reversed(self._paces_s)))
        if len(paces_s) == 1 and latest_s > 1.5 * period_s:
            # One jump after a wait may be a slow source or the start of fast motion. The next frame will tell.
            self._if_repeated_px_s = per_tick_px / latest_s
            return None
        if paces_s[len(paces_s) // 3] < 1.5 * period_s:  # a rare repeat is more likely a turn than a slow source
            paces_s = [pace_s for pace_s in paces_s if pace_s < 1.5 * period_s]
        return per_tick_px * len(paces_s) / sum(paces_s)

    def _note_pace(self, step: Change, time_s: float, ticks: int) -> None:
        """Record how long the picture that `step` replaces was shown. Its repeats may be recognised only now."""
        for snapshot in reversed(self._history):
            if snapshot.step is None or snapshot.step.is_real or snapshot.step.peak >= step.peak / _REPEAT_RATIO:
                break
            if self._paces_s:
                self._paces_s.pop()
        self._paces_s.append((time_s - snapshot.picture.time_s) / ticks)

    def _start_again(self, picture: Picture) -> None:
        self._history.clear()
        self._history.append(Snapshot(picture, 0, None))
        self._paces_s.clear()
        self._events = EventWatch()
        self.forget_speed()
