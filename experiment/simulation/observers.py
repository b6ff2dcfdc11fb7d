"""Simulated observers, who answer by a psychometric curve and sometimes press the wrong key."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import cache
from random import Random
from statistics import NormalDist
from typing import Self

import numpy as np

from critfps.model.tasks import Z_AT_JND, Task, frame_time_gap_ms
from experiment.study.settings import Study
from experiment.study.wording import Action
from experiment.trials import Answer, Trial, seeded

WRONG_KEY_RATE = 0.02
MEAN_RESPONSE_TIME_S = 8.8  # Bachhuber (2019), section 5.4.3
_MEAN_DECISION_S = 1.5  # assumed, for a question that follows showings of a fixed length
_RESPONSE_TIME_LOG_SD = 0.4
_LEAST_JND_MS = 1e-3  # stands in for a threshold at or above the reference

BySpeedAndExposure = Callable[[float, float], float]


@dataclass(frozen=True)
class Observer:
    participant: str
    threshold_hz: BySpeedAndExposure
    spread_hz: BySpeedAndExposure | None
    """Of a cumulative normal over the rate. None gives the gentle curve of people who compare two rates."""
    by_condition: Mapping[str, "Observer"] = field(default_factory=dict)

    def under(self, condition: str) -> "Observer":
        return self.by_condition.get(condition, self)

    def p_detected(self, trial: Trial, task: Task) -> float:
        """Before wrong keys."""
        cell = trial.speed_deg_s, trial.exposure_ms
        threshold_hz = self.threshold_hz(*cell)
        if self.spread_hz is None:
            jnd_ms = frame_time_gap_ms(threshold_hz, trial.reference_hz) if threshold_hz > 0 else math.inf
            gap_ms = frame_time_gap_ms(trial.frame_rate_hz, trial.reference_hz)
            return NormalDist().cdf(Z_AT_JND * gap_ms / max(jnd_ms, _LEAST_JND_MS))
        margin_hz, spread_hz = threshold_hz - trial.frame_rate_hz, self.spread_hz(*cell)
        p_seen = NormalDist().cdf(margin_hz / spread_hz) if spread_hz else float(margin_hz > 0)
        return task.chance + (1 - task.chance) * p_seen


def along_speed(values: Mapping[tuple[float, float], float], *, extend: bool = False) -> BySpeedAndExposure:
    """Interpolate between an exposure's speeds. Beyond them the value is held, or extended along its trend."""

    @cache
    def value_at(speed_deg_s: float, exposure_ms: float) -> float:
        speeds, known = np.array(sorted((s, v) for (s, e), v in values.items() if e == exposure_ms)).T
        trend = np.polyfit(speeds, known, 1)[0] if extend and len(speeds) > 1 else 0
        beyond_deg_s = speed_deg_s - np.clip(speed_deg_s, speeds[0], speeds[-1])
        return float(np.interp(speed_deg_s, speeds, known) + trend * beyond_deg_s)

    return value_at


def assumed_pace(study: Study) -> str:
    if study.procedure.duration_s:
        return f"An answer is assumed to come {_MEAN_DECISION_S:g} s after the last showing."
    return f"An answer takes {MEAN_RESPONSE_TIME_S:g} s, as in the thesis."


@dataclass(frozen=True)
class SimulatedPresenter:
    observer: Observer
    task: Task
    random: Random
    showings_s: float | None = None
    """From a trial's first frame to its question. None if the pattern stays until it is answered."""

    @classmethod
    def of(cls, observer: Observer, study: Study, seed: str) -> Self:
        settings = study.procedure
        second_s = (settings.gap_s + (settings.duration_s or 0)) * study.task.has_reference
        return cls(
            observer, study.task, seeded(seed, "answers"), settings.duration_s and settings.duration_s + second_s
        )

    def show_trial(self, trial: Trial) -> Answer:
        p_detected = self.observer.under(trial.condition).p_detected(trial, self.task)
        detected = self.random.random() < WRONG_KEY_RATE + (1 - 2 * WRONG_KEY_RATE) * p_detected
        answers = self.task.answers[:: -1 if trial.reference_is == "second" else 1]
        log_time = (
            math.log(_MEAN_DECISION_S if self.showings_s else MEAN_RESPONSE_TIME_S) - _RESPONSE_TIME_LOG_SD**2 / 2
        )
        response_time_s = (self.showings_s or 0) + self.random.lognormvariate(log_time, _RESPONSE_TIME_LOG_SD)
        return Answer(response=answers[not detected], response_time_s=round(response_time_s, 3), timing=None)

    def show_briefly(self, text: str) -> None:
        """Nothing is shown."""

    def show_text(self, text: str, actions: Collection[Action]) -> Action:
        return "proceed"

    def begin_condition(self, condition: str) -> None:
        """Nothing is shown."""

    def let_adapt(self, seconds: float) -> bool:
        return True
