"""Find a staircase's reversals in its rates and answers."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

Rule = Literal["1-up 1-down", "another rule", "no staircase"]


@dataclass(frozen=True)
class Track:
    rule: Rule
    reversal_trials: list[int]
    """Counted from 0 within the set."""


def read_track(rates_hz: NDArray[np.float64], jerky: NDArray[np.bool_]) -> Track:
    moves, called_for = np.sign(np.diff(rates_hz)), np.where(jerky[:-1], 1, -1)
    at_bound = np.where(jerky[:-1], rates_hz[:-1] == rates_hz.max(), rates_hz[:-1] == rates_hz.min())
    if np.all((moves == called_for) | ((moves == 0) & at_bound)):
        return Track("1-up 1-down", (1 + np.flatnonzero(jerky[1:] != jerky[:-1])).tolist())
    # Under a rule such as 1-up 3-down the level often holds, and a reversal is where it turns round.
    moved = np.flatnonzero(moves)
    agreement = moves[moved] * called_for[moved]
    if abs(agreement.sum()) == len(moved):
        return Track("another rule", moved[1:][moves[moved][1:] != moves[moved][:-1]].tolist())
    return Track("no staircase", [])
