"""Compare the methods on one study and display, in parallel."""

import multiprocessing
import signal
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from dataclasses import dataclass
from itertools import count
from typing import TypeVar, get_args

import numpy as np
from threadpoolctl import threadpool_limits

from analysis.planning.pool import Measured, measure_many
from analysis.planning.power import Prospect, prospect
from critfps import InputError
from critfps.common.progress import Advance
from experiment.procedures import PROCEDURES
from experiment.session.population import Population
from experiment.study.file import study_from_settings
from experiment.study.rates import require_measurable
from experiment.study.settings import Method, Study

T = TypeVar("T")

_OBSERVERS_A_TASK = 10


@dataclass(frozen=True, kw_only=True)
class Plan:
    method: Method
    test_trials: float
    minutes: float
    threshold_rms_hz: float
    no_threshold_share: float
    prospects: list[Prospect]


def usable_methods(study: Study) -> tuple[list[Study], dict[Method, str]]:
    """The study under each method that its display allows, and why not under the others."""
    studies, refusals = [], {}
    for method in get_args(Method):
        settings = study.model_dump()
        settings["procedure"]["method"] = method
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
) -> list[Plan]:
    """Measure `observers` under each study, then judge `draws` studies of each size drawn from them."""
    batches = [range(observers)[start : start + _OBSERVERS_A_TASK] for start in range(0, observers, _OBSERVERS_A_TASK)]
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
            [workers.submit(prospect, study, population, pool, size, draws) for size in sizes]
            for study, pool in zip(studies, pools, strict=True)
        ]
        return [_plan(*each) for each in zip(studies, pools, map(gather, judging), strict=True)]
    finally:
        workers.shutdown(cancel_futures=True)


def _plan(study: Study, pool: list[Measured], prospects: Iterable[Prospect]) -> Plan:
    errors_hz = np.array([each.estimated_hz - each.true_hz for each in pool])
    found = ~np.isnan(errors_hz)
    return Plan(
        method=study.procedure.method,
        test_trials=float(np.mean([each.test_trials for each in pool])),
        minutes=float(np.mean([each.minutes for each in pool])),
        threshold_rms_hz=float(np.sqrt(np.mean(errors_hz[found] ** 2))) if found.any() else np.nan,
        no_threshold_share=float(1 - found.mean()),
        prospects=list(prospects),
    )
