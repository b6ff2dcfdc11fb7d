"""Jitter as the variable: each frame comes late by a random time, and high levels are noticed."""

import math
from dataclasses import dataclass

import numpy as np

import critfps
from critfps import InputError
from critfps.model.plane import plane_hz
from experiment.frame_plans import EvenFrames, FramePlan, JitteredFrames
from experiment.study.rates import FAST_MARGIN, require_showable, unshowable_gaps_hz
from experiment.study.settings import Study
from experiment.variables.variable import AssumedViewers, FlawScale, LevelRange, Variable
from stimuli.luminance import Floats

_USUAL_MOST_MS = 20.0  # more than a fixed 60 Hz display causes
_LEAST_FINE_STEPS = 2  # in the range of a staircase

# We know of no measurements of this task, so these are assumptions. The threshold is a usual JND in frame time.
_ASSUMED_MS, _AT_SPEED_DEG_S = 4.0, 24.0
_ASSUMED_RATIO_AT_TWICE_THE_SPEED = 0.85
_ASSUMED_LOG_SD = 0.15
_ASSUMED_SPREAD_MS = 0.75


@dataclass(frozen=True)
class JitterViewers:
    spread: float | None

    def threshold(self, speed_deg_s: float, exposure_ms: float, viewer_sds: float, shift: float) -> float:
        by_speed = _ASSUMED_RATIO_AT_TWICE_THE_SPEED ** math.log2(speed_deg_s / _AT_SPEED_DEG_S)
        return float(_ASSUMED_MS * by_speed * math.exp(_ASSUMED_LOG_SD * viewer_sds) + shift)

    def assumptions(self) -> list[str]:
        return [
            "These observers are an assumption, and rest on no measurements. They notice a jitter of "
            f"{_ASSUMED_MS:g} ms at {_AT_SPEED_DEG_S:g} deg/s, and {1 - _ASSUMED_RATIO_AT_TWICE_THE_SPEED:.0%} less at "
            f"twice the speed, whatever the exposure and the frame rate. They differ by {_ASSUMED_LOG_SD:.0%} (SD)."
        ]


class Jitter(Variable):
    def levels(self, study: Study) -> LevelRange:
        if (settings := study.procedure).levels:
            return LevelRange.of_list(settings.levels, settings.levels[-1])
        step_ms = settings.fine_step_ms
        highest_ms = settings.max_ms or round(step_ms * math.floor(round(_usual_most_ms(study) / step_ms, 6)), 6)
        below_ms = [round(step * step_ms, 6) for step in range(math.ceil(round(highest_ms / step_ms, 6)))]
        return LevelRange(
            lowest=0.0,
            highest=highest_ms,
            start=highest_ms,
            coarse_step=settings.coarse_step_ms,
            fine_step=step_ms,
            offered=[*below_ms, highest_ms],
        )

    def obvious_level(self, study: Study, *, detected: bool) -> float:
        return max(self.levels(study).highest, _usual_most_ms(study)) if detected else 0.0

    def frame_plan(self, study: Study, level: float, seed: str) -> FramePlan:
        return JitteredFrames(_rate_hz(study), level, seed) if level else EvenFrames(_rate_hz(study))

    def difference_ms(self, level: float, reference_hz: float) -> float:
        return level

    def flaw_scale(self, levels: Floats, rates_hz: Floats) -> FlawScale:
        return FlawScale(np.positive, np.positive)  # the jitter is the flaw

    def require_measurable(self, study: Study) -> None:
        display, rate_hz = study.display, _rate_hz(study)
        if display.refresh == "fixed":
            raise InputError(
                f"A fixed {display.max_hz:g} Hz display can change its picture only every {1000 / display.max_hz:.3g} "
                "ms, so it cannot show a level of jitter. Use a variable-refresh display."
            )
        require_showable(study, rate_hz)
        levels, most_ms = self.levels(study), _most_showable_ms(study)
        needed_ms = levels.highest if levels.is_listed else max(levels.highest, _LEAST_FINE_STEPS * levels.fine_step)
        if needed_ms > most_ms:
            raise InputError(
                f"At {rate_hz:g} Hz, a variable {display.min_hz:g} to {display.max_hz:g} Hz display can show a jitter "
                f"of up to {most_ms:g} ms, and the study needs {needed_ms:g} ms. That gives frame periods which the "
                "display cannot show. Ask for less, lower procedure.rate_hz, or use a display with a wider range."
            )
        if levels.highest < needed_ms:
            raise InputError(f"procedure.max_ms must be at least {_LEAST_FINE_STEPS} times procedure.fine_step_ms.")

    def assumed_viewers(self, study: Study, model: critfps.Model | None) -> AssumedViewers:
        if model:
            raise InputError("A model gives frame rates, but this study moves the jitter. Leave out --model.")
        return JitterViewers(None if study.response.needs_reference else _ASSUMED_SPREAD_MS)

    def describe_levels(self, study: Study) -> str:
        return f"Frames run at {_rate_hz(study):g} Hz. {super().describe_levels(study)}"

    def cautions(self, study: Study) -> list[str]:
        rate_hz, published = _rate_hz(study), critfps.load_model("thesis")
        too_fast = [
            used.label
            for used in study.used_sets
            if plane_hz(published, used.speed_deg_s, used.exposure_at_ms(rate_hz)) > rate_hz
        ]
        if study.response.estimator != "yes/no" or not too_fast:
            return []
        return [
            f"By the published model, {rate_hz:g} Hz looks jerky without any jitter in set {', '.join(too_fast)}. "
            'Raise procedure.rate_hz, or use task = "compare", which has an even reference.'
        ]

    def methods_sentence(self, study: Study) -> str:
        return (
            f"Frames ran at {_rate_hz(study):g} Hz. In a test showing, each frame showed the moment at which it was "
            "due, but came late by a random time, uniform from 0 to the trial's jitter. Timing was judged against "
            "those deadlines."
        )

    def description(self, study: Study) -> dict[str, object]:
        return {"jitter_at_hz": _rate_hz(study)}


JITTER = Jitter(
    name="jitter_ms",
    threshold_column="threshold_jitter_ms",
    label="jitter",
    noun="level",
    unit="ms",
    flaw_label="jitter",
    detected_at="high",
    limits=(0, 1000),
    scale=0.25,  # the assumed spread, over that of frame rates
)


def _rate_hz(study: Study) -> float:
    assert study.procedure.rate_hz, "the study file's check requires it"
    return study.procedure.rate_hz


def _usual_most_ms(study: Study) -> float:
    return min(_USUAL_MOST_MS, _most_showable_ms(study))


def _most_showable_ms(study: Study) -> float:
    """A period can be longer or shorter by the whole level, and the display must be able to show every such period."""
    display, period_ms = study.display, 1000 / _rate_hz(study)
    room_ms = [period_ms - 1000 / (FAST_MARGIN * display.max_hz)]
    for low_hz, high_hz in unshowable_gaps_hz(display, _rate_hz(study) / 2):
        room_ms.append(max(period_ms - 1000 / low_hz, 1000 / high_hz - period_ms))
    return max(0, math.floor(10 * min(room_ms)) / 10)
