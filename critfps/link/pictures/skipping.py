"""The real skipper, run on the scene with its events, and the critical rate that it finds."""

import itertools
import math
import struct
from collections.abc import Iterator
from dataclasses import replace
from typing import IO, NamedTuple, get_args

import cv2

from critfps.link.packets import Shot
from critfps.link.pictures.codec import Image, luma
from critfps.link.pictures.scene import Scene
from critfps.link.scenario import Scenario, Variant
from critfps.model.rounding import display_base_hz, quantized_rate_hz
from critfps.skipper.change.frames import full_range
from critfps.skipper.decisions import Kind, Mode
from critfps.video.viewing import Viewing

_KINDS: tuple[Kind, ...] = get_args(Kind)
_MODES: tuple[Mode, ...] = ("auto", "perceptual", "merged", "greedy")  # the first that runs measures the speed
_RECORD = struct.Struct(f"d?{len(_MODES)}s")
_CHANGED_LEVELS = 4  # in the mean of 4 x 4 pixels


class Verdict(NamedTuple):
    """`critical_hz` is without the offset. `kinds` has an index into _KINDS for each of _MODES."""

    critical_hz: float
    is_moving: bool
    kinds: bytes


class Skipping:
    """No skipper hears from the link. So each mode decides on a frame once, and `file` keeps that for every variant.

    Where the motion is unknown, the critical rate is that of the assumed speed, or else the last known one.
    """

    def __init__(self, scene: Scene, viewing: Viewing, scenario: Scenario, file: IO[bytes]) -> None:
        self._scene, self._viewing, self._file = scene, viewing, file
        variants = scenario.resolved_variants.values()
        wanted = {variant.mode for variant in variants}
        wanted |= {"greedy" for variant in variants if _borrows_keys(variant)}
        if not wanted & {"auto", "merged"}:
            wanted.add("perceptual")
        capture_hz = scene.footage.capture_hz
        display_hz = scenario.display.refresh_hz if scenario.display.refresh == "fixed" else None
        scaled = replace(viewing, pixels_per_degree=viewing.pixels_per_degree * scene.footage.scale)
        self._skippers = {mode: scaled.skipper(mode, capture_hz, display_hz) for mode in _MODES if mode in wanted}
        self._base_hz = display_base_hz(capture_hz, display_hz) if display_hz else capture_hz
        self._critical_hz = viewing.critical_hz(viewing.model.measured_range.speed_deg_s[0])
        self._count = self._unknown_count = 0

    @property
    def unknown_share(self) -> float:
        """The share of the frames in which something moved at an unknown speed."""
        return self._unknown_count / self._count

    def verdict(self, tick: int) -> Verdict:
        while self._count <= tick:
            self._file.seek(self._count * _RECORD.size)
            self._file.write(_RECORD.pack(*self._decide(self._count)))
            self._count += 1
        self._file.seek(tick * _RECORD.size)
        return Verdict(*_RECORD.unpack(self._file.read(_RECORD.size)))

    def shots(self, variant: Variant, slow_hz: float) -> Iterator[Shot]:
        """Every frame of the camera. A slow camera takes only `slow_hz` of them in a second."""
        slow_count, has_changed = -1, False
        for tick in itertools.count():
            time_s, verdict = self._scene.footage.time_s(tick), self.verdict(tick)
            kind: Kind = "regular"
            if variant.mode == "slow":
                last_count, slow_count = slow_count, math.floor(time_s * slow_hz + 1e-6)
                kind = "regular" if slow_count > last_count else "skip"
            elif variant.mode != "all":
                kind = _KINDS[verdict.kinds[_MODES.index(variant.mode)]]
            if _borrows_keys(variant):
                has_changed |= _KINDS[verdict.kinds[_MODES.index("greedy")]] == "key"
                if has_changed and kind != "skip":
                    kind, has_changed = "key", False
            wanted_hz = max(1, verdict.critical_hz + self._viewing.offset_hz)
            yield Shot(
                tick=tick, time_s=time_s, kind=kind, smooth_hz=quantized_rate_hz(wanted_hz, capture_hz=self._base_hz)
            )

    def _decide(self, tick: int) -> Verdict:
        grey = full_range(luma(self._scene.picture(tick)))
        time_s, viewing = self._scene.footage.time_s(tick), self._viewing
        (first_mode, first), *others = self._skippers.items()
        measured = first.push(grey, time_s=time_s)
        speed_deg_s = math.inf if measured.speed_deg_s is None else measured.speed_deg_s
        kinds = {mode: skipper.push(grey, time_s=time_s, speed_deg_s=speed_deg_s).kind for mode, skipper in others}
        kinds[first_mode] = measured.kind
        is_moving = speed_deg_s > 0
        if measured.critical_hz is not None:
            self._critical_hz = measured.critical_hz - viewing.offset_hz
        else:
            is_moving = self._has_changed(tick)  # the lamp is no motion
            self._unknown_count += is_moving
            if viewing.assumed_speed_deg_s is not None:
                self._critical_hz = viewing.critical_hz(viewing.assumed_speed_deg_s)
        return Verdict(self._critical_hz, is_moving, bytes(_KINDS.index(kinds.get(mode, "skip")) for mode in _MODES))

    def _has_changed(self, tick: int) -> bool:
        before, after = (_small(luma(self._scene.footage.picture(each))) for each in (max(0, tick - 1), tick))
        return cv2.norm(before, after, cv2.NORM_INF) > _CHANGED_LEVELS


def _borrows_keys(variant: Variant) -> bool:
    """Preemption needs key frames. Where a mode marks none, the greedy skipper marks them, as in the thesis."""
    return variant.queue == "preempt" and variant.mode in ("all", "slow", "perceptual")


def _small(image: Image) -> Image:
    return cv2.resize(image, None, fx=0.25, fy=0.25, interpolation=cv2.INTER_AREA)
