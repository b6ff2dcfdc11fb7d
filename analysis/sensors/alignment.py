"""Align the screen's changes with the LED's switches, by cross-correlating the two trains of edges."""

import math
from pathlib import Path

import numpy as np
from scipy import ndimage, signal

from analysis.sensors.edges import Edges
from critfps import InputError
from stimuli.luminance import Floats

MAX_DELAY_S = 3.0
FEW_EVENTS = 8  # fewer can match by chance
_LAG_STEP_S = 0.002
_MAX_KERNEL_S = 0.25
_MIN_LAG_S = -0.003  # a delay of zero can come out a step below it
_CORRELATED_EDGES = 400  # a longer trace is thinned out, for speed
_TIED_SHARE = 0.97  # of the best score: pauses that differ by 20 ms tell two lags apart
# Shares of the edges that must match.
_LIKELY_SHARE = 0.6
_CERTAIN_SHARE = 0.9
_POLARITIES = (1, -1)


def polarity_and_lag_s(
    switches: Edges, changes: Edges, spacing_s: float, origin: Path, *, is_ever_steady: bool
) -> tuple[int, float]:
    """Whether the sensor reads higher (1) or lower (-1) in light, and roughly the delay.

    The switches rise when the LED turns on, which it does every `spacing_s` or less often. A screen's light that is
    never steady may be only a passing shadow, and so has to match better.
    """
    lags_s = np.arange(-MAX_DELAY_S, MAX_DELAY_S, _LAG_STEP_S, dtype=np.float64)
    kernel_s = min(spacing_s / 4, _MAX_KERNEL_S)
    stride = 1 + 2 * (len(switches.times_s) // _CORRELATED_EDGES)  # odd, to keep both on and off
    times_s, signs = switches.times_s[::stride], switches.signs[::stride]

    def matches(sign: int) -> Floats:
        """For the switches of this sign, by polarity and lag."""
        followers_s = (changes.times_s[changes.signs == sign * polarity] for polarity in _POLARITIES)
        return np.array([_correlogram(times_s[signs == sign], each, lags_s, kernel_s) for each in followers_s])

    on_matches = matches(1)
    # Pixels darken at another speed than they brighten, so the lag of turning off may differ a little.
    off_matches = ndimage.maximum_filter1d(matches(-1), 1 + 2 * int(kernel_s / 4 / _LAG_STEP_S))
    scores = (on_matches + off_matches) / len(times_s)
    best = scores.max(axis=0)
    peaks = signal.find_peaks(best, height=_TIED_SHARE * best.max(), distance=max(1, kernel_s / _LAG_STEP_S))[0]

    matched_share = best.max() * len(switches.times_s) / min(len(switches.times_s), len(changes.times_s))
    # Automatic gain can take the light down long before the LED goes off, so that only turning on matches.
    matches_every_on = on_matches[:, best.argmax()].max() > _CERTAIN_SHARE * max((signs > 0).sum(), FEW_EVENTS)
    needed_share = _LIKELY_SHARE if is_ever_steady else _CERTAIN_SHARE
    if not len(peaks) or (matched_share < needed_share and not matches_every_on):
        raise InputError(
            f"{origin}: the screen's light does not follow the LED within {MAX_DELAY_S:g} s. Check that the sensor "
            "sits on the picture of the LED, and leave longer pauses between the events."
        )
    causal = peaks[lags_s[peaks] > _MIN_LAG_S]
    if not len(causal):
        raise InputError(
            f"{origin}: the screen's light changes before the LED does, so the channels seem to be swapped. "
            "Name them with --led-channel and --screen-channel."
        )
    # Evenly spaced events fit several lags equally well. The shortest is then taken.
    return _POLARITIES[int(scores[:, causal[0]].argmax())], float(lags_s[causal[0]])


def _correlogram(leaders_s: Floats, followers_s: Floats, lags_s: Floats, kernel_s: float) -> Floats:
    """For each lag, how many leaders have a follower about that much later, weighted by a parabolic kernel."""
    followers_s = np.concatenate([[-math.inf], followers_s, [math.inf]])
    expected_s = leaders_s[:, None] + lags_s
    after = np.searchsorted(followers_s, expected_s)
    distances_s = np.minimum(followers_s[after] - expected_s, expected_s - followers_s[after - 1])
    return np.asarray(np.maximum(0, 1 - (distances_s / kernel_s) ** 2).sum(axis=0))
