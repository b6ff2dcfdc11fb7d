"""What a study of ratings can expect, from panels that are drawn from a pool of simulated raters."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from analysis.planning.observer_pool import pool_observer, session_minutes
from analysis.ratings.curves import RatingCurve
from analysis.ratings.scores import Ratings, fit_scores
from analysis.stats.anova import NotTestable, direct_repeated_measures, with_huynh_feldt
from analysis.stats.effects import ALPHA
from critfps.common.progress import Advance
from experiment.simulation.population import Population
from experiment.simulation.sessions import simulate_session
from experiment.variables import variable_of
from stimuli.luminance import Floats

EFFECTS = {"level": (0,), "set": (1,), "interaction": (0, 1), "condition": (2,)}
"""By the axes of a rater's ratings, which are the level, the set, the condition and the repeat."""


@dataclass(frozen=True, kw_only=True)
class PanelEstimate:
    participants: int
    threshold_rms: float
    """Against the thresholds of the whole pool. NaN if those all lie beyond the levels."""
    no_threshold_share: float
    power: list[float]
    """For each of `EFFECTS`. NaN if the design lacks it."""


@dataclass(frozen=True, kw_only=True)
class RatingPlan:
    pool: int
    test_trials: int
    minutes: float
    by_sample_size: list[PanelEstimate]


def plan_ratings(
    population: Population, loss: float, *, sizes: Sequence[int], observers: int, draws: int, advance: Advance
) -> RatingPlan:
    """No rater is drawn twice into a panel, because annex E would give twins all the weight."""
    if len(population.study.each_clip) > 1:  # each has its own levels
        sizing = {"sizes": sizes, "observers": observers, "draws": draws, "advance": advance}
        clips = (replace(population, study=each) for each in population.study.each_clip)
        return _of_all_clips([plan_ratings(each, loss, **sizing) for each in clips])  # type: ignore[arg-type]
    observers, sessions = max(observers, 2 * max(sizes)), []
    for number in range(observers):
        sessions.append(_session(population, number))
        advance(len(sessions), observers + draws)
    pool, estimates = np.array([ratings for ratings, _ in sessions]), []
    of_pool = _thresholds(population, pool, loss)
    for size in sizes:
        estimates.append(_estimate(population, pool, of_pool, loss, size, draws))
        advance(observers + draws * len(estimates) // len(sizes), observers + draws)
    minutes = float(np.mean([minutes for _, minutes in sessions]))
    return RatingPlan(pool=observers, test_trials=pool[0].size, minutes=minutes, by_sample_size=estimates)


def _of_all_clips(plans: Sequence[RatingPlan]) -> RatingPlan:
    """The errors and the power are those of the worst clip."""
    worst = [
        PanelEstimate(
            participants=own[0].participants,
            threshold_rms=np.fmax.reduce([each.threshold_rms for each in own]),
            no_threshold_share=max(each.no_threshold_share for each in own),
            power=np.min([each.power for each in own], axis=0).tolist(),
        )
        for own in zip(*(plan.by_sample_size for plan in plans), strict=True)
    ]
    test_trials, minutes = sum(plan.test_trials for plan in plans), sum(plan.minutes for plan in plans)
    return RatingPlan(pool=plans[0].pool, test_trials=test_trials, minutes=minutes, by_sample_size=worst)


def _session(population: Population, number: int) -> tuple[Floats, float]:
    """One rater's ratings, with the levels ascending, and the minutes that they took."""
    study = population.study
    schedule = simulate_session(study, pool_observer(study, population, number), number)
    tests = [each for each in schedule.answered if each.trial.kind == "test"]
    tests.sort(key=lambda each: (each.trial.level, each.trial.stimulus_set.label, each.trial.condition))
    shape = len(variable_of(study).levels(study).offered), len(study.used_sets), len(study.condition_names), -1
    return np.reshape([float(each.answer.response) for each in tests], shape), session_minutes(schedule)


def _thresholds(population: Population, panel: Floats, loss: float) -> Floats:
    """Of each set and condition, as `analyze` finds them. NaN where there is only a bound."""
    variable = variable_of(study := population.study)
    levels = np.array(variable.levels(study).offered[:: -variable.harder_sign])
    flaw_of, level_with = variable.flaw_scale(
        levels, np.array([variable.frame_plan(study, each, "").rate_hz for each in levels])
    )
    flaws_ms = flaw_of(levels)
    rater, stimulus, _ = np.indices((len(panel), panel[0, ..., 0].size, panel.shape[-1])).reshape(3, -1)
    scores = fit_scores(Ratings.of(rater, stimulus, panel.ravel())).score.reshape(len(flaws_ms), -1)
    best_first = scores[:: -variable.harder_sign].T
    curves = (RatingCurve(flaws_ms, own, refits=own[None], df=0) for own in best_first)  # with no interval
    return np.array([level_with(curve.threshold_ms(loss)) for curve in curves])


def _estimate(
    population: Population, pool: Floats, of_pool: Floats, loss: float, size: int, draws: int
) -> PanelEstimate:
    """`of_pool` are the thresholds of the whole pool."""
    random, found = np.random.default_rng([abs(population.study.seed), size]), []
    in_design = [all(pool.shape[1 + axis] > 1 for axis in axes) for axes in EFFECTS.values()]
    significant = np.where(in_design, 0, np.nan)
    for _ in range(draws):
        panel = pool[random.choice(len(pool), size, replace=False)]
        found.append(_thresholds(population, panel, loss))
        means = panel.mean(axis=-1)
        for place, axes in enumerate(EFFECTS.values()):
            with contextlib.suppress(NotTestable):
                if in_design[place]:
                    test = with_huynh_feldt(direct_repeated_measures(means, axes), size - 1)
                    significant[place] += test.corrected_p < ALPHA
    errors = np.array(found) - of_pool
    errors = errors[~np.isnan(errors)] / np.sqrt(1 - size / len(pool))  # a panel is a part of the pool, so it errs less
    return PanelEstimate(
        participants=size,
        threshold_rms=float(np.sqrt(np.mean(errors**2))) if errors.size else np.nan,
        no_threshold_share=float(np.isnan(found).mean()),
        power=(significant / draws).tolist(),
    )
