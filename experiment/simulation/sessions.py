"""Put simulated observers through the session loop."""

import contextlib
import itertools
from collections.abc import Sequence
from pathlib import Path

from critfps import InputError
from critfps.common.files import unguarded
from critfps.common.outputs import Outputs, writing
from critfps.common.progress import Advance, no_advance
from experiment.checks.measurable import require_measurable
from experiment.checks.visibility import require_visible
from experiment.procedures.counterbalancing import orders_by_use, session_blocks
from experiment.procedures.schedule import Schedule
from experiment.session.loop import Session
from experiment.session.saving import Sitting
from experiment.simulation.observers import Observer, SimulatedPresenter
from experiment.simulation.population import Population
from experiment.storage import journal
from experiment.storage.dataset import SessionFiles, describe_dataset
from experiment.storage.enrolment import new_record, try_lock, used_orders
from experiment.storage.identifiers import checked_id, file_label
from experiment.storage.inventory import Inventory, take_inventory
from experiment.storage.pooling import source_of
from experiment.storage.record import Record, header_entry, software_versions
from experiment.storage.trial_csv import trials_as_csv
from experiment.study.settings import Study
from experiment.trials import seeded
from experiment.variables import variable_of


def draw_observers(population: Population, count: int, sessions: int = 1) -> list[Observer]:
    """One for each person and session."""
    names, seed = [f"SIM{number:03d}" for number in range(1, count + 1)], str(population.study.seed)
    return [population.draw(name, seeded(seed, name), each + 1) for name in names for each in range(sessions)]


def simulate_dataset(
    study: Study,
    observers: Sequence[Observer],
    folder: Path,
    advance: Advance = no_advance,
    *,
    replaces_earlier: bool = False,
) -> None:
    """Write the dataset that `run` would, marked simulated. All of the sessions appear, or none.

    Observers with one ID are the sessions of one person.
    """
    require_measurable(study)
    require_visible(study)
    study, participants = study.resolved(pilot=False), [checked_id(each.participant) for each in observers]
    newcomers = [] if replaces_earlier else list(dict.fromkeys(participants))
    _checked_inventory(folder, newcomers)  # before a lock is left in others' data
    with contextlib.ExitStack() as locks:
        if not try_lock(folder, "order-simulated", locks):
            raise InputError(f"Another simulation is writing to {folder}. Choose another --out.")
        inventory = _checked_inventory(folder, newcomers)
        orders = orders_by_use(study, () if replaces_earlier else used_orders(inventory, "simulated"))
        numbers = {name: itertools.count(1) for name in participants}
        records = [new_record(study, name, next(numbers[name]), "simulated", next(orders)[0]) for name in participants]
        with writing() as outputs:
            describe_dataset(outputs, folder, [records[0].header])
            if replaces_earlier:
                for files in inventory.sessions:
                    outputs.remove(files.record)
                    outputs.remove(files.csv)
            for done, (observer, record) in enumerate(zip(observers, records, strict=True), start=1):
                _write_session(outputs, folder, observer, record)
                advance(done, len(observers))
            if take_inventory(folder).sessions != inventory.sessions:
                raise InputError(f"A session has begun in {folder} meanwhile. Choose another --out.")


def _checked_inventory(folder: Path, newcomers: Sequence[str]) -> Inventory:
    inventory = take_inventory(folder)
    with unguarded():
        sources = {source_of(inventory.account(files)) for files in inventory.sessions}
    if others := sorted(filter(None, sources - {"simulated"})):
        raise InputError(f"{folder} holds {others[0]} data, which simulated data must not join. Choose another --out.")
    taken = {files.label for files in inventory.sessions}
    for participant in newcomers:
        if file_label(participant) in taken:
            raise InputError(f"{folder} already holds participant {participant}. Choose a new folder.")
        taken.add(file_label(participant))
    return inventory


def _write_session(outputs: Outputs, folder: Path, observer: Observer, record: Record) -> None:
    header, study = record.header, record.header.study
    entries = [header_entry(header)]
    sitting = Sitting(record, study, entries.append)
    circumstances = {"versions": software_versions(["numpy", "scipy"]), **_truth(observer, study)}
    sitting.run(SimulatedPresenter(observer, study, header.seed), circumstances)
    files = SessionFiles.of(folder, header.participant, header.session)
    outputs.write_bytes(files.record, b"".join(map(journal.encode, entries, itertools.count(1))))
    outputs.write_text(files.csv, trials_as_csv(header, sitting.trials))


def _truth(observer: Observer, study: Study) -> dict[str, object]:
    if study.response.is_rating:  # what a rate costs also depends on the rater's use of the scale
        return {}
    thresholds = {
        f"{used.label}/{name}" if name else used.label: observer.under(name, used.label).threshold(*used.cell)
        for name in study.condition_names
        for used in study.used_sets
    }
    return {f"simulated_thresholds_{variable_of(study).unit.lower()}": thresholds}


def simulate_session(study: Study, observer: Observer, block_order: int = 0) -> Schedule:
    """Run a session in memory, and return its finished schedule."""
    seed = f"{study.seed}/{observer.participant}"
    schedule = Schedule(study, session_blocks(study, block_order, seed), seed, order=block_order)
    Session(schedule, SimulatedPresenter(observer, study, seed), lambda _answered: None).run()
    return schedule
