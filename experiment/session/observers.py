"""Simulated observers, who answer by a cumulative normal and sometimes press the wrong key."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from random import Random
from statistics import NormalDist

import numpy as np

import critfps
from critfps.model.plane import plane_hz
from critfps.model.tasks import Task
from experiment.session.trials import Answer, Trial
from experiment.study.settings import Study
from experiment.study.wording import Action

WRONG_KEY_RATE = 0.02
BETWEEN_VIEWER_SD_HZ = 4.0
MEAN_RESPONSE_TIME_S = 8.8  # Bachhuber (2019), section 5.4.3
_RESPONSE_TIME_LOG_SD = 0.4
# The interaction is zero in the middle of the thesis's nine sets.
_MIDDLE_SPEED_DEG_S, _MIDDLE_EXPOSURE_S = 26.2, 0.015

BySpeedAndExposure = Callable[[float, float], float]


@dataclass(frozen=True)
class Observer:
    participant: str
    threshold_hz: BySpeedAndExposure
    spread_hz: BySpeedAndExposure
    by_condition: Mapping[str, "Observer"] = field(default_factory=dict)

    def under(self, condition: str) -> "Observer":
        return self.by_condition.get(condition, self)


@dataclass(frozen=True, kw_only=True)
class Population:
    """People scattered about a plane. The default spreads are inferred from the thesis's figures."""

    model: critfps.Model
    between_viewer_sd_hz: float = BETWEEN_VIEWER_SD_HZ
    spread_hz: float = 3.0
    set_scatter_hz: float = 0.0
    interaction_hz_per_deg: float = 0.0
    """The coefficient of speed (deg/s) times exposure (s)."""
    condition_effect_hz: float = 0.0

    def mean_hz(self, speed_deg_s: float, exposure_ms: float) -> float:
        blur_deg = (speed_deg_s - _MIDDLE_SPEED_DEG_S) * (exposure_ms / 1000 - _MIDDLE_EXPOSURE_S)
        return plane_hz(self.model, speed_deg_s, exposure_ms) + self.interaction_hz_per_deg * blur_deg

    def condition_shifts_hz(self, study: Study) -> dict[str, float]:
        """In even steps from the first condition to the last, about the plane."""
        names = study.condition_names
        shares = np.linspace(-0.5, 0.5, len(names)) if len(names) > 1 else np.zeros(1)
        return dict(zip(names, (self.condition_effect_hz * shares).tolist(), strict=True))

    def draw(self, participant: str, study: Study, random: Random) -> Observer:
        offset_hz = random.gauss(0, self.between_viewer_sd_hz)

        def under(shift_hz: float) -> Observer:
            scatter_hz = along_speed({used.cell: random.gauss(0, self.set_scatter_hz) for used in study.used_sets})
            return Observer(
                participant,
                lambda speed, exposure: (
                    self.mean_hz(speed, exposure) + offset_hz + scatter_hz(speed, exposure) + shift_hz
                ),
                lambda _speed, _exposure: self.spread_hz,
            )

        by_condition = {name: under(shift_hz) for name, shift_hz in self.condition_shifts_hz(study).items()}
        return replace(by_condition[study.condition_names[0]], by_condition=by_condition)


def along_speed(values: Mapping[tuple[float, float], float], *, extend: bool = False) -> BySpeedAndExposure:
    """Interpolate between an exposure's speeds. Beyond them the value is held, or extended along its trend."""

    @cache
    def value_at(speed_deg_s: float, exposure_ms: float) -> float:
        speeds, known = np.array(sorted((s, v) for (s, e), v in values.items() if e == exposure_ms)).T
        trend = np.polyfit(speeds, known, 1)[0] if extend and len(speeds) > 1 else 0
        beyond_deg_s = speed_deg_s - np.clip(speed_deg_s, speeds[0], speeds[-1])
        return float(np.interp(speed_deg_s, speeds, known) + trend * beyond_deg_s)

    return value_at


@dataclass(frozen=True)
class SimulatedPresenter:
    observer: Observer
    task: Task
    random: Random

    def show_trial(self, trial: Trial) -> Answer:
        where = trial.speed_deg_s, trial.exposure_ms
        observer = self.observer.under(trial.condition)
        margin_hz, spread_hz = observer.threshold_hz(*where) - trial.frame_rate_hz, observer.spread_hz(*where)
        p_seen = NormalDist().cdf(margin_hz / spread_hz) if spread_hz else float(margin_hz > 0)
        p_detected = self.task.chance + (1 - self.task.chance) * p_seen
        detected = self.random.random() < WRONG_KEY_RATE + (1 - 2 * WRONG_KEY_RATE) * p_detected
        answers = self.task.answers[:: -1 if trial.reference_is == "second" else 1]
        log_time = math.log(MEAN_RESPONSE_TIME_S) - _RESPONSE_TIME_LOG_SD**2 / 2
        response_time_s = round(self.random.lognormvariate(log_time, _RESPONSE_TIME_LOG_SD), 3)
        return Answer(response=answers[not detected], response_time_s=response_time_s, timing=None)

    def show_text(self, text: str, actions: Collection[Action]) -> Action:
        return "proceed"

    def begin_condition(self, condition: str) -> None:
        """Nothing is shown."""

    def let_adapt(self, seconds: float) -> bool:
        return True
