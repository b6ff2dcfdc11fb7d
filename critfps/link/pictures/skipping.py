"""The real skipper in the simulation: it measures the footage's motion once, and decides on each run's frames."""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple, get_args

import cv2

from critfps.common.progress import Advance
from critfps.link.packets import CapturedFrame
from critfps.link.pictures.footage import Footage
from critfps.link.pictures.scene import EventScene
from critfps.link.scenario import DisplayConfig, Variant
from critfps.model.rounding import display_base_hz, quantized_rate_hz
from critfps.skipper.decisions import DecisionKind, ExtendedSkipper, Mode, MotionEstimate
from critfps.skipper.frames import full_range
from critfps.video.viewing import ViewingConditions

_SETTLING_S = 1  # by then the motion estimate no longer depends on its start, and so repeats as the footage does
_CHANGE_LEVELS = 4  # a larger difference in the mean of 4 x 4 pixels is a change, and not noise

_KINDS: tuple[DecisionKind, ...] = get_args(DecisionKind)


class FrameMotion(NamedTuple):
    """`critical_hz` is without the offset. `quantized_hz` includes it, and is rounded up as the skipper rounds it."""

    estimate: MotionEstimate
    is_moving: bool
    critical_hz: float
    quantized_hz: float


class MotionProfile:
    """The motion and the critical rate in each frame of the footage, measured once for all runs and variants.

    Where the motion is unknown, the critical rate is that of the assumed speed, or else the last known one.
    """

    def __init__(
        self, footage: Footage, viewing: ViewingConditions, display: DisplayConfig, needed_s: float, advance: Advance
    ) -> None:
        self._capture_hz = footage.capture_hz
        self._display_hz = display.refresh_hz if display.refresh == "fixed" else None
        self._viewing = replace(viewing, pixels_per_degree=viewing.pixels_per_degree * footage.scale)
        self._settling_frames = math.ceil(_SETTLING_S * footage.capture_hz)
        self._cycle_frames = math.ceil(self._settling_frames / footage.cycle_frames) * footage.cycle_frames
        self._frames = self._measure(footage, needed_s, advance)

    def skipper(self, mode: Mode) -> ExtendedSkipper:
        return self._viewing.skipper(mode, self._capture_hz, self._display_hz)

    def at(self, frame_index: int) -> FrameMotion:
        """Beyond `needed_s`, a run only waits for its last events, and the last measured frame stands in."""
        if frame_index > self._settling_frames:
            frame_index = self._settling_frames + (frame_index - self._settling_frames) % self._cycle_frames
        return self._frames[min(frame_index, len(self._frames) - 1)]

    @property
    def unknown_share(self) -> float:
        """The share of the frames in which something moved at an unknown speed."""
        count = sum(each.is_moving and each.estimate.speed_deg_s == math.inf for each in self._frames)
        return count / len(self._frames)

    def _measure(self, footage: Footage, needed_s: float, advance: Advance) -> list[FrameMotion]:
        """Return each frame's motion, until `needed_s` or until the motion repeats."""
        viewing, skipper = self._viewing, self.skipper("auto")
        base_hz = display_base_hz(self._capture_hz, self._display_hz) if self._display_hz else self._capture_hz
        critical_hz = viewing.critical_hz(viewing.model.measured_range.speed_deg_s[0])
        max_frames = self._settling_frames + self._cycle_frames
        frames: list[FrameMotion] = []
        while (frame_index := len(frames)) < max_frames and footage.time_s(frame_index) <= needed_s:
            decision = skipper.push(full_range(footage.luma(frame_index)), time_s=footage.time_s(frame_index))
            estimate = skipper.estimate
            if decision.critical_hz is not None:
                is_moving = estimate.speed_deg_s > 0
                critical_hz = decision.critical_hz - viewing.offset_hz
            else:
                is_moving = _has_changed(footage, frame_index)
                if viewing.assumed_speed_deg_s is not None:
                    critical_hz = viewing.critical_hz(viewing.assumed_speed_deg_s)
            quantized_hz = quantized_rate_hz(max(1, critical_hz + viewing.offset_hz), capture_hz=base_hz)
            frames.append(FrameMotion(estimate, is_moving, critical_hz, quantized_hz))
            advance(len(frames), min(max_frames, math.ceil(needed_s * self._capture_hz)))
        advance(len(frames), len(frames))
        return frames


def _has_changed(footage: Footage, frame_index: int) -> bool:
    before, after = (
        cv2.resize(footage.luma(each), None, fx=1 / 4, fy=1 / 4, interpolation=cv2.INTER_AREA)
        for each in (max(0, frame_index - 1), frame_index)
    )
    return cv2.norm(before, after, cv2.NORM_INF) > _CHANGE_LEVELS


class SkipDecisions:
    """The decisions of one run. A skipper gets no feedback from the link, so variants with one mode share them.

    A skipper sees the lamp, and so has to detect each event. But its speeds are those of the footage alone.
    """

    def __init__(self, scene: EventScene, motion: MotionProfile, variants: Iterable[Variant]) -> None:
        self._scene, self.motion = scene, motion
        modes = {mode for each in variants for mode in (each.mode, "greedy" if _needs_greedy_keys(each) else None)}
        self._skippers = {mode: motion.skipper(mode) for mode in get_args(Mode) if mode in modes}
        self._kinds = {mode: bytearray() for mode in self._skippers}  # for each frame, an index into _KINDS

    def captured_frames(self, variant: Variant, slow_hz: float) -> Iterator[CapturedFrame]:
        """Every frame of the camera, with the variant's decision. A slow camera sends `slow_hz` of them a second."""
        slow_count, is_key_pending = -1, False
        for frame_index in itertools.count():
            time_s = self._scene.footage.time_s(frame_index)
            kind: DecisionKind = "regular"
            if variant.mode == "slow":
                last_count, slow_count = slow_count, math.floor(time_s * slow_hz + 1e-6)
                kind = "regular" if slow_count > last_count else "skip"
            elif variant.mode != "all":
                kind = self._kind(variant.mode, frame_index)
            if _needs_greedy_keys(variant):
                is_key_pending |= self._kind("greedy", frame_index) == "key"
                if is_key_pending and kind != "skip":
                    kind, is_key_pending = "key", False
            quantized_hz = self.motion.at(frame_index).quantized_hz
            yield CapturedFrame(frame_index=frame_index, time_s=time_s, kind=kind, quantized_hz=quantized_hz)

    def _kind(self, mode: Mode, frame_index: int) -> DecisionKind:
        """Every variant asks for the frames in order. The first to reach one pushes it to all the skippers."""
        if frame_index == len(self._kinds[mode]):
            time_s, estimate = self._scene.footage.time_s(frame_index), self.motion.at(frame_index).estimate
            grey = full_range(self._scene.luma(frame_index, time_s))
            for each, skipper in self._skippers.items():
                self._kinds[each].append(_KINDS.index(skipper.push_with_estimate(grey, time_s, estimate).kind))
        return _KINDS[self._kinds[mode][frame_index]]


def _needs_greedy_keys(variant: Variant) -> bool:
    """Preemption needs key frames. Where a mode marks none, the greedy skipper marks them, as in the thesis."""
    return variant.queue == "preempt" and variant.mode in ("all", "slow", "perceptual")
