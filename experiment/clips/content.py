"""Measure what a clip shows: its speed, its light, its flashes, and whether its frames repeat."""

from collections import deque
from typing import Any

import cv2
import numpy as np
from av.video.reformatter import Interpolation, VideoReformatter
from numpy.lib.stride_tricks import sliding_window_view

import critfps
from critfps.video.clip import to_square_pixels
from experiment.clips.footage import Footage
from experiment.study.set_settings import SPEED_PERCENTILE, ClipContent
from stimuli.luminance import TYPICAL_DISPLAY, Floats, luminance_of

_THUMBNAIL_WIDTH_PX = 160
# By WCAG 2, a flash is two opposite changes of a tenth of white's luminance, of which the darker end is below 0.8 of
# it, in an area of 0.006 steradians.
_FLASH_STEP = 0.1
_FLASH_DARKER_THAN = 0.8
_FLASH_SIDE_DEG = 4.4
# A frame is a repeat if it changes less than this share of what some neighbour does, both before and after it.
_REPEAT_SHARE = 0.15
_REPEAT_NEIGHBOURS = 4  # on each side, which covers 24 Hz video that was padded to 120 Hz


class _FlashCounter:
    """Counts, at each place, the turns of the luminance within the last second."""

    def __init__(self, first: Floats, frames_per_s: int) -> None:
        self._extreme, self._direction = first, np.zeros_like(first)
        self._turns = np.zeros(first.shape, int)
        self._recent = deque([np.zeros(first.shape, bool)] * frames_per_s)
        self.most_per_s = 0.0

    def add(self, luminance: Floats) -> None:
        change = luminance - self._extreme
        goes_on = change * self._direction > 0
        turned = ~goes_on & (abs(change) >= _FLASH_STEP) & (np.minimum(luminance, self._extreme) < _FLASH_DARKER_THAN)
        self._direction = np.where(turned, np.sign(change), self._direction)
        self._extreme = np.where(goes_on | turned, luminance, self._extreme)
        self._recent.append(turned)
        self._turns += turned.astype(int) - self._recent.popleft()
        self.most_per_s = max(self.most_per_s, float(self._turns.max()) / 2)


def measure_content(footage: Footage) -> dict[str, Any]:
    """The fields of `ClipContent`. The speeds are those that the skipper reads, in whichever part moves fastest."""
    clip, reformatter, lights = footage.clip, VideoReformatter(), TYPICAL_DISPLAY.light_of(np.arange(256))
    skipper = critfps.FrameSkipper(
        critfps.load_model("thesis"),
        capture_hz=clip.capture_hz,
        exposure_ms=0,
        pixels_per_degree=footage.pixels_per_degree,
        mode="perceptual",
    )
    speeds_deg_s, means, changes = list[float | None](), list[float](), list[float]()
    flashes, previous = None, None
    for index, (time_s, frame) in enumerate(footage.timed_frames()):
        speed_deg_s = skipper.push(to_square_pixels(clip, frame), time_s=time_s).speed_deg_s
        if index < footage.first:
            continue
        shrink = min(1, _THUMBNAIL_WIDTH_PX / frame.width)
        width_px, height_px = (max(1, round(shrink * side_px)) for side_px in (frame.width, frame.height))
        small = reformatter.reformat(frame, width_px, height_px, "rgb24", interpolation=Interpolation.AREA)
        luminance = luminance_of(lights[codes := small.to_ndarray().astype(int)])
        side_px = max(1, round(_FLASH_SIDE_DEG * footage.pixels_per_degree * shrink))
        local = np.asarray(cv2.blur(luminance, (min(side_px, small.width), min(side_px, small.height))), float)
        (flashes := flashes or _FlashCounter(local, round(clip.capture_hz))).add(local)
        speeds_deg_s.append(speed_deg_s)
        means.append(luminance.mean())
        changes += [] if previous is None else [float(((codes - previous) ** 2).mean()) ** 0.5]
        previous = codes
    known = [each for each in speeds_deg_s if each is not None]
    median, high = np.percentile(known, [50, SPEED_PERCENTILE]).round(2).tolist() if known else (None, None)
    return ClipContent(
        frame_count=len(means),
        median_speed_deg_s=median,
        high_speed_deg_s=high,
        unknown_share=round(1 - len(known) / max(1, len(means)), 3),
        repeated_share=_repeated_share(changes),
        flashes_per_s=flashes.most_per_s if flashes else 0,
        mean_light=round(float(sum(means) / max(1, len(means))), 4),
    ).model_dump()


def _repeated_share(changes: list[float]) -> float:
    """Slower video that was padded to a high rate changes in some frames, and not in those between them."""
    if not changes:
        return 0.0
    most = sliding_window_view(np.pad(changes, _REPEAT_NEIGHBOURS), _REPEAT_NEIGHBOURS).max(axis=1)
    nearby = np.minimum(most[: len(changes)], most[-len(changes) :])  # a cut lies on one side only
    return round(float(np.mean(changes < _REPEAT_SHARE * nearby)), 3)
