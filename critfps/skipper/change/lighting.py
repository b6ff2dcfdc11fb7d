"""How much the light may change without being a change in the scene."""

import math

import cv2
import numpy as np

from critfps.skipper.change.pictures import Picture

STEADY_GAIN = 0.04  # a camera's automatic exposure hunts by about this share
_LARGEST_GAIN = 0.27  # from trough to crest of 12% flicker; more is taken for an event
_GAIN_PER_SWING = 4  # one step shows only a part of the flicker, and the mean of the rows hides a part of that
_MEMORY_S = 0.3  # several beats between the mains and the camera
_LEARNING_S = 0.06  # until then the flicker may not yet have gone both ways, so one way is enough


class Lighting:
    """Learns whether the light flickers. Flicker goes both up and down, whereas a fade or a flash does not."""

    def __init__(self) -> None:
        self._last_s = 0.0
        self._rise = self._fall = np.zeros(1, np.float32)

    def gain_limit(self, now: Picture, previous: Picture) -> float:
        """Take the next pair of pictures, and return the share by which brightness may vary unnoticed."""
        last_s, self._last_s = self._last_s, now.time_s
        swings = np.minimum(self._rise, self._fall)
        # Row by row, because a rolling shutter turns flicker into bands.
        steps = cv2.reduce(now.brightness / previous.brightness, 1, cv2.REDUCE_AVG) - 1
        decay = math.exp((last_s - now.time_s) / _MEMORY_S)
        self._rise, self._fall = np.maximum(decay * self._rise, steps), np.maximum(decay * self._fall, -steps)
        if last_s < _LEARNING_S:
            swings = np.maximum(self._rise, self._fall)
        return min(_LARGEST_GAIN, STEADY_GAIN + _GAIN_PER_SWING * float(swings.sum()) / len(swings))
