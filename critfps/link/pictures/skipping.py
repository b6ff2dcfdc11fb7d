"""The real skipper, run on the scene with its events."""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import get_args

from critfps.link.packets import Shot
from critfps.link.pictures.scene import Scene
from critfps.link.pictures.speeds import Speeds
from critfps.link.scenario import Variant
from critfps.skipper.change.frames import full_range
from critfps.skipper.decisions import Kind, Mode, push_with_estimate

_KINDS: tuple[Kind, ...] = get_args(Kind)


class Skipping:
    """No skipper hears from the link. So each mode decides on a frame once, and that is kept for every variant.

    A skipper sees the lamp, and so has to notice each event. But its speeds are those of the footage alone.
    """

    def __init__(self, scene: Scene, speeds: Speeds, variants: Iterable[Variant]) -> None:
        self._scene, self.speeds = scene, speeds
        wanted = {mode for each in variants for mode in (each.mode, "greedy" if _borrows_keys(each) else None)}
        self._skippers = {mode: speeds.skipper(mode) for mode in get_args(Mode) if mode in wanted}
        self._kinds = {mode: bytearray() for mode in self._skippers}

    def shots(self, variant: Variant, slow_hz: float) -> Iterator[Shot]:
        """Every frame of the camera. A slow camera takes only `slow_hz` of them in a second."""
        slow_count, has_changed = -1, False
        for tick in itertools.count():
            time_s = self._scene.footage.time_s(tick)
            kind: Kind = "regular"
            if variant.mode == "slow":
                last_count, slow_count = slow_count, math.floor(time_s * slow_hz + 1e-6)
                kind = "regular" if slow_count > last_count else "skip"
            elif variant.mode != "all":
                kind = self._kind(variant.mode, tick)
            if _borrows_keys(variant):
                has_changed |= self._kind("greedy", tick) == "key"
                if has_changed and kind != "skip":
                    kind, has_changed = "key", False
            yield Shot(tick=tick, time_s=time_s, kind=kind, smooth_hz=self.speeds.at(tick).smooth_hz)

    def _kind(self, mode: Mode, tick: int) -> Kind:
        """Every variant asks for the ticks in order."""
        if tick == len(self._kinds[mode]):
            time_s, estimate = self._scene.footage.time_s(tick), self.speeds.at(tick).estimate
            grey = full_range(self._scene.luma(tick, time_s))
            for each, skipper in self._skippers.items():
                self._kinds[each].append(_KINDS.index(push_with_estimate(skipper, grey, time_s, estimate).kind))
        return _KINDS[self._kinds[mode][tick]]


def _borrows_keys(variant: Variant) -> bool:
    """Preemption needs key frames. Where a mode marks none, the greedy skipper marks them, as in the thesis."""
    return variant.queue == "preempt" and variant.mode in ("all", "slow", "perceptual")
