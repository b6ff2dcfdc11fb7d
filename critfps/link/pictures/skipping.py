"""The real skipper, run on the scene with its events."""

import itertools
import math
from collections.abc import Iterator
from typing import get_args

from critfps.link.packets import Shot
from critfps.link.pictures.scene import Scene
from critfps.link.pictures.speeds import Speeds
from critfps.link.scenario import Variant
from critfps.skipper.change.frames import full_range
from critfps.skipper.decisions import FrameSkipper, Kind, Mode, push_with_estimate

_KINDS: tuple[Kind, ...] = get_args(Kind)


class Skipping:
    """No skipper hears from the link. So each mode decides on a frame once, and that is kept for every variant.

    A skipper sees the lamp, and so has to notice each event. But its speeds are those of the footage alone.
    """

    def __init__(self, scene: Scene, speeds: Speeds) -> None:
        self._scene, self.speeds = scene, speeds
        self._decided: dict[Mode, tuple[FrameSkipper, bytearray]] = {}

    def shots(self, variant: Variant, slow_hz: float) -> Iterator[Shot]:
        """Every frame of the camera. A slow camera takes only `slow_hz` of them in a second."""
        slow_count, has_changed = -1, False
        # Preemption needs key frames. Where a mode marks none, the greedy skipper marks them, as in the thesis.
        borrows_keys = variant.queue == "preempt" and variant.mode in ("all", "slow", "perceptual")
        for tick in itertools.count():
            time_s = self._scene.footage.time_s(tick)
            kind: Kind = "regular"
            if variant.mode == "slow":
                last_count, slow_count = slow_count, math.floor(time_s * slow_hz + 1e-6)
                kind = "regular" if slow_count > last_count else "skip"
            elif variant.mode != "all":
                kind = self._kind(variant.mode, tick)
            if borrows_keys:
                has_changed |= self._kind("greedy", tick) == "key"
                if has_changed and kind != "skip":
                    kind, has_changed = "key", False
            yield Shot(tick=tick, time_s=time_s, kind=kind, smooth_hz=self.speeds.at(tick).smooth_hz)

    def _kind(self, mode: Mode, tick: int) -> Kind:
        """Every variant asks for the ticks in order."""
        if mode not in self._decided:
            self._decided[mode] = self.speeds.skipper(mode), bytearray()
        skipper, kinds = self._decided[mode]
        if tick == len(kinds):
            time_s = self._scene.footage.time_s(tick)
            grey = full_range(self._scene.luma(tick, time_s))
            kinds.append(_KINDS.index(push_with_estimate(skipper, grey, time_s, self.speeds.at(tick).estimate).kind))
        return _KINDS[kinds[tick]]
