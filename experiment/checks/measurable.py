"""Refuse a study that its display cannot show, or whose thresholds it cannot locate."""

from critfps import InputError
from experiment.study.rates import flips_per_frame
from experiment.study.settings import Study
from experiment.variables import shown_rates_hz, variable_of
from experiment.variables.showings import all_rates_hz, speed_range_deg_s


def require_measurable(study: Study) -> None:
    procedure, variable = study.procedure, variable_of(study)
    if procedure.method == "bayesian" and not procedure.moves_rate:
        raise InputError(
            f"The Bayesian method is for frame rates only. For the {variable.label}, use method = "
            '"staircase" or "constant".'
        )
    if procedure.moves_rate and procedure.reference_hz and not flips_per_frame(study.display, procedure.reference_hz):
        raise InputError(
            f"The display cannot show the reference, {procedure.reference_hz:g} Hz, evenly. Set procedure.reference_hz "
            f"to {study.display.max_hz:g}"
            f"{', or to a whole fraction of that' if study.display.refresh == 'fixed' else ' or less'}."
        )
    variable.require_measurable(study)
    if study.shows_clips:
        return
    test_rates_hz = shown_rates_hz(study)
    for condition, source in zip(study.condition_names, study.sources, strict=True):
        source.check()
        for used in study.used_sets:
            if all(source.stands_still(used.speed_deg_s, rate_hz) for rate_hz in test_rates_hz):
                raise InputError(
                    f"In set {used.label}{f' of condition {condition}' * bool(condition)}, each frame moves the "
                    "pattern by a whole number of its cycles, so it would seem to stand still in every trial. Change "
                    "the speed, the rate or the pattern."
                )
        fastest_deg_s = max(speed_range_deg_s(study, used)[1] for used in study.used_sets)
        source.check_showing(fastest_deg_s, min(all_rates_hz(study, condition, used)[0] for used in study.used_sets))
