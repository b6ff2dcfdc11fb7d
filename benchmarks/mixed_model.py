"""The mixed model's bias, intervals, tests and coverage, on awkward simulated people with and without bounds.

Run from the project's root: python -m benchmarks.mixed_model [TABLES]
"""

import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from analysis.stats.arrays import Observations
from analysis.stats.battery import run_tests
from analysis.stats.scales import Scale
from analysis.stats.surfaces import PLANE, fit_surface
from critfps_cli.console import print_table
from experiment.simulation.sessions import simulate_dataset
from tests.analysis.awkward_people import NINE_SETS, as_analysed, measured, true_thresholds
from tests.analysis.tables import analysed, published_hz, results_of, with_signs
from tests.experiment.helpers import study_of
from tests.experiment.strangers import awkward_stranger

PARTICIPANTS = 10
CEILINGS_HZ = {"no bounds": np.inf, "bounds": 50}
TRUTH = np.array([40.44, 0.323, -153.2])  # the published plane, in the order of PLANE


def scores(plane):
    """The three coefficients, and whether each one's interval covers the truth."""
    covers = [
        (ends := plane.interval(term)) is not None and ends[0] < true < ends[1]
        for term, true in zip(PLANE, TRUTH, strict=True)
    ]
    return [*map(plane.coefficient, PLANE), *covers]


def from_table(ceiling_hz: float, seed: int, *, keeps_bounds: bool = True) -> list[float]:
    rows = as_analysed(measured(seed), ceiling_hz)
    return scores(fit_surface(Observations.of(rows if keeps_bounds else rows.dropna(subset="threshold"))))


def from_staircases(ceiling_hz: float, number: int) -> list[float]:
    study = study_of(procedure={"max_hz": min(ceiling_hz, 90)})
    people = [awkward_stranger(number * PARTICIPANTS + n, study, published_hz) for n in range(PARTICIPANTS)]
    with tempfile.TemporaryDirectory() as folder:
        simulate_dataset(study, people, Path(folder))
        return scores(results_of(Path(folder)).plane)


def null_effects(ceiling_hz: float, seed: int) -> dict[str, bool]:
    """Only speed has an effect. Age is tested in a second analysis, because it changes the test of the group."""
    table = measured(seed, surface=lambda speed, _: published_hz(speed, 15), shifts_hz=(0, 0), lost_share=0)
    rows, ages = as_analysed(table, ceiling_hz, groups=2), table.groupby("participant")[["age"]].first()
    tests, verdicts = run_tests(rows, [], pd.DataFrame(), Scale("Hz"), knows_sets=True)
    tests += [each for each in run_tests(rows, [], ages, Scale("Hz"), knows_sets=False)[0] if "age" in each.effect]
    tests += [verdict.evidence for verdict in verdicts[1:] if verdict.evidence]
    return {each.effect: each.result.corrected_p < 0.05 for each in tests if each.result and each.effect != "speed"}


def satisfied_shares(ceiling_hz: float, seed: int) -> list[float]:
    """Of 4000 new people at each set, by the model of a hundred others."""
    with tempfile.TemporaryDirectory() as folder:
        model = analysed(Path(folder), with_signs(measured(seed, 100), ceiling_hz).assign(source="human")).model
    others = true_thresholds(-1, 4000).groupby(["speed_deg_s", "exposure_ms"]).threshold_hz
    rates_hz = [model.critical_rate_hz(speed_deg_s=v, exposure_ms=t, coverage=0.9) for v, t in NINE_SETS]
    return [(others.get_group(cell) < hz).mean() for cell, hz in zip(NINE_SETS, rates_hz, strict=True)]


def main() -> None:
    tables, rows = int(sys.argv[1]) if sys.argv[1:] else 1000, []
    jobs = {f"tables, {name}": (partial(from_table, hz), tables) for name, hz in CEILINGS_HZ.items()}
    jobs["tables, bounds left out"] = partial(from_table, CEILINGS_HZ["bounds"], keeps_bounds=False), tables
    jobs |= {f"staircases, {name}": (partial(from_staircases, hz), tables // 5) for name, hz in CEILINGS_HZ.items()}
    with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as workers:
        for name, (job, count) in jobs.items():
            _, speed, exposure, *covers = np.mean(list(workers.map(job, range(count))), axis=0)
            errors = (f"{value / true - 1:+.1%}" for value, true in zip((speed, exposure), TRUTH[1:], strict=True))
            rows.append([name, str(count), *errors, " / ".join(f"{each:.1%}" for each in covers)])
        rejected = {
            name: pd.DataFrame(workers.map(partial(null_effects, hz), range(tables)))
            for name, hz in CEILINGS_HZ.items()
        }
        satisfied = {
            name: np.array(list(workers.map(partial(satisfied_shares, hz), range(tables // 25))))
            for name, hz in CEILINGS_HZ.items()
        }
    share = np.mean([(measured(seed).threshold_hz > CEILINGS_HZ["bounds"]).mean() for seed in range(200)])
    print(f"Simulated: {PARTICIPANTS} awkward participants. With bounds, {share:.0%} of the thresholds are bounds.")
    print_table(["data", "studies", "speed slope", "exposure slope", "intervals cover"], rows)
    print_table(
        ["null effect", *(f"rejected (and tested), {name}" for name in rejected)],
        [
            [effect, *(f"{own[effect].mean():.1%} ({own[effect].notna().mean():.0%})" for own in rejected.values())]
            for effect in rejected["bounds"]
        ],
    )
    for name, shares in satisfied.items():
        means, spread = shares.mean(axis=0), shares.std(axis=0).mean()
        print(f"coverage=0.9, {name}: {means.min():.1%} to {means.max():.1%} by set, with an SD of {spread:.1%}")


if __name__ == "__main__":
    main()
