"""The rates at which a display is checked for a study."""

from experiment.frame_plans import EvenFrames, FramePlan
from experiment.study.rates import LFC_STARTS_S, require_showable
from experiment.study.settings import Study
from experiment.variables import shown_rates_hz, variable_of


def sample_rates_hz(study: Study, count: int) -> list[float]:
    """Up to `count` of the study's rates, spread evenly from the lowest to the highest, and any reference."""
    rates_hz = shown_rates_hz(study)
    sampled_hz = {rates_hz[round(step * (len(rates_hz) - 1) / (count - 1))] for step in range(count)}
    return sorted(sampled_hz | {study.procedure.reference_hz or rates_hz[-1]})


def hardest_plan(study: Study, rate_hz: float) -> FramePlan:
    """The study's most uneven frames, if it has any at that rate."""
    if study.shows_clips:  # each period that they have is checked as a rate of its own
        return EvenFrames(rate_hz)
    variable = variable_of(study)
    plan = variable.frame_plan(study, variable.obvious_level(study, detected=True), "display check")
    return plan if plan.rate_hz == rate_hz else EvenFrames(rate_hz)


def nearest_to_floor_hz(study: Study) -> float:
    """The rate that is flipped most slowly, and so fails first if the panel's floor is higher than stated."""
    return min(shown_rates_hz(study), key=lambda rate_hz: rate_hz * require_showable(study, rate_hz))


def doubled_rates_hz(study: Study) -> list[float]:
    """The rates whose flips cannot be kept away from the floor, where a driver may repeat frames by itself."""
    if study.display.refresh == "fixed":
        return []
    longest_s = 1 / study.display.min_hz - LFC_STARTS_S
    return [rate for rate in shown_rates_hz(study) if 1 / (rate * require_showable(study, rate)) > longest_s]
