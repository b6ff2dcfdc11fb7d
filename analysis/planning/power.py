"""Monte Carlo power analysis: resample studies from a pool of simulated observers, and judge each as `analyze` would.

Sessions are slow to simulate, so each observer is measured once, and every size of study draws on the same pool.
"""

import multiprocessing
import signal
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from dataclasses import dataclass
from functools import cache, partial
from itertools import count
from typing import TypeVar, get_args

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from analysis.common.schema import CELL, exposure_families, is_dominated_by_prior, to_log_sensitivity
from analysis.planning.observer_pool import BATCH_SIZE, MeasuredObserver, measure_many
from analysis.stats.anova import NotTestable, direct_repeated_measures
from analysis.stats.arrays import Observations, ThresholdCube
from analysis.stats.effects import ALPHA
from analysis.stats.hypotheses import HYPOTHESES, HypothesisVerdict, first_testable, judge_hypotheses
from analysis.stats.model_tests import model_tests
from analysis.stats.scales import Scale
from analysis.stats.surfaces import PLANE, fit_surface
from analysis.stats.thesis_tests import two_way_anova
from critfps import InputError
from critfps.common.progress import Advance
from experiment.checks.measurable import require_measurable
from experiment.procedures import PROCEDURES
from experiment.sets import StimulusSet
from experiment.simulation.population import Population
from experiment.study.file import study_from_settings
from experiment.study.procedure_settings import Method
from experiment.study.settings import Study
from stimuli.luminance import Floats

T = TypeVar("T")


@dataclass(frozen=True, kw_only=True)
class PowerEstimate:
    """What a study of one size can expect."""

    participants: int
    power: list[float]
    """For each hypothesis, the share of studies that support it. NaN if the design cannot test it."""
    coefficient_rms: dict[str, float]
    """By term, in the coefficient's own unit."""
    condition_power: float
    """The share of studies in which the effect of the condition is significant. NaN without conditions."""


def observations_of(sets: Sequence[StimulusSet], values: Floats) -> Observations:
    """`values` is participants by sets, here and in `cube_of`."""
    return Observations.of_array(np.array([used.cell for used in sets]), values)


def cube_of(sets: Sequence[StimulusSet], values: Floats) -> ThresholdCube:
    """The sets are one of the `exposure_families`."""
    speeds_deg_s, rows = np.unique([used.speed_deg_s for used in sets], return_inverse=True)
    exposures, columns = np.unique([used.shutter_deg or used.exposure_ms for used in sets], return_inverse=True)
    cells = np.full((len(values), len(speeds_deg_s), len(exposures)), np.nan)
    cells[:, rows, columns] = values
    return ThresholdCube(cells, [str(number) for number in range(len(values))], speeds_deg_s, exposures)


def _recentred(estimates: Floats, truths: Floats, population_means: Floats) -> Floats:
    """Remove the sampling error of the pool's means, which every study drawn from it would otherwise share.

    The observers' own departures are centred exactly. Of the mean measurement error, James-Stein shrinkage
    keeps the part that is too large to be chance: that is the method's bias, and real studies have it too.
    """
    errors = pd.DataFrame(estimates - truths)
    mean_errors = errors.mean().fillna(0).to_numpy()
    sampling_variance = float((errors.sem() ** 2).sum())
    sampling_error = mean_errors * min(1.0, sampling_variance / max(float((mean_errors**2).sum()), 1e-12))
    return np.asarray(
        estimates - np.nan_to_num(pd.DataFrame(truths).mean().to_numpy() - population_means) - sampling_error
    )


def _on_scale_of_tests(study: Study, thresholds: Floats) -> Floats:
    """A comparison is tested on the log JND. An assumed threshold may reach the reference, and then has no JND."""
    if (reference_hz := study.procedure.reference_hz) is None or not study.procedure.moves_rate:
        return thresholds
    return np.asarray(to_log_sensitivity(pd.Series(thresholds.ravel()), reference_hz), float).reshape(thresholds.shape)


def judge_study(sets: Sequence[StimulusSet], estimated: Floats, unpooled: Floats) -> list[HypothesisVerdict]:
    """Both arrays are participants by sets."""
    data, anova = observations_of(sets, estimated), two_way_anova(cube_of(sets, unpooled), quick=True)
    return judge_hypotheses(data, anova, cache(lambda: model_tests(data)), Scale(""))


def _conditions_differ(values: Floats) -> bool:
    """`values` is participants by conditions by sets."""
    if values.shape[1] < 2:
        return False
    means = values.mean(axis=2)
    try:
        return direct_repeated_measures(means[~np.isnan(means).any(axis=1)], (0,)).corrected_p < ALPHA
    except NotTestable:
        return False


