"""The thesis's algorithms, written as slowly and plainly as it states them."""

import numpy as np
from scipy.ndimage import median_filter


def algorithm_4_magnitude(last_seven_fields):
    stack = np.array(last_seven_fields)
    x, y = (median_filter(stack[..., component], size=(7, 5, 5))[3] for component in (0, 1))
    return float(np.hypot(x, y).max())


def algorithm_3(frames, *, period_ms, t_min_ms, t_max_ms):
    kinds, sent = ["key"], 0
    for index in range(1, len(frames)):
        difference = 255 * np.mean(np.abs(frames[index].astype(int) - frames[sent]) > 10)
        elapsed_ms = (index - sent) * period_ms
        if difference > 1.4 and elapsed_ms >= t_min_ms:
            kinds.append("key")
        else:
            kinds.append("regular" if elapsed_ms >= t_max_ms else "skip")
        if kinds[-1] != "skip":
            sent = index
    return kinds
