"""What a display will do to a comparison of rates, found by simulating a few observers before the study."""

import math
from collections.abc import Iterable, Iterator

from critfps.model.tasks import USUAL_JND_MS, frame_time_gap_ms
from experiment.procedures.schedule import Schedule
from experiment.simulation.observers import SimulatedPresenter
from experiment.simulation.population import Population
from experiment.simulation.sessions import draw_observers
from experiment.study.rates import SAME_RATE_HZ, flips_for_showing, offered_rates_hz
from experiment.study.settings import Study

_SAME_PACE = 0.05  # as a share of the reference's
# Enough to estimate a share to about a tenth, and few enough that nobody waits for them.
_OBSERVERS = 2
_MAX_TRIALS = 200


def comparison_cautions(study: Study) -> Iterator[str]:
    """The study must have passed `require_measurable`."""
    if (reference_hz := study.procedure.reference_hz) is None or not study.procedure.moves_rate or study.shows_clips:
        return
    is_fixed = study.display.refresh == "fixed"
    nearest_hz = max(rate_hz for rate_hz in offered_rates_hz(study) if rate_hz < reference_hz - SAME_RATE_HZ)
    step_ms = frame_time_gap_ms(nearest_hz, reference_hz)
    refresh_hz = study.display.max_hz
    next_fixed_hz = refresh_hz / (math.floor(refresh_hz / (reference_hz - SAME_RATE_HZ)) + 1)
    if is_fixed or step_ms > USUAL_JND_MS:
        subject = f"On a fixed {study.display.max_hz:g} Hz display, the study" if is_fixed else "The study"
        is_own_limit = not is_fixed or nearest_hz < next_fixed_hz - SAME_RATE_HZ
        nearer = (
            "Add rates near the reference to procedure.levels"
            if study.procedure.levels
            else "Raise procedure.max_hz to the reference"
        )
        remedy = nearer if is_own_limit else "Use a variable-refresh display"
        yield (
            f"{subject} has no rate between {nearest_hz:.4g} Hz and the reference, {reference_hz:.5g} Hz. So it cannot "
            f"measure thresholds in that gap, or tell them apart. Its smallest step in frame time is {step_ms:.2g} ms, "
            f"and people notice about 2 to 6 ms. {'Most' if step_ms > USUAL_JND_MS else 'Some'} results will be "
            f"bounds, or will rest on the assumed shape of the curve. {remedy}."
        )
    if not is_fixed and (share := _share_at_other_pace(study, reference_hz, _typical_rates_hz(study))):
        yield (
            f"About {share:.0%} of the trials will flip at another pace than the reference. If the panel's brightness "
            "changes with that pace, it can give the answer away, so check that with a light sensor. A fixed display "
            f"has no such risk, but it has no rate between {next_fixed_hz:.4g} and {reference_hz:.5g} Hz."
        )


def _share_at_other_pace(study: Study, reference_hz: float, rates_hz: Iterable[float]) -> float:
    pace_hz = reference_hz * flips_for_showing(study, reference_hz)
    differs = [abs(rate_hz * flips_for_showing(study, rate_hz) / pace_hz - 1) > _SAME_PACE for rate_hz in rates_hz]
    return sum(differs) / len(differs)


def _typical_rates_hz(study: Study) -> Iterator[float]:
    """Those of the test trials that simulated people get."""
    for observer in draw_observers(Population(study=study), _OBSERVERS):
        schedule = Schedule(study, study.blocks, observer.participant)
        presenter = SimulatedPresenter(observer, study, observer.participant)
        while len(schedule.answered) < _MAX_TRIALS and (trial := schedule.next_trial()):
            schedule.record(schedule.with_answer(trial, presenter.show_trial(trial)))
            if trial.kind == "test":
                yield trial.level
