"""Run what is left of an enrolled session, and keep its files up to date."""

import contextlib
import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import cache, partial

from critfps import InputError
from experiment.checks.visibility import shown_contrast
from experiment.procedures.schedule import Schedule
from experiment.session.loop import Presenter, Session
from experiment.storage.dataset import SessionFiles, describe_dataset, write_csv
from experiment.storage.enrolment import Enrolment
from experiment.storage.journal import Journal
from experiment.storage.record import header_entry, study_entry, trial_entry
from experiment.study.settings import Study
from experiment.trials import AnsweredTrial


def run_session(enrolment: Enrolment, study: Study, presenter: Presenter, circumstances: Mapping[str, object]) -> None:
    """`circumstances` go into the record.

    `study` means what the session's own does, but its wording or keys may have changed.
    """
    files, record, header = enrolment.files, enrolment.record, enrolment.record.header
    irreplaceable = header.source != "simulated"
    study = study.under_rules_of(header.study).resolved(pilot=header.source == "pilot")
    schedule = Schedule(study, header.blocks, header.seed, record.trials, order=header.block_order)
    describe_dataset(files.folder, header)
    journal = Journal(files.record, sync=irreplaceable)

    contrast_of, saved = cache(partial(shown_contrast, study)), list(record.trials)

    def save(answered: AnsweredTrial) -> None:
        test = answered.trial.test
        answered = replace(answered, shown_contrast=contrast_of(test.condition, test.speed_deg_s, test.exposure_ms))
        journal.append(trial_entry(answered, study))
        saved.append(answered)
        if irreplaceable:
            with contextlib.suppress(OSError):  # Excel may hold the file; the last attempt below says so
                write_csv(files, header, saved)

    session = Session(schedule, presenter, save)
    try:
        if journal.is_empty:
            journal.append(header_entry(header))
        revised = {"study": study_entry(study)} if study_entry(study) != study_entry(header.study) else {}
        journal.append({"type": "sitting", **circumstances, **revised})
        finished = session.run()
        if finished:
            journal.append({"type": "finished"})
    except OSError as error:
        raise InputError(
            f"Cannot write to {files.record}: {error.strerror}. {len(schedule.answered)} answers are safe in it. "
            "Free some space or reconnect the disk, then run the same command to resume."
        ) from None
    finally:
        _derive_csv(files)
    if finished:
        session.say_goodbye()


def _derive_csv(files: SessionFiles) -> None:
    """Read the record back, since Ctrl-C can come between saving an answer and counting it."""
    record = files.read()  # the disk may be gone
    if record is None or not record.trials:
        return
    try:
        write_csv(files, record.header, record.trials)
    except OSError as error:
        warnings.warn(
            f"{files.csv} could not be updated ({error.strerror}). Every answer is safe in the record. "
            f'Close the program that holds the file, then run: critfps status "{files.folder}" --rebuild',
            stacklevel=2,
        )
