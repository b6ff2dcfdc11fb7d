"""Every showing that a study can produce: its test trials, its practice and catch trials, and its references."""

from experiment.sets import StimulusSet
from experiment.study.settings import Study
from experiment.variables import shown_rates_hz, variable_of


def obvious_level(study: Study, condition: str, speed_deg_s: float, *, detected: bool) -> float:
    """For a practice or catch trial. A pattern that moves by whole cycles stands still, and would not look jerky."""
    variable, source = variable_of(study), study.source_of(condition)
    if study.response.is_rating:  # the practice anchors the scale, so it shows the ends of the study's own range
        return variable.levels(study).offered[:: variable.harder_sign][0 if detected else -1]
    usual = variable.obvious_level(study, detected=detected)
    candidates = (
        (usual, *variable.more_obvious_levels(study)) if detected and study.session_rules.avoids_still_examples else ()
    )
    moving = (
        level
        for level in candidates
        if not source.stands_still(speed_deg_s, variable.frame_plan(study, level, "").rate_hz)
    )
    return next(moving, usual)


def speed_range_deg_s(study: Study, used: StimulusSet) -> tuple[float, float]:
    """The lowest and the highest speed at which the set's exposure is shown."""
    procedure, speeds_deg_s = study.procedure, [used.speed_deg_s]
    speeds_deg_s += [procedure.min_speed_deg_s, procedure.max_speed_deg_s] * study.varies_speed
    return min(speeds_deg_s), max(speeds_deg_s)


def all_rates_hz(study: Study, condition: str, used: StimulusSet) -> list[float]:
    """Those at which the set can be shown, ascending. In a continuous range, any rate between them can come too."""
    procedure, levels = study.procedure, list(variable_of(study).levels(study).offered)
    if procedure.practice_trials or procedure.catch_fraction:
        ends = (True,) if study.response.is_forced_choice else (True, False)
        levels += [obvious_level(study, condition, used.speed_deg_s, detected=detected) for detected in ends]
    return sorted({*shown_rates_hz(study, levels), *filter(None, [procedure.reference_hz])})
