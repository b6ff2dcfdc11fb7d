"""What the viewer gets in one variant's run: each event's delay, and the quality and smoothness of the screen."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from critfps.link.measures import Measures
from critfps.link.network.receiver import Display
from critfps.link.packets import Frame, Message, Shot
from critfps.link.pictures.codec import Image
from critfps.link.pictures.scene import Scene
from critfps.link.pictures.speeds import Speeds
from critfps.link.scenario import Scenario
from critfps.model.rounding import TIME_ROUNDING_S

_LAMP_GRACE_S = 0.1  # a lamp that is less late counts only as delay, or its contrast would outweigh all other errors


@dataclass(frozen=True)
class _Picture:
    """A decoded frame, with the time at which it is scanned out."""

    shot: Shot
    luma: Image
    refresh_s: float


class Recorder:
    """Takes the decoded frames in turn, and fills `measures`."""

    def __init__(self, scene: Scene, speeds: Speeds, scenario: Scenario, before_sender_s: float) -> None:
        self.measures = Measures(scene.duration_s, len(scene.event_times_s))
        self._scene, self._speeds, self._scenario, self._before_sender_s = scene, speeds, scenario, before_sender_s
        is_variable = scenario.display.refresh == "variable"
        self._display = Display(scenario.display.refresh_hz, is_variable=is_variable, duration_s=scene.duration_s)
        self._waiting: _Picture | None = None
        self._on_screen: _Picture | None = None
        self._event_tick = self._unjudged_tick = 0

    def decoded(self, message: Message, frame: Frame, luma: Image, now_s: float) -> None:
        picture = _Picture(frame.shot, luma, self._display.refresh_s(now_s))
        shown = self._scene.events_shown(luma, frame.shot)
        for event_s in self._scene.event_times_s[len(self.measures.delays_s) : shown]:
            self._end_event(event_s, message, frame, now_s, picture.refresh_s)
        if self._waiting and self._waiting.refresh_s < picture.refresh_s:
            self._show(self._waiting)
        self._waiting = picture

    @property
    def is_complete(self) -> bool:
        """Whether every event has been seen, and the screen has reached the scene's end."""
        has_ended = self._waiting is not None and self._waiting.shot.time_s >= self._scene.duration_s
        return has_ended and not self.measures.missed_count

    def finish(self, last: Shot) -> None:
        if self._waiting:
            self._show(self._waiting)
        self._judge_hold(last, math.inf)

    def _end_event(self, event_s: float, message: Message, frame: Frame, decoded_s: float, refresh_s: float) -> None:
        footage, camera_s = self._scene.footage, self._before_sender_s
        while footage.time_s(self._event_tick) < event_s:
            self._event_tick += 1
        first_s, offered_s = footage.time_s(self._event_tick), frame.shot.time_s + camera_s
        light_s = refresh_s + self._scenario.delays.display_ms / 1000
        stations_s = (event_s, first_s, first_s + camera_s, offered_s, offered_s + frame.raw_wait_s, message.queued_s)
        later_s = (message.started_s, message.arrived_s, decoded_s, refresh_s, light_s)
        self.measures.block_sums_s += np.diff((*stations_s, *later_s))
        self.measures.delays_s.append(light_s - event_s)

    def _show(self, picture: _Picture) -> None:
        self._judge_hold(picture.shot, picture.refresh_s)
        self.measures.shown_frames.add(picture.shot.time_s, 1)
        self._on_screen = picture

    def _judge_hold(self, following: Shot, refresh_s: float) -> None:
        """Judge the picture that was on the screen until the `following` one, or the blank screen before the first."""
        footage, held, end_s = self._scene.footage, self._on_screen, self._scene.duration_s
        start_tick, start_s = (held.shot.tick, held.shot.time_s) if held else (0, 0.0)
        if start_s >= end_s:
            return
        # Timestamps are often rounded, and a display can be a refresh late without being to blame.
        gap_s = round((following.time_s - start_s) * footage.capture_hz) / footage.capture_hz
        if held:
            stay_s = refresh_s - held.refresh_s - self._display.period_s
            self._judge_quality(held, min(max(following.time_s, start_s + stay_s), end_s), min(following.time_s, end_s))
            gap_s = max(gap_s, stay_s)
        self._judge_smoothness(range(start_tick, following.tick), gap_s)

    def _judge_quality(self, held: _Picture, until_s: float, next_s: float) -> None:
        """Judge the screen in the source's time up to `until_s`, so that a steady delay does not count.

        A picture stands for its own frame as long as the critical rate lets it stay, and in the last refresh before
        the next picture's frame, at `next_s`. Otherwise it is frozen, and is compared with the frames that it hides.
        """
        footage, measures, start_s = self._scene.footage, self.measures, held.shot.time_s
        own = self._errors(held.luma, held.shot.tick, start_s)
        measures.shown_squared_error.add(own[0], next_s - start_s)
        frozen_s = start_s + 1 / self._speeds.at(held.shot.tick).critical_hz
        self._unjudged_tick = max(self._unjudged_tick, held.shot.tick)  # the blank screen at the start is left out
        while (time_s := footage.time_s(tick := self._unjudged_tick)) < until_s - TIME_ROUNDING_S:
            errors, span_s, self._unjudged_tick = own, footage.time_s(tick + 1) - time_s, tick + 1
            if time_s >= frozen_s and not TIME_ROUNDING_S < next_s - time_s < self._display.period_s - TIME_ROUNDING_S:
                errors = self._errors(held.luma, tick, max(start_s, time_s - _LAMP_GRACE_S))
            for mean, error in zip((measures.squared_error, measures.region_squared_error), errors, strict=False):
                mean.add(error, span_s)

    def _errors(self, screen: Image, tick: int, lamp_s: float) -> list[float]:
        """The squared error of the whole picture, and of the region if there is one."""
        source, box = self._scene.luma(tick, lamp_s), self._scene.footage.box(tick)
        pairs = [(source, screen), *([(source[box.slices], screen[box.slices])] if box else [])]
        return [cv2.norm(true, seen, cv2.NORM_L2SQR) / true.size for true, seen in pairs]

    def _judge_smoothness(self, ticks: range, gap_s: float) -> None:
        footage, needs = self._scene.footage, ((tick, self._speeds.at(tick)) for tick in ticks)
        critical_hz = {tick: need.critical_hz for tick, need in needs if need.is_moving}
        if critical_hz and gap_s * min(critical_hz.values()) > 1 + TIME_ROUNDING_S:
            for tick in critical_hz:
                time_s = footage.time_s(tick)
                self.measures.below_s.add(time_s, min(footage.time_s(tick + 1), self._scene.duration_s) - time_s)
