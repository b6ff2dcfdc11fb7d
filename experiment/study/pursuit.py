"""Where a pursuit target starts, so that the eyes can follow it without a jump."""

import math
from dataclasses import dataclass
from random import Random

from experiment.study.rates import showing_s
from experiment.study.scenes import target_of
from experiment.study.settings import Study

_SCATTER_DEG = 1  # where the target must wrap anyway, this keeps its last place from giving the rate away


@dataclass(frozen=True)
class Crossing:
    """The times into the motion between which the whole target is on the screen."""

    first_s: float
    last_s: float
    object_margin_s: float
    """How much shorter that span is, at each end, for the whole object that carries the target."""


def crossing_times(study: Study, condition: str, speed_deg_s: float, exposure_ms: float) -> Crossing:
    source = study.source_of(condition)
    motion = source.motion(speed_deg_s, exposure_ms)
    target = target_of(study, source, motion)
    half_px, offset_px = target.length_px / 2 + 1, target.place * motion.length_px
    margin_px = 0 if source.fills_screen else max(0, source.length_share * motion.length_px / 2 - half_px)
    # The blur trails behind, since a frame's exposure ends at its time.
    first_px, last_px = half_px + target.blur_px, motion.length_px - half_px
    # Adding one lap of the screen keeps the times positive.
    first_s, last_s = ((px - offset_px + motion.length_px) / motion.speed_px_s for px in (first_px, last_px))
    return Crossing(first_s, last_s, margin_px / motion.speed_px_s)


def is_cued(study: Study, condition: str) -> bool:
    """Whether a still cue shows where the target will start."""
    return study.stimulus_of(condition).gaze == "pursuit" and study.session_rules.announces_showings


def draw_start_s(
    study: Study, condition: str, speed_deg_s: float, exposure_ms: float, test_hz: float, random: Random
) -> float:
    """Anywhere that leaves room for the whole showing, or else at the edge where the motion enters."""
    crossing, duration_s = crossing_times(study, condition, speed_deg_s, exposure_ms), study.procedure.duration_s
    spare_s = crossing.last_s - crossing.first_s - showing_s(duration_s, test_hz) if duration_s else -math.inf
    if spare_s < 0:
        return crossing.first_s + random.uniform(0, _SCATTER_DEG / speed_deg_s)
    margin_s = min(crossing.object_margin_s, spare_s / 4)
    return crossing.first_s + random.uniform(margin_s, spare_s - margin_s)
