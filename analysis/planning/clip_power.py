"""What a study of the thresholds of clips can expect, from samples out of a pool of simulated observers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import nan

import numpy as np

from analysis.clips.offsets import USUAL_SHARE, rounded_up, satisfying_offset
from analysis.planning.observer_pool import BATCH_SIZE, MeasuredObserver, measure_many
from analysis.stats.means import can_fit_normal
from critfps.common.progress import Advance
from experiment.simulation.population import Population
from experiment.study.settings import Study
from stimuli.luminance import Floats


@dataclass(frozen=True, kw_only=True)
class ClipPlan:
    """For one method and one number of participants. The fields are the columns of plan.csv."""

    method: str
    participants: int
    test_trials: float
    minutes_per_participant: float
    threshold_rms_hz: float
    no_threshold_share: float
    mean_rms_hz: float
    """The error of a clip's mean threshold, with any bounds taken as values."""
    satisfied_share: float
    """Of new viewers, by the offset that is recommended for `USUAL_SHARE` of them. NaN for constant rates."""
    no_offset_share: float
    """How often there is no such offset."""


def plan_clips(
    studies: Sequence[Study],
    population: Population,
    *,
    sizes: Sequence[int],
    observers: int,
    draws: int,
    advance: Advance,
) -> Iterator[ClipPlan]:
    """`studies` are one study under each of its methods."""
    for done, study in enumerate(studies):
        pool: list[MeasuredObserver] = []
        while len(pool) < observers:
            pool += measure_many(study, population, range(observers)[len(pool) :][:BATCH_SIZE])
            advance(done * observers + len(pool), len(studies) * observers)
        yield from (_plan(study, pool, size, draws) for size in sizes)


def _plan(study: Study, pool: Sequence[MeasuredObserver], size: int, draws: int) -> ClipPlan:
    truths, estimated, bounds, sides = (
        np.array([getattr(each, name) for each in pool]) for name in ("truths", "estimated", "bounds", "sides")
    )
    values, random = np.where(sides, bounds, estimated), np.random.default_rng([abs(study.seed), size])
    labels, errors, satisfied = study.labels * len(study.condition_names), [], []
    for _ in range(draws):
        drawn, column = random.integers(len(pool), size=size), int(random.integers(len(labels)))
        if not len(drawn := drawn[~np.isnan(values[drawn, column])]):
            continue
        own, own_sides, use_hz = values[drawn, column], sides[drawn, column], nan
        errors.append(own.mean() - truths[:, column].mean())
        if not study.procedure.moves_rate and can_fit_normal(own, own_sides):
            tested_hz = [each.level for each in study.measured_clips[labels[column]].versions]
            use_hz = rounded_up(satisfying_offset(own, own_sides, USUAL_SHARE).offset_hz, tested_hz)
        satisfied += [] if np.isnan(use_hz) else [np.mean(truths[:, column] <= use_hz)]
    return ClipPlan(
        method=study.procedure.method,
        participants=size,
        test_trials=float(np.mean([each.test_trials for each in pool])),
        minutes_per_participant=float(np.mean([each.minutes for each in pool])),
        threshold_rms_hz=_rms(estimated - truths),
        no_threshold_share=float(np.isnan(estimated).mean()),
        mean_rms_hz=_rms(np.array(errors)),
        satisfied_share=float(np.mean(satisfied)) if satisfied else nan,
        no_offset_share=nan if study.procedure.moves_rate else 1 - len(satisfied) / draws,
    )


def _rms(errors: Floats) -> float:
    known = errors[~np.isnan(errors)]
    return float(np.sqrt(np.mean(known**2))) if known.size else nan
