"""Simulated observers for judging procedures. None comes from the Bayesian prior or the published model."""

import math
import random
from collections.abc import Callable, Sequence
from dataclasses import replace

from scipy.optimize import brentq

from experiment.sets import StimulusSet
from experiment.simulation.awkward import Quirks
from experiment.simulation.observers import Observer, along_speed
from experiment.study.settings import Study

Surface = Callable[[float, float], float]


def tilted(speed_deg_s: float, exposure_ms: float) -> float:
    """Another plane than the published one, with an interaction."""
    return 43 + 0.27 * speed_deg_s - 0.2 * exposure_ms - 0.004 * (speed_deg_s - 26) * (exposure_ms - 15)


def stranger(number: int, study: Study, surface: Surface = tilted) -> Observer:
    """People differ by 4 Hz, their sets by 1 Hz, and their answers spread by 2 to 4 Hz."""
    draw = random.Random(number)
    level_hz, spread_hz = draw.gauss(0, 4), draw.uniform(2, 4)
    scatter_hz = along_speed({used.cell: draw.gauss(0, 1) for used in study.used_sets})
    return Observer(str(number), lambda v, t, *_: surface(v, t) + level_hz + scatter_hz(v, t, 0), lambda *_: spread_hz)


def awkward(plain: Observer, *, session: int = 1, sd_hz: float = 4) -> Observer:
    """The same person with their own slopes, curve, bias and misses. An SD of 0 leaves their thresholds alone."""
    quirks = Quirks.draw(random.Random(f"quirks of {plain.participant}"), session)
    return replace(
        plain,
        threshold=lambda v, t, *angle: plain.threshold(v, t, *angle) + sd_hz * quirks.shift_in_sds(v, t),
        spread=plain.spread and (lambda *cell: plain.spread(*cell) * quirks.spread_factor),
        habits=quirks.habits,
    )


def awkward_stranger(number: int, study: Study, surface: Surface = tilted) -> Observer:
    return awkward(stranger(number, study, surface))


def by_luminance(number: int, study: Study, hz_per_decade: float) -> Observer:
    """An awkward stranger whose thresholds rise with the logarithm of the bar's luminance, at a gamma of 2.2.

    People's slopes over that logarithm differ by 1.5 Hz.
    """
    own = awkward_stranger(number, study)
    hz_per_decade += random.Random(f"luminance of {number}").gauss(0, 1.5)

    def under(level: int) -> Observer:
        shift_hz = hz_per_decade * math.log10((0.2 + 199.8 * (level / 255) ** 2.2) / 200)
        return replace(own, threshold=lambda *cell: own.threshold(*cell) + shift_hz)

    return replace(own, by_condition={name: under(each.bar_level) for name, each in study.conditions.items()})


def comparer(number: int, study: Study) -> Observer:
    """Thresholds from 70 to 110 Hz, which differ by up to 10 Hz between sets, and a spread of 8 Hz."""
    draw = random.Random(number)
    level_hz = draw.uniform(75, 105)
    thresholds_hz = {used.cell: level_hz + draw.uniform(-5, 5) for used in study.used_sets}
    return Observer(str(number), lambda *cell: thresholds_hz[cell], lambda *_: 8)


def noticer(number: int, study: Study, jnds_ms: Sequence[float]) -> Observer:
    """Follows the frame-time law, with a JND for each set."""
    reference_ms = 1000 / study.procedure.reference_hz
    log_jnd = along_speed({used.cell: math.log(ms) for used, ms in zip(study.used_sets, jnds_ms, strict=True)})
    return Observer(str(number), lambda *cell: 1000 / (reference_ms + math.exp(log_jnd(*cell))), None)


class ShutterWatcher(Observer):
    """Answers by the blur of the showing itself, and knows nothing of its set."""

    def p_detected(self, trial, variable, guess_rate):
        seen = StimulusSet("", trial.test.speed_deg_s, trial.test.exposure_ms)
        return super().p_detected(replace(trial, stimulus_set=seen), variable, guess_rate)


def shutter_watcher(number: int, plane: tuple[float, float, float], spread_hz: float = 3) -> Observer:
    """Awkward, about a plane of intercept, Hz per second of exposure, and Hz per deg/s."""
    draw = random.Random(number)
    level_hz, quirks = draw.gauss(0, 4), Quirks.draw(draw)

    def threshold_hz(v: float, exposure_ms: float, shutter_deg: float = 0) -> float:
        if shutter_deg:
            return brentq(lambda hz: threshold_hz(v, 1000 * shutter_deg / 360 / hz) - hz, 15, 200)
        return (
            plane[0] + plane[1] * exposure_ms / 1000 + plane[2] * v + level_hz + 4 * quirks.shift_in_sds(v, exposure_ms)
        )

    return ShutterWatcher(str(number), threshold_hz, lambda *_: spread_hz * quirks.spread_factor, habits=quirks.habits)


def with_angles(angles_deg: Sequence[float], speeds_deg_s: Sequence[float] = (6, 24, 48)) -> dict[str, object]:
    """The settings of a study whose one block crosses these."""
    sets = {f"{v}/{angle}": {"speed_deg_s": v, "shutter_deg": angle} for v in speeds_deg_s for angle in angles_deg}
    return {"blocks": [list(sets)], "sets": sets}
