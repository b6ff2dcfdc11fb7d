"""How well each method measures a forced choice, on simulated studies of ten observers.

Awkward observers have their own curves, biases and missed trials. Biased ones choose the second of two equal showings
three times in four. Run from the project's root: python -m benchmarks.choices [STUDIES]
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from random import Random

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from analysis.planning.observer_pool import counted_trials_of
from analysis.thresholds.estimators import SessionTrials, ThresholdOptions, estimate_sessions
from critfps_cli.console import print_table
from experiment.simulation.observers import Habits, Observer
from experiment.simulation.sessions import simulate_session
from experiment.study.settings import Study
from tests.experiment.helpers import study_of
from tests.experiment.strangers import awkward, noticer

PARTICIPANTS = 10
METHODS = ("bayesian", "staircase", "constant")
FOUR_SETS, NINE_SETS = "ACGI", "ABCDEFGHI"
CASES = [
    *(
        (method, people, hz, "variable", FOUR_SETS)
        for method in METHODS
        for people in ("plain", "biased", "awkward")
        for hz in (144, 240)
    ),
    *(
        ("bayesian", f"steep {spread}", hz, "variable", sets)
        for spread in (8, 15)
        for hz in (144, 240)
        for sets in (FOUR_SETS, NINE_SETS)
    ),
    *(("staircase", "steep 8", hz, "variable", FOUR_SETS) for hz in (144, 240)),
    *(("bayesian", people, hz, "fixed", FOUR_SETS) for people in ("plain", "biased") for hz in (144, 360)),
]


def observer(people: str, number: int, study: Study) -> Observer:
    """Gentle ones have JNDs of 2 to 6 ms. Steep ones have thresholds of about 60 to 105 Hz."""
    draw = Random(number)
    if people.startswith("steep"):
        level_hz = draw.gauss(70, 5)
        return Observer(
            str(number), lambda v, t, *_: level_hz + 0.55 * v - 0.13 * t, lambda *_: float(people.split()[1])
        )
    plain = noticer(number, study, [draw.uniform(2, 6) for _ in study.used_sets])
    return {
        "plain": plain,
        "biased": replace(plain, habits=Habits(order_bias=0.75)),
        "awkward": awkward(plain, sd_hz=0),
    }[people]


def simulated(case: tuple[str, str, int, str, str], number: int) -> pd.DataFrame:
    method, people, max_hz, refresh, sets = case
    procedure = {"task": "compare", "method": method, "trials_per_set": 40}
    study = study_of(
        seed=max_hz, blocks=[list(sets)], display={"max_hz": max_hz, "refresh": refresh}, procedure=procedure
    )
    observers = [observer(people, number * PARTICIPANTS + n, study) for n in range(PARTICIPANTS)]
    sessions = [SessionTrials(counted_trials_of(simulate_session(study, each)), study) for each in observers]
    return pd.DataFrame(
        vars(fit) | {"true_hz": each.threshold(*fit.cell)}
        for each, fits in zip(observers, estimate_sessions(sessions, ThresholdOptions()), strict=True)
        for fit in fits
    )


def accuracy_row(fits: pd.DataFrame) -> list[str]:
    found = fits[fits.threshold.notna()]
    ratios = (1 / found.threshold - 1 / found.reference_hz) / (1 / found.true_hz - 1 / found.reference_hz)
    return [
        f"{np.exp(np.log(ratios).mean()) - 1:+.1%}",
        f"{ratios.mean() - 1:+.1%}",
        f"{np.log(ratios).std():.2f}",
        f"{(found.threshold - found.true_hz).mean():+.1f}",
        f"{np.sqrt(((found.threshold - found.true_hz) ** 2).mean()):.1f}",
        f"{found.true_hz.between(found.low, found.high).mean():.1%}",
        f"{1 - len(found) / len(fits):.1%}",
        f"{((fits.at_least > fits.true_hz) | (fits.at_most < fits.true_hz)).mean():.1%}",
        f"{fits.fit_flags.map(bool).mean():.1%}",
    ]


def main() -> None:
    studies = range(int(sys.argv[1]) if sys.argv[1:] else 10)
    with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as workers:
        rows = [
            [*map(str, case), *accuracy_row(pd.concat(workers.map(partial(simulated, case), studies)))]
            for case in CASES
        ]
    names = [
        "geometric bias",
        "mean bias",
        "SD of log",
        "bias (Hz)",
        "RMS (Hz)",
        "covered",
        "bounds",
        "false bounds",
        "misfits",
    ]
    print_table(["method", "observers", "Hz", "refresh", "sets", *names], rows)


if __name__ == "__main__":
    main()