def estimate_power(
    study: Study, population: Population, pool: Sequence[MeasuredObserver], participants: int, studies: int
) -> PowerEstimate:
    """Draw `studies` samples with replacement. The errors are against the plane through the population's means."""
    sets = in_plane = study.used_sets
    if rate_hz := study.procedure.rate_hz:  # the thresholds are then no rates, and an angle is a fixed time
        in_plane = [StimulusSet(used.label, used.speed_deg_s, used.exposure_at_ms(rate_hz)) for used in sets]
    population_means = np.array([population.threshold(*used.cell) for used in sets])
    shifts = np.array(list(population.condition_shifts().values()))
    truth = fit_surface(observations_of(in_plane, population_means[None] + shifts.mean()))
    population_means = (population_means + shifts[:, None]).ravel()
    shape = participants, len(shifts), len(sets)
    truths = np.array([each.truths for each in pool])
    measured = np.array([[each.estimated, each.unpooled] for each in pool]).swapaxes(0, 1)
    estimated, on_scale = _recentred(measured[0], truths, population_means), partial(_on_scale_of_tests, study)
    tested, unpooled = (_recentred(on_scale(each), on_scale(truths), on_scale(population_means)) for each in measured)
    families = [
        own.index.tolist() for own in exposure_families(pd.DataFrame([used.cell for used in sets], columns=CELL))
    ]
    random = np.random.default_rng([abs(study.seed), participants])
    supported, errors, conditions_differ = np.zeros(len(HYPOTHESES)), [], 0
    testable = np.zeros(len(HYPOTHESES), bool)
    for _ in range(studies):
        drawn = random.integers(len(pool), size=participants)
        drawn_estimates, drawn_tested, drawn_unpooled = (
            each[drawn].reshape(shape) for each in (estimated, tested, unpooled)
        )
        if np.isnan(drawn_estimates.mean(axis=1)).all():
            continue
        conditions_differ += _conditions_differ(drawn_tested if np.isnan(drawn_unpooled).all() else drawn_unpooled)
        plane = fit_surface(observations_of(in_plane, drawn_estimates.mean(axis=1)))
        verdicts = first_testable(
            judge_study([sets[n] for n in own], drawn_tested.mean(axis=1)[:, own], drawn_unpooled.mean(axis=1)[:, own])
            for own in families
        )
        testable |= [verdict.ruling != "not testable" for verdict in verdicts]
        if not is_dominated_by_prior(support for number in drawn for support in pool[number].supports):
            supported += [verdict.ruling == "supported" for verdict in verdicts]
        errors.append([plane.coefficient(term) - truth.coefficient(term) for term in PLANE])
    testable[1:] &= study.procedure.moves_rate  # as in `analyze`
    rms = np.sqrt(np.mean(np.square(errors), axis=0)) if errors else np.full(len(PLANE), np.nan)
    return PowerEstimate(
        participants=participants,
        power=np.where(testable, supported / studies, np.nan).tolist(),
        condition_power=conditions_differ / studies if len(shifts) > 1 else np.nan,
        coefficient_rms={
            term: float(error) if term in truth.terms else np.nan for term, error in zip(PLANE, rms, strict=True)
        },
    )


@dataclass(frozen=True, kw_only=True)
class MethodPlan:
    method: Method
    test_trials: float
    minutes: float
    threshold_rms: float
    no_threshold_share: float
    by_sample_size: list[PowerEstimate]


def usable_methods(study: Study) -> tuple[list[Study], dict[Method, str]]:
    """The study under each method that its display allows, and why not under the others."""
    studies, refusals = [], {}
    for method in get_args(Method):
        settings = study.model_dump()
        settings["procedure"]["method"] = method
        if "trials_per_set" not in study.procedure.model_fields_set:  # its default suits each method's levels
            del settings["procedure"]["trials_per_set"]
        if method != "bayesian":
            settings["procedure"]["vary_speed"] = None
        try:
            variant = study_from_settings(settings, "the study")
            require_measurable(variant)
            PROCEDURES[method](variant, variant.blocks)
            studies.append(variant)
        except InputError as refusal:
            refusals[method] = str(refusal)
    if not studies:
        raise InputError(refusals[study.procedure.method])
    return studies, refusals


def _start_worker() -> None:
    threadpool_limits(1)  # the processes already fill the cores
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def make_plans(
    studies: Sequence[Study],
    population: Population,
    *,
    sizes: Sequence[int],
    observers: int,
    draws: int,
    advance: Advance,
) -> list[MethodPlan]:
    """Measure `observers` under each study, then judge `draws` studies of each size drawn from them."""
    batches = [range(observers)[start : start + BATCH_SIZE] for start in range(0, observers, BATCH_SIZE)]
    done, total = count(1), len(studies) * (len(batches) + len(sizes))

    def gather(futures: Iterable[Future[T]]) -> Iterator[T]:
        for future in futures:
            yield future.result()
            advance(next(done), total)

    # Spawning is what Windows and macOS do, and forking is unsafe beside the progress bar's thread.
    workers = ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn"), initializer=_start_worker)
    try:
        measuring = [[workers.submit(measure_many, study, population, batch) for batch in batches] for study in studies]
        pools = [[each for batch in gather(futures) for each in batch] for futures in measuring]
        judging = [
            [workers.submit(estimate_power, study, population, pool, size, draws) for size in sizes]
            for study, pool in zip(studies, pools, strict=True)
        ]
        return [_plan(*each) for each in zip(studies, pools, map(gather, judging), strict=True)]
    finally:
        workers.shutdown(cancel_futures=True)


def _plan(study: Study, pool: list[MeasuredObserver], by_sample_size: Iterable[PowerEstimate]) -> MethodPlan:
    errors = np.array([each.estimated - each.truths for each in pool])
    found = ~np.isnan(errors)
    return MethodPlan(
        method=study.procedure.method,
        test_trials=float(np.mean([each.test_trials for each in pool])),
        minutes=float(np.mean([each.minutes for each in pool])),
        threshold_rms=float(np.sqrt(np.mean(errors[found] ** 2))) if found.any() else np.nan,
        no_threshold_share=float(1 - found.mean()),
        by_sample_size=list(by_sample_size),
    )
