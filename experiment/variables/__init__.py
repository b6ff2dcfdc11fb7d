"""What a procedure can move. A variable decides the test showing's frame plan, and not its speed or its pattern.

A new one is a `Variable` with a place in `VARIABLES`, and its name and its own keys in `ProcedureSettings`. The
Bayesian method, three of the thesis's hypotheses and the model serve the frame rate only.
"""

from collections.abc import Container, Sequence

from experiment.frame_plans import ClipFrames
from experiment.study.settings import Study
from experiment.variables.clip_rate import CLIP_RATE
from experiment.variables.frame_rate import FRAME_RATE
from experiment.variables.jitter import JITTER
from experiment.variables.offset import OFFSET
from experiment.variables.variable import Variable

VARIABLES: dict[str, Variable] = {variable.name: variable for variable in (FRAME_RATE, JITTER, OFFSET)}


def variable_of(study: Study) -> Variable:
    return CLIP_RATE if study.shows_clips and study.procedure.moves_rate else VARIABLES[study.procedure.variable]


def variable_named_in(columns: Container[str]) -> Variable:
    """Every table of trials has the frame rate, so only another variable's column tells."""
    others = (each for each in VARIABLES.values() if each != FRAME_RATE)
    return next((each for each in others if each.name in columns or each.threshold_column in columns), FRAME_RATE)


def shown_rates_hz(study: Study, levels: Sequence[float] = ()) -> list[float]:
    """The frame rates of these levels, ascending. By default, those of the test trials."""
    variable = variable_of(study)
    if study.shows_clips:  # with the full rate, which is the heaviest load
        plans = (
            variable.frame_plan(each, level, "")
            for each in study.each_clip
            for level in (*variable.levels(each).offered, variable.obvious_level(each, detected=False))
        )
        return sorted({rate_hz for plan in plans if isinstance(plan, ClipFrames) for rate_hz in plan.frame_rates_hz})
    return sorted({variable.frame_plan(study, level, "").rate_hz for level in levels or variable.levels(study).offered})
