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
    twisted = fit_surface(data, INTERACTION, quick=quick)
    _, speeds_deg_s, exposures_s, *_ = data.where(data.sides == 0)
    # Where exposure follows from speed, the plane's one slope belongs to neither.
    confounded = np.ptp(speeds_deg_s) > 0 and np.ptp(exposures_s) > 0 and "exposure" not in plane.terms
    people = plane.regression.participants
    evidence = {
        each.effect: each for each in anova if each.is_representative(people, has_bounds=bool(data.sides.any()))
    }
    for effect, fit in (("speed", plane), ("exposure", plane), ("speed:exposure", twisted)):
        if effect in evidence or effect not in fit.terms or confounded:
            continue
        if result := fit.regression.test(fit.terms.index(effect)):
            evidence[effect] = EffectTest(
                test="slope", effect=effect, result=result, participants=fit.regression.participants
            )

    def why_not(effect: str) -> Note:
        varied = {"speed": np.ptp(speeds_deg_s) > 0, "exposure": np.ptp(exposures_s) > 0}
        if constant := [name for name in effect.split(":") if not varied[name]]:
            return Untestable.ONE_LEVEL(factors=" and one ".join(constant))
        if confounded or effect not in twisted.terms:
            return Untestable.CONFOUNDED()
        if people < 2:
            return Untestable.TOO_FEW(what="participants")
        return Untestable.ONE_PERSON() if twisted.regression.jackknife_coefficients is None else Untestable.NO_ERROR()

    def verdict(number: int, effect: str, as_predicted: bool, direction: str) -> HypothesisVerdict:
        outcome = evidence.get(effect)
        if outcome is None or outcome.result is None:
            return HypothesisVerdict(HYPOTHESES[number - 1], "not testable", why_not(effect), None)
        ruling: Ruling = "supported" if as_predicted else "contradicted"
        if outcome.result.corrected_p >= ALPHA:
            ruling = "not supported"
        elif not _has_direction(twisted if ":" in effect else plane, effect):
            direction = f"the sets differ, but in no steady direction: {direction}"
            ruling = "not supported" if number > 1 else ruling  # the first hypothesis names no direction
        return HypothesisVerdict(HYPOTHESES[number - 1], ruling, direction, outcome)

    per_speed, per_exposure = plane.coefficient("speed"), plane.coefficient("exposure")
    speed_ends = np.array([speeds_deg_s.min(), speeds_deg_s.max()])
    exposure_ends = np.array([exposures_s.min(), exposures_s.max()])
    twist = twisted.coefficient("speed:exposure")
    slow, fast = (twisted.coefficient("exposure") + twist * speed_ends) / 100
    short, long = (twisted.coefficient("speed") + twist * exposure_ends) * 10
    return [
        verdict(1, "speed", True, f"10 deg/s more speed {_changes(10 * per_speed)}"),
        verdict(2, "exposure", per_exposure < 0, f"10 ms more exposure {_changes(per_exposure / 100)}"),
        verdict(
            3,
            "speed:exposure",
            abs(fast) > abs(slow),
            f"10 ms more exposure {_changes(slow)} at {speed_ends[0]:g} deg/s, "
            f"and {_changes(fast, 'it')} at {speed_ends[1]:g} deg/s",
        ),
        verdict(
            4,
            "speed:exposure",
            abs(long) < abs(short),
            f"10 deg/s more speed {_changes(short)} at {1000 * exposure_ends[0]:g} ms, "
            f"and {_changes(long, 'it')} at {1000 * exposure_ends[1]:g} ms",
        ),
    ]


def slope_tests(verdicts: list[HypothesisVerdict]) -> list[EffectTest]:
    """Those that stood in for an ANOVA. The last two hypotheses share theirs."""
    return [each.evidence for each in verdicts[:-1] if each.evidence and each.evidence.test == "slope"]


def untestable(reason: Note) -> list[HypothesisVerdict]:
    return [HypothesisVerdict(hypothesis, "not testable", reason, None) for hypothesis in HYPOTHESES]


def _has_direction(fit: SurfaceFit, term: str) -> bool:
    interval = fit.interval(term)
    return interval is not None and interval[0] * interval[1] > 0


def _changes(change_hz: float, what: str = "the threshold") -> str:
    return f"{'raises' if change_hz > 0 else 'lowers'} {what} by {abs(change_hz):.2f} Hz"
