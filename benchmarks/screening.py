"""How often the thresholds' intervals cover the truth, and how often an awkward but honest participant is flagged.

Run from the project's root: python -m benchmarks.screening
"""

import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from analysis.reading.inputs import read_inputs
from analysis.reading.options import ReadOptions
from analysis.thresholds.estimators import ThresholdOptions
from analysis.thresholds.screening import find_flags
from analysis.thresholds.tables import session_thresholds
from critfps_cli.console import print_table
from experiment.simulation.sessions import simulate_dataset
from tests.experiment.helpers import study_of
from tests.experiment.strangers import awkward_stranger

STUDIES = 15
PARTICIPANTS = 10
METHODS = ("staircase", "bayesian", "constant")
SPREADS_HZ = (3, 6, 10, 15)


def coverage_and_flag_rate(method: str, spread_hz: float) -> tuple[float, float]:
    study, covered, flagged = study_of(procedure={"method": method}), [], 0
    ends = ["low", "high"] if method == "bayesian" else ["psychometric_low", "psychometric_high"]
    for number in range(STUDIES):
        strangers = (awkward_stranger(1000 * spread_hz + number * PARTICIPANTS + n, study) for n in range(PARTICIPANTS))
        people = {each.participant: replace(each, spread=lambda *_: spread_hz) for each in strangers}
        with tempfile.TemporaryDirectory() as folder:
            simulate_dataset(study, list(people.values()), Path(folder))
            inputs = read_inputs([Path(folder)], ReadOptions())
        found = session_thresholds(inputs, ThresholdOptions())
        flagged += len({flag.participant for flag in find_flags(inputs, found)})
        rows = found.dropna(subset=ends)[["participant", "speed_deg_s", "exposure_ms", *ends]].to_numpy()
        covered += [low < people[who].threshold(speed, exposure) < high for who, speed, exposure, low, high in rows]
    return float(np.mean(covered)), flagged / (STUDIES * PARTICIPANTS)


def main() -> None:
    cases = list(product(METHODS, SPREADS_HZ))
    with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as workers:
        found = list(workers.map(coverage_and_flag_rate, *zip(*cases, strict=True)))
    print_table(
        ["simulated method", "spread (Hz)", "95% intervals cover", "participants flagged"],
        [
            [method, str(spread), f"{cover:.1%}", f"{flags:.1%}"]
            for (method, spread), (cover, flags) in zip(cases, found, strict=True)
        ],
    )


if __name__ == "__main__":
    main()
