"""The bias and coverage of the censored (Tobit) fit, on simulated tables and on simulated staircases.

Run from the project's root: python -m benchmarks.censoring
"""

import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from analysis.stats.arrays import Observations
from analysis.stats.factorial import factorial_tests
from analysis.stats.surfaces import INTERACTION, PLANE, fit_surface
from critfps_cli.console import print_table
from experiment.simulation.sessions import simulate_dataset
from tests.analysis.tables import censored, published_hz, results_of
from tests.experiment.helpers import study_of
from tests.experiment.strangers import stranger

TABLES = 1000
STUDIES = 150
PARTICIPANTS = 10
CEILING_HZ = 50
TRUTH = np.array([40.44, 0.323, -153.2])  # the published plane, in the order of PLANE


def scores(plane):
    """The three coefficients, the SD between viewers, and whether each coefficient's interval covers the truth."""
    covers = [
        (ends := plane.interval(term)) is not None and ends[0] < true < ends[1]
        for term, true in zip(PLANE, TRUTH, strict=True)
    ]
    return [*plane.regression.coefficients, plane.regression.between_sd, *covers]


def from_table(keeps_bounds: bool, seed: int) -> list[float]:
    rows = censored(seed, CEILING_HZ)
    return scores(fit_surface(Observations.of(rows if keeps_bounds else rows.dropna(subset="threshold")), quick=True))


def from_staircases(number: int) -> list[float]:
    study = study_of(procedure={"max_hz": CEILING_HZ})
    people = [stranger(number * PARTICIPANTS + n, study, published_hz) for n in range(PARTICIPANTS)]
    with tempfile.TemporaryDirectory() as folder:
        simulate_dataset(study, people, Path(folder))
        return scores(results_of(Path(folder)).plane)


def null_effects(seed: int) -> list[bool]:
    """There is no effect of exposure, no interaction, and no effect of the condition or the group."""
    rows = censored(seed, CEILING_HZ, lambda speed, _: published_hz(speed, 15), conditions=2, groups=2)
    data = Observations.of(rows[rows.condition == "0"])
    tests = [fit_surface(data).regression.test(2), fit_surface(data, INTERACTION).regression.test(3)]
    by_effect = {each.effect: each.result for each in factorial_tests(rows, "threshold")}
    return [bool(test and test.p < 0.05) for test in (*tests, by_effect["condition"], by_effect["group"])]


def main() -> None:
    rows = []
    with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as workers:
        for name, job, count in (
            ("tables, bounds left out", partial(from_table, False), TABLES),
            ("tables, censored fit", partial(from_table, True), TABLES),
            ("staircases, censored fit", from_staircases, STUDIES),
        ):
            _, speed, exposure, sd_hz, *covers = np.mean(list(workers.map(job, range(count))), axis=0)
            errors = (f"{value / true - 1:+.1%}" for value, true in zip((speed, exposure), TRUTH[1:], strict=True))
            rows.append([name, *errors, f"{sd_hz:.2f}", " / ".join(f"{each:.1%}" for each in covers)])
        rejected = np.mean(list(workers.map(null_effects, range(TABLES))), axis=0)
    share = np.mean([censored(seed, CEILING_HZ).at_least.notna().mean() for seed in range(200)])
    print(f"Simulated: {PARTICIPANTS} participants, and {share:.0%} of the thresholds above {CEILING_HZ} Hz.")
    print_table(["data", "speed slope", "exposure slope", "viewers' SD (4 Hz)", "intervals cover"], rows)
    print(
        "Null effects rejected: exposure {:.1%}, interaction {:.1%}, condition {:.1%}, group {:.1%}".format(*rejected)
    )


if __name__ == "__main__":
    main()
