"""Recognise up-down staircases in a set's trials, and estimate the threshold as the mean of their reversals.

`steps_up` says of each answer whether it makes a staircase raise the rate, as "jerky" does.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from statistics import fmean
from typing import Any

import numpy as np
from numpy.typing import NDArray

from analysis.common.notes import FlagReason, NoThreshold
from analysis.common.schema import Bools, Integers, SetTrials, StaircaseRule, StaircaseRun, Staircases, ThresholdRow
from experiment.procedures.failures import Failure
from experiment.study.settings import ProcedureSettings
from experiment.variables.frame_rate import FRAME_RATE
from stimuli.luminance import Floats

_GROWTH_AT_RESTART = 1.25  # a step that grows by more than this factor begins a new staircase
_MIN_MEAN_TRIALS = 8  # in a staircase
_STEP_TOLERANCE = 0.01  # relative, for rates that were rounded
_MAX_RUN_GAP_HZ = 8.0  # between the means of a set's staircases, before it is flagged
_LAST_TRIALS = 4  # in which a stuck staircase shows


def single_staircase(rates_hz: Floats, steps_up: Bools) -> Staircases:
    """All trials as one staircase, as critfps runs them. The rule is still checked, in case the table was edited."""
    rule, run = _classify_run(rates_hz, steps_up, np.arange(len(rates_hz)))
    return Staircases(rule, [run])


def find_staircases(rates_hz: Floats, steps_up: Bools, run_labels: Sequence[NDArray[Any]], needed: int) -> Staircases:
    """Split another lab's trials into staircases. A complete one has `needed` reversals.

    Consecutive staircases are split where the steps restart. Interleaved ones need one of the columns in `run_labels`.
    """
    everything = np.arange(len(rates_hz))
    groupings = [[everything]]
    groupings += [[everything[labels == label] for label in dict.fromkeys(labels)] for labels in run_labels]
    groupings = [groups for groups in groupings if _are_long_enough(groups)]
    for groups in groupings:
        pieces = [piece for group in groups for piece in _split_at_restarts(rates_hz, steps_up, group)]
        rules, runs = zip(*(_classify_run(rates_hz, steps_up, piece) for piece in pieces), strict=True)
        if (
            _are_long_enough(pieces)
            and set(rules) == {"1-up 1-down"}
            and _have_equal_steps([rates_hz[piece] for piece in pieces])
        ):
            is_usable = len(runs) == 1 or any(len(run.reversals) >= needed for run in runs)
            return Staircases("1-up 1-down" if is_usable else "short staircases", list(runs))
    for groups in groupings:
        rules, runs = zip(*(_classify_run(rates_hz, steps_up, group) for group in groups), strict=True)
        if "no staircase" not in rules:
            return Staircases("another rule", list(runs))
    return Staircases("no staircase", [])


def _are_long_enough(parts: list[Integers]) -> bool:
    """Any sequence can be split into valid staircases of one or two trials, so short ones prove nothing."""
    return len(parts) <= max(1, sum(map(len, parts)) / _MIN_MEAN_TRIALS)


def _classify_run(all_rates_hz: Floats, all_steps_up: Bools, trials: Integers) -> tuple[StaircaseRule, StaircaseRun]:
    """The rule that these trials follow, and their reversals under it."""
    rates_hz, steps_up = all_rates_hz[trials], all_steps_up[trials]
    moves, expected = np.sign(np.diff(rates_hz)), np.where(steps_up[:-1], 1, -1)
    at_limit = np.where(steps_up[:-1], rates_hz[:-1] == rates_hz.max(), rates_hz[:-1] == rates_hz.min())
    if np.all((moves == expected) | ((moves == 0) & at_limit)):
        return "1-up 1-down", StaircaseRun(trials, trials[1:][steps_up[1:] != steps_up[:-1]])
    # Under a rule such as 1-up 3-down the level often holds, and a reversal is where it turns round.
    moved = np.flatnonzero(moves)
    if abs((moves[moved] * expected[moved]).sum()) == len(moved):
        return "another rule", StaircaseRun(trials, trials[moved[1:][moves[moved][1:] != moves[moved][:-1]]])
    return "no staircase", StaircaseRun(trials, trials[:0])


def _split_at_restarts(all_rates_hz: Floats, all_steps_up: Bools, trials: Integers) -> list[Integers]:
    """A staircase never moves against the answer, and its steps do not grow, in hertz or as a ratio."""
    rates_hz, steps_up = all_rates_hz[trials], all_steps_up[trials]
    steps = np.abs(np.column_stack([np.diff(rates_hz), np.diff(np.log(rates_hz))]))
    starts, last_step = [], None
    for index, (step, to_hz) in enumerate(zip(steps, rates_hz[1:], strict=True)):
        if not step.any():
            continue
        is_contrary = (to_hz > rates_hz[index]) != steps_up[index]
        if is_contrary or (last_step is not None and (step > _GROWTH_AT_RESTART * last_step).all()):
            starts.append(index + 1)
            last_step = None
        elif rates_hz.min() < to_hz < rates_hz.max():  # a limit may have cut the step short
            last_step = step
    return np.split(trials, starts)


def _have_equal_steps(staircases_hz: list[Floats]) -> bool:
    """Whether most reversals return to the rate before them. With weighted steps, or with QUEST, they do not."""
    is_equal: list[bool] = []
    for rates_hz in staircases_hz:
        moves = np.diff(rates_hz)
        moves = moves[moves != 0]
        turns = np.flatnonzero(moves[1:] * moves[:-1] < 0)
        turns = turns[len(turns) // 2 :]  # the steps may still shrink at the early ones
        is_equal += (np.abs(moves[turns] + moves[turns + 1]) <= _STEP_TOLERANCE * np.abs(moves[turns])).tolist()
    if len(staircases_hz) == 1 and len(is_equal) < 2:  # it has hardly begun, or it ran straight to a limit
        return True
    return sum(is_equal) >= max(len(is_equal) / 2, len(staircases_hz))


def with_reversals(
    estimate: ThresholdRow, trials: SetTrials, settings: ProcedureSettings, *, is_single: bool
) -> ThresholdRow:
    """Add the staircases and the mean of their fine reversals. The threshold stays as it is."""
    rates_hz, needed = trials["frame_rate_hz"], settings.coarse_reversals + settings.fine_reversals
    if is_single:
        found = single_staircase(rates_hz, trials["steps_up"])
    else:
        found = find_staircases(rates_hz, trials["steps_up"], [trials["run"], trials["block"]], needed)
    reversals = sum(len(run.reversals) for run in found.runs)
    estimate = replace(
        estimate, rule=found.rule, staircases=found, runs=len(found.runs) or math.nan, reversals=reversals
    )
    if not (complete := [run for run in found.runs if len(run.reversals) >= needed]):
        return estimate
    means_hz = [float(rates_hz[run.reversals[-settings.fine_reversals :]].mean()) for run in complete]
    fine_phases_hz = [rates_hz[run.trials[run.trials >= run.reversals[-settings.fine_reversals]]] for run in complete]
    is_short = len(complete) < len(found.runs)
    checks = {
        FlagReason.HIT_RATE_LIMIT(): any((np.diff(each) == 0).any() for each in fine_phases_hz),
        FlagReason.SHORT_RUNS(complete=len(complete), runs=len(found.runs), needed=needed): is_short,
        FlagReason.RUNS_DIFFER(gap_hz=np.ptp(means_hz)): np.ptp(means_hz) > _MAX_RUN_GAP_HZ,
    }
    applying = (flag for flag, applies in checks.items() if applies and found.rule == "1-up 1-down")
    return replace(
        estimate,
        reversal_mean_hz=fmean(means_hz),
        reversals_averaged=settings.fine_reversals,
        fit_flags=(*estimate.fit_flags, *applying),
    )


def reversal_threshold(
    estimate: ThresholdRow, trials: SetTrials, settings: ProcedureSettings, *, settings_known: bool
) -> ThresholdRow:
    """Make the mean from `with_reversals` the threshold. Without one, give the reason, and a bound if it is stuck."""
    estimate = estimate.with_result(ThresholdRow(estimator="reversals", threshold_hz=estimate.reversal_mean_hz))
    if not math.isnan(estimate.threshold_hz):
        return replace(
            estimate, fit_flags=estimate.fit_flags + (FlagReason.OTHER_RULE(),) * (estimate.rule == "another rule")
        )
    if estimate.rule in ("", "no staircase"):
        return replace(estimate, reason=NoThreshold.NO_STAIRCASE())
    # A 1-up 1-down staircase repeats a rate only at its highest or lowest one.
    last_hz = trials["frame_rate_hz"][-_LAST_TRIALS:]
    if estimate.rule == "1-up 1-down" and len(held := np.flatnonzero(np.diff(last_hz) == 0)):
        bound_hz = float(last_hz[held[-1]])
        if trials["steps_up"][-_LAST_TRIALS:][held[-1]]:
            return replace(
                estimate,
                reason=Failure.STUCK_HIGH(outcome="jerky", level=bound_hz, variable=FRAME_RATE),
                at_least_hz=bound_hz,
            )
        return replace(
            estimate,
            reason=Failure.STUCK_LOW(outcome="smooth", level=bound_hz, variable=FRAME_RATE),
            at_most_hz=bound_hz,
        )
    needed = settings.coarse_reversals + settings.fine_reversals
    most = max(len(run.reversals) for run in estimate.staircases.runs) if estimate.staircases else 0
    hint = None if settings_known else NoThreshold.REVERSALS_HINT()
    return replace(
        estimate, reason=NoThreshold.FEW_REVERSALS(found=most, needed=needed, trials=len(trials["run"]), hint=hint)
    )
