"""What the camera sees: the footage, and a painted lamp that is switched on or off at random times."""

import itertools
import math
import random
from array import array
from bisect import bisect_right

import numpy as np

from critfps.link.packets import CapturedFrame
from critfps.link.pictures.codec import Box, PixelArray
from critfps.link.pictures.footage import Footage
from critfps.link.scenario import EventsConfig

_LEAD_S = 0.5  # the first frame is large, and is no part of a running chain
_LAMP_SHARE = 0.015  # of the pixels; the skipper's default key threshold is 0.55%
_OFF, _ON = 16, 235
_GRAIN_PX, _GRAIN_LEVELS = 4, 60


def event_times_s(events: EventsConfig, rng: random.Random) -> "array[float]":
    """Random pauses keep the events from locking to the camera's clock."""
    gaps_s = (rng.uniform(0.5, 1.5) * events.mean_gap_ms / 1000 for _ in range(events.count))
    return array("d", itertools.accumulate(gaps_s, initial=_LEAD_S))[1:]


def scene_duration_s(times_s: "array[float]", events: EventsConfig, capture_hz: float) -> float:
    return math.ceil((times_s[-1] + events.mean_gap_ms / 1000) * capture_hz) / capture_hz


class EventScene:
    """Every variant sees the same events. Each one switches the lamp, so the next need not wait for it to be seen."""

    def __init__(self, footage: Footage, times_s: "array[float]", events: EventsConfig) -> None:
        self.footage, self.event_times_s = footage, times_s
        self.duration_s = scene_duration_s(times_s, events, footage.capture_hz)
        side_px = math.ceil(math.sqrt(_LAMP_SHARE * footage.width_px * footage.height_px))
        side_px = min(max(side_px, 16), footage.width_px, footage.height_px)
        left, top = events.position
        self.lamp = Box(
            round(left * (footage.width_px - side_px)), round(top * (footage.height_px - side_px)), side_px, side_px
        )
        # With a grain, the lamp costs bits as a real object does.
        cells = np.random.default_rng(0).integers(0, 2, (math.ceil(side_px / _GRAIN_PX),) * 2)
        grain = _GRAIN_LEVELS * cells.repeat(_GRAIN_PX, 0).repeat(_GRAIN_PX, 1)[:side_px, :side_px]
        self._looks = (_OFF + grain).astype(np.uint8), (_ON - grain).astype(np.uint8)

    def events_until(self, time_s: float) -> int:
        return bisect_right(self.event_times_s, time_s)

    def picture(self, tick: int) -> PixelArray:
        return self._painted(self.footage.picture(tick), self.footage.time_s(tick))

    def luma(self, tick: int, lamp_s: float) -> PixelArray:
        """With the lamp as it is at the time `lamp_s`."""
        return self._painted(self.footage.luma(tick), lamp_s)

    def events_shown(self, decoded: PixelArray, shot: CapturedFrame) -> int:
        """How many events a decoded picture has caught up with. That is 0 if its lamp is wrong."""
        count = self.events_until(shot.time_s)
        is_on = decoded[self.lamp.slices].mean() > (_OFF + _ON) / 2
        return count if is_on == count % 2 else 0

    def _painted(self, picture: PixelArray, time_s: float) -> PixelArray:
        picture[self.lamp.slices] = self._looks[self.events_until(time_s) % 2]
        return picture
