"""The footage with a lamp painted into it. Each switch of the lamp is an event, whose delay is measured."""

import itertools
import math
import random
from array import array
from bisect import bisect_right

import numpy as np

from critfps.link.packets import CapturedFrame
from critfps.link.pictures.codec import PixelArray, PixelBox
from critfps.link.pictures.footage import Footage
from critfps.link.scenario import EventsConfig

_WARM_UP_S = 0.5  # no event comes sooner, because the large first frame is not typical of a running chain
_LAMP_SHARE = 0.015  # of the pixels; the skipper's default key threshold is 0.55%
_MIN_LAMP_PX = 16
# Black and white in limited range.
_OFF_LEVEL = 16
_ON_LEVEL = 235
# With a texture, the lamp costs bits as a real object does.
_GRAIN_PX = 4
_GRAIN_LEVELS = 60


def event_times_s(events: EventsConfig, rng: random.Random) -> "array[float]":
    """Random gaps keep the events from locking to the phase of the camera's clock."""
    gaps_s = (rng.uniform(0.5, 1.5) * events.mean_gap_ms / 1000 for _ in range(events.count))
    return array("d", itertools.accumulate(gaps_s, initial=_WARM_UP_S))[1:]


def scene_duration_s(times_s: "array[float]", events: EventsConfig, capture_hz: float) -> float:
    return math.ceil((times_s[-1] + events.mean_gap_ms / 1000) * capture_hz) / capture_hz


class EventScene:
    """Every variant sees the same events. Each toggles the lamp, so the next need not wait until it is displayed."""

    def __init__(self, footage: Footage, times_s: "array[float]", events: EventsConfig) -> None:
        self.footage, self.event_times_s = footage, times_s
        self.duration_s = scene_duration_s(times_s, events, footage.capture_hz)
        side_px = math.ceil(math.sqrt(_LAMP_SHARE * footage.width_px * footage.height_px))
        side_px = min(max(side_px, _MIN_LAMP_PX), footage.width_px, footage.height_px)
        left, top = events.position
        self.lamp = PixelBox(
            round(left * (footage.width_px - side_px)), round(top * (footage.height_px - side_px)), side_px, side_px
        )
        cells = np.random.default_rng(0).integers(0, 2, (math.ceil(side_px / _GRAIN_PX),) * 2)
        grain = _GRAIN_LEVELS * cells.repeat(_GRAIN_PX, 0).repeat(_GRAIN_PX, 1)[:side_px, :side_px]
        self._lamp_patches = (_OFF_LEVEL + grain).astype(np.uint8), (_ON_LEVEL - grain).astype(np.uint8)

    def events_until(self, time_s: float) -> int:
        return bisect_right(self.event_times_s, time_s)

    def picture(self, frame_index: int) -> PixelArray:
        return self._paint_lamp(self.footage.picture(frame_index), self.footage.time_s(frame_index))

    def luma(self, frame_index: int, lamp_s: float) -> PixelArray:
        """With the lamp as it is at the time `lamp_s`."""
        return self._paint_lamp(self.footage.luma(frame_index), lamp_s)

    def events_shown(self, decoded: PixelArray, captured: CapturedFrame) -> int:
        """How many events a decoded picture shows. It is 0 if a loss has left its lamp in the wrong state."""
        count = self.events_until(captured.time_s)
        is_on = decoded[self.lamp.slices].mean() > (_OFF_LEVEL + _ON_LEVEL) / 2
        return count if is_on == count % 2 else 0

    def _paint_lamp(self, picture: PixelArray, time_s: float) -> PixelArray:
        picture[self.lamp.slices] = self._lamp_patches[self.events_until(time_s) % 2]
        return picture
