"""Recognise up-down staircases in a set's trials, and estimate the threshold as the mean of their reversals.

`steps_up` says of each answer whether it makes a staircase raise the level, as "jerky" raises the frame rate.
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
from experiment.responses.yes_no import YES_NO
from experiment.study.procedure_settings import ProcedureSettings
from experiment.variables.variable import Variable
from stimuli.luminance import Floats

_GROWTH_AT_RESTART = 1.25  # a step that grows by more than this factor begins a new staircase
_MIN_MEAN_TRIALS = 8  # in a staircase
_STEP_TOLERANCE = 0.01  # relative, for levels that were rounded
_MAX_RUN_GAP_HZ = 8.0  # between the means of a set's staircases, before it is flagged
_LAST_TRIALS = 4  # in which a stuck staircase shows


def single_staircase(levels: Floats, steps_up: Bools) -> Staircases:
    """All trials as one staircase, as critfps runs them. The rule is still checked, in case the table was edited."""
    rule, run = _classify_run(levels, steps_up, np.arange(len(levels)))
    return Staircases(rule, [run])


def find_staircases(levels: Floats, steps_up: Bools, run_labels: Sequence[NDArray[Any]], needed: int) -> Staircases:
    """Split another lab's trials into staircases. A complete one has `needed` reversals.

    Consecutive staircases are split where the steps restart. Interleaved ones need one of the columns in `run_labels`.
    """
    everything = np.arange(len(levels))
    groupings = [[everything]]
    groupings += [[everything[labels == label] for label in dict.fromkeys(labels)] for labels in run_labels]
    groupings = [groups for groups in groupings if _are_long_enough(groups)]
    for groups in groupings:
        pieces = [piece for group in groups for piece in _split_at_restarts(levels, steps_up, group)]
        rules, runs = zip(*(_classify_run(levels, steps_up, piece) for piece in pieces), strict=True)
        if (
            _are_long_enough(pieces)
            and set(rules) == {"1-up 1-down"}
            and _have_equal_steps([levels[piece] for piece in pieces])
        ):
            is_usable = len(runs) == 1 or any(len(run.reversals) >= needed for run in runs)
            return Staircases("1-up 1-down" if is_usable else "short staircases", list(runs))
    for groups in groupings:
        rules, runs = zip(*(_classify_run(levels, steps_up, group) for group in groups), strict=True)
        if "no staircase" not in rules:
            return Staircases("another rule", list(runs))
    return Staircases("no staircase", [])


def _are_long_enough(parts: list[Integers]) -> bool:
    """Any sequence can be split into valid staircases of one or two trials, so short ones prove nothing."""
    return len(parts) <= max(1, sum(map(len, parts)) / _MIN_MEAN_TRIALS)


def _classify_run(all_levels: Floats, all_steps_up: Bools, trials: Integers) -> tuple[StaircaseRule, StaircaseRun]:
    """The rule that these trials follow, and their reversals under it."""
    levels, steps_up = all_levels[trials], all_steps_up[trials]
    moves, expected = np.sign(np.diff(levels)), np.where(steps_up[:-1], 1, -1)
    at_limit = np.where(steps_up[:-1], levels[:-1] == levels.max(), levels[:-1] == levels.min())
    if np.all((moves == expected) | ((moves == 0) & at_limit)):
        return "1-up 1-down", StaircaseRun(trials, trials[1:][steps_up[1:] != steps_up[:-1]])
    # Under a rule such as 1-up 3-down the level often holds, and a reversal is where it turns round.
    moved = np.flatnonzero(moves)
    if abs((moves[moved] * expected[moved]).sum()) == len(moved):
        return "another rule", StaircaseRun(trials, trials[moved[1:][moves[moved][1:] != moves[moved][:-1]]])
    return "no staircase", StaircaseRun(trials, trials[:0])


def _split_at_restarts(all_levels: Floats, all_steps_up: Bools, trials: Integers) -> list[Integers]:
    """A staircase never moves against the answer, and its steps do not grow, as a difference or as a ratio."""
    levels, steps_up = all_levels[trials], all_steps_up[trials]
    steps = np.abs(np.column_stack([np.diff(levels), np.diff(np.log(levels.clip(1e-9)))]))  # jitter may be 0
    starts, last_step = [], None
    for index, (step, to_level) in enumerate(zip(steps, levels[1:], strict=True)):
        if not step.any():
            continue
        is_contrary = (to_level > levels[index]) != steps_up[index]
        if is_contrary or (last_step is not None and (step > _GROWTH_AT_RESTART * last_step).all()):
            starts.append(index + 1)
            last_step = None
        elif levels.min() < to_level < levels.max():  # a limit may have cut the step short
            last_step = step
    return np.split(trials, starts)


def _have_equal_steps(staircases: list[Floats]) -> bool:
    """Whether most reversals return to the level before them. With weighted steps, or with QUEST, they do not."""
    is_equal: list[bool] = []
    for levels in staircases:
        moves = np.diff(levels)
        moves = moves[moves != 0]
        turns = np.flatnonzero(moves[1:] * moves[:-1] < 0)
        turns = turns[len(turns) // 2 :]  # the steps may still shrink at the early ones
        is_equal += (np.abs(moves[turns] + moves[turns + 1]) <= _STEP_TOLERANCE * np.abs(moves[turns])).tolist()
    if len(staircases) == 1 and len(is_equal) < 2:  # it has hardly begun, or it ran straight to a limit
        return True
    return sum(is_equal) >= max(len(is_equal) / 2, len(staircases))


def with_reversals(
    estimate: ThresholdRow, trials: SetTrials, settings: ProcedureSettings, variable: Variable, *, is_single: bool
) -> ThresholdRow:
    """Add the staircases and the mean of their fine reversals. The threshold stays as it is."""
    levels, needed = trials["level"], settings.coarse_reversals + settings.fine_reversals
    if is_single:
        found = single_staircase(levels, trials["steps_up"])
    else:
        found = find_staircases(levels, trials["steps_up"], [trials["run"], trials["block"]], needed)
    reversals = sum(len(run.reversals) for run in found.runs)
    estimate = replace(
        estimate, rule=found.rule, staircases=found, runs=len(found.runs) or math.nan, reversals=reversals
    )
    if not (complete := [run for run in found.runs if len(run.reversals) >= needed]):
        return estimate
    means = [float(levels[run.reversals[-settings.fine_reversals :]].mean()) for run in complete]
    fine_phases = [levels[run.trials[run.trials >= run.reversals[-settings.fine_reversals]]] for run in complete]
    is_short = len(complete) < len(found.runs)
    checks = {
        FlagReason.HIT_RATE_LIMIT(): any((np.diff(each) == 0).any() for each in fine_phases),
        FlagReason.SHORT_RUNS(complete=len(complete), runs=len(found.runs), needed=needed): is_short,
        FlagReason.RUNS_DIFFER(gap=np.ptp(means), variable=variable): np.ptp(means) > _MAX_RUN_GAP_HZ * variable.scale,
    }
    applying = (flag for flag, applies in checks.items() if applies and found.rule == "1-up 1-down")
    return replace(
        estimate,
        reversal_mean=fmean(means),
        reversals_averaged=settings.fine_reversals,
        fit_flags=(*estimate.fit_flags, *applying),
    )


def reversal_threshold(
    estimate: ThresholdRow, trials: SetTrials, settings: ProcedureSettings, variable: Variable, *, settings_known: bool
) -> ThresholdRow:
    """Make the mean from `with_reversals` the threshold. Without one, give the reason, and a bound if it is stuck."""
    estimate = estimate.with_result(ThresholdRow(estimator="reversals", threshold=estimate.reversal_mean))
    if not math.isnan(estimate.threshold):
        return replace(
            estimate, fit_flags=estimate.fit_flags + (FlagReason.OTHER_RULE(),) * (estimate.rule == "another rule")
        )
    if estimate.rule in ("", "no staircase"):
        return replace(estimate, reason=NoThreshold.NO_STAIRCASE())
    # A 1-up 1-down staircase repeats a level only at its highest or lowest one.
    last_levels = trials["level"][-_LAST_TRIALS:]
    if estimate.rule == "1-up 1-down" and len(held := np.flatnonzero(np.diff(last_levels) == 0)):
        down, up = YES_NO.outcomes[:: variable.harder_sign]
        bound = float(last_levels[held[-1]])
        if trials["steps_up"][-_LAST_TRIALS:][held[-1]]:
            return replace(
                estimate,
                reason=Failure.STUCK_HIGH(outcome=up, level=bound, variable=variable),
                at_least=bound,
            )
        return replace(
            estimate,
            reason=Failure.STUCK_LOW(outcome=down, level=bound, variable=variable),
            at_most=bound,
        )
    needed = settings.coarse_reversals + settings.fine_reversals
    most = max(len(run.reversals) for run in estimate.staircases.runs) if estimate.staircases else 0
    hint = None if settings_known else NoThreshold.REVERSALS_HINT()
    return replace(
        estimate, reason=NoThreshold.FEW_REVERSALS(found=most, needed=needed, trials=len(trials["run"]), hint=hint)
    )
