"""Ratings: how well the rate for a loss is recovered, and how often an effect that is not there is found.

Run from the project's root: python -m benchmarks.ratings
"""

import tempfile
import tomllib
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from analysis.ratings.pipeline import RatingResults
from critfps_cli.console import print_table
from experiment.simulation.population import Population
from experiment.simulation.sessions import simulate_session
from experiment.study.presets import study_template
from experiment.study.settings import Study
from experiment.trials import seeded
from tests.analysis.ratings.panels import COSTS, analysed, by_effect, panel, true_thresholds_hz

STUDIES = 600
RATERS = 15
LOSS = 0.4
PRESET = Study.model_validate(tomllib.loads(study_template("rating")))
DESIGNS: dict[str, dict[str, float]] = {
    "one rating each": {},
    "three repeats": {"repeats": 3},
    "two repeats, 30% missing": {"repeats": 2, "share": 0.7},
    "one rating, half missing": {"share": 0.5},
}


def preset_panel(seed: int) -> pd.DataFrame:
    """The awkward raters of `simulate`, through the session loop."""
    population, rows = Population(study=PRESET, is_awkward=True), []
    for name in (f"{seed}-{number}" for number in range(RATERS)):
        answered = simulate_session(PRESET, population.draw(name, seeded("benchmark", name))).answered
        tests = (each for each in answered if each.trial.kind == "test")
        rows += [(name, each.trial.stimulus_set.label, each.trial.level, int(each.answer.response)) for each in tests]
    return pd.DataFrame(rows, columns=["participant", "clip", "frame_rate_hz", "rating"])


def _analysed(table: pd.DataFrame) -> RatingResults:
    with tempfile.TemporaryDirectory() as folder:
        return analysed(table, Path(folder), {"scale": (1, 5)}, rating_loss=LOSS, better="high")


def recovered(truths_hz: dict[str, float], table: pd.DataFrame) -> list[float]:
    """The mean relative error, and the shares of intervals that cover, of misfits, and of flagged raters."""
    results = _analysed(table)
    by_set = [
        (np.fmax(each.threshold, each.bound) / truth_hz - 1, each.low <= truth_hz <= each.high, each.misfits)
        for each in results.sets
        for truth_hz in [truths_hz[each.name]]
    ]
    return [*np.nanmean(by_set, axis=0), len(results.flags) / RATERS]


def null_p_values(design: dict[str, float], seed: int) -> dict[str, float]:
    """Nothing changes these people's ratings. Six of them form one group, which the tests within people ignore."""
    table = panel(seed, RATERS, costs=dict.fromkeys(COSTS, 0), **design)
    grouped = table.assign(group=np.where(table.participant < "R06", "a", "b"))
    tests = by_effect(_analysed(grouped)) | by_effect(_analysed(table))
    return {effect: test.result.corrected_p for effect, test in tests.items() if test.result}


def main() -> None:
    seeds, effects = (
        range(1, STUDIES + 1),
        ["frame_rate_hz", "set", "frame_rate_hz:set", "group", "frame_rate_hz:group"],
    )
    with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as workers:
        panels = {"the preset, by simulate": list(workers.map(preset_panel, seeds))}
        truths_hz = dict.fromkeys(panels, true_thresholds_hz(pd.concat(*panels.values()), LOSS))
        for name, design in DESIGNS.items():
            panels[name] = [panel(seed, RATERS, **design) for seed in seeds]
        truths_hz |= dict.fromkeys(DESIGNS, true_thresholds_hz(panel(0, 50_000), LOSS))
        rows = []
        for name, tables in panels.items():
            means = np.mean(list(workers.map(partial(recovered, truths_hz[name]), tables)), axis=0)
            rows.append([name, f"{means[0]:+.1%}", *(f"{share:.1%}" for share in means[1:])])
        print_table(["design", "bias", "covered", "misfits", "flagged raters"], rows)
        rows = []
        for name, design in DESIGNS.items():
            p_values = pd.DataFrame(workers.map(partial(null_p_values, design), seeds))
            rows.append([name, *(f"{(p_values[effect].dropna() < 0.05).mean():.1%}" for effect in effects)])
        print_table(["null effects that were found", *effects], rows)


if __name__ == "__main__":
    main()
