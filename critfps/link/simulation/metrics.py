"""What is kept of one variant's run: each event's delay, and running sums."""

import math
from array import array
from collections import Counter
from dataclasses import dataclass

import cv2
import numpy as np

from critfps.link.packets import CapturedFrame, EncodedFrame, Message
from critfps.link.pictures.codec import PixelArray
from critfps.link.pictures.scene import EventScene
from critfps.link.pictures.skipping import MotionProfile
from critfps.link.scenario import Scenario
from critfps.model.rounding import TIME_ROUNDING_S

DELAY_COMPONENTS = (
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

_LAMP_GRACE_S = 0.1  # a lamp that is less late counts only as delay, or its contrast would outweigh all other errors


@dataclass
class WeightedMean:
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


class BinnedSums:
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


class RunMetrics:
    """Rates and shares count what the camera took within `duration_s`."""

    def __init__(self, duration_s: float, event_count: int) -> None:
        self.duration_s, self.event_count = duration_s, event_count
        self.delays_s = array("d")
        self.component_sums_s = np.zeros(len(DELAY_COMPONENTS))
        """The time that all events together spent in each of BLOCKS."""
        self.sent_frames, self.coded_bits, self.delivered_bits, self.shown_frames, self.below_critical_s = (
            BinnedSums(duration_s) for _ in range(5)
        )
        self.mse, self.region_mse, self.shown_mse = WeightedMean(), WeightedMean(), WeightedMean()
        self.side_delays_s = {"force": WeightedMean(), "audio": WeightedMean()}
        self.side_sent_counts: Counter[str] = Counter()
        self.force_delays_ms: Counter[float] = Counter()
        """Rounded to three digits, which bounds their number."""

    @property
    def missed_count(self) -> int:
        return self.event_count - len(self.delays_s)

    def coded(self, frame: EncodedFrame) -> None:
        self.sent_frames.add(frame.source.time_s, 1)
        self.coded_bits.add(frame.source.time_s, 8 * len(frame.data))

    def side_sent(self, message: Message) -> None:
        self.side_sent_counts[message.stream] += message.queued_s < self.duration_s

    def side_arrived(self, message: Message) -> None:
        if message.queued_s < self.duration_s:
            delay_s = message.arrived_s - message.queued_s
            self.side_delays_s[message.stream].add(delay_s)
            if message.stream == "force":
                self.force_delays_ms[float(f"{1000 * delay_s:.3g}")] += 1


def psnr_db(mse: WeightedMean) -> float:
    return 10 * math.log10(255**2 / max(mse.value, _SMALLEST_ERROR)) if mse.weight else math.nan


class SimulatedDisplay:
    """Says when a picture is scanned out. Of two that get the same time, only the later one is seen.

    A fixed display's clock gains one refresh over `duration_s`. Real clocks drift too. If this one did not, a 240 Hz
    camera and a 120 Hz display would keep one phase, and the mean delay would depend on which.
    """

    def __init__(self, refresh_hz: float, *, is_variable: bool, duration_s: float) -> None:
        self._is_variable = is_variable
        self.period_s = 1 / (refresh_hz if is_variable else refresh_hz + 1 / duration_s)
        self._last_s = -math.inf

    def refresh_s(self, ready_s: float) -> float:
        if not self._is_variable:
            self._last_s = math.ceil(ready_s / self.period_s) * self.period_s
        elif ready_s > self._last_s:
            self._last_s = max(ready_s, self._last_s + self.period_s)
        return self._last_s


@dataclass(frozen=True)
class _DecodedFrame:
    """A decoded frame, with the time at which it is scanned out."""

    captured: CapturedFrame
    luma: PixelArray
    refresh_s: float


class PlayoutRecorder:
    """Takes the decoded frames in turn, and fills `metrics`."""

    def __init__(self, scene: EventScene, motion: MotionProfile, scenario: Scenario, before_sender_s: float) -> None:
        self.metrics = RunMetrics(scene.duration_s, len(scene.event_times_s))
        self._scene, self._speeds, self._scenario, self._before_sender_s = scene, motion, scenario, before_sender_s
        is_variable = scenario.display.refresh == "variable"
        self._display = SimulatedDisplay(
            scenario.display.refresh_hz, is_variable=is_variable, duration_s=scene.duration_s
        )
        self._waiting: _DecodedFrame | None = None
        self._on_screen: _DecodedFrame | None = None
        self._event_tick = self._unjudged_tick = 0

    def decoded(self, message: Message, frame: EncodedFrame, luma: PixelArray, now_s: float) -> None:
        picture = _DecodedFrame(frame.source, luma, self._display.refresh_s(now_s))
        shown = self._scene.events_shown(luma, frame.source)
        for event_s in self._scene.event_times_s[len(self.metrics.delays_s) : shown]:
            self._end_event(event_s, message, frame, now_s, picture.refresh_s)
        if self._waiting and self._waiting.refresh_s < picture.refresh_s:
            self._show(self._waiting)
        self._waiting = picture

    @property
    def is_complete(self) -> bool:
        """Whether every event has been seen, and the screen has reached the scene's end."""
        has_ended = self._waiting is not None and self._waiting.captured.time_s >= self._scene.duration_s
        return has_ended and not self.metrics.missed_count

    def finish(self, last: CapturedFrame) -> None:
        if self._waiting:
            self._show(self._waiting)
        self._judge_hold(last, math.inf)

    def _end_event(
        self, event_s: float, message: Message, frame: EncodedFrame, decoded_s: float, refresh_s: float
    ) -> None:
        footage, camera_s = self._scene.footage, self._before_sender_s
        while footage.time_s(self._event_tick) < event_s:
            self._event_tick += 1
        first_s, offered_s = footage.time_s(self._event_tick), frame.source.time_s + camera_s
        light_s = refresh_s + self._scenario.delays.display_ms / 1000
        stations_s = (event_s, first_s, first_s + camera_s, offered_s, offered_s + frame.raw_wait_s, message.queued_s)
        later_s = (message.started_s, message.arrived_s, decoded_s, refresh_s, light_s)
        self.metrics.component_sums_s += np.diff((*stations_s, *later_s))
        self.metrics.delays_s.append(light_s - event_s)

    def _show(self, picture: _DecodedFrame) -> None:
        self._judge_hold(picture.captured, picture.refresh_s)
        self.metrics.shown_frames.add(picture.captured.time_s, 1)
        self._on_screen = picture

    def _judge_hold(self, following: CapturedFrame, refresh_s: float) -> None:
        """Judge the picture that was on the screen until the `following` one, or the blank screen before the first."""
        footage, held, end_s = self._scene.footage, self._on_screen, self._scene.duration_s
        start_tick, start_s = (held.captured.frame_index, held.captured.time_s) if held else (0, 0.0)
        if start_s >= end_s:
            return
        # Timestamps are often rounded, and a display can be a refresh late without being to blame.
        gap_s = round((following.time_s - start_s) * footage.capture_hz) / footage.capture_hz
        if held:
            stay_s = refresh_s - held.refresh_s - self._display.period_s
            self._judge_quality(held, min(max(following.time_s, start_s + stay_s), end_s), min(following.time_s, end_s))
            gap_s = max(gap_s, stay_s)
        self._judge_smoothness(range(start_tick, following.frame_index), gap_s)

    def _judge_quality(self, held: _DecodedFrame, until_s: float, next_s: float) -> None:
        """Judge the screen in the source's time up to `until_s`, so that a steady delay does not count.

        A picture stands for its own frame as long as the critical rate lets it stay, and in the last refresh before
        the next picture's frame, at `next_s`. Otherwise it is frozen, and is compared with the frames that it hides.
        """
        footage, metrics, start_s = self._scene.footage, self.metrics, held.captured.time_s
        own = self._errors(held.luma, held.captured.frame_index, start_s)
        metrics.shown_mse.add(own[0], next_s - start_s)
        frozen_s = start_s + 1 / self._speeds.at(held.captured.frame_index).critical_hz
        self._unjudged_tick = max(
            self._unjudged_tick, held.captured.frame_index
        )  # the blank screen at the start is left out
        while (time_s := footage.time_s(frame_index := self._unjudged_tick)) < until_s - TIME_ROUNDING_S:
            errors, span_s, self._unjudged_tick = own, footage.time_s(frame_index + 1) - time_s, frame_index + 1
            if time_s >= frozen_s and not TIME_ROUNDING_S < next_s - time_s < self._display.period_s - TIME_ROUNDING_S:
                errors = self._errors(held.luma, frame_index, max(start_s, time_s - _LAMP_GRACE_S))
            for mean, error in zip((metrics.mse, metrics.region_mse), errors, strict=False):
                mean.add(error, span_s)

    def _errors(self, screen: PixelArray, frame_index: int, lamp_s: float) -> list[float]:
        """The squared error of the whole picture, and of the region if there is one."""
        source, box = self._scene.luma(frame_index, lamp_s), self._scene.footage.box(frame_index)
        pairs = [(source, screen), *([(source[box.slices], screen[box.slices])] if box else [])]
        return [cv2.norm(true, seen, cv2.NORM_L2SQR) / true.size for true, seen in pairs]

    def _judge_smoothness(self, frame_indices: range, gap_s: float) -> None:
        footage, needs = (
            self._scene.footage,
            ((frame_index, self._speeds.at(frame_index)) for frame_index in frame_indices),
        )
        critical_hz = {frame_index: need.critical_hz for frame_index, need in needs if need.is_moving}
        if critical_hz and gap_s * min(critical_hz.values()) > 1 + TIME_ROUNDING_S:
            for frame_index in critical_hz:
                time_s = footage.time_s(frame_index)
                self.metrics.below_critical_s.add(
                    time_s, min(footage.time_s(frame_index + 1), self._scene.duration_s) - time_s
                )
