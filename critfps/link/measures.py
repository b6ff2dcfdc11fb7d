"""What is measured during one variant's run. Only each event's delay is kept; the rest are running sums."""

import math
from array import array
from collections import Counter
from dataclasses import dataclass

import cv2
import numpy as np

from critfps.link.network.receiver import Display
from critfps.link.packets import Frame, Message, Shot
from critfps.link.pictures.codec import Image, luma
from critfps.link.pictures.scene import Scene
from critfps.link.pictures.skipping import Skipping
from critfps.link.scenario import Delays

BLOCKS = (
    "waiting for the camera",
    "camera and skipper",
    "skipped or lost frames",
    "raw queue",
    "encoder",
    "packet queue",
    "link",
    "decoder",
    "waiting for the display",
    "display",
)
_TIME_BINS = 160
_SMALLEST_ERROR = 255**2 / 1e10  # a perfect picture reads 100 dB


@dataclass
class Mean:
    """A weighted mean, and the largest value."""

    weight: float = 0
    total: float = 0
    largest: float = math.nan

    def add(self, value: float, weight: float = 1) -> None:
        self.largest = max(self.largest, value) if self.weight else value
        self.weight += weight
        self.total += weight * value

    @property
    def value(self) -> float:
        return self.total / self.weight if self.weight else math.nan


class Timeline:
    """Sums in a fixed number of equal spans of time."""

    def __init__(self, duration_s: float) -> None:
        self.edges_s = np.linspace(0, duration_s, min(_TIME_BINS, math.ceil(duration_s / 0.2)) + 1)
        self.sums = np.zeros(len(self.edges_s) - 1)

    def add(self, time_s: float, value: float) -> None:
        if (index := int((time_s + 1e-6) / self.edges_s[1])) < len(self.sums):
            self.sums[index] += value

    @property
    def per_second(self) -> float:
        return float(self.sums.sum() / self.edges_s[-1])


@dataclass(frozen=True)
class _Picture:
    """A decoded frame, with the time at which it is scanned out."""

    shot: Shot
    luma: Image
    refresh_s: float


class Measures:
    """Rates and shares count what the camera took within the scene's duration."""

    def __init__(self, scene: Scene, skipping: Skipping, delays: Delays, display: Display) -> None:
        self._scene, self._skipping, self._delays, self._display = scene, skipping, delays, display
        self.delays_s = array("d")
        self._block_sums_s = np.zeros(len(BLOCKS))
        self.sent_frames, self.coded_bits, self.delivered_bits, self.shown_frames, self.below_s = (
            Timeline(scene.duration_s) for _ in range(5)
        )
        self.squared_error, self.region_squared_error = Mean(), Mean()
        self.side_delays_s = {"force": Mean(), "audio": Mean()}
        self.side_counts: Counter[str] = Counter()
        self._waiting: _Picture | None = None
        self._on_screen: _Picture | None = None
        self._event_tick = 0

    def coded(self, frame: Frame) -> None:
        self.sent_frames.add(frame.shot.time_s, 1)
        self.coded_bits.add(frame.shot.time_s, 8 * len(frame.data))

    def side_sent(self, message: Message) -> None:
        self.side_counts[message.stream] += message.queued_s < self._scene.duration_s

    def side_arrived(self, message: Message) -> None:
        if message.queued_s < self._scene.duration_s:
            self.side_delays_s[message.stream].add(message.arrived_s - message.queued_s)

    def decoded(self, message: Message, frame: Frame, luma: Image, now_s: float) -> None:
        picture = _Picture(frame.shot, luma, self._display.refresh_s(now_s))
        shown = self._scene.events_shown(luma, frame.shot)
        for event_s in self._scene.event_times_s[len(self.delays_s) : shown]:
            self._end_event(event_s, message, frame, now_s, picture.refresh_s)
        if self._waiting and self._waiting.refresh_s < picture.refresh_s:
            self._show(self._waiting)
        self._waiting = picture

    @property
    def blocks_ms(self) -> list[float]:
        """The mean time that an event spent in each of BLOCKS."""
        return [1000 * max(0.0, each) / (len(self.delays_s) or math.nan) for each in self._block_sums_s.tolist()]

    @property
    def is_complete(self) -> bool:
        """Whether every event has been seen, and the screen has reached the scene's end."""
        has_ended = self._waiting is not None and self._waiting.shot.time_s >= self._scene.duration_s
        return has_ended and len(self.delays_s) == len(self._scene.event_times_s)

    def finish(self, last: Shot) -> None:
        if self._waiting:
            self._show(self._waiting)
        self._judge_hold(last, math.inf)

    def _end_event(self, event_s: float, message: Message, frame: Frame, decoded_s: float, refresh_s: float) -> None:
        footage, delays = self._scene.footage, self._delays
        while footage.time_s(self._event_tick) < event_s:
            self._event_tick += 1
        first_s, camera_s = footage.time_s(self._event_tick), (delays.camera_ms + delays.skipper_ms) / 1000
        offered_s = frame.shot.time_s + camera_s
        light_s = refresh_s + delays.display_ms / 1000
        stations_s = (event_s, first_s, first_s + camera_s, offered_s, offered_s + frame.raw_wait_s, message.queued_s)
        later_s = (message.started_s, message.arrived_s, decoded_s, refresh_s, light_s)
        self._block_sums_s += np.diff((*stations_s, *later_s))
        self.delays_s.append(light_s - event_s)

    def _show(self, picture: _Picture) -> None:
        self._judge_hold(picture.shot, picture.refresh_s)
        self.shown_frames.add(picture.shot.time_s, 1)
        self._on_screen = picture

    def _judge_hold(self, following: Shot, refresh_s: float) -> None:
        """Judge the picture that was on the screen until the `following` one, or the blank screen before the first."""
        footage, held = self._scene.footage, self._on_screen
        start_tick, start_s = (held.shot.tick, held.shot.time_s) if held else (0, 0.0)
        if start_s >= self._scene.duration_s:
            return
        if held:
            self._judge_quality(held, min(following.time_s, self._scene.duration_s) - start_s)
        # Timestamps are often rounded, and a display can be a refresh late without being to blame.
        gap_s = round((following.time_s - start_s) * footage.capture_hz) / footage.capture_hz
        if held:
            gap_s = max(gap_s, refresh_s - held.refresh_s - self._display.period_s)
        verdicts = ((tick, self._skipping.verdict(tick)) for tick in range(start_tick, following.tick))
        critical_hz = {tick: verdict.critical_hz for tick, verdict in verdicts if verdict.is_moving}
        if critical_hz and gap_s * min(critical_hz.values()) > 1 + 1e-6:
            for tick in critical_hz:
                time_s = footage.time_s(tick)
                self.below_s.add(time_s, min(footage.time_s(tick + 1), self._scene.duration_s) - time_s)

    def _judge_quality(self, picture: _Picture, held_s: float) -> None:
        tick = picture.shot.tick
        source = luma(self._scene.picture(tick))
        self.squared_error.add(cv2.norm(source, picture.luma, cv2.NORM_L2SQR) / source.size, held_s)
        if box := self._scene.footage.box(tick):
            error = cv2.norm(source[box.slices], picture.luma[box.slices], cv2.NORM_L2SQR)
            self.region_squared_error.add(error / (box.width_px * box.height_px), held_s)


def psnr_db(squared_error: Mean) -> float:
    return 10 * math.log10(255**2 / max(squared_error.value, _SMALLEST_ERROR)) if squared_error.weight else math.nan
