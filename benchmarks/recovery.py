"""Are awkward simulated observers' thresholds recovered with shutter angles, with listed rates and with jitter?

Run from the project's root: python -m benchmarks.recovery [STUDIES]
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from analysis.planning.observer_pool import counted_trials_of
from analysis.planning.power import observations_of
from analysis.stats.surfaces import fit_surface
from analysis.thresholds.estimators import SessionTrials, ThresholdOptions, estimate_sessions
from critfps_cli.console import print_table
from experiment.simulation.population import Population
from experiment.simulation.sessions import simulate_session
from experiment.study.settings import Study
from experiment.trials import seeded
from stimuli.luminance import Floats
from tests.experiment.strangers import shutter_watcher, with_angles

PEOPLE = 10
PLANE = (40.44, -153.2, 0.323)
ANGLES = with_angles([90, 180, 360])
RATES = {"levels": [24, 30, 40, 48, 60, 80]}
JITTER = {"variable": "jitter_ms", "rate_hz": 60}
LONG_COMPARISON = {"task": "compare", "fine_reversals": 30, "max_trials_per_set": 200}
THREE_SPEEDS = {"blocks": [["G", "D", "A"]]}
CASES = {
    "angles, staircase": ANGLES,
    "angles, Bayesian": ANGLES | {"procedure": {"method": "bayesian"}},
    "angles, listed rates": ANGLES | {"procedure": RATES},
    "180° and 5 ms, staircase": with_angles([180]) | {"blocks": [["6/180", "24/180", "48/180", "G", "D", "A"]]},
    "listed rates, staircase": {"procedure": RATES},
    "listed rates, constant": {"procedure": RATES | {"method": "constant", "trials_per_set": 30}},
    "only 24, 30 and 60 Hz": {"procedure": {"levels": [24, 30, 60]}},
    "jitter, staircase": THREE_SPEEDS | {"procedure": JITTER},
    "jitter, constant": THREE_SPEEDS | {"procedure": JITTER | {"method": "constant", "trials_per_set": 40}},
    "jitter, compared": THREE_SPEEDS | {"procedure": JITTER | {"task": "compare"}},
    "the same, 30 reversals": THREE_SPEEDS | {"procedure": JITTER | LONG_COMPARISON},
    "the same at 48 Hz": THREE_SPEEDS | {"procedure": JITTER | LONG_COMPARISON | {"rate_hz": 48}},
}


def one_study(study: Study, number: int) -> Floats:
    """The truths, the estimates and the two ends of their intervals, each as people by sets."""
    numbers, population = range(PEOPLE * number, PEOPLE * (number + 1)), Population(study=study, is_awkward=True)
    is_rate = study.procedure.moves_rate
    people = [shutter_watcher(n, PLANE) if is_rate else population.draw(str(n), seeded("recovery", n)) for n in numbers]
    sessions = [SessionTrials(counted_trials_of(simulate_session(study, each)), study) for each in people]
    rows = []
    for person, estimates in zip(people, estimate_sessions(sessions, ThresholdOptions()), strict=True):
        for fit in map({each.set: each for each in estimates}.get, (used.label for used in study.used_sets)):
            interval = (fit.psychometric_low, fit.psychometric_high) if np.isnan(fit.low) else (fit.low, fit.high)
            rows.append((person.threshold(*fit.cell), fit.threshold, *interval))
    return np.transpose(rows).reshape(4, PEOPLE, -1)


def slope_errors(study: Study, found: Floats) -> list[str]:
    """Ours, and that of a plane over the exposure at each measured threshold."""
    sets, ours, naive = study.used_sets, [], []
    for values in found:
        plane = fit_surface(data := observations_of(sets, values))
        ours.append([plane.coefficient("speed") / PLANE[2], plane.coefficient("exposure") / PLANE[1]])
        data = data.at_rates(data.values)
        naive.append(data.fit(data.design(plane.terms)).coefficients[-1] / PLANE[1])
    means = [*np.mean(ours, axis=0), np.mean(naive)]
    return [f"{mean - 1:+.1%}" for mean in means[: 2 + any(used.shutter_deg for used in sets)]]


def main(studies: int) -> None:
    rows = []
    with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as workers:
        for name, settings in CASES.items():
            study = Study.model_validate(settings)
            truths, found, low, high = np.stack(list(workers.map(partial(one_study, study), range(studies))), axis=1)
            by_set, is_found = np.nanmean(found / truths - 1, axis=(0, 1)), ~np.isnan(found)
            slopes = slope_errors(study, found) if study.procedure.moves_rate else []
            rows.append(
                [
                    *(name, f"{by_set.mean():+.1%}", f"{by_set.min():+.1%} to {by_set.max():+.1%}"),
                    *(f"{((low <= truths) & (truths <= high))[is_found].mean():.1%}", f"{1 - is_found.mean():.1%}"),
                    *[*slopes, "", "", ""][:3],
                ]
            )
    print_table(["", "bias", "by set", "covered", "no value", "speed slope", "exposure slope", "if measured"], rows)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 100)
