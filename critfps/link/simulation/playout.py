"""The receiver's display, and what is measured on it: glass-to-glass delay, PSNR and smoothness."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from critfps.link.packets import CapturedFrame, EncodedFrame, Message
from critfps.link.pictures.codec import PixelArray
from critfps.link.pictures.scene import EventScene
from critfps.link.pictures.skipping import MotionProfile
from critfps.link.scenario import Scenario
from critfps.link.simulation.metrics import RunMetrics
from critfps.model.rounding import TIME_ROUNDING_S

_LAMP_GRACE_S = 0.1  # a lamp that is less late counts only as delay, or its contrast would outweigh all other errors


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
    """Takes the decoded frames in order, displays them, and fills `metrics`."""

    def __init__(self, scene: EventScene, motion: MotionProfile, scenario: Scenario, before_sender_s: float) -> None:
        self.metrics = RunMetrics(scene.duration_s, len(scene.event_times_s))
        self._scene, self._motion, self._before_sender_s = scene, motion, before_sender_s
        self._display_delay_s = scenario.delays.display_ms / 1000
        self._display = SimulatedDisplay(
            scenario.display.refresh_hz, is_variable=scenario.display.refresh == "variable", duration_s=scene.duration_s
        )
        self._waiting: _DecodedFrame | None = None  # the next frame may still replace it before its refresh
        self._on_screen: _DecodedFrame | None = None
        self._event_frame_index = 0  # the first frame that was captured after the latest seen event
        self._unscored_frame_index = 0  # the first source frame that is not yet in the MSE

    def add_decoded(self, message: Message, frame: EncodedFrame, luma: PixelArray, now_s: float) -> None:
        picture = _DecodedFrame(frame.source, luma, self._display.refresh_s(now_s))
        shown_count = self._scene.events_shown(luma, frame.source)
        for event_s in self._scene.event_times_s[len(self.metrics.delays_s) : shown_count]:
            self._record_delay(event_s, message, frame, now_s, picture.refresh_s)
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
        self._score_held_picture(last, math.inf)

    def _record_delay(
        self, event_s: float, message: Message, frame: EncodedFrame, decoded_s: float, refresh_s: float
    ) -> None:
        footage = self._scene.footage
        while footage.time_s(self._event_frame_index) < event_s:
            self._event_frame_index += 1
        captured_s = footage.time_s(self._event_frame_index)
        offered_s = frame.source.time_s + self._before_sender_s
        light_s = refresh_s + self._display_delay_s
        boundaries_s = (  # of the DELAY_COMPONENTS
            event_s,
            captured_s,
            captured_s + self._before_sender_s,
            offered_s,
            offered_s + frame.raw_wait_s,
            message.queued_s,
            message.started_s,
            message.arrived_s,
            decoded_s,
            refresh_s,
            light_s,
        )
        self.metrics.component_sums_s += np.diff(boundaries_s)
        self.metrics.delays_s.append(light_s - event_s)

    def _show(self, picture: _DecodedFrame) -> None:
        self._score_held_picture(picture.captured, picture.refresh_s)
        self.metrics.shown_frames.add(picture.captured.time_s, 1)
        self._on_screen = picture

    def _score_held_picture(self, following: CapturedFrame, refresh_s: float) -> None:
        """Score the picture, or the blank screen at the start, that `following` replaces at `refresh_s`."""
        capture_hz, held, end_s = self._scene.footage.capture_hz, self._on_screen, self._scene.duration_s
        start_index, start_s = (held.captured.frame_index, held.captured.time_s) if held else (0, 0.0)
        if start_s >= end_s:
            return
        gap_s = round((following.time_s - start_s) * capture_hz) / capture_hz  # timestamps are often rounded
        if held:
            hold_s = refresh_s - held.refresh_s - self._display.period_s  # any picture may wait for one refresh
            until_s = min(max(following.time_s, start_s + hold_s), end_s)
            self._score_quality(held, until_s, min(following.time_s, end_s))
            gap_s = max(gap_s, hold_s)
        self._score_smoothness(range(start_index, following.frame_index), gap_s)

    def _score_quality(self, held: _DecodedFrame, until_s: float, next_s: float) -> None:
        """Add the screen's MSE up to `until_s`. Times are those of capture, so that a steady delay does not count.

        A picture is compared with its own frame for one period of the critical rate, and in the last refresh before
        `next_s`, the next picture's time. In between it is frozen, and is compared with the frames that it hides.
        """
        footage, metrics, start_s = self._scene.footage, self.metrics, held.captured.time_s
        own_mses = self._mses(held.luma, held.captured.frame_index, start_s)
        metrics.shown_mse.add(own_mses[0], next_s - start_s)
        frozen_s = start_s + 1 / self._motion.at(held.captured.frame_index).critical_hz
        frame_index = max(self._unscored_frame_index, held.captured.frame_index)  # leaves out the blank screen
        while (time_s := footage.time_s(frame_index)) < until_s - TIME_ROUNDING_S:
            is_last_refresh = TIME_ROUNDING_S < next_s - time_s < self._display.period_s - TIME_ROUNDING_S
            mses = own_mses
            if time_s >= frozen_s and not is_last_refresh:
                mses = self._mses(held.luma, frame_index, max(start_s, time_s - _LAMP_GRACE_S))
            frame_index += 1
            span_s = footage.time_s(frame_index) - time_s
            for mean, mse in zip((metrics.mse, metrics.region_mse), mses, strict=False):
                mean.add(mse, span_s)
        self._unscored_frame_index = frame_index

    def _mses(self, screen: PixelArray, frame_index: int, lamp_s: float) -> list[float]:
        """The mean squared error of the whole picture, and then that of the region if there is one."""
        source, box = self._scene.luma(frame_index, lamp_s), self._scene.footage.box(frame_index)
        pairs = [(source, screen), *([(source[box.slices], screen[box.slices])] if box else [])]
        return [cv2.norm(true, seen, cv2.NORM_L2SQR) / true.size for true, seen in pairs]

    def _score_smoothness(self, frame_indices: range, gap_s: float) -> None:
        """If `gap_s` is too long for even the slowest motion in these frames, count the time in which they move."""
        footage = self._scene.footage
        critical_hz = {
            index: motion.critical_hz for index in frame_indices if (motion := self._motion.at(index)).is_moving
        }
        if critical_hz and gap_s * min(critical_hz.values()) > 1 + TIME_ROUNDING_S:
            for index in critical_hz:
                time_s, end_s = footage.time_s(index), min(footage.time_s(index + 1), self._scene.duration_s)
                self.metrics.below_critical_s.add(time_s, end_s - time_s)
