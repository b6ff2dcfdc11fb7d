"""Choose the estimator for each session's trials, and apply it.

Every set first gets a psychometric function: from `yes_no` or `forced_choice`, by the task. That gives the threshold,
except in these cases:

- A 1-up 1-down staircase of yes/no answers gives the mean of its `reversals`.
  Along listed levels it does not, since uneven steps would bias that mean. Nor does it for jitter, which gets
  the fit's interval.
- Such a staircase on a fixed display is fitted again, with a narrow prior on the spread. Its interval and its curve
  remain those of the first fit.
- The Bayesian method gives thresholds that are pooled across the sets: from `forced_choice` itself, or else from
  `bayesian_surface`.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from analysis.common.notes import FlagReason, NoThreshold
from analysis.common.schema import BETWEEN_LEVELS, SET_KEY, SetKey, SetTrials, ThresholdRow, is_bound
from analysis.thresholds.bayesian_surface import surface_choice_thresholds, surface_thresholds
from analysis.thresholds.forced_choice import ChoiceSession, ChoiceSet, fit_choices
from analysis.thresholds.reversals import reversal_threshold, single_staircase, with_reversals
from analysis.thresholds.yes_no import fit_yes_no, is_swapped, rate_with_narrow_prior_hz
from critfps import InputError
from experiment.responses import response_of
from experiment.sets import NOMINAL_RATE_HZ, exposure_at_ms
from experiment.study.procedure_settings import ProcedureSettings
from experiment.study.settings import Study
from experiment.variables import VARIABLES
from experiment.variables.frame_rate import FRAME_RATE
from experiment.variables.variable import Variable

# A session with more sets than the first, and typically no more answers in each than the second, varied the speed.
_MANY_SETS = 12
_FEW_ANSWERS = 3
_FAR_FROM_LEVELS_HZ = 7.5  # two and a half usual spreads, beyond which nearly all answers at a level are the same

EstimatorName = Literal["auto", "reversals", "psychometric"]


@dataclass(frozen=True, kw_only=True)
class ThresholdOptions:
    estimator: EstimatorName = "auto"
    coarse_reversals: int | None = None
    fine_reversals: int | None = None
    study: Study | None = None
    """For the sessions that have no record of their own."""


@dataclass(frozen=True)
class SessionTrials:
    trials: pd.DataFrame
    """The valid test trials under one condition, with forced choices restated against one reference."""
    study: Study | None
    knows_rate_range: bool = True
    """False if the study was reconstructed from the trials."""

    @property
    def method(self) -> str:
        """Empty if neither the table nor a study states it."""
        return str(self.trials.method.iloc[0] or (self.study.procedure.method if self.study else ""))

    @property
    def variable(self) -> Variable:
        return VARIABLES[self.trials.variable.iloc[0]]

    @property
    def has_listed_levels(self) -> bool:
        """A clip has only some rates, which are as uneven as a list."""
        first = self.trials.iloc[0]
        return bool(first.has_listed_levels or first["clip"] or (self.study and self.study.procedure.levels))

    @property
    def bayesian_study(self) -> Study | None:
        return self.study if self.method == "bayesian" else None

    @cached_property
    def sets(self) -> dict[SetKey, SetTrials]:
        """Empty where the speed was varied, because the sets then have no trials of their own."""
        sets = {} if (study := self.bayesian_study) and study.varies_speed else split_by_set(self.trials)
        if study and not sets.keys() <= {(*used.cell, "") for used in study.used_sets}:
            raise InputError(
                f"{self.trials.origin.iloc[0]} has sets that its Bayesian study lacks. Check --study and --recode."
            )
        answers = [trials["weight"].sum() for trials in sets.values()]
        if (
            not (self.method or self.has_listed_levels)
            and len(sets) > _MANY_SETS
            and np.median(answers) <= _FEW_ANSWERS
        ):
            raise InputError(
                f"{self.trials.origin.iloc[0]} has {len(sets)} pairs of speed and exposure in one session, most with "
                "only a few trials. If the Bayesian method varied the speed, give its study file with --study."
            )
        return sets


def split_by_set(trials: pd.DataFrame) -> dict[SetKey, SetTrials]:
    """Sorted by speed and exposure. The added column `steps_up` says which answers make a staircase raise the level."""
    names = (*SET_KEY, "set", "block", "run", "level", "detected", "weight", "response_time_s")
    columns = {name: trials[name].to_numpy() for name in (*names, "faster_hz", "order") if name in trials}
    columns["steps_up"] = columns["detected"] != (trials.detected_at.iloc[0] == "high")
    rows_by_key: dict[Any, list[int]] = {}
    for row, key in enumerate(zip(*(columns[name].tolist() for name in SET_KEY), strict=True)):
        rows_by_key.setdefault(key, []).append(row)
    return {key: {name: values[rows_by_key[key]] for name, values in columns.items()} for key in sorted(rows_by_key)}


def estimate_sessions(sessions: Sequence[SessionTrials], options: ThresholdOptions) -> Iterator[list[ThresholdRow]]:
    """Yield each session's thresholds. The sessions have one task, and forced choices are fitted all together."""
    is_choice = any(response_of(session.trials.task.iloc[0]).is_forced_choice for session in sessions)
    all_fits = fit_choices(list(map(_as_choices, sessions))) if is_choice else map(_fit_yes_no_session, sessions)
    for session, (unpooled, pooled) in zip(sessions, all_fits, strict=True):
        fits = dict(zip(session.sets, map(_with_set_columns, unpooled, session.sets.values()), strict=True))
        if (study := session.bayesian_study) is None:
            estimates = _unpooled_estimates(session, fits, options, is_choice=is_choice)
        elif options.estimator == "reversals":
            raise InputError("The Bayesian method has no reversals. Leave out --estimator reversals.")
        elif pooled:  # forced choices in which every set has trials of its own
            results = (replace(fit, estimator="bayesian", support="" if fit.reason else "measured") for fit in pooled)
            estimates = _pooled_estimates(map(ThresholdRow.with_result, fits.values(), results), fits, options)
        elif is_choice:
            estimates = _pooled_estimates(surface_choice_thresholds(study, session.trials, unpooled), fits, options)
        else:
            surface = surface_thresholds(study, session.trials, knows_rate_range=session.knows_rate_range)
            estimates = _pooled_estimates(surface, fits, options)
        yield [replace(estimate, reference_hz=session.trials.reference_hz.iloc[0]) for estimate in estimates]


