"""Run simulated observers through a study and through the estimator that `analyze` would use."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pandas as pd

from analysis.common.schema import CELL, ThresholdRow, TrialRow, table_of
from analysis.thresholds.estimators import SessionTrials, ThresholdOptions, estimate_sessions
from analysis.thresholds.references import restate_trials
from experiment.procedures.schedule import Schedule
from experiment.simulation.observers import Observer
from experiment.simulation.population import Population
from experiment.simulation.sessions import simulate_session
from experiment.storage.record import trial_fields
from experiment.study.scenes import needs_adapting
from experiment.study.settings import Study
from experiment.trials import seeded
from experiment.variables import variable_of
from stimuli.luminance import Floats

BATCH_SIZE = 10  # observers, who are fitted together as the participants of one study are


@dataclass(frozen=True)
class MeasuredObserver:
    """One observer's session. The arrays follow the sets of each condition in turn. NaN means no threshold."""

    truths: Floats
    estimated: Floats
    unpooled: Floats
    interval: Floats
    """Lows in the first row, highs in the second."""
    test_trials: int
    minutes: float
    supports: Sequence[str] = ()
    bounds: Sequence[float] = ()
    sides: Sequence[int] = ()
    """1 where the bound is "at least", -1 where it is "at most", and 0 where there is none."""


def counted_trials_of(schedule: Schedule) -> pd.DataFrame:
    tests = [each for each in schedule.answered if each.valid and each.trial.kind == "test"]
    rows = [trial_fields(each.trial, schedule.study) for each in tests]
    columns = {name: [row[name] for row in rows] for name in ("set", "condition", "block")}
    columns |= {name: [getattr(each.trial.stimulus_set, name) for each in tests] for name in CELL}
    columns["clip"] = [each.trial.test.clip for each in tests]
    columns["level"], variable = [each.trial.level for each in tests], variable_of(schedule.study)
    procedure = schedule.study.procedure
    reference_hz = (procedure.moves_rate and procedure.reference_hz) or np.nan
    columns["reference_hz"] = [row["reference_hz"] if reference_hz > 0 else np.nan for row in rows]
    answers = {"detected": [each.detected for each in tests], "is_ours": True, "task": schedule.study.response.name}
    answers["reference_is"] = [each.trial.reference_is or "" for each in tests]
    answers |= {"variable": variable.name, "detected_at": variable.detected_at}
    return restate_trials(table_of(TrialRow, len(tests), columns | answers), reference_hz)


def measure(study: Study, observers: Mapping[int, Observer]) -> list[MeasuredObserver]:
    """The observers are analysed together, as one study's are. Their keys choose the orders of their blocks."""
    schedules = [simulate_session(study, observer, order) for order, observer in observers.items()]
    trials, names = list(map(counted_trials_of, schedules)), study.condition_names
    sessions = [SessionTrials(own[own.condition == name], study) for own in trials for name in names]
    by_session = estimate_sessions(sessions, ThresholdOptions())
    return [
        _measured(study, observer, schedule, len(own), islice(by_session, len(names)))
        for observer, schedule, own in zip(observers.values(), schedules, trials, strict=True)
    ]


def _measured(
    study: Study, observer: Observer, schedule: Schedule, test_trials: int, by_condition: Iterable[list[ThresholdRow]]
) -> MeasuredObserver:
    estimates = []
    for own in by_condition:
        by_label = {estimate.set: estimate for estimate in own}
        estimates += [by_label[used.label] for used in study.used_sets]
    names = study.condition_names
    return MeasuredObserver(
        truths=np.array([observer.under(name).threshold(*used.cell) for name in names for used in study.used_sets]),
        estimated=np.array([estimate.threshold for estimate in estimates]),
        unpooled=np.array([estimate.unpooled for estimate in estimates]),
        interval=np.array([(estimate.low, estimate.high) for estimate in estimates]).T,
        test_trials=test_trials,
        minutes=session_minutes(schedule),
        supports=[estimate.support for estimate in estimates],
        bounds=[np.fmax(estimate.at_least, estimate.at_most) for estimate in estimates],
        sides=[int(np.isnan(estimate.at_most)) - int(np.isnan(estimate.at_least)) for estimate in estimates],
    )


def session_minutes(schedule: Schedule) -> float:
    """Without breaks."""
    study, names = schedule.study, schedule.study.condition_names
    seconds = sum(each.answer.response_time_s + study.procedure.gap_s for each in schedule.answered)
    seconds += study.adapt_s * sum(needs_adapting(study, *pair) for pair in zip([None, *names], names, strict=False))
    return seconds / 60


def pool_observer(study: Study, population: Population, number: int) -> Observer:
    """The number fixes who they are, so that every method meets the same people."""
    return population.draw(str(number), seeded(str(study.seed), f"plan {number}"))


def measure_many(study: Study, population: Population, numbers: Sequence[int]) -> list[MeasuredObserver]:
    return measure(study, {number: pool_observer(study, population, number) for number in numbers})
