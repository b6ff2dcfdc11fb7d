"""Watching a stream of frames: what to remember of them, and how fast things move."""

import math
from collections import deque
from dataclasses import dataclass, field, replace
from itertools import takewhile

from critfps.skipper.change.differences import Difference, difference
from critfps.skipper.change.events import Event, EventWatch
from critfps.skipper.change.frames import Frame
from critfps.skipper.change.lighting import Lighting
from critfps.skipper.change.news import News, NewsWatch
from critfps.skipper.change.pictures import Picture, glimpse
from critfps.skipper.clock import LONGEST_GAP_PERIODS, Pace
from critfps.skipper.motion.camera import CameraMotion
from critfps.skipper.motion.fastest import Reading
from critfps.skipper.motion.history import LONGEST_GAP, Snapshot
from critfps.skipper.motion.measurement import SMALLEST_SIDE_PX, fastest_motion
from critfps.skipper.schedule import Schedule

STILL_S = 0.105
"""A picture that stays for longer is still. One that stays for less may come from a slow source, down to 10 Hz."""

_WARM_UP_FRAMES = 4  # fewer cannot confirm a shift against an older picture
_REPEAT_RATIO = 2.5  # a repeated picture changes at least this many times less than a new one
_DRIFT_RATIO, _DRIFT_LEVELS = 1.3, 0.3  # a repeat that differs more and more is faint motion after a strong event
_BRIDGE_S = 0.11  # the highest speed of this time counts, which bridges three measurements that miss the fastest object
_LIKE_SPEED, _LIKE_SPEED_PX = 0.95, 0.05  # among like speeds the newest is the best; an encoder alone causes 0.05 px
_SLOW_SHIFT_PX = 1.5  # slower motion is measured over many pictures, so their own times are exact enough
_PACES = 12  # enough to even out a pattern of repeats such as 3:2
_LIKE_PACE_RATIO = 2.2  # such a pattern varies by less; more is a change of the source's rate
_REPEATED_PERIODS = 1.5  # a picture that stayed for longer was repeated


@dataclass(frozen=True)
class Sight:
    """What one frame shows."""

    news: News = field(default_factory=News)
    is_event: bool = False
    may_move: bool = False
    """The frame is no repeat of the last picture, so any motion has gone on."""


