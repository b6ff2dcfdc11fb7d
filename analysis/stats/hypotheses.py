"""Verdicts on the four hypotheses (Bachhuber 2019, section 5.2.4)."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from analysis.common.notes import Untestable
from analysis.stats.arrays import Observations
from analysis.stats.surfaces import INTERACTION, SurfaceFit, fit_surface
from analysis.stats.thesis_tests import EffectTest
from critfps.common.notes import Note

ALPHA = 0.05
HYPOTHESES = (
    "Speed changes the threshold",
    "Longer exposure lowers the threshold",
    "Exposure matters more at higher speed",
    "Speed matters less at longer exposure",
)

Ruling = Literal["supported", "contradicted", "not supported", "not testable"]


@dataclass(frozen=True)
class HypothesisVerdict:
    hypothesis: str
    ruling: Ruling
    explanation: str | Note
    """What the fitted surface does, whether or not that is significant. Or why there is no test."""
    evidence: EffectTest | None


def judge_hypotheses(
    data: Observations, plane: SurfaceFit, anova: list[EffectTest], *, quick: bool = False
) -> list[HypothesisVerdict]:
    """An F test says whether each effect is significant, and the fitted coefficients give its direction.

    Hypotheses 3 and 4 are two readings of the interaction, so they share its test.
    """
    interaction = fit_surface(data, INTERACTION, quick=quick)
    fit_of_effect = {"speed": plane, "exposure": plane, "speed:exposure": interaction}
    found = data.where(data.sides == 0)
    evidence = _evidence(data, fit_of_effect, anova, can_test_slopes=not _is_confounded(found, plane))
    verdicts = []
    for hypothesis, (effect, as_predicted, words) in zip(HYPOTHESES, _findings(found, plane, interaction), strict=True):
        test = evidence.get(effect)
        if test is None or test.result is None:
            reason = _why_untestable(effect, found, plane, interaction)
            verdicts.append(HypothesisVerdict(hypothesis, "not testable", reason, None))
            continue
        ruling: Ruling = "supported" if as_predicted else "contradicted"
        if test.result.corrected_p >= ALPHA:
            ruling = "not supported"
        elif not _has_direction(fit_of_effect[effect], effect):
            words = f"the sets differ, but in no steady direction: {words}"
            ruling = ruling if effect == "speed" else "not supported"  # the first hypothesis names no direction
        verdicts.append(HypothesisVerdict(hypothesis, ruling, words, test))
    return verdicts


def _is_confounded(found: Observations, plane: SurfaceFit) -> bool:
    """Where exposure follows from speed, the plane's one slope belongs to neither."""
    return bool(np.ptp(found.speeds_deg_s) > 0 and np.ptp(found.exposures_s) > 0 and "exposure" not in plane.terms)


def _evidence(
    data: Observations, fit_of_effect: dict[str, SurfaceFit], anova: list[EffectTest], *, can_test_slopes: bool
) -> dict[str, EffectTest]:
    """The test of each effect: the ANOVA's if that is representative, and otherwise that of the fitted slope."""
    people, has_bounds = fit_of_effect["speed"].regression.participants, bool(data.sides.any())
    tests = {each.effect: each for each in anova if each.is_representative(people, has_bounds=has_bounds)}
    for effect, fit in fit_of_effect.items():
        is_wanted = can_test_slopes and effect not in tests and effect in fit.terms
        if is_wanted and (result := fit.regression.test(fit.terms.index(effect))):
            participants = fit.regression.participants
            tests[effect] = EffectTest(test="slope", effect=effect, result=result, participants=participants)
    return tests


def _findings(found: Observations, plane: SurfaceFit, interaction: SurfaceFit) -> list[tuple[str, bool, str]]:
    """For each hypothesis: the effect that tests it, whether the fit goes the predicted way, and the fit in words."""
    per_speed, per_exposure = plane.coefficient("speed"), plane.coefficient("exposure")
    speeds_deg_s = np.array([found.speeds_deg_s.min(), found.speeds_deg_s.max()])
    exposures_s = np.array([found.exposures_s.min(), found.exposures_s.max()])
    # The simple slopes at the ends of the other factor, in Hz for 10 ms and in Hz for 10 deg/s.
    per_product = interaction.coefficient("speed:exposure")
    slow, fast = (interaction.coefficient("exposure") + per_product * speeds_deg_s) / 100
    short, long = (interaction.coefficient("speed") + per_product * exposures_s) * 10
    return [
        ("speed", True, f"10 deg/s more speed {_changes(10 * per_speed)}"),
        ("exposure", per_exposure < 0, f"10 ms more exposure {_changes(per_exposure / 100)}"),
        (
            "speed:exposure",
            abs(fast) > abs(slow),
            f"10 ms more exposure {_changes(slow)} at {speeds_deg_s[0]:g} deg/s, "
            f"and {_changes(fast, 'it')} at {speeds_deg_s[1]:g} deg/s",
        ),
        (
            "speed:exposure",
            abs(long) < abs(short),
            f"10 deg/s more speed {_changes(short)} at {1000 * exposures_s[0]:g} ms, "
            f"and {_changes(long, 'it')} at {1000 * exposures_s[1]:g} ms",
        ),
    ]


def _why_untestable(effect: str, found: Observations, plane: SurfaceFit, interaction: SurfaceFit) -> Note:
    varied = {"speed": np.ptp(found.speeds_deg_s) > 0, "exposure": np.ptp(found.exposures_s) > 0}
    if constant := [name for name in effect.split(":") if not varied[name]]:
        return Untestable.ONE_LEVEL(factors=" and one ".join(constant))
    if _is_confounded(found, plane) or effect not in interaction.terms:
        return Untestable.CONFOUNDED()
    if plane.regression.participants < 2:
        return Untestable.TOO_FEW(what="participants")
    return Untestable.ONE_PERSON() if interaction.regression.jackknife_coefficients is None else Untestable.NO_ERROR()


def slope_tests(verdicts: list[HypothesisVerdict]) -> list[EffectTest]:
    """Those that stood in for an ANOVA. The last two hypotheses share theirs."""
    return [each.evidence for each in verdicts[:-1] if each.evidence and each.evidence.test == "slope"]


def untestable(reason: Note) -> list[HypothesisVerdict]:
    return [HypothesisVerdict(hypothesis, "not testable", reason, None) for hypothesis in HYPOTHESES]


def _has_direction(fit: SurfaceFit, term: str) -> bool:
    """Whether the coefficient's interval excludes zero."""
    interval = fit.interval(term)
    return interval is not None and interval[0] * interval[1] > 0


def _changes(change: float, what: str = "the threshold") -> str:
    return f"{'raises' if change > 0 else 'lowers'} {what} by {abs(change):.2f} Hz"
