"""Where a pursuit target starts, so that the eyes can follow it without a jump."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from random import Random

from experiment.study.rates import obvious_rates_hz, showing_s
from experiment.study.scenes import target_of
from experiment.study.settings import Study
from stimuli.bar import BAR_SHARE
from stimuli.motion import Motion

_SCATTER_DEG = 1  # where the target must wrap anyway, this keeps its last place from giving the rate away
_DURATION_STEP_S = 0.05


@dataclass(frozen=True)
class _Course:
    """Times into the motion between which the whole target is on the screen."""

    first_s: float
    last_s: float
    bar_margin_s: float
    """How much narrower that span is, at each end, for the whole bar."""


def _course(study: Study, condition: str, speed_deg_s: float, exposure_ms: float) -> _Course:
    stimulus = study.stimulus_of(condition)
    motion = Motion(study.display.geometry, speed_deg_s, exposure_ms, stimulus.direction)
    target = target_of(study, stimulus, motion)
    half_px, offset_px = target.length_px / 2 + 1, target.place * motion.length_px
    bar_margin_px = max(0, BAR_SHARE * motion.length_px / 2 - half_px) * (stimulus.pattern == "bar")
    # The blur trails, since a frame's exposure ends at its time. One lap on, no start is negative.
    first_px, last_px = half_px + target.blur_px, motion.length_px - half_px
    first_s, last_s = ((px - offset_px + motion.length_px) / motion.speed_px_s for px in (first_px, last_px))
    return _Course(first_s, last_s, bar_margin_px / motion.speed_px_s)


def is_cued(study: Study, condition: str) -> bool:
    return study.stimulus_of(condition).gaze == "pursuit" and study.session_rules.announces_showings


def draw_start_s(study: Study, condition: str, cell: tuple[float, float], test_hz: float, random: Random) -> float:
    """Anywhere that leaves room for the whole showing, or else at the edge where the motion enters."""
    course, duration_s = _course(study, condition, *cell), study.procedure.duration_s
    spare_s = course.last_s - course.first_s - showing_s(duration_s, test_hz) if duration_s else -math.inf
    if spare_s < 0:
        return course.first_s + random.uniform(0, _SCATTER_DEG / cell[0])
    margin_s = min(course.bar_margin_s, spare_s / 4)
    return course.first_s + random.uniform(margin_s, spare_s - margin_s)


def pursuit_cautions(study: Study) -> Iterator[str]:
    procedure = study.procedure
    crossings_s: dict[str, float] = {}
    for condition in (name for name in study.condition_names if is_cued(study, name)):
        for used in study.used_sets:
            speed_deg_s = max(used.speed_deg_s, procedure.max_speed_deg_s * study.varies_speed)
            course = _course(study, condition, speed_deg_s, used.exposure_ms)
            crossings_s[used.label] = min(course.last_s - course.first_s, crossings_s.get(used.label, math.inf))
    if not crossings_s:
        return
    lowest_hz = min(procedure.min_hz, obvious_rates_hz(study)[0])
    # Rounding to whole frames can add half of one.
    fitting_s = {label: crossing_s - 0.5 / lowest_hz for label, crossing_s in crossings_s.items()}
    wrapping = [label for label, fits_s in fitting_s.items() if fits_s < (procedure.duration_s or math.inf)]
    if not wrapping:
        return
    longest_s = _DURATION_STEP_S * math.floor(min(fitting_s.values()) / _DURATION_STEP_S)
    sets = "at the highest speeds" if study.varies_speed else f"in set {', '.join(wrapping)}"
    cure = f"It stays on the screen with procedure.duration_s = {longest_s:.4g} or less, or at lower speeds."
    if longest_s < showing_s(0, lowest_hz):
        cure = "No duration is short enough. Lower the speeds, or move the participant nearer."
    yield f"The target leaves the screen during a showing {sets}, and the eyes must jump back. {cure}"
