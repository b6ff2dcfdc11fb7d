from pathlib import Path
from typing import Annotated

import typer

from critfps_cli.console import ask, note, show, warn
from critfps_cli.options import StudyPath, beside, option, within
from critfps_cli.studies import load_with_clips

_INTERRUPTED = 130


def run(
    study_path: StudyPath,
    participant: Annotated[str, option("ID", "A code, not a name.")],
    out: Annotated[
        Path | None, option("DIR", "The dataset. Default: STUDY_data, or STUDY_pilot, beside the study file.")
    ] = None,
    pilot: Annotated[
        bool, typer.Option("--pilot", help="Accept an unfit display, and mark the data as pilot.")
    ] = False,
    session: Annotated[int | None, option("N", "Default: the participant's latest.", within(1, 9999))] = None,
) -> None:
    """Run a participant's session, or resume it."""
    from critfps_cli.status import print_statuses, warn_of_unused
    from experiment.checks.cautions import measurement_cautions, pattern_cautions
    from experiment.checks.measurable import require_measurable
    from experiment.checks.visibility import require_visible
    from experiment.display.window import require_window_support
    from experiment.session.live import run_live
    from experiment.simulation.comparison_cautions import comparison_cautions
    from experiment.storage.enrolment import enrol
    from experiment.storage.status import session_status
    from experiment.study.file import require_possible_readings
    from experiment.variables import variable_of

    study = load_with_clips(study_path, with_frames=True, may_have_begun=True)
    require_measurable(study)
    screen = study.display.geometry
    note(
        f"From {screen.distance_cm:g} cm the screen is {screen.width_deg:.1f} degrees wide. Speeds are means over that "
        f"width. At the centre they are {screen.centre_speed_factor - 1:.0%} higher."
    )
    note(variable_of(study).describe_levels(study))
    has_coarse_rates = study.procedure.moves_rate and study.display.refresh == "fixed" and not study.procedure.levels
    if has_coarse_rates and not (study.varies_speed or study.response.needs_reference or study.shows_clips):
        warn('These rates are too far apart to locate a threshold well. method = "bayesian" is more exact here.')
    for caution in comparison_cautions(study):
        warn(caution)
    folder = out or beside(study_path, "pilot" if pilot else "data")
    interrupted = False
    with enrol(folder, study, participant, "pilot" if pilot else "human", session) as enrolment:
        study = study.under_rules_of(enrolment.record.header.study)
        if not enrolment.record.trials:
            require_possible_readings(study, study_path)
        require_visible(study)
        for caution in (*measurement_cautions(study), *pattern_cautions(study)):
            warn(caution)
        warn_of_unused(enrolment.inventory)
        for caution in (obstacles := enrolment.cautions()):
            warn(caution)
        require_window_support()
        if obstacles and not enrolment.record.trials:  # the window would cover them at once
            ask("Press Enter to begin this session all the same, or Ctrl-C to stop: ")
        if enrolment.record.trials:
            note(f"Resuming at trial {len(enrolment.record.trials) + 1}.")
        try:
            run_live(enrolment, study)
        except KeyboardInterrupt:
            interrupted = True
        record = enrolment.files.read()
    if record:
        print_statuses([session_status(record)])
        show(f"The data are in {folder}")
    if not (record and record.finished):
        note("Stopped early. Every answer given is saved. Run the same command to resume.")
    if interrupted:
        raise typer.Exit(_INTERRUPTED)
