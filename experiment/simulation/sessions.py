"""Put simulated observers through the session loop."""

from collections.abc import Sequence
from pathlib import Path

from critfps import InputError
from critfps.common.progress import Advance, no_advance
from experiment.checks.measurable import require_measurable
from experiment.checks.visibility import require_visible
from experiment.procedures.counterbalancing import session_blocks
from experiment.procedures.schedule import Schedule
from experiment.session.loop import Session
from experiment.session.saving import run_session
from experiment.simulation.observers import Observer, SimulatedPresenter
from experiment.simulation.population import Population
from experiment.storage.dataset import sessions_in
from experiment.storage.enrolment import enrol
from experiment.storage.identifiers import checked_id, file_label
from experiment.storage.record import read_record, software_versions
from experiment.study.settings import Study
from experiment.trials import seeded
from experiment.variables import variable_of


def draw_observers(population: Population, count: int) -> list[Observer]:
    names = [f"SIM{number:03d}" for number in range(1, count + 1)]
    return [population.draw(name, seeded(str(population.study.seed), name)) for name in names]


def simulate_dataset(
    study: Study,
    observers: Sequence[Observer],
    folder: Path,
    advance: Advance = no_advance,
) -> None:
    """Write the dataset that `run` would, marked simulated."""
    require_measurable(study)
    require_visible(study)
    taken = {files.label for files in sessions_in(folder)}
    for observer in observers:
        if file_label(checked_id(observer.participant)) in taken:
            raise InputError(f"{folder} already holds participant {observer.participant}. Choose a new folder.")
    versions = software_versions(["numpy", "scipy"])
    truth_key = f"simulated_thresholds_{variable_of(study).unit.lower()}"
    for done, observer in enumerate(observers, start=1):
        truth = {
            f"{used.label}/{name}" if name else used.label: observer.under(name).threshold(*used.cell)
            for name in study.condition_names
            for used in study.used_sets
        }
        with enrol(folder, study, observer.participant, "simulated") as enrolment:
            presenter = SimulatedPresenter(observer, study, enrolment.record.header.seed)
            run_session(enrolment, study, presenter, {"versions": versions, truth_key: truth})
        advance(done, len(observers))


def remove_simulated_sessions(folder: Path) -> None:
    """Clear an earlier simulation, or refuse if the folder holds anything that cannot be made again."""
    sessions = sessions_in(folder)
    for files in sessions:
        record = read_record(files.record)
        if record and record.header.source != "simulated":
            raise InputError(f"{folder} holds {record.header.source} data. Choose another --out folder.")
    for files in sessions:
        files.csv.unlink(missing_ok=True)
        files.record.unlink()


def simulate_session(study: Study, observer: Observer, block_order: int = 0) -> Schedule:
    """Run a session in memory, and return its finished schedule."""
    seed = f"{study.seed}/{observer.participant}"
    schedule = Schedule(study, session_blocks(study, block_order, seed), seed, order=block_order)
    Session(schedule, SimulatedPresenter(observer, study, seed), lambda _answered: None).run()
    return schedule