def _fit_yes_no_session(session: SessionTrials) -> tuple[list[ThresholdRow], list[ThresholdRow]]:
    """The unpooled fits, and no pooled ones, in the form that `fit_choices` yields."""
    answers = [(trials["level"], trials["steps_up"], trials["weight"]) for trials in session.sets.values()]
    return fit_yes_no(answers, session.variable) if answers else [], []


def _as_choices(session: SessionTrials) -> ChoiceSession:
    """Where the speed was varied, all trials form one set. Its fit shows only whether there is a threshold at all."""
    trials, study, cells = (
        session.trials,
        session.bayesian_study,
        [key[:3] for key in session.sets] or [(0.0, 0.0, 0.0)],
    )
    is_pooled = study is not None and len(session.sets) == len(study.used_sets)
    parts: list[Any] = list(session.sets.values()) or [trials]
    sets = [
        ChoiceSet(*(np.asarray(part[name]) for name in ("level", "detected", "faster_hz", "weight", "order")))
        for part in parts
    ]
    points = np.array([(speed_deg_s, exposure_at_ms(NOMINAL_RATE_HZ, *exposure)) for speed_deg_s, *exposure in cells])
    return ChoiceSession(
        sets, trials.reference_hz.iloc[0], trials.detected_at.iloc[0] == "high", points, is_pooled, session.variable
    )


def _with_set_columns(fit: ThresholdRow, trials: SetTrials) -> ThresholdRow:
    is_timed = ~np.isnan(trials["response_time_s"])
    times_s, weights = trials["response_time_s"][is_timed], trials["weight"][is_timed]
    return replace(
        fit,
        **{name: trials[name][0] for name in ("set", *SET_KEY)},
        answers=int(trials["weight"].sum()),
        mean_response_time_s=float(np.average(times_s, weights=weights)) if len(times_s) else math.nan,
        block=trials["block"][0] if len(set(trials["block"])) == 1 else "",
    )


