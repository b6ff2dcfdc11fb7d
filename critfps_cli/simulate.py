from pathlib import Path
from typing import Annotated

import typer

import critfps
from critfps_cli.console import progress, show, warn
from critfps_cli.options import OptionalStudyPath, Seed, option, within
from critfps_cli.studies import load_with_clips

DEFAULT_PARTICIPANTS = 10


def simulate(
    study_path: OptionalStudyPath = None,
    *,
    out: Annotated[Path, option("DIR", "The dataset to write.")],
    participants: Annotated[
        int | None, option("N", "How many observers to simulate. Default: 10.", within(1, 2000))
    ] = None,
    observers: Annotated[Path | None, option("FILE.csv", "Observers with given thresholds or JNDs.")] = None,
    seed: Seed = None,
    awkward: Annotated[
        bool, typer.Option("--awkward", help="Give each observer their own slopes, curve, bias and missed trials.")
    ] = False,
    sessions: Annotated[int, option("N", "How many sessions each observer does.", within(1, 10))] = 1,
) -> None:
    """Write the dataset of simulated observers."""
    from experiment.checks.cautions import pattern_cautions
    from experiment.simulation.comparison_cautions import comparison_cautions
    from experiment.simulation.population import Population
    from experiment.simulation.sessions import draw_observers, simulate_dataset
    from experiment.variables import variable_of

    if observers and participants:
        raise critfps.InputError("Give --participants or --observers, not both.")
    if observers and (awkward or sessions > 1):
        raise critfps.InputError("--awkward and --sessions do not apply to a file of observers. Leave them out.")
    study, people = load_with_clips(study_path), None
    if observers:
        from analysis.reading.observers import read_observers

        study, people = read_observers(observers, study if study_path else None)
    study = study if seed is None else study.model_copy(update={"seed": seed})
    population = Population(study=study, is_awkward=awkward)
    assumptions = [] if people else population.assumptions()
    people = people or draw_observers(population, participants or DEFAULT_PARTICIPANTS, sessions)
    with progress("Simulating") as advance:
        simulate_dataset(study, people, out, advance)
    for caution in (
        *pattern_cautions(study),
        *(comparison_cautions(study) if study.display.refresh == "fixed" else ()),
    ):
        warn(caution)
    if study.shows_clips:
        show(variable_of(study).describe_levels(study))
    show(*assumptions, f"Wrote {len(people) // sessions} simulated observers' sessions to {out}")