class SpeedEstimator:
    """Causal, with a fixed number of pictures in memory. `watch` is quick, and `measure` is for when it is due."""

    def __init__(self, capture_hz: float) -> None:
        self._capture_hz, self.schedule = capture_hz, Schedule(capture_hz)
        self._history: deque[Snapshot] = deque(maxlen=LONGEST_GAP + 1)
        self._paces_s: deque[float] = deque(maxlen=_PACES)
        self._recent: deque[tuple[float, float]] = deque()  # times and speeds, the highest speed first
        self._lighting, self._events, self._pace = Lighting(), EventWatch(), Pace()
        self._news: NewsWatch | None = None
        self.camera: CameraMotion | None = None
        """The camera's motion in one period, if it has one."""
        self._if_repeated_px_s: float | None = None
        self._frames_seen = 0
        self._stamp_s = self._time_s = self._gain_limit = self._unseen_periods = self._step_mean = 0.0
        self._is_unknown = self._is_repeat = self._is_creeping = self._follows_unseen = False

    @property
    def speed_px_s(self) -> float | None:
        """The fastest speed in the frame's own pixels a second, or None if it is unknown."""
        return self._held_px_s if self._recent and not self._is_unknown else None

    @property
    def can_measure(self) -> bool:
        is_early = self._frames_seen <= _WARM_UP_FRAMES or self._pace.is_doubtful or len(self._history) < 2
        return not is_early and min(self._history[-1].picture.sharp.shape) >= SMALLEST_SIDE_PX

    def pass_over(self, frame: Frame, stamp_s: float) -> bool:
        """Treat a frame that is sent in any case as if it had been dropped, provided that the motion just goes on.

        If the result is False, a glimpse of the frame leaves doubt of that, and it must be watched.
        """
        longest_s = max([stamp_s - self._stamp_s, *self._paces_s])
        is_steady = self.speed_px_s and not (self._is_repeat or self.schedule.has_failed)
        if not is_steady or self.camera or longest_s * self._capture_hz > _REPEATED_PERIODS:
            return False
        last = self._history[-1].picture
        if self._events.may_be_event(glimpse(frame, last), self._held_px_s / self._capture_hz / last.shrink):
            return False
        self._unseen_periods = self._advance(stamp_s)
        return True

    def watch(self, frame: Frame, stamp_s: float, given_px_s: float | None = None) -> Sight:
        """`given_px_s` is the caller's speed, which replaces the estimate."""
        self._frames_seen += 1
        if self._news is None:
            self._stamp_s, picture = stamp_s, Picture(frame, self._time_s)
            self._history.append(Snapshot(picture, 0, None))
            self._news = NewsWatch(frame, picture)
            return Sight()
        unseen_periods, self._unseen_periods = self._unseen_periods, 0
        periods = unseen_periods + self._advance(stamp_s)
        picture, last = Picture(frame, self._time_s), self._history[-1]
        self._gain_limit = self._lighting.gain_limit(picture, last.picture)
        step = difference(picture, last.picture, self._gain_limit)
        was_moving = last.step and (last.step.is_real or self._held_px_s)
        is_repeat = bool(last.step and was_moving and not step.is_real and _REPEAT_RATIO * step.peak < last.step.peak)
        if is_repeat and self._is_repeat and step.grey.mean > _DRIFT_RATIO * self._step_mean + _DRIFT_LEVELS:
            is_repeat, periods = False, (picture.time_s - last.picture.time_s) * self._capture_hz
        self._step_mean = step.grey.mean
        speed_px_s = None if given_px_s == math.inf else self.speed_px_s if given_px_s is None else given_px_s
        is_still = speed_px_s == 0 or (speed_px_s is None and self._frames_seen <= _WARM_UP_FRAMES + 1)
        news = self._news.look(
            frame,
            picture,
            last.picture,
            step,
            self._gain_limit,
            is_still=is_still,
            shows_noise=is_repeat or not speed_px_s,
        )
        self._follows_unseen = unseen_periods > 0
        if self._follows_unseen:  # the viewer has a picture that is not known here
            news = replace(news, is_new=True)
        self._is_repeat, self._is_creeping = is_repeat and not news.is_visible_step, news.is_creeping
        if periods > LONGEST_GAP_PERIODS:
            self._start_again(picture)
            self._frames_seen = 1
            return Sight(news, is_event=news.is_new)
        if self._is_repeat:
            self._note_repeat(picture)
            return Sight(news)
        event = self._note_picture(picture, step, news, speed_px_s or self._held_px_s, ticks=max(1, round(periods)))
        return Sight(news, is_event=event > Event.NONE, may_move=not news.is_same)

    def measure(self) -> None:
        """Measure the newest picture that was no repeat."""
        while self._recent and self._recent[0][0] < self._time_s - _BRIDGE_S:
            self._recent.popleft()
        reading = fastest_motion(self._history, self._gain_limit, is_creeping=self._is_creeping)
        speed_px_s = None if reading is None else self._timed_px_s(reading)
        self.schedule.note_measurement(has_failed=speed_px_s is None)
        if reading is None or speed_px_s is None:
            # Across a frame that was passed over, things move twice as far. So the next picture gets a try first.
            self.camera, self._is_unknown = None, self._is_unknown or not self._follows_unseen
            return
        self._note_speed(speed_px_s)
        ticks = self._history[-1].tick - self._history[-1 - reading.gap].tick
        self.camera = reading.camera and reading.camera.times(1 / ticks)

    def forget_speed(self) -> None:
        """Call this for a frame whose speed comes from elsewhere."""
        self._recent.clear()
        self.camera = self._if_repeated_px_s = None
        self.schedule.hurry()

    @property
    def _held_px_s(self) -> float:
        return self._recent[0][1] if self._recent else 0

    def _advance(self, stamp_s: float) -> float:
        """Move the camera's clock on, and return by how many periods."""
        was_bursty = self._pace.is_bursty
        periods = self._pace.true_periods((stamp_s - self._stamp_s) * self._capture_hz)
        self._stamp_s, self._time_s = stamp_s, self._time_s + periods / self._capture_hz
        if self._pace.is_bursty != was_bursty:  # the times of the older pictures have turned out wrong
            self._keep_only(self._history[-1])
        return periods

    def _note_repeat(self, picture: Picture) -> None:
        if picture.time_s - self._history[-1].picture.time_s > STILL_S:
            self._start_again(picture)
            self._note_speed(0)
        elif self._if_repeated_px_s is not None:
            self._note_speed(self._if_repeated_px_s)
            self.schedule.settle()

    def _note_picture(self, picture: Picture, step: Difference, news: News, speed_px_s: float, *, ticks: int) -> Event:
        last, self._if_repeated_px_s = self._history[-1], None
        shift_px = speed_px_s * (picture.time_s - last.picture.time_s) / picture.shrink
        event = self._events.event(picture, last.picture, step, self.camera and self.camera.times(ticks), shift_px)
        self._note_pace(step, picture.time_s, ticks)
        self._history.append(Snapshot(picture, last.tick + ticks, step, news.is_visible_step))
        self.schedule.note_picture(is_event=event > Event.NONE)
        has_started = self.speed_px_s == 0 and step.is_real and news.is_visible_step
        if has_started and not (last.step and last.step.is_real):
            self._if_repeated_px_s = 0  # a thing that appears and then stays has not moved
        if has_started or event == Event.CUT:
            self._is_unknown = True
            self.schedule.hurry()
        return event

    def _note_speed(self, speed_px_s: float) -> None:
        like_px_s = (speed_px_s + _LIKE_SPEED_PX * self._capture_hz) / _LIKE_SPEED
        while self._recent and self._recent[-1][1] <= like_px_s:
            self._recent.pop()
        self._recent.append((self._time_s, speed_px_s))
        self._is_unknown, self._if_repeated_px_s = False, None

    def _timed_px_s(self, reading: Reading) -> float | None:
        now, then = self._history[-1], self._history[-1 - reading.gap]
        per_tick_px = reading.shift_px / (now.tick - then.tick)
        if per_tick_px < _SLOW_SHIFT_PX:
            return reading.shift_px * now.picture.shrink / (now.picture.time_s - then.picture.time_s)
        # The mean time between recent pictures evens out jitter, and an uneven pattern of repeats.
        latest_s, repeated_s = self._paces_s[-1], _REPEATED_PERIODS / self._capture_hz
        alike = takewhile(lambda s: 1 / _LIKE_PACE_RATIO < s / latest_s < _LIKE_PACE_RATIO, reversed(self._paces_s))
        paces_s = list(alike)
        speed_px_s = per_tick_px * now.picture.shrink * len(paces_s) / sum(paces_s)
        if len(paces_s) == 1 and latest_s > repeated_s and not self._is_repeat:
            # One jump after a wait may be a slow source or the start of fast motion. The next frame will tell.
            self._if_repeated_px_s = speed_px_s
            return None
        return speed_px_s

    def _note_pace(self, step: Difference, time_s: float, ticks: int) -> None:
        """Record how long the picture that `step` replaces was shown. Its repeats may be recognised only now."""
        for snapshot in reversed(self._history):
            if snapshot.step is None or snapshot.step.is_real or _REPEAT_RATIO * snapshot.step.peak >= step.peak:
                break
            if self._paces_s:
                self._paces_s.pop()
        self._paces_s.append((time_s - snapshot.picture.time_s) / ticks)

    def _keep_only(self, snapshot: Snapshot) -> None:
        self._history.clear()
        self._history.append(snapshot)
        self._paces_s.clear()

    def _start_again(self, picture: Picture) -> None:
        self._keep_only(Snapshot(picture, 0, None))
        self._events = EventWatch()
        self.forget_speed()