def _unpooled_estimates(
    session: SessionTrials, fits: dict[SetKey, ThresholdRow], options: ThresholdOptions, *, is_choice: bool
) -> Iterator[ThresholdRow]:
    """For any method but the Bayesian one: each set's psychometric fit, or the mean of its reversals."""
    first, study, method, variable = session.trials.iloc[0], session.study, session.method, session.variable
    settings = _staircase_settings(first, study, options)
    refresh = first.refresh or (study.display.refresh if study else "")
    is_listed = session.has_listed_levels
    is_range_of_rates = variable == FRAME_RATE and not is_listed
    has_coarse_rates = is_range_of_rates and refresh == "fixed"
    for trials, fit in zip(session.sets.values(), fits.values(), strict=True):
        estimate, levels = fit, trials["level"]
        if method not in ("constant", "counts"):
            # A fixed display's steps are uneven, which would otherwise look like restarts or weighted steps.
            is_single = has_coarse_rates and single_staircase(levels, trials["steps_up"]).rule == "1-up 1-down"
            estimate = with_reversals(estimate, trials, settings, variable, is_single=first.is_ours or is_single)
        if is_choice:  # a 1-up 1-down rule does not converge on the 75% point
            estimate = replace(estimate, rule="another rule") if estimate.rule == "1-up 1-down" else estimate
        elif has_coarse_rates and estimate.rule not in ("", "no staircase") and not fit.reason:
            threshold = rate_with_narrow_prior_hz((levels, trials["detected"], trials["weight"]))
            estimate = replace(estimate, threshold=threshold, psychometric=threshold)
        suits_reversals = estimate.rule == "1-up 1-down" and is_range_of_rates and not has_coarse_rates
        if options.estimator == "reversals" or (options.estimator == "auto" and suits_reversals):
            estimate = reversal_threshold(estimate, trials, settings, variable, settings_known=bool(method))
            estimate = _fit_if_truncated(estimate, fit) if options.estimator == "auto" else estimate
        elif is_swapped(fit) and estimate.rule == "another rule":
            hint = NoThreshold.OTHER_RULE_HINT(reversals=estimate.reversals)
            estimate = replace(estimate, reason=NoThreshold.SWAPPED(hint=hint, variable=variable))
        else:
            estimate = replace(estimate, fit_flags=fit.fit_flags)  # drops the flags on reversals that are not used
        is_in_gap = np.abs(levels - estimate.threshold).min() > _FAR_FROM_LEVELS_HZ * variable.scale
        if is_listed and is_in_gap and not is_choice:
            estimate = replace(estimate, support=BETWEEN_LEVELS)
        yield replace(estimate, unpooled=estimate.threshold)


def _staircase_settings(first: "pd.Series[Any]", study: Study | None, options: ThresholdOptions) -> ProcedureSettings:
    """The numbers of reversals come from the options, or else from the table's columns, or else from the study."""
    settings = (study or Study()).procedure
    for name in ("coarse_reversals", "fine_reversals"):
        for value in (first[name], getattr(options, name)):
            if pd.notna(value):
                settings = settings.model_copy(update={name: int(value)})
    return settings


def _fit_if_truncated(estimate: ThresholdRow, fit: ThresholdRow) -> ThresholdRow:
    """A staircase that hits its highest or lowest level has truncated reversals, whose mean is biased."""
    is_stuck = is_bound(vars(estimate))
    if (is_stuck and not fit.reason) or (FlagReason.HIT_RATE_LIMIT() in estimate.fit_flags and not is_swapped(fit)):
        return replace(estimate.with_result(fit), fit_flags=fit.fit_flags)
    return estimate


def _pooled_estimates(
    pooled_results: Iterable[ThresholdRow], fits: dict[SetKey, ThresholdRow], options: ThresholdOptions
) -> Iterator[ThresholdRow]:
    """For the Bayesian method: join each set's pooled result with its unpooled fit, if it has one."""
    mostly_swapped = 2 * sum(map(is_swapped, fits.values())) > len(fits)
    for pooled in pooled_results:
        untried = pooled.with_result(ThresholdRow(estimator="psychometric", reason=NoThreshold.NO_OWN_TRIALS()))
        fit = fits.get(pooled.key, untried)
        # Trials that all lie at the threshold look like guesses until the sets are pooled.
        flag = (
            fit.session_flag if fit.session_flag != FlagReason.GUESSING(variable=FRAME_RATE) else None
        ) or pooled.session_flag
        fit = replace(fit, set=pooled.set, block="", session_flag=flag)
        if options.estimator == "psychometric":
            yield replace(fit, unpooled=fit.threshold)
        else:
            result = (
                ThresholdRow(estimator="bayesian", reason=NoThreshold.SWAPPED(hint=None, variable=FRAME_RATE))
                if mostly_swapped
                else pooled
            )
            yield replace(fit.with_result(result), unpooled=math.nan if result.reason else fit.unpooled)
