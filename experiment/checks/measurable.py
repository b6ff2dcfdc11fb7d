"""Refuse a study that its display cannot show, or whose thresholds it cannot locate."""

from critfps import InputError
from experiment.study.rates import flips_per_frame
from experiment.study.settings import Study
from experiment.variables import shown_rates_hz, variable_of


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
    fastest_deg_s = max(procedure.max_speed_deg_s * study.varies_speed, *(each.speed_deg_s for each in study.used_sets))
    levels = variable.levels(study)
    lowest_hz = min(shown_rates_hz(study, (levels.lowest, levels.highest)))
    for source in study.sources:
        source.check_showing(fastest_deg_s, lowest_hz)
    variable.require_measurable(study)
