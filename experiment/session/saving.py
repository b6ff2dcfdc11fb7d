"""Run what is left of a session, and keep its files up to date."""

import contextlib
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache, partial

from critfps import InputError
from critfps.common.outputs import writing
from experiment.checks.visibility import shown_contrast
from experiment.procedures.schedule import Schedule
from experiment.session.loop import Presenter, Session
from experiment.storage.dataset import SessionFiles, describe_dataset, write_csv
from experiment.storage.enrolment import Enrolment
from experiment.storage.inventory import take_inventory
from experiment.storage.journal import Entry, Journal
from experiment.storage.record import Record, header_entry, study_entry, trial_entry
from experiment.study.settings import Study
from experiment.trials import AnsweredTrial


class Sitting:
    """A session from where its record ends. Each entry for that record goes to `append`.

    `study` means what the session's own does, but its wording or keys may have changed.
    """

    def __init__(self, record: Record, study: Study, append: Callable[[Entry], None]) -> None:
        self._header, self._append = record.header, append
        self._study = study.under_rules_of(record.header.study).resolved(pilot=record.header.source == "pilot")
        self._contrast_of = cache(partial(shown_contrast, self._study))
        self.trials = list(record.trials)
        """All that are saved."""

    def run(
        self, presenter: Presenter, circumstances: Mapping[str, object], after_saving: Callable[[], None] = lambda: None
    ) -> Session | None:
        """`circumstances` go into the record. Returns the session if it was finished."""

        def save(answered: AnsweredTrial) -> None:
            test = answered.trial.test
            contrast = None if test.clip else self._contrast_of(test.condition, test.speed_deg_s, test.exposure_ms)
            self._append(trial_entry(answered := replace(answered, shown_contrast=contrast), study))
            self.trials.append(answered)
            after_saving()

        study, header = self._study, self._header
        schedule = Schedule(study, header.blocks, header.seed, self.trials, order=header.block_order)
        revised = {"study": study_entry(study)} if study_entry(study) != study_entry(header.study) else {}
        self._append({"type": "sitting", **circumstances, **revised})
        if not (session := Session(schedule, presenter, save)).run():
            return None
        self._append({"type": "finished"})
        return session


def run_session(enrolment: Enrolment, study: Study, presenter: Presenter, circumstances: Mapping[str, object]) -> None:
    """With every answer on disk before the next trial."""
    files, header = enrolment.files, enrolment.record.header
    with writing() as outputs:
        describe_dataset(outputs, files.folder, [header])
    journal = Journal(files.record)
    sitting = Sitting(enrolment.record, study, journal.append)

    def update_csv() -> None:
        # Excel may hold the file all day, so nobody waits for it here. The last attempt says so.
        with contextlib.suppress(OSError), writing(patience_s=0) as outputs:
            write_csv(outputs, files, header, sitting.trials)

    try:
        if journal.is_empty:
            journal.append(header_entry(header))
        finished = sitting.run(presenter, circumstances, update_csv)
    except OSError as error:
        raise InputError(
            f"Cannot write to {files.record}: {error.strerror}. {len(sitting.trials)} answers are safe. Close any "
            "program that holds the file, free some space or reconnect the disk. Then run the same command to resume."
        ) from None
    finally:
        _derive_csv(files)
    if finished:
        finished.say_goodbye()


def _derive_csv(files: SessionFiles) -> None:
    """Read the record back, since Ctrl-C can come between saving an answer and counting it."""
    try:
        record = take_inventory(files.folder).account(files).record  # the disk may be gone
        if record and record.trials:
            with writing() as outputs:
                write_csv(outputs, files, record.header, record.trials)
    except InputError as fault:
        warnings.warn(str(fault), stacklevel=2)
    except OSError as error:
        warnings.warn(
            f"{files.csv} could not be updated ({error.strerror}). Every answer is safe in the record. "
            f'Close the program that holds the file, then run: critfps status "{files.folder}" --rebuild',
            stacklevel=2,
        )
