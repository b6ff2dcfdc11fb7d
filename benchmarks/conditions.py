"""How well studies of awkward simulated people recover a luminance slope.

Run from the project's root: python -m benchmarks.conditions
"""

import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from analysis.reading.inputs import read_inputs
from analysis.reading.options import ReadOptions
from analysis.stats.factorial import factorial_anovas
from analysis.stats.log_terms import log_terms
from analysis.thresholds.estimators import ThresholdOptions
from analysis.thresholds.tables import session_thresholds
from experiment.simulation.observers import Observer
from experiment.simulation.sessions import simulate_dataset
from experiment.study.file import load_study
from experiment.study.presets import study_template
from experiment.study.settings import Study
from tests.experiment.helpers import study_of
from tests.experiment.strangers import by_luminance

STUDIES = 100
NULL_STUDIES = 300
PARTICIPANTS = 8
HZ_PER_DECADE = 9


def thresholds_of(study: Study, people: list[Observer]) -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as folder:
        simulate_dataset(study, people, Path(folder))
        return session_thresholds(read_inputs([Path(folder)], ReadOptions()), ThresholdOptions())


def slope_and_interval(number: int) -> tuple[float, float, float]:
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "study.toml")).write_text(study_template("luminance"), "utf-8")
        study = load_study(path)
    people = [by_luminance(number * PARTICIPANTS + n, study, HZ_PER_DECADE) for n in range(PARTICIPANTS)]
    term = log_terms(thresholds_of(study, people), "bright").luminance
    return (term.hz_per_decade, *term.interval_95) if term else (np.nan,) * 3


def p_with_no_effect(number: int) -> tuple[float, float]:
    study = study_of(
        blocks=[["A", "G"]], conditions={"bright": {}, "middle": {"bar_level": 151}, "dim": {"bar_level": 90}}
    )
    people = [by_luminance(number * PARTICIPANTS + n, study, 0) for n in range(PARTICIPANTS)]
    p_of = {
        name: test.result.corrected_p
        for name, test in factorial_anovas(thresholds_of(study, people), "unpooled").items()
    }
    return p_of["condition"], p_of["speed:condition"]


def main() -> None:
    with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as workers:
        slopes, lows, highs = np.array(list(workers.map(slope_and_interval, range(STUDIES)))).T
        rejected = (np.array(list(workers.map(p_with_no_effect, range(NULL_STUDIES)))) < 0.05).mean(axis=0)
    print(
        f"Simulated slope of {HZ_PER_DECADE} Hz: mean {np.nanmean(slopes):.2f}, SD {np.nanstd(slopes):.2f}. "
        f"Of {STUDIES} studies, {np.isnan(slopes).sum()} withheld it, and the 95% interval covers it in "
        f"{np.sum((lows < HZ_PER_DECADE) & (highs > HZ_PER_DECADE))}.\n"
    )
    print(f"With no effect, the condition is significant in {rejected[0]:.1%}, its interaction in {rejected[1]:.1%}.")


if __name__ == "__main__":
    main()
