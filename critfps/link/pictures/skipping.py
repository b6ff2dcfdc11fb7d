"""The real skipper, run on the scene with its events."""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple, get_args

import cv2

from critfps.common.progress import Advance
from critfps.link.packets import CapturedFrame
from critfps.link.pictures.codec import PixelArray
from critfps.link.pictures.footage import Footage
from critfps.link.pictures.scene import EventScene
from critfps.link.scenario import DisplayConfig, Variant
from critfps.model.rounding import display_base_hz, quantized_rate_hz
from critfps.skipper.decisions import DecisionKind, ExtendedSkipper, Mode, MotionEstimate
from critfps.skipper.frames import full_range
from critfps.video.viewing import ViewingConditions

_SETTLING_S = 1  # the estimate has forgotten its start by then, and so repeats as the footage does
_CHANGED_LEVELS = 4  # in the mean of 4 x 4 pixels

_KINDS: tuple[DecisionKind, ...] = get_args(DecisionKind)


class FrameMotion(NamedTuple):
    """`critical_hz` is without the offset, and `quantized_hz` has it and is rounded up as the skipper rounds it."""

    estimate: MotionEstimate
    is_moving: bool
    critical_hz: float
    quantized_hz: float


class MotionProfile:
    """It is measured once, for all runs and variants.

    Where the motion is unknown, the critical rate is that of the assumed speed, or else the last known one.
    """

    def __init__(
        self, footage: Footage, viewing: ViewingConditions, display: DisplayConfig, needed_s: float, advance: Advance
    ) -> None:
        self._capture_hz, self._display_hz = (
            footage.capture_hz,
            display.refresh_hz if display.refresh == "fixed" else None,
        )
        self._viewing = replace(viewing, pixels_per_degree=viewing.pixels_per_degree * footage.scale)
        self._settled_tick = math.ceil(_SETTLING_S * footage.capture_hz)
        self._cycle_ticks = math.ceil(self._settled_tick / footage.cycle_frames) * footage.cycle_frames
        self._needs = self._measured(footage, needed_s, advance)

    def skipper(self, mode: Mode) -> ExtendedSkipper:
        return self._viewing.skipper(mode, self._capture_hz, self._display_hz)

    def at(self, frame_index: int) -> FrameMotion:
        """Beyond what was needed, a run only waits for its last events, and the last need holds."""
        if frame_index > self._settled_tick:
            frame_index = self._settled_tick + (frame_index - self._settled_tick) % self._cycle_ticks
        return self._needs[min(frame_index, len(self._needs) - 1)]

    @property
    def unknown_share(self) -> float:
        """The share of the frames in which something moved at an unknown speed."""
        return sum(each.is_moving and each.estimate.speed_deg_s == math.inf for each in self._needs) / len(self._needs)

    def _measured(self, footage: Footage, needed_s: float, advance: Advance) -> list[FrameMotion]:
        viewing, skipper, needs = self._viewing, self.skipper("auto"), list[FrameMotion]()
        base_hz = display_base_hz(self._capture_hz, self._display_hz) if self._display_hz else self._capture_hz
        critical_hz = viewing.critical_hz(viewing.model.measured_range.speed_deg_s[0])
        most_ticks = self._settled_tick + self._cycle_ticks
        while (frame_index := len(needs)) < most_ticks and footage.time_s(frame_index) <= needed_s:
            decision = skipper.push(full_range(footage.luma(frame_index)), time_s=footage.time_s(frame_index))
            estimate = skipper.estimate
            is_moving = estimate.speed_deg_s > 0
            if decision.critical_hz is not None:
                critical_hz = decision.critical_hz - viewing.offset_hz
            else:
                is_moving = _has_changed(footage, frame_index)
                if viewing.assumed_speed_deg_s is not None:
                    critical_hz = viewing.critical_hz(viewing.assumed_speed_deg_s)
            quantized_hz = quantized_rate_hz(max(1, critical_hz + viewing.offset_hz), capture_hz=base_hz)
            needs.append(FrameMotion(estimate, is_moving, critical_hz, quantized_hz))
            advance(len(needs), min(most_ticks, math.ceil(needed_s * self._capture_hz)))
        advance(len(needs), len(needs))
        return needs


def _has_changed(footage: Footage, frame_index: int) -> bool:
    before, after = (_small(footage.luma(each)) for each in (max(0, frame_index - 1), frame_index))
    return cv2.norm(before, after, cv2.NORM_INF) > _CHANGED_LEVELS


def _small(image: PixelArray) -> PixelArray:
    return cv2.resize(image, None, fx=0.25, fy=0.25, interpolation=cv2.INTER_AREA)


class SkipDecisions:
    """No skipper hears from the link. So each mode decides on a frame once, and that is kept for every variant.

    A skipper sees the lamp, and so has to notice each event. But its speeds are those of the footage alone.
    """

    def __init__(self, scene: EventScene, motion: MotionProfile, variants: Iterable[Variant]) -> None:
        self._scene, self.motion = scene, motion
        wanted = {mode for each in variants for mode in (each.mode, "greedy" if _borrows_keys(each) else None)}
        self._skippers = {mode: motion.skipper(mode) for mode in get_args(Mode) if mode in wanted}
        self._kinds = {mode: bytearray() for mode in self._skippers}

    def captured_frames(self, variant: Variant, slow_hz: float) -> Iterator[CapturedFrame]:
        """Every frame of the camera. A slow camera takes only `slow_hz` of them in a second."""
        slow_count, has_changed = -1, False
        for frame_index in itertools.count():
            time_s = self._scene.footage.time_s(frame_index)
            kind: DecisionKind = "regular"
            if variant.mode == "slow":
                last_count, slow_count = slow_count, math.floor(time_s * slow_hz + 1e-6)
                kind = "regular" if slow_count > last_count else "skip"
            elif variant.mode != "all":
                kind = self._kind(variant.mode, frame_index)
            if _borrows_keys(variant):
                has_changed |= self._kind("greedy", frame_index) == "key"
                if has_changed and kind != "skip":
                    kind, has_changed = "key", False
            yield CapturedFrame(
                frame_index=frame_index, time_s=time_s, kind=kind, quantized_hz=self.motion.at(frame_index).quantized_hz
            )

    def _kind(self, mode: Mode, frame_index: int) -> DecisionKind:
        """Every variant asks for the ticks in order."""
        if frame_index == len(self._kinds[mode]):
            time_s, estimate = self._scene.footage.time_s(frame_index), self.motion.at(frame_index).estimate
            grey = full_range(self._scene.luma(frame_index, time_s))
            for each, skipper in self._skippers.items():
                self._kinds[each].append(_KINDS.index(skipper.push_with_estimate(grey, time_s, estimate).kind))
        return _KINDS[self._kinds[mode][frame_index]]


def _borrows_keys(variant: Variant) -> bool:
    """Preemption needs key frames. Where a mode marks none, the greedy skipper marks them, as in the thesis."""
    return variant.queue == "preempt" and variant.mode in ("all", "slow", "perceptual")
