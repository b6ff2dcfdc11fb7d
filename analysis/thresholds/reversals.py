"""Recognise the staircases in a set's rates and answers, and find their reversals.

`calls_up` says of each answer whether it calls for a higher rate, as "jerky" does.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from analysis.common.schema import Bools, Floats, Integers, Rule, StaircaseRun, Staircases

_GROWTH_AT_RESTART = 1.25
_MIN_MEAN_TRIALS = 8
_SAME_STEP = 0.01


def own_staircase(rates_hz: Floats, calls_up: Bools) -> Staircases:
    """critfps runs one staircase for a set, so there is nothing to find out but whether the table was edited."""
    rule, run = _read_run(rates_hz, calls_up, np.arange(len(rates_hz)))
    return Staircases(rule, [run])


def find_staircases(rates_hz: Floats, calls_up: Bools, labellings: Sequence[NDArray[Any]], needed: int) -> Staircases:
    """Staircases that follow each other show in the steps. Interleaved ones need one of the `labellings`.

    A complete staircase has `needed` reversals.
    """
    everything = np.arange(len(rates_hz))
    groupings = [[everything]]
    groupings += [[everything[labels == label] for label in dict.fromkeys(labels)] for labels in labellings]
    groupings = [groups for groups in groupings if _are_long_enough(groups)]
    for groups in groupings:
        pieces = [piece for group in groups for piece in _split_at_restarts(rates_hz, calls_up, group)]
        rules, runs = zip(*(_read_run(rates_hz, calls_up, piece) for piece in pieces), strict=True)
        if (
            _are_long_enough(pieces)
            and set(rules) == {"1-up 1-down"}
            and _have_even_steps([rates_hz[piece] for piece in pieces])
        ):
            is_usable = len(runs) == 1 or any(len(run.reversals) >= needed for run in runs)
            return Staircases("1-up 1-down" if is_usable else "short staircases", list(runs))
    for groups in groupings:
        rules, runs = zip(*(_read_run(rates_hz, calls_up, group) for group in groups), strict=True)
        if "no staircase" not in rules:
            return Staircases("another rule", list(runs))
    return Staircases("no staircase", [])


def _are_long_enough(parts: list[Integers]) -> bool:
    """Any sequence at all falls into staircases of one or two trials."""
    return len(parts) <= max(1, sum(map(len, parts)) / _MIN_MEAN_TRIALS)


def _read_run(all_rates_hz: Floats, all_calls_up: Bools, trials: Integers) -> tuple[Rule, StaircaseRun]:
    rates_hz, calls_up = all_rates_hz[trials], all_calls_up[trials]
    moves, called_for = np.sign(np.diff(rates_hz)), np.where(calls_up[:-1], 1, -1)
    at_bound = np.where(calls_up[:-1], rates_hz[:-1] == rates_hz.max(), rates_hz[:-1] == rates_hz.min())
    if np.all((moves == called_for) | ((moves == 0) & at_bound)):
        return "1-up 1-down", StaircaseRun(trials, trials[1:][calls_up[1:] != calls_up[:-1]])
    # Under a rule such as 1-up 3-down the level often holds, and a reversal is where it turns round.
    moved = np.flatnonzero(moves)
    if abs((moves[moved] * called_for[moved]).sum()) == len(moved):
        return "another rule", StaircaseRun(trials, trials[moved[1:][moves[moved][1:] != moves[moved][:-1]]])
    return "no staircase", StaircaseRun(trials, trials[:0])


def _split_at_restarts(all_rates_hz: Floats, all_calls_up: Bools, trials: Integers) -> list[Integers]:
    """A staircase never moves against the answer, and its steps do not grow, in hertz or as a ratio."""
    rates_hz, calls_up = all_rates_hz[trials], all_calls_up[trials]
    steps = np.abs(np.column_stack([np.diff(rates_hz), np.diff(np.log(rates_hz))]))
    starts, last_step = [], None
    for index, (step, to_hz) in enumerate(zip(steps, rates_hz[1:], strict=True)):
        if not step.any():
            continue
        is_contrary = (to_hz > rates_hz[index]) != calls_up[index]
        if is_contrary or (last_step is not None and (step > _GROWTH_AT_RESTART * last_step).all()):
            starts.append(index + 1)
            last_step = None
        elif rates_hz.min() < to_hz < rates_hz.max():  # a bound may have cut the step short
            last_step = step
    return np.split(trials, starts)


def _have_even_steps(staircases_hz: list[Floats]) -> bool:
    """With equal steps up and down, a turn leads back to the rate before it. Weighted steps and QUEST's do not."""
    even: list[bool] = []
    for rates_hz in staircases_hz:
        moves = np.diff(rates_hz)
        moves = moves[moves != 0]
        turns = np.flatnonzero(moves[1:] * moves[:-1] < 0)
        turns = turns[len(turns) // 2 :]  # the steps may still shrink at the early ones
        even += (np.abs(moves[turns] + moves[turns + 1]) <= _SAME_STEP * np.abs(moves[turns])).tolist()
    if len(staircases_hz) == 1 and len(even) < 2:  # it has hardly begun, or it ran straight to a bound
        return True
    return sum(even) >= max(len(even) / 2, len(staircases_hz))
