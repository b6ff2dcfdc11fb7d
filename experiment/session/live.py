"""A session with a person: open the window, check the display, run the session."""

import shutil
import warnings
from datetime import UTC, datetime

from critfps import InputError
from experiment.display.check_rates import nearest_to_floor_hz, sample_rates_hz
from experiment.display.diagnosis import diagnose
from experiment.display.presenter import WindowPresenter
from experiment.display.probing import probe_display
from experiment.display.window import open_window
from experiment.session.saving import run_session
from experiment.storage.enrolment import Enrolment
from experiment.storage.record import software_versions
from experiment.study.scenes import surround_of
from experiment.study.settings import Study
from stimuli.scene import Frame

_SHORT_CHECK_RATES = 3
_SHORT_CHECK_S = 0.6
_NEEDED_BYTES = 20_000_000


def run_live(enrolment: Enrolment, study: Study) -> None:
    """`study` must be under the rules of the enrolled session."""
    folder = enrolment.files.folder
    if (free_bytes := shutil.disk_usage(folder).free) < _NEEDED_BYTES:
        raise InputError(
            f"The disk of {folder} has {free_bytes / 1e6:.0f} MB free, and a session may need "
            f"{_NEEDED_BYTES / 1e6:.0f} MB. Free some space, or choose another --out folder."
        )
    first = enrolment.record.replay().next_trial()  # settings that it cannot use must fail before the window opens
    surround = surround_of(study, first.condition if first else study.condition_names[0])
    with open_window(study) as window:
        level = 0
        if surround.keeps_mean_light:  # the display check has the session's light too
            window.set_blank(Frame(surround.pixels), surround)
            window.draw(None)
            window.flip()
            level = surround.grey_level
        rates_hz = sorted({*sample_rates_hz(study, _SHORT_CHECK_RATES), nearest_to_floor_hz(study)})
        measured = probe_display(window, study, rates_hz, seconds_per_rate=_SHORT_CHECK_S, around_level=level)
        check = diagnose(measured, study)
        if not check.fit:
            if enrolment.record.header.source != "pilot":
                raise InputError(
                    f"This display is unfit for real data:\n{check.fault_lines()}\n"
                    "To try the study on it anyway, add --pilot, which marks the data as pilot."
                )
            findings = " ".join(fault.finding for fault in check.faults)
            warnings.warn(f"This display is unfit for real data. {findings}", stacklevel=2)
        for caution in check.cautions:
            warnings.warn(caution, stacklevel=2)
        circumstances = {
            "started_utc": datetime.now(UTC).isoformat(timespec="seconds"),
            "versions": software_versions(["numpy", "scipy", "psychopy", "pyglet"]),
            "display_check": check.as_json(),
        }
        presenter = WindowPresenter(window, study, check.measurements.traits)
        run_session(enrolment, study, presenter, circumstances)
