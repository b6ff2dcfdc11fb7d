"""Verdicts on the four hypotheses (Bachhuber 2019, section 5.2.4)."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from analysis.common.notes import Untestable
from analysis.stats.arrays import Observations
from analysis.stats.effects import ALPHA, SET_FACTORS, EffectTest, Factor, describe_level, describe_step
from analysis.stats.mixed_model import is_identified
from analysis.stats.scales import Scale
from critfps.common.notes import Note

HYPOTHESES = (
    "Speed changes the threshold",
    "Longer exposure lowers the threshold",
    "Exposure matters more at higher speed",
    "Speed matters less at longer exposure",
)
_EFFECTS_AND_FACTORS = (
    ("speed", "speed"),
    ("exposure", "exposure"),
    ("speed:exposure", "exposure"),
    ("speed:exposure", "speed"),
)

Ruling = Literal["supported", "contradicted", "not supported", "not testable"]


@dataclass(frozen=True)
class HypothesisVerdict:
    hypothesis: str
    ruling: Ruling
    explanation: str | Note
    """What the estimate says, whether or not that is significant. Or why there is no test."""
    evidence: EffectTest | None


def judge_hypotheses(
    data: Observations, anova: list[EffectTest], get_model_tests: Callable[[], Mapping[str, EffectTest]], scale: Scale
) -> list[HypothesisVerdict]:
    """A test says whether each effect is significant, and its estimate gives the direction.

    The ANOVA decides if it is representative, and otherwise the mixed model. Hypotheses 3 and 4 are two readings of the
    interaction, so they share its test.
    """
    people, has_bounds = len(np.unique(data.person)), bool(data.sides.any())
    by_anova, verdicts = {each.effect: each for each in anova}, []
    for hypothesis, (effect, factor) in zip(HYPOTHESES, _EFFECTS_AND_FACTORS, strict=True):
        if reason := _why_untestable(effect, data.where(data.sides == 0)):
            verdicts.append(HypothesisVerdict(hypothesis, "not testable", reason, None))
            continue
        is_sound = effect in by_anova and by_anova[effect].is_representative(people, has_bounds=has_bounds)
        tests = by_anova if is_sound else get_model_tests()
        verdicts.append(_verdict(hypothesis, tests, effect, factor, scale, by_angle=data.by_angle))
    return verdicts


def _why_untestable(effect: str, found: Observations) -> Note | None:
    varied = [name for name in SET_FACTORS if np.ptp(found.design([name])) > 0]
    if constant := [name for name in effect.split(":") if name not in varied]:
        return Untestable.ONE_LEVEL(factors=" and one ".join(constant))
    # Where exposure follows from speed, the one slope belongs to neither.
    terms = ["intercept", *varied] if effect in varied else ["intercept", *varied, effect]
    if not is_identified(found.design(terms)):
        return Untestable.CONFOUNDED()
    return Untestable.ANGLE_INTERACTION() if found.by_angle and effect not in varied else None


def _verdict(
    hypothesis: str, tests: Mapping[str, EffectTest], effect: str, factor: str, scale: Scale, *, by_angle: bool
) -> HypothesisVerdict:
    """The hypothesis is about the slope over `factor`."""
    if (test := tests[effect]).result is None:
        return HypothesisVerdict(hypothesis, "not testable", test.skipped_because or "", None)
    slope, more = tests[factor].estimates[0].value, describe_step(factor, by_angle=by_angle)
    if effect == factor:
        as_predicted, words = factor == "speed" or slope < 0, f"{more} {scale.changes(slope)}"
    else:
        other = next(each for each in test.factors if each.name != factor)
        low, high = slope + test.estimates[0].value * other.columns(_ends(other))[:, 0]  # the simple slopes
        first, last = (describe_level(other.name, level, by_angle=by_angle) for level in _ends(other))
        as_predicted = abs(high) > abs(low) if factor == "exposure" else abs(high) < abs(low)
        words = f"{more} {scale.changes(low)} at {first}, and {scale.changes(high, 'it')} at {last}"
    ruling: Ruling = "supported" if as_predicted else "contradicted"
    if test.result.corrected_p >= ALPHA:
        ruling = "not supported"
    elif not test.estimates[0].excludes_zero:
        words = f"the sets differ, but in no steady direction: {words}"
        ruling = ruling if effect == "speed" else "not supported"  # the first hypothesis names no direction
    return HypothesisVerdict(hypothesis, ruling, words, test)


def _ends(factor: Factor) -> list[float]:
    return [min(factor.levels), max(factor.levels)]


def untestable(reason: Note) -> list[HypothesisVerdict]:
    return [HypothesisVerdict(hypothesis, "not testable", reason, None) for hypothesis in HYPOTHESES]


def first_testable(by_family: Iterable[list[HypothesisVerdict]]) -> list[HypothesisVerdict]:
    """For each hypothesis, the verdict of the first of the `exposure_families` that can test it."""
    return [next((each for each in own if each.evidence), own[0]) for own in zip(*by_family, strict=True)]
