"""Simulated observers, who answer by a psychometric curve and sometimes press the wrong key."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import cache
from statistics import NormalDist

import numpy as np
from scipy import special

from critfps.model.tasks import Z_AT_JND
from experiment.sets import Cell
from experiment.simulation.raters import RatingStyle
from experiment.study.rates import until_question_s
from experiment.study.settings import Study
from experiment.study.wording import Action
from experiment.trials import USUAL_VIEWING_S, Answer, Trial, seeded
from experiment.variables import variable_of
from experiment.variables.published_viewers import FLAWLESS_HZ
from experiment.variables.variable import Variable

WRONG_KEY_RATE = 0.02
_MEAN_DECISION_S = 1.5  # assumed, for a question that follows showings of a fixed length
_RESPONSE_TIME_LOG_SD = 0.4
_LEAST_JND_MS = 1e-3  # stands in for a threshold at or above the reference

ByCell = Callable[[float, float, float], float]


@dataclass(frozen=True, kw_only=True)
class Habits:
    """How someone departs from the textbook's observer. None of these moves their threshold."""

    exponent: float = 1.0
    """It bends the psychometric function."""
    order_bias: float = 0.5
    """How often they choose the second of two showings that look the same."""
    miss_rate: float = 0.0


@dataclass(frozen=True)
class Observer:
    participant: str
    threshold: ByCell
    """In the unit of the study's variable, as is the spread."""
    spread: ByCell | None
    """The SD of a cumulative normal. None gives the gentle function of people who compare two showings."""
    by_condition: Mapping[str, "Observer"] = field(default_factory=dict)
    by_clip: Mapping[str, "Observer"] = field(default_factory=dict)
    """By the set's label, since two clips may have the same speed and exposure."""
    habits: Habits = field(default_factory=Habits)

    def under(self, condition: str, label: str = "") -> "Observer":
        own = self.by_condition.get(condition, self)
        return own.by_clip.get(label, own)

    def p_detected(self, trial: Trial, variable: Variable, guess_rate: float) -> float:
        """Before wrong keys. A session waits for an answer, so whoever has missed a trial guesses."""
        p_attentive = self.under(trial.condition, trial.test.clip)._p_unbiased(
            trial, variable, guess_rate, self.habits.exponent
        )
        p_guessing = 0.5
        if trial.reference_is and self.habits.order_bias != 0.5:
            p_guessing = self.habits.order_bias if trial.reference_is == "second" else 1 - self.habits.order_bias
            p_attentive = float(special.ndtr(special.ndtri(p_attentive) + special.ndtri(p_guessing)))
        return p_attentive + self.habits.miss_rate * (p_guessing - p_attentive)

    def flaw_in_thresholds(self, trial: Trial, variable: Variable) -> float:
        """How bad the trial looks to a rater: 0 for flawless motion, and 1 at their threshold."""
        threshold = self.under(trial.condition, trial.test.clip).threshold(*trial.stimulus_set.cell)
        threshold_ms, flaw_ms = (variable.difference_ms(each, FLAWLESS_HZ) for each in (threshold, trial.level))
        return _signed_power(flaw_ms / max(threshold_ms, _LEAST_JND_MS), self.habits.exponent)

    def _p_unbiased(self, trial: Trial, variable: Variable, guess_rate: float, exponent: float) -> float:
        cell = trial.stimulus_set.cell
        threshold = self.threshold(*cell)
        if self.spread is None:
            assert trial.reference, "only a comparison has the gentle function"
            jnd_ms, gap_ms = (
                variable.difference_ms(each, trial.reference.plan.rate_hz) for each in (threshold, trial.level)
            )
            return NormalDist().cdf(Z_AT_JND * _signed_power(gap_ms / max(jnd_ms, _LEAST_JND_MS), exponent))
        margin, spread = variable.harder_sign * (threshold - trial.level), self.spread(*cell)
        p_seen = NormalDist().cdf(_signed_power(margin / spread, exponent)) if spread else float(margin > 0)
        return guess_rate + (1 - guess_rate) * p_seen


def _signed_power(value: float, exponent: float) -> float:
    return math.copysign(abs(value) ** exponent, value)


def along_speed(values: Mapping[Cell, float], *, extend: bool = False) -> ByCell:
    """Interpolate between an exposure's speeds. Beyond them the value is held, or extended along its trend."""

    @cache
    def value_at(speed_deg_s: float, *exposure: float) -> float:
        speeds, known = np.array(sorted((cell[0], value) for cell, value in values.items() if cell[1:] == exposure)).T
        trend = np.polyfit(speeds, known, 1)[0] if extend and len(speeds) > 1 else 0
        beyond_deg_s = speed_deg_s - np.clip(speed_deg_s, speeds[0], speeds[-1])
        return float(np.interp(speed_deg_s, speeds, known) + trend * beyond_deg_s)

    return value_at


def assumed_pace(study: Study) -> str:
    if study.asks_afterwards:
        return f"An answer is assumed to come {_MEAN_DECISION_S:g} s after the last showing."
    return f"An answer takes {USUAL_VIEWING_S:g} s, as in the thesis."


class SimulatedPresenter:
    """It answers as its observer would, and shows nothing."""

    def __init__(self, observer: Observer, study: Study, seed: str) -> None:
        self._observer, self._random = observer, seeded(seed, "answers")
        self._variable, self._response = variable_of(study), study.response
        self._style = RatingStyle.draw(seeded(str(study.seed), f"style of {observer.participant}"))
        self._study = study
        mean_s = _MEAN_DECISION_S if study.asks_afterwards else USUAL_VIEWING_S
        self._log_median_time = math.log(mean_s) - _RESPONSE_TIME_LOG_SD**2 / 2

    def show_trial(self, trial: Trial) -> Answer:
        response = self._rate(trial) if self._response.is_rating else self._decide(trial)
        time_s = until_question_s(self._study, trial) + self._random.lognormvariate(
            self._log_median_time, _RESPONSE_TIME_LOG_SD
        )
        return Answer(response=response, response_time_s=round(time_s, 3), timing=None)

    def _decide(self, trial: Trial) -> str:
        p_attentive = self._observer.p_detected(trial, self._variable, self._response.guess_rate)
        p_detected = WRONG_KEY_RATE + (1 - 2 * WRONG_KEY_RATE) * p_attentive
        return self._response.simulate(p_detected, trial.reference_is, self._random)

    def _rate(self, trial: Trial) -> str:
        if self._random.random() < WRONG_KEY_RATE + self._observer.habits.miss_rate:
            return self._random.choice(self._response.answers)
        flaw = self._observer.flaw_in_thresholds(trial, self._variable)
        return self._style.rate(flaw, self._response.answers, self._random)

    def show_briefly(self, text: str) -> None:
        """Nothing is shown."""

    def show_text(self, text: str, actions: Collection[Action]) -> Action:
        return "proceed"

    def begin_condition(self, condition: str) -> None:
        """Nothing is shown."""

    def let_adapt(self, seconds: float) -> bool:
        return True
